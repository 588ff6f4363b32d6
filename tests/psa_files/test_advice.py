"""Every command that is printed runs and reads what it says; no mere word changes a number."""

import re
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fastunli as fu
from fastunli._cli import analysis
from tests.io.test_formats import FILES
from tests.psa_files.test_layouts import SAMPLES
from tests.psa_files.test_meaning import (
    COST,
    DOUBTFUL,
    GAIN,
    RUN,
    commands,
    evpi,
    follow,
    long,
    over_a,
    run,  # noqa: F401
    two_files,
    wide,
)
from tests.psa_files.test_r_files import FILES as R_FOLDER

ABC = pytest.approx(evpi("ABC"), rel=1e-6), 3
R_FILES = sorted(x.name for x in R_FOLDER.iterdir() if x.suffix != ".csv")
ARGUMENTS = [re.sub(r" --wtp \d+", "", x["arguments"]) for x in SAMPLES]
OTHERS = [
    "",
    "--wtp 2e4",
    "--table icers",
    "--wtp 1,2e4 --at 2e4 --evsi 10 --n0 50 --no-normal --format json",
]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "arguments", [*ARGUMENTS, "nb_advice.csv", "hesim_costs.csv hesim_qalys.csv", *R_FILES]
)
@pytest.mark.slow
def test_each_command_runs_and_its_heading_is_true(cli, arguments, monkeypatch):
    shutil.copytree(R_FOLDER if arguments in R_FILES else FILES, ".", dirs_exist_ok=True)
    read, analyse = [], analysis.run
    monkeypatch.setattr(analysis, "run", lambda x, *more: read.append(x) or analyse(x, *more))
    for others in OTHERS:
        status, *said = cli(["psa", *shlex.split(arguments), *others.split()])
        if not status:
            continue
        headings = re.findall(
            r"^(.*):\n  fastunli ", said := said[1].partition("error:")[2], re.MULTILINE
        )
        assert len(headings) <= 4
        for heading, command in zip(headings, commands(said), strict=True):
            status, _, error = cli(command)
            assert status == 0, error
            if found := re.match(r"For ([\d,]+) draws of ", heading):
                assert int(found[1].replace(",", "")) == read[-1].draws
                assert heading[found.end() :].startswith(", ".join(read[-1].strategies))
                assert ("as increments" in heading) == ("--incremental" in command)


@pytest.mark.parametrize("name", DOUBTFUL)
def test_advice_runs_as_it_stands(run, cli, name):  # noqa: F811
    assert all(cli(x)[0] == 0 for x in commands(run(DOUBTFUL[name][0])))


def test_advice_from_python_runs_too(cli):
    long().rename(columns={"strategy": "policy"}).to_csv("a.csv", index=False)
    with pytest.raises(ValueError, match="--strategy-column") as refusal:
        fu.read_psa("a.csv")
    assert cli(*commands(str(refusal.value)))[0] == 0


def test_a_column_of_scenarios_may_name_the_strategies(run, cli):  # noqa: F811
    table = long("Total Cost", "DALY", lambda k: 9 - GAIN[k], **{"Annual Cost": COST["A"] / 9})
    (command,) = commands(run(table.rename(columns={"strategy": "Scenario"})))
    assert follow(cli, command) == ABC


LOSSES = """DALYs; total_DALY; QALYs lost; Lost life years; YLLs; Deaths; n_deaths; Cancer deaths;
    Number of HIV infections; Cases; New cases per 1000; Adverse events; Mortality rate;
    Deaths from stroke; Disease burden; Work days lost; hospitalisationsTotal;
    Deaths (discounted)"""
GAINS = "QALYs; Deaths averted; Reduction in mortality; Cases prevented; Event-free years; Cures"
UNCLEAR = """Share of cases cured; Cured cases; Successful cases; Cases detected; Weight lost;
    Infections cleared; Years without events; Days between hospitalisations; Mortality benefit;
    Time to events; Freedom from infections; Fall in deaths; Patients with no events;
    Malaria cases; Remission cases; Vaccination events"""


