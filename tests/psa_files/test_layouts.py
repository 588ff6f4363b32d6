"""Layouts, the audit and the advice: on the sample files, and on seeded families of tables."""

import csv
import logging
import re
import shlex
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import signal, stats

import fastunli as fu
from fastunli._cli import analysis
from tests.io.test_formats import FILES, save
from tests.psa_files.test_meaning import commands, follow

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SAMPLES = list(csv.DictReader((FILES / "expected.tsv").read_text().splitlines(), delimiter="\t"))


@pytest.fixture
def samples(cli):
    shutil.copytree(FILES, ".", dirs_exist_ok=True)
    warnings.filterwarnings("default", category=fu.DrawsWarning)  # of Halton's order
    return cli


@pytest.mark.filterwarnings("default::UserWarning")
@pytest.mark.parametrize("row", SAMPLES, ids=lambda row: row["arguments"])
def test_a_sample_is_read_rightly_or_its_advice_is_right(samples, row):
    right = pytest.approx(float(row["evpi"]), rel=1e-5), int(row["strategies"])
    found = follow(samples, ["psa", *shlex.split(row["arguments"])])
    if not isinstance(found, str):
        assert found == right
        return
    assert row["or_refusal_naming"]
    assert row["or_refusal_naming"] in found
    for command in commands(found.partition("fastunli: error")[2]):
        if row["evpi"] == "nan":
            assert samples(command)[0] == 0
        elif {"scenario=list price", "lower"}.isdisjoint(command) or len(commands(found)) == 1:
            assert follow(samples, command) == right


@pytest.mark.filterwarnings("default::UserWarning")
@pytest.mark.parametrize("row", SAMPLES, ids=lambda row: row["arguments"])
def test_the_printed_command_gives_the_same_psa_with_detection_off(samples, row, monkeypatch):
    read = []
    monkeypatch.setattr(analysis, "run", lambda psa, *_: read.append(psa))
    status, out, _ = samples(["psa", *shlex.split(row["arguments"]), "--wtp", "1"])
    if not status:
        monkeypatch.setattr("fastunli._psa_files.detect.choosing.propose", None)
        (command,) = commands(out)
        assert samples(command)[0] == 0
        first, again = read
        assert (first.strategies, first.parameters) == (again.strategies, again.parameters)
        assert_array_equal(first._state.store.data, again._state.store.data)


@pytest.mark.parametrize("line", (FILES / "parameters.tsv").read_text().splitlines()[1:])
def test_a_sample_has_only_its_parameters(line):
    name, parameters = line.split("\t")
    assert ",".join(fu.read_psa(FILES / name).parameters) == parameters


def draws(rng, count, strategies=2):
    shared, own = rng.normal(size=count), rng.normal(size=(2, strategies, count))
    table = {"p": stats.norm.cdf(shared)}
    for k, name in enumerate("ABCDEFGHIJK"[:strategies]):
        table[f"{name}_cost"] = 5000 * np.exp(0.2 * (shared + k) + 0.1 * own[0, k])
        table[f"{name}_qaly"] = 7 + 0.4 * shared + 0.1 * (k + own[1, k])
    return pd.DataFrame(table).round(4)


@pytest.fixture
def read(tmp_path):
    def run(table, **options):
        table.to_csv(tmp_path / "psa.csv", index=False)
        return fu.read_psa(tmp_path / "psa.csv", **options)

    return run


@pytest.mark.slow
def test_the_audit_raises_no_alarm_on_draws(read):
    for rng in map(np.random.default_rng, range(60)):
        count, strategies = int(rng.choice([12, 25, 60, 300, 2000])), int(rng.choice([2, 3, 11]))
        table = draws(rng, count, strategies).assign(coin=rng.permutation(count) % 2)
        assert read(table).draws == count


