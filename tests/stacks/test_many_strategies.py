"""Five strategies and more, against formulas that have nothing in common with our methods."""

import itertools
import math
import warnings

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, spatial, stats
from scipy.special import ndtr

import fastunli as fu
from benchmarks.strategies import arms, error_over_warning, independent, numpy_quadrature, problem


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


@pytest.mark.parametrize("k", [4, 5, 8, 11, 14])
def test_a_random_walk_by_the_recursion(k):
    for seed in range(3):
        mean, cov, *expected = problem(k, seed)
        assert_solves(mean, cov, expected)
    # With no drift every mean ties, and the arcsine law holds.
    arcsine = [
        math.comb(2 * i, i) * math.comb(2 * (k - 1 - i), k - 1 - i) / 4 ** (k - 1) for i in range(k)
    ]
    assert_allclose(fu.prob_best(np.zeros(k), cov), arcsine, atol=1e-11, rtol=0)


@pytest.mark.parametrize("means", MEANS)
@pytest.mark.parametrize("k", [4, 8, 11])
def test_nearly_independent_strategies_keep_their_accuracy(k, means):
    """A faint second factor sends these to the recursion. Its effect is smooth, so few nodes do."""
    rng, (z, weights) = np.random.default_rng(k), np.polynomial.hermite_e.hermegauss(6)
    for faint in (1e-2, 1e-4, 1e-7):
        mean, sd, loading = MEANS[means](rng, k), rng.uniform(0.5, 2, k), faint * rng.normal(size=k)
        given = [(mean + x * loading, *independent(mean + x * loading, sd)) for x in z]
        value = weights @ [x.max() - mean.max() + gain for x, gain, _ in given] / weights.sum()
        shares = weights @ [x for _, _, x in given] / weights.sum()
        assert_solves(mean, np.diag(sd**2) + np.outer(loading, loading), (value, shares))


@pytest.mark.parametrize("k", [2, 3, 4, 17, 60, 500])
def test_arms_by_their_standard_deviations(k):
    for seed, means in enumerate(MEANS):
        rng = np.random.default_rng(seed)
        widest = 6 if k < 100 else 0.5  # the reference is slow where both are large
        for sd in (np.ones(k), rng.uniform(0.5, 1, k), 10 ** rng.uniform(-widest, 0, k)):
            mean = MEANS[means](rng, k) * np.median(sd)
            value, shares = independent(mean - mean.max(), sd)
            assert abs(fu.evpi(mean, sd=sd) - value) < 1e-11 * sd.max()
            assert_allclose(fu.prob_best(mean, sd=sd), shares, atol=1e-11, rtol=0)
    assert_allclose(numpy_quadrature(*arms(k, 0)), independent(*arms(k, 0))[1], atol=1e-9)


def test_narrow_arms_far_from_the_origin():
    sd = np.array([1e-6, 2e-6, 1e-6, 1, 2]) * 2.0**-10
    mean = np.array([0, 2.0**-30, -(2.0**-29), 2.0**-10, -(2.0**-9)])
    _, shares = independent(mean, sd)
    for shift in (0, 1e5):
        for scale in (2.0**-900, 1, 2.0**900):
            assert_allclose(fu.prob_best((mean + shift) * scale, sd=sd * scale), shares, atol=1e-12)


def test_arms_with_no_spread():
    for rng in map(np.random.default_rng, range(40)):
        k = rng.integers(2, 12)
        mean, sd = rng.integers(3, size=k) / 2, rng.uniform(0.2, 1, k) * (rng.random(k) < 0.5)
        value, shares = independent(mean - mean[sd == 0].max(initial=0), np.maximum(sd, 1e-13))
        for spread in ({"sd": sd}, {"cov": np.diag(sd**2)}):
            assert fu.evpi(mean, **spread) == pytest.approx(value, abs=1e-11)
            assert_allclose(fu.prob_best(mean, **spread), shares, atol=1e-11)


