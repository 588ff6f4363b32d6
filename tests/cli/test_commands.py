"""The commands, from their arguments to their output."""

import importlib.util
import io
import json
import os
import re
import sys
import warnings
from pathlib import Path

import matplotlib
import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import fastunli as fu
from benchmarks.regimes import loss_inputs
from fastunli._io import delimited, parquet

NAMES = ["mu1", "mu2", "sigma1", "sigma2", "rho"]
SETS = pd.DataFrame(dict(zip(NAMES, loss_inputs("wide", 300), strict=True)))


@pytest.fixture(autouse=True)
def _small_batches(monkeypatch):
    monkeypatch.setattr(delimited, "_CHUNK", 5000)
    monkeypatch.setattr(parquet, "BATCH_ROWS", 64)


def load(name):
    if name.endswith("sv"):
        delimiter = "," if name.endswith("csv") else "\t"
        exact = dict.fromkeys([*NAMES, "unli2d", "evpi2d"], lambda cell: float(cell or "nan"))
        return pd.read_csv(name, sep=delimiter, converters=exact, dtype={"id": str})
    return (
        pd.read_parquet(name)
        if name.endswith("parquet")
        else pd.read_excel(name, engine="openpyxl", dtype={"id": str})
    )


@pytest.mark.parametrize("target", ["out.csv", "out.tsv", "out.xlsx", "out.parquet"])
@pytest.mark.parametrize("name", ["in.csv", "in.parquet"])
def test_evaluate_keeps_every_row_and_digit(cli, name, target):
    frame = SETS.assign(id=[f"{i:04}" for i in range(len(SETS))])
    (frame.to_csv if name == "in.csv" else frame.to_parquet)(name, index=False)
    status, out, err = cli(f"evaluate {name} -o {target}")
    assert (status, out) == (0, "")
    assert "300 rows" in err
    assert "%|" not in err
    expected = frame.assign(unli2d=fu.unli2d(*SETS.T.values), evpi2d=fu.evpi2d(*SETS.T.values))
    pd.testing.assert_frame_equal(load(target), expected, check_exact=True)


def test_evaluate_takes_variances_and_untidy_headers(cli):
    pd.DataFrame([[0.5, 1, 2, 4, 9]], columns=["RHO", " Mu1", "mu_2", "Var1", "var 2"]).to_excel(
        "in.xlsx"
    )
    assert cli("evaluate in.xlsx -o out.csv")[0] == 0
    assert load("out.csv")["unli2d"][0] == fu.unli2d(1, 2, 2, 3, 0.5)


@pytest.mark.parametrize("target", ["out.csv", "out.xlsx", "out.parquet"])
@pytest.mark.parametrize(("value", "problem"), [(-1.0, "not negative"), (np.nan, "empty")])
def test_a_late_fault_leaves_the_old_output(cli, target, value, problem):
    frame = SETS.copy()
    frame.loc[290, "sigma2"] = value
    frame.to_csv("in.csv", index=False)
    Path(target).write_text("old")
    status, _, err = cli(f"evaluate in.csv -o {target}")
    assert status == 1
    assert "in.csv, row 292, column 'sigma2'" in err
    assert problem in err
    assert sorted(os.listdir()) == ["in.csv", target]
    assert Path(target).read_text() == "old"

    assert cli(f"evaluate in.csv -o {target} --invalid nan")[0] == 0
    assert_array_equal(np.flatnonzero(load(target)["evpi2d"].isna()), [290])


def test_the_input_is_never_overwritten(cli):
    SETS.to_csv("in.csv")
    os.link("in.csv", "alias.csv")
    for command in (
        "evaluate in.csv -o ./in.csv",
        "evaluate in.csv -o alias.csv",
        "psa in.csv -o in.csv",
    ):
        assert "will not be overwritten" in cli(command)[2]
    assert Path("in.csv").read_bytes() == SETS.to_csv().encode()


def test_formulas_stay_text(cli):
    SETS[:3].assign(**{"=head": ["=1+1", "@x", "-2.5"]}).to_csv("in.csv", index=False)
    cli("evaluate in.csv -o out.csv")
    assert list(load("out.csv")["'=head"]) == ["'=1+1", "'@x", "-2.5"]
    cli("evaluate in.csv -o out.xlsx")
    cells = openpyxl.load_workbook("out.xlsx").active["F"][:2]
    assert [(cell.value, cell.data_type) for cell in cells] == [("=head", "s"), ("=1+1", "s")]

    Path("nb.csv").write_text("=A,$x^$\n2,1\n3,1\n")
    _, out, _ = cli(["psa", "nb.csv", "--nb", "=A,$x^$", "--format", "csv", "--plot", "p.png"])
    assert out.splitlines()[1].startswith(",'=A,")


def test_a_terminal_gets_a_progress_bar(cli, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    SETS.to_csv("in.csv")
    monkeypatch.setattr(sys, "stderr", Terminal())
    assert cli("evaluate in.csv -o out.csv")[0] == 0
    assert "%|" in sys.stderr.getvalue()


def test_psa_formats_give_the_summary(cli):
    expected = pd.DataFrame(fu.example_psa().summary(np.arange(0.0, 30_001, 10_000)))
    _, out, err = cli("psa --wtp 0:30000:10000 --format csv --evppi -o saved.parquet")
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(out)), expected)
    pd.testing.assert_frame_equal(load("saved.parquet"), expected)
    assert "sampling" in err
    assert "rr_surgery" in err
    _, out, _ = cli("psa --wtp 0,10000,20000,30000 --format json")
    pd.testing.assert_frame_equal(pd.DataFrame(json.loads(out)), expected)


