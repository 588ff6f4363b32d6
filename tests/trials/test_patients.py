"""A patient counts once, and memory grows with the patients alone."""

import json
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import fastunli as fu
from tests.sweeps.test_sweeps import peak

from_trial = fu.NormalModel.from_trial
COMMAND = "trial t.csv --arm arm --cost cost --effect qaly --wtp 20000 --format json"


def imputations(rng, count, times, share):
    """The data with gaps in a `share` of the effects, and so many completed data sets."""
    arm = rng.permutation(count) % 2
    data = pd.DataFrame({"who": rng.permutation(count), "arm": arm})
    data["cost"] = (rng.gamma(4, 500, count) + 300 * arm).round(2)
    effects = (rng.normal(0.7, 0.15, (times + 1, count)) + 0.02 * arm).round(4)
    data["qaly"] = np.where(rng.random(count) < share, np.nan, effects[0])
    return data, [data.fillna({"qaly": pd.Series(x)}) for x in effects[1:]]


def numbered(tables, start=1):
    return pd.concat([x.assign(copy=i) for i, x in enumerate(tables, start)])


@pytest.mark.parametrize("seed", range(12))
def test_stacked_imputations_are_found_in_any_order(seed, cli):
    rng = np.random.default_rng(seed)
    times = rng.choice([2, 3, 5, 20])
    _, filled = imputations(rng, rng.choice([40, 300]), times, rng.choice([0.05, 0.4, 1]))
    table = numbered(filled).sample(frac=1, random_state=seed).reset_index(drop=True)
    with pytest.raises(ValueError, match=f"stand {times} times each.*NormalModel.pool"):
        from_trial(table.cost, table.qaly, table.arm)
    table.to_csv("t.csv")
    status, _, err = cli(COMMAND)
    assert status == 1
    assert err.strip().endswith("--imputation copy")
    right = fu.NormalModel.pool(from_trial(x.cost, x.qaly, x.arm) for x in filled).evpi(2e4)
    assert json.loads(cli(f"{COMMAND} --imputation copy")[1])["evpi_normal"] == [
        pytest.approx(right)
    ]


def test_another_column_tells_patients_with_like_outcomes_apart(cli):
    _, filled = imputations(np.random.default_rng(0), 200, 5, 0.2)
    numbered(filled).eval("cost = 100 * arm\nqaly = 1 * (qaly > 0.7)").to_csv("t.csv", index=False)
    assert "--imputation copy" in cli(COMMAND)[2]


@pytest.mark.slow
def test_outcomes_that_tie_by_chance_raise_no_alarm():
    for rng in map(np.random.default_rng, range(300)):
        count = int(rng.choice([30, 200, 3000]))
        arm, site = np.arange(count) % 2, np.arange(count) // 10
        step = 10.0 ** rng.integers(-3, 1)
        costs = 500 * arm + np.round(rng.gamma(2, 1, count) / step) * rng.integers(2, size=count)
        effects = np.minimum(np.round(rng.normal(0.8, 0.3, count) / step) * step, 1)
        rows = rng.integers(count, size=count) if rng.random() < 0.3 else np.arange(count)
        with warnings.catch_warnings(action="error"):
            from_trial(costs[rows], effects[rows], arm[rows])
            from_trial(rng.random(count)[site], rng.random(count), arm, cluster=site)


@pytest.mark.parametrize("seed", range(4))
def test_statas_mlong_layout(seed, cli):
    rng = np.random.default_rng(seed)
    data, filled = imputations(rng, 120, 4, 0.2)
    unused = rng.random(120) < 0.1 * (seed % 2)  # a variable that was imputed too
    gaps = data.qaly.isna() | unused
    table = numbered([data.assign(age=np.where(unused, np.nan, 50), miss=gaps * 1)], 0)
    table = pd.concat([table, numbered([x[gaps].assign(age=50) for x in filled])])
    table.sample(frac=1, random_state=seed).to_csv("t.csv", index=False)
    right = fu.NormalModel.pool(from_trial(x.cost, x.qaly, x.arm) for x in filled).evpi(2e4)
    assert json.loads(cli(f"{COMMAND} --imputation copy")[1])["evpi_normal"] == [
        pytest.approx(right)
    ]
    table[(table["copy"] == 0) | (table.who != data.who[gaps].iloc[0])].to_csv("t.csv")
    assert "mi convert flong" in cli(f"{COMMAND} --imputation copy")[2]


