"""Write docs/accuracy.md: ``python -m tools.report_accuracy``. It takes about 15 CPU minutes."""

import tempfile
from pathlib import Path

import numpy as np
import scipy

import fastunli as fu
from benchmarks import errors, four, paths, strategies
from benchmarks.regimes import CDF_REGIMES, LOSS_REGIMES
from fastunli._baselines import PAPER_DRAWS
from fastunli._cli.demo import paper_table

from . import make_reference, reference
from .markdown import ROOT, table

TRIALS, SEED = 500, 2


def _by_regime(measure: errors.Measure, exact: errors.Table) -> str:
    ours, rows = measure.errors(exact), []
    with np.errstate(all="ignore"):
        theirs = measure.errors(exact, measure.scipy) if measure.scipy else None
    known = np.isfinite([exact[name] for name in measure.columns]).any(axis=0)
    for regime in dict.fromkeys(exact["regime"]):
        trials = np.flatnonzero((exact["regime"] == regime) & known)
        worst = trials[ours[trials].argmax()]
        beside = "-"
        if theirs is not None:
            finite = theirs[trials][np.isfinite(theirs[trials])]
            failed = f", {len(trials) - len(finite)} NaN" if len(finite) < len(trials) else ""
            beside = f"{finite.max(initial=0):.0e}{failed}"
        rms = np.sqrt(np.mean(ours[trials] ** 2))
        point = ", ".join(repr(float(exact[name][worst])) for name in measure.arguments)
        rows.append([regime, len(trials), f"{ours[worst]:.1e}", f"{rms:.1e}", beside, f"`{point}`"])
    return table(["regime", "trials", "peak", "RMS", "SciPy's peak", "our worst input"], rows)


def _simulation_study() -> str:
    settings, published = paper_table()
    rng, means, errors_of_mean = np.random.default_rng(SEED), [], []
    for mu1, mu2, sigma1, sigma2, rho in zip(*settings, strict=True):
        x, y = rng.standard_normal((2, PAPER_DRAWS))
        second = mu2 + sigma2 * (rho * x + np.sqrt(1 - rho * rho) * y)
        values = np.maximum(np.maximum(mu1 + sigma1 * x, second), 0)
        means.append(values.mean())
        errors_of_mean.append(values.std(ddof=1) / np.sqrt(PAPER_DRAWS))
    exact = fu.unli2d(*settings)
    scores = (np.array(means) - exact) / errors_of_mean
    rows = [
        ["mean", f"{scores.mean():.2f}", "0"],
        ["standard deviation", f"{scores.std(ddof=1):.2f}", "1"],
        ["within 1.96", f"{np.mean(abs(scores) < 1.96):.1%}", "95%"],
        ["largest in size", f"{abs(scores).max():.2f}", "about 3"],
    ]
    matches = np.sum(exact.round(3) == published["closed_form"])
    return (
        f"`unli2d` rounds to {matches} of the {len(exact)} published values. Each setting was also "
        f"simulated\nafresh with {PAPER_DRAWS:,} draws. The simulation's difference from `unli2d`, "
        "in standard errors:\n\n" + table(["", "found", "expected by chance"], rows)
    )


def _searches() -> str:
    rows = []
    for measure in errors.MEASURES:
        if measure.function in paths.FUNCTIONS:
            error, point = paths.search(measure, getattr(reference, measure.function))
            limit, where = f"{measure.limit:.0e}", ", ".join(map(repr, point))
            rows.append(
                [f"`{measure.function}`", measure.kind, limit, f"{error:.1e}", f"`{where}`"]
            )
    return table(["function", "error", "promised", "worst found", "at"], rows)


def _single_precision() -> str:
    rows = []
    for measure in errors.SINGLE_MEASURES:
        regimes = CDF_REGIMES if "cdf" in measure.function else LOSS_REGIMES
        worst, regime = max((measure.worst(name, 1_000_000), name) for name in regimes)
        rows.append(
            [f"`{measure.function}`", measure.kind, f"{measure.limit:.0e}", f"{worst:.1e}", regime]
        )
    return table(["function", "error", "promised", "peak found", "in"], rows)


def _four_strategies() -> str:
    rows = []
    for regime, inputs in four.REGIMES.items():
        share = four.takes_the_series(*four.problems(regime, 100_000, SEED)).mean()
        sets = four.problems(regime, 100, SEED), four.hardest(regime, 10)
        worst = [four.errors(*x, reference.four_strategies).max(axis=0) for x in sets]
        rows.append([regime, inputs, f"{share:.0%}", *(f"{x:.0e}" for x in np.ravel(worst))])
    header = ["regime", "inputs", "on the series", "`evpi`", "`prob_best`"]
    return table([*header, "`evpi`, searched", "`prob_best`, searched"], rows)


