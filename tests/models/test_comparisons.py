"""What an appraisal asks of a sweep: thresholds, weights, one study for all, and a WTP for each."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import fastunli as fu

PSA = fu.example_psa(2000)
NAMES, WTP = list(PSA.strategies), np.array([15e3, 20e3, 30e3])
DOSES = PSA.params["cost_drug"] / 4500 * np.exp(PSA.params["rr_drug"] - 0.7)
both = pytest.mark.parametrize("kind", [lambda x: x, fu.PSA.normal], ids=["PSA", "normal"])


def priced(prices):
    return PSA.costs + (np.asarray(prices) - 4500.0)[..., None, None] * DOSES[:, None] * [0, 1, 0]


def named(costs, **scenarios):
    costs = xr.DataArray(costs, scenarios | {"strategy": NAMES}, [*scenarios, "draw", "strategy"])
    return fu.PSA(costs, PSA.effects, PSA.params)


@both
@pytest.mark.parametrize("prices", [[0, 9000, 4000], [9000, 5100, 5000, 4900, 1], [-50, 2e4, 1e5]])
def test_a_threshold_price_is_exact_on_any_grid(kind, prices):
    gain = 2e4 * PSA.effects - priced(0)
    lead = gain[:, 1] - gain[:, 2]
    price = lead.mean() / DOSES.mean()
    se = (lead - price * DOSES).std(ddof=1) / len(lead) ** 0.5 / DOSES.mean()
    table = kind(named(priced(prices), price=prices)).thresholds(2e4)
    assert (table["before"], table["after"]) == (["Drug"], ["Surgery"])
    assert_allclose([*table["value"], *table["se"]], [price, se], 1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_thresholds_are_where_a_fine_grid_changes_its_best(seed):
    rng = np.random.default_rng(seed)
    slopes = np.sort(rng.normal(size=7))
    levels, fine = 0.1 * rng.normal(size=7) - slopes**2 / 2, np.linspace(-1, 1, 20_001)
    ends = fu.NormalModel(levels + np.outer([1, -1], slopes), np.eye(7), net_benefit=True)
    table, best = ends.thresholds(scenarios=[1, -1]), (levels + np.outer(fine, slopes)).argmax(1)
    changes = np.flatnonzero(np.diff(best))
    assert len(changes)
    assert_allclose(table["value"], fine[changes], 0, 1e-4)
    assert (table["before"], table["after"]) == ([*best[changes]], [*best[changes + 1]])


def test_no_threshold_is_invented():
    assert not named(priced([0, 4000]), price=[0, 4000]).thresholds(2e4)["before"]
    assert not named(priced([[0, 9]]), price=[0], sex=[*"fm"])[:0].thresholds(2e4)["before"]
    touching = fu.PSA.from_net_benefit(np.array([[0, -1], [0, 0], [0, -1]])[:, None])
    assert not touching.thresholds()["before"]
    at_a_point = fu.PSA.from_net_benefit(np.array([[0, -1], [0, 0], [0, 1]])[:, None])
    assert list(at_a_point.thresholds()["value"]) == [1]


@pytest.mark.parametrize("shared", [True, False])
def test_a_thresholds_error_is_its_spread_over_samples(shared):
    rng, found = np.random.default_rng(1), []
    for _ in range(300):
        gains = rng.normal(size=(1 if shared else 2, 200)) + np.array([[1], [-2]])
        table = fu.PSA.from_net_benefit({"A": 0 * gains, "B": gains}).thresholds(None, [0, 3])
        found.append([*table["value"], *table["se"]])
    values, errors = np.transpose(found)
    assert errors.mean() == pytest.approx(values.std(), rel=0.12)


def test_other_axes_become_columns():
    prices, extra = [8000, 1000], np.array([0, 700])[:, None, None] * [0, 1, 0]
    sweep = named(priced(prices)[:, None] + extra, price=prices, group=["a", "b"])
    table = pd.DataFrame(sweep.thresholds(WTP))
    assert list(table) == ["group", "wtp", "value", "se", "before", "after"]
    for group, own in table.groupby("group"):
        alone = pd.DataFrame(sweep.sel(group=group).thresholds(WTP))
        pd.testing.assert_frame_equal(own.iloc[:, 1:].reset_index(drop=True), alone)
    with pytest.raises(TypeError, match="not numbers"):
        sweep.thresholds(WTP, "group")
    with pytest.raises(ValueError, match="same value"):
        sweep.sel(group="a").thresholds(WTP, [1, 1])
    with pytest.raises(ValueError, match="single one"):
        PSA.thresholds(WTP)


def test_weights_give_the_evpi_of_the_mixture():
    costs, counts = priced([2000, 4500, 8000]), [1, 3, 2]
    weights = pd.Series(counts, pd.Index([*"abc"], name="group"))
    table = named(costs, group=[*"abc"]).weighted(WTP, weights[::-1])
    mixture = fu.PSA(np.vstack(costs.repeat(counts, axis=0)), np.tile(PSA.effects, (6, 1)))
    assert_allclose(table["evpi"], mixture.evpi(WTP))
    assert table["best"] == [NAMES[i] for i in mixture.best(WTP)]
    assert_allclose(table["evpi_within"], weights.values / 6 @ fu.PSA(costs, PSA.effects).evpi(WTP))


@both
def test_labelled_weights_pick_their_own_dimension(kind):
    sweep = kind(named(priced([[2000, 6000], [4000, 9000]]), group=["a", "b"], price=[1, 2]))
    table = sweep.weighted(2e4, xr.DataArray([3, 1], {"group": ["b", "a"]}))
    alone = [sweep.sel(price=x).weighted(2e4, [1, 3])["evpi"][0] for x in table["price"]]
    assert_allclose(table["evpi"], alone)
    assert_allclose(sweep.weighted(2e4, [[1], [3]])["evpi"], alone)
    with pytest.raises(ValueError, match="Label it"):
        sweep.weighted(2e4, [1, 3])


@pytest.mark.parametrize(
    "weights",
    [[1, -1], [1, np.nan], [0, 0], [1, 2, 3], 1, {"a": 1, "c": 2}, {"a": 1}, [np.inf, 1], None],
)
def test_bad_weights_are_refused(weights):
    with pytest.raises((TypeError, ValueError), match="weights"):
        named(priced([1, 2]), group=["a", "b"]).weighted(2e4, weights)


@both
def test_one_study_is_paid_for_once(kind):
    sweep, sizes = kind(named(priced([4000, 4500, 5500]), group=[*"abc"])), np.arange(0, 2000, 100)
    people = xr.DataArray([900.0, 500, 700], {"group": [*"cab"]})
    study = {"n0": 60, "pars": ["rr_drug"], "population": people, "cost_per_observation": 800}
    right = (sweep.evsi(2e4, sizes, 60, ["rr_drug"]) * people).sum("group") - 800 * sizes
    for over in ("group", 0, -1, ["group"]):
        assert_allclose(sweep.study_size(2e4, sizes, **study, over=over).enbs, right)
    with pytest.raises(ValueError, match="share one fixed_cost"):
        sweep.study_size(2e4, sizes, **study, fixed_cost=people, over="group")
    with pytest.raises(ValueError, match="price"):
        sweep.study_size(2e4, sizes, **study, over="price")


@both
def test_each_country_has_its_own_wtp(kind):
    countries, prices = ["UK", "NL", "SE"], [4000, 4500, 5500]
    sweep, wtp = kind(named(priced(prices), country=countries)), pd.Series(WTP, countries)[::-1]
    calls = [getattr(type(sweep), x) for x in ("evpi", "ceac", "ceaf", "expected_loss", "best")]
    calls += [lambda x, w: x.evppi("risk", w), lambda x, w: x.evsi(w, [9, 99], 50)]
    calls += [lambda x, w: x.summary(w)["evpi_normal"], lambda x, w: x.incremental(w)["p_better"]]
    for call in [*calls, type(sweep).expected_net_benefit]:
        alone = [call(sweep.sel(country=x), wtp[x]) for x in countries]
        assert_allclose(np.ravel(call(sweep, wtp)), np.ravel(alone), 1e-9)
    with pytest.raises(ValueError, match="same wtp"):
        sweep.weighted(wtp, [1, 1, 1])


def test_sel_says_what_there_is():
    sweep = named(priced([1, 2, 4]), price=[1, 2, 4])
    assert sweep.sel(price=slice(2, None)).shape == (2,)
    assert sweep.sel(price=3.9, method="nearest").evpi(2e4) == sweep[2].evpi(2e4)
    with pytest.raises(KeyError, match=r"price has \[1, 2, 4\]"):
        sweep.sel(price=3)
    with pytest.raises(TypeError, match="no labels"):
        fu.PSA(priced([1, 2]), PSA.effects).sel(price=1)


def test_the_normal_evpi_is_optional():
    whole, brief = PSA.summary(WTP), PSA.summary(WTP, normal=False)
    assert [x for x in whole if x not in brief] == ["evpi_normal"]
    assert_allclose(brief["evpi_sample_se"], whole["evpi_sample_se"])


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("kind", [fu.PSA, fu.NormalModel.from_draws])
def test_strategies_that_differ_by_rounding_have_no_threshold_between_them(seed, kind):
    rng, prices = np.random.default_rng(seed), np.linspace(0, 1500, 31)
    amount, shared = rng.gamma(5, 0.2, 500), 10.0 ** rng.integers(7) * rng.random((500, 1))
    costs = np.stack([0 * amount, amount, amount / 3 * 3], -1) * prices[:, None, None] + shared
    effects = rng.normal(0.05, 0.03, (500, 1)) * [0, 1, 1]
    table, alone = (kind(costs[..., :k], effects[:, :k]).thresholds(20_000, prices) for k in (3, 2))
    assert (table["before"], table["after"]) == ([1], [0])
    assert table["value"] == pytest.approx(alone["value"], rel=1e-9)
    assert not kind(costs[..., 1:], effects[:, 1:]).thresholds(20_000, prices)["before"]
    costs[..., 2] += 1e-5 * (prices[:, None] - 420)  # a difference that is tiny, but real
    assert kind(costs, effects).thresholds(20_000, prices)["value"][0] == pytest.approx(420, abs=1)
