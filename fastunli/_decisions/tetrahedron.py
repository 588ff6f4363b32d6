"""Four normal strategies as the corners of a tetrahedron, whose edges are their differences.

The integrals for the six pairs must agree about every near tie, or their errors do not
cancel. So the covariance is factored once, and all angles come from those coordinates.
Arrays here have the problems along their last axis.
"""

from typing import Any, NamedTuple

import numpy as np

from .._elementwise.execute import Floats
from .._kernels.stacks import HOPELESS

# Faces turn the same way seen from outside, so that each edge is walked once in each direction.
_FACES = np.array([(0, 1, 2), (0, 3, 1), (1, 3, 2), (0, 2, 3)])
_TAILS, _HEADS = _FACES, np.roll(_FACES, -1, axis=1)
_SIDES = list(zip(_TAILS.flat, _HEADS.flat, strict=True))
FIRST, SECOND = np.triu_indices(4, 1)
_FORWARD = np.array([_SIDES.index(pair) for pair in zip(FIRST, SECOND, strict=True)])
_BACKWARD = np.array([_SIDES.index(pair) for pair in zip(SECOND, FIRST, strict=True)])

# A flat tetrahedron is given this much variance in the missing direction, relative to an
# edge's own. The EVPI moves by about as much, and the angles stay well defined.
_LEAST_PIVOT = 2.0**-38
# Stand-ins for a zero edge, for the smallest mean told from zero, and for an exact tie. Each
# is negligible beside the one before.
_LEAST_EDGE, _LEAST_MEAN, _TIE_BREAK = 2.0**-100, 2.0**-150, 2.0**-260


class Pairs(NamedTuple):
    """For each pair (FIRST, SECOND), shape (6, problems)."""

    spread: Floats  # the standard deviation of second - first
    h: Floats  # its mean, in standard deviations; never zero
    a: Floats  # given that they tie, their standardised leads over the other two strategies
    b: Floats
    slack: Floats  # 1 - |rho| with the sign of rho, the correlation of those leads


def difference_variances(cov: Floats) -> Floats:
    """Var(Y_i - Y_j), shape (4, 4, problems)."""
    own = cov[range(4), range(4)]
    return np.maximum((own[:, None] - cov) + (own[None, :] - cov), 0)


def _spanning_tree(variances: Floats) -> tuple[Any, Any, Floats]:
    """The shortest tree, by Prim's algorithm, with its longest edge first.

    Returns the two ends of the three edges, and which edges lead from 0 to each strategy.
    """
    count = variances.shape[-1]
    each = np.arange(count)
    reached, paths = np.zeros((4, count), dtype=bool), np.zeros((4, 3, count))
    parents, children = np.empty((2, 3, count), dtype=np.intp)
    reached[0] = True
    for edge in range(3):
        crossing = np.where(reached[:, None] & ~reached[None, :], variances, np.inf)
        parent, child = np.divmod(crossing.reshape(16, count).argmin(axis=0), 4)
        parents[edge], children[edge], reached[child, each] = parent, child, True
        paths[child, :, each] = paths[parent, :, each]
        paths[child, edge, each] = 1
    order = np.argsort(-variances[parents, children, each], axis=0)
    return parents[order, each], children[order, each], paths[:, order, each]


def _sides(cov: Floats, variances: Floats) -> Floats:
    """The sides of the faces as vectors, shape (4 faces, 3 sides, 3 coordinates, problems).

    The basis is the shortest tree of edges. No side is then much shorter than the edges it
    is the sum of, so even nearly identical strategies keep their relative accuracy.
    """
    each = np.arange(cov.shape[-1])
    parents, children, paths = _spanning_tree(variances)
    lengths = np.maximum(np.sqrt(variances[parents, children, each]), _LEAST_EDGE)

    def correlation(longer: int, shorter: int) -> Floats:
        toward, away = (
            cov[end, children[shorter], each] - cov[end, parents[shorter], each]
            for end in (children[longer], parents[longer])
        )
        return np.asarray((toward - away) / (lengths[longer] * lengths[shorter]))

    # Cholesky's factor of the correlations, with each row held to unit length.
    factor = np.zeros((3, 3, len(each)))
    for row in range(3):
        rest = np.ones(len(each))
        for column in range(row):
            explained = (factor[row] * factor[column]).sum(axis=0)
            entry = (correlation(column, row) - explained) / factor[column, column]
            factor[row, column] = np.clip(entry, -np.sqrt(rest), np.sqrt(rest))
            rest = np.maximum(rest - factor[row, column] ** 2, 0)
        factor[row, row] = np.sqrt(np.maximum(rest, _LEAST_PIVOT))
    steps = paths[_HEADS] - paths[_TAILS]
    return np.asarray(np.einsum("fsen,exn->fsxn", steps, factor * lengths[:, None]))


def _length(vectors: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("...xn,...xn->...n", vectors, vectors)))


def pairs(mean: Floats, cov: Floats) -> Pairs:
    """From means (4, problems) and covariances (4, 4, problems) with some uncertainty in each."""
    variances = difference_variances(cov)
    # An even power of two, so that scaling is exact.
    power = np.frexp(variances.max(axis=(0, 1)))[1] // 2
    sides = _sides(np.ldexp(cov, -2 * power), np.ldexp(variances, -2 * power))
    with np.errstate(over="ignore"):
        mean = np.maximum(np.ldexp(mean - mean.max(axis=0), -power), -2 * HOPELESS)
    mean[mean > -_LEAST_MEAN] = 0
    gaps = mean[_HEADS] - mean[_TAILS]
    gaps = np.where(gaps == 0, _TIE_BREAK * (_HEADS - _TAILS)[..., None], gaps)

    # A face's normal and its point of threefold tie come from its two shorter sides.
    lengths = _length(sides)
    faces, each, longest = np.arange(4)[:, None], np.arange(len(power)), lengths.argmax(axis=1)
    u, v = (sides[faces, (longest + i) % 3, :, each].swapaxes(1, 2) for i in (1, 2))
    gap_u, gap_v = (gaps[faces, (longest + i) % 3, each][:, None] for i in (1, 2))
    normals = np.cross(u, v, axis=1)
    areas = _length(normals)[:, None]
    leads = np.einsum("fsxn,fxn->fsn", sides, gap_u * v - gap_v * u) / (lengths * areas)

    normals /= areas
    left, right = normals[_FORWARD // 3], normals[_BACKWARD // 3]
    # The cosine through the chord, which keeps 1 - |rho| accurate.
    apart, together = _length(left - right) ** 2 / 2, _length(left + right) ** 2 / 2
    slack = np.where(apart < together, -apart, together)
    leads, h = leads.reshape(12, -1), (gaps / lengths).reshape(12, -1)
    spread = np.sqrt(variances[FIRST, SECOND])
    return Pairs(spread, h[_FORWARD], leads[_FORWARD], leads[_BACKWARD], slack)
