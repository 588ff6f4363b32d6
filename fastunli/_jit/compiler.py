"""The options every kernel is compiled with, and a disk cache that is safe to share."""

import contextlib
import functools
import hashlib
import os
import pickle
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.extending import register_jitable

# A function that does not state its own fastmath inherits that of its first caller. None of
# ours allocates, so none needs numba's reference counting.
_OPTIONS = {"fastmath": False, "error_model": "numpy", "boundscheck": False, "_nrt": False}
_COMPILED_PACKAGES = ("_jit", "_kernels", "_elementwise")
_DAMAGE = (OSError, EOFError, ValueError, pickle.UnpicklingError)


def _read_sources() -> bytes:
    root = Path(__file__).parents[1]
    files = [path for name in _COMPILED_PACKAGES for path in sorted((root / name).glob("*.py"))]
    return b"".join(path.read_bytes() for path in files)


# Read at import, so that it describes the code in memory even if a file is edited later.
_SOURCES = _read_sources()
# Raw addresses into these are handed out, so they must never be collected.
_KEPT_ALIVE: list[Any] = []


def cpu_features() -> str:
    """The features numba compiles for, such as '+avx2,+fma,-avx512f'."""
    return str(cpu_target.target_context.codegen().magic_tuple()[2])


@functools.cache
def _fingerprint() -> str:
    target = cpu_target.target_context.codegen().magic_tuple()
    toolchain = repr((target, numba.__version__, llvmlite.__version__)).encode()
    return hashlib.sha256(_SOURCES + toolchain).hexdigest()[:16]


class _Cache(FunctionCache):  # type: ignore[misc]
    """numba's disk cache, made quick to open and unable to fail."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba's own version first imports all it would need to compile, SciPy's linalg
        # included. That takes most of a second, and loading needs only the runtime.
        rtsys.initialize(context)
        try:
            return self._load_overload(signature, context)
        except _DAMAGE:
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(*_DAMAGE):
            super().save_overload(signature, result)


def _attach_cache(compiled: Any, function: Callable[..., Any]) -> None:
    _KEPT_ALIVE.append(compiled)
    if _SOURCES:
        with contextlib.suppress(RuntimeError):  # no folder is writable
            compiled._cache = _Cache(function)


def _renamed(function: Callable[..., Any], name: str) -> Callable[..., Any]:
    """Give a function a name that belongs to this source, toolchain and processor.

    numba names cache files after the function, and notices edits to that function's own
    file only. Its index also races when processes add different entries to it. With the
    fingerprint in the name, an index has one possible entry, and no entry can be stale.
    """
    function.__qualname__ = f"{name}_{_fingerprint()}"
    return function


@contextlib.contextmanager
def _jit_enabled() -> Iterator[None]:
    """Users debug their own code under NUMBA_DISABLE_JIT, but ours exists only compiled."""
    with global_compiler_lock:
        disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, False
        try:
            yield
        finally:
            numba.config.DISABLE_JIT = disabled


@_jit_enabled()
def compile_for_c(function: Callable[..., Any], name: str, signature: Any) -> Any:
    """A numba `CFunc`."""
    types = (signature.args, signature.return_type)
    compiled = CFunc(_renamed(function, name), types, locals={}, options=dict(_OPTIONS))
    _attach_cache(compiled, function)
    compiled.compile()
    return compiled


@_jit_enabled()
def compile_for_python(
    function: Callable[..., Any], name: str, arguments: tuple[Any, ...], **options: Any
) -> Callable[..., Any]:
    """A callable that skips numba's dispatch: pass it exactly the types given here."""
    dispatcher = numba.njit(**{**_OPTIONS, "nogil": True, **options})(_renamed(function, name))
    _attach_cache(dispatcher, function)
    entry_point: Callable[..., Any] = dispatcher.compile(arguments)
    return entry_point


def helper(function: Callable[..., Any]) -> Any:
    """Mark a function that only other compiled functions call."""
    return register_jitable(**_OPTIONS)(function)


if hasattr(os, "register_at_fork"):
    # A child forked while another thread compiles would inherit a lock that nobody frees.
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )
