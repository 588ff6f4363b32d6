"""A decision known through the draws of a probabilistic sensitivity analysis."""

import functools
import itertools
from collections.abc import Hashable, Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._stacks.methods.routines import MOST_STRATEGIES
from .._stacks.solve import roughly
from .._typing import Floats
from .._warning import warn
from . import inputs
from .base import Decision
from .draws import categories, moments, normality, sampling
from .draws.examined import Draws
from .draws.given import GivenDraws, given_draws
from .draws.store import Store
from .draws.tables import once_each
from .draws.tally import Lines, Tally
from .evsi import explained
from .evsi.increments import Increments, regress
from .evsi.valuation import Valuation
from .normal_model import NormalModel
from .origins import Origin, Sample
from .scenarios import Along, Places, Scenarios
from .study import Study

_PLOTTED_POINTS = 6000


class PSA(Decision):
    """A decision among any number of strategies, by averages over draws.

    Axes in front of the draws make it a *sweep* of scenarios, such as prices or subgroups. They
    broadcast, and what all scenarios share is stored once. Each method then gives its result
    for every scenario, and indexing gives one scenario or a smaller sweep. In a DataArray, the
    dimensions ``draw`` and ``strategy`` are found by name, and the others are the scenarios.

    Parameters
    ----------
    costs, effects : array_like, table or mapping, shape (..., draws, strategies)
        A table may be of pandas, Dask, Arrow or Polars. Rows are paired by position, with a
        warning if their labels say otherwise. So are columns, unless both carry the same names.
    params : array_like, table or mapping, shape (..., draws, parameters), optional
        The model's inputs in each draw, for `evppi` and `evsi`. A column of text, or of
        pandas categories, is a choice that is drawn, such as of a model's structure.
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

    _categories: dict[int, inputs.Names] = {}  # pickles of format 1 have none

    def __getstate__(self) -> dict[str, Any]:
        return {k: x for k, x in vars(self).items() if k not in ("_draws", "_normal_outcomes")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if (data := vars(self).pop("_data", None)) is not None:  # formats 1 to 3
            sizes = [len(self.strategies)] * (1 + self._has_costs) + [len(self.parameters)]
            self._store = Store(data, tuple((size,) for size in sizes if size), ())

    def __init__(
        self,
        costs: Any,
        effects: Any,
        params: Any = None,
        strategies: Iterable[Hashable] | None = None,
    ) -> None:
        self._load(given_draws({"costs": costs, "effects": effects}, params, strategies))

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
        psa = cls.__new__(cls)
        psa._load(given_draws({"nb": nb}, params, strategies))
        return psa

    def _load(self, given: GivenDraws) -> None:
        *outcomes, parameters = (table.columns for table in given.tables)
        alike = itertools.groupby(parameters, lambda column: once_each(column).shape)
        self._describe(given.variables, given.scenarios)
        self.draws, self._categories = given.draws, given.categories
        self._store = Store.of([*outcomes, *(list(x) for _, x in alike)], self.shape)
        with np.errstate(invalid="ignore", over="ignore"):
            self._mean = self._store.by_scenario(moments.row_means(self._data))
        with given.naming_bad_draws():
            moments.require_finite(self._mean, self._store.blocks)

    def _holding(self, scenarios: Scenarios, store: Store, mean: Floats) -> Self:
        """Make a PSA of the same variables, from draws that have been checked."""
        psa = self.__new__(type(self))
        psa._describe(self._variables, scenarios)
        psa.draws, psa._categories = store.data.shape[1], self._categories
        psa._store, psa._mean = store, mean
        return psa

    def _picked(self, scenarios: Scenarios, places: Places) -> Self:
        mean = self._mean[np.unravel_index(places, self.shape)]
        return self._holding(scenarios, self._store.picked(places), mean)

    @property
    def _data(self) -> Floats:
        """The draws of a single scenario, with a row for each variable."""
        return self._store.data

    @property
    def _lines(self) -> Lines:
        """The draws of the costs and of the effects, with shape (..., K, draws)."""
        effects = self._store.blocks[self._has_costs]
        costs = self._store.blocks[0] if self._has_costs else np.broadcast_to(0.0, effects.shape)
        return costs.swapaxes(-1, -2), effects.swapaxes(-1, -2)

    def _by_draw(self, values: Any, *inner: Along) -> Any:
        return self._scenarios.result(values, Along("draw", (self.draws,)), *inner)

    @property
    def costs(self) -> Any:
        """The draws of each strategy's cost, read-only, with shape (..., draws, K)."""
        if not self._has_costs:
            raise AttributeError("these are net benefits, which have no costs; they are `effects`")
        return self._by_draw(self._store.blocks[0], self._by_strategy)

    @property
    def effects(self) -> Any:
        """The draws of each strategy's effect or net benefit, as `costs` has them."""
        return self._by_draw(self._store.blocks[self._has_costs], self._by_strategy)

    @property
    def params(self) -> dict[Hashable, Any]:
        """The draws of each parameter by its name, read-only, with shape (..., draws)."""
        blocks, columns = self._store.blocks[1 + self._has_costs :], {}
        for i, values in enumerate(x[..., j] for x in blocks for j in range(x.shape[-1])):
            if i in self._categories:
                labels = categories.decoded(self._categories[i], once_each(values))
                values = np.broadcast_to(labels, values.shape, subok=True)
            # A DataArray would forget that these numbers are categories.
            is_marked = isinstance(values, categories.Categories)
            columns[self.parameters[i]] = values if is_marked else self._by_draw(values)
        return columns

    def normal(self) -> NormalModel:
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
        found = self._moments(self._store.blocks)
        places = range(self._scenarios.size)
        origin = Sample(
            self.draws, found.residue, [functools.partial(self._source, x) for x in places]
        )
        return NormalModel._of(self._variables, self._scenarios, found.mean, found.cov, origin)

    def _source(self, place: int) -> sampling.Source:
        return sampling.describe(self._scenario(place)._draws)

    def _moments(self, blocks: list[Floats]) -> moments.Moments:
        if self.draws < 2:
            raise ValueError("a covariance needs at least 2 draws, but there is 1")
        try:
            found = moments.moments_of(blocks)
        except moments.BadDraw as bad:
            where = f", in {self._scenarios.name_at(bad.scenario)}" if self.shape else ""
            raise ValueError(
                f"values as large as {abs(bad.value):.0e} overflow their variance{where}"
            ) from None
        # With the same means to the bit, the normal model settles a tie as the PSA does.
        return found.rounded_to(self._mean[..., : found.mean.shape[-1]])

    @functools.cached_property
    def _normal_outcomes(self) -> NormalModel:
        found = self._moments(self._store.blocks[: 1 + self._has_costs])
        variables = self._variables._replace(parameters=())
        return NormalModel._of(variables, self._scenarios, found.mean, found.cov, Origin())

    def check_normality(self, wtp: ArrayLike | None = None) -> normality.NormalityCheck:
        """Test whether the normal EVPI is within sampling error of the sample EVPI.

        Both come from the same draws, so their difference is far more precise than either.
        Its standard error comes from 40 random batches of the draws. With many strategies,
        only some of the WTP values are judged, and the message says so.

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
        flat, along = self._wtp(wtp)
        checks = self._scenarios.each(
            lambda place: self._scenario(place)._check_normality(flat, along.shape), "Normality"
        )
        return normality.of_sweep(checks, self._scenarios, along) if self.shape else checks[0]

    def _check_normality(self, flat: Floats, shape: tuple[int, ...]) -> normality.NormalityCheck:
        if len(self.strategies) > MOST_STRATEGIES:
            reason = f"the normal EVPI covers at most {MOST_STRATEGIES} strategies"
            return normality.unjudged(reason, shape)
        if self.draws < normality.LEAST_DRAWS:
            return normality.unjudged(f"that takes at least {normality.LEAST_DRAWS} draws", shape)

        judged = normality.affordable(flat, len(self.strategies))
        grid, order = flat[judged], np.random.default_rng(0).permutation(self.draws)
        batches = map(self._subset, np.array_split(order, normality.BATCHES))
        with roughly():  # its error is far below that of a batch
            gaps = [batch._normal_outcomes._evpi(grid) - batch._evpi(grid) for batch in batches]
            model, tally = self._normal_outcomes, self._tally(grid)
            normal, chances = model._evpi(grid), np.minimum(model._ceac(grid), tally.shares())
        gap_se = (
            np.std(gaps, axis=0, ddof=1)
            / np.sqrt(normality.BATCHES)
            * self._widening(grid, tally.shares())
        )
        informative = self.draws * (1 - chances[np.arange(grid.size), self._best(grid)])
        columns = np.full((4, flat.size), np.nan)
        columns[:, judged] = normal, tally.gain(), gap_se, informative
        places = flat.reshape(shape) if self._has_costs else None
        return normality.judge(places, *columns.reshape(4, *shape))

    def _subset(self, draws: Any) -> "PSA":
        """Take some draws of a single scenario's outcomes, without its parameters."""
        data = self._data[: self._outcomes].take(np.sort(draws), axis=1)
        store = Store(data, self._store.groups[: 1 + self._has_costs], ())
        return self._holding(self._scenarios, store, moments.row_means(data))

    def _tally(self, wtp: Floats, *, only_gain: bool = False) -> Tally:
        tally = Tally(wtp, self._split(self._mean), only_gain=only_gain)
        tally.add(self._lines)
        return tally

    def _evpi(self, wtp: Floats) -> Floats:
        # One scenario seldom has the draws to repay compiling the second, faster routine.
        return self._tally(wtp, only_gain=bool(self.shape)).gain()

    def _ceac(self, wtp: Floats) -> Floats:
        return self._tally(wtp).shares()

    @functools.cached_property
    def _draws(self) -> Draws:
        outcomes, parameters = np.split(self._data, [self._outcomes])
        mean, count = self._mean[: self._outcomes], len(self.strategies)
        return Draws(outcomes, mean, count, parameters, self.parameters, self._categories)

    def _increments(self, wtp: Floats) -> Increments:
        return Increments(self._draws, wtp, self._best(wtp))

    def _widening(self, wtp: Floats, chances: Floats) -> Floats:
        """Find the factor for a standard error, and warn if it would still be too small."""
        if self._draws.caveat:
            warn(self._draws.caveat)
        if not self._draws.samples:
            return np.ones(len(wtp))
        return self._increments(wtp).widening(chances)

    def fitted(self, pars: Any, wtp: ArrayLike | None = None) -> Any:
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
        flat, along = self._wtp(wtp)
        group = sorted(set(inputs.positions(pars, self.parameters)))
        shape = len(flat), self.draws, len(self.strategies)
        fits = self._each(lambda psa: psa._fitted(group, flat), shape, "Fit")
        return self._scenarios.result(fits, along, Along("draw", (self.draws,)), self._by_strategy)

    def _fitted(self, group: list[int], flat: Floats) -> Floats:
        increments, best = self._increments(flat), self._best(flat)
        result = np.zeros((len(flat), self.draws, len(self.strategies)))
        if increments.pairs:
            responses = increments.regression(group).all_fitted()
            for _, places, matrices in increments.net_benefits():
                result[places] = (matrices @ responses).swapaxes(1, 2)
        # The increments are over the best strategy, whose own level needs one more fit.
        for place, (value, i) in enumerate(zip(flat, best, strict=True)):
            own = self._net_benefit(value)[[i]]
            level = regress(self._draws, group, lambda x, y=own: y[:, x], own.mean(axis=1))  # type: ignore[misc]
            result[place] += level.all_fitted().T
        return result

    def _net_benefit(self, wtp: float) -> Floats:
        costs, effects = self._lines
        return np.asarray(wtp * effects - costs)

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
        flat, along = self._wtp(wtp)
        group = inputs.positions(list(self.parameters) if pars is None else pars, self.parameters)

        def share(psa: PSA) -> Floats:
            if not (increments := psa._increments(flat)).pairs:
                return np.ones(len(flat))
            return explained.share(increments, sorted(set(group)), psa._ceac(flat))

        return self._scenarios.result(self._each(share, flat.shape, "Fit"), along)

    def _valuation(self, wtp: Floats) -> Valuation | None:
        """Return None if there is one strategy, or no WTP."""
        increments, tally = self._increments(wtp), self._tally(wtp)
        if not increments.pairs:
            return None
        widening = self._widening(wtp, tally.shares())
        return Valuation(increments, tally, widening, self._variables.at)

    def _evppi(self, groups: list[list[int]], wtp: Floats, with_se: bool) -> Floats:
        def evppi(psa: PSA) -> Floats:
            valuation = psa._valuation(wtp)
            return valuation.evppi(groups) if valuation else np.zeros(shape)

        return self._each(evppi, shape := (len(groups), 2, len(wtp)), "EVPPI")

    def _evsi(self, wtp: Floats, n: Floats, study: Study, with_se: bool) -> tuple[Floats, Floats]:
        def evsi(psa: PSA) -> Any:
            valuation = psa._valuation(wtp)
            return valuation.evsi(n, study, with_se=with_se) if valuation else np.zeros(shape)

        results = self._each(evsi, shape := (2, len(wtp), len(n)), "EVSI")
        return results[..., 0, :, :], results[..., 1, :, :]

    def _gains_over(self, comparator: int, wtp: Floats) -> Floats:
        def described(psa: PSA) -> Floats:
            costs, effects = (x - x[comparator] for x in psa._lines)
            result = np.empty(shape)
            for i, value in enumerate(wtp):
                gains = value * effects - costs
                result[2, i] = np.mean(gains > 0, axis=1)
                result[:2, i] = np.quantile(gains, [0.025, 0.975], axis=1, overwrite_input=True)
            return result

        return self._each(described, shape := (3, len(wtp), len(self.strategies)), "Increments")

    def _intervals(self) -> Floats:
        return np.transpose([np.quantile(x, [0.025, 0.975]) for x in self._data[: self._outcomes]])

    def _clouds(self, reference: int) -> tuple[Floats, bool]:
        step = -(-self.draws * len(self.strategies) // _PLOTTED_POINTS)
        draws = np.array([x[:, ::step] for x in self._lines])
        return draws - draws[:, [reference]], False

    def _evpi_and_error(self, wtp: Floats) -> tuple[Floats, Floats]:
        return self._tallied(wtp)[:2]

    def _tallied(self, wtp: Floats) -> tuple[Floats, Floats, Floats]:
        """Find the EVPI, its standard error, and each strategy's chance of being best."""
        tally = self._tally(wtp)
        value, shares = self._evpi(wtp) if self.shape else tally.gain(), tally.shares()
        by_place = shares.reshape(self._scenarios.size, *shares.shape[-2:])
        widening = self._scenarios.each(
            lambda place: self._scenario(place)._widening(wtp, by_place[place]), "Errors"
        )
        return value, tally.error() * np.reshape(widening, value.shape), shares

    def _summary(self, wtp: Floats) -> tuple[dict[str, Floats], Floats]:
        sample, se, shares = self._tallied(wtp)
        closed = len(self.strategies) <= MOST_STRATEGIES and self.draws > 1
        normal = self._normal_outcomes._evpi(wtp) if closed else np.full_like(sample, np.nan)
        return {"evpi_sample": sample, "evpi_sample_se": se, "evpi_normal": normal}, shares
