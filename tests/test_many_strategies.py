"""Five strategies and more, against formulas that have nothing in common with the recursion."""

import itertools
import warnings

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from scipy.special import ndtr

import fastunli as fu
from benchmarks.strategies import independent


def lines(mean, slope):
    """With one factor, each strategy wins on an interval."""
    pairs = [(i, j) for i, j in itertools.combinations(range(len(mean)), 2) if slope[i] != slope[j]]
    cuts = np.unique(
        np.clip(
            [-40, 40, *((mean[j] - mean[i]) / (slope[i] - slope[j]) for i, j in pairs)], -40, 40
        )
    )
    winner = (mean + slope * (cuts[1:] + cuts[:-1])[:, None] / 2).argmax(axis=1)
    chance, moment = np.diff(ndtr(cuts)), -np.diff(stats.norm.pdf(cuts))
    value = (mean[winner] - mean.max()) @ chance + slope[winner] @ moment
    return value, np.bincount(winner, chance, len(mean))


def assert_solves(mean, cov, expected, share_error=1e-11):
    assert abs(fu.evpi(mean, cov) - expected[0]) < 1e-11 * np.sqrt(np.max(cov))
    assert_allclose(fu.prob_best(mean, cov), expected[1], atol=share_error, rtol=0)


MEANS = {
    "random": lambda rng, k: rng.normal(size=k),
    "all tied": lambda rng, k: np.zeros(k),
    "whole numbers": lambda rng, k: rng.integers(3, size=k).astype(float),
    "nearly tied": lambda rng, k: rng.integers(2, size=k) + 10 ** rng.uniform(-17, -6, k),
    "far apart": lambda rng, k: rng.normal(0, 6, k),
}


@pytest.mark.parametrize("means", MEANS)
@pytest.mark.parametrize("k", [4, 5, 8, 11])
def test_independent_strategies(k, means):
    rng = np.random.default_rng(k)
    for sd in (np.ones(k), rng.uniform(0.5, 2, k), 2.0 ** rng.integers(-12, 1, k)):
        mean = MEANS[means](rng, k)
        assert_solves(mean, np.diag(sd**2), independent(mean, sd))
        # What all share changes nothing, and neither does a common shift.
        shared = np.add.outer(*2 * [rng.integers(-2, 3, k) * sd.min() ** 2 / 64]) + 1
        if sd.min() == 1 or sd.min() < 0.5:
            assert_solves(mean, np.diag(sd**2) + shared, independent(mean, sd))


def test_strategies_that_are_tiny_beside_the_rest():
    mean, sd = np.array([0, 1e-12, -2e-12, 0, -0.5]), np.array([1e-12, 2e-12, 1e-12, 1, 2])
    assert_solves(mean, np.diag(sd**2), independent(mean, sd))


@pytest.mark.parametrize("means", MEANS)
@pytest.mark.parametrize("k", [4, 9, 14])
def test_one_factor(k, means):
    for rng in map(np.random.default_rng, range(4)):
        mean, slope = MEANS[means](rng, k), rng.normal(size=k)
        for given in (np.round(slope * 2**20) / 2**20, slope):  # singular exactly, and to rounding
            assert_solves(mean, np.outer(given, given), lines(mean, given), 1e-9)


def test_near_twins_in_the_last_bits():
    cov = np.diag([1, 1 + 2.0**-50, 1, 1, 1])
    cov[0, 1] = cov[1, 0] = 1
    gain = fu.evpi(np.zeros(5), cov) - fu.evpi(np.zeros(4), np.eye(4))
    assert gain == pytest.approx(fu.evpi1d(0, 2.0**-25) / 4, rel=1e-3)


def test_48_contenders_of_low_rank():
    slope = np.linspace(-2, 2, 48)
    assert_solves(-(slope**2) / 2, np.outer(slope, slope), lines(-(slope**2) / 2, slope), 1e-10)


def test_two_factors():
    rng = np.random.default_rng(0)
    mean, (a, b) = rng.normal(size=9), rng.normal(size=(2, 9))

    def given(z):
        return (lines(mean + a * z, b)[0] + (mean + a * z).max()) * stats.norm.pdf(z)

    expected = integrate.quad(given, -9, 9, epsabs=1e-11, epsrel=0, limit=500)[0] - mean.max()
    assert fu.evpi(mean, np.outer(a, a) + np.outer(b, b)) == pytest.approx(expected, abs=1e-10)


