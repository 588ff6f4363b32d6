"""The analysis of variance of replicate runs, and its degrees of freedom."""

import numpy as np
import pytest

import fastunli as fu
from fastunli._replicates import noise
from tests.sweeps.test_unlike_scenarios import runs_of


def test_the_noise_has_the_degrees_of_freedom_that_its_estimate_shows():
    """An estimate with f degrees of freedom has the relative variance 2/f."""

    def origins(seed):
        parts = [
            fu.NormalModel.from_replicates(None, runs_of(1, 0, draws, runs, seed + runs)[0])
            for draws, runs in ((4, 2), (12, 3))
        ]
        return [x._state.origin for x in parts], fu.NormalModel.merge(parts)._state.origin

    (first, second), merged = origins(0)
    assert (first.freedom, second.freedom) == pytest.approx((4 * 1, 12 * 2))
    assert merged.freedom == pytest.approx(1 / (0.25**2 / 4 + 0.75**2 / 24))
    estimates = np.array([origins(10 * seed)[0][1].noise[1, 1] for seed in range(400)])
    assert estimates.mean() == pytest.approx(1 / 3, rel=0.04)
    assert 2 / estimates.var() * estimates.mean() ** 2 == pytest.approx(second.freedom, rel=0.25)


def test_unequal_runs_cost_degrees_of_freedom():
    """With no signal, the estimated one has the variance 2 noise^2 (1 / (N - 1) + 1 / freedom)."""
    draw, found = np.repeat(np.arange(40), [1, 9] * 20), []
    for seed in range(1500):
        runs = np.random.default_rng(seed).normal(size=(len(draw), 1)) * [0, 1]
        origin = fu.NormalModel.from_replicates(None, runs, draw=draw)._state.origin
        found.append(origin.between[1, 1] - origin.noise[1, 1])
    expected = 2 * (5 / 9) ** 2 * (1 / 39 + 1 / origin.freedom)
    assert np.var(found) == pytest.approx(expected, rel=0.12)


def test_the_term_for_unequal_runs():
    """Runs of 1 and 9 have shares 1 and 1/9, whose squared coefficient of variation is 16/25."""
    equal, unequal = (np.repeat(np.arange(40), sizes * 20) for sizes in ([5, 5], [1, 9]))
    assert noise.freedom(noise.Runs.of_rows(equal)) == pytest.approx(160)
    assert noise.freedom(noise.Runs.of_rows(unequal)) == pytest.approx(1 / (1 / 160 + 0.64 / 40))
