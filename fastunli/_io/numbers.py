"""Read numbers as people write them: 1,234.5 or 1.234,5, with currency signs, (negatives) and %."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._typing import Floats
from .cells import blank, cell_text, decoded, is_text
from .table import Batch, Table

_SPACE = r"[\s\p{Zs}]"
_CURRENCY = r"(?:[A-Z]{0,3}\p{Sc}|USD|EUR|GBP|CAD|AUD|NZD|CHF|JPY|CNY|INR|[SND][EOK]K|kr\.?|zł|Kč)"
_CLEANING = (
    (r"[\x{2212}\x{2013}]", "-"),
    (rf"^([-+(]?){_SPACE}*{_CURRENCY}{_SPACE}*", r"\1"),
    (rf"{_SPACE}*{_CURRENCY}(\)?)$", r"\1"),
    (rf"^\({_SPACE}*(.*?){_SPACE}*\)$", r"-\1"),
    (r"^([\d.,]+)-$", r"-\1"),
    (rf"{_SPACE}*%$", "e-2"),
    (rf"(\d)(?:{_SPACE}|['\x{{2019}}])(\d)", r"\1_\2"),
    (r"^\+([^-+])", r"\1"),
)
_DECISIVE_CELLS = _SAMPLE = 10_000
_MISSING = r"(?i)^\s*(#?n/?a|nan|null)\s*$"


def _pattern(decimal: str) -> str:
    """Build the pattern of a number.

    Groups are of three digits, or of two before the last, as in India.
    """
    group, point = ("[,_]", r"\.") if decimal == "." else ("[._]", ",")
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}})"
    return rf"^-?(?:(?:{whole}(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?|(?i:inf|infinity))$"


def _cleaned(column: Any) -> Any:
    column = pc.utf8_trim_whitespace(column)
    if pc.any(pc.match_substring_regex(column, r"^\+|[^-+.,\deE]|-$")).as_py():
        for pattern, replacement in _CLEANING:
            column = pc.replace_substring_regex(column, pattern, replacement)
    return column


def _distinct(column: Any) -> tuple[Any, Any]:
    """Clean each distinct text once. Return those texts, and each cell's index among them."""
    if pc.count_distinct(column[:_SAMPLE]).as_py() > 0.9 * _SAMPLE:
        return _cleaned(column), slice(None)
    coded = column.dictionary_encode(null_encoding="encode")
    return _cleaned(coded.dictionary), np.asarray(coded.indices)


def _matches(column: Any, pattern: str) -> Any:
    return np.asarray(pc.fill_null(pc.match_substring_regex(column, pattern), False))


def are_gaps(column: Any, *, errors: bool = True) -> Any:
    """Flag the cells that are empty or say NA; with `errors`, also errors and unsaved formulas."""
    if not is_text(column):
        return np.asarray(column.is_null(nan_is_null=True))
    return blank(column) | _matches(column, _MISSING + r"|^#[A-Z]|^=\(" * errors)


# Arrow's own conversions import pandas, which takes as long as two million rows do.
def to_numpy(column: Any) -> Floats:
    return np.frombuffer(column.buffers()[1], np.float64, len(column), 8 * column.offset)


def to_arrow(values: Floats) -> Any:
    return pa.Array.from_buffers(pa.float64(), len(values), [None, pa.py_buffer(values)])


