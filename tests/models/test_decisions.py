"""`PSA` and `NormalModel`: curves, names, trials and refusals."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastunli as fu
from benchmarks.workloads import allocated

WTP = np.array([30_000, 0, 5_000, 30_000, 21_000, 1e6])


def draws(k, n=2000, seed=0):
    rng = np.random.default_rng(seed)
    steps = np.arange(k)
    return rng.normal(900 * steps**1.5, 1500, (n, k)), rng.normal(0.06 * steps, 0.1, (n, k))


def assert_matches_brute_force(costs, effects, wtp):
    psa, benefit = fu.PSA(costs, effects), wtp[:, None, None] * effects - costs
    top, best = benefit.max(axis=2, keepdims=True), benefit.mean(axis=1).argmax(axis=1)
    wins, each = benefit == top, np.arange(len(wtp))
    ceac, regret = (wins / wins.sum(axis=2, keepdims=True)).mean(axis=1), top - benefit
    assert_array_equal(psa.best(wtp), best)
    assert_allclose(psa.ceac(wtp), ceac, atol=1e-13)
    assert_allclose(psa.ceaf(wtp), ceac[each, best], atol=1e-13)
    assert_allclose(psa.expected_loss(wtp), regret.mean(axis=1), rtol=1e-10, atol=1e-12)
    se = regret[each, :, best].std(axis=1, ddof=1) / np.sqrt(len(costs))
    assert_allclose(psa.summary(wtp)["evpi_sample_se"], se, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("k", [1, 2, 3, 9])
@pytest.mark.parametrize("wtp", [WTP, np.linspace(0, 1e5, 201), np.geomspace(1, 1e7, 99), WTP[:1]])
def test_the_envelope_matches_a_loop_over_wtp(k, wtp):
    assert_matches_brute_force(*draws(k), wtp)


def test_ties_on_grid_points_are_shared():
    costs, effects = np.random.default_rng(0).integers(0, 4, (2, 512, 4))
    costs[:, 3], effects[:, 3] = costs[:, 0], effects[:, 0]
    assert_matches_brute_force(costs, effects, np.arange(-3, 4, 0.25))


def test_small_cases_by_hand():
    psa = fu.PSA.from_net_benefit({"A": [0, 0], "B": [3, -1]})
    assert psa.evpi() == 0.5
    assert psa.expected_loss().tolist() == [1.5, 0.5]
    psa = fu.PSA.from_net_benefit({"A": [0, 0, 0], "B": [10, -1, -1]})
    assert (psa.best(), psa.ceaf(), psa.summary()["best"]) == (1, 1 / 3, ["B"])


@pytest.mark.parametrize("k", [2, 3, 4])
def test_the_normal_model_uses_the_sample_moments(k):
    costs, effects = draws(k)
    model = fu.PSA(costs, effects).normal()
    for wtp in WTP:
        benefit = wtp * effects - costs
        moments = benefit.mean(axis=0), np.cov(benefit.T)
        assert_allclose(model.evpi(wtp), fu.evpi(*moments), rtol=1e-10)
        assert_allclose(model.ceac(wtp), fu.prob_best(*moments), atol=1e-10)
    assert_array_equal(fu.NormalModel(model.mean, model.cov).evpi(WTP), model.evpi(WTP))


@pytest.mark.parametrize("normal", [False, True])
@pytest.mark.filterwarnings("ignore:the draws of")
def test_order_and_a_common_offset_change_nothing(normal):
    (costs, effects), order = draws(4), [2, 0, 3, 1]
    params = {"x": costs[:, 1] + effects[:, 0], "y": effects[:, 2] ** 2}
    one, other = (
        fu.PSA(costs, effects, params),
        fu.PSA(costs[:, order] + 1e9, effects[:, order], params),
    )
    if normal:
        one, other = one.normal(), other.normal()
    assert_allclose(other.expected_loss(WTP), one.expected_loss(WTP)[:, order], rtol=1e-8)
    assert_allclose(other.ceac(WTP), one.ceac(WTP)[:, order], atol=1e-9)
    assert_allclose(other.evppi(["x", "y"], WTP), one.evppi(["x", "y"], WTP), rtol=1e-6)


@pytest.mark.parametrize("shape", [(), (0,), (2, 3)])
def test_results_take_the_shape_of_wtp(shape):
    psa, wtp = fu.example_psa(200), np.full(shape, 2e4)
    for model in (psa, psa.normal()):
        assert np.shape(model.evpi(wtp)) == np.shape(model.best(wtp)) == shape
        assert np.shape(model.ceaf(wtp)) == np.shape(model.evppi("risk", wtp)) == shape
        assert model.ceac(wtp).shape == model.expected_loss(wtp).shape == (*shape, 3)
        assert model.evsi(wtp, n=[1, 2], n0=5).shape == (*shape, 2)


def test_names_are_kept_and_matched():
    costs, effects = (pd.DataFrame(x, columns=[" Usual care", "$B", 3]) for x in draws(3))
    psa = fu.PSA(costs, effects.iloc[:, ::-1])
    assert psa.strategies == psa.normal().strategies == (" Usual care", "$B", 3)
    assert_array_equal(psa.evpi(WTP), fu.PSA(*draws(3)).evpi(WTP))
    columns = ["wtp", "best", "evpi_sample", "evpi_sample_se", "evpi_normal"]
    assert list(pd.DataFrame(psa.summary(WTP))) == [*columns, "p_ Usual care", "p_$B", "p_3"]


def test_later_changes_to_the_input_do_not_reach_the_psa():
    costs, effects = draws(2)
    psa = fu.PSA(costs, effects)
    before, costs[:] = psa.evpi(2e4), 0
    assert psa.evpi(2e4) == before


def test_past_the_limit_on_strategies():
    psa = fu.PSA.from_net_benefit(np.eye(501))
    assert np.isnan(psa.summary()["evpi_normal"]).all()
    assert psa.check_normality().consistent is None
    with pytest.raises(ValueError, match="at most 500"):
        psa.normal().evpi()


def test_memory_does_not_grow_with_the_wtp_grid():
    costs, effects = draws(3, 1_000_000)
    fu.example_psa(100).summary(WTP)
    peak = allocated(lambda: fu.PSA(costs, effects).summary(np.linspace(0, 1e5, 501)))
    assert peak < 2 * (costs.nbytes + effects.nbytes)


def trial(seed=0):
    rng, arm = np.random.default_rng(seed), np.repeat(["b", "a", "c"], [40, 25, 60])
    effects = rng.normal(0.7, 0.2, len(arm))
    return rng.gamma(2, 900, len(arm)) - 2000 * effects, effects, arm


def test_a_trial_with_unequal_arms():
    costs, effects, arm = trial()
    model, benefit = (
        fu.NormalModel.from_trial(costs, effects, arm),
        pd.Series(5e4 * effects - costs),
    )
    arms = benefit.groupby(arm)
    assert model.strategies == ("a", "b", "c")
    prior = arms.var() / arms.size()
    assert_allclose(model.evpi(5e4), fu.evpi(arms.mean(), np.diag(prior)))
    resolved = prior * 30 / (30 + arms.size())
    assert_allclose(model.evsi(5e4, n=30), fu.evpi(arms.mean(), np.diag(resolved)))
    ordered = pd.Series(pd.Categorical(arm, ["c", "unused", "b", "a"]))
    assert fu.NormalModel.from_trial(costs, effects, ordered).strategies == ("c", "b", "a")


ONES = np.ones((4, 2))


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: fu.PSA(ONES, ONES[:3]), "costs has 4, effects has 3"),
        (lambda: fu.PSA(ONES, ONES, {"x": [1]}), "params has 1"),
        (lambda: fu.PSA(ONES, ONES[:, :1]), "2 columns and effects has 1"),
        (
            lambda: fu.PSA(ONES, {"A": [1] * 4, "B": [1, 1, np.nan, 1]}),
            "effects has nan in row 2.*'B'",
        ),
        (lambda: fu.PSA(ONES, ONES, {"x": [1, np.inf, 1, 1]}), "row 1.*'x'"),
        (lambda: fu.PSA(np.ma.masked_equal(ONES, 1), ONES), "costs has nan in row 0"),
        (lambda: fu.PSA(ONES, ONES, {"x": [1, "a", 2, 3]}), "'x' of params holds text"),
        (lambda: fu.PSA(ONES[:0], ONES[:0]), "no rows"),
        (lambda: fu.PSA(ONES[0], ONES[0]), "must be 2-D"),
        (lambda: fu.PSA(ONES, ONES, strategies=["A", "A"]), "'A' is repeated"),
        (lambda: fu.PSA(ONES, ONES).evpi(1e300), "wtp must be at most"),
        (lambda: fu.PSA(np.eye(2) * 1e200, np.eye(2)).normal(), "overflow their variance"),
        (lambda: fu.PSA(ONES, ONES).evpi(), "wtp is needed"),
        (lambda: fu.PSA(ONES, ONES).evpi([0, np.nan]), r"wtp\[1\] is nan"),
        (lambda: fu.PSA.from_net_benefit(ONES).evpi(5), "net benefits already"),
        (lambda: fu.PSA(ONES[:1], ONES[:1]).normal(), "at least 2 draws"),
        (lambda: fu.NormalModel([0, 0, 0], np.eye(3)), "a cost and an effect"),
        (lambda: fu.NormalModel([0, 0], [[1e12, 2e4], [2e4, 1e-4]]), "semidefinite"),
        (lambda: fu.NormalModel.from_trial([1, np.nan], [1, 2], [0, 0]), "row 1. Impute.*pool"),
        (lambda: fu.NormalModel.from_trial([1, 2], [None, 2], [0, 0]), "effects is missing"),
        (lambda: fu.NormalModel.from_trial([1, 2], [1, 2], ["a", None]), "arm is missing in row 1"),
        (lambda: fu.NormalModel.from_trial([1, 2, 3], [1, 2, 3], list("aab")), "'b' has 1 patient"),
        (lambda: fu.NormalModel.from_trial([1, 2], [1], [0, 0]), r"effects \(1,\)"),
        (lambda: fu.NormalModel.pool([fu.PSA(ONES, ONES).normal()]), "at least 2"),
        (
            lambda: fu.NormalModel.pool(
                fu.PSA(ONES, ONES, None, list(x)).normal() for x in ("ab", "ba")
            ),
            r"models\[1\]",
        ),
    ],
)
def test_errors_name_the_cause_and_the_place(action, message):
    with pytest.raises((ValueError, TypeError), match=message):
        action()


def test_icers_with_dominance_and_ties():
    points = {
        "far": (900, 5),
        "base": (0, 1),
        "mixed": (250, 2),
        "good": (300, 3),
        "twin": (300, 3),
        "dearer": (400, 3),
        "weaker": (300, 2.5),
        "on the line": (600, 4),
    }
    psa = fu.PSA(*np.transpose(list(points.values()))[:, None].repeat(2, axis=1), strategies=points)
    for table in (psa.icers(), psa.normal().icers()):
        order = ["base", "mixed", "good", "twin", "weaker", "dearer", "on the line", "far"]
        assert table["strategy"] == order
        assert " ".join(x[:3] for x in table["status"]) == "eff ext eff eff dom dom eff eff"
        assert_allclose(table["icer"], [np.nan, np.nan, 150, 150, np.nan, np.nan, 300, 300])
        assert_allclose(table["incremental_cost"][2:4], 300)
    with pytest.raises(TypeError, match="net benefits"):
        fu.PSA.from_net_benefit([[1, 2]]).icers()


def test_the_efficient_strategies_are_those_that_are_best_at_some_wtp():
    for rng in map(np.random.default_rng, range(30)):
        psa = fu.PSA(*rng.random((2, 1, 9)))
        table = psa.icers()
        efficient = [
            x for x, s in zip(table["strategy"], table["status"], strict=True) if s == "efficient"
        ]
        assert efficient == list(dict.fromkeys(psa.best(np.geomspace(1e-6, 1e6, 50_000))))
