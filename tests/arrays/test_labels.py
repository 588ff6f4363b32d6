"""The rule for labels: reorder any one input's, and the result is the same, or we say so."""

import contextlib
import functools
import importlib.util
import inspect
import re
import warnings
import zlib
from collections import Counter

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import fastunli as fu
from fastunli._elementwise.definition import DEFINITIONS
from tests.surface import public_objects

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LABELS = {
    "row": [f"r{i:02}" for i in range(60)],
    "set": list("wxyz"),
    "strategy": list("ABCD"),
    "rival": list("ABCD"),
    "parameter": list("pq"),
}


def uniform(rng, *dims):
    coords = {dim: LABELS[dim] for dim in dims}
    return xr.DataArray(rng.uniform(0.1, 0.9, [len(x) for x in coords.values()]), coords, dims)


def covariances(rng, *stack):
    root = uniform(rng, *stack, "strategy", "rival") - 0.5
    return root.copy(data=root.values @ root.values.swapaxes(-1, -2))


def as_pandas(x):
    return x.to_pandas()


def as_dask(x):
    return dd.from_pandas(x.to_pandas(), 1, sort=False)


def as_polars(x):
    import polars

    return polars.DataFrame({name: column.to_numpy() for name, column in x.to_pandas().items()})


# How to make each container, the numbers of axes that it can have, and those that keep labels.
CONTAINERS = {
    "pandas": (as_pandas, (1, 2), (0, 1)),
    "xarray": (lambda x: x, (1, 2, 3), (0, 1, 2)),
    "xarray on Dask": (lambda x: x.chunk(), (1, 2, 3), (0, 1, 2)),
    "Dask table": (as_dask, (1, 2), (0, 1)),
    "Arrow": (
        lambda x: (
            pa.Table.from_pandas(x.to_pandas())
            .select(list(x.to_pandas()))
            .replace_schema_metadata()
        ),
        (2,),
        (1,),
    ),
    "mapping": (lambda x: dict(x.to_pandas().items()), (2,), (0, 1)),
    "list": (lambda x: [each.to_pandas() for each in x], (2, 3), (1, 2)),
    "NumPy": (np.asarray, (1, 2, 3), ()),
    "masked": (lambda x: np.ma.array(x.values), (1, 2, 3), ()),
    "Dask array": (lambda x: da.from_array(x.values), (1, 2, 3), ()),
}
if importlib.util.find_spec("polars"):
    CONTAINERS["Polars"] = (as_polars, (2,), (1,))


def elementwise(name):
    def recipe(rng):
        dims = ["set", "strategy"][: rng.integers(1, 3)]
        inputs = {x: uniform(rng, *dims) for x in DEFINITIONS[name].double.domains}
        if rng.random() < 0.4:
            inputs["where"] = uniform(rng, *dims) > 0.4
        return inputs, getattr(fu, name)

    return recipe


def stacked(function):
    def recipe(rng):
        stack = ["set"] * rng.integers(2)
        own = stack * rng.integers(2)
        if rng.random() < 0.4:
            return {
                "mean": uniform(rng, *stack, "strategy"),
                "sd": uniform(rng, *own, "strategy"),
            }, function
        return {"mean": uniform(rng, *stack, "strategy"), "cov": covariances(rng, *own)}, function

    return recipe


def of_psa(build, *outcomes):
    def recipe(rng):
        params = uniform(rng, "row", "parameter")
        inputs = {x: uniform(rng, "row", "strategy") / 9 for x in outcomes}
        inputs[outcomes[-1]] += params.values[:, :1] * [1, -1, 0.1, 0] + [0, 1, 0.4, 0.5]

        def call(**given):
            psa = build(**given)
            wtp = [1] * (len(outcomes) - 1)
            normal = psa.normal() if isinstance(psa, fu.PSA) else psa
            return psa.evpi(*wtp), normal.evppi([0, 1], *wtp)

        return inputs | {"params": params}, call

    return recipe


def normal_model(rng):
    inputs = {"mean": uniform(rng, "strategy"), "cov": covariances(rng)}
    return inputs, lambda **given: fu.NormalModel(**given, net_benefit=True).evpi()


