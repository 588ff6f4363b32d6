"""Every elementwise formula, with the domain of each argument."""

import sys
from collections.abc import Callable
from typing import Any

from .._jit.formula import REAL, Domain, Formula
from .._kernels import bvn, choice, loss, stacks

# Computed correlations overshoot 1 by rounding; the kernels take those as exactly 1.
_RHO_LIMIT = 1 + 8 * sys.float_info.epsilon

SCALE = Domain(0, sys.float_info.max, "finite and not negative")
CORRELATION = Domain(-_RHO_LIMIT, _RHO_LIMIT, "between -1 and 1")

_ONE = {"mu": REAL, "sigma": SCALE}
_TWO = {"mu1": REAL, "mu2": REAL, "sigma1": SCALE, "sigma2": SCALE, "rho": CORRELATION}

UNLI1D = Formula("unli1d", loss.unli1d, _ONE, nanoseconds=2)
EVPI1D = Formula("evpi1d", loss.evpi1d, _ONE, nanoseconds=2)
UNLI2D = Formula("unli2d", loss.unli2d, _TWO, nanoseconds=15)
EVPI2D = Formula("evpi2d", loss.evpi2d, _TWO, nanoseconds=15)
PROB_BEST2D = Formula("prob_best2d", choice.prob_best2d, _TWO, outputs=3, nanoseconds=18)
UNLI2D_GRAD = Formula("unli2d_grad", choice.unli2d_grad, _TWO, outputs=5, nanoseconds=20)
BVN_CDF = Formula(
    "bvn_cdf", bvn.bvn_cdf, {"h": REAL, "k": REAL, "rho": CORRELATION}, nanoseconds=10
)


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
