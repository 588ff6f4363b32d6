"""Write docs/performance.md, its figures, and the README's headline table.

Run ``python -m tools.report_performance`` on an idle machine with 12 GB of free memory.
"""

import functools
import importlib.metadata
import os
import platform
import re
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite.binding import get_host_cpu_name
from matplotlib.figure import Figure

import fastunli as fu
from benchmarks import errors, strategies, workloads
from benchmarks.regimes import CDF_REGIMES, LOSS_REGIMES, cdf_inputs, loss_inputs
from fastunli import _baselines
from fastunli._elementwise.functions import UNLI2D
from fastunli._jit.compiler import register_bytes

from . import report_sweeps
from .markdown import ROOT, table
from .report_headline import large_calls, small_calls
from .timing import fastest, multiplications, on, peak_probe

N = 1_000_000
CORES = fu.get_num_threads()
BLUE, ORANGE, GREEN, PINK = "#0072B2", "#D55E00", "#009E73", "#CC79A7"


_IN_SINGLES = functools.partial(fu.unli2d, dtype=np.float32)


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    name = found[1] if found else platform.processor()
    target = os.environ.get("NUMBA_CPU_NAME") or get_host_cpu_name()
    simd = {2: "128-bit SIMD", 4: "AVX2", 8: "AVX-512"}[register_bytes() // 8]
    return f"{name} ({target}, {simd})"


def _versions() -> str:
    names = "numpy", "scipy", "numba", "jax"
    packages = (f"{name} {importlib.metadata.version(name)}" for name in names)
    return f"{platform.system()}, Python {platform.python_version()}, {', '.join(packages)}"


def _other_methods() -> str:
    calls, counts = {"fastunli": on(1, fu.unli2d, *loss_inputs("typical", N))}, {"fastunli": N}
    differences = {"fastunli": "-"}
    for name, baseline in workloads.BASELINES.items():
        differences[name] = f"{workloads.checked_difference(baseline):.0e}"
        calls[name] = on(1, baseline.function, *loss_inputs("typical", baseline.sets))
        counts[name] = baseline.sets
    each = {name: seconds / counts[name] for name, seconds in fastest(calls, 9).items()}
    rows = [
        [
            name,
            f"{each[name] * 1e9:,.0f}",
            f"{each[name] / each['fastunli']:,.0f}x",
            differences[name],
        ]
        for name in sorted(each, key=each.__getitem__)
    ]
    return table(["method", "ns a set", "time over ours", "largest difference"], rows)


def _relative(header: str, *groups: tuple[str, dict[str, Any]]) -> str:
    """Columns of times, each over its first."""
    columns = [fastest(calls, 60) for _, calls in groups]
    rows = [
        [name, *(f"{column[name] / next(iter(column.values())):.2f}" for column in columns)]
        for name in columns[0]
    ]
    return table([header, *(title for title, _ in groups)], rows)


def _layouts(function: str) -> tuple[str, dict[str, Any]]:
    sets, call = workloads.arguments(function, N), getattr(fu, function)
    return f"`{function}`", {k: on(1, call, *shape(sets)) for k, shape in workloads.LAYOUTS.items()}


def _save(
    name: str, x_label: str, y_label: str, lines: list[tuple[Any, ...]], legend: str = "lower right"
) -> None:
    figure = Figure(figsize=(7.5, 4), layout="constrained")
    ax = figure.add_subplot(xscale="log", yscale="log", xlabel=x_label, ylabel=y_label)
    for label, x, y, style, colour in lines:
        ax.plot(x, y, style, color=colour, label=label)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="0.92")
    ax.legend(loc=legend)
    figure.savefig(ROOT / "docs" / "figures" / name, dpi=110)


