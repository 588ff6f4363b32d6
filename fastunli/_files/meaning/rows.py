"""Which rows are draws. Models put a base case above them, and summaries above or below."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..._elementwise.execute import Floats
from ..formats.cells import key
from . import arithmetic
from .request import log
from .sheet import Sheet

Flags = NDArray[np.bool_]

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


def is_counter_name(name: str) -> bool:
    return bool(_COUNTER.fullmatch(key(name)))


def _serials(sheet: Sheet, index: int) -> Floats:
    """Each row's whole number, also from text such as "Sim 12"; or NaN."""
    if sheet.is_numeric(index):
        values = sheet.lenient(index)
        return np.where(values == values.round(), values, np.nan)
    found = [re.fullmatch(r"(\D*)(\d{1,15})", text) for text in sheet.texts(index)]
    usual = Counter(x[1] for x in found if x).most_common(1)
    return np.array([float(x[2]) if x and x[1] == usual[0][0] else np.nan for x in found])


def is_counter(sheet: Sheet, index: int, *, repeated: bool = False) -> bool:
    """Whether a column numbers the draws. In a long table each number is `repeated`."""
    name = sheet.names[index]
    named = is_counter_name(name) or (index == 0 and not name and any(sheet.names))
    if not named and not sheet.is_numeric(index):
        return False
    serials, filled = _serials(sheet, index), sheet.filled(index).sum()
    serials = serials[~np.isnan(serials)]
    if 2 * len(serials) < filled or filled - len(serials) > 2 * EDGE or not filled:
        return named and not sheet.is_numeric(index)  # labels, such as R's row names
    if not named:
        return len(serials) >= 5 and serials[0] in (0, 1) and bool((np.diff(serials) == 1).all())
    distinct = len(np.unique(serials))
    # A short name such as n or x may be a parameter, unless it counts up.
    counts_up = len(name) != 1 or np.ptp(serials) == distinct - 1
    return bool(counts_up and (repeated or not name or distinct == len(serials)))


def _heads_a_side_table(sheet: Sheet, index: int, outcomes: Sequence[int]) -> bool:
    """Whether the words in a column label the few numbers next to them, and not whole rows."""
    beside = index + 1
    if beside in outcomes or beside == len(sheet.names):
        return False
    return 0 < 2 * sheet.count_numbers(beside) < sheet.count_numbers(outcomes[0])


def _labels(
    sheet: Sheet, outcomes: Sequence[int], counters: Sequence[int], strategy: int | None
) -> list[str]:
    """What is written beside each row near the ends, unless that is said of many rows."""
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
    """From the first of these rows to the last."""
    return np.asarray(np.logical_or.accumulate(rows) & np.logical_or.accumulate(rows[::-1])[::-1])


