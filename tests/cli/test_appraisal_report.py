"""The command's report for a committee: where research is valued, the best size, the workbook."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastunli as fu

TRIAL = "--design normal:rr_surgery --log --sd 3"
PEOPLE = "--population 2000 --years 10 --discount 0.035"


def table(cli, name, words):
    code, out, err = cli(f"psa {words} --format csv --table {name}")
    assert code == 0, err
    return pd.read_csv(io.StringIO(out))


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("--wtp 20000,30000", [2e4, 3e4]),
        ("--wtp 0:50000:2500", [22_500]),
        ("--wtp 0:50000:2500 --at 10000,40000", [1e4, 4e4]),
    ],
)
def test_research_is_valued_at_a_short_list_or_at_the_peak(cli, words, expected):
    found = table(cli, "evppi", f"{words} --evppi rr_drug,risk --population 10")
    assert found.wtp.tolist() == expected
    assert_allclose(
        found.population_evppi, 10 * fu.example_psa().evppi(["rr_drug", "risk"], expected)
    )


@pytest.mark.parametrize("asked", ["--evsi", ""])
def test_the_best_size_is_that_of_the_library(cli, asked):
    words = f"--wtp 20000,30000 {asked} {TRIAL} {PEOPLE} --recruitment 200 --follow-up 1"
    found = table(cli, "evsi", f"{words} --cost-per-observation 4000")
    study = fu.example_psa().study_size(
        [2e4, 3e4],
        design=fu.designs.normal("rr_surgery", sd=3, log=True),
        population=lambda n: fu.discounted_population(2000, 10, 0.035, after=1 + n / 200),
        cost_per_observation=4000,
    )
    best = found.loc[found.groupby("wtp").enbs.idxmax()]
    assert_allclose([best.n, best.enbs], [study.best_n, study.best_enbs])
    assert set(found.design) == {"normal:rr_surgery"}
    assert len(found) < 40


def test_the_evsi_of_one_person_is_right_where_nobody_is_left_to_gain(cli):
    words = f"--wtp 20000 {TRIAL} --population 2000 --years 3 --recruitment 20"
    found = table(cli, "evsi", words)
    design = fu.designs.normal("rr_surgery", sd=3, log=True)
    assert_allclose(found.evsi, fu.example_psa().evsi(2e4, found.n.values, design=design), 0.01)


def test_repeated_designs_are_one_study(cli):
    words = "--design normal:rr_drug --design binary:risk --design normal:rr_surgery --sizes 1,2,3"
    found = table(cli, "evsi", f"--wtp 20000 --evsi 50 {words} --sd 3 --log --correlation 0.5")
    ratios = fu.designs.normal(
        "rr_drug", "rr_surgery", sd=3, log=True, sizes=[1, 3], correlation=0.5
    )
    design = [ratios, fu.designs.binary("risk", sizes=2)]
    assert_allclose(found.evsi, fu.example_psa().evsi(2e4, 50, design=design))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (f"{TRIAL} --evsi", "to find a study's best size"),
        (f"{TRIAL} --population 10 --recruitment 5", "--recruitment needs --years"),
        (f"{TRIAL} {PEOPLE} --recruitment 0", "above 0"),
        (f"{TRIAL} --evsi 10 --sizes 1,2", "--sizes has 2 entries"),
        ("--design binary:risk --evsi 10 --correlation 0.5", "needs --design normal"),
    ],
)
def test_an_incomplete_study_is_refused(cli, words, message):
    code, _, err = cli(f"psa {words}")
    assert code != 0
    assert message in err


@pytest.mark.parametrize("first", ["summary", "evsi"])
def test_a_workbook_has_every_table(cli, first):
    words = f"--wtp 20000,30000 --evppi --evsi 50,200 {TRIAL} --population 5000"
    assert cli(f"psa {words} --table {first} -o report.xlsx")[0] == 0
    sheets = pd.read_excel("report.xlsx", None, engine="openpyxl")
    assert next(iter(sheets)) == first
    assert set(sheets) == {"summary", "icers", "incremental", "evppi", "evsi"}
    for name, sheet in sheets.items():
        pd.testing.assert_frame_equal(sheet, table(cli, name, words), check_dtype=False)


def test_a_workbook_shows_its_headings_whole(cli):
    assert cli("psa --wtp 20000 --population 5000 -o report.xlsx")[0] == 0
    for sheet in openpyxl.load_workbook("report.xlsx"):
        widths = [x for x in sheet.column_dimensions.values() for _ in range(x.min, x.max + 1)]
        assert all(x.width > len(cell.value) for x, cell in zip(widths, sheet[1], strict=True))


def test_a_short_list_of_wtp_has_no_peak(cli):
    out = " ".join(cli("psa --wtp 10000,40000 --population 1000")[1].split())
    low, high = 1000 * fu.example_psa().evpi([10_000, 40_000])
    assert f"is {low:,.0f} at a WTP of 10,000, and {high:,.0f} at a WTP of 40,000." in out
    assert "peaks at" in cli("psa --wtp 0:50000:1000 --population 1000")[1]


def test_the_screen_has_few_rows_and_each_change_of_strategy(cli):
    out = cli("psa --wtp 0:50000:50 --population 25000 --at 31050")[1]
    assert "(24 of 1,001 rows" in out
    for row in "16,250  Drug", "22,300  Surgery", "31,050  Surgery":
        assert row in out
    assert f"is {25_000 * fu.example_psa().evpi(31_050):,.0f} at a WTP of 31,050." in out


def test_scenarios_are_valued_at_one_wtp_and_each_gets_its_best_size(cli):
    rng = np.random.default_rng(0)
    x = rng.normal(0.1, 0.04, 500)
    columns = {"old_cost": 0 * x, "old_qaly": 0 * x, "new_qaly": x, "x": x}
    parts = [pd.DataFrame({"price": p, "new_cost": p + 0 * x} | columns) for p in (1000, 3000)]
    pd.concat(parts).to_csv("stack.csv", index=False)
    words = "stack.csv --by price --param-columns x --wtp 0:50000:1000 --n0 x=20 --population 1e4"
    found = table(cli, "evsi", f"{words} --cost-per-observation 100")
    (wtp,) = set(found.wtp)
    for price, rows in found.groupby("price"):
        psa = fu.PSA(np.c_[0 * x, price + 0 * x], np.c_[0 * x, x], {"x": x})
        study = psa.study_size(wtp, n0={"x": 20}, population=1e4, cost_per_observation=100)
        assert_allclose(rows.enbs.max(), study.best_enbs, rtol=0.01)


def test_strategies_that_differ_only_by_rounding_have_no_threshold(cli):
    x = np.random.default_rng(0).normal(1000, 100, 200)
    columns = {"old_qaly": x / 1000, "new_qaly": x / 1000}
    parts = [
        pd.DataFrame({"price": p, "old_cost": x + p, "new_cost": (x + p / 3) + 2 * p / 3} | columns)
        for p in np.linspace(10.1, 5000.7, 12)
    ]
    pd.concat(parts).to_csv("stack.csv", index=False)
    assert table(cli, "thresholds", "stack.csv --by price --wtp 0").empty


def test_no_study_is_said_of_all_sizes_only_after_a_search(cli):
    words = "psa --wtp 20000 --n0 60 --cost-per-observation 4000"
    assert "No size repays its cost" in cli(f"{words} --population 1")[1]
    _, out, err = cli(f"{words} --population 2000 --evsi 1500,3000")
    assert "None of these sizes" in out
    assert "n = 117 would have a net benefit" in err
