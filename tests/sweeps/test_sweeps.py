"""Sweeps: each scenario equals an object of its own, and what scenarios share is stored once."""

import io
import pickle
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastunli as fu
from benchmarks.workloads import allocated
from fastunli._draws import tally
from fastunli._models.sample import estimators

WTP = np.array([[3e4, 0], [2e4, 5e4]])
SIZES = [0, 10, 300, np.inf]


def assert_alike(found, right, *tolerances, **options):
    found, right = np.asarray(found), np.asarray(right)
    assert (found.shape, found.dtype) == (right.shape, right.dtype)
    assert_allclose(found, right, *tolerances, **options)


def model(shape, draws=200, size=3, seed=0):
    """Costs and effects of shape + (draws, size), and two parameters that drive them."""
    rng = np.random.default_rng(seed)
    x, shift = rng.normal(size=(*shape, draws, 2)), rng.normal(size=(2, *shape, 1, size))
    noise = rng.normal(size=(2, *shape, draws, size))
    costs = 2e4 + 900 * shift[0] + 800 * x[..., :1] * np.arange(size) + 200 * noise[0]
    return costs, 8 + 0.04 * shift[1] + 0.03 * x[..., 1:] * np.arange(size) + 0.01 * noise[1], x


def own(arrays, shape, index):
    return [np.broadcast_to(x, shape + x.shape[-2:])[index] for x in arrays]


def study(decision):
    with warnings.catch_warnings(action="ignore"):
        return decision.study_size(WTP, SIZES[:3], 40, population=1e4, cost_per_observation=900)


