"""Find which rows of a column hold each value, for picking one scenario after another."""

import contextlib

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from .._typing import Floats
from .formats.cells import cell_text

Rows = NDArray[np.intp]


class Holders:
    """This is an index of a column, so that a search costs as much as the rows that it finds."""

    def __init__(self, cells: pa.Array, numbers: Floats) -> None:
        coded = cells.dictionary_encode(null_encoding="encode")
        codes = coded.indices.to_numpy()
        groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        self.texts = [cell_text(cell) for cell in coded.dictionary.to_pylist()]  # as first met
        self._groups: dict[str | float, list[Rows]] = {}
        for text, rows in zip(self.texts, groups, strict=True):
            for value in (text.casefold(), float(numbers[rows[0]])):
                self._groups.setdefault(value, []).append(rows)

    def of(self, value: str) -> Rows:
        """Find the rows with this text, in any letter case, or with this number."""
        groups = [np.empty(0, np.intp), *self._groups.get(value.casefold(), ())]
        with contextlib.suppress(ValueError):
            groups += self._groups.get(float(value), ())
        return np.unique(np.concatenate(groups))
