"""What any release pickled opens whole, and what is pickled today is plain data."""

import copy
import functools
import io
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import fastunli as fu
from fastunli import _pickling
from tests.paths import DATA
from tools import make_pickles


def test_pickles_of_format_1():
    """The file was written by commit 637d293, which also gave the expected values."""
    stored = pickle.loads((DATA / "format1.pickle").read_bytes())
    psa, fresh = stored["psa"], fu.example_psa(240)
    assert psa.evpi(2e4) == pytest.approx(1171.3081965416247, rel=1e-12)
    assert stored["net_benefit"].evpi() == pytest.approx(0.7707384270329366, rel=1e-12)
    assert stored["normal"].evppi("rr_drug", 2e4) == pytest.approx(305.936075494852, rel=1e-12)
    assert stored["trial"].evsi(2e4, 50) == pytest.approx(341.8682341917944, rel=1e-12)
    assert (stored["study"].best_n, round(stored["study"].best_enbs)) == (400, 9406465)
    assert stored["check"].gap == pytest.approx([-17.90029044, 117.38028271])
    assert "10.0% above" in str(stored["check"])
    assert stored["function"] is fu.unli2d
    assert (psa.strategies, psa.parameters) == (fresh.strategies, fresh.parameters)
    assert psa.evppi("rr_drug", 2e4) == pytest.approx(fresh.evppi("rr_drug", 2e4))


def test_pickles_of_format_2():
    """Written by commit 32581e1, which gave these values. Regressions may improve on theirs."""
    stored = pickle.loads((DATA / "format2.pickle").read_bytes())
    psa, normal = stored["psa"], stored["normal"]
    assert psa.evpi() == pytest.approx(93.56724406775118, rel=1e-12)
    assert psa.evppi("site") == pytest.approx(36.5836, rel=0.02)
    assert normal.evppi("z", return_se=True) == pytest.approx((39.5717902792, 7.22641178923))
    with pytest.raises(ValueError, match="is a category"):
        normal.evppi("site")
    assert stored["trial"].evsi(2e4, 50) == pytest.approx(95.59611890334892, rel=1e-12)
    assert stored["pooled"].evsi(2e4, 50) == pytest.approx(191.661373982992, rel=1e-12)
    designs = fu.designs
    fresh = [
        designs.binary("p"),
        designs.counts("rate", exposure=2),
        designs.normal("z", "p", sd=[3, 1]),
    ]
    assert stored["designs"] == fresh
    values = [psa.evsi(n=30, design=design) for design in stored["designs"]]
    assert values == pytest.approx([55.5458, 38.6933, 54.6365], rel=0.02)
    assert (stored["study"].best_n, round(stored["study"].best_enbs)) == (80, 52000)
    assert stored["check"].consistent


def test_pickles_of_format_3():
    """Written by commit 8e36d2f, which gave these values."""
    stored = pickle.loads((DATA / "format3.pickle").read_bytes())
    for each in (stored, pickle.loads(pickle.dumps(stored))):
        psa, normal = each["psa"], each["normal"]
        assert psa.evpi(2e4) == pytest.approx(1171.3081965416247, rel=1e-12)
        assert psa.evppi("rr_drug", 2e4) == pytest.approx(345.135, rel=0.02)
        assert (psa.shape, psa.costs.shape, list(psa.params["kind"][:2])) == (
            (),
            (240, 3),
            ["x", "y"],
        )
        assert normal.evppi("rr_drug", 2e4, return_se=True) == pytest.approx(
            (305.93607549485, 87.2632720948)
        )
        assert each["adjusted"].evsi(2e4, 50) == pytest.approx(25.00609448732604, rel=1e-12)
        assert each["pooled"].evsi(2e4, 50) == pytest.approx(24.651128129831235, rel=1e-12)
        assert each["given"].evpi(2e4) == pytest.approx(797.8845608028654, rel=1e-12)
        assert each["design"] == fu.designs.binary("risk", "rr_surgery", sizes=[1, 2])
        assert (each["study"].best_n, round(each["study"].best_enbs)) == (80, 250892)
        assert each["check"].gap == pytest.approx([117.38028271, 59.94307716])
    fresh = fu.PSA(
        psa.costs[:100],
        psa.effects[:100],
        {k: x[:100] for k, x in psa.params.items()},
        psa.strategies,
    )
    assert fu.NormalModel.merge([normal, fresh.normal()]).draws == 340


