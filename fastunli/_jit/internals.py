"""Wrap the private names of numba's compiler, each with a fallback on its public API.

They let a routine compile in half the time, and load from disk in milliseconds. Where a new numba
has moved them, every process compiles for itself: the same results, after a slower start.
"""

import importlib
import operator
import threading
from typing import Any

import numba
from llvmlite import binding

from . import interrupts


def private(module: str, name: str) -> Any:
    """Return a name in numba.core, or None if it is gone."""
    try:
        return operator.attrgetter(name)(importlib.import_module(f"numba.core.{module}"))
    except (ImportError, AttributeError):
        return None


compiler_lock = private("compiler_lock", "global_compiler_lock") or threading.RLock()
# Compiled code that does not allocate has no need of numba's reference counting.
NO_RUNTIME = {"_nrt": False} if private("cpu", "CPUTargetOptions._nrt") else {}


def code_generator() -> Any:
    return private("registry", "cpu_target").target_context.codegen()


@interrupts.held()  # LLVM's answers have finalisers
def target() -> tuple[str, str, str]:
    """Return the triple, processor and features (as in '+avx2,-fma') that numba compiles for."""
    try:
        triple, name, features = code_generator().magic_tuple()
    except Exception:
        triple = binding.get_process_triple()
        name = numba.config.CPU_NAME
        name = name or binding.get_host_cpu_name()
        features = numba.config.CPU_FEATURES
        if features is None:
            features = binding.get_host_cpu_features().flatten()
    return triple, name, features