def with_effect(name, gain, is_long):
    if is_long:
        return long(effect=name, gain=gain), f"--cost-columns cost --effect-columns '{name}'"
    return wide(effect=f"{{}} {name}", gain=gain), "--cost-columns A,C,E --effect-columns B,D,F"


def each(names):
    return [x.strip() for x in names.split(";")]


@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.parametrize("name", each(LOSSES) + each(GAINS))
def test_a_plain_name_is_followed_without_a_word(run, cli, name, is_long):  # noqa: F811
    gain = (lambda k: 9 - GAIN[k]) if name in each(LOSSES) else GAIN.get
    table, options = with_effect(name, gain, is_long)
    assert run(table, options) == ABC
    assert "Warning" not in "".join(
        cli(["psa", "psa.csv", *shlex.split(options), "--wtp", "1"])[1:]
    )


@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.parametrize("name", each(UNCLEAR))
def test_an_unclear_name_asks_which_is_better(run, cli, name, is_long):  # noqa: F811
    table, options = with_effect(name, GAIN.get, is_long)
    assert "--better higher" in (refusal := run(table, options))
    assert follow(cli, commands(refusal)[0]) == run(table, f"{options} --better higher") == ABC


@pytest.mark.parametrize(
    "names",
    [
        ("disCost_{}", "disQALY_{}", "disCost_inc", "disQALY_inc"),
        ("pv_cost_{}_mean", "pv_qaly_{}_mean", "Incremental cost", "Incremental QALYs"),
        ("spendArm{}", "healthArm{}", "dCost", "dQALY"),
    ],
)
def test_increments_do_not_hide_the_totals_of_other_strategies(run, cli, names):  # noqa: F811
    increments = over_a(*names[2:], "B")
    (command,) = commands(run(wide(*names[:2]) | increments))
    assert follow(cli, command) == ABC
    assert run(wide(*names[:2], "AB") | increments) == (pytest.approx(evpi("AB"), rel=1e-6), 2)


@pytest.mark.parametrize("label", [int, "sim {}".format, lambda x: f"{x * 977:x}z"])
def test_two_long_tables_pair_by_draw_and_strategy(run, label):  # noqa: F811
    table = long().assign(sim=lambda x: x.sim.map(label))
    effects = table.drop(columns="cost").sample(frac=1, random_state=0)
    effects["strategy"] = effects.strategy.str.lower()
    assert run(two_files(table.drop(columns="qaly"), effects)) == ABC


def test_two_long_tables_may_spell_a_number_differently(run):  # noqa: F811
    table = long().assign(strategy=np.repeat([1, 2, 3], len(RUN)))
    effects = table.drop(columns="cost").astype({"strategy": float, "sim": float})
    assert run(two_files(table.drop(columns="qaly"), effects)) == ABC


def test_two_long_tables_that_do_not_match_are_refused(run):  # noqa: F811
    costs, effects = long().drop(columns="qaly"), long().drop(columns="cost")
    assert "Both need the same" in run(two_files(costs, effects.replace({"C": "Z"})))
    assert "row counts differ" in run(two_files(costs, effects[effects.sim > 1]))
    assert "same draws" in run(two_files(costs, effects.replace({"sim": {7: 99}})[::-1]))


def test_a_long_table_names_its_strategies_but_not_their_differences(run, cli):  # noqa: F811
    rng = np.random.default_rng(0)
    dalys = {
        k: x * rng.lognormal(0, 0.1, len(RUN)) for k, x in zip("ABC", (9e3, 8e3, 2), strict=True)
    }
    long(effect="DALY", gain=dalys.get).to_csv("a.csv", index=False)
    assert_allclose(fu.read_psa("a.csv").effects.T, [-x for x in dalys.values()])
    gap = {
        "sim": RUN,
        "strategy": "Gap",
        "cost": COST["B"] - COST["A"],
        "qaly": GAIN["B"] - GAIN["A"],
    }
    assert run(pd.concat([long(), pd.DataFrame(gap)])) == ABC


