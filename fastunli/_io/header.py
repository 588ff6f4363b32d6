"""Find a table's header among its first rows, and name the columns from it."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from .cells import MAX_COLUMNS, Area, cell_text, key

SEARCH_ROWS = 200
_MOST_LEVELS, _MOST_TABLES = 3, 20
_NUMBER_LIKE = re.compile(r"[^\w]*(?:[A-Z]{1,3}\W+)?\d[\d\s.,'\u2019]*(?:[eE][-+]?\d+)?\W*")

Row = Sequence[Any]


class Header(NamedTuple):
    names: list[str]  # of the area's columns; empty where there is none
    start: int  # the first row of data, counted from 0
    row: int  # the header's row, from 1; or 0 for none
    later: list[int]  # the header rows of other tables below


def check_width(title: str, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise ValueError(f"{title} has {columns:,} columns; the limit is {MAX_COLUMNS:,}")


def count_numbers(row: Row) -> int:
    return sum(_NUMBER_LIKE.fullmatch(cell_text(cell)[:100]) is not None for cell in row)


def count_filled(row: Row) -> int:
    return sum(bool(cell_text(cell)) for cell in row)


def _distinct(row: Row) -> int:
    return len({cell_text(cell) for cell in row} - {""})


def _usual_width(rows: Sequence[Row]) -> int:
    counts = Counter(filter(None, map(count_filled, reversed(rows))))
    return counts.most_common(1)[0][0] if counts else 0


def _is_wide(row: Row, width: int) -> bool:
    filled = count_filled(row)
    return bool(filled) and (2 * filled > width or filled == width - 1)


def _is_words(row: Row) -> bool:
    return 2 * count_numbers(row) < count_filled(row)


def _above_units(rows: Sequence[Row], row: int) -> int:
    """Step back from a row of units to the header.

    Repeated words under a full row of distinct ones are units, not the header.
    """
    above = max(row - 1, 0)
    is_units = _distinct(rows[row]) < count_filled(rows[row]) <= _distinct(rows[above])
    return above if is_units else row


def find_header(rows: Sequence[Row]) -> int | None:
    """Find the first row of words, about as wide as the table, that has numbers below it."""
    width = _usual_width(rows)
    # A lone caption, such as "Trial", may stand between the header and the numbers.
    used = [i for i, row in enumerate(rows) if _is_wide(row, width) or count_numbers(row)]
    for row, below in itertools.pairwise(used):
        is_header = _is_wide(rows[row], width) and _is_words(rows[row])
        if is_header and count_numbers(rows[row]) < count_numbers(rows[below]):
            return _above_units(rows, row)
    return None


def _later_headers(rows: Sequence[Row], start: int) -> list[int]:
    """Find rows of nothing but words, with numbers below them. They count from 1."""
    used = [i for i in range(start, len(rows)) if count_filled(rows[i]) > 1]
    words = [(i, k) for i, k in itertools.pairwise(used) if not count_numbers(rows[i])]
    return [i + 1 for i, below in words if count_numbers(rows[below]) > 1][:_MOST_TABLES]


def first_numbers(rows: Sequence[Row]) -> int | None:
    """Find the first row of numbers in a table with no header, skipping any title."""
    width = _usual_width(rows)
    wide = (i for i, row in enumerate(rows) if _is_wide(row, width) and count_numbers(row))
    return next((i for i in wide if not _is_words(rows[i])), None)


def _whole_numbers(row: Row) -> list[int]:
    texts = [text.removesuffix(".0") for text in map(cell_text, row) if text]
    return list(map(int, texts)) if all(map(str.isdecimal, texts)) else []


def _is_numbered_header(title: str, rows: Sequence[Row], first: int) -> bool:
    """Say whether the first row of numbers is a header, like the 0, 1, 2 that pandas writes."""
    numbers = _whole_numbers(rows[first])
    below = list(filter(count_filled, rows[first + 1 :]))
    if not (numbers and below):
        return False
    counts_up = numbers[0] < 2 and {b - a for a, b in itertools.pairwise(numbers)} == {1}
    stands_out = 20 * sum(map(any, map(_whole_numbers, below))) <= len(below)
    if counts_up != stands_out:
        raise ValueError(
            f"{title}: row {first + 1} could be column names or data. Give --header-row "
            f"{first + 1} if it is names, or --header-row 0 if the file has no header"
        )
    return counts_up


def _spread(rows: Sequence[Row], level: int, names: list[str], merged: Sequence[Area]) -> list[str]:
    """Find each column's heading in row `level`: its merged cell, or the nearest to its left."""
    cells = [*map(cell_text, rows[level]), *[""] * len(names)]
    spans = [area for area in merged if area.top <= level < area.bottom]
    headings = []
    carried = ""
    for column, name in enumerate(names):
        span = next((area for area in spans if area.left <= column < area.right), None)
        carried = (cells[column] or carried) if name and span is None else ""
        headings.append(carried if span is None else cells[span.left])
    return headings


