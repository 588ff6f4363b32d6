"""What a PSA's table means. Each file is read rightly, or refused with advice that is right."""

import ctypes
import json
import os
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastunli as fu

N, WTP = 60, 20_000
_rng = np.random.default_rng(0)
P, U = _rng.beta(20, 80, N).round(4), _rng.beta(70, 30, N).round(4)
COST = dict(
    zip("ABC", (_rng.normal([8e3, 11e3, 13e3], 600, (N, 3)).T + 9e3 * P).round(2), strict=True)
)
GAIN = dict(
    zip("ABC", (_rng.normal([0, 0.15, 0.25], 0.07, (N, 3)).T + 9 * U).round(4), strict=True)
)
RUN = np.arange(1, N + 1)


def evpi(who):
    return fu.PSA({k: COST[k] for k in who}, {k: GAIN[k] for k in who}).evpi(WTP)


def wide(
    cost="{}_Cost", effect="{}_QALY", who="ABC", spend=lambda k: COST[k], gain=lambda k: GAIN[k]
):
    columns = [{cost.format(k): spend(k), effect.format(k): gain(k)} for k in who]
    return {name: x.round(6) for pair in columns for name, x in pair.items()}


def over_a(cost, effect, who="BC", sign=1):
    return wide(
        cost, effect, who, lambda k: COST[k] - COST["A"], lambda k: sign * (GAIN[k] - GAIN["A"])
    )


def inflated(cost, effect):
    return wide(cost, effect, spend=lambda k: 1.4 * COST[k], gain=lambda k: 1.6 * GAIN[k])


def with_rows(columns, above=(), below=(), label=None):
    """Rows of the named statistics, with their names under `label` if there is one."""
    frame = pd.DataFrame(columns)
    made = {
        "Mean": frame.mean(),
        "SD": frame.std(),
        "2.5%": frame.quantile(0.025),
        "Total": frame.sum(),
    }
    rows = {name: made.get(name, 1.01 * frame.median()).round(4) for name in (*above, *below)}
    whole = pd.concat(
        [pd.DataFrame([rows[x] for x in above]), frame, pd.DataFrame([rows[x] for x in below])]
    )
    if label is not None:
        numbers = RUN if label else [""] * N
        whole.insert(0, label, [*above, *numbers, *below])
    return whole


def long(cost="cost", effect="qaly", gain=lambda k: GAIN[k], **more):
    parts = [{"sim": RUN, "strategy": k, cost: COST[k], effect: gain(k), **more} for k in "ABC"]
    return pd.concat(map(pd.DataFrame, parts))


def benefit(k):
    return WTP * GAIN[k] - COST[k]


@pytest.fixture
def run(cli):
    def start(tables, options=""):
        tables = tables if isinstance(tables, list) else [("psa.csv", tables)]
        for name, table in tables:
            text = table if isinstance(table, str) else pd.DataFrame(table).to_csv(index=False)
            Path(name).write_bytes(text.encode())
        files = [name for name, _ in tables if name not in options]
        return follow(cli, ["psa", *files, *shlex.split(options)])

    return start


def split_as_windows(line):
    split, count = ctypes.windll.shell32.CommandLineToArgvW, ctypes.c_int()
    split.restype = ctypes.POINTER(ctypes.c_wchar_p)
    return split(f"fastunli {line}", ctypes.byref(count))[1 : count.value]


def commands(text):
    """The words of each command that was printed."""
    lines = re.findall(r"^  fastunli (.*)$", text, re.MULTILINE)
    return list(map(split_as_windows if os.name == "nt" else shlex.split, lines))


def follow(cli, words):
    """A refusal; or the EVPI and the number of strategies, which its command must repeat."""

    def outcome(words):
        status, out, err = cli(words)
        return (None if status else json.loads(out)), err

    wtp = [] if {"--nb", "--wtp"} & set(words) else ["--wtp", str(WTP)]
    result, said = outcome([*words, *wtp, "--format", "json"])
    if result is None:
        return said
    for command in commands(said):
        assert "--no-detect" in command
        assert outcome(command)[0] == result
    return result["evpi_sample"][0], sum(name.startswith("p_") for name in result)


def two_files(costs, effects, names=("costs.csv", "effects.csv")):
    return list(zip(names, (costs, effects), strict=True))


