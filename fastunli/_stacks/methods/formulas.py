"""Declare the closed forms on a mean and a covariance, for two to four strategies."""

from collections.abc import Callable
from typing import Any

from ..._jit.compiler import inlined
from ..._jit.formula import REAL, Formula
from ..._jit.routine import one_of
from ..._kernels import four, stacks


def _on_reals(
    compute: Callable[..., Any], count: int, outputs: int, nanoseconds: int, suffix: str = ""
) -> Formula:
    domains = {f"x{i}": REAL for i in range(count)}
    return Formula(
        compute.__name__ + suffix, compute, domains, outputs=outputs, nanoseconds=nanoseconds
    )


# By the number of strategies. They take the means, then the upper triangle; or for four, all.
EVPI = {
    2: _on_reals(stacks.evpi_of_two, 5, 1, 5),
    3: _on_reals(stacks.evpi_of_three, 9, 1, 20),
    4: _on_reals(four.evpi_of_four, 20, 1, 60),
}
SHARES = {
    2: _on_reals(stacks.prob_best_of_two, 5, 2, 20),
    3: _on_reals(stacks.prob_best_of_three, 9, 3, 25),
    4: _on_reals(four.prob_best_of_four, 20, 4, 60),
}
# These take the means and every entry, and give the chances and then each pair's tie density.
GRADIENTS = {
    2: _on_reals(stacks.gradient_of_two, 6, 3, 25),
    3: _on_reals(stacks.gradient_of_three, 12, 6, 35),
    4: _on_reals(four.gradient_of_four, 20, 10, 110),
}
FAULTS = {k: _on_reals(stacks.fault_of_entries, k * k, 1, k * k, f"_{k}") for k in (1, 2, 3, 4)}

_FORMULAS = [kind[size] for size in EVPI for kind in (EVPI, SHARES, GRADIENTS)]
_address = one_of([routine for x in _FORMULAS for routine in (x.scalar, x.vector)])
_address_of_fault = one_of([x.scalar for x in FAULTS.values()])


@inlined
def formula_address(size: int, kind: int, is_simd: bool) -> int:
    """Find a closed form's routine. The `kind` is 0, 1 or 2, for the three tables above."""
    return int(_address(6 * (size - 2) + 2 * kind + is_simd))


@inlined
def fault_address(size: int) -> int:
    return int(_address_of_fault(size - 1))
