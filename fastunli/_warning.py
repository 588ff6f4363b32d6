"""Issue warnings that point at the user's own line, however deep in the package they arise."""

import contextlib
import contextvars
import inspect
import warnings
from collections.abc import Iterator

_HELD = contextvars.ContextVar[list[str] | None]("held", default=None)


def warn(message: str) -> None:
    if (messages := _HELD.get()) is not None:
        messages.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


@contextlib.contextmanager
def held() -> Iterator[list[str]]:
    """Collect this thread's warnings in a list, in place of issuing them."""
    token = _HELD.set(messages := list[str]())
    try:
        yield messages
    finally:
        _HELD.reset(token)
