"""Every array argument of the decision layer, in every container, with labels in any order.

All axes but the draws are equally long, so that a wrong pairing gives a wrong number.
"""

import functools
import importlib.util
import inspect
import itertools
import re
import traceback
import warnings
import zlib
from pathlib import Path

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pyarrow as pa
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import fastunli as fu
from fastunli._elementwise.definition import DEFINITIONS
from tests.surface import public_objects

LABELS = {
    "country": ["UK", "Peru", "Fiji"],
    "strategy": list("ABC"),
    "variable": list("ABC"),
    "other_variable": list("ABC"),
    "parameter": list("pqr"),
    "other_parameter": list("pqr"),
    "payer": ["state", "insurer", "patient"],
    "n": [10, 40, 160],
    "replicate": ["first", "second", "third"],
    "draw": [f"d{i:02}" for i in range(60)],
}


def uniform(rng, dims):
    coords = {dim: LABELS[dim] for dim in dims.split()}
    return xr.DataArray(rng.uniform(0.1, 0.9, [len(x) for x in coords.values()]), coords, [*coords])


def without_names(x):
    table = x.to_pandas().rename_axis(None)
    return table.rename_axis(columns=None) if x.ndim == 2 else table


def columns(x):
    return {name: own.values for name, own in x.to_dataset(x.dims[-1]).items()}


def as_polars(x):
    import polars

    return polars.DataFrame({str(name): own for name, own in columns(x).items()})


ALL, LAST, NONE = slice(None), slice(-1, None), slice(0)
# How to make each container, the numbers of axes that it can have, and those that keep labels.
CONTAINERS = {
    "xarray": (lambda x: x, range(1, 5), ALL),
    "xarray, transposed": (lambda x: x.T, range(2, 5), ALL),
    "xarray on Dask": (lambda x: x.chunk(), range(1, 5), ALL),
    "Dataset": (lambda x: x.to_dataset(x.dims[-1]), range(1, 5), ALL),
    "pandas": (lambda x: x.to_pandas(), (1, 2), ALL),
    "pandas, transposed": (lambda x: x.to_pandas().T, (2,), ALL),
    "pandas without names": (without_names, (1, 2), ALL),
    "Dask table": (lambda x: dd.from_pandas(x.to_pandas(), 1, sort=False), (1, 2), ALL),
    "mapping": (columns, range(1, 5), LAST),
    "Arrow": (lambda x: pa.table({str(k): own for k, own in columns(x).items()}), (2,), LAST),
    "list of DataArrays": (list, range(2, 5), slice(1, None)),
    "NumPy": (np.asarray, range(1, 5), NONE),
    "list": (lambda x: x.values.tolist(), range(1, 5), NONE),
    "masked": (lambda x: np.ma.array(x.values), range(1, 5), NONE),
    "Dask array": (lambda x: da.from_array(x.values, 50), range(1, 5), NONE),
}
if importlib.util.find_spec("polars"):
    CONTAINERS["Polars"] = (as_polars, (2,), LAST)
    CONTAINERS["Polars, lazy"] = (lambda x: as_polars(x).lazy(), (2,), LAST)


@functools.cache
def sweep(kind):
    rng = np.random.default_rng(0)
    params = uniform(rng, "draw parameter")
    gains = params.rename(parameter="strategy").assign_coords(strategy=LABELS["strategy"])
    costs = gains * uniform(rng, "country strategy") / 9
    psa = fu.PSA(costs, gains + uniform(rng, "country draw strategy") / 30, params)
    return psa if kind == "PSA" else psa.normal()


def values_of(model):
    normal = model.normal() if isinstance(model, fu.PSA) else model
    wtp = [1] * normal._state.variables.has_costs
    return np.concatenate([np.ravel(x) for x in (normal.evpi(*wtp), normal.cov)])


def plotted(name, model, **given):
    ax = getattr(fu.plot, name)(model, **given, ax=Figure().add_subplot())
    drawn = [x.get_xydata() for x in ax.lines] + [x.get_array() for x in ax.collections]
    drawn = [np.ravel(x) for x in drawn if x is not None]
    return np.concatenate([[x.get_width() for x in ax.patches if hasattr(x, "get_width")], *drawn])


def observed(make):
    draws = dict(zip("pqr", np.outer([0.2, 0.5, 0.7], np.ones(5)), strict=True))
    return lambda **given: make(*"pqr", **given)(draws, 500, np.random.default_rng(0))


