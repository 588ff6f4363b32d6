"""Add unli2d and evpi2d to a table of parameter sets, a batch at a time."""

import logging
import re
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from .._elementwise.functions import EVPI2D, evpi2d, unli2d
from .._io import targets, writing
from .._io.cells import blank, cell_text, decoded, is_text
from .._io.numbers import NumberReader, to_arrow
from .._io.source import open_table
from .._io.table import Batch, Options, Table
from .names import is_summary_label
from .rows import EDGE

_TOTAL = re.compile(r"(?i)(?:grand )?(?:totals?|sum)\W*")
_log = logging.getLogger("fastunli")


def without_totals(
    batches: Iterable[Batch], reader: NumberReader, columns: list[int]
) -> Iterator[Batch]:
    """Drop a last row that is labelled as the total and equals it, and any summaries below."""
    above = np.zeros(len(columns))
    is_reached = False
    for batch in batches:
        reader.settle_decimal(batch, columns)
        values = np.array([reader.lenient(batch, i) for i in columns])
        with np.errstate(over="ignore", invalid="ignore"):
            above = above + np.nansum(values, axis=1)
        kept = np.ones(len(batch.rows), bool)
        for row in range(len(kept))[-EDGE:]:
            texts = [cell_text(x[row].as_py()) for x in batch.columns]
            label = next((x for x in texts if is_summary_label(x) and not x.endswith("%")), "")
            if _TOTAL.fullmatch(label) and batch.rows[row] > batch.rows[0] + 1:
                stated = values[:, row]
                total = above - np.nansum(values[:, row:], axis=1)
                is_reached = bool((np.isclose(stated, total, 0.01, 0.01) | np.isnan(stated)).all())
            if is_reached := is_reached and bool(label):
                kept[row] = False
                _log.info(
                    "Row %s (%s) sums up the others, and was left out.", batch.rows[row], label
                )
        yield batch.only(kept)


_RESULTS = ("unli2d", "evpi2d")


def _parameter_columns(table: Table) -> dict[str, int]:
    """Find the columns of the five parameters, in argument order.

    A column of variances keeps its name, such as var1.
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
    arrays = list(batch.columns)
    arguments = []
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

    results = [to_arrow(function(*arguments, invalid="nan")) for function in (unli2d, evpi2d)]
    for index in table.unnamed_and_empty:  # by the first rows, so a later value must not be lost
        if not (empty := blank(arrays[index])).all():
            raise table.fault(batch.rows[empty.argmin()], index, "a value with no header")
    kept = [i for i in range(len(arrays)) if i not in table.unnamed_and_empty]
    names = [table.names[i] and table.labels[i] for i in kept]
    return pa.record_batch([arrays[i] for i in kept] + results, names=[*names, *_RESULTS])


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
    if target.suffix.lower() == ".xlsx":  # counting the rows is far quicker than writing them
        writing.require_room(sum(len(x.rows) for x in open_table(source, options).batches), 0)
    table = open_table(source, options)
    columns = _parameter_columns(table)
    reader = NumberReader(table, options.decimal)
    taken = (f"{name} = {table.names[index]!r}" for name, index in columns.items())
    _log.info("Columns of %s: %s.", table.short_title, ", ".join(taken))

    def results() -> Iterator[Any]:
        for batch in without_totals(table.batches, reader, list(columns.values())):
            if len(batch.rows):
                yield _extended(table, batch, columns, reader, lenient)
            progress(batch.progress)

    batches = results()
    if (batch := next(batches, None)) is None:
        raise ValueError(f"{source} has a header but no rows")
    rows = 0
    # The next batch is read and computed while this one is written.
    with writing.table_writer(target, batch.schema) as write, ThreadPoolExecutor(1) as reading:
        while batch is not None:
            following = reading.submit(next, batches, None)
            write(batch)
            rows += batch.num_rows
            batch = following.result()
    return rows
