"""Serve compiled callers: users' `@njit` code, and C, through function pointers."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core.errors import TypingError
from numba.extending import overload

from .._jit import broadcast
from .._jit.compiler import compile_for_c, helper
from .._jit.formula import FORMULAS, Formula, evaluate
from .definition import DEFINITIONS, Definition

_REAL = (types.Float, types.Integer, types.Boolean)
_OPTIONS = ("out", "invalid", "where", "dtype")


def is_absent(argument: Any) -> bool:
    return argument is None or isinstance(argument, types.NoneType | types.Omitted)


def _items(kind: Any) -> Any:
    return kind.dtype if isinstance(kind, types.Array) else kind


def _formula(definition: Definition, dtype: Any) -> Formula:
    if is_absent(dtype):
        return definition.double
    chosen = dtype.dtype if isinstance(dtype, types.DTypeSpec) else None
    chosen = getattr(dtype, "literal_value", chosen)
    if str(chosen) not in ("float32", "float64"):
        raise TypingError(f"dtype must be np.float64 or np.float32, not {dtype}")
    return definition.formula(np.dtype(str(chosen)))


def _check(formula: Formula, given: dict[str, Any]) -> None:
    for name in formula.domains:
        if not isinstance(_items(given[name]), _REAL):
            raise TypingError(
                f"{name} must be a real number or an array of them, not {given[name]}"
            )
    out, invalid, where, _ = map(given.get, _OPTIONS)
    if not is_absent(invalid) and getattr(invalid, "literal_value", None) != "nan":
        raise TypingError("inside @njit, invalid elements are NaN: omit invalid=, or pass 'nan'")
    if not is_absent(where) and not isinstance(_items(where), types.Boolean):
        raise TypingError(f"where must be a boolean or an array of them, not {where}")
    if is_absent(out):
        return
    outputs = list(out) if isinstance(out, types.BaseTuple) else [out]
    real = formula.precision.numba
    if len(outputs) != formula.outputs or not all(
        isinstance(x, types.Array) and x.dtype == real and x.mutable for x in outputs
    ):
        raise TypingError(f"out must be {formula.outputs} writable {real} array(s), not {out}")


def _implementation(formula: Formula, given: dict[str, Any]) -> Any:
    name = formula.name
    run: Any = broadcast.evaluate_scalars
    if not is_absent(given.get("out")):
        run = broadcast.evaluate_into
    elif any(isinstance(kind, types.Array) for kind in given.values()):
        run = broadcast.evaluate_arrays

    def two(a, b, out=None, invalid=None, where=None, dtype=None):  # type: ignore[no-untyped-def]
        return run(name, (a, b), where, out)

    def three(a, b, c, out=None, invalid=None, where=None, dtype=None):  # type: ignore[no-untyped-def]
        return run(name, (a, b, c), where, out)

    def five(a, b, c, d, e, out=None, invalid=None, where=None, dtype=None):  # type: ignore[no-untyped-def]
        return run(name, (a, b, c, d, e), where, out)

    # numba binds keywords by the names in the code itself.
    function = {2: two, 3: three, 5: five}[formula.inputs]
    function.__code__ = function.__code__.replace(co_varnames=(*formula.domains, *_OPTIONS))
    # This is a symbol in the user's cache. numba tells closures of one name apart only by a
    # counter, which repeats between processes, so the name must say which formula it is.
    function.__qualname__ = f"call_{name}"
    return function


def compilable(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let compiled code call a public function. Nothing is compiled until some code does."""
    definition = DEFINITIONS[function.__name__]
    names = (*definition.double.domains, *_OPTIONS)

    def typer(*positional: Any, **named: Any) -> Any:
        given = dict(zip(names, positional, strict=False)) | named
        if lacking := [name for name in definition.double.domains if name not in given]:
            raise TypingError(f"{function.__name__} needs {', '.join(lacking)}")
        formula = _formula(definition, given.get("dtype"))
        _check(formula, given)
        return _implementation(formula, given)

    overload(function, prefer_literal=True, strict=False)(typer)
    return function


def c_function(name: str, *, packed: bool = False) -> Any:
    """Return a C function pointer to an elementwise function.

    The function needs no GIL, is thread-safe, and returns NaN for invalid arguments. The
    pointer stays valid for the life of the process.

    Parameters
    ----------
    name : str
        An elementwise function, such as "unli2d". The C signature is ``double f(double, ...)``,
        with the arguments in their usual order. A function with several results, such as
        "unli2d_grad", has ``void f(double, ..., double *results)``.
    packed : bool, default False
        Pass the arguments as ``int n, double *arguments`` instead, as `scipy.integrate.quad` and
        `nquad` do. A wrong `n` gives NaN.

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
    >>> import ctypes
    >>> results = (ctypes.c_double * 3)()
    >>> fu.c_function("bvn_cdf_grad")(0.0, 0.0, 0.0, results)
    >>> print(np.round(results, 3))
    [0.199 0.199 0.159]
    """
    if name not in DEFINITIONS:
        raise ValueError(f"there is no C function {name!r}; choose from {', '.join(DEFINITIONS)}")
    return _compiled(name, bool(packed)).ctypes


@helper
def _store(results: Any, out: Any) -> None:
    for i in range(len(results)):
        out[i] = results[i]


@functools.cache
def _compiled(name: str, packed: bool) -> Any:
    count, outputs = FORMULAS[name].inputs, FORMULAS[name].outputs
    unknown = (math.nan,) * outputs

    def value(n: int, arguments: Any) -> Any:
        return evaluate(name, arguments) if n == count else math.nan

    def results(n: int, arguments: Any, out: Any) -> None:
        _store(evaluate(name, arguments) if n == count else unknown, out)

    by_value: dict[tuple[int, bool], Callable[..., Any]] = {
        (2, False): lambda a, b: evaluate(name, (a, b)),
        (3, False): lambda a, b, c: evaluate(name, (a, b, c)),
        (5, False): lambda a, b, c, d, e: evaluate(name, (a, b, c, d, e)),
        (3, True): lambda a, b, c, out: _store(evaluate(name, (a, b, c)), out),
        (5, True): lambda a, b, c, d, e, out: _store(evaluate(name, (a, b, c, d, e)), out),
    }
    doubles = types.CPointer(types.float64)
    given = [types.intc, doubles] if packed else [types.float64] * count
    signature = types.void(*given, doubles) if outputs > 1 else types.float64(*given)
    if packed:
        return compile_for_c(results if outputs > 1 else value, f"{name}_packed", signature)
    return compile_for_c(by_value[count, outputs > 1], f"{name}_c", signature)
