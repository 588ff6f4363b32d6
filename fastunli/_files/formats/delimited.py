"""Read CSV and TSV a chunk at a time, in whatever encoding and dialect they were saved."""

import codecs
import contextlib
import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator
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
_SAMPLE = 4 * MAX_LINE  # what the dialect and header are told from
_DELIMITERS = "\t;|,"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


Opener = Callable[[], Any]  # gives the bytes of the text, as a file


def _encoding(path: Path, opener: Opener) -> str:
    with opener() as file:
        start = file.read(4096)
        for mark, name in _MARKS:
            if start.startswith(mark):
                return name
        even, odd = start[::2].count(0), start[1::2].count(0)
        if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 16:
            return "utf-16-le" if odd > even else "utf-16-be"
        if even or odd:
            raise ValueError(f"{path} is not a text file. Save it as .csv, .xlsx or .parquet")
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while start:
                decoder.decode(start)
                start = file.read(_CHUNK)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return "cp1252"
    return "utf-8"


def _open(opener: Opener, encoding: str, *, guessed: bool) -> TextIO:
    # Windows-1252 leaves five bytes undefined, and other code pages use them.
    errors = "replace" if guessed and encoding == "cp1252" else "strict"
    return io.TextIOWrapper(opener(), encoding, errors)


def _lines(title: str, file: TextIO) -> Iterator[str]:
    while line := file.readline(MAX_LINE + 1):
        if len(line.rstrip("\n")) > MAX_LINE:
            raise _too_long(title)
        yield line


def _too_long(title: str) -> ValueError:
    return ValueError(f"{title} has a line of more than {MAX_LINE:,} characters, the limit")


def _records(
    lines: Iterator[str] | list[str], delimiter: str, *, strict: bool = False
) -> Iterator[list[str]]:
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE))
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _delimiter(lines: list[str]) -> str:
    """Choose the delimiter that uncovers the most numbers under a header.

    Excel's ``sep=`` line overrides that.
    """
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE)):
        return declared[1]

    def score(delimiter: str) -> tuple[bool, int, int]:
        rows = [row[:50] for row in _records(lines, delimiter)]
        names = header.find_header(rows)
        if names is None:
            numbers = sum(map(header.count_numbers, rows))
            return (
                False,
                numbers - sum(map(header.count_filled, rows)) if numbers else -_SAMPLE,
                numbers,
            )
        # Commas that cut decimals in two leave more cells than there are names.
        return (
            True,
            0,
            sum(header.count_numbers(row[: len(rows[names])]) for row in rows[names + 1 :]),
        )

    present = [d for d in _DELIMITERS if d == "," or any(d in line for line in lines)]
    return max(present, key=score)


def _first_lines(title: str, file: TextIO, skipped: int) -> list[str]:
    lines, size = [], 0
    for line in itertools.islice(_lines(title, file), skipped + header.SEARCH_ROWS):
        lines.append(line)
        if len(lines) > skipped and (size := size + len(line)) > _SAMPLE:
            break
    return lines


