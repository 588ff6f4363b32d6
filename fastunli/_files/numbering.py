"""Give each run of a patient-level model one number, from those of its draw and of its replicate.

That number stands in for the draw's, so that all else reads runs as it reads draws.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from .._typing import Floats
from .formats.cells import cell_text
from .sheet import Sheet

_RUNS = 1 << 26  # the most labels that the replicates may have


class Numbering:
    """Codes for the labels of draws and of replicates, which all the tables of a file share."""

    def __init__(self) -> None:
        self._draws, self._runs = dict[str | float, int](), dict[str | float, int]()

    def of(self, sheet: Sheet, draw: int, run: int | None) -> Sheet:
        """Renumber a table. One without a column of replicates has a row for each draw."""
        numbers, texts = _RUNS * _codes(sheet, draw, self._draws), sheet.cells(draw)
        if run is not None:
            numbers += _codes(sheet, run, self._runs)
            both = (x.cast(pa.string()) for x in (texts, sheet.cells(run)))
            texts = pc.binary_join_element_wise(*both, ", run ", null_handling="replace")
        return sheet.with_runs(draw, texts, numbers)


def _codes(sheet: Sheet, index: int, known: dict[str | float, int]) -> Floats:
    """Code a column's labels from 1. A gap is NaN, and so is a word among numbers."""
    if sheet.is_numeric(index):
        distinct, own = np.unique(sheet.lenient(index), return_inverse=True)
        labels = [x if x == x else "" for x in distinct.tolist()]
    else:
        coded = sheet.cells(index).dictionary_encode(null_encoding="encode")
        labels, own = [cell_text(x).casefold() for x in coded.dictionary.to_pylist()], coded.indices
    codes = [np.nan if x == "" else known.setdefault(x, len(known) + 1) for x in labels]
    return np.array(codes, float)[np.asarray(own)]


def of_draws(numbers: Floats) -> Floats:
    """Give runs the number that their draw has in a table with a row for each."""
    return numbers - numbers % _RUNS


def split(numbers: Floats) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Count each run's draw and replicate from 0."""
    draws, runs = (np.unique(x, return_inverse=True)[1] for x in np.divmod(numbers, _RUNS))
    return draws, runs
