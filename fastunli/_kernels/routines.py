"""The entry to strategies.py, whose slots must exist from import on, though its code need not.

Two routines share one C signature, which users' caches hold:

    status = routine(means, mean_step, covs, cov_step, size, count, check, values, shares)

The arrays are addresses of dense doubles, and a step is the number of them from one problem to
the next. `values` or `shares` may be 0. A problem that holds a NaN, or fails the `check`, gets
NaN. The status is DONE, plus UNSETTLED if there was any such problem or any too large to solve.
"""

from numba import types

from .._jit.internals import WITH_RUNTIME
from .._jit.routine import Routine

DONE, UNSETTLED = 1, 2
MOST_STRATEGIES = 500

_SIGNATURE = types.int64(*[types.int64] * 9)
FEW = Routine("few_strategies", f"{__package__}.strategies:few", _SIGNATURE)  # up to three
MANY = Routine("many_strategies", f"{__package__}.strategies:many", _SIGNATURE, **WITH_RUNTIME)
