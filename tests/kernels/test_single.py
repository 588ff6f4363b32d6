"""`dtype=np.float32`, against the double path on the same inputs."""

import itertools

import dask.array as da
import numba
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import fastunli as fu
from benchmarks import errors
from benchmarks.regimes import CDF_REGIMES, LOSS_REGIMES

SINGLE = np.float32


@pytest.mark.parametrize("measure", errors.SINGLE_MEASURES, ids=str)
def test_within_the_stated_error(measure):
    for regime in CDF_REGIMES if "cdf" in measure.function else LOSS_REGIMES:
        assert measure.worst(regime, 30_000) <= measure.limit, regime


def test_a_grid_of_awkward_values():
    largest = np.finfo(SINGLE).max
    means = [-np.inf, -largest, -3, -1e-20, 0, 1e-45, 1e-20, 2e-20, 1, 1 + 2**-23, 1e30, np.inf]
    sigmas, rhos = [0, 1e-30, 1e-12, 1, 1 + 2**-23, 1e30], [-1, 2**-24 - 1, 0, 1 - 2**-24, 1]
    sets = np.array(list(itertools.product(means, means, sigmas, sigmas, rhos)), SINGLE).T
    for function in (fu.unli2d, fu.evpi2d):
        found, expected = function(*sets, dtype=SINGLE), function(*sets)
        scale, finite = np.maximum(sets[2:4].max(axis=0), expected), np.isfinite(expected)
        assert (found >= 0).all()
        assert (abs(found[finite] - expected[finite]) <= 1e-6 * scale[finite]).all()
    # A mean that underflows in units of sigma is a tie in singles.
    resolved = ((sets[:2] == 0) | (abs(sets[:2]) > 1e-30 * sets[2:4].max(axis=0))).all(axis=0)
    shares = np.array(fu.prob_best2d(*sets, dtype=SINGLE))
    assert abs(shares - fu.prob_best2d(*sets))[:, resolved].max() <= 5e-7
    assert abs(shares.sum(axis=0) - 1).max() <= 1e-6
    assert not np.isnan(fu.unli2d_grad(*sets, dtype=SINGLE)).any()
    limits = sets[[0, 1, 4]]
    assert abs(fu.bvn_cdf(*limits, dtype=SINGLE) - fu.bvn_cdf(*limits)).max() <= 5e-7


def test_every_path_gives_the_same_bits(case):
    function, arguments = case
    arguments = [np.clip(x, -1e30, 1e30).astype(SINGLE) for x in arguments]
    expected = np.array(function(*arguments, dtype=SINGLE))
    assert expected.dtype == SINGLE
    rows = np.transpose(arguments)
    if len(arguments) == 5:
        compiled = numba.njit(lambda a, b, c, d, e: function(a, b, c, d, e, dtype=np.float32))
    elif len(arguments) == 3:
        compiled = numba.njit(lambda a, b, c: function(a, b, c, dtype="float32"))
    else:
        compiled = numba.njit(lambda a, b: function(a, b, dtype=numba.float32))
    for found in (
        function(*(x.astype(float) for x in arguments), dtype="f4"),
        np.transpose([function(*row, dtype=SINGLE) for row in rows]),
        np.array(function(*(np.tile(x, 200) for x in arguments), dtype=SINGLE))[..., -1200:],
        function(*(da.from_array(x, 500) for x in arguments), dtype=SINGLE),
        function(*map(pd.Series, arguments), dtype=SINGLE),
        compiled(*arguments),
        np.transpose([compiled(*row) for row in rows]).astype(SINGLE),
    ):
        assert_array_equal(np.array(found), expected, strict=True)


def test_out_of_either_precision():
    for out in (np.zeros(3), np.zeros(3, SINGLE), np.zeros(300_000)):
        assert (fu.unli1d(0.1, [1], dtype=SINGLE, out=out) == fu.unli1d(0.1, 1, dtype=SINGLE)).all()
    assert fu.unli1d(da.ones(2), 1, dtype=SINGLE).dtype == SINGLE


@pytest.mark.parametrize("value", [1e39, -1e300, 1e-46, 10**40])
def test_doubles_outside_the_range_are_refused(value):
    out = np.zeros(2)
    for mu, target in ((value, None), ([0, value], None), (np.array([0, float(value)]), out)):
        with pytest.raises(ValueError, match="outside the range of float32"):
            fu.unli1d(mu, 1, dtype=SINGLE, out=target)
    assert not out.any()
    assert np.isnan(fu.unli1d([value, 1], 1, dtype=SINGLE, invalid="nan")).tolist() == [True, False]
    assert fu.unli1d([value, 1], 0, dtype=SINGLE, where=[False, True])[1] == 1
    with pytest.raises(TypeError, match="dtype must be"):
        fu.unli1d(0, 1, dtype=np.float16)
