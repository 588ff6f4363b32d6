"""Hold a whole table in memory, as text and as numbers."""

import contextlib
import copy
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from .._typing import Floats
from .cells import blank, cell_text, decoded
from .numbers import NumberReader, are_gaps
from .table import Batch, Table

Rows = NDArray[np.intp]


class Holders:
    """An index from the values of a column to the rows that hold them.

    Letter case and a trailing .0 are ignored. But 1.1 and 1.10 differ, since they may number two
    sections.
    """

    def __init__(self, cells: pa.Array, numbers: Floats) -> None:
        coded = cells.dictionary_encode(null_encoding="encode")
        codes = coded.indices.to_numpy()
        groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        self._groups: dict[str, list[Rows]] = {}
        self.numbers: dict[str, float] = {}  # each distinct text as a number, or NaN
        for text, rows in zip(map(cell_text, coded.dictionary.to_pylist()), groups, strict=True):
            if identity(text) not in self._groups:
                self.numbers[text] = float(numbers[rows[0]])
            self._groups.setdefault(identity(text), []).append(rows)

    def of(self, value: str) -> Rows:
        """Find the rows whose text is `value`; failing that, whose number is `value`."""
        if identity(value) not in self._groups:
            with contextlib.suppress(ValueError):
                (value,) = (text for text, x in self.numbers.items() if x == float(value))
        return np.sort(np.concatenate(self._groups.get(identity(value), [np.empty(0, np.intp)])))


def identity(text: str) -> str:
    # Three zeros may follow a separator of thousands.
    return re.sub(r"^([-+]?\d+)\.0{1,2}$", r"\1", text.casefold())


Flags = NDArray[np.bool_]

_MOST_GROUPS, _LEAST_IN_GROUP = 30, 5


