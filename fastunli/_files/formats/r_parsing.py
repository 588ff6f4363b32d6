"""Parse an .rds, .rda or .RData file, with the rdata package. Nothing in it is ever evaluated.

The format is in "R Internals", under Serialization Formats, and in R's serialize.c.
"""

import json
import re
from pathlib import Path
from typing import Any

from ..._extras import require
from .r_objects import RValue

_WORKSPACE = rb"RD[XAB][23]\r?\n"
_STREAM = rb"X\n\0\0\0|B\n(?:[\2\3]\0\0\0|\0\0\0[\2\3])|A\r?\n[23](?:\r?\n\d{6}){2}\r?\n"

# The types at which rdata stops. Any fitted glm has one.
_WEAK_REFERENCE, _RAW, _PERSISTENT, _PACKAGE, *_ = _UNKNOWN = 23, 24, 247, 248, 250, 252
_NULL, _HAS_ATTRIBUTES = 254, 1 << 9
_HEADLESS = (2, 6, 21, 239, 240, 243, 244)  # within byte code, these have no flags of their own

# This keeps the lists and their plain vectors, and puts NULL for all else.
_PRUNE = (
    "f <- function(x) if (is.list(x)) `attributes<-`(lapply(unclass(x), f), attributes(x)["
    'intersect(names(attributes(x)), c("names", "class", "row.names"))]) else '
    "if (is.atomic(x) && !is.raw(x)) x"
)


def is_serialised(start: bytes) -> bool:
    return bool(re.match(_WORKSPACE + b"|" + _STREAM, start))


def _parsed_leniently(content: bytes) -> Any:
    """Parse R's usual format, with NULL for what rdata does not know.

    This extends a private class, so the caller must be ready for it to fail.
    """
    from rdata.parser import RObject, RObjectInfo, RObjectType
    from rdata.parser._xdr import ParserXDR

    null = RObject(RObjectInfo(RObjectType(_NULL), False, False, False, 0, 0), None, None)

    class Lenient(ParserXDR):
        def parse_R_object(
            self, references: Any = None, repeats: Any = None, info_int: int | None = None
        ) -> Any:
            start = self.file.tell()
            flags = 0 if info_int in _HEADLESS else self.parse_int()
            if (kind := flags & 0xFF) not in _UNKNOWN:
                self.file.seek(start)
                # Byte code within a constant starts a new table of repeats, which rdata misses.
                repeats = repeats if info_int in _HEADLESS else None
                return super().parse_R_object(references, repeats, info_int)
            if kind == _RAW:
                self.parse_string(self.parse_int())
            if kind in (_PERSISTENT, _PACKAGE):  # a zero, and then its name
                self.parse_int()
                self._parse_vector_value(references)
            if kind in (_PERSISTENT, _PACKAGE, _WEAK_REFERENCE):
                references.append(null)
            if flags & _HAS_ATTRIBUTES:
                self.parse_R_object(references)
            return null

    stream = memoryview(content)[content.index(b"X\n\0", 0, 8) + 2 :]
    tree = (parser := Lenient(stream, expand_altrep=False, altrep_constructor_dict={})).parse_all()
    parser.check_complete()
    return tree


def parsed(path: Path, content: bytes) -> RValue:
    """Parse an unpacked file. The objects of a workspace become the members of one list."""
    require("cli", "Reading R's files", "rdata")
    from rdata.parser import parse_data

    is_workspace = bool(re.match(_WORKSPACE, content))
    try:
        tree = parse_data(content, expand_altrep=False, extension=None if is_workspace else ".rds")
    except Exception as error:  # damage surfaces as a lookup, a conversion or an assertion
        try:
            tree = _parsed_leniently(content)
        except Exception:
            raise _unreadable(path, error, is_workspace) from None
    encoding = tree.extra.encoding or "utf-8"
    if re.match("(?i)ANSI|(US-)?ASCII|unknown", encoding):  # the C locale, which passes bytes on
        encoding = "utf-8"
    return RValue(tree.object, encoding)


def _unreadable(path: Path, error: Exception, is_workspace: bool) -> ValueError:
    name, copy = (
        json.dumps(x, ensure_ascii=False) for x in (path.as_posix(), f"{path.stem}-tables.rds")
    )
    kind = re.match(r"Type RObjectType\.(\w+) not", str(error))
    obstacle = f"an object of class {kind[1].lower()!r}" if kind else "something"
    loaded = f"mget(load({name}))" if is_workspace else f"readRDS({name})"
    return ValueError(
        f"{path} holds {obstacle} that the rdata package cannot pass over, or else is damaged or "
        "cut short. If R opens it, run this there to save its tables alone:\n"
        f"  local({{{_PRUNE}; saveRDS(f({loaded}), {copy})}})"
    )