# For the last scenario of each: the EVPI, its standard error, and an EVPPI.
FORMAT_4 = {
    "psa": [1171.308196542, 110.400509593, 636.258265025],
    "sweep": [1479.805210253, 119.564051927, 873.989639134],
    "named": [1479.805210253, 119.564051927, 873.989639134],
    "normal_sweep": [1592.249910762, 109.855735906, 911.122184495],
    "merged": [1336.242755782, 103.567861695, 743.388670454],
    "replicates": [1366.126872204, 148.15754933, 811.997721485],
    "merged_replicates": [1335.413855481, 88.954681514, 775.419864753],
    "replicate_sweep": [1576.312305746, 96.514806855, 868.88591427],
    "pooled": [1338.258466399, 84.917324371, 774.629002699],
}


def is_denoised(model):
    """Say whether 0.6.0 resamples a model in another way, and takes chance off its EVPPI."""
    return isinstance(model, fu.NormalModel) and model._state.origin.is_denoised


@pytest.mark.filterwarnings("ignore::fastunli.FastunliWarning")
@pytest.mark.parametrize("name", FORMAT_4)
def test_models_of_format_4(name):
    """Written by commit 08043e1, which gave these values."""
    model = pickle.loads((DATA / "format4.pickle").read_bytes())[name]
    for each in (model, pickle.loads(pickle.dumps(model))):
        found = [
            np.ravel(x)[-1]
            for x in (*each.evpi(2e4, return_se=True), each.evppi("rr_surgery", 2e4))
        ]
        value, se, evppi = FORMAT_4[name]
        assert found[0] == pytest.approx(value, rel=1e-9)
        assert found[1] == pytest.approx(se, rel=0.3 if is_denoised(each) else 1e-9)
        is_refitted = isinstance(each, fu.PSA) or is_denoised(each)
        assert found[2] == pytest.approx(evppi, rel=0.02 if is_refitted else 1e-9)


def test_the_rest_of_format_4():
    stored = pickle.loads((DATA / "format4.pickle").read_bytes())
    assert stored["function"] is fu.bvn_cdf_grad
    assert stored["designs"] == [
        fu.designs.binary("risk", sizes=2),
        fu.designs.counts("rate", exposure=2),
        fu.designs.normal("z", sd=3, log=True),
    ]
    assert stored["named"].sel(price=4500).evpi(2e4) == pytest.approx(stored["psa"].evpi(2e4))
    assert stored["check"].gap == pytest.approx(stored["sweep"].check_normality(2e4).gap)
    assert_array_equal(stored["study"].best_n, stored["study"].n[stored["study"].enbs.argmax(-1)])
    fresh = fu.example_psa(50, 9)
    runs = fresh.costs[:, None] + np.random.default_rng(0).normal(0, 900, (50, 2, 3))
    part = fu.NormalModel.from_replicates(
        runs, fresh.effects[:, None], fresh.params, fresh.strategies
    )
    assert fu.NormalModel.merge([stored["merged_replicates"], part]).draws == 530
    assert fu.NormalModel.merge([stored["merged"], fresh.normal()]).draws == 390


@functools.cache
def stored_in(number):
    """What `tools/make_pickles.py` wrote: format 5 with commit 8a32809, and format 6 with 0.6.0."""
    return pickle.loads((DATA / f"format{number}.pickle").read_bytes())


@functools.cache
def made_today():
    with warnings.catch_warnings(action="ignore", category=fu.FastunliWarning):
        return make_pickles.everything()


def again(value, protocol=None):
    return pickle.loads(pickle.dumps(value, protocol))


