"""Read the scenarios of a stacked file, each as ``--only`` would, and gather them into sweeps."""

import contextlib
import logging
import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._models.psa import PSA
from .._models.scenarios import Places, Scenarios
from .._typing import Floats
from .._warning import Held, InputWarning, warn_of, warn_of_all
from . import packages, stacked
from .advice import Others
from .audit import audit
from .detection import rows
from .layout import Conditions, Layout
from .loading import Reading, load
from .models import psa_of
from .opening import Opener
from .reading import Read, log_command, read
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

    @property
    def draws(self) -> int:
        return len(self.numbers)


@dataclass
class Stack:
    """A file's scenarios. Their strategies have one order and one spelling."""

    scenarios: Stacked
    each: list[Scenario]
    strategies: list[str]
    said: list[Any]  # the warnings of the reading, which are issued once their shape is known

    def parts(self) -> list[tuple[list[int], PSA]]:
        """Make a sweep of all those that are alike in strategies, parameters and count of draws."""
        self._warn(self.scenarios.places)
        groups: dict[Hashable, list[int]] = {}
        for place, x in enumerate(self.each):
            kinds = tuple((name, own.dtype.kind) for name, own in x.parameters.items())
            runs = x.has_runs and np.sort(x.numbers).tobytes()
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
            if own.draws != first.draws:
                counts = f"{both[0]} has {first.draws:,}, and {both[1]} has {own.draws:,}"
                raise self._refusal(f"equal numbers of draws, but {counts}", place)
            if own.names != first.names:
                names = f"{both[0]} has {first.names}, and {both[1]} has {own.names}"
                raise self._refusal(f"the same strategies throughout, but {names}", place)
        self._warn(places)
        each, order = self._with_common_parameters(places.shape), places.ravel()
        grid = xr.DataArray(np.arange(places.size).reshape(places.shape), coords, list(coords))
        return _sweep([each[i] for i in order], Scenarios(grid.shape, grid))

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

    def _with_common_parameters(self, shape: tuple[int, ...]) -> list[Scenario]:
        """Give all the parameters that any has, unless one has neither draws nor a constant."""
        names = dict.fromkeys(name for x in self.each for name in x.parameters)
        known = [x.constants | x.parameters for x in self.each]
        for name in list(names):
            if lacking := [i for i, x in enumerate(known) if name not in x]:
                text = f"{name!r} is no parameter of {self.scenarios.listed(lacking)}"
                warn_of_all([InputWarning(f"{text}, so it was left out", name)], shape)
                del names[name]
        return [
            x._replace(parameters={k: np.broadcast_to(own[k], x.draws) for k in names})
            for x, own in zip(self.each, known, strict=True)
        ]


def _sweep(each: Sequence[Scenario], scenarios: Scenarios) -> PSA:
    """Stack scenarios that are alike. Draws with the same numbers are put in the same order."""
    numbers = np.array([x.numbers for x in each])
    orders: Any = [slice(None)] * len(each)
    if (numbers != numbers[0]).any() and not np.diff(np.sort(numbers), axis=0).any():
        orders = np.argsort(numbers, kind="stable")

    def joined(values: list[Any]) -> Any:
        whole = np.array([x[..., order] for x, order in zip(values, orders, strict=True)])
        whole = np.broadcast_to(whole[0], whole.shape) if (whole == whole[0]).all() else whole
        return whole.reshape(scenarios.shape + whole.shape[1:])

    first = each[0]
    outcomes = [
        joined([x.outcomes[i] for x in each]).swapaxes(-1, -2) for i in range(len(first.outcomes))
    ]
    params = {name: joined([x.parameters[name] for x in each]) for name in first.parameters}
    sweep = psa_of(
        outcomes, params, first.names, first.numbers[orders[0]] if first.has_runs else None
    )
    sweep._describe(sweep._variables, scenarios)
    return sweep


class _Reader:
    """A reader of scenarios in turn, which detects one layout for all those that look alike.

    Each is audited by itself. At any fault, its layout is detected afresh.
    """

    def __init__(self, given: Layout, opener: Opener, detect: bool, others: Others) -> None:
        self.opener, self._given, self._detect, self._others = opener, given, detect, others
        self._found: dict[Hashable, tuple[Layout, list[Any], list[str]]] = {}

    def read(self, chosen: Conditions) -> Read:
        given = stacked.narrowed(self._given, chosen)
        if self._found:
            with contextlib.suppress(ValueError, KeyError):
                latest = next(reversed(self._found.values()))[0].but(only=given.only)
                layout, remarks, notes = self._found[self._look(latest)]
                reading = load(layout.but(only=given.only), self.opener)
                findings = audit(reading)
                if not any(x.about in ("rows", "columns") for x in findings) and _all_draws(
                    reading
                ):
                    return Read(reading, remarks + findings, notes)
        found = read(given, self.opener, detect=self._detect, others=self._others)
        layout = found.reading.layout.but(range=given.range)
        pairs = zip(found.reading.sheets, self.opener.sheets(layout), strict=True)
        if not self._found:  # so that each scenario takes its numbers from those of the whole
            for sheet in self.opener.sheets(layout.but(only=self._given.only)):
                sheet.parse()
        if self._detect and all(len(x.rows) == len(y.rows) for x, y in pairs):
            remarks = [x for x in found.findings if not x.subject]  # which are not the audit's
            self._found[self._look(layout)] = layout, remarks, found.notes
        return found

    def _look(self, layout: Layout) -> Hashable:
        return (
            layout.sheet,
            layout.header_row,
            *(
                _look_of(sheet, i)
                for sheet in self.opener.sheets(layout)
                for i in sorted({*sheet.columns} - {sheet.table.lookup(x) for x, _ in layout.only})
            ),
        )


