"""`PSA.from_replicates` takes the noise from the draws, and leaves their shape."""

import pickle

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fastunli as fu
from benchmarks import sick_sicker
from tests.replicates.test_replicates import EXACT, as_rows, normal_runs, two_arms

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::fastunli.NoiseWarning")
from_replicates = fu.PSA.from_replicates


def skewed(seed, draws=2000, runs=3, noise=1.5):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(draws, 2))
    gain = 2 - np.exp(0.5 * x[:, 0]) + 0.3 * x[:, 1]
    return (gain[:, None] + rng.normal(0, noise, (draws, runs)))[..., None] * [0, 1], x, gain


def test_the_parameters_keep_the_skew_and_their_values():
    runs, x, gain = skewed(0, 8000)
    psa, exact = from_replicates(None, runs, x), fu.PSA.from_net_benefit(gain[:, None] * [0, 1], x)
    assert stats.skew(psa.effects[:, 1]) == pytest.approx(stats.skew(gain), rel=0.15)
    assert_allclose(psa.ceac(), exact.ceac(), atol=0.01)
    for call in (
        lambda m, **se: m.evpi(**se),
        lambda m, **se: m.evppi(0, **se),
        lambda m, **se: m.evsi(n=100, n0=50, **se),
        lambda m, **se: m.evsi(n=100, n0=50, pars=0, **se),
        lambda m, **se: m.evsi(n=50, design=fu.designs.normal(0, sd=5), **se),
    ):
        value, se = call(psa, return_se=True)
        assert abs(value - call(exact)) < 2 * se < 0.4 * value
        assert se > 1.1 * call(exact, return_se=True)[1]
    assert psa.normal().evpi() < 0.6 * psa.evpi()


@pytest.mark.parametrize("known", [0, 1, 3])
def test_the_means_stay_and_the_covariance_loses_its_noise(known):
    *arrays, ids = as_rows(*normal_runs(0, 6000), kept=0.7)
    psa = from_replicates(*arrays[:2], arrays[2][:, :known] if known else None, draw=ids)
    normal = fu.NormalModel.from_replicates(*arrays[:2], draw=ids)
    assert_allclose(psa.normal().mean[:6], normal.mean, 1e-12)
    spread = np.sqrt(np.diag(normal.cov))
    assert (abs(psa.normal().cov[:6, :6] - normal.cov) < 0.1 * np.outer(spread, spread)).all()
    assert psa.normal().evpi(2e4, return_se=True) == pytest.approx(
        normal.evpi(2e4, return_se=True), rel=0.25
    )
    assert psa.evpi(2e4) == pytest.approx(EXACT.evpi(2e4), rel=0.06)


@pytest.mark.parametrize("seed", range(3))
def test_units_and_the_order_of_the_strategies_do_not_matter(seed):
    costs, effects, x = normal_runs(seed, 500)
    psa = from_replicates(costs, effects, x[:, :2])
    other = from_replicates(1e3 * costs[..., ::-1] + 1e7, effects[..., ::-1], x[:, :2])
    assert_allclose((other.costs[:, ::-1] - 1e7) / 1e3, psa.costs, atol=1e-3)
    assert_allclose(other.effects[:, ::-1], psa.effects, atol=1e-7)


def test_what_has_no_noise_is_left_as_it_is():
    costs, effects, x = normal_runs(0, 500, patients=np.inf)
    assert_array_equal(from_replicates(costs, effects, x).costs, costs[:, 0])
    shared = from_replicates(*normal_runs(0, 500, patients=3, columns=1))
    assert_allclose(shared.evpi(2e4), fu.PSA(costs[:, 0], effects[:, 0]).evpi(2e4), 1e-8)
    runs, x = two_arms(0, 500, 3, 1)
    twins = from_replicates(None, runs[..., [0, 1, 1]], x).effects
    assert not twins[:, 0].any()
    assert_array_equal(twins[:, 1], twins[:, 2])


