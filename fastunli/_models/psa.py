"""Build a decision from the draws of a probabilistic sensitivity analysis (PSA)."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any, Self, cast, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arrays import parsing
from .._arrays.array import Categories
from .._arrays.checks import counted
from .._draws import categories
from .._draws.parse_draws import GivenDraws, given_draws, titled
from .._draws.tables import once_each
from .._pickling import packed, unpacked
from .._replicates.denoising import averaged, denoised_outcomes
from .._replicates.noise import Noise, Rows
from .._sweeps import loops
from .._sweeps.scenarios import Along
from .._typing import Each, Floats, Several
from . import pickling
from .decision import Decision
from .normal import origins
from .normal.origins import GaussianMoments, Replicates, Sample
from .normal_model import NormalModel
from .sample import estimators, normality, standard_errors
from .sample.state import SampleModel


class PSA(Decision[Each]):
    """Analyse a decision among any number of strategies, by averages over draws.

    Axes in front of the draws make it a *sweep* of scenarios, such as prices or subgroups. They
    broadcast, and what all scenarios share is stored once. Each method then gives its result
    for every scenario, and indexing gives one scenario or a smaller sweep. In a DataArray, the
    dimensions ``draw`` (or ``sample``) and ``strategy`` are found by name, ArviZ's ``chain`` is
    pooled with the draws, and the others are the scenarios.

    Parameters
    ----------
    costs, effects : array_like, table or mapping, shape (..., draws, strategies)
        A table may be of pandas, Dask, Arrow or Polars. Columns are matched by name, and rows
        by a named index. What has no labels pairs by position.
    params : array_like, table or mapping, shape (..., draws, parameters), optional
        The model's inputs in each draw, for `evppi` and `evsi`. A column of text, or of
        pandas categories, is a choice that is drawn, such as of a model's structure. A
        parameter may have gaps; only research that needs it is then refused.
    strategies : sequence of names, optional
        By default the column names of `costs` or `effects`, or else 0, 1, 2, ... The columns'
        own names, in another order, reorder them; any other names replace theirs.

    Attributes
    ----------
    strategies, parameters : tuple
        The names, as written.
    draws : int
    shape : tuple
        The lengths of the scenario axes.
    costs, effects, params
        The draws, read-only. Net benefits are the `effects`, and have no `costs`.

    See Also
    --------
    read_psa : A PSA from files.
    NormalModel : The same methods in closed form, from moments alone.

    Examples
    --------
    >>> psa = fu.PSA(costs=[[0, 100], [0, 100]], effects=[[1, 4], [1, 1]], strategies=["A", "B"])
    >>> print(psa.evpi([0, 50, 100]))
    [ 0. 25. 50.]
    >>> prices = np.array([0, 50, 100])
    >>> sweep = fu.PSA(psa.costs + prices[:, None, None] * [0, 1], psa.effects)
    >>> print(sweep.shape, sweep.best(110))
    (3,) [1 1 0]
    """

    __module__ = "fastunli"

    _state: SampleModel

    def __init__(
        self,
        costs: Any,
        effects: Any,
        params: Any = None,
        strategies: Iterable[Hashable] | None = None,
    ) -> None:
        self._state = SampleModel.from_arrays(
            {"costs": costs, "effects": effects}, params, strategies
        )

    @classmethod
    def from_net_benefit(
        cls, nb: Any, params: Any = None, strategies: Iterable[Hashable] | None = None
    ) -> Self:
        """Build a PSA from draws of net benefit. Its methods take no `wtp`.

        Parameters
        ----------
        nb : array_like, table or mapping, shape (..., draws, strategies)
        params, strategies
            As for `PSA`.

        Returns
        -------
        PSA

        Examples
        --------
        >>> fu.PSA.from_net_benefit({"A": [0, 0], "B": [3, -1]}).strategies
        ('A', 'B')
        """
        return cls._of(SampleModel.from_arrays({"nb": nb}, params, strategies))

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
        """Build a PSA from runs of a patient-level model, without the noise of its patients.

        The mean outcomes of simulated patients vary by chance, as well as with the parameters.
        Taken as draws, they overstate every value of information. Here each draw's mean over its
        runs is fitted on the parameters, and the residuals are shrunk until the noise is gone. The
        means stay as they were, and so does any skew that the parameters explain.

        Parameters
        ----------
        costs, effects : array_like, shape (..., draws, replicates, strategies)
            The mean outcomes of two or more runs of each draw, with equally many patients. Each
            run needs patients of its own, whom its strategies may share. A DataArray has the
            dimensions ``draw``, ``replicate`` and ``strategy``. For net benefits, `costs` is None.
        params, strategies
            As for `PSA`, with one row for each draw. Pass all the parameters that you have.
        draw : array_like, shape (runs,), optional
            The draw that each row is a run of, as a number or a name. The outcomes and the
            parameters then have a row for each run, in any order, and the draws may have unequal
            numbers of runs. If several columns name a draw, pass a table or a MultiIndex of those.

        Returns
        -------
        PSA
            Its standard errors allow for the noise, for the fit and for the shrinking. Its methods
            warn if the noise swamps the uncertainty, and say how many more patients it takes.

        Raises
        ------
        ValueError
            If the runs show that their seeds were misused.

        See Also
        --------
        NormalModel.from_replicates : The same for batches, if net benefits are normal.

        Examples
        --------
        >>> rng = np.random.default_rng(0)
        >>> x = rng.exponential(size=2000)
        >>> runs = (2 - x[:, None] + rng.normal(0, 2, (2000, 3)))[..., None] * [0, 1]
        >>> psa = fu.PSA.from_replicates(None, runs, {"x": x})
        >>> noisy = fu.PSA.from_net_benefit(runs.mean(axis=1))
        >>> print(f"{psa.evpi():.1f}, with the noise {noisy.evpi():.1f}")
        0.1, with the noise 0.3
        """
        given = given_draws(titled(costs, effects), params, strategies, runs=draw is None, ids=draw)
        return cls._of(denoised(given))

    @property
    def draws(self) -> int:
        """The number of draws."""
        return self._state.count

    @property
    def costs(self) -> Floats:
        """The draws of each strategy's cost, read-only, with shape (..., draws, K)."""
        if not self._state.variables.has_costs:
            raise AttributeError("these are net benefits, which have no costs; they are `effects`")
        return self._by_draw(self._state.store.blocks[0], self._by_strategy)

    @property
    def effects(self) -> Floats:
        """The draws of each strategy's effect or net benefit, as `costs` has them."""
        return self._by_draw(
            self._state.store.blocks[self._state.variables.has_costs], self._by_strategy
        )

    @property
    def params(self) -> dict[Hashable, NDArray[Any]]:
        """The draws of each parameter by its name, read-only, with shape (..., draws)."""
        blocks = self._state.parameter_blocks
        columns = {}
        for i, values in enumerate(x[..., j] for x in blocks for j in range(x.shape[-1])):
            if i in self._state.categories:
                labels = categories.decoded(self._state.categories[i], once_each(values))
                values = np.broadcast_to(labels, values.shape, subok=True)
            # A DataArray would forget that these numbers are categories.
            is_marked = isinstance(values, Categories)
            columns[self.parameters[i]] = values if is_marked else self._by_draw(values)
        return columns

    def normal(self) -> NormalModel[Each]:
        """Fit a normal distribution to the draws, for results in closed form.

        Returns
        -------
        NormalModel
            With the sample mean and covariance (ddof=1) of the outcomes and parameters.

        Examples
        --------
        >>> print(f"{fu.PSA.from_net_benefit([[0, 1], [0, -1]]).normal().evpi():.4f}")
        0.5642
        """
        state = self._state
        found = state.moments_of(state.store.blocks, state.variables)
        sources = [functools.partial(_source, state, x) for x in range(self._scenarios.size)]
        cov, size = found.cov, state.variables.outcomes
        origin = Sample(self.draws, found.residue, [*sources])
        if noise := state.noise:
            between = cov.copy()
            between[..., :size, :size] += noise.removed
            origin = Replicates(
                **vars(origin), between=between, noise=noise.removed, freedom=noise.freedom
            )
        standard_errors.refuse_runs(state)
        return NormalModel._of(
            GaussianMoments(state.variables, state.scenarios, found.mean, cov, origin)
        )

    def check_normality(self, wtp: ArrayLike | None = None) -> normality.NormalityCheck:
        """Test whether the normal EVPI is within sampling error of the sample EVPI.

        Both come from the same draws, so their difference is far more precise than either.
        Its standard error comes from 40 random batches of the draws. With many strategies,
        only some of the WTP values are judged, and the message says so.

        The noise of simulated patients hides skew, and raises both values. So if the parameters
        leave over a tenth of the variance unexplained, agreement is no verdict.

        Parameters
        ----------
        wtp : array_like
            Willingness to pay. Omit it for net benefits.

        Returns
        -------
        NormalityCheck
            Print it for the verdict in plain words.

        Examples
        --------
        >>> skewed = np.random.default_rng(0).exponential(size=(5000, 2)) * [0, 1] + [1, 0]
        >>> fu.PSA.from_net_benefit(skewed).check_normality().consistent
        False
        """
        flat, along = self._state.read_wtp(wtp)
        checks = normality.checks(self._state, flat, along.shape)
        return normality.of_sweep(checks, self._scenarios, along) if self.shape else checks[0]

    def fitted(self, pars: Any, wtp: ArrayLike | None = None) -> Floats:
        """Estimate each strategy's expected net benefit in each draw, given some parameters.

        This is the fit behind `evppi`, which is the mean of its largest column in each row,
        less its largest mean. `plot.fit` draws it.

        Parameters
        ----------
        pars : name, or sequence of names
        wtp : array_like
            Willingness to pay. Omit it for net benefits.

        Returns
        -------
        ndarray, shape self.shape + wtp.shape + (draws, K)

        Examples
        --------
        >>> psa = fu.example_psa()
        >>> fitted = psa.fitted("rr_surgery", 20_000)
        >>> value = fitted.max(axis=1).mean() - fitted.mean(axis=0).max()
        >>> fitted.shape, bool(np.isclose(value, psa.evppi("rr_surgery", 20_000)))
        ((5000, 3), True)
        """
        flat, along = self._state.read_wtp(wtp)
        group = parsing.group_of(pars, self.parameters)
        shape = self.draws, len(self.strategies)
        fits = self._state.apply(estimators.singly, flat, estimators.fitted, group, shape)
        inner = along, Along("draw", (self.draws,)), self._by_strategy
        return cast(Floats, self._scenarios.result(fits, *inner))

    @overload
    def share_explained(self, wtp: float | None = None, pars: Any = None) -> Each: ...
    @overload
    def share_explained(self, wtp: Several, pars: Any = None) -> Floats: ...
    @overload
    def share_explained(self, wtp: ArrayLike | None = None, pars: Any = None) -> Any: ...
    def share_explained(self, wtp: ArrayLike | None = None, pars: Any = None) -> Any:
        """Measure how much of the variance in incremental net benefit the parameters explain.

        All the inputs of a deterministic model explain nearly all of it. A low share means
        that parameters are missing, that a simulation is noisy, or that the parameters' rows
        do not line up with the outcomes. The EVPPI and the EVSI then deserve little trust.

        Parameters
        ----------
        wtp : array_like
            Willingness to pay. Omit it for net benefits.
        pars : name, or sequence of names, optional
            By default, all the parameters.

        Returns
        -------
        float or ndarray, shape self.shape + wtp.shape
            The adjusted R-squared of each strategy's net benefit over that of the best,
            averaged by their chances of being best.

        Examples
        --------
        >>> print(f"{fu.example_psa().share_explained(20_000):.2f}")
        1.00
        """
        flat, along = self._state.read_wtp(wtp)
        group = parsing.group_of(list(self.parameters) if pars is None else pars, self.parameters)
        shares = self._state.apply(estimators.singly, flat, estimators.share_explained, group, ())
        return self._scenarios.result(shares, along)

    def __getstate__(self) -> dict[str, Any]:
        return packed(self, ["_state"], pickling.plain_psa(self._state))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._state = pickling.restored_psa(unpacked(self, "PSA", state))

    def _by_draw(self, values: Any, *inner: Along) -> Floats:
        return cast(Floats, self._scenarios.result(values, Along("draw", (self.draws,)), *inner))


