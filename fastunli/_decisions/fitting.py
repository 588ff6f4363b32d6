"""A PSA values research by regression on its draws."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._regression.repeats import are_common
from .._typing import Floats
from .._warning import DrawsWarning, NoiseWarning
from . import inputs
from .averages import Averages
from .draws.examined import Draws
from .draws.serial import ORDER
from .draws.tables import once_each
from .evsi import explained, responses
from .evsi.increments import Increments, regress
from .evsi.valuation import Valuation
from .replicates import hidden
from .scenarios import Along, Places
from .study import Study
from .thresholds import Crossing


class Fitting(Averages):
    """This is the part of a `PSA` that fits its outcomes to its parameters."""

    @functools.cached_property
    def _draws(self) -> Draws:
        outcomes, parameters = np.split(self._data, [self._outcomes])
        mean, count = self._mean[: self._outcomes], len(self.strategies)
        return Draws(outcomes, mean, count, parameters, self.parameters, self._categories)

    def _examined(self) -> Iterator[tuple[list[int], Callable[[int], Draws]]]:
        """Yield the places of scenarios with the same parameters, and how to get their draws."""
        if not self.shape:
            yield [0], lambda _: self._draws
            return
        outcomes, parameters = slice(self._outcomes), slice(self._outcomes, None)
        means = self._mean.reshape(-1, self._mean.shape[-1])
        for places in self._store.alike(parameters, means[:, parameters]):
            first = self._scenario(places[0])._draws

            def draws(place: int, first: Draws = first) -> Draws:
                own = self._store.rows_of(place, outcomes)
                return first.with_outcomes(own, means[place, outcomes])

            yield places, (lambda _, x=first: x) if len(places) == 1 else draws  # type: ignore[misc]

    def _increments(self, wtp: Floats) -> Increments:
        best = self._best(wtp)
        own = responses.alone(self._draws, responses.pairs_with(best, len(self.strategies)))
        return Increments(own, wtp, best[None])

    @functools.cached_property
    def _doubts(self) -> dict[int, tuple[str, bool]]:
        """For each scenario: any caveat on the order of its rows, and whether its sets repeat."""
        each = ((x, draws(x)) for places, draws in self._examined() for x in places)
        return {place: (draws.caveat, bool(draws.samples)) for place, draws in each}

    @functools.cached_property
    def _noisy(self) -> dict[int, str]:
        """A warning for each scenario whose rows seem to be runs of a patient-level model."""
        suspects = np.full(self.shape, bool(self.parameters))
        for block in self._store.blocks[1 + self._has_costs :]:
            for column in (once_each(block[..., i]) for i in range(block.shape[-1])):
                suspects &= are_common(column) if suspects.any() else False
        each = ((x, self._scenario(x)._draws) for x in np.flatnonzero(suspects).tolist())
        return {i: text for i, draws in each if (text := hidden.of_repeats(draws, self._variables))}

    def _vet_noise(self) -> None:
        if self.parameters and self._noisy:
            subject = "the repeated parameters"
            self._scenarios.warn((i, NoiseWarning(x, subject)) for i, x in self._noisy.items())

    def _evpi(self, wtp: Floats) -> Floats:
        self._vet_noise()
        return super()._evpi(wtp)

    def _ceac(self, wtp: Floats) -> Floats:
        self._vet_noise()
        return super()._ceac(wtp)

    def _gains_over(self, comparator: int, wtp: Floats) -> Floats:
        self._vet_noise()
        return super()._gains_over(comparator, wtp)

    def _vet_errors(self, wtp: Floats) -> tuple[()]:
        self._scenarios.warn((i, DrawsWarning(x, ORDER)) for i, (x, _) in self._doubts.items() if x)
        return ()

    def _widening(self, wtp: Floats, chances: Floats) -> Floats:
        """Find the factors for standard errors, and warn where they would still be too small."""
        self._vet_errors(wtp)
        widening, chances = np.ones((self._scenarios.size, len(wtp))), self._by_place(chances)
        for place in (i for i, (_, repeats) in self._doubts.items() if repeats):
            widening[place] = self._scenario(place)._increments(wtp).widening(chances[place])
        return widening.reshape(*self.shape, len(wtp))

    def _variance_at(self, crossing: Crossing, places: Places, values: Floats, wtp: float) -> float:
        low, high = (self._scenario(x) for x in places[crossing.left :][:2])
        return low._variance_toward(high, crossing, wtp)

    def _variance_toward(self, other: Self, crossing: Crossing, wtp: float) -> float:
        """Interpolate each draw, which allows for whatever the two scenarios have in common."""
        low, high = (
            share * np.subtract(*x._net_benefit(wtp)[[crossing.after, crossing.before]])
            for x, share in ((self, 1 - crossing.share), (other, crossing.share))
        )
        if len(low) == len(high):
            return self._variance_of_mean(low + high)
        # Draws that cannot be paired may yet share their seeds, so take the worst correlation.
        return float(
            (self._variance_of_mean(low) ** 0.5 + other._variance_of_mean(high) ** 0.5) ** 2
        )

    def _variance_of_mean(self, values: Floats) -> float:
        if self.draws < 2:
            return np.nan
        variances, centred = [values.var(ddof=1) / self.draws], (values - values.mean())[None]
        for block in self._draws.samples:  # in which each set of parameters counts once
            totals, sets = block.means(centred) * block.sizes, len(block.first)
            variances.append(np.sum(totals**2) * sets / (sets - 1) / self.draws**2)
        return float(max(variances))

    def _by_place(self, values: Any) -> Any:
        return values.reshape(self._scenarios.size, *values.shape[len(self.shape) :])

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
        group = inputs.group_of(pars, self.parameters)
        shape = flat.shape[-1], self.draws, len(self.strategies)
        fits = self._at(
            flat, lambda x, own: x._each(lambda psa: psa._fitted(group, own), shape, "Fit")
        )
        return self._scenarios.result(fits, along, Along("draw", (self.draws,)), self._by_strategy)

    def _fitted(self, group: list[int], flat: Floats) -> Floats:
        increments, best = self._increments(flat), self._best(flat)
        result = np.zeros((len(flat), self.draws, len(self.strategies)))
        if increments.pairs:
            fitted = increments.regression(group).all_fitted()
            for places, matrices in increments.net_benefits():
                result[places] = (matrices @ fitted).swapaxes(1, 2)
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
        group = inputs.group_of(list(self.parameters) if pars is None else pars, self.parameters)

        def share(psa: Self, wtp: Floats) -> Floats:
            if not (increments := psa._increments(wtp)).pairs:
                return np.ones(len(wtp))
            return explained.share(increments, group, psa._tally(wtp).shares())

        shares = self._at(
            flat, lambda x, own: x._each(lambda psa: share(psa, own), own.shape, "Fit")
        )
        return self._scenarios.result(shares, along)

    def _valued(
        self, wtp: Floats, value: Callable[[Valuation], Floats], shape: tuple[int, ...], title: str
    ) -> Floats:
        """Value research in every scenario, with one fit for those that can share it.

        `value` gives this shape for each point, and so does the result, after the WTP's axis.
        """
        result, count = np.zeros((self._scenarios.size, len(wtp), *shape)), len(self.strategies)
        if count < 2 or not result.shape[0] * len(wtp):
            return result.reshape(*self.shape, *result.shape[1:])
        self._vet_errors(wtp)
        tally = self._tally(wtp)
        best, evpi, chances = map(self._by_place, (self._best(wtp), tally.gain(), tally.shares()))

        def pairs_of(places: list[int]) -> responses.Pairs:
            return responses.pairs_with(best[places], count)

        def batches() -> Iterator[tuple[list[int], Any]]:
            for group, draws in self._examined():
                found: Any = [([x], None) for x in group]
                if self.parameters and len(group) > 1:
                    found = responses.batches(((x, draws(x)) for x in group), pairs_of(group))
                for places, shared in found:
                    yield places, shared or responses.alone(draws(places[0]), pairs_of(places))

        def compute(places: list[int], shared: responses.Responses) -> None:
            increments = Increments(shared, wtp, best[places])
            own = evpi[places].ravel(), chances[places].reshape(-1, count)
            values = value(Valuation(increments, *own, self._variables.at))
            result[places] = values.reshape(len(places), *result.shape[1:])

        self._scenarios.in_batches(batches(), compute, title)
        return result.reshape(*self.shape, *result.shape[1:])

    def _evppi(self, groups: list[list[int]], wtp: Floats, with_se: bool) -> Floats:
        def evppi(valuation: Valuation) -> Floats:
            return np.moveaxis(valuation.evppi(groups), -1, 0)

        return np.moveaxis(self._valued(wtp, evppi, (len(groups), 2), "EVPPI"), -3, -1)

    def _evsi(self, wtp: Floats, n: Floats, study: Study, with_se: bool) -> tuple[Floats, Floats]:
        def evsi(valuation: Valuation) -> Floats:
            return np.stack(valuation.evsi(n, study, with_se=with_se), 1)

        if study.design is None and study.group is None:  # a study of the outcomes themselves
            self._vet_noise()
        results = self._valued(wtp, evsi, (2, len(n)), "EVSI")
        return results[..., 0, :], results[..., 1, :]
