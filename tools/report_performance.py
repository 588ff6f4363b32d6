"""Run benchmarks, and print their tables: ``python -m tools.report_performance [TABLE ...]``."""

import argparse
import importlib.metadata
import os
import platform
import re
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from llvmlite.binding import get_host_cpu_name

from benchmarks import peer
from fastunli._jit.compiler import register_bytes

from .markdown import ROOT
from .performance import decisions, derivatives, elementwise, headline, sweeps
from .performance.figures import Plot
from .performance.timing import CORES

PAGES = ROOT / "docs" / "performance.md", ROOT / "README.md"


class Benchmark(NamedTuple):
    run: Callable[[], str | tuple[str, Plot]]
    seconds: int  # roughly, on two cores with AVX2
    subject: str


BENCHMARKS = {
    "headline": Benchmark(headline.large_calls, 55, "a million sets, against JAX and SciPy"),
    "small": Benchmark(headline.small_calls, 15, "small calls, against SciPy"),
    "methods": Benchmark(elementwise.other_methods, 40, "Monte Carlo, quadrature and others"),
    "sizes": Benchmark(elementwise.sizes, 10, "the size of a call, and threads"),
    "memory": Benchmark(elementwise.memory, 15, "the cost of memory in large calls"),
    "inputs": Benchmark(elementwise.inputs, 45, "regimes, layouts and functions"),
    "peak": Benchmark(elementwise.peak_share, 10, "the share of the hardware's limit"),
    "first": Benchmark(elementwise.first_calls, 90, "first calls, cold and from the cache"),
    "embedding": Benchmark(elementwise.embedding, 45, "@njit, Parquet and Dask"),
    "gradients": Benchmark(derivatives.over_value, 5, "evpi_grad, against evpi"),
    "jax": Benchmark(derivatives.under_jax, 20, "derivatives, against quadrature and Sobol draws"),
    "sweeps": Benchmark(sweeps.routes, 25, "a sweep, against a loop and NumPy"),
    "floors": Benchmark(sweeps.floors, 15, "a sweep, against the least work that it needs"),
    "answers": Benchmark(sweeps.answers, 100, "research and tables on a sweep, against a loop"),
    "covariances": Benchmark(sweeps.covariances, 20, "moments of draws, against numpy.cov"),
    "curves": Benchmark(decisions.curves, 10, "EVPI curves and a summary"),
    "research": Benchmark(decisions.research, 15, "EVPPI and EVSI"),
    "arms": Benchmark(decisions.arms, 5, "many independent arms"),
    "lines": Benchmark(decisions.lines, 5, "a knowledge gradient"),
    "stacks": Benchmark(decisions.stacks, 5, "many correlated strategies"),
    "strategies": Benchmark(decisions.other_methods, 20, "those, against SciPy and simulation"),
}


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    name = found[1] if found else platform.processor()
    target = os.environ.get("NUMBA_CPU_NAME") or get_host_cpu_name()
    simd = {2: "128-bit SIMD", 4: "AVX2", 8: "AVX-512"}[register_bytes() // 8]
    return f"Measured on {CORES} cores of {name} ({target}, {simd})."


def _versions() -> str:
    names = ["numpy", "scipy", "numba"] + ["jax"] * peer.INSTALLED
    packages = (f"{name} {importlib.metadata.version(name)}" for name in names)
    return f"{platform.system()}, Python {platform.python_version()}, {', '.join(packages)}."


def _write(name: str, text: str) -> None:
    """Replace what stands between a pair of the name's marks, on each page that has them."""
    mark = f"<!-- {name} -->"
    for page in PAGES:
        parts = page.read_text(encoding="utf-8").split(mark)
        if len(parts) == 3:
            page.write_text(mark.join([parts[0], f"\n\n{text}\n\n", parts[2]]), encoding="utf-8")


def _chosen(argv: Sequence[str] | None) -> tuple[list[str], bool]:
    """Return the names of the tables to run, and whether to write them."""
    listed = [f"  {name:13}{x.seconds:4} s  {x.subject}" for name, x in BENCHMARKS.items()]
    total = sum(x.seconds for x in BENCHMARKS.values())
    parser = argparse.ArgumentParser(
        prog="python -m tools.report_performance",
        description="Run benchmarks, and print their tables. Use an idle machine.",
        epilog="\n".join(["tables, and about how long each takes:", *listed, f"  all{total:14} s"]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("tables", nargs="*", metavar="TABLE", help="the default is headline")
    parser.add_argument(
        "--write", action="store_true", help="also put them in docs/performance.md and the README"
    )
    options = parser.parse_args(argv)
    if unknown := sorted({*options.tables} - {*BENCHMARKS, "all"}):
        parser.error(f"no table {unknown[0]!r}: choose from {', '.join(BENCHMARKS)}, or all")
    is_all = "all" in options.tables
    if options.write and not peer.INSTALLED:
        parser.error("the pages compare with JAX, so --write needs the `dev` extra")
    if options.write and not is_all and _machine() not in PAGES[0].read_text(encoding="utf-8"):
        parser.error("the pages were measured on another machine: write all the tables, or none")
    return list(BENCHMARKS if is_all else options.tables or ["headline"]), options.write


def main(argv: Sequence[str] | None = None) -> None:
    names, write = _chosen(argv)
    texts, plots = {"machine": _machine(), "versions": _versions()}, []
    print(*texts.values())
    for name in names:
        run, seconds, subject = BENCHMARKS[name]
        print(f"\n## {name}: {subject}\n", flush=True)
        print(f"This takes about {seconds} s.", end=" ", file=sys.stderr, flush=True)
        start, result = time.perf_counter(), run()
        print(f"Done in {time.perf_counter() - start:.0f} s.\n", file=sys.stderr)
        texts[name], *own = [result] if isinstance(result, str) else result
        plots += own
        print(texts[name], flush=True)
    if write:  # only now, so that an interrupted run leaves the pages whole
        for plot in plots:
            plot.save(PAGES[0].parent / "figures")
        for name, text in texts.items():
            _write(name, text)


if __name__ == "__main__":
    main()
