"""Audit a reading of a file by its numbers, and refuse each fault that is not accepted."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._draws import serial
from .._io.numbers import is_grid
from .._io.sheet import Rows
from .._warning import InputWarning
from . import names, opening
from .arithmetic import rank_scores
from .layout import Doubt, Layout, fault, offer_of_by
from .loading import Reading
from .rows import LEAST_ROWS

_GROUP_Z, _JUMP_Z = 4, 6  # in standard errors
_MOST_BLOCKS = 12
_SMOOTH = 0.45  # the change in the steps, over their size; sorted draws have 1, and others more
# How far apart in size two strategies' outcomes may be, and how correlated kindred ones are.
_CLOSE, _ALIKE, _FAR, _ABSURD = 2, 4, 30, 300
_KINDRED, _UNRELATED = 0.7, 0.5


class _Audit:
    def __init__(self, reading: Reading, given: Layout) -> None:
        self.reading = reading
        self.given = given
        self.part = reading.parts[0]
        self.sheet, self.grid, outcomes = self.part.sheet, self.part.grid, reading.outcomes
        self.rows, self.count = self.sheet.rows[self.grid[:, 0]], len(self.grid)
        self.series = outcomes.reshape(-1, self.count)
        increments = (outcomes[:, 1:] - outcomes[:, :1]).reshape(-1, self.count)
        self.scores = rank_scores(np.vstack([self.series, increments]))

    def _fault(self, name: str, text: str, *repairs: Any) -> None:
        fault(self.given, name, f"{self.sheet.title}: {text}", *repairs)

    def _span(self, draws: Rows) -> str:
        return f"{self.rows[draws[0]]} to {self.rows[draws[-1]]}"

    def _ranges(self, blocks: Sequence[Rows]) -> list[Any]:
        """Propose a --range for each block of rows that is long enough to be the draws."""
        least = max(LEAST_ROWS, max(map(len, blocks)) / 2)
        return [
            {"range": tuple(x.sheet.range_of(x.grid[block]) for x in self.reading.parts)}
            for block in blocks
            if len(block) >= least
        ]

    def _differ(self, groups: Sequence[Rows]) -> bool:
        """Say whether any group's ranks differ by more than parts of one sample would."""
        sizes = np.array([[len(x)] for x in groups])
        sums = np.array([self.scores[:, x].sum(axis=1) for x in groups])
        return bool((sums**2 > _GROUP_Z**2 * sizes * (1 - sizes / self.count)).any())

    def unfinished(self) -> None:
        """Look for a run of rows whose outcomes are all zero, or all repeat the last computed."""
        edges = np.r_[0, np.flatnonzero(np.diff(self.series).any(axis=0)) + 1, self.count]
        lengths = np.diff(edges)
        empty = np.asarray(~self.series[:, edges[:-1]].any(axis=0))
        run = np.argmax(lengths + empty / 2)
        others = np.delete(lengths, run).max(initial=0)
        is_lone_zero = empty[run] and empty.sum() == 1 and not self.reading.layout.incremental
        if self.count >= LEAST_ROWS and others and (is_lone_zero or lengths[run] > 8 * others):
            before, inside, after = np.split(np.arange(self.count), edges[run : run + 2])
            what = "every outcome 0" if empty[run] else "the same outcomes"
            text = f"rows {self._span(inside)} have {what}, as an unfinished run leaves them"
            self._fault("unfinished", text, *self._ranges([before, after]))

    def stacked(self) -> None:
        """Look for a column that splits the rows evenly, or a draw number that starts again."""
        sheet, numbers, only = self.sheet, self.reading.numbers, self.given.only
        again = np.flatnonzero((numbers[1:] == numbers[0]) & (numbers[:-1] > numbers[0])) + 1
        blocks = np.split(np.arange(self.count), again)
        # Unnamed row numbers also start again where batches were joined.
        restarts = again.size and (sheet.names[self.part.draw or 0] or self._differ(blocks))
        labelling = "COLUMN"
        used = {*self.part.outcomes, *map(sheet.table.lookup, dict(only))}
        for column in sheet.columns:
            if column in used or not (found := sheet.groups(column, equal=False)):
                continue
            labels = found[0]
            codes = found[1][self.grid]
            name = sheet.table.reference(column)
            groups = [np.flatnonzero(codes[:, 0] == code) for code in range(len(labels))]
            if np.array_equal(groups[0], blocks[0]):
                labelling = name
            if np.diff(codes).any() or np.ptp(list(map(len, groups))):
                continue  # the column follows the strategy, or splits unevenly
            is_parameter = column in self.part.roles.get("Parameters", ())
            could_be_drawn = is_parameter or (sheet.is_numeric(column) and not restarts)
            if (could_be_drawn or names.names_a_result(name)) and np.diff(groups[0], 2).any():
                continue  # the values fall in no pattern
            text = f"the column {name!r} splits the rows into {len(labels)} equal groups"
            if (differ := self._differ(groups)) or restarts:
                each = [{"only": (*only, (name, x))} for x in labels] + [{}] * (not differ)
                self._fault("stacked", f"{text}, as scenarios do; {offer_of_by(name)}", *each)
            elif not is_parameter:
                text = (
                    f"{sheet.title}: {text}. They look alike, and were pooled; {offer_of_by(name)}"
                )
                self.reading.warnings.append(InputWarning(text, f"the column {name!r}"))
        if restarts:
            text = (
                f"the draw number starts again in row {self.rows[again[0]]}, as if analyses were "
                f"stacked. If a column names them, {offer_of_by(labelling)}"
            )
            self._fault("stacked", text, *self._ranges(blocks), *[{}] * (not self._differ(blocks)))

    def _is_smooth(self, draws: Rows) -> bool:
        """Say whether an outcome follows a curve, even if its first row stands out."""
        steps, bends = (abs(np.diff(self.series[:, draws[1:]], x)).sum(axis=1) for x in (1, 2))
        varies = steps > 1e-9 * abs(self.series).sum(axis=1)
        return len(draws) > 7 and bool((varies & (bends < _SMOOTH * steps)).any())

    def _is_in_order(self) -> bool:
        if self.count < LEAST_ROWS or not self.scores.size:
            return False
        runs = serial.sample_runs(self.count)
        numbers = self.reading.parameters.values()
        inputs = np.nan_to_num([x[runs] for x in numbers if x.dtype.kind == "f"])
        return serial.dependence(self.scores[:, runs], lambda: inputs.reshape(-1, *runs.shape)) > 1

    def _jump(self) -> int | None:
        """Find the row where the outcomes' level jumps by far more than it wanders elsewhere."""
        width = min(max(self.count // 16, 6), 200)
        totals = np.cumsum(np.pad([self.scores, self.scores**2], [(0, 0), (0, 0), (1, 0)]), axis=2)
        sums, squares = totals[..., width:] - totals[..., :-width]
        if (jumps := abs(sums[:, width:] - sums[:, :-width])).shape[1] < 3 * width:
            return None
        # Quasi-random draws wander far less than independent ones of the same spread would.
        by_chance = np.sqrt(2 * np.median(squares - sums**2 / width, axis=1).clip(0.5))
        usual = np.maximum(1.48 * np.median(jumps, axis=1), by_chance)
        ratios = (jumps / usual[:, None]).max(axis=0)
        return int(ratios.argmax()) + width if ratios.max() > _JUMP_Z else None

    def blocks(self) -> None:
        """Look for rows that are no draws: another table among them, a trace or a grid."""
        is_in_order = self._is_in_order()
        everything = np.arange(self.count)
        # Only an empty row leaves a gap, where each draw has one row and none was filtered out.
        is_plain = self.grid.shape[1] == 1 and not self.given.only
        blocks = np.split(everything, np.flatnonzero(is_plain & (np.diff(self.rows) > 1)) + 1)
        longest = max(blocks, key=len)
        others = [x for x in blocks if x is not longest]
        if 0 < len(others) < _MOST_BLOCKS and len(longest) >= LEAST_ROWS:
            is_unlike = is_in_order or self._differ(others) or any(map(self._is_smooth, others))
            # A base case lies near the middle of every outcome.
            few = np.concatenate(others)
            is_central = (abs(self.scores[:, few]) < 0.5).all(axis=0).any()
            if is_unlike or (len(few) <= 2 and self.part.draw is None and is_central):
                listed = ", ".join(map(self._span, others))
                text = (
                    f"rows {listed} are set apart from rows {self._span(longest)}, and unlike them"
                )
                self._fault("blocks", text, *self._ranges(blocks))
        # Even steps in every outcome are what evenly spread draws of one uniform input give.
        if self._is_smooth(everything) and not is_grid(self.series):
            text = "the outcomes follow a smooth curve from row to row, as a cohort trace or a grid"
            self._fault("trace", f"{text} of values does. Those are no draws")
        if is_in_order and (jump := self._jump()):
            self._fault(
                "blocks",
                f"the numbers change abruptly near row {self.rows[jump]}, as if another table "
                "began. Give the rows of the draws with --range. If a column names scenarios, "
                f"{offer_of_by()}",
            )

    def sizes(self) -> None:
        """Look for effects whose size shows that they cannot be a strategy's totals.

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
        # If other effects move together, one that does not must also be like them in cost.
        strange = (in_cost > _ALIKE**2) & np.isfinite(in_cost) & (correlation < _UNRELATED)
        if (related := kindred | ((apart <= _ALIKE) & ~(strange & kindred.any()))).all():
            return
        count, labels = connected_components(related)
        groups = [np.flatnonzero(labels == label) for label in range(count)]
        cores = [x for x in groups if len(x) > 1 and apart[np.ix_(x, x)].max() <= _CLOSE]
        if count == 1 or not (cores or apart.max() > (_FAR if layout.is_split else _ABSURD)):
            return
        core = max(cores or groups, key=lambda x: sizes[-1, x].mean())
        # Opposite signs, or sizes so far apart, rule out a strategy.
        could_be = apart.max() < _FAR and np.ptp(np.sign(outcomes[-1].mean(axis=1))) < 2
        repairs: list[Any] = [{}] * bool(could_be)
        if cores and len(layout.outcome_tables) == 1 and not self.given.strategies:
            costs, effects = layout.keeping(core).outcomes
            repairs.insert(0, {"cost_columns": costs, "effect_columns": effects})
        text = (
            f"the effects of {', '.join(np.delete(self.reading.names, core))} are unlike the other "
            "strategies' totals. They may be inputs (a file of those is given with --params), or "
            "costs (see --per-strategy)"
        )
        self._fault("sizes", text, *repairs)

    def second_costs(self) -> None:
        """Refuse a table that would be read as the effects, if its name or headings say costs."""
        part = self.reading.parts[1]
        headings = " ".join(part.sheet.names[i] for i in part.outcomes)
        said = f"{names.caption(part.sheet.table.caption)} {headings}"
        if names.says_costs(said) and not names.says_effects(said):
            text = (
                f"the effects would come from {part.sheet.title}, which is named as costs. If each "
                "file holds one strategy, give --per-strategy, and any --effects-sheet"
            )
            fault(self.given, "costs", text)

    def shared_parameters(self) -> None:
        """Refuse parameters that are not the same in all the runs of a draw."""
        parameters = self.reading.parameters
        _, first, draws = np.unique(opening.of_draws(self.reading.numbers), True, True)
        if differ := [
            k for k, x in parameters.items() if ((x != x[first][draws]) & (x == x)).any()
        ]:
            raise Doubt(
                f"{self.sheet.title}: the runs of a draw must share its parameters, but they "
                f"differ in {', '.join(differ)}. Check --draw-column and --replicate, or name the "
                "others with --param-columns",
                self.given.but(param_columns=tuple(x for x in parameters if x not in differ)),
            )


def audit(reading: Reading, given: Layout) -> None:
    """Run every check. Repairs apply to the `given` layout, so that the rest is detected anew."""
    checks = _Audit(reading, given.but(header_row=reading.layout.header_row))
    if reading.layout.is_split:
        checks.second_costs()
    checks.unfinished()
    if reading.layout.replicate is None:
        checks.stacked()
        checks.sizes()
        checks.blocks()
    else:  # runs do repeat their numbers, and follow one another
        checks.shared_parameters()
        checks.sizes()
