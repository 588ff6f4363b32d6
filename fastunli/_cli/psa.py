"""Define the options of ``fastunli psa``, and load the input that they describe."""

import argparse
import functools
import logging
from dataclasses import fields
from pathlib import Path

from .. import designs
from .._models.decision import state_of
from .._models.psa import PSA, example_psa
from .._optional import require
from .._psa_files.api import condition
from .._psa_files.layout import Layout, Others, flag
from . import analysis, by, options
from .options import add_file_options, amount, grid, names

SUMMARY = "Summarise a probabilistic sensitivity analysis: EVPI, EVPPI, EVSI and study size."
EXAMPLES = """\
examples:
  fastunli psa                                   (an example model)
  fastunli psa draws.csv --wtp 100000 --evppi
  fastunli psa draws.xlsx --wtp 0:100000:500 --format csv --plot curves.png
  fastunli psa model.rds --wtp 20000 --evppi
  fastunli psa costs.csv effects.csv params.csv --wtp 20000
  fastunli psa model.xlsx --sheet PSA --range A6:K1005 --params inputs.csv --table icers
  fastunli psa usual.csv drug.csv surgery.csv --per-strategy --wtp 20000
  fastunli psa stacked.csv --only scenario=base --wtp 20000 --comparator Usual
  fastunli psa stacked.csv --by scenario --wtp 0:50000:500 -o summary.csv --plot sweep.png
  fastunli psa prices.csv --by price --wtp 20000,30000 --table thresholds
  fastunli psa runs.csv --replicate run --wtp 20000 --evppi
  fastunli psa benefits.csv --nb nmbA,nmbB,nmbC
  fastunli psa --wtp 20000 --evsi --design normal:rr_surgery --log --sd 3 \\
      --population 2000 --years 10 --discount 0.035 --cost-per-observation 4000 \\
      --recruitment 200 --follow-up 1 -o report.xlsx"""

_EXAMPLE_WTP = "0:50000:5000"
_COLUMN_LISTS = {
    "cost_columns": "each strategy's cost column",
    "effect_columns": "each strategy's effect column, in the same order",
    "nb": "each strategy's net benefit column, in place of costs and effects",
    "param_columns": "the parameters (default: the other columns of numbers, but for results)",
    "strategies": "their names, with the comparator of increments first; in a long table, which",
}


def _prior_sizes(text: str) -> float | dict[str, float]:
    if "=" not in text:
        return amount(text)
    pairs = (item.rpartition("=") for item in names(text))
    return {name.strip(): amount(size) for name, _, size in pairs}


def _amounts(text: str) -> list[float]:
    return [amount(part) for part in text.split(",")]


def _design(text: str) -> tuple[str, list[str]]:
    kind, _, pars = text.partition(":")
    if kind not in designs.__all__ or not names(pars):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a design such as binary:p_control,p_treated; "
            f"the kinds are {', '.join(designs.__all__)}"
        )
    return kind, names(pars)


def _check_study(arguments: argparse.Namespace, given: set[str]) -> None:
    options.require_together(arguments, [("sizes", "design")])
    if "evsi" in given and len(given & {"design", "n0"}) != 1:
        raise ValueError("--evsi needs --n0 or --design, and not both")
    kinds = [kind for kind, _ in arguments.design or ()]
    for option, needed in options.DESIGN_OPTIONS.items():
        if option in given and needed not in kinds:
            raise ValueError(f"{flag(option)} needs --design {needed}:NAME")
    if "normal" in kinds and "sd" not in given:
        raise ValueError("a normal design needs --sd, the standard deviation of one observation")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="*",
        type=Path,
        metavar="FILE",
        help="one wide or long table; or a table of costs, one of effects, and one of parameters",
    )
    parser.add_argument("--params", type=Path, metavar="FILE", help="a table of the parameters")
    parser.add_argument(
        "--per-strategy", action="store_true", help="each FILE is one strategy, named by its stem"
    )
    options.add_analysis(
        parser, ["summary", "icers", "incremental", "thresholds", "evppi", "evsi"], "sizes"
    )

    parser.add_argument(
        "--no-normal",
        action="store_true",
        help="leave out the normal EVPI and its check, which are slow with many strategies",
    )

    add = parser.add_argument_group("what is studied").add_argument
    add(
        "--evppi",
        nargs="?",
        type=names,
        const=[],
        metavar="A,B",
        help="rank the parameters by EVPPI; or give that of the named ones together, or of 'all'",
    )
    add(
        "--design",
        action="append",
        type=_design,
        metavar="KIND:A,B",
        help="the study, with one arm of size n for each parameter named: binary for "
        "probabilities, counts for rates, or normal for means; repeat it to combine designs",
    )
    add("--sd", type=_amounts, metavar="SD", help="of one normal observation; or one for each arm")
    add("--log", action="store_const", const=True, help="normal observations are of logarithms")
    add(
        "--correlation",
        type=float,
        metavar="R",
        help="of a normal design's errors: 0.5 if they share a control",
    )
    add("--exposure", type=_amounts, metavar="TIME", help="of each person, for counts (default: 1)")
    add("--sizes", type=_amounts, metavar="1,2", help="each arm observes n times its entry")
    add(
        "--n0",
        type=_prior_sizes,
        help="in place of a design, the prior sample size: one number if the study informs "
        "everything, or NAME=SIZE,... for the parameters it informs",
    )

    add = parser.add_argument_group("columns, by name or letter (detected by default)").add_argument
    for name, explanation in _COLUMN_LISTS.items():
        add(flag(name), type=names, metavar="A,B", help=explanation)
    add(
        "--strategy-column", metavar="NAME", help="in a long table, the one that names the strategy"
    )
    add("--draw-column", action="append", metavar="NAME", help="the one that numbers the draws")
    add(
        "--replicate",
        metavar="COLUMN",
        help="the one that numbers each draw's runs, whose patient-level noise is then removed",
    )
    add(
        "--only",
        action="append",
        metavar="COLUMN=VALUE",
        help="keep the rows of one scenario or subgroup; may be repeated",
    )
    add(
        "--by",
        action="append",
        metavar="COLUMN",
        help="analyse each scenario of a stacked file, into one table; may be repeated",
    )
    for option, value, explanation in (
        ("--incremental", True, "increments over a comparator, which has no column"),
        ("--no-incremental", False, "totals, whatever their names"),
    ):
        add(
            option, dest="incremental", nargs=0, const=value, help=f"the outcomes are {explanation}"
        )
    add("--better", choices=["lower", "higher"], help="which effects are better: lower for DALYs")
    add(
        "--effects-sheet",
        metavar="NAME",
        help="the worksheet of the effects; --sheet has the costs",
    )
    add("--params-sheet", metavar="NAME", help="the worksheet of the parameters")
    add("--strategy-sheets", type=names, metavar="A,B", help="worksheets of one strategy each")
    add(
        "--accept",
        action="extend",
        type=names,
        metavar="NAME",
        help="overrule the fault that a refusal gives this name; may be repeated",
    )
    add("--no-detect", action="store_true", help="guess no column: what is not named is not read")
    add_file_options(parser, several=True)


