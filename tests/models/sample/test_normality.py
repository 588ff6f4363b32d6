"""The verdict of `check_normality`, and its threshold."""

import numpy as np
import pytest
from scipy import stats

import fastunli as fu
from fastunli._models.sample import normality
from tests.models.test_decisions import draws


def test_the_normality_check_tells_skew_from_chance():
    wtp = np.linspace(0, 1e5, 21)
    assert all(fu.PSA(*draws(3, seed=seed)).check_normality(wtp).consistent for seed in range(20))
    costs, effects = draws(3, 10_000)
    check = fu.PSA(costs, np.exp(8 * effects) / 8).check_normality(wtp)
    assert check.consistent is False
    assert "more than sampling error explains" in str(check)


def verdict(score, informative=1000):
    one = np.ones(1)
    return normality.judge(None, 100 + score * one, 100 * one, one, informative * one, 0 * one)


@pytest.mark.parametrize("sign", [-1, 1])
def test_chance_fails_one_wtp_value_about_once_in_1500_times(sign):
    often, seldom = stats.t.isf([1 / 1200 / 2, 1 / 1800 / 2], normality.BATCHES - 1)
    assert verdict(sign * often).consistent is True
    assert verdict(sign * seldom).consistent is False


def test_a_gap_that_rests_on_few_draws_is_not_judged():
    assert verdict(10, informative=49).consistent is None
    assert verdict(10, informative=50).consistent is False
