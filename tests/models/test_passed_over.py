"""No argument or label is passed over in silence, and no result is bent to fit an assumption."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import fastunli as fu
from tests.replicates.test_replicates import normal_runs

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
NAMES = list("ABC")
MEAN, COV = pd.Series([0.0, 1, 3], NAMES), pd.DataFrame(np.diag([0.5, 1, 2]), NAMES, NAMES)
TABLE = pd.DataFrame(np.random.default_rng(0).normal(size=(3, 3)), ["low", "mid", "high"], NAMES)
DRAWS = xr.DataArray(np.random.default_rng(0).normal(size=(9, 3)), {"draw": range(9), "k": NAMES})


def numbered(order):
    return fu.NormalModel(MEAN[order], COV.loc[order, order], net_benefit=True)


@pytest.mark.parametrize(
    "call",
    [
        lambda: fu.NormalModel.pool([numbered(NAMES), numbered(NAMES[::-1])]),
        lambda: fu.evpi(TABLE, sd=TABLE.abs().mean(axis=1)),
        lambda: fu.evpi(TABLE, sd=TABLE.abs().T),
        lambda: fu.evpi(TABLE.T, COV),
        lambda: fu.NormalModel(TABLE.T, COV, net_benefit=True),
        lambda: fu.prob_best([np.zeros(3), MEAN, MEAN[::-1]], sd=1),
        lambda: fu.unli1d([[0, 0, 0], MEAN, MEAN[::-1]], 1),
        lambda: fu.PSA.from_net_benefit([np.zeros((3, 3)), TABLE, TABLE[NAMES[::-1]]]),
    ],
)
def test_labels_that_speak_against_the_pairing_are_refused(call):
    with pytest.raises((ValueError, TypeError), match=r"order|transpose|different row labels"):
        call()


def test_a_dataarray_names_the_strategies_and_parameters_of_a_single_psa():
    rng = np.random.default_rng(0)
    inputs = xr.DataArray(
        rng.normal(size=(99, 2)), {"parameter": ["x", "y"]}, ["draw", "parameter"]
    )
    benefits = inputs.rename(parameter="strategy").assign_coords(strategy=["Usual", "Drug"])
    psa = fu.PSA.from_net_benefit(benefits.T, inputs[:, ::-1])
    sweep = fu.PSA.from_net_benefit(benefits.expand_dims(price=[1]), inputs[:, ::-1])
    assert (psa.strategies, psa.parameters) == (("Usual", "Drug"), ("y", "x"))
    assert (sweep.strategies, sweep.parameters) == (psa.strategies, psa.parameters)
    assert psa.evppi("x") == psa.evppi(1) == sweep[0].evppi("x")
    assert fu.PSA.from_net_benefit(benefits.drop_vars("strategy")).strategies == (0, 1)
    parts = [fu.PSA.from_net_benefit(x).normal() for x in (DRAWS[:4], DRAWS[4:, ::-1])]
    assert fu.NormalModel.merge(parts).mean == pytest.approx(DRAWS.mean("draw").values)


@pytest.mark.parametrize("seed", range(6))
def test_levels_pair_whichever_of_them_have_names(seed):
    rng = np.random.default_rng(seed)
    index = pd.MultiIndex.from_product(
        [[*"xy"], [2020, 2021], [*"pqr"]], names=["site", "year", "kind"]
    )
    mean, sd = (pd.DataFrame(rng.random((12, 3)), index, NAMES) for _ in range(2))
    moved = sd.reorder_levels(rng.permutation(3)).sort_index()
    moved = moved.rename_axis([x if rng.random() < 0.5 else None for x in moved.index.names])
    assert_array_equal(fu.evpi(mean, sd=moved), fu.evpi(mean, sd=sd))


def test_years_are_labels_and_row_numbers_are_not():
    def rows(start):
        return pd.DataFrame(np.ones((5, 2)), range(start, start + 5))

    for first, second in ((2020, 2021), (2020, 2030)):
        with pytest.raises(ValueError, match="different row labels"):
            fu.evpi(rows(first), sd=rows(second))
    assert fu.evpi(rows(0), sd=rows(3)).shape == (5,)


def test_a_wtp_for_each_scenario_needs_room_for_one(monkeypatch):
    sizes = []
    monkeypatch.setattr("fastunli._models.state.require_room", lambda x, _: sizes.append(x))
    regions = {"region": np.arange(50) + 100}
    costs = xr.DataArray(np.ones((50, 200, 2)), regions, ["region", "draw", "strategy"])
    sweep = fu.PSA(costs, np.ones((200, 2)), np.random.default_rng(0).random((200, 30)))
    assert sweep.evpi(xr.DataArray(np.full(50, 2e4), regions)).shape == (50,)
    sweep.evpi(2e4)
    assert sizes == [8 * 50 * 4] * 2


def test_slips_in_arguments():
    with pytest.raises(ValueError, match=r"means 350% a year; for 3.5%, pass 0.035"):
        fu.discounted_population(1000, 10, [0.03, 3.5])
    psa, design = fu.example_psa(), fu.designs.normal("rr_drug", sd=1)
    for model in (psa, psa.normal()):
        with pytest.raises(ValueError, match="pars differs"):
            model.evsi(2e4, 100, pars="risk", design=design)
        with pytest.raises(ValueError, match="twice"):
            model.evsi(2e4, 100, [10, 20], ["risk", "risk"])
        assert model.evsi(2e4, 9, None, "rr_drug", design=design) == model.evsi(
            2e4, 9, design=design
        )


@pytest.mark.slow
def test_pooling_keeps_what_was_known_of_the_draws():
    def normal(seed):
        x = np.random.default_rng(seed).normal(size=(2000, 2))
        params = {"x": x[:, 0], "skewed": np.exp(2 * x[:, 1]), "kind": ["a", "b"] * 1000}
        return fu.PSA.from_net_benefit(x @ [[0, 1], [0, 0.3]], params).normal()

    pooled = pickle.loads(pickle.dumps(fu.NormalModel.pool(map(normal, range(4)))))
    with pytest.raises(ValueError, match="is a category"):
        pooled.evppi("kind")
    with pytest.warns(UserWarning, match="far from normal") as said:
        pooled.evppi("skewed")
    assert (len(said), pooled.draws) == (1, 8000)
    repeats = [
        fu.NormalModel.pool(map(normal, range(i, i + 4))).evppi("x") for i in range(4, 200, 4)
    ]
    assert pooled.evppi("x", return_se=True)[1] == pytest.approx(np.std(repeats), rel=0.35)
    with pytest.raises(ValueError, match="none to merge"):
        fu.NormalModel.merge([pooled])
    noisy = [fu.NormalModel.from_replicates(*normal_runs(i, 300, 2, 20)) for i in range(2)]
    with pytest.warns(UserWarning, match="swamps"):
        assert fu.NormalModel.pool(noisy).summary(2e4)["evpi_normal_se"] > 0


@pytest.mark.parametrize("seed", range(2))
def test_a_design_of_ones_own_has_the_same_value_whatever_other_sizes_are_asked(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(0, 500, (2, 1000))
    psa = fu.PSA.from_net_benefit(np.c_[a, b - 100], {"a": a, "b": b})

    def split(params, n, rng):
        return np.c_[
            rng.normal(params["a"], 4000 / n**0.5), rng.normal(params["b"], 4000 / (200 - n) ** 0.5)
        ]

    sizes = rng.permutation([5, 100, 199])
    together = psa.evsi(n=sizes, design=split)
    assert_allclose(together, [psa.evsi(n=n, design=split) for n in sizes], 1e-12)
    assert sizes[together.argmax()] == 100


def seven_digits(cov):
    return np.reshape([float(f"{x:.6e}") for x in cov.flat], cov.shape)


@pytest.mark.parametrize("rounded", [np.float32, seven_digits])
def test_mending_a_rounded_covariance_removes_no_variance(rounded):
    tried = 0
    for rng in map(np.random.default_rng, range(400)):
        size = rng.integers(4, 9)
        loadings = rng.normal(0, 100, (size, rng.integers(1, size)))
        loadings[:, 0] += 10 ** rng.uniform(2, 5)
        mean, cov = rng.normal(0, 30, size), loadings @ loadings.T
        given, centring = rounded(cov), np.eye(size) - 1 / size
        values, vectors = np.linalg.eigh(centring @ given @ centring)
        right, clipped = fu.evpi(mean, cov), fu.evpi(mean, vectors * values.clip(0) @ vectors.T)
        if right > 1 and abs(clipped / right - 1) < 0.01:
            tried += 1
            assert fu.evpi(mean, given) == pytest.approx(right, rel=0.02)
            model = fu.NormalModel(mean, given, net_benefit=True)
            assert model.evpi() == pytest.approx(fu.evpi(mean, given), rel=1e-9)
    assert tried > 300


@pytest.mark.parametrize(("size", "stack"), [*itertools.product([2, 3, 4, 7], [1, 500])])
def test_a_mean_of_minus_infinity_switches_its_strategy_off(size, stack):
    rng = np.random.default_rng(size)
    mean, root = rng.normal(size=(stack, size)), rng.normal(size=(size, size))
    cov, sd = root @ root.T, abs(root[0])
    off = rng.permuted(np.arange(size) < rng.integers(1, size, (stack, 1)), axis=1)
    off[1::3] = False
    given = np.where(off, -np.inf, mean)
    for kind, spread in (("cov", cov), ("sd", sd)):
        values, shares = (f(given, **{kind: spread}) for f in (fu.evpi, fu.prob_best))
        assert not shares[off].any()
        for i, kept in enumerate(~off[:40]):
            own = {kind: spread[np.ix_(*[kept] * spread.ndim)]}
            assert values[i] == fu.evpi(mean[i, kept], **own)
            assert_array_equal(shares[i, kept], fu.prob_best(mean[i, kept], **own))


def test_what_minus_infinity_does_not_excuse():
    off = -np.inf
    for spread in ({"sd": 1}, {"cov": np.eye(2)}):
        with pytest.raises(ValueError, match=r"mean\[1\] is all -inf"):
            fu.evpi([[0, off], [off, off]], **spread)
        with pytest.raises(ValueError, match="is infinite"):
            fu.evpi([off, np.inf], **spread)
        assert np.isnan(fu.prob_best([off, np.nan], **spread)).all()
    with pytest.raises(ValueError, match=r"sd\[0\] is -1"):
        fu.evpi([off, 0], sd=[-1, 1])
    with pytest.raises(ValueError, match="not positive semidefinite"):
        fu.evpi([off, 0, 0], [[1, 0, 0], [0, 1, 2], [0, 2, 1]])


def test_identical_strategies_still_tie_after_mending():
    loadings = np.random.default_rng(0).normal(size=(5, 2))[[0, 1, 2, 3, 4, 1, 1]] + [30, 0]
    shares = fu.prob_best(np.zeros(7), np.float32(loadings @ loadings.T))
    assert shares[1] == shares[5] == shares[6]
    assert_allclose(shares, fu.prob_best(np.zeros(7), loadings @ loadings.T), atol=1e-3)
