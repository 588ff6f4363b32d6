"""A whole table in memory, whose columns are handed out one role at a time."""

import re
from pathlib import Path

import numpy as np
import pyarrow as pa

from .._elementwise.execute import Floats
from .numbers import NumberReader
from .source import open_table
from .table import Batch, Options, blank, cell_text, key

# "", "X", "...1" and "Unnamed: 0" are what R and pandas call a column of row numbers.
_ROW_NUMBER = re.compile(
    r"x|\.\.\.1|unnamed:0|\W*indexlevel0|#|no\.?|n|i|(?:psa)?(?:"
    r"iter(?:ation)?|n?sim(?:ulation)?|draw|run|sample|rep(?:licate|lication)?|row|id|index"
    r")\.?(?:id|no|num|number|#)?\.?"
)


class Sheet:
    def __init__(self, path: Path, options: Options) -> None:
        self.table = table = open_table(path, options)
        self.title, self.names = table.title, table.names
        batches = list(table.batches)
        if not batches:
            raise ValueError(f"{path} has a header but no rows")
        columns = [
            pa.concat_arrays(parts) for parts in zip(*(b.columns for b in batches), strict=True)
        ]
        self.rows = np.concatenate([batch.rows for batch in batches])
        self._cells = Batch(columns, self.rows, 1.0, batches[0].typed)
        self._reader = NumberReader(table, options.decimal)
        self._reader.settle_decimal(self._cells, range(len(columns)))
        self.unused = list(range(len(columns)))

    def take(self, index: int) -> int:
        if index not in self.unused:
            raise ValueError(f"{self.title}: the column {self.names[index]!r} is given two roles")
        self.unused.remove(index)
        return index

    def numbers(self, index: int) -> Floats:
        values = self._reader.strict(self._cells, index)
        if np.isinf(values).any():
            raise self.table.fault(
                self.rows[np.isinf(values).argmax()], index, "the value is infinite"
            )
        return values

    def labels(self, index: int) -> list[str]:
        labels = [cell_text(cell) for cell in self._cells.columns[index].to_pylist()]
        if "" in labels:
            raise self.table.fault(self.rows[labels.index("")], index, "the cell is empty")
        return labels

    def is_numeric(self, index: int) -> bool:
        """Whether the column is meant to hold numbers: at least half its filled cells do."""
        numbers = np.sum(~np.isnan(self._reader.lenient(self._cells, index)))
        return bool(numbers and 2 * numbers >= np.sum(~blank(self._cells.columns[index])))

    def take_row_numbers(self, *, repeated: bool = False) -> list[int]:
        """Columns that number the draws. In a long table each number is `repeated`."""
        found = []
        for index in self.unused:
            unnamed = index == 0 and not self.names[index]
            if not unnamed and not _ROW_NUMBER.fullmatch(key(self.names[index])):
                continue
            if self.is_numeric(index):
                # Reading these strictly catches a row of means or totals under the draws.
                values = self.numbers(index)
                unique = len(np.unique(values))
                counts = (values == values.round()).all() and (repeated or unique == len(values))
                # A short name such as n or x may be a parameter, unless it counts up.
                if len(self.names[index]) == 1:
                    counts = counts and np.ptp(values) == unique - 1
                if not counts:
                    continue
            found.append(index)
        return [self.take(index) for index in found]
