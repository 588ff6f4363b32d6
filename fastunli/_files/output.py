"""Write tables in each format, with text that stays text in a spreadsheet."""

import contextlib
import datetime
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from .table import MAX_SHEET_ROWS, decoded, is_text
from .targets import FORMULA_START, SIGNED_NUMBER, defused_text, replacing

Write = Callable[[Any], None]  # takes an Arrow record batch

_EXCEL_TEXT = 32_767


def _defused(column: Any) -> Any:
    """`defused_text` for a whole column."""
    column = decoded(column)
    if not is_text(column):
        return column
    number = pc.match_substring_regex(column, SIGNED_NUMBER)
    return pc.if_else(number, column, pc.replace_substring_regex(column, FORMULA_START, r"'\1"))


@contextlib.contextmanager
def _delimited(scratch: Path, schema: Any, delimiter: str) -> Iterator[Write]:
    names = [defused_text(name) for name in schema.names]
    with scratch.open("wb") as file:
        started = False

        def write(batch: Any) -> None:
            nonlocal started
            safe = pa.record_batch([_defused(column) for column in batch.columns], names=names)
            options = pyarrow.csv.WriteOptions(include_header=not started, delimiter=delimiter)
            pyarrow.csv.write_csv(safe, file, options)
            started = True

        yield write


@contextlib.contextmanager
def _parquet(scratch: Path, schema: Any) -> Iterator[Write]:
    # Doubles rarely repeat, so trying a dictionary on them would only cost time.
    others = [field.name for field in schema if not pa.types.is_floating(field.type)]
    with pyarrow.parquet.ParquetWriter(scratch, schema, use_dictionary=others) as writer:
        yield writer.write_batch


@contextlib.contextmanager
def _workbook(scratch: Path, schema: Any) -> Iterator[Write]:
    import openpyxl  # slow to import

    book = openpyxl.Workbook(write_only=True)
    sheet, rows = book.create_sheet("fastunli"), 1

    def cell(value: Any) -> Any:
        dated = isinstance(value, datetime.date) and getattr(value, "tzinfo", None) is None
        if value is None or dated or (isinstance(value, int) and abs(value) < 10**15):
            return value
        if isinstance(value, float) and math.isnan(value):
            return None
        text = str(value)
        if len(text) > _EXCEL_TEXT or openpyxl.cell.cell.ILLEGAL_CHARACTERS_RE.search(text):
            raise ValueError(f"a workbook cannot hold the text {text[:40]!r}; write CSV or Parquet")
        # Left to itself, openpyxl would keep 16 digits, and take '=...' for a formula.
        result = openpyxl.cell.WriteOnlyCell(sheet, text)
        result.data_type = "n" if isinstance(value, float) and math.isfinite(value) else "s"
        return result

    def write(batch: Any) -> None:
        nonlocal rows
        if (rows := rows + batch.num_rows) > MAX_SHEET_ROWS:
            raise ValueError(f"a sheet holds at most {MAX_SHEET_ROWS:,} rows; write CSV or Parquet")
        for row in zip(*(column.to_pylist() for column in batch.columns), strict=True):
            sheet.append([cell(value) for value in row])

    try:
        sheet.append([cell(name) for name in schema.names])
        yield write
    finally:
        sheet.close()
    book.save(scratch)


@contextlib.contextmanager
def table_writer(path: Path, schema: Any) -> Iterator[Write]:
    """A function that appends record batches to a table, in the format of the path's suffix."""
    suffix = path.suffix.lower()
    with replacing(path) as scratch:
        if suffix in (".csv", ".tsv"):
            writer = _delimited(scratch, schema, "," if suffix == ".csv" else "\t")
        else:
            writer = (_workbook if suffix == ".xlsx" else _parquet)(scratch, schema)
        try:
            with writer as write:
                yield write
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError, pa.ArrowTypeError) as error:
            raise ValueError(f"{path} was not written: {error}") from None
