"""The noise of simulated patients is removed from the uncertainty, or named."""

import pickle
import re
import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import fastunli as fu
from benchmarks import sick_sicker
from tests.models.normal.test_batches import assert_same

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
from_replicates = fu.NormalModel.from_replicates
either_route = pytest.mark.parametrize("fit", [from_replicates, fu.PSA.from_replicates])

MEANS = np.array([[0, 1000, 1900], [5, 5.055, 5.09]])
LOADINGS = np.array(
    [[[200, 600, 300], [0, 0, 500], [0, 0, 0]], [[0, 0, 0], [0, 0.01, 0], [0.02, 0.05, 0.07]]]
)
_JOINT = np.hstack([*LOADINGS, np.eye(3)])
EXACT = fu.NormalModel([*MEANS.flat, 0, 0, 0], _JOINT.T @ _JOINT, parameters=range(3))


def normal_runs(seed, draws=1500, runs=3, patients=3000, columns=3):
    """Costs, effects and parameters. With one column of noise, the strategies share all of it."""
    rng = np.random.default_rng(seed)
    x, noise = rng.normal(size=(draws, 3)), rng.normal(size=(2, draws, runs, columns))
    noise *= np.sqrt(runs / patients) * np.reshape([8000, 1.2], (2, 1, 1, 1))
    return *((MEANS[:, None] + x @ LOADINGS)[:, :, None] + noise), x


def skewed_runs(seed, draws=800, runs=4, patients=25):
    """A model of patients with costly events. With no `runs`, each draw's exact means."""
    rng = np.random.default_rng(seed)
    x = np.c_[rng.beta(30, 70, draws), rng.lognormal([-0.35, -0.8], [0.15, 0.2], (draws, 2))]
    events = risks = x[:, :1] * np.c_[np.ones(draws), x[:, 1:]]
    losses = risks
    if runs:
        each = (draws, runs, patients, 1)
        had = rng.random(each) < risks[:, None, None]
        events, losses = (
            (had * y).mean(axis=2)
            for y in (rng.lognormal(-0.72, 1.2, each), rng.exponential(size=each))
        )
    return np.array([0, 4500, 10_000]) + 14_000 * events, 10 - 2.5 * losses, x


def test_it_is_the_analysis_of_variance():
    runs = np.random.default_rng(0).normal(size=(400, 1, 4)) + np.random.default_rng(1).normal(
        size=(400, 5, 4)
    )
    within = np.mean([np.cov(x.T) for x in runs], axis=0)
    model = from_replicates(1e6 + runs[..., :2], runs[..., 2:])
    assert_allclose(model.cov, np.cov(runs.mean(axis=1).T) - within / 5, 0, 1e-9)
    assert model.draws == 400


@pytest.mark.parametrize(
    ("runs", "truth", "most_error", "least_coverage"),
    [
        (normal_runs, lambda: EXACT, 0.08, 0.88),
        (skewed_runs, lambda: fu.NormalModel.from_draws(*skewed_runs(0, 10**6, 0)), 0.12, 0.8),
    ],
)
@pytest.mark.slow
def test_the_evpi_is_unbiased_and_its_intervals_cover(runs, truth, most_error, least_coverage):
    right = truth().evpi(2e4)
    tables = [from_replicates(*runs(seed)).summary(2e4) for seed in range(60)]
    value, se = (np.ravel([x[key] for x in tables]) for key in ("evpi_normal", "evpi_normal_se"))
    assert abs(value.mean() / right - 1) < 0.03
    assert np.sqrt(np.mean((value / right - 1) ** 2)) < most_error
    assert np.mean(abs(value - right) < 1.96 * se) >= least_coverage
    naive = fu.NormalModel.from_draws(*(x.mean(axis=1) for x in runs(0)[:2]))
    assert naive.evpi(2e4) > 1.2 * right


