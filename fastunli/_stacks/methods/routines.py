"""Declare the compiled routines. Their slots must exist from import on, though their code need not.

Each compiles when a problem first reaches it. Those for stacks share a C signature, which users'
caches hold:

    status = routine(means, mean_step, spreads, spread_step, size, count, options, values, shares)

The arrays are addresses of dense doubles, and a step is the number of them from one problem to
the next. The spreads are covariances; or for ARMS standard deviations, and for LINES slopes. One of
`values` and `shares` is 0. A problem that holds a NaN, or is invalid, gets NaN. A mean of -inf
switches a strategy off.

A *method* solves one problem, or declines it. One of its `value` and `shares` is null, except
as `gradients.py` describes.

    status = method(mean, spread, size, options, value, shares, arena)
"""

from collections.abc import Callable
from typing import Any

from numba import types

from ..._jit.compiler import inlined
from ..._jit.formula import REAL, Formula
from ..._jit.routine import Routine, one_of
from ..._kernels import four, stacks

MOST_STRATEGIES = 500

# From this many problems on, the closed forms for up to three repay their SIMD loops.
WORTH_SIMD = 400

# Options.
CHECK = 1  # the covariances are the user's, and may be invalid
ROUGH = 2  # a tenth of the accuracy of sampling will do
ONLY_QUICK = 4  # decline a problem that would need the recursion or sampling, and so its stack
OF_ARMS, OF_LINES = 8, 16  # the spreads are standard deviations, or slopes
GRADIENT = 32  # `in_blocks` gives the chances and then the tie densities
# Python also adds the address of a word, times this. Sampling then fails if that word is set,
# or if Ctrl-C is waiting.
STOP_WORD = 64
# A status is FAILED, for want of memory or when stopped; or DECLINED; or else a sum of the other
# flags. If any problem was sampled, it also holds the largest standard error, in billionths,
# times ERROR.
FAILED, DONE, INVALID, DECLINED, ERROR = 0, 1, 2, 4, 8

_WHOLE = types.int64
_REALS = types.CPointer(types.float64)
_WHOLES = types.CPointer(types.int64)
_STACK = _WHOLE(*[_WHOLE] * 9)
_METHOD = _WHOLE(_REALS, _REALS, _WHOLE, _WHOLE, _REALS, _REALS, _WHOLES)


def _routine(name: str, home: str, signature: object = _METHOD, **options: bool) -> Routine:
    return Routine(name, f"{__package__}.{home}", signature, **options)


FEW = _routine("few_strategies", "closed:few", _STACK)  # up to three
MANY = _routine("many_strategies", "choosing:many", _STACK)
ARMS = _routine("arms", "choosing:arms", _STACK)
LINES = _routine("lines", "choosing:lines", _STACK)

GRADIENTS = _routine("gradients", "gradients:gradients", _STACK)
_routine("gradient_of_one", "gradients:of_one")
_routine("gradient_of_contenders", "gradients:of_contenders")
_routine("in_blocks", "closed:in_blocks", _STACK)
_routine("by_integral", "independent:by_integral")
_routine("as_independent", "independent:as_independent")
_routine("among_contenders", "choosing:among_contenders")
_routine("as_lines", "lines:as_lines")
_routine("by_lines", "lines:by_lines")
_routine("by_ties", "ties:by_ties")
_routine("by_lattice", "lattice:by_lattice")
_routine("is_sound", "validity:is_sound", _WHOLE(_REALS, _WHOLE, _REALS), vectorise=True)
_routine("mend", "validity:mend", _WHOLE(_REALS, _WHOLE, _REALS, _REALS))
_routine("make_definite", "ties:make_definite", _WHOLE(_REALS, _REALS, _REALS, *[_WHOLE] * 3))
_routine(
    "make_semidefinite",
    "validity:make_semidefinite",
    _WHOLE(_REALS, _WHOLE, _WHOLES),
    vectorise=True,
)
_routine("without_absent", "validity:without_absent", _WHOLE(*_METHOD.args[:-1], _WHOLE))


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
DERIVATIVES = {
    2: _on_reals(stacks.gradient_of_two, 6, 3, 25),
    3: _on_reals(stacks.gradient_of_three, 12, 6, 35),
    4: _on_reals(four.gradient_of_four, 20, 10, 110),
}
FAULTS = {k: _on_reals(stacks.fault_of_entries, k * k, 1, k * k, f"_{k}") for k in (1, 2, 3, 4)}

_FORMULAS = [kind[size] for size in EVPI for kind in (EVPI, SHARES, DERIVATIVES)]
_address = one_of([routine for x in _FORMULAS for routine in (x.scalar, x.vector)])
_address_of_fault = one_of([x.scalar for x in FAULTS.values()])


@inlined
def formula_address(size: int, kind: int, is_simd: bool) -> int:
    """Find a closed form's routine. The `kind` is 0, 1 or 2, for the three tables above."""
    return int(_address(6 * (size - 2) + 2 * kind + is_simd))


@inlined
def fault_address(size: int) -> int:
    return int(_address_of_fault(size - 1))