@pytest.mark.parametrize("clusters", [None, "site", 6])
def test_memory_does_not_grow_with_the_sites(clusters):
    rng, count, peaks = np.random.default_rng(0), 12_000, []
    for sites in (10, 150):
        site, surgeon = rng.integers(sites, size=(2, count))
        covariates = {"site": site.astype(str), "x": rng.random(count)}
        covariates["surgeon"] = (surgeon // 3).astype(str)
        cluster = {None: None, "site": site, 6: np.arange(count) % 6}[clusters]
        given = *rng.normal(size=(2, count)), rng.integers(3, size=count)
        peaks.append(
            peak(lambda g=given, x=covariates, y=cluster: from_trial(*g, covariates=x, cluster=y))
        )
    assert peaks[1] < 2 * peaks[0]


@pytest.mark.parametrize("slip", ["male ", " male", "Male", "mael", "femal", "fe male"])
def test_a_mistyped_category_is_refused(slip):
    outcomes, arm = np.random.default_rng(0).normal(size=(2, 200)), np.arange(200) // 2 % 2
    labels = np.array(["female", "male"] * 100, object)
    labels[[17, 19]] = slip
    for call in (
        lambda: from_trial(*outcomes, arm, covariates={"sex": labels}),
        lambda: from_trial(*outcomes, arm, cluster=np.where(np.arange(200) % 3, labels, "other")),
        lambda: fu.PSA.from_net_benefit(outcomes.T, {"sex": labels}).evppi("sex"),
    ):
        with pytest.raises(ValueError, match=f"has both.*{slip!r}"):
            call()
    assert fu.PSA.from_net_benefit(outcomes.T, {"sex": labels}).evpi() > 0


@pytest.mark.parametrize(
    "pair",
    [
        ("employed", "unemployed"),
        ("nonsmoker", "smoker"),
        ("stage II", "stage III"),
        ("hypertension", "hypotension"),
    ],
)
def test_like_words_are_no_slips(pair):
    outcomes, arm = np.random.default_rng(0).normal(size=(2, 60)), np.arange(60) % 2
    assert from_trial(*outcomes, arm, covariates={"x": np.repeat(pair, [58, 2])}).evpi(1) > 0


@pytest.mark.parametrize("spellings", [["Drug "], ["drug", " DRUG"], ["DRUG\t", "drug ", "drug"]])
@pytest.mark.parametrize("hold", [np.array, list, pd.Series, pd.Categorical])
def test_arms_that_differ_in_case_or_outer_spaces_are_one(spellings, hold):
    rng, arm = np.random.default_rng(0), np.array(["Usual", "Drug", "Ablation"] * 40, object)
    outcomes, typed = rng.normal(size=(2, 120)), arm.copy()
    typed[1::9] = rng.choice(spellings, len(typed[1::9]))
    found, expected = from_trial(*outcomes, hold(typed)), from_trial(*outcomes, arm)
    assert found.strategies == expected.strategies
    assert (found.cov == expected.cov).all()


@pytest.mark.parametrize("slip", ["Durg", "Drugg", "Dr ug", "Usal"])
def test_a_mistyped_arm_is_refused_and_a_small_one_is_not(slip):
    outcomes, arm = np.random.default_rng(0).normal(size=(2, 100)), ["Usual", "Drug"] * 49
    with pytest.raises(ValueError, match=f"both .*{slip!r}.*spell them alike.*differ more"):
        from_trial(*outcomes, [*arm, slip, slip])
    for name in ("Drug 2", "Drug + CBT", "Surgery"):
        assert name in from_trial(*outcomes, [*arm, name, name]).strategies


def test_repeated_patients_may_be_clusters():
    outcomes, arm = np.random.default_rng(0).normal(size=(2, 100)), np.arange(100) % 2
    rows = np.arange(100).repeat(3)
    model = from_trial(*outcomes[:, rows], arm[rows], cluster=rows)
    assert model.evpi(1) == pytest.approx(from_trial(*outcomes, arm).evpi(1), rel=0.02)


@pytest.mark.parametrize(
    "labels", [("female", "male"), ("site 1", "site 11"), ("Ward A", "Ward B")]
)
def test_a_rare_category_is_no_slip(labels):
    with warnings.catch_warnings(action="error"):
        fu.PSA.from_net_benefit(np.eye(100, 2), {"kind": [labels[0]] * 99 + [labels[1]]})


def test_categories_that_pandas_keeps_in_arrow():
    codes = pd.arrays.ArrowExtensionArray(pa.array([0, 10, 20, 10] * 9).dictionary_encode())
    psa = fu.PSA.from_net_benefit(np.eye(36, 2), pd.DataFrame({"site": codes}))
    assert psa._state.categories == {0: (0, 10, 20)}