def from_replicates(model, rng):
    inputs = {x: uniform(rng, "row", "set", "strategy") / 9 for x in ("costs", "effects")}
    inputs["params"] = uniform(rng, "row", "parameter")
    inputs["effects"] += inputs["params"].values[:, :1, None] * [1, -1, 0.1, 0] + [0, 1, 0.4, 0.5]
    return inputs, lambda **given: model.from_replicates(**given).evppi([0, 1], 1)


def from_trial(rng):
    inputs = {x: uniform(rng, "row") for x in ("costs", "effects")}
    inputs["arm"] = uniform(rng, "row") > 0.5
    if rng.random() < 0.5:
        inputs["covariates"] = uniform(rng, "row", "parameter")
        inputs["cluster"] = (12 * uniform(rng, "row")).astype(int)
    return inputs, lambda **given: fu.NormalModel.from_trial(**given).evpi(1)


def validation(rng):
    inputs = {"outcome": uniform(rng, "row") > 0.5, "risk": uniform(rng, "row")}
    return inputs, lambda **given: fu.validation_evpi(**given, threshold=0.5)


def population(rng):
    dims, names = ["set", "strategy"][: rng.integers(1, 3)], ("incidence", "years", "delay")
    return {x: uniform(rng, *dims) for x in names}, fu.discounted_population


