"""Run ``fastunli evaluate``, which evaluates a table of parameter sets."""

import argparse
import logging
from pathlib import Path

from .._optional import require
from .options import add_file_options, file_options

SUMMARY = "Add unli2d and evpi2d to every row of a table of parameter sets."
EXAMPLES = """\
FILE needs the columns mu1, mu2, sigma1, sigma2 (or var1, var2) and rho. Others are kept.

example:
  fastunli evaluate sets.csv -o results.parquet"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="text, a workbook or Parquet")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="OUT",
        help=".csv, .tsv, .xlsx or .parquet",
    )
    parser.add_argument(
        "--invalid",
        choices=["raise", "nan"],
        default="raise",
        help="on a missing or out-of-range value: stop (the default), or give NaN in that row",
    )
    add_file_options(parser)


def run(arguments: argparse.Namespace) -> None:
    require("cli", "fastunli evaluate")
    from tqdm import tqdm

    from .._io.table import Options
    from .._psa_files.parameter_sets import evaluate_file

    options = Options.parse(**file_options(arguments))

    # disable=None shows the bar on a terminal only; the delay holds it until the notes are out.
    layout = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with tqdm(
        total=1.0, bar_format=layout, disable=None, leave=False, delay=1e-3, mininterval=0
    ) as bar:
        rows = evaluate_file(
            arguments.file,
            arguments.output,
            options,
            lenient=arguments.invalid == "nan",
            progress=lambda share: bar.update(min(share, 1) - bar.n),
        )
    logging.getLogger("fastunli").info("Wrote %s rows to %s.", f"{rows:,}", arguments.output)
