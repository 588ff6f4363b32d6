"""The terms that the EVPPI's regression chooses, and what it says of its own fit."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fastunli as fu


def choice(gain, params):
    return fu.PSA.from_net_benefit(np.c_[0 * gain, gain], params)


def known(expected):
    """The EVPPI on these very draws, had the conditional mean been known."""
    return np.maximum(expected, 0).mean() - max(expected.mean(), 0)


@pytest.mark.parametrize("size", [5, 6, 7, 20])
@pytest.mark.parametrize(
    "model",
    [
        lambda x: x[0] * x[1],
        lambda x: x[0] * x[2] * x[4],
        lambda x: x[0] * x[1] * x[2] * x[3],
        lambda x: np.exp(0.4 * x[:4].sum(axis=0)) - 2,
        lambda x: np.sin(2 * x[0]) * x[1] + abs(x[2]) - 1,
    ],
)
@pytest.mark.slow
def test_interactions_in_a_group_of_any_size(model, size):
    noise, *x = np.random.default_rng(size).normal(size=(size + 1, 8000))
    expected = model(np.array(x))
    value = choice(expected + 0.4 * noise, np.transpose(x)).evppi(range(size))
    assert value == pytest.approx(known(expected), rel=0.04)


def test_unrelated_parameters_add_little():
    x, noise, *others = np.random.default_rng(0).normal(size=(42, 1000))
    psa = choice(x + noise * (1 + 0.5 * x), np.transpose([x, *others]))
    assert psa.evppi(psa.parameters) == pytest.approx(psa.evppi(0), rel=0.05)


@pytest.mark.parametrize("form", [float, str, "category"])
def test_scenarios(form):
    rng = np.random.default_rng(0)
    index, effect, (x, noise) = (
        rng.integers(100, size=10_000),
        rng.normal(size=100),
        rng.normal(size=(2, 10_000)),
    )
    column = pd.Series(index).astype(str).astype(form)
    psa = choice(effect[index] + x + noise, pd.DataFrame({"scenario": column, "x": x}))
    assert psa.evppi("scenario") == pytest.approx(known(effect[index]), rel=0.05)
    assert psa.evppi(["scenario", "x"]) == pytest.approx(known(effect[index] + x), rel=0.03)


def test_a_category_that_switches_a_slope():
    rng = np.random.default_rng(0)
    kind, (x, noise) = rng.choice(["up", "down", "flat"], 5000), rng.normal(size=(2, 5000))
    expected = x * ((kind == "up") * 1 - (kind == "down"))
    psa = pickle.loads(pickle.dumps(choice(expected + 0.5 * noise, {"kind": kind, "x": x})))
    assert psa.evppi(["kind", "x"]) == pytest.approx(known(expected), rel=0.04)
    for action in (lambda: psa.normal().evppi("kind"), lambda: psa.evsi(n=5, n0=5, pars="kind")):
        with pytest.raises(ValueError, match="'kind' is a category"):
            action()
    with pytest.raises(TypeError, match="too many for categories"):
        choice(x, {"x": x.astype(str)})


@pytest.mark.filterwarnings("ignore:all the parameters")
def test_strategies_that_never_win_change_nothing():
    rng = np.random.default_rng(0)
    x, nb = rng.normal(size=(1000, 2)), rng.normal(0, 7, (1000, 11))
    nb[:, -1] += x[:, 0]
    nb[:, :-2] -= 100
    for pars in (0, [0, 1]):
        values = [fu.PSA.from_net_benefit(table, x).evppi(pars) for table in (nb, nb[:, -2:])]
        assert_allclose(*values, rtol=1e-9)


def test_the_share_explained_and_rows_that_do_not_line_up():
    x, y, noise = np.random.default_rng(0).normal(size=(3, 5000))
    psa = choice(x * y + noise, {"x": x, "y": y})
    assert psa.share_explained() == pytest.approx(0.5, abs=0.03)
    assert psa.share_explained(pars="x") < 0.01
    psa.evppi("x")  # any warning would be an error
    shifted = choice(x * y + noise, {"x": x[::-1], "y": y[::-1]})
    for action in (shifted.rank_parameters, lambda: shifted.evsi(n=5, n0=5, pars="x")):
        with pytest.warns(UserWarning, match="explain only 0%.*line up"):
            action()


def test_a_fitted_normal_model_has_errors_and_warns():
    def fitted(seed, count=1):
        noise, *x = np.random.default_rng(seed).normal(size=(count + 1, 500))
        return choice(x[0] + noise - 0.3, np.transpose(x)).normal()

    values, errors = np.transpose([fitted(seed).evppi(0, return_se=True) for seed in range(60)])
    assert 0.75 < errors.mean() / values.std() < 1.3
    many = [fitted(seed, 76).evppi(range(76)) for seed in range(30)]
    assert np.mean(many) == pytest.approx(fu.evpi1d(-0.3, 1), rel=0.06)  # chance would add 10%
    with pytest.raises(ValueError, match="too few draws"):
        fitted(0, 499).evppi(range(499))
    z = np.random.default_rng(0).normal(size=2000)
    with pytest.warns(UserWarning, match="'odds' are far from normal"):
        choice(z, {"odds": np.exp(z)}).normal().evppi("odds")


@pytest.mark.filterwarnings("ignore:all the parameters")
@pytest.mark.slow
def test_many_unrelated_parameters_on_few_draws():
    tables = np.random.default_rng(0).normal(size=(6, 41, 500))
    models = [choice(noise, np.transpose(x)) for noise, *x in tables]
    assert np.mean([psa.evppi(range(40)) / psa.evpi() for psa in models]) < 0.2


def test_nothing_to_decide():
    x = np.linspace(0, 1, 100)
    alone = fu.PSA.from_net_benefit(x[:, None], {"x": x})
    assert alone.evppi("x") == alone.evsi(n=5, design=fu.designs.binary("x")) == 0
    assert alone.share_explained() == 1
    assert fu.example_psa(100).evsi([], [5], n0={"risk": 3}).shape == (0, 1)


@pytest.mark.parametrize("spread", [0.5, 1])
def test_a_product_of_logarithms_among_quasi_random_parameters(spread):
    rng = np.random.default_rng(1)
    *scores, noise = stats.norm.ppf(stats.qmc.Sobol(13, seed=rng).random(2**14).T)
    gain = scores[0] * scores[1] + 0.3 * noise
    psa = fu.PSA.from_net_benefit(np.c_[0 * gain, gain], np.exp(spread * np.array(scores)).T)
    assert psa.evppi(range(12)) == pytest.approx(1 / np.pi, rel=0.02)
