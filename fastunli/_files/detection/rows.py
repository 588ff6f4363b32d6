"""Find which rows are draws. Models put a base case above them, and summaries above or below."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..._typing import Floats
from ..formats.cells import key
from ..sheet import Flags, Sheet
from . import arithmetic
from .doubt import Doubt
from .search import Search

EDGE = 20  # summaries lie within so many rows of either end
_LEAST_TO_JUDGE = 20

# "", "X", "...1" and "Unnamed: 0" are what R and pandas call a column of row numbers.
_COUNTER = re.compile(
    r"x|\.\.\.1|unnamed:0|\W*indexlevel0|#|no\.?|nr\.?|n|i|psa|(?:psa|mc)?(?:iter(?:ation)?|"
    r"n?sim(?:ulation)?|draw|run|trial|loop|sample|rep(?:licate|lication)?|row|id|index"
    r")s?\.?(?:id|no|nr|num|number|#)?\.?"
)
_SUMMARY = re.compile(
    r"(?<![a-z])(?:means?|averages?|avg|medians?|s\.?[de]|std|st\.? ?dev|var(?:iance)?|"
    r"standard (?:deviation|error)|min(?:imum)?|max(?:imum)?|sum|totals?|count|percentiles?|"
    r"quantiles?|centile|lower|upper|[lu]?c[ril]i?|base ?-?(?:case|line)|deterministic|"
    r"point estimate|expected|live)(?![a-z])"
    r"|^[pq]?\d[\d.,]* ?(?:%|th)$|^[pq]\d+[.,]\d+$",
    re.IGNORECASE,
)


def is_summary_label(text: str) -> bool:
    return bool(_SUMMARY.search(text.replace("_", " ")))


def without_summary_word(name: str) -> str:
    """Take a word such as "sd" or "upper" out of a column's name, if it has one."""
    spaced = name.replace("_", " ")
    return (
        " ".join(_SUMMARY.sub(" ", spaced).split()).strip(".") if _SUMMARY.search(spaced) else name
    )


def is_counter_name(name: str) -> bool:
    return bool(_COUNTER.fullmatch(key(name)) or _COUNTER.fullmatch(key(name).removeprefix(".")))


def is_counter(sheet: Sheet, index: int, *, repeated: bool = False) -> bool:
    """Say whether a column numbers the draws. In a long table each number is `repeated`."""
    name = sheet.names[index]
    named = is_counter_name(name) or (index == 0 and not name and any(sheet.names))
    if not named and not sheet.is_numeric(index):
        return False
    serials, filled = sheet.serials(index), sheet.filled(index).sum()
    serials = serials[~np.isnan(serials)]
    if 2 * len(serials) < filled or filled - len(serials) > 2 * EDGE or not filled:
        return named and not sheet.is_numeric(index)  # labels, such as R's row names
    if not named:
        return len(serials) >= 5 and serials[0] in (0, 1) and bool((np.diff(serials) == 1).all())
    distinct = len(np.unique(serials))
    # A short name such as n or x may be a parameter, unless it counts up.
    counts_up = len(name) != 1 or np.ptp(serials) == distinct - 1
    starts_again = distinct**2 > len(serials) > 9 and np.mean(np.diff(serials) == 1) > 0.8
    return bool(counts_up and (repeated or not name or distinct == len(serials) or starts_again))


def _heads_a_side_table(sheet: Sheet, index: int, outcomes: Sequence[int]) -> bool:
    """Say whether the words in a column label the few numbers next to them, and not whole rows."""
    beside = index + 1
    if beside in outcomes or beside == len(sheet.names):
        return False
    return 0 < 2 * sheet.count_numbers(beside) < sheet.count_numbers(outcomes[0])


