"""A PSA values research by regression on its draws, one scenario at a time."""

from __future__ import annotations

import functools
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Floats
from .._warning import DrawsWarning, warn
from . import inputs
from .averages import Averages
from .draws.examined import Draws
from .draws.serial import ORDER
from .evsi import explained
from .evsi.increments import Increments, regress
from .evsi.valuation import Valuation
from .scenarios import Along
from .study import Study


class Fitting(Averages):
    """This is the part of a `PSA` that fits its outcomes to its parameters."""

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
            warn(DrawsWarning(self._draws.caveat, ORDER))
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
        group = inputs.group_of(pars, self.parameters)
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
        group = inputs.group_of(list(self.parameters) if pars is None else pars, self.parameters)

        def share(psa: Self) -> Floats:
            if not (increments := psa._increments(flat)).pairs:
                return np.ones(len(flat))
            return explained.share(increments, group, psa._ceac(flat))

        return self._scenarios.result(self._each(share, flat.shape, "Fit"), along)

    def _valuation(self, wtp: Floats) -> Valuation | None:
        """Return None if there is one strategy, or no WTP."""
        increments, tally = self._increments(wtp), self._tally(wtp)
        if not increments.pairs:
            return None
        widening = self._widening(wtp, tally.shares())
        return Valuation(increments, tally, widening, self._variables.at)

    def _evppi(self, groups: list[list[int]], wtp: Floats, with_se: bool) -> Floats:
        def evppi(psa: Self) -> Floats:
            valuation = psa._valuation(wtp)
            return valuation.evppi(groups) if valuation else np.zeros(shape)

        return self._each(evppi, shape := (len(groups), 2, len(wtp)), "EVPPI")

    def _evsi(self, wtp: Floats, n: Floats, study: Study, with_se: bool) -> tuple[Floats, Floats]:
        def evsi(psa: Self) -> Any:
            valuation = psa._valuation(wtp)
            return valuation.evsi(n, study, with_se=with_se) if valuation else np.zeros(shape)

        results = self._each(evsi, shape := (2, len(wtp), len(n)), "EVSI")
        return results[..., 0, :, :], results[..., 1, :, :]
