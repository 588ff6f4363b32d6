"""Designs in a list, and normal designs whose errors are correlated."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastunli as fu

normal = fu.designs.normal
SLOPES = np.array([[0, 0], [1000, 0], [0, 1000], [1, 0], [0, 1]])
MEAN = np.array([0, 3000, 3100, 0, 0])
MODEL = fu.NormalModel(MEAN, SLOPES @ SLOPES.T, parameters=["a", "b"], net_benefit=True)


@pytest.fixture(scope="module")
def psa():
    rng = np.random.default_rng(0)
    draws = MEAN + rng.normal(size=(6000, 2)) @ SLOPES.T
    params = {"a": draws[:, 3], "b": draws[:, 4], "p": rng.beta(5, 15, 6000)}
    return fu.PSA.from_net_benefit(
        draws[:, :3] + np.outer(params["p"] - 0.25, [0, 8000, 0]), params
    )


@pytest.mark.parametrize("correlation", [-0.6, 0, 0.5, 0.95])
def test_a_correlation_gives_the_posterior_of_bayes_rule(correlation):
    error = np.outer([10, 20], [10, 20]) * [[1, correlation], [correlation, 1]] / 50
    learned = SLOPES[:3] @ np.linalg.inv(np.eye(2) + error) @ SLOPES[:3].T
    design = pickle.loads(pickle.dumps(normal("a", "b", sd=[10, 20], correlation=correlation)))
    assert_allclose(MODEL.evsi(n=50, design=design), fu.evpi(MEAN[:3], learned), rtol=1e-9)


def test_the_draws_agree_with_the_closed_form_and_with_a_simulation(psa):
    design = normal("a", "b", sd=10, correlation=[[1, 0.5], [0.5, 1]])
    value = psa.evsi(n=50, design=design)
    assert_allclose(value, psa.normal().evsi(n=50, design=design), rtol=0.03)
    assert_allclose(value, psa.evsi(n=50, design=lambda *x: design(*x)), rtol=0.03)
    assert value > 1.15 * psa.evsi(n=50, design=normal("a", "b", sd=10))


def test_a_list_is_the_study_that_does_both(psa):
    both = [normal("a", sd=10), normal("b", sd=20)]
    for model in psa, MODEL:
        one = model.evsi(n=50, design=normal("a", "b", sd=[10, 20]))
        assert_allclose(model.evsi(n=50, design=both), one)
        assert model.evsi(n=50, design=both[:1]) == model.evsi(n=50, design=both[0])


def test_kinds_mix_with_each_other_and_with_a_function(psa):
    mean, events = normal("a", sd=10), fu.designs.binary("p")
    value = psa.evsi(n=50, design=[mean, events])
    assert value > max(psa.evsi(n=50, design=x) for x in (mean, events))
    assert_allclose(psa.evsi(n=50, design=(mean, lambda *x: events(*x))), value, rtol=0.04)


def test_two_studies_of_one_parameter_add_their_sizes(psa):
    twice = [normal("a", sd=10), normal("a", sd=10)]
    for model in psa, MODEL:
        assert_allclose(model.evsi(n=50, design=twice), model.evsi(n=100, design=twice[0]), 0.02)


@pytest.mark.parametrize("correlation", [1.2, -0.6, np.nan, [0.5, 0.5], np.ones((2, 2))])
def test_an_impossible_correlation_is_refused(correlation):
    with pytest.raises(ValueError, match="correlation"):
        normal("a", "b", "c", sd=1, correlation=correlation)


@pytest.mark.parametrize("design", [[], ["a"], [normal("a", sd=1), 3]])
def test_a_list_must_hold_designs(psa, design):
    with pytest.raises(TypeError, match="a list of those"):
        psa.evsi(n=10, design=design)
