"""The elementwise functions: time, memory and error."""

import functools
from typing import Any

import numpy as np

import fastunli as fu

from . import errors, workloads
from .regimes import LOSS_REGIMES, loss_inputs

MILLION = 1_000_000


class _Call:
    """Times one prepared call. asv runs it in subclasses only."""

    def prepare(self, function: Any, arguments: Any, threads: int = 1) -> None:
        fu.set_num_threads(threads)
        self.call = lambda: function(*arguments)
        self.call()

    def time_call(self, *parameters: Any) -> None:
        self.call()

    def peakmem_call(self, *parameters: Any) -> None:
        self.call()


class Size(_Call):
    params = ([1, 100, 10**5, 10**7], [1, 2])
    param_names = ["sets", "threads"]

    def setup(self, sets: int, threads: int) -> None:
        self.sets, self.out = loss_inputs("typical", sets), np.empty(sets)
        self.prepare(fu.unli2d, self.sets, threads)
        fu.unli2d(*self.sets, out=self.out)

    def track_extra_memory(self, sets: int, threads: int) -> float:
        return workloads.allocated(lambda: fu.unli2d(*self.sets, out=self.out))

    track_extra_memory.unit = "bytes"


class Function(_Call):
    params = workloads.FUNCTIONS
    param_names = ["function"]

    def setup(self, function: str) -> None:
        self.prepare(getattr(fu, function), workloads.arguments(function, MILLION))


class SinglePrecision(_Call):
    def setup(self) -> None:
        sets = [x.astype(np.float32) for x in loss_inputs("typical", MILLION)]
        self.prepare(functools.partial(fu.unli2d, dtype=np.float32), sets)


class Regime(_Call):
    params = list(LOSS_REGIMES)
    param_names = ["regime"]

    def setup(self, regime: str) -> None:
        self.prepare(fu.unli2d, loss_inputs(regime, MILLION))


class Layout(_Call):
    params = list(workloads.LAYOUTS)
    param_names = ["layout"]

    def setup(self, layout: str) -> None:
        self.prepare(fu.unli2d, workloads.LAYOUTS[layout](loss_inputs("typical", MILLION)))


class Baselines:
    """Each on its own number of sets: see `workloads.BASELINES`."""

    params = list(workloads.BASELINES)
    param_names = ["baseline"]

    def setup(self, name: str) -> None:
        self.baseline = workloads.BASELINES[name]
        self.sets = loss_inputs("typical", self.baseline.sets)
        workloads.checked_difference(self.baseline)

    def time_unli2d(self, name: str) -> None:
        self.baseline.function(*self.sets)


class Accuracy:
    params = [str(measure) for measure in errors.MEASURES]
    param_names = ["measure"]

    def track_worst_error(self, name: str) -> float:
        measure = errors.MEASURES[self.params.index(name)]
        return float(measure.errors(errors.read(errors.REFERENCE / measure.table)).max())

    track_worst_error.unit = "error"