def test_psa_research_options(cli):
    command = (
        "psa --wtp 0:40000:5000 --at 20000 --evsi 0:800:100 --n0 RR_Surgery=60 --population 2000"
    )
    command += " --years 10 --discount 0.035 --cost-per-observation 4000 --evppi"
    people = fu.discounted_population(2000, 10, 0.035)
    study = fu.example_psa().study_size(
        20_000, range(0, 801, 100), {"rr_surgery": 60}, population=people, cost_per_observation=4000
    )
    status, out, _ = cli(command + " --plot all.png")
    assert status == 0
    assert f"Best size: n = {study.best_n:.0f}," in out
    assert Path("all.png").read_bytes().startswith(b"\x89PNG")
    assert (
        json.loads(cli(command + " --format json --table evsi")[1])["enbs"] == study.enbs.tolist()
    )
    group = json.loads(cli("psa --wtp 2e4 --evppi risk,rr_drug --format json --table evppi")[1])
    assert group["evppi"] == [fu.example_psa().evppi(["risk", "rr_drug"], 2e4)]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("psa absent.csv --wtp 1", "absent.csv: No such file"),
        ("psa . --wtp 1", "not a regular file"),
        ("psa draws.csv --encoding hex", "no text encoding 'hex'"),
        ("psa draws.csv", "need a willingness to pay"),
        ("psa draws.csv --wtp 1 --evppi", "need parameter columns"),
        ("psa --wtp 0:1e300:1e-300", "limit of 200,000"),
        ("psa --wtp 100,000", "without thousands separators"),
        ("psa --wtp 5:1:1", "STOP from START"),
        ("psa --wtp nan", "not a plain number"),
        ("psa --evsi 10", "--evsi needs --n0"),
        ("psa --evppi nothing", "no parameter 'nothing'"),
        ("psa --population 1 --years 5 --discount 3.5", "such as 0.035"),
        ("psa --plot nowhere/a.png", "no folder"),
        ("evaluate draws.csv -o out.csv", "has no column mu1"),
        ("evaluate draws.csv -o out.doc", "must end in"),
    ],
)
def test_errors_are_one_line(cli, command, message):
    Path("draws.csv").write_text("a_cost,a_eff,b_cost,b_eff\n1,2,3,4\n")
    status, _, err = cli(command)
    assert status != 0
    assert message in err.splitlines()[-1]


def test_a_missing_extra_gives_the_install_command(cli, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert 'pip install "fastunli[cli]"' in cli("evaluate a.csv -o b.csv")[2]
    with pytest.raises(ImportError, match=r"fastunli\[plot\]"):
        fu.plot.evpi(fu.example_psa(), 1)
    assert cli("psa")[0] == 0


@pytest.mark.parametrize("command", ["", "demo", "evaluate", "psa", "trial"])
def test_help_shows_an_example(cli, command):
    status, out, _ = cli(f"{command} --help")
    assert status == 0
    assert f"\n  fastunli {command}" in out.split("\nexample")[1]


def test_the_demo(cli):
    status, out, _ = cli("demo --sets 3000")
    assert status == 0
    for fact in ("$1,019", "252 values", "0.000499", "SciPy", "Monte Carlo"):
        assert fact in out


def test_the_decimal_mark_cannot_change_down_a_file(cli):
    rows = ["\t".join(NAMES), *["1.234\t0\t1\t1\t0"] * 900, "1,5\t0\t1\t1\t0"]
    Path("in.tsv").write_text("\n".join(rows))
    assert "row 902, column 'mu1': '1,5' is not a number" in cli("evaluate in.tsv -o out.csv")[2]


def test_icers_come_first_and_need_no_wtp(cli):
    out = cli("psa")[1]
    assert out.index("ICER") < out.index("EVPI")
    Path("draws.csv").write_text("a_cost,a_eff,b_cost,b_eff\n1,2,9,4\n")
    assert json.loads(cli("psa draws.csv --table icers --format json")[1])["icer"] == [None, 4]


def test_printed_tables_are_for_people(cli):
    rows = "".join(
        f"{1000 + i},{5 + i / 100},{900 + i},{5.00002 + i / 100},{i}\n" for i in range(41)
    )
    Path("a.csv").write_text("Old_cost,Old_qaly,New_cost,New_qaly,p\n" + rows)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        out = cli("psa a.csv --wtp 100 --evppi --param-columns p")[1]
    assert re.search(r"New +920.00 +901 to 939 +5.200020 +5.010 to 5.390", out)
    assert "The parameter explains" in out
    assert not re.search("per person|evpi_|p_Old", out)


def test_each_panel_in_a_file_with_its_title(cli):
    command = "psa --wtp 20000 --evppi --evsi 0,50,900 --n0 50 --population 9 --fixed-cost 1"
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        assert cli(f"{command} --plot a.svg --plot-each --comparator drug")[0] == 0
        assert cli("psa --plot first.svg")[0] == 0
    panels = sorted(Path().glob("a*.svg"))
    assert len(panels) == 7
    assert all("at a WTP of 20,000" in path.read_text("utf-8") for path in panels)
    assert "Cost over Drug" in Path("a-plane.svg").read_text("utf-8")
    assert "Cost over Usual care" in Path("first.svg").read_text("utf-8")
    assert "no strategy 'x' to compare with" in cli("psa --comparator x")[2]
