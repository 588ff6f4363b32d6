"""A file gives the right number, or a refusal; and so does each command that is printed."""

import io
import os
import signal
import stat
import struct
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastunli as fu
from fastunli._cli import analysis
from fastunli._io import targets
from tests.cli.test_stacked_files import priced, result
from tests.io.test_formats import FILES, save
from tests.psa_files.test_layouts import draws
from tests.psa_files.test_meaning import (
    COST,
    GAIN,
    WTP,
    N,
    P,
    U,
    commands,
    follow,
    long,
    over_a,
    wide,
)

NAMED = {"cost_columns": ["A_cost", "B_cost"], "effect_columns": ["A_qaly", "B_qaly"]}
pytestmark = pytest.mark.usefixtures("cli")


def saved(table, name="psa.csv"):
    pd.DataFrame(table).to_csv(name, index=False)
    return name


def evpi_of(table):
    return fu.PSA(*(table.filter(like=x).to_numpy() for x in ("cost", "qaly"))).evpi(WTP)


def framed(table, label):
    """The table between a base case and a mean, as a model's sheet has them."""
    ends = table.agg(["median", "mean"]).assign(**{label: ["Base case", "Mean"]})
    numbered = table.assign(**{label: range(1, len(table) + 1) if label == "sim" else ""})
    return pd.concat([ends[:1], numbered, ends[1:]])[[label, *table]]


GROWING = {
    "plain": lambda x: [saved(x)],
    "framed": lambda x: [saved(framed(x, "sim"))],
    "framed, unnumbered": lambda x: [saved(framed(x, "note"))],
    "workbook": lambda x: framed(x, "sim").to_excel("a.xlsx", startrow=3) or ["a.xlsx"],
    "two files": lambda x: [
        saved(framed(x.filter(like=k), "sim"), f"{k}.csv") for k in ("cost", "qaly")
    ],
    "long": lambda x: [
        saved(
            pd.concat(
                pd.DataFrame({"sim": x.index, "arm": k, "cost": x[f"{k}_cost"]}).assign(
                    qaly=x[f"{k}_qaly"]
                )
                for k in "AB"
            )
        )
    ],
}


@pytest.mark.parametrize("layout", GROWING)
def test_the_printed_command_reads_a_grown_file_whole(cli, layout):
    table = draws(np.random.default_rng(0), 400)
    (command,) = commands(cli(["psa", *GROWING[layout](table[:50]), "--wtp", str(WTP)])[1])
    GROWING[layout](table)
    assert follow(cli, command)[0] == pytest.approx(evpi_of(table))
    if layout == "plain":
        saved(pd.concat([table, table.agg(["mean"])]))
        assert follow(cli, command)[0] == pytest.approx(evpi_of(table))
        saved(pd.concat([table, 0 * table]))
        assert "--accept unfinished" in follow(cli, command)


def test_the_printed_command_reads_a_strategy_that_a_long_table_gains(cli):
    (command,) = commands(cli(["psa", saved(long()[: 2 * N]), "--wtp", "1"])[1])
    saved(long())
    assert follow(cli, command)[1] == 3


def test_an_unknown_fault_is_not_accepted():
    with pytest.raises(ValueError, match=r"takes blocks, .*not 'all'"):
        fu.read_psa(saved(wide()), accept="all")


@pytest.mark.parametrize("cycles", [12, 60, 600])
@pytest.mark.parametrize("shape", [lambda x: x, np.cumsum, lambda x: (x * (1 - x)).round(4)])
def test_a_trace_is_refused(cycles, shape):
    a, b = (shape(rate ** (np.arange(cycles) * 60 / cycles)) for rate in (0.95, 0.96))
    table = pd.DataFrame({"A_cost": 900 * a, "B_cost": 4e3 * b, "A_qaly": a, "B_qaly": b})
    table.loc[0, "B_cost"] += 1e4
    with pytest.raises(ValueError, match=r"cohort trace.*--accept trace"):
        fu.read_psa(saved(table), **NAMED)


def test_a_one_way_analysis_is_refused():
    table = {"A_cost": 900, "B_cost": np.linspace(1e3, 5e3, 41), "A_qaly": 5, "B_qaly": 5.1}
    with pytest.raises(ValueError, match="--accept trace"):
        fu.read_psa(saved(table))


