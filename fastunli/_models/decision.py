"""Define the interface that `PSA` and `NormalModel` share."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from types import ModuleType
from typing import Any, Generic, Literal, Self, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import opening
from .._arrays.parsing import Names, distinct, group_of, numbers, position, positions
from .._research import sample_size
from .._research.sample_size import StudySize
from .._research.studies import Design, Study, describe_study
from .._sweeps.arguments import added_axes
from .._sweeps.scenarios import Along, Places, Scenarios
from .._typing import Each, Floats, Numbers, Several
from .._warning import collect_warnings
from . import comparisons, one_way
from .comparisons import without_rounding
from .normal import estimators as normal_estimators
from .normal.origins import GaussianMoments
from .sample import estimators as sample_estimators
from .sample.state import SampleModel

State = SampleModel | GaussianMoments


class Decision(Generic[Each]):
    """A choice among strategies, with uncertain costs and effects or net benefits.

    The variables stand in one order: each strategy's cost, each one's effect, then the parameters.
    Net benefits count as effects that cost nothing, at a willingness to pay (WTP) of 1.
    """

    _state: State

    def __repr__(self) -> str:
        sweep = f"; a sweep of shape {self.shape}" if self.shape else ""
        return f"<{type(self).__name__}: {self._state.variables}{sweep}>"

    @property
    def strategies(self) -> Names:
        """The names of the strategies."""
        return self._state.variables.strategies

    @property
    def parameters(self) -> Names:
        """The names of the parameters."""
        return self._state.variables.parameters

    @property
    def shape(self) -> tuple[int, ...]:
        """The lengths of the scenario axes. For a single scenario, that is ()."""
        return self._scenarios.shape

    def __getitem__(self, key: Any) -> Self:
        """Pick a scenario, or a smaller sweep, as an array of that shape would be indexed."""
        return self._of(self._state.picked(*self._scenarios.picked(key)))

    def sel(self, *, strategy: Any = None, **labels: Any) -> Self:
        """Pick some strategies by name, or some scenarios by their coordinates.

        Parameters
        ----------
        strategy : list of names, optional
            The strategies to keep, in this order. Positions work too.
        **labels
            For each dimension a label, a list or a slice of them, as in xarray's ``sel``. That
            takes ``method="nearest"`` too.

        Returns
        -------
        PSA or NormalModel

        Examples
        --------
        >>> import xarray as xr
        >>> mean = xr.DataArray([[0, 2], [0, -2]], {"price": [10, 14]}, ["price", "variable"])
        >>> print(fu.NormalModel(mean, np.eye(2), net_benefit=True).sel(price=14).best())
        0
        >>> fu.example_psa().sel(strategy=["Usual care", "Surgery"]).strategies
        ('Usual care', 'Surgery')
        """
        state = self._state
        if labels or strategy is None:
            state = state.picked(*self._scenarios.selected(labels))
        if strategy is not None:
            chosen = positions(strategy, self.strategies, "strategy")
            distinct("the strategies picked", [self.strategies[i] for i in chosen])
            state = state.with_strategies(chosen)
        return self._of(state)

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("this is a single scenario, not a sweep, so it has no length")
        return self.shape[0]

    def __bool__(self) -> bool:
        return True  # `bool` would otherwise ask for the length

    @overload
    def best(self: Decision[float], wtp: float | None = None) -> np.intp: ...
    @overload
    def best(self, wtp: float | None = None) -> np.intp | Places: ...
    @overload
    def best(self, wtp: Several) -> Places: ...
    @overload
    def best(self, wtp: ArrayLike | None = None) -> Any: ...
    def best(self, wtp: ArrayLike | None = None) -> Any:
        """Find the strategy with the largest expected net benefit.

        Parameters
        ----------
        wtp : array_like
            Willingness to pay for a unit of effect, in any order. Omit it for net benefits.

        Returns
        -------
        int or ndarray, shape self.shape + wtp.shape
            Its position in `strategies`; the first, if several tie.

        Examples
        --------
        >>> print(fu.example_psa().best([0, 100_000]))
        [0 2]
        """
        flat, along = self._state.read_wtp(wtp)
        return self._scenarios.result(self._state.best(flat), along)

    def expected_net_benefit(self, wtp: ArrayLike | None = None) -> Floats:
        """Compute each strategy's mean net benefit: the WTP times its effect, less its cost.

        Parameters
        ----------
        wtp : array_like
            Willingness to pay. Omit it for net benefits.

        Returns
        -------
        ndarray, shape self.shape + wtp.shape + (K,)

        Examples
        --------
        >>> print(fu.PSA([[0, 100], [0, 300]], [[1, 4], [1, 2]]).expected_net_benefit(150))
        [150. 250.]
        """
        flat, along = self._state.read_wtp(wtp)
        costs, effects = (x[..., None, :] for x in self._state.means)
        return cast(
            Floats,
            self._scenarios.result(flat[..., None] * effects - costs, along, self._by_strategy),
        )

    def icers(self) -> dict[str, Any]:
        """Tabulate mean costs and effects, incremental cost-effectiveness ratios and dominance.

        Returns
        -------
        dict
            Columns for `pandas.DataFrame`, cheapest strategy first: ``strategy``, ``cost``,
            ``effect``, ``incremental_cost``, ``incremental_effect``, ``icer`` and ``status``.
            The status is "efficient"; "dominated", by one other strategy; or "extendedly
            dominated", by a mix of two. Increments are over the last efficient strategy, and
            NaN for the first and for dominated ones. Strategies that tie share one result.

        Examples
        --------
        >>> table = fu.PSA([[0, 300, 400]], [[0, 1, 2]]).icers()
        >>> print(table["icer"], table["status"])
        [ nan  nan 200.] ['efficient', 'extendedly dominated', 'efficient']
        """
        if not self._state.variables.has_costs:
            raise TypeError("ICERs need costs and effects, and these are net benefits")
        return self._scenarios.table(comparisons.icers(self.strategies, *self._state.means))

    def incremental(
        self, wtp: ArrayLike | None = None, comparator: Hashable | None = None
    ) -> dict[str, Any]:
        """Tabulate what each strategy gains over a comparator, and how sure that is.

        Parameters
        ----------
        wtp : array_like
            Willingness to pay. Omit it for net benefits.
        comparator : name, optional
            By default, the first strategy. A position works too.

        Returns
        -------
        dict
            Columns for `pandas.DataFrame`, with a row for each WTP value and each other
            strategy: ``wtp``; ``strategy``; the mean ``incremental_cost`` and
            ``incremental_effect``, their ratio ``icer``, and the ``net_health_benefit`` in
            units of effect, unless these are net benefits; the mean incremental ``net_benefit``,
            with its central 95% from ``net_benefit_low`` to ``net_benefit_high``; and
            ``p_better``, its chance of being above zero. An ICER is negative if either strategy
            dominates the other. A ratio to zero is NaN.

        Examples
        --------
        >>> table = fu.PSA.from_net_benefit({"A": [0, 0, 0], "B": [3, -1, 4]}).incremental()
        >>> print(table["strategy"], table["net_benefit"], table["p_better"].round(2))
        ['B'] [2.] [0.67]
        """
        flat, _ = self._state.read_wtp(wtp)
        base = 0 if comparator is None else position(comparator, self.strategies, "strategy")
        others = [i for i in range(len(self.strategies)) if i != base]
        costs, effects = (x[..., None, :] - x[..., None, [base]] for x in self._state.means)
        means = {}
        if self._state.variables.has_costs:
            means = {
                "incremental_cost": costs,
                "incremental_effect": effects,
                "icer": costs / np.where(effects, effects, np.nan),
                "net_health_benefit": effects - costs / np.where(flat, flat, np.nan)[..., None],
            }
        gains = self._estimate("gains_over", flat, base)
        low, high, chance = np.moveaxis(gains, -3, 0)
        columns = means | {
            "net_benefit": flat[..., None] * effects - costs,
            "net_benefit_low": low,
            "net_benefit_high": high,
            "p_better": chance,
        }
        return self._scenarios.table(
            {
                **self._wtp_column(flat, len(others)),
                "strategy": [self.strategies[i] for i in others]
                * (self._scenarios.size * flat.shape[-1]),
                **{
                    k: np.broadcast_to(x, low.shape)[..., others].ravel()
                    for k, x in columns.items()
                },
            }
        )

    @overload
    def evpi(self, wtp: float | None = None, *, return_se: Literal[False] = False) -> Each: ...
    @overload
    def evpi(self, wtp: Several, *, return_se: Literal[False] = False) -> Floats: ...
    @overload
    def evpi(self, wtp: float | None = None, *, return_se: Literal[True]) -> tuple[Each, Each]: ...
    @overload
    def evpi(self, wtp: Several, *, return_se: Literal[True]) -> tuple[Floats, Floats]: ...
    @overload
    def evpi(self, wtp: ArrayLike | None = None, *, return_se: bool = False) -> Any: ...
    def evpi(self, wtp: ArrayLike | None = None, *, return_se: bool = False) -> Any:
        """Compute the expected value of perfect information.

        Parameters
        ----------
        wtp : array_like
            Willingness to pay. Omit it for net benefits.
        return_se : bool, default False
            Also return the standard error, as for `evppi`.

        Returns
        -------
        evpi : float or ndarray, shape self.shape + wtp.shape
        se : float or ndarray, only if `return_se`

        See Also
        --------
        PSA.evppi : The value of learning only some parameters.
        PSA.evsi : The value of one study.
        discounted_population : The people that it applies to.

        Examples
        --------
        >>> print(fu.PSA.from_net_benefit([[0, 3], [0, -1]]).evpi())
        0.5
        """
        flat, along = self._state.read_wtp(wtp)
        if return_se:
            both = self._estimate("evpi_and_error", flat)
            return tuple(self._scenarios.result(x, along) for x in both)
        return self._scenarios.result(self._estimate("evpi", flat), along)

    def ceac(self, wtp: ArrayLike | None = None) -> Floats:
        """Compute the acceptability curves: each strategy's probability of being best.

        Parameters
        ----------
        wtp : array_like
            Willingness to pay. Omit it for net benefits.

        Returns
        -------
        ndarray, shape self.shape + wtp.shape + (K,)
            Exact ties share equally.

        See Also
        --------
        PSA.ceaf : The chance of the strategy that is best on average.
        plot.ceac : The curves as a figure.

        Examples
        --------
        >>> print(fu.PSA.from_net_benefit([[0, 3], [0, 0]]).ceac())
        [0.25 0.75]
        """
        flat, along = self._state.read_wtp(wtp)
        return cast(
            Floats,
            self._scenarios.result(self._estimate("ceac", flat), along, self._by_strategy),
        )

    @overload
    def ceaf(self, wtp: float | None = None) -> Each: ...
    @overload
    def ceaf(self, wtp: Several) -> Floats: ...
    @overload
    def ceaf(self, wtp: ArrayLike | None = None) -> Any: ...
    def ceaf(self, wtp: ArrayLike | None = None) -> Any:
        """Compute the acceptability frontier: the probability that `best` really is best.

        Parameters
        ----------
        wtp : array_like
            Willingness to pay. Omit it for net benefits.

        Returns
        -------
        float or ndarray, shape self.shape + wtp.shape
            It need not be the highest of the acceptability curves.

        Examples
        --------
        >>> print(f"{fu.PSA.from_net_benefit([[0, 10], [0, -1], [0, -1]]).ceaf():.3f}")
        0.333
        """
        flat, along = self._state.read_wtp(wtp)
        chances = self._estimate("ceac", flat)
        chances = np.take_along_axis(chances, self._state.best(flat)[..., None], -1)
        return self._scenarios.result(chances, along)

    def expected_loss(self, wtp: ArrayLike | None = None) -> Floats:
        """Compute what choosing each strategy forgoes, against choosing with perfect information.

        Parameters
        ----------
        wtp : array_like
            Willingness to pay. Omit it for net benefits.

        Returns
        -------
        ndarray, shape self.shape + wtp.shape + (K,)
            The smallest along the last axis is the EVPI.

        Examples
        --------
        >>> print(fu.PSA.from_net_benefit([[0, 3], [0, -1]]).expected_loss())
        [1.5 0.5]
        """
        flat, along = self._state.read_wtp(wtp)
        expected = self._state.expected(flat)
        evpi = self._estimate("evpi", flat)
        loss = (expected.max(axis=-1, keepdims=True) - expected) + evpi[..., None]
        return cast(Floats, self._scenarios.result(loss, along, self._by_strategy))

    def summary(self, wtp: ArrayLike | None = None, *, normal: bool = True) -> dict[str, Any]:
        """Tabulate the decision, with one row for each WTP value.

        Parameters
        ----------
        wtp : array_like
            Willingness to pay. Omit it for net benefits.
        normal : bool, default True
            Include the normal EVPI. With more than a dozen strategies, it takes most of the time.

        Returns
        -------
        dict
            Columns for `pandas.DataFrame`: ``wtp`` (NaN for net benefits); ``best``, a
            strategy's name; from a `PSA`, ``evpi_sample`` and ``evpi_sample_se``;
            ``evpi_normal``; from `NormalModel.from_replicates`, ``evpi_normal_se``; and
            ``p_<strategy>``, the `ceac`.

        Examples
        --------
        >>> list(fu.example_psa().normal().summary([0, 20_000]))
        ['wtp', 'best', 'evpi_normal', 'p_Usual care', 'p_Drug', 'p_Surgery']
        """
        flat, _ = self._state.read_wtp(wtp)
        values, ceac = self._estimate("summary", flat, normal)
        return self._scenarios.table(
            {
                **self._wtp_column(flat),
                "best": [self.strategies[i] for i in self._state.best(flat).flat],
                **{name: column.ravel() for name, column in values.items()},
                **{f"p_{name}": ceac[..., i].ravel() for i, name in enumerate(self.strategies)},
            }
        )

    def one_way(
        self,
        wtp: ArrayLike | None = None,
        strategy: Hashable | None = None,
        comparator: Hashable | None = None,
    ) -> dict[str, Any]:
        """Tabulate how far each parameter moves the expected net benefit of one comparison.

        That is the expectation given the one parameter, from the regression behind `evppi`. The
        other parameters stay uncertain, and move with it as far as they are correlated.

        Parameters
        ----------
        wtp : array_like
            Willingness to pay. Omit it for net benefits.
        strategy, comparator : names, optional
            The two to compare. By default, the best strategy and the next best, at each WTP.

        Returns
        -------
        dict
            Columns for `pandas.DataFrame`, widest first at each ``wtp``: the ``parameter``; its
            2.5% and 97.5% quantiles, ``low`` and ``high``; the expected incremental net benefit at
            those, ``net_benefit_low`` and ``net_benefit_high``, and overall, ``net_benefit``; the
            ``strategy`` and the ``comparator``. A category's ends are its worst and its best.

        See Also
        --------
        plot.tornado : This table as a figure.
        plot.fit : The whole curve, which may turn between the two ends.

        Examples
        --------
        >>> table = fu.example_psa().one_way(20_000, "Drug", "Usual care")
        >>> print(table["parameter"][0], table["net_benefit_high"][0] < 0)
        rr_drug True
        """
        flat, _ = self._state.read_wtp(wtp)
        positions(list(self.parameters), self.parameters)  # refuses a model with none
        chosen = [
            x if x is None else position(x, self.strategies, "strategy")
            for x in (strategy, comparator)
        ]
        if len(self.strategies) < 2 or (chosen[0] is not None and chosen[0] == chosen[1]):
            raise ValueError("one_way compares two different strategies")
        rows = functools.partial(one_way.ranges, estimators_of(self._state).profile, chosen)
        return self._compared([], *one_way.table(self._state, flat, rows, one_way.RANGES))

    def thresholds(
        self,
        wtp: ArrayLike | None = None,
        scenarios: Any = None,
        *,
        parameter: Hashable | None = None,
    ) -> dict[str, Any]:
        """Tabulate where the best strategy changes, along an axis of a sweep or along a parameter.

        Expected net benefits are interpolated linearly between neighbouring scenarios. That is
        exact for a price, on any grid and in any order, and finds a strategy that is best only
        between two scenarios. Nothing is extrapolated.

        Parameters
        ----------
        wtp : array_like
            Willingness to pay. Omit it for net benefits.
        scenarios : array_like, name or position, optional
            Each scenario's value along the axis; or the axis, if its coordinates are the values.
            By default it is the one axis that has numbers. Without names, those count from 0.
        parameter : name, optional
            Follow this parameter instead, within each scenario, as `one_way` does. That is over
            all but its ten most extreme draws at each end; in a `NormalModel`, over three standard
            deviations.

        Returns
        -------
        dict
            Columns for `pandas.DataFrame`, with a row for each threshold: any other scenario
            axes; ``wtp``; any ``parameter``; the ``value``, and its standard error ``se`` due to
            the finite number of draws; and the strategies that are best ``before`` and ``after``.

        See Also
        --------
        plot.best : The regions between the thresholds, as a map.

        Examples
        --------
        >>> prices = np.array([0, 1000])
        >>> sweep = fu.PSA(prices[:, None, None] * np.array([[0, 1], [0, 3]]), [[0, 1], [0, 2]])
        >>> table = sweep.thresholds(500, prices)
        >>> print(table["value"], table["before"], table["after"])
        [375.] [1] [0]
        """
        if parameter is not None:
            if scenarios is not None:
                raise TypeError(
                    "thresholds lie along scenarios or along a parameter; give only one"
                )
            (index,) = positions([parameter], self.parameters)
            rows = functools.partial(one_way.thresholds, estimators_of(self._state).profile, index)
            flat, _ = self._state.read_wtp(wtp)
            return self._compared([], *one_way.table(self._state, flat, rows, one_way.THRESHOLDS))
        flat, given = self._comparison("thresholds", wtp, "scenarios", scenarios)
        axis, values = comparisons.threshold_axis(self._scenarios, given)
        self._estimate("check", flat)
        flat_indices, table = comparisons.threshold_table(
            self._scenarios,
            axis,
            values,
            flat,
            without_rounding(self._state.expected(flat), self._state.means, flat),
            self.strategies,
            functools.partial(estimators_of(self._state).variance_at, self._state),
        )
        return self._compared([axis], table, flat_indices)

    def weighted(self, wtp: ArrayLike | None = None, weights: Any = None) -> dict[str, Any]:
        """Tabulate one decision for all the scenarios, which count by some weights.

        The weights are the prevalences of subgroups, or the chances of rival model structures. The
        weighted mean of the EVPI within each scenario is only a part of the whole.

        Parameters
        ----------
        wtp : array_like
            Willingness to pay. Omit it for net benefits.
        weights : array_like
            One for each scenario, of zero or more, and in any unit. Labelled weights pick their
            own dimensions. Plain ones have length 1 along an axis that they leave out.

        Returns
        -------
        dict
            Columns for `pandas.DataFrame`: any other scenario axes; ``wtp``; the strategy that is
            ``best`` for all together; ``value_of_scenario``, the gain from deciding for each
            subgroup apart, or from learning which structure is true; ``evpi_within``, the mean
            EVPI that is then left; and ``evpi``, the sum of those two.

        Examples
        --------
        >>> sweep = fu.PSA.from_net_benefit([[[0, 5], [0, -1]], [[0, -4], [0, -4]]])
        >>> table = sweep.weighted(weights=[3, 1])
        >>> print(table["best"], table["value_of_scenario"], table["evpi_within"], table["evpi"])
        [1] [1.] [0.375] [1.375]
        """
        if weights is None:
            raise TypeError("weighted needs weights, with one for each scenario")
        flat, given = self._comparison("weighted", wtp, "weights", weights)
        axes, shares = comparisons.normalised(self._scenarios, given)
        means = self._state.expected(flat), self._estimate("evpi", flat)
        table = comparisons.weighted_table(
            self._scenarios, axes, shares, flat, *means, self.strategies
        )
        return self._compared(axes, table)

    def averaged(self, weights: Any) -> Self:
        """Make the one decision for all the subgroups of a sweep, by averaging each draw.

        Draw i of every subgroup must come from the same run of the model. A `NormalModel` lacks
        the covariances between its scenarios, so average the `PSA` first.

        Parameters
        ----------
        weights : array_like
            Each subgroup's size, as for `weighted`. Axes that the weights leave out stay a sweep.

        Returns
        -------
        PSA
            For the average person. A parameter that differs between the subgroups becomes one for
            each, such as ``risk[old]``.

        See Also
        --------
        PSA.weighted : What deciding for each subgroup apart would gain.

        Examples
        --------
        >>> sweep = fu.PSA.from_net_benefit([[[0, 5], [0, -1]], [[0, -3], [0, -5]]])
        >>> print(sweep.averaged([3, 1]).effects[:, 1])
        [ 3. -2.]
        """
        if not self.shape:
            raise ValueError("averaged combines the scenarios of a sweep, and this is a single one")
        axes, shares = comparisons.normalised(self._scenarios, opening.array("weights", weights))
        return self._of(self._state.averaged(axes, shares))

    @overload
    def evppi(
        self, pars: Any, wtp: float | None = None, *, return_se: Literal[False] = False
    ) -> Each: ...
    @overload
    def evppi(self, pars: Any, wtp: Several, *, return_se: Literal[False] = False) -> Floats: ...
    @overload
    def evppi(
        self, pars: Any, wtp: float | None = None, *, return_se: Literal[True]
    ) -> tuple[Each, Each]: ...
    @overload
    def evppi(
        self, pars: Any, wtp: Several, *, return_se: Literal[True]
    ) -> tuple[Floats, Floats]: ...
    @overload
    def evppi(self, pars: Any, wtp: ArrayLike | None = None, *, return_se: bool = False) -> Any: ...
    def evppi(self, pars: Any, wtp: ArrayLike | None = None, *, return_se: bool = False) -> Any:
        """Compute the expected value of learning some parameters exactly.

        `PSA` fits penalised splines, with the interactions and categories that the draws call
        for, and holds the estimate to at most the sample EVPI. It warns if all its parameters
        together explain little, or if the draws contradict the fit. `PSA.fitted` shows the fit.
        `NormalModel` sees straight lines only, less what they explain by chance: it is
        right if the parameters and the outcomes are jointly normal, and can be far out otherwise.

        Parameters
        ----------
        pars : name, or sequence of names
            The parameters learned together. Positions work too.
        wtp : array_like
            Willingness to pay. Omit it for net benefits.
        return_se : bool, default False
            Also return the standard error due to the finite number of draws. It is 0 for a
            `NormalModel` whose moments were given, not fitted to draws.

        Returns
        -------
        evppi : float or ndarray, shape self.shape + wtp.shape
        se : float or ndarray, only if `return_se`

        See Also
        --------
        PSA.rank_parameters : The value of each parameter alone.
        plot.fit : The regression behind the value.

        References
        ----------
        M. Strong, J. Oakley and A. Brennan. Estimating multiparameter partial expected value of
        perfect information from a probabilistic sensitivity analysis sample. Medical Decision
        Making 34, 2014.

        Examples
        --------
        >>> psa = fu.example_psa()
        >>> value, se = psa.evppi(["rr_drug", "rr_surgery"], 20_000, return_se=True)
        >>> bool(10 * se < value < psa.evpi(20_000))
        True
        """
        flat, along = self._state.read_wtp(wtp)
        group = group_of(pars, self.parameters)
        results = self._estimate("evppi", flat, [group], return_se)
        value, se = (self._scenarios.result(results[..., 0, i, :], along) for i in (0, 1))
        return (value, se) if return_se else value

    def rank_parameters(
        self, wtp: ArrayLike | None = None, *, groups: Mapping[Hashable, Any] | None = None
    ) -> dict[str, Any]:
        """Rank the parameters, or groups of them, by their EVPPI.

        Parameters
        ----------
        wtp : array_like
            Willingness to pay. Omit it for net benefits.
        groups : dict, optional
            The parameters of each group, by the group's name. By default, each is alone.

        Returns
        -------
        dict
            Columns for `pandas.DataFrame`, largest first at each WTP: ``wtp``; ``parameter``, the
            name of the parameter or the group; ``evppi``; and its standard error ``se``.

        Examples
        --------
        >>> psa = fu.example_psa()
        >>> psa.rank_parameters(20_000)["parameter"][0]
        'rr_surgery'
        >>> groups = {"prices": ["cost_drug", "cost_surgery"], "effects": ["rr_drug", "rr_surgery"]}
        >>> psa.rank_parameters(20_000, groups=groups)["parameter"]
        ['effects', 'prices']
        """
        flat, _ = self._state.read_wtp(wtp)
        names = self.parameters
        members = [[i] for i in positions(list(names), names)]
        if groups is not None:
            if not (hasattr(groups, "items") and len(groups)):
                raise TypeError(
                    "groups must map names to parameters, such as {'costs': ['a', 'b']}"
                )
            names = tuple(name for name, _ in groups.items())
            members = [group_of(pars, self.parameters) for _, pars in groups.items()]
        results = np.moveaxis(self._estimate("evppi", flat, members, True), (-2, -1), (0, -2))
        order = np.argsort(-results[0], kind="stable")
        value, se = (np.take_along_axis(x, order, -1).ravel() for x in results)
        columns = {"parameter": [names[i] for i in order.flat], "evppi": value, "se": se}
        return self._scenarios.table(self._wtp_column(flat, len(names)) | columns)

    @overload
    def evsi(
        self,
        wtp: float | None = None,
        n: float = ...,
        n0: Any = None,
        pars: Any = None,
        *,
        design: Design | Sequence[Design] | None = None,
        return_se: Literal[False] = False,
    ) -> Each: ...
    @overload
    def evsi(
        self,
        wtp: Numbers | None = None,
        n: Numbers = ...,
        n0: Any = None,
        pars: Any = None,
        *,
        design: Design | Sequence[Design] | None = None,
        return_se: Literal[False] = False,
    ) -> Floats: ...
    @overload
    def evsi(
        self,
        wtp: float | None = None,
        n: float = ...,
        n0: Any = None,
        pars: Any = None,
        *,
        design: Design | Sequence[Design] | None = None,
        return_se: Literal[True],
    ) -> tuple[Each, Each]: ...
    @overload
    def evsi(
        self,
        wtp: Numbers | None = None,
        n: Numbers = ...,
        n0: Any = None,
        pars: Any = None,
        *,
        design: Design | Sequence[Design] | None = None,
        return_se: Literal[True],
    ) -> tuple[Floats, Floats]: ...
    @overload
    def evsi(
        self,
        wtp: ArrayLike | None = None,
        n: Any = ...,
        n0: Any = None,
        pars: Any = None,
        *,
        design: Design | Sequence[Design] | None = None,
        return_se: bool = False,
    ) -> Any: ...
    def evsi(
        self,
        wtp: ArrayLike | None = None,
        n: Any = None,
        n0: Any = None,
        pars: Any = None,
        *,
        design: Design | Sequence[Design] | None = None,
        return_se: bool = False,
    ) -> Any:
        """Compute the expected value of a study with `n` observations.

        Describe the study by a `design`, or roughly by `n0`.

        Parameters
        ----------
        wtp : array_like
            Willingness to pay. Omit it for net benefits.
        n : array_like
            Study sizes, from 0 to infinity.
        n0 : float, sequence or mapping
            How many such observations the present evidence is worth: one number, one for
            each of `pars`, or a mapping from parameter names. A model from `from_trial` may
            omit it; an observation is then one more patient in every arm.
        pars : name, or sequence of names, optional
            What the study informs. By default that is everything, the keys of `n0`, or what
            the design reads.
        design : design or function, optional
            One of `fastunli.designs`, your own ``design(params, n, rng)``, or a list of designs
            that are all done. A `NormalModel` takes only `designs.normal`, without ``log``.
        return_se : bool, default False
            Also return the standard error, as for `evppi`.

        Returns
        -------
        evsi : float or ndarray, shape self.shape + wtp.shape + n.shape
            It is at most the EVPPI of what is studied, and rises toward that with `n`, unless
            your own design says otherwise. The same call always gives the same result.
        se : float or ndarray, only if `return_se`

        See Also
        --------
        PSA.study_size : The value against the cost, and the best size.
        designs.binary : A study that counts events.
        designs.normal : A study that takes a mean.

        References
        ----------
        M. Strong, J. Oakley, A. Brennan and P. Breeze. Estimating the expected value of sample
        information using the probabilistic sensitivity analysis sample. Medical Decision Making 35,
        2015.

        Examples
        --------
        >>> design = fu.designs.normal("rr_drug", sd=1, log=True)
        >>> fu.example_psa().evsi([20_000, 30_000], n=[0, 100, 1000], design=design).shape
        (2, 3)
        """
        wtp, n, n0 = opening.optional({"wtp": wtp, "n": n, "n0": n0})
        flat, along = self._state.read_wtp(wtp)
        if n is None:
            raise TypeError("evsi needs n, the size of the study")
        sizes = numbers(n, least=0, infinite=True).values
        by_size = added_axes(self._scenarios, n, sizes)
        study = self._study(n0, pars, design)
        estimators_of(self._state).check_sizes(self._state, sizes.ravel(), study)
        results = self._estimate("evsi", flat, sizes.ravel(), study, return_se)
        value, se = (self._scenarios.result(x, along, by_size) for x in results)
        return (value, se) if return_se else value

    def study_size(
        self,
        wtp: ArrayLike | None = None,
        n: Any = None,
        n0: Any = None,
        pars: Any = None,
        *,
        design: Design | Sequence[Design] | None = None,
        population: ArrayLike | Callable[[Any], ArrayLike],
        fixed_cost: ArrayLike = 0.0,
        cost_per_observation: ArrayLike = 0.0,
        over: Hashable | list[Hashable] | None = None,
    ) -> StudySize:
        """Find the size of study whose value most exceeds its cost.

        Parameters
        ----------
        wtp, n0, pars, design
            As for `evsi`.
        n : array_like, optional
            The sizes to choose among. By default all whole sizes are searched, and the best is
            found to within 1% of its net benefit.
        population : array_like, or a function of one size
            How many people gain from the results; see `discounted_population`. Labelled values go
            with the scenarios, the WTP values or the sizes that have their labels. A plain array
            broadcasts against the EVSI, whose last axis is `n`, so a column such as
            ``[[1e3], [1e4]]`` gives a study for each population. A function's result lacks that
            last axis, and counts as 0 if negative.
        fixed_cost, cost_per_observation : array_like, default 0
            A study costs ``fixed_cost + n * cost_per_observation``, and nothing if `n` is 0.
            They broadcast as an array of populations does.
        over : name or position of a scenario axis, or a list of them, optional
            One study informs all the scenarios along it, such as subgroups. Their values, each
            times its own population, are added up, and the study is paid for once.

        Returns
        -------
        StudySize
            The expected net benefit of sampling at each size, and the best size.

        Warns
        -----
        AccuracyWarning
            If `n` is given, and another size would do better.

        See Also
        --------
        discounted_population : The population, from a yearly number.
        plot.enbs : The result as a figure.

        Examples
        --------
        >>> study = fu.example_psa().study_size(
        ...     20_000, design=fu.designs.normal("rr_surgery", sd=3, log=True),
        ...     population=lambda n: fu.discounted_population(2000, 10, 0.035, after=1 + n / 200),
        ...     fixed_cost=500_000, cost_per_observation=4_000)
        >>> print(round(study.best_n, -2))
        200.0
        """
        function = population if callable(population) else None
        given = {"wtp": wtp, "n0": n0, "n": n, "fixed_cost": fixed_cost}
        given["cost_per_observation"] = cost_per_observation
        given |= {} if function else {"population": population}
        wtp, n0, n, *amounts = opening.optional(given, only=("wtp", "n0", "n"))
        flat, along = self._state.read_wtp(wtp)
        study = self._study(n0, pars, design)
        axes = [] if over is None else self._scenarios.positions(over)
        budget = sample_size.Budget(n, amounts, function, self._scenarios, along, axes)
        check_sizes = functools.partial(estimators_of(self._state).check_sizes, self._state)

        def evsi(sizes: Floats) -> Any:
            values = self._estimate("evsi", flat, sizes, study, False)[0]
            return values.reshape(*self.shape, *along.shape, len(sizes))

        if budget.given is not None:
            check_sizes(budget.given, study)
            return sample_size.given_sizes(budget, evsi, is_simulated=study.is_simulated)
        with collect_warnings():
            evpi = self._estimate("evpi", flat).reshape(*self.shape, *along.shape, 1)
        result = sample_size.best_size(budget, evsi, evpi, is_simulated=study.is_simulated)
        check_sizes(np.ravel(result.best_n), study)
        return result

    @classmethod
    def _of(cls, state: State) -> Self:
        """Wrap a state that is already checked, without calling `__init__`."""
        model = cls.__new__(cls)
        model._state = state
        return model

    def _estimate(self, name: str, wtp: Floats, *arguments: Any) -> Any:
        return self._state.apply(getattr(estimators_of(self._state), name), wtp, *arguments)

    @property
    def _scenarios(self) -> Scenarios:
        return self._state.scenarios

    @property
    def _by_strategy(self) -> Along:
        return Along.names("strategy", self.strategies)

    def _wtp_column(self, wtp: Floats, repeats: int = 1) -> dict[str, Floats]:
        """Make the WTP column of a long table, which has `repeats` rows for each WTP value.

        Net benefits have NaN; or no column, if a scenario axis is already called "wtp".
        """
        if not self._state.variables.has_costs and "wtp" in self._scenarios.axes():
            return {}
        shown = wtp if self._state.variables.has_costs else np.full(1, np.nan)
        return {"wtp": np.broadcast_to(shown, (*self.shape, shown.shape[-1])).repeat(repeats)}

    def _comparison(self, what: str, wtp: Any, name: str, given: Any) -> tuple[Floats, Any]:
        """Open `wtp` and one more argument, for a method that compares the scenarios of a sweep."""
        if not self.shape:
            raise ValueError(f"{what} compares the scenarios of a sweep, and this is a single one")
        wtp, given = opening.optional({"wtp": wtp, name: given}, only=("wtp", "scenarios"))
        return self._state.read_wtp(wtp)[0], given

    def _compared(
        self, axes: list[int], table: dict[str, Any], flat_indices: Any = None
    ) -> dict[str, Any]:
        """Put the scenario axes that were not compared in front of a table."""
        others = self._scenarios.without(axes)
        if not self._state.variables.has_costs:
            table["wtp"] = np.nan * table["wtp"]
            if "wtp" in others.axes():
                del table["wtp"]
        names: list[Any] = [name for i, name in enumerate(self._scenarios.axes()) if i not in axes]
        return dict(zip([*names, *table], others.table(table, flat_indices).values(), strict=True))

    def _study(self, n0: Any, pars: Any, design: Design | Sequence[Design] | None) -> Study:
        return describe_study(self.parameters, n0, pars, design, self._scenarios.dimensions)


def state_of(model: Decision) -> State:
    """Return a model's state. The figures and the command use this in place of private members."""
    return model._state


def estimators_of(state: State) -> ModuleType:
    """Choose between the two modules of estimators, whose functions have the same names."""
    return sample_estimators if isinstance(state, SampleModel) else normal_estimators
