"""Define and check the options that the commands share, and the types of their values."""

import argparse
import csv
import math
import pickle
from collections.abc import Iterable, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from .._io import targets
from .._optional import require
from .._psa_files.layout import flag
from .._research.sample_size import discounted_population
from .._typing import Floats

MAX_POINTS = 200_000


class StoreOnce(argparse.Action):
    """Store an option's value, and refuse a second, different value."""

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

    With `several`, --header-row and --range may be repeated, once for each table.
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


_PANELS = ("plane", "evpi", "ceac", "loss", "evppi", "evsi", "enbs", "best")
# Pairs of an option and another option that it needs.
_NEEDS = (
    ("plot_each", "plot"),
    ("years", "population"),
    ("discount", "years"),
    ("fixed_cost", "population"),
    ("cost_per_observation", "population"),
    ("recruitment", "years"),
    ("follow_up", "years"),
)
# The options of a design, each with the kind that takes it.
DESIGN_OPTIONS = {"sd": "normal", "log": "normal", "correlation": "normal", "exposure": "counts"}
# Any of these describes a study, and so asks for its best size if --evsi lists no sizes.
_OF_A_STUDY = {"design", "n0", "fixed_cost", "cost_per_observation", "recruitment", "follow_up"}


def add_analysis(parser: argparse.ArgumentParser, tables: Sequence[str], sizes: str) -> None:
    """Add the options of an analysis. `sizes` says what a study's size counts."""
    parser.add_argument(
        "--wtp", type=grid, help="willingness to pay: a number, a list A,B,C, or START:STOP:STEP"
    )
    add = parser.add_argument_group("value of research").add_argument
    add(
        "--evsi",
        nargs="?",
        type=grid,
        const=np.empty(0),
        metavar="SIZES",
        help=f"find a study's best size; or value these {sizes}: a number, a list or a range",
    )
    add(
        "--at",
        type=grid,
        metavar="WTP",
        help="where research is valued (default: each --wtp, or if over ten, where EVPI peaks)",
    )
    add("--population", type=amount, metavar="N", help="people affected; each year, with --years")
    add("--years", type=amount, help="how long the decision stands")
    add("--discount", type=amount, metavar="RATE", help="such as 0.035; year 1 is not discounted")
    add("--fixed-cost", type=amount, metavar="COST", help="of running any study")
    add("--cost-per-observation", type=amount, metavar="COST", help="of each unit of study size")
    add("--recruitment", type=amount, metavar="N", help="units of study size recruited each year")
    add("--follow-up", type=amount, metavar="YEARS", help="from the last recruit to the results")

    add = parser.add_argument_group("output").add_argument
    add(
        "--format",
        choices=("table", "csv", "json"),
        default="table",
        help="csv and json put notes on stderr",
    )
    add(
        "--table",
        choices=tables,
        default="summary",
        help="the table that csv, json and --output give; .xlsx has the others after it",
    )
    add(
        "-o", "--output", type=Path, metavar="OUT", help="also save it: .csv, .tsv, .xlsx, .parquet"
    )
    add("--plot", type=Path, metavar="OUT.png", help="save the plots: .png, .pdf or .svg")
    add(
        "--plot-each",
        action="store_const",
        const=True,
        help="in files of their own, as OUT-ceac.png",
    )
    add(
        "--comparator",
        metavar="NAME",
        help="the origin of the plane and of increments (default: the first strategy)",
    )


def panel_path(path: Path, panel: str) -> Path:
    return path.with_stem(f"{path.stem}-{panel}")


def given(arguments: argparse.Namespace) -> set[str]:
    return {name for name, value in vars(arguments).items() if value is not None}


def require_together(arguments: argparse.Namespace, needs: Iterable[tuple[str, str]]) -> None:
    present = given(arguments)
    for option, needed in needs:
        if option in present and needed not in present:
            raise ValueError(f"{flag(option)} needs {flag(needed)}")


def check(arguments: argparse.Namespace, inputs: Sequence[Path]) -> None:
    """Refuse options that do not go together, and let those of a study imply --evsi."""
    require_together(arguments, _NEEDS)
    if arguments.evsi is None and given(arguments) & _OF_A_STUDY:
        arguments.evsi = np.empty(0)
    if arguments.recruitment == 0:
        raise ValueError("--recruitment must be above 0")
    is_limited = arguments.cost_per_observation or arguments.recruitment
    if arguments.evsi is not None and not arguments.evsi.size and not is_limited:
        raise ValueError(
            "to find a study's best size, give --population with --cost-per-observation or "
            "--recruitment; or list the sizes to value, as in --evsi 0:1000:100"
        )
    present = given(arguments)
    research = ("evppi", "evsi")
    if arguments.table in research and arguments.table not in present:
        raise ValueError(f"--table {arguments.table} needs --{arguments.table}")
    if "at" in present and present.isdisjoint([*research, "population", "plot"]):
        raise ValueError("--at needs --evppi, --evsi, --population or --plot")
    if (arguments.discount or 0) >= 1:
        raise ValueError(f"--discount is a rate such as 0.035, not {arguments.discount:g}")
    if arguments.output:
        require("cli", "--output")
        targets.check(arguments.output, inputs, targets.TABLE_SUFFIXES)
    if arguments.plot:
        require("plot", "--plot")
        each = [panel_path(arguments.plot, x) for x in _PANELS if arguments.plot_each]
        for path in each or [arguments.plot]:
            targets.check(path, inputs, (".png", ".pdf", ".svg"))


def require_wtp(arguments: argparse.Namespace) -> None:
    """Refuse costs and effects without --wtp, unless only the ICERs were asked for."""
    only_icers = arguments.table == "icers" and given(arguments).isdisjoint({"evppi", "evsi"})
    if arguments.wtp is None and not only_icers:
        raise ValueError("costs and effects need a willingness to pay, such as --wtp 50000")


def population(arguments: argparse.Namespace, n: Any = None) -> Any:
    """Count the people affected; or those who come after a study of size `n` has reported."""
    if arguments.years is None:
        return arguments.population
    after = 0 if n is None else (arguments.follow_up or 0) + n / (arguments.recruitment or math.inf)
    return discounted_population(
        arguments.population, arguments.years, arguments.discount or 0, after=after
    )
