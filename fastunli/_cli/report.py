"""Dicts of columns as text for people, or as CSV and JSON for programs."""

import csv
import io
import json
import math
import re
from typing import Any

import numpy as np

from .._files.writing.targets import defused_text

Columns = dict[str, Any]

_EXACT = ("wtp", "n")


def _printable(text: Any) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", "?", str(text))


def money(value: float, largest: float) -> str:
    """Two decimals, or enough for four digits of the largest value in the column."""
    decimals = 2 if not 0 < largest < 10 else min(3 - math.floor(math.log10(largest)), 12)
    return "-" if math.isnan(value) else f"{value:,.{decimals}f}"


def _cells(name: str, values: Any) -> list[str]:
    if not isinstance(values, np.ndarray):
        return [_printable(value) for value in values]
    if name in _EXACT:
        return ["-" if math.isnan(value) else f"{value:,.12g}" for value in values]
    if name.startswith("p_"):
        return [f"{value:.4f}" for value in values]
    largest = np.nan_to_num(abs(values)).max()
    return [money(value, largest) for value in values]


def as_table(columns: Columns) -> str:
    padded = []
    for name, values in columns.items():
        cells = [_printable(name), *_cells(name, values)]
        align = str.rjust if isinstance(values, np.ndarray) else str.ljust
        width = max(map(len, cells))
        padded.append([align(cell, width) for cell in cells])
    return "".join("  ".join(row).rstrip() + "\n" for row in zip(*padded, strict=True))


def _lists(columns: Columns) -> dict[str, list[Any]]:
    """With None for NaN."""
    return {
        name: [None if x != x else x for x in (v.tolist() if isinstance(v, np.ndarray) else v)]
        for name, v in columns.items()
    }


def as_json(columns: Columns) -> str:
    return json.dumps(_lists(columns), allow_nan=False) + "\n"


def as_csv(columns: Columns) -> str:
    rows = [list(columns), *zip(*_lists(columns).values(), strict=True)]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [defused_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )
    return text.getvalue()


FORMATS = {"table": as_table, "csv": as_csv, "json": as_json}