def test_the_values_of_research():
    model = from_replicates(*normal_runs(0, draws=20_000))
    for call in (
        lambda m, **se: m.evppi(2, 2e4, **se),
        lambda m, **se: m.evsi(2e4, 100, 50, **se),
        lambda m, **se: m.evsi(2e4, 100, design=fu.designs.normal(0, sd=5), **se),
    ):
        value, se = call(model, return_se=True)
        assert abs(value - call(EXACT)) < 3 * se < 0.2 * value
    assert model.evppi([0, 1, 2], 2e4) <= model.evpi(2e4) * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_shared_noise_and_no_noise_leave_the_decision_as_it_is(seed):
    clean = normal_runs(seed, patients=np.inf, columns=1)
    right = fu.NormalModel.from_draws(clean[0][:, 0], clean[1][:, 0], clean[2])
    assert_array_equal(from_replicates(*clean).cov, right.cov)
    shared = from_replicates(*normal_runs(seed, patients=3, columns=1))
    assert_allclose(shared.evpi([1e4, 2e4]), right.evpi([1e4, 2e4]), 1e-8)


@pytest.mark.parametrize("seed", range(10))
def test_the_result_is_a_covariance_in_any_units(seed):
    rng = np.random.default_rng(seed)
    costs, effects, x = normal_runs(seed, rng.choice([2, 4, 30, 500]), 2, 10 ** rng.uniform(0, 4))
    costs[..., 0] = 7
    model, scaled = from_replicates(costs, effects, x), from_replicates(1e9 * costs, effects, x)
    fu.NormalModel(model.mean, model.cov, parameters=range(3))  # which checks it
    units = np.repeat([1e9, 1, 1], 3)
    spread = np.concatenate([costs.std(axis=(0, 1)), effects.std(axis=(0, 1)), x.std(axis=0)])
    assert (
        abs(scaled.cov / np.outer(units, units) - model.cov) <= 1e-7 * np.outer(spread, spread)
    ).all()


def test_many_parameters_turn_no_noise_into_signal():
    costs, effects, x = normal_runs(0, 1000, patients=1000)
    many = np.c_[x, np.random.default_rng(1).normal(size=(1000, 300))]
    model, bare = from_replicates(costs, effects, many), from_replicates(costs, effects)
    assert model.evpi(2e4, return_se=True) == pytest.approx(bare.evpi(2e4, return_se=True))
    fu.NormalModel(model.mean, model.cov, parameters=range(303))  # which checks the covariance
    value, se = model.evppi(range(2, 303), 2e4, return_se=True)
    assert abs(value - EXACT.evppi(2, 2e4)) < 2 * se
    value, se = fu.PSA.from_replicates(costs, effects, many).evpi(2e4, return_se=True)
    assert abs(value - EXACT.evpi(2e4)) < 2 * se


def said_by(call):
    with warnings.catch_warnings(record=True, action="always") as said:
        call()
    return " | ".join(str(x.message) for x in said)


def two_arms(seed, draws, runs, noise, mean=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=draws)
    return ((mean + x)[:, None] + noise * rng.normal(size=(draws, runs)))[..., None] * [0, 1], x


@pytest.mark.parametrize(
    ("draws", "noise", "mean"), [(1000, 4, -1), (1000, 4, 0), (200, 2.5, -0.5), (20_000, 8, 0)]
)
@pytest.mark.slow
def test_advice_that_is_followed_gives_its_five_percent(draws, noise, mean):
    reached = []
    for seed in range(40):
        model = from_replicates(None, two_arms(seed, draws, 2, noise, mean)[0])
        if not (said := said_by(model.evpi)) or "at least" in said:
            continue
        for way in said.split("; or"):
            more_draws, more_patients = (
                int(x[1].replace(",", ""))
                if (x := re.search(rf"([\d,]+) times as many {what}", way))
                else 1
                for what in ("draws", "patients")
            )
            runs = two_arms(99 + seed, draws * more_draws, 2, noise / more_patients**0.5, mean)[0]
            value, se = from_replicates(None, runs).evpi(return_se=True)
            reached.append(se / value)
    assert len(reached) > 3
    assert 0.04 < np.median(reached) < 0.065


def test_where_the_signal_is_lost_the_advice_is_a_lower_limit():
    for seed in range(10):
        said = said_by(from_replicates(None, two_arms(seed, 1000, 2, 1000)[0]).evpi)
        assert "it takes at least" in said


