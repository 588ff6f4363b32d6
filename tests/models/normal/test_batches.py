"""Draws in batches, on disk or on a cluster give the model of all the draws."""

import pickle
from fractions import Fraction

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import fastunli as fu
from tests.sweeps.test_sweeps import model, peak

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
from_draws, merge = fu.NormalModel.from_draws, fu.NormalModel.merge


def assert_same(found, right, tolerance=1e-13):
    assert (found.draws, found.shape) == (right.draws, right.shape)
    assert (found.strategies, found.parameters) == (right.strategies, right.parameters)
    spread = np.sqrt(np.diagonal(right.cov, axis1=-2, axis2=-1))
    assert (abs(found.mean - right.mean) <= tolerance * (spread + abs(right.mean))).all()
    assert (
        abs(found.cov - right.cov) <= tolerance * spread[..., None] * spread[..., None, :]
    ).all()


@pytest.mark.parametrize("seed", range(8))
def test_any_split_in_any_order_and_grouping_gives_the_whole(seed):
    rng = np.random.default_rng(seed)
    costs, effects, x = model([(), (2,)][seed % 2], draws=500, seed=seed)
    arrays = costs + 10.0 ** rng.integers(13), effects, x
    cuts = np.unique([1, *rng.integers(1, 500, rng.integers(1, 40))])
    parts = [from_draws(*own) for own in zip(*(np.split(y, cuts, -2) for y in arrays), strict=True)]
    while len(parts) > 1:
        parts, count = [parts[i] for i in rng.permutation(len(parts))], rng.integers(1, 5)
        parts = [pickle.loads(pickle.dumps(merge(iter(parts[:count])))), *parts[count:]]
    assert_same(parts[0], from_draws(*arrays))


def test_single_draws_far_from_the_origin_lose_no_digit():
    values = 1e15 + np.random.default_rng(0).integers(0, 9, 200)
    running = from_draws(None, [values[:1]])
    for value in values[1:]:
        running = merge([running, from_draws(None, [[value]])])
    exact = [Fraction(x) for x in values]
    variance = sum((x - sum(exact) / 200) ** 2 for x in exact) / 199
    assert running.cov[0, 0] == pytest.approx(float(variance), rel=1e-14)


def test_standard_errors_use_the_count_of_all_the_draws():
    arrays = model((), draws=4000)
    parts = [fu.PSA(*(x[i::4] for x in arrays)).normal() for i in range(4)]
    whole = fu.PSA(*arrays).normal()
    assert_allclose(merge(parts).evppi(1, 2e4, return_se=True), whole.evppi(1, 2e4, return_se=True))
    benefits = np.random.default_rng(0).normal(size=(16, 500, 2))
    parts = [from_draws(None, x) for x in benefits]
    ratio = (
        np.mean([x.evpi(return_se=True)[1] for x in parts]) / merge(parts).evpi(return_se=True)[1]
    )
    assert ratio == pytest.approx(4, rel=0.2)


def test_the_error_of_a_sample_evpi_is_that_of_its_summary():
    psa = fu.example_psa()
    table = psa.summary([2e4])
    assert_array_equal(
        psa.evpi([2e4], return_se=True), [table["evpi_sample"], table["evpi_sample_se"]]
    )
    assert fu.NormalModel([0, 1], np.eye(2), net_benefit=True).evpi(return_se=True)[1] == 0


def test_names_are_matched_and_what_was_known_of_the_draws_is_kept():
    costs, effects, x = model((), draws=2000)
    tables = [pd.DataFrame(y, columns=list("ABC")) for y in (costs, effects)]
    tables.append(pd.DataFrame({"x": x[:, 0], "y": x[:, 1], "skewed": np.exp(2 * x[:, 1])}))
    turned = fu.PSA(*(y.iloc[700:, [2, 0, 1]] for y in tables)).normal()
    whole = merge([from_draws(*(y[:700] for y in tables)), turned])
    assert_same(whole, from_draws(*tables))
    whole.evppi("x", 2e4)
    with pytest.warns(UserWarning, match="'skewed' are far from normal"):
        whole.evppi("skewed", 2e4)


def test_named_scenarios_are_matched():
    coords = {"price": [1, 2], "draw": range(200), "strategy": list("ABC")}
    benefits = xr.DataArray(model((2,))[0], coords)
    parts = from_draws(None, benefits[:, :50]), from_draws(None, benefits[::-1, 50:, ::-1])
    xr.testing.assert_allclose(merge(parts).evpi(), from_draws(None, benefits).evpi(), rtol=1e-12)


COSTS, EFFECTS, X = model(())
PART = from_draws(COSTS, EFFECTS)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: fu.NormalModel(PART.mean, PART.cov), "not fitted to draws.*NormalModel.pool"),
        (lambda: from_draws(COSTS, EFFECTS, None, list("ABC")), "has the strategies"),
        (lambda: from_draws(COSTS, EFFECTS, X), "has the parameters"),
        (lambda: from_draws(None, EFFECTS), "has the net benefits"),
        (lambda: from_draws(COSTS[None], EFFECTS), "has the scenarios"),
        (lambda: from_draws(COSTS[:1] * 1e200, EFFECTS[:1]), "overflows"),
        (lambda: fu.NormalModel.from_replicates(*model((9,), 2)[:2]), "in the same way"),
        (lambda: fu.PSA(COSTS, EFFECTS), "must be a NormalModel"),
    ],
)
def test_what_cannot_be_merged_is_refused(other, message):
    with pytest.raises((ValueError, TypeError), match=message):
        merge([PART, other()])


