"""Provide C function pointers, for ctypes, Cython and `scipy.LowLevelCallable`."""

import functools
import math
from collections.abc import Callable
from typing import Any

from numba import types

from .._jit.compiler import compile_for_c
from .._jit.formula import FORMULAS, evaluate
from .definition import DEFINITIONS


def names() -> list[str]:
    return [name for name, each in DEFINITIONS.items() if each.double.outputs == 1]


def c_function(name: str, *, packed: bool = False) -> Any:
    """Return a C function pointer to an elementwise function.

    The function needs no GIL, is thread-safe, and returns NaN for invalid arguments. The
    pointer stays valid for the life of the process.

    Parameters
    ----------
    name : {"unli2d", "evpi2d", "bvn_cdf", "unli1d", "evpi1d"}
        The function. Its C signature is ``double f(double, ...)``, with the arguments in
        their usual order.
    packed : bool, default False
        Give it the signature ``double f(int n, double *arguments)`` instead, which is the
        one that `scipy.integrate.quad` and `nquad` take. A wrong `n` gives NaN.

    Returns
    -------
    ctypes function pointer
        ``ctypes.cast(f, ctypes.c_void_p).value`` is its address.

    Examples
    --------
    >>> fu.c_function("bvn_cdf")(0.0, 0.0, 0.0)
    0.25
    >>> from scipy import LowLevelCallable, integrate
    >>> integrand = LowLevelCallable(fu.c_function("evpi1d", packed=True))
    >>> round(integrate.quad(integrand, 0, 40, args=(1.0,))[0], 9)
    0.25
    """
    if name not in names():
        raise ValueError(f"there is no C function {name!r}; choose from {', '.join(names())}")
    return _compiled(name, bool(packed)).ctypes


@functools.cache
def _compiled(name: str, packed: bool) -> Any:
    count = FORMULAS[name].inputs

    def from_array(n: int, arguments: Any) -> Any:
        return evaluate(name, arguments) if n == count else math.nan

    by_value: dict[int, Callable[..., Any]] = {
        2: lambda a, b: evaluate(name, (a, b)),
        3: lambda a, b, c: evaluate(name, (a, b, c)),
        5: lambda a, b, c, d, e: evaluate(name, (a, b, c, d, e)),
    }
    if packed:
        signature = types.float64(types.intc, types.CPointer(types.float64))
        return compile_for_c(from_array, f"{name}_packed", signature)
    return compile_for_c(by_value[count], f"{name}_c", types.float64(*[types.float64] * count))
