"""The compiled routines. Their slots must exist from import on, though their code need not.

Each compiles when a problem first reaches it. Those for stacks share a C signature, which users'
caches hold:

    status = routine(means, mean_step, spreads, spread_step, size, count, options, values, shares)

The arrays are addresses of dense doubles, and a step is the number of them from one problem to
the next. The spreads are covariances, or for ARMS, standard deviations. `values` or `shares` may
be 0. A problem that holds a NaN, or is invalid, gets NaN.

A *method* solves one problem, or declines it. Its `value` or `shares` may be null.

    status = method(mean, spread, size, options, value, shares, arena)
"""

from numba import types

from .._jit.routine import Routine

MOST_STRATEGIES = 500

# Options. The first checks the covariances. The others are for sampling: a tenth of the
# accuracy will do; and Python is the caller, so Ctrl-C may end it.
CHECK, ROUGH, INTERRUPTIBLE = 1, 2, 4
# A status is FAILED, for want of memory or after Ctrl-C, or else a sum of these flags. If any
# problem was sampled, it also holds the largest standard error, in billionths, times ERROR.
FAILED, DONE, INVALID, DECLINED, ERROR = 0, 1, 2, 4, 8

_WHOLE, _REALS, _WHOLES = types.int64, types.CPointer(types.float64), types.CPointer(types.int64)
_STACK = _WHOLE(*[_WHOLE] * 9)
_METHOD = _WHOLE(_REALS, _REALS, _WHOLE, _WHOLE, _REALS, _REALS, _WHOLES)


def _routine(name: str, home: str, signature: object = _METHOD, **options: bool) -> Routine:
    return Routine(name, f"{__package__}.{home}", signature, **options)


FEW = _routine("few_strategies", "closed:few", _STACK)  # up to three
MANY = _routine("many_strategies", "choosing:many", _STACK)
ARMS = _routine("arms", "choosing:arms", _STACK)

_routine("by_integral", "independent:by_integral")
_routine("as_independent", "independent:as_independent")
_routine("among_contenders", "choosing:among_contenders")
_routine("as_lines", "lines:as_lines")
_routine("by_lines", "lines:by_lines")
_routine("by_ties", "ties:by_ties")
_routine("by_lattice", "lattice:by_lattice")
_routine("is_sound", "validity:is_sound", _WHOLE(_REALS, _WHOLE, _REALS), vectorise=True)
_routine("mend", "validity:mend", _WHOLE(_REALS, _WHOLE, _REALS, _REALS))
_routine("make_definite", "generic:make_definite", _WHOLE(_REALS, _REALS, _REALS, *[_WHOLE] * 3))
