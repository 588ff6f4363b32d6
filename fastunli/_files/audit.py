"""Audit every reading of a file by its numbers, whatever their names."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._models.draws import serial
from .._typing import Floats
from . import numbering
from .layout import offer_of_by
from .loading import Reading, Rows
from .sheet import Sheet
from .verdicts import is_verdict

Repair = dict[str, Any]  # changes to a layout. With none, it may be right as it stands

LEAST_ROWS = 20  # with fewer, little can be told from chance
_CHANCE, _JUMP = 4, 6  # in standard errors
_MOST_BLOCKS = 12
# How far apart in size two strategies' outcomes may be, and how correlated kindred ones are.
_CLOSE, _ALIKE, _FAR, _ABSURD = 2, 4, 30, 300
_KINDRED, _UNRELATED = 0.7, 0.5


class Finding(NamedTuple):
    """Something that the audit noticed.

    Of the rows or the columns, it is a fault. Of their order, or as a remark, it may be none.
    """

    about: Literal["rows", "columns", "order", "remark"]
    text: str
    repairs: Sequence[Repair] = ()
    subject: str = ""  # of its warning; by default, the check that found it


def _scores(series: Floats) -> Floats:
    """Rank the series that vary, and scale the ranks to mean 0 and variance 1."""
    series = series[np.ptp(series, axis=1) > 1e-9 * abs(series).max(axis=1)]
    ranks = np.zeros_like(series)
    for own, values in zip(ranks, series, strict=True):
        ranked = values[order := values.argsort()]
        starts = np.flatnonzero(ranked[1:] != ranked[:-1]) + 1
        edges = np.concatenate(([0], starts, [len(values)]))
        own[order] = (edges[1:] + edges[:-1]).repeat(edges[1:] - edges[:-1])  # ties share a rank
    return np.asarray(
        (ranks - ranks.mean(axis=1, keepdims=True)) / ranks.std(axis=1, keepdims=True)
    )


def _is_monotone(scores: Floats) -> Any:
    steps = np.diff(scores)
    return ((steps >= 0).all(axis=1) | (steps <= 0).all(axis=1)) & (
        np.mean(steps != 0, axis=1) > 0.8
    )


class _Audit:
    def __init__(self, reading: Reading) -> None:
        self.reading, self.sheet, self.grid = reading, reading.sheets[0], reading.grids[0]
        self.rows, outcomes = self.sheet.rows[self.grid[:, 0]], reading.outcomes
        series = np.concatenate([outcomes, outcomes[:, 1:] - outcomes[:, :1]], axis=1)
        self.scores, self.count = _scores(series.reshape(-1, len(self.rows))), len(self.rows)

    def _span(self, draws: Rows) -> str:
        return f"{self.rows[draws[0]]} to {self.rows[draws[-1]]}"

    def _ranges(self, blocks: Sequence[Rows]) -> list[Repair]:
        """Propose a repair for each block that is long enough to be the draws."""
        tables = list(zip(self.reading.sheets, self.reading.grids, strict=True))
        least = max(LEAST_ROWS, max(map(len, blocks)) / 2)
        return [
            {"range": tuple(x.table.range_of(x.rows[grid[block]]) for x, grid in tables)}
            for block in blocks
            if len(block) >= least
        ]

    def _differ(self, groups: Sequence[Rows]) -> bool:
        """Say whether any group's ranks are beyond chance, for a part of one sample."""
        return any(
            (
                abs(self.scores[:, x].sum(axis=1))
                > _CHANCE * np.sqrt(len(x) * (1 - len(x) / self.count))
            ).any()
            for x in groups
        )

    def unfinished(self) -> Iterator[Finding]:
        """Look for a run of rows with no outcomes, or with the last that the model gave."""
        outcomes = self.reading.outcomes.reshape(-1, self.count)
        starts = np.flatnonzero(np.diff(outcomes).any(axis=0)) + 1
        edges = np.concatenate([[0], starts, [self.count]])
        lengths, empty = np.diff(edges), np.count_nonzero(outcomes[:, edges[:-1]], axis=0) == 0
        run = int(np.argmax(lengths + empty / 2))
        others = np.delete(lengths, run).max(initial=0)
        is_lone_zero = empty[run] and empty.sum() == 1 and not self.reading.layout.incremental
        if self.count >= LEAST_ROWS and others and (is_lone_zero or lengths[run] > 8 * others):
            before, inside, after = np.split(np.arange(self.count), edges[run : run + 2])
            what = "every outcome 0" if empty[run] else "the same outcomes"
            text = f"rows {self._span(inside)} have {what}, as an unfinished run leaves them"
            yield Finding("rows", text, self._ranges([before, after]))

    def stacked(self) -> Iterator[Finding]:
        """Look for a column that splits the rows evenly, or a draw number that starts again."""
        roles, sheet, blocks = self.reading.roles[0], self.sheet, list[Rows]()
        for column in roles["Row numbers"] if self.grid.shape[1] == 1 else ():
            serials = sheet.serials(column)
            again = np.flatnonzero((serials[1:] == serials[0]) & (serials[:-1] > serials[0])) + 1
            blocks = np.split(np.arange(self.count), again) if again.size else []
            if blocks and not sheet.names[column] and not self._differ(blocks):
                blocks = []  # the row numbers of batches that were joined
        restart = f"the draw number starts again in row {self.rows[blocks[1][0]]}" if blocks else ""

        used: set[int | None] = {
            i for role, own in roles.items() for i in own if role != "Parameters"
        }
        used |= {sheet.table.lookup(column) for column, _ in self.reading.layout.only}
        for column in (i for i in sheet.columns if i not in used):
            labels, codes = sheet.groups(column, equal=True) or ([], np.zeros(len(sheet.rows), int))
            if not labels or np.ptp(codes[self.grid], axis=1).any():
                continue  # in a long table, it goes with the strategy
            codes, name = codes[self.grid[:, 0]], sheet.labels[column]
            groups = [np.flatnonzero(codes == code) for code in range(len(labels))]
            is_parameter = column in roles.get("Parameters", ())
            # With three strategies or more, a 0/1 verdict may be on no one pair of them.
            could_be_drawn = is_parameter or (sheet.is_numeric(column) and not restart)
            if could_be_drawn and len(np.unique(np.diff(groups[0]))) > 1:
                continue  # it was drawn, since its values fall in no pattern
            if len(labels) == 2 and is_verdict(codes == 0, self.reading.outcomes):
                continue
            text = f"the column {name!r} splits the rows into {len(labels)} equal groups"
            only = [
                {"only": (*self.reading.layout.only, (sheet.table.reference(column), x))}
                for x in labels
            ]
            offer = offer_of_by(sheet.table.reference(column))
            if self._differ(groups):
                text += f" that differ, as scenarios or subgroups do; {offer}"
                yield Finding("rows", text, only)
            elif restart:
                yield Finding("rows", f"{restart}, and {text}; {offer}", [*only, {}])
            elif not is_parameter:
                text += f". They look alike, and were pooled; {offer}"
                yield Finding("remark", text, subject=f"the column {name!r}")
        if blocks:
            repairs = self._ranges(blocks) + [{}] * (not self._differ(blocks))
            yield Finding(
                "rows", f"{restart}, as if analyses were stacked{self._offer(blocks)}", repairs
            )

    def _offer(self, blocks: Sequence[Rows]) -> str:
        """Offer --by, with the name of a column that has one value for each block."""
        sheet, start = self.sheet, blocks[1][0]
        for column in sheet.columns:
            first, *_, last, following = sheet.texts(column, slice(start + 1))
            if first == last != following and len(sheet.holders(column).numbers) == len(blocks):
                return f"; {offer_of_by(sheet.table.reference(column))}"
        return f". If a column names them, {offer_of_by()}"

    def _has_order(self) -> bool:
        if self.count < LEAST_ROWS // 2 or not self.scores.size:
            return False
        runs, numbers = serial.sample_runs(self.count), self.reading.parameters.values()
        inputs = [x[runs] for x in numbers if x.dtype.kind == "f"]
        inflation = serial.dependence(
            self.scores[:, runs], lambda: np.reshape(inputs, (-1, *runs.shape))
        )
        # A short table has too few rows for that test. A trace's first may stand out.
        is_sorted = _is_monotone(self.scores[:, 1:]).any()
        return bool(inflation > 1 or is_sorted)

    def _jump(self) -> int | None:
        """Find where the level jumps by far more than it wanders or drifts elsewhere."""
        width = min(max(self.count // 16, 6), 200)
        totals = np.cumsum(np.pad([self.scores, self.scores**2], [(0, 0), (0, 0), (1, 0)]), axis=2)
        sums, squares = totals[..., width:] - totals[..., :-width]
        if (jumps := abs(sums[:, width:] - sums[:, :-width])).shape[1] < 3 * width:
            return None
        # Quasi-random draws wander far less than independent ones of the same spread would.
        by_chance = np.sqrt(2 * np.median(squares - sums**2 / width, axis=1).clip(0.5))
        usual = np.maximum(1.48 * np.median(jumps, axis=1), by_chance)
        ratios = (jumps / usual[:, None]).max(axis=0)
        return int(ratios.argmax()) + width if ratios.max() > _JUMP else None

    def exchangeable(self) -> Iterator[Finding]:
        """Look for rows that depend on their order.

        Draws must not follow one another. If they do and form blocks, they are no draws.
        """
        order, everything = self._has_order(), np.arange(self.count)
        # Only an empty row leaves a gap, where each draw has one row and none was filtered out.
        is_plain = self.grid.shape[1] == 1 and not self.reading.layout.only
        blocks = np.split(everything, np.flatnonzero(is_plain & (np.diff(self.rows) > 1)) + 1)
        longest = max(blocks, key=len)
        if 1 < len(blocks) <= _MOST_BLOCKS and len(longest) >= LEAST_ROWS:
            others = [x for x in blocks if x is not longest]
            listed = ", ".join(map(self._span, others))
            grids = any(
                len(x) > 4 and _is_monotone(self.scores[:, x]).mean() >= 0.5 for x in others
            )
            if order or grids or self._differ(others):
                text = (
                    f"rows {listed} are set apart from rows {self._span(longest)}, and unlike them"
                )
                yield Finding("rows", text, self._ranges(blocks))
            elif (
                sum(map(len, others)) <= min(6, len(longest) // 8)
                and not self.reading.roles[0]["Row numbers"]
            ):
                advice = f"If not, give --range {self.sheet.table.range_of(self.rows[longest])}"
                text = f"row {self.rows[others[0][0]]} is set apart, and was taken as a draw"
                yield Finding("remark", f"{text}. {advice}")
        if order and (jump := self._jump()):
            text = (
                f"the numbers change abruptly near row {self.rows[jump]}, as if another table began"
            )
            advice = f"If a column names scenarios, {offer_of_by()}"
            yield Finding(
                "rows", f"{text} there. Give the rows of the draws with --range. {advice}"
            )
        elif order:
            text = (
                "the draws are not independent: each row is like those before it. That does no "
                "harm if they were only sorted, but the rows of a trace or a grid are no draws"
            )
            yield Finding("order", text)

    def sizes(self) -> Iterator[Finding]:
        """Look for columns that are no strategy's totals.

        Totals of effect are of one size, or move together. Increments need do neither, and a
        long table says itself which are its strategies.
        """
        outcomes, layout = self.reading.outcomes, self.reading.layout
        is_exempt = layout.incremental or layout.nb or layout.strategy_column
        if is_exempt or self.count < 8 or not outcomes[-1].any(axis=1).all():
            return
        sizes = np.sqrt(np.mean(outcomes**2, axis=2))
        with np.errstate(divide="ignore", invalid="ignore"):
            correlation = abs(np.corrcoef(outcomes[-1]))
            in_cost, apart = np.exp(abs(np.log(sizes[:, :, None] / sizes[:, None])))
        kindred = (correlation > _KINDRED) & (apart < _ABSURD) & ~np.eye(len(apart), dtype=bool)
        # Where others do move together, one that does not must also be like them in cost.
        strange = (
            (in_cost > _ALIKE**2)
            & np.isfinite(in_cost)
            & (correlation < _UNRELATED)
            & kindred.any()
        )
        if (related := kindred | ((apart <= _ALIKE) & ~strange)).all():
            return
        count, labels = connected_components(related)
        groups = [np.flatnonzero(labels == label) for label in range(count)]
        cores = [x for x in groups if len(x) > 1 and apart[np.ix_(x, x)].max() <= _CLOSE]
        if count == 1 or not (cores or apart.max() > (_FAR if layout.is_split else _ABSURD)):
            return
        core = max(cores or groups, key=lambda x: sizes[-1, x].mean())
        odd = ", ".join(x for i, x in enumerate(self.reading.names) if i not in core)
        # Opposite signs, or sizes so far apart, rule out a strategy.
        could_be = apart.max() < _FAR and np.ptp(np.sign(outcomes[-1].mean(axis=1))) < 2
        repairs: list[Repair] = [{}] * bool(could_be)
        if cores and layout.outcome_tables == 1:
            named = {x: getattr(layout, x) for x in ("cost_columns", "effect_columns")}
            repairs.insert(0, {x: tuple(own[i] for i in core) for x, own in named.items()})
        text = (
            f"the effects of {odd} are unlike the other strategies' totals. They may be inputs "
            "(a file of those is given with --params), or costs (see --per-strategy). If they are "
            "strategies, name every strategy's columns"
        )
        yield Finding("columns", text, repairs)

    def runs(self) -> Iterator[Finding]:
        """Look for failed runs, and for parameters that are not the same in all of a draw's."""
        reading = self.reading
        assert reading.runs is not None
        _, first, draws = np.unique(numbering.of_draws(reading.runs), True, True)
        differ = [k for k, x in reading.parameters.items() if (x != x[first][draws]).any()]
        if differ:
            text = (
                f"the runs of a draw must share its parameters, but they differ in "
                f"{', '.join(differ)}. Check --draw-column and --replicate, or name the others "
                "with --param-columns"
            )
            others = tuple(x for x in reading.parameters if x not in differ)
            yield Finding("columns", text, [{"param_columns": others}])
        if len(reading.lost):
            text = (
                f"{len(reading.lost):,} rows, from row {reading.lost[0]}, are of runs that lack a "
                "number or an outcome, and were left out. If runs fail at extreme outcomes, the "
                "rest understate the uncertainty"
            )
            yield Finding("remark", text)
        yield from self.unfinished()

    def pairing(self) -> Iterator[Finding]:
        """Look for a long table whose rows were paired wrongly.

        Strategies that share parameters usually move together, if their rows are paired.
        """
        roles, sheet = self.reading.roles[0], self.sheet
        if not roles["Strategies"] or roles["Row numbers"] or self.count < LEAST_ROWS:
            return
        outcomes = [i for x in ("Costs", "Effects", "Net benefits") for i in roles.get(x, ())]
        now, chance = togetherness(sheet.matrix(outcomes), self.grid), 3 / np.sqrt(self.count)
        for column, grid in pairings(sheet, self.grid):
            if togetherness(sheet.matrix(outcomes), grid) > max(now + chance / 2, chance):
                name = sheet.table.reference(column)
                text = f"the strategies move together when paired by {name!r}, but not in order"
                yield Finding("rows", text, [{"draw_column": (name,)}])
        if now < chance:
            yield Finding(
                "remark",
                "no column numbers the draws, and the strategies do not move together. If the "
                "rows are patients, use fastunli trial",
            )


def pairings(sheet: Sheet, grid: Rows) -> Iterator[tuple[int, Rows]]:
    """Yield each column that has one row of each strategy for each value, and its pairing."""
    for column in (i for i in sheet.columns if sheet.filled(i).all()):
        values = (
            sheet.lenient(column) if sheet.is_numeric(column) else sheet.categories(column)[1]
        )[grid]
        ranked = np.sort(values, axis=0)
        if np.diff(ranked, axis=0).all() and not np.diff(ranked).any() and np.diff(values).any():
            yield column, np.take_along_axis(grid, np.argsort(values, axis=0), axis=0)


def togetherness(outcomes: Floats, grid: Rows) -> float:
    """Measure the most that any column's ranks correlate between a long table's strategies."""
    scores = [_scores(column[grid.T]) for column in outcomes]
    means = [
        (x @ x.T / x.shape[1])[np.triu_indices(len(x), 1)].mean() for x in scores if len(x) > 1
    ]
    return float(max(means, default=1))


def audit(reading: Reading) -> list[Finding]:
    """Run every check on a reading. The gravest findings come first."""
    own, title = _Audit(reading), reading.sheets[0].title
    checks = {
        "an unfinished run": own.unfinished,
        "stacked analyses": own.stacked,
        "the pairing of rows": own.pairing,
        "the sizes of the columns": own.sizes,
        "the blocks of rows": own.exchangeable,
    }
    if reading.runs is not None:  # whose rows do repeat, and follow one another
        checks = {"the runs": own.runs, "the sizes of the columns": own.sizes}
    found = (x._replace(subject=x.subject or k) for k, check in checks.items() for x in check())
    return [x if x.about == "order" else x._replace(text=f"{title}: {x.text}") for x in found]
