"""Work with covariance matrices, and with what learning from data does to them.

Each matrix may have leading axes.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._arrays.axis_roles import require_room
from .._arrays.checks import subscript
from .._kernels.stacks import ROUNDING_SLACK
from .._stacks.methods.routines import MOST_STRATEGIES
from .._stacks.methods.validity import SINGLE_SLACK, were_singles
from .._stacks.solve import MENDING
from .._typing import Floats
from .variables import Variables

# In a correlation matrix, a direction with less variance than this is collinearity.
_RANK_TOLERANCE = 1e-11
_NO_NOISE = 1e-9  # as a share of the variance in a direction
_MOST_IN_DOUBT = 1 << 22  # entries of a covariance whose table seems to be transposed


def variances(cov: Floats) -> Floats:
    return cov.diagonal(axis1=-2, axis2=-1)


def of_increments(cov: Floats, over_first: Floats) -> Floats:
    """Find the variances of the increments over the first strategy; `over_first` forms those."""
    return variances(over_first @ cov @ over_first.T)


def rounding_of_increments(cov: Floats, over_first: Floats) -> Floats:
    """Bound the variance that rounding alone can give an increment over the first strategy."""
    return np.asarray(1e-12 * variances(cov) @ abs(over_first.T))


def outer(vectors: Floats) -> Floats:
    return vectors[..., :, None] * vectors[..., None, :]


def squared(root: Floats) -> Floats:
    """Multiply each matrix by its transpose."""
    return root @ root.swapaxes(-1, -2)


def among(cov: Floats, variables: list[int]) -> Floats:
    return cov[..., np.array(variables, np.intp)[:, None], variables]


def _principal_axes(cov: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the standard deviations, their inverses, and the eigensystem of the correlations.

    Scaling comes first: costs and effects differ by so many orders of magnitude that a rank
    decision on the raw matrix would drop the effects.
    """
    spread = np.sqrt(np.maximum(variances(cov), 0))
    inverse = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    return spread, inverse, *np.linalg.eigh(cov * inverse[..., :, None] * inverse[..., None, :])


def whitener(cov: Floats) -> Floats:
    """Find W such that W cov W' is an identity, but for a zero row where a direction is fixed."""
    _, inverse, values, vectors = _principal_axes(cov)
    scales = np.sqrt(np.where(values > _RANK_TOLERANCE, values, np.inf))
    return (vectors / scales[..., None, :]).swapaxes(-1, -2) * inverse[..., None, :]


def factor(cov: Floats) -> Floats:
    """Find F such that F F' is cov, which may be singular, with variables of any scale."""
    spread, _, values, vectors = _principal_axes(cov)
    return np.asarray(spread[..., None] * vectors * np.sqrt(np.maximum(values, 0))[..., None, :])


def explained(cross: Floats, observed: Floats) -> Floats:
    """Compute Cov(E[Y | X]) for normal variables, from Cov(Y, X) and Cov(X)."""
    return squared(cross @ whitener(observed).swapaxes(-1, -2))


def unexplained(cov: Floats, size: int, draws: int) -> Floats:
    """Estimate Cov(Y | X) without bias, from a sample's covariance of `size` Y and then the X."""
    total, cross, observed = cov[..., :size, :size], cov[..., :size, size:], cov[..., size:, size:]
    freedom: int = draws - 1 - observed.shape[-1]
    return (total - explained(cross, observed)) * (draws - 1) / freedom


class NoiseAxes(NamedTuple):
    """The axes along which a covariance and its noise component are both diagonal."""

    weights: Floats  # a row for each axis: from the variables to the axis
    loadings: Floats  # a column for each axis: from the axis to the variables
    signals: Floats  # the variances along the axes, less the noise
    noises: Floats  # zero where negligible
    is_clipped: Floats  # whether chance had left a signal below zero


def noise_axes(total: Floats, noise: Floats) -> NoiseAxes:
    """Split a covariance into signal and noise, so that no signal is negative.

    Clipping a negative signal would add variance, and bias every EVPI up. So what is added is taken
    from the other axes, in equal multiples of their noise. That gives the nearest covariance with
    the same trace, in units of the noise (Smolin, Gambetta and Smith, 2012).
    """
    # Whitening by the sum makes units irrelevant, and holds even if `total` is singular.
    whiten = whitener(total + noise)
    shares, axes = np.linalg.eigh(whiten @ noise @ whiten.swapaxes(-1, -2))
    is_noisy = shares > _NO_NOISE
    ratios = np.where(is_noisy, 1 / np.maximum(shares, _NO_NOISE) - 2, 0)  # signal over noise
    deficit = np.maximum(-ratios, 0).sum(axis=-1)
    ranked = np.sort(np.maximum(ratios, 0))
    # This levy t solves sum(min(ratio, t)) = deficit, whose left side is concave in t.
    spent = np.cumsum(ranked, axis=-1) - ranked
    left = np.arange(ranked.shape[-1], 0, -1)
    levy = np.max((deficit[..., None] - spent) / left, axis=-1, keepdims=True)
    weights = axes.swapaxes(-1, -2) @ whiten
    # einsum treats every row alike, so identical strategies stay identical.
    loadings = np.einsum("...ij,...kj->...ik", total + noise, weights)
    signals = np.maximum(1 - (2 + levy) * shares, 0)
    return NoiseAxes(weights, loadings, signals, shares * is_noisy, deficit > 0)


