"""Hold Ctrl-C back while LLVM is at work, and deliver it afterward.

Python may raise KeyboardInterrupt at any line. Inside a finaliser or a callback from C, of which
llvmlite has many, the exception is printed and lost, and the C code goes on with half a result.
"""

import contextlib
import ctypes
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any

_holder: list[Any] = []  # the thread that holds Ctrl-C back, and the handler that it set aside
_waiting: list[tuple[Any, ...]] = []  # the arguments that the handler is owed


@contextlib.contextmanager
def held() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends.

    Only the main thread hears signals, so elsewhere this does nothing.
    """
    handler = signal.getsignal(signal.SIGINT)
    if _holder or not (callable(handler) and _hand_to(lambda *given: _waiting.append(given))):
        yield
        return
    _holder.extend([threading.get_ident(), handler])
    try:
        yield
    finally:
        _holder.clear()
        _hand_to(handler)
        _deliver(handler)


def _hand_to(handler: Any) -> bool:
    """Change Python's handler of Ctrl-C, if this thread may.

    That would also replace the system's handler, where a library such as Polars may have put its
    own in front of Python's. So the system's is put back.
    """
    if sys.platform == "win32":
        read = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
        before = ctypes.c_void_p(read(signal.SIGINT))
    else:
        system, before = ctypes.CDLL(None), ctypes.create_string_buffer(256)  # a struct sigaction
        system.sigaction(signal.SIGINT, None, before)
    try:
        signal.signal(signal.SIGINT, handler)
    except ValueError:  # `threading` cannot tell: it may take a thread from C for the main one
        return False
    if sys.platform == "win32":
        ctypes.pythonapi.PyOS_setsig(signal.SIGINT, before)
    else:
        system.sigaction(signal.SIGINT, before, None)
    return True


def heed() -> None:
    """Act on a Ctrl-C that is waiting. The caller must be able to take a KeyboardInterrupt."""
    # A handler of the user's own might raise an error that numba would take for its own.
    if _waiting and _holder == [threading.get_ident(), signal.default_int_handler]:
        _deliver(signal.default_int_handler)


def _deliver(handler: Any) -> None:
    if _waiting:
        arguments = _waiting[0]
        _waiting.clear()
        handler(*arguments)
