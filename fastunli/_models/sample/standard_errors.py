"""Widen a PSA's standard errors for dependent draws, and for the noise of replicates."""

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


def _rivals(state: SampleModel, noise: Floats, wtp: Floats) -> Rivals:
    return Rivals.of(state.means, state.normal_outcomes.cov, noise, wtp)


def refuse_runs(state: SampleModel) -> None:
    """Refuse runs of a patient-level model that were taken for draws."""
    if state.variables.parameters and not state.noise and state.run_refusals:
        flat_index, text = next(iter(state.run_refusals.items()))
        raise ValueError(
            f"in {state.scenarios.name(flat_index)}: {text}" if state.scenarios.shape else text
        )


def vet_noise(state: SampleModel, wtp: Floats) -> None:
    """Refuse runs that were taken for draws, and warn if the noise removed from runs is large."""
    refuse_runs(state)
    if noise := state.noise:
        rivals = _rivals(state, noise.removed, wtp)
        loops.warn(
            state.scenarios,
            precision.swamped(rivals, state.count, noise.freedom, wtp, state.variables.at),
        )


def noise_in_means(state: SampleModel, wtp: Floats) -> Floats:
    """Find the variance that noise adds to each mean increment, with shape (..., WTP, K)."""
    if state.noise is None:
        return np.broadcast_to(0.0, (*state.scenarios.shape, len(wtp), state.strategies))
    variances = closed_form.variances_over(
        state.best(wtp), state.strategies, state.noise.removed, wtp
    )
    return variances / state.count


def of_denoising(state: SampleModel, wtp: Floats, evpi: Floats, chances: Floats) -> Floats | float:
    """Find the error in an EVPI that comes from the noise of replicates, and from its removal."""
    if (noise := state.noise) is None:
        return 0.0
    # The fit errs as does the mean noise of the draws in which a rival wins.
    of_fit = np.sum(chances * noise_in_means(state, wtp), axis=-1)
    with roughly():
        normal = estimators.evpi(state.normal_outcomes, wtp)
    rivals = _rivals(state, noise.removed, wtp)
    # Rivals that are taken one by one count their overlap several times.
    one_by_one = rivals.normal()[0].sum(axis=-1)
    overlap = np.divide(normal, one_by_one, np.ones_like(normal), where=one_by_one > normal)
    of_variance = overlap * rivals.doubt(np.sqrt(2 / state.count + 2 / noise.freedom))
    # Noise that stands in for signal dilutes the skew, and so the EVPI's gap from the normal one.
    skew_kept = np.maximum(1 - _rivals(state, noise.left, wtp).share_of_noise(), 0.1) ** 1.5
    of_shape = (normal - evpi) * (1 / skew_kept - 1)
    return np.asarray(np.sqrt(of_fit + of_variance**2 + of_shape**2))


def check(state: SampleModel, wtp: Floats) -> tuple[()]:
    """Warn of each scenario whose rows are serially dependent. `wtp` is not used."""
    loops.warn(
        state.scenarios,
        [(i, DrawsWarning(x, ORDER)) for i, (x, _) in state.dependence.items() if x],
    )
    return ()


def increments_of(draws: Draws, wtp: Floats, best: Places) -> Iterator[tuple[Places, Increments]]:
    """Yield subsets of one scenario's WTP positions, each with its `Increments` over `best`.

    Where many strategies are best in turn, a few are taken at a time, which bounds the memory.
    """
    ranks = np.unique(best, return_inverse=True)[1] // max(_MOST_PAIRS // draws.strategies, 1)
    for some in (np.flatnonzero(ranks == rank) for rank in np.unique(ranks)):
        series = responses.alone(draws, responses.pairs_with(best[some], draws.strategies))
        yield some, Increments(series, wtp[some], best[None, some])


def widening(state: SampleModel, wtp: Floats, chances: Floats) -> Floats:
    """Find the factors by which dependent draws widen standard errors, and warn of a chain."""
    check(state, wtp)
    factors = np.ones((state.scenarios.size, len(wtp)))
    chances = state.flattened(chances)
    for flat_index, doubts in state.dependence.items():
        if not any(doubts):
            continue
        scenario = state.scenario(flat_index)
        for some, increments in increments_of(scenario.draws, wtp, scenario.best(wtp)):
            factors[flat_index, some] = increments.widening(chances[flat_index, some])
    return factors.reshape(*state.scenarios.shape, len(wtp))