@pytest.mark.filterwarnings("ignore:the draws are not independent")
@pytest.mark.parametrize("seed", range(20))
def test_halton_draws_are_read(cli, seed):
    rng = np.random.default_rng(seed)
    count = int(rng.choice([500, 1000, 3000]))
    points = stats.qmc.Halton(40, scramble=False).random(count + 1)[1:, rng.permutation(40)[:4]]
    a, b, c, d = stats.norm.ppf(points).T
    table = {"A_cost": 9e3 + 500 * a, "B_cost": 9.6e3 + 500 * (a + b), "A_qaly": 6 + c / 5}
    pd.DataFrame(table | {"B_qaly": 6.04 + c / 5 + d / 20}).to_csv("a.csv", index=False)
    assert fu.read_psa("a.csv").draws == count


def patients(rng, count=200):
    table = {"id": np.arange(count), "arm": ["old", "new"] * (count // 2)}
    return pd.DataFrame(table | {"cost": rng.gamma(2, 1e3, count), "qaly": rng.random(count)})


def trial(cli, table):
    table.round(2).to_csv("a.csv", index=False)
    status, out, err = cli("trial a.csv --arm arm --cost cost --effect qaly --wtp 2e4")
    return status, out + err


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("column", "share"), [("imp", 1), ("copy", 0.6), ("copy", 0.8), ("", 0.6)])
def test_stacked_imputations_are_known_by_their_ids(cli, seed, column, share):
    base = patients(rng := np.random.default_rng(seed))
    gaps = {k: rng.random(len(base)) < share for k in ("cost", "qaly")}
    table = pd.concat(
        base.assign(**{k: base[k].mask(x, rng.choice(base[k], len(x))) for k, x in gaps.items()})
        for _ in range(2 + seed % 2)
    )
    if column:
        table[column] = np.arange(len(table)) // len(base)
    status, said = trial(cli, table.sample(frac=1, random_state=seed))
    assert (status, f"--imputation {column}".strip() in said) == (1, True)


def test_repeated_patients_may_be_clusters(cli):
    table = patients(np.random.default_rng(0))
    table["arm"] = np.where(np.arange(len(table)) % 2, "Drug", "Usual")
    assert "--cluster id" in trial(cli, pd.concat([table, table]))[1]
    status, out, err = cli("trial a.csv --arm arm --cost cost --effect qaly --wtp 1 --cluster id")
    assert status == 0, err
    assert f"Drug: {len(table)}, Usual: {len(table)}." in out


@pytest.mark.parametrize("seed", range(6))
def test_couples_and_ids_within_sites_are_no_imputations(cli, seed):
    table = patients(np.random.default_rng(seed))
    for other in ("sex", "site"):
        status, said = trial(cli, table.assign(id=table.id % 100, **{other: table.id // 100}))
        assert (status, "imputation" in said) == (0, False)


@pytest.mark.parametrize(("levels", "shown"), [((2, 2), 4), ((7, 1), 4), ((3, 1), 3)])
def test_few_readings_are_offered_and_none_twice(run, cli, levels, shown):  # noqa: F811
    table = pd.concat(
        long(gain=lambda k, x=1 + i + 9 * j: x * GAIN[k], group=i, rate=j)
        for i, j in np.ndindex(levels)
    )
    refusal = run(table)
    assert len({follow(cli, x) for x in commands(refusal)}) == len(commands(refusal)) == shown
    assert ("the first 4" in refusal) == (levels[0] > 4)


def test_advice_on_one_scenario_leaves_out_what_needs_them_all(cli):
    table = pd.concat(long(price=x).rename(columns={"strategy": "policy"}) for x in (1, 2))
    table.to_csv("a.csv", index=False)
    (command,) = commands(cli("psa a.csv --by price --table thresholds --wtp 1")[2])
    assert cli(command)[0] == 0


def test_a_trials_arms_may_differ_in_case(cli):
    table = patients(np.random.default_rng(0))
    trial(cli, table)
    options = "trial a.csv --arm arm --cost cost --effect qaly --wtp 2e4 --format csv"
    right = cli(options)[:2]
    table.loc[::7, "arm"] = table.arm.str.upper()
    trial(cli, table)
    assert cli(options)[:2] == right
