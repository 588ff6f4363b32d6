"""Parse an .rds, .rda or .RData file, with the rdata package. Nothing in it is ever evaluated.

The format is in "R Internals", under Serialization Formats, and in R's serialize.c.
"""

import contextlib
import json
import re
from pathlib import Path
from typing import Any

from ..._extras import require
from .r_objects import RValue

_WORKSPACE = rb"RD[XAB][23]\r?\n"
_STREAM = rb"X\n\0\0\0|B\n(?:[\2\3]\0\0\0|\0\0\0[\2\3])|A\r?\n[23](?:\r?\n\d{6}){2}\r?\n"

# The types at which rdata stops, and their classes in R. Any fitted glm has one.
_WEAK_REFERENCE, _RAW, _PERSISTENT, _PACKAGE, _BASE_NAMESPACE, _UNBOUND = 23, 24, 247, 248, 250, 252
_CLASSES = {_WEAK_REFERENCE: "weakref", _RAW: "raw", _UNBOUND: "promise"}
_CLASSES |= dict.fromkeys((_PERSISTENT, _PACKAGE, _BASE_NAMESPACE), "environment")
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


def damaged(path: Path) -> ValueError:
    return ValueError(f"{path} is an R file, but is damaged or cut short. Save or copy it again")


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
            if (kind := flags & 0xFF) not in _CLASSES:
                self.file.seek(start)
                return super().parse_R_object(references, repeats, info_int)
            if kind == _RAW:
                self.parse_string(self.parse_int())
            if kind in (_PERSISTENT, _PACKAGE):  # a zero, and then its name
                self.parse_int()
                self._parse_vector_value(references)
            if kind in (_PERSISTENT, _PACKAGE, _WEAK_REFERENCE):
                references.append(null)
            if flags & _HAS_ATTRIBUTES:
                self.parse_R_object(references, repeats)
            return null

    stream = memoryview(content)[content.index(b"X\n\0", 0, 8) + 2 :]
    tree = (parser := Lenient(stream, expand_altrep=False, altrep_constructor_dict={})).parse_all()
    parser.check_complete()
    return tree


def _obstacle(error: Exception) -> str | None:
    """Say what rdata stopped at, unless that was damage."""
    from rdata.parser import RObjectType

    if isinstance(error, RecursionError):
        return "too many objects, or some that are nested too deeply"
    if found := re.fullmatch(r"Type RObjectType\.(\w+) not implemented", str(error)):
        return f"an object of class {_CLASSES.get(RObjectType[found[1]].value, 'function')!r}"
    found = re.fullmatch(r"(\d+) is not a valid RObjectType", str(error))
    kind = found and _CLASSES.get(int(found[1]))
    return f"an object of class {kind!r}" if kind else None


def parsed(path: Path, content: bytes) -> RValue:
    """Parse an unpacked file. The objects of a workspace become the members of one list."""
    require("cli", "Reading R's files", "rdata")
    from rdata.parser import parse_data

    def root(tree: Any) -> RValue:
        return RValue(tree.object, tree.extra.encoding or "cp1252")

    is_workspace = bool(re.match(_WORKSPACE, content))
    try:
        extension = None if is_workspace else ".rds"
        return root(parse_data(content, expand_altrep=False, extension=extension))
    except Exception as error:  # damage surfaces as a lookup, a conversion or an assertion
        if not (obstacle := _obstacle(error)):
            raise damaged(path) from None
    with contextlib.suppress(Exception):
        return root(_parsed_leniently(content))
    name, copy = (
        json.dumps(x, ensure_ascii=False) for x in (path.as_posix(), f"{path.stem}-tables.rds")
    )
    loaded = f"mget(load({name}))" if is_workspace else f"readRDS({name})"
    raise ValueError(
        f"{path} holds {obstacle}, which the rdata package cannot pass over. To save its tables "
        f"alone, run this in R:\n  local({{{_PRUNE}; saveRDS(f({loaded}), {copy})}})"
    )