def _sizes() -> str:
    sizes, rates, rows = [10**power for power in range(9)], [], []
    everything, calls = loss_inputs("typical", sizes[-1]), {}
    for size in sizes:
        sets = [x[:size] for x in everything]
        calls[size, "one"], calls[size, "all"] = (on(n, fu.unli2d, *sets) for n in (1, CORES))
        if size <= 10**7:
            calls[size, "single"] = on(1, _IN_SINGLES, *(x.astype(np.float32) for x in sets))
            calls[size, "scipy"] = on(1, _baselines.scipy_unli2d, *sets)
    best = fastest(calls, 7)
    for size in sizes:
        times = {key: best.get((size, key), np.nan) for key in ("single", "all", "one", "scipy")}
        rates.append([size / seconds for seconds in times.values()])
        if size < 10_000:  # The table of small calls has these.
            continue
        extra = workloads.allocated(calls[size, "all"]) - 8 * size
        one, many = times["one"] / size * 1e9, times["all"] / size * 1e9
        rows.append(
            [f"{size:,}", f"{one:,.1f}", f"{many:,.1f}", f"{one / many:.2f}x", f"{extra / 1e3:.0f}"]
        )
    labels = (
        "fastunli, float32, 1 thread",
        f"fastunli, {CORES} threads",
        "fastunli, 1 thread",
        "SciPy, owens_t form",
    )
    styles = zip(
        labels,
        np.transpose(rates),
        ("d-.", "o-", "s--", "^:"),
        (PINK, BLUE, GREEN, ORANGE),
        strict=True,
    )
    lines = [(label, sizes, rate, style, colour) for label, rate, style, colour in styles]
    _save("rate.png", "Parameter sets in one call of unli2d", "Sets a second", lines)
    header = [
        "sets",
        "1 thread, ns a set",
        f"{CORES} threads, ns a set",
        "gain",
        "extra memory, kB",
    ]
    return table(header, rows)


def _memory() -> dict[str, Any]:
    """The same number of sets, with memory ever further from the processor."""
    sets, out = loss_inputs("typical", 5 * N), np.zeros(5 * N)
    few, into = [x[:20_000] for x in sets], functools.partial(fu.unli2d, out=out)
    return {
        "the same 20,000 over and over, with `out=`": on(
            1, lambda: [fu.unli2d(*few, out=out[:20_000]) for _ in range(250)]
        ),
        'at once, with `out=` and `invalid="nan"`': on(1, lambda: into(*sets, invalid="nan")),
        "at once, with `out=`": on(1, into, *sets),
        "at once, into a new array": on(1, fu.unli2d, *sets),
    }


def _first_calls() -> str:
    rounds = [{k: workloads.startup(x) for k, x in workloads.FIRST_CALLS.items()} for _ in range(3)]

    def best(step: str, *names: str) -> float:
        return min(each[name][step] for each in rounds for name in names)

    rows = [
        [name, f"{best('first call, cold', name):.1f}", f"{best('first call, warm', name):.2f}"]
        for name in workloads.FIRST_CALLS
    ]
    imported = best("import, after numba", *workloads.FIRST_CALLS)
    return f"Importing takes {imported:.2f} s more than numba alone. Then:\n\n" + table(
        ["first call", "seconds, compiling", "seconds, from the cache"], rows
    )


def _error_against_time() -> None:
    reference = errors.read(errors.REFERENCE / "loss.csv")
    typical = {name: x[reference["regime"] == "typical"] for name, x in reference.items()}
    measure = errors.MEASURES[0]

    def point(function: Any, count: int, seeds: list[dict[str, int]]) -> tuple[float, float]:
        sets = loss_inputs("typical", count)
        (seconds,) = fastest({0: on(1, function, *sets)}, 7).values()
        found = [measure.errors(typical, functools.partial(function, **seed)) for seed in seeds]
        return seconds / len(sets[0]), float(np.sqrt(np.mean(np.square(found))))

    lines = [
        ("fastunli", *point(fu.unli2d, 200_000, [{}]), "o", BLUE),
        ("SciPy, owens_t form", *point(_baselines.scipy_unli2d, 200_000, [{}]), "^", ORANGE),
    ]
    for label, method, style, colour in (
        ("Monte Carlo, N = 256 to 1M", _baselines.monte_carlo_unli2d, "s-", PINK),
        ("Scrambled Sobol, N = 256 to 1M", _baselines.sobol_unli2d, "d--", GREEN),
    ):
        seeds = [{"seed": seed} for seed in range(8)]
        points = [point(functools.partial(method, draws=2**k), 300, seeds) for k in range(8, 21, 3)]
        lines.append((label, *np.transpose(points), style, colour))
    _save("error.png", "Seconds for one parameter set, on one thread", "RMS scaled error", lines)


