"""Find a row of totals at the foot of a table of parameter sets, which streams past."""

import logging
import re
from collections.abc import Iterable, Iterator

import numpy as np

from .formats.cells import cell_text
from .formats.numbers import NumberReader
from .formats.table import Batch
from .names import is_summary_label
from .rows import EDGE

_TOTAL = re.compile(r"(?i)(?:grand )?(?:totals?|sum)\W*")
_log = logging.getLogger("fastunli")


def without_totals(
    batches: Iterable[Batch], reader: NumberReader, columns: list[int]
) -> Iterator[Batch]:
    """Leave out a row that is labelled as the total and is that, with any summaries below it."""
    above, is_reached = np.zeros(len(columns)), False
    for batch in batches:
        reader.settle_decimal(batch, columns)
        values = np.array([reader.lenient(batch, i) for i in columns])
        with np.errstate(over="ignore", invalid="ignore"):
            above = above + np.nansum(values, axis=1)
        kept = np.ones(len(batch.rows), bool)
        for row in range(len(kept))[-EDGE:]:
            texts = [cell_text(x[row].as_py()) for x in batch.columns]
            label = next((x for x in texts if is_summary_label(x) and not x.endswith("%")), "")
            if _TOTAL.fullmatch(label) and batch.rows[row] > batch.rows[0] + 1:
                own, total = values[:, row], above - np.nansum(values[:, row:], axis=1)
                is_reached = bool((np.isclose(own, total, 0.01, 0.01) | np.isnan(own)).all())
            if is_reached := is_reached and bool(label):
                kept[row] = False
                _log.info(
                    "Row %s (%s) sums up the others, and was left out.", batch.rows[row], label
                )
        yield batch.only(kept)
