"""Open a table of any format, which is told from its first bytes, since extensions mislead."""

import bz2
import functools
import gzip
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa

from . import delimited, parquet, r_objects, workbook
from .r_tables import RBook
from .table import Book, Options, Table
from .targets import WORKBOOK_STARTS

_PACKINGS: dict[str, tuple[bytes, Callable[[Path], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](?:1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ\0", lzma.open),
    "zstd": (rb"\x28\xb5\x2f\xfd", lambda path: pa.input_stream(pa.OSFile(str(path)), "zstd")),
    "a file": (rb"", functools.partial(open, mode="rb")),
}


def _packing(path: Path) -> str:
    start = _start(path)
    return next(name for name, (magic, _) in _PACKINGS.items() if re.match(magic, start))


def _unpacked(path: Path) -> Any:
    return _PACKINGS[_packing(path)][1](path)


def _pieces(path: Path) -> Iterator[bytes]:
    """Yield the content, up to the limit on unpacking. Reading to the end checks an archive."""
    size = 0
    limit = workbook.MAX_UNPACKED_BYTES
    packing = _packing(path)
    try:
        with _unpacked(path) as file:
            while piece := file.read(1 << 20):
                if (size := size + len(piece)) > limit and packing != "a file":
                    raise ValueError(
                        f"{path} unpacks to more than {limit:,} bytes. Unpack it first"
                    )
                yield piece
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise ValueError(f"{path} cannot be read as {packing}: {error}") from None


def _start(path: Path) -> bytes:
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not a regular file")
    with path.open("rb") as file:
        if not (start := file.read(32)):
            raise ValueError(f"{path} is empty")
    return start


def open_book(path: Path) -> Book | None:
    """Open a workbook or a file of R's objects, or return None for any other file."""
    if _start(path).startswith(WORKBOOK_STARTS):
        return workbook.Workbook(path)
    if r_objects.is_serialised(next(_pieces(path), b"")):
        return RBook(path, r_objects.parsed(path, b"".join(_pieces(path))))
    return None


def open_table(path: Path, options: Options) -> Table:
    if book := open_book(path):
        return book.table(options)
    start = _start(path)
    suffix = path.suffix.lower()
    if start.startswith(b"<stata_dta>") or suffix == ".dta":
        raise ValueError(f"{path} is a Stata file. There, run: export delimited using draws.csv")
    if suffix in (".rds", ".rda", ".rdata"):
        raise ValueError(
            f"{path} does not start as R's files do. It is damaged, or saveRDS and save did not "
            "write it. If it is a table of another kind, give it the extension of that kind"
        )
    if start.startswith(b"PAR1") and suffix not in (".csv", ".tsv", ".txt"):
        return parquet.read(path, options)
    size = sum(map(len, _pieces(path)))
    return delimited.read(path, functools.partial(_unpacked, path), size, options)
