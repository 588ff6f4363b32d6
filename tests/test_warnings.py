"""Warnings are data: a class, a subject, and a mask of the scenarios that they concern."""

import ast
import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import fastunli as fu
from tests.paths import ROOT


def said_by(call):
    with warnings.catch_warnings(record=True, action="always") as said:
        call()
    return [x.message for x in said]


def skewed_sweep():
    rng = np.random.default_rng(0)
    skewed, normal = rng.lognormal(size=4000), rng.normal(size=4000)
    params = {
        "b[1]": np.array([skewed, normal, normal]),
        "b[2]": np.array([normal, skewed, skewed]),
    }
    return fu.PSA.from_net_benefit((skewed + normal - 1.6)[:, None] * [0, 1], params).normal()


def test_subjects_that_differ_only_in_a_digit_are_kept_apart():
    found = {x.subject: x for x in said_by(skewed_sweep().rank_parameters)}
    masks = {subject: x.scenarios.tolist() for subject, x in found.items()}
    assert masks == {"the skew of 'b[1]'": [1, 0, 0], "the skew of 'b[2]'": [0, 1, 1]}
    assert {type(x) for x in found.values()} == {fu.DrawsWarning}


def test_the_mask_picks_the_scenarios_and_survives_a_pickle():
    sweep = skewed_sweep()
    (warning,) = said_by(lambda: sweep.evppi("b[2]"))
    again = pickle.loads(pickle.dumps(warning))
    assert (type(again), str(again), again.subject) == (
        type(warning),
        str(warning),
        warning.subject,
    )
    assert not said_by(lambda: sweep[~again.scenarios].evppi("b[2]"))
    (alone,) = said_by(lambda: sweep[1].evppi("b[2]"))
    assert (alone.subject, alone.scenarios.shape, alone.scenarios) == (warning.subject, (), True)


def test_a_scenario_is_flagged_if_any_of_its_populations_has_a_better_size():
    sweep = fu.NormalModel([[0, 0], [0, 99]], np.eye(2), net_benefit=True)
    options = {"population": [[[200]], [[1e6]]], "cost_per_observation": 1}
    found = said_by(lambda: sweep.study_size(n=[10, 200], n0=50, **options))
    assert {x.subject: x.scenarios.tolist() for x in found} == {"the sizes given": [True, False]}


def test_they_can_be_filtered_by_class():
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", fu.DrawsWarning)
        skewed_sweep().rank_parameters()
        with pytest.raises(fu.AccuracyWarning):
            fu.example_psa().study_size(2e4, [1, 2], 50, population=1e6)
    assert issubclass(fu.FastunliWarning, UserWarning)


def test_the_command_groups_them_alike(cli):
    rng, parts = np.random.default_rng(0), []
    for scenario, odd in (("a", "x1"), ("b", "x2"), ("c", "x2")):
        table = pd.DataFrame(rng.random((200, 4)), columns=["A_cost", "B_cost", "A_qaly", "B_qaly"])
        for name in ("x1", "x2"):  # one of them splits the rows in halves
            table[name] = ["low", "high"] * 100 if name == odd else "low"
        parts.append(table.assign(scenario=scenario))
    pd.concat(parts).to_csv("stacked.csv", index=False)
    status, _, err = cli("psa stacked.csv --by scenario --wtp 1 --table summary")
    lines = [x for x in err.splitlines() if x.startswith("Warning") and "splits" in x]
    assert (status, len(lines)) == (0, 2), err
    assert re.search(r"'x1'.*1 of 3", lines[0])
    assert re.search(r"'x2'.*2 of 3", lines[1])


def test_nothing_warns_but_through_one_function():
    for path in (ROOT / "fastunli").rglob("*.py"):
        calls = (x for x in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(x, ast.Call))
        direct = [x for x in calls if ast.unparse(x.func) == "warnings.warn"]
        assert len(direct) == (path.name == "_warning.py"), path
