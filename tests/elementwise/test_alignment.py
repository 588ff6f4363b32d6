"""A call on containers equals aligning by the library's own arithmetic, then a plain call."""

import astropy.units as u
import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.table import Column, MaskedColumn
from astropy.utils.masked import Masked
from numpy.testing import assert_array_equal

import fastunli as fu

SEEDS = range(25)
pytestmark = pytest.mark.filterwarnings("ignore:.*unorderable")


def aligned(arguments):
    """Each argument as it stands in the sum of all: times one, while the others are times zero."""
    return [
        sum((x * (i == j) for j, x in enumerate(arguments[1:], 1)), arguments[0] * (i == 0))
        for i in range(len(arguments))
    ]


def labels(rng, kind):
    if kind == "levels":
        index = pd.MultiIndex.from_product([range(2), range(3)], names=["arm", "site"])
        index = index[rng.permutation(6)[: rng.integers(4, 7)]]
        return [index, index.swaplevel(), pd.Index([1, 0], name="arm")][rng.integers(3)]
    return pd.Index(rng.choice(6, rng.integers(3, 7), replace=kind == "repeated"))


def series(rng, kind):
    index = labels(rng, kind)
    return pd.Series(rng.uniform(0.1, 0.9, len(index)), index)


@pytest.mark.parametrize("kind", ["unique", "repeated", "levels", "frames"])
def test_pandas(kind):
    for rng in map(np.random.default_rng, SEEDS):
        arguments = [series(rng, kind) for _ in range(3)]
        if kind == "frames":
            arguments = [
                pd.DataFrame({k: x / (k + 1) for k in labels(rng, kind)}) for x in arguments
            ]
        parts, result = aligned(arguments), fu.bvn_cdf(*arguments)
        assert all(map(pd.Index.equals, result.axes, parts[0].axes))
        assert_array_equal(result, fu.bvn_cdf(*(x.to_numpy() for x in parts)))


def test_levels_pair_by_name_even_where_the_tuples_are_equal():
    table = pd.DataFrame({"a": [0, 0, 1, 1], "b": [0, 1, 0, 1], "mu": range(4), "sd": [1, 2, 4, 8]})
    result = fu.unli1d(table.groupby(["a", "b"]).mu.mean(), table.groupby(["b", "a"]).sd.mean())
    assert_array_equal(result, fu.unli1d(table.mu, table.sd))


@pytest.mark.parametrize("divisions", ["known", "unknown"])
def test_dask_series(divisions):
    for rng in map(np.random.default_rng, SEEDS[:8]):
        plain = [series(rng, "unique").sort_index() for _ in range(3)]
        lazy = [
            dd.from_pandas(x, int(n)) for x, n in zip(plain, rng.permutation(3) + 1, strict=True)
        ]
        lazy = lazy if divisions == "known" else [x.clear_divisions() for x in lazy]
        eager = rng.integers(4)
        mixed = [plain[i] if i == eager else x for i, x in enumerate(lazy)]
        result = fu.bvn_cdf(*mixed).compute(scheduler="sync").sort_index()
        pd.testing.assert_series_equal(result, fu.bvn_cdf(*plain))


def test_partitions_that_cannot_be_paired_are_refused():
    plain = pd.Series(np.arange(8.0))
    lazy = dd.from_pandas(plain, 2)
    same, other = dd.from_pandas(plain + 1, 2), lazy.repartition(divisions=[0, 2, 7])
    result = fu.unli1d(lazy.clear_divisions(), same.clear_divisions()).compute()
    assert result.equals(fu.unli1d(plain, plain + 1))
    with pytest.raises(ValueError, match="partitions hold different labels"):
        fu.unli1d(lazy.clear_divisions(), other.clear_divisions()).compute()


def test_columns_of_one_dask_frame_stay_row_by_row():
    table = pd.DataFrame({"mu": np.arange(8.0), "sd": range(1, 9)}, index=[0, 1, 1, 0] * 2)
    lazy = dd.from_pandas(table, 2, sort=False).clear_divisions()
    with dask.config.set(scheduler="sync"):
        for call in (
            lambda x: fu.unli1d(x.mu, x.sd),
            lambda x: fu.unli1d(x.mu, x.sd.mean()),
            lambda x: fu.unli1d(x.mu[x.mu < 9], x.sd),
            lambda x: fu.unli1d(x.mu, x.sd - 3, where=x.sd > 3),
            lambda x: fu.unli1d(x, x[["sd", "mu"]]),
            lambda x: fu.unli1d(x, [1, 2]),
        ):
            assert call(lazy).compute().equals(call(table))
        with pytest.raises(TypeError, match="sigma has rows but no labels"):
            fu.unli1d(lazy.mu, np.ones(4))