def as_rows(costs, effects, x, kept=1.0, seed=0):
    """A row for each run, shuffled, of which some may be lost. The ids come last."""
    draws, runs = costs.shape[-3:-1]
    rows = np.random.default_rng(seed).permutation(draws * runs)[: round(kept * draws * runs)]
    flat = (y.reshape(*y.shape[:-3], -1, y.shape[-1])[..., rows, :] for y in (costs, effects))
    return *flat, x[rows // runs], rows // runs


@pytest.mark.parametrize(
    "named",
    [
        lambda ids: 7.5 - ids,
        lambda ids: [f"set {i}" for i in ids],
        lambda ids: pd.Series(ids, dtype="category"),
        lambda ids: pd.Index(ids),
        lambda ids: pd.DataFrame({"batch": ids // 10, "draw": ids % 10}),
        lambda ids: pd.MultiIndex.from_arrays([ids // 10, ids % 10]),
    ],
)
def test_rows_in_any_order_are_the_runs_of_their_draws(named):
    *arrays, ids = as_rows(*normal_runs(0))
    assert_same(from_replicates(*arrays, draw=named(ids)), from_replicates(*normal_runs(0)), 1e-9)


@pytest.mark.slow
def test_unequal_runs_are_unbiased_and_their_intervals_cover():
    found = []
    for seed in range(150):
        runs, _ = two_arms(seed, 600, 8, 1.3, -0.4)
        ids = np.arange(600).repeat(sizes := np.tile([1, 1, 8], 200))
        model = from_replicates(None, runs[np.arange(8) < sizes[:, None]], draw=ids)
        with warnings.catch_warnings(action="ignore"):
            found.append(model.evpi(return_se=True))
    (values, errors), right = np.transpose(found), fu.evpi1d(-0.4, 1)
    assert model.draws == 600
    assert values.mean() == pytest.approx(right, rel=0.06)
    assert errors.mean() == pytest.approx(values.std(), rel=0.2)


def test_rows_make_sweeps_and_merge():
    costs, effects, x = normal_runs(0)
    *arrays, ids = as_rows(costs + np.array([[[[0, 0, 0]]], [[[0, 300, 0]]]]), effects, x, 0.8)
    whole, names = from_replicates(*arrays, draw=ids), {"draw": ("run", ids), "price": [0, 300]}
    named = xr.DataArray(arrays[0], names, ["price", "run", "strategy"]).T
    assert_allclose(from_replicates(named, *arrays[1:], draw=named.draw).evpi(2e4), whole.evpi(2e4))
    parts = [
        from_replicates(*(y[..., rows, :] for y in arrays), draw=ids[rows])
        for rows in (ids < 600, ids < 0, ids >= 600)
    ]
    assert_allclose(fu.NormalModel.merge(parts).evpi(2e4), whole.evpi(2e4), 2e-3)
    index = pd.MultiIndex.from_arrays(
        [ids, pd.Series(ids).groupby(ids).cumcount()], names=["draw", "run"]
    )
    tables = [pd.DataFrame(y, index) for y in (arrays[0][0], *arrays[1:])]
    assert_same(from_replicates(*tables, draw=index.get_level_values(0)), whole[0], 1e-9)


def test_bad_rows_are_refused():
    costs, effects, x, ids = as_rows(*normal_runs(0, draws=50))
    for params, draw, message in [
        ({"risk": x[:, 0], "seed": np.arange(150)}, ids, "differ in 'seed'"),
        (x, np.arange(150), "1 replicate"),
        (x, ids[1:], "draw has 149"),
        (x, np.where(ids == 3, np.nan, ids), "draw is missing"),
        (x, [ids, ids], "flat array"),
        (x, "draw", "flat array"),
    ]:
        with pytest.raises(ValueError, match=message):
            from_replicates(costs, effects, params, draw=draw)
    costs[4] = np.nan
    with pytest.raises(ValueError, match=r"row 4 .*run that failed"):
        from_replicates(costs, effects, draw=ids)


@pytest.mark.parametrize("picked", [[0, 0], [0, 1, 2, 1], [0, 1, 0, 1]])
@either_route
def test_runs_that_are_copies(fit, picked):
    runs, x = two_arms(0, 300, 3, 1)
    with pytest.raises(ValueError, match="exact copies"):
        fit(None, runs[:, picked], {"x": x})
    if len(set(np.bincount(picked))) == 1:
        _, rows, _, ids = as_rows(runs[:, picked], runs[:, picked], x)
        with pytest.raises(ValueError, match="exact copies"):
            fit(None, rows, draw=ids)


@either_route
def test_a_seed_that_repeats_in_every_draw_is_refused(fit):
    runs, _ = two_arms(0, 500, 4, 0.3)
    shared = runs + np.random.default_rng(1).normal(0, 0.2, (4, 1)) * [0, 1]
    with pytest.raises(ValueError, match=r"in scenario \[1\]: .*always had the seed r"):
        fit(None, [runs, shared])
    ids = np.arange(500)
    for rows, draw in ((shared, ids.repeat(4)), (shared.swapaxes(0, 1), np.tile(ids, 4))):
        with pytest.raises(ValueError, match="seed r"):
            fit(None, rows.reshape(-1, 2), draw=draw)
    in_order = (runs + np.arange(4)[:, None] * [0, 9]).reshape(-1, 2)  # further apart than a sort
    with pytest.raises(ValueError, match="seed r"):
        fit(None, in_order, draw=ids.repeat(4))


@pytest.mark.parametrize("runs", [2, 3, 12])
def test_sorted_rows_are_no_slip(runs):
    costs, effects, _, ids = as_rows(*normal_runs(0, 600, runs), kept=0.95)
    gains, right = 3e4 * effects - costs, from_replicates(costs, effects, draw=ids)
    linear = costs[:, 1], -effects[:, 0], gains[:, 2] - gains[:, 0]
    orders = [np.lexsort((key, ids)) for key in linear]
    orders += [np.argsort(key) for key in (*linear, costs[:, 2] / effects[:, 2], gains.max(axis=1))]
    for order in orders:
        assert_same(from_replicates(costs[order], effects[order], draw=ids[order]), right, 1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_sorted_rows_of_single_patients_are_no_slip(seed):
    rng, ids = np.random.default_rng(seed), np.arange(100).repeat(12)
    costs = rng.normal(size=(100, 2))[ids] + 3 * (rng.random((1200, 2)) < 0.15)
    for order in (np.argsort(costs[:, 1]), np.lexsort((costs[:, 1], ids))):
        assert from_replicates(None, costs[order], draw=ids[order]).draws == 100


def test_swapped_draws_and_runs_get_advice_that_fits():
    runs, x = two_arms(0, 500, 4, 1)
    with pytest.raises(ValueError, match="swapped"):
        from_replicates(None, runs.swapaxes(0, 1))
    with pytest.raises(ValueError, match="swap the first two"):
        from_replicates(None, runs.swapaxes(0, 1), x)


@pytest.mark.parametrize("seed", range(30))
def test_honest_runs_show_no_slip(seed):
    """Single patients with rare events often tie, and their noise is far from normal."""
    rng = np.random.default_rng(seed)
    draws, runs = rng.choice([(2000, 2), (300, 8), (40, 300)])
    risk, price = rng.beta(3, 20, draws), rng.normal(size=(draws, 1))
    events = rng.random((draws, runs)) < risk[:, None]
    harm = events * (rng.lognormal(0, 1.5, events.shape) if seed % 2 else 3)
    assert from_replicates(None, (price - harm)[..., None] * [0, 1]).draws == draws


def test_parts_that_ran_the_same_parameter_sets():
    (runs, x), order = two_arms(0, 200, 4, 1), np.random.default_rng(0).permutation(200)
    for fit, (a, b) in (
        (from_replicates, np.split(runs, 2, 1)),
        (fu.NormalModel.from_draws, runs.swapaxes(0, 1)[:2]),
    ):
        with pytest.raises(ValueError, match=r"models\[0\] and models\[1\] ran the same"):
            fu.NormalModel.merge([fit(None, a, x), fit(None, b[order], x[order])])
        balanced = {"arm": np.arange(200) % 2, "rate": np.full(200, 1 / 1.035)}
        fu.NormalModel.merge([fit(None, y, balanced) for y in (a, b)])


@pytest.mark.parametrize("draws", [1, 2, 5])
def test_identical_parts_however_small(draws):
    runs, _ = two_arms(0, draws, 2, 1)
    for part in (from_replicates(None, runs), fu.NormalModel.from_draws(None, runs[:, 0])):
        with pytest.raises(ValueError, match="the same moments"):
            fu.NormalModel.merge([part, part])
    fu.NormalModel.merge([fu.NormalModel.from_draws(None, np.eye(5)[:draws] * 1500)] * 2)


def test_an_empty_batch_merges_as_nothing():
    arrays = normal_runs(0, draws=50)
    whole, nothing = from_replicates(*arrays), from_replicates(*(x[:0] for x in arrays))
    lazy = da.ones((9, 3), chunks=3)
    others = [
        fu.NormalModel.from_draws(x, x)
        for x in (pd.DataFrame(columns=[*"abc"]), lazy[lazy[:, 0] < 0])
    ]
    assert_same(fu.NormalModel.merge([nothing, *others, whole]), whole, 1e-12)
    assert fu.NormalModel.merge([nothing, nothing]).draws == 0
    for call in (
        lambda: nothing.best(1),
        lambda: nothing.evpi(1),
        nothing.icers,
        lambda: nothing.mean,
    ):
        with pytest.raises(ValueError, match="no rows"):
            call()
    with pytest.raises(ValueError, match=r"models\[1\] and models\[2\] came from"):
        fu.NormalModel.merge(
            [nothing, whole, fu.NormalModel.from_draws(*(x[:, 0] for x in arrays[:2]), arrays[2])]
        )


@pytest.mark.parametrize("draws", [400, 90_000])
def test_a_psa_of_runs_names_the_way_out(draws):
    costs, effects, x = normal_runs(0, draws, 2)
    psa = fu.PSA(*(np.vstack(y.swapaxes(0, 1)) for y in (costs, effects)), np.vstack([x, x]))
    for call in (psa.evpi, psa.summary, psa.ceac, psa.incremental, lambda _: psa.normal()):
        with pytest.raises(ValueError, match=f"repeat {draws:,} sets.*PSA.from_replicates"):
            call(2e4)
    value, se = psa.evppi(psa.parameters, 2e4, return_se=True)
    assert abs(value - EXACT.evpi(2e4)) < 3 * se


def test_other_repeats_are_no_runs():
    psa, rng = fu.example_psa(3000), np.random.default_rng(0)
    rows, fresh = rng.integers(300, size=3000), rng.normal(size=3000)
    sets = {name: x[rows] for name, x in psa.params.items()}
    for params, costs in (
        (sets, psa.costs[rows]),
        (sets | {"fresh": fresh}, psa.costs[rows] + 900 * np.outer(fresh, [0, 1, 0])),
        ({"risk": psa.params["risk"].round(2)}, psa.costs),
        (
            {
                "kind": rng.choice([*"abcdefghijklmnopqrst"], 3000),
                "age": rng.integers(40, 70, 3000),
            },
            psa.costs,
        ),
    ):
        assert not said_by(lambda x=params, y=costs: fu.PSA(y, psa.effects[rows], x).summary(2e4))


def test_noise_blinds_the_check_of_normality_and_it_says_so():
    costs, effects, p = sick_sicker.simulated(0, 4000, 1, 100)
    noisy, exact = fu.PSA(costs[:, 0], effects[:, 0], p), fu.PSA(*sick_sicker.cohort(p), p)
    assert exact.check_normality(7e4).consistent is False
    assert "unexplained" not in exact.check_normality([7e4, 1e5, 15e4]).message
    for wtp in (7e4, 1e5, 15e4):
        check = noisy.check_normality(wtp)
        assert not check.consistent
        assert "PSA.from_replicates" in check.message
        assert "report the sample EVPI" not in check.message
    value, se = noisy.evppi(noisy.parameters, [7e4, 15e4], return_se=True)
    assert (abs(value - exact.evpi([7e4, 15e4])) < 3 * se).all()


def test_curves_and_categories_are_no_noise():
    rng = np.random.default_rng(0)
    x, kind = rng.normal(size=(3, 2000)), rng.integers(3, size=2000)
    gain = x[0] * x[1] + x[2] ** 2 + np.array([0, 3, -4])[kind]
    params = dict(zip("abc", x, strict=True)) | {"kind": np.array([*"pqr"])[kind]}
    psa = fu.PSA.from_net_benefit(gain[:, None] * [0, 1], params)
    assert "unexplained" not in psa.check_normality().message


def test_the_regression_on_all_parameters_warns_only_if_it_finds_nothing():
    runs, x = two_arms(0, 5000, 1, 3)
    value, se = fu.PSA.from_net_benefit(runs[:, 0], {"x": x}).evppi("x", return_se=True)
    assert abs(value - fu.evpi1d(0, 1)) < 3 * se
    with pytest.warns(fu.FitWarning, match="line up"):
        fu.PSA.from_net_benefit(runs[:, 0], {"x": x[::-1]}).evppi("x")


def test_batches_merge_as_their_runs_would():
    arrays = normal_runs(0)
    parts = [from_replicates(*(x[rows] for x in arrays)) for rows in (slice(1), slice(1, 900))]
    parts.append(
        from_replicates(*(x[900:, ..., ::-1] for x in arrays[:2]), arrays[2][900:], [2, 1, 0])
    )
    merged, whole = (
        pickle.loads(pickle.dumps(fu.NormalModel.merge(parts))),
        from_replicates(*arrays),
    )
    assert_same(merged, whole, 1e-9)
    assert merged.summary(2e4)["evpi_normal_se"] == pytest.approx(
        whole.evpi(2e4, return_se=True)[1], rel=0.3
    )
    unlike = [
        from_replicates(*normal_runs(i, 20_000, 2 + 3 * i, 900 * (1 + 9 * i))) for i in (0, 1)
    ]
    assert fu.NormalModel.merge(unlike).evpi(2e4) == pytest.approx(EXACT.evpi(2e4), rel=0.04)


def test_a_sweep_of_replicates():
    (costs, effects, x), noisy = normal_runs(0), normal_runs(0, patients=3)[0]
    sweep = from_replicates([costs, noisy, costs + np.array([0, 300, 0])], effects, x)
    assert_same(sweep[0], from_replicates(costs, effects, x), 1e-9)
    with pytest.warns(UserWarning, match=r"swamps.*1 of 3 scenarios.*\[1\]") as said:
        table = sweep.summary(2e4)
    assert len(said) == 1
    assert table["evpi_normal_se"][2] == pytest.approx(sweep[2].evpi(2e4, return_se=True)[1])

    dims, names = ["draw", "replicate", "strategy"], {"strategy": list("ABC")}
    price = xr.DataArray([[0, 0, 0], [0, 300, 0]], {"price": [0, 300], **names})
    given = (
        (xr.DataArray(costs, names, dims) + price).T,
        xr.DataArray(effects, names, dims)[..., ::-1],
    )
    assert_allclose(from_replicates(*given, x).evpi(2e4).sel(price=300), sweep[2].evpi(2e4))
    by_name = (dict(zip("ABC", np.moveaxis(y, -1, 0), strict=True)) for y in (costs, effects))
    assert_allclose(from_replicates(*by_name, x).evpi(2e4), sweep[0].evpi(2e4))


def test_bad_runs_are_refused():
    costs, effects, x = normal_runs(0, draws=300)
    for runs in (0, slice(1)):
        with pytest.raises(ValueError, match=r"(one|1) replicate"):
            from_replicates(costs[:, runs], effects[:, runs])
    with pytest.raises(ValueError, match="row counts differ"):
        from_replicates(costs, effects, x[:3])
    with pytest.raises(ValueError, match="do not broadcast"):
        from_replicates(costs, effects[:, :2])
    many = np.tile(costs, (400, 1, 1, 1))
    many[7, 299, 2, 1] = -np.inf
    with pytest.raises(
        ValueError, match=r"-inf in row 299 .* column 1, in replicate 2, in scenario \[7\]"
    ):
        from_replicates(many, effects, x)
    x[5, 0] = np.nan
    with pytest.raises(
        ValueError, match=r"params has nan in row 5 \(counting from 0\) of column 0;"
    ):
        from_replicates(costs, effects, x)


@pytest.mark.parametrize("fit", [fu.PSA, fu.NormalModel.from_draws])
def test_noise_that_is_taken_for_uncertainty_is_named(fit):
    costs, effects, x = normal_runs(0, runs=1, patients=500)
    noisy = fit(costs[:, 0], effects[:, 0], x)
    for call in [lambda m: m.evsi(2e4, 50, 100), lambda m: m.evppi(2, 2e4)][: 1 + (fit is fu.PSA)]:
        with pytest.warns(UserWarning, match="simulated patients.*from_replicates"):
            call(noisy)
    psa = fu.example_psa()
    fit(psa.costs, psa.effects, psa.params).evsi(np.linspace(0, 1e5, 21), 50, 100)
