"""Open a table of any format. That is told from the first bytes, because extensions mislead."""

import functools
from pathlib import Path

from . import delimited, packing, parquet, r_parsing
from .book import Book
from .r_tables import RBook
from .table import Options, Table
from .workbook import Workbook

_ZIP, _OLE, _PARQUET, _STATA = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1", b"<stata_dta>"
_START = 32


def _start(path: Path) -> tuple[bytes, packing.Packing | None]:
    """Read the first bytes of a file's content, and find how that is packed."""
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not a regular file")
    with path.open("rb") as file:
        packed = packing.packing_of(start := file.read(_START))
    if packed:
        with packing.opened(path, packed) as file:
            start = file.read(_START)
    if not start:
        raise ValueError(f"{path} is empty")
    return start, packed


def is_book(path: Path) -> bool:
    start, packed = _start(path)
    return r_parsing.is_serialised(start) or (start.startswith((_ZIP, _OLE)) and not packed)


def open_book(path: Path) -> Book:
    start, packed = _start(path)
    if not r_parsing.is_serialised(start):
        return Workbook(path)
    content = b"".join(packing.pieces(path, packed)) if packed else path.read_bytes()
    return RBook(path, r_parsing.parsed(path, content))


def open_table(path: Path, options: Options) -> Table:
    if is_book(path):
        return open_book(path).table(options)
    (start, packed), suffix = _start(path), path.suffix.lower()
    if start.startswith(_STATA) or suffix == ".dta":
        line = 'export delimited using "draws.csv"'
        raise ValueError(f"{path} is a Stata file. Export it there, with: {line}")
    if suffix in (".rds", ".rda", ".rdata"):
        raise ValueError(
            f"{path} does not start as R's files do. It is damaged, or saveRDS and save did not "
            "write it. If it is a table of another kind, give it the extension of that kind"
        )
    if packed and packed.name != "gzip":
        raise ValueError(f"{path} is packed with {packed.name}. Unpack it, or pack it with gzip")
    if packed:
        size = sum(map(len, packing.pieces(path, packed)))
        return delimited.read(path, functools.partial(packed.open, path), size, options)
    if start.startswith(_PARQUET) and suffix not in (".csv", ".tsv", ".txt"):
        return parquet.read(path, options)
    return delimited.read(path, functools.partial(path.open, "rb"), path.stat().st_size, options)
