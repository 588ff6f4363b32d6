"""Unpack a file that was compressed whole, up to a limit on its size."""

import bz2
import contextlib
import gzip
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from . import workbook


class Packing(NamedTuple):
    name: str
    magic: bytes  # a pattern for the first bytes
    open: Callable[[Path], Any]


_PACKINGS = (
    Packing("gzip", rb"\x1f\x8b", gzip.open),
    Packing("bzip2", rb"BZh[1-9](?:1AY&SY|\x17rE8P)", bz2.open),
    Packing("xz", rb"\xfd7zXZ\0", lzma.open),
    Packing("zstd", rb"\x28\xb5\x2f\xfd", lambda x: pa.input_stream(pa.OSFile(str(x)), "zstd")),
)
_PIECE = 1 << 22


def packing_of(start: bytes) -> Packing | None:
    return next((x for x in _PACKINGS if re.match(x.magic, start)), None)


@contextlib.contextmanager
def opened(path: Path, packing: Packing) -> Iterator[Any]:
    try:
        with packing.open(path) as file:
            yield file
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise ValueError(f"{path} cannot be read as {packing.name}: {error}") from None


def pieces(path: Path, packing: Packing) -> Iterator[bytes]:
    """Yield the content. Reading to its end also checks the archive."""
    size, limit = 0, workbook.MAX_UNPACKED_BYTES
    with opened(path, packing) as file:
        while piece := file.read(_PIECE):
            if (size := size + len(piece)) > limit:
                raise ValueError(
                    f"{path} unpacks to more than {limit:,} bytes, the limit. Unpack it first"
                )
            yield piece
