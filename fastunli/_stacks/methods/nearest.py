"""Find the nearest true covariance to one that rounding has left slightly indefinite.

Only differences between strategies matter. Rounding errors are in proportion to the entries, so
where the strategies share most of their variance, those errors can rival the variance of a
difference. The shared part therefore goes first. The negative eigenvalues of what is left are then
raised to zero (Higham, 1988), which takes variance from no difference.
"""

import math

from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address

from ..._jit.compiler import helper
from ..._jit.memory import address_of, call_python, stack
from .routines import DONE, FAILED
from .storage import Arena, Reals, reals, reserve, wholes

# LAPACK's symmetric eigenproblem. This module is imported before its routine is compiled or loaded.
binding.add_symbol(
    "fastunli_dsyev", get_cython_function_address("scipy.linalg.cython_lapack", "dsyev")
)
_WITH_VECTORS, _LOWER, _WORK = ord("V"), ord("L"), 40


@helper
def _first_twin(cov: Reals, size: int, i: int) -> int:
    """Find the first strategy with the same row. They must stay identical, to share a tie."""
    for j in range(i):
        k = 0
        while k < size and cov[i * size + k] == cov[j * size + k]:
            k += 1
        if k == size:
            return j
    return i


def make_semidefinite(cov: Reals, size: int, arena: Arena) -> int:
    """Overwrite `cov` with a covariance of the strategies less the first."""
    if not reserve(arena, size * size + (_WORK + 3) * size):
        return FAILED
    axes, average = reals(arena, size * size), reals(arena, size)
    values, work, overall = reals(arena, size), reals(arena, _WORK * size), 0.0
    twins = wholes(arena, size)
    for i in range(size):
        average[i], twins[i] = 0, _first_twin(cov, size, i)
        for j in range(size):
            # Minus half the variance of a difference, which holds all that matters.
            above, below = (
                cov[i * size + j] - cov[i * (size + 1)],
                cov[j * size + i] - cov[j * (size + 1)],
            )
            axes[i * size + j] = 0.5 * (above + below)
            average[i] += axes[i * size + j] / size
        overall += average[i] / size
    # Measured from their average, no strategy is favoured.
    for i in range(size):
        for j in range(size):
            axes[i * size + j] += overall - average[i] - average[j]

    # Fortran takes every argument by its address.
    cells = stack(5, types.int64)
    cells[0], cells[1], cells[2], cells[3], cells[4] = _WITH_VECTORS, _LOWER, size, _WORK * size, 0
    at = address_of(cells)
    matrix = at + 16, address_of(axes), at + 16
    call_python(
        "fastunli_dsyev",
        (at, at + 8, *matrix, address_of(values), address_of(work), at + 24, at + 32),
    )
    for at in range(size * size):
        cov[at] = 0
    for k in range(size):
        root = math.sqrt(max(values[k], 0.0))
        for i in range(size):
            work[i] = root * (axes[k * size + twins[i]] - axes[k * size])
        for i in range(size):
            for j in range(size):
                cov[i * size + j] += work[i] * work[j]
    return FAILED if cells[4] else DONE