@pytest.mark.filterwarnings("ignore::fastunli.FastunliWarning")
@pytest.mark.parametrize("number", [5, 6])
def test_stored_models_give_the_answers_that_they_gave(number):
    stored = stored_in(number)
    for name, model in stored["models"].items():
        for each in (model, again(model)):
            found = make_pickles.answers(each)
            assert found.keys() == stored["answers"][name].keys()
            for question, answer in stored["answers"][name].items():
                now, what = found[question], f"{name} {question}"
                if number == 5 and question == "evppi" and is_denoised(each):
                    assert (abs(now - answer) <= 0.5 * answer[1]).all(), what
                    continue
                has_new_error = is_denoised(each) or (
                    isinstance(each, fu.PSA) and question == "evppi"
                )
                if number == 5 and question in ("evpi", "evppi") and has_new_error:
                    now, answer = now[0], answer[0]
                assert_allclose(now, answer, 1e-8, 1e-9, err_msg=what)


@pytest.mark.parametrize("number", [5, 6])
def test_stored_results_and_designs_are_whole(number):
    stored, today = stored_in(number), made_today()
    assert stored["designs"] == today["designs"]
    assert all(x is getattr(fu, name) for name, x in stored["callables"].items())
    for name, result in stored["results"].items():
        fresh = today["results"][name]
        assert type(result) is type(fresh)
        fields = (x if isinstance(x, dict) else vars(x) for x in (result, fresh))
        for (key, value), (other, expected) in zip(*map(dict.items, fields), strict=True):
            assert (key, type(value)) == (other, type(expected))
            if isinstance(value, xr.DataArray):
                xr.testing.assert_identical(value.coords, expected.coords)
            if np.asarray(value).dtype.kind == "f":
                assert_allclose(value, expected, 1e-6)
            elif key == "message":  # whose advice has changed
                assert value[:100] == expected[:100]
            else:
                assert_array_equal(value, expected)


@pytest.mark.parametrize("number", [5, 6])
def test_stored_models_keep_their_labels_and_still_merge(number):
    models, today = stored_in(number)["models"], made_today()["models"]
    assert models["named"].sel(price=4500).evpi(2e4) == models["sweep"][1].evpi(2e4)
    assert models["stacked"].sel(group="older").evpi(2e4).price.values.tolist() == [4000, 4500]
    assert models["categories"].params["dose"][:3].tolist() == [10, 2, 5]
    with pytest.raises(ValueError, match="is a category"):
        models["normal_categories"].evppi("site", 2e4)
    assert models["pooled_replicates"].draws == 400
    for part in ("between", "noise", "freedom"):
        assert_allclose(
            *(getattr(x["replicates"]._state.origin, part) for x in (models, today)), 1e-9
        )
    psa = fu.example_psa(50, 9)
    outcomes = (
        xr.DataArray(x, {"strategy": list(psa.strategies)}, ["draw", "strategy"])[:, ::-1]
        for x in (psa.costs, psa.effects)
    )
    part = fu.PSA(*outcomes, {name: psa.params[name] for name in ("rr_surgery", "risk")}).normal()
    merged = [fu.NormalModel.merge([x["normal_of_dataarrays"], part]) for x in (models, today)]
    assert merged[0].strategies == psa.strategies
    assert merged[0].cov == pytest.approx(merged[1].cov)


def test_a_stored_design_keeps_its_correlation():
    """Written by 0.6.0, in format 6."""
    stored = pickle.loads((DATA / "format6_correlated.pickle").read_bytes())
    assert stored == fu.designs.normal("a", "b", sd=[3, 1], correlation=0.5)
    assert stored != fu.designs.normal("a", "b", sd=[3, 1])


def test_a_stored_model_of_copied_runs_opens_but_gives_no_wrong_value():
    """Written by commit 8a32809, which warned of the second scenario and gave these values."""
    values = [0.29263720618629724, 0.9365515695419715]
    sweep = again(pickle.loads((DATA / "format5_copied_runs.pickle").read_bytes()))
    with pytest.raises(ValueError, match=r"in scenario \[1\].*exact copies.*mean and cov"):
        sweep.evpi(1)
    with warnings.catch_warnings(action="ignore", category=fu.NoiseWarning):
        assert sweep[0].evpi(1) == pytest.approx(values[0], rel=1e-9)
    assert fu.NormalModel(sweep.mean, sweep.cov).evpi(1) == pytest.approx(values, rel=1e-9)