def recipes():
    """Yield each callable's name, a call of it, and the dimensions that its arguments may have."""
    draws, runs = ["country draw strategy", "draw strategy"], ["draw replicate strategy"]
    params = {"params": ["draw parameter", "country draw parameter"]}
    amounts, wtp = ["country", "n", "country n"], {"wtp": ["payer"]}
    study = {"n": ["n"], "n0": ["parameter"]}
    for name, given in {
        "PSA": {"costs": draws, "effects": draws},
        "PSA.from_net_benefit": {"nb": draws},
        "NormalModel.from_draws": {"costs": draws, "effects": draws},
        "PSA.from_replicates": {"costs": [f"country {runs[0]}", *runs], "effects": runs},
        "NormalModel.from_replicates": {"costs": [f"country {runs[0]}", *runs], "effects": runs},
    }.items():
        yield name, lambda name=name, **x: values_of(public_objects()[name](**x)), given | params
    rows = {"costs": draws, "effects": draws, "draw": ["draw"]}
    for name in ("PSA.from_replicates", "NormalModel.from_replicates"):
        yield f"{name}:rows", lambda name=name, **x: values_of(public_objects()[name](**x)), rows
    moments = {"mean": ["country variable"], "cov": ["country variable other_variable"]}
    moments["cov"].append("variable other_variable")
    yield "NormalModel", lambda **x: fu.NormalModel(**x, net_benefit=True).evpi(), moments
    patients = {x: ["draw"] for x in ("costs", "effects", "arm", "cluster")}
    patients["covariates"] = ["draw parameter"]
    yield "NormalModel.from_trial", lambda **x: values_of(fu.NormalModel.from_trial(**x)), patients
    risks = {"outcome": ["draw"], "risk": ["draw"], "threshold": ["payer"]}
    yield "validation_evpi", fu.validation_evpi, risks
    years = {
        x: ["country payer", "country"]
        for x in ("incidence", "years", "discount", "delay", "after")
    }
    yield "discounted_population", fu.discounted_population, years
    for name, own in {"binary": [], "counts": ["exposure"], "normal": ["sd"]}.items():
        given = {x: ["parameter"] for x in (*own, "sizes")}
        yield f"designs.{name}", observed(getattr(fu.designs, name)), given
    correlated = observed(functools.partial(fu.designs.normal, sd=1))
    yield "designs.normal:correlated", correlated, {"correlation": ["parameter other_parameter"]}

    for kind in ("PSA", "NormalModel"):

        def method(name, *first, kind=kind, **fixed):
            return lambda **given: getattr(sweep(kind), name)(*first, **given, **fixed)

        simple = "best ceac ceaf expected_loss incremental summary rank_parameters one_way"
        simple += " expected_net_benefit"
        yield f"{kind}.thresholds", method("thresholds"), wtp | {"scenarios": ["country"]}
        yield (
            f"{kind}.averaged",
            lambda weights: sweep("PSA").averaged(weights).evpi(1),
            {"weights": ["country"]},
        )
        yield f"{kind}.weighted", method("weighted"), wtp | {"weights": ["country"]}
        for name in (simple + " share_explained check_normality" * (kind == "PSA")).split():
            yield f"{kind}.{name}", method(name), wtp
        for name in ["evppi"] + ["fitted"] * (kind == "PSA"):
            yield f"{kind}.{name}", method(name, "p"), wtp
        yield f"{kind}.evpi", method("evpi"), {"wtp": ["payer", "country", "country payer"]}
        yield f"{kind}.evsi", method("evsi", pars=[*"pqr"]), wtp | study
        costs = dict.fromkeys(("population", "fixed_cost", "cost_per_observation"), amounts)
        yield f"{kind}.study_size", method("study_size", pars=[*"pqr"]), wtp | study | costs
        yield f"{kind}.__getitem__", lambda key, x=kind: sweep(x)[key].evpi(1), {"key": ["country"]}
    for name in ("evpi", "best"):
        given = wtp | {"scenarios": ["country"]}
        yield f"plot.{name}", lambda name=name, **x: plotted(name, sweep("normal"), **x), given
    for name in ("ceac", "expected_loss", "evppi"):
        yield f"plot.{name}", lambda name=name, **x: plotted(name, sweep("normal")[0], **x), wtp
    yield "plot.evsi", lambda **x: plotted("evsi", sweep("normal")[0], **x), wtp | study


