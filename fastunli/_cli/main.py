"""The entry point: parse, run, and turn what goes wrong into one line."""

import argparse
import contextlib
import io
import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from typing import TextIO

from .. import __version__
from . import demo, psa, sweep


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="fastunli",
        description="Value of information, on the two-dimensional unit normal loss integral.",
        epilog="example:\n  fastunli psa draws.xlsx --wtp 50000",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"fastunli {__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for name, module in (("demo", demo), ("sweep", sweep), ("psa", psa)):
        command = commands.add_parser(
            name,
            help=module.SUMMARY,
            description=module.SUMMARY,
            epilog=module.EXAMPLES,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _silence(stream: TextIO) -> None:
    """For a closed pipe. Otherwise every later write fails too, as does the flush at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


class _Notes(logging.StreamHandler):  # type: ignore[type-arg]
    """A reader that has had enough, such as head, does not stop the work."""

    def handleError(self, record: logging.LogRecord) -> None:
        if isinstance(sys.exception(), BrokenPipeError):
            _silence(self.stream)
        else:
            super().handleError(record)


@contextlib.contextmanager
def _notes_to(stream: TextIO) -> Iterator[None]:
    log, handler = logging.getLogger("fastunli"), _Notes(stream)
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda text, *_, **__: print(f"Warning: {text}", file=sys.stderr)
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


@contextlib.contextmanager
def _termination_unwinds() -> Iterator[None]:
    """So that a killed command removes its half-written file."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    form = getattr(arguments, "format", None)
    for_people = form == "table"
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(
            encoding="utf-8" if form == "csv" else None, errors="backslashreplace"
        )
    try:
        with _termination_unwinds(), _notes_to(sys.stdout if for_people else sys.stderr):
            arguments.run(arguments)
            sys.stdout.flush()
    except KeyboardInterrupt:
        print("fastunli: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        _silence(sys.stdout)
        _silence(sys.stderr)
        return 141
    except (ValueError, OSError, ImportError, MemoryError) as error:
        message = str(error) or "out of memory"
        if isinstance(error, OSError) and error.filename:
            message = f"{error.filename}: {error.strerror}"
        print(f"fastunli: error: {message}", file=sys.stderr)
        return 1
    return 0
