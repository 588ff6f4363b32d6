"""Read the scenarios of a stacked file, each as ``--only`` would, and gather them into sweeps."""

import contextlib
import logging
import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._models.psa import PSA
from .._sweeps import loops
from .._sweeps.scenarios import Places, Scenarios
from .._typing import Floats
from .._warning import Held, warn, warn_of
from . import packages, rows, stacked
from .advice import Others, with_offers
from .audit import audit
from .layout import Conditions, Layout
from .loading import Reading, load
from .models import psa_of
from .opening import Opener
from .reading import log_command, read
from .sheet import Sheet
from .stacked import Stacked

_log = logging.getLogger("fastunli")


class Scenario(NamedTuple):
    """What is kept of a reading."""

    names: tuple[str, ...]
    outcomes: Floats  # shape (1 or 2, strategies, draws)
    parameters: dict[str, Any]
    constants: dict[str, float]  # unused columns, which may be parameters in other scenarios
    numbers: Floats  # of the draws or the runs, or NaN
    has_runs: bool


@dataclass
class Stack:
    """A file's scenarios. Their strategies have one order and one spelling."""

    scenarios: Stacked
    each: list[Scenario]
    strategies: list[str]
    layout: Layout  # of the first
    said: list[Any]  # the warnings of the reading, which are issued once their shape is known

    def parts(self) -> list[tuple[list[int], PSA]]:
        """Make a sweep of all those that are alike in strategies, parameters and count of draws."""
        self._warn(self.scenarios.places)
        groups: dict[Hashable, list[int]] = {}
        for place, x in enumerate(self.each):
            kinds = tuple((name, own.dtype.kind) for name, own in x.parameters.items())
            runs = x.has_runs and x.numbers.tobytes()
            groups.setdefault((x.names, x.outcomes.shape, kinds, runs), []).append(place)
        return [
            (x, _sweep([self.each[i] for i in x], self.scenarios.part(x))) for x in groups.values()
        ]

    def named_sweep(self) -> PSA:
        """Make one sweep, with a dimension for each column that names the scenarios."""
        import xarray as xr

        coords, places = self.grid()
        if (places < 0).any():
            gap = zip(coords.items(), np.argwhere(places < 0)[0], strict=True)
            listed = ", ".join(f"{name}={labels[i]}" for (name, labels), i in gap)
            raise self._refusal(f"every combination of the labels, and no rows have {listed}", 0)
        first = self.each[0]
        for place, own in enumerate(self.each):
            both = [self.scenarios.name(x) for x in (0, place)]
            if len(own.numbers) != len(first.numbers):
                counts = (
                    f"{both[0]} has {len(first.numbers):,}, and {both[1]} has {len(own.numbers):,}"
                )
                raise self._refusal(f"equal numbers of draws, but {counts}", place)
            if own.names != first.names:
                names = f"{both[0]} has {first.names}, and {both[1]} has {own.names}"
                raise self._refusal(f"the same strategies throughout, but {names}", place)
            if (own.has_runs or first.has_runs) and not np.array_equal(own.numbers, first.numbers):
                raise self._refusal(
                    f"the same runs throughout, but {' and '.join(both)} differ", place
                )
        self._warn(places)
        # A parameter that a scenario neither draws nor fixes has a gap there.
        gaps = dict.fromkeys((name for x in self.each for name in x.parameters), np.nan)
        each = []
        for own in (self.each[i] for i in places.flat):
            known = gaps | own.constants | own.parameters
            each.append(
                own._replace(
                    parameters={k: np.broadcast_to(known[k], own.numbers.shape) for k in gaps}
                )
            )
        grid = xr.DataArray(np.arange(places.size).reshape(places.shape), coords, list(coords))
        return _sweep(each, Scenarios(grid.shape, grid))

    def grid(self) -> tuple[dict[str, list[Any]], Places]:
        """Cross the columns' labels. Return them, and each combination's place, or -1."""
        labels = self.scenarios.coordinates()
        codes = {k: {x: i for i, x in enumerate(dict.fromkeys(own))} for k, own in labels.items()}
        places = np.full([len(x) for x in codes.values()], -1)
        places[tuple([codes[k][x] for x in own] for k, own in labels.items())] = range(
            len(self.each)
        )
        return {k: list(own) for k, own in codes.items()}, places

    def _refusal(self, need: str, place: int) -> ValueError:
        return ValueError(
            f"a sweep needs {need}. Read one scenario at a time, as with only="
            f"{dict(self.scenarios.conditions[place])}; or analyse all with fastunli psa --by"
        )

    def _warn(self, places: Places) -> None:
        for warning in self.said:
            warn_of(warning, warning.scenarios[places])


def _sweep(each: Sequence[Scenario], scenarios: Scenarios) -> PSA:
    """Stack scenarios that are alike."""

    def joined(values: list[Any]) -> Any:
        whole = np.array(values)
        whole = np.broadcast_to(whole[0], whole.shape) if (whole == whole[0]).all() else whole
        return whole.reshape(scenarios.shape + whole.shape[1:])

    first = each[0]
    outcomes = [joined([x.outcomes[i].T for x in each]) for i in range(len(first.outcomes))]
    params = {name: joined([x.parameters[name] for x in each]) for name in first.parameters}
    runs = first.numbers if first.has_runs else None
    return psa_of(outcomes, params, first.names, runs, scenarios)


