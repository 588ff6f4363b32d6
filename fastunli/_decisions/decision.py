"""These methods say what research on a decision is worth, and how large a study should be."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._inputs import opening
from .._typing import Floats
from .._warning import Held, warn_of_all
from . import sizing
from .choice import Choice
from .evsi.likelihoods import Design
from .inputs import group_of, numbers, positions
from .study import Study, StudySize, describe_study


class Decision(Choice):
    """This is the class that `PSA` and `NormalModel` share, with all their common methods."""

    @abstractmethod
    def _evppi(self, groups: list[list[int]], wtp: Floats, with_se: bool) -> Floats:
        """Return the values and, if asked, their standard errors: shape (..., groups, 2, WTP)."""

    @abstractmethod
    def _evsi(
        self, wtp: Floats, n: Floats, study: Study, with_se: bool
    ) -> tuple[Floats, Floats]: ...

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
        group = group_of(pars, self.parameters)
        results = self._at(flat, lambda part, own: part._evppi([group], own, return_se))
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
        results = self._at(flat, lambda part, own: part._evppi([[i] for i in everyone], own, True))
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
        wtp, n, n0 = opening.optional({"wtp": wtp, "n": n, "n0": n0})
        flat, along = self._wtp(wtp)
        if n is None:
            raise TypeError("evsi needs n, the size of the study")
        sizes = numbers(n, least=0, infinite=True).values
        by_size = self._scenarios.along(n, sizes)
        study = self._study(n0, pars, design)
        results = self._at(flat, lambda part, own: part._evsi(own, sizes.ravel(), study, return_se))
        value, se = (self._scenarios.result(x, along, by_size) for x in results)
        return (value, se) if return_se else value

    def _study(self, n0: Any, pars: Any, design: Design | None) -> Study:
        with Held() as said:
            study = describe_study(self.parameters, n0, pars, design, self._scenarios.dimensions)
        warn_of_all(said, self.shape)
        return study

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
        over: Hashable | list[Hashable] | None = None,
    ) -> StudySize:
        """Weigh the value of a study against its cost, at each size.

        Parameters
        ----------
        wtp, n, n0, pars, design
            As for `evsi`. `n` lists the finite sizes to try.
        population : array_like
            How many people the decision affects; see `discounted_population`. It broadcasts
            against the EVSI, whose last axis is `n`. So a flat array pairs with `n`, and a
            column, such as ``[[1e3], [1e4]]``, gives a study for each population. Labelled
            values go with the scenarios, the WTP values or the sizes that have their labels.
        fixed_cost, cost_per_observation : array_like, default 0
            A study costs ``fixed_cost + n * cost_per_observation``, and nothing if `n` is 0.
            They broadcast as `population` does.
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
            If the best size may lie outside those tried.
        InputWarning
            If a bare population or cost is as long as a scenario axis, but pairs with another.

        Examples
        --------
        >>> study = fu.example_psa().study_size(
        ...     20_000, n=range(0, 2001, 50), n0={"rr_surgery": 60}, population=20_000,
        ...     fixed_cost=500_000, cost_per_observation=4_000)
        >>> bool(0 < study.best_n < 2000)
        True
        """
        amounts = {"fixed_cost": fixed_cost, "cost_per_observation": cost_per_observation}
        given = {
            "wtp": wtp,
            "n0": n0,
            "n": [] if n is None else n,
            **amounts,
            "population": population,
        }
        wtp, n0, *others = opening.optional(given, only=("wtp", "n0"))
        flat, along = self._wtp(wtp)
        study = self._study(n0, pars, design)
        axes = [] if over is None else self._scenarios.positions(over)

        def evsi(sizes: Floats) -> Floats:
            return self._at(flat, lambda part, own: part._evsi(own, sizes, study, False))[0]

        return sizing.weighed(evsi, others, self._scenarios, along, axes)