class Sheet:
    has_runs = False  # whether the draw column numbers the runs of a patient-level model

    def __init__(self, table: Table, decimal: str | None) -> None:
        self.table, self.title, self.names = table, table.title, table.names
        self.labels = table.labels
        batches = list(table.batches)
        if not batches:
            raise ValueError(f"{self.title} has a header but no rows")
        columns = [
            decoded(pa.concat_arrays(parts))
            for parts in zip(*(batch.columns for batch in batches), strict=True)
        ]
        columns = [pa.nulls(len(x)) if pa.types.is_nested(x.type) else x for x in columns]
        rows = np.concatenate([batch.rows for batch in batches])
        self._cells = Batch(columns, rows, 1.0, batches[0].typed)
        self._reader = NumberReader(table, decimal)
        self._lenient = dict[int, Floats]()
        self._holders = dict[int, Holders]()
        self._last = rows[-1]
        # A doubt about the decimal mark comes back when a column that has it is needed.
        with contextlib.suppress(ValueError):
            self._reader.settle_decimal(self._cells, range(len(columns)))
        self.columns = [i for i in range(len(columns)) if self.names[i] or self.filled(i).any()]
        gaps = ~np.isin(range(len(columns)), self.columns)
        self.blocks: list[int] = np.cumsum(gaps).tolist()  # runs of columns between empty ones

    @property
    def rows(self) -> NDArray[np.int64]:
        return self._cells.rows

    def only(self, rows: Flags | Rows) -> "Sheet":
        if (cells := self._cells.only(rows)) is self._cells:
            return self
        part = copy.copy(self)
        part._cells = cells
        part._holders = {}
        part._lenient = {index: values[rows] for index, values in self._lenient.items()}
        return part

    def with_runs(self, index: int, texts: pa.Array, numbers: Floats) -> "Sheet":
        """Copy the sheet, with the draw column at `index` replaced by codes for its runs."""
        part = copy.copy(self)
        columns = list(self._cells.columns)
        columns[index], part.has_runs = texts, True
        part._cells = replace(self._cells, columns=columns)
        part._holders = {}
        part._lenient = self._lenient | {index: numbers}
        return part

    def cells(self, index: int) -> pa.Array:
        return self._cells.columns[index]

    def filled(self, *indices: int) -> Flags:
        """Flag the rows that have a value in any of the columns at `indices`."""
        if any(i in self._lenient and self.count_numbers(i) == len(self.rows) for i in indices):
            return np.ones(len(self.rows), bool)
        return ~np.asarray(np.all([blank(self.cells(i)) for i in indices], axis=0))

    def lenient(self, index: int) -> Floats:
        """Read a column as numbers, with NaN for what is not a number."""
        if index not in self._lenient:
            self._lenient[index] = self._reader.lenient(self._cells, index)
        return self._lenient[index]

    def parse(self) -> None:
        for index in self.columns:
            self.lenient(index)

    def numbers(self, index: int) -> Floats:
        self._reader.settle_decimal(self._cells, [index])
        if np.isfinite(values := self.lenient(index)).all():
            return values
        row = self.rows[np.isinf(self._reader.strict(self._cells, index)).argmax()]
        raise self.table.fault(row, index, "the value is infinite")

    def matrix(self, indices: Sequence[int]) -> Floats:
        """Read columns as numbers, with shape (columns, rows)."""
        return np.array([self.numbers(i) for i in indices])

    def serials(self, index: int | None) -> Floats:
        """Read each row's whole number, also from text such as "Sim 12"; or NaN."""
        if index is None:
            return np.full(len(self.rows), np.nan)
        if self.is_numeric(index):
            values = self.lenient(index)
            return np.where(values == values.round(), values, np.nan)
        found = [re.fullmatch(r"(\D*)(\d{1,15})", text) for text in self.texts(index)]
        usual = Counter(x[1] for x in found if x).most_common(1)
        return np.array([float(x[2]) if x and x[1] == usual[0][0] else np.nan for x in found])

    def texts(self, index: int, rows: slice = slice(None)) -> list[str]:
        return [cell_text(cell) for cell in self.cells(index)[rows].to_pylist()]

    def text(self, index: int, row: int) -> str:
        return cell_text(self.cells(index)[row].as_py())

    def block_of(self, index: int) -> list[int]:
        return [i for i in self.columns if self.blocks[i] == self.blocks[index]]

    def range_of(self, kept: Flags | Rows) -> str:
        """Write the --range of the `kept` rows, left open if they reach the end of the table."""
        first = self.rows[kept].min()
        last = self.rows[kept].max()
        return self.table.range_of(first, "" if last == self._last else last)

    def categories(self, index: int) -> tuple[list[str], NDArray[np.intp]]:
        """Return a column's distinct texts, ignoring letter case, and each row's code."""
        if not (filled := self.filled(index)).all():
            raise self.table.fault(self.rows[filled.argmin()], index, "the cell is empty")
        coded = self.cells(index).dictionary_encode()
        seen = dict[str, tuple[int, str]]()
        texts = map(cell_text, coded.dictionary.to_pylist())
        codes = [seen.setdefault(text.casefold(), (len(seen), text))[0] for text in texts]
        return [text for _, text in seen.values()], np.array(codes, np.intp)[coded.indices]

    def groups(self, index: int, *, equal: bool) -> tuple[list[str], NDArray[np.intp]] | None:
        """Return a column's `categories` if they are few, and with `equal` of one size; or None."""
        if len(set(self.texts(index, slice(200)))) > _MOST_GROUPS or not self.filled(index).all():
            return None
        labels, codes = self.categories(index)
        sizes = np.bincount(codes)
        fits = 1 < len(labels) <= _MOST_GROUPS and sizes.min() >= _LEAST_IN_GROUP
        return (labels, codes) if fits and not (equal and np.ptp(sizes)) else None

    def holders(self, index: int) -> Holders:
        if index not in self._holders:
            self._holders[index] = Holders(self.cells(index), self.lenient(index))
        return self._holders[index]

    def count_numbers(self, index: int) -> int:
        return int(np.sum(~np.isnan(self.lenient(index))))

    def is_numeric(self, index: int) -> bool:
        """Say whether a column is meant to hold numbers, even if many cells are errors."""
        numbers = self.count_numbers(index)
        filled = self.filled(index)
        if 2 * numbers >= filled.sum():
            return bool(numbers)
        return bool(2 * numbers >= np.sum(filled & ~are_gaps(self.cells(index))))

    def positions(self, names: Sequence[str] | None) -> list[int]:
        return [self.table.position(name) for name in names or ()]

    def references(self, indices: Sequence[int]) -> tuple[str, ...]:
        return tuple(map(self.table.reference, indices))

    def describe(self, roles: dict[str, list[int]]) -> list[str]:
        """List a line for each role with its columns, and one for the unused columns.

        Raise ValueError if a column has two roles.
        """
        taken = Counter(i for indices in roles.values() for i in indices)
        for index, count in taken.items():
            if count > 1:
                raise ValueError(f"{self.title}: {self.labels[index]!r} is given two roles")
        roles = roles | {"Not used": [i for i in self.columns if i not in taken]}
        return [
            f"{role} in {self.table.short_title}: {', '.join(self.labels[i] for i in indices)}"
            for role, indices in roles.items()
            if indices
        ]
