"""These methods say which strategy to choose now, and what a wrong choice may cost."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._inputs import opening
from .._typing import Floats
from .._warning import Held, warn_of_all
from . import appraisal, frontier
from .base import Foundation
from .inputs import position
from .scenarios import Places
from .thresholds import Crossing


class Choice(Foundation):
    """This holds the methods on the choice itself.

    A subclass supplies the averages, from its draws or in closed form.
    """

    @abstractmethod
    def _evpi(self, wtp: Floats) -> Floats: ...

    @abstractmethod
    def _evpi_and_error(self, wtp: Floats) -> tuple[Floats, Floats]: ...

    @abstractmethod
    def _ceac(self, wtp: Floats) -> Floats: ...

    @abstractmethod
    def _summary(self, wtp: Floats, with_normal: bool) -> tuple[dict[str, Floats], Floats]: ...

    @abstractmethod
    def _gains_over(self, comparator: int, wtp: Floats) -> Floats:
        """Describe each strategy's net benefit over the comparator's, with shape (..., 3, WTP, K).

        The three are the limits of its central 95%, and its chance of being above zero.
        """

    @abstractmethod
    def _clouds(self, reference: int) -> tuple[Floats, bool]:
        """Return increments to plot, by outcome and strategy; and whether they are outlines."""

    @abstractmethod
    def _intervals(self) -> Floats:
        """Return the limits of the central 95% of each outcome, with shape (2, ..., outcomes)."""

    @abstractmethod
    def _vet_errors(self, wtp: Floats) -> tuple[()]:
        """Warn where a standard error, or the choice itself, is in doubt."""

    @abstractmethod
    def _variance_at(self, crossing: Crossing, places: Places, values: Floats, wtp: float) -> float:
        """Find the sampling variance of the mean difference that is zero at a threshold."""

    def _wtp_column(self, wtp: Floats, repeats: int = 1) -> dict[str, Floats]:
        """Make the WTP column of a long table.

        Net benefits have NaN, unless their scenarios are WTP values.
        """
        if not self._has_costs and "wtp" in self._scenarios.axes():
            return {}
        shown = wtp if self._has_costs else np.full(1, np.nan)
        return {"wtp": np.broadcast_to(shown, (*self.shape, shown.shape[-1])).repeat(repeats)}

    def _comparison(self, what: str, wtp: Any, name: str, given: Any) -> tuple[Floats, Any]:
        """Open the arguments of a method that compares scenarios."""
        if not self.shape:
            raise ValueError(f"{what} compares the scenarios of a sweep, and this is a single one")
        wtp, given = opening.optional({"wtp": wtp, name: given}, only=("wtp", "scenarios"))
        return self._wtp(wtp)[0], given

    def _compared(
        self, axes: list[int], table: dict[str, Any], places: Any = None
    ) -> dict[str, Any]:
        """Put the scenario axes that were not compared in front of a table."""
        others = self._scenarios.without(axes)
        if not self._has_costs:
            table["wtp"] = np.nan * table["wtp"]
            if "wtp" in others.axes():
                del table["wtp"]
        names: list[Any] = [name for i, name in enumerate(self._scenarios.axes()) if i not in axes]
        return dict(zip([*names, *table], others.table(table, places).values(), strict=True))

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
        flat, along = self._wtp(wtp)
        return self._scenarios.result(self._best(flat), along)

    def expected_net_benefit(self, wtp: ArrayLike | None = None) -> Any:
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
        flat, along = self._wtp(wtp)
        costs, effects = (x[..., None, :] for x in self._split(self._mean))
        return self._scenarios.result(flat[..., None] * effects - costs, along, self._by_strategy)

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

        Examples
        --------
        >>> print(fu.PSA.from_net_benefit([[0, 3], [0, -1]]).evpi())
        0.5
        """
        flat, along = self._wtp(wtp)
        if return_se:
            both = self._at(flat, type(self)._evpi_and_error)
            return tuple(self._scenarios.result(x, along) for x in both)
        return self._scenarios.result(self._at(flat, type(self)._evpi), along)

    def ceac(self, wtp: ArrayLike | None = None) -> Any:
        """Compute the acceptability curves: each strategy's probability of being best.

        Parameters
        ----------
        wtp : array_like
            Willingness to pay. Omit it for net benefits.

        Returns
        -------
        ndarray, shape self.shape + wtp.shape + (K,)
            Exact ties share equally.

        Examples
        --------
        >>> print(fu.PSA.from_net_benefit([[0, 3], [0, 0]]).ceac())
        [0.25 0.75]
        """
        flat, along = self._wtp(wtp)
        return self._scenarios.result(self._at(flat, type(self)._ceac), along, self._by_strategy)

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
        flat, along = self._wtp(wtp)
        chances = self._at(flat, type(self)._ceac)
        chances = np.take_along_axis(chances, self._best(flat)[..., None], -1)
        return self._scenarios.result(chances, along)

    def expected_loss(self, wtp: ArrayLike | None = None) -> Any:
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
        flat, along = self._wtp(wtp)
        expected, evpi = self._expected(flat), self._at(flat, type(self)._evpi)
        loss = (expected.max(axis=-1, keepdims=True) - expected) + evpi[..., None]
        return self._scenarios.result(loss, along, self._by_strategy)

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
        if not self._has_costs:
            raise TypeError("ICERs need costs and effects, and these are net benefits")
        return self._scenarios.table(frontier.icers(self.strategies, *self._split(self._mean)))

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
            ``incremental_effect``, unless these are net benefits; the mean incremental
            ``net_benefit``, with its central 95% from ``net_benefit_low`` to
            ``net_benefit_high``; and ``p_better``, its chance of being above zero.

        Examples
        --------
        >>> table = fu.PSA.from_net_benefit({"A": [0, 0, 0], "B": [3, -1, 4]}).incremental()
        >>> print(table["strategy"], table["net_benefit"], table["p_better"].round(2))
        ['B'] [2.] [0.67]
        """
        flat, _ = self._wtp(wtp)
        base = 0 if comparator is None else position(comparator, self.strategies, "strategy")
        others = [i for i in range(len(self.strategies)) if i != base]
        costs, effects = (x[..., None, :] - x[..., None, [base]] for x in self._split(self._mean))
        means = (
            {"incremental_cost": costs, "incremental_effect": effects} if self._has_costs else {}
        )
        gains = self._at(flat, lambda part, own: part._gains_over(base, own))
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
        flat, _ = self._wtp(wtp)
        values, ceac = self._at(flat, lambda part, own: part._summary(own, normal))
        return self._scenarios.table(
            {
                **self._wtp_column(flat),
                "best": [self.strategies[i] for i in self._best(flat).flat],
                **{name: column.ravel() for name, column in values.items()},
                **{f"p_{name}": ceac[..., i].ravel() for i, name in enumerate(self.strategies)},
            }
        )

    def thresholds(self, wtp: ArrayLike | None = None, scenarios: Any = None) -> dict[str, Any]:
        """Tabulate where the best strategy changes along an axis of a sweep, such as a price.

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

        Returns
        -------
        dict
            Columns for `pandas.DataFrame`, with a row for each threshold: any other scenario
            axes; ``wtp``; the ``value``, and its standard error ``se`` due to the finite number
            of draws; and the strategies that are best ``before`` and ``after`` it.

        Examples
        --------
        >>> prices = np.array([0, 1000])
        >>> sweep = fu.PSA(prices[:, None, None] * np.array([[0, 1], [0, 3]]), [[0, 1], [0, 2]])
        >>> table = sweep.thresholds(500, prices)
        >>> print(table["value"], table["before"], table["after"])
        [375.] [1] [0]
        """
        flat, given = self._comparison("thresholds", wtp, "scenarios", scenarios)
        with Held() as said:
            axis, values = appraisal.threshold_axis(self._scenarios, given)
        warn_of_all(said, self.shape)
        self._at(flat, type(self)._vet_errors)
        places, table = appraisal.threshold_table(
            self._scenarios,
            axis,
            values,
            flat,
            self._expected(flat),
            self.strategies,
            self._variance_at,
        )
        return self._compared([axis], table, places)

    def weighted(self, wtp: ArrayLike | None = None, weights: Any = None) -> dict[str, Any]:
        """Tabulate one decision for all the scenarios, which count by some weights.

        The weights are the prevalences of subgroups, or the chances of rival model structures.
        The weighted mean of the scenarios' own EVPI is only a part of the whole.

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
        with Held() as said:
            axes, shares = appraisal.normalised(self._scenarios, given)
        warn_of_all(said, self.shape)
        means = self._expected(flat), self._at(flat, type(self)._evpi)
        table = appraisal.weighted_table(
            self._scenarios, axes, shares, flat, *means, self.strategies
        )
        return self._compared(axes, table)
