"""Make the public functions work inside users' `@njit` code."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core.errors import TypingError
from numba.extending import overload

from .._jit import broadcast
from .._jit.formula import Formula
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
    outputs, real = (
        list(out) if isinstance(out, types.BaseTuple) else [out],
        formula.precision.numba,
    )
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
