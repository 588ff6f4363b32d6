"""The methods that `PSA` and `NormalModel` share, and the checking of their arguments."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._labels.axes import is_named_array
from .._typing import Floats
from . import closed_form, frontier, sizing
from .draws.tally import Lines
from .evsi.likelihoods import Design
from .inputs import Names, numbers, position, positions
from .scenarios import Along, Places, Scenarios
from .study import Study, StudySize, describe_study
from .variables import Variables

# Far above any real value, and low enough that its square cannot overflow a variance.
_LARGEST_WTP = 1e30


class Decision(ABC):
    """A choice among strategies, with uncertain costs and effects or net benefits.

    Its variables stand in one order: each strategy's cost, each one's effect, then the
    parameters. Net benefits count as effects that cost nothing, at a WTP of 1. The private
    methods take a flat array of WTP values, and their results have the scenario axes in front.
    """

    strategies: Names
    parameters: Names
    _has_costs: bool
    _mean: Floats  # (..., V)
    # Pickles of formats 1 to 3 have neither of these.
    _scenarios = Scenarios()
    _labels: Names = ()

    @abstractmethod
    def _picked(self, scenarios: Scenarios, places: Places) -> Self:
        """Make a decision of the scenarios at these places."""

    @abstractmethod
    def _evpi(self, wtp: Floats) -> Floats: ...

    @abstractmethod
    def _evpi_and_error(self, wtp: Floats) -> tuple[Floats, Floats]: ...

    @abstractmethod
    def _ceac(self, wtp: Floats) -> Floats: ...

    @abstractmethod
    def _evppi(self, groups: list[list[int]], wtp: Floats, with_se: bool) -> Floats:
        """Return the values and, if asked, their standard errors: shape (..., groups, 2, WTP)."""

    @abstractmethod
    def _evsi(
        self, wtp: Floats, n: Floats, study: Study, with_se: bool
    ) -> tuple[Floats, Floats]: ...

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

    def _describe(self, variables: Variables, scenarios: Scenarios) -> None:
        self.strategies, self.parameters, self._has_costs, self._labels = variables
        self._scenarios = scenarios

    @property
    def _variables(self) -> Variables:
        return Variables(self.strategies, self.parameters, self._has_costs, self._labels)

    def __repr__(self) -> str:
        sweep = f"; a sweep of shape {self.shape}" if self.shape else ""
        return f"<{type(self).__name__}: {self._variables}{sweep}>"

    @property
    def shape(self) -> tuple[int, ...]:
        """The lengths of the scenario axes. For a single scenario, that is ()."""
        return self._scenarios.shape

    def __getitem__(self, key: Any) -> Self:
        """Pick a scenario, or a smaller sweep, as an array of that shape would be indexed."""
        return self._picked(*self._scenarios.picked(key))

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("this is a single scenario, not a sweep, so it has no length")
        return self.shape[0]

    def __bool__(self) -> bool:
        return True  # which would otherwise ask for the length

    def _scenario(self, place: int) -> Self:
        return self._picked(Scenarios(), np.array(place)) if self.shape else self

    def _each(self, compute: Callable[[Self], Any], shape: tuple[int, ...], title: str) -> Floats:
        """Compute an array of this shape for one scenario at a time."""
        results = self._scenarios.each(lambda place: compute(self._scenario(place)), title)
        return np.reshape(results, self.shape + shape)

    @property
    def _outcomes(self) -> int:
        return self._variables.outcomes

    def _split(self, variables: Floats) -> Lines:
        return self._variables.split(variables)

    def _wtp(self, wtp: ArrayLike | None) -> tuple[Floats, Along]:
        if self._has_costs and wtp is None:
            raise TypeError("wtp is needed, to turn costs and effects into net benefits")
        if not self._has_costs and wtp is not None:
            raise TypeError("these are net benefits already, so there is no wtp to give")
        values = numbers("wtp", 1.0 if wtp is None else wtp)
        if values.size and abs(values).max() > _LARGEST_WTP:
            raise ValueError(f"wtp must be at most {_LARGEST_WTP:g}, not {abs(values).max():g}")
        labels = wtp if wtp is None or is_named_array(wtp) else values
        return values.ravel(), Along("wtp", values.shape, labels)

    @property
    def _by_strategy(self) -> Along:
        return Along.names("strategy", self.strategies)

    def _wtp_column(self, wtp: Floats, repeats: int = 1) -> dict[str, Floats]:
        """For a long table. Net benefits have NaN, unless their scenarios are WTP values."""
        if not self._has_costs and "wtp" in self._scenarios.axes():
            return {}
        shown = wtp if self._has_costs else np.full(1, np.nan)
        return {"wtp": np.tile(shown.repeat(repeats), self._scenarios.size)}

    def _expected(self, wtp: Floats) -> Floats:
        return closed_form.expected(self._split(self._mean), wtp)

    def _best(self, wtp: Floats) -> NDArray[np.intp]:
        return np.asarray(self._expected(wtp).argmax(axis=-1))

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

    def evppi(self, pars: Any, wtp: ArrayLike | None = None, *, return_se: bool = False) -> Any:
        """Compute the expected value of learning some parameters exactly.

        `PSA` fits penalised splines, with the interactions and categories that the draws call
        for, and holds the estimate to at most the sample EVPI. It warns if all its parameters
        together explain little, if the draws contradict the fit, or if its rows are not
        independent. `PSA.fitted` shows the fit. `NormalModel` sees straight lines only: it is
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

        Examples
        --------
        >>> psa = fu.example_psa()
        >>> value, se = psa.evppi(["rr_drug", "rr_surgery"], 20_000, return_se=True)
        >>> bool(10 * se < value < psa.evpi(20_000))
        True
        """
        flat, along = self._wtp(wtp)
        group = sorted(set(positions(pars, self.parameters)))
        results = self._evppi([group], flat, return_se)
        value, se = (self._scenarios.result(results[..., 0, i, :], along) for i in (0, 1))
        return (value, se) if return_se else value

    def rank_parameters(self, wtp: ArrayLike | None = None) -> dict[str, Any]:
        """Rank the parameters by the EVPPI of each alone.

        Parameters
        ----------
        wtp : array_like
            Willingness to pay. With several values, the order is by each parameter's
            largest EVPPI. Omit it for net benefits.

        Returns
        -------
        dict
            The columns ``parameter``, ``evppi`` and ``se``, largest first. The last two have
            shape (rows,) + wtp.shape.

        Examples
        --------
        >>> fu.example_psa().rank_parameters(20_000)["parameter"][0]
        'rr_surgery'
        """
        flat, along = self._wtp(wtp)
        everyone = positions(list(self.parameters), self.parameters)
        results = self._evppi([[i] for i in everyone], flat, True)
        order = np.argsort(-results[..., 0, :].max(axis=-1, initial=0), kind="stable")
        ranked = np.take_along_axis(results, order[..., None, None], -3)
        value, se = (ranked[..., i, :].reshape(order.size, *along.shape) for i in (0, 1))
        names = [self.parameters[i] for i in order.flat]
        return self._scenarios.table({"parameter": names, "evppi": value, "se": se})

    def evsi(
        self,
        wtp: ArrayLike | None = None,
        n: Any = None,
        n0: Any = None,
        pars: Any = None,
        *,
        design: Design | None = None,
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
            One of `fastunli.designs`, or your own ``design(params, n, rng)``. A `NormalModel`
            takes only `designs.normal`, without ``log``.
        return_se : bool, default False
            Also return the standard error, as for `evppi`.

        Returns
        -------
        evsi : float or ndarray, shape self.shape + wtp.shape + n.shape
            It is at most the EVPPI of what is studied, and rises toward that with `n`, unless
            your own design says otherwise. The same call always gives the same result.
        se : float or ndarray, only if `return_se`

        Examples
        --------
        >>> design = fu.designs.normal("rr_drug", sd=1, log=True)
        >>> fu.example_psa().evsi([20_000, 30_000], n=[0, 100, 1000], design=design).shape
        (2, 3)
        """
        flat, along = self._wtp(wtp)
        if n is None:
            raise TypeError("evsi needs n, the size of the study")
        sizes = numbers("n", n, least=0, infinite=True)
        study = describe_study(self.parameters, n0, pars, design)
        results = self._evsi(flat, sizes.ravel(), study, return_se)
        by_size = Along("n", sizes.shape, n if is_named_array(n) else sizes)
        value, se = (self._scenarios.result(x, along, by_size) for x in results)
        return (value, se) if return_se else value

    def study_size(
        self,
        wtp: ArrayLike | None = None,
        n: Any = None,
        n0: Any = None,
        pars: Any = None,
        *,
        design: Design | None = None,
        population: ArrayLike,
        fixed_cost: ArrayLike = 0.0,
        cost_per_observation: ArrayLike = 0.0,
    ) -> StudySize:
        """Weigh the value of a study against its cost, at each size.

        Parameters
        ----------
        wtp, n, n0, pars, design
            As for `evsi`. `n` lists the finite sizes to try.
        population : array_like
            How many people the decision affects; see `discounted_population`. It broadcasts
            against the EVSI, whose last axis is `n`. So a flat array pairs with `n`, and a
            column, such as ``[[1e3], [1e4]]``, gives a study for each population.
        fixed_cost, cost_per_observation : array_like, default 0
            A study costs ``fixed_cost + n * cost_per_observation``, and nothing if `n` is 0.
            They broadcast as `population` does.

        Returns
        -------
        StudySize
            The expected net benefit of sampling at each size, and the best size.

        Warns
        -----
        UserWarning
            If the best size may lie outside those tried.

        Examples
        --------
        >>> study = fu.example_psa().study_size(
        ...     20_000, n=range(0, 2001, 50), n0={"rr_surgery": 60}, population=20_000,
        ...     fixed_cost=500_000, cost_per_observation=4_000)
        >>> bool(0 < study.best_n < 2000)
        True
        """
        given = {"fixed_cost": fixed_cost, "cost_per_observation": cost_per_observation}
        return sizing.weighed(
            lambda sizes: self.evsi(wtp, sizes, n0, pars, design=design),
            {"n": [] if n is None else n, **given, "population": population},
            self._scenarios,
            self._wtp(wtp)[1],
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
