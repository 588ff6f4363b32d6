"""Names change no number, and what a reading leaves over is explained or raises a doubt."""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastunli as fu
from tests.psa_files.test_meaning import (
    COST,
    GAIN,
    RUN,
    WTP,
    N,
    P,
    benefit,
    commands,
    evpi,
    follow,
    wide,
)

RIGHT = pytest.approx(evpi("ABC"), rel=1e-4), 3


@pytest.fixture
def analysed(cli):
    def run(*tables, options=()):
        names = ["costs.csv", "qalys.csv"] if len(tables) == 2 else ["psa.csv"]
        for name, table in zip(names, tables, strict=True):
            pd.DataFrame(table).to_csv(name, index=False)
        return follow(cli, ["psa", *names, *options])

    return run


@pytest.mark.parametrize(
    "word",
    [
        "Colostomy",
        "AllCases",
        "Severe cases",
        "Events",
        "Burden",
        "Deaths",
        "LostToCare",
        "Saved",
        "Reduced",
        "Mortality",
    ],
)
def test_renaming_the_strategies_changes_no_number(word, analysed, cli):
    names = [f"{word} {x}" for x in ("one", "two", "three")]
    costs, effects = (
        {name: x[k] for name, k in zip(names, "ABC", strict=True)} for x in (COST, GAIN)
    )

    def table(pattern, measure, values):
        columns = {pattern.format(k, "cost"): x for k, x in costs.items()}
        return columns | {pattern.format(k, measure): values(x) for k, x in effects.items()}

    for pattern in ("{}_{}", "{1}.{0}"):
        for measure, values in (("qaly", lambda x: x), ("daly", lambda x: 20 - x)):
            found = analysed(table(pattern, measure, values))
            # A name such as "qaly.Saved one" can be read in two ways, and so is asked about.
            if isinstance(found, str) and pattern.startswith("{1}"):
                named = ["--cost-columns", "A,B,C", "--effect-columns", "D,E,F"]
                found = follow(cli, ["psa", "psa.csv", *named])
            assert found == RIGHT
    assert analysed(costs, effects) == RIGHT
    benefits = {f"{k}_nmb": WTP * effects[k] - costs[k] for k in names}
    assert analysed(benefits, options=["--nb", ",".join(benefits)]) == RIGHT


def halves(score):
    """Flag exactly half of the draws, as a verdict may do by chance."""
    return score > np.median(score)


_COST, _GAIN = COST["B"] - COST["A"], GAIN["B"] - GAIN["A"]


@pytest.mark.parametrize("score", [-_COST / _GAIN, np.arctan2(_GAIN, _COST), _GAIN, _COST])
@pytest.mark.parametrize("labels", [(0, 1), ("no", "yes"), ("A", "B")])
def test_a_verdict_is_no_scenario(score, labels, analysed):
    assert analysed(wide() | {"cost_effective": np.take(labels, 1 * halves(score))}) == RIGHT


@pytest.mark.parametrize("extra", [2500, 4000, 50_000])
def test_scenarios_that_lie_cleanly_apart_are_no_verdict(extra, analysed):
    dear = np.random.default_rng(0).permutation(N) % 2
    table = wide(spend=lambda k: COST[k] + extra * dear * (k == "B"))
    assert "--by kind" in analysed(table | {"kind": np.take(["base", "dear"], dear)})


def with_increments(who):
    return [
        {
            "cost": COST[k],
            "qaly": GAIN[k],
            "inc_cost": COST[k] - COST["A"],
            "inc_qaly": GAIN[k] - GAIN["A"],
        }
        for k in who
    ]


@pytest.mark.parametrize("who", ["BC", "ABC"])
@pytest.mark.parametrize("is_long", [True, False])
def test_a_comparator_is_never_lost(who, is_long, analysed, cli):
    parts = dict(zip(who, with_increments(who), strict=True))
    table = {f"{k}_{name}": x for k, own in parts.items() for name, x in own.items()}
    if is_long:
        table = pd.concat(pd.DataFrame(x).assign(sim=RUN, strategy=k) for k, x in parts.items())
    found = analysed(pd.DataFrame(table).round(4))
    if "A" not in who:
        assert "--incremental" in found
        (command,) = commands(found)
        assert follow(cli, command) == RIGHT
        found = analysed(table, options=["--incremental"])
    assert found == RIGHT


@pytest.mark.parametrize("summary", ["mean", "sum", "max", "min"])
def test_a_summary_of_the_strategies_is_no_strategy_and_no_parameter(summary, analysed):
    costs, effects = (getattr(np, summary)(list(x.values()), axis=0) for x in (COST, GAIN))
    table = wide() | {"p": P, "all_cost": costs.round(2), "all_qaly": effects.round(4)}
    assert analysed(table) == RIGHT
    assert fu.read_psa("psa.csv").parameters == ("p",)
    analysed(
        wide()
        | {
            "p": P,
            "spend": sum(COST.values()),
            "worth": WTP * GAIN["B"],
            "k": WTP,
            "A_cost_sd": P**2,
            "upper.B.qaly": P**3,
        }
    )
    assert fu.read_psa("psa.csv").parameters == ("p",)


def test_limits_of_each_strategy_raise_a_doubt(analysed, cli):
    limits = wide(
        "{}_upper_Cost",
        "{}_upper_QALY",
        spend=lambda k: COST[k] * (0.9 + P),
        gain=lambda k: GAIN[k] + P,
    )
    assert follow(cli, commands(analysed(wide() | limits))[0]) == RIGHT


@pytest.mark.parametrize("seed", range(4))
def test_draw_numbers_that_agree_in_part_are_refused(seed, analysed):
    rng = np.random.default_rng(seed)
    numbers = [np.delete(np.arange(1, N + 3), rng.choice(N, 2, replace=False)) for _ in range(2)]
    numbers[0] = RUN if seed % 2 else numbers[0]
    assert "do not have the same draws" in analysed(
        {"sim": numbers[0], **COST}, {"sim": numbers[1], **GAIN}
    )
    assert analysed({"sim": RUN, **COST}, {"sim": RUN - 1, **GAIN}) == RIGHT


def test_what_is_no_table_of_draws_is_told_what_to_do(analysed, cli):
    assert "one draw" in analysed(pd.DataFrame(wide())[:1])
    assert cli("psa psa.csv --table icers")[0] == 0
    assert "one draw" in analysed({k: benefit(k)[:1] for k in "AB"}, options=["--nb", "A,B"])
    assert "To transpose it" in analysed(pd.DataFrame(wide()).T.add_prefix("V").reset_index())
    with zipfile.ZipFile("psa.zip", "w") as archive:
        archive.write(Path("psa.csv"))
    assert "zip archive of psa.csv. Unpack it, with unzip psa.zip" in cli("psa psa.zip")[2]
