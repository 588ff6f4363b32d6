"""The Sick-Sicker model, as a cohort and patient by patient, over 30 yearly cycles.

The model is that of Krijkamp and others (2018), with the four strategies and the distributions of
Alarid-Escudero and others (2023). Treatment A raises the quality of life of the sick, and B slows
their progress. Each strategy treats the same patients.
"""

from typing import Any

import numba
import numpy as np

CYCLES, DISCOUNT = 30, 1.03
HEALTHY, SICK, SICKER, DEAD = range(4)
DISTRIBUTIONS: dict[str, tuple[str, float, float]] = {
    "rate_sick": ("gamma", 30, 1 / 200),
    "rate_recover": ("gamma", 60, 1 / 120),
    "rate_worsen": ("gamma", 84, 1 / 800),
    "rate_die": ("gamma", 20, 1 / 10_000),
    "ratio_sick": ("lognormal", np.log(3), 0.01),
    "ratio_sicker": ("lognormal", np.log(10), 0.02),
    "ratio_b": ("lognormal", np.log(0.6), 0.1),
    "cost_healthy": ("gamma", 100, 20),
    "cost_sick": ("gamma", 177.8, 22.5),
    "cost_sicker": ("gamma", 225, 66.7),
    "cost_a": ("gamma", 73.5, 163.3),
    "cost_b": ("gamma", 86.2, 150.8),
    "utility_healthy": ("beta", 200, 3),
    "utility_sick": ("beta", 130, 45),
    "utility_sicker": ("beta", 230, 230),
    "utility_a": ("beta", 300, 15),
}


def parameters(rng: np.random.Generator, draws: int) -> dict[str, Any]:
    return {name: getattr(rng, kind)(*x, draws) for name, (kind, *x) in DISTRIBUTIONS.items()}


def _moves(p: dict[str, Any]) -> Any:
    """Give each living state's chances to die, improve and worsen: (draws, B or not, 3, 3)."""
    rates = np.zeros((len(p["rate_die"]), 2, 3, 3))
    for state, ratio in enumerate([1, p["ratio_sick"], p["ratio_sicker"]]):
        rates[:, :, state, 0] = (p["rate_die"] * ratio)[:, None]
    rates[:, :, HEALTHY, 2], rates[:, :, SICK, 1] = (
        p["rate_sick"][:, None],
        p["rate_recover"][:, None],
    )
    rates[:, :, SICK, 2] = np.c_[p["rate_worsen"], p["rate_worsen"] * p["ratio_b"]]
    chances = -np.expm1(-rates)
    chances[..., 1:] *= 1 - chances[..., :1]
    return chances


def _outcomes(p: dict[str, Any], years: Any) -> tuple[Any, Any]:
    """Value discounted years in each state, of shape (draws, runs, B or not, 3)."""
    p = {name: x[:, None, None] for name, x in p.items()}
    has_a, has_b = np.array([0, 1, 0, 1]), np.array([0, 0, 1, 1])
    healthy, sick, sicker = np.moveaxis(years[:, :, has_b], -1, 0)
    treatment = has_a * p["cost_a"] + has_b * p["cost_b"]
    costs = healthy * p["cost_healthy"] + sick * p["cost_sick"] + sicker * p["cost_sicker"]
    effects = healthy * p["utility_healthy"] + sicker * p["utility_sicker"]
    effects += sick * np.where(has_a, p["utility_a"], p["utility_sick"])
    return costs + (sick + sicker) * treatment, effects


def cohort(p: dict[str, Any]) -> tuple[Any, Any]:
    """Compute each draw's exact mean costs and effects."""
    die, improve, worsen = np.moveaxis(_moves(p), -1, 0)
    shares, years = np.zeros_like(die) + np.eye(3)[HEALTHY], np.zeros_like(die)
    for cycle in range(CYCLES):
        years += shares / DISCOUNT**cycle
        arriving = np.roll(shares * improve, -1, -1) + np.roll(shares * worsen, 1, -1)
        shares = shares * (1 - die - improve - worsen) + arriving
    costs, effects = _outcomes(p, years[:, None])
    return costs[:, 0], effects[:, 0]


@numba.njit
def _years(moves: Any, runs: int, patients: int, rng: Any) -> Any:
    years = np.zeros((len(moves), runs, 2, 3))
    for draw, run, _ in np.ndindex(len(moves), runs, patients):
        states, weight = [HEALTHY, HEALTHY], 1 / patients
        for _cycle in range(CYCLES):
            luck = rng.random()  # which the strategies share
            for arm, state in enumerate(states):
                if state != DEAD:
                    years[draw, run, arm, state] += weight
                    die, improve = moves[draw, arm, state, 0], moves[draw, arm, state, 1]
                    step = int(luck > 1 - moves[draw, arm, state, 2]) - int(luck < die + improve)
                    states[arm] = DEAD if luck < die else state + step
            weight /= DISCOUNT
    return years


def simulated(seed: int, draws: int, runs: int, patients: int) -> tuple[Any, Any, dict[str, Any]]:
    """Simulate mean costs and effects, of shape (draws, runs, 4). Return the parameters too."""
    rng = np.random.default_rng(seed)
    p = parameters(rng, draws)
    return *_outcomes(p, _years(_moves(p), runs, patients, rng)), p
