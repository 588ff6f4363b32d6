"""Read Parquet, a batch at a time."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from .cells import Area, cell_text
from .header import check_width
from .table import Batch, Options, Table

BATCH_ROWS = 1 << 18
_BATCH_CELLS = 1 << 22


@contextlib.contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        raise ValueError(f"{path} cannot be read as Parquet: {error}") from None


def read(path: Path, options: Options) -> Table:
    area = options.area or Area()
    if not area.has_all_columns:
        raise ValueError(
            f"{path} is Parquet, which has no letters; give a --range of rows, as 1:500"
        )
    # Given a name, Arrow would take one with a colon for a URI.
    with _explained(path), pa.OSFile(str(path)) as source:
        names = list(map(cell_text, pyarrow.parquet.read_schema(source).names))
    check_width(str(path), len(names))
    size = min(BATCH_ROWS, _BATCH_CELLS // max(len(names), 1))

    def batches() -> Iterator[Batch]:
        # Without these options Arrow holds whole row groups, which may be the whole file.
        with (
            _explained(path),
            pa.OSFile(str(path)) as source,
            pyarrow.parquet.ParquetFile(source, pre_buffer=False, buffer_size=1 << 16) as file,
        ):
            done = 0
            for batch in file.iter_batches(size, use_threads=False):
                rows = np.arange(done + 1, done + 1 + batch.num_rows)
                done += batch.num_rows
                if (inside := (rows > area.top) & (rows <= area.bottom)).any():
                    yield Batch(batch.columns, rows, done / file.metadata.num_rows).only(inside)

    return Table(path, names, batches())
