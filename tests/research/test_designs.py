"""The EVSI of a design, against sums and closed forms that are exact."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fastunli as fu
from benchmarks.workloads import allocated
from fastunli._models.sample import estimators

binary, counts, normal = fu.designs.binary, fu.designs.counts, fu.designs.normal


def even(columns, draws=8192):
    """Uniform draws with little sampling error, so that what remains is the method's."""
    return stats.qmc.Sobol(columns, seed=0).random(draws).T


def choice(gain, **params):
    return fu.PSA.from_net_benefit(np.c_[0 * gain, gain], params)


def value(chance, gain):
    return np.sum(chance * np.maximum(gain, 0)) - max(np.sum(chance * gain), 0)


def two_arm_value(n):
    """For Beta(6, 14) and Beta(3, 12), and a gain of p - q - 0.13."""
    k = np.arange(n + 1)
    chance = np.outer(stats.betabinom.pmf(k, n, 6, 14), stats.betabinom.pmf(k, n, 3, 12))
    return value(chance, ((6 + k) / (20 + n))[:, None] - (3 + k) / (15 + n) - 0.13)


@pytest.mark.parametrize("own", [False, True], ids=["built in", "as a function"])
def test_a_two_arm_trial(own):
    u, v = even(2)
    p, q, design = stats.beta.ppf(u, 6, 14), stats.beta.ppf(v, 3, 12), binary("p", "q")
    sizes, given = [5, 40, 1500], (lambda *x: design(*x)) if own else design
    found = choice(p - q - 0.13, p=p, q=q).evsi(n=sizes, design=given)
    assert_allclose(found, list(map(two_arm_value, sizes)), rtol=0.02)


def test_rare_events():
    p, k = stats.beta.ppf(even(1)[0], 0.5, 199.5), np.arange(3000)
    for n in (10, 1000):
        exact = value(stats.betabinom.pmf(k, n, 0.5, 199.5), 0.003 - (0.5 + k) / (200 + n))
        assert_allclose(choice(0.003 - p, p=p).evsi(n=n, design=binary("p")), exact, rtol=0.01)
    rate = stats.gamma.ppf(even(1)[0], 2) / 20
    for n in (1, 300):
        exact = value(stats.nbinom.pmf(k, 2, 10 / (10 + n)), 0.11 - (2 + k) / (20 + 2 * n))
        found = choice(0.11 - rate, r=rate).evsi(n=n, design=counts("r", exposure=2))
        assert_allclose(found, exact, rtol=0.01)


@pytest.mark.parametrize(("count", "rho"), [(1, 0), (2, 0.9), (2, 0.999), (3, 0.5), (5, 0.5)])
def test_normal_observations_of_correlated_parameters(count, rho):
    cov, names = rho + (1 - rho) * np.eye(count), list("abcde")[:count]
    x, slope = np.linalg.cholesky(cov) @ stats.norm.ppf(even(count)), (-1.0) ** np.arange(count)
    sd, sizes, shift = np.linspace(3, 9, count), [30, 3000], 0.1 * np.sqrt(1 - rho)
    if rho > 0.99:
        sizes = [3e4, 1e6]
    resolved = [cov @ np.linalg.solve(cov + np.diag(sd**2) / n, cov) for n in sizes]
    exact = [fu.evpi1d(shift, np.sqrt(slope @ each @ slope)) for each in resolved]
    psa = choice(slope @ x - shift, **dict(zip(names, x, strict=True)))
    for model in (psa, psa.normal()):
        assert_allclose(model.evsi(n=sizes, design=normal(*names, sd=sd)), exact, rtol=0.02)
    n0 = dict(zip(names, sd**2, strict=True))
    assert_allclose(psa.evsi(n=sizes, n0=n0), psa.normal().evsi(n=sizes, n0=n0), rtol=0.02)
    ratios = choice(slope @ x - shift, **dict(zip(names, np.exp(x / 2), strict=True)))
    if count == 1:
        assert_allclose(
            ratios.evsi(n=sizes, design=normal("a", sd=1.5, log=True)), exact, rtol=0.01
        )


@pytest.mark.parametrize("study", ["design", "function", "n0"])
@pytest.mark.slow
def test_few_draws_do_not_drift_to_the_evpi_and_the_error_covers(study):
    sizes, runs = np.array([20, 1e6]), []
    options = {
        "design": {"design": normal("x", sd=5)},
        "function": {"design": lambda params, n, rng: rng.normal(params["x"], 5 / np.sqrt(n))},
        "n0": {"n0": {"x": 25}},
    }[study]
    for rng in map(np.random.default_rng, range(20 if study == "function" else 100)):
        x, other = rng.normal(size=(2, 1000))
        psa = choice(x + 2 * other - 0.4, x=x, other=other)
        runs.append(psa.evsi(n=sizes, return_se=True, **options))
    found, se = np.swapaxes(runs, 0, 1)
    exact = fu.evpi1d(0.4, np.sqrt(sizes / (sizes + 25)))
    assert (abs(found.mean(axis=0) - exact) < 3 * se.mean(axis=0) / np.sqrt(len(runs))).all()
    assert 0.88 <= np.mean(abs(found - exact) < 1.96 * se) < 0.995 + (study == "function")
    assert (abs(np.log(se.mean(axis=0) / found.std(axis=0))) < 0.4).all()


