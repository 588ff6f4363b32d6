"""Read the scenarios of a stacked file, each as ``--only`` would, and gather them into sweeps."""

import contextlib
import logging
import re
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._io.sheet import Rows, Sheet, identity
from .._models.psa import PSA
from .._sweeps import loops
from .._sweeps.loops import grouped
from .._sweeps.scenarios import Places, Scenarios
from .._typing import Floats
from .._warning import collect_warnings, warn, warn_of
from . import names, packages, rows
from .audit import audit
from .detect import choosing
from .layout import Conditions, Layout, Others, fault, with_offers
from .loading import Reading, load
from .opening import Opener
from .reading import log_command, psa_of, read

_MOST_NAMED = 6
_log = logging.getLogger("fastunli")


@dataclass(frozen=True, eq=False)
class Stacked(Scenarios):
    """The scenarios of a stacked file, each named by its values in the --by columns."""

    conditions: Sequence[Conditions] = ()
    scales: dict[str, dict[str, float]] = field(default_factory=dict)  # of columns of numbers

    def name(self, flat_index: int) -> str:
        return ", ".join(map("=".join, self.conditions[flat_index]))

    def texts(self) -> dict[str, list[str]]:
        each = zip(*self.conditions, strict=True)
        return {pairs[0][0]: [value for _, value in pairs] for pairs in each}

    def coordinates(self) -> dict[str, list[Any]]:
        """Give each scenario's label in each column, as a number if the column holds numbers."""
        return {
            column: [self.scales[column][x] for x in texts] if column in self.scales else texts
            for column, texts in self.texts().items()
        }

    def columns(self) -> dict[Any, Any]:
        """Tabulate the scenarios' labels. Labels such as 10% and $500 keep their spelling."""
        shown: dict[Any, Any] = self.coordinates()
        for column, texts in self.texts().items():
            try:
                list(map(float, texts))
            except ValueError:
                shown[column] = texts
        return shown

    def gathered(self, said: Iterable[tuple[int, str]]) -> list[str]:
        """Give each text once, prefixed with the scenarios that it concerns, unless that is all."""
        return [
            ("" if len(group) == self.size else f"For {self.listed(sorted(group))}: ")
            + group[min(group)]
            for group in grouped(said, str)
        ]

    def listed(self, flat_indices: Sequence[int]) -> str:
        more = len(flat_indices) - _MOST_NAMED
        return "; ".join(map(self.name, flat_indices[:_MOST_NAMED])) + f" and {more:,} more" * (
            more > 0
        )


def list_scenarios(layout: Layout, by: Sequence[str], opener: Opener) -> Stacked:
    """List the values that the columns `by` take together, in the order of the file."""
    table, sheet = choosing.longest(layout, opener, by)
    if len(set(sheet.positions(by))) < len(by):
        raise ValueError(f"the scenarios are named by {', '.join(by)}, and two of those are one")
    found = list(_within(table, sheet, (), by, opener))
    scales = {
        x: _scale(layout, sheet, x, {conditions[i][1] for conditions in found})
        for i, x in enumerate(by)
    }
    return Stacked((len(found),), None, found, {k: x for k, x in scales.items() if x})


def _within(
    layout: Layout, whole: Sheet, chosen: Conditions, by: Sequence[str], opener: Opener
) -> Iterator[Conditions]:
    if not by:
        yield chosen
        return
    index = whole.table.position(by[0])
    spelling = {identity(x): x for x in whole.holders(index).numbers}
    for label in _labels(opener.sheets(narrowed(layout, chosen))[0], index):
        conditions = (*chosen, (by[0], spelling[identity(label)]))
        yield from _within(layout, whole, conditions, by[1:], opener)


def narrowed(layout: Layout, chosen: Conditions) -> Layout:
    """Narrow a layout to one scenario. `chosen` goes last, so earlier conditions are cached."""
    return layout.but(only=(*layout.only, *chosen))


def _labels(sheet: Sheet, index: int) -> list[str]:
    """List the scenarios that a column names. Every row is in one, or is a summary."""
    holders = sheet.holders(index)
    members = {text: holders.of(text) for text in holders.numbers}
    sizes = np.array([[len(x), len(x) / (1 + np.sum(np.diff(x) > 1))] for x in members.values()])
    # Summaries are a few rows in all, or a few after each block of draws.
    are_few = ((sizes <= rows.EDGE) & (4 * sizes < sizes.max(axis=0))).any(axis=1)
    labels = []
    for (text, indices), is_few in zip(members.items(), are_few, strict=True):
        is_summary = is_few and names.is_summary_label(text)
        if is_summary and not _are_numbered(sheet, indices):
            _log.info("Rows of %s labelled %r are summaries, and were left out.", sheet.title, text)
            continue
        problem = ""
        if not text:
            problem = "the cell is empty, so the row is in no scenario. Fill it in"
        elif len(indices) == 1:
            problem = f"no other row has {text!r}, so it is no scenario. Check the --by column"
        elif is_summary:
            problem = f"the rows labelled {text!r} seem to be summaries. Remove them"
        if problem:
            advice = f"{problem}, or give the rows of the draws with --range"
            raise sheet.table.fault(sheet.rows[indices[0]], index, advice)
        labels.append(text)
    return labels


