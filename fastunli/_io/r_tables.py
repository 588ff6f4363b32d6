"""Read an R file as a workbook, whose sheets are its data frames and matrices.

A sheet is named by the expression that gets it in R, such as ``results$cost``. The loose vectors
of a list make a sheet for each length, and an array makes one for each slice of its last axis.
"""

import contextlib
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from . import workbook
from .cells import Area, cell_text, key
from .header import check_width
from .numbers import is_grid
from .r_objects import RValue
from .table import Batch, Book, Options, Table, lineage, parent_of, spelt_alike, title_of
from .targets import quoted

_MOST_SLICES, _MOST_LISTED = 12, 40


class _Columns(NamedTuple):
    """Neighbouring columns of a table, which lie one after another in a vector."""

    names: list[str]
    vector: RValue
    skipped: int = 0  # the vector's columns before these


class _Frame(NamedTuple):
    rows: int
    parts: list[_Columns]

    @property
    def names(self) -> list[str]:
        return [cell_text(name) for part in self.parts for name in part.names]

    @property
    def has_numbers(self) -> bool:
        return bool(self.rows) and any(x.vector.kind not in ("STR", "LGL") for x in self.parts)


def member_name(parent: str, name: str) -> str:
    name = name if re.fullmatch(r"[^\W\d_][\w.]*|\.[\w.]*", name) else f"`{name}`"
    return f"{parent}${name}" if parent else name


def _dimnames(array: RValue, axis: int) -> RValue | None:
    """Return the dimnames of one axis of an array, or None."""
    labels = (
        array.attributes["dimnames"].members()[axis][1] if "dimnames" in array.attributes else None
    )
    return labels if labels is not None and labels.is_vector else None


def _labels(array: RValue, axis: int, prefix: str) -> list[str]:
    named = _dimnames(array, axis)
    return named.texts() if named else [f"{prefix}{i + 1}" for i in range(array.shape[axis])]


def _with_row_names(rows: int, labels: RValue | None, parts: list[_Columns]) -> _Frame:
    """Put text that labels the rows in a first column, where write.csv would."""
    if labels is not None and labels.kind == "STR":
        parts = [_Columns([""], labels), *parts]
    return _Frame(rows, parts)


def _columns(frame: RValue, prefix: str = "") -> Iterator[_Columns]:
    """Yield a data frame's columns, with those of any matrix or data frame that is one."""
    for name, column in frame.members():
        if "data.frame" in column.classes:
            yield from _columns(column, f"{prefix}{name}.")
        elif math.prod(column.shape[1:]) == 1:
            yield _Columns([prefix + name], column)
        else:
            yield _Columns([f"{prefix}{name}.{x}" for x in _labels(column, 1, "")], column)


def _is_grid(vector: RValue) -> bool:
    """Say whether numbers rise or fall in even steps, as values of willingness to pay do."""
    values = vector.array().to_numpy(zero_copy_only=False)
    return values.dtype != object and is_grid(values)


def _lists_numbers(value: RValue) -> bool:
    """Say whether a list holds only single values, as `lapply` leaves them."""
    is_plain = value.kind == "VEC" and not value.attributes
    return is_plain and all(x.is_vector and len(x) == 1 for _, x in value.members())


