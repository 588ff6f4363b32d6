"""Sweeps of DataArrays: dimensions are found by name, and no order of labels changes a result."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import fastunli as fu
from tests.sweeps.test_sweeps import KINDS, model

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

COORDS = {
    "price": [0, 100, 250],
    "country": ["UK", "Peru", "Fiji"],
    "strategy": list("ABC"),
    "parameter": ["x", "y"],
}
WTP = [1e4, 3e4]


def named(values, *dims):
    return xr.DataArray(values, {x: COORDS[x] for x in dims if x in COORDS}, dims)


_COSTS, _EFFECTS, _X = model((), draws=300)
COSTS = named(_COSTS + np.multiply.outer(COORDS["price"], [[0, 1, 2]]), "price", "draw", "strategy")
EFFECTS = named(np.multiply.outer([1, 0.8, 1.3], _EFFECTS), "country", "draw", "strategy")
PARAMS = named(_X, "draw", "parameter")


def shuffled(rng, x):
    x = x.transpose(*rng.permutation(x.dims).tolist())
    return x.isel({dim: rng.permutation(x.sizes[dim]) for dim in x.indexes})


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(5))
def test_no_order_of_dimensions_or_labels_changes_a_result(kind, seed):
    rng = np.random.default_rng(seed)
    effects = EFFECTS + 1e-5 * COSTS["price"] * named([0, 1, 2], "strategy")
    sweep = KINDS[kind](*(shuffled(rng, x) for x in (COSTS, effects, PARAMS)))
    single = KINDS[kind](COSTS[2].values, effects.sel(price=250, country="Peru").values, _X)
    there = {"price": 250, "country": "Peru"}
    chances = sweep.ceac(WTP)
    assert chances.dims == ("price", "country", "wtp", "strategy")
    assert_allclose(chances.sel(there).sortby("strategy"), single.ceac(WTP), 1e-9, 1e-12)
    if kind != "PSA":
        assert_allclose(sweep.evppi("y", WTP).sel(there), single.evppi(1, WTP), 1e-9)
    table = pd.DataFrame(sweep.summary(WTP)).set_index(["price", "country", "wtp"])
    assert table.loc[(250, "Peru", 3e4), "p_B"] == pytest.approx(single.ceac(3e4)[1])


def test_results_keep_their_coordinates():
    costs = COSTS.assign_coords(label=("price", ["free", "low", "high"]))
    costs["price"].attrs["units"] = "GBP"
    sweep = fu.PSA(costs, EFFECTS[0], PARAMS)
    value = sweep.normal().evsi(2e4, [10, 20], 50)
    assert (value.dims, float(value.wtp), list(value.n)) == (("price", "n"), 2e4, [10, 20])
    assert (value.label[2], value.price.units) == ("high", "GBP")
    thresholds = xr.DataArray(WTP, {"payer": ["a", "b"]})
    assert_array_equal(sweep.evpi(thresholds).sel(payer="b"), sweep.evpi(WTP)[:, 1])
    assert sweep.best([WTP, WTP]).dims == ("price", "wtp_0", "wtp_1")
    assert (
        list(sweep[1:].evpi(1).price) == list(sweep[{"price": [1, 2]}].evpi(1).price) == [100, 250]
    )
    assert isinstance(sweep[1].evpi(WTP), np.ndarray)
    xr.testing.assert_identical(pickle.loads(pickle.dumps(sweep)).evpi(WTP), sweep.evpi(WTP))


def test_draws_and_moments_go_back_in():
    sweep = fu.PSA(COSTS, EFFECTS, PARAMS)
    xr.testing.assert_equal(sweep.costs.isel(country=0, drop=True), COSTS)
    again = fu.PSA(sweep.costs, sweep.effects, sweep.params).normal()
    again = fu.NormalModel(
        again.mean, again.cov.transpose("country", ...), ["A", "B", "C"], ["x", "y"]
    )
    xr.testing.assert_allclose(again.evppi("x", WTP), sweep.normal().evppi("x", WTP))


def test_other_containers_of_named_draws():
    right = fu.PSA(COSTS, EFFECTS[0], PARAMS).normal().evppi("x", WTP)
    each_price = (PARAMS.sel(parameter="x", drop=True) + 0 * COSTS["price"]).rename("x")
    for params in (PARAMS.to_dataset("parameter"), PARAMS.rename(parameter="input").T, each_price):
        sweep = fu.PSA(COSTS.to_dataset("strategy"), EFFECTS[0].to_pandas()[list("CAB")], params)
        xr.testing.assert_allclose(sweep.normal().evppi("x", WTP), right)
    listed = fu.PSA([x.T for x in COSTS], EFFECTS[0], PARAMS)
    assert_allclose(listed.normal().evppi("x", WTP), right)


def test_stacked_dimensions():
    costs, effects = (x.stack(case=["price", "country"]) for x in xr.broadcast(COSTS, EFFECTS))
    sweep = fu.PSA(costs, effects.isel(case=slice(None, None, -1)))
    right = fu.PSA(COSTS, EFFECTS).evpi(2e4)
    xr.testing.assert_allclose(sweep.evpi(2e4).unstack().reindex_like(right), right)
    assert sweep.summary(2e4)["case"][1] == (0, "Peru")


def test_one_scenario_finds_its_draws_by_name_and_gives_plain_arrays():
    psa = fu.PSA(COSTS[0].T, EFFECTS[0])
    assert (psa.draws, psa.strategies, type(psa.evpi(WTP))) == (300, tuple("ABC"), np.ndarray)


def test_net_benefits_over_wtp_values():
    wtp = xr.DataArray(WTP, {"wtp": WTP})
    table = fu.PSA.from_net_benefit(wtp * EFFECTS[0] - COSTS[0]).summary()
    assert list(table["wtp"]) == WTP
    assert_allclose(table["evpi_sample"], fu.PSA(_COSTS, _EFFECTS).evpi(WTP))


def test_populations_by_name():
    sweep, people = fu.PSA(COSTS, EFFECTS).normal(), named([1e3, 1e4, 1e5], "country")

    def study(decision, population, n=(0, 50, 400)):
        with warnings.catch_warnings(action="ignore"):
            return decision.study_size(2e4, n, 50, population=population, cost_per_observation=900)

    found = study(sweep, people[::-1])
    assert found.enbs.dims == ("price", "country", "n")
    assert found.best_n.sel(price=100, country="Peru") == study(sweep[1, 1], 1e4).best_n
    assert_allclose(found.enbs.sel(price=100, country="Fiji"), study(sweep[1, 2], 1e5).enbs)
    for crossed in (people.rename(country="uptake"), people.values.reshape(3, 1, 1, 1)):
        assert_allclose(study(sweep, crossed).enbs[1], study(sweep, 1e4).enbs)
    assert study(sweep[:1], [[1e3], [1e4], [1e5]], [50]).enbs.shape == (1, 3, 1)


def test_pooling_aligns_scenarios():
    first, second = (
        fu.NormalModel.from_draws(COSTS[:, x], EFFECTS[:, x])
        for x in (slice(150), slice(150, None))
    )
    xr.testing.assert_identical(
        *(fu.NormalModel.pool([first, x]).cov for x in (second, second[::-1]))
    )


def with_nan():
    costs = COSTS.copy()
    costs[2, 7, 1] = np.nan
    return costs


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fu.PSA(with_nan(), EFFECTS[0]), r"row 7 .* 'B', in scenario \[2\] \(price=250\)"),
        (lambda: fu.PSA(COSTS.rename(draw="sim"), EFFECTS), "needs 'draw' and 'strategy'"),
        (lambda: fu.PSA(COSTS, COSTS.assign_coords(price=[0, 100, 300])), "different labels"),
        (lambda: fu.PSA(COSTS, COSTS[:1]), "numbers of scenarios along 'price' differ"),
        (lambda: fu.PSA(COSTS[:, :3], COSTS.mean("draw")), "'price' .* would stand for"),
        (lambda: fu.PSA(COSTS, COSTS[::-1], np.zeros((3, 300, 1))), "params has no labels"),
        (lambda: fu.PSA(COSTS, np.zeros((2, 3, 300, 3))), "make it a DataArray"),
        (lambda: fu.PSA([COSTS, COSTS], EFFECTS), "xarray.concat"),
        (lambda: fu.PSA(COSTS.rename(price="wtp"), EFFECTS).evpi(1), "rename the dimension"),
        (lambda: fu.PSA(COSTS.rename(price="cost"), EFFECTS).icers(), "rename the dimension"),
    ],
)
def test_what_cannot_be_lined_up_is_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
