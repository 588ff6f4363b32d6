"""Against high-precision values, the paper, and exact limits."""

import csv
import itertools
import math

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

import fastunli as fu
from benchmarks import errors
from fastunli._cli.demo import paper_table
from tools import make_reference, make_tables, reference

INF = math.inf


@pytest.mark.parametrize("measure", errors.MEASURES, ids=str)
def test_within_the_stated_error(measure):
    table = errors.read(errors.REFERENCE / measure.table)
    assert measure.errors(table).max() <= measure.limit


@pytest.mark.parametrize("name", make_tables.MODULES)
@pytest.mark.slow
def test_the_generator_reproduces_the_tables(name):
    written = make_tables.MODULES[name].read_text()
    assert make_tables.render(name) == written


@pytest.mark.parametrize("name", make_reference.TABLES)
def test_the_generator_reproduces_the_reference(name):
    solve = make_reference.TABLES[name][-1]
    with (errors.REFERENCE / name).open() as file:
        rows = list(csv.reader(file))[1 :: make_reference.ROWS_PER_REGIME]
    for row in rows:
        arguments = map(float, row[1 : 6 if name == "loss.csv" else 4])
        assert solve((row[0], *arguments)) == row


def test_the_papers_values():
    settings, table = paper_table()
    assert len(table) == 252
    assert np.array_equal(fu.unli2d(*settings).round(3), table["closed_form"])
    assert fu.evpi2d(-4734, -2668, 4678, 4645, 0.5) == pytest.approx(1018.952883262014, rel=1e-15)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ((1, 2, 1.8, 3, 0.6), 2.698264651884028),
        ((0, 0, 1, 1, -1), math.sqrt(2 / math.pi)),
        ((0, 0, 1, 1, 0), (2 + math.sqrt(2)) / (2 * math.sqrt(2 * math.pi))),
        ((0, 0, 1, 3, 1), 3 / math.sqrt(2 * math.pi)),
        ((0, 0, 1e308, 1e308, -1), 1e308 * math.sqrt(2 / math.pi)),
        ((0, 0, 1e-305, 1e-305, -1), 1e-305 * math.sqrt(2 / math.pi)),
        ((-1e210, 0, 1e200, 1e-200, 0.3), 1e-200 / math.sqrt(2 * math.pi)),
        ((2, 3, 0, 0, 0.5), 3),
        ((0, 0, 0, 0, 0), 0),
        ((1e300, 2e300, 1e-200, 1e-200, 0), 2e300),
        ((INF, 1, 1, 1, 0), INF),
        ((INF, INF, 1, 1, 0), INF),
        ((INF, -INF, 1, 1, 1), INF),
        ((-INF, -INF, 1, 1, 0), 0),
    ],
)
def test_exact_limits_of_unli2d(arguments, expected):
    assert_allclose(fu.unli2d(*arguments), expected, rtol=5e-16)


@pytest.mark.parametrize("mu", [-30, -1, 0, 1, 30])
def test_a_redundant_strategy_leaves_the_one_dimensional_integral(mu):
    assert fu.unli2d(mu, mu, 1, 1, 1) == fu.unli1d(mu, 1)
    for rho in (-1, 0.3, 1):
        assert fu.evpi2d(mu, -INF, 1, 2, rho) == fu.evpi1d(mu, 1)
        assert_allclose(fu.evpi2d(mu, 0, 1, 0, rho), fu.evpi1d(mu, 1), rtol=1e-15)


def test_infinite_and_distant_means():
    assert fu.evpi2d(INF, 1, 1, 1, 0) == fu.evpi1d(INF, 1) == fu.unli1d(-INF, 1) == 0
    assert_allclose(fu.evpi2d([1e300, INF], [1e300, INF], 3, 4, 0), fu.evpi1d(0, 5), rtol=1e-15)
    assert_allclose(fu.evpi2d(1e9 + 1, 1e9, 3, 4, 0), fu.evpi1d(1, 5), rtol=1e-15)
    assert fu.unli1d([0, 2, -2], 0).tolist() == [0, 2, 0]


def test_a_huge_scale_rescues_an_underflowing_tail():
    assert_allclose(fu.evpi1d(45e200, 1e200), float(reference.evpi1d(45e200, 1e200)), rtol=1e-12)
    arguments = (-44e200, -90e200, 1e200, 2e200, 0.9)
    assert_allclose(fu.evpi2d(*arguments), float(reference.evpi2d(*arguments)), rtol=1e-12)


@pytest.mark.parametrize(
    "arguments",
    [(-64.248, -29.026, 1.877, 0.848, 0.997131), (-44.482, -68.999, 1.263, 1.96, 0.999285)],
)
def test_rays_that_cancel_at_a_distant_corner(arguments):
    """Uncorrected, the density that they share would cost 1e-11."""
    assert_allclose(fu.evpi2d(*arguments), float(reference.evpi2d(*arguments)), rtol=1e-12)


def test_an_even_chance_is_exactly_a_half():
    assert fu.bvn_cdf(0, np.inf, 0.3) == 0.5
    assert fu.prob_best2d(0, -np.inf, 1, 1, 0) == (0.5, 0.5, 0)


def test_twins_that_can_never_win_have_no_gradient():
    assert fu.unli2d_grad(-np.inf, -np.inf, 1, 1, 1) == (0, 0, 0, 0, 0)


