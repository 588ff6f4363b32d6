"""Tabulate the expected net benefits given one parameter: their range, and their thresholds."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arrays.parsing import Names
from .._sweeps import loops
from .._sweeps.scenarios import Places
from .._typing import Floats
from .comparisons import Crossing, crossings, without_rounding
from .state import ModelState

Row = dict[str, Any]


class Profile(NamedTuple):
    """One scenario's expected net benefits, given the value of one parameter."""

    values: Floats  # of the parameter, rising; for a category, its codes
    expected: Floats  # shape (WTP, values, K); only the differences between strategies count
    interval: Floats  # the parameter's central 95%
    variance: Callable[[Crossing], float]  # of the difference that is estimated to be 0 there
    categories: Names | None = None


Profiler = Callable[[Any, Floats, int], Profile]  # of a state, WTP values and a parameter


def table(
    state: ModelState, wtp: Floats, rows: Callable[[Any, Floats], list[Row]], columns: Sequence[str]
) -> tuple[dict[str, Any], Places]:
    """Join the `rows` of every scenario into a table, and give each row's flat index too."""
    grids = state.flattened(np.broadcast_to(wtp, (*state.scenarios.shape, wtp.shape[-1])))
    parts = loops.each(state.scenarios, lambda i: rows(state.scenario(i), grids[i]), "Fit")
    joined: dict[str, Any] = {
        name: [row[name] for part in parts for row in part] for name in columns
    }
    for name in joined.keys() - {"parameter", "strategy", "comparator", "before", "after"}:
        if all(isinstance(x, float) for x in joined[name]):
            joined[name] = np.array(joined[name], float)
    return joined, np.arange(len(parts)).repeat([len(x) for x in parts])


RANGES = (
    *("wtp", "parameter", "low", "high", "net_benefit_low", "net_benefit_high"),
    *("net_benefit", "strategy", "comparator"),
)


def ranges(
    profiler: Profiler, chosen: Sequence[int | None], state: ModelState, wtp: Floats
) -> list[Row]:
    """List each parameter's effect on one increment, widest first, at each WTP.

    `chosen` has the strategy and the comparator. Each that is None is the best of the others.
    """
    names = state.variables.strategies
    profiles = [profiler(state, wtp, i) for i in range(len(state.variables.parameters))]
    rows = []
    for point, means in enumerate(state.expected(wtp)):
        others = (i for i in np.argsort(-means, kind="stable").tolist() if i not in chosen)
        strategy, comparator = (next(others) if i is None else i for i in chosen)
        shared = {
            "wtp": wtp[point],
            "net_benefit": means[strategy] - means[comparator],
            "strategy": names[strategy],
            "comparator": names[comparator],
        }
        found = []
        for name, profile in zip(state.variables.parameters, profiles, strict=True):
            gains = profile.expected[point, :, strategy] - profile.expected[point, :, comparator]
            found.append({"parameter": name, **_ends(profile, gains), **shared})
        rows += sorted(found, key=_width, reverse=True)
    return rows


def _width(row: Row) -> float:
    """Measure a row's bar. The overall mean counts, since a curve that turns may end level."""
    return float(np.ptp([row["net_benefit_low"], row["net_benefit"], row["net_benefit_high"]]))


def _ends(profile: Profile, gains: Floats) -> Row:
    """Return a parameter's low and high values, and the `gains` at those two.

    For a categorical parameter, those are the categories with the least and the greatest gain.
    """
    if profile.categories is None:
        low, high = profile.interval
        at_low, at_high = np.interp(profile.interval, profile.values, gains)
    else:
        low, high = (profile.categories[int(profile.values[i])] for i in np.argsort(gains)[[0, -1]])
        at_low, at_high = gains.min(), gains.max()
    return {"low": low, "high": high, "net_benefit_low": at_low, "net_benefit_high": at_high}


THRESHOLDS = "wtp", "parameter", "value", "se", "before", "after"


def thresholds(profiler: Profiler, parameter: int, state: ModelState, wtp: Floats) -> list[Row]:
    """List the values of a parameter at which the best strategy changes, at each WTP."""
    name = state.variables.parameters[parameter]
    profile = profiler(state, wtp, parameter)
    if profile.categories is not None:
        raise ValueError(
            f"{name!r} is a category, so it has no thresholds; see one_way or plot.fit"
        )
    expected = without_rounding(profile.expected.swapaxes(0, 1), state.means, wtp).swapaxes(0, 1)
    return [
        {
            "wtp": wtp[crossing.line],
            "parameter": name,
            "value": crossing.value,
            "se": np.sqrt(profile.variance(crossing)) / abs(crossing.slope),
            "before": state.variables.strategies[crossing.before],
            "after": state.variables.strategies[crossing.after],
        }
        for crossing in crossings(profile.values, expected)
    ]
