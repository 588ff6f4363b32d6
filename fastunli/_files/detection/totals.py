"""Find rows of totals or means at the foot of a table of parameter sets, which streams past."""

import logging
import re

import numpy as np

from ..._typing import Floats
from ..._warning import InputWarning, warn
from ..formats.cells import cell_text, decoded, is_text
from ..formats.numbers import NumberReader
from ..formats.table import Batch, Table
from . import arithmetic
from .rows import EDGE, is_summary_label

_TOTAL = re.compile(r"(?i)(?:grand )?(?:totals?|sum)\W*")
_log = logging.getLogger("fastunli")


def sums_up(row: Floats, total: Floats, count: int) -> bool:
    """Say whether each number in a row is the total or the mean of the `count` rows above it."""
    given = np.isfinite(row)
    slack = 0.51 * np.array([arithmetic.resolution(x) for x in row[given, None]])
    slack = np.minimum(slack, 0.01 * abs(row[given])) + 1e-9 * count
    matches = [abs(row[given] - total[given] / divisor) <= slack for divisor in (1, max(count, 1))]
    return bool(count and given.any() and (matches[0] | matches[1]).all())


class Totals:
    """A search for a last row that sums up the others.

    A label alone does not settle it: "Mean" and "Upper" are also names of scenarios.
    """

    def __init__(self, table: Table, reader: NumberReader, columns: list[int]) -> None:
        self._table, self._reader, self._columns = table, reader, columns
        self._total, self._count, self._reached = np.zeros(len(columns)), 0, False
        self._low, self._high = np.full((2, len(columns)), [[np.inf], [-np.inf]])

    def _label(self, batch: Batch, row: int) -> str:
        cells = (decoded(column[row : row + 1]) for column in batch.columns)
        texts = (cell_text(x[0].as_py()) for x in cells if is_text(x))
        return next((x for x in texts if is_summary_label(x) and not x.endswith("%")), "")

    def _add(self, columns: list[Floats]) -> None:
        self._total += [x.sum() for x in columns]
        self._low = np.minimum(self._low, [x.min(initial=np.inf) for x in columns])
        self._high = np.maximum(self._high, [x.max(initial=-np.inf) for x in columns])
        self._count += len(columns[0])

    def _is_certain(self, own: Floats, label: str) -> bool:
        """Say whether a row that sums up the others is surely no scenario.

        A central scenario does so too, among even ones.
        """
        if _TOTAL.fullmatch(label):
            return self._count > 1
        return self._count >= arithmetic.LEAST_DRAWS and not sums_up(own, self._low + self._high, 2)

    def without(self, batch: Batch) -> Batch:
        values = [self._reader.lenient(batch, index) for index in self._columns]
        kept, start = np.ones(len(batch.rows), bool), max(len(batch.rows) - EDGE, 0)
        with np.errstate(over="ignore", invalid="ignore"):
            self._add([x[:start] for x in values])
            for row in range(start, len(kept)):
                own, label = np.array([x[row] for x in values]), self._label(batch, row)
                place = f"{self._table.title}, row {batch.rows[row]}: {label!r}"
                matches = bool(label) and sums_up(own, self._total, self._count)
                self._reached = bool(label) and (
                    self._reached or (matches and self._is_certain(own, label))
                )
                if self._reached:
                    kept[row] = False
                    _log.info(
                        "Row %s (%s) sums up the others, and was left out.", batch.rows[row], label
                    )
                    continue
                if matches or _TOTAL.fullmatch(label):
                    doubt = "may be the mean" if matches else "is not the sum"
                    text = (
                        f"{place} {doubt} of the rows above. It was kept; a --range leaves it out"
                    )
                    warn(InputWarning(text, place))
                self._add([x[row : row + 1] for x in values])
        return batch.only(kept)
