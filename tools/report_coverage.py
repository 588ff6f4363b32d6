"""Measure how often intervals cover the true EVPI of a microsimulation, for docs/simulation.md."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import fastunli as fu
from benchmarks import sick_sicker

from .markdown import table

WTP = np.array([70, 80, 100, 120, 150]) * 1e3
DESIGNS, TRIALS = [(1000, 4, 250), (4000, 2, 50)], 100  # draws, runs and patients


def estimates(costs: Any, effects: Any, params: Any) -> dict[str, Any]:
    """Give each route's values and standard errors."""
    models = {
        "`PSA.from_replicates`": fu.PSA.from_replicates(costs, effects, params),
        "the same, given no parameters": fu.PSA.from_replicates(costs, effects),
        "`NormalModel.from_replicates`": fu.NormalModel.from_replicates(costs, effects),
    }
    found = {name: model.evpi(WTP, return_se=True) for name, model in models.items()}
    psa = fu.PSA(costs.mean(axis=1), effects.mean(axis=1), params)
    return found | {"regression": psa.evppi(psa.parameters, WTP, return_se=True)}


def rows(truth: Any) -> Iterator[list[str]]:
    for design in DESIGNS:
        trials = [estimates(*sick_sicker.simulated(seed, *design)) for seed in range(TRIALS)]
        for name in trials[0]:
            value, se = np.swapaxes([trial[name] for trial in trials], 0, 1)
            columns = (x.mean(axis=0) for x in (value / truth, abs(value - truth) < 1.96 * se))
            cells = (f"{ratio:.2f}; {share:.0%}" for ratio, share in zip(*columns, strict=True))
            yield ["{:,}, {}, {}".format(*design), name, *cells]


def main() -> None:
    warnings.simplefilter("ignore", fu.FastunliWarning)
    draws = sick_sicker.cohort(sick_sicker.parameters(np.random.default_rng(10**6), 10**6))
    truth = fu.PSA(*draws).evpi(WTP)
    header = ["draws, runs, patients", "route", *(f"WTP {x:,.0f}" for x in WTP)]
    print(table(header, [["", "true EVPI", *(f"{x:,.0f}" for x in truth)], *rows(truth)]))


if __name__ == "__main__":
    main()
