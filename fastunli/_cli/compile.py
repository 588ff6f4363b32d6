"""Run ``fastunli compile``, and tell the user when another command has to compile."""

import argparse
import contextlib
import functools
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from .._elementwise import overloads
from .._elementwise.definition import DEFINITIONS
from .._jit import cache, compiler
from .._jit.internals import target
from .._jit.routine import ROUTINES
from .._kernels import sums  # noqa: F401 (importing them lists them in ROUTINES)
from .._stacks import quadratic, solve  # noqa: F401

SUMMARY = "Compile everything now, and cache it, for a container image or a cluster."
EXAMPLES = """examples:
  fastunli compile
  NUMBA_CACHE_DIR=/shared/cache fastunli compile

The code serves this version of fastunli and numba, on this kind of processor."""

_PATIENCE = 1.0  # seconds


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add no arguments. NUMBA_CACHE_DIR says where the cache is."""


def _loaders() -> list[Callable[[], Any]]:
    return [
        *(routine.load for routine in ROUTINES.values()),
        *(
            functools.partial(overloads.c_function, name, packed=packed)
            for name in DEFINITIONS
            for packed in (False, True)
        ),
        solve.runner,
    ]


def run(arguments: argparse.Namespace) -> None:
    start = time.perf_counter()
    saved_in = list[str]()
    for load in _loaders():
        load()
        for name, _ in compiler.COMPILED[len(saved_in) :]:
            if (found := cache.Cache(name).find()) is None:
                raise OSError(
                    "the compiled code could not be saved; set NUMBA_CACHE_DIR to a folder that "
                    "can be written, and has room"
                )
            saved_in.append(str(found[0].parent))
    seconds = time.perf_counter() - start
    folders = " and ".join(sorted(set(saved_in)))
    print(f"{len(saved_in)} routines for {target()[1]} are in {folders} ({seconds:.0f} s)")


def _announce() -> None:
    kept = (
        "Later runs load it from a cache" if cache.has_room() else "Set NUMBA_CACHE_DIR to keep it"
    )
    # A progress bar has to make way for the line.
    write = sys.modules["tqdm"].tqdm.write if "tqdm" in sys.modules else print
    write(f"Compiling code for this processor. {kept}.", file=sys.stderr)


@contextlib.contextmanager
def announced() -> Iterator[None]:
    """On a terminal, print one notice once compiling has taken a second in all."""
    left = _PATIENCE
    announce = functools.cache(_announce)

    @contextlib.contextmanager
    def watch() -> Iterator[None]:
        nonlocal left
        timer = threading.Timer(left, announce)
        start = time.perf_counter()
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()
            left -= time.perf_counter() - start

    with compiler.watched_by(watch if sys.stderr.isatty() else contextlib.nullcontext):
        yield