SETTLED = {
    "increments first": over_a("inc_cost_{}", "inc_qaly_{}"),
    "increments last": over_a("{} incremental cost", "{} incremental QALYs"),
    "increments in camel case": over_a("IncCost{}", "IncQALY{}"),
    "deltas": over_a("ΔCost ({})", "ΔQALY ({})"),
    "differences": over_a("cost_diff_{}", "qaly_diff_{}"),
    "versus": over_a("Cost {} vs A", "QALYs {} vs A"),
    "increments with their zeros": over_a("inc_cost_{}", "inc_qaly_{}", "ABC"),
    "increments and QALYs gained": over_a("{} incremental cost", "{} QALYs gained"),
    "increments and DALYs averted": over_a("{} incremental cost", "{} DALYs averted"),
    "incremental DALYs": over_a("inc_cost_{}", "inc_daly_{}", sign=-1),
    "one total and increments": wide(who="A") | over_a("{}_inc_Cost", "{}_inc_QALY"),
    "totals and increments": wide() | over_a("{}_inc_Cost", "{}_inc_QALY"),
    "totals and a bare increment": wide() | over_a("Incremental cost", "Incremental QALYs", "B"),
    "totals and a difference by another name": wide() | over_a("Gap_Cost", "Gap_QALY", "C"),
    "a strategy called Delta": wide(who="AB") | wide("Delta_Cost", "Delta_QALY", "C"),
    "a strategy called Disc": wide(who="AB") | wide("Disc_Cost", "Disc_QALY", "C"),
    "strategies that start like keywords": wide("Incision{}_Cost", "Incision{}_QALY"),
    "weight loss": wide("Weight loss {} cost", "Weight loss {} QALY"),
    "DALYs": wide(effect="{}_DALYs", gain=lambda k: 9 - GAIN[k]),
    "DALYs averted": wide(effect="{} DALYs averted"),
    "QALYs lost": wide(effect="{} QALYs lost", gain=lambda k: 9 - GAIN[k]),
    "life years alone": wide(effect="{}_LY"),
    "life years beside QALYs": wide() | wide(effect="{}_LYs", gain=lambda k: 2 * GAIN[k]),
    "marked discounted": inflated("cost_{}", "qaly_{}") | wide("cost_{}_disc", "qaly_{}_disc"),
    "marked undiscounted": inflated("{} cost (undiscounted)", "{} QALY (undiscounted)")
    | wide("{} cost", "{} QALY"),
    "both marked": inflated("Undiscounted costs {}", "Undiscounted QALYs {}")
    | wide("Discounted costs {}", "Discounted QALYs {}"),
    "only costs twice": inflated("cost_{}", "qaly_{}") | wide("disc_cost_{}", "qaly_{}"),
    "short prefixes": wide("c.{}", "e.{}") | {"c.visit": 100 * P},
    "an input cost": wide() | {"Visit_Cost": 100 * P},
    "labelled rows": with_rows(wide(), ["Base case"], ["Mean", "SD", "2.5%"], "Trial"),
    "labels in any language": with_rows(wide(), [], ["Mittelwert"], "Iteration"),
    "labels and no counter": with_rows(wide(), ["Deterministic", "Mean"], ["SD"], ""),
    "a counter by another name": with_rows(wide(), [], ["Mean"], "Lauf"),
    "an unknown draw column": long().rename(columns={"sim": "k"}).sample(frac=1, random_state=0),
    "an unlabelled mean above": with_rows(wide(), ["Mean"]),
    "an unlabelled total": with_rows(wide(), [], ["Total"]),
    "a live row above the counter": with_rows(wide(), ["x"], [], "Trial").replace({"x": ""}),
    "a base case numbered 0": with_rows(wide(), ["Base case"], [], "").assign(run=range(N + 1)),
    "a strategy called Optimal": two_files(
        *(dict(zip(("A", "B", "Optimal"), x.values(), strict=True)) for x in (COST, GAIN))
    ),
    "a broken ICER": wide() | {"ICER": ["#DIV/0!", "Dominant", *[1.5] * (N - 2)]},
    "a side table of means": wide()
    | {"": "", "What": ["Mean", "SD", *[""] * (N - 2)]}
    | {f"Z_{x}": [1.5, 2.5, *[""] * (N - 2)] for x in ("Cost", "QALY")},
    "an adjoining side table": wide()
    | {"What": ["Mean", "SD", *[""] * (N - 2)], "Value": [1.5, 2.5, *[""] * (N - 2)]},
    "a long side table": pd.concat(
        [pd.DataFrame(wide()), pd.DataFrame({"": "", "WTP": np.arange(200) * 500, "Share": 0.5})],
        axis=1,
    ),
    "stacked headers": "Results\n,A,,B,,C,\nRun,Cost,QALY,Cost,QALY,Cost,QALY\n"
    + pd.DataFrame({"run": RUN} | wide()).to_csv(index=False, header=False),
    "roles above strategies": "Costs,,,QALYs,,\nA,B,C,A,B,C\n"
    + pd.DataFrame([*COST.values(), *GAIN.values()]).T.to_csv(index=False, header=False),
    "long DALYs": long(effect="DALYs", gain=lambda k: 9 - GAIN[k]),
    "long and discounted": long("cost_disc", "qaly_disc", cost_undisc=5e4, qaly_undisc=20.5),
    "long with means": pd.concat(
        [long(), long().groupby("strategy").mean().reset_index().assign(sim="Mean")]
    ),
    "long increments": long("inc_cost", "inc_qaly")[N:].assign(
        inc_cost=lambda x: x.inc_cost - np.tile(COST["A"], 2),
        inc_qaly=lambda x: x.inc_qaly - np.tile(GAIN["A"], 2),
    ),
    "two files with counters": two_files({"Trial": RUN} | COST, {"Trial": RUN} | GAIN),
    "two files in another order": two_files(
        {"id": RUN} | COST, pd.DataFrame({"id": RUN} | GAIN)[::-1]
    ),
    "two files with means": two_files(*(with_rows(x, [], ["Mean"], "Sim") for x in (COST, GAIN))),
    "two files with a difference": two_files(
        *(x | {"Difference": x["B"] - x["A"]} for x in (COST, GAIN))
    ),
    "a file of DALYs": two_files(COST, {k: 9 - x for k, x in GAIN.items()}, ("c.csv", "dalys.csv")),
    "files of increments": two_files(
        *({k: x[k] - x["A"] for k in "BC"} for x in (COST, GAIN)),
        ("inc_costs.csv", "inc_qalys.csv"),
    ),
    "no headers": two_files(
        *(pd.DataFrame(x).to_csv(index=False, header=False) for x in (COST, GAIN))
    ),
    "no headers and decimal commas": two_files(
        *(
            pd.DataFrame(x).to_csv(index=False, header=False, sep=";", decimal=",")
            for x in (COST, GAIN)
        )
    ),
    "headers that are numbers": two_files(*(dict(enumerate(x.values())) for x in (COST, GAIN))),
    "a file for each": [(f"{k}.csv", wide("Cost", "QALY", k)) for k in "ABC"],
    "a file for each, in its own order": [
        (f"{k}.csv", pd.DataFrame({"sim": RUN} | wide(who=k)).sample(frac=1, random_state=ord(k)))
        for k in "ABC"
    ],
    "hesim": long("costs", "qalys", grp_id=1)
    .rename(columns={"sim": "sample"})
    .assign(strategy_id=lambda x: x.strategy.factorize()[0] + 1),
    "heemod": long(".cost", ".effect", p=P)
    .rename(columns={"sim": ".index", "strategy": ".strategy_names"})
    .sample(frac=1, random_state=0),
    "long with an i": long("icost", "iqaly")[N:].assign(
        icost=lambda x: x.icost - np.tile(COST["A"], 2),
        iqaly=lambda x: x.iqaly - np.tile(GAIN["A"], 2),
    ),
    "a strategy called C_diff_test": wide(who="AB")
    | wide("C_diff_test_Cost", "C_diff_test_QALY", "C"),
    "a summary table above": pd.DataFrame(wide()).agg(["mean", "std"]).to_csv()
    + "\n"
    + pd.DataFrame(wide()).to_csv(),
    "a summary table below": pd.DataFrame(wide()).to_csv(index=False)
    + "\n"
    + pd.DataFrame(wide()).agg(["mean", "std"]).to_csv(index=False),
    "batches joined by pandas": pd.concat(
        [pd.DataFrame(wide())[:30], pd.DataFrame(wide())[30:].reset_index(drop=True)]
    ).to_csv(),
    "numbered rows and headers": two_files(
        *(pd.DataFrame(list(x.values())).T.to_csv() for x in (COST, GAIN))
    ),
}


