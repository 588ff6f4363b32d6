"""Time the functions against JAX and SciPy, for the performance page and the README."""

import functools
import json
import os
import subprocess
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import fastunli as fu
from benchmarks import peer, workloads
from benchmarks.regimes import cdf_inputs, loss_inputs
from fastunli import _baselines

from . import reference
from .markdown import ROOT, table
from .timing import fastest, on

SETS, CHECKED = 1_000_000, 500

# These make glibc keep the memory that is freed. By default, chance decides which contender must
# wait for fresh pages, and they cost as much as `unli1d` itself.
_KEEP_MEMORY = {
    "MALLOC_ARENA_MAX": "1",
    "MALLOC_MMAP_MAX_": "0",
    "MALLOC_TRIM_THRESHOLD_": str(2**40),
}


class Row(NamedTuple):
    function: str
    regime: str = "typical"
    remark: str = ""
    dtype: type = np.float64

    def sets(self) -> list[Any]:
        sets = (cdf_inputs if self.function == "bvn_cdf" else loss_inputs)(self.regime, SETS)
        return [x.astype(self.dtype) for x in (sets[1:3] if "1d" in self.function else sets)]

    def contenders(self) -> list[tuple[Callable[..., Any], Any]]:
        """Ours, JAX's and SciPy's, each with the same sets in the form that suits it."""
        ours, sets = getattr(fu, self.function), self.sets()
        return [
            (functools.partial(ours, dtype=self.dtype), sets),
            (peer.function(self.function), peer.held(*sets)),
            (getattr(_baselines, f"scipy_{self.function}"), [x.astype(np.float64) for x in sets]),
        ]

    def errors(self) -> list[float]:
        """Each contender's largest relative error, on the first of the sets that are timed."""
        exact = getattr(reference, self.function)
        want = np.array([float(exact(*x)) for x in np.transpose(self.sets())[:CHECKED].tolist()])
        scale = np.maximum(want, 1e-290 if self.dtype is np.float64 else 1e-30)
        return [(abs(f(*sets)[:CHECKED] - want) / scale).max() for f, sets in self.contenders()]


_TAILS = Row("bvn_cdf", "tail", ", tails")
_ROWS = (
    Row("unli2d"),
    Row("unli2d", "wide", ", wide means"),
    Row("unli2d", remark=", float32", dtype=np.float32),
    Row("evpi2d"),
    Row("bvn_cdf"),
    _TAILS,
    Row("unli1d"),
)


def large_calls() -> tuple[str, float]:
    """Return the table, and how many times as long JAX's `unli2d` takes without batches.

    They are timed in a process of their own, because the allocator reads its settings at the start.
    """
    command, environment = [sys.executable, "-m", __name__], os.environ | _KEEP_MEMORY
    text, ratio = json.loads(subprocess.check_output(command, cwd=ROOT, env=environment))
    return text, ratio


def _time_large_calls() -> str:
    cores, calls = fu.get_num_threads(), {}
    for row in _ROWS:
        contenders = row.contenders()
        for column, (function, sets) in enumerate([contenders[0], *contenders]):
            calls[row, column] = on(1 if column else cores, function, *sets)
    # Turns so long that in the quickest row, every contender gets a second try on a warm cache.
    times, lines = fastest(calls, 40, least_turn=0.05), []
    for row in _ROWS:
        many, one, *others = (times[row, column] / SETS * 1e9 for column in range(4))
        lines.append(
            [
                f"`{row.function}`{row.remark}",
                f"**{one:.1f}** ({many:.1f})",
                *(f"{other:.{1 if other < 100 else 0}f} ({other / one:.1f}x)" for other in others),
                *(f"{error:.0e}" if error < 1 else "no digit" for error in row.errors()),
            ]
        )
    header = ["", f"fastunli, ns ({cores} threads)", "JAX, ns", "SciPy, ns"]
    header += ["our worst relative error", "JAX's", "SciPy's"]
    jax, scipy = (np.mean(f(*sets) < 0) for f, sets in _TAILS.contenders()[1:])
    negative = f"negative for {jax:.0%} of the sets in JAX, and {scipy:.0%} in SciPy"
    return f"{table(header, lines)}\n\nIn the tails, `bvn_cdf` comes out {negative}."


def _time_without_batches() -> float:
    sets = peer.held(*_ROWS[0].sets())
    peers = peer.function("unli2d"), peer.function("unli2d", SETS)
    batched, whole = fastest({f: on(1, f, *sets) for f in peers}, 20).values()
    return whole / batched


def small_calls() -> str:
    names, calls = ("unli2d", "bvn_cdf", "unli1d"), {}
    sizes = {"Python floats": 0, "arrays of 10": 10, "of 100": 100, "of 1,000": 1000}
    for name in names:
        for size in sizes.values():
            sets = [x if size else x.item() for x in workloads.arguments(name, size or 1)]
            scipy = getattr(_baselines, f"scipy_{name}")
            calls[name, size, "ours"] = on(1, _hundred_times, getattr(fu, name), sets)
            calls[name, size, "scipy"] = on(1, _hundred_times, scipy, sets)
    times = fastest(calls, 60)

    def cell(name: str, size: int) -> str:
        ours = times[name, size, "ours"]
        return f"{ours * 1e4:.2f} µs, {times[name, size, 'scipy'] / ours:.1f}x"

    rows = [[f"`{name}`", *(cell(name, size) for size in sizes.values())] for name in names]
    return table(["a call on", *sizes], rows)


def _hundred_times(function: Callable[..., Any], arguments: Any) -> None:
    for _ in range(100):
        function(*arguments)


if __name__ == "__main__":
    print(json.dumps([_time_large_calls(), _time_without_batches()]))
