"""Define and check the options of an analysis, which ``psa`` and ``trial`` share."""

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path

from .._extras import require
from .._files.layout import flag
from .._files.writing import targets
from .arguments import amount, grid
from .report import FORMATS

_PANELS = ("plane", "evpi", "ceac", "loss", "evppi", "evsi", "enbs", "best")
# An option, and one that it means nothing without.
_NEEDS = (
    ("plot_each", "plot"),
    ("years", "population"),
    ("discount", "years"),
    ("fixed_cost", "evsi"),
    ("fixed_cost", "population"),
    ("cost_per_observation", "evsi"),
    ("cost_per_observation", "population"),
)


def add_analysis(parser: argparse.ArgumentParser, tables: Sequence[str], sizes: str) -> None:
    """Add the options of an analysis. `sizes` says what a study's size counts."""
    parser.add_argument(
        "--wtp", type=grid, help="willingness to pay: a number, a list A,B,C, or START:STOP:STEP"
    )
    add = parser.add_argument_group("value of research").add_argument
    add("--evsi", type=grid, metavar="SIZES", help=f"{sizes}: a number, a list or a range")
    add(
        "--at",
        type=amount,
        metavar="WTP",
        help="the WTP of research and of the plane (default: where EVPI peaks)",
    )
    add("--population", type=amount, metavar="N", help="people affected; each year, with --years")
    add("--years", type=amount, help="how long the decision stands")
    add("--discount", type=amount, metavar="RATE", help="such as 0.035; year 1 is not discounted")
    add("--fixed-cost", type=amount, metavar="COST", help="of running any study")
    add("--cost-per-observation", type=amount, metavar="COST", help="of each unit of study size")

    add = parser.add_argument_group("output").add_argument
    add("--format", choices=FORMATS, default="table", help="csv and json put notes on stderr")
    add(
        "--table",
        choices=tables,
        default="summary",
        help="the table that csv, json and --output give (default: summary)",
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
    require_together(arguments, _NEEDS)
    present, research = given(arguments), ("evppi", "evsi")
    if arguments.table in research and arguments.table not in present:
        raise ValueError(f"--table {arguments.table} needs --{arguments.table}")
    if "at" in present and present.isdisjoint([*research, "plot"]):
        raise ValueError("--at needs --evppi, --evsi or --plot")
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
    """Insist on a willingness to pay, which costs and effects need. Their ICERs alone need none."""
    only_icers = arguments.table == "icers" and given(arguments).isdisjoint({"evppi", "evsi"})
    if arguments.wtp is None and not only_icers:
        raise ValueError("costs and effects need a willingness to pay, such as --wtp 50000")
