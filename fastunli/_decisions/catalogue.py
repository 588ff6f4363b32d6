from collections.abc import Callable
from typing import Any

from .._jit.formula import REAL, Formula
from .._kernels import stacks


def _on_reals(name: str, compute: Callable[..., Any], count: int, outputs: int, ns: int) -> Formula:
    domains = {f"x{i}": REAL for i in range(count)}
    return Formula(name, compute, domains, outputs=outputs, nanoseconds=ns)


# For the decision layer, by the number of strategies.
COVARIANCE_FAULT = {
    k: _on_reals(f"covariance_fault_{k}", stacks.covariance_fault, k * k, 1, k * k)
    for k in range(1, 5)
}
STACK_EVPI = {
    2: _on_reals("evpi_of_two", stacks.evpi_of_two, 5, 1, 5),
    3: _on_reals("evpi_of_three", stacks.evpi_of_three, 9, 1, 20),
}
STACK_PROB_BEST = {
    2: _on_reals("prob_best_of_two", stacks.prob_best_of_two, 5, 2, 20),
    3: _on_reals("prob_best_of_three", stacks.prob_best_of_three, 9, 3, 25),
}
TIE_DENSITY = _on_reals("tie_density", stacks.tie_density, 5, 1, 15)