@pytest.mark.parametrize("key", [lambda x: x, lambda x: f"{x * 977:x}z", lambda x: np.sin(x)])
@pytest.mark.parametrize("detect", [True, False])
def test_a_long_table_is_paired_by_the_column_that_pairs_it(key, detect):
    table = long().assign(k=lambda x: x.sim.map(key)).drop(columns="sim")
    named = {"strategy_column": "strategy", "cost_columns": "cost", "effect_columns": "qaly"}
    psa = fu.read_psa(saved(table.sample(frac=1, random_state=0)), **named, detect=detect)
    assert psa.evpi(WTP) == pytest.approx(fu.PSA(COST, GAIN).evpi(WTP))
    assert psa.parameters == ("k",) * (detect and isinstance(key(1), float))


def test_unrelated_rows_are_patients_unless_accepted():
    rng = np.random.default_rng(0)
    table = {"arm": np.repeat(["a", "b"], 99), "cost": rng.random(198), "qaly": rng.random(198)}
    with pytest.raises(ValueError, match=r"(?s)--accept patients.*fastunli trial psa.csv"):
        fu.read_psa(saved(table), strategy_column="arm")
    assert fu.read_psa("psa.csv", accept="patients").draws == 99


def test_empty_rows_do_not_put_two_files_out_of_step():
    def files(*places):
        tables = [pd.DataFrame(x) for x in (COST, GAIN)]
        for table, place in zip(tables, places, strict=True):
            table.iloc[place] = np.nan
        return map(saved, tables, ("costs.csv", "effects.csv"))

    assert fu.read_psa(*files(30, 30)).draws == N - 1
    with pytest.raises(ValueError, match="empty rows in different places, from row 22"):
        fu.read_psa(*files(20, 40))


ORDERED = {
    "wide": lambda: [saved(wide())],
    "mixed styles": lambda: [
        saved(wide("cost.{}", "QALYs ({})", "A") | wide("Costs {}", "eff_{}", "BC"))
    ],
    "long": lambda: [saved(long())],
    "two files": lambda: [saved(COST, "costs.csv"), saved(GAIN, "effects.csv")],
    "a file each": lambda: [[saved(wide("Cost", "QALY", k), f"{k}.csv") for k in "ABC"]],
}


@pytest.mark.parametrize("order", ["CBA", "bca", "ABC"])
@pytest.mark.parametrize("layout", ORDERED)
def test_a_files_own_names_reorder_its_strategies(layout, order):
    psa = fu.read_psa(*ORDERED[layout](), strategies=list(order), per_strategy="each" in layout)
    assert psa.strategies == tuple(order)
    assert_allclose(psa.costs.T, [COST[k] for k in order.upper()])
    assert_allclose(psa.effects.T, [GAIN[k] for k in order.upper()])


def test_names_that_agree_in_part_or_move_the_comparator_are_refused():
    with pytest.raises(ValueError, match="in other places"):
        fu.read_psa(saved(wide()), strategies=["B", "A", "Z"])
    path = saved(over_a("inc_cost_{}", "inc_qaly_{}"))
    assert_allclose(fu.read_psa(path, strategies=list("ACB")).costs[:, 1], COST["C"] - COST["A"])
    with pytest.raises(ValueError, match="starts with their comparator"):
        fu.read_psa(path, strategies=list("BAC"))


def test_named_effects_follow_their_costs():
    columns = {"cost_columns": ["A_Cost", "B_Cost"], "effect_columns": ["B_QALY", "A_QALY"]}
    for detect in (True, False):
        assert_allclose(
            fu.read_psa(saved(wide()), **columns, detect=detect).effects[:, 0], GAIN["A"]
        )


def test_a_trial_reads_a_loss_as_a_psa_does(cli):
    rng, arm = np.random.default_rng(0), np.repeat(["A", "B"], 100)
    cost, loss = rng.gamma(2, 1500, 200), rng.normal(0.7, 0.15, 200) - 0.02 * (arm == "B")
    right = fu.NormalModel.from_trial(cost, -loss, arm).evpi(WTP)
    saved({"arm": arm, "cost": cost, "daly": loss, "cases cured": loss})

    def trial(*words):
        options = f"trial psa.csv --arm arm --cost cost --wtp {WTP} --format csv --effect"
        status, out, err = cli([*options.split(), *words])
        return err if status else pd.read_csv(io.StringIO(out)).evpi_normal[0]

    assert trial("daly") == trial("cases cured", "--better", "lower") == pytest.approx(right)
    assert "--better lower" in trial("cases cured")


