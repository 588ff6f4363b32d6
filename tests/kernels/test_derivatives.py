"""The derivatives of the CDF, and the way to them from JAX and PyTorch."""

import importlib.util
import sys
import types

import numpy as np
import pytest
from flint import arb
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import fastunli as fu
from benchmarks.regimes import CDF_REGIMES, cdf_inputs
from tests.paths import ROOT
from tests.test_docs import blocks
from tools import reference

INF = np.inf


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


def test_a_tensor_that_requires_a_gradient_is_pointed_to_the_recipe():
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
        with pytest.raises(TypeError, match=r"requires a gradient.*docs/embedding.md"):
            call(Tensor())
    with pytest.MonkeyPatch.context() as patch:  # as inside a torch.autograd.Function
        patch.setitem(sys.modules, "torch", types.SimpleNamespace(is_grad_enabled=lambda: False))
        assert fu.bvn_cdf(Tensor(), 0, 0)[0, 1] == 0.25
    Tensor.requires_grad = False
    assert fu.bvn_cdf(Tensor(), 0, 0)[0, 1] == 0.25


@pytest.mark.skipif(not importlib.util.find_spec("torch"), reason="needs PyTorch")
@pytest.mark.slow
def test_the_recipe_for_pytorch(python):
    (recipe,) = blocks(ROOT / "docs" / "embedding.md", "python3")
    checks = """
import pytest
for name, point in ("bvn_cdf", (0.3, -1.0, 0.5)), ("unli2d", (0.3, -1.0, 1.0, 2.0, 0.5)):
    wrapped, function = globals()[name], getattr(fu, name)
    given = [torch.tensor(x, dtype=torch.float64, requires_grad=True) for x in point]
    assert wrapped(*given).item() == function(*point)
    assert torch.autograd.gradcheck(wrapped, given)
    many = torch.linspace(-2, 2, 5, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda x, rho: wrapped(x, *point[1:-1], rho), (many, given[-1]))
    single = torch.tensor(point[0], requires_grad=True)
    wrapped(single, *point[1:]).backward()
    assert single.grad.item() == pytest.approx(getattr(fu, name + "_grad")(*point)[0], 1e-6)
    with pytest.raises(TypeError, match="requires a gradient.*docs/embedding.md"):
        function(*given)
"""
    python(recipe + checks)


@pytest.mark.skipif(not importlib.util.find_spec("jax"), reason="needs the peer extra")
@pytest.mark.slow
def test_the_recipe_for_jax(python):
    """In its own process, since JAX's threads make a later fork unsafe."""
    (recipe,) = blocks(ROOT / "docs" / "embedding.md", "py")
    checks = """
import pytest
from numpy.testing import assert_allclose
for name, point in ("bvn_cdf", (0.3, -1.0, 0.5)), ("unli2d", (0.3, -1.0, 1.0, 2.0, 0.5)):
    wrapped, every = globals()[name], tuple(range(len(point)))
    function, gradient = getattr(fu, name), getattr(fu, name + "_grad")
    many = np.linspace(-2, 2, 5), *point[1:]
    assert jax.jit(wrapped)(*point) == function(*point)
    assert_allclose(jax.jit(jax.grad(wrapped, every))(*point), gradient(*point), 1e-15)
    mapped = jax.vmap(jax.grad(wrapped, every), (0, *[None] * len(point[1:])))
    assert_allclose(jax.jit(mapped)(*many), gradient(*many), 1e-15)
    total = jax.grad(lambda rho: wrapped(*many[:-1], rho).sum())(0.5)
    assert_allclose(total, gradient(*many)[-1].sum(), 1e-14)
    for transform in jax.jit, jax.grad, jax.vmap:
        with pytest.raises(TypeError, match="JAX tracer.*docs/embedding.md"):
            transform(lambda x: function(x, *point[1:]).sum())(jnp.ones(2))
assert jax.jacfwd(bvn_cdf)(0.0, 0, 1) == fu.bvn_cdf_grad(0, 0, 1)[0]
assert fu.bvn_cdf(jnp.zeros(1), 0, 0) == 0.25
with jax.enable_x64(False):
    assert_allclose(jax.grad(bvn_cdf)(0.3, -1.0, 0.5), fu.bvn_cdf_grad(0.3, -1, 0.5)[0], 1e-5)
"""
    python(recipe + checks)
