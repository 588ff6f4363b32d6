"""Define the argument types and options that the commands share."""

import argparse
import csv
import math
import pickle
from decimal import Decimal
from typing import Any

import numpy as np

from .._typing import Floats

MAX_POINTS = 200_000


class StoreOnce(argparse.Action):
    """Store an option's value, and refuse a second that would replace it."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option: str | None = None) -> None:
        values = self.const if self.nargs == 0 else values
        first = vars(namespace).setdefault("stored", {}).setdefault(self.dest, values)
        if pickle.dumps(first) != pickle.dumps(values):  # which compares arrays and lists alike
            raise argparse.ArgumentError(self, "give it once; a list has commas between its values")
        setattr(namespace, self.dest, values)


def amount(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a plain number of 0 or more")
    return value


def grid(text: str) -> Floats:
    """Parse a number, a list A,B,C, or an inclusive range START:STOP:STEP."""
    if ":" not in text:
        parts = [part.strip() for part in text.split(",")]
        if any(len(part) == 3 and part.isdigit() and part[0] == "0" for part in parts[1:]):
            raise argparse.ArgumentTypeError(
                f"commas separate values here, so write {text!r} without thousands separators"
            )
        values = np.array([amount(part) for part in parts])
        _check_count(len(values))
        return values
    if text.count(":") != 2:
        raise argparse.ArgumentTypeError(f"a range is START:STOP:STEP, not {text!r}")
    # In decimal, so that 0:0.3:0.1 ends on 0.3.
    start, stop, step = (Decimal(repr(amount(part))) for part in text.split(":"))
    if not step or stop < start:
        raise argparse.ArgumentTypeError(f"{text!r} needs a STEP above 0, and STOP from START up")
    count = int((stop - start) / step) + 1
    _check_count(count)
    return np.array([float(start + i * step) for i in range(count)])


def _check_count(count: int) -> None:
    if count > MAX_POINTS:
        raise argparse.ArgumentTypeError(f"that is more than the limit of {MAX_POINTS:,} points")


def names(text: str) -> list[str]:
    """Parse names separated by commas; one that holds a comma goes in double quotes."""
    return [
        name.strip() for name in next(csv.reader([text], skipinitialspace=True)) if name.strip()
    ]


def _row(text: str) -> int | None:
    return int(text) if text else None


def add_file_options(parser: argparse.ArgumentParser, *, several: bool = False) -> None:
    """Add the options that say how to read a file.

    With `several` tables, each may have its own header and range.
    """
    add = parser.add_argument_group("file format").add_argument
    action, each = ("append", "; once, or for each table") if several else (StoreOnce, "")
    add("--sheet", metavar="NAME", help="the worksheet, or the object in an R file")
    add("--encoding", metavar="NAME", help="of text that is not UTF-8, such as cp1252")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--header-row", action=action, type=_row, metavar="ROW", help=f"from 1; 0 for none{each}")
    add("--range", action=action, metavar="A6:K1005", help=f"the cells, or rows as 6:1005{each}")


def file_options(arguments: argparse.Namespace) -> dict[str, Any]:
    return {
        name: getattr(arguments, name)
        for name in ("sheet", "encoding", "decimal", "header_row", "range")
    }
