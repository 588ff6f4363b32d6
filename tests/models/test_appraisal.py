"""One-way analysis, groups of parameters, chosen strategies, and the one decision for subgroups."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import fastunli as fu

NAMES = ["Usual", "A", "B"]


def made(seed=0, draws=4000, noise=0.0):
    rng = np.random.default_rng(seed)
    a, b, price = rng.normal([0.1, 0.16, 1800], [0.05, 0.05, 300], (draws, 3)).T
    costs = np.c_[0 * a, price, 3000 + noise * rng.normal(size=draws)]
    return fu.PSA(costs, np.c_[0 * a, a, b], {"a": a, "b": b, "price": price}, NAMES)


@pytest.fixture(params=["draws", "normal"])
def model(request):
    return made() if request.param == "draws" else made().normal()


def test_one_way_follows_each_parameter_widest_first(model):
    table = pd.DataFrame(model.one_way([2e4, 0], "A", "Usual"))
    assert table.parameter.tolist()[:4] == ["a", "price", "b", "price"]
    row = table.iloc[0]
    a = made().params["a"]
    ends = a.mean() + np.array([-1, 1]) * 1.959964 * a.std(ddof=1)
    ends = np.quantile(a, [0.025, 0.975]) if isinstance(model, fu.PSA) else ends
    assert_allclose([row.low, row.high], ends, atol=1e-6)
    expected = 2e4 * np.array([row.low, row.high]) - 1800
    assert_allclose([row.net_benefit_low, row.net_benefit_high], expected, atol=40)


def test_one_way_compares_the_best_two_by_default(model):
    table = model.one_way([1e3, 4e4])
    assert (table["strategy"][::3], table["comparator"][::3]) == (["Usual", "B"], ["A", "A"])
    with pytest.raises(ValueError, match="two different"):
        model.one_way(2e4, "A", "A")


def test_a_curve_that_turns_has_two_thresholds():
    x, noise = np.random.default_rng(0).normal(size=(2, 5000))
    psa = fu.PSA.from_net_benefit({"old": 0 * x, "new": 1 - x**2 + noise}, {"x": x})
    table = psa.thresholds(parameter="x")
    assert_allclose(table["value"], [-1, 1], atol=0.05)
    assert (table["before"], table["after"]) == (["old", "new"], ["new", "old"])


def test_a_curve_that_turns_is_not_ranked_as_flat():
    x, z = np.random.default_rng(0).normal(size=(2, 5000))
    psa = fu.PSA.from_net_benefit({"old": 0 * x, "new": x**2 + 0.3 * z}, {"z": z, "x": x})
    table = psa.one_way()
    assert table["parameter"] == ["x", "z"]
    assert_allclose(table["net_benefit_low"], [1.96**2, 1 - 0.3 * 1.96], atol=0.25)


def test_a_category_has_ends_and_no_thresholds():
    rng = np.random.default_rng(0)
    site = rng.choice(["north", "south", "east"], 3000)
    gain = 5.0 * (site == "south") - 2 * (site == "north") + rng.normal(size=3000)
    psa = fu.PSA.from_net_benefit(
        np.c_[0 * gain, gain], pd.DataFrame({"site": pd.Categorical(site)})
    )
    table = psa.one_way(None, 1, 0)
    assert (table["low"], table["high"]) == (["north"], ["south"])
    assert_allclose([*table["net_benefit_low"], *table["net_benefit_high"]], [-2, 5], atol=0.15)
    with pytest.raises(ValueError, match="is a category"):
        psa.thresholds(parameter="site")


@pytest.mark.slow
@pytest.mark.parametrize("normal", [False, True])
def test_the_interval_of_a_threshold_covers(normal):
    covered = []
    for seed in range(200):
        psa = made(seed, 1000, noise=1000).sel(strategy=["Usual", "B"])
        table = (psa.normal() if normal else psa).thresholds(2.5e4, parameter="b")
        covered.append(abs(table["value"][0] - 0.12) < 1.96 * table["se"][0])
    assert 0.9 <= np.mean(covered) <= 0.99


def test_each_scenario_gets_the_rows_that_it_would_alone():
    psa = made()
    sweep = fu.PSA(psa.costs, psa.effects * [[[0.9]], [[1.2]]], psa.params, NAMES)
    for model in sweep, sweep.normal():
        for call in (lambda x: x.one_way([2e4, 3e4])), (lambda x: x.thresholds(2e4, parameter="a")):
            rows = pd.DataFrame(call(model)).query("scenario == 1").drop(columns="scenario")
            pd.testing.assert_frame_equal(rows.reset_index(drop=True), pd.DataFrame(call(model[1])))


def test_groups_are_ranked_at_each_wtp(model):
    groups = {"price": "price", "efficacy": ["a", "b"]}
    table = pd.DataFrame(model.rank_parameters([2e4, 3e4], groups=groups))
    assert table.parameter.tolist() == ["efficacy", "price"] * 2
    for row in table.itertuples():
        assert_allclose(row.evppi, model.evppi(groups[row.parameter], row.wtp), rtol=0.02)
    with pytest.raises(TypeError, match="groups must map"):
        model.rank_parameters(2e4, groups=[["a", "b"]])


def test_chosen_strategies_are_the_model_of_only_those(model):
    psa = made()
    alone = fu.PSA(psa.costs[:, [2, 0]], psa.effects[:, [2, 0]], psa.params, ["B", "Usual"])
    alone = alone if isinstance(model, fu.PSA) else alone.normal()
    chosen = pickle.loads(pickle.dumps(model.sel(strategy=["B", "Usual"])))
    pd.testing.assert_frame_equal(*(pd.DataFrame(x.summary([1e4, 2e4])) for x in (chosen, alone)))
    assert_allclose(*(x.evppi("b", 2e4, return_se=True) for x in (chosen, alone)))


@pytest.mark.parametrize("strategy", [["A", "A"], ["A", "C"], [], [True, False]])
def test_strategies_must_be_known_and_distinct(model, strategy):
    with pytest.raises(ValueError, match="strateg"):
        model.sel(strategy=strategy)


def test_the_chosen_arms_of_a_trial_keep_their_sizes():
    rng = np.random.default_rng(0)
    costs, effects = rng.normal([[1000], [1]], [[300], [0.2]], (2, 600))
    arm = np.repeat(NAMES, [100, 200, 300])
    whole = fu.NormalModel.from_trial(costs, effects, arm).sel(strategy=["A", "B"])
    part = fu.NormalModel.from_trial(costs[100:], effects[100:], arm[100:])
    assert_allclose(whole.evsi(2e4, 150), part.evsi(2e4, 150))


def test_the_average_of_subgroups_goes_by_their_labels():
    psa = made()
    scale = xr.DataArray([0.7, 1.4], {"group": ["old", "young"]})
    effects = scale * xr.DataArray(psa.effects, dims=["draw", "strategy"])
    sweep = fu.PSA(psa.costs, effects, psa.params, NAMES)
    weights = {"young": 40, "old": 60}
    everyone = sweep.averaged(weights)
    assert_allclose(everyone.effects, 0.98 * psa.effects)
    assert everyone.parameters == psa.parameters
    assert [NAMES[everyone.best(2e4)]] == sweep.weighted(2e4, weights)["best"]
    with pytest.raises(TypeError, match=r"psa\.averaged"):
        sweep.normal().averaged(weights)
    with pytest.raises(ValueError, match="single one"):
        psa.averaged([1])


def test_increments_have_pairwise_ratios(model):
    table = pd.DataFrame(model.incremental([0, 2e4], "A"))
    assert_allclose(table.icer, table.incremental_cost / table.incremental_effect)
    assert table.net_health_benefit[:2].isna().all()
    assert_allclose(table.net_health_benefit[2:] * 2e4, table.net_benefit[2:])