RECIPES = {name: (call, given) for name, call, given in recipes()}
NAMES = {
    "pars",
    "strategies",
    "parameters",
    "models",
    "design",
    "reference",
    "labels",
    "groups",
    "strategy",
    "comparator",
}  # which hold no numbers
# These are no part of the decision layer, or hold results.
ELSEWHERE = {
    *DEFINITIONS,
    "evpi",
    "evpi_grad",
    "prob_best",
    "read_psa",
    "StudySize",
    "NormalityCheck",
}


def test_every_array_argument_has_a_recipe():
    public = public_objects() | {
        f"{x}.__getitem__": fu.PSA.__getitem__ for x in ("PSA", "NormalModel")
    }
    found = {
        (name, x.name)
        for name, function in public.items()
        for x in inspect.signature(function).parameters.values()
        if re.search("Any|Array|array|Floats|Iterable|Sequence", str(x.annotation))
        and not (name in ELSEWHERE or x.name in NAMES)
    }
    assert found == {
        (name.partition(":")[0], x) for name, (_, given) in RECIPES.items() for x in given
    }


def argument(rng, name, dims):
    x = uniform(rng, dims)
    if name == "cov":
        return x.copy(data=(x.values - 0.5) @ (x.values - 0.5).swapaxes(-1, -2))
    if name == "correlation":
        return x.copy(data=np.corrcoef(rng.normal(size=(3, 9))))
    if name in ("arm", "outcome", "key"):
        return x > x.median()
    return (
        x.copy(data=LABELS["n"])
        if name == "n"
        else (12 * x).round()
        if name in ("cluster", "draw")
        else x
    )


