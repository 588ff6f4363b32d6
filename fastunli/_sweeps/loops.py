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


def placed(said: Iterable[FastunliWarning], flat_indices: Any) -> list[tuple[int, FastunliWarning]]:
    """List a (flat index, warning) pair for each scenario that each warning concerns.

    A warning's `scenarios` is a mask over `flat_indices`.
    """
    masks = ((np.broadcast_to(x.scenarios, len(flat_indices)), x) for x in said)
    return [
        (int(flat_indices[i]), warning) for mask, warning in masks for i in np.flatnonzero(mask)
    ]


def grouped(
    said: Iterable[tuple[int, Result]], kind: Callable[[Result], Hashable]
) -> list[dict[int, Result]]:
    """Group messages by `kind`, keeping the first for each scenario."""
    kinds: dict[Hashable, dict[int, Result]] = {}
    for flat_index, item in said:
        kinds.setdefault(kind(item), {}).setdefault(flat_index, item)
    return list(kinds.values())


def each(scenarios: Scenarios, compute: Callable[[int], Result], title: str) -> list[Result]:
    """Call `compute` on each scenario's flat index, and give each warning only once."""
    singly = (([flat_index], None) for flat_index in range(scenarios.size))
    return in_batches(scenarios, singly, lambda flat_indices, _: compute(flat_indices[0]), title)


def stacked(
    scenarios: Scenarios, compute: Callable[[int], Any], shape: tuple[int, ...], title: str
) -> Any:
    """Call `compute` on each scenario, and stack the results, each of this `shape`."""
    return np.reshape(each(scenarios, compute, title), scenarios.shape + shape)


def in_batches(
    scenarios: Scenarios,
    batches: Iterable[tuple[list[int], Given]],
    compute: Callable[[list[int], Given], Result],
    title: str,
) -> list[Result]:
    """Call `compute` on batches of flat indices. A warning's mask refers to its batch."""
    results = []
    said = list[tuple[int, FastunliWarning]]()
    steps = iter(
        with_progress_bar(range(scenarios.size), title, "scenario") if scenarios.shape else ()
    )
    for flat_indices, given in batches:
        for _ in flat_indices:
            next(steps, None)
        try:
            with collect_warnings() as collected:
                results.append(compute(flat_indices, given))
        except ValueError as error:
            if not scenarios.shape or isinstance(error, _InScenario):
                raise
            raise _InScenario(f"in {scenarios.name(flat_indices[0])}: {error}") from error
        said += placed(collected, flat_indices)
    next(steps, None)  # which ends the bar
    warn(scenarios, said)
    return results


def warn(scenarios: Scenarios, said: Iterable[tuple[int, FastunliWarning]]) -> None:
    """Warn once for each class and subject, with the text of the first scenario concerned."""
    for group in grouped(said, lambda warning: (type(warning).__name__, warning.subject)):
        first = group[min(group)]
        mask = np.zeros(scenarios.shape, bool)
        mask.flat[list(group)] = True
        warn_of(type(first)(scenarios.told(str(first), group), first.subject), mask)