def read(path: Path, opener: Opener, size: int, options: Options) -> Table:
    title, encoding = str(path), options.encoding or _encoding(path, opener)
    try:
        "text".encode(encoding)
    except LookupError:
        raise ValueError(f"there is no text encoding {encoding!r}; try utf-8 or cp1250") from None

    top, left, bottom, right = options.area or Area()
    with _explained(title, encoding), _open(opener, encoding, guessed=not options.encoding) as file:
        lines = _first_lines(title, file, top)
        delimiter = _delimiter(lines[:1] + lines[max(top - 10, 1) :])
        rows = list(_records(lines, delimiter))
    header.check_width(title, max(map(len, rows), default=0))
    names, start, named, later = header.read_header(title, rows, options.header_row, options.area)
    sample = [row[left:right] for row in rows[start:] if any(row)]
    if sample and all(len(row) == len(names) + 1 and row[-1] for row in sample):
        if [row[0] for row in sample] == [str(i + 1) for i in range(len(sample))]:
            names = ["", *names]  # R's write.table gives the row numbers no header cell
        elif len(names) == 1:
            delimiter = ";"  # one column, with decimal commas
    if not named and delimiter == options.decimal and not any('"' in line for line in lines):
        names, delimiter = [""], ";"
    # Without a range, a row with too many cells is a fault. With one, they lie outside it.
    width, exact = left + len(names), options.area is None

    def batches() -> Iterator[Batch]:
        with (
            _explained(title, encoding),
            _open(opener, encoding, guessed=not options.encoding) as file,
        ):
            done = sum(1 for _ in itertools.islice(_records(_lines(title, file), delimiter), start))
            for text in _chunks(title, file):
                columns = _parse(table, text, done, width, exact)[left:]
                numbers = np.arange(done + 1, done + 1 + len(columns[0]))
                done += len(numbers)
                batch = Batch(columns, numbers, file.buffer.tell() / max(size, 1))
                if len((batch := without_empty_rows(batch.only(numbers <= bottom))).rows):
                    yield batch
                if done >= bottom:
                    return

    table = Table(
        path,
        names,
        batches(),
        delimiter,
        range(left, width),
        unnamed_and_empty(names, sample),
        area=options.area,
        header_row=named,
        later_headers=later,
    )
    if encoding == "cp1252" and not options.encoding:
        table.notes.append(
            f"{path} is not UTF-8: read as Windows-1252. If names look wrong, use --encoding."
        )
    return table


@contextlib.contextmanager
def _explained(title: str, encoding: str) -> Iterator[None]:
    try:
        yield
    except UnicodeError:
        raise ValueError(f"{title} is not valid {encoding}; name its --encoding") from None
    except csv.Error as error:
        raise ValueError(f"{title} is not a well-formed table: {error}") from None


def _chunks(title: str, file: TextIO) -> Iterator[str]:
    """Yield runs of whole rows.

    A quoted cell may hold line breaks, so a run ends on even quotes.
    """
    lines = _lines(title, file)
    while text := file.read(_CHUNK):
        parts = [text, next(lines, "")]
        quotes, extra = text.count('"') + parts[1].count('"'), 0
        while quotes % 2 and extra < MAX_LINE and (line := next(lines, "")):
            parts.append(line)
            quotes, extra = quotes + line.count('"'), extra + len(line)
        text, start = "".join(parts), 0
        while len(text) - start > MAX_LINE:
            start = text.rfind("\n", start, start + MAX_LINE + 1) + 1
            if not start:
                raise _too_long(title)
        yield text.removesuffix("\x1a")  # the end-of-file mark of old Windows programs


def _parse(whole: Table, text: str, done: int, width: int, exact: bool) -> list[pa.Array]:
    """Parse rows into columns of text.

    Arrow is fast on regular rows; `csv` copes with, or explains, the rest.
    """
    delimiter = whole.delimiter or ","
    names, suspect = [str(i) for i in range(width)], text.count('"') % 2 == 1
    if not suspect and f'{delimiter} "' not in text:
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

    rows: list[list[str]] = []
    try:
        for row in _records(io.StringIO(text), delimiter, strict=suspect):
            if exact and any(cell.strip() for cell in row[width:]):
                raise ValueError(
                    f"{whole.title}, row {done + len(rows) + 1}, column {width + 1}: the row has "
                    f"{len(row)} cells but the header has {width}. Is there an unquoted "
                    f"{delimiter!r} in a value?"
                )
            rows.append(row[:width])
    except csv.Error:
        raise ValueError(
            f"{whole.title}, row {done + len(rows) + 1}: a stray quotation mark"
        ) from None
    return [
        pa.array([row[i] if i < len(row) else "" for row in rows], pa.string())
        for i in range(width)
    ]
