"""Judge whether the normal EVPI and the sample EVPI differ by more than chance."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._optional import with_progress_bar
from ..._pickling import packed, plain_array, restored_array, unpacked
from ..._replicates import noise_detection
from ..._replicates.precision import Rivals
from ..._stacks.methods.routines import MOST_STRATEGIES
from ..._stacks.solve import nanoseconds, roughly
from ..._sweeps.scenarios import Along, Scenarios
from ..._typing import Floats
from ..normal import estimators
from . import standard_errors
from .state import SampleModel

BATCHES = 40
LEAST_DRAWS = 5 * BATCHES
# With 39 degrees of freedom chance exceeds this about once in 1,500 times, which leaves
# room for looking along a whole WTP curve.
_THRESHOLD = 3.7
# An EVPI that rests on fewer draws than this has no trustworthy standard error.
_LEAST_INFORMATIVE_DRAWS = 50
_MOST_UNEXPLAINED = 0.1  # noise of this share adds 5% to an EVPI, and far more in a tail
_BUDGET_NS, _FEWEST_JUDGED = 2e9, 3
_FIELDS = "consistent", "message", "gap", "gap_se"


@dataclass(frozen=True, eq=False)
class NormalityCheck:
    """The result of `PSA.check_normality`. Printing it gives `message`.

    Attributes
    ----------
    consistent : bool or None
        Whether sampling error explains the gap at every WTP; None if it cannot be judged.
        A sweep has an array of these.
    message : str
        The verdict in plain words.
    gap, gap_se : ndarray, shape psa.shape + wtp.shape
        The normal EVPI less the sample EVPI, and the standard error of that difference.
        Both are NaN at a WTP that was passed over.

    Examples
    --------
    >>> print(fu.PSA.from_net_benefit([[0, 3], [0, -1]]).check_normality())
    Normality was not checked: that takes at least 200 draws.
    """

    __module__ = "fastunli"

    consistent: Any
    message: str
    gap: Floats
    gap_se: Floats

    def __str__(self) -> str:
        return self.message

    def __getstate__(self) -> dict[str, Any]:
        return packed(self, _FIELDS, {name: plain_array(getattr(self, name)) for name in _FIELDS})

    def __setstate__(self, state: dict[str, Any]) -> None:
        plain = unpacked(self, "NormalityCheck", state)
        NormalityCheck.__init__(self, *(restored_array(plain[name]) for name in _FIELDS))


def affordable(wtp: Floats, strategies: int) -> NDArray[np.intp]:
    """Pick the WTP values to judge: all, or an even spread of as many as take a few seconds."""
    count = max(int(_BUDGET_NS / (BATCHES * nanoseconds(strategies))), _FEWEST_JUDGED)
    if strategies <= 4 or len(wtp) <= count:
        return np.arange(len(wtp))
    return np.argsort(wtp)[((np.arange(count) + 0.5) * len(wtp) / count).astype(np.intp)]


def batches(draws: int, numbers: int) -> list[NDArray[np.intp]]:
    """Split the draws into random batches: rows of index arrays that each pick at most 8 MB."""
    every = np.array_split(np.random.default_rng(0).permutation(draws), BATCHES)
    groups = [np.sort(list(equal)) for _, equal in itertools.groupby(every, len)]
    step = max(BATCHES * (1 << 20) // numbers, 1)
    return [x[i : i + step] for x in groups for i in range(0, len(x), step)]


def unjudged(reason: str, shape: tuple[int, ...]) -> NormalityCheck:
    unknown = np.full(shape, np.nan)
    return NormalityCheck(None, f"Normality was not checked: {reason}.", unknown, unknown)


def judge(
    wtp: Floats | None,
    normal: Floats,
    sample: Floats,
    gap_se: Floats,
    informative_draws: Floats,
    unexplained: Floats,
) -> NormalityCheck:
    """Give the verdict on normality.

    `informative_draws` counts the draws in which the chosen strategy is not the best. `unexplained`
    is the share of the variance that the parameters leave, and that may be noise.
    """
    gap = normal - sample
    judged = informative_draws >= _LEAST_INFORMATIVE_DRAWS
    if not judged.any():
        return unjudged("too few draws favour another strategy to tell", gap.shape)
    score = np.where(judged, abs(gap) / np.maximum(gap_se, 1e-9 * normal + 1e-300), 0)
    tried = np.sum(~np.isnan(gap))
    saving = (
        f" To save time, {tried} of the {gap.size} WTP values were judged."
        if tried < gap.size
        else ""
    )
    rest = np.where(judged, unexplained, 0).max()
    if_noise = (
        f"The parameters leave about {rest:.0%} of the variance in net benefit unexplained. If "
        "that is the noise of simulated patients, it hides any skew, and both values are too high: "
        "use PSA.from_replicates, with all the parameters. If it comes from "
        "parameters that were left out,"
    ) * bool(rest > _MOST_UNEXPLAINED)
    if score.max() <= _THRESHOLD and if_noise:
        message = f"Normality cannot be judged. {if_noise} the normal and sample EVPI agree."
        return NormalityCheck(None, message + saving, gap, gap_se)
    if score.max() <= _THRESHOLD:
        message = "The normal EVPI and the sample EVPI agree to within sampling error."
        return NormalityCheck(True, message + saving, gap, gap_se)

    worst = np.unravel_index(score.argmax(), score.shape)
    opening = "The" if wtp is None else f"At a WTP of {wtp[worst]:,.10g} the"
    size = f"{abs(gap[worst]) / sample[worst]:.1%}" if sample[worst] else f"{gap[worst]:.3g}"
    extent = f" ({np.sum(score > _THRESHOLD)} of {tried} WTP values show such a gap)"
    message = (
        f"{opening} normal EVPI is {size} {'above' if gap[worst] > 0 else 'below'} the sample "
        f"EVPI, which is more than sampling error explains{extent if score.size > 1 else ''}. "
    )
    advice = "The net benefits are not normal: report the sample EVPI"
    advice = f"{if_noise} keep to the sample EVPI" if if_noise else advice
    message += f"{advice}, and treat results from the normal model as approximate."
    return NormalityCheck(False, message + saving, gap, gap_se)


def worst_message(checks: Sequence[NormalityCheck], scenarios: Scenarios) -> str:
    for worst in (False, None, True):
        if concerned := [i for i, check in enumerate(checks) if check.consistent is worst]:
            extent = f" {scenarios.extent(concerned)}." if scenarios.shape else ""
            return checks[concerned[0]].message + extent
    return "There are no scenarios to check."


def of_sweep(checks: Sequence[NormalityCheck], scenarios: Scenarios, wtp: Along) -> NormalityCheck:
    return NormalityCheck(
        scenarios.result(np.array([check.consistent for check in checks], object)),
        worst_message(checks, scenarios),
        scenarios.result([check.gap for check in checks], wtp),
        scenarios.result([check.gap_se for check in checks], wtp),
    )


def checks(state: SampleModel, wtp: Floats, shape: tuple[int, ...]) -> list[NormalityCheck]:
    """Judge the normality of each scenario. The gaps in each verdict have this `shape`."""
    reason = ""
    if state.strategies > MOST_STRATEGIES:
        reason = f"the normal EVPI covers at most {MOST_STRATEGIES} strategies"
    elif state.count < LEAST_DRAWS:
        reason = f"that takes at least {LEAST_DRAWS} draws"
    if reason or not state.scenarios.size:
        return [unjudged(reason, shape)] * state.scenarios.size
    evidence = state.flattened(state.apply(_evidence, wtp))
    rows = state.flattened(np.broadcast_to(wtp, (*state.scenarios.shape, wtp.shape[-1])))
    return [
        judge(x.reshape(shape) if state.variables.has_costs else None, *y.reshape(5, *shape))
        for x, y in zip(rows, evidence, strict=True)
    ]


def _evidence(state: SampleModel, wtp: Floats) -> Floats:
    """Find the five array arguments of `judge`, with shape (..., 5, WTP)."""
    judged = affordable(wtp, state.strategies)
    grid = wtp[judged]
    dealt = batches(state.count, state.store.data.size)
    with roughly():  # the solver's error is far below a batch's
        parts = map(state.batches, with_progress_bar(dealt, "Normality", "batch"))
        gaps = np.concatenate([_gap(x, grid) for x in parts], axis=-2)
        model = state.normal_outcomes
        tally = state.tally(grid)
        normal = estimators.evpi(model, grid)
        chances = np.minimum(estimators.ceac(model, grid), tally.shares())
    gap_se = gaps.std(axis=-2, ddof=1) / np.sqrt(BATCHES)
    gap_se *= standard_errors.widening(state, grid, tally.shares())
    wrong = 1 - np.take_along_axis(chances, state.best(grid)[..., None], -1)[..., 0]
    found = np.full((*state.scenarios.shape, 5, wtp.size), np.nan)
    columns = normal, tally.gain(), gap_se, state.count * wrong, _unexplained(state, grid)
    found[..., judged] = np.stack(columns, -2)
    return found


def _unexplained(state: SampleModel, wtp: Floats) -> Floats:
    """Find the share of the variance in net benefit that the parameters do not explain."""
    size = state.variables.outcomes
    whole, rest = np.zeros((2, state.scenarios.size, size, size))
    if state.variables.parameters:
        for flat_indices, draws in state.by_shared_parameters():
            for flat_index in flat_indices:
                whole[flat_index], rest[flat_index] = noise_detection.unexplained(
                    draws(flat_index)
                ) or (0, 0)
    whole, rest = (x.reshape(*state.scenarios.shape, size, size) for x in (whole, rest))
    if state.noise:
        whole, rest = state.normal_outcomes.cov, state.noise.left
    return Rivals.of(state.means, whole, rest, wtp).share_of_noise()


def _gap(state: SampleModel, wtp: Floats) -> Floats:
    return estimators.evpi(state.normal_outcomes, wtp) - state.tally(wtp).gain()
