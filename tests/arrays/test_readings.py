"""Which axis is which: readings that are used or refused, and ordinary ones left alone."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import fastunli as fu
from fastunli._arrays import axis_roles

pytestmark = pytest.mark.filterwarnings("error::fastunli.InputWarning", "ignore:.*size tried")

PSA = fu.example_psa(400)
COUNTRIES = pd.Index(list("ABCD"), name="country")
COSTS = PSA.costs + np.array([-1000, 0, 1000, 2000.0])[:, None, None] * [0, 1, 0]
NAMED = xr.DataArray(COSTS, {"country": COUNTRIES}, ["country", "draw", "strategy"])
PEOPLE = pd.Series([1e3, 5e3, 2e4, 1e5], COUNTRIES)
SIZES = [0, 100, 400, 1600]
BUILDERS = pytest.mark.parametrize("build", [fu.PSA, fu.NormalModel.from_draws])
net_benefit = fu.PSA.from_net_benefit


def chains():
    coords = {"strategy": ["A", "B"], "chain": range(4), "draw": range(50)}
    return xr.DataArray(np.random.default_rng(0).normal(size=(2, 4, 50)), coords, [*coords])


def test_arviz_samples_are_the_draws():
    stacked = chains().stack(sample=["chain", "draw"])
    right = net_benefit(stacked.values.T).evpi()
    table = chains().to_dataset("strategy").to_dataframe()
    for given in (stacked, stacked.rename(strategy="arm"), stacked.to_dataset("strategy"), table):
        assert net_benefit(given, stacked[1].rename("x")).evpi() == right
    assert net_benefit(stacked.expand_dims(price=[1, 2])).evpi().dims == ("price",)


def test_chains_are_pooled():
    posterior, stacked = chains(), chains().stack(sample=["chain", "draw"])
    right = net_benefit(stacked.values.T, {"x": stacked.values[1]})
    inputs = posterior[1].drop_vars("strategy").rename("x")
    bare = posterior.drop_vars(["chain", "draw"]).transpose("draw", "strategy", "chain")
    for nb, params in (
        (posterior, inputs),
        (posterior.chunk(), inputs[::-1, ::-1].T),
        (posterior.to_dataset("strategy"), inputs.to_dataset()),
        (posterior, inputs.to_dataframe()[::-1]),
        (stacked, inputs),
        (bare, stacked.values[1]),
    ):
        psa = net_benefit(nb, params)
        assert_array_equal(psa.effects, right.effects)
        assert psa.evppi(0) == right.evppi(0)
        assert_allclose(fu.NormalModel.from_draws(None, nb, params).cov, right.normal().cov)
    assert net_benefit(posterior.expand_dims(price=[1, 2])).evpi().dims == ("price",)
    assert net_benefit(posterior.rename(chain="site")).shape == (4,)


def test_chains_are_never_strategies_runs_or_scenarios():
    for wrong, message in (
        (lambda: net_benefit(chains()[0]), "must be 2-D"),
        (lambda: net_benefit(chains()[0].to_pandas().T), "'chain' .* the strategies"),
        (lambda: fu.NormalModel.from_replicates(None, chains()), "draws, replicates, strategies"),
        (lambda: net_benefit(chains()[:, 0], chains()[0]), "row counts differ"),
        (lambda: net_benefit(chains().rename(draw="sim")), "none called 'draw'"),
    ):
        with pytest.raises(ValueError, match=message):
            wrong()


def test_a_vector_is_several_parameters():
    beta = chains().rename(strategy="term")
    posterior = xr.Dataset({"beta": beta, "sigma": abs(beta[0]).drop_vars("term")})
    for given in (posterior, posterior.stack(sample=["chain", "draw"])):
        psa = net_benefit(chains(), given)
        assert (psa.shape, psa.parameters) == ((), ("beta[A]", "beta[B]", "sigma"))
        assert_array_equal(psa.params["beta[B]"], beta[1].values.ravel())
    sweep = net_benefit(chains().expand_dims(term=["A", "B"]), posterior)
    assert (sweep.shape, sweep.parameters) == ((2,), ("beta", "sigma"))


@pytest.mark.parametrize("dims", [("draw", "country"), ("x", "draw"), ("arm", "sim")])
def test_a_named_axis_that_is_left_over_is_refused(dims):
    with pytest.raises(ValueError, match="as no other is left"):
        net_benefit(xr.DataArray(np.eye(5), dims=dims))


@pytest.mark.parametrize(
    "dims", [("i", "j"), ("Sims", "group"), ("treatments", "draw"), ("nb_dim_0", "draw")]
)
def test_other_names_are_believed(dims):
    given = xr.DataArray(PSA.effects.T if dims[1] == "draw" else PSA.effects, dims=dims)
    assert_array_equal(net_benefit(given).effects, PSA.effects)


def test_a_single_column_and_a_trials_arms_keep_their_names():
    assert net_benefit(PSA.effects, pd.Index(PSA.costs[:, 0], name="q")).parameters == ("q",)
    trial = fu.NormalModel.from_trial(*PSA.effects.T[:2], [1, 2.5] * 200)
    assert list(map(str, trial.strategies)) == ["1", "2.5"]


def test_the_names_of_a_tables_axes_settle_them():
    table = pd.DataFrame(PSA.effects, columns=list("xyz")).rename_axis(index="draw")
    turned = net_benefit(table.T)
    assert (turned.strategies, turned.evpi()) == (tuple("xyz"), net_benefit(table).evpi())


@BUILDERS
@pytest.mark.parametrize("order", [(1, 2, 0), (1, 0, 2), (0, 2, 1)])
def test_draws_in_another_place_are_refused(build, order):
    both = [np.broadcast_to(x, COSTS.shape).transpose(order) for x in (COSTS, PSA.effects)]
    with pytest.raises(ValueError, match=r"may hold 400 draws.*transpose.*name the axis"):
        build(*both)


@BUILDERS
def test_so_are_those_of_a_mapping_but_not_those_of_a_real_sweep(build):
    with pytest.raises(ValueError, match="400 scenarios of only 4 draws"):
        build(*[dict(enumerate(COSTS.T))] * 2)
    rng = np.random.default_rng(0)
    for shape in ((3000, 200, 2), (40, 1, 3), (1, 30), (5, 100, 200)):
        assert build(*rng.normal(size=(2, *shape))).draws == shape[-2]
    few = xr.DataArray(rng.normal(size=(900, 3, 2)), dims=["price", "draw", "strategy"])
    assert build(few, few).draws == 3


def rows(names):
    index = pd.MultiIndex.from_product([range(400), range(4)], names=names)
    return pd.DataFrame(COSTS.swapaxes(0, 1).reshape(-1, 3), index)


def test_rows_with_two_indexes():
    stacked = NAMED.stack(sample=["draw", "country"])
    for given in (rows(["sample", "grp_id"]), dict(rows(["sim", "Country"]).items()), stacked):
        with pytest.raises(ValueError, match="not be the draws of one PSA"):
            net_benefit(given)
    for names in (["draw", "cohort"], [None, None]):
        with pytest.raises(ValueError, match="not be the draws of one PSA"):
            net_benefit(rows(names))
    one_group = rows(["draw", "group"]).xs(2, level="group", drop_level=False)
    numbered = rows(["draw", "group"]).set_index(np.arange(1600), append=True)
    for given in (rows(["draw", "batch"]), rows([None, "chain"]), one_group, numbered):
        assert net_benefit(given).draws == len(given)


def test_columns_with_two_indexes():
    table = pd.DataFrame(PSA.effects, columns=list("xyz"))
    with pytest.raises(ValueError, match="'sex' and None, so they may not all be rival"):
        net_benefit(both := pd.concat({"F": table, "M": table}, axis=1, names=["sex"]))
    assert len(net_benefit(both.set_axis(both.columns.to_flat_index(), axis=1)).strategies) == 6
    costs = pd.concat({"cost": pd.DataFrame(PSA.costs, columns=list("xyz"))}, axis=1)
    assert fu.PSA(costs, pd.concat({"qaly": table[list("zxy")]}, axis=1)).evpi(2e4) == PSA.evpi(2e4)


def coded(**codes):
    shape = tuple(map(len, codes.values()))
    gains = xr.DataArray(np.linspace(0.9, 1.1, np.prod(shape)).reshape(shape), codes)
    effects = gains * xr.DataArray(PSA.effects, dims=["draw", "strategy"])
    return fu.NormalModel.from_draws(PSA.costs, effects), 1000 * gains**30


@pytest.mark.parametrize("codes", [[1, 0], [0, 1], [3, 1, 2], [1, 2, 3], [True, False]])
def test_codes_are_labels(codes):
    sweep, people = coded(group=codes)
    series = people.to_series().sort_index().rename_axis(None)
    forms = [series, series[::-1], series.to_dict(), series[::-1].to_dict()]
    forms += [series.reset_index(drop=True)] * (min(codes) == 0 and codes[0] is not True)
    for given in forms:
        assert sweep.weighted(2e4, given)["evpi"] == sweep.weighted(2e4, people.values)["evpi"]
        assert_array_equal(enbs(sweep, given), enbs(sweep, people))
        assert_array_equal(sweep.evpi(given), sweep.evpi(people))
    assert_array_equal(enbs(sweep, fu.discounted_population(forms[3], 1)), enbs(sweep, people))
    with pytest.raises(ValueError, match="labels"):
        sweep.weighted(2e4, dict(enumerate(series, 2)))


def test_codes_that_two_dimensions_share_need_a_name():
    sweep, people = coded(female=[0, 1], smoker=[1, 0])
    with pytest.raises(ValueError, match="labels of both 'female' and 'smoker'"):
        sweep.weighted(2e4, {0: 1, 1: 3})
    assert "smoker" in sweep.weighted(2e4, people[:, 0].to_series())


def test_a_multiindex_has_a_value_for_each_scenario():
    sweep, people = coded(sex=["f", "m"], age=[40, 60, 80])
    series = people.to_series().sample(frac=1, random_state=0)
    for given in (series, series.swaplevel(), series.rename_axis([None, None]), series.to_dict()):
        assert_allclose(sweep.weighted(2e4, given)["evpi"], sweep.weighted(2e4, people)["evpi"])
        assert_array_equal(enbs(sweep, given), enbs(sweep, people))
        assert_array_equal(enbs(sweep, fu.discounted_population(given, 1)), enbs(sweep, people))
        assert_array_equal(sweep.evpi(given), sweep.evpi(people))
    assert sweep[series > 1000].shape == (3,)
    with pytest.raises(ValueError, match="each combination of its levels"):
        sweep.weighted(2e4, series[1:])


def test_one_scenario_takes_its_own_wtp():
    one = fu.PSA(NAMED, PSA.effects).sel(country=["B"])
    for given in ({"B": 2e4}, pd.Series({"b": 2e4})):
        assert_array_equal(one.evpi(given), one.evpi(2e4))
    with pytest.raises(ValueError, match="along 'country'"):
        fu.PSA(NAMED, PSA.effects).evpi({"B": 2e4})


def test_the_same_dataarrays_merge_however_they_were_read():
    names = {"strategy": list("xyz")}
    costs, effects = (
        xr.DataArray(x, names, ["draw", "strategy"]) for x in (PSA.costs, PSA.effects)
    )
    params = xr.DataArray(PSA.costs**0.5, {"parameter": list("pqr")}, ["draw", "parameter"])
    first = fu.PSA(costs[:150, ::-1], effects[:150], params[:150, ::-1]).normal()
    second = fu.NormalModel.from_draws(costs[150:], effects[150:], params[150:])
    right = fu.NormalModel.from_draws(costs, effects, params)
    assert_allclose(fu.NormalModel.merge([second, first]).cov, right.cov, 1e-10)
    merged = fu.NormalModel.merge([first, second])
    assert (merged.strategies, merged.parameters) == (tuple("zyx"), tuple("rqp"))
    assert_allclose(merged.evppi("p", 2e4), right.evppi("p", 2e4), 1e-9)


def enbs(model, population, wtp=2e4, n=SIZES):
    return model.study_size(wtp, n, 50, population=population, cost_per_observation=2000).enbs


def test_populations_go_with_the_scenarios_that_have_their_labels():
    model, turned = fu.NormalModel.from_draws(NAMED, PSA.effects), PEOPLE[::-1]
    right = [enbs(x, people) for x, people in zip(model, PEOPLE, strict=True)]
    forms = (
        turned,
        turned.to_frame(),
        turned.rename_axis(None),
        turned.to_dict(),
        turned.to_xarray(),
    )
    for given in forms:
        assert_allclose(enbs(model, given).sel(country=COUNTRIES), right)
        assert_allclose(enbs(model, fu.discounted_population(given, 1)), right)
    for wrong in (PEOPLE[:3], PEOPLE.rename({"A": "E"}), PEOPLE.rename({"A": "E"}).to_dict()):
        with pytest.raises(ValueError, match="along 'country'"):
            enbs(model, wrong)
    with pytest.raises(ValueError, match="different 'country' labels: only population has 'w'"):
        enbs(model, PEOPLE.set_axis(list("wxyz")).to_frame())
    assert_allclose(enbs(model, turned.rename(lambda x: f" {x.lower()}")), right)


def test_amounts_go_with_the_sizes_or_the_wtp_that_label_them():
    model, wtp = PSA.normal(), [1e4, 2e4, 3e4, 4e4]
    by_size, by_wtp = PEOPLE.set_axis(SIZES)[::-1], PEOPLE.set_axis(wtp)[::-1]
    assert_array_equal(enbs(model, by_size, wtp), enbs(model, PEOPLE.values, wtp))
    assert_array_equal(enbs(model, by_wtp, wtp), enbs(model, PEOPLE.values[:, None], wtp))
    for given in (PEOPLE, PEOPLE.to_xarray()):
        with pytest.raises(ValueError, match="pair with 'n' by position"):
            enbs(model, given)


def test_a_bare_population_as_long_as_two_axes():
    model, people, wtp = fu.NormalModel.from_draws(COSTS, PSA.effects), PEOPLE.values, range(4)
    with pytest.raises(ValueError, match=r"pairs with n.*\(4, 1\).*\(1, 4\)"):
        enbs(model, people)
    assert_allclose(enbs(model, people[None])[2], enbs(model[2], people))
    with pytest.raises(ValueError, match=r"pairs with wtp.*\(4, 1, 1\).*\(1, 4, 1\)"):
        enbs(model, people[:, None], wtp)
    assert_allclose(enbs(model, people[:, None])[2], enbs(model[2], people[2]))
    assert enbs(model, people[:, None, None], wtp).shape == (4, 4, 4)
    assert enbs(model[:3], people).shape == (3, 4)


def test_discounting_keeps_labels():
    years = xr.DataArray([1, 2], {"horizon": [1, 2]})
    found = fu.discounted_population(PEOPLE.to_xarray(), years, delay=0 * PEOPLE[::-1])
    assert found.sel(country="B", horizon=2) == 1e4
    pd.testing.assert_series_equal(fu.discounted_population(PEOPLE, 1 + 0 * PEOPLE[::-1]), PEOPLE)
    with pytest.raises(ValueError, match="different row labels"):
        fu.discounted_population(PEOPLE, PEOPLE.set_axis(list("wxyz")))
    assert type(fu.discounted_population(PEOPLE.reset_index(drop=True), 1)) is np.ndarray


def test_what_is_labelled_by_scenario_is_not_given_to_parameters_or_crossed():
    sweep, pars = fu.PSA(NAMED[:2], PSA.effects, PSA.params).normal(), ["rr_drug", "rr_surgery"]
    each = PEOPLE[:2]
    for wrong in (
        lambda: sweep.evsi(2e4, 10, each.to_xarray(), pars),
        lambda: sweep.evsi(2e4, each, 50),
    ):
        with pytest.raises(ValueError, match="scenarios' dimension 'country'"):
            wrong()
    by_arm = xr.DataArray([1, 2], {"arm": ["control", "treated"]})
    for given in (each, by_arm, xr.DataArray([1, 2], dims="cohort"), {1: 1, 0: 2}):
        with pytest.raises(ValueError, match="plain values"):
            fu.designs.normal(*pars, sd=given)
    with pytest.raises(ValueError, match="only n0 has 'risk'"):
        sweep.evsi(2e4, 10, xr.DataArray([5], {"parameter": ["risk"]}), "rr_drug")
    right = fu.designs.normal(*pars, sd=[1, 2])
    for given in ({"Surgery": 2, "Drug": 1}, pd.Series([1, 2]), {"rr_surgery": 2, "rr_drug": 1}):
        assert fu.designs.normal(*pars, sd=given) == right
    with pytest.raises(ValueError, match="one for each"):
        fu.designs.normal(*pars, sd={"rr_drug": 1})


def test_the_labels_of_wtp_values_stay_on_a_named_result():
    wtp = pd.Series([1e4, 3e4], pd.Index(["state", "insurer"], name="payer"))
    assert list(fu.PSA(NAMED, PSA.effects).evpi(wtp).payer) == ["state", "insurer"]


def test_a_mask_picks_scenarios_by_its_labels():
    price = xr.DataArray(np.arange(4), {"price": np.arange(4) * 10})
    sweep, large = fu.NormalModel.from_draws(NAMED + price, PSA.effects), PEOPLE[::-1] > 4e4
    cheap = (price < 2)[::-1]
    assert (
        list(sweep[large].evpi(1).country)
        == list(sweep[large.to_xarray()].evpi(1).country)
        == ["D"]
    )
    assert (
        list(sweep[cheap].evpi(1).price)
        == list(sweep[..., cheap.to_series()].evpi(1).price)
        == [0, 10]
    )
    both = cheap & large.to_xarray()
    assert sweep[both].summary(1)["scenario"].tolist() == [("D", 0), ("D", 10)]
    for wrong in ((cheap, 0), {"country": cheap}, cheap.rename(price="cost"), (0, 0, 0), [True]):
        with pytest.raises(IndexError):
            sweep[wrong]
    with pytest.raises(IndexError, match="no names"):
        fu.PSA(COSTS, PSA.effects)[{"country": 1}]


def test_too_much_is_refused_before_it_is_allocated(monkeypatch):
    turned = np.broadcast_to(np.arange(3.0)[:, None], (3, 20_000))
    turned = xr.DataArray(turned, dims=["draw", "strategy"])
    for fit in (fu.NormalModel.from_draws, lambda *x: fu.PSA(*x).normal()):
        with pytest.raises(ValueError, match=r"20,000 strategies but only 3 draws.*transpose"):
            fit(turned, turned)
    monkeypatch.setattr(axis_roles, "_memory", lambda: 1e9)
    long = [xr.DataArray(np.zeros((20_000, 1, 2)), dims=[x, "draw", "strategy"]) for x in "ab"]
    for wrong in (
        lambda: fu.PSA(*long),
        lambda: net_benefit(np.broadcast_to(0.0, (10**8, 2))),
        lambda: fu.NormalModel.from_draws(None, np.broadcast_to(0.0, (10_000, 200, 100))),
        lambda: fu.NormalModel(np.zeros((10**5, 2)), np.eye(2)).evpi(np.zeros(10**4)),
        lambda: enbs(PSA.normal(), np.ones((10**5, 1)), n=range(10**4)),
    ):
        with pytest.raises(ValueError, match=r"would take [\d.]+ GB, and there are 1.0 GB"):
            wrong()
