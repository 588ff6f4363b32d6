"""``fastunli psa --by`` gives what ``--only`` gives for each scenario, in one table."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastunli as fu
from tests.files.test_meaning import commands

NAMES = ["usual", "drug", "surgery"]


def scenario(label, draws, seed):
    psa, table = fu.example_psa(draws, seed), {"sim": np.arange(1, draws + 1), "case": label}
    for k, name in enumerate(NAMES):
        table[f"{name}_cost"] = psa.costs[:, k] + 3000 * seed * k
        table[f"{name}_qaly"] = psa.effects[:, k]
    return pd.DataFrame(table | {x: psa.params[x] for x in ("risk", "rr_drug", "rr_surgery")})


def stacked(labels=("base", "low price", "é")):
    return pd.concat(
        [scenario(x, 120 + 30 * i, i) for i, x in enumerate(labels)], ignore_index=True
    )


def as_long(table):
    parts = [
        table[["sim", "case"]].assign(strategy=x, cost=table[f"{x}_cost"], qaly=table[f"{x}_qaly"])
        for x in NAMES
    ]
    return pd.concat(parts).sort_index(kind="stable")


def result(cli, *words):
    status, out, err = cli(["psa", *words, "--format", "csv"])
    assert status == 0, err
    return pd.read_csv(io.StringIO(out)), err


def wide(table):
    table.to_csv("in.csv", index=False)
    return ["in.csv"]


def separate(table):
    for part in ("cost", "qaly"):
        columns = table.set_index(["sim", "case"]).filter(like=part)
        columns.set_axis(NAMES, axis=1).to_csv(f"{part}.csv")
    return ["cost.csv", "qaly.csv"]


def workbook(table):
    with pd.ExcelWriter("in.xlsx") as book:
        pd.DataFrame({"input": ["a", "b"], "value": [1, 2]}).to_excel(book, sheet_name="Inputs")
        table.to_excel(book, sheet_name="PSA", index=False, startrow=2)
    return ["in.xlsx"]


LAYOUTS = {
    "wide": wide,
    "interleaved": lambda x: wide(x.sort_values("sim", kind="stable")),
    "unnumbered": lambda x: wide(x.drop(columns="sim")),
    "long": lambda x: wide(as_long(x)),
    "separate": separate,
    "workbook": workbook,
    "parquet": lambda x: x.astype({"case": "category"}).to_parquet("in.parquet") or ["in.parquet"],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_scenario_has_its_own_rows_of_one_table(cli, layout):
    table = stacked()
    found, said = result(cli, *LAYOUTS[layout](table), "--by", "case", "--wtp", "1e4,2e4")
    assert list(found.case) == list(table.case.unique().repeat(2))
    for label, own in table.groupby("case"):
        psa = fu.PSA(own.filter(like="cost").values, own.filter(like="qaly").values)
        assert list(found.evpi_sample[found.case == label]) == pytest.approx(psa.evpi([1e4, 2e4]))
    assert "3 scenarios of 120 to 180 draws" in said
    (again,) = commands(said)
    assert "--no-detect" in again
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(cli(again)[1])), found)


@pytest.mark.parametrize("layout", ["wide", "unnumbered", "long"])
def test_the_refusal_of_a_stacked_file_offers_it(cli, layout):
    status, _, err = cli(["psa", *LAYOUTS[layout](stacked()), "--wtp", "2e4"])
    assert status == 1
    assert ("--by COLUMN" if layout == "unnumbered" else "--by case") in err


@pytest.mark.parametrize("name", ["icers", "incremental", "evppi", "evsi"])
def test_the_other_tables(cli, name):
    options = [
        *wide(stacked()),
        *["--wtp", "0:5e4:1e4", "--evppi", "--evsi", "10,99", "--n0", "9", "--table"],
        name,
    ]
    found, _ = result(cli, *options, "--by", "case")
    own, _ = result(cli, *options, "--only", "case=low price")
    rows = found[found.case == "low price"].reset_index(drop=True)
    pd.testing.assert_frame_equal(rows[list(own)], own)
    assert ("wtp" in found) == (name != "icers")


def test_several_columns_numbers_and_spellings(cli):
    table = stacked([0, 1500, 1500, 0.5]).assign(sex=["f"] * 120 + ["M", "m"] * 75 + ["f"] * 390)
    found, _ = result(
        cli, *wide(table), "--by", "case", "--by", "sex", "--wtp", "2e4", "-o", "o.parquet"
    )
    assert list(zip(found.case, found.sex, strict=True)) == [
        (0, "f"),
        (1500, "M"),
        (1500, "f"),
        (0.5, "f"),
    ]
    assert pd.read_parquet("o.parquet").case.dtype == float
    found, _ = result(cli, "in.csv", "--by", "case", "--only", "sex=f", "--wtp", "2e4")
    assert list(found.case) == [0, 1500, 0.5]


def test_a_strategy_that_a_scenario_lacks(cli):
    table = as_long(stacked()).query("case != 'base' or strategy != 'drug'")
    found, said = result(
        cli, *wide(table), "--by", "case", "--wtp", "2e4", "--plot", "p.png", "--plot-each"
    )
    assert list(found.p_drug.isna()) == [True, False, False]
    assert sorted(x.name for x in Path().glob("*.png")) == ["p-best.png", "p-evpi.png"]
    assert not commands(said) or cli(commands(said)[0])[0] == 0


def test_the_printed_table_has_the_column(cli):
    _, out, _ = cli(["psa", *wide(stacked()), "--by", "case", "--wtp", "2e4"])
    assert re.search(r"^low price +20,000 +usual", out, re.MULTILINE)


@pytest.mark.parametrize(
    ("row", "column", "cell", "by", "message"),
    [
        (130, "case", None, "case", "row 132, column 'case'.*in no scenario"),
        (449, "case", "Mean", "case", "no other row has 'Mean'.*--range"),
        (130, "drug_cost", "oops", "case", "in case=low price: .*row 132"),
        (0, "case", "base", "scenario", "has no column 'scenario'"),
        (0, "case", "base", "risk", "it is no scenario"),
    ],
)
def test_no_row_is_lost_in_silence(cli, row, column, cell, by, message):
    table = stacked().astype(object)
    table.loc[row, column] = cell
    status, _, err = cli(["psa", *wide(table), "--by", by, "--wtp", "2e4"])
    assert status == 1
    assert re.search(message, err), err
