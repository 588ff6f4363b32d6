"""A sweep of 1,000 scenarios, beside a loop over them and what a user would write by hand."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

import fastunli as fu

from .workloads import allocated

SCENARIOS = DRAWS = 1000
WTP = np.linspace(0, 100_000, 101)


def draws(scenarios: int = SCENARIOS, count: int = DRAWS) -> tuple[Any, Any]:
    """Draw the costs and effects of three strategies, whose means differ among the scenarios."""
    rng = np.random.default_rng(0)
    means = rng.normal(size=(2, scenarios, 1, 3))
    common = rng.normal(size=(2, scenarios, count, 1)) * np.arange(3)
    costs, effects = means + 0.8 * common + 0.5 * rng.normal(size=common.shape)
    return 20_000 + 1000 * costs, 8 + 0.04 * effects


def normal_by_hand(costs: Any, effects: Any, wtp: Any) -> Any:
    """Find the moments of the increments with NumPy, and pass them to `evpi2d`."""
    increments = np.concatenate([x[..., 1:] - x[..., :1] for x in (costs, effects)], axis=-1)
    mean = np.ones(costs.shape[1]) @ increments / costs.shape[1]
    increments -= mean[:, None]
    cov = (increments.swapaxes(1, 2) @ increments / (costs.shape[1] - 1))[..., None]
    mu = mean[:, 2:, None] * wtp - mean[:, :2, None]
    net = (cov[:, 2:, 2:] * wtp - cov[:, :2, 2:] - cov[:, 2:, :2]) * wtp + cov[:, :2, :2]
    first, second = np.sqrt(net[:, 0, 0]), np.sqrt(net[:, 1, 1])
    return fu.evpi2d(mu[:, 0], mu[:, 1], first, second, net[:, 0, 1] / (first * second))


def sample_by_hand(costs: Any, effects: Any, wtp: Any) -> Any:
    """Take one scenario at a time, so that NumPy's temporary arrays stay in the cache."""
    result = np.empty((len(costs), len(wtp)))
    for i, (spent, gained) in enumerate(zip(costs, effects, strict=True)):
        benefits = np.ascontiguousarray(gained.T)[:, None] * wtp[:, None]
        benefits -= np.ascontiguousarray(spent.T)[:, None]
        expected = wtp[:, None] * gained.mean(axis=0) - spent.mean(axis=0)
        result[i] = benefits.max(axis=0).mean(axis=1) - expected.max(axis=1)
    return result


@numba.njit(fastmath=True)
def sample_in_numba(costs: Any, effects: Any, wtp: Any) -> Any:
    """Loop over the draws of three strategies. The innermost loop, over WTP, gets SIMD."""
    result = np.zeros((len(costs), len(wtp)))
    for i in range(len(costs)):
        gains, count = result[i], costs.shape[1]
        cost1 = cost2 = effect1 = effect2 = 0.0
        for j in range(count):
            c1, c2 = costs[i, j, 1] - costs[i, j, 0], costs[i, j, 2] - costs[i, j, 0]
            e1, e2 = effects[i, j, 1] - effects[i, j, 0], effects[i, j, 2] - effects[i, j, 0]
            cost1, cost2, effect1, effect2 = cost1 + c1, cost2 + c2, effect1 + e1, effect2 + e2
            for k in range(len(wtp)):
                gains[k] += max(0.0, wtp[k] * e1 - c1, wtp[k] * e2 - c2)
        for k in range(len(wtp)):
            gains[k] -= max(0.0, wtp[k] * effect1 - cost1, wtp[k] * effect2 - cost2)
    return result / costs.shape[1]


def _looped(fit: Callable[..., Any]) -> Callable[..., Any]:
    return lambda costs, effects, wtp: [fit(*x).evpi(wtp) for x in zip(costs, effects, strict=True)]


def _whole(fit: Callable[..., Any]) -> Callable[..., Any]:
    return lambda costs, effects, wtp: fit(costs, effects).evpi(wtp)


# Each goes from the arrays of draws to the EVPI of every scenario at every WTP value.
ROUTES = {
    "normal": {
        "one sweep": _whole(fu.NormalModel.from_draws),
        "a loop over scenarios": _looped(fu.NormalModel.from_draws),
        "NumPy by hand": normal_by_hand,
    },
    "sample": {
        "one sweep": _whole(fu.PSA),
        "a loop over scenarios": _looped(fu.PSA),
        "NumPy by hand": sample_by_hand,
    },
}


