"""Find what makes the standard errors of a PSA larger than independent draws would."""

from collections.abc import Iterator

import numpy as np

from ..._draws import closed_form
from ..._draws.scenario_draws import Draws
from ..._draws.serial import ORDER
from ..._replicates import precision
from ..._replicates.precision import Rivals
from ..._research import responses
from ..._research.increments import Increments
from ..._stacks.solve import roughly
from ..._sweeps import loops
from ..._sweeps.scenarios import Places
from ..._typing import Floats
from ..._warning import DrawsWarning
from ..normal import estimators
from .state import SampleModel

_MOST_PAIRS = 64  # of strategies, that are fitted at one time


def _rivals(kept: SampleModel, noise: Floats, wtp: Floats) -> Rivals:
    return Rivals.of(kept.means, kept.normal_outcomes.cov, noise, wtp)


def refuse_runs(kept: SampleModel) -> None:
    """Refuse runs of a patient-level model that were taken for draws."""
    if kept.variables.parameters and not kept.noise and kept.noisy:
        place, text = next(iter(kept.noisy.items()))
        raise ValueError(
            f"in {kept.scenarios.name(place)}: {text}" if kept.scenarios.shape else text
        )


def vet_noise(kept: SampleModel, wtp: Floats) -> None:
    """Refuse noise that was left in. Give advice if the noise that was removed is large."""
    refuse_runs(kept)
    if noise := kept.noise:
        rivals = _rivals(kept, noise.removed, wtp)
        loops.warn(
            kept.scenarios,
            precision.swamped(rivals, kept.count, noise.freedom, wtp, kept.variables.at),
        )


def noise_in_means(kept: SampleModel, wtp: Floats) -> Floats:
    """Find the variance that noise adds to each rival's mean over the best: shape (..., WTP, K)."""
    if kept.noise is None:
        return np.broadcast_to(0.0, (*kept.scenarios.shape, len(wtp), kept.strategies))
    variances = closed_form.variances_over(kept.best(wtp), kept.strategies, kept.noise.removed, wtp)
    return variances / kept.count


def of_denoising(kept: SampleModel, wtp: Floats, evpi: Floats, chances: Floats) -> Floats | float:
    """Find the error in an EVPI that comes from the noise of replicates, and from its removal."""
    if (noise := kept.noise) is None:
        return 0.0
    # The fit errs as does the mean noise of the draws in which a rival wins.
    of_fit = np.sum(chances * noise_in_means(kept, wtp), axis=-1)
    with roughly():
        normal = estimators.evpi(kept.normal_outcomes, wtp)
    rivals = _rivals(kept, noise.removed, wtp)
    # Rivals that are taken one by one count their overlap several times.
    one_by_one = rivals.normal()[0].sum(axis=-1)
    overlap = np.divide(normal, one_by_one, np.ones_like(normal), where=one_by_one > normal)
    of_variance = overlap * rivals.doubt(np.sqrt(2 / kept.count + 2 / noise.freedom))
    # Noise that stands in for signal dilutes the skew, and so the EVPI's gap from the normal one.
    whole, left = _rivals(kept, noise.left, wtp).weighed()
    skew_kept = np.maximum(1 - left / np.maximum(whole, 1e-300), 0.1) ** 1.5
    of_shape = (normal - evpi) * (1 / skew_kept - 1)
    return np.asarray(np.sqrt(of_fit + of_variance**2 + of_shape**2))


def check(kept: SampleModel, wtp: Floats) -> tuple[()]:
    """Warn of each scenario whose rows follow one another, whatever the `wtp`."""
    loops.warn(
        kept.scenarios, [(i, DrawsWarning(x, ORDER)) for i, (x, _) in kept.doubts.items() if x]
    )
    return ()


def increments_of(draws: Draws, wtp: Floats, best: Places) -> Iterator[tuple[Places, Increments]]:
    """Yield some WTP positions of one scenario, with each strategy's increments over the `best`.

    Where many strategies are best in turn, a few are taken at a time, which bounds the memory.
    """
    ranks = np.unique(best, return_inverse=True)[1] // max(_MOST_PAIRS // draws.strategies, 1)
    for some in (np.flatnonzero(ranks == rank) for rank in np.unique(ranks)):
        own = responses.alone(draws, responses.pairs_with(best[some], draws.strategies))
        yield some, Increments(own, wtp[some], best[None, some])


def widening(kept: SampleModel, wtp: Floats, chances: Floats) -> Floats:
    """Find the factors for standard errors, and give advice where rows follow one another."""
    check(kept, wtp)
    factors, chances = np.ones((kept.scenarios.size, len(wtp))), kept.by_place(chances)
    for place in (i for i, doubts in kept.doubts.items() if any(doubts)):
        own = kept.scenario(place)
        for some, increments in increments_of(own.draws, wtp, own.best(wtp)):
            factors[place, some] = increments.widening(chances[place, some])
    return factors.reshape(*kept.scenarios.shape, len(wtp))
