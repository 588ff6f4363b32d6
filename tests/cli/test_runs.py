"""``fastunli psa --replicate`` gives what `from_replicates` gives, from any layout."""

import io

import numpy as np
import pandas as pd
import pytest

import fastunli as fu
from tests.cli.test_stacked_files import result, wide
from tests.psa_files.test_meaning import commands

COSTS, EFFECTS, WTP = ["old_cost", "new_cost"], ["old_qaly", "new_qaly"], ["--wtp", "2e4"]


def runs(draws=400, each=4, kept=0.85, seed=0):
    rng, count = np.random.default_rng(seed), draws * each
    table = pd.DataFrame({"draw": np.arange(count) // each + 1, "run": np.arange(count) % each + 1})
    table["theta"] = rng.normal(0, 1000, draws).repeat(each)
    table[COSTS] = rng.normal([9000, 29_000], 700, (count, 2)) - np.outer(table.theta, [0, 1])
    table[EFFECTS] = rng.normal([5, 6], 0.01, (count, 2))
    return table.sample(frac=kept, random_state=seed) if kept < 1 else table


def right(table, params=("theta",)):
    arrays = (table[x].to_numpy() for x in (COSTS, EFFECTS))
    return fu.PSA.from_replicates(*arrays, {x: table[x] for x in params}, draw=table.draw)


def long(table):
    shared = table.drop(columns=COSTS + EFFECTS)
    return pd.concat(
        shared.assign(strategy=x, cost=table[f"{x}_cost"], qaly=table[f"{x}_qaly"])
        for x in ("old", "new")
    )


def with_parameters_apart(table):
    table.groupby("draw").theta.first()[::-1].to_csv("params.csv")
    return [*wide(table.drop(columns="theta")), "--params", "params.csv"]


def split(table):
    for name, columns, step in (("cost", COSTS, 1), ("qaly", EFFECTS, -1)):
        table[["draw", "run", *columns]][::step].to_csv(f"{name}.csv", index=False)
    return ["cost.csv", "qaly.csv"]


LAYOUTS = {
    "wide": wide,
    "sorted": lambda x: wide(x.sort_values(["draw", "run"])),
    "run by run": lambda x: wide(x.sort_values(["run", "draw"])),
    "no parameters": lambda x: wide(x.drop(columns="theta")),
    "long": lambda x: wide(long(x)),
    "named draws": lambda x: wide(x.assign(draw=[f"s{i:x}" for i in x.draw])),
    "with seeds": lambda x: wide(x.assign(seed=np.random.default_rng(0).permutation(len(x)))),
    "parameters apart": with_parameters_apart,
    "split": split,
    "parquet": lambda x: long(x).to_parquet("in.parquet", index=False) or ["in.parquet"],
    "workbook": lambda x: x.to_excel("in.xlsx", index=False, startrow=2) or ["in.xlsx"],
}


@pytest.mark.parametrize("kept", [0.85, 1])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_runs_lose_their_noise_whether_or_not_they_are_named(cli, layout, kept):
    files = LAYOUTS[layout](table := runs(kept=kept))
    found, said = result(cli, *files, "--replicate", "run", *WTP)
    params = ["theta"] * (layout not in ("no parameters", "split"))
    model = right(table, params)
    assert found.evpi_sample[0] == pytest.approx(model.evpi(2e4), rel=1e-6)
    assert found.evpi_sample_se[0] == pytest.approx(model.evpi(2e4, return_se=True)[1], rel=1e-6)
    assert "Warning" not in said
    for again in (["psa", *files, *WTP, "--format", "csv"], *commands(said)):
        assert pd.read_csv(io.StringIO(cli(again)[1])).evpi_sample[0] == found.evpi_sample[0]


def test_failed_runs_are_left_out_only_if_accepted(cli):
    table = runs(kept=1)
    failed = table.index.isin([0, 17, 1599])
    for spoilt in (
        table.assign(new_cost=table.new_cost.mask(failed)),
        table.assign(old_qaly=table.old_qaly.astype(object).mask(failed, "#NUM!")),
        long(table)[~np.r_[failed, 0 * failed].astype(bool)],
    ):
        for named in ([], ["--replicate", "run"]):
            assert "--accept failed-runs" in cli(["psa", *wide(spoilt), *named, *WTP])[2]
        found, said = result(cli, "in.csv", "--accept", "failed-runs", *WTP)
        assert found.evpi_sample[0] == pytest.approx(right(table[~failed]).evpi(2e4))
        assert "3 rows, from row" in said


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda x: x.assign(deaths=np.sin(x.index))[["deaths", *x]], [], "they differ in deaths"),
        (lambda x: pd.concat([x, x]), [], "is already in row"),
        (lambda x: x.rename(columns={"draw": "k"}), [], "give --draw-column"),
        (lambda x: x, ["--draw-column", "run"], "is not the --draw-column"),
        (lambda x: x.drop(columns="run"), [], "no column 'run'"),
    ],
)
def test_refusals(cli, change, options, message):
    status, _, err = cli(["psa", *wide(change(runs())), "--replicate", "run", *WTP, *options])
    assert status == 1
    assert message in err
    assert all(cli(x)[0] == 0 for x in commands(err))


def test_a_seed_for_each_run_number_shows_in_any_order(cli):
    table = runs()
    table["new_cost"] += np.array([0, 300, -200, 100, -400])[table.run]
    status, _, err = cli(["psa", *wide(table), "--replicate", "run", *WTP])
    assert (status, "always had the seed r" in err) == (1, True)


def test_runs_are_never_read_as_draws(cli):
    named = ["--cost-columns", ",".join(COSTS), "--effect-columns", ",".join(EFFECTS)]
    found, _ = result(cli, *wide(runs()), *named, "--no-detect", *WTP)
    assert found.evpi_sample[0] == pytest.approx(right(runs(), ()).evpi(2e4))
    assert "sets of all the parameters" in cli(["psa", *wide(runs().iloc[:, 2:]), *WTP])[2]


def test_batches_and_calibrated_sets_are_no_runs(cli):
    table = runs(each=1, kept=1, draws=800)
    batches = table.assign(run=table.index // 200, draw=table.index % 200)
    fresh = runs(kept=0.99).assign(run=lambda x: x.index, fresh=lambda x: np.sin(x.index))
    for each in (batches, fresh):
        assert "--replicate" not in cli(["psa", *wide(each), *WTP])[2]


def test_scenarios_of_runs(cli):
    first, second = runs(), runs(seed=1)
    table = pd.concat(
        [
            x.assign(price=i, new_cost=x.new_cost + i)
            for x, i in ((first, -900), (first, 0), (second, 900))
        ]
    )
    options = [*wide(table), "--replicate", "run", *WTP, "--evppi", "all", "--plot", "p.png"]
    found, _ = result(cli, *options, "--by", "price")
    alone = [right(x).evpi(2e4) for _, x in table.groupby("price")]
    assert list(found.evpi_sample) == pytest.approx(alone)
    assert len(result(cli, *options, "--by", "price", "--table", "thresholds")[0]) == 1
    found, _ = result(cli, *options, "--only", "price=0", "--table", "evppi")
    assert found.evppi[0] == pytest.approx(right(first).evppi("theta", 2e4))
