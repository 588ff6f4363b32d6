"""Define the ways to compile a function, and the options that they share."""

import contextlib
import functools
import gc
import os
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numba
from numba import types
from numba.extending import lower_builtin, type_callable

from . import internals, interrupts, lanes, pipeline
from .cache import unique_name
from .internals import compiler_lock

Function = TypeVar("Function", bound=Callable[..., Any])

# A function that does not state its own fastmath inherits that of its first caller.
_OPTIONS = {"fastmath": False, "error_model": "numpy", "boundscheck": False, **internals.NO_RUNTIME}
_OPTIONS["no_rewrites"] = True  # those are for array expressions, and take a tenth of the time
# Each with its name in the cache. Raw addresses into them are handed out, so they must live on.
COMPILED: list[tuple[str, Any]] = []

Watcher = Callable[[], contextlib.AbstractContextManager[Any]]
_watchers: list[Watcher] = []


@functools.cache
def register_bytes() -> int:
    """Return the size of the target's vector registers, in bytes."""
    features = internals.target()[2]
    return 64 if "+avx512f" in features else 32 if "+avx" in features else 16


@contextlib.contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    """Have every routine compile, or load, inside a context that `watcher` gives."""
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.remove(watcher)


@contextlib.contextmanager
def _compiling() -> Iterator[None]:
    with compiler_lock, interrupts.held(), contextlib.ExitStack() as stack:
        # The compiler rereads a changed environment, which would undo what follows.
        with contextlib.suppress(RuntimeError):  # a thread count that it is too late to change
            numba.config.reload_config()
        # Users debug their own code under NUMBA_DISABLE_JIT, but ours exists only compiled.
        stack.callback(setattr, numba.config, "DISABLE_JIT", numba.config.DISABLE_JIT)
        numba.config.DISABLE_JIT = False
        if gc.isenabled():  # it would scan the growing IR again and again
            stack.callback(gc.enable)
            stack.callback(gc.collect, 0)  # so that llvmlite's finalisers run while Ctrl-C is held
            gc.disable()
        for watcher in _watchers:
            stack.enter_context(watcher())
        yield


@_compiling()
def compile_for_c(
    function: Callable[..., Any], name: str, signature: Any, *, vectorise: bool = False
) -> Any:
    """Compile a numba `CFunc`.

    With `vectorise`, LLVM also unrolls its loops and turns them into SIMD.
    """
    function.__qualname__ = unique_name(name)
    compiled = pipeline.cfunc(function, signature, _OPTIONS, vectorise)
    _ = compiled.ctypes  # a cached property, whose lock is safe from fork only under ours
    COMPILED.append((function.__qualname__, compiled))
    return compiled


@_compiling()
def compile_for_python(
    function: Callable[..., Any], name: str, arguments: tuple[Any, ...], **options: Any
) -> Callable[..., Any]:
    """Compile a callable that skips numba's dispatch: pass it exactly the types given here."""
    function.__qualname__ = unique_name(name)
    owner, call = pipeline.njit(function, arguments, _OPTIONS | {"nogil": True} | options)
    COMPILED.append((function.__qualname__, owner))
    return call


def _define(function: Callable[..., Any], body: Callable[..., Any], **options: Any) -> None:
    """Let compiled code call `function`. numba's `overload` would compile anew for each caller."""

    @functools.cache
    def compiled(kinds: tuple[Any, ...]) -> Any:
        interrupts.heed()
        return pipeline.subroutine(body, kinds, _OPTIONS | options)

    @functools.wraps(body)
    def typer(*kinds: Any) -> Any:
        return compiled(tuple(map(types.unliteral, kinds))).signature

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = compiled(signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, values)

    type_callable(function)(lambda context: typer)
    lower_builtin(function, types.VarArg(types.Any))(lower)


def helper(function: Function) -> Function:
    """Mark a function that our compiled functions call."""
    _define(function, function)
    return function


def inlined(function: Function) -> Function:
    """Mark a `helper` that is always inlined, where a call would cost more than its work."""
    _define(function, function, forceinline=True)
    return function


# With these two, a plain helper can serve both as compiled code and as a kernel on `Lanes`.
_define(lanes.maximum, lambda x, limit: x if x > limit else limit)
_define(lanes.where, lambda mask, chosen, otherwise: chosen if mask else otherwise)

if hasattr(os, "register_at_fork"):
    # A child forked while another thread compiles would inherit a lock that nobody frees.
    os.register_at_fork(
        before=compiler_lock.acquire,
        after_in_parent=compiler_lock.release,
        after_in_child=compiler_lock.release,
    )