def unlabelled_summaries(values: Floats) -> tuple[slice, bool]:
    """The draws, less runs at their ends that hold their mean; and whether all those are known."""
    count = values.shape[1]
    if count < _LEAST_TO_JUDGE or not np.isfinite(values).all():
        return slice(0, count), True
    total, spread, most = values.sum(axis=1), values.std(axis=1), min(12, count // 3)
    for cut in range(1, most + 1):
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


def _range_option(sheet: Sheet, rows: NDArray[np.int64]) -> str:
    return f"--range {sheet.table.letter(0)}{rows[0]}:{sheet.table.letter(-1)}{rows[-1]}"


def _doubt(sheet: Sheet, doubtful: Flags, draws: Flags) -> ValueError:
    return ValueError(
        f"{sheet.title}: row {sheet.rows[doubtful][0]} may not be a draw. Give "
        f"{_range_option(sheet, sheet.rows[draws])} if it is not, or "
        f"{_range_option(sheet, sheet.rows[draws | doubtful])} if it is"
    )


def _warn_of_stragglers(sheet: Sheet, draws: Flags) -> None:
    """A few rows set off by an empty one may be a base case, or draws after a stray line."""
    runs = np.split(sheet.rows[draws], np.flatnonzero(np.diff(sheet.rows[draws]) > 1) + 1)
    longest = max(runs, key=len)
    if len(longest) >= _LEAST_TO_JUDGE and 0 < draws.sum() - len(longest) <= min(
        6, len(longest) // 8
    ):
        first = next(run[0] for run in runs if run is not longest)
        warnings.warn(
            f"{sheet.title}: row {first} is set apart from the rest, and was taken as a draw. "
            f"If it is not one, give {_range_option(sheet, longest)}",
            stacklevel=2,
        )


def _by_counter(
    sheet: Sheet, values: Floats, serials: Floats, unlabelled: Flags
) -> tuple[Flags, Flags]:
    """The numbered rows, and those beyond them that could be draws which lack a number."""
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
    """The rows between any summaries, and those beside an unlabelled mean that could be draws."""
    inner = _inner(unlabelled)
    span, known = unlabelled_summaries(values[:, inner])
    draws = np.zeros_like(inner)
    draws[np.flatnonzero(inner)[span]] = True
    return draws, inner & ~draws & (not known)


def _any_filled(sheet: Sheet, columns: Sequence[int]) -> Flags:
    return np.asarray(
        np.any([np.zeros(len(sheet.rows), bool), *map(sheet.filled, columns)], axis=0)
    )


def keep_draws(
    sheet: Sheet, outcomes: Sequence[int], counters: Sequence[int], strategy: int | None = None
) -> None:
    """Drop the other rows, and say so. A row in the midst of the draws is never dropped.

    In a long table, the `strategy` column holds names, which are not labels such as "Mean".
    """
    values, filled = np.array([sheet.lenient(i) for i in outcomes]), _any_filled(sheet, outcomes)
    labels = _labels(sheet, outcomes, counters, strategy)
    unlabelled = filled & np.equal(labels, "")
    counts = (_serials(sheet, i) for i in counters)
    serials = next((x for x in counts if 2 * np.isfinite(x).sum() > filled.sum()), None)
    if serials is None:
        draws, doubtful = _by_arithmetic(values, unlabelled)
    else:
        serials = np.where((serials == 0) & filled & ~unlabelled, np.nan, serials)  # a base case
        draws, doubtful = _by_counter(
            sheet, values, serials, unlabelled & ~_any_filled(sheet, counters)
        )

    # A row that only a side table fills is an empty row of this one.
    block = [i for i in range(len(sheet.names)) if sheet.blocks[i] == sheet.blocks[min(outcomes)]]
    draws &= _any_filled(sheet, [*block, *outcomes, *counters])
    if not draws.any():
        raise ValueError(f"{sheet.title} has no rows of draws")
    if doubtful.any() and not sheet.ranged:
        raise _doubt(sheet, doubtful, draws)
    if serials is None and not sheet.ranged:
        _warn_of_stragglers(sheet, draws)

    draws |= doubtful
    if len(dropped := np.flatnonzero(filled & ~draws)):
        listed = (f"{sheet.rows[i]} ({labels[i]})".removesuffix(" ()") for i in dropped[:EDGE])
        log.info("Rows left out of %s, as they are not draws: %s", sheet.title, ", ".join(listed))
    sheet.ids = None if serials is None else serials[draws]
    sheet.keep(draws)


def find_draws(sheet: Sheet, outcomes: Sequence[int], draw: str | None) -> None:
    """For a table with one row a draw: take its counters, and keep its draws."""
    if draw and sheet.table.lookup(draw) is not None:
        counters = sheet.positions([draw])
    else:
        counters = [i for i in sheet.unused if i not in outcomes and is_counter(sheet, i)]
    # The counter of a side table says nothing about these rows.
    count = max(sheet.count_numbers(i) for i in outcomes)
    own = [i for i in counters if abs(sheet.filled(i).sum() - count) <= 2 * EDGE]
    own = [i for i in own if i < min(outcomes) or sheet.blocks[i] == sheet.blocks[max(outcomes)]]
    keep_draws(sheet, outcomes, own)
    sheet.take("Row numbers", counters)
