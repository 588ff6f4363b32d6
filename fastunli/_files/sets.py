"""Add unli2d and evpi2d to a table of parameter sets, a batch at a time."""

import itertools
import logging
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from .._elementwise.functions import EVPI2D, evpi2d, unli2d
from .detection.totals import Totals
from .formats.cells import decoded, is_text
from .formats.numbers import NumberReader, to_arrow
from .formats.source import is_book, open_table
from .formats.table import Batch, Options, Table, without_empty_columns
from .writing import excel, output, targets

_EXCEL_CELLS = 100_000  # written at a time, which is as long as Ctrl-C must wait
_RESULTS = ("unli2d", "evpi2d")
_log = logging.getLogger("fastunli")


def _parameter_columns(table: Table) -> dict[str, int]:
    """Find the columns of the five parameters, in argument order.

    A variance is under its own name.
    """
    columns: dict[str, int] = {}
    for name in EVPI2D.double.domains:
        choices = [name, f"var{name[-1]}"] if name.startswith("sigma") else [name]
        found = {choice: i for choice in choices if (i := table.find(choice)) is not None}
        if not found:
            raise ValueError(
                f"{table.title} has no column {' or '.join(choices)}. {table.listing()}"
            )
        if len(found) > 1:
            raise ValueError(f"{table.title} has both {' and '.join(choices)}; rename one of them")
        columns |= found
    for name in _RESULTS:
        if table.find(name) is not None:
            raise ValueError(f"{table.title} already has a column {name}; rename or remove it")
    return columns


def _extended(
    table: Table, batch: Batch, columns: dict[str, int], reader: NumberReader, lenient: bool
) -> Any:
    arrays, arguments = list(batch.columns), []
    for (name, index), domain in zip(columns.items(), EVPI2D.double.domains.values(), strict=True):
        values = reader.strict(batch, index, allow_missing=lenient)
        if not lenient and not domain.low <= values.min() <= values.max() <= domain.high:
            row = np.argmax((values < domain.low) | (values > domain.high))
            problem = f"{name} must be {domain.requirement}, not {values[row]}"
            raise table.fault(batch.rows[row], index, f"{problem}. --invalid nan keeps such rows")
        if is_text(decoded(arrays[index])):
            arrays[index] = pa.array(values, mask=np.isnan(values))
        with np.errstate(invalid="ignore"):
            arguments.append(np.sqrt(values) if name.startswith("var") else values)

    unli, evpi = (function(*arguments, invalid="nan") for function in (unli2d, evpi2d))
    return pa.record_batch(
        [*arrays, to_arrow(unli), to_arrow(evpi)],
        names=[
            *(
                label if name else name
                for name, label in zip(table.names, table.labels(), strict=True)
            ),
            *_RESULTS,
        ],
    )


def _require_room(source: Path, options: Options) -> None:
    """Refuse in advance a table that is too long for the output's format.

    Counting the rows is far quicker than writing them.
    """
    for rows in itertools.accumulate(len(x.rows) for x in open_table(source, options).batches):
        excel.require_room(rows)


def evaluate_file(
    source: Path,
    target: Path,
    options: Options,
    *,
    lenient: bool,
    progress: Callable[[float], None],
) -> int:
    """Evaluate each row of a table into another file, and return the number of rows.

    With `lenient`, missing and invalid values give NaN.
    """
    targets.check(target, [source], targets.TABLE_SUFFIXES)
    to_excel = target.suffix.lower() == ".xlsx"
    if to_excel and not is_book(source):
        _require_room(source, options)
    table = without_empty_columns(open_table(source, options))
    columns, reader = _parameter_columns(table), NumberReader(table, options.decimal)
    taken = (f"{name} = {table.names[index]!r}" for name, index in columns.items())
    for note in (*table.notes, f"Columns of {table.short_title}: {', '.join(taken)}."):
        _log.info("%s", note)

    def results() -> Iterator[Any]:
        totals = Totals(table, reader, list(columns.values()))
        for batch in table.batches:
            reader.settle_decimal(batch, list(columns.values()))
            if len((batch := totals.without(batch)).rows):
                whole = _extended(table, batch, columns, reader, lenient)
                step = max(_EXCEL_CELLS // whole.num_columns, 1) if to_excel else whole.num_rows
                yield from (whole.slice(start, step) for start in range(0, whole.num_rows, step))
            progress(batch.progress)

    batches = results()
    first = next(batches, None)
    if first is None:
        raise ValueError(f"{source} has a header but no rows")
    rows = 0
    # One batch is written while the next is read and computed.
    with output.table_writer(target, first.schema) as write, ThreadPoolExecutor(1) as writer:
        pending: Future[None] | None = None
        for batch in itertools.chain([first], batches):
            if pending:
                pending.result()
            pending, rows = writer.submit(write, batch), rows + batch.num_rows
        if pending:
            pending.result()
    return rows
