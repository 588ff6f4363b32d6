"""The two paths of a kernel, taken apart, and a search for the worst error of the series."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

import fastunli as fu
from fastunli._elementwise.definition import DEFINITIONS
from fastunli._elementwise.execute import execute
from fastunli._jit.formula import Formula
from fastunli._jit.lanes import Lanes, where

from .errors import Measure
from .regimes import cdf_inputs, loss_inputs

FUNCTIONS = "unli2d", "evpi2d", "bvn_cdf"


@functools.cache
def _without_series(name: str) -> Formula:
    whole = DEFINITIONS[name].double

    def compute(*inputs: Lanes) -> tuple[Lanes, Lanes]:
        fork = whole.compute(*inputs)
        return where(fork.applies, 1, 0), fork.general

    return Formula(f"{name}_without_series", compute, whole.domains, outputs=2, nanoseconds=20)


def apart(name: str, sets: Any) -> tuple[Any, Any]:
    """Return where the series serves, and the general path's result for every set."""
    outputs = [np.empty(len(sets[0])) for _ in range(2)]
    execute(_without_series(name), list(sets), outputs)
    return outputs[0] == 1, outputs[1]


def inputs(name: str, regime: str, n: int, seed: int = 0) -> Any:
    return np.array((cdf_inputs if name == "bvn_cdf" else loss_inputs)(regime, n, seed))


def search(
    measure: Measure, exact: Callable[..., Any], start: int = 300_000, certified: int = 40
) -> tuple[float, list[float]]:
    """Climb to where the paths differ most. Return the worst `exact` error there, and its place."""
    name, rng = measure.function, np.random.default_rng(0)

    def scale(sets: Any, values: Any) -> Any:
        return measure.scale(dict(zip(measure.arguments, sets, strict=True)), values)

    sets = np.hstack([inputs(name, regime, start) for regime in ("border", "typical")])
    for _ in range(12):
        general = apart(name, sets)[1]
        differences = abs(getattr(fu, name)(*sets) - general) / scale(sets, general)
        best = sets[:, np.argsort(-differences)[: start // 1000]]
        sets = np.repeat(best, 1000, axis=1)
        steps = 0.3 * rng.random(sets.shape[1]) ** 2 * rng.normal(size=sets.shape)
        sets[:-1] *= np.exp(steps[:-1])
        sets[-1] = np.tanh(np.arctanh(sets[-1]) + 2 * steps[-1])
        sets = np.hstack([best, sets])

    def error(point: list[float]) -> float:
        value = exact(*point)
        return abs(float(value - getattr(fu, name)(*point))) / float(scale(point, float(value)))

    return max((error(point), point) for point in best.T[:certified].tolist())
