"""The mathematics, on floats alone. docs/method.md derives it."""

from typing import Any

from .._jit.lanes import DOUBLE, active
from . import tables_double, tables_single


class _Tables:
    """The generated tables, such as `tables.DENSITY`, in the precision being traced."""

    def __getattr__(self, name: str) -> Any:
        return getattr(tables_double if active() is DOUBLE else tables_single, name)


tables = _Tables()