class Sweep:
    params = (list(ROUTES), list(ROUTES["normal"]))
    param_names = ["EVPI", "route"]

    def setup(self, kind: str, route: str) -> None:
        fu.set_num_threads(1)
        self.draws = draws()
        ROUTES[kind][route](*draws(9, 9), WTP)

    def time_evpi(self, kind: str, route: str) -> None:
        ROUTES[kind][route](*self.draws, WTP)


class SampleEvpi:
    """The sample EVPI of a sweep that is already built, beside a plain loop in numba."""

    params = ([1, 101, 1001], ["fastunli", "numba"])
    param_names = ["WTP values", "method"]

    def setup(self, points: int, method: str) -> None:
        fu.set_num_threads(1)
        self.draws, self.wtp = draws(), np.linspace(100_000, 0, points)
        self.sweep = fu.PSA(*self.draws)
        self.time_evpi(points, method)

    def time_evpi(self, points: int, method: str) -> None:
        self.sweep.evpi(self.wtp) if method == "fastunli" else sample_in_numba(
            *self.draws, self.wtp
        )


class SharedEffects:
    params = list(ROUTES)
    param_names = ["EVPI"]

    def track_extra_memory_over_costs(self, kind: str) -> float:
        (costs, effects), route = draws(), ROUTES[kind]["one sweep"]
        route(costs, effects[0], WTP)
        return allocated(lambda: route(costs, effects[0], WTP)) / costs.nbytes

    track_extra_memory_over_costs.unit = "ratio"


def price_sweep(prices: int = 81) -> Any:
    """Vary the price of the example's drug, of which an uncertain amount is bought."""
    psa = fu.example_psa()
    change = np.linspace(-1 / 3, 5 / 9, prices)[:, None] * psa.params["cost_drug"]
    return fu.PSA(psa.costs + change[..., None] * [0, 1, 0], psa.effects, psa.params)


def many_strategies(scenarios: int = 8) -> Any:
    rng, steps = np.random.default_rng(0), np.linspace(0, 1, 19)
    effects = steps * rng.normal(1, 0.05, (1000, 1)) + rng.normal(0, 0.008, (1000, 19))
    costs = 50_000 * steps**2 * np.linspace(0.8, 1.2, scenarios)[:, None, None]
    return fu.PSA(costs + rng.normal(0, 250, effects.shape), effects)


_FEW, _GRID, _SIZES = [15e3, 20e3, 30e3], WTP[::2], np.arange(1, 21) * 30
_TRIAL = fu.designs.normal("rr_drug", sd=1, log=True)
_STUDY = {"population": 10_000, "fixed_cost": 100_000, "cost_per_observation": 2000}
# Each has a sweep, and a call that can be made on it or on one of its scenarios.
ANSWERS: dict[str, tuple[Callable[..., Any], Callable[[Any], Any]]] = {
    "evppi": (price_sweep, lambda x: x.evppi(["rr_drug", "rr_surgery", "risk"], _FEW)),
    "rank_parameters": (price_sweep, lambda x: x.rank_parameters(_FEW)),
    "evsi": (price_sweep, lambda x: x.evsi(_FEW, _SIZES, design=_TRIAL, return_se=True)),
    "study_size": (price_sweep, lambda x: x.study_size(20e3, _SIZES, design=_TRIAL, **_STUDY)),
    "summary": (many_strategies, lambda x: x.summary(_GRID)),
    "summary(normal=False)": (many_strategies, lambda x: x.summary(_GRID, normal=False)),
    "incremental": (many_strategies, lambda x: x.incremental(_GRID)),
}


class Answers:
    params = list(ANSWERS)
    param_names = ["call"]

    def setup(self, name: str) -> None:
        fu.set_num_threads(1)
        build, self.call = ANSWERS[name]
        self.call(build(3))
        self.sweep = build()

    def time_sweep(self, name: str) -> None:
        self.call(self.sweep[:])  # a copy, which remembers nothing


# Each goes from one scenario's draws to the covariance of all its costs and effects.
COVARIANCES = {
    "from_draws": lambda costs, effects: fu.NormalModel.from_draws(costs, effects).cov,
    "numpy.cov": lambda costs, effects: np.cov(costs, effects, rowvar=False),
}


def long_draws(count: int, strategies: int) -> Any:
    return np.random.default_rng(0).normal(size=(2, count, strategies))


class Covariance:
    """The covariance of a million draws."""

    params = ([3, 20], list(COVARIANCES))
    param_names = ["strategies", "method"]

    def setup(self, strategies: int, method: str) -> None:
        fu.set_num_threads(1)
        self.draws = long_draws(1_000_000, strategies)
        COVARIANCES[method](*self.draws[:, :9])

    def time_covariance(self, strategies: int, method: str) -> None:
        COVARIANCES[method](*self.draws)