def problems(k, count=40):
    rng = np.random.default_rng(k)
    loadings = rng.normal(size=(count, k, k)) * (
        np.arange(k) < rng.integers(1, k + 1, (count, 1, 1))
    )
    return rng.normal(size=(count, k)), loadings @ loadings.swapaxes(1, 2)


@pytest.mark.parametrize("k", [5, 9])
def test_order_shifts_copies_and_hopeless_strategies(k):
    mean, cov = problems(k)
    value, shares = fu.evpi(mean, cov), fu.prob_best(mean, cov)
    index = np.random.default_rng(0).permutation([*range(k), 0, 0, *[1] * 37])
    hopeless = (index == 1) & (np.cumsum(index == 1) > 1)
    larger = mean[:, index] + 64 - 1e3 * hopeless, cov[:, index][:, :, index]
    assert_allclose(fu.evpi(*larger), value, atol=1e-11, rtol=0)
    weights = np.where(index == 0, 1 / 3, ~hopeless)
    assert_allclose(fu.prob_best(*larger), shares[:, index] * weights, atol=1e-10, rtol=0)

    steps = 1e-5 * np.eye(k)[:, None]
    up, down = (fu.evpi(m, cov) + m.max(axis=-1) for m in (mean + steps, mean - steps))
    assert_allclose(shares, (up - down).T / 2e-5, atol=1e-6)


def test_too_many_contenders_are_sampled_with_a_warning():
    rng = np.random.default_rng(0)
    mean, sd = rng.normal(0, 0.3, 24), rng.uniform(0.5, 1, 24)
    value, shares = independent(mean, sd)
    index = [0, *range(24), 1]
    given = mean[index] - 99 * (np.arange(26) == 25), np.diag(sd**2)[np.ix_(index, index)]
    with pytest.warns(UserWarning, match="Sobol points") as caught:
        found, again, chances = fu.evpi(*given), fu.evpi(*given), fu.prob_best(*given)
    error = float(str(caught[0].message).split(" at most")[0].split()[-1])
    assert found == again
    assert abs(found - value) < 4 * error < 2e-3
    assert_allclose(chances, [shares[0] / 2, shares[0] / 2, *shares[1:], 0], atol=1e-3)


def test_inside_njit():
    both = numba.njit(lambda m, c: (fu.evpi(m, c), fu.prob_best(m, c)), fastmath=True)
    for k in (1, 2, 3, 6):
        mean, cov = problems(k, 6)
        for given in ((mean[0], cov[0].T), (mean[::2], cov[0]), (mean.astype(int)[:, None], cov)):
            for found, function in zip(both(*given), (fu.evpi, fu.prob_best), strict=True):
                assert_array_equal(found, function(*given))
    for cov in (-np.eye(4), np.eye(20)):
        assert np.isnan(both(np.zeros(len(cov)), cov.T)[1]).all()
    with pytest.raises(ValueError, match="must have shape"):
        both(np.zeros(3), np.eye(4).T)


def test_a_psa_of_many_strategies():
    rng = np.random.default_rng(0)
    x = rng.normal(size=2000)
    costs, effects = rng.normal(size=(2, 2000, 11)) + rng.normal(0, 0.5, (2, 1, 11))
    psa, wtp = (
        fu.PSA(costs, effects + x[:, None] * rng.normal(size=11), {"x": x}),
        np.linspace(0, 3, 200),
    )
    with warnings.catch_warnings(action="error"):
        table, check, model = psa.summary(wtp), psa.check_normality(wtp), psa.normal()
    assert (abs(table["evpi_normal"] - table["evpi_sample"]) < 2 * table["evpi_sample_se"]).all()
    assert check.consistent
    assert f"{np.isfinite(check.gap).sum()} of the 200 WTP values were judged" in check.message
    assert_allclose(model.evppi("x", 2), psa.evppi("x", 2), rtol=0.05)
    assert_allclose(model.evsi(2, 10, {"x": 10}), psa.evsi(2, 10, {"x": 10}), rtol=0.05)
    skewed = fu.PSA.from_net_benefit(np.exp(1.5 * costs))
    assert skewed.check_normality().consistent is False
