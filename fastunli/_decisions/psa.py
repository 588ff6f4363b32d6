"""A decision known through the draws of a probabilistic sensitivity analysis."""

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._elementwise.execute import Floats
from . import inputs, moments, normality
from .base import Decision
from .normal_model import NormalModel
from .stacks import MOST_STRATEGIES, require_closed_form
from .tally import Tally

if TYPE_CHECKING:
    from .splines import Regression


class PSA(Decision):
    """A decision among any number of strategies, by averages over draws.

    Parameters
    ----------
    costs, effects : array_like, DataFrame or mapping, shape (draws, strategies)
        Rows are paired by position. So are columns, unless both carry the same names.
    params : array_like, DataFrame or mapping, shape (draws, parameters), optional
        The model's inputs in each draw, for `evppi` and `evsi`.
    strategies : sequence of names, optional
        By default the column names of `costs` or `effects`, or else 0, 1, 2, ...

    Attributes
    ----------
    strategies, parameters : tuple
        The names, as written.
    draws : int

    Examples
    --------
    >>> psa = fu.PSA(costs=[[0, 100], [0, 100]], effects=[[1, 4], [1, 1]], strategies=["A", "B"])
    >>> print(psa.evpi([0, 50, 100]))
    [ 0. 25. 50.]
    """

    def __init__(
        self,
        costs: Any,
        effects: Any,
        params: Any = None,
        strategies: Iterable[Hashable] | None = None,
    ) -> None:
        spent, gained = inputs.table("costs", costs), inputs.table("effects", effects)
        if len(spent.columns) != len(gained.columns):
            raise ValueError(
                "each strategy needs a column of costs and one of effects, but costs has "
                f"{len(spent.columns)} columns and effects has {len(gained.columns)}"
            )
        if spent.names and gained.names and set(spent.names) == set(gained.names):
            matched = [gained.columns[gained.names.index(name)] for name in spent.names]
            gained = inputs.Table("effects", spent.names, matched)
        self._load([spent, gained], params, strategies)

    @classmethod
    def from_net_benefit(
        cls, nb: Any, params: Any = None, strategies: Iterable[Hashable] | None = None
    ) -> Self:
        """Build a PSA from draws of net benefit. Its methods take no `wtp`.

        Parameters
        ----------
        nb : array_like, DataFrame or mapping, shape (draws, strategies)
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
        psa._load([inputs.table("nb", nb)], params, strategies)
        return psa

    def _load(
        self, outcomes: list[inputs.Table], params: Any, strategies: Iterable[Hashable] | None
    ) -> None:
        count = len(outcomes[0].columns)
        if not count:
            raise ValueError(f"{outcomes[0].title} has no columns; each strategy needs one")
        if strategies is None:
            strategies = outcomes[0].names or outcomes[-1].names or range(count)
        self.strategies = inputs.distinct("strategies", strategies, count)
        given = inputs.table("params", {} if params is None else params, single_column=True)
        self.parameters = inputs.distinct("parameters", given.names or range(len(given.columns)))
        self._has_costs = len(outcomes) == 2

        tables = [*outcomes, given]
        self.draws = inputs.require_same_rows(tables)
        if not self.draws:
            raise ValueError(f"{outcomes[0].title} has no rows; each draw needs one")
        # Our own copy, with each variable contiguous.
        self._data = np.array([x for table in tables for x in table.columns], dtype=np.float64)
        with np.errstate(invalid="ignore", over="ignore"):
            self._mean = moments.row_means(self._data)
        if not np.isfinite(self._mean).all():
            variable = int(np.isfinite(self._mean).argmin())
            table, column = [(t, i) for t in tables for i in range(len(t.columns))][variable]
            values = self._data[variable]
            row = (
                abs(values).argmax() if np.isfinite(values).all() else np.isfinite(values).argmin()
            )
            raise ValueError(
                f"{table.title} has {values[row]} in row {row} (counting from 0) of column "
                f"{table.label(column)}; every draw must be a finite number"
            )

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
        return self._normal(self.parameters)

    def _normal(self, parameters: inputs.Names = ()) -> NormalModel:
        require_closed_form(len(self.strategies))
        if self.draws < 2:
            raise ValueError("a covariance needs at least 2 draws, but there is 1")
        mean = self._mean[: self._outcomes + len(parameters)]
        cov = moments.covariance(self._data[: len(mean)], mean)
        return NormalModel._from_moments(mean, cov, self.strategies, parameters, self._has_costs)

    def check_normality(self, wtp: ArrayLike | None = None) -> normality.NormalityCheck:
        """Test whether the normal EVPI is within sampling error of the sample EVPI.

        Both come from the same draws, so their difference is far more precise than either.
        Its standard error comes from 40 random batches of the draws.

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
        flat, shape = self._wtp(wtp)
        if len(self.strategies) > MOST_STRATEGIES:
            return normality.unjudged("the normal EVPI covers at most four strategies", shape)
        if self.draws < normality.LEAST_DRAWS:
            return normality.unjudged(f"that takes at least {normality.LEAST_DRAWS} draws", shape)

        order = np.random.default_rng(0).permutation(self.draws)
        batches = map(self._subset, np.array_split(order, normality.BATCHES))
        gaps = [batch._normal()._evpi(flat) - batch._evpi(flat) for batch in batches]
        gap_se = np.std(gaps, axis=0, ddof=1) / np.sqrt(normality.BATCHES)
        model, tally = self._normal(), self._tally(flat)
        right = np.minimum(model._ceac(flat), tally.shares())[
            np.arange(flat.size), self._best(flat)
        ]
        columns = (model._evpi(flat), tally.gain()[0], gap_se, self.draws * (1 - right))
        places = flat.reshape(shape) if self._has_costs else None
        return normality.judge(places, *(column.reshape(shape) for column in columns))

    def _subset(self, draws: Any) -> "PSA":
        costs, effects = (x.T for x in self._split(self._data[: self._outcomes, np.sort(draws)]))
        return PSA(costs, effects) if self._has_costs else PSA.from_net_benefit(effects)

    def _empty_tally(self, wtp: Floats) -> Tally:
        return Tally(wtp, self._best(wtp), len(self.strategies))

    def _tally(self, wtp: Floats) -> Tally:
        tally = self._empty_tally(wtp)
        for chunk in moments.chunks(self.draws, self._outcomes):
            tally.add(self._split(self._data[:, chunk]))
        return tally

    def _evpi(self, wtp: Floats) -> Floats:
        return self._tally(wtp).gain()[0]

    def _ceac(self, wtp: Floats) -> Floats:
        return self._tally(wtp).shares()

    def _regression(self, group: list[int]) -> "Regression":
        from . import splines  # scipy.interpolate is slow to import

        if self.draws < (needed := splines.draws_needed(len(group))):
            names = ", ".join(repr(self.parameters[i]) for i in group)
            raise ValueError(
                f"too few draws: a regression on {names} needs at least {needed}, "
                f"but there are {self.draws}"
            )
        outcomes, count = self._outcomes, len(self.strategies)
        rows = [self._data[outcomes + i] for i in group]
        regression = splines.Regression(rows, self._data[:outcomes], self._mean[:outcomes])
        regression.fit(np.kron(np.eye(outcomes // count), np.diff(np.eye(count), axis=0)))
        return regression

    def _evppi(self, group: list[int], wtp: Floats) -> tuple[Floats, Floats]:
        # To first order, the estimate errs as does the average of the gains that the fitted
        # rule really earns in each draw. Their spread gives the standard error.
        expected, earned = self._empty_tally(wtp), self._empty_tally(wtp)
        for _, chunk, fitted in self._regression(group).predictions(np.ones((1, len(group)))):
            expected.add(self._split(fitted))
            earned.add(self._split(fitted), paid=self._split(self._data[:, chunk]))
        return np.minimum(expected.gain()[0], self._evpi(wtp)), earned.gain()[1]

    def _evsi(self, wtp: Floats, n: Floats, n0: Floats | None, group: list[int] | None) -> Floats:
        if n0 is None:
            raise TypeError("evsi needs n0, the prior sample size")
        shares = moments.learned_share(n[:, None], n0)
        if group is None:
            outcomes, mean = self._data[: self._outcomes], self._mean[: self._outcomes, None]
            predictions: Iterable[tuple[int, slice, Floats]] = (
                (study, chunk, mean + np.sqrt(share) * (outcomes[:, chunk] - mean))
                for chunk in moments.chunks(self.draws, self._outcomes)
                for study, share in enumerate(shares)
            )
        else:
            predictions = self._regression(group).predictions(shares)
        tallies = [self._empty_tally(wtp) for _ in n]
        for study, _, expected in predictions:
            tallies[study].add(self._split(expected))
        values = np.reshape([tally.gain()[0] for tally in tallies], (len(n), len(wtp)))
        return np.asarray(np.minimum(values, self._evpi(wtp)).T)

    def _summary(self, wtp: Floats) -> tuple[dict[str, Floats], Floats]:
        tally = self._tally(wtp)
        sample, se = tally.gain()
        closed = len(self.strategies) <= MOST_STRATEGIES and self.draws > 1
        normal = self._normal()._evpi(wtp) if closed else np.full_like(sample, np.nan)
        return {"evpi_sample": sample, "evpi_sample_se": se, "evpi_normal": normal}, tally.shares()