def psa_with(state: SampleModel) -> PSA:
    """Wrap a `SampleModel` in a `PSA`, for the file reader and the command."""
    return PSA._of(state)


def _source(state: SampleModel, flat_index: int) -> origins.Source:
    return origins.describe(state.scenario(flat_index).draws)


def denoised(given: GivenDraws, numbers: Rows | None = None) -> SampleModel:
    """Average each draw's runs and remove their noise. `numbers` gives each row's run number."""
    if given.draws < 2 or (given.codes is not None and not given.codes.any()):
        raise ValueError("it takes at least 2 draws to tell the noise from the uncertainty")
    means = averaged(given, numbers)
    shape = given.scenarios.shape
    size = given.variables.outcomes
    columns = [x[..., i] for x in (*means.outcomes, *means.parameters) for i in range(x.shape[-1])]
    noisy = SampleModel.of(given, columns)
    outcomes = np.empty((*shape, size, noisy.count))
    left = np.empty_like(means.noise)

    def denoise(flat_index: int) -> None:
        index = np.unravel_index(flat_index, shape)
        scenario = noisy.scenario(flat_index).draws, means.noise[index]
        outcomes[index], left[index] = denoised_outcomes(*scenario, means.runs, means.freedom)

    loops.each(given.scenarios, denoise, "Noise")
    state = SampleModel.of(given, [*np.moveaxis(outcomes, -2, 0), *columns[size:]])
    return replace(state, noise=Noise(means.noise, left, means.freedom))