def test_a_grid_of_awkward_values():
    means, sigmas = [-3, -1e-310, 0, 1, 2], [0, 1e-9, 1, 2]
    grid = np.array(list(itertools.product(means, means, sigmas, sigmas, [-1, 0.5, 1])))[::7]
    expected = [float(reference.evpi2d(*row)) for row in grid.tolist()]
    assert_allclose(fu.evpi2d(*grid.T), expected, rtol=1e-13, atol=1e-300)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ((1, 0, 0), ndtr(1) / 2),
        ((0, 0, 0.5), 1 / 3),
        ((0, 0, -1), 0),
        ((1, 2, 1), ndtr(1)),
        ((1, 1, 1), ndtr(1)),
        ((1, -1, -1), 0),
        ((1, 2, -1), ndtr(1) - ndtr(-2)),
        ((1e-200, 1e-200, -1), 2e-200 / math.sqrt(2 * math.pi)),
        ((INF, -20, 0.7), float(mpmath.ncdf(-20))),
        ((INF, INF, -1), 1),
        ((-INF, 3, 0.2), 0),
        ((INF, -INF, -1), 0),
    ],
)
def test_exact_limits_of_the_cdf(arguments, expected):
    assert_allclose(fu.bvn_cdf(*arguments), expected, rtol=1e-15)


@pytest.mark.parametrize("arguments", [(-8, -8, 0.5), (-3, -3, -0.9), (20, -19.999999, -1)])
def test_the_cdf_keeps_its_tail(arguments):
    assert_allclose(fu.bvn_cdf(*arguments), float(reference.bvn_cdf(*arguments)), rtol=1e-12)


@pytest.mark.parametrize("corner", [0, 0.3, 1, 2, 3])
def test_the_cdf_where_a_wedge_turns_thin(corner):
    for angle, share in itertools.product([0.36, 0.2, 0.1, 0.03, 0.006], [-0.2, 0, 0.1]):
        arguments = (corner, share * angle - corner, -math.cos(angle))
        expected = float(reference.bvn_cdf(*arguments))
        assert abs(fu.bvn_cdf(*arguments) - expected) <= min(5e-16, 1e-11 * expected)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ((0, 0, 0, 0, 0), (1 / 3, 1 / 3, 1 / 3)),
        ((2, 2, 0, 0, 0), (0, 0.5, 0.5)),
        ((0, -1, 0, 0, 0), (0.5, 0.5, 0)),
        ((0, 0, 1, 1, 1), (0.5, 0.25, 0.25)),
        ((0, 0, 1, 0, 0.3), (0.25, 0.5, 0.25)),
        ((0, 0, 1, 1, -1), (0, 0.5, 0.5)),
        ((0, 0, 1, 2, 1), (0.5, 0, 0.5)),
        ((1, 1, 1, 1, 1), (ndtr(-1), ndtr(1) / 2, ndtr(1) / 2)),
        ((1, 1.5, 1, 1, 1), (ndtr(-1.5), 0, ndtr(1.5))),
        ((1e-320, 3e-320, 1, 1, 0.5), (1 / 3, 1 / 3, 1 / 3)),
        ((5e-324, 0, 0, 0, 0), (0, 1, 0)),
        ((INF, INF, 1, 2, 0), (0, 0.5, 0.5)),
        ((-INF, -INF, 1, 2, 0), (1, 0, 0)),
    ],
)
def test_ties_and_singular_probabilities(arguments, expected):
    assert_allclose(fu.prob_best2d(*arguments), expected, atol=3e-16)


@pytest.mark.parametrize(
    "point", [(1, 2, 1.8, 3, 0.6), (-1, 0.5, 2, 0.3, -0.9), (0, 0, 1, 2, 0.5), (-9, -8, 1, 1, 0.2)]
)
def test_the_gradient_against_high_precision_differences(point):
    def moved(i, step):
        return reference.unli2d(*(x + step * (j == i) for j, x in enumerate(point)))

    step = 2.0**-24
    expected = [float((moved(i, step) - moved(i, -step)) / (2 * step)) for i in range(5)]
    assert_allclose(fu.unli2d_grad(*point), expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("point", "index", "direction"),
    [
        ((1, 0.5, 2, 0, 0.4), 3, 1),
        ((1, 0, 2, 0, 0.4), 3, 1),
        ((0, -1, 0, 0, 0.4), 2, 1),
        ((2, 2, 0, 0, 0.4), 3, 1),
        ((1, 0.5, 1, 2, 1), 4, -1),
        ((1, 0.5, 1, 2, -1), 4, 1),
    ],
)
def test_the_gradient_is_one_sided_on_the_boundary(point, index, direction):
    nearby = np.add(point, direction * 1e-7 * np.eye(5)[index])
    slope = (fu.unli2d(*nearby) - fu.unli2d(*point)) / (direction * 1e-7)
    assert fu.unli2d_grad(*point)[index] == pytest.approx(slope, abs=1e-6)


def test_the_gradient_at_the_kink_of_twins():
    half_density = math.exp(-0.5) / math.sqrt(8 * math.pi)
    expected = [ndtr(1) / 2, ndtr(1) / 2, half_density, half_density, -INF]
    assert_allclose(fu.unli2d_grad(1, 1, 1, 1, 1), expected, rtol=1e-15)


def test_the_worst_cdf_that_a_dense_search_found():
    point = 0.09880651065991779, 0.09880651065991779, -0.9999999891228589
    assert abs(float(reference.bvn_cdf(*point) - fu.bvn_cdf(*point))) <= 7e-16