def outcome(call, given):
    """The numbers of a result, sorted; or None, if the call speaks up."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fu.FastunliWarning)
        warnings.simplefilter("error", fu.InputWarning)
        try:
            result = call(**given)
        except (TypeError, ValueError, IndexError, fu.InputWarning):
            return None
    if isinstance(result, dict):
        result = [np.ravel(x) for x in result.values() if np.asarray(x).dtype.kind == "f"]
    result = getattr(result, "enbs", getattr(result, "gap", result))
    return np.sort(np.ravel(result).astype(float))


CASES = [(name, x) for name, (_, given) in RECIPES.items() for x in given]
# The methods that take only a WTP open it in one place, so two of them will do here.
QUICK = [
    (name, x)
    for name, x in CASES
    if name in ("PSA.evpi", "NormalModel.summary")
    or not (x == "wtp" or name.startswith(("PSA.evsi", "PSA.study_size", "PSA.from_replicates")))
]
each_argument = pytest.mark.parametrize(
    ("name", "key"), [pytest.param(*x, marks=[pytest.mark.slow] * (x not in QUICK)) for x in CASES]
)


def prepared(name):
    rng, (call, dims) = np.random.default_rng(zlib.crc32(name.encode())), RECIPES[name]
    return rng, call, {key: argument(rng, key, own[0]) for key, own in dims.items()}


@pytest.mark.slow
@each_argument
def test_labels_are_used_or_spoken_of(name, key):
    rng, call, given = prepared(name)
    for dims in RECIPES[name][1][key]:
        x = argument(rng, key, dims)
        right = outcome(call, given | {key: x})
        assert right is not None
        for kind, (convert, ndims, kept) in CONTAINERS.items():
            if x.ndim not in ndims or (
                kept != ALL and "country" in x.dims and is_amount(name, key)
            ):
                continue
            for moved in ([], [x for x in x.dims[kept] if x != "draw"], x.dims[kept]):
                turned = x.isel(
                    {dim: np.roll(range(x.sizes[dim]), rng.integers(1, 3)) for dim in moved}
                )
                found = outcome(call, given | {key: convert(turned)})
                if found is not None:
                    assert_allclose(found, right, 1e-7, 1e-12, err_msg=f"{kind}, {dims}, {moved}")
                elif not moved and (kept == ALL or not is_amount(name, key)):
                    assert kind not in ("xarray", "xarray on Dask", "pandas", "NumPy", "Dask array")


def is_amount(name, key):
    """Say whether it broadcasts or is crossed. What those mean without labels has its own tests."""
    return name.endswith("study_size") or name == "discounted_population" or key == "wtp"


def own_outcome(call, given):
    """As `outcome`, but an error must come from one of our own `raise` statements."""

    def checked(**given):
        try:
            return call(**given)
        except Exception as error:
            frame = traceback.extract_tb((error.__cause__ or error).__traceback__)[-1]
            is_ours = Path(fu.__file__).parent in Path(frame.filename).parents
            assert is_ours and frame.line.startswith("raise"), (error, frame)  # noqa: PT017, PT018
            raise

    return outcome(checked, given)


def whole(name, x):
    if x.dtype == bool or name in ("n", "cluster", "draw"):
        return x
    if name == "correlation":
        return x.copy(data=np.eye(3))
    if name == "scenarios":
        return x.copy(data=[4, 1, 9])
    if name == "cov":
        return (10 * x).round() + 3 * np.eye(3)
    return (x > 0.5) * 1.0 * (name == "risk") if name in FRACTIONS else (10 * x).round()


FRACTIONS = "risk", "threshold", "discount"


@each_argument
def test_integers_give_what_doubles_do(name, key):
    _, call, given = prepared(name)
    x = whole(key, given[key])
    right = own_outcome(call, given | {key: x.astype(float) if x.dtype != bool else x})
    assert right is not None
    for kind in (np.int64, np.uint8, np.float32)[: 3 * (key != "key") - 2 * (key == "cov")]:
        if kind is not np.uint8 or x.min() >= 0:
            assert_allclose(own_outcome(call, given | {key: x.astype(kind)}), right, 1e-7, 1e-12)


@each_argument
def test_an_axis_of_length_one_works_or_is_refused(name, key):
    _, call, given = prepared(name)
    for dim in given[key].dims:
        cut = {k: x.isel({dim: [0]}, missing_dims="ignore") for k, x in given.items()}
        found = own_outcome(call, cut)
        if dim in ("payer", "n") or (dim == "country" and "." not in name):
            assert found is not None, dim
        for convert in (np.asarray, lambda x: x):
            own_outcome(call, given | {key: convert(cut[key])})


def hiding_a_value(x):
    masked = np.ma.array(x.values)
    masked[(-1,) * x.ndim] = np.ma.masked
    lazy = da.from_array(masked, 50, asarray=False)
    yield from (masked, list(masked), tuple(masked), lazy, x.copy(data=lazy))
    yield dict(zip(x[x.dims[-1]].values, np.ma.array(np.moveaxis(masked, -1, 0)), strict=True))
    if x.ndim > 1:
        yield from ([list(row) for row in masked], list(lazy) if len(x) < 9 else [masked])


@each_argument
def test_a_mask_is_never_lost(name, key):
    _, call, given = prepared(name)
    for i, masked in enumerate(hiding_a_value(given[key])):
        found = outcome(call, given | {key: masked})
        assert found is None or (key == "params" and np.isnan(found).any()), i  # which is a gap


@pytest.mark.parametrize("name", dict.fromkeys(name for name, _ in QUICK))
def test_lazy_arguments_are_computed_once_and_together(name):
    _, call, given = prepared(name)
    runs = itertools.count()

    def simulate():
        next(runs)
        return {key: x.values for key, x in given.items()}

    task = dask.delayed(simulate)()
    lazy = {k: x.copy(data=da.from_delayed(task[k], x.shape, x.dtype)) for k, x in given.items()}
    assert_allclose(outcome(call, lazy), outcome(call, given), 1e-9)
    assert next(runs) == 1


@pytest.mark.parametrize("shape", [(), (1,), (4,), (1, 1)])
def test_the_other_calls_take_integers_of_any_length(shape):
    rng = np.random.default_rng(0)

    def agree(call, *arrays):
        assert_allclose(call(*arrays), call(*(np.asarray(x, float) for x in arrays)), 1e-12)

    for name, definition in DEFINITIONS.items():
        arrays = [rng.integers(0, 2, shape) for _ in definition.double.domains]
        agree(getattr(fu, name), *arrays)
    for size, function in itertools.product((1, 3, 5), (fu.evpi, fu.prob_best)):
        mean, spread = rng.integers(1, 4, (2, *shape, size))
        agree(function, mean, spread[..., None] * np.eye(size, dtype=int))
        agree(lambda x, y, f=function: (f(x, sd=y), f(x, slopes=y)), mean, spread)
    psa, wtp = sweep("PSA")[0], rng.integers(1, 4, shape)
    for name, given in {"plane": {}, "evppi": {}, "fit": {"pars": "p"}}.items():
        if not shape:
            agree(lambda x, name=name, given=given: plotted(name, psa, wtp=x, **given), wtp)
    for name in ("evpi", "ceac", "expected_loss") * (len(shape) < 2):
        agree(lambda x, name=name: plotted(name, psa, wtp=x), wtp)