def quietly(call, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*size tried")
        return call(**options)


def research(name):
    """`n0` pairs with the names in `pars`, and a study's costs pair with its sizes."""

    def recipe(rng):
        p, q = rng.normal(size=(2, 60))
        psa = fu.PSA.from_net_benefit(np.c_[p, 3 * q], {"p": p, "q": q})
        model = psa.normal() if name.startswith("NormalModel") else psa
        inputs = {"n0": uniform(rng, "parameter")}
        if name.endswith("study_size"):
            inputs |= {x: uniform(rng, "set") for x in ("n", "cost_per_observation")}
            return (
                inputs,
                lambda **x: quietly(model.study_size, pars=["p", "q"], population=1, **x).enbs,
            )
        if name == "plot.evsi":
            from matplotlib.figure import Figure

            def plotted(n0):
                ax = fu.plot.evsi(model, None, [1], n0, ["p", "q"], ax=Figure().add_subplot())
                return ax.lines[0].get_ydata()

            return inputs, plotted
        return inputs, lambda n0: model.evsi(n=1, n0=n0, pars=["p", "q"])

    return recipe


def design(make, option):
    def recipe(rng):
        def call(**given):
            draws = {"p": np.full(9, 0.2), "q": np.full(9, 0.7)}
            return make("p", "q", **given)(draws, 500, np.random.default_rng(0))

        return {option: uniform(rng, "parameter")}, call

    return recipe


RECIPES = {
    **{name: elementwise(name) for name in DEFINITIONS},
    "evpi": stacked(fu.evpi),
    "prob_best": stacked(fu.prob_best),
    "evpi_grad": stacked(lambda *x, **spread: fu.evpi_grad(*x, **spread)[0]),
    "PSA": of_psa(fu.PSA, "costs", "effects"),
    "PSA.from_net_benefit": of_psa(fu.PSA.from_net_benefit, "nb"),
    "NormalModel": normal_model,
    "NormalModel.from_draws": of_psa(fu.NormalModel.from_draws, "costs", "effects"),
    "PSA.from_replicates": functools.partial(from_replicates, fu.PSA),
    "NormalModel.from_replicates": functools.partial(from_replicates, fu.NormalModel),
    "NormalModel.from_trial": from_trial,
    "validation_evpi": validation,
    "discounted_population": population,
    **{
        f"{x}.{y}": research(f"{x}.{y}")
        for x in ("PSA", "NormalModel")
        for y in ("evsi", "study_size")
    },
    "plot.evsi": research("plot.evsi"),
    "designs.binary": design(fu.designs.binary, "sizes"),
    "designs.counts": design(fu.designs.counts, "exposure"),
    "designs.normal": design(fu.designs.normal, "sd"),
}
# These take two array-likes, but pair no axis of one with an axis of the other.
UNPAIRED = {
    "StudySize": "a record of results",
    "NormalityCheck": "a record of results",
    "read_psa": "lists of a file's column names",
    "PSA.evppi": "names, crossed with WTP values",
    "NormalModel.evppi": "names, crossed with WTP values",
    "plot.evpi": "scenarios, crossed with WTP values",
    "plot.best": "scenarios, crossed with WTP values",
    **{
        f"{x}.{y}": "a value for each scenario, crossed with WTP values"
        for x in ("PSA", "NormalModel")
        for y in ("thresholds", "weighted")
    },
    "plot.evppi": "groups of names, crossed with WTP values",
    "plot.tornado": "two names",
    **{
        f"{x}.{y}": "names, and other labels or WTP values"
        for x in ("PSA", "NormalModel")
        for y in ("sel", "rank_parameters")
    },
    "PSA.fitted": "names, crossed with WTP values",
    "PSA.share_explained": "names, crossed with WTP values",
}


def array_likes(function):
    parameters = inspect.signature(function).parameters.values()
    return sum(
        x.kind is x.VAR_POSITIONAL
        or bool(re.search("Any|Array|array|Floats|Iterable|Sequence|empty", str(x.annotation)))
        for x in parameters
        if x.name != "self"
    )


def test_no_callable_escapes():
    found = {name for name, x in public_objects().items() if array_likes(x) > 1}
    assert found == RECIPES.keys() | UNPAIRED.keys()


def comparable(result):
    """A labelled result in the order of its labels. A plain one follows an input, so is sorted."""
    if isinstance(result, tuple):
        return np.concatenate([comparable(x) for x in result])
    (result,) = dask.compute(result, scheduler="sync")
    if isinstance(result, xr.DataArray):
        return result.sortby(list(result.indexes)).transpose(*sorted(result.dims)).values.ravel()
    if isinstance(result, pd.Series | pd.DataFrame):
        return np.ravel(result.sort_index().sort_index(axis=result.ndim - 1))
    return np.sort(np.ravel(result))


def outcome(call, inputs, kinds):
    given = {name: CONTAINERS[kinds[name]][0](x) for name, x in inputs.items()}
    try:
        return comparable(call(**given))
    except (TypeError, ValueError, UserWarning) as error:
        return str(error)


def reorderings(rng, inputs, kinds):
    """Each input with an axis reordered, wherever another's labels tell the true order."""

    def labelled(name):
        return [x for i, x in enumerate(inputs[name].dims) if i in CONTAINERS[kinds[name]][2]]

    for name, x in inputs.items():
        known = {"parameter"} | {dim for other in inputs.keys() - {name} for dim in labelled(other)}
        for dim in known.intersection(labelled(name)):
            order = np.roll(np.arange(x.sizes[dim]), rng.integers(1, x.sizes[dim]))
            twins = [dim, "rival"] if dim == "strategy" and "rival" in x.dims else [dim]
            yield name, x.isel(dict.fromkeys(twins, order))
        if name == "cov" and "strategy" in known and "rival" in labelled(name):
            yield name, x.isel(strategy=[1, 2, 3, 0], rival=[1, 2, 3, 0])
        twin = [
            y for y in inputs if y != name and "xarray" in kinds[y] and inputs[y].dims == x.dims
        ]
        if "xarray" in kinds[name] and x.ndim > 1 and twin:
            yield name, x.transpose()


@pytest.mark.slow
@pytest.mark.parametrize("name", RECIPES)
def test_reordered_labels_never_change_a_result_in_silence(name):
    rng, seen = np.random.default_rng(zlib.crc32(name.encode())), Counter()
    for trial in range(3 * len(CONTAINERS)):
        inputs, call = RECIPES[name](rng)
        # One container for all; then one with a second among them; then any for each.
        main, share = list(CONTAINERS)[trial % len(CONTAINERS)], trial // len(CONTAINERS) / 2.5
        kinds = {}
        for key, x in inputs.items():
            able = [kind for kind, (_, ndims, _) in CONTAINERS.items() if x.ndim in ndims]
            kinds[key] = main if main in able and rng.random() > share else rng.choice(able)
        expected = outcome(call, inputs, kinds)
        if isinstance(expected, str):
            assert not re.search("another order|different places|reorders", expected), kinds
            continue
        plain = outcome(call, inputs, dict.fromkeys(inputs, "NumPy"))
        assert_allclose(np.sort(expected), np.sort(plain), rtol=1e-9, err_msg=str(kinds))
        cases = list(reorderings(rng, inputs, kinds))
        for i in rng.permutation(len(cases))[:4]:
            key, moved = cases[i]
            found = outcome(call, inputs | {key: moved}, kinds)
            if isinstance(found, str):
                assert re.search("order|transpose|row counts differ", found), (kinds, key)
            else:
                assert_allclose(found, expected, rtol=1e-9, err_msg=f"{kinds}, {key}")
            seen[isinstance(found, str)] += 1
    assert seen[False] >= 3  # that were aligned


A = pd.Series([3.0, 1, 2], list("CAB"))
B = A.sort_index() + 1
TABLE = pd.DataFrame(np.random.default_rng(0).normal([0, 1, 2], size=(50, 3)), columns=list("ABC"))


@pytest.mark.parametrize(
    "call",
    [
        lambda: fu.bvn_cdf(A, B, np.zeros(3)),
        lambda: fu.bvn_cdf(A, pd.Index([0, 0, 0]), B / 9),
        lambda: fu.bvn_cdf(A, A[:2], [0, 0, 0]),
        lambda: fu.unli1d(A, B, where=A.to_numpy() > 1),
        lambda: fu.unli1d(A, B, out=np.empty(3)),
        lambda: fu.bvn_cdf(TABLE, TABLE[list("CAB")], np.zeros(3)),
        lambda: fu.bvn_cdf(dd.from_pandas(B, 1), A, np.zeros(3)).compute(),
        lambda: fu.bvn_cdf(A.to_xarray(), B.to_xarray(), xr.DataArray(np.zeros(3), dims="index")),
        lambda: fu.bvn_cdf(x := xr.DataArray(np.eye(2), dims=["a", "b"]), x.T, np.eye(2)),
        lambda: fu.NormalModel.from_trial(A.rename_axis("id"), B.rename_axis("id"), [0, 0, 0]),
        lambda: fu.PSA(TABLE.to_numpy(), TABLE, strategies=list("CAB")),
        lambda: fu.NormalModel(A, np.eye(3), list("ABC"), net_benefit=True),
    ],
)
def test_an_unlabelled_input_cannot_join_those_that_disagree(call):
    with pytest.raises(TypeError, match="has no such labels to say which order it follows"):
        call()


def test_an_unlabelled_input_joins_those_that_agree_in_order():
    rho = np.array([0.1, 0.2, 0.3])
    assert_array_equal(fu.bvn_cdf(A, A, rho), fu.bvn_cdf(A.values, A.values, rho))
    assert_array_equal(fu.bvn_cdf(B, B[1:], rho)[1:], fu.bvn_cdf(B.values, B.values, rho)[1:])
    across = fu.bvn_cdf(TABLE, TABLE[::-1], rho)  # only the rows disagree
    assert_array_equal(across, fu.bvn_cdf(TABLE.values, TABLE.values, rho))
    assert_array_equal(fu.bvn_cdf(A, A, da.from_array(rho)), fu.bvn_cdf(A, A, rho))


def test_mixes_that_no_library_aligns_are_refused():
    with pytest.raises(ValueError, match="different row labels"):
        fu.bvn_cdf(A, A.set_axis(list("xyz")), da.zeros(3))
    with pytest.raises(TypeError, match="xarray cannot align"):
        fu.unli1d(A.to_xarray(), A)
    with pytest.raises(TypeError, match=r"mu\[0\] and mu\[1\] have the same row labels"):
        fu.unli1d([A, B], 1)
    by_variable = fu.unli1d(A.to_xarray().to_dataset("index"), B)
    assert by_variable["C"] == fu.unli1d(3, 4)


@pytest.mark.parametrize(
    ("first", "second", "refusal"),
    [
        (range(50), range(1, 51), ""),
        (pd.RangeIndex(50, name="draw"), pd.RangeIndex(1, 51, name="sim"), ""),
        (range(50), range(0, 100, 2), ""),
        (range(50), [f"run {i}" for i in range(50)], ""),
        ([0, 1] * 25, [0, 1] * 25, ""),
        ([0, 1] * 25, [0] * 25 + [1] * 25, "some are repeated"),
        (range(50), range(49, -1, -1), "by label or by position"),
        (range(50), pd.RangeIndex(49, -1, -1, name="draw"), "the index of costs has no name"),
        ([np.nan, *range(49)], [*range(49), np.nan], "by label or by position"),
        (np.delete(range(51), 9), np.delete(range(51), 30), "only effects has 9"),
        (range(1, 51), range(101, 151), "only effects has 101"),
    ],
)
def test_draws_pair_by_position_only_if_no_label_objects(first, second, refusal):
    with pytest.raises(ValueError, match=refusal) if refusal else contextlib.nullcontext():
        psa = fu.PSA(TABLE.set_axis(first), (TABLE**2).set_axis(second))
        assert psa.evpi(1) == fu.PSA(TABLE.values, TABLE.values**2).evpi(1)


def test_named_rows_are_aligned():
    table = TABLE.rename_axis("draw")
    params = {"p": table.A[::-1], "kind": (table.B > 1).map({True: "x", False: "y"}).sort_values()}
    psa = fu.PSA(table, (table**2).sort_values("C"), params)
    assert_array_equal(psa.effects, TABLE**2)
    assert_array_equal(psa.params["p"], TABLE.A)
    assert_array_equal(psa.params["kind"] == "x", TABLE.B > 1)
    draw = pd.Series(np.arange(50) // 2, table.index)
    fits = (fu.NormalModel.from_replicates(None, table, draw=x) for x in (draw, draw.sample(50)))
    assert_array_equal(*(x.cov for x in fits))


@pytest.mark.parametrize("seed", range(40))
def test_case_spaces_and_shared_affixes_do_not_count(seed):
    rng = np.random.default_rng(seed)
    pools = ["Usual", "Drug", "Drug B"], ["1", "2", "10"], list("ABC"), ["arm_1", "arm_2", "arm_3"]
    names, order = pools[seed % 4], rng.permutation(3)
    forms = (
        ["{}_cost", "cost_{}", "c{}", "Total {} (EUR)", "{}"],
        ["{}_qaly", "QALY.{}", " {} ", "e{}"],
    )
    first, second = (rng.choice(x) for x in forms)
    costs = TABLE.set_axis([first.format(x) for x in names], axis=1)
    effects = (TABLE**2).set_axis([second.format(x.upper()) for x in names], axis=1).iloc[:, order]
    assert_array_equal(fu.PSA(costs, effects).effects, TABLE**2)
    reordered = fu.PSA(costs, effects, strategies=names[::-1])
    assert_array_equal(reordered.effects[:, ::-1], TABLE**2)
    both = pd.concat([costs, effects], axis=1)
    assert_allclose(fu.NormalModel(both.mean(), both.cov()).mean[3:], (TABLE**2).mean())


@pytest.mark.parametrize(
    ("first", "second", "pairs"),
    [
        ("c0 c1 c2", "e1 e2 e3", True),
        ("V1 V2 V3", "V4 V5 V6", True),
        ("cost_ctrl cost_rx cost_op", "q_usual q_drug q_surgery", True),
        ("a A b", "a A b", True),
        ("c_treat c_control c_op", "q_treatment q_ctrl q_surgery", True),
        ("c_usual c_drug c_op", "drug_qalys usual_qaly op_qaly", False),
        ("Usual Drug Surgery", "Drug Surgery SoC", False),
        ("Usual Drug Surgery", "SoC Drug Surgery", False),
        ("a_cost b_cost c_cost", "b_qaly c_qaly d_qaly", False),
        ("dose10 dose20 dose30", "dose20 dose30 dose40", False),
    ],
)
def test_costs_and_effects_pair_by_position_only_with_no_name_in_common(first, second, pairs):
    given = TABLE.set_axis(first.split(), axis=1), (TABLE**2).set_axis(second.split(), axis=1)
    with contextlib.nullcontext() if pairs else pytest.raises(ValueError, match="column labels"):
        assert_array_equal(fu.PSA(*given).effects, TABLE**2)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (["Usual care", "Drug A", "Drug B"], ["drug_b", "drug_a", "usual_care"]),
        (["Usual care", "Drug A", "Drug B"], ["Drug.B", "Drug.A", "Usual.care"]),
        ([1, 2, 3], ["3", "2", "1"]),
        (["c10", "c20", "c5"], [5, 20, 10]),
    ],
)
def test_names_match_as_other_programs_spell_them(first, second):
    effects = (TABLE**2).iloc[:, ::-1].set_axis(second, axis=1)
    assert_array_equal(fu.PSA(TABLE.set_axis(first, axis=1), effects).effects, TABLE**2)