class RBook(Book):
    def __init__(self, path: Path, root: RValue) -> None:
        self.path = path
        self._frames = dict[str, _Frame]()
        self._loose = list[str]()
        self.lists: dict[str, RValue] = {}  # by name, outer lists first
        self._seen = set[int]()  # an environment may hold itself
        with self._explained():
            self._add("", root)
        self.sheets = list(self._frames)
        if not any(x.has_numbers for x in self._frames.values()):
            kind = f"; its class is {root.classes[0]!r}" if root.classes else ""
            raise ValueError(f"{path} holds no data frame or matrix with rows of numbers{kind}")

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError):
            raise ValueError(f"{self.path} is damaged. Save or copy it again") from None

    def _add(self, name: str, value: RValue) -> None:
        if "data.frame" in value.classes and value.kind == "VEC":
            if parts := list(_columns(value)):
                rows = max(x.vector.shape[0] for x in parts)
                labels = value.attributes.get("row.names")
                self._frames[name] = _with_row_names(rows, labels, parts)
        elif value.is_vector:
            self._add_array(name, value)
        elif id(value.node) not in self._seen:
            self._seen.add(id(value.node))
            self._add_members(name, value)

    def _add_array(self, name: str, array: RValue) -> None:
        if math.prod(shape := array.shape) != len(array):
            raise ValueError
        if not len(array) or len(shape) not in (2, 3) or math.prod(shape[2:]) > _MOST_SLICES:
            return
        ends = [""]
        if len(shape) == 3:
            quote = '"' * (_dimnames(array, 2) is not None)
            ends = [f"[, , {quote}{x}{quote}]" for x in _labels(array, 2, "")]
        for i, end in enumerate(ends):
            columns = _Columns(_labels(array, 1, "V"), array, i * shape[1])
            self._frames[name + end] = _with_row_names(shape[0], _dimnames(array, 0), [columns])

    def _add_members(self, name: str, container: RValue) -> None:
        if not (members := container.members()):
            return
        vectors = dict[int, list[_Columns]]()
        self.lists[name] = container
        names = [member for member, _ in members]
        for i, (member, value) in enumerate(members):
            if len(value.shape) == 1 and (value.is_vector or _lists_numbers(value)):
                if member and 1 < len(value) <= workbook.MAX_CELLS and not _is_grid(value):
                    vectors.setdefault(len(value), []).append(_Columns([member], value))
            else:
                is_named = member and names.index(member) == i
                self._add(member_name(name, member) if is_named else f"{name}[[{i + 1}]]", value)
        is_table = name and len(vectors) == 1 and all(len(x.shape) == 1 for _, x in members)
        for rows, parts in vectors.items():
            if (frame := _Frame(rows, parts)).has_numbers:
                member = name if is_table else f"{name}{'$' * bool(name)}vectors of {rows}"
                self._frames[member] = frame
                self._loose.append(member)

    def named(self, wanted: str) -> str:
        """Find a table or a list by its full name, or by the last part of the name."""
        every = list(dict.fromkeys([*self._frames, *self.lists]))
        ends = (x for x in every if key(lineage(x)[-1].strip("`")) == key(wanted))
        if len(found := spelt_alike(wanted, every) or list(ends)) != 1:
            problem = "several objects called" if found else "no table or list called"
            raise ValueError(f"{self.path} has {problem} {wanted!r}. {self._listing(self.sheets)}")
        return found[0]

    def sheets_with_tables(self, wanted: str | None = None) -> list[str]:
        if (name := "" if wanted is None else self.named(wanted)) in self._frames:
            return [name]
        inside = [x for x in self.sheets if is_within(x, name) and self._frames[x].has_numbers]
        if not inside:
            raise ValueError(f"{self.path} has no table in {name!r}. {self._listing(self.sheets)}")
        # One loose vector is no rival to a table.
        return [x for x in inside if x not in self._loose or self._frames[x].parts[1:]] or inside

    def vectors_beside(self, sheet: str) -> list[str]:
        return [x for x in self._loose if x != sheet and parent_of(x) == parent_of(sheet)]

    def size(self, name: str) -> str:
        """Give the size of a table, or of the longest in a list."""
        inside = (x for sheet, x in self._frames.items() if is_within(sheet, name))
        frame = max(inside, key=lambda x: x.rows)
        return f"{frame.rows:,} by {len(frame.names):,}"

    def _listing(self, names: list[str]) -> str:
        likely = sorted(
            names, key=lambda x: (not re.search(self.likely, x), -self._frames[x].rows, len(x))
        )
        shown = likely[:_MOST_LISTED]
        lines = [f"{quoted('--sheet', x)}  ({self.size(x)})" for x in shown]
        lines += [f"and {len(names) - len(shown):,} more"] * (shown != likely)
        return "\n  ".join(["Its tables, in rows by columns, are:", *lines])

    def choose_among(self, names: list[str]) -> ValueError:
        return ValueError(f"{self.path} has several tables; choose one. {self._listing(names)}")

    def _table(self, name: str, options: Options) -> Table:
        frame = self._frames[name]
        top, left, bottom, right = options.area or Area()
        title = title_of(self.path, name or None)
        names = frame.names
        check_width(title, len(names))
        if 8 * frame.rows * len(names) > workbook.MAX_UNPACKED_BYTES:
            raise ValueError(f"{title} has more than {workbook.MAX_UNPACKED_BYTES // 8:,} cells")
        if not (places := range(len(names))[left:right]):
            raise ValueError(f"{title} has no columns in that --range")

        def batches() -> Iterator[Batch]:
            for part in frame.parts:
                if part.vector.kind == "ALTREP":
                    raise ValueError(
                        f"{title}: only the package that made the column {part.names[0]!r} can "
                        "read it. In R, save the table with write.csv"
                    )
            with self._explained():
                columns = [x[top:bottom] for x in _arrays(frame)][left:right]
            rows = np.arange(1, frame.rows + 1)[top:bottom]
            typed = {}
            # A missing number is no empty cell: its row must not pass for a gap in the table.
            for i, column in enumerate(columns):
                if column.null_count and not pa.types.is_string(column.type):
                    typed[i] = column.to_numpy(zero_copy_only=False)
                    columns[i] = column.cast(pa.string()).fill_null("NA")
            if len(rows):
                yield Batch(columns, rows, 1.0, typed)

        inside = names[left:right]
        return Table(
            self.path, inside, batches(), places=places, sheet=name or None, area=options.area
        )


def is_within(name: str, parent: str) -> bool:
    return not parent or name == parent or name.startswith((f"{parent}$", f"{parent}["))


def _arrays(frame: _Frame) -> Iterator[pa.Array]:
    for names, vector, skipped in frame.parts:
        whole = vector.array() if vector.shape[0] == frame.rows else pa.nulls(frame.rows)
        if len(whole) < (skipped + len(names)) * frame.rows:
            raise ValueError
        yield from (whole.slice((skipped + i) * frame.rows, frame.rows) for i in range(len(names)))
