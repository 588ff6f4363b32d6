"""`evpi_grad`, against differences of `prob_best`, and exact identities."""

import ctypes
import math

import numba
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import fastunli as fu
from benchmarks import four
from fastunli._stacks.methods.routines import WORTH_SIMD
from tests.kernels.test_derivatives import differences


def problem(kind, size, seed):
    """A mean, and a square root of the covariance."""
    rng = np.random.default_rng([size, seed])
    roots = {
        "dense": rng.normal(size=(size, size + 2)),
        "rank two": rng.normal(size=(size, 2)),
        "rank one": rng.permutation(size)[:, None] + rng.random((size, 1)) / 2,
        "independent": np.diag(rng.uniform(0.5, 2, size)),
        "one certain": np.diag(rng.uniform(0.5, 2, size) * (np.arange(size) != 1)),
        "two certain": np.diag(rng.uniform(0.5, 2, size) * (np.arange(size) > 1)),
    }
    return rng.normal(0, 1.5, size), roots[kind]


KINDS = ["dense", "rank two", "rank one", "independent", "one certain", "two certain"]


@pytest.mark.parametrize("size", [1, 2, 3, 4, 5, 9])
@pytest.mark.parametrize("kind", KINDS)
def test_twice_the_derivative_in_cov_is_the_hessian_in_the_means(kind, size):
    for seed in range(5):
        mean, root = problem(kind, size, seed)
        cov = root @ root.T
        by_mean, by_cov = fu.evpi_grad(mean, cov)
        assert_allclose(by_mean, fu.prob_best(mean, cov) - (mean == mean.max()), atol=1e-12)
        hessian = differences(lambda *x, cov=cov: fu.prob_best(x, cov), mean, step=1e-4)
        assert_allclose(2 * by_cov, hessian, atol=2e-9)
        assert_array_equal(by_cov, by_cov.T)
        if kind == "rank one":
            by_slopes = fu.evpi_grad(mean, slopes=root[:, 0])[1]
            assert_allclose(by_slopes, 2 * by_cov @ root[:, 0], atol=1e-12)
        elif kind not in ("dense", "rank two"):
            by_sd = fu.evpi_grad(mean, sd=np.diag(root))[1]
            assert_allclose(by_sd, 2 * np.diag(by_cov @ root), atol=1e-12)


@pytest.mark.parametrize("regime", four.REGIMES)
def test_eulers_identity_in_every_regime_of_four(regime):
    """The EVPI is homogeneous, of degree 1 in the means and of degree 1/2 in the covariance."""
    mean, cov = four.problems(regime, 300)
    by_mean, by_cov = fu.evpi_grad(mean, cov)
    variances = np.einsum("nii->ni", cov)
    apart = (variances[:, :, None] - cov) + (variances[:, None, :] - cov)
    total = np.sum(by_mean * mean, axis=1) - np.sum(by_cov * apart, axis=(1, 2))
    assert_allclose(total, fu.evpi(mean, cov), atol=1e-9)
    for i in range(3):  # the scalar code has the same bits
        assert_array_equal(fu.evpi_grad(mean[i], cov[i])[1], by_cov[i])


@pytest.mark.parametrize("size", [2, 3, 4, 6, 40])
@pytest.mark.parametrize("lead", [9, 25])
def test_small_derivatives_keep_their_digits(size, lead):
    """The rivals are so far behind, and independent, that each is a problem of two."""
    mean = np.append(lead, np.zeros(size - 1))
    sd = np.append(0, np.ones(size - 1))
    for spread in {"sd": sd}, {"cov": np.diag(sd**2)}:
        by_mean, by_spread = fu.evpi_grad(mean, **spread)
        assert_allclose(by_mean[0], -(size - 1) * norm.sf(lead), 1e-9)
        assert_allclose(by_spread.flat[-1], norm.pdf(lead) / (2 if "cov" in spread else 1), 1e-9)
    by_mean, by_slopes = fu.evpi_grad(mean, slopes=np.linspace(0, 1, size))
    assert_allclose([by_mean[0], by_slopes[-1]], [-norm.sf(lead), norm.pdf(lead)], 1e-9)