def test_repeated_labels_in_another_order_are_refused():
    costs = pd.Series([1.0, 2, 3, 4], [0, 1, 0, 1])
    with pytest.raises(ValueError, match="some are repeated"):
        fu.NormalModel.from_trial(costs, costs.sort_index(), costs > 2)


def test_levels_pair_by_name():
    index = pd.MultiIndex.from_product([range(3), range(3)], names=["site", "bed"])
    costs, arm = pd.Series(np.arange(9.0) ** 2, index), pd.Series([0] * 4 + [1] * 5, index)
    model = fu.NormalModel.from_trial(costs, costs, arm.swaplevel().sort_index())
    assert_array_equal(model.mean, fu.NormalModel.from_trial(costs, costs, arm).mean)


def test_names_that_are_the_columns_own_reorder_them():
    expected = TABLE.mean()[list("CAB")]
    for names in (list("CAB"), pd.Series(["third", "first", "second"], list("CAB"))):
        psa = fu.PSA(TABLE, TABLE[list("BCA")], strategies=names)
        assert psa.strategies == tuple(names)
        assert_allclose(psa.normal().mean, np.tile(expected, 2))
    assert_allclose(
        fu.PSA.from_net_benefit(TABLE, None, ["x", "y", "z"]).normal().mean, TABLE.mean()
    )
    with pytest.raises(ValueError, match="some of the labels of costs"):
        fu.PSA(TABLE, TABLE, strategies=["B", "y", "z"])
    psa = fu.PSA(TABLE, TABLE[list("BCA")], strategies=["A", "y", "z"])
    assert_allclose(psa.normal().mean, np.tile(TABLE.mean(), 2))


