"""`evpi` and `prob_best` on means and covariances."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import fastunli as fu
from benchmarks.regimes import loss_inputs


def by_conditioning(mean, loadings):
    """The EVPI of four strategies. Given Y0 - Y1 those two merge, and three are left."""
    mean, loadings = mean - mean.max(), np.asarray(loadings, float)
    axis = (loadings[0] - loadings[1]) / np.linalg.norm(loadings[0] - loadings[1])
    slopes = loadings @ axis
    rest = (loadings - np.outer(slopes, axis))[2:] - (loadings[0] - slopes[0] * axis)
    sd = np.linalg.norm(rest, axis=1)
    rho = np.clip(rest[0] @ rest[1] / max(sd.prod(), 1e-300), -1, 1)

    def integrand(z):
        y = mean + slopes * z
        merged = max(y[0], y[1])
        return (merged + fu.unli2d(*(y[2:] - merged), *sd, rho)) * np.exp(-z * z / 2)

    pairs = [(i, j) for i, j in itertools.combinations(range(4), 2) if slopes[i] != slopes[j]]
    kinks = [(mean[j] - mean[i]) / (slopes[i] - slopes[j]) for i, j in pairs]
    layers = np.add.outer(kinks, np.outer([-1, 1], [0, *10.0 ** np.arange(-6, 1)]))
    cuts = np.unique(np.clip([-10, 10, *layers.flat], -10, 10))
    pieces = (
        integrate.quad(integrand, a, b, epsabs=1e-14, epsrel=1e-13, full_output=True)[0]
        for a, b in itertools.pairwise(cuts)
    )
    return sum(pieces) / np.sqrt(2 * np.pi)


def problem(kind, rng):
    """Loadings on a binary grid, so that even a singular covariance is exact."""
    rank = {"line": 1, "plane": 2}.get(kind, 4)
    loadings, mean = np.round(rng.normal(size=(4, rank)) * 1024) / 1024, rng.normal(size=4)
    if kind == "twins":
        loadings[3] = loadings[0] + np.round(loadings[3] * 16) * 2.0**-24
        mean[3] = mean[0] + 1e-6 * rng.normal()
    if kind == "collinear":
        loadings[3], mean[3] = (loadings[0] + loadings[2]) / 2, (mean[0] + mean[2]) / 2
    if kind == "nearly flat":
        loadings[:, 2:] *= 2.0**-10
    if kind == "unequal":
        loadings[1:] *= 2.0**-9
    return mean * rng.choice([0, 1e-7, 1e-3, 0.1, 1, 1, 4]), loadings


KINDS = ["full", "line", "plane", "twins", "collinear", "nearly flat", "unequal"]


@pytest.mark.parametrize("kind", KINDS)
def test_four_strategies_against_conditioning(kind):
    rng = np.random.default_rng(KINDS.index(kind))
    for _ in range(12):
        mean, loadings = problem(kind, rng)
        cov, order = loadings @ loadings.T, rng.permutation(4)
        error = fu.evpi(mean[order], cov[np.ix_(order, order)]) - by_conditioning(mean, loadings)
        assert abs(error) < 1e-10 * np.sqrt(cov.max())


def test_four_probabilities_are_the_gradient():
    rng = np.random.default_rng(0)
    mean, loadings = rng.normal(size=(200, 4)), rng.normal(size=(200, 4, 6))
    mean[:50, 1], mean[:25] = mean[:50, 0], 0
    cov, steps = loadings @ loadings.swapaxes(1, 2), 1e-4 * np.eye(4)[:, None]
    up, down = (fu.evpi(m, cov) + m.max(axis=-1) for m in (mean + steps, mean - steps))
    assert_allclose(fu.prob_best(mean, cov), (up - down).T / 2e-4, atol=1e-7)


@pytest.mark.parametrize("extra", ["copy", "hopeless"])
def test_a_redundant_fourth_strategy(extra):
    rng = np.random.default_rng(1)
    mean, loadings = rng.normal(size=(300, 3)), rng.normal(size=(300, 3, 3))
    mean[:30] = 0
    cov, index = loadings @ loadings.swapaxes(1, 2), [0, 1, 2, 1]
    larger = mean[:, index] - [0, 0, 0, 1e9 * (extra == "hopeless")], cov[:, index][:, :, index]
    assert_allclose(fu.evpi(*larger), fu.evpi(mean, cov), atol=1e-10, rtol=0)
    weights = [1, 0.5, 1, 0.5] if extra == "copy" else [1, 1, 1, 0]
    assert_allclose(fu.prob_best(*larger), fu.prob_best(mean, cov)[:, index] * weights, atol=1e-9)


def test_three_strategies_in_any_order():
    mu1, mu2, sigma1, sigma2, rho = sets = loss_inputs("typical", 2000)
    zero, shared = 0 * mu1, rho * sigma1 * sigma2
    mean = np.transpose([zero, mu1, mu2]) + 5
    cov = np.transpose([[zero] * 3, [zero, sigma1**2, shared], [zero, shared, sigma2**2]]) + 2
    for order in map(list, itertools.permutations(range(3))):
        moments = mean[:, order], cov[:, order][:, :, order]
        assert_allclose(fu.evpi(*moments), fu.evpi2d(*sets), rtol=1e-11)
        assert_allclose(
            fu.prob_best(*moments), np.transpose(fu.prob_best2d(*sets))[:, order], atol=1e-13
        )


def test_near_twins_and_a_distant_third():
    cov = np.array([[1, 0, 0], [0, 1, 1], [0, 1, 1 + 2.0**-50]])
    assert_allclose(fu.evpi([-1e9, 0, 0], cov), fu.evpi1d(0, 2.0**-25), rtol=1e-12)
    assert_allclose(fu.evpi([-1e15, 0.1, 0.3], np.eye(3)), fu.evpi1d(0.2, 2**0.5), rtol=1e-12)


def test_one_and_two_strategies():
    assert_array_equal(fu.evpi(np.ones((5, 1)), [[2]]), np.zeros(5))
    assert_array_equal(fu.prob_best([3], [[2]]), [1])
    assert fu.evpi([1, 3], [[4, 1], [1, 7]]) == fu.evpi1d(2, 3)
    assert_allclose(fu.prob_best([1, 3], [[4, 1], [1, 7]]), stats.norm.cdf([-2 / 3, 2 / 3]))


@pytest.mark.parametrize("k", [2, 3, 4, 7])
def test_certainty_scale_stacking_and_nan(k):
    for cov in (np.zeros((k, k)), np.ones((k, k))):
        assert fu.evpi(np.arange(k), cov) == 0
        assert_allclose(fu.prob_best(np.zeros(k), cov), 1 / k)
        assert_array_equal(fu.prob_best(np.arange(k), cov), np.eye(k)[-1])
    for scale in (1e-140, 1e140):
        scaled = fu.evpi(np.arange(k) * scale, np.eye(k) * scale**2)
        assert_allclose(scaled / scale, fu.evpi(np.arange(k), np.eye(k)), rtol=1e-12)

    mean, cov = np.zeros((700, 1, k)), np.array([np.eye(k)] * 3)
    mean[5, 0, 0] = cov[1, 1, 0] = np.nan
    unknown = np.logical_or.outer(np.arange(700) == 5, [False, True, False])
    assert_array_equal(fu.evpi(mean, cov), np.where(unknown, np.nan, fu.evpi(mean[0, 0], cov[0])))
    assert_array_equal(np.isnan(fu.prob_best(mean, cov)).all(axis=-1), unknown)
    assert fu.prob_best(mean[:0], cov).shape == (0, 3, k)


def test_three_identical_strategies_among_four():
    cov = np.pad(np.ones((3, 3)), (0, 1))
    assert_allclose(fu.prob_best(np.zeros(4), cov), [1 / 6, 1 / 6, 1 / 6, 1 / 2], atol=1e-9)


@pytest.mark.parametrize("k", [2, 3, 4, 7])
@pytest.mark.parametrize(
    ("cells", "value", "message"),
    [
        (np.s_[0, 1], 0.1, "not symmetric"),
        (np.s_[[0, 1], [1, 0]], 1.001, "not positive semidefinite"),
        (np.s_[1, 1], -1e-6, "not positive semidefinite"),
        (np.s_[1, 1], np.inf, "infinite"),
    ],
)
def test_a_bad_covariance_is_refused_by_index(k, cells, value, message):
    cov = np.tile(np.eye(k), (4, 5, 1, 1))
    cov[2, 3][cells] = value
    with pytest.raises(ValueError, match=rf"cov\[2, 3\] .*{message}"):
        fu.evpi(np.zeros(k), cov)


def test_other_refusals():
    with pytest.raises(ValueError, match=r"at most 500.*PSA"):
        fu.evpi(np.zeros(501), np.eye(501))
    with pytest.raises(ValueError, match="must have shape"):
        fu.prob_best(np.zeros(3), np.eye(2))
    with pytest.raises(ValueError, match=r"mean\[1\] is infinite"):
        fu.evpi([0, np.inf], np.eye(2))
    with pytest.raises(ValueError, match="semidefinite"):
        fu.evpi(np.zeros(3), [[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]])


@pytest.mark.parametrize(("k", "n"), [(4, 20_000), (7, 1000)])
@pytest.mark.parametrize("rank", [1, 2, 3])
def test_order_does_not_matter_when_flat_unequal_and_nearly_tied(rank, k, n):
    rng, order = np.random.default_rng(rank), np.roll(np.arange(k)[::-1], 1)
    loadings = rng.normal(size=(n, k, rank)) * 10 ** rng.uniform(-4, 0, (n, k, 1))
    mean = rng.normal(size=(n, k)) * 10 ** rng.uniform(-9, 0, (n, k)) * (rng.random((n, k)) < 0.7)
    cov = loadings @ loadings.swapaxes(1, 2)
    change = fu.evpi(mean, cov) - fu.evpi(mean[:, order], cov[:, order][:, :, order])
    assert (abs(change) < 1e-10 * np.sqrt(cov.max(axis=(1, 2)))).all()


@pytest.mark.parametrize("k", [1, 2, 3, 5])
def test_one_problem_small_stacks_and_large_ones_agree_to_the_bit(k):
    rng = np.random.default_rng(k)
    mean, loadings = rng.normal(size=(900, k)), rng.normal(size=(900, k, k))
    cov = loadings @ loadings.swapaxes(1, 2)
    for function in (fu.evpi, fu.prob_best):
        expected = function(mean, cov)
        assert_array_equal(function(mean[:50:7], cov[:50:7]), expected[:50:7])
        assert_array_equal(function(mean[3].tolist(), cov[3].T), expected[3])
        assert_array_equal(function(mean[:4, None], cov[:3])[2, 2], expected[2])
    cov[850, 0, 0] = -1
    with pytest.raises(ValueError, match=r"cov\[850\] is not positive"):
        fu.evpi(mean, cov)


def test_pandas_moments_are_matched_by_label():
    mean, variances = pd.Series([0, 1, 2], list("abc")), np.array([1.0, 4, 9])
    cov = pd.DataFrame(np.diag(variances), mean.index, mean.index)
    assert fu.evpi(mean, cov.iloc[::-1, [1, 0, 2]]) == fu.evpi([0, 1, 2], np.diag(variances))
