"""Find the first value that is outside its argument's domain, and say where it is."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import own_index, subscript
from .._jit.formula import REAL, Domain, Formula
from .._jit.precision import DOUBLE, SINGLE
from .definition import CORRELATION, SCALE
from .execute import execute

# Formulas that only test their argument: one with no output, for speed, and one that keeps it.
_TESTS = {
    (domain, precision.dtype): [
        Formula(f"screen_{name}", lambda x: (), {name: domain}, outputs=0, **options),
        Formula(f"keep_{name}", lambda x: x, {name: domain}, **options),
    ]
    for name, domain in (("real", REAL), ("scale", SCALE), ("correlation", CORRELATION))
    for precision in (DOUBLE, SINGLE)
    for options in [dict[str, Any](nanoseconds=0.5, precision=precision)]
}
_SEARCH_BLOCK = 1 << 16


def check_domains(
    formula: Formula, inputs: Sequence[NDArray[Any]], where: NDArray[Any] | None, in_place: bool
) -> None:
    """Raise for the first argument, and the first index in it, that the kernel would refuse.

    The index is left out unless the arrays are `in_place`, as the user gave them.
    """
    for (name, domain), array in zip(formula.domains.items(), inputs, strict=True):
        if domain == REAL and np.can_cast(array.dtype, formula.precision.dtype):
            continue
        screen, keep = _TESTS[domain, formula.precision.dtype]
        if execute(screen, [array], None, where)[1]:
            index = _first_refused(keep, array, where)
            if index is not None:
                place = f"{name}{subscript(index)} is" if in_place else "one of its values is"
                raise ValueError(_complaint(name, domain, place, array[index]))


def _first_refused(
    keep: Formula, array: NDArray[Any], where: NDArray[Any] | None
) -> tuple[int, ...] | None:
    values, wanted = np.broadcast_arrays(array, True if where is None else where)
    for start in range(0, values.size, _SEARCH_BLOCK):
        block = slice(start, start + _SEARCH_BLOCK)
        given = values.flat[block]
        (kept,), _ = execute(keep, [given])
        if (refused := np.isnan(kept) & ~np.isnan(given) & wanted.flat[block]).any():
            index = np.unravel_index(start + refused.argmax(), values.shape)
            return own_index(index, array.shape)
    return None


def _complaint(name: str, domain: Domain, place: str, value: Any) -> str:
    with np.errstate(over="ignore"):
        value = np.float64(value)
    if domain.low <= value <= domain.high:
        return (
            f"{place} {value}, which is outside the range of float32; "
            f"rescale {name}, or leave out dtype= to compute in doubles"
        )
    return (
        f"{name} must be {domain.requirement}, but {place} {value}; "
        "pass invalid='nan' to get NaN for such elements"
    )
