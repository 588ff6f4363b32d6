"""Build a decision from the draws of a probabilistic sensitivity analysis (PSA)."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._progress import with_progress_bar
from .._stacks.methods.routines import MOST_STRATEGIES
from .._stacks.solve import roughly
from .._typing import Floats
from . import covariances
from .draws import moments, normality, sampling
from .draws.given import given_draws
from .draws.store import Store
from .fitting import Fitting
from .normal_model import NormalModel
from .origins import Origin, Sample
from .replicates import hidden
from .replicates.precision import Rivals
from .scenarios import Scenarios
from .variables import Variables


class PSA(Fitting):
    """Analyse a decision among any number of strategies, by averages over draws.

    Axes in front of the draws make it a *sweep* of scenarios, such as prices or subgroups. They
    broadcast, and what all scenarios share is stored once. Each method then gives its result
    for every scenario, and indexing gives one scenario or a smaller sweep. In a DataArray, the
    dimensions ``draw`` (or ``sample``) and ``strategy`` are found by name, and the others are the
    scenarios.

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

    def __getstate__(self) -> dict[str, Any]:
        derived = "_draws", "_doubts", "_noisy", "_normal_outcomes"
        return {k: x for k, x in vars(self).items() if k not in derived}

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
        found = self._moments(self._store.blocks, self._variables)
        self._vet_noise()
        places = range(self._scenarios.size)
        origin = Sample(
            self.draws, found.residue, [functools.partial(self._source, x) for x in places]
        )
        return NormalModel._of(self._variables, self._scenarios, found.mean, found.cov, origin)

    def _source(self, place: int) -> sampling.Source:
        return sampling.describe(self._scenario(place)._draws)

    def _moments(self, blocks: list[Floats], variables: Variables) -> moments.Moments:
        if self.draws < 2:
            raise ValueError("a covariance needs at least 2 draws, but there is 1")
        covariances.require_room_for(self.shape, variables, self.draws)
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
        variables = self._variables._replace(parameters=())
        found = self._moments(self._store.blocks[: 1 + self._has_costs], variables)
        return NormalModel._of(variables, self._scenarios, found.mean, found.cov, Origin())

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
        flat, along = self._wtp(wtp)
        checks = self._normality(flat, along.shape)
        return normality.of_sweep(checks, self._scenarios, along) if self.shape else checks[0]

    def _normality(self, wtp: Floats, shape: tuple[int, ...]) -> list[normality.NormalityCheck]:
        """Judge each scenario, at WTP values that are shown in this shape."""
        reason = ""
        if len(self.strategies) > MOST_STRATEGIES:
            reason = f"the normal EVPI covers at most {MOST_STRATEGIES} strategies"
        elif self.draws < normality.LEAST_DRAWS:
            reason = f"that takes at least {normality.LEAST_DRAWS} draws"
        if reason or not self._scenarios.size:
            return [normality.unjudged(reason, shape)] * self._scenarios.size
        evidence = self._by_place(self._at(wtp, type(self)._evidence))
        rows = self._by_place(np.broadcast_to(wtp, (*self.shape, wtp.shape[-1])))
        return [
            normality.judge(x.reshape(shape) if self._has_costs else None, *y.reshape(5, *shape))
            for x, y in zip(rows, evidence, strict=True)
        ]

    def _evidence(self, wtp: Floats) -> Floats:
        """Find the five arguments of `normality.judge`, with shape (..., 5, WTP)."""
        judged = normality.affordable(wtp, len(self.strategies))
        grid, batches = wtp[judged], normality.batches(self.draws, self._data.size)
        with roughly():  # its error is far below that of a batch
            parts = map(self._batches, with_progress_bar(batches, "Normality", "batch"))
            gaps = np.concatenate([x._gap(grid) for x in parts], axis=-2)
            model, tally = self._normal_outcomes, self._tally(grid)
            normal, chances = model._evpi(grid), np.minimum(model._ceac(grid), tally.shares())
        gap_se = gaps.std(axis=-2, ddof=1) / np.sqrt(normality.BATCHES)
        gap_se *= self._widening(grid, tally.shares())
        wrong = 1 - np.take_along_axis(chances, self._best(grid)[..., None], -1)[..., 0]
        evidence = np.full((*self.shape, 5, wtp.size), np.nan)
        columns = normal, tally.gain(), gap_se, self.draws * wrong, self._unexplained(grid)
        evidence[..., judged] = np.stack(columns, -2)
        return evidence

    def _unexplained(self, wtp: Floats) -> Floats:
        """Find the share of the variance that the parameters leave, where there are any."""
        size = self._outcomes
        whole, rest = np.zeros((2, self._scenarios.size, size, size))
        for places, draws in self._examined() if self.parameters else ():
            for place in places:
                whole[place], rest[place] = hidden.unexplained(draws(place)) or (0, 0)
        whole, rest = (x.reshape(*self.shape, size, size) for x in (whole, rest))
        whole, rest = Rivals.of(self._split(self._mean), whole, rest, wtp).weighed()
        return np.asarray(np.minimum(rest / np.maximum(whole, 1e-300), 1))

    def _gap(self, wtp: Floats) -> Floats:
        # The slower routine for the sample EVPI is one that a single scenario has compiled anyway.
        return self._normal_outcomes._evpi(wtp) - self._tally(wtp).gain()

    def _batches(self, draws: Any) -> PSA:
        """Make a sweep of the outcomes alone, with a last scenario axis for the rows of `draws`."""
        store = self._store.batches(1 + self._has_costs, draws)
        mean = store.by_scenario(moments.row_means(store.data))
        return self._holding(Scenarios(store.shape), store, mean)

    def _evpi_and_error(self, wtp: Floats) -> tuple[Floats, Floats]:
        return self._tallied(wtp)[:2]

    def _tallied(self, wtp: Floats) -> tuple[Floats, Floats, Floats]:
        """Find the EVPI, its standard error, and each strategy's chance of being best."""
        self._vet_noise()
        tally = self._tally(wtp)
        value = (self._tally(wtp, only_gain=True) if self.shape else tally).gain()
        shares = tally.shares()
        return value, tally.error() * self._widening(wtp, shares), shares

    def _summary(self, wtp: Floats, with_normal: bool) -> tuple[dict[str, Floats], Floats]:
        sample, se, shares = self._tallied(wtp)
        values = {"evpi_sample": sample, "evpi_sample_se": se}
        if with_normal:
            closed = len(self.strategies) <= MOST_STRATEGIES and self.draws > 1
            values["evpi_normal"] = self._normal_outcomes._evpi(wtp) if closed else np.nan * sample
        return values, shares
