"""What every reader yields, whatever the format, and how it finds the header."""

import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

MAX_COLUMNS = 16_384
MAX_SHEET_ROWS = 1_048_576
HEADER_SEARCH_ROWS = 200

_NUMBER_LIKE = re.compile(r"[^\w]*(?:[A-Z]{1,3}\W+)?\d[\d\s.,'\u2019]*(?:[eE][-+]?\d+)?\W*")


class Options(NamedTuple):
    """Overrides for what is otherwise detected."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    header_row: int | None = None


@dataclass
class Batch:
    """Consecutive rows of a table."""

    columns: list[Any]  # Arrow arrays
    rows: NDArray[np.int64]  # each one's number, as a spreadsheet shows it
    progress: float  # the share of the file read so far
    # For a column that mixes numbers with text, the numbers; NaN marks the text.
    typed: dict[int, NDArray[np.float64]] = field(default_factory=dict)


@dataclass
class Table:
    title: str
    names: list[str]
    batches: Iterator[Batch]
    delimiter: str | None = None

    def fault(self, row: int, column: int, problem: str) -> ValueError:
        name = repr(self.names[column]) if self.names[column] else str(column + 1)
        return ValueError(f"{self.title}, row {row}, column {name}: {problem}")

    def listing(self) -> str:
        more = f", and {len(self.names) - 40} more" if len(self.names) > 40 else ""
        return "Its columns are: " + ", ".join(name for name in self.names[:40] if name) + more

    def find(self, *wanted: str) -> int | None:
        """The one column with any of these names, whatever its letter case or spacing."""
        keys = {key(name) for name in wanted}
        found = [i for i, name in enumerate(self.names) if key(name) in keys]
        if len(found) > 1:
            first, second = (f"{self.names[i]!r} (column {i + 1})" for i in found[:2])
            raise ValueError(f"{self.title}: both {first} and {second} could be {wanted[0]}")
        return found[0] if found else None

    def position(self, name: str) -> int:
        found = self.names.index(name) if name in self.names else self.find(name)
        if found is None:
            raise ValueError(f"{self.title} has no column {name!r}. {self.listing()}")
        return found


def key(name: str) -> str:
    """A name without the differences that mean nothing: letter case, spaces and underscores."""
    return re.sub(r"[\s_]+", "", name).casefold()


def decoded(column: Any) -> Any:
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column


def is_text(column: Any) -> bool:
    return bool(pa.types.is_string(column.type) or pa.types.is_large_string(column.type))


def blank(column: Any) -> NDArray[np.bool_]:
    empty = pc.equal(pc.utf8_trim_whitespace(column), "") if is_text(column) else column.is_null()
    return np.asarray(pc.fill_null(empty, True))


def cell_text(cell: Any) -> str:
    text = "" if cell is None else unicodedata.normalize("NFC", str(cell))
    return " ".join(text.replace("\ufeff", "").replace("\u200b", "").split())


def count_numbers(row: Sequence[Any]) -> int:
    return sum(_NUMBER_LIKE.fullmatch(cell_text(cell)[:100]) is not None for cell in row)


def _distinct(row: Sequence[Any]) -> int:
    return len({cell_text(cell) for cell in row} - {""})


def find_header(rows: Sequence[Sequence[Any]]) -> int | None:
    """The first row of words, about as wide as the table, that has numbers right below it."""
    filled = [sum(bool(cell_text(cell)) for cell in row) for row in rows]
    used = [i for i, count in enumerate(filled) if count]
    if not used:
        return None
    width = Counter(filled[i] for i in reversed(used)).most_common(1)[0][0]
    for row, below in itertools.pairwise(used):
        numbers = count_numbers(rows[row])
        wide = 2 * filled[row] > width or filled[row] == width - 1
        if wide and 2 * numbers < filled[row] and numbers < count_numbers(rows[below]):
            # Repeated words under a full row of distinct ones are units, not the header.
            above = max(row - 1, 0)
            return above if _distinct(rows[row]) < filled[row] <= _distinct(rows[above]) else row
    return None


def choose_header(title: str, rows: Sequence[Sequence[Any]], options: Options) -> int:
    if options.header_row is not None:
        if not 1 <= options.header_row <= min(len(rows), HEADER_SEARCH_ROWS):
            raise ValueError(f"{title} has no row {options.header_row} that could be the header")
        return options.header_row - 1
    found = find_header(rows)
    if found is None:
        raise ValueError(
            f"{title}: found no row of column names with numbers below it, in the first "
            f"{HEADER_SEARCH_ROWS} rows. If there is one, give its number with --header-row"
        )
    return found


def check_width(title: str, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise ValueError(f"{title} has {columns:,} columns; the limit is {MAX_COLUMNS:,}")


def header_names(title: str, cells: Sequence[Any], row: int | None) -> list[str]:
    check_width(title, len(cells))
    names, seen = [cell_text(cell) for cell in cells], dict[str, int]()
    for i, name in enumerate(names):
        if name and seen.setdefault(name, i) != i:
            place = title if row is None else f"{title}, row {row}"
            raise ValueError(
                f"{place}, columns {seen[name] + 1} and {i + 1}: duplicate header {name!r}"
            )
    return names


def tidied(table: Table, sample: Sequence[Sequence[Any]]) -> Table:
    """The table without empty rows, or columns that have no name and nothing in `sample`."""
    kept = [
        i
        for i, name in enumerate(table.names)
        if name or any(i < len(row) and cell_text(row[i]) for row in sample)
    ]
    dropped = sorted(set(range(len(table.names))) - set(kept))

    def batches() -> Iterator[Batch]:
        for batch in table.batches:
            for i in dropped:
                if not (empty := blank(batch.columns[i])).all():
                    raise table.fault(batch.rows[empty.argmin()], i, "a value with no header")
            columns, empty = [batch.columns[i] for i in kept], np.ones(len(batch.rows), dtype=bool)
            for column in columns:
                if empty.any():
                    empty &= blank(column)
            typed = {
                kept.index(i): values[~empty] for i, values in batch.typed.items() if i in kept
            }
            if empty.any():
                columns = [column.filter(pa.array(~empty)) for column in columns]
            if not empty.all():
                yield Batch(columns, batch.rows[~empty], batch.progress, typed)

    return Table(table.title, [table.names[i] for i in kept], batches(), table.delimiter)
