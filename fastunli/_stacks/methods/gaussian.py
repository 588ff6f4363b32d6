"""Adapt the kernels' normal distribution, for the methods' numbers and packs."""

import math

from ..._jit.compiler import helper
from ..._jit.formula import REAL, Formula, evaluate
from ..._jit.lanes import SINGLE, Lanes
from ..._jit.packs import on_packs
from ..._kernels.loss import unli1d
from ..._kernels.normal import density, distribution

NODES = 16  # the lanes of a pack
LIFT = 500
Formula("loss", unli1d, {"mean": REAL, "sd": REAL}, nanoseconds=2)


def _lower_tail(z: Lanes) -> tuple[Lanes, Lanes]:
    """Compute Phi(z) and phi(z)."""
    lower, _, height = distribution(z)
    return lower, height


rough_distribution = on_packs(_lower_tail, SINGLE)  # six digits are plenty for sampling


@on_packs
def lifted_tails(z: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Compute the tails and the density times 2^LIFT, so that remote ones do not underflow."""
    return distribution(z, LIFT)


@on_packs
def bell(z: Lanes) -> Lanes:
    """Compute exp(-z^2 / 2)."""
    return density(z).value() * math.sqrt(2 * math.pi)


@helper
def loss(mean: float, sd: float) -> float:
    """Compute E[max(Y, 0)] for a normal Y."""
    return float(evaluate("loss", (mean, sd)))


@helper
def chance_below(z: float) -> float:
    return 0.5 * math.erfc(-z * math.sqrt(0.5))


@helper
def normal_density(z: float) -> float:
    return math.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)
