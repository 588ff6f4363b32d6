"""The options every kernel is compiled with, and a disk cache that is safe to share."""

import functools
import hashlib
import os
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

# A function that does not state its own fastmath inherits that of its first caller.
_OPTIONS = {"fastmath": False, "error_model": "numpy", "boundscheck": False}
_COMPILED_PACKAGES = ("_jit", "_kernels", "_elementwise")
# numba raises RuntimeError when no folder is writable; the rest mean a damaged or full disk.
_CACHE_FAILURES = (RuntimeError, OSError, EOFError, pickle.UnpicklingError)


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


def _build(decorate: Callable[..., Any], function: Callable[..., Any], name: str) -> Any:
    """Compile under a name that belongs to this source, toolchain and processor.

    numba names cache files after the function, and notices edits to that function's own
    file only. Its index also races when processes add different entries to it. With the
    fingerprint in the name, an index has one possible entry, and no entry can be stale.
    """
    function.__qualname__ = f"{name}_{_fingerprint()}"
    try:
        compiled = decorate(cache=bool(_SOURCES), **_OPTIONS)(function)
    except _CACHE_FAILURES:
        compiled = decorate(cache=False, **_OPTIONS)(function)
    _KEPT_ALIVE.append(compiled)
    return compiled


def compile_for_c(function: Callable[..., Any], name: str, signature: Any) -> Any:
    """A numba `CFunc`."""
    return _build(functools.partial(numba.cfunc, signature), function, name)


def compile_for_python(
    function: Callable[..., Any], name: str, arguments: tuple[Any, ...], *, nogil: bool = True
) -> Callable[..., Any]:
    """A callable that skips numba's dispatch: pass it exactly the types given here."""
    dispatcher = _build(functools.partial(numba.njit, [arguments], nogil=nogil), function, name)
    return dispatcher.overloads[arguments].entry_point  # type: ignore[no-any-return]


def helper(function: Callable[..., Any]) -> Any:
    """Mark a function that only other compiled functions call."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


if hasattr(os, "register_at_fork"):
    # A child forked while another thread compiles would inherit a lock that nobody frees.
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )
