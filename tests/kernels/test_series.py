"""The corner series beside the general path: their border, and calls that take both."""

import itertools
import math

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastunli as fu
from benchmarks import errors, paths
from benchmarks.regimes import CDF_REGIMES, LOSS_REGIMES
from fastunli._jit.blocks import BLOCK
from tools import reference

each_function = pytest.mark.parametrize("name", paths.FUNCTIONS)


def mixture(name, share, size, seed=0):
    """Sets of which about `share` take the series, at random places, and their scalar values."""
    pool = paths.inputs(name, "border", 400)
    singly = np.array([getattr(fu, name)(*row) for row in pool.T.tolist()])
    served, rng = paths.apart(name, pool)[0], np.random.default_rng(seed)
    either = (rng.choice(np.flatnonzero(x), size) for x in (served, ~served))
    picks = np.where(rng.random(size) < share, *either)
    return pool[:, picks].copy(), singly[picks]


@pytest.mark.parametrize("name", ["evpi2d", "bvn_cdf"])
def test_the_border_regime_lies_on_the_border(name):
    sets = paths.inputs(name, "border", 20_000)
    moved = np.arange(len(sets))[:, None] < 2  # the means, or the limits
    inside, on, outside = (paths.apart(name, sets * x**moved)[0].mean() for x in (0.85, 1, 1.15))
    assert inside > 0.97
    assert 0.45 < on < 0.55
    assert outside < 0.03


@pytest.mark.parametrize(("name", "least"), [("unli2d", 0.99), ("evpi2d", 0.94), ("bvn_cdf", 0.7)])
def test_typical_sets_take_the_series(name, least):
    assert paths.apart(name, paths.inputs(name, "typical", 20_000))[0].mean() > least


@each_function
def test_the_paths_agree_and_a_small_result_never_takes_the_series(name):
    for regime in CDF_REGIMES if name == "bvn_cdf" else LOSS_REGIMES:
        sets = paths.inputs(name, regime, 100_000, seed=3)
        (served, general), found = paths.apart(name, sets), getattr(fu, name)(*sets)
        assert_allclose(found, general, rtol=6e-13, atol=0, err_msg=regime)
        assert_array_equal(found[~served], general[~served])
        least = 7e-4 if name == "bvn_cdf" else 2.5e-3 * sets[2:4, served].max(axis=0)
        assert (general[served] > least).all(), regime


@pytest.mark.parametrize(
    "m", [x for x in errors.MEASURES if x.function in paths.FUNCTIONS], ids=str
)
def test_a_search_finds_nothing_past_the_promise(m):
    error, point = paths.search(m, getattr(reference, m.function), start=50_000, certified=4)
    assert 0 < error <= m.limit, point


@each_function
@pytest.mark.parametrize("share", [0, 0.01, 0.19, 0.21, 0.5, 0.65, 0.68, 0.99, 1])
def test_bits_do_not_depend_on_the_neighbours_path(name, share):
    function = getattr(fu, name)
    for size in (1, 33, 64, BLOCK, BLOCK + 1, 3 * BLOCK - 1, 30 * BLOCK, 100_003):
        sets, expected = mixture(name, share, size)
        assert_array_equal(function(*sets), expected)
        assert_array_equal(function(*sets.T.copy().T), expected)
        assert_array_equal(function(*sets[:, ::-1]), expected[::-1])


@each_function
def test_a_queue_that_is_nearly_due_takes_the_most_that_a_block_can_add(name):
    (served, of_served), (declined, of_declined) = (mixture(name, x, 4 * BLOCK) for x in (1, 0))
    place = np.arange(4 * BLOCK)
    for most, is_flipped in itertools.product(range(BLOCK // 2, BLOCK), (False, True)):
        chosen = (place % BLOCK < np.array([63, most, most, 1])[place // BLOCK]) ^ is_flipped
        found = getattr(fu, name)(*np.where(chosen, served, declined))
        assert_array_equal(found, np.where(chosen, of_served, of_declined))


@each_function
@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_the_output_may_be_any_input(name, share):
    sets, expected = mixture(name, share, 5000)
    for i in range(len(sets)):
        copies = list(sets.copy())
        assert_array_equal(getattr(fu, name)(*copies, out=copies[i]), expected)


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_compiled_callers_may_write_over_an_input(share):
    sets, expected = mixture("evpi2d", share, 5000)
    numba.njit(lambda a, b, c, d, e: fu.evpi2d(a, b, c, d, e, out=c))(*sets)
    assert_array_equal(sets[2], expected)


@each_function
def test_numbers_beside_arrays_serve_both_paths(name):
    function, sets = getattr(fu, name), paths.inputs(name, "typical", 5000)
    sets[:2] *= 2
    for fixed in itertools.product([False, True], repeat=len(sets)):
        mixed = [x[0] if is_fixed else x for x, is_fixed in zip(sets, fixed, strict=True)]
        assert_array_equal(function(*mixed), function(*np.array(np.broadcast_arrays(*mixed))))


@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_stacks_of_three_take_either_path(share):
    (mu1, mu2, sigma1, sigma2, rho), expected = mixture("evpi2d", share, 3000)
    zero, shared = np.zeros(3000), rho * sigma1 * sigma2
    mean = np.transpose([zero, mu1, mu2])
    cov = np.transpose([[zero] * 3, [zero, sigma1**2, shared], [zero, shared, sigma2**2]])
    found = fu.evpi(mean, cov)
    assert_allclose(found, expected, rtol=1e-11)
    assert_array_equal(found[::7], [fu.evpi(*x) for x in zip(mean[::7], cov[::7], strict=True)])


@each_function
@pytest.mark.parametrize("share", [0, 0.5, 1])
@pytest.mark.parametrize("place", [0, 700, 1999])
def test_bad_input_is_found_among_sets_of_either_path(name, share, place):
    function, (sets, expected) = getattr(fu, name), mixture(name, share, 2000)
    expected[place] = np.nan
    for argument in range(len(sets)):
        bad = sets.copy()
        bad[argument, place] = np.nan
        assert_array_equal(function(*bad), expected)
        if argument > 1:
            bad[argument, place] = -1.5
            assert_array_equal(function(*bad, invalid="nan"), expected)
            with pytest.raises(ValueError, match=rf"\b{place}\b"):
                function(*bad)


def test_a_corner_at_the_origin_with_zeros_of_either_sign():
    tiny = [sign * x for x in (0.0, 5e-324, 1e-323, 1e-300, 1e-170) for sign in (1, -1)]
    rhos = [-0.9, -0.5, -1e-300, -0.0, 0.0, 0.5, 0.9]
    x, y, sigma, rho = np.array(list(itertools.product(tiny, tiny, [0.3, 1, 2], rhos))).T
    perimeter = 1 + sigma + np.sqrt(1 + sigma**2 - 2 * rho * sigma)
    assert_allclose(fu.unli2d(x, y, 1, sigma, rho), perimeter / math.sqrt(8 * math.pi), rtol=2e-15)
    assert_allclose(fu.bvn_cdf(x, y, rho), np.arccos(-rho) / (2 * math.pi), rtol=0, atol=7e-16)


@each_function
def test_rays_that_end_exactly_at_the_middle_of_their_lines(name):
    """Halves make many leads exactly zero, where a ray changes from a stretch to a whole line."""
    steps, sigmas = np.arange(-4, 5) / 2, [[1, 2]] * 2 * (name != "bvn_cdf")
    sets = np.array(list(itertools.product(steps, steps, *sigmas, [-0.5, 0, 0.5]))).T
    for zero in (0.0, -0.0):
        sets[sets == 0] = zero
        assert_allclose(getattr(fu, name)(*sets), paths.apart(name, sets)[1], rtol=3e-13)


def test_results_keep_their_bounds_where_rounding_could_break_them():
    mu1, mu2, *spreads = paths.inputs("unli2d", "typical", 200_000)
    assert (fu.unli2d(3 * mu1, 3 * mu2, *spreads) >= np.maximum(3 * mu1, 3 * mu2).clip(0)).all()
    h, k, rho = paths.inputs("bvn_cdf", "typical", 200_000)
    assert fu.bvn_cdf(7 + h, 7 + k, rho).max() == 1


def test_the_largest_scales_do_not_overflow():
    sets = paths.inputs("evpi2d", "typical", 2000) / [[8], [8], [1], [1], [1]]
    scaled = fu.evpi2d(*sets[:4] * 2.0**1022, sets[4])
    assert_allclose(scaled, fu.evpi2d(*sets) * 2.0**1022, rtol=1e-14)