def _labels(
    sheet: Sheet, outcomes: Sequence[int], counters: Sequence[int], strategy: int | None
) -> list[str]:
    """Read what is written beside each row near the ends, unless that is said of many rows."""
    count, block = len(sheet.rows), sheet.blocks[min(outcomes)]
    labels = [""] * count
    beside = [i for i in range(len(sheet.names)) if sheet.blocks[i] == block or i == 0]
    for index in dict.fromkeys([*counters, *beside]):
        if index in outcomes or (index not in counters and sheet.count_numbers(index) == count):
            continue
        if _heads_a_side_table(sheet, index, outcomes):
            continue
        middle = set(sheet.texts(index, slice(EDGE, max(count - EDGE, EDGE))))
        ends = sorted({*range(min(EDGE, count)), *range(max(count - EDGE, 0), count)})
        texts = {row: sheet.texts(index, slice(row, row + 1))[0] for row in ends}
        percentages = sum(text.endswith("%") for text in texts.values()) * 2 > len(texts)
        uses = Counter(texts.values())
        for row, text in texts.items():
            rare = text not in middle and (
                uses[text] == 1 or (index != strategy and 4 * uses[text] <= count)
            )
            if not labels[row] and rare and is_summary_label(text) and not percentages:
                labels[row] = text
    return labels


def _inner(rows: Flags) -> Flags:
    """Flag everything from the first of these rows to the last."""
    return np.asarray(np.logical_or.accumulate(rows) & np.logical_or.accumulate(rows[::-1])[::-1])


