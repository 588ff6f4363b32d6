"""Research at its limits: small values, gaps, many strategies, and what n0 cannot describe."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastunli as fu
from tests.regression.test_regression import choice, known

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize(("slope", "gap"), [(1, 1.65), (1, 2.2), (0.1, 0.1)])
@pytest.mark.slow
def test_a_small_evppi_has_an_error_of_the_right_size(slope, gap):
    def one(seed):
        x, other = np.random.default_rng(seed).normal(size=(2, 1500))
        return choice(slope * x - gap + 3 * other, {"x": x, "other": other}).evppi(
            "x", return_se=True
        )

    values, errors = np.transpose([one(seed) for seed in range(80)])
    assert errors.min() > 0
    assert errors.mean() < 1.7 * values.std()
    assert np.mean(abs(values - fu.evpi1d(-gap, slope)) < 1.96 * errors) > 0.87


@pytest.mark.parametrize("tiers", [5, 10, 16])
def test_a_price_in_many_tiers(tiers):
    x, other = np.random.default_rng(tiers).normal(size=(2, 10_000))
    response = tiers * x / 6
    gain = response - np.round(response) - 0.1
    found = choice(gain + 0.25 * other, {"x": x, "other": other}).evppi("x")
    assert found == pytest.approx(known(gain), rel=0.05)


def test_a_curve_of_many_strategies_needs_little_memory():
    x, dose = np.random.default_rng(0).normal(size=(1000, 3)), np.linspace(0, 1, 25)
    effects = dose * (1 + 0.1 * x[:, :1]) + 0.02 * dose**2 * x[:, 1:2]
    psa, wtp = fu.PSA(5e4 * dose**2 * (1 + 0.1 * x[:, 2:]), effects, x), np.linspace(1e5, 0, 30)
    calls = (
        lambda w: psa.evppi(0, w),
        lambda w: psa.share_explained(w, 0),
        lambda w: psa.fitted(0, w)[..., 0, :],
    )
    for call in calls:
        alone = call(wtp[7])
        tracemalloc.start()
        try:
            assert_allclose(call(wtp)[7], alone, 1e-9)
            assert tracemalloc.get_traced_memory()[1] < 25e6
        finally:
            tracemalloc.stop()


def test_shared_parameters_give_each_scenario_its_covariance():
    rng = np.random.default_rng(0)
    x, prices = 1e6 + rng.normal(size=(300, 40)), rng.random((2, 3, 1, 1))
    params = dict(enumerate(x.T)) | {"price": prices[:, :1, 0] * x[:, 0]}
    sweep = fu.PSA(x[:, :3] * prices, x[:, 3:6], params)
    model, alone = sweep.normal(), sweep[1, 2].normal()
    assert_array_equal(model.mean[1, 2], alone.mean)
    assert_allclose(model.cov[1, 2], alone.cov, 1e-7, 1e-9)
    with pytest.raises(ValueError, match="overflow their variance"):
        fu.PSA(x[:, :3] * prices, x[:, 3:6], x * 1e200).normal()


def holes(values):
    return np.where(np.arange(len(values)) % 50 == 7, np.nan, values)


@pytest.mark.parametrize(
    "with_gaps",
    [
        holes,
        lambda x: np.full(len(x), np.nan),
        lambda x: np.ma.masked_invalid(holes(x)),
        lambda x: pd.array(holes(x), "Float64"),
        lambda x: pd.Categorical(holes(x > 0.3)),
        lambda x: np.where(np.isnan(holes(x)), None, np.where(x > 0.3, "high", "low")),
    ],
)
def test_a_parameter_with_a_gap_is_refused_only_where_it_is_needed(with_gaps):
    whole = fu.example_psa(600)
    psa = fu.PSA(
        whole.costs, whole.effects, whole.params | {"risk": with_gaps(whole.params["risk"])}
    )
    psa = fu.PSA(psa.costs, psa.effects, pickle.loads(pickle.dumps(psa)).params)
    assert psa.parameters == whole.parameters
    assert pd.isna(psa.params["risk"][7])
    for call in (
        lambda m: m.evpi(2e4, return_se=True),
        lambda m: m.check_normality(2e4).gap,
        lambda m: m.evppi(["rr_drug", "rr_surgery"], 2e4),
        lambda m: m.evsi(2e4, 50, 100),
        lambda m: m.evsi(2e4, 50, design=fu.designs.normal("rr_drug", sd=1)),
        lambda m: m.normal().evppi("rr_surgery", 2e4, return_se=True),
        lambda m: m.normal().evsi(2e4, 50, 100),
        lambda m: fu.NormalModel.merge([m.normal()]).evpi(2e4),
    ):
        assert_allclose(call(psa), call(whole), 1e-9)
    for call in (
        lambda: psa.evppi(["rr_drug", "risk"], 2e4),
        lambda: psa.rank_parameters(2e4),
        lambda: psa.fitted("risk", 2e4),
        lambda: psa.share_explained(2e4),
        lambda: psa.evsi(2e4, 50, {"risk": 100}),
        lambda: psa.evsi(2e4, 50, design=fu.designs.binary("risk")),
        lambda: psa.evsi(2e4, 50, design=lambda params, n, rng: params["risk"]),
        lambda: psa.normal().evppi("risk", 2e4),
    ):
        with pytest.raises(ValueError, match="'risk' is missing in some draws"):
            call()


def test_a_gap_in_one_scenario_is_named():
    psa = fu.example_psa(600)
    sweep = fu.PSA(psa.costs, psa.effects, {"x": np.array([x := psa.params["risk"], holes(x)])})
    with pytest.raises(ValueError, match=r"in scenario \[1\]: the parameter 'x' is missing"):
        sweep.evppi("x", 2e4)


@pytest.mark.parametrize("are_rates", [False, True])
def test_n0_cannot_describe_correlated_arms(are_rates):
    rng = np.random.default_rng(0)
    control = rng.gamma(150, 1 / 100, 4000) if are_rates else rng.beta(30, 70, 4000)
    treated = control * rng.lognormal(np.log(0.8), 0.08, 4000)
    psa = choice(control - treated - 0.05, {"control": control, "treated": treated})
    n0 = {k: x.mean() * (1 if are_rates else 1 - x.mean()) / x.var() for k, x in psa.params.items()}
    for model in (psa, psa.normal()):
        with pytest.raises(ValueError, match=r"'control' and 'treated' .*two arms.*design="):
            model.evsi(n=50, n0=n0)
        assert model.evsi(n=50, n0=n0, pars="control") >= 0


@pytest.mark.parametrize("flip", [False, True])
def test_n0_cannot_describe_a_study_of_too_few_events(flip):
    risk = np.random.default_rng(0).beta(1, 199, 20_000)
    psa = choice(4e5 * risk - 3500, {"p": 1 - risk if flip else risk})
    with pytest.raises(ValueError, match=r"'p' .*rare event.*n = 10 expects 0.05.*design="):
        psa.evsi(n=[0, 10, 1000], n0={"p": 200})
    exact = psa.evsi(n=[0, 300], design=fu.designs.binary("p"))
    assert_allclose(psa.evsi(n=[0, 300], n0={"p": 200}), exact, 0.2)


def test_n0_describes_ordinary_studies():
    rng = np.random.default_rng(0)
    shares = rng.dirichlet([30, 50, 20], 3000)
    for first, second, n0 in (
        (*shares.T[:2], 100),
        (rng.beta(30, 70, 3000), rng.beta(20, 80, 3000), 100),
        (*rng.multivariate_normal([1, 2], [[1, 0.7], [0.7, 1]], 3000).T, 80),
        (rng.normal(0.02, 0.02, 3000), rng.gamma(100, 20, 3000), 50),
    ):
        gain = first - first.mean()
        assert choice(gain, {"a": first, "b": second}).evsi(n=1, n0=n0, pars=["a", "b"]) > 0
