"""Loop over the scenarios of a sweep, and give each warning once for them all."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeVar

import numpy as np

from .._optional import with_progress_bar
from .._warning import FastunliWarning, collect_warnings, warn_of
from .scenarios import Scenarios

Result = TypeVar("Result")
Given = TypeVar("Given")


class _InScenario(ValueError):
    """An error that already names its scenario."""


def placed(said: Iterable[FastunliWarning], places: Any) -> list[tuple[int, FastunliWarning]]:
    """Pair each warning with those of some places that its mask picks."""
    masks = ((np.broadcast_to(x.scenarios, len(places)), x) for x in said)
    return [(int(places[i]), warning) for mask, warning in masks for i in np.flatnonzero(mask)]


def grouped(
    said: Iterable[tuple[int, Result]], kind: Callable[[Result], Hashable]
) -> list[dict[int, Result]]:
    """Gather what was said of some places. Each kind has the first that each of its places said."""
    kinds: dict[Hashable, dict[int, Result]] = {}
    for place, item in said:
        kinds.setdefault(kind(item), {}).setdefault(place, item)
    return list(kinds.values())


def each(scenarios: Scenarios, compute: Callable[[int], Result], title: str) -> list[Result]:
    """Call a function of the place for every scenario. Its warnings come once for them all."""
    singly = (([place], None) for place in range(scenarios.size))
    return in_batches(scenarios, singly, lambda places, _: compute(places[0]), title)


def stacked(
    scenarios: Scenarios, compute: Callable[[int], Any], shape: tuple[int, ...], title: str
) -> Any:
    """Compute an array of this shape for `each` scenario, and put their axes in front."""
    return np.reshape(each(scenarios, compute, title), scenarios.shape + shape)


def in_batches(
    scenarios: Scenarios,
    batches: Iterable[tuple[list[int], Given]],
    compute: Callable[[list[int], Given], Result],
    title: str,
) -> list[Result]:
    """Call a function on batches of places. A warning's mask is then among those places."""
    results, said = [], list[tuple[int, FastunliWarning]]()
    steps = iter(
        with_progress_bar(range(scenarios.size), title, "scenario") if scenarios.shape else ()
    )
    for places, given in batches:
        for _ in places:
            next(steps, None)
        try:
            with collect_warnings() as own:
                results.append(compute(places, given))
        except ValueError as error:
            if not scenarios.shape or isinstance(error, _InScenario):
                raise
            raise _InScenario(f"in {scenarios.name(places[0])}: {error}") from error
        said += placed(own, places)
    next(steps, None)  # which ends the bar
    warn(scenarios, said)
    return results


def warn(scenarios: Scenarios, said: Iterable[tuple[int, FastunliWarning]]) -> None:
    """Warn once for each class and subject, in the words of the first place concerned."""
    for group in grouped(said, lambda warning: (type(warning).__name__, warning.subject)):
        first = group[min(group)]
        mask = np.zeros(scenarios.shape, bool)
        mask.flat[list(group)] = True
        warn_of(type(first)(scenarios.told(str(first), group), first.subject), mask)