@pytest.mark.parametrize("k", [5, 40, 300])
def test_what_all_arms_share_is_recognised(k):
    (mean, sd), against = arms(k, 0), np.eye(k) - np.eye(k)[1]
    expected, twins = (fu.evpi(mean, sd=sd), fu.prob_best(mean, sd=sd)), [*range(k), 0]
    with warnings.catch_warnings(action="error"):
        assert_solves(mean, np.diag(sd**2) + 9, expected)
        assert_solves(against @ mean, against * sd**2 @ against.T, expected)
        assert fu.evpi(mean[twins], np.diag(sd**2)[twins][:, twins]) == pytest.approx(expected[0])
        equal = fu.evpi(mean, np.eye(k) - 1 / k)
    assert equal == pytest.approx(fu.evpi(mean, sd=1), abs=1e-12)
    for shared in (-1.01 / k, np.add.outer(*2 * [np.eye(k)[0]]) * -0.6):
        with pytest.raises(ValueError, match="not positive semidefinite"):
            fu.evpi(mean, np.eye(k) + shared)


@pytest.mark.parametrize("k", [70, 500])
def test_rank_one_is_exact_for_any_number(k):
    rng = np.random.default_rng(k)
    for slope in (rng.uniform(-3, 3, k), rng.integers(-20, 20, k) / 7):
        mean = -(slope**2) / 2 - 1e-3 * rng.random(k)
        cuts = np.sort(
            [(mean[j] - mean[i]) / (slope[i] - slope[j]) for i, j in envelope(mean, slope)]
        )
        winners = (mean + slope * np.r_[cuts - 1e-9, 99][:, None]).argmax(axis=1)
        chance, moment = (np.diff(f(np.r_[-99, cuts, 99])) for f in (ndtr, stats.norm.pdf))
        value = (mean[winners] - mean.max()) @ chance - slope[winners] @ moment
        with warnings.catch_warnings(action="error"):
            assert_solves(
                mean, np.outer(slope, slope) + 2, (value, np.bincount(winners, chance, k)), 1e-9
            )


def envelope(mean, slope):
    """The pairs of lines that meet on top: edges of the upper hull of (slope, mean)."""
    hull = spatial.ConvexHull(np.c_[slope, mean])
    return hull.simplices[hull.equations[:, 1] > 1e-9]


def test_bad_standard_deviations():
    for call, message in (
        (lambda: fu.evpi([0, 1]), "either cov, or"),
        (lambda: fu.prob_best([0, 1], np.eye(2), sd=1), "either cov, or"),
        (
            lambda: fu.evpi(np.zeros(5), sd=np.ones((3, 5)) - 2 * np.eye(3, 5, 4)),
            r"sd\[0, 4\] is -1",
        ),
        (lambda: fu.evpi([0, 1], sd=[1, np.inf]), r"sd\[1\] is inf"),
        (lambda: fu.evpi([0, np.inf], sd=1), r"mean\[1\] is infinite"),
        (lambda: fu.evpi([0, 1], sd=[1, 1, 1]), r"shape \(..., K\)"),
        (lambda: fu.evpi(np.zeros(501), sd=1), "at most 500"),
    ):
        with pytest.raises((TypeError, ValueError), match=message):
            call()
    found = fu.prob_best(np.zeros((2, 1, 4)), sd=[[1] * 4, [1, np.nan, 1, 1]])
    assert_allclose(found, [[[0.25] * 4, [np.nan] * 4]] * 2)


def posterior(rng, size, noise, kind):
    """Of a Gaussian process, computed carelessly."""
    seen, grid = rng.random(6).astype(kind), np.linspace(0, 1, size, dtype=kind)

    def kernel(a, b):
        return np.exp(-((a[:, None] - b) ** 2) / kind(0.045))

    inverse = np.linalg.inv(kernel(seen, seen) + kind(noise) * np.eye(6, dtype=kind))
    return kernel(grid, grid) - kernel(grid, seen) @ inverse @ kernel(seen, grid)


@pytest.mark.parametrize("size", [3, 6, 12])
@pytest.mark.parametrize(
    ("kind", "noise", "error"), [(np.float64, 1e-7, 1e-4), (np.float32, 1e-2, 3e-3)]
)
def test_a_covariance_is_judged_by_its_precision(size, kind, noise, error):
    for rng in map(np.random.default_rng, range(20)):
        cov, mean = posterior(rng, size, noise, kind), rng.normal(0, 0.2, size)
        w, v = np.linalg.eigh((cov + cov.T).astype(float) / 2)
        mended = v * w.clip(0) @ v.T
        assert fu.evpi(mean, cov) == pytest.approx(fu.evpi(mean, mended), abs=error)
        assert_array_equal(
            fu.evpi(mean, np.tile(cov, (400 if size == 3 else 2, 1, 1))), fu.evpi(mean, cov)
        )
    cov[0, 1] = cov[1, 0] = 2
    with pytest.raises(ValueError, match=r"semidefinite, by .* mend it with w, v = np.linalg.eigh"):
        fu.evpi(mean, cov)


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


