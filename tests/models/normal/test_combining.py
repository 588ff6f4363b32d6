"""Rubin's rules, as `NormalModel.pool` applies them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastunli as fu
from tests.models.test_decisions import trial


@pytest.mark.parametrize(("count", "weight"), [(2, 1.5), (4, 1.25), (10, 1.1)])
def test_the_covariance_between_m_imputations_counts_one_and_one_over_m(count, weight):
    models = [fu.NormalModel.from_trial(*trial(seed)) for seed in range(count)]
    pooled = fu.NormalModel.pool(models)
    means = np.array([model.mean for model in models])
    within = np.mean([model.cov for model in models], axis=0)
    assert_allclose(pooled.mean, means.mean(axis=0))
    assert_allclose(pooled.cov, within + weight * np.cov(means.T))
    assert 0 < pooled.evsi(5e4, n=100) < pooled.evpi(5e4)
