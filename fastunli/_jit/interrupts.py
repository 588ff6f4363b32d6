"""Hold Ctrl-C back while LLVM is at work, and deliver it afterward.

Python may raise KeyboardInterrupt at any line. Inside a finaliser or a callback from C, of which
llvmlite has many, the exception is printed and lost, and the C code goes on with half a result.
"""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any

_holder: list[Any] = []  # the handler that is set aside, while one is
_waiting: list[tuple[Any, ...]] = []  # the arguments that it is owed


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextlib.contextmanager
def held() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends.

    Only the main thread hears signals, so elsewhere this does nothing.
    """
    handler = signal.getsignal(signal.SIGINT)
    if not (_is_main_thread() and callable(handler)) or _holder:
        yield
        return
    signal.signal(signal.SIGINT, lambda *arguments: _waiting.append(arguments))
    _holder.append(handler)
    try:
        yield
    finally:
        _holder.clear()
        signal.signal(signal.SIGINT, handler)
        _deliver(handler)


def heed() -> None:
    """Act on a Ctrl-C that is waiting. The caller must be able to take a KeyboardInterrupt."""
    # A handler of the user's own might raise an error that numba would take for its own.
    if _waiting and _is_main_thread() and _holder == [signal.default_int_handler]:
        _deliver(signal.default_int_handler)


def _deliver(handler: Any) -> None:
    if _waiting:
        arguments = _waiting[0]
        _waiting.clear()
        handler(*arguments)
