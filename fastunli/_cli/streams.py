"""Manage standard output and error: encoding, notes, and pipes that close early."""

import contextlib
import errno
import functools
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from typing import Any, TextIO

# What the advice of the Python layers is called on the command line.
_OPTIONS = {
    "PSA.from_replicates with draw=": "--replicate",
    "PSA.from_replicates": "--replicate",
    "psa.evppi(psa.parameters, wtp)": "--evppi all",
    "param_columns=": "--param-columns",
}


def in_options(message: object) -> str:
    """Replace the Python calls that a message advises with the command's options."""
    text = str(message)
    for call, option in _OPTIONS.items():
        text = text.replace(call, option)
    return text


class _Pipe:
    """A stream that raises BrokenPipeError when the reader has gone, even on Windows.

    Windows raises EINVAL. That is translated here, because elsewhere EINVAL is a fault to report.
    """

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def _call(self, method: str, *arguments: str) -> Any:
        try:
            return getattr(self._stream, method)(*arguments)
        except OSError as error:
            if error.errno == errno.EINVAL:
                raise BrokenPipeError from error
            raise

    def write(self, text: str) -> Any:
        return self._call("write", text)

    def flush(self) -> None:
        self._call("flush")


@contextlib.contextmanager
def guarded() -> Iterator[None]:
    with (
        contextlib.redirect_stdout(_Pipe(sys.stdout)),
        contextlib.redirect_stderr(_Pipe(sys.stderr)),
    ):
        yield


def prepare(*, utf8: bool) -> None:
    """Let any name be printed: in UTF-8, or else escaped where the encoding lacks it."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8" if utf8 else None, errors="backslashreplace")


def silence(stream: TextIO) -> None:
    """Send a closed pipe's output nowhere.

    Otherwise every later write fails too, as does the flush at exit.
    """
    with contextlib.suppress(OSError):  # the stream may be no real file
        descriptor = stream.fileno()
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)


class _Notes(logging.StreamHandler):  # type: ignore[type-arg]
    """A handler that lets the work go on when a reader, such as head, has had enough."""

    def handleError(self, record: logging.LogRecord) -> None:
        if isinstance(sys.exception(), BrokenPipeError):
            silence(self.stream)
        else:
            super().handleError(record)


@contextlib.contextmanager
def notes_to(stream: TextIO) -> Iterator[None]:
    log = logging.getLogger("fastunli")
    handler = _Notes(stream)
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            show = functools.cache(lambda text: print(f"Warning: {text}", file=sys.stderr))  # once
            warnings.showwarning = lambda warning, *_, **__: show(in_options(warning))
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
