"""Identities and bounds that must hold on seeded random inputs from every regime."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastunli as fu
from benchmarks.regimes import CDF_REGIMES, LOSS_REGIMES, cdf_inputs, loss_inputs

N = 20_000


@pytest.fixture(params=LOSS_REGIMES)
def sets(request):
    return loss_inputs(request.param, N, seed=7)


@pytest.fixture(params=CDF_REGIMES)
def limits(request):
    return cdf_inputs(request.param, N, seed=7)


def test_symmetry(sets):
    mu1, mu2, sigma1, sigma2, rho = sets
    swapped = (mu2, mu1, sigma2, sigma1, rho)
    assert_allclose(fu.evpi2d(*swapped), fu.evpi2d(*sets), rtol=1e-12, atol=1e-300)
    p0, p1, p2 = fu.prob_best2d(*sets)
    assert_allclose(fu.prob_best2d(*swapped), (p0, p2, p1), atol=1e-15, rtol=0)


@pytest.mark.parametrize("regime", ["typical", "wide", "ties", "kink"])
def test_the_reference_strategy_does_not_matter(regime):
    mu1, mu2, sigma1, sigma2, rho = sets = loss_inputs(regime, N, seed=7)
    theta = np.sqrt(sigma1**2 + sigma2**2 - 2 * rho * sigma1 * sigma2)
    from_first = (-mu1, mu2 - mu1, sigma1, theta, (sigma1 - rho * sigma2) / theta)
    assert_allclose(fu.evpi2d(*from_first), fu.evpi2d(*sets), rtol=1e-10, atol=1e-290)


@pytest.mark.parametrize("factor", [2.0**-200, 2.0**200])
def test_scaling_by_a_power_of_two_is_exact(sets, factor):
    value, scaled = fu.evpi2d(*sets), fu.evpi2d(*(x * factor for x in sets[:4]), sets[4])
    normal = np.minimum(value, scaled) > 1e-270
    assert normal.any()
    assert_array_equal(scaled[normal], value[normal] * factor)


def test_monotonicity(sets):
    mu1, mu2, sigma1, sigma2, rho = sets
    value = fu.unli2d(*sets) * (1 - 1e-12) - 1e-300
    assert (fu.unli2d(mu1 + sigma1 / 100, mu2, sigma1, sigma2, rho) >= value).all()
    assert (fu.unli2d(mu1, mu2, 2 * sigma1, 2 * sigma2, rho) >= value).all()
    assert (fu.unli2d(mu1, mu2, sigma1, sigma2, np.maximum(rho - 0.01, -1)) >= value).all()


def test_bounds(sets):
    first, second, value = fu.unli1d(*sets[0:4:2]), fu.unli1d(*sets[1:4:2]), fu.unli2d(*sets)
    assert (value >= np.maximum(first, second) * (1 - 1e-12) - 1e-300).all()
    assert (value <= (first + second) * (1 + 1e-12) + 1e-300).all()


def test_two_steep_rays_that_round_alike_keep_the_absolute_promises():
    """The worst case for the near rule's Phi(-h). Here both rays end where nothing is left."""
    z = np.random.default_rng(7).uniform(0.5, 4, 1_000_000)
    rho = (z * z - 76) / (z * z + 76)
    assert_allclose(fu.unli2d(-z, -z, 1, 1, rho), 2 * fu.evpi1d(z, 1), rtol=0, atol=1e-15)
    assert_allclose(fu.bvn_cdf(z, z, rho), fu.bvn_cdf(z, z, -1), rtol=0, atol=5e-16)


def test_eulers_identity_ties_the_gradient_to_the_value(sets):
    total = sum(x * slope for x, slope in zip(sets[:4], fu.unli2d_grad(*sets), strict=False))
    assert (abs(total - fu.unli2d(*sets)) <= 2e-15 * np.sum(np.abs(sets[:4]), axis=0)).all()


def test_extreme_inputs_give_proper_results():
    sizes = [0, 5e-324, 1e-300, 1e-30, 1, 3, 1e30, 1e300]
    means = [*sizes, np.inf, *(-x for x in sizes[1:]), -np.inf]
    grid = np.array(list(itertools.product(means, means, sizes, sizes, [-1, -0.3, 0, 0.9, 1]))).T
    evpi, shares = fu.evpi2d(*grid), np.array(fu.prob_best2d(*grid))
    assert ((evpi >= 0) & (evpi <= grid[2] + grid[3])).all()
    assert (shares >= 0).all()
    assert_allclose(shares.sum(axis=0), 1, atol=1e-15, rtol=0)
    assert not np.isnan(fu.unli2d_grad(*grid)).any()


def test_probabilities_are_a_distribution(sets):
    shares = np.array(fu.prob_best2d(*sets))
    assert shares.min() >= 0
    assert_allclose(shares.sum(axis=0), 1, atol=1e-15, rtol=0)


def test_cdf_identities(limits):
    h, k, rho = limits
    value = fu.bvn_cdf(h, k, rho)
    assert 0 <= value.min() <= value.max() <= 1
    assert_allclose(fu.bvn_cdf(k, h, rho), value, rtol=1e-12, atol=1e-300)
    whole = fu.bvn_cdf(h, np.inf, 0)
    assert_allclose(value + fu.bvn_cdf(h, -k, -rho), whole, rtol=1e-11, atol=1e-300)