def test_a_models_variables_go_where_their_names_say():
    mean, cov = TABLE.mean(), TABLE.cov()
    model = fu.NormalModel(mean, cov, ["C", "B"], ["A"], net_benefit=True)
    assert_array_equal(model.cov, cov.iloc[::-1, ::-1])
    both = pd.concat([TABLE, TABLE[list("CAB")] ** 2], axis=1)
    assert_allclose(fu.NormalModel(both.mean(), both.cov()).mean, [*mean, *(TABLE**2).mean()])
    numbered = fu.NormalModel(pd.Series(mean.values), cov.values, None, [0], net_benefit=True)
    assert_array_equal(numbered.mean, mean)


def test_a_covariance_needs_labels_on_one_side_only():
    mean, cov = TABLE.mean(), TABLE[list("CAB")].cov()
    assert fu.evpi(mean, cov.reset_index(drop=True)) == fu.evpi(mean, cov)
    with pytest.raises(TypeError, match="mean has no such labels"):
        fu.evpi(mean.values, cov.sort_index())
    unnamed = xr.DataArray(np.tile(mean, (3, 1))), xr.DataArray(TABLE.cov().values)
    assert_allclose(fu.evpi(*unnamed), fu.evpi(mean, cov))


def test_the_dimensions_of_a_stack():
    rng = np.random.default_rng(0)
    mean = uniform(rng, "set", "strategy").expand_dims(wtp=4) * xr.DataArray(range(4), dims="wtp")
    cov = covariances(rng, "set").expand_dims(wtp=4)
    assert_array_equal(fu.evpi(mean, cov.transpose("set", ...)), fu.evpi(mean.values, cov.values))
    crossed = fu.prob_best(mean.isel(set=0), cov.isel(wtp=0))
    assert (crossed.dims, list(crossed.strategy)) == (("wtp", "set", "strategy"), list("ABCD"))
    assert_array_equal(crossed[1].sel(set="y"), fu.prob_best(mean[1, 0].values, cov[0, 2].values))
    xr.testing.assert_equal(fu.evpi(mean[1].T, cov[0, ::-1]), fu.evpi(mean, cov)[1])
    assert list(fu.prob_best(mean[1, 0], cov[0, 0]).strategy) == list("ABCD")
    assert isinstance(fu.evpi(mean[1, 0], cov[0, 0]), float)
    with pytest.raises(ValueError, match="last two dimensions of cov"):
        fu.evpi(mean, cov.T)


