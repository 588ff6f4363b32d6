"""Estimate by averages over a PSA's draws."""

import numpy as np

from .._progress import with_progress_bar
from .._regression.limits import IN_CACHE, chunks
from .._stacks.methods.routines import MOST_STRATEGIES
from .._typing import Floats
from . import errors, normal_values
from .draws.tally import Tally
from .kept import Kept

_PLOTTED_POINTS = 6000
# The faster routine finds only the EVPI, so it is one more to compile. With fewer draws than this,
# times strategies and scenarios, the routine that finds everything takes under 0.3 ms.
_WORTH_ITS_OWN_ROUTINE = 1 << 15


def _gain(kept: Kept, wtp: Floats, tally: Tally | None = None) -> Floats:
    """Find the sample EVPI. Its bits do not depend on whether there is a `tally` already."""
    if kept.scenarios.size * kept.count * kept.strategies >= _WORTH_ITS_OWN_ROUTINE:
        return kept.tally(wtp, only_gain=True).gain()
    return (tally or kept.tally(wtp)).gain()


def evpi(kept: Kept, wtp: Floats) -> Floats:
    errors.vet_noise(kept, wtp)
    return _gain(kept, wtp)


def ceac(kept: Kept, wtp: Floats) -> Floats:
    errors.vet_noise(kept, wtp)
    return kept.tally(wtp).shares()


def tallied(kept: Kept, wtp: Floats) -> tuple[Floats, Floats, Floats]:
    """Find the EVPI, its standard error, and each strategy's chance of being best."""
    errors.vet_noise(kept, wtp)
    shares = (tally := kept.tally(wtp)).shares()
    value, of_draws = _gain(kept, wtp, tally), tally.error() * errors.widening(kept, wtp, shares)
    return value, np.hypot(of_draws, errors.of_denoising(kept, wtp, value, shares)), shares


def summary(kept: Kept, wtp: Floats, with_normal: bool) -> tuple[dict[str, Floats], Floats]:
    sample, se, shares = tallied(kept, wtp)
    values = {"evpi_sample": sample, "evpi_sample_se": se}
    if with_normal:
        values["evpi_normal"] = np.nan * sample
        if kept.strategies <= MOST_STRATEGIES and kept.count > 1:
            values["evpi_normal"] = normal_values.evpi(kept.normal_outcomes, wtp)
    return values, shares


def gains_over(kept: Kept, comparator: int, wtp: Floats) -> Floats:
    errors.vet_noise(kept, wtp)
    costs, effects = kept.lines
    result = np.empty((*kept.scenarios.shape, 3, len(wtp), kept.strategies))
    below, share = np.divmod(np.array([0.025, 0.975]) * (kept.count - 1), 1)
    ranks = np.minimum(np.add.outer([0, 1], below.astype(np.intp)), kept.count - 1)
    for index in with_progress_bar(
        list(np.ndindex(kept.scenarios.shape)), "Increments", "scenario"
    ):
        cost, effect = (x[index] - x[index][comparator] for x in (costs, effects))
        for some in chunks(len(wtp), cost.size, least=1, room=2 * IN_CACHE):
            gains = wtp[some, None, None] * effect - cost
            result[index][2, some] = np.count_nonzero(gains > 0, axis=-1) / kept.count
            gains.sort()  # which NumPy does sooner than it selects two quantiles
            low, high = np.moveaxis(gains[..., ranks], (-2, -1), (0, 1))
            result[index][:2, some] = low + (high - low) * share[:, None, None]
    return result


def intervals(kept: Kept) -> Floats:
    columns = (x[..., i] for x in kept.outcome_blocks for i in range(x.shape[-1]))
    return np.stack([np.quantile(x, [0.025, 0.975], -1) for x in columns], -1)


def clouds(kept: Kept, reference: int) -> tuple[Floats, bool]:
    step = -(-kept.count * kept.strategies // _PLOTTED_POINTS)
    draws = np.array([x[:, ::step] for x in kept.lines])
    return draws - draws[:, [reference]], False