def _many_strategies() -> str:
    cases = [("independent arms", strategies.errors_of_arms, k, 20) for k in (4, 12, 100, 500)]
    cases += [("random walk", strategies.errors, k, 20) for k in (4, 5, 8, 12, 16)]
    cases += [("random walk, sampled", strategies.errors, k, 5) for k in (20, 50, 100)]
    rows = [[name, k, n, *(f"{x:.0e}" for x in worst(k, n))] for name, worst, k, n in cases]
    ratios = [strategies.error_over_warning(k, seed) for k in (20, 50, 100) for seed in range(12)]
    evpi, shares = np.max(ratios, axis=0)
    return table(["problem", "K", "trials", "`evpi`", "`prob_best`"], rows) + (
        f"\n\nOver {len(ratios)} sampled problems, the error was at most {evpi:.2f} of the bound "
        f"in the warning for `evpi`,\nand {shares:.2f} of it for the worst probability."
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        make_reference.write(Path(folder), TRIALS, SEED)
        tables = {name: errors.read(Path(folder, name)) for name in make_reference.TABLES}
    overview = [
        [f"`{m.function}`", m.kind, f"{m.limit:.0e}", f"{m.errors(tables[m.table]).max():.1e}"]
        for m in errors.MEASURES
    ]
    details = "\n\n".join(
        f"### `{m.function}`, {m.kind}\n\n{_by_regime(m, tables[m.table])}" for m in errors.MEASURES
    )
    text = f"""# Accuracy

`python -m tools.report_accuracy` writes this page. The reference values come from
`tools/reference.py`, which integrates a different formula in 256-bit arithmetic; those of
`bvn_cdf_grad` are its closed forms, in the same arithmetic. The inputs are random, and are not the
ones the tests use.

{table(["function", "error", "promised", "peak found"], overview)}

A *relative* error is divided by the true value, or by 1e-290 if that is larger. A *scaled* error
is divided by the largest of the value, `sigma1` and `sigma2`. Far in the tail, at z standard
deviations, rounding z itself costs z² units in the last place; that sets the relative peaks.

The tests hold the same promises on a processor without fused multiply-add. The last bit may
differ between processors, but on one machine it does not depend on position, strides or threads.
Results below about 1e-307 may come out as 0.

## The worst cases

The [corner series](method.md#the-corner-series) has an absolute error, so its relative error is
largest along its border with the other path. A search starts from 300,000 sets of each of the
regimes `border` and `typical`, and climbs to where the two paths differ most. Its 40 best finds are
then held to the reference.

{_searches()}

The scaled error is largest where the corner is some 3 standard deviations away, since the series'
terms cancel most there. It passes 1e-15 between 2 and 4.5, where 31% of typical sets lie.

Off the series, `bvn_cdf` is worst where h = k is near 0.1 and rho near -1, and it takes two nearly
equal tails from 1. Of over 140 million points, most of them there, the worst was 5.4e-16 off
against 80-bit arithmetic.

## Single precision

With `dtype=np.float32`, against the double path on the same float32 inputs, on a million sets
from each regime. Relative errors count down to 1e-30, and `extreme_scale` runs from 1e-36 to 1e36.

{_single_precision()}

## Four strategies

The largest absolute errors on 100 problems of each regime, whichever method takes them. Those of
`evpi` are over the largest standard deviation. The reference is Plackett's integral over the
correlations, in 256-bit arithmetic. A search then climbs from 100,000 problems to those where the
[series](method.md#four-strategies) varies most with the order of the strategies, and holds its ten
best finds to the reference too.

{_four_strategies()}

## Many strategies

The largest absolute errors, with standard deviations up to 1. Independent arms are checked against
a finer integral. The positions of a random walk have a dense covariance, and exact answers by the
identities of Kac and Spitzer. [Method](method.md#any-number-of-strategies) says what is promised.

{_many_strategies()}

## The paper's simulation study

{_simulation_study()}

## Regimes

Each differs from `typical` as described.

{table(["loss regime", "inputs"], LOSS_REGIMES.items())}

{table(["regime of `bvn_cdf`", "inputs"], CDF_REGIMES.items())}

## Errors by regime

The SciPy column is the `owens_t` form in `fastunli/_baselines.py`, on SciPy {scipy.__version__}.
It has no special cases, so it gives NaN at some exact ties and singular inputs. Beside each peak
stands the root mean square (RMS) error.

{details}
"""
    (ROOT / "docs" / "accuracy.md").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