@pytest.mark.parametrize(
    "convert", [pa.table, pa.record_batch, lambda x: dd.from_pandas(x, 3, sort=False)]
)
def test_a_psa_from_other_tables(convert):
    outcomes = TABLE.sample(frac=1, random_state=0).rename_axis("draw")
    params = outcomes.assign(B=np.where(outcomes.B > 1, "high", "low"))
    found, expected = (
        fu.PSA.from_net_benefit(f(outcomes), f(params)) for f in (convert, pd.DataFrame)
    )
    assert found.strategies == found.parameters == tuple("ABC")
    assert found.evppi("B") == expected.evppi("B")
    with pytest.raises(ValueError, match="by label or by position"):
        fu.PSA(convert(outcomes), TABLE)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda x: {"site": pd.Categorical(x)},
        lambda x: pd.Series(x, dtype="category", name="site"),
        lambda x: pd.DataFrame({"site": pd.Categorical(x / 2, ordered=True)}),
        lambda x: pa.table({"site": pa.array(x).dictionary_encode()}),
        lambda x: {"site": pd.cut(x, np.arange(10) - 0.5)},
    ],
)
def test_declared_categories_are_categories_whatever_their_labels(wrap):
    rng = np.random.default_rng(0)
    site = rng.integers(9, size=400)
    benefit = np.c_[np.zeros(400), rng.normal(size=9)[site] + rng.normal(0, 0.3, 400)]
    psa, text = (
        fu.PSA.from_net_benefit(benefit, x) for x in (wrap(site), {"site": site.astype(str)})
    )
    assert psa.evppi("site") == text.evppi("site")
    with pytest.raises(ValueError, match="is a category"):
        psa.normal().evppi("site")