def _look_of(sheet: Sheet, index: int) -> Hashable:
    """Say whether a column of numbers is constant, or counts; or which words another has."""
    if np.isfinite(values := sheet.lenient(index)).all():
        steps = np.diff(values)
        return bool(steps.any()), bool((steps == 1).all())
    texts = list(sheet.holders(index).numbers)
    return frozenset(texts if len(texts) <= rows.EDGE else (re.sub(r"\d+", "", x) for x in texts))


def _all_draws(reading: Reading) -> bool:
    """Check that no row of a table without draw numbers is an unlabelled mean."""
    values = reading.outcomes.reshape(-1, reading.outcomes.shape[2])
    is_numbered = bool(reading.roles[0]["Row numbers"])
    return is_numbered or rows.unlabelled_summaries(values)[0] == slice(0, values.shape[1])


def _kept(reading: Reading, strategies: dict[str, str]) -> Scenario:
    """Keep the numbers, with the strategies in the order of these, to which new ones are added."""
    own = [strategies.setdefault(x.casefold(), x) for x in reading.names]
    own = own if len(set(own)) == len(own) else [strategies.setdefault(x, x) for x in reading.names]
    names = tuple(x for x in dict.fromkeys(strategies.values()) if x in own)
    constants = {
        sheet.labels[i]: float(sheet.lenient(i)[0])
        for sheet in reading.sheets
        for i in sheet.columns
        if (sheet.lenient(i) == sheet.lenient(i)[0]).all()
    }
    numbers = np.full(reading.outcomes.shape[2], np.nan)
    for column in reading.roles[0]["Row numbers"]:
        numbers = reading.sheets[0].serials(column)[reading.grids[0][:, 0]]
    outcomes = reading.outcomes[:, list(map(own.index, names))]
    return Scenario(
        names, outcomes, reading.parameters, constants, numbers, reading.runs is not None
    )


def read_stack(layout: Layout, by: Sequence[str], *, detect: bool, others: Others) -> Stack:
    """Read every scenario, and log how. The `others` are as for `read`."""
    opener = Opener()
    layout = packages.filled_in(layout, opener) if detect else layout
    reader, strategies = _Reader(layout, opener, detect, others), dict[str, str]()
    notes, layouts = list[tuple[int, str]](), _Layouts(layout, opener)

    def one(place: int) -> Scenario:
        found = reader.read(scenarios.conditions[place])
        found.warn()
        notes.extend((place, x) for x in found.notes)
        layouts.add(found.reading)
        return _kept(found.reading, strategies)

    with Held() as said:
        scenarios = stacked.scenarios(layout, by, opener, detect=detect)
        each = scenarios.each(one, "Reading")
    for warning in said:
        warning.scenarios = np.broadcast_to(warning.scenarios, scenarios.shape)
    for note in scenarios.gathered(notes):
        _log.info("%s", note)
    if detect and (common := layouts.common()):
        log_command([*common.words(), *(word for x in by for word in ("--by", x))], others)
    elif detect:
        _log.info("The scenarios have different layouts. With --only, each prints its own command.")
    return Stack(scenarios, each, list(dict.fromkeys(strategies.values())), said)


class _Layouts:
    """A search for one layout that repeats the reading of every scenario."""

    def __init__(self, given: Layout, opener: Opener) -> None:
        self._given, self._opener = given, opener
        self._layouts, self._tables = set[Layout](), list[Any]()
        self._kept, self._dropped = list[list[Any]](), list[list[Any]]()

    def add(self, reading: Reading) -> None:
        layout = reading.layout.but(range=self._given.range)
        self._layouts.add(layout.but(only=self._given.only))
        self._tables = [x.table for x in reading.sheets]
        self._kept.append([x.rows[[0, -1]] for x in reading.sheets])
        pairs = zip(self._opener.sheets(layout), reading.sheets, strict=True)
        self._dropped.append(
            [x.rows[:0] if x is y else np.setdiff1d(x.rows, y.rows, True) for x, y in pairs]
        )

    def common(self) -> Layout | None:
        if len(self._layouts) > 1:
            return None
        kept, dropped = (
            [np.concatenate(own) for own in zip(*x, strict=True)]
            for x in (self._kept, self._dropped)
        )
        if any(((x.min() < y) & (y < x.max())).any() for x, y in zip(kept, dropped, strict=True)):
            return None
        ranges = (table.range_of(x) for table, x in zip(self._tables, kept, strict=True))
        return next(iter(self._layouts)).but(range=tuple(ranges))
