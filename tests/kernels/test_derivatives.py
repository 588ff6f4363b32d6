"""The derivatives of the CDF and of the EVPI."""

import sys
import types

import numpy as np
import pytest
from flint import arb
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import fastunli as fu
from benchmarks.regimes import CDF_REGIMES, LOSS_REGIMES, cdf_inputs, loss_inputs
from tools import reference

INF = np.inf


def differences(function, point, step=1e-3):
    """Differentiate in each argument to fourth order, along a new last axis."""
    weights = {1: 8, -1: -8, 2: -1, -2: 1}
    slopes = [
        sum(weight * function(*(point + k * change)) for k, weight in weights.items())
        for change in step * np.eye(len(point))
    ]
    return np.stack(slopes, axis=-1) / (12 * step)


@pytest.mark.parametrize("regime", LOSS_REGIMES)
def test_the_evpi_has_the_derivatives_of_the_loss_less_one_in_the_best_mean(regime):
    mu1, mu2, *spreads = loss_inputs(regime, 2000)
    best = np.argmax([0 * mu1, mu1, mu2], axis=0)
    right = np.array(fu.unli2d_grad(mu1, mu2, *spreads)) - (np.arange(1, 6)[:, None] == best)
    assert_allclose(fu.evpi2d_grad(mu1, mu2, *spreads), right, rtol=0, atol=1e-15)


@pytest.mark.parametrize("point", [(12, 1, 1, 1.5, 0.3), (-3, 30, 2, 1, -0.8), (20, 2, 1, 1, 0.1)])
def test_the_derivative_in_the_best_mean_keeps_its_digits(point):
    right = differences(lambda *x: np.log(fu.evpi2d(*x)), np.array(point), 1e-4) * fu.evpi2d(*point)
    best = np.argmax(point[:2])
    assert_allclose(fu.evpi2d_grad(*point)[best], right[best], 1e-8)


@pytest.mark.parametrize("point", [(0.3, -1.2, 0.6), (-9, -7, 0.9), (2, -2.5, -0.95)])
def test_they_are_the_slopes_of_the_reference_cdf(point):
    step = arb(2) ** -27

    def moved(axis, sign):
        return reference.bvn_cdf(
            *(x + sign * step * (i == axis) for i, x in enumerate(map(arb, point)))
        )

    slopes = [float((moved(i, 1) - moved(i, -1)) / (2 * step)) for i in range(3)]
    assert_allclose(fu.bvn_cdf_grad(*point), slopes, 1e-11)


@pytest.mark.parametrize("regime", CDF_REGIMES)
def test_the_limits_can_be_exchanged(regime):
    h, k, rho = cdf_inputs(regime, 5000)
    by_h, by_k, by_rho = fu.bvn_cdf_grad(h, k, rho)
    assert_array_equal(fu.bvn_cdf_grad(k, h, rho), [by_k, by_h, by_rho])


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_infinite_limits_and_perfect_correlation(dtype):
    slope, peak = norm.pdf(0.5), norm.pdf(0)
    cases = [
        *[((0.5, INF, rho), (slope, 0, 0)) for rho in (-1, -0.3, 0, 1)],
        *[((-INF, 0.5, rho), (0, 0, 0)) for rho in (-1, 0, 1)],
        *[((INF, k, rho), (0, 0, 0)) for k in (INF, -INF) for rho in (-1, 0, 0.5, 1)],
        ((0.5, 1, 1), (slope, 0, 0)),
        ((0.5, 1, -1), (slope, norm.pdf(1), 0)),
        ((0.5, -1, -1), (0, 0, 0)),
        ((0.5, 0.5, 1), (slope / 2, slope / 2, INF)),
        ((0.5, -0.5, -1), (slope / 2, slope / 2, INF)),
        ((0, float(np.finfo(dtype).tiny), 1), (peak, 0, 0)),
        ((200, 300, 1), (0, 0, 0)),
        ((np.nan, 0, 1), (np.nan,) * 3),
    ]
    for point, right in cases:
        found = fu.bvn_cdf_grad(*point, dtype=dtype)
        assert_allclose(found, right, 8 * np.finfo(dtype).eps, err_msg=str(point))


def test_a_tensor_that_requires_a_gradient_is_pointed_to_our_module():
    class Tensor:
        requires_grad = True

        def __array__(self, *_, **__):
            return np.eye(2)

    for call in (
        lambda x: fu.bvn_cdf(x, 0, 0),
        lambda x: fu.unli1d([x], 1),
        lambda x: fu.evpi(x, sd=1),
        lambda x: fu.PSA(x, x),
    ):
        with pytest.raises(TypeError, match=r"requires a gradient.*fastunli.torch"):
            call(Tensor())
    with pytest.MonkeyPatch.context() as patch:  # as inside a torch.autograd.Function
        patch.setitem(sys.modules, "torch", types.SimpleNamespace(is_grad_enabled=lambda: False))
        assert fu.bvn_cdf(Tensor(), 0, 0)[0, 1] == 0.25
    Tensor.requires_grad = False
    assert fu.bvn_cdf(Tensor(), 0, 0)[0, 1] == 0.25
