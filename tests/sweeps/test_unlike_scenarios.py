"""Scenarios that differ in repeats, order, skew and noise each get what they would get alone."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import fastunli as fu

DRAWS = 3000
KINDS = ("plain", "calibrated", "skewed", "chain", "noisy")


def scenario(kind):
    """Net benefits of shape (draws, 2), and their two parameters."""
    rng = np.random.default_rng(KINDS.index(kind))
    x, noise = rng.normal(size=(DRAWS, 2)), rng.normal(size=DRAWS)
    if kind == "calibrated":
        x = x[rng.integers(0, 150, DRAWS)]
    if kind == "chain":
        x = signal.lfilter([0.19**0.5], [1, -0.9], x, axis=0)
    x[:, 1] = np.exp(x[:, 1]) - 1.6 if kind == "skewed" else x[:, 1]
    gain = x.sum(axis=1) - 0.5 + 2 * noise * (kind == "noisy")
    return gain[:, None] * [0, 1], x


def answer(call, model):
    """The result; and for each subject of a warning, the scenarios that it concerns."""
    with warnings.catch_warnings(record=True, action="always") as said:
        return np.array(call(model)), {x.message.subject: x.message.scenarios for x in said}


def assert_each_as_if_alone(call, sweep, singles):
    """Return the subjects that were warned of."""
    found, masks = answer(call, sweep)
    for place, single in enumerate(singles):
        right, subjects = answer(call, single)
        picked, own = answer(call, sweep[place])
        assert_allclose(found[..., place], right, 1e-9)
        assert_allclose(picked, right, 1e-9)
        assert {k for k, mask in masks.items() if mask[place]} == set(own) == set(subjects)
    return set(masks)


CALLS = {
    "evpi": lambda m: m.evpi(return_se=True),
    "evppi": lambda m: m.evppi(1, return_se=True),
    "evsi": lambda m: m.evsi(n=30, n0=50, return_se=True),
}


@pytest.mark.parametrize("is_normal", [False, True])
@pytest.mark.parametrize("name", CALLS)
def test_values_errors_and_warnings(name, is_normal):
    each = list(map(scenario, KINDS))
    models = [fu.PSA.from_net_benefit(*x) for x in (map(np.array, zip(*each, strict=True)), *each)]
    sweep, *singles = [x.normal() for x in models] if is_normal else models
    subjects = assert_each_as_if_alone(CALLS[name], sweep, singles)
    assert subjects or (name, is_normal) == ("evpi", True)
    errors = answer(CALLS["evpi"], sweep)[0][1]
    assert errors[KINDS.index("calibrated")] > 3 * errors[KINDS.index("plain")]


def test_verdicts_on_normality():
    each = list(map(scenario, KINDS))
    with warnings.catch_warnings(action="ignore"):
        check = fu.PSA.from_net_benefit(*map(np.array, zip(*each, strict=True))).check_normality()
        alone = [fu.PSA.from_net_benefit(*x).check_normality() for x in each]
    assert list(check.consistent) == [x.consistent for x in alone]
    assert {*check.consistent} == {True, False, None}
    assert_allclose([check.gap, check.gap_se], np.transpose([(x.gap, x.gap_se) for x in alone]))


def runs_of(noise, bend=0.0, draws=DRAWS, runs=3, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(draws, 2))
    gain = x.sum(axis=1) + bend * x.prod(axis=1) - 2.2
    gain = gain[:, None] + rng.normal(0, noise, (draws, runs))
    return gain[..., None] * [0, 1], x


@pytest.mark.parametrize("model", [fu.PSA, fu.NormalModel])
@pytest.mark.parametrize("name", CALLS)
def test_a_sweep_of_replicates(name, model):
    each = [runs_of(0.1), runs_of(40, seed=1), runs_of(2, 0.3, seed=2)]
    sweep, *singles = (
        model.from_replicates(None, *x) for x in (map(np.array, zip(*each, strict=True)), *each)
    )
    subjects = assert_each_as_if_alone(CALLS[name], sweep, singles)
    assert ("the number of patients" in subjects) == (name != "evppi" or model is not fu.PSA)


def test_the_share_of_noise_that_is_named_is_the_true_one():
    runs, x = runs_of(2**0.5, draws=20_000, runs=2)
    psa = fu.PSA.from_net_benefit(runs.reshape(-1, 2), x.repeat(2, axis=0))
    with pytest.raises(ValueError, match=r"up to (49|5[01])% of the variance"):
        psa.evpi()


def test_a_thresholds_error_counts_noise_and_counts_each_set_once():
    prices, (runs, x) = np.array([-5.0, 5]), runs_of(3, draws=20, runs=5)
    priced = runs - prices[:, None, None, None] * [0, 1]
    right = runs[..., 1].mean(axis=1).std(ddof=1) / 20**0.5
    with warnings.catch_warnings(action="ignore"):
        for sweep in (
            fu.NormalModel.from_replicates(None, priced),
            fu.PSA.from_replicates(None, priced),
            fu.PSA.from_net_benefit(priced.reshape(2, -1, 2), x.repeat(5, axis=0)),
        ):
            assert sweep.thresholds(scenarios=prices)["se"] == pytest.approx([right])