def test_one_draw_gives_no_value_and_a_batch_counts_once():
    one = from_draws(COSTS[:1], EFFECTS[:1])
    for call in (
        lambda: one.cov,
        lambda: one.evpi(1),
        lambda: one.evsi(1, 1, 1),
        lambda: one.incremental(1),
    ):
        with pytest.raises(ValueError, match="at least 2 draws"):
            call()
    with pytest.raises(ValueError, match="no models"):
        merge([])
    with pytest.raises(ValueError, match=r"models\[0\] and models\[2\].*own seed"):
        merge([PART, one, from_draws(COSTS, EFFECTS)])


def test_a_memmap_is_streamed(tmp_path):
    for dtype in (np.float32, np.int16):
        stored = np.lib.format.open_memmap(
            tmp_path / f"{dtype.__name__}.npy", "w+", dtype, (2, 2_000_000, 3)
        )
        stored[:] = np.random.default_rng(0).integers(0, 99, stored.shape, np.int16)
        assert peak(lambda x=stored: from_draws(*x)) < 8e6
        assert_same(from_draws(*stored), fu.PSA(*stored).normal(), 1e-12)


def chunked(rng, x):
    cuts = [np.diff(np.unique([0, n, *rng.integers(0, n, rng.integers(4))])) for n in x.shape]
    return da.from_array(x, tuple(tuple(map(int, own)) for own in cuts))


@pytest.mark.parametrize("seed", range(10))
def test_dask_arrays_with_any_chunks(seed):
    rng = np.random.default_rng(seed)
    costs, effects, x = model([(), (3,), (2, 3)][seed % 3], draws=90, seed=seed)
    arrays = costs + 1e9, effects[(slice(1),) * (effects.ndim - 2)], x[(0,) * (x.ndim - 2)]
    lazy = [y if i == seed % 4 else chunked(rng, y) for i, y in enumerate(arrays)]
    assert_same(from_draws(*lazy), from_draws(*arrays))


def test_dask_arrays_in_other_containers():
    costs, effects, x = (da.from_array(y, 7) for y in (COSTS, EFFECTS, X))
    right = from_draws(COSTS, EFFECTS, {"x": X[:, 0]}, list("ABC"))
    named = [
        xr.DataArray(y, {"strategy": list("ABC")}, ["draw", "strategy"]) for y in (costs, effects)
    ]
    for params in ({"x": x[:, 0]}, xr.DataArray(x[:, 0], dims="draw", name="x")):
        assert_same(from_draws(named[0].T, named[1][:, ::-1], params), right)
    kept = X[:, 0] > 1  # which leaves chunks of unknown length, some of them empty
    found = from_draws(*(y[da.from_array(kept, 7)] for y in (costs, effects)), x[kept, 0])
    assert_same(found, from_draws(COSTS[kept], EFFECTS[kept], X[kept, 0]))
    with pytest.raises(ValueError, match="effects has nan in row 30 "):
        from_draws(costs, da.ma.masked_equal(effects, EFFECTS[30, 1]))
    assert from_draws(da.zeros((0, 200, 3)), effects).shape == (0,)


@pytest.mark.slow
def test_on_a_cluster_only_moments_travel(python):
    script = """
        import dask, dask.array as da, numpy as np, fastunli as fu, pytest
        from distributed import Client, LocalCluster

        def sent(dask_worker):
            return sum(x["total"] for x in dask_worker.transfer_outgoing_log)

        def spoilt(x, block_id):
            if block_id == (1, 30, 0):
                x = x.copy()
                x[0, 7, 2] = np.inf
            return x

        if __name__ == "__main__":
            # An idle worker would otherwise take some tasks from the other, and their draws too.
            dask.config.set({"distributed.scheduler.work-stealing": False})
            options = dict(host="127.0.0.1", dashboard_address="127.0.0.1:0", threads_per_worker=1)
            with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
                draws = da.random.default_rng(0).normal(size=(2, 800_000, 6), chunks=(1, 20_000, 6))
                draws = draws.persist()
                model = fu.NormalModel.from_draws(draws[..., :3], draws[..., 3:])
                assert sum(client.run(sent).values()) < draws.nbytes / 100
                right = [np.cov(x.T) for x in draws.compute()]
                np.testing.assert_allclose(model.cov, right, rtol=0, atol=1e-13)
                costs = draws.map_blocks(spoilt, dtype=float)[..., :3]
                with pytest.raises(ValueError, match=r"inf in row 600007 .* 2, in scenario .1."):
                    fu.NormalModel.from_draws(costs, draws[..., 3:])
                print(model.draws)
    """
    assert python(script) == "800000"
