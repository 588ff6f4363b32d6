"""Define what every reader yields, whatever the format: a table, or a book of several."""

import abc
import functools
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .cells import Area, blank, cell_text, column_number, decoded, key, letter


class Options(NamedTuple):
    """Overrides for what is otherwise detected."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    area: Area | None = None

    @classmethod
    def parse(cls, *, range: str | None, encoding: str | None, **others: Any) -> "Options":
        """Build the options from the keywords of `read_psa`."""
        try:
            "text".encode(encoding or "utf-8")
        except LookupError:
            raise ValueError(f"there is no text encoding {encoding!r}; try cp1252") from None
        return cls(**others, encoding=encoding, area=Area.parse(range) if range else None)


@dataclass
class Batch:
    """Consecutive rows of a table."""

    columns: list[Any]  # Arrow arrays
    rows: NDArray[np.int64]  # row numbers, as a spreadsheet shows them
    progress: float  # the share of the file read so far
    # For a column that mixes numbers with text, the numbers; NaN marks the text.
    typed: dict[int, NDArray[np.float64]] = field(default_factory=dict)

    def only(self, kept: NDArray[np.bool_] | NDArray[np.intp]) -> "Batch":
        """Keep the rows that are flagged, or those at some increasing positions."""
        kept = np.flatnonzero(kept) if kept.dtype == bool else kept
        if len(kept) == len(self.rows):
            return self
        is_run = len(kept) and kept[-1] - kept[0] == len(kept) - 1
        columns = [
            decoded(x.slice(kept[0], len(kept))) if is_run else decoded(x).take(kept)
            for x in self.columns
        ]
        typed = {i: values[kept] for i, values in self.typed.items()}
        return Batch(columns, self.rows[kept], self.progress, typed)


@dataclass
class Table:
    path: Path
    names: list[str]  # some may be empty, or repeated
    batches: Iterator[Batch]
    delimiter: str | None = None
    places: Sequence[int] = ()  # each column's number in the file, from 0
    unnamed_and_empty: frozenset[int] = frozenset()  # judging by the first rows
    sheet: str | None = None  # only if the workbook has several
    area: Area | None = None
    header_row: int | None = None  # from 1, or 0 for none. Parquet has no such rows
    later_headers: Sequence[int] = ()  # the header rows of other tables below

    def __post_init__(self) -> None:
        self.places = self.places or range(len(self.names))

    @property
    def title(self) -> str:
        return title_of(self.path, self.sheet)

    @property
    def short_title(self) -> str:
        return title_of(self.path.name, self.sheet)

    @property
    def caption(self) -> str:
        return self.sheet or self.path.name.partition(".")[0]

    def range_of(self, first: int, last: int | str) -> str:
        """Write the --range from row `first` to row `last`."""
        if self.area is None or self.area.has_all_columns:
            return f"{first}:{last}"
        return f"{self.letter(0)}{first}:{self.letter(-1)}{last}"

    def letter(self, column: int) -> str:
        return letter(self.places[column])

    @functools.cached_property
    def labels(self) -> list[str]:
        """Name each column distinctly, with its letter where the header does not."""
        counts = Counter(self.names)
        return [
            name if name and counts[name] == 1 else f"{name or 'column'} {self.letter(i)}"
            for i, name in enumerate(self.names)
        ]

    def reference(self, column: int) -> str:
        """Return what a user can type to mean this column."""
        name = self.names[column]
        letters = self.letter(column)
        if name and self.names.count(name) == 1 and "=" not in name:
            return name
        return f"${letters}" if key(letters) in map(key, self.names) else letters

    def qualified(self, name: str) -> str:
        """Prefix a column's name with its table's, as R would: ``costs$dr``."""
        return f"{lineage(self.caption)[-1]}${name}"

    def fault(self, row: int, column: int, problem: str) -> ValueError:
        name = repr(self.names[column]) if self.names[column] else self.letter(column)
        return ValueError(f"{self.title}, row {row}, column {name}: {problem}")

    def listing(self) -> str:
        named = [f"{name} ({self.letter(i)})" for i, name in enumerate(self.names) if name]
        if not named:
            return f"It has no header, and its columns are {self.letter(0)} to {self.letter(-1)}"
        more = f", and {len(named) - 40} more" if len(named) > 40 else ""
        return "Its columns are: " + ", ".join(named[:40]) + more

    def find(self, *wanted: str) -> int | None:
        """Find the one column with any of these names, whatever its letter case or spacing."""
        keys = {key(name) for name in wanted}
        found = [i for i, name in enumerate(self.names) if name and key(name) in keys]
        if len(found) > 1:
            first, second = (f"{self.names[i]!r} (column {self.letter(i)})" for i in found[:2])
            raise ValueError(f"{self.title}: both {first} and {second} could be {wanted[0]}")
        return found[0] if found else None

    def lookup(self, name: str | None) -> int | None:
        """Find a column by name, perhaps `qualified`; or failing that, by spreadsheet letter."""
        if not name:
            return None
        found = self.labels.index(name) if name in self.labels else self.find(name)
        if found is None and "$" in name[1:] and name.startswith(prefix := self.qualified("")):
            return self.lookup(name.removeprefix(prefix))
        if found is None and re.fullmatch(r"\$?[A-Z]{1,3}", name):
            place = column_number(name.removeprefix("$"))
            return self.places.index(place) if place in self.places else None
        return found

    def position(self, name: str) -> int:
        if (found := self.lookup(name)) is None:
            raise ValueError(f"{self.title} has no column {name!r}. {self.listing()}")
        return found

    def span(self, name: str) -> Sequence[int]:
        """Find the column of this name, or those of a span of letters such as D:K."""
        if name in self.names or not re.fullmatch("[A-Z]{1,3}:[A-Z]{1,3}", name):
            return [self.position(name)]
        first, last = (self.position(f"${each}") for each in name.split(":"))
        return range(first, last + 1)


def lineage(sheet: str) -> list[str]:
    """Split the name of a nested table, such as ``results$cost``, from the outside in."""
    return re.split(r'(?<=[\w.`\]])[$@](?=[\w.`])|(?=\[\[)|\[, , "?', sheet.rstrip('"]'))


def parent_of(sheet: str) -> tuple[str, ...]:
    """Name the list that holds a nested table. That is empty for a workbook's sheet."""
    return tuple(lineage(sheet)[:-1])