@pytest.mark.parametrize("size", [1, 2, 3, 5])
@pytest.mark.parametrize("kind", KINDS)
def test_twins_share_and_an_absent_strategy_has_nothing(kind, size):
    mean, root = problem(kind, size, 0)
    by_mean, by_cov = fu.evpi_grad(mean, root @ root.T)
    best = mean.argmax()
    rows = [*range(size), best, 0]
    longer = np.append(mean, [mean[best], -np.inf])
    found = fu.evpi_grad(longer, root[rows] @ root[rows].T)
    chances = by_mean + (np.arange(size) == best)
    halves = np.eye(size)[rows] * np.where(np.arange(size) == best, 0.5, 1)
    halves[-1] = 0
    assert_allclose(found[0], halves @ chances - (np.arange(size + 2) == best), atol=1e-10)
    assert_allclose(found[1] @ root[rows], halves @ by_cov @ root, atol=1e-10)


def test_a_tie_of_the_means_is_one_sided():
    assert_allclose(fu.evpi_grad([1, 1, 1], np.eye(3))[0], [-2 / 3, 1 / 3, 1 / 3])
    assert_allclose(fu.evpi2d_grad(0, 0, 1, 1, 0.5)[:2], [1 / 3, 1 / 3])
    assert_allclose(fu.evpi2d_grad(1, 1, 1, 1, 0)[0], fu.prob_best2d(1, 1, 1, 1, 0)[1] - 1)


@pytest.mark.parametrize("scale", [1e-120, 1e120])
@pytest.mark.parametrize("size", [3, 4, 6])
@pytest.mark.parametrize("kind", KINDS)
def test_units(kind, size, scale):
    mean, root = problem(kind, size, 1)
    right, found = (fu.evpi_grad(x * mean, x * x * root @ root.T) for x in (1, scale))
    assert_allclose(found[0], right[0], atol=1e-10)
    assert_allclose(found[1] * scale, right[1], atol=1e-10)


def test_stacks_broadcast_and_nan_stays_in_its_problem():
    means = np.random.default_rng(0).normal(size=(700, 1, 3))
    means[5, 0, 1] = np.nan
    covs = np.arange(1, 3)[:, None, None] * np.eye(3, dtype=int)
    by_mean, by_cov = fu.evpi_grad(means, covs)
    assert (by_mean.shape, by_cov.shape) == ((700, 2, 3), (700, 2, 3, 3))
    assert np.flatnonzero(np.isnan(by_cov).any(axis=(1, 2, 3))).tolist() == [5]
    assert_array_equal(by_cov[699, 1], fu.evpi_grad(means[699, 0], covs[1])[1])
    assert fu.evpi_grad(np.zeros((0, 5)), sd=1)[1].shape == (0, 5)


@pytest.mark.parametrize("size", [2, 3, 4])
def test_a_long_stack_has_the_bits_of_each_problem_alone(size):
    rng = np.random.default_rng(size)
    count = 2 * WORTH_SIMD + 13
    root = rng.normal(size=(count, size, size)) * 10 ** rng.uniform(-3, 3, (count, 1, 1))
    mean = rng.normal(size=(count, size)) * 10 ** rng.uniform(-3, 3, (count, 1))
    root[::7, 1] = root[::7, 0]
    mean[::14, 1] = mean[::14, 0]
    root[::11] = 0
    mean[::13, 0] = -np.inf
    mean[5] = np.nan
    for kind, spread in ("cov", root @ root.swapaxes(1, 2)), ("sd", abs(root[..., 0])):
        alone = [fu.evpi_grad(x, **{kind: y}) for x, y in zip(mean, spread, strict=True)]
        together = fu.evpi_grad(mean, **{kind: spread})
        assert_array_equal(together[0], [x[0] for x in alone])
        assert_array_equal(together[1], [x[1] for x in alone])


