"""Choose an estimator of the EVSI for a study, and trace its curve over the study's sizes."""

import contextvars
import functools
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._arrays.parsing import positions
from .._typing import Floats
from . import prior_sizes, simulation
from .increments import Increments
from .studies import Design, KnownDesign, Study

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
    if study.design is not None:
        sizes = np.unique(n[(n > 0) & np.isfinite(n)])
        return _from_design(increments, study.design, sizes, study.group)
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
        prior_sizes.refuse_rare_events(names, rows, study.n0, n)
    shrinking = prior_sizes.Shrinking(increments, study.n0, study.group)
    return Plan(shrinking.evsi, group, increments.regression(group) if group else None)


def _from_design(
    increments: Increments, design: Design, sizes: Floats, group: list[int] | None
) -> Plan:
    from .weighting import weighting

    draws = increments.draws
    if isinstance(design, KnownDesign):
        studied = positions([arm.parameter for arm in design.arms], draws.names)
        _require_numbers(increments, studied, "a built-in design")
        design = design.named([draws.names[i] for i in studied])
        signals = [
            arm.signal(draws.parameters[i]) for arm, i in zip(design.arms, studied, strict=True)
        ]
        for arm in design.arms:
            for size in sizes:
                arm.require_size(size)
    else:
        studied = simulation.parameters_studied(design, draws, sizes, group)
        draws.require_whole(studied)

    group = sorted(set(studied))
    regression = increments.regression(group)
    fitted = regression.all_fitted()
    grid = (
        weighting(increments, design.arms, signals, fitted)
        if isinstance(design, KnownDesign)
        else None
    )
    simulated = functools.partial(simulation.evsi, design, increments, fitted)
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
    if not isinstance(study.design, KnownDesign | None):
        return values[places].T, errors[places].T  # a custom design need not improve with n
    # Both envelopes rise, and they differ only where noise made the estimates fall.
    above = np.maximum.accumulate(values)
    below = np.minimum.accumulate(values[::-1])[::-1]
    return ((above + below) / 2)[places].T, errors[places].T
