"""``fastunli psa --by`` gives what ``--only`` gives for each scenario, in one table."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastunli as fu
from fastunli._psa_files import reading
from tests.psa_files.test_meaning import commands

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
        *["--wtp", "2e4:5e4:1e4", "--evppi", "--evsi", "10,99", "--n0", "9", "--table"],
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


def priced(prices, draws=200):
    base = scenario(0, draws, 0)
    return pd.concat(
        [base.assign(case=x, drug_cost=base.drug_cost + (x - 4500) * base.rr_drug) for x in prices]
    )


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_stacked_file_is_a_named_sweep(cli, layout):
    table = priced([9000, 0, 3000])
    files = LAYOUTS[layout](table)
    sweep = fu.read_psa(*files, by="case")
    assert list(sweep.evpi(2e4).case) == [9000, 0, 3000]
    alone = fu.read_psa(*files, only={"case": 3000})
    assert sweep.sel(case=3000).evpi(2e4) == alone.evpi(2e4)
    assert sweep.parameters == alone.parameters
    found, _ = result(cli, *files, "--by", "case", "--wtp", "2e4,3e4", "--table", "thresholds")
    assert len(found) == 2
    pd.testing.assert_frame_equal(found, pd.DataFrame(sweep.thresholds([2e4, 3e4])))


def test_draws_pair_by_their_numbers_and_may_be_lost(cli):
    table, options = (
        priced([0, 9000], 800),
        ["--by", "case", "--wtp", "2e4", "--table", "thresholds"],
    )
    right, _ = result(cli, *wide(table), *options)
    shuffled, _ = result(cli, *wide(table.sample(frac=1, random_state=0)), *options)
    pd.testing.assert_frame_equal(shuffled, right)
    ragged, _ = result(cli, *wide(table[:-3]), *options)
    assert right.se[0] < ragged.se[0] < 1.1 * right.se[0]


def test_two_columns_are_two_dimensions(cli):
    table = pd.concat([priced([x, 9000]).assign(sex=y) for x, y in ((0, "f"), (0, "M"))])
    sweep = fu.read_psa(*wide(table), by=["sex", "case"])
    assert sweep.best(2e4).dims == ("sex", "case")
    options = ["--by", "case", "--by", "sex", "--wtp", "2e4", "--plot", "p.png"]
    found, _ = result(cli, "in.csv", *options, "--table", "thresholds")
    pd.testing.assert_frame_equal(found, pd.DataFrame(sweep.thresholds(2e4)))
    with pytest.raises(ValueError, match="no rows have sex=M, case=9000"):
        fu.read_psa(*wide(table[:-200]), by=["sex", "case"])


def test_what_is_no_sweep_offers_one_scenario(cli):
    with pytest.raises(ValueError, match=r"has 120, .* has 150.*only=\{'case': 'low price'\}"):
        fu.read_psa(*wide(stacked()), by="case")
    with pytest.raises(ValueError, match="the same strategies"):
        fu.read_psa(*wide(as_long(priced([0, 1])).query("case or strategy != 'drug'")), by="case")


def test_a_parameter_that_one_scenario_fixes_or_lacks(cli):
    table = priced([0, 1, 2])
    table["risk"] = table.risk.where(table.case != 0, 0.5)
    table["rr_drug"] = table.rr_drug.where(table.case != 2)
    sweep = fu.read_psa(*wide(table), by="case")
    assert sweep[1].evppi("rr_drug", 2e4) == fu.read_psa("in.csv", only="case=1").evppi(
        "rr_drug", 2e4
    )
    with pytest.raises(ValueError, match="rr_drug"):
        sweep.rank_parameters(2e4)
    assert (sweep[0].params["risk"] == 0.5).all()


def test_one_comparator_serves_all(cli):
    table = as_long(priced([0, 1]))
    table = pd.concat([table.query("case == 0"), table.query("case == 1")[::-1]])
    options = ["--by", "case", "--wtp", "2e4", "--table", "incremental"]
    found, _ = result(cli, *wide(table), *options)
    assert list(found.strategy) == ["drug", "surgery"] * 2
    found, said = result(cli, *wide(table.query("case == 0 or strategy != 'usual'")), *options)
    assert "Increments over drug" in said
    assert "is not in case=1" in cli(["psa", "in.csv", *options, "--comparator", "usual"])[2]


def test_research_is_valued_at_one_wtp_for_all_scenarios(cli):
    options = [*wide(priced([0, 9000])), "--by", "case", "--wtp", "0:5e4:5e3", "--evppi", "risk"]
    peak = result(cli, *options)[0].groupby("wtp").evpi_sample.sum().idxmax()
    assert result(cli, *options, "--table", "evppi")[0].wtp.tolist() == [peak, peak]


def test_labels_that_are_equal_only_as_numbers(cli):
    found = cli(["psa", *wide(stacked(["1.1", "1.2", "1.10"])), "--by", "case", "--wtp", "2e4"])
    assert "'1.1' and '1.10' are equal as numbers" in found[2]
    assert (
        len(result(cli, "in.csv", "--by", "case", "--wtp", "2e4", "--accept", "spelling")[0]) == 3
    )
    assert [fu.read_psa("in.csv", only={"case": x}).draws for x in ("1.1", "1.10", "1.20")] == [
        120,
        180,
        150,
    ]
    table = priced([0, 1500]).assign(case=["0"] * 200 + ["1500", "1500.0"] * 100)
    assert list(fu.read_psa(*wide(table), by="case").best(1).case) == [0, 1500]


@pytest.mark.parametrize("labelled", ["case", "sim", None])
@pytest.mark.parametrize("summarised", [[0, 1, 2], [2]])
def test_a_summary_row_is_neither_a_scenario_nor_a_draw(cli, labelled, summarised):
    blocks = [
        scenario(i, 150, i).drop(columns="sim" if labelled != "sim" else []) for i in range(3)
    ]
    options = ["--by", "case", "--wtp", "2e4"]
    right, _ = result(cli, *wide(pd.concat(blocks)), *options)
    for i in summarised:
        mean = blocks[i].mean().to_frame().T.assign(**{labelled: "Mean"} if labelled else {})
        blocks[i] = pd.concat([blocks[i].astype(object), mean])
    found, said = result(cli, *wide(pd.concat(blocks)), *options)
    pd.testing.assert_frame_equal(found, right, check_dtype=False)
    assert "left out" in said
    for again in commands(said):
        pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(cli(again)[1])), found)


def test_a_scenario_may_be_called_by_a_summarys_word(cli):
    table = stacked(["Base case", "Total", "Upper"])
    for order in (table, table.sort_values("sim", kind="stable")):
        found, said = result(cli, *wide(order), "--by", "case", "--wtp", "2e4")
        assert len(found) == 3
        assert "Warning" not in said


def test_scenarios_that_look_alike_are_detected_once_and_audited_each(cli, monkeypatch):
    calls, choose = [], reading.choose
    monkeypatch.setattr(reading, "choose", lambda *x: calls.append(x) or choose(*x))
    table = priced(range(30))
    fu.read_psa(*wide(table), by="case")
    assert len(calls) == 1
    table.iloc[-40:, 2:8] = 0
    with pytest.raises(ValueError, match=r"in case=29.*unfinished run"):
        fu.read_psa(*wide(table), by="case")


def test_the_normal_model_may_be_left_out(cli):
    options = [*wide(priced([0, 1])), "--by", "case", "--wtp", "1e4,2e4", "--plot", "p.png"]
    found, said = result(cli, *options, "--no-normal")
    assert "normal EVPI" not in said
    pd.testing.assert_frame_equal(found, result(cli, *options)[0].drop(columns="evpi_normal"))


def test_rows_and_remarks_follow_the_file_though_scenarios_are_analysed_in_groups(cli):
    labels, draws = ["z", "b", "y", "a"], [250, 100, 250, 100]
    table = pd.concat(scenario(*x, seed) for seed, x in enumerate(zip(labels, draws, strict=True)))
    options = [*wide(table), "--wtp", "2e4,3e4", "--population", "1000"]
    found, said = result(cli, *options, "--by", "case")
    assert list(found.case) == list(np.repeat(labels, 2))
    remarks = re.findall(r"For case=(\w): (For 1,000 people.*)", said)
    assert [label for label, _ in remarks] == labels
    for label, remark in remarks:
        alone, own = result(cli, *options, "--only", f"case={label}")
        assert remark in own
        assert list(found.evpi_sample[found.case == label]) == pytest.approx(
            list(alone.evpi_sample)
        )
