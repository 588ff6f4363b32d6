"""The public elementwise formulas, with the domain of each argument."""

import sys

from .._jit.formula import REAL, Domain, Formula
from .._kernels import bvn, choice, loss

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
