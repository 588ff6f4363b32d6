"""Detect the noise of simulated patients in the draws of a `PSA`."""

import itertools

import numpy as np

from .._draws.scenario_draws import Draws
from .._regression.repeats import Rows
from .._research.explained import LEAST_SPARE_DRAWS
from .._typing import Floats

MATERIAL = 0.02  # as a share of the variance
_SAMPLE, _INTERACTING, _MOST_LEVELS = 4096, 8, 40


def share_of_noise(outcomes: Floats, draws: Rows) -> float:
    """Find the largest share of an increment's variance that lies among the runs of one draw.

    `outcomes` has shape (1 or 2, strategies, runs), and `draws` codes each run's draw from 0.
    """
    sizes = np.bincount(draws)
    increments = (outcomes[:, 1:] - outcomes[:, :1]).reshape(-1, len(draws))
    means = np.reshape([np.bincount(draws, x) / sizes for x in increments], (-1, len(sizes)))
    within = np.sum((increments - means[:, draws]) ** 2, axis=1) / (len(draws) - len(sizes))
    # An increment that is constant holds only the rounding errors of its two outcomes.
    largest = abs(outcomes).max(axis=2)
    rounding = 1e-12 * (largest[:, 1:] + largest[:, :1]).ravel()
    whole = increments.var(axis=1) + rounding**2 / MATERIAL + 1e-300
    return float((within / whole).max(initial=0))


def of_repeats(draws: Draws) -> str:
    """Return a refusal's text if rows repeat all their parameters with different outcomes."""
    varying = np.flatnonzero(np.ptp(draws.parameters, axis=1)).tolist()
    for block in draws.samples:
        if draws.gaps or not block.members.issuperset(varying):
            continue
        outcomes = draws.outcomes.reshape(-1, draws.strategies, draws.count)
        if (share := share_of_noise(outcomes, block.sets)) > MATERIAL:
            return (
                f"the {draws.count:,} rows repeat {len(block.first):,} sets of all the parameters "
                "with different outcomes, as runs of a patient-level model do. That noise is up to "
                f"{min(share, 1):.0%} of the variance between strategies, and would count as "
                "uncertainty. To remove it, use PSA.from_replicates with draw=. If "
                "other parameters vary within the sets, pass those too, or pass none"
            )
    return ""


def unexplained(draws: Draws) -> tuple[Floats, Floats] | None:
    """Return the outcomes' covariance, and its residual after a quadratic in the parameters.

    That is rougher than the fit of an EVPPI, but quick enough for every scenario of a sweep.
    """
    step = -(-draws.count // max(_SAMPLE, 10 * len(draws.names)))
    outcomes, parameters = (x[:, ::step] for x in (draws.outcomes, draws.parameters))
    count = outcomes.shape[1]
    outcomes = outcomes - outcomes.mean(axis=1, keepdims=True)
    levels = (
        parameters[i] == np.arange(1, min(len(labels), _MOST_LEVELS))[:, None]
        for i, labels in draws.categories.items()
    )
    terms = _standardised(np.vstack([np.delete(parameters, list(draws.categories), 0), *levels]))
    if not 0 < len(terms) <= count - LEAST_SPARE_DRAWS:
        return None
    by_kind = outcomes.reshape(-1, draws.strategies, count)
    increments = _standardised((by_kind[:, 1:] - by_kind[:, :1]).reshape(-1, count))
    strongest = np.argsort(-abs(increments @ terms.T).max(axis=0, initial=0))[:_INTERACTING]
    first, second = np.reshape(list(itertools.combinations(strongest, 2)), (-1, 2)).astype(int).T
    curves = np.vstack([terms**2, terms[first] * terms[second], terms[strongest] ** 3])
    if 3 * (len(terms) + len(curves)) <= count:
        terms = np.vstack([terms, _standardised(curves)])
    gram, cross = terms @ terms.T + 1e-9 * count * np.eye(len(terms)), terms @ outcomes.T
    rest = outcomes - np.linalg.solve(gram, cross).T @ terms
    return outcomes @ outcomes.T / (count - 1), rest @ rest.T / (count - 1 - len(terms))


def _standardised(rows: Floats) -> Floats:
    """Scale the rows that vary to mean 0 and variance 1."""
    centred = rows - rows.mean(axis=1, keepdims=True)
    spreads = np.sqrt(np.einsum("ij,ij->i", centred, centred) / rows.shape[1])
    kept = spreads > 1e-12 * abs(rows[:, 0])
    return np.asarray(centred[kept] / spreads[kept, None])