def test_labels():
    names, (mean, root) = list("abcd"), problem("dense", 4, 0)
    by_mean, by_cov = fu.evpi_grad(mean, root @ root.T)
    cov = pd.DataFrame(root @ root.T, names, names)
    assert_array_equal(fu.evpi_grad(pd.Series(mean, names), cov.iloc[::-1, ::-1])[1], by_cov)
    means = xr.DataArray([mean, mean], {"price": [1, 2], "strategy": names})
    found = fu.evpi_grad(means.T, xr.DataArray(cov.iloc[::-1], dims=["strategy", "rival"]))
    assert found[0].sel(price=2, strategy="b") == by_mean[1]
    assert found[1].sel(price=2, strategy="b", rival="d") == by_cov[1, 3]
    assert fu.evpi_grad(means, sd=1)[1].dims == ("price", "strategy")
    assert fu.evpi_grad(means, np.eye(4))[1].dims == ("price", "strategy", "other_strategy")


WALK = np.minimum.outer(np.arange(1.0, 19), np.arange(1.0, 19))


@pytest.mark.parametrize(
    ("mean", "spread", "message"),
    [
        ([0, 0], {"cov": [[1, 2], [2, 1]]}, "not positive semidefinite"),
        ([0] * 5, {"cov": np.eye(5) - 0.5}, "not positive semidefinite"),
        ([0, 0, np.inf], {"cov": np.eye(3)}, r"mean\[2\] is infinite"),
        ([-np.inf] * 2, {"sd": 1}, "no strategy is left"),
        ([0, 0], {"sd": [1, -1]}, r"sd\[1\] is -1"),
        ([0, 0], {"slopes": [1, np.inf]}, "must be finite"),
        ([0, 0], {"cov": np.eye(3)}, "must have shape"),
        ([0] * 18, {"cov": WALK}, "would have to be sampled"),
    ],
)
def test_refusals(mean, spread, message):
    with pytest.raises(ValueError, match=message):
        fu.evpi_grad(mean, **spread)


def test_many_strategies_are_not_refused_if_few_contend():
    assert np.isfinite(fu.evpi_grad(-30.0 * np.maximum(np.arange(18), 5), WALK)[1]).all()


@pytest.mark.slow
def test_in_compiled_code():
    @numba.njit
    def compiled(mean, cov):
        sd = np.sqrt(np.diag(cov))
        return fu.evpi_grad(mean, cov), fu.evpi_grad(mean, sd=sd), fu.evpi_grad(mean, slopes=sd)

    for size in 1, 3, 4, 7:
        mean, root = problem("dense", size, 0)
        cov = root @ root.T
        spreads = {"cov": cov}, *({x: np.sqrt(np.diag(cov))} for x in ("sd", "slopes"))
        for means in mean, np.array([mean, -mean]):
            for found, spread in zip(compiled(means, cov), spreads, strict=True):
                for ours, right in zip(found, fu.evpi_grad(means, **spread), strict=True):
                    assert_array_equal(ours, right)
    assert np.isnan(compiled(np.zeros(18), WALK)[0][1]).all()


@pytest.mark.parametrize("name", ["unli2d_grad", "evpi2d_grad", "bvn_cdf_grad", "prob_best2d"])
def test_several_results_from_c(name):
    point = [0.3, -1, 0.5] if "cdf" in name else [0.3, -1, 1, 2, 0.5]
    right = list(getattr(fu, name)(*point))
    given, results = (ctypes.c_double * len(point))(*point), (ctypes.c_double * len(right))()
    fu.c_function(name)(*point, results)
    assert list(results) == right
    fu.c_function(name, packed=True)(len(point) + 1, given, results)
    assert all(map(math.isnan, results))
    fu.c_function(name, packed=True)(len(point), given, results)
    assert list(results) == right