class _Reader:
    """A reader of scenarios in turn, which detects one layout for all those that look alike.

    Each is audited by itself. At any fault, its layout is detected afresh.
    """

    def __init__(self, given: Layout, opener: Opener) -> None:
        self._given, self._opener = given, opener
        self._layouts, self._latest = dict[Hashable, Layout](), given

    def read(self, chosen: Conditions) -> Reading:
        given = stacked.narrowed(self._given, chosen)
        if self._layouts:
            with contextlib.suppress(ValueError, KeyError):
                layout = self._layouts[self._look(self._latest.but(only=given.only))]
                reading = load(layout.but(only=given.only), self._opener)
                audit(reading, given)
                return reading
        reading = read(given, self._opener)
        self._latest = reading.layout
        if not self._layouts:  # so that each scenario takes its numbers from those of the whole
            for sheet in self._opener.sheets(self._latest.but(only=self._given.only)):
                sheet.parse()
        self._layouts[self._look(self._latest)] = self._latest
        return reading

    def _look(self, layout: Layout) -> Hashable:
        looks = [
            _look_of(sheet, i)
            for sheet in self._opener.sheets(layout)
            for i in sorted({*sheet.columns} - {sheet.table.lookup(x) for x, _ in layout.only})
        ]
        return layout.sheet, layout.header_row, *looks


def _look_of(sheet: Sheet, index: int) -> Hashable:
    """Say whether a column of numbers is constant, or counts; or which words another has."""
    if np.isfinite(values := sheet.lenient(index)).all():
        steps = np.diff(values)
        return bool(steps.any()), bool((steps == 1).all())
    texts = list(sheet.holders(index).numbers)
    return frozenset(texts if len(texts) <= rows.EDGE else (re.sub(r"\d+", "", x) for x in texts))


def _in_step(numbers: Floats, wanted: Floats) -> Any:
    """Order draws so that each stands where its number does among those `wanted`.

    Scenarios that share their seeds stay paired in that way, even if each has lost other draws.
    """
    order = np.full(len(numbers), -1)
    _, places, own = np.intersect1d(wanted, numbers, return_indices=True)
    order[places] = own
    order[order < 0] = np.delete(np.arange(len(numbers)), own)
    return order


def _kept(reading: Reading, strategies: dict[str, str], numbers: dict[int, Floats]) -> Scenario:
    """Keep the draws, in the order of the `strategies` and of the draws' `numbers` seen so far."""
    own = [strategies.setdefault(x.casefold(), x) for x in reading.names]
    own = own if len(set(own)) == len(own) else [strategies.setdefault(x, x) for x in reading.names]
    names = tuple(x for x in dict.fromkeys(strategies.values()) if x in own)
    constants = {
        sheet.labels[i]: float(sheet.lenient(i)[0])
        for sheet in (part.sheet for part in reading.parts)
        for i in sheet.columns
        if (sheet.lenient(i) == sheet.lenient(i)[0]).all()
    }
    order = _in_step(reading.numbers, numbers.setdefault(len(reading.numbers), reading.numbers))
    outcomes = reading.outcomes[:, list(map(own.index, names))][..., order]
    parameters = {name: x[order] for name, x in reading.parameters.items()}
    has_runs = reading.layout.replicate is not None
    return Scenario(names, outcomes, parameters, constants, reading.numbers[order], has_runs)


def read_stack(given: Layout, by: Sequence[str], others: Others) -> Stack:
    """Read every scenario, and log how. Commands that are printed keep the `others`."""
    opener, strategies, numbers = Opener(), dict[str, str](), dict[int, Floats]()
    layout = packages.filled_in(given, opener)
    reader, notes, layouts = _Reader(layout, opener), list[tuple[int, str]](), list[Layout]()

    def one(place: int) -> Scenario:
        with with_offers(others):
            reading = reader.read(scenarios.conditions[place])
        for warning in reading.warnings:
            warn(warning)
        notes.extend((place, x) for x in reading.notes)
        layouts.append(reading.layout.but(only=layout.only))
        return _kept(reading, strategies, numbers)

    with Held() as said:
        scenarios = stacked.scenarios(layout, by, opener)
        each = loops.each(scenarios, one, "Reading")
    for warning in said:
        warning.scenarios = np.broadcast_to(warning.scenarios, scenarios.shape)
    for note in scenarios.gathered(notes):
        _log.info("%s", note)
    if len(set(layouts)) > 1:
        _log.info("The scenarios have different layouts. With --only, each prints its own command.")
    elif not given.no_detect:
        log_command(layouts[0], others, *(word for x in by for word in ("--by", x)))
    return Stack(scenarios, each, list(dict.fromkeys(strategies.values())), layouts[0], said)