def test_sorted_draws_and_chains_are_read(read):
    for seed, rng in enumerate(map(np.random.default_rng, range(40))):
        table = draws(rng, int(rng.choice([100, 500, 3000])))
        if seed % 2:
            table = table.sort_values(rng.choice(table.columns))
        else:
            chain = signal.lfilter([1], [1, -rng.uniform(0.8, 0.97)], rng.normal(size=len(table)))
            table = table.sort_values("p").iloc[chain.argsort().argsort()]
        assert read(table).draws == len(table)


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["zeros", "stale", "another table", "scenarios", "labelled"])
def test_rows_that_are_not_draws_are_refused_however_the_layout_is_given(read, fault):
    for rng in map(np.random.default_rng, range(8)):
        table = draws(rng, int(rng.choice([150, 1000])))
        part = draws(rng, int(len(table) * rng.uniform(0.15, 0.9)))
        dearer = draws(rng, len(table)).assign(B_cost=lambda x: x.B_cost + 3000)
        table = pd.concat(
            {
                "zeros": [table, 0 * part],
                "stale": [table, 0 * part + table.iloc[-1]],
                "another table": [table, (10 * rng.random(part.shape) + 0 * part).round()],
                "scenarios": [table, dearer],
                "labelled": [table.assign(s="base"), dearer.assign(s="dear")],
            }[fault]
        )
        table = table.sample(frac=1, random_state=0) if fault == "labelled" else table
        message = r"rows \d+ to \d+ have|near row \d+|column 's' splits"
        named = {"cost_columns": ["A_cost", "B_cost"], "effect_columns": ["A_qaly", "B_qaly"]}
        for options in ({}, named, named | {"detect": False, "range": "2:"}):
            with pytest.raises(ValueError, match=message) as refusal:
                read(table, **options)
            (name,) = re.findall(r"add --accept ([\w-]+)", str(refusal.value))
            assert read(table, **options, accept=[name, "blocks"]).draws == len(table)


def test_equal_groups_are_never_ignored_in_silence(read):
    table = draws(np.random.default_rng(0), 200).assign(batch=["x", "y"] * 100)
    with pytest.warns(UserWarning, match="'batch' splits the rows into 2 equal groups"):
        assert read(table).draws == 200
    for only in ({"batch": "X"}, "batch=x", ["batch=x", f"p={table.p[0]}"]):
        assert read(table, only=only).draws == (1 if isinstance(only, list) else 100)
    with pytest.raises(ValueError, match=r"no row whose batch is 'z'. It has: x, y"):
        read(table, only="batch=z")


def test_the_audit_chooses_among_sheets(tmp_path):
    def rows(table):
        return [list(table), *table.to_numpy().tolist()]

    table = draws(np.random.default_rng(0), 80)
    trace = pd.DataFrame(0.9 ** np.arange(15)[:, None] * table[:1].to_numpy(), columns=list(table))
    path = save(tmp_path / "a.xlsx", Markov=rows(trace), Runs=rows(table), Means=rows(table[:2]))
    assert fu.read_psa(path).draws == 80
    path = save(tmp_path / "b.xlsx", First=rows(table[:40]), Second=rows(table[40:]))
    with pytest.raises(
        ValueError, match=r"several sheets(?s:.*)--sheet First(?s:.*)--sheet Second"
    ):
        fu.read_psa(path)
    flawed = rows(table)
    flawed[9][2] = "#DIV/0!"
    with pytest.raises(ValueError, match="sheet 'Runs', row 10"):
        fu.read_psa(save(tmp_path / "c.xlsx", Old=rows(table[:40]), Runs=flawed))


def test_with_detection_off_names_mean_nothing(read):
    table = draws(np.random.default_rng(0), 30).set_axis(
        ["p", "inc a", "DALY a", "inc b", "DALY b"], axis=1
    )
    named = {"cost_columns": ["inc a", "inc b"], "effect_columns": ["DALY a", "DALY b"]}
    psa = read(table, **named, detect=False)
    assert (psa.strategies, psa.parameters) == (("inc a", "inc b"), ())
    assert_array_equal(
        psa._state.store.data.T, table[[*named["cost_columns"], *named["effect_columns"]]]
    )
    for options, message in (
        ({}, "name one cost column"),
        (named | {"strategies": "x"}, "needs 2 names"),
    ):
        with pytest.raises(ValueError, match=message):
            read(table, **options, detect=False)


def test_named_dalys_that_were_negated_already(read):
    table = draws(np.random.default_rng(0), 30).rename(columns=lambda x: x.replace("qaly", "daly"))
    table[["A_daly", "B_daly"]] -= 20
    with pytest.raises(ValueError, match="--better higher"):
        read(table, cost_columns=["A_cost", "B_cost"], effect_columns=["A_daly", "B_daly"])
    psa = read(table, better="higher")
    assert_array_equal(psa._state.store.data[2:4].T, table[["A_daly", "B_daly"]])


