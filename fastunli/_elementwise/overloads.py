"""The public functions inside users' `@njit` code."""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.core.errors import TypingError
from numba.extending import overload

from .._jit.broadcast import evaluate_arrays, evaluate_into
from .._jit.formula import Formula, evaluate_linked

_REAL = (types.Float, types.Integer, types.Boolean)


def _is_absent(argument: Any) -> bool:
    return argument is None or isinstance(argument, types.NoneType | types.Omitted)


def _check(formula: Formula, arguments: tuple[Any, ...], out: Any, invalid: Any) -> None:
    for name, kind in zip(formula.domains, arguments, strict=True):
        if not isinstance(kind.dtype if isinstance(kind, types.Array) else kind, _REAL):
            raise TypingError(f"{name} must be a real number or an array of them, not {kind}")
    if not _is_absent(invalid) and getattr(invalid, "literal_value", None) != "nan":
        raise TypingError("inside @njit, invalid elements are NaN: omit invalid=, or pass 'nan'")
    if _is_absent(out):
        return
    outputs = list(out) if formula.outputs > 1 and isinstance(out, types.BaseTuple) else [out]
    if len(outputs) != formula.outputs or not all(
        isinstance(x, types.Array) and x.dtype == types.float64 and x.mutable for x in outputs
    ):
        raise TypingError(f"out must be {formula.outputs} writable float64 array(s), not {out}")


def _run(name: str, arguments: tuple[Any, ...], out: Any) -> Any:
    raise NotImplementedError("only for compiled code")


@overload(_run, prefer_literal=True, strict=False)
def _choose_path(name: Any, arguments: Any, out: Any) -> Any:
    if not _is_absent(out):
        return lambda name, arguments, out: evaluate_into(name, arguments, out)
    if any(isinstance(kind, types.Array) for kind in arguments):
        return lambda name, arguments, out: evaluate_arrays(name, arguments)
    return lambda name, arguments, out: evaluate_linked(name, arguments)


def _typer(formula: Formula) -> Callable[..., Any]:
    """numba binds keywords by the typer's own signature, so each list of names has one."""
    name = formula.name

    def one(mu: Any, sigma: Any, out: Any = None, invalid: Any = None) -> Any:
        _check(formula, (mu, sigma), out, invalid)
        return lambda mu, sigma, out=None, invalid=None: _run(name, (mu, sigma), out)

    def cdf(h: Any, k: Any, rho: Any, out: Any = None, invalid: Any = None) -> Any:
        _check(formula, (h, k, rho), out, invalid)
        return lambda h, k, rho, out=None, invalid=None: _run(name, (h, k, rho), out)

    def two(
        mu1: Any, mu2: Any, sigma1: Any, sigma2: Any, rho: Any, out: Any = None, invalid: Any = None
    ) -> Any:
        _check(formula, (mu1, mu2, sigma1, sigma2, rho), out, invalid)
        return lambda mu1, mu2, sigma1, sigma2, rho, out=None, invalid=None: _run(
            name, (mu1, mu2, sigma1, sigma2, rho), out
        )

    typers: dict[int, Callable[..., Any]] = {2: one, 3: cdf, 5: two}
    return typers[formula.inputs]


def register(function: Callable[..., Any], formula: Formula) -> None:
    """Let compiled code call `function`. Nothing is compiled until some code does."""
    overload(function, prefer_literal=True, strict=False)(_typer(formula))