EXTRA, GAINED = COST["B"] - COST["A"], GAIN["B"] - GAIN["A"]
RESULTS = {
    "CE at £30,000": 1 * (30_000 * GAINED > EXTRA),
    "Opportunity loss": np.maximum(EXTRA - 30_000 * GAINED, 0),
    "Weighted incremental QALYs": 1.2 * GAINED,
    "deviance": U**2,
    "lp__": -(U**2),
}


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_is_no_parameter(name):
    inputs, result = {"risk": P, "quality": U}, {name: RESULTS[name]}
    assert fu.read_psa(saved(inputs | wide() | result)).parameters == tuple(inputs)
    assert fu.read_psa(saved(wide() | inputs | result)).parameters in (tuple(inputs), ())


@pytest.mark.parametrize(
    "table",
    [
        {"risk": P} | wide() | {"Falls": U},
        wide() | {"risk": P, "ICER": EXTRA / GAINED, "Falls": U},
        wide() | {"ICER": EXTRA / GAINED, "Falls": U, "risk": P},
    ],
)
@pytest.mark.filterwarnings("ignore::fastunli.FitWarning")
def test_research_asks_where_a_columns_place_leaves_doubt(cli, table):
    options = ["psa", saved(table), "--wtp", "2e4"]
    assert cli(options)[0] == 0
    assert "--param-columns" in cli([*options, "--evppi"])[2]
    assert cli([*options, "--evppi", "--param-columns", "risk"])[0] == 0
    with pytest.raises(ValueError, match="param_columns="):
        fu.read_psa("psa.csv").rank_parameters(WTP)


@pytest.mark.parametrize("cell", ["=A2", "#NUM!", "NA"])
def test_a_parameter_that_failed_throughout_does_not_vanish(cell):
    table = pd.DataFrame({"risk": P, "failed": cell} | wide())
    path = save("a.xlsx", Draws=[list(table), *table.to_numpy().tolist()])
    with pytest.warns(fu.InputWarning, match="row 2, column 'failed'"):
        psa = fu.read_psa(path)
    with pytest.raises(ValueError, match="'failed'"):
        psa.rank_parameters(WTP)


def test_error_cells_in_an_xls_are_no_empty_rows():
    content = (FILES / "draws.xls").read_bytes()
    number = struct.pack("<HHH", 0x203, 14, 5)  # the start of a NUMBER record in row 6
    assert number in content
    start = content.index(number)
    error = struct.pack("<HH", 0x205, 14) + content[start + 4 :][:6] + b"\x24\x01".ljust(8, b"\0")
    Path("a.xls").write_bytes(content[:start] + error + content[start + 18 :])
    with pytest.raises(ValueError, match=r"row 6.*#NUM!"):
        fu.read_psa("a.xls", nb=["A", "B", "C", "D"])


def test_a_sheet_for_each_strategy(cli):
    sheets = {k: [["Cost", "QALY"], *np.c_[COST[k], GAIN[k]].tolist()] for k in "ABC"}
    psa = fu.read_psa(save("a.xlsx", **sheets))
    assert (psa.strategies, psa.evpi(WTP)) == (tuple("ABC"), fu.PSA(COST, GAIN).evpi(WTP))
    assert fu.read_psa("a.xlsx", strategy_sheets=["C", "A"]).strategies == ("C", "A")
    assert follow(cli, ["psa", "a.xlsx"])[1] == 3


def test_a_second_file_of_costs_is_not_taken_for_effects():
    files = (
        saved(COST, "costs_old.csv"),
        saved({k: 1.1 * x for k, x in COST.items()}, "costs_new.csv"),
    )
    for named in ({}, {"cost_columns": list("ABC"), "effect_columns": list("ABC")}):
        with pytest.raises(ValueError, match="named as costs"):
            fu.read_psa(*files, **named)
    assert fu.read_psa(files[0], saved(GAIN, "cost_effectiveness_qalys.csv")).draws == N


@pytest.mark.parametrize("column", ["state_id", "category"])
def test_parts_of_a_total_are_not_offered_as_scenarios(cli, column):
    table = pd.concat([long(**{column: x}) for x in (1, 2)])
    refusal = follow(cli, ["psa", saved(table)])
    assert ("add them up" in refusal, commands(refusal)) == (True, [])


