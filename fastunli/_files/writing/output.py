"""Write tables in each format, with text that stays text in a spreadsheet."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from ..formats.cells import decoded, is_text
from . import excel
from .targets import FORMULA_START, SIGNED_NUMBER, defused_text, replacing

Write = Callable[[Any], None]  # takes an Arrow record batch


def _defused(column: Any) -> Any:
    """Apply `defused_text` to a whole column."""
    column = decoded(column)
    if not is_text(column):
        return column
    number = pc.match_substring_regex(column, SIGNED_NUMBER)
    return pc.if_else(number, column, pc.replace_substring_regex(column, FORMULA_START, r"'\1"))


@contextlib.contextmanager
def _delimited(scratch: Path, schema: Any, delimiter: str) -> Iterator[Write]:
    names = list(map(defused_text, schema.names))
    with scratch.open("wb") as file:

        def write(batch: Any) -> None:
            safe = pa.record_batch(list(map(_defused, batch.columns)), names=names)
            options = pyarrow.csv.WriteOptions(include_header=not file.tell(), delimiter=delimiter)
            pyarrow.csv.write_csv(safe, file, options)

        yield write


@contextlib.contextmanager
def _parquet(scratch: Path, schema: Any) -> Iterator[Write]:
    # Doubles rarely repeat, so trying a dictionary on them would only cost time.
    others = [field.name for field in schema if not pa.types.is_floating(field.type)]
    with pyarrow.parquet.ParquetWriter(scratch, schema, use_dictionary=others) as writer:
        yield writer.write_batch


@contextlib.contextmanager
def table_writer(path: Path, schema: Any) -> Iterator[Write]:
    """Yield a function that appends record batches to a table, in the format of its suffix."""
    suffix = path.suffix.lower()
    with replacing(path) as scratch:
        if suffix in (".csv", ".tsv"):
            writer = _delimited(scratch, schema, "," if suffix == ".csv" else "\t")
        else:
            writer = (excel.writer if suffix == ".xlsx" else _parquet)(scratch, schema)
        try:
            with writer as write:
                yield write
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError, pa.ArrowTypeError) as error:
            raise ValueError(f"{path} was not written: {error}") from None
