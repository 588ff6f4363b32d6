"""A normal model finds its results in closed form, and their errors by the bootstrap."""

from collections.abc import Callable
from statistics import NormalDist
from typing import Any, Self

import numpy as np

from .._typing import Floats
from . import closed_form, covariances, thresholds
from .decision import Decision
from .draws.tally import Lines
from .evsi.likelihoods import Design, Normal, Trial
from .inputs import positions
from .origins import Fit, Origin
from .scenarios import Places, Scenarios
from .study import Study
from .thresholds import Crossing

# With more strategies than this, the solver may sample and warn, which it does for a whole call.
_MOST_ALWAYS_EXACT = 16
_REACH = NormalDist().inv_cdf(0.975)  # of the central 95%, in standard deviations

# A function of means that begin with those of the outcomes, and of the covariance of the
# outcomes and any parameters that are studied.
Value = Callable[[Floats, Floats], Floats]


class NormalValues(Decision):
    """This is the part of a `NormalModel` that computes with its moments."""

    _cov: Floats  # (..., V, V)
    _origin: Origin

    @property
    def _fit(self) -> Fit:
        return Fit(self._variables, self._scenarios, self._mean, self._cov, self._origin)

    def _require_draws(self, least: int) -> None:
        if (draws := self._origin.draws) is not None and draws < least:
            there = "there is 1" if draws else "the batch has no rows"
            raise ValueError(
                f"a covariance needs at least 2 draws, but {there}; merge this model with others"
            )

    def _split(self, variables: Floats) -> Lines:
        self._require_draws(1)
        return super()._split(variables)

    @property
    def _known_cov(self) -> Floats:
        self._require_draws(2)
        return self._cov

    @property
    def _outcome_cov(self) -> Floats:
        return self._known_cov[..., : self._outcomes, : self._outcomes]

    def _values(self, mean: Floats, resolved: Floats, wtp: Floats, shares: Any = (1,)) -> Floats:
        """Value information that resolves these shares of a covariance of the outcomes."""
        return closed_form.values(self._split(mean), resolved, wtp, shares)

    def _blocks(self, cov: Floats) -> tuple[Floats, Floats]:
        """Return Cov(outcomes, others) and Cov(others), for variables that follow the outcomes."""
        others = cov[..., self._outcomes :]
        return others[..., : self._outcomes, :], others[..., self._outcomes :, :]

    def _estimated(self, group: list[int], value: Value, with_se: bool) -> list[Floats]:
        """Compute a value, and if asked its standard error by the parametric bootstrap."""
        rows = [*range(self._outcomes), *(self._outcomes + i for i in group)]
        estimate = value(
            self._mean, covariances.among(self._known_cov, rows) if group else self._outcome_cov
        )
        if not with_se:
            return [estimate]
        count, total, squares = 0, 0.0 * estimate, 0.0 * estimate
        for mean, cov in self._origin.resampled(self._fit, rows):
            change = value(mean, cov) - estimate
            count, total, squares = count + 1, total + change, squares + change**2
        variance = (squares - total**2 / count) / (count - 1) if count else total
        return [estimate, np.sqrt(np.maximum(variance, 0))]

    def _estimates(
        self, group: list[int], value: Value, with_se: bool, shape: tuple[int, ...]
    ) -> tuple[Floats, Floats]:
        """Return values of this shape for each scenario, and if asked their standard errors."""
        if len(self.strategies) > _MOST_ALWAYS_EXACT:
            shape = (1 + with_se, *shape)
            found = self._each(lambda x: x._estimated(group, value, with_se), shape, "Scenarios")
            results = list(np.moveaxis(found, len(self.shape), 0))
        else:
            results = self._estimated(group, value, with_se)
        return results[0], results[1] if with_se else results[0]

    def _vet(self, wtp: Floats, groups: list[list[int]]) -> None:
        fit = Fit(self._variables, self._scenarios, self._mean, self._known_cov, self._origin)
        self._scenarios.warn(self._origin.caveats(fit, wtp, groups))

    def _vet_errors(self, wtp: Floats) -> tuple[()]:
        self._vet(wtp, [])
        return ()

    def _mean_variance(self, crossing: Crossing, wtp: float) -> Floats:
        """Find each scenario's sampling variance of the mean difference that crosses zero."""
        cov = self._origin.of_means(self._fit)[..., : self._outcomes, : self._outcomes]
        size, grid = len(self.strategies), np.array([wtp])
        return closed_form.variances_over(crossing.before, size, cov, grid)[..., 0, crossing.after]

    def _variance_at(self, crossing: Crossing, places: Places, values: Floats, wtp: float) -> float:
        near = thresholds.neighbourhood(crossing, len(values))
        part = self._picked(Scenarios(places[near].shape), places[near])
        return thresholds.variance_between(
            crossing, values, part._mean_variance(crossing, wtp), near
        )

    def _variance_toward(self, other: Self, crossing: Crossing, wtp: float) -> float:
        ends = np.array([x._mean_variance(crossing, wtp) for x in (self, other)])
        return float((np.sqrt(ends) @ [1 - crossing.share, crossing.share]) ** 2)

    def _perfect(self, wtp: Floats, with_se: bool) -> tuple[Floats, Floats]:
        def value(mean: Floats, cov: Floats) -> Floats:
            return self._values(mean, cov, wtp)[..., 0]

        self._vet(wtp, [])
        return self._estimates([], value, with_se, wtp.shape)

    def _evpi(self, wtp: Floats) -> Floats:
        return self._perfect(wtp, False)[0]

    def _evpi_and_error(self, wtp: Floats) -> tuple[Floats, Floats]:
        return self._perfect(wtp, True)

    def _chances(self, wtp: Floats) -> Floats:
        def chances(mean: Floats, cov: Floats) -> Floats:
            return closed_form.chances(self._split(mean), cov, wtp)

        return self._estimates([], chances, False, (len(wtp), len(self.strategies)))[0]

    def _ceac(self, wtp: Floats) -> Floats:
        self._vet(wtp, [])
        return self._chances(wtp)

    def _summary(self, wtp: Floats, with_normal: bool) -> tuple[dict[str, Floats], Floats]:
        if not with_normal:
            return {}, self._ceac(wtp)
        value, se = self._perfect(wtp, self._origin.is_denoised)
        errors = {"evpi_normal_se": se} if self._origin.is_denoised else {}
        return {"evpi_normal": value, **errors}, self._chances(wtp)

    def _evppi(self, groups: list[list[int]], wtp: Floats, with_se: bool) -> Floats:
        def value(mean: Floats, cov: Floats) -> Floats:
            return self._values(mean, covariances.explained(*self._blocks(cov)), wtp)[..., 0]

        self._vet(wtp, groups)
        results = [self._estimates(group, value, with_se, wtp.shape) for group in groups]
        return np.moveaxis(np.array(results), (0, 1), (-3, -2))

    def _evsi(self, wtp: Floats, n: Floats, study: Study, with_se: bool) -> tuple[Floats, Floats]:
        design, n0, group = study
        fixed = self._origin.observation
        if design is not None:
            group, fixed = self._observed_by(design)
        elif n0 is None and fixed is None:
            raise TypeError("evsi needs n0 or a design, unless the model is of a trial")

        def value(mean: Floats, cov: Floats) -> Floats:
            cross, prior = (cov, cov) if group is None else self._blocks(cov)
            if n0 is not None and n0.min() == n0.max():
                # The study then resolves one share of all that perfect information would.
                limit = cov if group is None else covariances.explained(cross, prior)
                return self._values(mean, limit, wtp, covariances.learned_share(n, n0.min()))
            observation = fixed if n0 is None else covariances.observation(prior, n0)
            values = np.zeros((*mean.shape[:-1], len(wtp), len(n)))
            for i in np.flatnonzero(n):
                resolved = covariances.explained(cross, prior + np.divide(observation, n[i]))  # type: ignore[arg-type]
                values[..., [i]] = self._values(mean, resolved, wtp)
            return values

        self._vet(wtp, [group or []])
        return self._estimates(group or [], value, with_se, (len(wtp), len(n)))

    def _observed_by(self, design: Design) -> tuple[list[int], Floats]:
        """Return the parameters that a design observes, and the covariance of one observation."""
        given = design.arms if isinstance(design, Trial) else ()
        arms = [arm for arm in given if isinstance(arm, Normal) and not arm.log]
        if not arms:
            raise ValueError(
                "a NormalModel takes only designs.normal, without log; "
                "for any other design, call evsi on the PSA itself"
            )
        group = positions([arm.parameter for arm in arms], self.parameters)
        return group, np.diag([arm.sd**2 / arm.size for arm in arms])

    def _gains_over(self, comparator: int, wtp: Floats) -> Floats:
        from scipy.special import ndtr  # slow to import

        self._vet(wtp, [])
        mean = self._expected(wtp)
        mean = mean - mean[..., [comparator]]
        spread = np.sqrt(
            closed_form.variances_over(comparator, mean.shape[-1], self._outcome_cov, wtp)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            chance = np.where(spread > 0, ndtr(mean / spread), mean > 0)
        return np.stack([mean - _REACH * spread, mean + _REACH * spread, chance], axis=-3)

    def _intervals(self) -> Floats:
        reach = _REACH * np.sqrt(covariances.variances(self._outcome_cov))
        return self._mean[..., : self._outcomes] + np.multiply.outer([-1, 1], reach)

    def _clouds(self, reference: int) -> tuple[Floats, bool]:
        rows = np.array(self._split(np.eye(len(self._mean)))).swapaxes(1, 2)
        contrasts = (rows - rows[:, [reference]]).swapaxes(0, 1)
        angles = np.linspace(0, 2 * np.pi, 121)
        circle = np.sqrt(-2 * np.log(0.05)) * np.array([np.cos(angles), np.sin(angles)])
        outlines = [
            (x @ self._mean)[:, None] + covariances.factor(x @ self._known_cov @ x.T) @ circle
            for x in contrasts
        ]
        return np.swapaxes(outlines, 0, 1), True