@pytest.mark.parametrize("name", SETTLED)
def test_the_file_settles_it(run, name):
    assert run(SETTLED[name]) == (pytest.approx(evpi("ABC"), rel=1e-6), 3)


RASH = {"Rash_Cost": 900 * P, "Rash_QALY": -0.01 * _rng.random(N)}
# Each with the number of readings that its numbers leave open. The right one comes first.
DOUBTFUL = {
    "a pair of inputs": (wide() | RASH, 1),
    "a difference first": (over_a("Gap_Cost", "Gap_QALY", "C") | wide(), 1),
    "extra costs": (over_a("{} extra cost", "{} extra QALYs"), 1),
    "B - A": (over_a("Cost ({} - A)", "QALYs ({} - A)"), 1),
    "discounted by another name": (
        inflated("cost_{}", "qaly_{}") | wide("cost_{}_pv", "qaly_{}_pv"),
        2,
    ),
    "a last row with no number": (with_rows(wide(), [], ["x"], "Trial").replace({"x": ""}), 1),
    "negated DALYs": (wide(effect="{}_DALY", gain=lambda k: GAIN[k] - 9), 1),
    "negative DALYs averted": (wide(effect="{}_DALYs_averted", gain=lambda k: -GAIN[k]), 2),
    "DALYs averted called increments": (over_a("inc_cost_{}", "inc_daly_{}"), 2),
    "an unknown row beside the mean": (with_rows(wide(), ["Odd", "Mean"]), 1),
    "net benefits": (
        {f"nmb_{k}": benefit(k) for k in "ABC"} | {"INMB": benefit("B") - benefit("A")},
        1,
    ),
    "incremental net benefits": ({f"INMB_{k}": benefit(k) - benefit("A") for k in "BC"}, 1),
    "results and inputs": (
        two_files(wide(), {f"x{i}": P * i for i in range(1, 7)}, ("results.csv", "x.csv")),
        1,
    ),
    "effects before costs": (two_files(GAIN, COST, ("qalys.csv", "costs.csv")), 1),
    "an unknown strategy column": (long().rename(columns={"strategy": "policy"}), 1),
    "unlabelled summaries below": (with_rows(wide(), [], ["Mean", "SD", "2.5%"]), 1),
    "discounted with a d": (long("dcost", "dqaly"), 2),
    "an unfinished run": (pd.concat([pd.DataFrame(wide()), 0 * pd.DataFrame(wide())[:7]]), 1),
    "an unfinished run in two files": (
        two_files(*(pd.concat([pd.DataFrame(x), 0 * pd.DataFrame(x)]) for x in (COST, GAIN))),
        1,
    ),
    "a grid below": (
        pd.DataFrame(wide()).to_csv(index=False)
        + "\n"
        + pd.DataFrame(wide()).quantile(np.linspace(0.1, 0.9, 9)).to_csv(index=False, header=False),
        1,
    ),
    "scenarios with no label": (
        pd.concat(
            pd.DataFrame({"run": RUN} | wide(spend=lambda k, x=x: x * COST[k])) for x in (1, 2)
        ),
        2,
    ),
    "scenarios in turn": (
        pd.concat(
            pd.DataFrame(wide(spend=lambda k, x=x: x * COST[k]) | {"price": x}) for x in (1, 2, 3)
        ).sort_index(kind="stable"),
        3,
    ),
    "subgroups in a long table": (
        pd.concat([long(grp=1), long(gain=lambda k: GAIN[k] / 2, grp=2)]),
        2,
    ),
}