def _loosely(name: str) -> str:
    """Simplify a sub-heading for comparison.

    Sub-headings are typed again for each strategy, and so differ in case or number.
    """
    return key(name).removesuffix("s") if len(name) > 3 else name


def stacked_names(rows: Sequence[Row], row: int, merged: Sequence[Area] = ()) -> list[str]:
    """Read the names in a row. Repeated ones take the headings above them, where those differ."""
    names = [cell_text(cell) for cell in rows[row]]
    for level in range(row - 1, max(row - 1 - _MOST_LEVELS, -1), -1):
        counts = Counter(map(_loosely, names))
        headings = _spread(rows, level, names, merged)
        longer = [
            f"{heading} {name}".strip() if name and counts[_loosely(name)] > 1 else name
            for heading, name in zip(headings, names, strict=True)
        ]
        if len(set(map(_loosely, longer))) > len(counts) and _is_words(rows[level]):
            names = longer
    return names


def _find_for_area(rows: Sequence[Row], top: int) -> tuple[int | None, int]:
    """Return the header row of a range that starts at `top`, and the first row of data.

    A range may start with its header. Otherwise the header is the nearest row of words above.
    """
    width = _usual_width(rows[top:])
    if top < len(rows) and count_numbers(rows[top]) * 2 <= count_filled(rows[top]):
        inside = find_header(rows[top : top + SEARCH_ROWS])
        if inside is not None and not any(map(count_numbers, rows[top : top + inside])):
            return top + inside, top + inside + 1
    above = range(min(top, len(rows)) - 1, max(top - SEARCH_ROWS, -1), -1)
    words = (i for i in above if _is_wide(rows[i], width) and _is_words(rows[i]))
    return next((_above_units(rows, i) for i in words), None), top


def _find(title: str, rows: Sequence[Row]) -> tuple[int | None, int]:
    row = find_header(rows)
    first = first_numbers(rows)
    if row is not None:
        return row, row + 1
    if first is None:
        raise ValueError(
            f"{title}: found no row of column names with numbers below it, in the first "
            f"{SEARCH_ROWS} rows. If there is one, give its number with --header-row"
        )
    return (first, first + 1) if _is_numbered_header(title, rows, first) else (None, first)


def read_header(
    title: str,
    rows: Sequence[Row],
    header_row: int | None,
    area: Area | None,
    merged: Sequence[Area] = (),
) -> Header:
    """Find and read a table's header.

    `rows` run from the top of the file to `SEARCH_ROWS` past the top of the area.
    """
    top, left, bottom, right = area or Area()
    inside = [row[left:right] for row in rows[:bottom]]
    width = max(map(len, inside), default=0)
    if area is not None and not any(map(count_filled, inside[top:])):
        raise ValueError(f"{title} has nothing in that --range")
    if header_row is None:
        row, start = _find(title, inside) if area is None else _find_for_area(inside, top)
    elif header_row == 0:
        row = None
        start = top if area else first_numbers(inside) or 0
    elif 1 <= header_row <= len(inside):
        row = header_row - 1
        start = max(header_row, top)
    else:
        raise ValueError(f"{title} has no row {header_row} that could be the header")
    if row is None:
        return Header([""] * (width if area else len(inside[start])), start, 0, [])
    names = stacked_names(rows, row, merged)[left:right]
    later = _later_headers(inside, start) if header_row is None and area is None else []
    return Header(names + [""] * (width - len(names) if area else 0), start, row + 1, later)
