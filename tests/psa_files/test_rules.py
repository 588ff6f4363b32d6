"""The small rules by which a PSA's names and numbers are recognised, one at a time."""

import numpy as np
import pytest

from fastunli._io import cells, header
from fastunli._psa_files import arithmetic, names, rows
from fastunli._psa_files.detect import parameters

A, B, C, D = np.random.default_rng(0).normal(10, 1, (4, 50))


@pytest.mark.parametrize(
    ("name", "role", "expected"),
    [
        ("Chemo_Cost", names.COSTS, ("Chemo", False, None, "")),
        ("Total costs (Chemo) [GBP]", names.COSTS, ("Chemo", False, None, "")),
        ("incCostB", names.COSTS, ("B", True, None, "")),
        ("Incremental cost", names.COSTS, ("", True, None, "")),
        ("Cost B vs. A", names.COSTS, ("B", True, None, "A")),
        ("Mark V cost", names.COSTS, ("Mark V", False, None, "")),
        ("Diffusion_cost_undisc", names.COSTS, ("Diffusion", False, False, "")),
        ("Discontinue QALYs (discounted)", names.QALYS, ("Discontinue", False, True, "")),
        ("A DALYs averted", names.DALYS, ("A", False, None, "")),
        ("INMB_B", names.NET_BENEFITS, ("B", True, None, "")),
        ("e.Drug", names.SHORT_EFFECTS, ("Drug", False, None, "")),
        ("Early", names.LIFE_YEARS, None),
        ("cDrug", names.SHORT_COSTS, None),
    ],
)
def test_parse(name, role, expected):
    parsed = names.parse(name, role)
    assert (parsed and (parsed.stem, *parsed[2:])) == expected


@pytest.mark.parametrize(
    ("rule", "yes", "no"),
    [
        (names.is_loss, ["A_DALY", "QALYs lost", "deaths"], ["DALYs averted", "Weight loss QALY"]),
        (names.is_averted, ["casesAverted", "QALYs gained"], ["Regain QALY"]),
        (names.names_a_result, ["INMB", "ICER_B", "Net benefit"], ["nbVisits", "Slicer"]),
        (names.is_counter_name, ["Trial", "PSA run", "sim_id"], ["Trial cost", "p"]),
        (names.is_summary_label, ["Mean", "97.5%", "Base case", "Std dev"], ["Sim 4", "Meander"]),
        (names.says_costs, ["Costs"], ["Cost-effectiveness"]),
        (names.says_effects, ["QALYs", "eff"], ["Cost-effectiveness", "coefficients"]),
        (names.says_parameters, ["Inputs", "psa_params"], ["QALYs"]),
        (
            lambda x: parameters.is_named_outcome(x, ["A"]),
            ["A_LY", "Inc cost"],
            ["cost_visit", "p_A"],
        ),
    ],
)
def test_names(rule, yes, no):
    assert [x for x in yes + no if rule(x)] == yes


def test_resolution():
    assert [arithmetic.resolution(x) for x in (A.round(), A.round(2), A)] == [1, 0.01, 0]


def test_is_difference():
    assert arithmetic.is_difference((A - B).round(2), A.round(2), B.round(2))
    assert not arithmetic.is_difference(A - B + 0.01 * C, A, B)


def test_columns_computed_from_outcomes():
    outcomes = arithmetic.Outcomes(np.array([[100 * A, 100 * B], [D, C]]))
    rules = outcomes.is_difference, outcomes.is_net_benefit, outcomes.is_ratio
    columns = C - D, 70 * C - 100 * B, 100 * (A - B) / (D - C), 100 * A, A * C
    assert [[rule(x) for rule in rules] for x in columns] == np.eye(5, 3, dtype=bool).tolist()


def test_rows_computed_from_draws():
    draws = np.array([A, B, C])
    candidates = draws.mean(axis=1).round(3), np.percentile(draws, 97.5, axis=1), draws[:, 0]
    assert [arithmetic.sums_up(x, draws) for x in candidates] == [True, False, False]
    assert arithmetic.sums_up(draws.sum(axis=1), draws)
    assert rows.between_summaries(np.c_[draws, *candidates[:2]]) == slice(50)


def test_no_true_draw_is_taken_for_a_summary():
    for rng in map(np.random.default_rng, range(300)):
        draws = (rng.normal(size=40) + rng.normal(0, 0.1, (2, 40))).round(2)
        assert rows.between_summaries(draws) == slice(40)


def test_stacked_names():
    table = [["Title"], ["", "A", "", "", "B"], ["Run", "Cost", "QALY", "Cost", "QALY"]]
    merged = [cells.Area(1, 1, 2, 3)]
    assert header.stacked_names(table, 2, merged) == ["Run", "A Cost", "A QALY", "Cost", "B QALY"]


def test_addresses():
    assert [cells.letter(x) for x in (0, 25, 26, 16383)] == ["A", "Z", "AA", "XFD"]
    assert cells.Area.parse("b6:AA10") == (5, 1, 10, 27)
    for text in ("A6", "K6:A9", "A9:K6", "A0:B2"):
        with pytest.raises(ValueError, match="as A6:K1005"):
            cells.Area.parse(text)
