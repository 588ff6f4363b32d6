"""Open a table of any format."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from . import delimited
from .table import Batch, Options, Table, header_names

PARQUET_BATCH_ROWS = 1 << 18
_PARQUET_BATCH_CELLS = 1 << 22


def open_table(path: Path, options: Options) -> Table:
    """The format is told from the first bytes, because extensions often mislead."""
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not a regular file")
    with path.open("rb") as file:
        signature = file.read(4)
    if not signature:
        raise ValueError(f"{path} is empty")
    if signature == b"PK\x03\x04":
        from . import workbook  # openpyxl is slow to import

        return workbook.read(path, options)
    if signature == b"\xd0\xcf\x11\xe0":
        raise ValueError(f"{path} is an old .xls or an encrypted workbook. Save it as plain .xlsx")
    if signature == b"PAR1" and (path.suffix.lower() not in (".csv", ".tsv", ".txt")):
        return _read_parquet(path)
    return delimited.read(path, options)


@contextlib.contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        raise ValueError(f"{path} cannot be read as Parquet: {error}") from None


def _read_parquet(path: Path) -> Table:
    with _explained(path):
        schema = pyarrow.parquet.read_schema(path)
    names = header_names(str(path), schema.names, None)
    size = min(PARQUET_BATCH_ROWS, _PARQUET_BATCH_CELLS // max(len(names), 1))

    def batches() -> Iterator[Batch]:
        # Without these options Arrow holds whole row groups, which may be the whole file.
        with (
            _explained(path),
            pyarrow.parquet.ParquetFile(path, pre_buffer=False, buffer_size=1 << 16) as file,
        ):
            done = 0
            for batch in file.iter_batches(size, use_threads=False):
                rows = np.arange(done + 1, done + 1 + batch.num_rows)
                done += batch.num_rows
                yield Batch(batch.columns, rows, done / file.metadata.num_rows)

    return Table(str(path), names, batches())
