"""Manage machine code that is compiled on first use and called through a pointer.

A user's compiled function reaches a routine through a named slot, as a program reaches a
shared library. Its own cache therefore holds none of our kernels, and cannot keep an old
one alive; nor can its compiler flags touch them. The slots' names and the routines' C
signatures do end up in users' caches, so they must stay as they are between releases.
"""

import ctypes
import functools
import pkgutil
import threading
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from . import interrupts
from .cache import Cache, unique_name
from .compiler import compile_for_c
from .internals import compiler_lock
from .memory import INT64

ROUTINES: dict[str, "Routine"] = {}
_BY_SLOT: dict[int, "Routine"] = {}


class Routine:
    """A lazily compiled C function. Given as "module:name", it is also imported lazily."""

    def __init__(
        self, name: str, function: Callable[..., Any] | str, signature: Any, **options: bool
    ) -> None:
        self.name, self._function = name, function
        self._signature, self._options = signature, options
        self._compiled: Any = None
        self._slot = ctypes.c_int64(0)
        self.slot = ctypes.addressof(self._slot)
        ROUTINES[name] = _BY_SLOT[self.slot] = self
        binding.add_symbol(f"fastunli_{name}", self.slot)

    @property
    def compiled(self) -> Any:
        """The numba `CFunc`."""
        if self._compiled is None:
            given = self._function
            with interrupts.held():  # importing has finalisers too
                function = pkgutil.resolve_name(given) if isinstance(given, str) else given
            with compiler_lock:
                if self._compiled is None:
                    self._compiled = compile_for_c(
                        function, self.name, self._signature, **self._options
                    )
        return self._compiled

    def is_loaded(self) -> bool:
        return bool(self._slot.value)

    def is_cached(self) -> bool:
        with compiler_lock:  # the name asks numba, whose own locks are safe from fork only so
            return Cache(unique_name(self.name)).find() is not None

    def load(self) -> int:
        """Fill the slot, and return the routine's address."""
        if not self._slot.value:
            self._slot.value = self.compiled.address
        return self._slot.value


def _raised_later(error: BaseException) -> object:
    """Make an object whose release makes this thread raise at its next line of Python."""
    signature = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_ulong, ctypes.py_object)
    send = signature(("PyThreadState_SetAsyncExc", ctypes.pythonapi))
    # The finaliser must run no Python of its own, or the exception would go off inside it.
    finalise = functools.partial(send, threading.get_ident(), type(error))
    return type("Postponed", (), {"__del__": staticmethod(finalise)})()


@ctypes.CFUNCTYPE(None, ctypes.c_void_p)
def _fill_slot(slot: int) -> object:
    """Load a routine for a compiled caller.

    `prange` and `@cfunc` callers cannot pass an exception on, and would return a wrong number.
    So what a signal handler raises here waits until the caller is back in Python.
    """
    interruption: BaseException | None = None
    while True:
        try:
            _BY_SLOT[slot].load()
            return None if interruption is None else _raised_later(interruption)
        except BaseException as error:
            if isinstance(error, Exception) and isinstance(interruption, Exception):
                raise  # twice over, so it is the compiler that fails
            interruption = error


binding.add_symbol("fastunli_fill_slot", ctypes.cast(_fill_slot, ctypes.c_void_p).value)


def emit_address(context: Any, builder: ir.IRBuilder, routine: Routine) -> ir.Value:
    """Emit code that reads a routine's slot, and has Python fill it the first time."""
    module = builder.module
    symbol = f"fastunli_{routine.name}"
    slot = module.globals.get(symbol) or ir.GlobalVariable(module, INT64, symbol)

    def if_empty() -> Any:
        return cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(slot)))

    def invoke(name: str, *arguments: ir.Value) -> None:
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(cgutils.get_or_insert_function(module, kind, name), arguments)

    with if_empty():
        invoke("fastunli_fill_slot", slot)
        # A Ctrl-C that was already waiting ends the callback before its first line.
        with if_empty():
            invoke("fastunli_fill_slot", slot)
            with if_empty():
                message = f"fastunli could not load its kernel {routine.name}"
                context.call_conv.return_user_exc(builder, RuntimeError, (message,))
            invoke("PyErr_SetInterrupt")
    return builder.load(slot)


def one_of(routines: Sequence[Routine]) -> Any:
    """Make a function for compiled code, which gives the address of the routine at an index."""

    @intrinsic
    def address(typing_context: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            found = cgutils.alloca_once(builder, INT64)
            for i, routine in enumerate(routines):
                with builder.if_then(builder.icmp_signed("==", values[0], INT64(i))):
                    builder.store(emit_address(context, builder, routine), found)
            return builder.load(found)

        return types.int64(types.int64), generate

    return address