def test_faulty_categories():
    with pytest.raises(ValueError, match=r"row 49 .* is 2"):
        fu.PSA.from_net_benefit(TABLE, {"site": ["a"] * 49 + [2]})
    with pytest.raises(TypeError, match=r"too many for categories.*convert them to numbers"):
        fu.PSA.from_net_benefit(TABLE, TABLE.astype("category"))


def test_rows_that_a_design_reorders():
    psa = fu.PSA.from_net_benefit(TABLE, TABLE)

    def design(params, n, rng):
        return pd.Series(params["A"]).sort_values()

    with pytest.raises(ValueError, match="returns its rows in another order"):
        psa.evsi(n=1, design=design)


def test_whole_numbers_may_come_as_doubles(tmp_path):
    psa = fu.example_psa(200.0, np.float32(1))
    assert psa.evppi(np.array([0.0, 2]), 2e4) == fu.example_psa(200, 1).evppi([0, 2], 2e4)
    assert len(fu.plot.evppi(psa, 2e4, top=2.0).patches) == 2
    (path := tmp_path / "psa.csv").write_text("title\na_cost,a_eff,b_cost,b_eff\n1,2,3,4\n")
    assert fu.read_psa(path, header_row=2.0).strategies == ("a", "b")
    with pytest.raises(TypeError, match="draws must be an integer"):
        fu.example_psa(200.5)
    with pytest.raises(ValueError, match=r"no parameter 0\.5"):
        psa.evppi(0.5, 2e4)


@pytest.mark.parametrize("function", [fu.evpi, fu.prob_best])
def test_the_strategies_of_dataarrays_are_found_by_name(function):
    rng = np.random.default_rng(0)
    mean, sd = uniform(rng, "set", "strategy"), uniform(rng, "set", "strategy")
    for given in ((mean.T, sd), (mean, sd.T[::-1, ::-1]), (mean, sd.rename(strategy="arm"))):
        assert_allclose(function(given[0], sd=given[1]), function(mean.values, sd=sd.values))
    assert_allclose(function(mean, slopes=sd[:, 0]), function(mean.values, slopes=sd.values[:, :1]))
    with pytest.raises(ValueError, match="along 'strategy', which sd lacks"):
        function(mean, sd=xr.DataArray(np.ones(4), dims="price"))
