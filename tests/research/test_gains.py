"""The compiled totals of a decision rule are those of plain arithmetic."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastunli as fu
from fastunli._research.increments import Gains


def problem(seed, draws, strategies, responses, stretches, points):
    rng = np.random.default_rng(seed)
    best, stretch = rng.integers(strategies, size=stretches), rng.permutation(points) % stretches
    maps = rng.normal(size=(2, stretches, strategies, responses))
    maps *= rng.random(maps.shape) < 0.7
    maps[:, range(stretches), best] = 0
    values = rng.normal(size=(2, draws, responses)).swapaxes(1, 2)
    return (maps, best, stretch, rng.uniform(0, 2, points)), values


@pytest.mark.parametrize("draws", [2, 7, 8, 257, 1030])
@pytest.mark.parametrize("sizes", [(2, 1, 1, 1), (3, 4, 3, 3), (5, 5, 5, 23), (19, 40, 2, 7)])
def test_what_is_promised_and_earned(draws, sizes):
    (maps, _, stretch, wtp), values = given, _ = problem(draws, draws, *sizes)
    matrices = wtp[:, None, None] * maps[1, stretch] - maps[0, stretch]
    expected, paid = (matrices @ x for x in values)
    wins = (expected == expected.max(axis=1, keepdims=True)) & (expected > 0)
    earned = np.sum(wins * paid, axis=1)

    gains, unpaid = Gains(*given), Gains(*given)
    for part in np.split(values, [draws // 3], axis=2):
        gains.add(*part)
    unpaid.add(values[0])
    for each in (gains, unpaid):
        assert_allclose(each.promised(), expected.max(axis=1).mean(axis=1), 1e-12, 1e-14)
    assert_allclose(gains.earned(), earned.mean(axis=1), 1e-12, 1e-13)
    assert_allclose(gains.error(), earned.std(axis=1, ddof=1) / draws**0.5, 1e-9, 1e-13)
    assert_allclose(gains.switches(), wins.mean(axis=2), 1e-14)


def test_twins_are_paid_once():
    maps = np.zeros((2, 1, 3, 1))
    maps[1, 0, 1:] = 1
    gains, values = Gains(maps, np.array([0]), np.array([0]), np.ones(1)), np.array([[-1.0, 3]])
    gains.add(values, values + 1)
    assert (gains.promised(), gains.earned(), gains.switches().sum()) == (1.5, 2, 0.5)


def test_threads_change_no_bit():
    (given, values), found = problem(0, 20_000, 3, 4, 200, 600), []
    for threads in (1, 3):
        fu.set_num_threads(threads)
        (gains := Gains(*given)).add(*values)
        found.append([gains.promised(), gains.earned(), gains.error()])
    assert_array_equal(*found)
