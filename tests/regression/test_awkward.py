"""Estimates on draws that are ordinary in practice and awkward for a regression.

Each test runs over a seeded family of models. Any warning that is not expected is an error.
"""

import pickle
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import fastunli as fu
from tests.regression.test_regression import choice, known

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.filterwarnings("ignore:all the parameters", "ignore:The balance properties"),
]
WTP = 30_000
SHAPES = [
    lambda x, y: x,
    lambda x, y: np.exp(0.6 * x) - 1.2,
    lambda x, y: np.sin(2 * x),
    lambda x, y: x + x * y,
]
STUDY = fu.designs.normal("x", sd=5)


def pair(x):
    return np.c_[0 * x, x]


def model(seed, draws=1500):
    """The gain and the parameters of a smooth model, of which x and y matter."""
    rng = np.random.default_rng(seed)
    x, y, other = rng.normal(size=(3, draws))
    gain = SHAPES[seed % 4](x, y) + rng.choice([0.2, 1]) * other - rng.uniform(0, 0.5)
    return gain, {"x": x, "y": y, "other": other}


def estimates(psa):
    values = [psa.evppi(x, return_se=True) for x in ("x", ["x", "y"])]
    return np.array([*values, psa.evsi(n=30, design=STUDY, return_se=True)])


@pytest.mark.parametrize("family", range(8))
@pytest.mark.slow
def test_costs_and_effects_are_as_accurate_as_their_net_benefit(family):
    rng, shape = np.random.default_rng(family), SHAPES[family % 4]
    price, follows = WTP * rng.uniform(0.8, 1.1), rng.choice([0, 0.1, 0.5])
    size, pars = rng.choice([300, 1000, 3000]), ["x", "y"][: 1 + (family % 4 == 3)]

    def outcomes(x, y, z, noise):
        qalys = 1 + follows * x + 0.5 * z
        return price * qalys + (WTP - price) + size * (0.4 - shape(x, y)) + 200 * noise, qalys

    def expected(x, y):
        costs, qalys = outcomes(x, y, 0, 0)
        return WTP * qalys - costs

    x, y = stats.norm.ppf(stats.qmc.Sobol(2, seed=0).random(1 << 14)).T
    after = expected(
        np.sqrt(0.5) * (x[:, None] + stats.norm.ppf(np.linspace(0.005, 0.995, 100))), 0
    )
    exact, errors = np.array([known(expected(x, y)), known(after.mean(axis=1))]), []
    for _ in range(25):
        x, y, z, noise = rng.normal(size=(4, 1000))
        (costs, qalys), params = outcomes(x, y, z, noise), {"x": x, "y": y}
        apart, joined = (
            fu.PSA(pair(costs), pair(qalys), params),
            choice(WTP * qalys - costs, params),
        )
        sweep = apart.evppi(pars, [0, WTP, 2 * WTP])[1], apart.evsi(WTP, 25, design=STUDY)
        errors.append(
            [sweep - exact, (joined.evppi(pars), joined.evsi(n=25, design=STUDY)) - exact]
        )
    apart, joined = np.sqrt(np.mean(np.square(errors), axis=0))
    assert (apart < 1.3 * joined).all()


