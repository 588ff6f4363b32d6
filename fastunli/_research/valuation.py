"""Compute the EVPPI and the EVSI of a PSA, with their errors and their warnings.

A small EVPPI gets its standard error from a wild bootstrap. The first-order error would credit the
fit with the noise of the few draws in which a rival wins, though a smooth fit averages far more
draws than those. And where no rival wins, that error is 0.
"""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._typing import Floats
from .._warning import FitWarning, warn_of
from . import evsi_methods, explained
from .explained import LEAST_EXPLAINED, LEAST_FOR_A_STUDY_OF_OUTCOMES, NOISE_ADVICE
from .increments import Increments
from .studies import Study

if TYPE_CHECKING:
    from .._regression.regression import Regression

_SAMPLE, _RESAMPLES = 2048, 32


def _bootstrap_error(increments: Increments, regression: "Regression", points: Any) -> Floats:
    """Estimate the EVPPI's standard error at `points`, by a wild bootstrap of the residuals."""
    count = increments.draws.count
    rng = np.random.default_rng(0)
    rows: Any = np.sort(rng.choice(count, min(count, _SAMPLE), replace=False))
    fitted, axes, shares = regression.at(rows)
    residuals = increments.observed(rows) - fitted
    scale = np.sqrt(shares * len(rows) / count)

    def value(change: Floats) -> Floats:
        # Another strategy may now be best on average.
        mean = increments.mean + change.mean(axis=1)
        return increments.gain([fitted + change], points) - increments.gain([mean[:, None]], points)

    gains = increments.gains(points)
    gains.add(fitted, fitted)
    variance = gains.error() ** 2 * len(rows) / count  # from the draws of the parameters
    for signs in rng.choice([-1.0, 1.0], (_RESAMPLES, len(rows))):
        change = ((residuals * signs) @ axes * scale) @ axes.T
        # An interval spans two standard errors, and the value is far from linear over those.
        variance += ((value(2 * change) - gains.promised()) / 2) ** 2 / _RESAMPLES
    return np.sqrt(variance)


# A fit is contradicted if it overstates by so many standard errors, and so much of the EVPI.
_CONTRADICTION_Z, _MATERIAL = 2.5, 0.02
_FEW_SWITCHES = 0.25  # of the draws, below which the first-order standard error is too wide


class Limit(NamedTuple):
    """The EVPPI of the studied parameters, which bounds their EVSI, by WTP."""

    value: Floats
    se: Floats  # as if the draws were independent, and the fit right
    other: Floats  # the error from the noise of replicates, and from a fit that overstates


