"""A baseline is only worth timing if it computes the same thing."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastunli as fu
from benchmarks import baselines, four, peer, strategies, sweeps
from benchmarks.regimes import cdf_inputs, loss_inputs


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [
        ("scipy", 1e-13),
        ("genz", 1e-13),
        ("quantlib", 1e-13),
        ("paper", 1e-9),
        ("quadrature", 1e-8),
        ("sobol", 2e-3),
        ("monte_carlo", 4e-2),
    ],
)
def test_unli2d(name, tolerance):
    if name == "quantlib":
        pytest.importorskip("QuantLib")
    sets = loss_inputs("typical", 100)
    baseline = getattr(baselines, f"{name}_unli2d")
    assert_allclose(baseline(*sets), fu.unli2d(*sets), atol=tolerance, rtol=0)


@pytest.mark.parametrize("baseline", [baselines.scipy_bvn_cdf, baselines.genz_bvn_cdf])
def test_bvn_cdf(baseline):
    limits = cdf_inputs("typical", 200_000)
    assert_allclose(baseline(*limits), fu.bvn_cdf(*limits), atol=2e-15, rtol=0)


def test_unli1d_and_the_evpi_curve():
    mu, sigma = loss_inputs("typical", 1000)[1:3]
    assert_allclose(baselines.scipy_unli1d(mu, sigma), fu.unli1d(mu, sigma), atol=1e-14)
    (costs, effects), wtp = np.random.default_rng(0).random((2, 500, 3)), np.linspace(0, 3, 7)
    assert_allclose(
        baselines.numpy_evpi_curve(costs, effects, wtp), fu.PSA(costs, effects).evpi(wtp)
    )


def test_four_strategies_and_lines():
    moments = four.problems("typical", 500)
    found = baselines.scipy_evpi_of_four(*four.columns(*moments))
    assert_allclose(found, fu.evpi(*moments), atol=1e-5, rtol=0)
    mean, slopes = strategies.knowledge_gradient(30)
    assert_allclose(strategies.numba_envelope(mean, slopes), fu.evpi(mean, slopes=slopes), 1e-10)


@pytest.mark.slow
def test_the_jax_peer(python):
    """In its own process, since JAX's threads make a later fork unsafe."""
    if not peer.INSTALLED:
        pytest.skip("needs the jax extra")
    script = """
        import numpy as np, fastunli as fu
        from benchmarks import four, peer, workloads
        for name in "unli2d", "evpi2d", "bvn_cdf", "unli1d":
            for dtype, error in (np.float64, 1e-14), (np.float32, 1e-5):
                sets = [x.astype(dtype) for x in workloads.arguments(name, 40_000)]
                theirs = peer.function(name)(*peer.held(*sets))
                assert theirs.dtype == dtype
                np.testing.assert_allclose(theirs, getattr(fu, name)(*sets), rtol=0, atol=error)
        moments = four.problems("typical", 1000)
        theirs = peer.evpi_of_four(500)(*peer.held(*four.columns(*moments)))
        np.testing.assert_allclose(theirs, fu.evpi(*moments), rtol=0, atol=1e-5)
    """
    python(script)


def test_the_routes_through_a_sweep_agree():
    draws = sweeps.draws(5, 300)
    for kind, routes in sweeps.ROUTES.items():
        others = [*routes.values(), *[sweeps.sample_in_numba] * (kind == "sample")]
        right = routes["one sweep"](*draws, sweeps.WTP)
        for route in others:
            np.testing.assert_allclose(route(*draws, sweeps.WTP), right, 1e-9, 1e-7)