def test_an_effect_that_never_varies_has_no_price():
    gain, params = model(0)
    effects = np.c_[params["y"], params["y"] + 0.1]
    value = fu.PSA(pair(2 - gain), effects, params).evppi("x", 20)
    assert value == pytest.approx(choice(gain, params).evppi("x"), rel=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_repeating_every_row_changes_nothing(seed):
    (gain, params), rng = model(seed, 400), np.random.default_rng(seed)
    params = params if seed < 6 else {"x": params["x"], "y": params["y"]}
    rows = np.repeat(np.arange(400), rng.integers(2, 9))
    rows = [rows, rng.permutation(rows), np.tile(np.arange(400), 3)][seed % 3]
    once, repeated = (
        choice(gain, params),
        choice(gain[rows], {k: x[rows] for k, x in params.items()}),
    )
    found, expected = estimates(repeated), estimates(once)
    assert_allclose(found[:2, 0], expected[:2, 0], rtol=1e-6)
    assert_allclose(found[:, 0], expected[:, 0], rtol=0.01)
    assert_allclose(found[:, 1], expected[:, 1], rtol=0.25)  # a small value's is by the bootstrap
    assert_allclose(*(x.summary()["evpi_sample_se"] for x in (repeated, once)))
    ratios = np.divide(*(x.normal().evppi("x", return_se=True) for x in (repeated, once)))
    assert (abs(ratios - 1) < [0.01, 0.3]).all()  # a bootstrap's own error is 9%
    alone = choice(gain[rows], {"x": params["x"][rows]})
    assert alone.evppi("x") == pytest.approx(once.evppi("x"), rel=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_an_unrelated_parameter_or_a_new_scale_changes_little(seed):
    (gain, params), rng = model(seed, 4000), np.random.default_rng(100 + seed)
    psa = choice(gain, params | {"idle": rng.lognormal(size=4000)})
    value, se = psa.evppi(["x", "y"], return_se=True)
    assert abs(psa.evppi(["x", "y", "idle"]) - value) < se / 2
    scale = 10.0 ** rng.integers(-8, 9)
    moved = choice(gain, params | {"x": scale * (params["x"] + 3), "y": -params["y"] / scale})
    assert moved.evppi(["x", "y"]) == pytest.approx(value, rel=2e-3)
    rescaled = moved.evsi(n=30, design=fu.designs.normal("x", sd=5 * scale))
    assert rescaled == pytest.approx(psa.evsi(n=30, design=STUDY), rel=1e-5)


@pytest.mark.parametrize("layout", ["resampled", "replicates", "rounded", "numbered", "in part"])
def test_a_repeated_parameter_is_no_row_number(layout):
    """Only b and c matter. Each error is over the value of b."""
    errors, covered = [], []
    for rng in map(np.random.default_rng, range(12)):
        rows = (
            np.repeat(np.arange(500), 4) if layout == "replicates" else rng.integers(300, size=3000)
        )
        a, b, c = rng.normal(size=(3, 500))[:, rows]
        c = rng.normal(size=len(rows)) if layout == "in part" else c
        params = {"a": a, "b": b, "c": c} | ({"set": rows} if layout == "numbered" else {})
        params = {k: x.round(2) for k, x in params.items()} if layout == "rounded" else params
        gain = b + 0.7 * c + 0.5 * rng.normal(size=len(rows)) - 0.2
        psa, level = choice(gain, params), gain.mean()
        found = [psa.evppi(x) for x in ("a", "b", ["a", "c"])]
        found.append(psa.evsi(n=1e4, design=fu.designs.normal("a", sd=1)))
        exact = [0, known(b - b.mean() + level), known(0.7 * (c - c.mean()) + level), 0]
        errors.append(np.subtract(found, exact) / exact[1])
        value, se = psa.evppi("b", return_se=True)
        covered.append(abs(value - fu.evpi1d(0.2, 1)) < 1.96 * se)
    assert (abs(np.mean(errors, axis=0)) < 0.05).all()
    assert np.mean(covered) > 0.8


@pytest.mark.parametrize("coding", ["numbers", "rescaled", "gaps", "irregular", "with its price"])
def test_scenario_indices_keep_their_levels(coding):
    for rng in map(np.random.default_rng, range(4)):
        index, effect = rng.integers(60, size=6000), rng.normal(size=60)
        x, noise = rng.normal(size=(2, 6000))
        params = {
            "numbers": {"s": index},
            "rescaled": {"s": 0.37 * index - 1},
            "gaps": {"s": rng.choice(10_000, 60, replace=False)[index]},
            "irregular": {"s": rng.normal(size=60)[index], "x": x},
            "with its price": {"s": index, "price": rng.normal(size=60)[index], "x": x},
        }[coding]
        found = choice(effect[index] + 0.3 * x + 0.5 * noise, params).evppi("s")
        assert found == pytest.approx(known(effect[index]), rel=0.06)


def chain(seed, rho, draws=4000):
    noise = np.random.default_rng(seed).normal(size=(2, draws + 300))
    x, other = signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise)[:, 300:]
    return choice(x + other, {"x": x, "other": other})


@pytest.mark.parametrize("rho", [0.5, 0.8, 0.97])
def test_a_chain_is_told_its_effective_size(rho):
    for seed in range(5):
        with pytest.warns(UserWarning, match="not independent.*allow for that") as said:
            chain(seed, rho).evppi("x")
        size = float(re.search(r"about ([\d,]+) indep", str(said[0].message))[1].replace(",", ""))
        assert 0.5 < size / (4000 * (1 - rho) / (1 + rho)) < 1.5


def test_whatever_rests_on_independence_warns():
    psa = pickle.loads(pickle.dumps(chain(0, 0.9)))
    psa.evpi(), psa.ceac(), psa.normal().evpi()  # these are right in any order
    for action in (
        psa.summary,
        psa.check_normality,
        psa.rank_parameters,
        lambda: psa.evsi(n=9, n0=9),
        lambda: psa.normal().evppi("x"),
    ):
        with pytest.warns(UserWarning, match="not independent") as said:
            action()
        assert [x.filename for x in said] == [__file__]


@pytest.mark.parametrize("rho", [0.6, 0.95])
@pytest.mark.slow
def test_the_standard_errors_of_a_chain_are_as_large_as_its_errors(rho):
    def asked(psa):
        prices = np.array([-2.0, 0.4, 2])
        sweep = fu.PSA.from_net_benefit(psa.effects - prices[:, None, None] * [0, 1], psa.params)
        threshold, psa = sweep.thresholds(scenarios=prices), sweep[1]
        found = psa.evpi(return_se=True), psa.evppi("x", return_se=True)
        return *found, psa.normal().evpi(return_se=True), (*threshold["value"], *threshold["se"])

    with pytest.warns(fu.DrawsWarning):
        values, errors = np.transpose([asked(chain(seed, rho)) for seed in range(50)], (2, 0, 1))
    assert_allclose(errors.mean(axis=0) / values.std(axis=0), 1, atol=0.35)


def test_sorted_rows_are_independent_draws():
    psa = fu.example_psa(2000)
    gains, params = 3e4 * psa.effects - psa.costs, psa.params
    for key in (psa.costs[:, 1], -params["risk"], gains[:, 2] - gains[:, 0]):
        order = np.argsort(key)
        moved = fu.PSA(
            psa.costs[order], psa.effects[order], {k: x[order] for k, x in params.items()}
        )
        assert moved.evpi(2e4, return_se=True) == pytest.approx(psa.evpi(2e4, return_se=True))


def test_a_metropolis_chain_warns():
    rng, states = np.random.default_rng(0), [np.zeros(2)]
    for step, level in zip(rng.normal(size=(6000, 2)), np.log(rng.random(6000)), strict=True):
        old, new = states[-1], states[-1] + step
        states.append(new if 2 * level < old @ old - new @ new else old)
    a, b = np.transpose(states)
    with pytest.warns(UserWarning, match="not independent"):
        assert choice(b - 0.2, {"a": a, "b": b}).evppi("a") < 0.03


SAMPLERS = {
    "random": lambda d, rng: lambda n: rng.random((n, d)),
    "Latin": lambda d, rng: stats.qmc.LatinHypercube(d, seed=rng).random,
    "Sobol": lambda d, rng: stats.qmc.Sobol(d, seed=rng).random,
    "Halton": lambda d, rng: stats.qmc.Halton(d, seed=rng).random,
}


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.slow
def test_ordinary_draws_get_no_warning(sampler):
    for seed, rng in enumerate(map(np.random.default_rng, range(40))):
        draws, count = rng.choice([200, 1000, 4096]), rng.choice([3, 8, 30])
        z = stats.norm.ppf(SAMPLERS[sampler](count, rng)(draws)).T
        x, y, other = z[rng.permutation(count)[:3]]
        effects = np.c_[0 * x, SHAPES[seed % 4](x, y) + other / 2, np.exp(y / 2) * (1 + x / 5) - 1]
        costs = np.c_[np.exp(x), np.exp(x) + effects[:, 1] / 2, np.exp(other / 3)]
        psa = fu.PSA(costs, effects, np.transpose([x, y, *z]).round(rng.choice([2, 4, 12]))[:, :8])
        psa.summary([0, 1, 3])
        psa.evppi(range(1 + seed % 2), [0, 1, 3])
        assert not psa._state.draws.blocks


@pytest.mark.slow
def test_a_step_or_a_kink_is_right_or_is_flagged():
    flagged = 0
    for seed, rng in enumerate(map(np.random.default_rng, range(24))):
        x, y, noise = rng.normal(size=(3, 4000))
        past = (x if seed % 4 < 2 else (x + y) / np.sqrt(2)) - rng.uniform(0, 2.2)
        mean = rng.uniform(10, 100) - rng.uniform(1e3, 2e4) * (past > 0) * past ** (seed % 2)
        psa, pars = choice(mean + 100 * noise, {"x": x, "y": y}), ["x", "y"][: 1 + seed % 4 // 2]
        try:
            value, se = psa.evppi(pars, return_se=True)
            assert value < psa.evpi()
        except UserWarning:
            flagged += 1
            with pytest.warns(UserWarning, match="contradict the fit on 'x'.*plot.fit"):
                value, se = psa.evppi(pars, return_se=True)
            with pytest.warns(UserWarning, match="contradict"):
                assert psa.evsi(n=np.inf, n0=1, pars=pars, return_se=True) == pytest.approx(
                    (value, se)
                )
        assert abs(value - known(mean)) < 3 * se
    assert flagged > 12


def test_marking_the_step_mends_it():
    x, noise = np.random.default_rng(0).normal(size=(2, 10_000))
    mean = np.where(x > 1, -5000, 20)
    psa = choice(mean + 100 * noise, {"x": x, "past": x > 1})
    assert psa.evppi(["x", "past"]) == pytest.approx(known(mean), rel=0.15)


def test_a_design_with_draws_of_its_own():
    for rng in map(np.random.default_rng, range(3)):
        a, b, c = rng.normal(size=(3, 3000))
        psa, sd = choice(a - b + c - 0.2, {"a": a, "b": b, "c": c}), rng.choice([1, 30])

        def mixed(params, n, rng, b=b, sd=sd):
            return rng.normal(np.c_[params["a"], b], sd / np.sqrt(n))

        expected = psa.evsi(n=100, design=fu.designs.normal("a", "b", sd=sd))
        with pytest.raises(ValueError, match=r"draws that it does not take from params.*pars="):
            psa.evsi(n=100, design=mixed)
        assert psa.evsi(n=100, design=mixed, pars=["a", "b"]) == pytest.approx(expected, rel=0.06)


@pytest.mark.parametrize(
    ("sizes", "fixed_cost", "message"),
    [
        ([0, 50, 100], 0, "n = 912 would"),
        ([100, 5], 2.2e7, "n = 912 would"),
        ([3000, 5000], 0, "n = 91. would"),
        ([0, 1000, 5000], 0, None),
        ([5, 100], 1e9, None),
        ([100], 0, "n = 91. would"),
    ],
)
def test_a_best_size_at_the_edge(sizes, fixed_cost, message):
    normal = fu.NormalModel([0, -200], np.diag([0, 1e6]), net_benefit=True)
    options = {"population": 1e5, "fixed_cost": fixed_cost, "cost_per_observation": 2000}
    if message is None:
        normal.study_size(n=sizes, n0=100, **options)
    else:
        with pytest.warns(UserWarning, match=message):
            normal.study_size(n=sizes, n0=100, **options)


def test_fitted_values_are_those_behind_the_evppi():
    psa, wtp = fu.example_psa(2000), np.array([[10_000, 20_000, 40_000]])
    for pars in ("rr_drug", ["risk", "rr_surgery"]):
        fitted = psa.fitted(pars, wtp)
        assert fitted.shape == (1, 3, 2000, 3)
        value = fitted.max(axis=-1).mean(axis=-1) - fitted.mean(axis=-2).max(axis=-1)
        assert_allclose(value, psa.evppi(pars, wtp), atol=1e-8)
        costs, effects = np.split(psa.normal().mean[:6], 2)
        assert_allclose(fitted.mean(axis=-2), wtp[..., None] * effects - costs)
    x, noise = np.random.default_rng(0).normal(size=(2, 5000))
    truth = np.c_[x**2, 1 + np.sin(x)]
    fitted = fu.PSA.from_net_benefit(truth + noise[:, None], {"x": x}).fitted("x")
    assert np.sqrt(np.mean((fitted - truth) ** 2)) < 0.06


@pytest.mark.parametrize(
    "study", [{"design": STUDY}, {"design": lambda *x: STUDY(*x)}, {"n0": {"x": 25}}]
)
def test_a_sweep_has_the_errors_of_its_points(study):
    gain, params = model(1)
    psa = fu.PSA(
        np.c_[0 * gain, 1 + params["y"], 3 + gain], np.c_[0 * gain, 1 + gain, 2 - gain], params
    )
    wtp = np.random.default_rng(0).permutation(np.linspace(0, 5, 40))
    swept = np.array(psa.evsi(wtp, 30, return_se=True, **study))
    for i in range(3):
        assert_allclose(
            swept[:, i], psa.evsi(wtp[i], 30, return_se=True, **study), rtol=1e-6, atol=1e-9
        )
