"""Solve up to three strategies, by the closed forms."""

from collections.abc import Callable
from typing import Any

from numba import types

from ..._jit.broadcast import call_by_name
from ..._jit.compiler import helper
from ..._jit.formula import REAL, Formula
from ..._jit.memory import stack
from ..._kernels import stacks
from .absent import unusable
from .routines import CHECK, DONE, FAILED
from .storage import Reals, Stack, is_wanted, problem_of
from .validity import usable


def _on_reals(
    compute: Callable[..., Any], count: int, outputs: int, nanoseconds: int, suffix: str = ""
) -> Formula:
    domains = {f"x{i}": REAL for i in range(count)}
    return Formula(
        compute.__name__ + suffix, compute, domains, outputs=outputs, nanoseconds=nanoseconds
    )


# By the number of strategies. They take the means, then the upper triangle.
EVPI = {2: _on_reals(stacks.evpi_of_two, 5, 1, 5), 3: _on_reals(stacks.evpi_of_three, 9, 1, 20)}
SHARES = {
    2: _on_reals(stacks.prob_best_of_two, 5, 2, 20),
    3: _on_reals(stacks.prob_best_of_three, 9, 3, 25),
}
FAULTS = {k: _on_reals(stacks.fault_of_entries, k * k, 1, k * k, f"_{k}") for k in (2, 3)}


@helper
def _by_closed_form(mean: Reals, cov: Reals, size: int, value: Reals, shares: Reals) -> None:
    moments, at = stack(9, types.float64), size
    for i in range(size):
        moments[i] = mean[i]
        for j in range(i, size):
            moments[at], at = cov[i * size + j], at + 1
    if is_wanted(value):
        value[0] = 0
        if size == 2:
            call_by_name("evpi_of_two_scalar", (moments, value))
        elif size == 3:
            call_by_name("evpi_of_three_scalar", (moments, value))
    if is_wanted(shares):
        shares[0] = 1
        if size == 2:
            call_by_name("prob_best_of_two_scalar", (moments, shares))
        elif size == 3:
            call_by_name("prob_best_of_three_scalar", (moments, shares))


def few(
    means: int,
    mean_step: int,
    covs: int,
    cov_step: int,
    size: int,
    count: int,
    options: int,
    values: int,
    shares: int,
) -> int:
    problems, status = Stack(means, mean_step, covs, cov_step, size, values, shares), DONE
    sound, scratch = stack(9, types.float64), stack(9, types.float64)
    for i in range(count):
        mean, cov, value, own = problem_of(problems, i)
        if usable(mean, cov, size, options & CHECK, sound, scratch):
            _by_closed_form(mean, sound, size, value, own)
        else:
            found = unusable(mean, cov, size, options, value, own, 2)
            if found == FAILED:
                return FAILED
            status |= found
    return status