def title_of(path: Path | str, sheet: str | None) -> str:
    return str(path) if sheet is None else f"{path}, sheet {sheet!r}"


def unnamed_and_empty(names: Sequence[str], rows: Sequence[Sequence[Any]]) -> frozenset[int]:
    columns = itertools.zip_longest(names, *rows)
    return frozenset(
        i for i, x in enumerate(columns) if i < len(names) and not any(map(cell_text, x))
    )


def without_empty_rows(batch: Batch) -> list[Batch]:
    """Drop a batch's empty rows. Return a list of the batch, or an empty list if none is left."""
    empty = np.ones(len(batch.rows), dtype=bool)
    for column in batch.columns:
        if empty.any():
            empty &= blank(column)
    return [] if empty.all() else [batch.only(~empty)]


class Book(abc.ABC):
    """A file of named tables, or *sheets*: a workbook, or a file of R's objects."""

    path: Path
    sheets: list[str]
    likely = ""  # a pattern for the sheets that a long list starts with

    @abc.abstractmethod
    def sheets_with_tables(self, wanted: str | None = None) -> list[str]:
        """List the sheets that `wanted` names; by default, all that could hold draws."""

    @abc.abstractmethod
    def choose_among(self, names: list[str]) -> ValueError:
        """Make the error that asks the user to choose among the sheets in `names`."""

    @abc.abstractmethod
    def _table(self, name: str, options: Options) -> Table: ...

    def table(self, options: Options) -> Table:
        if len(names := self.sheets_with_tables(options.sheet)) > 1:
            raise self.choose_among(names)
        return self._table(names[0], options)

    def vectors_beside(self, sheet: str) -> list[str]:
        """List the sheets made of loose vectors in the same R list as `sheet`."""
        return []


def spelt_alike(wanted: str, names: list[str]) -> list[str]:
    """Find the `names` that equal `wanted`: exactly, or else but for letter case and spacing."""
    return [wanted] if wanted in names else [x for x in names if key(x) == key(wanted)]
