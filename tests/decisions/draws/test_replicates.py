"""The noise of simulated patients is removed from the uncertainty, or named."""

import pickle
import re
import warnings

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import fastunli as fu
from tests.decisions.draws.test_batches import assert_same

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
from_replicates = fu.NormalModel.from_replicates

MEANS = np.array([[0, 1000, 1900], [5, 5.055, 5.09]])
LOADINGS = np.array(
    [[[200, 600, 300], [0, 0, 500], [0, 0, 0]], [[0, 0, 0], [0, 0.01, 0], [0.02, 0.05, 0.07]]]
)
_JOINT = np.hstack([*LOADINGS, np.eye(3)])
EXACT = fu.NormalModel([*MEANS.flat, 0, 0, 0], _JOINT.T @ _JOINT, parameters=range(3))


def normal_runs(seed, draws=1500, runs=3, patients=3000, columns=3):
    """Costs, effects and parameters. With one column of noise, the strategies share all of it."""
    rng = np.random.default_rng(seed)
    x, noise = rng.normal(size=(draws, 3)), rng.normal(size=(2, draws, runs, columns))
    noise *= np.sqrt(runs / patients) * np.reshape([8000, 1.2], (2, 1, 1, 1))
    return *((MEANS[:, None] + x @ LOADINGS)[:, :, None] + noise), x


def skewed_runs(seed, draws=800, runs=4, patients=25):
    """A model of patients with costly events. With no `runs`, each draw's exact means."""
    rng = np.random.default_rng(seed)
    x = np.c_[rng.beta(30, 70, draws), rng.lognormal([-0.35, -0.8], [0.15, 0.2], (draws, 2))]
    events = risks = x[:, :1] * np.c_[np.ones(draws), x[:, 1:]]
    losses = risks
    if runs:
        each = (draws, runs, patients, 1)
        had = rng.random(each) < risks[:, None, None]
        events, losses = (
            (had * y).mean(axis=2)
            for y in (rng.lognormal(-0.72, 1.2, each), rng.exponential(size=each))
        )
    return np.array([0, 4500, 10_000]) + 14_000 * events, 10 - 2.5 * losses, x


def test_it_is_the_analysis_of_variance():
    runs = np.random.default_rng(0).normal(size=(400, 1, 4)) + np.random.default_rng(1).normal(
        size=(400, 5, 4)
    )
    within = np.mean([np.cov(x.T) for x in runs], axis=0)
    model = from_replicates(1e6 + runs[..., :2], runs[..., 2:])
    assert_allclose(model.cov, np.cov(runs.mean(axis=1).T) - within / 5, 0, 1e-9)
    assert model.draws == 400


@pytest.mark.parametrize(
    ("runs", "truth", "most_error", "least_coverage"),
    [
        (normal_runs, lambda: EXACT, 0.08, 0.88),
        (skewed_runs, lambda: fu.NormalModel.from_draws(*skewed_runs(0, 10**6, 0)), 0.12, 0.8),
    ],
)
def test_the_evpi_is_unbiased_and_its_intervals_cover(runs, truth, most_error, least_coverage):
    right = truth().evpi(2e4)
    tables = [from_replicates(*runs(seed)).summary(2e4) for seed in range(60)]
    value, se = (np.ravel([x[key] for x in tables]) for key in ("evpi_normal", "evpi_normal_se"))
    assert abs(value.mean() / right - 1) < 0.03
    assert np.sqrt(np.mean((value / right - 1) ** 2)) < most_error
    assert np.mean(abs(value - right) < 1.96 * se) >= least_coverage
    naive = fu.NormalModel.from_draws(*(x.mean(axis=1) for x in runs(0)[:2]))
    assert naive.evpi(2e4) > 1.2 * right


def test_the_values_of_research():
    model = from_replicates(*normal_runs(0, draws=20_000))
    for call in (
        lambda m, **se: m.evppi(2, 2e4, **se),
        lambda m, **se: m.evsi(2e4, 100, 50, **se),
        lambda m, **se: m.evsi(2e4, 100, design=fu.designs.normal(0, sd=5), **se),
    ):
        value, se = call(model, return_se=True)
        assert abs(value - call(EXACT)) < 3 * se < 0.2 * value
    assert model.evppi([0, 1, 2], 2e4) <= model.evpi(2e4) * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_shared_noise_and_no_noise_leave_the_decision_as_it_is(seed):
    clean = normal_runs(seed, patients=np.inf, columns=1)
    right = fu.NormalModel.from_draws(clean[0][:, 0], clean[1][:, 0], clean[2])
    assert_array_equal(from_replicates(*clean).cov, right.cov)
    shared = from_replicates(*normal_runs(seed, patients=3, columns=1))
    assert_allclose(shared.evpi([1e4, 2e4]), right.evpi([1e4, 2e4]), 1e-8)


