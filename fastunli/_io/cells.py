"""Handle single cells and columns of them: their text, and their addresses."""

import contextlib
import functools
import re
import unicodedata
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

MAX_COLUMNS = 16_384
MAX_SHEET_ROWS = 1_048_576
_ENDLESS = 1 << 62


def key(name: str) -> str:
    """Normalise a name for comparison: drop letter case, spaces and underscores."""
    return re.sub(r"[\s_]+", "", name).casefold()


def cell_text(cell: Any) -> str:
    if not (text := "" if cell is None else str(cell)).isascii():
        text = unicodedata.normalize("NFC", text).replace("\ufeff", "").replace("\u200b", "")
    return " ".join(text.split())


def decoded(column: Any) -> Any:
    """Turn any of Arrow's many forms of text into a plain string."""
    if is_text(column):
        return column
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if not pa.types.is_nested(column.type) and re.search("binary|string_view", str(column.type)):
        with contextlib.suppress(pa.ArrowInvalid):  # bytes that are not text
            return column.cast(pa.large_string())
    return column


def is_text(column: Any) -> bool:
    return bool(pa.types.is_string(column.type) or pa.types.is_large_string(column.type))


def blank(column: Any) -> NDArray[np.bool_]:
    column = decoded(column)
    empty = pc.equal(pc.utf8_trim_whitespace(column), "") if is_text(column) else column.is_null()
    return np.asarray(pc.fill_null(empty, True))


def letter(column: int) -> str:
    """Return a spreadsheet's name for a column, counted from 0."""
    higher, last = divmod(column, 26)
    return (letter(higher - 1) if higher else "") + chr(ord("A") + last)


@functools.cache
def column_number(letters: str) -> int:
    return sum((ord(x) - ord("A") + 1) * 26**i for i, x in enumerate(reversed(letters))) - 1


class Area(NamedTuple):
    """A rectangle of cells, counted from 0, without its bottom and right edges."""

    top: int = 0
    left: int = 0
    bottom: int = _ENDLESS
    right: int = _ENDLESS

    @property
    def has_all_columns(self) -> bool:
        return self.right == _ENDLESS

    @classmethod
    def parse(cls, text: str) -> "Area":
        """Parse a range: A6:K1005; A6:K, which runs to the last row; or the rows 6:1005."""
        corner = r"\$?([A-Z]{1,3})?\$?([1-9]\d*)?"
        if found := re.fullmatch(f"{corner}:{corner}", text.replace(" ", "").upper()):
            left, top, right, bottom = found.groups()
            columns = (
                (column_number(left), column_number(right) + 1) if left and right else (0, _ENDLESS)
            )
            area = cls(int(top or 1) - 1, columns[0], int(bottom or _ENDLESS), columns[1])
            if (
                area.top < area.bottom
                and area.left < area.right
                and bool(left) == bool(right)
                and (left or top)
            ):
                return area
        raise ValueError(f"a range goes from top left to bottom right, as A6:K1005, not {text!r}")
