"""These methods say which strategy to choose now, and what a wrong choice may cost."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Floats
from . import frontier
from .base import Foundation
from .inputs import position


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
    def _summary(self, wtp: Floats) -> tuple[dict[str, Floats], Floats]: ...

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
        """Return the limits of the central 95% of each outcome, with shape (2, outcomes)."""

    def _wtp_column(self, wtp: Floats, repeats: int = 1) -> dict[str, Floats]:
        """Make the WTP column of a long table.

        Net benefits have NaN, unless their scenarios are WTP values.
        """
        if not self._has_costs and "wtp" in self._scenarios.axes():
            return {}
        shown = wtp if self._has_costs else np.full(1, np.nan)
        return {"wtp": np.tile(shown.repeat(repeats), self._scenarios.size)}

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
            return tuple(self._scenarios.result(x, along) for x in self._evpi_and_error(flat))
        return self._scenarios.result(self._evpi(flat), along)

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
        return self._scenarios.result(self._ceac(flat), along, self._by_strategy)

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
        chances = np.take_along_axis(self._ceac(flat), self._best(flat)[..., None], -1)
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
        expected = self._expected(flat)
        loss = (expected.max(axis=-1, keepdims=True) - expected) + self._evpi(flat)[..., None]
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
        low, high, chance = np.moveaxis(self._gains_over(base, flat), -3, 0)
        columns = means | {
            "net_benefit": flat[:, None] * effects - costs,
            "net_benefit_low": low,
            "net_benefit_high": high,
            "p_better": chance,
        }
        return self._scenarios.table(
            {
                **self._wtp_column(flat, len(others)),
                "strategy": [self.strategies[i] for i in others]
                * (self._scenarios.size * len(flat)),
                **{
                    k: np.broadcast_to(x, low.shape)[..., others].ravel()
                    for k, x in columns.items()
                },
            }
        )

    def summary(self, wtp: ArrayLike | None = None) -> dict[str, Any]:
        """Tabulate the decision, with one row for each WTP value.

        Parameters
        ----------
        wtp : array_like
            Willingness to pay. Omit it for net benefits.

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
        values, ceac = self._summary(flat)
        return self._scenarios.table(
            {
                **self._wtp_column(flat),
                "best": [self.strategies[i] for i in self._best(flat).flat],
                **{name: column.ravel() for name, column in values.items()},
                **{f"p_{name}": ceac[..., i].ravel() for i, name in enumerate(self.strategies)},
            }
        )
