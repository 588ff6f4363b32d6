"""EVPPI, EVSI and study size, on models whose answers are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastunli as fu

N = 40_000
ROOT_2_PI = np.sqrt(2 * np.pi)


def against_zero(function, seed=0, n=N, noise=1.0):
    """A choice between 0 and function(x, y) plus noise."""
    x, y, unrelated, error = np.random.default_rng(seed).normal(size=(4, n))
    params = {"x": x, "y": y, "unrelated": unrelated, "constant": 0.1 + 0 * x, "double": 2 * x + 5}
    params |= {"coin": (y > 0) * 1, "skewed": np.exp(1.5 * x)}
    return fu.PSA.from_net_benefit(np.transpose([0 * x, function(x, y) + noise * error]), params)


@pytest.mark.parametrize(
    ("function", "pars", "expected"),
    [
        (lambda x, y: 2 * x + y - 1, "x", fu.evpi1d(1, 2)),
        (lambda x, y: 2 * x + y - 1, ["x", "y"], fu.evpi1d(1, np.sqrt(5))),
        (lambda x, y: 2 * x + y - 1, ["x", "double", "constant"], fu.evpi1d(1, 2)),
        (lambda x, y: 2 * x + y - 1, "skewed", fu.evpi1d(1, 2)),
        (lambda x, y: 3 * y, "coin", 3 / ROOT_2_PI),
        (lambda x, y: x * x - 1, "x", 2 * np.exp(-0.5) / ROOT_2_PI),
        (lambda x, y: np.sin(4 * x), "x", 1 / np.pi),
        (lambda x, y: x * y, ["x", "y"], 1 / np.pi),
    ],
)
def test_spline_evppi_finds_known_values(function, pars, expected):
    value, se = against_zero(function).evppi(pars, return_se=True)
    assert abs(value - expected) < 3.5 * se < 0.06 * expected


def test_a_model_without_noise_reaches_its_evpi():
    psa = against_zero(lambda x, y: x * y + x * x - 1.2, noise=0, n=3000)
    assert_allclose(psa.evppi(["x", "y"]), psa.evpi(), rtol=1e-5)


@pytest.mark.filterwarnings("ignore:the draws of 'skewed'")
def test_useless_parameters_come_out_near_zero_and_rank_last():
    psa = against_zero(lambda x, y: 2 * x + y)
    for model in (psa, psa.normal()):
        assert model.evppi("unrelated") < 0.02 * psa.evpi()
        assert model.evppi("constant") == 0
        ranking = model.rank_parameters()
        assert set(ranking["parameter"][-2:]) == {"unrelated", "constant"}
        assert ranking["evppi"][0] == model.evppi(ranking["parameter"][0])


def test_the_standard_error_matches_repeated_runs():
    runs = [against_zero(lambda x, y: x + y - 0.5, seed, 1000) for seed in range(100)]
    values, errors = np.transpose([psa.evppi("x", return_se=True) for psa in runs])
    assert 0.8 < errors.mean() / values.std() < 1.25


def test_one_fit_serves_the_whole_sweep():
    psa, wtp = fu.example_psa(), [30_000, 0, 18_000]
    assert_allclose(psa.evppi("rr_drug", wtp), [psa.evppi("rr_drug", w) for w in wtp], rtol=1e-10)
    assert psa.evppi(psa.parameters, 2e4) == pytest.approx(psa.evpi(2e4), rel=0.02)


def linear_model():
    """Net benefits 0 and 1 + 3 a + 4 b + noise, with a in tiny units, and a copy of b."""
    loadings = np.array([[0, 0, 0], [3, 4, 12], [1e-9, 0, 0], [0, 1e9, 0], [0, -1, 0], [0, 0, 0]])
    names = ["a", "b", "minus b", "constant"]
    return fu.NormalModel([0, 1, 0, 0, 0, 7], loadings @ loadings.T, None, names, net_benefit=True)


def test_normal_evppi_is_exact():
    model = linear_model()
    for pars, sd in (
        ("a", 3),
        (1, 4),
        (["b", "minus b"], 4),
        (model.parameters, 5),
        ("constant", 0),
    ):
        assert_allclose(model.evppi(pars), fu.evpi1d(1, sd), rtol=1e-12)


def test_normal_evsi_is_exact():
    model, n = linear_model(), np.array([0, 1, 30, 1e4])
    assert_allclose(model.evsi(n=n, n0=10), fu.evpi1d(1, 13 * np.sqrt(n / (n + 10))), rtol=1e-9)
    expected = fu.evpi1d(1, np.sqrt(9 * n / (n + 5) + 16 * n / (n + 80)))
    assert_allclose(model.evsi(n=n, n0={"b": 80, "a": 5}), expected, rtol=1e-9)
    assert_allclose(model.evsi(n=n, n0=[80, 5], pars=["b", "a"]), expected, rtol=1e-9)


def test_sample_evsi_on_linear_and_quadratic_models():
    n = np.array([5, 20, 200])
    share = n / (n + 20)
    psa = against_zero(lambda x, y: 2 * x + y)
    assert_allclose(psa.evsi(n=n, n0=20), np.sqrt(6 * share) / ROOT_2_PI, rtol=0.04)
    expected = np.sqrt(4 * share + n / (n + 100)) / ROOT_2_PI
    assert_allclose(psa.evsi(n=n, n0={"x": 20, "y": 100}), expected, rtol=0.04)
    # E[x^2 - 1 | data] is share * (z^2 - 1): it shrinks twice as fast as a line does.
    psa, whole = against_zero(lambda x, y: x * x - 1), 2 * np.exp(-0.5) / ROOT_2_PI
    assert_allclose(psa.evsi(n=n, n0=20, pars="x"), share * whole, atol=0.012)


@pytest.mark.parametrize("pars", [None, ["rr_drug", "risk"]])
def test_evsi_rises_from_zero_to_its_limit(pars):
    psa, wtp = fu.example_psa(), [15_000, 25_000]
    for model in (psa, psa.normal()):
        values = model.evsi(wtp, n=[0, 10, 50, 300, 1e4, np.inf], n0=40, pars=pars)
        assert (values[:, 0] == 0).all()
        assert (np.diff(values) > 0).all()
        assert_allclose(values[:, -1], model.evppi(pars, wtp) if pars else model.evpi(wtp))


def test_the_discounting_convention():
    assert_allclose(
        fu.discounted_population(100, 10, 0.035), sum(100 / 1.035**t for t in range(10))
    )
    assert_allclose(fu.discounted_population(100, 1, [0, 0.25], delay=1), [100, 80])


def test_the_best_size_may_be_no_study():
    model, n = linear_model(), np.arange(1, 400)
    enbs = 1000 * fu.evpi1d(1, 13 * np.sqrt(n / (n + 10))) - 500 - 3 * n
    study = model.study_size(n=n, n0=10, population=1000, fixed_cost=500, cost_per_observation=3)
    assert_allclose(study.enbs, enbs)
    assert (study.best_n, study.best_enbs) == (n[enbs.argmax()], pytest.approx(enbs.max()))
    study = model.study_size(n=n, n0=10, population=10, fixed_cost=500)
    assert (study.best_n, study.best_enbs) == (0, 0)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda psa: psa.evppi("rsik", 1), "no parameter 'rsik'. Did you mean 'risk'"),
        (lambda psa: psa.evppi([], 1), "at least one"),
        (lambda psa: psa.evppi("risk", 1), "too few draws.*'risk' needs at least 30.*are 12"),
        (lambda psa: psa.evsi(1, n=[5, -1], n0=1), r"n\[1\] is -1"),
        (lambda psa: psa.evsi(1, n=5, n0=0), "n0 must be a finite number above 0"),
        (lambda psa: psa.evsi(1, n=5, n0=[1, 2]), "each of the 7 parameters"),
        (lambda psa: psa.evsi(1, n=5, n0={"risk": 1}, pars="rr_drug"), "no value for.*'rr_drug'"),
        (lambda psa: psa.normal().evsi(1, n=5), "needs n0"),
        (lambda psa: fu.PSA.from_net_benefit([[1]]).rank_parameters(), "no parameters"),
    ],
)
def test_errors(action, message):
    with pytest.raises((ValueError, TypeError), match=message):
        action(fu.example_psa(12))
