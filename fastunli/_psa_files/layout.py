"""Describe where a PSA's numbers are in a file, write that as a command, and raise doubts."""

import contextlib
import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Literal

from .._io.targets import quoted

Names = tuple[str, ...]
Conditions = tuple[tuple[str, str], ...]  # each is a column, and the value that it must have

OUTCOMES = ("cost_columns", "effect_columns", "nb")
FAULTS = (
    "blocks", "costs", "empty-rows", "end-rows", "failed-runs", "patients", "sizes", "spelling",
    "stacked", "trace", "unfinished",
)  # fmt: skip


@dataclass(frozen=True)
class Layout:
    """A statement of where a PSA's numbers are.

    Each field is the command's option of that name. A field that is None or empty is left to
    detection. The *tables* are those of the outcomes, then any table of parameters. `header_row`,
    `range` and `draw_column` have one entry for all the tables, or one for each.
    """

    files: tuple[Path, ...]
    per_strategy: bool = False
    params: Path | None = None
    sheet: str | None = None
    strategy_sheets: Names = ()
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
    comparator: str | None = None
    incremental: bool | None = None
    better: Literal["lower", "higher"] | None = None
    accept: Names = ()
    no_detect: bool = False

    def __post_init__(self) -> None:
        if self.nb and (self.cost_columns or self.effect_columns):
            raise ValueError(
                "name either net benefit columns, or cost and effect columns, not both"
            )
        if self.better not in (None, "lower", "higher"):
            raise ValueError(f"better must be 'lower' or 'higher', not {self.better!r}")
        if unknown := set(self.accept).difference(FAULTS):
            raise ValueError(f"--accept takes {', '.join(FAULTS)}, not {unknown.pop()!r}")
        if (self.is_split and self.nb) or (self.owners and self.strategy_column):
            raise ValueError(
                "net benefits come in one file, and a long table has every strategy; give a file "
                "of parameters with --params"
            )
        if self.strategy_sheets and (self.files[1:] or self.effects_sheet):
            raise ValueError("--strategy-sheets are those of one file, each with both outcomes")

    def but(self, **changes: Any) -> "Layout":
        return replace(self, **changes)

    def with_outcomes(self, *columns: Names) -> "Layout":
        """Copy the layout with these columns: of costs and of effects, or of net benefit."""
        if len(columns) == 1:
            return self.but(nb=columns[0], cost_columns=None, effect_columns=None)
        return self.but(cost_columns=columns[0], effect_columns=columns[1])

    def keeping(self, places: Iterable[int]) -> "Layout":
        """Copy the layout with only the strategies at these positions, in this order."""
        pairs = list(zip(*self.outcomes, strict=True))
        return self.with_outcomes(*zip(*(pairs[i] for i in places), strict=True))

    @property
    def outcomes(self) -> list[Names]:
        """The columns of costs and of effects, or those of net benefit."""
        return [self.nb] if self.nb else [self.cost_columns or (), self.effect_columns or ()]

    @property
    def owners(self) -> Names:
        """The names of the strategies, if each has a separate file or sheet."""
        stems = (Path(x.name.removesuffix(".gz")).stem for x in self.files if self.per_strategy)
        return tuple([x.replace("`", "") for x in self.strategy_sheets] or stems)

    @property
    def outcome_tables(self) -> list[tuple[Path, str | None]]:
        """The file and the sheet of each table of outcomes. Tables of effects alone come last."""
        if self.is_split:
            return [(self.files[0], self.sheet), (self.files[-1], self.effects_sheet or self.sheet)]
        sheets = self.strategy_sheets or [self.sheet, *filter(None, [self.effects_sheet])]
        return [(path, sheet) for sheet in sheets for path in self.files]

    @property
    def is_split(self) -> bool:
        """Whether one table has all the costs, and another all the effects."""
        return bool(self.files[1:] or self.effects_sheet) and not self.per_strategy

    @property
    def has_parameter_table(self) -> bool:
        return self.params is not None or self.params_sheet is not None

    def each(self, name: str) -> list[Any]:
        """Expand the field `name` to a list, with an entry for each table.

        A single `range` applies to the tables of outcomes, and not to a table of parameters.
        """
        values = getattr(self, name)
        count = len(self.outcome_tables)
        if len(values) == count + self.has_parameter_table:
            return list(values)
        if len(set(values)) > 1:
            raise ValueError(f"give {flag(name)} once, or once for each table")
        value = values[0] if values else None
        shared = name == "draw_column" or (name == "header_row" and len(self.files) > 1)
        return [value] * count + [value if shared else None] * self.has_parameter_table

    def words(self) -> list[str]:
        """Write the layout's command, after ``fastunli``."""
        words = ["psa", *map(str, self.files)]
        for name in (field.name for field in fields(self)[1:]):
            if getattr(self, name) is True:
                words.append(flag(name))
            for text in self._texts(name):
                words += [f"{flag(name)}={text}"] if text.startswith("-") else [flag(name), text]
        return words

    def _texts(self, name: str) -> list[str]:
        """Return the argument of the option `name`, for each time that the option is written."""
        value = getattr(self, name)
        if not value or value is True or (name, value) == ("better", "higher"):
            return []
        if name == "only":
            return list(map("=".join, value))
        if name in ("header_row", "range", "draw_column"):
            once = self.but(**{name: value[:1]}).each(name) == list(value)
            texts = ["" if x is None else str(x) for x in (value[:1] if once else value)]
            return texts if any(texts) else []
        if not isinstance(value, tuple):
            return [str(value)]
        csv.writer(text := io.StringIO(), lineterminator="").writerow(value)
        return [text.getvalue()]


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


