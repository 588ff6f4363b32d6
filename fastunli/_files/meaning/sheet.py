"""A whole table in memory, whose columns are handed out one role at a time."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ..._elementwise.execute import Floats
from ..formats.cells import blank, cell_text, decoded
from ..formats.numbers import NumberReader
from ..formats.table import Batch, Table
from .request import log, option


class Sheet:
    def __init__(self, table: Table, decimal: str | None, *, ranged: bool = False) -> None:
        """`ranged` says that the user chose the cells."""
        self.table, self.title, self.names, self.ranged = table, table.title, table.names, ranged
        self.labels, batches = table.labels(), list(table.batches)
        if not batches:
            raise ValueError(f"{self.title} has a header but no rows")
        columns = [
            decoded(pa.concat_arrays(parts))
            for parts in zip(*(batch.columns for batch in batches), strict=True)
        ]
        rows = np.concatenate([batch.rows for batch in batches])
        self._cells, self._lenient = (
            Batch(columns, rows, 1.0, batches[0].typed),
            dict[int, Floats](),
        )
        self._reader = NumberReader(table, decimal)
        # A doubt about the decimal mark comes back when a column that has it is needed.
        with contextlib.suppress(ValueError):
            self._reader.settle_decimal(self._cells, range(len(columns)))
        self.unused = [i for i in range(len(columns)) if self.names[i] or self.filled(i).any()]
        gaps = [i not in self.unused for i in range(len(columns))]
        self.blocks: list[int] = np.cumsum(gaps).tolist()  # runs of columns between empty ones
        self.ids: Floats | None = None  # each draw's number, if a column gives it

    @property
    def rows(self) -> NDArray[np.int64]:
        return self._cells.rows

    def keep(self, rows: NDArray[np.bool_]) -> None:
        self._cells, self._lenient = self._cells.only(rows), {}

    def filled(self, index: int) -> NDArray[np.bool_]:
        return ~blank(self._cells.columns[index])

    def lenient(self, index: int) -> Floats:
        """With NaN for what is not a number."""
        if index not in self._lenient:
            self._lenient[index] = self._reader.lenient(self._cells, index)
        return self._lenient[index]

    def numbers(self, index: int) -> Floats:
        self._reader.settle_decimal(self._cells, [index])
        values = self._reader.strict(self._cells, index)
        if np.isinf(values).any():
            raise self.table.fault(
                self.rows[np.isinf(values).argmax()], index, "the value is infinite"
            )
        return values

    def matrix(self, indices: Sequence[int]) -> Floats:
        """A row for each column."""
        return np.array([self.numbers(i) for i in indices])

    def texts(self, index: int, rows: slice = slice(None)) -> list[str]:
        return [cell_text(cell) for cell in self._cells.columns[index][rows].to_pylist()]

    def categories(self, index: int) -> list[str]:
        texts = self.texts(index)
        if "" in texts:
            raise self.table.fault(self.rows[texts.index("")], index, "the cell is empty")
        return texts

    def count_numbers(self, index: int) -> int:
        return int(np.sum(~np.isnan(self.lenient(index))))

    def is_numeric(self, index: int) -> bool:
        """Whether the column is meant to hold numbers: at least half its filled cells do."""
        numbers = self.count_numbers(index)
        return bool(numbers and 2 * numbers >= self.filled(index).sum())

    def say(self, role: str, indices: Sequence[int]) -> None:
        if indices:
            path, comma, sheet = self.title.partition(", sheet")
            listed = ", ".join(self.labels[i] for i in indices)
            log.info("%s in %s: %s", role, Path(path).name + comma + sheet, listed)

    def take(self, role: str, indices: Sequence[int]) -> list[int]:
        for index in indices:
            if index not in self.unused:
                problem = "is given two roles" if self.filled(index).any() else "is empty"
                raise ValueError(f"{self.title}: {self.labels[index]!r} {problem}")
            self.unused.remove(index)
        self.say(role, indices)
        return list(indices)

    def take_outcomes(self, groups: Sequence[Sequence[int]]) -> None:
        """The columns of costs and of effects, or those of net benefit alone."""
        roles = ("Costs", "Effects") if groups[1:] else ("Net benefits",)
        for role, group in zip(roles, groups, strict=True):
            self.take(role, group)

    def positions(self, names: Sequence[str] | None) -> list[int]:
        return [self.table.position(name) for name in names or ()]

    def option(self, name: str, indices: Sequence[int]) -> str:
        return option(name, *map(self.table.reference, indices))
