"""Build a decision whose costs, effects and parameters are jointly normal."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import opening
from .._arrays.alignment import with_covariance
from .._arrays.axis_roles import with_last
from .._arrays.checks import common_shape
from .._arrays.parsing import distinct, listed, numbers
from .._draws import covariances, moments
from .._draws.moments import Moments
from .._draws.parse_draws import GivenDraws, given_draws, titled
from .._draws.variables import Variables, variable_order
from .._pickling import packed, unpacked
from .._replicates import noise
from .._replicates.denoising import averaged
from .._sweeps.scenarios import Along, Scenarios
from .._trials.arms import arm_moments
from .._typing import Each, Floats
from . import pickling
from .decision import Decision
from .normal import combining, origins
from .normal.origins import GaussianMoments, Origin, Patients, Replicates, Sample, Source

_SIDES = "variable", "other_variable"  # the dimensions of a mean and a covariance


class NormalModel(Decision[Each]):
    """Analyse a decision among any number of strategies in closed form, under joint normality.

    Most models come from `PSA.normal`, `from_draws`, `from_replicates` or `from_trial`, and
    `merge` or `pool` combines them. Leading axes make a sweep of scenarios, as they do in a `PSA`.

    Parameters
    ----------
    mean : array_like, shape (..., V)
        The means of each strategy's cost, then of each one's effect, then of the parameters.
    cov : array_like, shape (..., V, V)
        Their covariance. If both have labels, it is put in the order of `mean`.
    strategies, parameters : sequence of names, optional
        By default strategies are numbered from 0, and there are no parameters. Variables that
        are labelled with these names are put in this order.
    net_benefit : bool, default False
        The variables are each strategy's net benefit, then the parameters. The methods then
        take no `wtp`.

    Attributes
    ----------
    mean, cov : ndarray
    strategies, parameters : tuple
    shape : tuple
        The lengths of the scenario axes.
    draws : int or None
        How many draws it was fitted to, if any.

    See Also
    --------
    PSA : The same methods from draws, with no assumption of normality.

    Examples
    --------
    >>> model = fu.NormalModel([0, 1000, 0, 0.05], np.diag([0, 0, 0, 0.01]))
    >>> print(f"{model.evpi(20_000):.1f}")
    797.9
    """

    __module__ = "fastunli"

    _state: GaussianMoments

    def __init__(
        self,
        mean: ArrayLike,
        cov: ArrayLike,
        strategies: Iterable[Hashable] | None = None,
        parameters: Iterable[Hashable] = (),
        *,
        net_benefit: bool = False,
    ) -> None:
        opened = opening.arrays({"mean": mean, "cov": cov}).values()
        means, covs, grid = with_covariance(*(with_last(numbers(x), _SIDES) for x in opened))
        mean, cov = means.values, covs.values
        if not mean.ndim or cov.shape[-2:] != 2 * mean.shape[-1:]:
            raise ValueError(
                f"mean must have shape (..., V) and cov (..., V, V), not {mean.shape} and "
                f"{cov.shape}"
            )
        shape = common_shape({"the scenarios of mean": mean.shape[:-1], "of cov": cov.shape[:-2]})
        names = distinct("parameters", parameters)
        size = mean.shape[-1]
        count, spare = divmod(size - len(names), 1 if net_benefit else 2)
        if count < 1 or spare:
            each = "a net benefit" if net_benefit else "a cost and an effect"
            raise ValueError(
                f"{size} means are not {each} for each strategy, and {len(names)} parameters"
            )
        covariances.require_covariance(cov)
        chosen = None if strategies is None else listed("strategies", strategies, count)
        chosen, order, unused = variable_order(means, covs, chosen, names, count)
        mean = mean[..., order]
        cov = covariances.among(cov, order.tolist())
        labels = distinct("strategies", range(count) if chosen is None else chosen)
        variables = Variables(labels, names, not net_benefit, unused)
        mean = np.broadcast_to(mean, (*shape, size))
        cov = np.broadcast_to(cov / 2 + cov.swapaxes(-1, -2) / 2, (*shape, size, size))
        self._state = GaussianMoments(variables, Scenarios(shape, grid), mean, cov, Origin())

    def __getstate__(self) -> dict[str, Any]:
        return packed(self, ["_state"], pickling.plain_normal_model(self._state))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._state = pickling.restored_normal_model(unpacked(self, "NormalModel", state))

    @property
    def mean(self) -> Floats:
        """The means of the costs, the effects and the parameters, with shape (..., V)."""
        self._state.require_draws(1)
        return cast(
            Floats,
            self._scenarios.result(
                self._state.mean, Along("variable", self._state.mean.shape[-1:])
            ),
        )

    @property
    def cov(self) -> Floats:
        """The covariance of the costs, the effects and the parameters, with shape (..., V, V)."""
        sides = (Along(name, self._state.mean.shape[-1:]) for name in _SIDES)
        return cast(Floats, self._scenarios.result(self._state.known_cov, *sides))

    @property
    def draws(self) -> int | None:
        """The number of draws behind the model; None if it came from moments or a trial."""
        return self._state.origin.draws

    @classmethod
    def from_draws(
        cls,
        costs: Any,
        effects: Any,
        params: Any = None,
        strategies: Iterable[Hashable] | None = None,
    ) -> Self:
        """Fit a normal distribution to draws, by reading them once, without a copy.

        The moments are those of ``PSA(costs, effects, params).normal()``. But the draws are not
        kept, so nothing checks that they are normal, that their rows are independent, or that
        no set of parameters repeats. A `PSA` of some of the draws can check all three.

        Parameters
        ----------
        costs, effects, params, strategies
            As for `PSA`, with or without scenario axes. For net benefits, pass None as the
            `costs`, and the net benefits as the `effects`. A memmap is streamed. Dask arrays,
            with any chunks, are reduced where they lie, so that only moments travel.

        Returns
        -------
        NormalModel

        Examples
        --------
        >>> model = fu.NormalModel.from_draws(None, [[0, 1], [0, -1]])
        >>> print(model.draws, f"{model.evpi():.4f}")
        2 0.5642
        """
        given = given_draws(titled(costs, effects), params, strategies, lazy=True)
        return cls._of(_of_draws(given))

    @classmethod
    def from_replicates(
        cls,
        costs: Any,
        effects: Any,
        params: Any = None,
        strategies: Iterable[Hashable] | None = None,
        *,
        draw: Any = None,
    ) -> Self:
        """Fit a normal distribution to a patient-level model, without the noise of its patients.

        An analysis of variance removes the noise (O'Hagan, Stevenson and Madan, 2007). Only moments
        are kept, so batches can be merged. But net benefits are taken to be normal, and if they are
        skewed, `PSA.from_replicates` is far more accurate.

        Parameters
        ----------
        costs, effects, params, strategies, draw
            As for `PSA.from_replicates`. A batch may be empty.

        Returns
        -------
        NormalModel
            Its `summary` has the standard error ``evpi_normal_se``. Its methods warn if the
            noise swamps the uncertainty, and say how many more patients or draws it takes.

        See Also
        --------
        PSA.from_replicates : The same with no assumption of normality.

        References
        ----------
        A. O'Hagan, M. Stevenson and J. Madan. Monte Carlo probabilistic sensitivity analysis for
        patient level simulation models. Health Economics 16, 2007.

        Examples
        --------
        >>> runs = np.array([[-1, -3], [1, -1], [3, 1]])[..., None] * [0, 1]
        >>> print(fu.NormalModel.from_replicates(None, runs).cov.round(9))  # 4, less the noise
        [[0. 0.]
         [0. 3.]]
        """
        outcomes = titled(costs, effects)
        given = given_draws(outcomes, params, strategies, runs=draw is None, ids=draw)
        covariances.require_room_for(given.scenarios.shape, given.variables, given.draws)
        return cls._of((_of_replicates if given.draws else _of_draws)(given))

    @classmethod
    def merge(cls, models: Iterable[NormalModel]) -> Self:
        """Fit one model to all the draws of several, such as the batches of a simulation.

        More draws make the moments more precise, and leave the uncertainty as it is. That is
        how this differs from `pool`, whose models are rival analyses of the same data, and
        whose disagreement adds to the uncertainty.

        Parameters
        ----------
        models : iterable of NormalModel
            From `from_draws`, `PSA.normal` or `merge`; or all from `from_replicates`. They may
            come in any order, and a part may have one draw or none. Strategies, parameters and
            named scenarios are matched by name.

        Returns
        -------
        NormalModel
            Its `draws` counts those of all the parts, and its standard errors use that count.

        References
        ----------
        T. Chan, G. Golub and R. LeVeque. Algorithms for computing the sample variance. The American
        Statistician 37, 1983.

        Examples
        --------
        >>> parts = [fu.NormalModel.from_draws(None, [[0, x]]) for x in (1, -1)]
        >>> model = fu.NormalModel.merge(parts)
        >>> print(model.draws, f"{model.evpi():.4f}")
        2 0.5642
        """
        return cls._of(combining.merged(_states(models)))

    @classmethod
    def from_trial(
        cls,
        costs: ArrayLike,
        effects: ArrayLike,
        arm: ArrayLike,
        *,
        covariates: Any = None,
        cluster: ArrayLike | None = None,
    ) -> NormalModel[float]:
        """Model each arm's mean cost and effect, from one row for each patient.

        Parameters
        ----------
        costs, effects : array_like, shape (patients,)
            No value may be missing: impute several times, and `pool` the models.
        arm : array_like, shape (patients,)
            Each patient's arm. Arms may differ in size. They become the strategies, in
            sorted order, or in the order of a pandas categorical. Names that differ only in case
            or in outer spaces are one arm.
        covariates : array_like, table or mapping, shape (patients, covariates), optional
            Baseline values to adjust both outcomes for, by least squares. A column of text, or
            of declared categories, has an effect for each category. The means are then those of
            the trial's average patient.
        cluster : array_like, shape (patients,), optional
            Each patient's site, where the patients of one site may be alike. The covariance
            is then robust to that. Each arm needs two clusters. With under about six, the
            covariance is widened, as Student's t would widen an interval.

        Returns
        -------
        NormalModel
            Its `evsi` needs no `n0`, and counts `n` in patients for each arm, of a trial
            that is clustered and analysed like this one.

        Examples
        --------
        >>> fu.NormalModel.from_trial([1, 2, 5, 6, 8], [3, 1, 4, 6, 5], list("aabbb")).strategies
        ('a', 'b')
        """
        arms, mean, cov, observation = arm_moments(costs, effects, arm, covariates, cluster)
        model = cls._of(
            GaussianMoments(
                Variables(arms, (), True), Scenarios(), mean, cov, Patients(observation)
            )
        )
        return cast("NormalModel[float]", model)

    @classmethod
    def pool(cls, models: Iterable[NormalModel]) -> Self:
        """Combine the models of several imputed data sets, by Rubin's rules.

        Each model is an analysis of the same data, so their disagreement adds to the
        uncertainty. For batches of draws from one simulation, use `merge`.

        Parameters
        ----------
        models : iterable of NormalModel
            Two or more, with the same strategies and parameters.

        Returns
        -------
        NormalModel
            The mean of the means, with the covariance within + (1 + 1/m) between. For
            trials, its `evsi` is that of another that loses as much to follow-up.

        References
        ----------
        D. Rubin. Multiple Imputation for Nonresponse in Surveys. Wiley, 1987.

        Examples
        --------
        >>> models = [fu.NormalModel([m], [[1]], net_benefit=True) for m in (0, 2)]
        >>> print(fu.NormalModel.pool(models).cov)
        [[4.]]
        """
        return cls._of(combining.pooled(_states(models)))


def _of_draws(given: GivenDraws) -> GaussianMoments:
    """Fit draws in one pass, keeping only their moments, their number and their categories."""
    covariances.require_room_for(given.scenarios.shape, given.variables, given.draws)
    shape = *given.scenarios.shape, given.variables.outcomes + len(given.variables.parameters)
    with given.naming_bad_draws():
        found = given.draws and moments.moments_of_any(given.blocks)
    found = found or Moments(0, np.zeros(shape), np.zeros(shape), np.zeros((*shape, shape[-1])))
    sources = [origins.Source(found.draws, (), tuple(given.categories))] * given.scenarios.size
    origin = Sample(found.draws, found.residue, [*sources])
    return GaussianMoments(given.variables, given.scenarios, found.mean, found.cov, origin)


def _states(models: Iterable[NormalModel]) -> list[GaussianMoments]:
    states = []
    for i, model in enumerate(models):
        if not isinstance(model, NormalModel):
            raise TypeError(f"models[{i}] must be a NormalModel, not {type(model).__name__}")
        states.append(model._state)
    return states


def _of_replicates(given: GivenDraws) -> GaussianMoments:
    with given.naming_bad_draws():
        moments.moments_of(given.blocks)  # raises for a draw that is not finite
    means = averaged(given)
    found = moments.moments_of([*means.outcomes, *means.parameters])
    sources = [Source(found.draws, (), tuple(given.categories))] * given.scenarios.size
    origin = Replicates(
        found.draws, found.residue, [*sources], found.cov, means.noise, means.freedom
    )
    cov = noise.removed(found.cov, means.noise)
    return GaussianMoments(given.variables, given.scenarios, found.mean, cov, origin)
