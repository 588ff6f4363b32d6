"""A layout says where a PSA's numbers are. It is plain data: exactly what the options can say."""

import csv
import io
import os
import shlex
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Literal

Names = tuple[str, ...]
Conditions = tuple[tuple[str, str], ...]  # each is a column, and the value that it must have


@dataclass(frozen=True)
class Layout:
    """A statement of where a PSA's numbers are.

    Each field is the option of that name. One that is None or empty is left to detection.

    Its *tables* are those of the outcomes, then any of the parameters. `header_row`, `range`
    and `draw_column` have one entry for all of those, or one for each.
    """

    files: tuple[Path, ...]
    per_strategy: bool = False
    params: Path | None = None
    sheet: str | None = None
    effects_sheet: str | None = None
    params_sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    header_row: tuple[int | None, ...] = ()
    range: Names = ()
    only: Conditions = ()
    strategy_column: str | None = None
    draw_column: Names = ()
    replicate: str | None = None
    cost_columns: Names | None = None
    effect_columns: Names | None = None
    nb: Names | None = None
    param_columns: Names | None = None
    strategies: Names | None = None
    incremental: bool | None = None
    better: Literal["lower", "higher"] | None = None

    def __post_init__(self) -> None:
        if self.nb and (self.cost_columns or self.effect_columns):
            raise ValueError(
                "name either net benefit columns, or cost and effect columns, not both"
            )
        if self.better not in (None, "lower", "higher"):
            raise ValueError(f"better must be 'lower' or 'higher', not {self.better!r}")
        if (self.is_split and self.nb) or (self.per_strategy and self.strategy_column):
            raise ValueError(
                "net benefits come in one file, and a long table has every strategy; give a file "
                "of parameters with --params"
            )

    def but(self, **changes: Any) -> "Layout":
        return replace(self, **changes)

    @property
    def outcome_tables(self) -> int:
        return max(len(self.files), 1 + (self.effects_sheet is not None))

    @property
    def is_split(self) -> bool:
        """Whether one table has the costs, and another the effects."""
        return self.outcome_tables == 2 and not self.per_strategy

    @property
    def has_parameter_table(self) -> bool:
        return self.params is not None or self.params_sheet is not None

    @property
    def names_its_outcomes(self) -> bool:
        return bool(self.nb or (self.cost_columns and self.effect_columns))

    def each(self, name: str) -> list[Any]:
        """Return a field's entry for each table. One range is never the parameters' too."""
        values, count = getattr(self, name), self.outcome_tables + self.has_parameter_table
        if len(values) == count:
            return list(values)
        if len(values) > 1 and count > 1:
            raise ValueError(f"give {flag(name)} once, or once for each of the {count} tables")
        value = values[-1] if values else None
        shared = name == "draw_column" or (name == "header_row" and len(self.files) > 1)
        last = [value if shared else None] * self.has_parameter_table
        return [value] * self.outcome_tables + last

    def words(self) -> list[str]:
        """Write the layout's command, after ``fastunli``.

        With detection off, that can mean nothing else.
        """
        words = ["psa", *map(str, self.files)]
        for name in (field.name for field in fields(self)[1:]):
            if getattr(self, name) is True:
                words.append(flag(name))
            for text in self._texts(name):
                words += [f"{flag(name)}={text}"] if text.startswith("-") else [flag(name), text]
        return [*words, "--no-detect"]

    def _texts(self, name: str) -> list[str]:
        """Return what follows an option, each time that it is given."""
        value = getattr(self, name)
        if not value or value is True or (name, value) == ("better", "higher"):
            return []
        if name == "only":
            return list(map("=".join, value))
        if name in ("header_row", "range", "draw_column"):
            once = self.but(**{name: value[:1]}).each(name) == list(value)
            texts = ["" if x is None else str(x) for x in (value[:1] if once else value)]
            return texts if any(texts) else []
        return [_listed(value) if isinstance(value, tuple) else str(value)]


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _listed(names: Sequence[str]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="").writerow(names)
    return text.getvalue()


def quoted(*words: str) -> str:
    """Join words as they must be typed on this system."""
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)(words)


def offer_of_by(column: str = "COLUMN") -> str:
    """Give the advice for a file in which a column tells scenarios apart."""
    return f"choose one with --only, or analyse each with {quoted('--by', column)}"
