"""Find which rows of a column hold each value, for picking one scenario after another."""

import contextlib
import re

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from .._typing import Floats
from .formats.cells import cell_text

Rows = NDArray[np.intp]


class Holders:
    """An index of a column, so that a search costs as much as the rows that it finds.

    Letter case and a fraction of zeros are mere spelling. But 1.1 and 1.10 may number two sections.
    """

    def __init__(self, cells: pa.Array, numbers: Floats) -> None:
        coded = cells.dictionary_encode(null_encoding="encode")
        codes = coded.indices.to_numpy()
        groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        self._groups: dict[str, list[Rows]] = {}
        self.numbers: dict[str, float] = {}  # for each value, as first spelt; or NaN
        for text, rows in zip(map(cell_text, coded.dictionary.to_pylist()), groups, strict=True):
            if identity(text) not in self._groups:
                self.numbers[text] = float(numbers[rows[0]])
            self._groups.setdefault(identity(text), []).append(rows)

    def of(self, value: str) -> Rows:
        """Find the rows with this text; or else those of the one text that is this number."""
        if identity(value) not in self._groups:
            with contextlib.suppress(ValueError):
                (value,) = (text for text, x in self.numbers.items() if x == float(value))
        return np.sort(np.concatenate(self._groups.get(identity(value), [np.empty(0, np.intp)])))


def identity(text: str) -> str:
    # Three zeros may follow a separator of thousands.
    return re.sub(r"^([-+]?\d+)\.0{1,2}$", r"\1", text.casefold())
