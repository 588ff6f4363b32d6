"""Open a table of any format. That is told from the first bytes, because extensions mislead."""

import functools
import gzip
import zlib
from pathlib import Path

from . import delimited, parquet, workbook
from .table import Options, Table

_ZIP, _OLE, _GZIP, _PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"PAR1"


def _start(path: Path) -> bytes:
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not a regular file")
    with path.open("rb") as file:
        if not (start := file.read(16)):
            raise ValueError(f"{path} is empty")
    return start


def is_workbook(path: Path) -> bool:
    return _start(path).startswith((_ZIP, _OLE))


def _refuse_statistics_files(path: Path, start: bytes) -> None:
    """Refuse the files of R and Stata.

    They hold whole objects, so their own programs must say which table is meant.
    """
    suffix, name = path.suffix.lower(), path.as_posix()
    if start.startswith(b"<stata_dta>") or suffix == ".dta":
        kind, line = "a Stata", 'export delimited using "draws.csv"'
    elif start.startswith((b"RDX2\n", b"RDX3\n")) or suffix in (".rda", ".rdata"):
        kind, line = "an R", f'write.csv(get(load("{name}")[1]), "draws.csv")'
    elif start.startswith(b"X\n\0\0\0") or suffix == ".rds":
        kind, line = "an R", f'write.csv(readRDS("{name}"), "draws.csv")'
    else:
        return
    raise ValueError(f"{path} is {kind} file. Export it there, with: {line}")


def _unpacked_size(path: Path) -> int:
    """Measure a gzip file's content.

    Reading to the end also checks the archive, before any of it is trusted.
    """
    size = 0
    try:
        with gzip.open(path) as file:
            _refuse_statistics_files(path, file.peek(16))
            while size <= workbook.MAX_UNPACKED_BYTES and (piece := file.read(1 << 22)):
                size += len(piece)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise ValueError(f"{path} cannot be read as gzip: {error}") from None
    if not 0 < size <= workbook.MAX_UNPACKED_BYTES:
        limit = f"unpacks to more than {workbook.MAX_UNPACKED_BYTES:,} bytes, the limit"
        raise ValueError(f"{path} {limit}. Unpack it first" if size else f"{path} is empty")
    return size


def open_table(path: Path, options: Options) -> Table:
    start = _start(path)
    if start.startswith((_ZIP, _OLE)):
        return workbook.Workbook(path).table(options)
    if start.startswith(_GZIP):
        size = _unpacked_size(path)
        return delimited.read(path, functools.partial(gzip.open, path), size, options)
    _refuse_statistics_files(path, start)
    if start.startswith(_PARQUET) and path.suffix.lower() not in (".csv", ".tsv", ".txt"):
        return parquet.read(path, options)
    return delimited.read(path, functools.partial(path.open, "rb"), path.stat().st_size, options)