def _peak_share() -> str:
    probe, operations = peak_probe(200_000)
    times = fastest({0: probe, 1: on(1, fu.unli2d, *loss_inputs("typical", 200_000))}, 200)
    count = multiplications(UNLI2D.double)
    peak, reached = operations / times[0] / 1e9, count * 200_000 / times[1] / 1e9
    return (
        f"One set takes {count} multiplications, most of them fused with an addition. A loop of "
        f"nothing but\nfused multiply-adds runs {peak:.1f} billion a second on one core here. "
        f"`unli2d` runs {reached:.1f} billion, or\n**{reached / peak:.0%} of that peak**."
    )


def _embedding() -> str:
    sets = loss_inputs("typical", N)
    calls = {"scalars": workloads.scalar_loop, "arrays": workloads.array_call}
    compiled = fastest({name: on(1, call, *sets) for name, call in calls.items()})
    parquet, dask = workloads.parquet_sweep(), workloads.dask_sweep()
    sweep, copy = parquet["sweep seconds"], parquet["copy seconds"]
    rows = [
        *([f"in `@njit`, on {k}", f"{x / N * 1e9:.0f} ns a set"] for k, x in compiled.items()),
        [
            "`fastunli sweep`, 10 million Parquet rows",
            f"{sweep:.1f} s, or {sweep / copy:.2f} times a script that only reads and writes them; "
            f"{parquet['sweep peak bytes'] / 1e6:.0f} MB at peak",
        ],
        [
            "the mean of 1e9 sets, on 2 Dask workers limited to 2 GB",
            f"{dask['seconds']:.0f} s; {dask['peak bytes'] / 1e6:.0f} MB a worker at peak",
        ],
    ]
    return table(["", "cost"], rows)


def _decisions() -> str:
    few, many = workloads.draws(10_000), workloads.draws(10_000_000)
    curves = fastest({name: on(1, curve, *few) for name, curve in workloads.CURVES.items()}, 100)
    loop = next(iter(curves.values()))
    rows = [
        [
            f"10,000 draws: {name if x == loop else f'`{name}`'}",
            f"{x * 1e3:.2f} ms" + (f", {loop / x:.0f}x faster" if x != loop else ""),
        ]
        for name, x in curves.items()
    ]
    summary = on(1, lambda: fu.PSA(*many).summary(workloads.WTP))
    share = workloads.allocated(summary) / sum(x.nbytes for x in many)
    seconds = fastest({0: summary}, 2)[0]
    rows.append(
        [
            "10 million draws: `PSA.summary`",
            f"{seconds:.1f} s; extra memory {share:.2f} times the input",
        ]
    )
    return table(["", "cost on one thread"], rows)


def _research() -> str:
    psa, design = workloads.two_arm_psa(), fu.designs.binary("p_control", "p_treated")
    wtp, sizes = np.linspace(0, 50_000, 100), np.arange(50, 1001, 50)
    calls = {
        "`evppi` of one parameter": lambda: psa.evppi("p_control", wtp),
        "`evppi` of two": lambda: psa.evppi(["p_control", "p_treated"], wtp),
        "`evsi` of a two-arm trial, 20 sizes": lambda: psa.evsi(wtp, sizes, design=design),
        "the same, with standard errors": lambda: psa.evsi(
            wtp, sizes, design=design, return_se=True
        ),
        "the same design as a function, no errors": lambda: psa.evsi(
            wtp, sizes, design=design.__call__
        ),
        "`evsi` from `n0`, 20 sizes": lambda: psa.evsi(wtp, sizes, n0=50),
        "that, with standard errors": lambda: psa.evsi(wtp, sizes, n0=50, return_se=True),
    }
    return table(["", "ms"], [[name, f"{x * 1e3:,.0f}"] for name, x in fastest(calls, 3).items()])


