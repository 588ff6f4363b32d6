"""Provide the generated tables, such as `tables.DENSITY`, in the precision being traced."""

from typing import Any

from .._jit.lanes import DOUBLE, active
from . import tables_double, tables_single


def __getattr__(name: str) -> Any:
    return getattr(tables_double if active() is DOUBLE else tables_single, name)