def sampled(function, *given):
    with pytest.warns(UserWarning, match="they were sampled") as caught:
        result = function(*given)
    return result, float(str(caught[0].message).split(" at most")[0].split()[-1])


def test_too_many_contenders_are_sampled_with_a_warning():
    mean, cov, value, shares = problem(24, 0)
    index = [0, *range(24), 1]
    given = 7 * (mean[index] - 99 * (np.arange(26) == 25)), 49 * cov[np.ix_(index, index)]
    (found, error), (chances, _) = sampled(fu.evpi, *given), sampled(fu.prob_best, *given)
    assert found == sampled(fu.evpi, *given)[0]
    assert abs(found - 7 * value) < 4 * error < 7e-4
    assert_allclose(chances, [shares[0] / 2, shares[0] / 2, *shares[1:], 0], atol=1e-4, rtol=0)


def test_a_singular_covariance_is_sampled_as_well():
    """Directions around a circle, each with the share of its angle; and one at the centre."""
    angles = np.sort(np.random.default_rng(0).uniform(0, 2 * np.pi, 80))
    loadings = np.c_[np.cos(angles), np.sin(angles)]
    gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
    given = np.zeros(81), np.pad(loadings @ loadings.T, (0, 1))
    expected = [*(gaps + np.roll(gaps, 1)) / (4 * np.pi), 0]
    assert_allclose(sampled(fu.prob_best, *given)[0], expected, atol=1e-4, rtol=0)
    perimeter = 2 * np.sin(gaps / 2).sum()
    assert sampled(fu.evpi, *given)[0] == pytest.approx(perimeter / np.sqrt(8 * np.pi), abs=1e-4)


@pytest.mark.slow
def test_inside_njit():
    both = numba.njit(lambda m, c: (fu.evpi(m, c), fu.prob_best(m, c)), fastmath=True)
    for k in (1, 2, 3, 6):
        mean, cov = problems(k, 6)
        for given in ((mean[0], cov[0].T), (mean[::2], cov[0]), (mean.astype(int)[:, None], cov)):
            for found, function in zip(both(*given), (fu.evpi, fu.prob_best), strict=True):
                assert_array_equal(found, function(*given))
    assert np.isnan(both(np.zeros(4), -np.eye(4).T)[1]).all()
    mean, cov, *_ = problem(18, 0)
    assert_array_equal(both(mean, cov.T)[1], sampled(fu.prob_best, mean, cov)[0])
    by_sd = numba.njit(lambda m, s: (fu.evpi(m, sd=s), fu.prob_best(m, sd=s)))
    for given in (arms(20, 0), arms(2, 0), (np.arange(12).reshape(3, 4), 2.0)):
        for found, function in zip(by_sd(*given), (fu.evpi, fu.prob_best), strict=True):
            assert_array_equal(found, function(given[0], sd=given[1]), strict=True)
    assert np.isnan(by_sd(np.zeros(5), -np.ones(5))[1]).all()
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
        table, model = psa.summary(wtp), psa.normal()
        check = fu.PSA(psa.costs, psa.effects).check_normality(wtp)
    assert psa.check_normality(2).consistent is None  # what x leaves unexplained could be noise
    assert (abs(table["evpi_normal"] - table["evpi_sample"]) < 2 * table["evpi_sample_se"]).all()
    assert check.consistent
    assert f"{np.isfinite(check.gap).sum()} of the 200 WTP values were judged" in check.message
    assert_allclose(model.evppi("x", 2), psa.evppi("x", 2), rtol=0.05)
    assert_allclose(model.evsi(2, 10, {"x": 10}), psa.evsi(2, 10, {"x": 10}), rtol=0.05)
    skewed = fu.PSA.from_net_benefit(np.exp(1.5 * costs))
    assert skewed.check_normality().consistent is False


@pytest.mark.parametrize("seed", range(3))
def test_the_bound_in_the_warning_covers_the_error(seed):
    assert max(error_over_warning(20, seed)) < 1
