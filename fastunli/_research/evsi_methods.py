"""Choose an estimator of the EVSI for a study, and trace its curve over the study's sizes."""

import contextvars
import functools
import itertools
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._arrays.parsing import positions
from .._typing import Floats
from . import prior_sizes, simulation
from .increments import Increments
from .studies import Arm, Design, KnownDesign, Study

if TYPE_CHECKING:
    from .._regression.regression import Regression

Estimate = tuple[Floats, Floats]  # values and standard errors, by WTP
Estimator = Callable[..., Estimate]  # called with a study size, and with_se=

# Wraps the sizes as they are worked through. The command line puts its progress bar here.
PROGRESS = contextvars.ContextVar[Callable[[Floats], Iterable[float]]]("progress", default=iter)


class Plan(NamedTuple):
    estimator: Estimator
    group: list[int]  # the parameters studied
    regression: "Regression | None"  # on `group`; None for a study of the outcomes


def plan(increments: Increments, n: Floats, study: Study) -> Plan:
    if study.designs:
        sizes = np.unique(n[(n > 0) & np.isfinite(n)])
        return _from_designs(increments, study, sizes)
    if study.n0 is None:
        raise TypeError("evsi needs a design, or n0, the prior sample size")
    group = study.group or []
    _require_numbers(increments, group, "n0")
    if group:
        draws = increments.draws
        names = [draws.names[i] for i in group]
        rows = draws.parameters[group]
        cov = np.atleast_2d(np.cov(rows)) if draws.count > 1 else np.zeros((len(rows),) * 2)
        prior_sizes.refuse_arms(names, rows.mean(axis=1), cov, study.n0, draws.count)
    shrinking = prior_sizes.Shrinking(increments, study.n0, study.group)
    return Plan(shrinking.evsi, group, increments.regression(group) if group else None)


def _from_designs(increments: Increments, study: Study, sizes: Floats) -> Plan:
    from .weighting import weighting

    draws = increments.draws
    designs, studied = list[Design](), list[int]()
    arms, signals = list[Arm](), list[Floats]()
    for design in study.designs:
        if isinstance(design, KnownDesign):
            observed = positions([arm.parameter for arm in design.arms], draws.names)
            _require_numbers(increments, observed, "a built-in design")
            design = design.named([draws.names[i] for i in observed])
            for arm, size in itertools.product(design.arms, sizes):
                arm.require_size(size)
            pairs = zip(design.arms, draws.parameters[observed], strict=True)
            independent = design.independent([arm.signal(x) for arm, x in pairs])
            arms += independent[0]
            signals += independent[1]
        else:
            observed = simulation.parameters_studied(design, draws, sizes, study.group)
            draws.require_whole(observed)
        designs.append(design)
        studied += observed
    group = sorted(set(studied))
    regression = increments.regression(group)
    fitted = regression.all_fitted()
    grid = None if study.is_simulated else weighting(increments, arms, signals, fitted)
    simulated = functools.partial(simulation.evsi, designs, increments, fitted)
    return Plan(simulated if grid is None else grid.evsi, group, regression)


def _require_numbers(increments: Increments, group: list[int], purpose: str) -> None:
    increments.draws.require_whole(group)
    if categories := increments.draws.categories.keys() & group:
        i = min(categories)
        raise ValueError(
            f"{increments.draws.names[i]!r} is a category, and {purpose} needs numbers; "
            "describe the study by a function of your own, as design="
        )


def curve(
    estimator: Estimator, limit: Estimate, n: Floats, study: Study, *, with_se: bool
) -> Estimate:
    """Compute the EVSI at each size in `n`, with shape (WTP, sizes), capped at `limit`."""
    sizes, places = np.unique(n, return_inverse=True)
    values, errors = np.zeros((2, len(sizes), len(limit[0])))
    for i, size in enumerate(PROGRESS.get()(sizes)):
        if size:
            values[i], errors[i] = limit if size == np.inf else estimator(size, with_se=with_se)
    values = np.minimum(values, limit[0])
    if study.is_simulated:
        return values[places].T, errors[places].T  # a custom design need not improve with n
    # Both envelopes rise, and they differ only where noise made the estimates fall.
    above = np.maximum.accumulate(values)
    below = np.minimum.accumulate(values[::-1])[::-1]
    return ((above + below) / 2)[places].T, errors[places].T
