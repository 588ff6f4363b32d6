"""Several normal models as one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._elementwise.execute import Floats
from .._labels.crossing import crossed
from . import covariances
from .moments import Moments, joined
from .origins import Origin, Patients
from .scenarios import Places, Scenarios
from .variables import Variables


class Fit(NamedTuple):
    """All that a `NormalModel` holds."""

    variables: Variables
    scenarios: Scenarios
    mean: Floats
    cov: Floats
    origin: Origin

    def picked(self, scenarios: Scenarios, places: Places) -> "Fit":
        """Take the scenarios at these places."""
        index = np.unravel_index(places, self.scenarios.shape)
        origin = self.origin.picked(places)
        return Fit(self.variables, scenarios, self.mean[index], self.cov[index], origin)


def _with_the_same_scenarios(fits: Sequence[Fit]) -> list[Fit]:
    """Put each model's scenarios in the order of the first that has labels for them."""
    titles = [f"models[{i}]" for i in range(len(fits))]
    given = [x.scenarios.places if x.scenarios.grid is None else x.scenarios.grid for x in fits]
    lined_up, grid = crossed(dict(zip(titles, given, strict=True)), dict.fromkeys(titles, 0))
    places = [np.asarray(lined_up[title]) for title in titles]
    for title, own, shown in zip(titles, places, given, strict=True):
        if own.shape != places[0].shape:
            sizes = (dict(getattr(x, "sizes", {})) or x.shape for x in (shown, given[0]))
            raise ValueError(
                "{} has the scenarios {} but models[0] has {}; they must be the same".format(
                    title, *sizes
                )
            )
    if grid is None:
        return list(fits)
    return [x.picked(Scenarios(grid.shape, grid), own) for x, own in zip(fits, places, strict=True)]


def pooled(fits: Sequence[Fit]) -> Fit:
    """Combine the models of several imputations by Rubin's rules."""
    if len(fits) < 2:
        raise ValueError(f"pooling needs the models of at least 2 imputations, not {len(fits)}")
    for i, fit in enumerate(fits):
        if fit.variables != fits[0].variables:
            raise ValueError(
                f"models[{i}] has the {fit.variables}, but models[0] has the {fits[0].variables}; "
                "their strategies and parameters must be the same, and in the same order"
            )
        if fit.origin.draws == 1:
            raise ValueError(f"models[{i}] has 1 draw, and so no covariance to pool; use merge")
    fits = _with_the_same_scenarios(fits)
    between = joined([Moments(1, x.mean, 0 * x.mean, 0 * x.cov) for x in fits])
    within = np.mean([fit.cov for fit in fits], axis=0)
    cov, origin = within + (1 + 1 / len(fits)) * between.cov, Origin()
    observations = [x.origin.observation for x in fits if x.origin.observation is not None]
    if len(observations) == len(fits):
        # As many new patients tell as much as these did, missing values and all.
        each, variance = np.diag(np.mean(observations, axis=0)), np.diag(within)
        patients = np.divide(each, variance, np.ones_like(each), where=variance > 0)
        origin = Patients(covariances.observation(cov, patients))
    return fits[0]._replace(mean=between.mean, cov=cov, origin=origin)
