"""Rows of totals or means at the foot of a table of parameter sets, which streams past."""

import re
import warnings

import numpy as np

from ..._elementwise.execute import Floats
from ..formats.cells import cell_text, decoded, is_text
from ..formats.numbers import NumberReader
from ..formats.table import Batch, Table
from . import arithmetic
from .request import log
from .rows import EDGE, is_summary_label

_TOTAL = re.compile(r"(?i)(?:grand )?(?:totals?|sum)\W*")


def sums_up(row: Floats, total: Floats, count: int) -> bool:
    """Whether each number in a row is the total or the mean of the `count` rows above it."""
    given = np.isfinite(row)
    slack = 0.51 * np.array([arithmetic.resolution(x) for x in row[given, None]])
    slack = np.minimum(slack, 0.01 * abs(row[given])) + 1e-9 * count
    matches = [abs(row[given] - total[given] / divisor) <= slack for divisor in (1, max(count, 1))]
    return bool(count and given.any() and (matches[0] | matches[1]).all())


class Totals:
    """A label alone does not settle it: "Mean" and "Upper" are also names of scenarios."""

    def __init__(self, table: Table, reader: NumberReader, columns: list[int]) -> None:
        self._table, self._reader, self._columns = table, reader, columns
        self._total, self._count, self._reached = np.zeros(len(columns)), 0, False

    def _label(self, batch: Batch, row: int) -> str:
        cells = (decoded(column[row : row + 1]) for column in batch.columns)
        texts = (cell_text(x[0].as_py()) for x in cells if is_text(x))
        return next((x for x in texts if is_summary_label(x) and not x.endswith("%")), "")

    def without(self, batch: Batch) -> Batch:
        values = [self._reader.lenient(batch, index) for index in self._columns]
        kept, start = np.ones(len(batch.rows), bool), max(len(batch.rows) - EDGE, 0)
        with np.errstate(over="ignore", invalid="ignore"):
            self._total += [x[:start].sum() for x in values]
            self._count += start
            for row in range(start, len(kept)):
                own, label = np.array([x[row] for x in values]), self._label(batch, row)
                if label and (self._reached or sums_up(own, self._total, self._count)):
                    kept[row], self._reached = False, True
                    log.info(
                        "Row %s (%s) sums up the others, and was left out.", batch.rows[row], label
                    )
                    continue
                if _TOTAL.fullmatch(label):
                    warnings.warn(
                        f"{self._table.title}, row {batch.rows[row]}: {label!r} is not the sum "
                        "of the rows above, so it was computed. To leave it out, give a --range",
                        stacklevel=2,
                    )
                self._total, self._count, self._reached = self._total + own, self._count + 1, False
        return batch.only(kept)
