"""Start-up, single calls, compiled callers, files and Dask."""

import fastunli as fu

from . import workloads
from .regimes import loss_inputs


class Calls:
    def setup(self) -> None:
        self.sets = loss_inputs("typical", 100_000)
        self.time_python_floats()
        self.time_njit_scalars()
        self.time_njit_arrays()

    def time_python_floats(self) -> None:
        fu.unli2d(1.0, 2.0, 1.8, 3.0, 0.6)

    def time_njit_scalars(self) -> None:
        workloads.scalar_loop(*self.sets)

    def time_njit_arrays(self) -> None:
        workloads.array_call(*self.sets)


class Startup:
    params = ["import, after numba", "first call, cold", "first call, warm"]
    param_names = ["step"]

    def setup_cache(self) -> dict[str, float]:
        return workloads.startup()

    def track_seconds(self, measured: dict[str, float], step: str) -> float:
        return float(measured[step])

    track_seconds.unit = "seconds"


class ParquetSweep:
    def setup_cache(self) -> dict[str, float]:
        return workloads.parquet_sweep()

    def track_time_over_copying(self, measured: dict[str, float]) -> float:
        return measured["sweep seconds"] / measured["copy seconds"]

    def track_peak_memory(self, measured: dict[str, float]) -> float:
        return measured["sweep peak bytes"]

    track_time_over_copying.unit = "ratio"
    track_peak_memory.unit = "bytes"


class BillionSetsOnDask:
    def setup_cache(self) -> dict[str, float]:
        return workloads.dask_sweep()

    def track_seconds(self, measured: dict[str, float]) -> float:
        return measured["seconds"]

    def track_worker_peak_memory(self, measured: dict[str, float]) -> float:
        return measured["peak bytes"]

    track_seconds.unit = "seconds"
    track_worker_peak_memory.unit = "bytes"
