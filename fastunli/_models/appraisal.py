"""Make the tables that compare scenarios: thresholds along them, and weights over them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._inputs.array import Array
from .._sweeps.arguments import spanned_axes
from .._sweeps.scenarios import Places, Scenarios
from .._typing import Floats
from . import thresholds
from .inputs import Names, numbers
from .thresholds import Crossing

# The variance of the mean difference at a crossing, given the places and the values along its line,
# and its WTP.
Variance = Callable[[Crossing, Places, Floats, float], float]


def threshold_axis(scenarios: Scenarios, given: Array | None) -> tuple[int, Floats]:
    """Find the axis along which thresholds are sought, and each scenario's value on it."""
    labels = scenarios.axes()
    if given is None:
        numeric = [i for i, x in enumerate(labels.values()) if x.dtype.kind in "iuf"]
        if len(labels) > 1 and len(numeric) != 1:
            raise ValueError(
                f"thresholds lie along one of the scenario axes {tuple(labels)}; pass its name or "
                "its values as scenarios="
            )
        axis = (numeric or [0])[0]
    elif given.shape:
        (axis, *others), given = spanned_axes(scenarios, given)
        if others:
            raise ValueError("scenarios must have one value for each step along one axis")
    else:
        (axis,) = scenarios.positions(given.unmasked().item())
    name, own = list(labels.items())[axis]
    if (given is None or not given.shape) and own.dtype.kind not in "iuf":
        raise TypeError(f"the labels of {name!r} are not numbers; pass some as scenarios=")
    values = numbers(given if given and given.shape else Array(str(name), own)).values.ravel()
    if len(np.unique(values)) < len(values):
        raise ValueError(f"two scenarios have the same value along {name!r}, so none lies between")
    return axis, values


def threshold_table(
    scenarios: Scenarios,
    axis: int,
    values: Floats,
    wtp: Floats,
    expected: Floats,
    strategies: Names,
    variance: Variance,
) -> tuple[Places, dict[str, Any]]:
    """List the changes of the best strategy. Return each row's place among the other axes too."""
    order, wtp = np.argsort(values), _shared(scenarios, wtp, [axis])
    values, places = values[order], np.moveaxis(scenarios.places, axis, -1)[..., order]
    found = list(thresholds.crossings(values, np.moveaxis(expected, axis, -2)[..., order, :]))
    variances = [variance(x, places[x.line[:-1]], values, wtp[x.line]) for x in found]
    others = scenarios.without([axis]).places
    with np.errstate(divide="ignore", invalid="ignore"):
        errors = np.sqrt(variances) / np.abs([x.slope for x in found])
    return np.array([others[x.line[:-1]] for x in found], np.intp), {
        "wtp": np.array([wtp[x.line] for x in found], float),
        "value": np.array([x.value for x in found], float),
        "se": errors,
        "before": [strategies[x.before] for x in found],
        "after": [strategies[x.after] for x in found],
    }


def normalised(scenarios: Scenarios, given: Array) -> tuple[list[int], Floats]:
    """Return the axes that weights run along, and the weights in that order, with a sum of 1."""
    axes, given = spanned_axes(scenarios, numbers(given, least=0))
    if not (largest := given.values.max(initial=0)):
        raise ValueError("weights must not all be zero")
    weights = given.values / largest  # so that their sum cannot overflow
    return axes, weights / weights.sum()


def weighted_table(
    scenarios: Scenarios,
    axes: list[int],
    weights: Floats,
    wtp: Floats,
    expected: Floats,
    evpi: Floats,
    strategies: Names,
) -> dict[str, Any]:
    """Weigh scenarios that must all take one strategy, unless it is learned which is which."""
    regrets = expected.max(axis=-1, keepdims=True) - expected
    regrets, within = (np.tensordot(weights, x, (range(len(axes)), axes)) for x in (regrets, evpi))
    apart = regrets.min(axis=-1)
    return {
        "wtp": _shared(scenarios, wtp, axes).ravel(),
        "best": [strategies[i] for i in regrets.argmin(axis=-1).flat],
        "value_of_scenario": apart.ravel(),
        "evpi_within": within.ravel(),
        "evpi": (apart + within).ravel(),
    }


def _shared(scenarios: Scenarios, wtp: Floats, axes: Sequence[int]) -> Floats:
    """Give the WTP values of each combination of the other axes. These axes must share them."""
    wtp = np.broadcast_to(wtp, (*scenarios.shape, wtp.shape[-1]))
    highest = wtp.max(tuple(axes), initial=-np.inf)
    if wtp.size and (wtp.min(tuple(axes)) != highest).any():
        names = [list(scenarios.axes())[i] for i in axes]
        raise ValueError(f"the scenarios along {names} are compared, so they need the same wtp")
    return np.asarray(highest)