class Valuation:
    """Values research at each point: each WTP value in each scenario that shares one fit."""

    def __init__(
        self,
        increments: Increments,
        evpi: Floats,
        chances: Floats,
        noise: Floats,
        *,
        at: Callable[[float], str],
    ) -> None:
        """Prepare to value research.

        `noise` is the variance that replicates add to each rival's mean. `at` names a WTP value.
        """
        self._increments, self._at, self._noise = increments, at, noise
        self._evpi, self._chances = evpi, chances
        self._widening = increments.widening(chances)

    def _worst(self, flagged: Any, badness: Floats) -> Iterator[tuple[Any, int, str]]:
        """Find the `flagged` point of greatest `badness`, in each scenario that has any.

        Yield a mask that picks the scenario, the index of the point, and the words that name its
        WTP.
        """
        grid = self._increments.grid
        flagged, badness = (x.reshape(-1, len(grid)) for x in (flagged, badness))
        for scenario in np.flatnonzero(flagged.any(axis=1)):
            place = np.where(flagged[scenario], badness[scenario], -np.inf).argmax()
            mask = np.arange(len(flagged)) == scenario
            yield mask, int(scenario * len(grid) + place), self._at(grid[place])

    def _limit(self, regression: "Regression", group: list[int], with_se: bool) -> Limit:
        """Compute the sample EVPI of the fitted values.

        To first order, that has the error of the mean gain that the fitted rule really earns. So
        the spread of those gains gives the standard error, and their mean checks the fit.
        """
        increments = self._increments
        gains = self._increments.gains()
        for chunk, fitted in regression.fitted():
            gains.add(fitted, increments.observed(chunk))
        promised = gains.promised()
        se = gains.error()
        paid = np.maximum(gains.earned(), 0)  # a rule that loses can be ignored
        overstated = np.maximum(promised - paid, 0)
        noise = se * self._widening

        material = _MATERIAL * self._evpi
        capped = promised - self._evpi > np.maximum(noise / 2, material)
        doubtful = capped | (overstated > np.maximum(_CONTRADICTION_Z * noise, material))
        # Where another strategy wins only a handful of draws, neither figure means much.
        doubtful &= (1 - self._chances.max(axis=1)) * increments.draws.count >= 20
        for mask, point, where in self._worst(doubtful, overstated):
            names = ", ".join(repr(increments.draws.names[i]) for i in group)
            cap = ", which is above the EVPI and was capped," if capped[point] else ","
            text = (
                f"the draws contradict the fit on {names}{where}: it promises "
                f"{promised[point]:,.4g}{cap} but deciding by it earns {paid[point]:,.4g}. The "
                "EVPPI is likely to lie between, and the standard error has been widened. Net "
                "benefit may have a step or a kink: look at it with plot.fit, and if so, add a "
                "parameter that marks each side"
            )
            warn_of(FitWarning(text, f"the fit on {names}"), mask)
        switches = gains.switches()
        if with_se and (small := (switches.sum(axis=1) < _FEW_SWITCHES) & (self._evpi > 0)).any():
            resampled = _bootstrap_error(increments, regression, small)
            # The bootstrap does not choose a group's terms anew, so it may only widen their error.
            se[small] = resampled if len(group) == 1 else np.maximum(resampled, se[small])
        of_noise = np.sqrt(np.sum(switches * self._noise, axis=1))
        return Limit(np.clip(promised, 0, self._evpi), se, np.hypot(overstated, of_noise))

    def _warn_if_unexplained(self, least: float = LEAST_EXPLAINED) -> None:
        shares = explained.share_of_all(self._increments, self._chances, least)
        for mask, point, where in self._worst(shares < least, -shares):
            text = (
                f"all the parameters together explain only {shares[point]:.0%} of the variance in "
                f"net benefit{where}. "
                "Check that their rows line up with the outcomes, and that none is missing. "
                + NOISE_ADVICE
            )
            warn_of(FitWarning(text, "the share explained"), mask)

    def evppi(self, groups: list[list[int]], *, with_se: bool) -> Floats:
        """Return the values and their standard errors, with shape (groups, 2, points)."""
        self._increments.draws.require_whole(i for group in groups for i in group)
        limits = [self._limit(self._increments.regression(x), x, with_se) for x in groups]
        # A fit on all the parameters is the way to remove noise, so it need only be beyond chance.
        draws = self._increments.draws
        by_chance = _CONTRADICTION_Z * np.sqrt(32 * len(draws.names)) / draws.count + _MATERIAL
        is_whole = len(groups) == 1 and len(groups[0]) == len(draws.names)
        self._warn_if_unexplained(min(by_chance, LEAST_EXPLAINED) if is_whole else LEAST_EXPLAINED)
        return np.array([(x.value, np.hypot(x.se * self._widening, x.other)) for x in limits])

    def evsi(self, n: Floats, study: Study, *, with_se: bool) -> evsi_methods.Estimate:
        """Return the values and their standard errors, each with shape (points, sizes)."""
        estimator, group, regression = evsi_methods.plan(self._increments, n, study)
        if regression is None:
            limit = Limit(*estimator(np.inf, with_se=with_se), np.zeros_like(self._evpi))
        else:
            limit = self._limit(regression, group, with_se)
        if self._increments.draws.names:
            self._warn_if_unexplained(LEAST_EXPLAINED if group else LEAST_FOR_A_STUDY_OF_OUTCOMES)
        values, errors = evsi_methods.curve(
            estimator, (limit.value, limit.se), n, study, with_se=with_se
        )
        doubt = np.divide(limit.other, limit.value, np.zeros(len(values)), where=limit.value > 0)
        return values, np.hypot(errors * self._widening[:, None], values * doubt[:, None])
