"""The EVSI from draws: choose an estimator for the study, and trace its curve over sizes."""

import contextvars
import functools
from collections.abc import Callable, Iterable

import numpy as np

from ..._elementwise.execute import Floats
from ..inputs import positions
from . import simulation
from .evppi import evppi
from .increments import Increments
from .likelihoods import Design, Trial

Estimate = tuple[Floats, Floats]  # values and standard errors, by WTP
Estimator = Callable[..., Estimate]  # of a size, and with_se=

# Wraps the sizes as they are worked through. The command line puts its progress bar here.
PROGRESS = contextvars.ContextVar[Callable[[Floats], Iterable[float]]]("progress", default=iter)
_PROBE_SIZE = 10


def from_prior_sizes(
    increments: Increments, n0: Floats, group: list[int] | None, *, with_se: bool
) -> tuple[Estimator, Estimate]:
    """The estimator, and its limit for a study without end."""
    from .shrinking import Shrinking

    _require_numbers(increments, group or [], "n0")
    shrinking = Shrinking(increments, n0, group)
    if group is None:
        return shrinking.evsi, shrinking.evsi(np.inf, with_se=with_se)
    return shrinking.evsi, evppi(increments, increments.regression(group), with_se)


def from_design(
    increments: Increments, design: Design, n: Floats, group: list[int] | None, *, with_se: bool
) -> tuple[Estimator, Estimate]:
    """The estimator, and its limit for a study without end."""
    from .weighting import weighting

    draws, sizes = increments.draws, np.unique(n[(n > 0) & np.isfinite(n)])
    if isinstance(design, Trial):
        studied = positions([arm.parameter for arm in design.arms], draws.names)
        if group is not None and set(group) != set(studied):
            raise ValueError("pars differs from the parameters of the design; leave it out")
        _require_numbers(increments, studied, "a built-in design")
        design = design.named([draws.names[i] for i in studied])
        signals = [
            arm.signal(draws.parameters[i]) for arm, i in zip(design.arms, studied, strict=True)
        ]
        for arm in design.arms:
            for size in sizes:
                arm.require_size(size)
    else:
        studied = simulation.parameters_read(
            design, draws, sizes if sizes.size else np.array([_PROBE_SIZE])
        )
        # One that reads none may hold its own copy of any of them.
        studied = [*studied, *(group or ())] or list(range(len(draws.names)))

    regression = increments.regression(sorted(set(studied)))
    fitted = regression.all_fitted()
    limit = evppi(increments, regression, with_se)
    grid = weighting(design.arms, signals, fitted) if isinstance(design, Trial) else None
    if grid is not None:
        return functools.partial(grid.evsi, increments), limit
    return functools.partial(simulation.evsi, design, increments, fitted), limit


def _require_numbers(increments: Increments, group: list[int], purpose: str) -> None:
    for i in increments.draws.categories.keys() & group:
        raise ValueError(
            f"{increments.draws.names[i]!r} is a category, and {purpose} needs numbers; "
            "describe the study by a function of your own, as design="
        )


def curve(estimator: Estimator, limit: Estimate, n: Floats, *, with_se: bool) -> Estimate:
    """Shape (WTP, sizes). It does not fall with the size, and does not pass its limit."""
    sizes, places = np.unique(n, return_inverse=True)
    values, errors = np.zeros((2, len(sizes), len(limit[0])))
    for i, size in enumerate(PROGRESS.get()(sizes)):
        if size:
            values[i], errors[i] = limit if size == np.inf else estimator(size, with_se=with_se)
    values = np.minimum(values, limit[0])
    # Both envelopes rise, and they differ only where noise made the estimates fall.
    above, below = np.maximum.accumulate(values), np.minimum.accumulate(values[::-1])[::-1]
    return ((above + below) / 2)[places].T, errors[places].T
