"""What is timed, shared by the asv suite and the performance report."""

import importlib.util
import json
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np

import fastunli as fu

from . import baselines, peer
from .regimes import cdf_inputs, loss_inputs

FUNCTIONS = ["unli2d", "evpi2d", "prob_best2d", "unli2d_grad", "bvn_cdf", "bvn_cdf_grad"]
FUNCTIONS += ["unli1d", "evpi1d"]
WTP = np.linspace(0, 100_000, 501)


class Baseline(NamedTuple):
    function: Callable[..., Any]
    sets: int  # enough to time
    tolerance: float  # its largest difference from ours on the typical workload


BASELINES = {
    "SciPy, owens_t form": Baseline(baselines.scipy_unli2d, 200_000, 1e-13),
    "Scalar numba loop, classic Genz rule": Baseline(baselines.genz_unli2d, 200_000, 1e-13),
    "Paper's formula, multivariate_normal.cdf": Baseline(baselines.paper_unli2d, 200, 1e-9),
    "scipy.integrate.quad": Baseline(baselines.quadrature_unli2d, 200, 1e-8),
    "Scrambled Sobol, N = 16,384": Baseline(baselines.sobol_unli2d, 1000, 2e-3),
    "Monte Carlo, N = 100,000": Baseline(baselines.monte_carlo_unli2d, 200, 4e-2),
}
if peer.INSTALLED:
    BASELINES["JAX, from NumPy's arrays"] = Baseline(peer.unli2d, 200_000, 1e-13)
if importlib.util.find_spec("QuantLib"):
    BASELINES["QuantLib, from Python"] = Baseline(baselines.quantlib_unli2d, 20_000, 1e-13)


def checked_difference(baseline: Baseline) -> float:
    sets = loss_inputs("typical", baseline.sets)
    difference = float(abs(baseline.function(*sets) - fu.unli2d(*sets)).max())
    if not difference <= baseline.tolerance:
        raise AssertionError(f"{baseline.function.__name__} differs by {difference}")
    return difference


def arguments(function: str, n: int) -> tuple[Any, ...]:
    if "cdf" in function:
        return cdf_inputs("typical", n)
    sets = loss_inputs("typical", n)
    return sets[1:3] if function.endswith("1d") else sets


# Each turns contiguous columns into as many sets in another layout.
LAYOUTS: dict[str, Callable[[tuple[Any, ...]], Any]] = {
    "contiguous": lambda columns: columns,
    "every second element": lambda columns: [np.repeat(x, 2)[::2] for x in columns],
    "columns of a table": lambda columns: np.column_stack(columns).T,
    "one array, the rest scalars": lambda columns: [columns[0], *(x[0] for x in columns[1:])],
    "grid of 1,000 columns": lambda columns: _grid(columns, 1000),
    "grid of 4 columns": lambda columns: _grid(columns, 4),
    "float32": lambda columns: [x.astype(np.float32) for x in columns],
}