CALLS = {
    **{x: lambda m, x=x: getattr(m, x)(WTP) for x in ("best", "evpi", "ceac", "ceaf")},
    "expected_loss": lambda m: m.expected_loss(WTP),
    "evppi": lambda m: m.evppi(1, WTP),
    "its error": lambda m: m.evppi([0, 1], WTP, return_se=True)[1],
    "evsi": lambda m: m.evsi(WTP, SIZES, 40),
    "unequal n0": lambda m: m.evsi(2e4, SIZES, [40, 9], [0, 1]),
    "error of evsi": lambda m: m.evsi(2e4, 50, 40, 0, return_se=True)[1],
    "design": lambda m: m.evsi(2e4, 50, design=fu.designs.normal(0, sd=5)),
    "enbs": lambda m: study(m).enbs,
    "best_n": lambda m: study(m).best_n,
}
TABLES = {
    "summary": lambda m: m.summary(WTP),
    "icers": lambda m: m.icers(),
    "incremental": lambda m: m.incremental(WTP, len(m.strategies) - 1),
    "rank_parameters": lambda m: m.rank_parameters(2e4),
}
KINDS = {
    "PSA": fu.PSA,
    "normal": lambda *x: fu.PSA(*x).normal(),
    "from_draws": fu.NormalModel.from_draws,
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("size", [1, 2, 3, 5])
def test_each_scenario_is_an_object_of_its_own(kind, size):
    costs, effects, x = model((2, 2), size=size, seed=size)
    arrays, shape = (costs, effects[:, :1], x[0]), (2, 2)
    sweep = KINDS[kind](*arrays)
    singles = [KINDS[kind](*own(arrays, shape, i)) for i in np.ndindex(shape)]
    assert sweep.shape == shape
    for name, call in CALLS.items():
        right = np.array([call(single) for single in singles])
        right = right.reshape(shape + right.shape[1:])
        assert_alike(call(sweep), right, 1e-9, 1e-9, err_msg=name)
        assert_allclose(call(sweep[1, 0]), right[1, 0], 1e-12, 1e-12, err_msg=name)
    for call in TABLES.values():
        found = pd.DataFrame(call(sweep))
        right = pd.concat([pd.DataFrame(call(x)) for x in singles], keys=list(np.ndindex(shape)))
        assert_array_equal(found.iloc[:, :2], right.index.to_frame().iloc[:, :2])
        assert list(found)[:2] == ["scenario_0", "scenario_1"]
        pd.testing.assert_frame_equal(found.iloc[:, 2:], right.reset_index(drop=True), rtol=1e-9)


def test_the_methods_that_need_draws():
    arrays = model((3,), draws=400)
    sweep, single = fu.PSA(*arrays), fu.PSA(*own(arrays, (3,), 2))
    assert_array_equal(sweep.fitted(0, WTP)[2], single.fitted(0, WTP))
    assert_array_equal(sweep.share_explained(WTP)[2], single.share_explained(WTP))
    assert_array_equal(sweep.check_normality(WTP).gap[2], single.check_normality(WTP).gap)


def test_normality_is_judged_for_each_scenario():
    benefits = np.random.default_rng(0).normal(size=(3, 5000, 2))
    benefits[1:, :, 1] = np.exp(benefits[1:, :, 1]) - 1.6
    check = fu.PSA.from_net_benefit(benefits).check_normality()
    assert list(check.consistent) == [True, False, False]
    assert str(check).endswith("2 of 3 scenarios, and the first is scenario [1].")


@pytest.mark.parametrize(
    "key",
    [
        1,
        -1.0,
        (0, 2),
        slice(None, None, -1),
        (..., 1),
        [1, 1, 0],
        ([0, 1], [2, 0]),
        np.eye(2, 3) > 0,
        None,
        slice(0),
    ],
    ids=str,
)
def test_indexing_is_that_of_an_array(key):
    costs, effects, x = model((2, 3))
    sweep = fu.PSA(costs, effects[0], {"a": x[..., 0], "b": x[:, :1, :, 1], "c": x[0, 0, :, 0]})
    index = int(key) if isinstance(key, float) else key
    places = np.arange(6).reshape(2, 3)[index]
    assert_array_equal(sweep[key].costs, costs.reshape(6, -1, 3)[places], strict=True)
    assert_array_equal(sweep[key].params["b"], sweep.params["b"].reshape(6, -1)[places])
    for each in (sweep, sweep.normal()):
        assert_alike(each[key].evpi(2e4), each.evpi(2e4)[index], 1e-12)


def test_a_sweep_is_a_sequence_and_one_scenario_is_not():
    sweep = fu.PSA(*model((4,)))
    assert [x.shape for x in sweep] == [()] * len(sweep) == [()] * 4
    assert "a sweep of shape (4,)" in repr(sweep)
    assert sweep[0]
    for wrong in (lambda: sweep[0][0], lambda: len(sweep[0]), lambda: list(sweep[0])):
        with pytest.raises(TypeError, match="single scenario"):
            wrong()
    with pytest.raises(IndexError, match=r"by position, as in sweep\[0\]"):
        sweep["base"]


def peak(call):
    call()
    return allocated(call)


def test_shared_draws_are_stored_once():
    costs, effects, x = model((300,), draws=1000)
    for shared in (effects[0], np.broadcast_to(effects[0], costs.shape)):
        assert peak(lambda y=shared: fu.PSA(costs, y, x[0]).evpi(WTP)) < 1.1 * costs.nbytes
    sweep = fu.PSA(costs, effects[0], x[0])
    again = fu.PSA(sweep.costs, sweep.effects, sweep.params)
    for each in (sweep, again, sweep[::-1], sweep[np.arange(300) % 7]):
        assert len(pickle.dumps(each)) < 1.05 * costs.nbytes
    for dtype in (np.float64, np.float32):
        given = costs.astype(dtype), effects.astype(dtype)
        assert peak(lambda y=given: fu.NormalModel.from_draws(*y)) < 0.1 * costs.nbytes


def unaligned(x):
    room = np.zeros(x.nbytes + 1, np.uint8)[1:].view(x.dtype).reshape(x.shape)
    room[...] = x
    return room


LAYOUTS = {
    "Fortran": np.asfortranarray,
    "reversed": lambda x: np.flip(np.flip(x).copy()),
    "strided": lambda x: np.repeat(x, 2, axis=-2)[..., ::2, :],
    "unaligned": unaligned,
    "singles": lambda x: x.astype(np.float32),
    "big-endian": lambda x: x.astype(">f8"),
    "integers": lambda x: x.astype(np.int32),
    "objects": lambda x: x.astype(object),
    "masked": np.ma.array,
    "lists": np.ndarray.tolist,
    "frames": lambda x: [pd.DataFrame(each) for each in x],
    "mapping": lambda x: dict(enumerate(np.moveaxis(x, -1, 0))),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("kind", KINDS)
def test_any_layout_gives_the_same_bits(kind, layout):
    arrays = [np.round(100 * x) for x in model((3,), draws=301)]
    found, right = (KINDS[kind](*x) for x in (map(LAYOUTS[layout], arrays), arrays))
    assert_array_equal(found.evpi(WTP), right.evpi(WTP))


def test_a_large_sweep_of_integers_is_converted_piece_by_piece():
    benefits = np.random.default_rng(0).integers(-99, 99, (2, 20, 15_000, 2), np.int16)
    assert peak(lambda: fu.NormalModel.from_draws(None, benefits)) < 2.5 * benefits.nbytes
    found, right = (fu.NormalModel.from_draws(None, x) for x in (benefits, 1.0 * benefits))
    assert_array_equal(found.cov, right.cov)


@pytest.mark.parametrize("draws", [2, 63, 257, 16_385, 300_001])
def test_moments_keep_their_digits_far_from_the_origin(draws):
    rng = np.random.default_rng(draws)
    small = np.round(rng.normal(size=(2, draws, 3)).cumsum(axis=1) * 64) / 64  # and it drifts
    found = fu.NormalModel.from_draws(None, small + 2.0**36)
    assert_allclose(found.cov, [np.cov(x.T) for x in small], 0, 1e-12 * small.var(axis=1).max())
    assert_allclose(found.mean, small.mean(axis=1) + 2.0**36, 3e-16)


def plain_evpi(costs, effects, wtp):
    benefits = wtp[:, None, None] * effects[..., None, :, :] - costs[..., None, :, :]
    return benefits.max(axis=-1).mean(axis=-1) - benefits.mean(axis=-2).max(axis=-1)


@pytest.mark.parametrize("seed", range(12))
def test_both_methods_for_the_sample_evpi_match_its_definition(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    size, draws = rng.choice([2, 3, 4, 20]), rng.choice([1, 7, 100, 1031])
    costs, effects = rng.integers(-4, 5, (2, 2, draws, size)) + (seed % 2) * rng.normal(
        size=(2, 2, draws, size)
    )
    wtp = rng.permutation(np.round(rng.normal(0, 2, rng.choice([1, 5, 40, 300])) * 16) / 16)
    monkeypatch.setattr(estimators, "_WORTH_COMPILING", 0)
    for most in (0, 10**6):
        monkeypatch.setattr(tally, "_DIRECT_POINTS_PER_BYTE", most)
        assert_allclose(
            fu.PSA(costs, effects).evpi(wtp), plain_evpi(costs, effects, wtp), 1e-11, 1e-12
        )


def test_threads_change_no_bit():
    costs, effects, _ = model((301,), draws=900)
    wtp, results = np.linspace(0, 1e5, 101), []
    for threads in (1, 2, 5):
        fu.set_num_threads(threads)
        sweep, normal = fu.PSA(costs, effects), fu.NormalModel.from_draws(costs, effects)
        long = fu.NormalModel.from_draws(costs.reshape(-1, 3), effects.reshape(-1, 3))
        results.append(
            [sweep.evpi(wtp), sweep.ceac(wtp), normal.cov, normal.evsi(wtp, SIZES, 9), long.cov]
        )
    for first, *others in zip(*results, strict=True):
        assert all(np.array_equal(first, x) for x in others)


@pytest.mark.parametrize("kind", KINDS)
def test_a_degenerate_scenario_spoils_no_other(kind):
    costs, effects, x = model((200,))
    right = KINDS[kind](costs, effects, x)
    costs[1], effects[1], x[1] = [0.1, 0.7, 0.3], [0.1, 0.2, 0.3], 0.7
    costs[2], effects[2] = costs[2, :, :1], effects[2, :, :1]
    sweep = KINDS[kind](costs, effects, x)
    for call in (CALLS["evpi"], *[CALLS["unequal n0"], CALLS["evppi"]] * (kind != "PSA")):
        assert_array_equal(call(sweep)[3:], call(right)[3:])
        assert not call(sweep)[1:3].any()
    assert_allclose(sweep.ceac(WTP)[2], 1 / 3, 1e-14)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(0,), (2, 0)])
def test_an_empty_sweep(kind, shape):
    sweep, single = KINDS[kind](*model(shape)), KINDS[kind](*model(()))
    for call in CALLS.values():
        assert call(sweep).shape == shape + np.shape(call(single))
    for call in TABLES.values():
        table = pd.DataFrame(call(sweep))
        assert (len(table), list(table)[len(shape) :]) == (0, list(call(single)))


def test_twenty_strategies():
    mean = np.random.default_rng(0).normal(size=(3, 20))
    sweep = fu.NormalModel(mean, np.eye(20), net_benefit=True)
    assert_allclose(sweep.evpi(), fu.evpi(mean, sd=1), 1e-12)
    assert_allclose(sweep.ceac(), fu.prob_best(mean, sd=1), 1e-12, 1e-15)


def test_sampling_is_reported_once():
    root = np.random.default_rng(0).normal(size=(24, 24))
    sweep = fu.NormalModel(
        np.zeros(24), [np.eye(24), root @ root.T, root @ root.T], net_benefit=True
    )
    with pytest.warns(UserWarning, match=r"sampled.*2 of 3 scenarios.*scenario \[1\]") as said:
        sweep.evsi(n=[10, 100], n0=10)
    assert len(said) == 1


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bad_draw_is_named(kind, bad):
    keeps_gaps = np.isnan(bad) and kind in ("PSA", "normal")
    for i, title in enumerate(["costs", "effects", "params"][: 2 if keeps_gaps else 3]):
        arrays = list(model((2, 3)))
        arrays[i][1, 2, 77, 1] = bad
        place = rf"{title} has {bad} in row 77 \(counting from 0\) of column 1"
        with pytest.raises(ValueError, match=place + r", in scenario \[1, 2\];"):
            KINDS[kind](*arrays)
        arrays[i] = arrays[i][1, 2]
        with pytest.raises(ValueError, match=place + "; every draw"):
            KINDS[kind](*arrays)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda c, e, x: fu.PSA(c, e[:3]),
            r"scenarios of costs \(4,\), the scenarios of effects \(3,\)",
        ),
        (lambda c, e, x: fu.PSA(c, e, x[..., 0]), "row counts differ"),
        (lambda c, e, x: fu.PSA(c[0], e[0], {"a": x[0, :, :1]}), "flatten it"),
        (lambda c, e, x: fu.PSA(c, e, {"a": 3.0}), "a row for each draw"),
        (
            lambda c, e, x: fu.PSA(c * [[[1]], [[1e190]], [[1]], [[1]]], e).normal(),
            r"overflow.*\[1\]",
        ),
        (lambda c, e, x: fu.NormalModel.from_draws(c * 1e190, e), r"scenario \[0\].*overflow"),
        (
            lambda c, e, x: fu.NormalModel(c[:, 0, :2], np.eye(2) * [[[1]], [[-1]], [[1]], [[1]]]),
            r"cov\[1\] is not",
        ),
        (lambda c, e, x: fu.NormalModel(c[:, 0, :2], np.ones((3, 2, 2))), "do not broadcast"),
        (
            lambda c, e, x: fu.NormalModel.from_trial(*c[0].T[:2], x[0, :, 0] > 0, covariates=x),
            "shapes are",
        ),
        (
            lambda c, e, x: fu.PSA(c[:, :9], e[:, :9], x[:, :9]).evppi(0, 1),
            r"in scenario \[0\]: too few",
        ),
        (lambda c, e, x: fu.PSA(c, e).incremental(1, "B"), "there is no strategy 'B'"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(*model((4,)))


def test_a_warning_comes_once_and_counts_its_scenarios():
    costs, effects, x = model((5,), draws=1000)
    x[[2, 4]] = np.random.default_rng(1).normal(size=x[:2].shape)
    ending = r"2 of 5 scenarios, and the first is scenario \[2\]$"
    with pytest.warns(UserWarning, match="explain only.*" + ending) as said:
        fu.PSA(costs, effects, x).evppi(0, 2e4)
    assert [x.filename for x in said] == [__file__]
    costs, effects, x = model((5,), draws=1000)
    costs[[2, 4]] = (
        costs[[2, 4]].cumsum(axis=1)
        - costs[[2, 4]].mean(axis=1, keepdims=True) * np.arange(1000)[:, None]
    )
    sweep = fu.PSA(costs, effects)
    for call in (lambda: sweep.summary(2e4), lambda: sweep.normal().evsi(2e4, 9, 9)):
        with pytest.warns(UserWarning, match="not independent.*" + ending) as said:
            call()
        assert len(said) == 1
    with warnings.catch_warnings(action="error"):
        sweep.normal()[[0, 1, 3]].evsi(2e4, 9, 9)


def test_a_long_loop_gets_a_progress_bar(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    shown = []
    monkeypatch.setattr("tqdm.tqdm.__iter__", lambda x: shown.append(x.desc) or iter(x.iterable))
    sweep = fu.PSA(*model((2,)))
    sweep.evppi(0, 2e4)
    monkeypatch.setattr(sys, "stderr", Terminal())
    sweep[0].evppi(0, 2e4), sweep.evppi(0, 2e4)
    assert shown == ["EVPPI"]


def test_a_pickled_sweep_is_whole_and_a_normal_one_holds_no_draws():
    sweep = fu.PSA(*model((2, 2), draws=3000))
    for each in (sweep, sweep.normal()):
        again = pickle.loads(stored := pickle.dumps(each))
        assert_array_equal(
            again[1].evppi(0, WTP, return_se=True), each[1].evppi(0, WTP, return_se=True)
        )
    assert len(stored) < 5000
    assert not again.cov.flags.writeable


def test_the_draws_come_back_read_only():
    costs, effects, x = model(())
    params = pd.DataFrame({"x": x[:, 0], "site": ["b", "a"] * 100})
    params["dose"] = pd.Categorical([10, 2, 5, 2] * 50)
    psa = fu.PSA(costs, effects, params)
    assert_array_equal([psa.costs, psa.effects], [costs, effects])
    assert {k: list(v) for k, v in psa.params.items()} == params.to_dict("list")
    for array in (psa.costs, psa.effects, *psa.params.values()):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = array[1]
    with pytest.raises(AttributeError):
        psa.costs = costs
    sweep = fu.PSA(psa.costs + np.zeros((2, 1, 1)), psa.effects, psa.params)
    again = fu.PSA(sweep.costs, sweep.effects, sweep.params)[1]
    assert again._state.categories == psa._state.categories == {1: ("a", "b"), 2: (2, 5, 10)}
    assert_array_equal(again._state.store.data, psa._state.store.data)
    with pytest.raises(AttributeError, match="net benefits"):
        _ = fu.PSA.from_net_benefit(costs).costs


def test_increments_over_a_comparator():
    psa, wtp = fu.example_psa(), [1e4, 3e4]
    ratios = ["icer", "net_health_benefit"]
    table = (
        pd.DataFrame(psa.incremental(wtp, "Drug"))
        .set_index(["wtp", "strategy"])
        .drop(columns=ratios)
    )
    assert list(table.index) == [(w, s) for w in wtp for s in ("Usual care", "Surgery")]
    cost, effect = psa.costs @ [0, -1, 1], psa.effects @ [0, -1, 1]
    gain = 3e4 * effect - cost
    right = [cost.mean(), effect.mean(), gain.mean(), *np.quantile(gain, [0.025, 0.975])]
    assert_allclose(table.loc[3e4, "Surgery"], [*right, np.mean(gain > 0)], 1e-11)
    normal = (
        pd.DataFrame(psa.normal().incremental(wtp, "Drug"))
        .drop(columns=ratios)
        .iloc[-1, 2:]
        .astype(float)
    )
    reach = 1.959963984540054 * gain.std(ddof=1)
    chance = fu.prob_best([0, gain.mean()], sd=[0, gain.std(ddof=1)])[1]
    assert_allclose(normal, [*right[:3], gain.mean() - reach, gain.mean() + reach, chance], 1e-10)
    twins = fu.PSA.from_net_benefit(np.c_[gain, gain])
    assert twins.incremental()["p_better"] == twins.normal().incremental()["p_better"] == 0


@pytest.mark.filterwarnings("ignore:.*size tried")
def test_populations_broadcast_against_the_evsi():
    normal, n = fu.example_psa().normal(), [50, 200, 800]

    def enbs(people, wtp=2e4):
        return normal.study_size(wtp, n, 50, population=people, cost_per_observation=2000).enbs

    assert_array_equal(enbs([[1e3], [1e4]]), [enbs(1e3), enbs(1e4)])
    assert_array_equal(enbs([1e3, 1e4, 1e5]), [enbs(10.0 ** (3 + i))[i] for i in range(3)])
    assert_array_equal(enbs([[[1e3]], [[1e4]]], WTP[1])[1], enbs(1e4, WTP[1]))
    with pytest.raises(ValueError, match=r"reshape them to \(-1, 1, 1\)"):
        enbs([[1e3], [1e4], [1e5]], WTP[1])


def test_the_edge_of_the_sizes_is_reported_by_scenario():
    sweep = fu.NormalModel.from_draws(*model((3,)))
    with pytest.warns(UserWarning, match=r"try more sizes.*1 of 3 scenarios.*scenario \[1\]"):
        sweep.study_size(2e4, [0, 10], 50, population=[[0], [1e9], [0]], fixed_cost=1)


def test_sweeps_are_pooled_scenario_by_scenario():
    models = [fu.NormalModel.from_draws(*model((3,), seed=seed)) for seed in range(3)]
    assert_allclose(
        fu.NormalModel.pool(models).cov[1], fu.NormalModel.pool(x[1] for x in models).cov
    )
    with pytest.raises(ValueError, match=r"models\[1\] has the scenarios \(2,\)"):
        fu.NormalModel.pool([models[0], models[1][:2]])