# The user's options that are not about the layout, such as --wtp, each with its words.
Others = Mapping[str, Sequence[str]]
Offer = tuple[str, list[str]]  # a heading, and the words after ``fastunli``

_ANY_WTP = ("--wtp", "0:100000:10000")
_OF_PARAMETERS = ("--evppi", "--design", "--sd", "--log", "--exposure", "--sizes", "--n0")


class Doubt(ValueError):
    """A refusal to guess how a file is laid out.

    `alternatives` are layouts that might be meant. `offers` are commands to print for the user.
    """

    def __init__(self, text: str, *alternatives: Layout, offers: Sequence[Offer] = ()) -> None:
        super().__init__(text)
        self.alternatives, self.offers = alternatives, offers


def fault(given: Layout, name: str, text: str, *repairs: Any, offers: Sequence[Offer] = ()) -> None:
    """Raise a `Doubt` for the fault called `name`, unless the user accepts that fault.

    Each repair is a dict of changes to the layout. An empty dict offers to accept the fault.
    """
    if name not in given.accept:
        layouts = (given.but(**x or {"accept": (*given.accept, name)}) for x in repairs)
        text += f". If the reading is right all the same, add --accept {name}"
        raise Doubt(text, *layouts, offers=offers)


@contextlib.contextmanager
def with_offers(others: Others) -> Iterator[None]:
    """Turn a `Doubt` into a ValueError whose message ends with the commands on offer."""
    try:
        yield
    except Doubt as doubt:
        lines = (f"\n{title}:\n  {command(words, others)}" for title, words in doubt.offers)
        raise ValueError(str(doubt) + "".join(lines)) from None


def command(words: Sequence[str], others: Others) -> str:
    """Write a command from a layout's `words`, and the user's `others` that still apply."""
    kept = dict(others)
    table = others.get("--table", [""])[-1].rpartition("=")[2]
    options = {word.partition("=")[0] for word in words}
    unfit = list[str]()
    tables = ["thresholds"] * ("--by" not in options)
    if "--nb" in options:
        unfit, tables = ["--wtp", "--at"], [*tables, "icers"]
    if words[0] == "trial":
        unfit, tables = [*_OF_PARAMETERS, "--no-normal"], [*tables, "evppi"]
        unfit += ["--at"] * kept.keys().isdisjoint({"--evsi", "--plot"})
    if "--nb" not in options and (table != "icers" or kept.keys() & {"--evppi", "--evsi"}):
        kept.setdefault("--wtp", _ANY_WTP)
    unfit += ["--table"] * (table in tables)
    return quoted("fastunli", *words, *(x for k in kept if k not in unfit for x in kept[k]))


def offer_of_by(column: str = "COLUMN") -> str:
    """Give the advice for a file in which a column tells scenarios apart."""
    return f"choose one with --only, or analyse each with {quoted('--by', column)}"
