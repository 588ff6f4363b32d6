"""Dask's inputs run once, together, and prove their shapes before compiled code reads them."""

import tracemalloc

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastunli as fu

from_draws = fu.NormalModel.from_draws
DRAWS = np.random.default_rng(0).normal(size=(600, 5))
META = pd.DataFrame(DRAWS[:0], columns=list("abcdz"))


def arrays(simulate):
    return da.concatenate([da.from_delayed(simulate(i).values, (300, 5), float) for i in (0, 1)])


def table(simulate):
    return dd.from_delayed([simulate(i) for i in (0, 1)], meta=META)


FORMS = {
    "arrays": lambda s: ((x := arrays(s))[:, :2], x[:, 2:4], x[:, 4]),
    "mappings": lambda s: (dict(enumerate((x := arrays(s)).T[:2])), dict(enumerate(x.T[2:4]))),
    "filtered": lambda s: ((x := (y := arrays(s))[y[:, 4] > -9])[:, :2], x[:, 2:4], x[:, 4]),
    "filtered, beside NumPy": lambda s: (
        (x := (y := arrays(s))[y[:, 4] > -9])[:, :2],
        x[:, 2:4],
        DRAWS[:, 4],
    ),
    "tables": lambda s: ((x := table(s))[["a", "b"]], x[["c", "d"]] * 1, x.z),
    "a table and an array": lambda s: (table(s)[["a", "b"]], arrays(s)[:, 2:4]),
}


@pytest.mark.parametrize("build", [lambda *x: fu.PSA(*x).normal(), from_draws])
@pytest.mark.parametrize("form", FORMS)
def test_a_simulation_runs_once(form, build):
    runs = []

    def simulate(batch):
        runs.append(batch)
        return pd.DataFrame(DRAWS, columns=META.columns)[300 * batch :][:300]

    batches = [dask.delayed(simulate)(i) for i in (0, 1)]
    model = build(*FORMS[form](batches.__getitem__))
    assert (sorted(runs), model.draws) == ([0, 1], 600)
    assert_allclose(model.cov[:4, :4], np.cov(DRAWS[:, :4].T), 1e-12)


def cut(x, rows):
    return da.from_array(x, (300, -1)).map_blocks(lambda chunk: chunk[rows].copy(), dtype=float)


@pytest.mark.parametrize("rows", [slice(299), slice(0), [*range(300), 0]])
@pytest.mark.parametrize("other", [da.from_array(DRAWS, 300), da.from_array(DRAWS, 70), DRAWS])
def test_a_chunk_that_is_not_as_long_as_it_claims(rows, other):
    for given in ((cut(DRAWS, rows), other), (other, cut(DRAWS, rows))):
        with pytest.raises(ValueError, match=r"row counts differ|though it claims"):
            from_draws(*given)


def test_chunks_that_are_all_alike_need_not_be_as_long_as_they_claim():
    model = from_draws(cut(DRAWS, slice(100)), cut(DRAWS**2, slice(100)))
    assert_allclose(model.mean[:5], DRAWS.reshape(2, 300, 5)[:, :100].mean(axis=(0, 1)))
    with pytest.raises(ValueError, match="though it claims"):
        from_draws(None, cut(DRAWS, (slice(None), slice(4))))
    empty = from_draws(None, cut(DRAWS, slice(0)))  # which merges as nothing
    with pytest.raises(ValueError, match="no rows"):
        empty.evpi()


def test_a_bad_draw_has_its_row_in_a_filtered_array():
    values = DRAWS.copy()
    values[450, 1], kept = np.nan, np.arange(600) % 3 == 0
    with pytest.raises(ValueError, match=r"nan in row 150 \(counting from 0\) of column 1"):
        from_draws(None, da.from_array(values, (20, 5))[da.from_array(kept, 20)])


@pytest.mark.parametrize("is_counted", [False, True])
def test_a_filter_that_leaves_one_scenario(is_counted):
    one = da.from_array(DRAWS.reshape(3, 200, 5), (1, 70, 5))[da.arange(3, chunks=1) == 1]
    model = from_draws(None, one.compute_chunk_sizes() if is_counted else one, DRAWS[:200, 0])
    assert_allclose(model.mean[0, :5], DRAWS[200:400].mean(axis=0))


def test_an_array_beside_a_lazy_one_is_not_copied():
    held, lazy = np.zeros((2_000_000, 2)), da.zeros((2_000_000, 2), chunks=(50_000, 2))
    from_draws(lazy[:9], held[:9])
    tracemalloc.start()
    try:
        from_draws(lazy, held)
        assert tracemalloc.get_traced_memory()[1] < held.nbytes / 3
    finally:
        tracemalloc.stop()


def test_polars_queries_must_come_from_one_run():
    pl = pytest.importorskip("polars")
    table = pl.DataFrame(DRAWS, list("abcdz")).lazy()
    half = table.filter(pl.int_range(pl.len()).shuffle() < 300)
    with pytest.raises(ValueError, match=r"may not come from one run. Call collect\(\)"):
        fu.PSA(half.select("a", "b"), half.select("c", "d"))
    assert fu.PSA.from_net_benefit(half).draws == 300
    assert_allclose(fu.PSA(table.select("a", "b"), table.select("c", "d")).effects, DRAWS[:, 2:4])