def classes_named(content):
    named = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(f"{module}.{name}")
            return super().find_class(module, name)

    Recorder(io.BytesIO(content)).load()
    return named


def test_a_pickle_names_only_public_classes_and_numpy():
    today = made_today()
    results = [x for name, x in today["results"].items() if name != "params"]
    named = classes_named(pickle.dumps([today["models"], today["designs"], results]))
    public = "PSA", "NormalModel", "StudySize", "NormalityCheck", "designs.KnownDesign"
    assert {x for x in named if not x.startswith("numpy")} == {f"fastunli.{x}" for x in public}


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_a_round_trip_changes_no_attribute(protocol):
    for model in made_today()["models"].values():
        state = model.__getstate__()
        np.testing.assert_equal(again(model, protocol).__getstate__(), state)
        assert vars(again(model, protocol)).keys() == vars(model).keys() - {"_kept"}


def one_of_each():
    today = made_today()
    models = [today["models"][x] for x in ("psa", "pooled")]
    return [
        *models,
        today["designs"][0],
        *(today["results"][x] for x in ("study_psa", "check_psa")),
    ]


def test_a_pickle_from_a_newer_release_is_refused(monkeypatch):
    for value in one_of_each():
        with monkeypatch.context() as later:
            later.setattr(_pickling, "FORMAT", _pickling.FORMAT + 1)
            content = pickle.dumps(value)
        with pytest.raises(pickle.UnpicklingError, match=r"newer fastunli, in format 7.*upgrade"):
            pickle.loads(content)


class Annotated(fu.PSA):
    pass


def test_a_subclass_and_the_attributes_that_a_user_added_survive():
    psa = Annotated([[0, 100], [0, 100]], [[1, 4], [1, 1]])
    psa.format, psa.origin = "mine", ["a", "note"]
    for each in (again(psa), copy.copy(psa), copy.deepcopy(psa)):
        assert (type(each), each.format, each.origin) == (Annotated, "mine", ["a", "note"])
        assert each.evpi(50) == 25
    old = {"strategies": (0, 1), "parameters": (), "_has_costs": False, "format": "mine"}
    model = fu.NormalModel.__new__(fu.NormalModel)
    model.__setstate__(old | {"_mean": np.zeros(2), "_cov": np.eye(2)})
    assert (model.format, model.evpi()) == ("mine", pytest.approx(np.pi**-0.5))


@pytest.mark.parametrize(
    "labels",
    [
        pd.Index(["low", "high"]),
        pd.RangeIndex(2),
        pd.Index([0.5, np.nan]),
        pd.to_datetime(["2030-01-01", "2031-01-01"]),
        pd.to_datetime(["2030-01-01", "2031-01-01"], utc=True),
        pd.CategoricalIndex(["b", "a"], ["b", "a"], ordered=True),
        pd.IntervalIndex.from_breaks([0, 50, 100]),
        pd.period_range("2030", periods=2, freq="Y"),
        pd.Index([("a", 1), ("b", 2)], tupleize_cols=False),
    ],
    ids=lambda labels: str(labels.dtype),
)
def test_any_labels_of_scenarios_survive(labels):
    coords = {"case": labels.rename("case"), "code": ("case", [7, 9], {"units": "GBP"})}
    mean = xr.DataArray([[0, 2], [0, -1]], coords, ["case", "variable"]).set_xindex("code")
    sweep = fu.NormalModel(mean, np.eye(2), net_benefit=True)
    xr.testing.assert_identical(again(sweep).evpi(), sweep.evpi())
    assert again(sweep).sel(code=9).evpi() == sweep[1].evpi()


def test_an_old_pickle_opens_before_fastunli_is_imported(python):
    script = f"""
        import pickle
        with open({str(DATA / "format4.pickle")!r}, "rb") as file:
            print(pickle.load(file)["designs"][0])
    """
    assert python(script) == "designs.binary('risk', sizes=2.0)"
