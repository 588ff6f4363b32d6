"""Measure how often intervals cover the true EVPI of a microsimulation, for docs/simulation.md."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import fastunli as fu
from benchmarks import sick_sicker

from .markdown import table

WTP = np.array([70, 80, 100, 120, 150]) * 1e3
DESIGNS, TRIALS = [(1000, 4, 250), (4000, 2, 50)], 100  # draws, runs and patients


def routes(costs: Any, effects: Any, params: Any) -> dict[str, Callable[[Any], Any]]:
    model = fu.NormalModel.from_replicates(costs, effects, params)
    bare = fu.NormalModel.from_replicates(costs, effects)
    psa = fu.PSA(costs.mean(axis=1), effects.mean(axis=1), params)
    return {
        "`from_replicates`": lambda wtp: model.evpi(wtp, return_se=True),
        "the same, given no parameters": lambda wtp: bare.evpi(wtp, return_se=True),
        "regression": lambda wtp: psa.evppi(psa.parameters, wtp, return_se=True),
    }


def asked(route: Callable[[Any], Any], wtp: Any) -> list[tuple[float, float, bool]]:
    """Give the value at each WTP, its standard error, and whether it comes with a warning."""
    with warnings.catch_warnings(record=True, action="always") as said:
        values, errors = route(wtp)
    if said and len(wtp) > 1:
        return [asked(route, [x])[0] for x in wtp]
    return [(x, y, bool(said)) for x, y in zip(values, errors, strict=True)]


def rows(truth: Any, simulated: Callable[..., Any] = sick_sicker.simulated) -> Iterator[list[str]]:
    for design in DESIGNS:
        found: dict[str, list[Any]] = {}
        for seed in range(TRIALS):
            for name, route in routes(*simulated(seed, *design)).items():
                found.setdefault(name, []).append(asked(route, WTP))
        for name, results in found.items():
            value, se, warned = np.moveaxis(results, -1, 0)
            covers = abs(value - truth) < 1.96 * se
            columns = (x.mean(axis=0) for x in (value / truth, covers, covers | (warned > 0)))
            cells = (f"{a:.2f}; {b:.0%}; {c:.0%}" for a, b, c in zip(*columns, strict=True))
            yield ["{:,}, {}, {}".format(*design), name, *cells]


def main() -> None:
    draws = sick_sicker.cohort(sick_sicker.parameters(np.random.default_rng(10**6), 10**6))
    truth = fu.PSA(*draws).evpi(WTP)
    header = ["draws, runs, patients", "route", *(f"WTP {x:,.0f}" for x in WTP)]
    print(table(header, [["", "true EVPI", *(f"{x:,.0f}" for x in truth)], *rows(truth)]))


if __name__ == "__main__":
    main()