@pytest.mark.parametrize("name", DOUBTFUL)
def test_the_advice_settles_it(run, cli, name):
    tables, count = DOUBTFUL[name]
    advice = commands(run(tables))
    assert len(advice) == count
    assert follow(cli, advice[0]) == (pytest.approx(evpi("ABC"), rel=1e-6), 3)


def test_whole_numbers_on_top(run):
    tables = two_files(*(dict(zip((50, 100, 150), x.values(), strict=True)) for x in (COST, GAIN)))
    assert "--header-row 1" in run(tables)
    assert run(tables, "--header-row 1") == (pytest.approx(evpi("ABC"), rel=1e-6), 3)


@pytest.mark.parametrize(
    ("tables", "options", "who"),
    [
        (over_a("Incremental cost", "Incremental QALYs", "B"), "", "AB"),
        (over_a("delta.c", "delta.e", "B"), "", "AB"),
        (over_a("dCost", "dQALY", "B"), "", "AB"),
        (wide(who="AB") | over_a("Inc cost", "Inc QALY", "B"), "--incremental", "AB"),
        (over_a("x", "y", "B"), "--cost-columns x --effect-columns B --incremental", "AB"),
        (over_a("inc_c{}", "inc_e{}"), "--cost-columns A,C --effect-columns B,D", "ABC"),
        (wide("inc {} cost", "inc {} QALY"), "--no-incremental", "ABC"),
        (
            wide("{}1", "{} deaths", gain=lambda k: 9 - GAIN[k]),
            "--cost-columns A1,B1 --effect-columns B,D",
            "AB",
        ),
        (
            wide("{}1", "{}2", gain=lambda k: 9 - GAIN[k]),
            "--cost-columns A,C --effect-columns B,D --better lower",
            "AB",
        ),
        ({"INB": benefit("B") - benefit("A")}, "--nb INB", "AB"),
        (
            "\n" * 300 + pd.DataFrame(wide()).to_csv() + "a,b,c,d,e,f,g,h,i",
            "--range B302:E361",
            "AB",
        ),
        ("\n" * 300 + pd.DataFrame(wide()).to_csv(), "--range $b$301:g", "ABC"),
    ],
    ids=range(12),
)
def test_options(run, tables, options, who):
    assert run(tables, options) == (pytest.approx(evpi(who), rel=1e-6), len(who))


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (two_files(COST, COST), "the same numbers"),
        (two_files(COST, {"p": P, "u": U, "c": 900 * P}, ("a.csv", "b.csv")), "--params"),
        (two_files(COST, dict(zip("BAZ", GAIN.values(), strict=True))), "same order"),
        (
            over_a("cost {} vs A", "qaly {} vs A", "B") | over_a("cost C vs B", "qaly C vs B", "C"),
            "one comparator",
        ),
        (wide() | wide("B_disc_Cost", "B_disc_QALY", "A"), "only some strategies"),
        (wide() | inflated("{}_Cost_disc", "{}_QALY_disc"), "could be the cost"),
        (wide(who="A"), "give --incremental"),
        (wide() | {"Drug_Cost": COST["B"][::-1]}, "'Drug_Cost' looks like the cost"),
        (wide(who="AB") | wide(effect="{}_QLAY", who="C"), "'C_Cost' looks like the cost"),
        (wide(who="AB") | wide(effect="Z_QALY", who="C"), "'C_Cost' looks like the cost"),
        (wide("Plan {} cost", "Plan {} wellbeing"), "--effect-columns"),
    ],
    ids=range(11),
)
def test_refusals(run, tables, message):
    assert message in run(tables)


