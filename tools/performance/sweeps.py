"""The tables on sweeps and on moments, for the performance page and the README."""

import numpy as np

import fastunli as fu
from benchmarks import sweeps
from benchmarks.regimes import loss_inputs
from benchmarks.workloads import allocated

from ..markdown import table
from .timing import CORES, fastest, on

_TITLES = {"normal": "closed form, `NormalModel.from_draws`", "sample": "sample, `PSA`"}


def routes() -> str:
    draws, calls = sweeps.draws(), {}
    for kind, own in sweeps.ROUTES.items():
        calls |= {(kind, name): on(1, route, *draws, sweeps.WTP) for name, route in own.items()}
        calls[kind, "threads"] = on(CORES, own["one sweep"], *draws, sweeps.WTP)
    times, rows = {key: 1e3 * x for key, x in fastest(calls, 15).items()}, []
    for kind, (first, *others) in sweeps.ROUTES.items():
        ours = times[kind, first]
        slower = (f"{times[kind, x]:.0f} ({times[kind, x] / ours:.1f}x)" for x in others)
        rows.append([_TITLES[kind], f"**{ours:.1f}** ({times[kind, 'threads']:.1f})", *slower])
    header = ["EVPI", f"one sweep, ms ({CORES} threads)", *(f"{x}, ms" for x in others)]
    return (
        f"A sweep of {sweeps.SCENARIOS:,} scenarios, from {sweeps.DRAWS:,} draws of each to the "
        f"EVPI at {len(sweeps.WTP)} values of\nwillingness to pay, on one thread:\n\n"
        + table(header, rows)
    )


def floors() -> str:
    costs, effects = sweeps.draws()
    sweep, normal = fu.PSA(costs, effects), fu.NormalModel.from_draws(costs, effects)
    sets, sizes = loss_inputs("typical", len(costs) * len(sweeps.WTP)), np.arange(1, 21) * 50
    pairs = {
        ("`from_draws`, then `evpi`", "summing the draws, and `evpi2d` once for each result"): (
            lambda: fu.NormalModel.from_draws(costs, effects).evpi(sweeps.WTP),
            lambda: (costs.sum(), effects.sum(), fu.evpi2d(*sets)),
        ),
        ("its `evsi`, at 20 sizes", "`evpi2d` once for each result"): (
            lambda: normal.evsi(sweeps.WTP, sizes, 100),
            lambda: [fu.evpi2d(*sets) for _ in sizes],
        ),
    }
    for wtp in (np.linspace(100_000, 0, points) for points in (1, 101, 1001)):
        pairs[f"`PSA.evpi`, on a grid of {len(wtp):,}", "a plain loop in numba"] = (
            lambda wtp=wtp: sweep.evpi(wtp),
            lambda wtp=wtp: sweeps.sample_in_numba(costs, effects, wtp),
        )
    times = fastest({(key, i): on(1, x[i]) for key, x in pairs.items() for i in (0, 1)}, 25)
    rows = [[*x, f"{times[x, 0] / times[x, 1]:.2f}"] for x in pairs]
    psa, closed = (
        sweeps.SharedEffects().track_extra_memory_over_costs(x) for x in ("sample", "normal")
    )
    return table(["", "baseline", "time over the baseline's"], rows) + (
        f"\n\nIf the scenarios share their effects, the extra memory is {psa:.2f} times the costs "
        f"for a `PSA`,\nand {closed:.2f} times for `from_draws`."
    )


def answers() -> str:
    rows = []
    for name, (build, call) in sweeps.ANSWERS.items():
        sweep = build()
        calls = {
            "sweep": on(1, lambda x=sweep, call=call: call(x[:])),  # a copy remembers nothing
            "loop": on(1, lambda x=sweep, call=call: list(map(call, x))),
        }
        whole, loop = (1e3 * x / len(sweep) for x in fastest(calls, 2).values())
        size = f"{len(sweep)} by {sweep.draws:,} by {len(sweep.strategies)}"
        rows.append([f"`{name}`", size, f"{whole:.1f}", f"{loop:.1f} ({loop / whole:.1f}x)"])
    return table(
        ["", "scenarios, draws and strategies", "a sweep, ms each", "a loop, ms each"], rows
    )


def covariances() -> str:
    rows = []
    for count, strategies in ((1000, 3), (1_000_000, 3), (1_000_000, 20), (100_000, 200)):
        draws = sweeps.long_draws(count, strategies)
        calls = {name: on(1, x, *draws) for name, x in sweeps.COVARIANCES.items()}
        ours, theirs = fastest(calls, 7).values()
        memory = (f"{allocated(x) / 1e6:,.1f}" for x in calls.values())
        times = f"{ours * 1e3:.3g}", f"{theirs * 1e3:.3g} ({theirs / ours:.1f}x)"
        rows.append([f"{count:,}", str(strategies), *times, *memory])
    header = ["draws", "strategies", "`from_draws`, ms", "`numpy.cov`, ms", "our MB", "NumPy's MB"]
    return table(header, rows)
