"""pandas, xarray, masked arrays, memory maps and Dask."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from numpy.testing import assert_array_equal

import fastunli as fu
from fastunli._elementwise import threads


def test_series_align_by_index():
    mu = pd.Series([1.0, 2, 3], list("cab"), name="x")
    sigma = pd.Series([4, 5, 6], list("bcd"), name="x")
    expected = pd.Series([np.nan, fu.unli1d(3, 4), fu.unli1d(1, 5), np.nan], list("abcd"), name="x")
    pd.testing.assert_series_equal(fu.unli1d(mu, sigma), expected)
    pd.testing.assert_index_equal(expected.index, np.hypot(mu, sigma).index)
    assert list(fu.unli1d(mu, [1, 2, 3]).index) == list("cab")
    assert all(list(p.index) == list("cab") for p in fu.prob_best2d(mu, 0, 1, 1, 0))


def test_frames_indexes_and_nullable_columns():
    frame = pd.DataFrame({"b": pd.array([1, None], dtype="Int64"), "a": [3.0, 4]}, index=[7, 7])
    expected = pd.DataFrame(fu.unli1d([[1, 3], [np.nan, 4]], [[1, 3], [1, 4]]), [7, 7], ["b", "a"])
    pd.testing.assert_frame_equal(fu.unli1d(frame, frame[["a", "b"]])[["b", "a"]], expected)
    assert isinstance(fu.unli1d(pd.Index([1, 2]), 1), pd.Index)
    with pytest.raises(TypeError, match="cannot be mixed"):
        fu.unli1d(frame, frame["a"])
    with pytest.raises(TypeError, match="mu must hold real numbers"):
        fu.unli1d(pd.Series(["1"]), 1)


def test_xarray_broadcasts_by_name():
    mu = xr.DataArray([1.0, 2, 3], {"x": [10, 20, 30]})
    sigma = xr.DataArray([[1.0, 2], [3, 4]], {"y": ["a", "b"], "x": [30, 20]})
    result = fu.unli1d(mu, sigma)
    assert result.coords.equals(np.hypot(mu, sigma).coords)
    assert result.sel(x=30, y="b") == fu.unli1d(3, 3)
    assert fu.unli1d(xr.Dataset({"m": mu}), sigma)["m"].equals(result)
    assert fu.unli2d_grad(mu, 0, sigma, 1, 0)[4].dims == ("x", "y")


def test_masks_are_kept_and_hide_invalid_values():
    mu, sigma = np.ma.array([1, 2, 3], mask=[1, 0, 0]), np.ma.masked_equal([1, 1, -999], -999)
    assert fu.unli1d(mu, sigma).tolist() == [None, fu.unli1d(2, 1), None]
    assert fu.unli1d(np.ma.masked, 1) is np.ma.masked
    out = np.ma.masked_all(3)
    assert fu.unli1d(mu, 1, out=out) is out
    assert out.tolist() == [None, fu.unli1d(2, 1), fu.unli1d(3, 1)]
    assert fu.unli1d(da.from_array(mu), 1).compute().tolist() == out.tolist()


def test_memory_maps(tmp_path):
    values = np.linspace(-3, 3, 1000)
    values.tofile(tmp_path / "in")
    out = np.memmap(tmp_path / "out", float, "w+", shape=1000)
    assert fu.unli1d(np.memmap(tmp_path / "in", float, "r"), 1, out=out) is out
    out.flush()
    assert_array_equal(np.fromfile(tmp_path / "out"), fu.unli1d(values, 1))


def refuse_to_compute(*args, **kwargs):
    raise AssertionError("computed too early")


@pytest.mark.filterwarnings("ignore:Increasing number of chunks")
def test_dask_stays_lazy():
    x = np.linspace(0.1, 3, 60)
    column, row = da.from_array(x[:, None], 7), da.from_array(x, 11)
    with dask.config.set(scheduler=refuse_to_compute):
        value = fu.unli2d(column, row, da.from_array(x, 13), x.tolist(), 0.5)
        shares = fu.prob_best2d(xr.DataArray(row, dims="x"), 0, 1, 1, 0)
        other = fu.evpi2d(column, row, da.from_array(x, 13), x.tolist(), 0.5)
        series = fu.unli1d(dd.from_pandas(pd.Series(x), 3), 1)
        invalid = fu.unli1d(row, -1)
        with pytest.raises(ValueError, match="do not broadcast"):
            fu.unli1d(row, [1, 2])
    expected = [f(x[:, None], x, x, x, 0.5) for f in (fu.unli2d, fu.evpi2d)]
    assert_array_equal(dask.compute(value, other), expected)
    assert_array_equal(dask.compute(*shares), fu.prob_best2d(x, 0, 1, 1, 0))
    assert_array_equal(series.compute(), fu.unli1d(x, 1))
    with pytest.raises(ValueError, match="sigma"):
        invalid.compute()


def test_dask_tasks_start_no_threads(monkeypatch):
    fu.set_num_threads(4)
    monkeypatch.setattr(threads, "_pool", refuse_to_compute)
    total = fu.unli2d(da.zeros(400_000, chunks=200_000), 0, 1, 1, 0).mean().compute()
    assert total == pytest.approx(fu.unli2d(0, 0, 1, 1, 0))


def test_a_cluster_of_worker_processes():
    x = np.linspace(-3, 3, 400_000)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster) as client:
        lazy = fu.prob_best2d(xr.DataArray(da.from_array(x, 100_000)), 0, 1, 2, 0.5)[1]
        assert_array_equal(lazy.compute(), fu.prob_best2d(x, 0, 1, 2, 0.5)[1])
        assert client.submit(fu.get_num_threads).result() == 1