class NumberReader:
    """A reader of the numbers in one table, which has one decimal mark throughout."""

    def __init__(self, table: Table, decimal: str | None) -> None:
        if decimal not in (None, ".", ","):
            raise ValueError(f"the decimal mark must be '.' or ',', not {decimal!r}")
        self._table, self._decimal = table, decimal

    def _text(self, batch: Batch, index: int) -> Any:
        """Return the cells of a column that are text, or None if it has none."""
        column = decoded(batch.columns[index])
        if not is_text(column):
            return None
        if index in batch.typed:
            return pc.if_else(pa.array(np.isnan(batch.typed[index])), column, "0")
        return column

    def settle_decimal(self, batch: Batch, indices: Sequence[int]) -> None:
        """Learn the decimal mark from unambiguous cells, and refuse to guess from 1,234."""
        if self._decimal is not None:
            return
        points = commas = 0
        doubtful, lone_points = None, False
        for index in indices:
            if abs(points - commas) > _DECISIVE_CELLS:
                break
            if (column := self._text(batch, index)) is None:
                continue
            column, codes = _distinct(column)
            as_point, as_comma = (_matches(column, _pattern(mark)) for mark in ".,")
            points += np.sum((as_point & ~as_comma)[codes])
            commas += np.sum((as_comma & ~as_point)[codes])
            # Outside semicolon files, a lone point is a decimal point.
            marks = "[.,]" if self._table.delimiter == ";" else ","
            either = as_point & as_comma & _matches(column, marks)
            lone_points |= (as_point & _matches(column, r"\.")).any()
            if doubtful is None and either.any():
                doubtful = (int(either[codes].argmax()), index)
        if points or commas:
            self._decimal = "." if points >= commas else ","
        elif doubtful:
            row, index = doubtful
            raise self._table.fault(
                batch.rows[row],
                index,
                f"{batch.columns[index][row].as_py()!r} could have a decimal mark or a thousands "
                "separator. Say which is the decimal mark, with --decimal . or --decimal ,",
            )
        elif lone_points:
            self._decimal = "."

    def lenient(self, batch: Batch, index: int) -> Floats:
        """Read a column as doubles, with NaN for whatever is not a number."""
        column = self._text(batch, index)
        if column is None:
            column = decoded(batch.columns[index])
            if column.type == pa.float64() and not column.null_count:
                return to_numpy(column)
            if pa.types.is_decimal(column.type):
                column = column.cast(pa.string()).cast(pa.float64())
            if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
                return np.asarray(column.to_numpy(zero_copy_only=False), dtype=np.float64)
            return np.full(len(column), np.nan)
        values = self._parse(column)
        typed = batch.typed.get(index)
        return values if typed is None else np.where(np.isnan(typed), values, typed)

    def _parse(self, column: Any) -> Floats:
        decimal = self._decimal or "."
        if decimal == ".":
            with contextlib.suppress(pa.ArrowInvalid):
                return np.asarray(column.cast(pa.float64()).to_numpy(zero_copy_only=False))
        column, codes = _distinct(column)
        column = pc.if_else(pa.array(_matches(column, _pattern(decimal))), column, "nan")
        for mark in ("_", "," if decimal == "." else "."):
            column = pc.replace_substring(column, mark, "")
        return np.asarray(
            to_numpy(pc.replace_substring(column, ",", ".").cast(pa.float64()))[codes]
        )

    def strict(self, batch: Batch, index: int, *, allow_missing: bool = False) -> Floats:
        """Read a column as doubles, or name the first cell that is not a number."""
        values = self.lenient(batch, index)
        bad = np.isnan(values)
        column = decoded(batch.columns[index])
        if allow_missing and bad.any():
            bad &= ~are_gaps(column, errors=False)
        if not bad.any():
            return values
        row = int(bad.argmax())
        cell = cell_text(column[row].as_py())
        problem = f"{cell[:60]!r} is not a number" if cell else "the cell is empty"
        other = {".": ",", ",": "."}[self._decimal or "."]
        if _matches(_cleaned(pa.array([cell])), _pattern(other))[0]:
            problem += f", in a file whose decimal mark is {self._decimal!r}"
        raise self._table.fault(batch.rows[row], index, problem)


def is_grid(values: Floats) -> bool:
    """Say whether numbers rise or fall in even steps, along their last axis."""
    steps = np.diff(values)
    return bool(steps.shape[-1] > 1 and steps.all() and np.allclose(steps, steps[..., :1], atol=0))
