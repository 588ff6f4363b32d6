"""Scenarios that share their parameters share a fit, and each still gets its own answer."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastunli as fu
from benchmarks.workloads import allocated
from fastunli._regression.regression import Regression

PSA, WTP = fu.example_psa(3000), np.array([15e3, 20e3, 30e3])
DOSES = PSA.params["cost_drug"] / 4500 * np.exp(PSA.params["rr_drug"] - 0.7)
PRICES = np.linspace(3000, 7000, 7)[:, None]
SCALES = np.array([1, 1, 1e6, 1, 1e-4, 1, 1])[:, None, None]
TRIAL = fu.designs.normal("rr_drug", sd=1, log=True)


def spending(amounts):
    return PSA.costs + (amounts - 4500 * DOSES)[..., None] * [0, 1, 0]


SWEEPS = {
    "a price": (spending(PRICES * DOSES), PSA.effects),
    "a cap": (spending(np.minimum(PRICES * DOSES, 5000)), PSA.effects),
    "far other scales": (SCALES * spending(PRICES * DOSES), SCALES * PSA.effects),
    "noise of their own": (
        PSA.costs + np.random.default_rng(0).normal(0, 300, (9, *PSA.costs.shape)),
        PSA.effects,
    ),
}
CALLS = {
    "evppi": lambda x: x.evppi(["rr_drug", "rr_surgery"], WTP, return_se=True),
    "a design": lambda x: x.evsi(WTP, [30, 300], design=TRIAL, return_se=True),
    "n0": lambda x: x.evsi(WTP, [30, 300], {"rr_drug": 50}, return_se=True),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("kind", SWEEPS)
@pytest.mark.slow
def test_each_is_within_half_an_error_of_itself_alone(kind, call):
    sweep = fu.PSA(*SWEEPS[kind], PSA.params)
    (values, errors), alone = CALLS[call](sweep), np.array([CALLS[call](x) for x in sweep])
    negligible = 1e-3 * sweep.evpi(WTP).reshape(*values.shape[:2], *[1] * (values.ndim - 2))
    assert (abs(values - alone[:, 0]) <= 0.5 * alone[:, 1] + negligible).all()
    assert (abs(errors - alone[:, 1]) <= 0.25 * alone[:, 1] + negligible).all()


@pytest.mark.parametrize("is_copied", [False, True])
def test_more_prices_take_no_more_fits(monkeypatch, is_copied):
    fits, fit, counts = [], Regression.__init__, []
    monkeypatch.setattr(Regression, "__init__", lambda *x, **y: fits.append(1) or fit(*x, **y))
    for count in (5, 40):
        costs = spending(np.linspace(3000, 7000, count)[:, None] * DOSES)
        params = {k: np.tile(x, (count, 1)) if is_copied else x for k, x in PSA.params.items()}
        fu.PSA(costs, PSA.effects, params).rank_parameters(2e4)
        counts.append(len(fits) - sum(counts))
    assert counts[0] == counts[1] > 0


def test_memory_does_not_grow_as_scenarios_by_draws_by_sizes():
    costs = spending(np.linspace(3000, 7000, 200)[:, None] * DOSES)
    sweep, sizes = fu.PSA(costs, PSA.effects, PSA.params), np.arange(1, 41) * 10
    sweep[:3].evsi(2e4, 10, design=TRIAL, return_se=True)
    taken = allocated(lambda: sweep.evsi(2e4, sizes, design=TRIAL, return_se=True))
    assert taken < 8 * len(costs) * PSA.draws * len(sizes) / 4


def test_a_warning_concerns_only_its_own_scenarios():
    noise = np.random.default_rng(0).normal(size=PSA.costs.shape)
    costs = PSA.costs + np.array([0, 0, 1e5, 0, 2e5])[:, None, None] * noise
    sweep = fu.PSA(costs, PSA.effects, PSA.params)
    with pytest.warns(fu.FitWarning, match="explain only") as said:
        sweep.evppi("rr_drug", 2e4)
    assert [list(x.message.scenarios) for x in said] == [[False, False, True, False, True]]


def test_what_is_remembered_is_not_stored():
    sweep = fu.PSA(*SWEEPS["a price"], PSA.params)
    before = pickle.dumps(sweep)
    sweep.summary(WTP)
    assert pickle.dumps(sweep) == before


@pytest.mark.parametrize("seed", range(6))
def test_a_step_is_found(seed):
    rng = np.random.default_rng(seed)
    x, other = rng.normal(size=(2, 8000))
    edge, size = rng.uniform(-1, 1), rng.choice([-2, 2])
    known = 0.3 * x + size * (x > edge)
    known -= known.mean()
    psa = fu.PSA.from_net_benefit({"A": 0 * x, "B": known + other}, {"x": x, "other": other})
    terms = np.c_[np.ones(len(x)), x, x > edge]  # the fit of one who knows where the step is
    told = terms @ np.linalg.lstsq(terms, known + other, rcond=None)[0]
    right = np.maximum(told, 0).mean() - max(told.mean(), 0)
    assert psa.evppi("x") == pytest.approx(right, rel=0.005)
    assert_allclose(
        psa.fitted("x")[:, 1][abs(x - edge) > 0.02], known[abs(x - edge) > 0.02], 0, 0.3
    )


@pytest.mark.parametrize("seed", range(6))
def test_no_step_is_found_in_a_smooth_curve(seed):
    x, noise = np.random.default_rng(seed).normal(size=(2, 4000))
    y = (np.tanh(2 * x) + noise * np.exp(x / 2))[None]
    assert not Regression([x], lambda some: y[:, some], y.mean(axis=1), steps=True)._steps
