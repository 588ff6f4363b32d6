"""The search finds what a fine grid finds, and the sizes given are judged against it."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import fastunli as fu

COSTS = {"fixed_cost": 2e6, "cost_per_observation": 20_000}
TRIAL = fu.designs.normal("x", sd=2)


def model(loss=3000.0):
    cov = np.outer([0, -35_000, 1], [0, -35_000, 1]) * 0.17**2
    mean = np.multiply.outer(loss, [0, -1, 0])
    return fu.NormalModel(mean, cov, parameters=["x"], net_benefit=True)


def by_formula(n, loss=3000.0):
    """The EVSI of `model`, from the loss integral in one dimension."""
    return fu.evpi1d(-loss, 35_000 * 0.17 * np.sqrt(n / (n + (2 / 0.17) ** 2)))


@pytest.mark.parametrize("seed", range(30))
def test_the_search_is_within_one_percent_of_a_fine_grid(seed):
    rng = np.random.default_rng(seed)
    loss, incidence, fixed, each, rate = 10 ** rng.uniform([2, 2, 3, 1, 1.5], [4, 5, 7, 4.5, 4])

    def people(n):
        return fu.discounted_population(incidence, 10, 0.035, after=seed % 2 * (1 + n / rate))

    n = np.unique(np.geomspace(1, 1e8, 50_000).round())
    enbs = people(n) * by_formula(n, loss) - fixed - each * n
    study = model(loss).study_size(
        design=TRIAL, population=people, fixed_cost=fixed, cost_per_observation=each
    )
    assert_allclose(study.best_enbs, max(enbs.max(), 0), rtol=0.01)
    if enbs.max() > 0:
        assert np.interp(study.best_n, n, enbs) > 0.99 * enbs.max()
        for tolerance in 0.05, 0.5:
            ends = n[enbs >= (1 - tolerance) * enbs.max()][[0, -1]]
            assert_allclose(study.near_best(tolerance), ends, 0.07, 1)
    else:
        assert (study.best_n, *study.near_best()) == (0, 0, 0)


def test_a_simulated_design_is_searched_without_huge_sizes():
    x = np.random.default_rng(0).normal(0, 0.17, 2000)
    psa = fu.PSA.from_net_benefit({"old": 0 * x, "new": -35_000 * x - 3000}, {"x": x})
    asked = set()

    def design(params, n, rng):
        asked.add(n)
        return rng.normal(params["x"], 2 / np.sqrt(n))

    study = psa.study_size(design=design, population=25_000, **COSTS)
    known = psa.study_size(design=TRIAL, population=25_000, **COSTS)
    assert_allclose(study.best_enbs, known.best_enbs, rtol=0.05)
    assert len(asked) < 20
    assert max(asked) < 5000


@pytest.mark.parametrize("sizes", [range(1500, 3001, 100), [0, 20, 40], [50, 2000]])
def test_the_warning_names_the_size_that_would_do_better(sizes):
    with pytest.warns(fu.AccuracyWarning, match=r"n = (2[6-9]|3[0-3])\d would have"):
        study = model().study_size(n=sizes, design=TRIAL, population=25_000, **COSTS)
    assert study.best_n in [0, *sizes]


@pytest.mark.parametrize("people", [25_000, 100])
def test_sizes_that_hold_the_best_get_no_warning(people):
    study = model().study_size(n=range(0, 1001, 50), design=TRIAL, population=people, **COSTS)
    assert study.best_n == (300 if people > 100 else 0)


def test_a_search_needs_something_that_limits_the_size():
    with pytest.raises(ValueError, match="nothing limits"):
        model().study_size(design=TRIAL, population=1000, fixed_cost=10)
    study = model().study_size(design=TRIAL, population=lambda n: 1000 - n)
    n = np.arange(1, 1000)
    assert_allclose(study.best_enbs, ((1000 - n) * by_formula(n)).max(), rtol=1e-3)


def test_each_scenario_and_population_gets_the_size_that_it_would_alone():
    losses, people = np.array([0.0, 3000, 30_000]), np.array([2e4, 1e6])
    study = model(losses).study_size(design=TRIAL, population=people[:, None, None], **COSTS)
    alone = [
        [model(x).study_size(design=TRIAL, population=y, **COSTS).best_enbs for x in losses]
        for y in people
    ]
    assert_allclose(study.best_enbs, alone, rtol=1e-3)
    table = pd.DataFrame(study.table())
    assert_allclose(table.groupby(["scenario_0", "scenario_1"]).enbs.max(), np.ravel(alone), 1e-3)
    assert_array_equal(pickle.loads(pickle.dumps(study)).near_best(), study.near_best())


def test_a_labelled_population_from_a_function_goes_by_its_labels():
    psa = fu.example_psa(1000)
    scale = xr.DataArray([0.8, 1.2], {"group": ["old", "young"]})
    effects = scale * xr.DataArray(psa.effects, dims=["draw", "strategy"])
    sweep = fu.PSA(psa.costs, effects, psa.params)
    given = {"n0": {"rr_drug": 50}, "cost_per_observation": 1000}
    people = pd.Series({"young": 500, "old": 20_000})
    study = sweep.study_size([2e4, 3e4], population=lambda n: people - n / 100, **given)
    alone = sweep.sel(group="old").study_size(3e4, population=lambda n: 20_000 - n / 100, **given)
    assert_allclose(study.best_enbs.sel(group="old", wtp=3e4), alone.best_enbs, rtol=0.02)
    best = pd.DataFrame(study.table()).groupby(["group", "wtp"]).enbs.max()
    assert best["old", 3e4] == study.best_enbs.sel(group="old", wtp=3e4)


@pytest.mark.parametrize(
    ("after", "delay", "expected"),
    [(0, 0, 2440), (1, 0, 1440), (1.5, 0, 1040), (3, 0, 0), (9, 0, 0), (1, 1, 1952), (2, 1, 1152)],
)
def test_after_leaves_out_the_first_people_and_keeps_the_horizon(after, delay, expected):
    assert_allclose(fu.discounted_population(1000, 3, 0.25, delay=delay, after=after), expected)