def test_a_draw_with_fewer_runs_shrinks_more():
    runs, _ = two_arms(0, 8000, 8, 1.5)
    sizes = np.tile([1, 8], 4000)
    psa = from_replicates(
        None, runs[np.arange(8) < sizes[:, None]], draw=np.arange(8000).repeat(sizes)
    )
    assert_allclose(psa.effects[:, 1].reshape(-1, 2).std(axis=0), 1, atol=0.06)


@pytest.mark.parametrize("known", [0, 1, 2])
@pytest.mark.parametrize("noise", [0.7, 2])
def test_intervals_cover(known, noise):
    right = np.maximum(-skewed(0, 10**6, 1)[2], 0).mean()
    trials = (skewed(seed, 1500, 2, noise) for seed in range(1, 41))
    fits = (from_replicates(None, runs, x[:, :known] if known else None) for runs, x, _ in trials)
    values, errors = np.transpose([psa.evpi(return_se=True) for psa in fits])
    assert np.mean(abs(values - right) < 1.96 * errors) >= 0.8
    assert errors.mean() < 2.5 * np.sqrt(np.mean((values - right) ** 2))


@pytest.mark.slow
@pytest.mark.parametrize("design", [(1000, 4, 250), (4000, 2, 50)])
def test_intervals_cover_in_the_tails_of_a_microsimulation(design):
    wtp, covered = [7e4, 1e5, 15e4], []
    cohort = sick_sicker.cohort(sick_sicker.parameters(np.random.default_rng(99), 200_000))
    for seed in range(6):
        costs, effects, params = sick_sicker.simulated(seed, *design)
        for known in (params, None):
            value, se = from_replicates(costs, effects, known).evpi(wtp, return_se=True)
            covered.append(abs(value - fu.PSA(*cohort).evpi(wtp)) < 1.96 * se)
    assert np.mean(covered) > 0.8


def test_a_signal_that_is_lost_has_an_error_and_advice():
    for seed in range(6):
        runs, x = two_arms(seed, 1000, 2, 30)
        for params in (None, x):
            with pytest.warns(fu.NoiseWarning, match="swamps"):
                value, se = from_replicates(None, runs, params).evpi(return_se=True)
            assert abs(value - fu.evpi1d(0, 1)) < 2.5 * se


def test_a_named_sweep_with_categories_and_gaps_survives_a_pickle():
    costs, effects, x = normal_runs(0, 600)
    price = xr.DataArray([[0, 0, 0], [0, 300, 0]], {"price": [0, 300]}, ["price", "strategy"])
    costs = xr.DataArray(costs, dims=["draw", "replicate", "strategy"]) + price
    params = {"a": x[:, 0], "kind": np.where(x[:, 2] > 0, "u", "v"), "b": np.r_[np.nan, x[1:, 1]]}
    sweep = from_replicates(costs, effects, params)
    alone = from_replicates(costs.sel(price=300), effects, params)
    for each in (sweep, pickle.loads(pickle.dumps(sweep))):
        for call in (lambda m: m.evpi(2e4, return_se=True), lambda m: m.evppi("kind", 2e4)):
            assert_allclose(call(each.sel(price=300)), call(alone), 1e-6)


@pytest.mark.parametrize("draws", [2, 3, 29, 31])
def test_a_handful_of_draws(draws):
    costs, effects, x = normal_runs(0, draws)
    table = from_replicates(costs.astype(int), effects, x).summary(2e4)
    assert np.isfinite([table["evpi_sample"], table["evpi_sample_se"]]).all()
    for few in (0, 1):
        with pytest.raises(ValueError, match="at least 2 draws"):
            from_replicates(costs[:few], effects[:few])


@pytest.mark.parametrize("seed", range(3))
def test_costs_with_no_noise_do_not_keep_the_noise_in_the_effects(seed):
    truth, rng = fu.example_psa(1000, seed), np.random.default_rng(seed + 9)
    costs = truth.costs[:, None].repeat(4, axis=1)
    effects = truth.effects[:, None] + rng.normal(0, 0.1, costs.shape)
    psa = fu.PSA.from_replicates(costs, effects, truth.params)
    assert np.std(psa.effects - truth.effects) < 0.3 * np.std(effects.mean(axis=1) - truth.effects)
    assert np.allclose(psa.costs, truth.costs)