@pytest.mark.parametrize("seed", range(10))
def test_the_result_is_a_covariance_in_any_units(seed):
    rng = np.random.default_rng(seed)
    costs, effects, x = normal_runs(seed, rng.choice([2, 4, 30, 500]), 2, 10 ** rng.uniform(0, 4))
    costs[..., 0] = 7
    model, scaled = from_replicates(costs, effects, x), from_replicates(1e9 * costs, effects, x)
    fu.NormalModel(model.mean, model.cov, parameters=range(3))  # which checks it
    units = np.repeat([1e9, 1, 1], 3)
    spread = np.concatenate([costs.std(axis=(0, 1)), effects.std(axis=(0, 1)), x.std(axis=0)])
    assert (
        abs(scaled.cov / np.outer(units, units) - model.cov) <= 1e-7 * np.outer(spread, spread)
    ).all()


def test_the_advice_on_patients_is_about_right():
    def advice(patients):
        with warnings.catch_warnings(record=True, action="always") as said:
            from_replicates(*normal_runs(1, patients=patients)).summary([2e4, 3e4])
        return [
            int(re.search(r"about (\d+) times as many patients", str(x.message))[1]) for x in said
        ]

    (factor,) = advice(150)
    assert not advice(150 * factor)
    value, se = from_replicates(*normal_runs(1, patients=150 * factor)).evpi(2e4, return_se=True)
    assert 0.03 < se / value < 0.08


def test_batches_merge_as_their_runs_would():
    arrays = normal_runs(0)
    parts = [from_replicates(*(x[rows] for x in arrays)) for rows in (slice(1), slice(1, 900))]
    parts.append(
        from_replicates(*(x[900:, ..., ::-1] for x in arrays[:2]), arrays[2][900:], [2, 1, 0])
    )
    merged, whole = (
        pickle.loads(pickle.dumps(fu.NormalModel.merge(parts))),
        from_replicates(*arrays),
    )
    assert_same(merged, whole, 1e-9)
    assert merged.summary(2e4)["evpi_normal_se"] == pytest.approx(
        whole.evpi(2e4, return_se=True)[1], rel=0.3
    )
    unlike = [
        from_replicates(*normal_runs(i, 20_000, 2 + 3 * i, 900 * (1 + 9 * i))) for i in (0, 1)
    ]
    assert fu.NormalModel.merge(unlike).evpi(2e4) == pytest.approx(EXACT.evpi(2e4), rel=0.04)


def test_a_sweep_of_replicates():
    (costs, effects, x), noisy = normal_runs(0), normal_runs(0, patients=3)[0]
    sweep = from_replicates([costs, noisy, costs + np.array([0, 300, 0])], effects, x)
    assert_same(sweep[0], from_replicates(costs, effects, x), 1e-9)
    with pytest.warns(UserWarning, match=r"swamps.*1 of 3 scenarios.*\[1\]") as said:
        table = sweep.summary(2e4)
    assert len(said) == 1
    assert table["evpi_normal_se"][2] == pytest.approx(sweep[2].evpi(2e4, return_se=True)[1])

    dims, names = ["draw", "replicate", "strategy"], {"strategy": list("ABC")}
    price = xr.DataArray([[0, 0, 0], [0, 300, 0]], {"price": [0, 300], **names})
    given = (
        (xr.DataArray(costs, names, dims) + price).T,
        xr.DataArray(effects, names, dims)[..., ::-1],
    )
    assert_allclose(from_replicates(*given, x).evpi(2e4).sel(price=300), sweep[2].evpi(2e4))
    by_name = (dict(zip("ABC", np.moveaxis(y, -1, 0), strict=True)) for y in (costs, effects))
    assert_allclose(from_replicates(*by_name, x).evpi(2e4), sweep[0].evpi(2e4))


def test_bad_runs_are_refused():
    costs, effects, x = normal_runs(0, draws=300)
    for runs in (0, slice(1)):
        with pytest.raises(ValueError, match=r"(one|1) replicate"):
            from_replicates(costs[:, runs], effects[:, runs])
    with pytest.raises(ValueError, match="row counts differ"):
        from_replicates(costs, effects, x[:3])
    with pytest.raises(ValueError, match="do not broadcast"):
        from_replicates(costs, effects[:, :2])
    many = np.tile(costs, (400, 1, 1, 1))
    many[7, 299, 2, 1] = -np.inf
    with pytest.raises(
        ValueError, match=r"-inf in row 299 .* column 1, in replicate 2, in scenario \[7\]"
    ):
        from_replicates(many, effects, x)
    x[5, 0] = np.nan
    with pytest.raises(
        ValueError, match=r"params has nan in row 5 \(counting from 0\) of column 0;"
    ):
        from_replicates(costs, effects, x)


@pytest.mark.parametrize("fit", [fu.PSA, fu.NormalModel.from_draws])
def test_noise_that_is_taken_for_uncertainty_is_named(fit):
    costs, effects, x = normal_runs(0, runs=1, patients=500)
    noisy = fit(costs[:, 0], effects[:, 0], x)
    for call in [lambda m: m.evsi(2e4, 50, 100), lambda m: m.evppi(2, 2e4)][: 1 + (fit is fu.PSA)]:
        with pytest.warns(UserWarning, match="simulated patients.*from_replicates"):
            call(noisy)
    psa = fu.example_psa()
    fit(psa.costs, psa.effects, psa.params).evsi(np.linspace(0, 1e5, 21), 50, 100)