def _grid(columns: tuple[Any, ...], width: int) -> list[Any]:
    first, *others = columns
    return [first[: len(first) // width, None], *(x[:width] for x in others)]


@numba.njit
def scalar_loop(mu1: Any, mu2: Any, sigma1: Any, sigma2: Any, rho: Any) -> float:
    total = 0.0
    for i in range(len(mu1)):
        total += fu.unli2d(mu1[i], mu2[i], sigma1[i], sigma2[i], rho[i])
    return total


@numba.njit
def array_call(mu1: Any, mu2: Any, sigma1: Any, sigma2: Any, rho: Any) -> Any:
    return fu.unli2d(mu1, mu2, sigma1, sigma2, rho)


def stack(strategies: int, n: int) -> tuple[Any, Any]:
    rng = np.random.default_rng(0)
    loadings = rng.normal(size=(n, strategies, strategies))
    return rng.normal(0, 0.5, (n, strategies)), loadings @ loadings.swapaxes(1, 2) / strategies


def draws(n: int) -> tuple[Any, Any]:
    """Costs and effects of three strategies, each of which is best somewhere in WTP."""
    rng = np.random.default_rng(0)
    return rng.normal([0, 4000, 12_000], 3000, (n, 3)), rng.normal([0, 0.2, 0.35], 0.15, (n, 3))


def two_arm_psa() -> fu.PSA:
    """10,000 draws of a treatment that lowers a risk."""
    rng = np.random.default_rng(0)
    risks, loss = rng.beta([15, 6], [35, 34], (10_000, 2)), rng.gamma(20, 0.1, (10_000, 1))
    params = {"p_control": risks[:, 0], "p_treated": risks[:, 1], "loss": loss[:, 0]}
    return fu.PSA(5000 * risks + [0, 6000], -loss * risks, params)


CURVES: dict[str, Callable[[Any, Any], Any]] = {
    "NumPy loop over WTP": lambda *x: baselines.numpy_evpi_curve(*x, WTP),
    "PSA.evpi": lambda *x: fu.PSA(*x).evpi(WTP),
    "NormalModel.evpi": lambda *x: fu.PSA(*x).normal().evpi(WTP),
}


def allocated(action: Callable[[], Any]) -> int:
    """The most bytes that an action holds at once, on the heap."""
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _in_new_process(script: str, *argv: object, **environment: str) -> Any:
    command = [sys.executable, "-c", script, *map(str, argv)]
    environment = {**os.environ, **environment}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return json.loads(done.stdout)


_STARTUP = """
import sys, time, numba, numpy as np
start = time.perf_counter()
import fastunli as fu
imported = time.perf_counter()
eval(sys.argv[1])
print([imported - start, time.perf_counter() - imported])
"""
FIRST_CALLS = {
    "`unli2d` on numbers": "fu.unli2d(0, 0, 1, 1, 0.5)",
    "`unli2d` on an array": "fu.unli2d(np.zeros(100), 0, 1, 1, 0.5)",
    "`evpi`, 4 independent arms": "fu.evpi(np.zeros(4), sd=1)",
    "`evpi`, 4 correlated strategies": "fu.evpi(np.zeros(4), np.tri(4) @ np.tri(4).T)",
    "`PSA.summary`": "fu.example_psa().summary(20_000)",
}


def startup(call: str = FIRST_CALLS["`unli2d` on an array"]) -> dict[str, float]:
    """Seconds, in new processes."""
    with tempfile.TemporaryDirectory() as cache:
        cold, *warm = (_in_new_process(_STARTUP, call, NUMBA_CACHE_DIR=cache) for _ in range(4))
    imported, called = np.min(warm, axis=0)
    return {
        "import, after numba": imported,
        "first call, cold": cold[1],
        "first call, warm": called,
    }


_PEAK_BYTES = """
def peak_bytes():
    import pathlib, re
    status = pathlib.Path("/proc/self/status")
    found = re.search(r"VmHWM:\\s*(\\d+)", status.read_text()) if status.exists() else None
    return 1024 * int(found[1]) if found else float("nan")
"""
_SWEEP_FILE = """
import json, sys
from fastunli._cli.main import main
assert main(["evaluate", sys.argv[1], "-o", sys.argv[2]]) == 0
print(json.dumps(peak_bytes()))
"""
# The same rows in and out, with the same Parquet settings; two input columns stand for results.
_COPY_FILE = """
import json, sys, pyarrow as pa, pyarrow.parquet as pq
source = pq.ParquetFile(sys.argv[1], pre_buffer=False)
schema = pa.schema([*source.schema_arrow, ("unli2d", pa.float64()), ("evpi2d", pa.float64())])
with pq.ParquetWriter(sys.argv[2], schema, use_dictionary=False) as writer:
    for batch in source.iter_batches(1 << 18):
        writer.write_batch(pa.record_batch(batch.columns + batch.columns[:2], schema=schema))
print(json.dumps(peak_bytes()))
"""


def parquet_sweep(rows: int = 10_000_000, repeats: int = 3) -> dict[str, float]:
    """Whole commands, start-up included."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    seconds: dict[str, list[float]] = {_COPY_FILE: [], _SWEEP_FILE: []}
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "in.parquet"), Path(folder, "out.parquet")
        names = ["mu1", "mu2", "sigma1", "sigma2", "rho"]
        pq.write_table(pa.table(list(loss_inputs("typical", rows)), names=names), source)
        for _ in range(repeats):
            for script, times in seconds.items():
                start = time.perf_counter()
                peak = _in_new_process(_PEAK_BYTES + script, source, target)
                times.append(time.perf_counter() - start)
                target.unlink()
    copy, sweep = map(min, seconds.values())
    return {"copy seconds": copy, "sweep seconds": sweep, "sweep peak bytes": peak}


_DASK_SWEEP = """
import json, time, dask.array as da, numpy as np, fastunli as fu
from distributed import Client, LocalCluster
options = dict(host="127.0.0.1", dashboard_address="127.0.0.1:0", threads_per_worker=1)
with LocalCluster(n_workers=2, memory_limit="2GB", **options) as cluster, Client(cluster) as client:
    mu = da.linspace(-4, 4, 1000, chunks=100)
    rho = da.linspace(-0.99, 0.99, 1000, chunks=500)
    grid = fu.evpi2d(mu[:, None, None], mu[:, None], 1.0, 2.0, rho)
    workers, start = set(client.nthreads()), time.perf_counter()
    assert grid.size == 10**9 and 0 < grid.mean().compute() < 1
    seconds = time.perf_counter() - start
    assert set(client.nthreads()) == workers, "a worker was restarted"
    print(json.dumps({"seconds": seconds, "peak bytes": max(client.run(peak_bytes).values())}))
"""


def dask_sweep() -> dict[str, float]:
    """The mean EVPI of 1e9 sets, on two worker processes with 2 GB each."""
    return dict(_in_new_process(_PEAK_BYTES + _DASK_SWEEP))
