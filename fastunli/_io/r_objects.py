"""Parse an .rds, .rda or .RData file into plain data, with rdata. Nothing in it is evaluated.

rdata's converter is not used, because one unknown object makes it fail as a whole.

The format is in "R Internals", under Serialization Formats, and in R's serialize.c.
"""

import functools
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from .._optional import require

_LATIN_1, _UTF_8 = 1 << 2, 1 << 3  # among a string's flags
_VECTORS = ("LGL", "INT", "REAL", "STR")


class RValue:
    """An R object: a vector, a container of others, or something that holds no data."""

    def __init__(self, node: Any, encoding: str) -> None:
        node = _resolved(node)
        self._encoding = encoding
        self.kind, self._value, self._attributes = node.info.type.name, node.value, node.attributes
        self.node, self._sequence = node, None
        if self.kind == "ALTREP":
            self._expand(*node.value)

    def _expand(self, info: Any, state: Any, attributes: Any) -> None:
        """Expand an ALTREP vector: a compact sequence, or a wrapper from R or its arrow package."""
        form, self._attributes = _resolved(info.value[0]).value.value, attributes
        if form in (b"compact_intseq", b"compact_realseq"):
            self.kind, self._sequence = "REAL", state.value  # its length, start and step
        elif re.match(b"wrap_|deferred_string|arrow::", form):
            inner = RValue(state if form.startswith(b"arrow") else state.value[0], self._encoding)
            self.kind, self._value, self._sequence = inner.kind, inner._value, inner._sequence
            self.attributes.update(inner.attributes | self.attributes)

    @property
    def is_vector(self) -> bool:
        return self.kind in _VECTORS

    def __len__(self) -> int:
        if self._sequence is not None:
            return int(self._sequence[0])
        return len(self._value) if self.is_vector or self.kind == "VEC" else 0

    @functools.cached_property
    def attributes(self) -> dict[str, "RValue"]:
        return dict(self._pairs(self._attributes))

    def texts_of(self, attribute: str) -> list[str]:
        return self.attributes[attribute].texts() if attribute in self.attributes else []

    @property
    def classes(self) -> list[str]:
        return self.texts_of("class")

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(int, self.texts_of("dim"))) or (len(self),)

    def members(self) -> list[tuple[str, "RValue"]]:
        """List the elements of a list, the variables of an environment, or an S4 object's slots."""
        if self.kind == "VEC":
            names = self.texts_of("names") or [""] * len(self)
            return [(k, RValue(x, self._encoding)) for k, x in zip(names, self._value, strict=True)]
        if self.kind == "ENV":
            chains = [self._value.frame, *(self._value.hash_table.value or ())]
            return sorted((x for chain in chains for x in self._pairs(chain)), key=lambda x: x[0])
        if self.kind == "LIST":
            return list(self._pairs(self.node))
        return list(self.attributes.items()) if self.kind == "S4" else []

    def _pairs(self, node: Any) -> Iterator[tuple[str, "RValue"]]:
        while node is not None and node.info.type.name == "LIST":
            name = self._text(_resolved(node.tag).value) if node.tag else ""
            yield name or "", RValue(node.value[0], self._encoding)
            node = node.value[1]

    def _text(self, node: Any) -> str | None:
        if (raw := node.value) is None:
            return None
        # R's latin1 is Windows-1252. A string with no flag is in the encoding of its file.
        flags = node.info.gp
        encoding = "cp1252" if flags & _LATIN_1 else "utf-8" if flags & _UTF_8 else self._encoding
        return str(raw.decode(encoding, "backslashreplace"))

    def texts(self) -> list[str]:
        cells = self.array().to_pylist() if self.is_vector else []
        return ["" if x is None else str(x) for x in cells]

    def array(self) -> pa.Array:
        """Give a vector's values, with a null for each NA. Whole numbers are integers."""
        if self.kind == "VEC":  # as a column, a list holds one value in each element
            cells = [
                x.texts()[0] if x.is_vector and len(x) == 1 else "NA" for _, x in self.members()
            ]
            return pa.array(cells, pa.string())
        if self.kind == "STR":
            return pa.array(list(map(self._text, self._value)), pa.string())
        values = self._value
        if self._sequence is not None:
            values = self._sequence[1] + self._sequence[2] * np.arange(len(self))
        missing = np.ma.getmaskarray(values)
        values = np.ma.getdata(values)
        classes = self.classes
        if "factor" in classes:
            codes = pa.array(values.astype(np.int64) - 1, mask=missing)
            return self.attributes["levels"].array().cast(pa.string()).take(codes)
        if self.kind == "LGL":
            return pa.array(np.where(values, "TRUE", "FALSE"), mask=missing)
        if "integer64" in classes:  # bit64 keeps its integers in the bytes of doubles
            return pa.array(whole := values.view(np.int64), mask=whole == np.iinfo(np.int64).min)
        missing = missing | np.isnan(values)
        values = np.where(missing, 0, values)
        if unit := "D" if "Date" in classes else "s" if "POSIXct" in classes else "":
            return pa.array(values.astype(np.int64).astype(f"M8[{unit}]").astype(str), mask=missing)
        is_whole = (values == values.round()).all() and (abs(values) < 2**53).all()
        return pa.array(values.astype(np.int64) if is_whole else values, mask=missing)


def _resolved(node: Any) -> Any:
    return node.referenced_object or node


_WORKSPACE = rb"RD[XAB][23]\r?\n"
_STREAM = rb"X\n\0\0\0|B\n(?:[\2\3]\0\0\0|\0\0\0[\2\3])|A\r?\n[23](?:\r?\n\d{6}){2}\r?\n"

# The types at which rdata stops. Any fitted glm has one.
_WEAK_REFERENCE, _RAW, _PERSISTENT, _PACKAGE, *_ = _UNKNOWN = 23, 24, 247, 248, 250, 252
_NULL = 254
_HAS_ATTRIBUTES = 1 << 9
_HEADLESS = (2, 6, 21, 239, 240, 243, 244)  # within byte code, these types carry no flags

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

    This extends a private class, so the caller must be ready for failure.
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