def unlabelled_summaries(values: Floats) -> tuple[slice, bool]:
    """Return the draws, less end rows that hold their mean; and whether all those are known."""
    count = values.shape[1]
    if count < _LEAST_TO_JUDGE or not np.isfinite(values).all():
        return slice(0, count), True
    total, spread, most = values.sum(axis=1), values.std(axis=1), min(12, count // 3)
    # A mean among the ends is near that of the middle, however many of the ends are draws.
    middle, outer = values[:, most:-most].mean(axis=1), np.c_[values[:, :most], values[:, -most:]].T
    reach = 0.05 * spread + 1e-9 * abs(middle) + abs(outer - middle).sum(axis=0) / (count - most)
    for cut in range(1, most + 1 if (abs(outer - middle) <= reach).all(axis=1).any() else 2):
        for draws, ends in (
            (slice(0, count - cut), values[:, -cut:]),
            (slice(cut, count), values[:, :cut]),
        ):
            mean = (total - ends.sum(axis=1)) / (count - cut)
            near = ends.T[(abs(ends.T - mean) <= 0.05 * spread + 1e-9 * abs(mean)).all(axis=1)]
            has_mean = any(arithmetic.is_mean(row, values[:, draws], cut**2) for row in near)
            is_total = cut == 1 and np.allclose(ends[:, 0], mean * (count - 1), rtol=1e-4, atol=0)
            if has_mean or (is_total and arithmetic.is_statistic(ends[:, 0], values[:, draws])):
                return draws, all(arithmetic.is_statistic(row, values[:, draws]) for row in ends.T)
    return slice(0, count), True


def _doubt(search: Search, doubtful: Flags, draws: Flags) -> Doubt:
    sheet, given = search.sheet, search.given
    ranges, headers = given.each("range"), given.each("header_row")
    headers[search.place], alternatives = sheet.table.header_row, []
    for rows in (draws, draws | doubtful):
        ranges[search.place] = sheet.table.range_of(sheet.rows[rows])
        alternatives.append(given.but(range=tuple(ranges), header_row=tuple(headers)))
    return Doubt(f"{sheet.title}: row {sheet.rows[doubtful][0]} may not be a draw", *alternatives)


def _by_counter(
    sheet: Sheet, values: Floats, serials: Floats, unlabelled: Flags
) -> tuple[Flags, Flags]:
    """Find the numbered rows, and those beyond them that could be draws which lack a number."""
    numbered, rows = np.isfinite(serials), sheet.rows
    draws = _inner(numbered)
    first, last = np.flatnonzero(numbered)[[0, -1]]
    doubtful = unlabelled & ~draws
    if serials[first] <= 1:
        doubtful[:first] = False  # nothing is drawn before the first draw
    doubtful[last:] &= rows[last:] - rows[last] == np.arange(len(rows) - last)  # or after a gap
    if np.isfinite(values[:, draws | doubtful]).all() and draws.sum() > 2:
        for row in np.flatnonzero(doubtful):
            doubtful[row] = not arithmetic.is_statistic(values[:, row], values[:, draws])
    return draws, doubtful


def _by_arithmetic(values: Floats, unlabelled: Flags) -> tuple[Flags, Flags]:
    """Find the rows between any summaries, and those beside a mean that could be draws."""
    inner = _inner(unlabelled)
    span, known = unlabelled_summaries(values[:, inner])
    draws = np.zeros_like(inner)
    draws[np.flatnonzero(inner)[span]] = True
    return draws, inner & ~draws & (not known)


def _first_table(sheet: Sheet, outcomes: Sequence[int]) -> Sheet:
    """Keep the first of several tables on a sheet.

    It ends where, below an empty row, words head the outcomes' columns again.
    """
    numbers = np.isfinite([sheet.lenient(i) for i in outcomes]).any(axis=0)
    words = np.flatnonzero(~numbers & sheet.filled(*outcomes))
    for row in words[(words > numbers.argmax()) & (sheet.rows[words] > sheet.rows[words - 1] + 1)]:
        texts = [sheet.texts(i, slice(row, row + 1))[0] for i in outcomes]
        goes_on = texts == [sheet.names[i] for i in outcomes] and len(sheet.rows) - row > EDGE
        if (
            len(set(texts)) == len(texts)
            and not goes_on
            and not any(x.startswith(("#", "=")) for x in texts)
        ):
            return sheet.only(sheet.rows < sheet.rows[row])
    return sheet


def keep_draws(
    search: Search, outcomes: Sequence[int], counters: Sequence[int], strategy: int | None = None
) -> None:
    """Drop the other rows, and say so. A row in the midst of the draws is never dropped.

    In a long table, the `strategy` column holds names, which are not labels such as "Mean".
    """
    sheet, ranged = search.sheet, search.given.each("range")[search.place]
    values, filled = np.array([sheet.lenient(i) for i in outcomes]), sheet.filled(*outcomes)
    labels = _labels(sheet, outcomes, counters, strategy)
    unlabelled = filled & np.equal(labels, "")
    counts = {i: x for i in counters if 2 * np.isfinite(x := sheet.serials(i)).sum() > filled.sum()}
    if counts:
        serials = next(iter(counts.values()))
        serials = np.where((serials == 0) & filled & ~unlabelled, np.nan, serials)  # a base case
        draws, doubtful = _by_counter(sheet, values, serials, unlabelled & ~sheet.filled(*counters))
    else:
        draws, doubtful = _by_arithmetic(values, unlabelled)

    # A row that only a side table fills is an empty row of this one.
    block = [i for i in range(len(sheet.names)) if sheet.blocks[i] == sheet.blocks[min(outcomes)]]
    draws &= sheet.filled(*block, *outcomes, *counters)
    if not draws.any():
        raise Doubt(f"{sheet.title} has no rows of draws")
    if doubtful.any() and not ranged:
        raise _doubt(search, doubtful, draws)

    draws |= doubtful
    if len(dropped := np.flatnonzero(filled & ~draws)):
        listed = (f"{sheet.rows[i]} ({labels[i]})".removesuffix(" ()") for i in dropped[:EDGE])
        search.notes.append(
            f"Rows left out of {sheet.title}, as they are not draws: {', '.join(listed)}"
        )
    search.sheet = sheet.only(draws)
    if search.draw is None and strategy is None:
        search.draw = next(iter(counts), None)


def find_draws(search: Search, outcomes: Sequence[int]) -> None:
    """Find the counters of a table with one row for each draw, and keep its draws."""
    sheet = _first_table(search.sheet, outcomes)
    if sheet is not search.sheet:
        search.notes.append(f"Another table lies below row {sheet.rows[-1]}, and was left out.")
    search.sheet, counters = sheet, [] if search.draw is None else [search.draw]
    counters = counters or [
        i for i in search.unclaimed if i not in outcomes and is_counter(sheet, i)
    ]
    # The counter of a side table says nothing about these rows.
    count = max(sheet.count_numbers(i) for i in outcomes)
    own = [i for i in counters if abs(sheet.filled(i).sum() - count) <= 2 * EDGE]
    own = [i for i in own if i < min(outcomes) or sheet.blocks[i] == sheet.blocks[max(outcomes)]]
    keep_draws(search, outcomes, own)
    search.taken.update(counters)
