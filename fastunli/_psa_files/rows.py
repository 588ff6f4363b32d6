"""Find which rows are draws. Models put a base case above them, and summaries above or below."""

import re
from collections.abc import Sequence

import numpy as np

from .._io.sheet import Flags, Sheet
from .._typing import Floats
from . import arithmetic
from .layout import Doubt, Layout, fault
from .names import is_counter_name, is_summary_label

EDGE = 20  # summaries lie within so many rows of either end
LEAST_ROWS = 20  # with fewer, little can be told from chance


def is_counter(sheet: Sheet, index: int, *, repeated: bool = False) -> bool:
    """Say whether a column numbers the draws. In a long table each number is `repeated`."""
    name = sheet.names[index]
    named = is_counter_name(name) or (index == 0 and not name and any(sheet.names))
    if not named and not sheet.is_numeric(index):
        return False
    serials = sheet.serials(index)
    filled = sheet.filled(index).sum()
    serials = serials[~np.isnan(serials)]
    if 2 * len(serials) <= filled or filled - len(serials) > 2 * EDGE:
        return named and not sheet.is_numeric(index)  # labels, such as R's row names
    if not named:
        return len(serials) >= 5 and serials[0] in (0, 1) and bool((np.diff(serials) == 1).all())
    distinct = len(np.unique(serials))
    # A short name such as n or x may be a parameter, unless it counts up.
    counts_up = len(name) != 1 or np.ptp(serials) == distinct - 1
    starts_again = distinct**2 > len(serials) > 9 and np.mean(np.diff(serials) == 1) > 0.8
    return bool(counts_up and (repeated or not name or distinct == len(serials) or starts_again))


def full_columns(sheet: Sheet) -> list[int]:
    """List the columns of numbers that show where the draws of a table of parameters lie."""
    counts = {i: sheet.count_numbers(i) for i in sheet.columns if not is_counter(sheet, i)}
    usual = np.median([x for x in counts.values() if x] or [0])
    return [i for i, count in counts.items() if count >= usual] or sheet.columns


def _labelled(sheet: Sheet, outcomes: Sequence[int], strategy: int | None) -> dict[int, str]:
    """Find the rows near the ends that have a label such as "Mean", which few other rows have."""
    count = len(sheet.rows)
    labels = dict[int, str]()
    for index in {0, *sheet.block_of(min(outcomes))}.difference(outcomes):
        if sheet.count_numbers(index) == count:
            continue
        # Words beside a few numbers head a side table, and label no whole row.
        beside = min(index + 1, len(sheet.names) - 1)
        if beside != index and 0 < 2 * sheet.count_numbers(beside) < sheet.count_numbers(
            outcomes[0]
        ):
            continue
        ends = dict(enumerate(sheet.texts(index, slice(EDGE))))
        ends.update(enumerate(sheet.texts(index, slice(-EDGE, None)), max(count - EDGE, 0)))
        if 2 * "".join(ends.values()).count("%") > len(ends):
            continue
        for row, text in ends.items():
            if not is_summary_label(text):
                continue
            alike = sheet.holders(index).of(text)
            is_rare = len(alike) == 1 or (index != strategy and 4 * len(alike) <= count)
            if is_rare and ends.keys() >= set(alike):
                labels.setdefault(row, text)
    return labels


def _inner(rows: Flags) -> Flags:
    """Flag everything from the first flagged row to the last."""
    return np.asarray(np.logical_or.accumulate(rows) & np.logical_or.accumulate(rows[::-1])[::-1])


