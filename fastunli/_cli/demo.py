"""Run ``fastunli demo``, which shows the package's results and its speed."""

import argparse
import time
from collections.abc import Callable
from importlib import resources
from typing import Any

import numpy as np

from .._elementwise.functions import evpi2d, unli2d
from .._elementwise.threads import get_num_threads, single_threaded

SUMMARY = "Reproduce the paper's results, and time a large sweep beside SciPy and Monte Carlo."
EXAMPLES = "example:\n  fastunli demo"

_BATCH, _SCIPY_SETS, _MONTE_CARLO_SETS = 1_000_000, 200_000, 200


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--sets", type=int, default=10_000_000, help="parameter sets to sweep (default: 10 million)"
    )


def paper_table() -> tuple[list[Any], Any]:
    """Return the five parameters of the paper's 252 settings, and the whole table."""
    with (resources.files("fastunli") / "_data" / "paper_table1.csv").open() as file:
        table = np.genfromtxt(file, delimiter=",", names=True)
    sigmas = np.sqrt(table["var1"]), np.sqrt(table["var2"])
    return [table["mu1"], table["mu2"], *sigmas, table["rho"]], table


def _timed(function: Callable[..., Any], parameters: list[Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return function(*parameters), time.perf_counter() - start


def run(arguments: argparse.Namespace) -> None:
    from .. import _baselines

    if arguments.sets < 1:
        raise ValueError(f"--sets must be at least 1, not {arguments.sets}")
    print("Lee, Gustafson and Sadatsafavi (arXiv:2205.06364)", flush=True)
    print(f"  COPD case study: EVPI ${evpi2d(-4734, -2668, 4678, 4645, 0.5):,.0f}")
    settings, table = paper_table()
    difference = abs(unli2d(*settings) - table["closed_form"]).max()
    print(f"  {len(table)} values published to 3 decimals: largest difference {difference:.6f}")

    unli2d(*np.array(settings))  # contiguous, as below, so that no compiling is timed
    rng = np.random.default_rng(0)
    seconds = 0.0
    batches = [min(_BATCH, arguments.sets - done) for done in range(0, arguments.sets, _BATCH)]
    for n in sorted(batches):
        sets = [
            *rng.normal(0, 2, (2, n)),
            *rng.uniform(0.5, 3, (2, n)),
            rng.uniform(-0.99, 0.99, n),
        ]
        values, taken = _timed(unli2d, sets)
        seconds += taken
    threads = get_num_threads()
    print(f"\nunli2d on {arguments.sets:,} random parameter sets: {seconds:.2f} s", flush=True)

    rows = [(f"fastunli, {threads} threads", arguments.sets / seconds, "")] if threads > 1 else []
    with single_threaded():
        rows.append(("fastunli, 1 thread", len(values) / _timed(unli2d, sets)[1], ""))
    for label, baseline, count in (
        ("SciPy, owens_t form", _baselines.scipy_unli2d, _SCIPY_SETS),
        (
            f"Monte Carlo, N = {_baselines.PAPER_DRAWS:,}",
            _baselines.monte_carlo_unli2d,
            _MONTE_CARLO_SETS,
        ),
    ):
        theirs, taken = _timed(baseline, [x[:count] for x in sets])
        gap = abs(theirs - values[:count]).max()
        rows.append(
            (label, len(theirs) / taken, f"  on {len(theirs):,} sets, differing by {gap:.0e}")
        )
    scipy_rate = rows[-2][1]
    print(f"  {'':26}{'sets a second':>15}{'vs SciPy':>10}")
    for label, rate, remark in rows:
        print(f"  {label:26}{rate:15,.0f}{rate / scipy_rate:9.3g}x{remark}")