def test_a_word_in_a_strategys_name_stays(read):
    table = draws(np.random.default_rng(0), 30, 3).rename(
        columns=lambda x: x.replace("C_", "C_diff_test_")
    )
    assert read(table).strategies == ("A", "B", "C_diff_test")


def test_a_file_for_each_of_many_strategies(tmp_path, caplog):
    table, paths = (
        draws(np.random.default_rng(0), 40, 5),
        [tmp_path / f"{k}.1.csv" for k in "ABCDE"],
    )
    for k, path in zip("ABCDE", paths, strict=True):
        table[[f"{k}_cost", f"{k}_qaly"]].set_axis(["x", "y"], axis=1).to_csv(path)
    table[["p"]].to_parquet(tmp_path / "inputs.parquet")
    options = {"cost_columns": "x", "effect_columns": "y", "per_strategy": True}
    with caplog.at_level(logging.INFO, "fastunli"):
        psa = fu.read_psa(paths, params=tmp_path / "inputs.parquet", **options)
    assert (psa.strategies, psa.parameters) == (tuple(f"{k}.1" for k in "ABCDE"), ("p",))
    assert psa.evpi(2e4) == fu.PSA(table.filter(like="cost"), table.filter(like="qaly")).evpi(2e4)
    assert "--per-strategy" in caplog.text
    with pytest.raises(TypeError, match="as one list"):
        fu.read_psa(*paths[:3], **options)


@pytest.mark.parametrize("kind", ["named", "shuffled", "unequal", "numbered", "another word"])
def test_patients_are_sent_to_the_other_command(cli, kind):
    rng = np.random.default_rng(0)
    arm = np.repeat(["old", "new"], [60, 70 if kind == "unequal" else 60])
    table = pd.DataFrame(
        {"arm": arm, "cost": rng.gamma(2, 900, len(arm)), "qaly": rng.beta(7, 3, len(arm))}
    )
    table = table.sample(frac=1, random_state=0) if kind == "shuffled" else table
    if kind in ("named", "numbered", "another word"):
        table.insert(0, "id" if kind == "numbered" else "Patient ID", range(120))
    table.rename(columns={"arm": "group" if kind == "another word" else "arm"}).to_csv(
        "x.csv", index=False
    )
    status, _, err = cli("psa x.csv --wtp 20000 --format csv")
    (command,) = commands(err)
    assert (status, command[0], cli(command)[0]) == (1, "trial", 0)


def test_odd_names_survive_the_command_line(cli):
    table = draws(np.random.default_rng(0), 30)
    table.columns = ["-p, or q", "A's cost", "A's QALY", "B $5 cost", "B $5 QALY"]
    table = table.assign(**{f"x={i}": table.iloc[:, 0] ** i for i in range(2, 4)})
    table["B $5 QALY"] += 5 * table.iloc[:, 0]
    table = table.iloc[:, [5, 6, *range(5)]]
    table.to_csv(Path("my draws.csv"), index=False)
    assert follow(cli, ["psa", "my draws.csv", "--evppi"])[1] == 2


def test_a_summary_box_does_not_lend_its_header():
    assert fu.read_psa(FILES / "summary_header_above.xlsx").draws == 60


@pytest.mark.parametrize("cut", [100, 250])
def test_a_header_that_comes_again_drops_no_draws(cli, cut):
    table = draws(np.random.default_rng(0), 300)
    pages = (x.to_csv(index=False, lineterminator="\n") for x in (table[:cut], table[cut:]))
    Path("a.csv").write_text("\n".join(pages))
    refusal = follow(cli, ["psa", "a.csv"])
    assert (f"row {cut + 3}" in refusal, commands(refusal)) == (True, [])


def test_runs_with_next_to_no_noise_are_draws(read):
    rng, sets = np.random.default_rng(0), np.repeat(range(60), 8)
    table = (
        draws(rng, 60).assign(q=rng.random(60)).iloc[sets].assign(run=sets, rep=[*range(8)] * 60)
    )
    table["A_cost"] += rng.normal(0, 50, 480)
    with pytest.warns(fu.InputWarning, match="'rep' splits.*pooled"):
        assert read(table).draws == 480
