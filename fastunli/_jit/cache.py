"""Keep machine code on disk, under a name that says what it was compiled from."""

import contextlib
import hashlib
import os
import pickle
import sys
import uuid
from pathlib import Path
from typing import Any

import llvmlite
import numba

from .internals import private, target

_PACKAGE = Path(__file__).parents[1]
# All the code that can reach the compiler. The adapters of containers cannot.
_COMPILED = (
    *("_jit/*.py", "_kernels/*.py", "_stacks/**/*.py"),
    *("_elementwise/definition.py", "_elementwise/functions.py", "_elementwise/overloads.py"),
)
# Words in the names of numba's settings that cannot change our machine code. Any other
# setting, such as NUMBA_OPT or one yet to be invented, gets a cache of its own.
_HARMLESS_SETTINGS = (
    *("CACHE", "THREAD", "CUDA", "WARN", "DISABLE_JIT", "COLOR", "NRT_STATS", "SVML"),
    *("TRACEBACKS", "SHOW_HELP", "HIGHLIGHT", "GDB", "PARFOR", "PARALLEL", "DEVELOPER"),
)


def _digest_of_sources() -> bytes:
    """Hash the compiled sources. The result is empty where they cannot be read."""
    files = [path for pattern in _COMPILED for path in sorted(_PACKAGE.glob(pattern))]
    return hashlib.sha256(b"".join(map(Path.read_bytes, files))).digest() if files else b""


# Read at import, so that it describes the code in memory even if a file is edited later.
_SOURCES = _digest_of_sources()


def unique_name(name: str) -> str:
    """Make a name for this source, toolchain and processor, so that it is never stale."""
    settings = sorted(
        (setting, repr(value))
        for setting, value in vars(numba.config).items()
        if setting.isupper()
        and not setting.startswith("_")  # which are not settings, but what is installed
        and isinstance(value, int | str | None)
        and not any(word in setting for word in _HARMLESS_SETTINGS)
    )
    # The compiled entry reads Python's objects, whose layout differs in a free-threaded or a debug
    # build. Windows has no ABI flags to tell of that.
    layout = object.__basicsize__, tuple.__basicsize__
    python = sys.implementation.cache_tag, getattr(sys, "abiflags", ""), layout
    toolchain = repr((target(), python, numba.__version__, llvmlite.__version__, settings))
    return f"{name}_{hashlib.sha256(_SOURCES + toolchain.encode()).hexdigest()[:16]}"


def _folders() -> list[Path]:
    """List the folders of the cache.

    Both are read, even if they cannot be written, as in a container's image.
    """
    if not _SOURCES:
        return []
    chosen = numba.config.CACHE_DIR
    first = Path(chosen, "fastunli") if chosen else _PACKAGE / "__pycache__"
    users = private("caching", "AppDirs")
    return [first, *([Path(users("numba", False).user_cache_dir, "fastunli")] if users else [])]


def _is_writable(folder: Path) -> bool:
    """Test a folder by trying, since permissions do not tell of a read-only mount."""
    probe = folder / f"{uuid.uuid4().hex}.tmp"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe.touch()
        probe.unlink()
    except OSError:
        return False
    return True


def has_room() -> bool:
    return any(map(_is_writable, _folders()))


class Cache:
    """One function's machine code, in a file that begins with the SHA-256 of the rest.

    It stands in for numba's cache, which loads damaged code unchecked, races on its index file,
    ignores a folder that is read-only, and first spends most of a second importing all that it
    would need to compile.
    """

    def __init__(self, unique_name: str) -> None:
        self._paths = [folder / f"{unique_name}.nbc" for folder in _folders()]

    def find(self) -> tuple[Path, bytes] | None:
        """Return a sound file, and its content."""
        for path in self._paths:
            with contextlib.suppress(OSError):
                content = path.read_bytes()
                if hashlib.sha256(content[32:]).digest() == content[:32]:
                    return path, content[32:]
            if _is_writable(path.parent):
                break  # it belongs here, so emptying this folder is enough for a fresh start
        return None

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (found := self.find()) is None:
            return None
        path, content = found
        if b"NRT_" in content:  # numba's runtime takes longer to set up than all the rest
            private("runtime", "rtsys").initialize(context)
        _log("data loaded from", path)
        return private("compiler", "CompileResult")._rebuild(context, *pickle.loads(content))

    def save_overload(self, signature: Any, result: Any) -> None:
        path = next((path for path in self._paths if _is_writable(path.parent)), None)
        if path is None or result.library.has_dynamic_globals:
            return
        partial = path.with_name(f"{uuid.uuid4().hex}.tmp")
        try:
            with contextlib.suppress(Exception):  # a full disk is no reason to lose the result
                content = private("serialize", "dumps")(result._reduce())
                partial.write_bytes(hashlib.sha256(content).digest() + content)
                os.replace(partial, path)
                _log("data saved to", path)
        finally:
            with contextlib.suppress(OSError):
                partial.unlink()


def _log(event: str, path: Path) -> None:
    if numba.config.DEBUG_CACHE:
        print(f"[cache] {event} {str(path)!r}")
