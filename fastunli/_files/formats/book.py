"""Define what the files that hold several tables have in common."""

import abc
from pathlib import Path

from .cells import key
from .table import Options, Table


class Book(abc.ABC):
    """A file of named tables, or *sheets*: a workbook, or a file of R's objects."""

    path: Path
    sheets: list[str]

    @abc.abstractmethod
    def sheets_with_tables(self, wanted: str | None = None) -> list[str]:
        """List the sheets that a name means; or with none, all that could hold draws."""

    @abc.abstractmethod
    def choose_among(self, names: list[str]) -> ValueError:
        """Word the refusal that asks for one of these sheets."""

    @abc.abstractmethod
    def _table(self, name: str, options: Options) -> Table: ...

    def table(self, options: Options) -> Table:
        if len(names := self.sheets_with_tables(options.sheet)) > 1:
            raise self.choose_among(names)
        return self._table(names[0], options)

    def vectors_beside(self, sheet: str) -> list[str]:
        """List the sheets that were made of the loose vectors which stand beside this one."""
        return []


def spelt_alike(wanted: str, names: list[str]) -> list[str]:
    """Find a name as it is written, or else whatever its letter case and spacing."""
    return [wanted] if wanted in names else [x for x in names if key(x) == key(wanted)]
