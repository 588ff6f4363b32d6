"""Remove the noise of a patient-level model, by analysis of variance.

Each run's outcome is a mean over simulated patients, so its variance is that of the parameters
plus noise. With R runs of each draw, let B be the covariance of the draws' means, and W the pooled
covariance within draws. The parameters' part is B - W/R (O'Hagan, Stevenson and Madan, 2007).
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._regression.limits import chunks
from ..._typing import Floats
from .. import closed_form, covariances
from .moments import BadDraw, Moments, joined, moments_of
from .tally import Lines

_NO_NOISE = 1e-9  # as a share of the variance in a direction
# The standard errors that noise adds to a variance, as shares of it: too much, and little enough.
_SWAMPED, _TOLERABLE = 0.3, 0.1
# A rival that trails by more standard deviations than this has no bearing on the decision.
_FARTHEST_RIVAL = 3


def analysed(outcomes: Sequence[NDArray[Any]], parameters: Sequence[Any]) -> tuple[Moments, Floats]:
    """Find the moments of the draws' means, and the covariance W/R of the noise in those means.

    The blocks broadcast to shape (..., runs, draws, columns); those of parameters have one run.
    """
    *shape, runs, draws = np.broadcast_shapes(*(x.shape[:-1] for x in (*outcomes, *parameters)))
    size = sum(x.shape[-1] for x in outcomes)
    parts, within = list[Moments](), np.zeros((*shape, size, size))
    for chunk in chunks(draws, max(int(np.prod(shape)), 1) * runs * size):
        blocks = [x[..., chunk, :].astype(np.float64) for x in (*outcomes, *parameters)]
        blocks[0] = np.broadcast_to(blocks[0], (*shape, *blocks[0].shape[-3:]))
        try:
            parts.append(_of_means(blocks, len(outcomes), within))
        except BadDraw as bad:
            raise bad.moved([*[0] * len(bad.scenario), chunk.start]) from None
    return joined(parts), within / (draws * (runs - 1) * runs)


def _of_means(blocks: list[Floats], outcomes: int, within: Floats) -> Moments:
    """Find the moments of the means over runs, and add the scatter about them to `within`."""
    with np.errstate(over="ignore", invalid="ignore"):
        # Measured from the first run, the mean of runs that have no noise is exact.
        shifts = [x - x[..., :1, :, :] for x in blocks]
        offsets = [x.mean(axis=-3, keepdims=True) for x in shifts]
        means = [(x[..., :1, :, :] + y)[..., 0, :, :] for x, y in zip(blocks, offsets, strict=True)]
        if not all(np.isfinite(x).all() for x in means):
            moments_of(blocks)  # which finds the run that is to blame
        runs = moments_of([x - y for x, y in zip(shifts[:outcomes], offsets, strict=False)])
    within += np.sum(runs.scatter + runs.draws * covariances.outer(runs.mean), axis=-3)
    return moments_of(means)


def removed(between: Floats, noise: Floats) -> Floats:
    """Subtract the outcomes' noise from a covariance, and keep the result a covariance.

    Along the axes that make both matrices diagonal, chance may leave some signal below zero.
    Clipping it there would add variance, and bias every EVPI up. So what is added is taken from
    the other axes, in equal multiples of their noise. That gives the nearest covariance with the
    same trace, in units of the noise (Smolin, Gambetta and Smith, 2012).
    """
    size, padded = noise.shape[-1], np.zeros_like(between)
    padded[..., :size, :size] = noise
    # Whitening by the sum makes units irrelevant, and holds even if few draws leave B singular.
    whiten = covariances.whitener(between + padded)
    shares, axes = np.linalg.eigh(whiten @ padded @ whiten.swapaxes(-1, -2))
    is_noisy = shares > _NO_NOISE
    signals = np.where(is_noisy, 1 / np.maximum(shares, _NO_NOISE) - 2, 0)  # over the noise
    deficit, ranked = np.maximum(-signals, 0).sum(axis=-1), np.sort(np.maximum(signals, 0))
    # This levy t solves sum(min(signal, t)) = deficit, whose left side is concave in t.
    spent, left = np.cumsum(ranked, axis=-1) - ranked, np.arange(ranked.shape[-1], 0, -1)
    levy = np.max((deficit[..., None] - spent) / left, axis=-1, keepdims=True)
    kept = np.sqrt(np.maximum(1 - (2 + levy) * shares, 0))
    root = (between + padded) @ whiten.swapaxes(-1, -2) @ axes * kept[..., None, :]
    return np.where(deficit[..., None, None] > 0, covariances.squared(root), between - padded)


def against_signal(
    means: Lines, signal: Floats, noise: Floats, wtp: Floats, doubt: float
) -> tuple[Floats, Floats]:
    """Compare two covariances of the outcomes where it matters to the decision, at each WTP.

    Returns the variances that each gives to the net benefits over the best strategy's. A rival
    counts by how fast the EVPI would grow with its variance, given `doubt` times the noise.
    """
    expected = closed_form.expected(means, wtp)
    best, gaps = expected.argmax(axis=-1), expected.max(axis=-1, keepdims=True) - expected
    signals, noises = (
        closed_form.variances_over(best, gaps.shape[-1], x, wtp) for x in (signal, noise)
    )
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        spreads = np.sqrt(signals + doubt * noises)
        scores = gaps / spreads
        weights = np.where(scores < _FARTHEST_RIVAL, np.exp(-(scores**2) / 2) / spreads, 0)
    return np.sum(weights * signals, axis=-1), np.sum(weights * noises, axis=-1)


def swamped(
    means: Lines, signal: Floats, noise: Floats, wtp: Floats, draws: int, freedom: float
) -> Iterator[tuple[int, int, str]]:
    """Yield the place of each scenario that has too much noise, its worst WTP, and advice."""
    # With r for noise over signal, noise adds (a r² + b r) times its square to a variance's own.
    a, b = 2 / (draws - 1) + 2 / freedom, 4 / (draws - 1)

    def ratio_at(error: float) -> float:
        return float((np.sqrt(b * b + 4 * a * error**2) - b) / (2 * a))

    signals, noises = against_signal(means, signal, noise, wtp, 2 * np.sqrt(a))
    # A signal may be as large as its own standard error, and yet have come out as zero.
    ratios = noises / np.maximum(np.maximum(signals, np.sqrt(a) * noises), 1e-300)
    is_swamped = (noises > max(ratio_at(_SWAMPED), 1) * signals).reshape(-1, max(len(wtp), 1))
    for place in np.flatnonzero(is_swamped.any(axis=1)):
        own = np.where(is_swamped[place], ratios.reshape(is_swamped.shape)[place], 0)
        factor = float(f"{max(own.max() / ratio_at(_TOLERABLE), 2):.2g}")
        yield int(place), int(own.argmax()), f"about {np.ceil(factor):,.0f} times as many patients"