def example_psa(draws: int = 5000, seed: int = 0) -> PSA[float]:
    """Run the PSA of an invented choice among usual care, a drug and surgery.

    Each strategy changes the risk of an event that costs money and quality-adjusted life
    years. The numbers describe no real disease.

    Parameters
    ----------
    draws : int, default 5000
    seed : int, default 0

    Returns
    -------
    PSA

    Examples
    --------
    >>> fu.example_psa()
    <PSA: costs and effects of Usual care, Drug, Surgery; 7 parameters>
    """
    draws = counted("draws", draws)
    rng = np.random.default_rng(counted("seed", seed))
    params = {
        "risk": rng.beta(30, 70, draws),
        "rr_drug": rng.lognormal(np.log(0.72), 0.12, draws),
        "rr_surgery": rng.lognormal(np.log(0.42), 0.30, draws),
        "qaly_loss": rng.gamma(40, 2.5 / 40, draws),
        "cost_event": rng.gamma(20, 14_000 / 20, draws),
        "cost_drug": rng.gamma(100, 4_500 / 100, draws),
        "cost_surgery": rng.gamma(100, 10_500 / 100, draws),
    }
    relative_risk = np.column_stack([np.ones(draws), params["rr_drug"], params["rr_surgery"]])
    treatment = np.column_stack([np.zeros(draws), params["cost_drug"], params["cost_surgery"]])
    events = params["risk"][:, None] * relative_risk
    costs = treatment + events * params["cost_event"][:, None]
    effects = 10 - events * params["qaly_loss"][:, None]
    return PSA(costs, effects, params, ["Usual care", "Drug", "Surgery"])
