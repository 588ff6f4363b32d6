"""Machine code that is compiled on first use and called through a pointer.

A user's compiled function reaches a routine through a named slot, as a program reaches a
shared library. Its own cache therefore holds none of our kernels, and cannot keep an old
one alive; nor can its compiler flags touch them. The slots' names and the routines' C
signatures do end up in users' caches, so they must stay as they are between releases.
"""

import ctypes
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic

from .codegen import INT64
from .compiler import compile_for_c

_BY_SLOT: dict[int, "Routine"] = {}


class Routine:
    """A lazily compiled C function."""

    def __init__(self, name: str, function: Callable[..., Any], signature: Any) -> None:
        self.name, self._function, self._signature = name, function, signature
        self._compiled: Any = None
        self._slot = ctypes.c_int64(0)
        _BY_SLOT[ctypes.addressof(self._slot)] = self
        binding.add_symbol(f"fastunli_{name}", ctypes.addressof(self._slot))

    @property
    def compiled(self) -> Any:
        """The numba `CFunc`."""
        if self._compiled is None:
            with global_compiler_lock:
                if self._compiled is None:
                    self._compiled = compile_for_c(self._function, self.name, self._signature)
        return self._compiled

    @property
    def address(self) -> int:
        if not self._slot.value:
            self._slot.value = self.compiled.address
        return self._slot.value


@ctypes.CFUNCTYPE(None, ctypes.c_void_p)
def _fill_slot(slot: int) -> None:
    _ = _BY_SLOT[slot].address


binding.add_symbol("fastunli_fill_slot", ctypes.cast(_fill_slot, ctypes.c_void_p).value)


def emit_address(context: Any, builder: ir.IRBuilder, name: str) -> ir.Value:
    """Code that reads a routine's slot, and has Python fill it the first time."""
    module, symbol = builder.module, f"fastunli_{name}"
    slot = module.globals.get(symbol) or ir.GlobalVariable(module, INT64, symbol)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(slot))):
        kind = ir.FunctionType(ir.VoidType(), [slot.type])
        builder.call(cgutils.get_or_insert_function(module, kind, "fastunli_fill_slot"), [slot])
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(slot))):
            message = f"fastunli could not load its kernel {name}"
            context.call_conv.return_user_exc(builder, RuntimeError, (message,))
    return builder.load(slot)


def emit_call(builder: ir.IRBuilder, address: ir.Value, arguments: list[ir.Value]) -> ir.Value:
    """Code that calls the routine at an address. Every routine returns one integer."""
    kind = ir.FunctionType(INT64, [argument.type for argument in arguments])
    return builder.call(builder.inttoptr(address, kind.as_pointer()), arguments)


@intrinsic
def call(typing_context: Any, address: Any, arguments: Any) -> Any:
    """In compiled code, call the routine at an address with a tuple of arguments."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit_call(builder, values[0], cgutils.unpack_tuple(builder, values[1]))

    return types.int64(types.int64, types.unliteral(arguments)), generate