def test_xarray_and_dask_arrays():
    for rng in map(np.random.default_rng, SEEDS):
        arguments = []
        for _ in range(3):
            dims = rng.permutation(list("xyz"))[: rng.integers(1, 3)].tolist()
            coords = {dim: rng.permutation(5)[:4] for dim in dims}
            x = xr.DataArray(rng.uniform(0.1, 0.9, [4] * len(dims)), coords, dims)
            arguments.append(x.chunk(int(rng.integers(2, 5))) if rng.random() < 0.3 else x)
        parts, result = aligned([x.compute() for x in arguments]), fu.bvn_cdf(*arguments)
        expected = parts[0].copy(data=fu.bvn_cdf(*(x.values for x in parts)))
        xr.testing.assert_equal(result.compute(scheduler="sync"), expected)


def test_masked_arrays():
    for rng in map(np.random.default_rng, SEEDS):
        shapes = [(3, 1), (4,), (3, 4)]
        arguments = [np.ma.array(rng.random(x), mask=rng.random(x) < 0.2) for x in shapes]
        parts, result = aligned(arguments), fu.bvn_cdf(*arguments)
        assert_array_equal(result.mask, parts[0].mask)
        assert_array_equal(result.filled(np.nan), fu.bvn_cdf(*(x.filled(np.nan) for x in parts)))


def test_where_is_aligned_too():
    sigma, wanted = pd.Series([0, -1, 0], list("abc")), pd.Series([False, True], list("ba"))
    assert_array_equal(fu.unli1d(2, sigma, where=wanted), [2, np.nan, np.nan])
    lazy = da.from_array(sigma.to_numpy(), 2)
    assert_array_equal(fu.unli1d(2, lazy, where=lazy == 0).compute(), [2, np.nan, 2])
    labelled = xr.DataArray(sigma)
    assert_array_equal(fu.unli1d(2, labelled, where=labelled == 0), [2, np.nan, 2])


def test_an_error_gives_no_index_that_is_not_the_users():
    sigma = np.array([1, 1, 1, -5.0])
    for call in (
        lambda: fu.unli1d(0, da.from_array(sigma, 2)).compute(),
        lambda: fu.unli1d(0, dd.from_pandas(pd.Series(sigma), 2)).compute(),
        lambda: fu.unli1d(pd.Series([0], [-1]), pd.Series(sigma)),
    ):
        with pytest.raises(ValueError, match=r"sigma must .* one of its values is -5"):
            call()


class OwnArithmetic(np.ndarray):
    def __array_ufunc__(self, *args, **kwargs):
        return NotImplemented


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ([1.0] * u.km, "has units"),
        (1 * u.km, "has units"),
        ([[1.0] * u.km], "has units"),
        (Column([1.0], unit="km"), "has units"),
        (MaskedColumn([1.0], unit="km"), "has units"),
        (Masked([1.0], [True]), "mask would be lost"),
        ([np.ma.masked_all(1)], "mask would be lost"),
        (np.ones(1).view(OwnArithmetic), "arithmetic of its own"),
    ],
    ids=range(8),
)
def test_a_meaning_that_cannot_be_kept_is_refused(value, message):
    for other in (1, da.ones(1)):
        with pytest.raises(TypeError, match=message):
            fu.unli1d(value, other)


def test_units_inside_xarray_are_refused():
    labelled = xr.DataArray([1.0] * u.km)
    if not isinstance(labelled.data, u.Quantity):
        pytest.skip("this xarray drops the unit itself")
    with pytest.raises(TypeError, match="has units"):
        fu.unli1d(labelled, 1)


def test_containers_that_add_no_meaning_are_read():
    labelled = xr.DataArray([2.0], attrs={"units": "GBP"})
    for value in (Column([2.0]), [2.0] * u.one, pd.Series([2.0], ["unit"]), labelled):
        assert_array_equal(fu.unli1d(value, 0), [2])