def _stacks() -> str:
    counts = {2: 100_000, 3: 100_000, 4: 5000, 5: 2000, 8: 200, 12: 16, 16: 2}
    calls = {k: on(1, fu.evpi, *workloads.stack(k, count)) for k, count in counts.items()}
    times = fastest(calls | {0: on(1, fu.unli2d, *loss_inputs("typical", N))}, 7)
    each = {k: times[k] / count for k, count in counts.items()}
    rows = [
        ["µs", *(f"{x * 1e6:,.{2 if x < 1e-5 else 0}f}" for x in each.values())],
        ["sets of `unli2d`", *(f"{x / times[0] * N:,.{int(x < 1e-7)}f}" for x in each.values())],
    ]
    return table(["K", *map(str, counts)], rows)


def _arms() -> str:
    counts, calls = {4: 2000, 12: 500, 100: 50, 500: 10}, {}
    for size, count in counts.items():
        mean, sd = np.swapaxes([strategies.arms(size, seed) for seed in range(count)], 0, 1)
        calls["sd", size] = on(1, functools.partial(fu.prob_best, mean, sd=sd))
        calls["cov", size] = on(1, fu.prob_best, mean, sd[..., None] ** 2 * np.eye(size))
        calls["numpy", size] = on(
            1, lambda m=mean, s=sd: list(map(strategies.numpy_quadrature, m, s))
        )
    times = fastest(calls | {0: on(1, fu.unli2d, *loss_inputs("typical", N))}, 7)
    titles = {"sd": "`sd=`", "cov": "a diagonal `cov`", "numpy": "a quadrature in NumPy"}
    rows = [
        [f"{title}, µs", *(f"{times[key, k] / n * 1e6:,.1f}" for k, n in counts.items())]
        for key, title in titles.items()
    ]
    sets = (f"{times['sd', k] / n / times[0] * N:,.0f}" for k, n in counts.items())
    return table(["K", *map(str, counts)], [*rows, ["`sd=`, in sets of `unli2d`", *sets]])


def _many_strategies() -> str:
    """Each method's time and RMS error, over three problems of each size."""
    found, calls = {name: [] for name in strategies.METHODS}, {}
    problems = {size: [strategies.problem(size, seed) for seed in range(3)] for size in (5, 10)}
    for size, (first, *_) in problems.items():
        calls |= {(name, size): on(1, f, *first[:2]) for name, f in strategies.METHODS.items()}
    for (name, size), seconds in fastest(calls, 3).items():
        misses = [strategies.METHODS[name](*x[:2]) - x[2] for x in problems[size]]
        found[name].append((seconds, np.sqrt(np.mean(np.square(misses)))))
    lines = [
        (
            label,
            *np.transpose([x[1] for name, x in found.items() if name.startswith(label)]),
            style,
            colour,
        )
        for label, style, colour in (
            ("fastunli", "o", BLUE),
            ("SciPy", "^", ORANGE),
            ("Sobol", "d--", GREEN),
            ("Monte Carlo", "s-", PINK),
        )
    ]
    _save("strategies.png", "Seconds for the EVPI of 10 strategies", "RMS error", lines)
    rows = [
        [name, *(cell for time, error in each for cell in (f"{time * 1e3:,.3g}", f"{error:.0e}"))]
        for name, each in found.items()
    ]
    return table(["method", "K = 5: ms", "error", "K = 10: ms", "error"], rows)