def less_noise(total: Floats, noise: Floats) -> Floats:
    """Subtract noise from a covariance, and keep the result a covariance."""
    axes = noise_axes(total, noise)
    mended = squared(axes.loadings * np.sqrt(axes.signals)[..., None, :])
    return np.where(axes.is_clipped[..., None, None], mended, total - noise)


def explained_beyond_chance(cov: Floats, size: int, draws: int | None, error: Any = 0) -> Floats:
    """Estimate Cov(E[Y | X + error]), from the covariance of `size` Y and then the X.

    In a sample of `draws`, each of p slopes errs by chance. The p - 1 errors at right angles to
    the true slopes can only lengthen them, so their share of the variance is taken off.
    """
    cross, prior = cov[..., :size, size:], cov[..., size:, size:]
    whiten = whitener(prior + error)
    found = squared(cross @ whiten.swapaxes(-1, -2))
    if draws is None or prior.shape[-1] < 2:
        return found
    if draws < (needed := prior.shape[-1] + 2):
        raise ValueError(
            f"too few draws: a regression on {needed - 2} parameters needs at least {needed}, but "
            f"there are {draws}"
        )
    rank = np.count_nonzero(whiten.any(axis=-1), axis=-1)
    learned = np.sum(whiten @ prior * whiten, axis=(-2, -1))  # p, if there is no error
    share = learned * (1 - 1 / np.maximum(rank, 1)) / (draws - 1 - rank)
    root = factor(cov[..., :size, :size] - explained(cross, prior))
    return less_noise(found, share[..., None, None] * squared(root))


def observation(prior: Floats, n0: Floats) -> Floats:
    """Find the covariance of one observation, if the prior is worth n0 for each variable."""
    return np.asarray(prior * np.sqrt(outer(np.atleast_1d(n0))))


def learned_share(n: Floats | float, n0: Floats | float) -> Floats:
    """Compute n / (n + n0), the share of a variance that n observations resolve. n may be inf."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(1 / (1 + np.divide(n0, n)))


def require_room_for(shape: tuple[int, ...], variables: Variables, draws: float) -> None:
    """Refuse to find covariances that are too large, before any is allocated."""
    count = len(variables.strategies)
    size = variables.outcomes + len(variables.parameters)
    if count > max(MOST_STRATEGIES, draws) and size**2 > _MOST_IN_DOUBT:
        raise ValueError(
            f"there are {count:,} strategies but only {draws:,} draws, and the normal EVPI takes "
            f"at most {MOST_STRATEGIES}. If the columns are the draws, transpose the table"
        )
    what = f"finding {math.prod(shape):,} covariances of {size:,} variables"
    require_room(3 * 8 * math.prod(shape) * size**2, what)  # with two copies on the way


def require_covariance(cov: Floats) -> None:
    """Refuse a matrix that is further from a covariance than rounding can explain."""
    spread = np.sqrt(abs(variances(cov)))
    largest = spread.max(axis=-1, keepdims=True)
    spread = np.where(spread > 0, spread, np.finfo(float).eps * np.where(largest > 0, largest, 1))
    scaled = cov / spread[..., :, None] / spread[..., None, :]
    skews = abs(scaled - scaled.swapaxes(-1, -2))
    least = np.linalg.eigvalsh(scaled)[..., 0]
    for index in map(tuple, np.argwhere(np.maximum(skews.max((-1, -2)), -least) > ROUNDING_SLACK)):
        with np.errstate(over="ignore"):
            are_singles = were_singles(cov[index].ravel(), cov.shape[-1])
        slack = SINGLE_SLACK if are_singles else ROUNDING_SLACK
        skew = skews[index]
        if skew.max() > slack:
            i, j = np.unravel_index(skew.argmax(), skew.shape)
            above, below = subscript((*index, i, j)), subscript((*index, j, i))
            raise ValueError(f"cov is not symmetric: cov{above} differs from cov{below}. {MENDING}")
        if least[index] < -slack:
            raise ValueError(f"cov{subscript(index)} is not positive semidefinite. {MENDING}")