def test_results_are_not_parameters(tmp_path):
    spent, gained = COST["B"] - COST["A"], GAIN["B"] - GAIN["A"]
    results = {
        "NMB_A": benefit("A"),
        "x1": benefit("B").round(),
        "x2": (3e4 * gained - spent).round(2),
        "x3": (gained - spent / WTP).round(4),
        "x4": (spent / gained).round(1),
        "dC": spent,
        "dE": -gained,
        "Cost-effective?": (WTP * gained > spent) * 1,
        "A_LY": 2 * GAIN["A"] + P,
    }
    inputs = {"p": P, "nbVisits": U, "cSurgery": COST["C"], "c_drug": COST["C"] - COST["A"]}
    pd.DataFrame(wide() | results | inputs).to_csv(tmp_path / "psa.csv")
    assert fu.read_psa(tmp_path / "psa.csv").parameters == tuple(inputs)


def test_a_file_of_parameters(tmp_path):
    paths = tmp_path / "results.csv", tmp_path / "inputs.csv"
    pd.DataFrame({"run": RUN} | wide() | {"u": U}).to_csv(paths[0], index=False)
    inputs = pd.DataFrame({"run": RUN, "p": P, "site": np.where(P > 0.2, "north", "south")})
    inputs[::-1].to_csv(paths[1], index=False)
    psa = fu.read_psa(paths[0], params=paths[1])
    assert psa.parameters == ("u", "p")
    assert (psa._state.store.data[-1] == P).all()
    assert fu.read_psa(paths[0], params=paths[1], param_columns=["site"])._state.categories == {
        0: ("north", "south")
    }
    inputs[1:].to_csv(paths[1], index=False)
    with pytest.raises(ValueError, match="row counts differ"):
        fu.read_psa(paths[0], params=paths[1])


def test_a_base_case_set_apart_is_refused_and_a_draw_is_not(tmp_path):
    header, *lines = with_rows(wide(), ["Base case"]).to_csv(index=False).splitlines()
    (path := tmp_path / "psa.csv").write_text("\n".join([header, lines[0], "", *lines[1:]]))
    with pytest.raises(ValueError, match=r"(?s)rows 2 to 2 are set apart.*--range 4: "):
        fu.read_psa(path)
    path.write_text("\n".join([header, lines[1], "", *lines[2:]]))
    assert fu.read_psa(path).draws == N