def main() -> None:
    (ROOT / "docs" / "figures").mkdir(exist_ok=True)
    (headline, unbatched), typical = large_calls(), loss_inputs("typical", N)
    regimes = {name: on(1, fu.unli2d, *loss_inputs(name, N)) for name in LOSS_REGIMES}
    siblings = {f"`{name}`": on(1, getattr(fu, name), *typical) for name in workloads.FUNCTIONS[:4]}
    limits = {name: on(1, fu.bvn_cdf, *cdf_inputs(name, N)) for name in CDF_REGIMES}
    sweep, small = report_sweeps.routes(), small_calls()
    _error_against_time()
    text = f"""# Performance

Measured on {CORES} cores of {_machine()}, with {_versions()}.

```sh
python -m tools.report_performance   # rewrites this page and its figures
asv run                              # the same workloads, tracked from commit to commit
```

Both need the `dev` extra. The calls compared in a table take turns, and each one's best time
counts, because a shared machine's speed drifts. Trust the ratios more than the times. Unless
stated, a call is on a million sets from the `typical` [regime](accuracy.md#regimes), and includes
checking the input and allocating the result. A *set* is the arguments for one value.

## Against JAX and SciPy

{headline}

Times are for one set, on one thread, and the ratios are over ours. Every element has its own
correlation. Errors are on the first 500 of the same sets, against [exact values](accuracy.md). The
allocator is set to keep freed memory, so that no contender waits for fresh pages.

- **JAX** is the fastest other way that we know: Owen's T, unrolled under `jax.jit`, on arrays that
  JAX already holds. It is in `benchmarks/peer.py`. It works in batches of 20,000 sets; on a whole
  million at once its temporaries leave the cache, and `unli2d` takes {unbatched:.1f} times as long.
- **SciPy** is `owens_t` in two dimensions, and `ndtr` and `exp` in one. It computes the float32
  row in doubles.

On these sets both have small absolute errors. They get a small result by subtraction, which costs
them its digits, and they give NaN for some singular inputs.

Small calls, with the time of a whole call and the gain over SciPy:

{small}

## Against other methods

All compute `unli2d` on one thread, and are checked against it. Apart from JAX, they are in
`fastunli/_baselines.py`. The simulations reuse one set of draws for every parameter set, which
flatters them.

{_other_methods()}

![Error against time](figures/error.png)

## Size and threads

![Rate against size](figures/rate.png)

{_sizes()}

Small calls stay on one thread. Extra memory is what the call allocates beyond its result.

Large calls cost more for each set, for three reasons. Their input streams from memory. With `out=`,
the sigmas and `rho` are read twice, so that an invalid one raises before anything is overwritten;
`invalid="nan"` skips that. And the system must supply and clear the pages of a new result, which
costs more without huge pages.

{_relative("5 million sets", ("time", _memory()))}

## Inputs

Times on one thread, over that of the first row.

{_relative("regime", ("`unli2d`", regimes))}

{_relative("regime", ("`bvn_cdf`", limits))}

{_relative("layout", _layouts("unli2d"), _layouts("unli1d"))}

{_relative("function", ("time", siblings))}

## How near the hardware's limit

{_peak_share()} The rest goes to additions, selects, memory, the far-tail rule, and 12
divisions and roots, each of which takes as long as ten multiplications or more.

## The first call

{_first_calls()}

[`fastunli compile`](embedding.md#the-compile-cache) does all the compiling in advance.

## Embedding

{_embedding()}

## Sweeps

These find the expected value of perfect information (EVPI) of each [scenario](sweeps.md).

{sweep}

The loop builds one of our objects for each scenario. A `PSA`'s time includes copying the draws.
The other routes, and the baselines below, are in `benchmarks/sweeps.py`.

{report_sweeps.floors()}

The covariance of one scenario's costs and effects, and the extra memory that it takes. NumPy's
matrix product may use every core here, while `from_draws` is held to one.

{report_sweeps.covariances()}

## Decisions

Curves are for 3 strategies and 501 values of willingness to pay (WTP), timed from the arrays
of draws.

{_decisions()}

The value of research, on 10,000 draws and 100 WTP values:

{_research()}

## Many strategies

The cost of `prob_best` for one problem in a stack of independent arms, on one thread:

{_arms()}

That of one EVPI in a stack of close, correlated contenders. Exact ties make it dearer.
Strategies that cannot win, and a low rank, make it far cheaper.

{_stacks()}

One problem at a time, against the other ways to solve it. Errors are on a random walk, whose
answers are exact.

{_many_strategies()}

![Error against time for ten strategies](figures/strategies.png)
"""
    (ROOT / "docs" / "performance.md").write_text(text, encoding="utf-8")
    readme, mark = ROOT / "README.md", "<!-- tools.report_performance -->"
    before, _, after = readme.read_text(encoding="utf-8").split(mark)
    title = f"Time for each of a million sets, on one thread of {_machine()}:"
    block = f"\n{title}\n\n{headline}\n\n{sweep}\n"
    readme.write_text(mark.join([before, block, after]), encoding="utf-8")


if __name__ == "__main__":
    main()
