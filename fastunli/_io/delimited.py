"""Read CSV and TSV a chunk at a time, in whatever dialect they were saved."""

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from . import header
from .cells import Area
from .table import Batch, Options, Table, unnamed_and_empty, without_empty_rows

MAX_LINE = 1_000_000
_CHUNK = 4_000_000

Opener = Callable[[], Any]  # gives the bytes of the text, as a file


@contextlib.contextmanager
def _opened(path: Path, opener: Opener, encoding: str | None) -> Iterator[TextIO]:
    try:
        with io.TextIOWrapper(opener(), encoding or "utf-8-sig") as file:
            yield file
    except UnicodeError:
        raise ValueError(
            f"{path} is not a text file in {encoding or 'UTF-8'}. Try --encoding cp1252 for "
            "Excel's CSV in a Western language, --encoding cp1250 in a Central European one, or "
            "--encoding utf-16 for its Unicode text"
        ) from None
    except csv.Error as error:
        raise ValueError(f"{path} is not a well-formed table: {error}") from None


def _chunks(path: Path, file: TextIO) -> Iterator[str]:
    """Yield runs of whole rows. `readlines` would pass the limit on a line, or cut a cell."""
    while text := file.read(_CHUNK) + file.readline(MAX_LINE):
        if text.count('"') % 2:
            text += _rest_of_cell(file)
        if "\0" in text:  # as in UTF-16, which may also be valid UTF-8
            raise UnicodeError
        start = 0
        while len(text) - start > MAX_LINE:
            start = text.rfind("\n", start, start + MAX_LINE + 1) + 1
            if not start:
                raise ValueError(f"{path} has a line of more than {MAX_LINE:,} characters")
        yield text.removesuffix("\x1a")  # the end-of-file mark of old Windows programs


def _rest_of_cell(file: TextIO) -> str:
    text = ""
    while len(text) < MAX_LINE and (line := file.readline(MAX_LINE)):
        text += line
        if line.count('"') % 2:
            break
    return text


def _records(lines: Iterable[str], delimiter: str, *, strict: bool = False) -> Iterator[list[str]]:
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE))
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _delimiter(lines: list[str]) -> str:
    """Choose the delimiter that uncovers the most numbers, unless Excel's ``sep=`` names one.

    `csv.Sniffer` takes decimal commas for delimiters, and so would cut the numbers in two.
    """
    if declared := re.match(r'(?i)"?sep=(.)"?\s*\n', "".join(lines[:1])):
        return declared[1]

    def score(delimiter: str) -> tuple[bool, float, int]:
        rows = [row[:50] for row in _records(lines, delimiter)]
        if (top := header.find_header(rows)) is not None:
            # Commas that cut decimals in two leave more cells than there are names.
            return True, 0, sum(header.count_numbers(x[: len(rows[top])]) for x in rows[top:])
        numbers = sum(map(header.count_numbers, rows))
        return False, numbers - sum(map(header.count_filled, rows)) if numbers else -np.inf, numbers

    return max((x for x in "\t;|," if x == "," or any(x in line for line in lines)), key=score)


def read(path: Path, opener: Opener, size: int, options: Options) -> Table:
    top, left, bottom, right = options.area or Area()
    with _opened(path, opener, options.encoding) as file:
        every = itertools.chain.from_iterable(map(io.StringIO, _chunks(path, file)))
        lines = list(itertools.islice(every, top + header.SEARCH_ROWS))
        delimiter = _delimiter(lines[:1] + lines[max(top - 10, 1) :])
        rows = list(_records(lines, delimiter))
    header.check_width(str(path), max(map(len, rows), default=0))
    names, start, named, later = header.read_header(
        str(path), rows, options.header_row, options.area
    )
    sample = [row[left:right] for row in rows[start:] if any(row)]
    if sample and all(len(row) == len(names) + 1 and row[-1] for row in sample):
        if [row[0] for row in sample] == [str(i + 1) for i in range(len(sample))]:
            names = ["", *names]  # R's write.table gives the row numbers no header cell
        elif len(names) == 1:
            delimiter = ";"  # one column, with decimal commas
    if not named and delimiter == options.decimal and '"' not in "".join(lines):
        names = [""]
        delimiter = ";"
    width = left + len(names)

    def batches() -> Iterator[Batch]:
        with _opened(path, opener, options.encoding) as file:
            done = len(list(itertools.islice(_records(file, delimiter), start)))
            for text in _chunks(path, file):
                columns = _parse(table, text, done, width)[left:]
                numbers = done + 1 + np.arange(len(columns[0]))
                done += len(numbers)
                batch = Batch(columns, numbers, file.buffer.tell() / size)
                yield from without_empty_rows(batch.only(numbers <= bottom))
                if done >= bottom:
                    return

    places = range(left, width)
    empty = unnamed_and_empty(names, sample)
    table = Table(
        path, names, batches(), delimiter, places, empty, None, options.area, named, later
    )
    return table


def _parse(table: Table, text: str, done: int, width: int) -> list[pa.Array]:
    """Parse the rows after those `done` into columns of text.

    Arrow is fast, but can only skip a row of another width. `csv` pads that, or explains it.
    """
    delimiter = table.delimiter or ","
    names = list(map(str, range(width)))
    has_stray_quote = text.count('"') % 2 == 1
    if not has_stray_quote and f'{delimiter} "' not in text:
        with contextlib.suppress(pa.ArrowInvalid):
            parsed = pyarrow.csv.read_csv(
                pa.BufferReader(text.encode()),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=2**30),
                pyarrow.csv.ParseOptions(
                    delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False
                ),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            )
            return [column.combine_chunks() for column in parsed.columns]

    rows = [names]  # which give the padding its width
    try:
        for row in _records(io.StringIO(text), delimiter, strict=has_stray_quote):
            if table.area is None and "".join(row[width:]).strip():
                raise ValueError(
                    f"{table.title}, row {done + len(rows)}, column {width + 1}: the row has "
                    f"{len(row)} cells but the header has {width}. Is there an unquoted "
                    f"{delimiter!r} in a value?"
                )
            rows.append(row[:width])
    except csv.Error:
        raise ValueError(f"{table.title}, row {done + len(rows)}: a stray quotation mark") from None
    return [pa.array(x[1:], pa.string()) for x in itertools.zip_longest(*rows, fillvalue="")]