def _layout(arguments: argparse.Namespace) -> Layout:
    given = {x.name: getattr(arguments, x.name) for x in fields(Layout)}
    given = {k: tuple(x) if isinstance(x, list) else x for k, x in given.items() if x is not None}
    files = given["files"]
    for name, value in given.items():
        if value and not files and name != "comparator":
            raise ValueError(f"{flag(name)} needs a FILE")
    layout = Layout(**given).but(only=tuple(map(condition, arguments.only or ())))
    if len(files) == 3 and not (layout.per_strategy or layout.params):
        return layout.but(files=files[:2], params=files[2])
    if len(files) > 2 and not layout.per_strategy:
        raise ValueError(
            "give one file, or up to three: costs, effects and parameters. If each holds one "
            "strategy, add --per-strategy"
        )
    return layout


def _other_options(arguments: argparse.Namespace) -> Others:
    """Return the options that say what to do with the draws, and not where they are."""
    of_layout = {*(flag(x.name) for x in fields(Layout)), "--no-incremental", "--by", "--"}
    others = dict[str, list[str]]()
    option = "--"
    for word in arguments.words:
        if word.startswith("-") and not word[1:2].isdigit():
            option = word.partition("=")[0]
        elif Path(word) in arguments.files:
            continue
        if option not in of_layout:
            others.setdefault(option, []).append(word)
    return others


def _load(arguments: argparse.Namespace, layout: Layout) -> tuple[PSA, Layout]:
    if not layout.files:
        logging.getLogger("fastunli").info("No file was given, so this is an invented example.")
        arguments.wtp = grid(_EXAMPLE_WTP) if arguments.wtp is None else arguments.wtp
        return example_psa(), layout
    require("cli", "Reading files")
    from .._psa_files.reading import read_single

    psa, layout = read_single(layout, _other_options(arguments))
    _check_outcomes(arguments, psa)
    return psa, layout


def _check_outcomes(arguments: argparse.Namespace, psa: PSA) -> None:
    if arguments.table == "icers" and not state_of(psa).variables.has_costs:
        raise ValueError("--table icers needs costs and effects, and these are net benefits")
    if state_of(psa).variables.has_costs:
        options.require_wtp(arguments)
    if not state_of(psa).variables.has_costs and (
        arguments.wtp is not None or arguments.at is not None
    ):
        raise ValueError("these are net benefits already, so leave out --wtp and --at")


def run(arguments: argparse.Namespace) -> None:
    if arguments.table == "thresholds" and not arguments.by:
        raise ValueError("--table thresholds needs --by, with a column of numbers such as prices")
    layout = _layout(arguments)
    options.check(arguments, [*layout.files, *filter(None, [layout.params])])
    _check_study(arguments, options.given(arguments))
    if arguments.by:
        if not layout.files:
            raise ValueError("--by needs a FILE")
        check = functools.partial(_check_outcomes, arguments)
        by.run(layout, arguments, _other_options(arguments), check)
        return
    psa, layout = _load(arguments, layout)
    arguments.comparator = layout.comparator
    source = f"{psa.draws:,} draws of {len(psa.strategies)} strategies"
    if layout.replicate is not None:
        source += ", less the noise of their runs"
    analysis.run(psa, arguments, source)