def _are_numbered(sheet: Sheet, indices: Rows) -> bool:
    counters = (i for i in sheet.columns if names.is_counter_name(sheet.names[i]))
    return any((sheet.lenient(i)[indices] > 0).all() for i in counters)


def _scale(layout: Layout, sheet: Sheet, column: str, labels: set[str]) -> dict[str, float]:
    """Read labels such as prices as numbers; or return {} for codes like 007, or 1.1 and 1.10."""
    every = sheet.holders(sheet.table.position(column)).numbers
    numbers = {text: x for text, x in every.items() if text in labels}
    if not all(abs(x) < 1e15 and not re.match(r"0\d|.*_", k) for k, x in numbers.items()):
        return {}
    spelling = dict[float, str]()
    for text, number in numbers.items():
        if (first := spelling.setdefault(number, text)) != text:
            said = f"{first!r} and {text!r} are equal as numbers. If they are one, spell them alike"
            fault(layout, "spelling", f"{sheet.title}: the scenarios {said}")
            return {}
    are_whole = all(re.fullmatch(r"[-+]?\d+", text) for text in numbers)
    return {text: int(text) for text in numbers} if are_whole else numbers


class Scenario(NamedTuple):
    """The draws of one scenario, without the sheets that they came from."""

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
    layout: Layout  # of the first scenario
    said: list[Any]  # warnings, issued once the sweep's shape is known

    def parts(self) -> list[tuple[list[int], PSA]]:
        """Group the scenarios into sweeps, each alike in strategies, parameters and draws."""
        self._warn(self.scenarios.flat_indices)
        groups: dict[Hashable, list[int]] = {}
        for flat_index, x in enumerate(self.each):
            kinds = tuple((name, values.dtype.kind) for name, values in x.parameters.items())
            runs = x.has_runs and x.numbers.tobytes()
            groups.setdefault((x.names, x.outcomes.shape, kinds, runs), []).append(flat_index)
        return [
            (x, _sweep([self.each[i] for i in x], self.scenarios.part(x))) for x in groups.values()
        ]

    def named_sweep(self) -> PSA:
        """Make one sweep, with a dimension for each column that names the scenarios."""
        import xarray as xr

        coords, flat_indices = self.grid()
        if (flat_indices < 0).any():
            gap = zip(coords.items(), np.argwhere(flat_indices < 0)[0], strict=True)
            listed = ", ".join(f"{name}={labels[i]}" for (name, labels), i in gap)
            raise self._refusal(f"every combination of the labels, and no rows have {listed}", 0)
        first = self.each[0]
        for flat_index, scenario in enumerate(self.each):
            both = [self.scenarios.name(x) for x in (0, flat_index)]
            if len(scenario.numbers) != len(first.numbers):
                ours, theirs = len(first.numbers), len(scenario.numbers)
                counts = f"{both[0]} has {ours:,}, and {both[1]} has {theirs:,}"
                raise self._refusal(f"equal numbers of draws, but {counts}", flat_index)
            if scenario.names != first.names:
                names = f"{both[0]} has {first.names}, and {both[1]} has {scenario.names}"
                raise self._refusal(f"the same strategies throughout, but {names}", flat_index)
            if (scenario.has_runs or first.has_runs) and not np.array_equal(
                scenario.numbers, first.numbers
            ):
                raise self._refusal(
                    f"the same runs throughout, but {' and '.join(both)} differ", flat_index
                )
        self._warn(flat_indices)
        # A parameter that a scenario neither draws nor fixes has a gap there.
        gaps = dict.fromkeys((name for x in self.each for name in x.parameters), np.nan)
        each = []
        for scenario in (self.each[i] for i in flat_indices.flat):
            known = gaps | scenario.constants | scenario.parameters
            each.append(
                scenario._replace(
                    parameters={k: np.broadcast_to(known[k], scenario.numbers.shape) for k in gaps}
                )
            )
        grid = xr.DataArray(
            np.arange(flat_indices.size).reshape(flat_indices.shape), coords, list(coords)
        )
        return _sweep(each, Scenarios(grid.shape, grid))

    def grid(self) -> tuple[dict[str, list[Any]], Places]:
        """Cross the columns' labels. Return those, and each combination's flat index, or -1."""
        labels = self.scenarios.coordinates()
        codes = {
            k: {x: i for i, x in enumerate(dict.fromkeys(column))} for k, column in labels.items()
        }
        flat_indices = np.full([len(x) for x in codes.values()], -1)
        flat_indices[tuple([codes[k][x] for x in column] for k, column in labels.items())] = range(
            len(self.each)
        )
        return {k: list(column) for k, column in codes.items()}, flat_indices

    def _refusal(self, need: str, flat_index: int) -> ValueError:
        return ValueError(
            f"a sweep needs {need}. Read one scenario at a time, as with only="
            f"{dict(self.scenarios.conditions[flat_index])}; or analyse all with fastunli psa --by"
        )

    def _warn(self, flat_indices: Places) -> None:
        for warning in self.said:
            warn_of(warning, warning.scenarios[flat_indices])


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

    Each scenario is audited separately. At any fault, its layout is detected afresh.
    """

    def __init__(self, given: Layout, opener: Opener) -> None:
        self._given, self._opener = given, opener
        self._layouts = dict[Hashable, Layout]()
        self._latest = given

    def read(self, chosen: Conditions) -> Reading:
        given = narrowed(self._given, chosen)
        if self._layouts:
            with contextlib.suppress(ValueError, KeyError):
                layout = self._layouts[self._look(self._latest.but(only=given.only))]
                reading = load(layout.but(only=given.only), self._opener)
                audit(reading, given)
                return reading
        reading = read(given, self._opener)
        self._latest = reading.layout
        if not self._layouts:  # parse the whole file once, for every scenario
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
    """Describe a column: whether its numbers vary or count up, or else which words it holds."""
    if np.isfinite(values := sheet.lenient(index)).all():
        steps = np.diff(values)
        return bool(steps.any()), bool((steps == 1).all())
    texts = list(sheet.holders(index).numbers)
    return frozenset(texts if len(texts) <= rows.EDGE else (re.sub(r"\d+", "", x) for x in texts))


def _in_step(numbers: Floats, wanted: Floats) -> Any:
    """Find the order that puts each draw's number where it stands in `wanted`, if it is there.

    Scenarios that share their seeds then stay paired, even if each has lost other draws.
    """
    order = np.full(len(numbers), -1)
    _, places, sources = np.intersect1d(wanted, numbers, return_indices=True)
    order[places] = sources
    order[order < 0] = np.delete(np.arange(len(numbers)), sources)
    return order


def _kept(reading: Reading, strategies: dict[str, str], numbers: dict[int, Floats]) -> Scenario:
    """Make a `Scenario` whose strategies and draws are in the order of earlier scenarios.

    `strategies` and `numbers` record the spellings and the draw numbers so far, and are updated.
    """
    spelt = [strategies.setdefault(x.casefold(), x) for x in reading.names]
    spelt = (
        spelt
        if len(set(spelt)) == len(spelt)
        else [strategies.setdefault(x, x) for x in reading.names]
    )
    names = tuple(x for x in dict.fromkeys(strategies.values()) if x in spelt)
    constants = {
        sheet.labels[i]: float(sheet.lenient(i)[0])
        for sheet in (part.sheet for part in reading.parts)
        for i in sheet.columns
        if (sheet.lenient(i) == sheet.lenient(i)[0]).all()
    }
    order = _in_step(reading.numbers, numbers.setdefault(len(reading.numbers), reading.numbers))
    outcomes = reading.outcomes[:, list(map(spelt.index, names))][..., order]
    parameters = {name: x[order] for name, x in reading.parameters.items()}
    has_runs = reading.layout.replicate is not None
    return Scenario(names, outcomes, parameters, constants, reading.numbers[order], has_runs)


def read_stack(given: Layout, by: Sequence[str], others: Others) -> Stack:
    """Read every scenario, and log the command that repeats that, with the user's `others`."""
    opener = Opener()
    strategies = dict[str, str]()
    numbers = dict[int, Floats]()
    layout = packages.filled_in(given, opener)
    reader = _Reader(layout, opener)
    notes = list[tuple[int, str]]()
    layouts = list[Layout]()

    def one(flat_index: int) -> Scenario:
        with with_offers(others):
            reading = reader.read(scenarios.conditions[flat_index])
        for warning in reading.warnings:
            warn(warning)
        notes.extend((flat_index, x) for x in reading.notes)
        layouts.append(reading.layout.but(only=layout.only))
        return _kept(reading, strategies, numbers)

    with collect_warnings() as said:
        scenarios = list_scenarios(layout, by, opener)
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