@pytest.mark.parametrize("design", [binary("risk"), lambda x, n, rng: rng.binomial(n, x["risk"])])
def test_curves_rise_to_the_evppi_and_repeat(design):
    psa, wtp, n = fu.example_psa(1000), [15_000, 20_000, 40_000], [0, 100, 101, 102, 10**6, np.inf]
    values = psa.evsi(wtp, n, design=design)
    assert not values[:, 0].any()
    assert (np.diff(values) >= 0).all()
    assert_allclose(values[:, -1], psa.evppi("risk", wtp))
    assert_array_equal(psa.evsi(wtp, n[::-1], design=design)[:, ::-1], values)
    study = psa.study_size(wtp[1], n[:-1], design=design, population=10, fixed_cost=1e9)
    assert_allclose(study.evsi, 10 * values[1, :-1], atol=1e-9)


def test_any_way_to_read_the_draws():
    x, y = np.random.default_rng(0).normal(size=(2, 1000))
    psa = choice(x + y, x=x, y=y)
    for read in (
        lambda params: params.get("x"),
        lambda params: next(iter(params.values())),
        lambda params: {**params}["x"],
        lambda params: pd.DataFrame(params).x,
    ):
        found = psa.evsi(n=1, design=lambda params, n, rng, read=read: rng.normal(read(params)))
        assert found == pytest.approx(psa.evsi(n=1, design=normal("x", sd=1)), rel=0.06)
    found = psa.evsi(n=1, design=lambda params, n, rng: rng.normal(x), pars="x")
    assert found == pytest.approx(psa.evsi(n=1, design=normal("x", sd=1)), rel=0.06)
    assert psa.evsi(n=1, design=lambda params, n, rng: rng.normal(size=1000)) < 0.01


def test_memory_does_not_grow_with_the_size():
    u, v = even(2)
    psa = choice(u - v, p=u, q=v)
    assert allocated(lambda: psa.evsi(n=10**6, design=binary("p", "q"))) < 60e6


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (binary("cost_drug"), "'cost_drug' to be a probability"),
        (counts("z"), "'z' to be a rate"),
        (normal("z", sd=1, log=True), "'z' to be above 0"),
        (binary("rsik"), "Did you mean 'risk'"),
        (lambda x, n, rng: x["rsik"], "asks for 'rsik'"),
        (lambda x, n, rng: x["risk"][1:], r"reads 'risk', must return shape \(200,\)"),
        (lambda x, n, rng: np.where(x["z"] > 0, 1, np.nan), "reads 'z', returned nan.*z = -"),
        ("binary", "must be one of fastunli.designs"),
    ],
)
def test_errors(design, message):
    z, risk = np.random.default_rng(0).random((2, 200)) - [[0.5], [0]]
    with pytest.raises((ValueError, TypeError), match=message):
        choice(z, z=z, risk=risk, cost_drug=100 * risk).evsi(n=10, design=design)


def test_descriptions_that_make_no_sense():
    psa = fu.example_psa(200)
    for action, message in (
        (lambda: psa.evsi(1, 2.5, design=binary("risk")), "whole number"),
        (lambda: psa.evsi(1, 2, n0=4, design=binary("risk")), "leave out n0"),
        (lambda: psa.normal().evsi(1, 2, design=binary("risk")), "on the PSA itself"),
        (lambda: normal("a", "b", sd=[1, 2, 3]), "one for each of 'a', 'b'"),
        (lambda: counts("a", exposure=0), "exposure must be"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            action()


@pytest.mark.parametrize(
    ("options", "design"),
    [
        ("binary:RISK", binary("risk")),
        ("counts:risk --exposure 2", counts("risk", exposure=2)),
        (
            "normal:rr_drug,rr_surgery --sd 1,2 --log",
            normal("rr_drug", "rr_surgery", sd=[1, 2], log=True),
        ),
    ],
)
def test_the_command_fits_once(cli, options, design, monkeypatch):
    expected, calls = fu.example_psa().evsi(2e4, 50, design=design), []
    for name in ("evsi", "evppi"):
        method = getattr(estimators, name)
        monkeypatch.setattr(estimators, name, lambda *x, f=method: calls.append(f) or f(*x))
    output = "--table evsi --format csv --plot x.png"
    status, out, err = cli(f"psa --wtp 20000 --evppi --evsi 50 --design {options} {output}")
    assert (status, len(calls)) == (0, 2)
    assert float(out.splitlines()[1].split(",")[2]) == pytest.approx(expected)
    assert "parameters together explain 100.0%" in err