def between_summaries(values: Floats) -> slice:
    """Return the slice of the draws, without end rows that hold their mean or their total."""
    count = values.shape[1]
    if count < LEAST_ROWS or not np.isfinite(values).all():
        return slice(count)
    total = values.sum(axis=1)
    spread = values.std(axis=1)
    for cut in range(1, min(12, count // 3) + 1):
        for draws, ends in (
            (slice(count - cut), values.T[-cut:]),
            (slice(cut, count), values.T[:cut]),
        ):
            rest = total - ends.sum(axis=0)
            targets = np.array([[rest], [rest / (count - cut)]])
            near = (
                (abs(ends - targets) <= 0.05 * spread + 1e-4 * abs(targets)).all(axis=2).any(axis=0)
            )
            if any(arithmetic.sums_up(row, values[:, draws], cut**2) for row in ends[near]):
                return draws
    return slice(count)


def _first_table(sheet: Sheet, outcomes: Sequence[int], numbers: Flags) -> Flags:
    """Flag the rows of a sheet's first table, which ends at a new header below an empty row."""
    words = np.flatnonzero(~numbers & sheet.filled(*outcomes))
    for row in words[(words > numbers.argmax()) & (sheet.rows[words] > sheet.rows[words - 1] + 1)]:
        texts = [sheet.text(i, row) for i in outcomes]
        goes_on = texts == [sheet.names[i] for i in outcomes] and len(sheet.rows) - row > EDGE
        is_error = any(re.match("[#=]", x) for x in texts)
        if len(set(texts)) == len(texts) and not goes_on and not is_error:
            return np.asarray(sheet.rows < sheet.rows[row])
    return np.ones_like(numbers)


def keep_draws(
    layout: Layout, place: int, sheet: Sheet, outcomes: Sequence[int], draw: int | None
) -> tuple[Sheet, list[str]]:
    """Cut a sheet to its rows of draws. Return that, and a note on the rows left out."""
    values = np.array([sheet.lenient(i) for i in outcomes])
    whole = sheet
    filled = sheet.filled(*outcomes)
    in_table = _first_table(sheet, outcomes, np.isfinite(values).any(axis=0))
    sheet = sheet.only(in_table)
    values = values[:, in_table]
    strategy = sheet.table.lookup(layout.strategy_column)
    labels = _labelled(sheet, outcomes, strategy)
    unlabelled = filled[in_table]
    unlabelled[list(labels)] = False

    serials = sheet.serials(draw)
    numbered = np.isfinite(serials) & ((serials != 0) | unlabelled)  # a base case may be number 0
    if draw is not None and 2 * numbered.sum() > unlabelled.sum():
        draws = _inner(numbered)
        last = np.flatnonzero(numbered)[-1]
        doubtful = unlabelled & ~draws & ~sheet.filled(draw) & np.isfinite(values).any(axis=0)
        if serials[numbered.argmax()] <= 1:
            doubtful[:last] = False  # nothing is drawn before the first draw
        doubtful[last:] &= sheet.rows[last:] - sheet.rows[last] == np.arange(len(draws) - last)
    else:
        inner = _inner(unlabelled)
        draws = np.zeros_like(unlabelled)
        draws[np.flatnonzero(inner)[between_summaries(values[:, inner])]] = True
        doubtful = inner & ~draws
    # A row that only a side table fills is an empty row of this one.
    draws &= numbered | sheet.filled(*outcomes, *sheet.block_of(min(outcomes)))
    if not draws.any():
        raise Doubt(f"{sheet.title} has no rows of draws")
    for row in np.flatnonzero(doubtful):
        doubtful[row] = not arithmetic.sums_up(values[:, row], values[:, draws])
    if doubtful.any():
        ranges = layout.each("range")
        ranges[place] = sheet.range_of(draws)
        text = f"{sheet.title}: row {sheet.rows[doubtful][0]} may not be a draw"
        fault(layout, "end-rows", text, {"range": tuple(ranges)})

    in_table[in_table] = draws | doubtful
    dropped = np.flatnonzero(filled & ~in_table)
    listed = [f"{whole.rows[i]} ({labels.get(i, '')})".removesuffix(" ()") for i in dropped[:EDGE]]
    listed += ["..."] * (len(dropped) > EDGE)
    note = f"Rows left out of {sheet.title}, as they are not draws: {', '.join(listed)}"
    return whole.only(in_table), [note] * bool(listed)
