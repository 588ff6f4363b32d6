"""Run ``fastunli trial``, which analyses patient-level data."""

import argparse
from pathlib import Path

from .._optional import require
from . import analysis, options
from .options import add_file_options, file_options, names

SUMMARY = "Analyse a trial, from one row for each patient: ICERs, EVPI, and another trial's worth."
EXAMPLES = """\
examples:
  fastunli trial patients.csv --arm group --cost total --effect qaly --wtp 20000
  fastunli trial patients.xlsx --arm group --cost total --effect qaly --adjust u0,sex \\
      --cluster site --imputation .imp --wtp 0:50000:500 --plot curves.png
  fastunli trial patients.csv --arm group --cost total --effect qaly --wtp 20000 \\
      --evsi --population 20000 --cost-per-observation 3000"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="text, a workbook, Parquet or R's")
    add = parser.add_argument_group("columns, by name or letter").add_argument
    add("--arm", required=True, metavar="NAME", help="each patient's arm")
    add("--cost", required=True, metavar="NAME", help="each patient's total cost")
    add("--effect", required=True, metavar="NAME", help="each patient's effect")
    add("--better", choices=["lower", "higher"], help="which effects are better: lower for DALYs")
    add("--adjust", type=names, metavar="A,B", help="baseline covariates; text makes categories")
    add("--categorical", type=names, metavar="A,B", help="those whose numbers are only codes")
    add("--cluster", metavar="NAME", help="the site or practice, if its patients are alike")
    add("--imputation", metavar="NAME", help="which of several stacked data sets a row is in")
    options.add_analysis(parser, ["summary", "icers", "incremental", "evsi"], "numbers in each arm")
    add_file_options(parser)
    parser.set_defaults(evppi=None, design=None, n0=None)  # a trial has no parameters


def run(arguments: argparse.Namespace) -> None:
    require("cli", "fastunli trial")
    from .._io.table import Options
    from .._psa_files.patients import Columns, read_trial

    options.check(arguments, [arguments.file])
    options.require_wtp(arguments)
    columns = Columns(
        arguments.arm,
        arguments.cost,
        arguments.effect,
        arguments.adjust or [],
        arguments.categorical or [],
        arguments.cluster,
        arguments.imputation,
        arguments.better,
    )
    model, patients = read_trial(arguments.file, columns, Options.parse(**file_options(arguments)))
    analysis.run(model, arguments, f"{patients:,} patients in {len(model.strategies)} arms")