def test_a_wide_scenario_may_lack_a_strategy(cli):
    table = priced([0, 1])
    table.loc[table.case == 1, ["drug_cost", "drug_qaly"]] = np.nan
    right = [evpi_of(x.dropna(axis=1)) for _, x in table.groupby("case")]
    named = ["--cost-columns", "C,E,G", "--effect-columns", "D,F,H"]
    for options in ([], named, [*named, "--no-detect", "--strategies", "x,y,z"]):
        found, _ = result(cli, saved(table), "--by", "case", "--wtp", str(WTP), *options)
        assert list(found.evpi_sample) == pytest.approx(right)


def test_scenarios_that_each_lost_a_draw_stay_paired():
    table = priced([0, 9000], 800).reset_index(drop=True)
    whole, ragged = (
        fu.read_psa(saved(x), by="case").thresholds(WTP)["se"]
        for x in (table, table.drop([9, 1590]))
    )
    assert_allclose(ragged, whole, rtol=0.02)


@pytest.mark.parametrize(
    "options",
    [
        "--wtp 1 --wtp 2",
        "--evppi risk --evppi rr_drug",
        "--evsi 9 --design normal:risk --sd 1 --sd 2",
        "--incremental --no-incremental",
        "--range 2:30 --range 31:60",
    ],
)
def test_a_repeated_option_is_never_dropped(cli, options):
    status, _, err = cli(f"psa {saved(wide())} {options}")
    assert (status > 0, " once" in err) == (True, True)
    assert cli("psa --wtp 1,2 --wtp 1,2")[0] == 0


def test_only_our_own_untouched_workbook_is_replaced(cli):
    assert cli("psa -o out.xlsx")[0] == cli("psa -o out.xlsx")[0] == 0
    book = openpyxl.load_workbook("out.xlsx")
    book.active["Z1"] = "a note"
    book.save("out.xlsx")
    for content in (Path("out.xlsx").read_bytes(), (FILES / "draws.xls").read_bytes()):
        Path("out.xlsx").write_bytes(content)
        assert "will not be replaced" in cli("psa -o out.xlsx")[2]
        assert (os.listdir(), Path("out.xlsx").read_bytes()) == (["out.xlsx"], content)


@pytest.mark.skipif(os.name == "nt", reason="Windows has neither these modes nor SIGHUP")
def test_a_scratch_file_is_private_and_goes_on_a_hangup(cli, monkeypatch):
    def hang_up(*_):
        with targets.replacing(Path("out.csv")) as scratch:
            assert stat.S_IMODE(scratch.stat().st_mode) == 0o600
            signal.raise_signal(signal.SIGHUP)

    Path("out.csv").touch(0o600)
    monkeypatch.setattr(analysis, "run", hang_up)
    before = signal.signal(signal.SIGHUP, signal.SIG_DFL)
    try:
        assert (cli("psa")[0], os.listdir()) == (128 + signal.SIGHUP, ["out.csv"])
    finally:
        signal.signal(signal.SIGHUP, before)


def test_sheets_of_unnamed_increments_are_not_taken_for_strategies():
    rows = {k: np.c_[COST[k] - COST["A"], GAIN[k] - GAIN["A"]].tolist() for k in "BC"}
    with pytest.raises(ValueError, match="--incremental"):
        fu.read_psa(save("a.xlsx", **{k: [["Cost", "QALY"], *x] for k, x in rows.items()}))


def test_columns_that_are_no_inputs_leave_the_inputs_alone():
    others = {"lists": [[1]] * N, "seed": np.arange(N) ** 2, "Optimal": np.arange(N) ** 2 % 3}
    pd.DataFrame({"p_seedling": P} | wide() | others).to_parquet("a.parquet")
    assert fu.read_psa("a.parquet", strategies=[1, 2, 3]).parameters == ("p_seedling",)


def test_an_input_with_two_values_never_vanishes_from_among_the_others():
    for rng in map(np.random.default_rng, range(20)):
        inputs = {"risk": P, "coin": 1 * (rng.random(N) < rng.uniform(0.1, 0.9))}
        table = wide(spend=lambda k, x=inputs["coin"]: COST[k] + 3000 * x * (k == "B"))
        assert fu.read_psa(saved(inputs | table)).parameters == tuple(inputs)
        assert fu.read_psa(saved(table | inputs)).parameters in (tuple(inputs), ())
