"""Adjusted trials, against the textbook formulas; and the command that reads them."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import fastunli as fu
from tests.research.test_designs import choice, even, value

from_trial = fu.NormalModel.from_trial
COMMAND = "trial patients.csv --arm arm --cost cost --effect qaly --wtp 20000"


def patients(seed=0, count=240, by_site=True):
    rng = np.random.default_rng(seed)
    site, u0 = rng.integers(18, size=count), rng.normal(0.6, 0.2, count)
    arm = site % 3 if by_site else rng.integers(3, size=count)
    return pd.DataFrame(
        {
            "arm": arm,
            "site": site,
            "u0": u0,
            "ward": rng.choice(["a", "b", "c"], count),
            "cost": (2000 + 200 * arm) * rng.lognormal(0.3 - u0, 0.5),
            "qaly": 0.8 * u0
            + 0.01 * arm
            + rng.normal(0, 0.03, 18)[site]
            + rng.normal(0, 0.08, count),
        }
    )


def fit(table, adjust=(), cluster=None):
    own = None if cluster is None else table[cluster]
    return from_trial(
        table.cost, table.qaly, table.arm, covariates=table[list(adjust)], cluster=own
    )


def sandwich(table, adjust, cluster):
    covariates = (
        pd.get_dummies(table[adjust], drop_first=True).to_numpy(float)
        if adjust
        else np.empty((len(table), 0))
    )
    x = np.c_[np.eye(3)[table.arm], covariates - covariates.mean(axis=0)]
    y, weights = table[["cost", "qaly"]].to_numpy(), np.linalg.pinv(x)
    residual, scores = y - x @ weights @ y, []
    for rows in table.groupby(cluster or table.index).indices.values():
        root = linalg.sqrtm(np.eye(len(rows)) - x[rows] @ weights[:, rows])
        scores.append((weights[:3, rows] @ np.linalg.solve(root, residual[rows])).T.ravel())
    return (weights @ y)[:3].T.ravel(), np.transpose(scores) @ scores


@pytest.mark.parametrize("adjust", [[], ["u0"], ["ward", "u0"]])
@pytest.mark.parametrize("cluster", [None, "site"])
def test_the_sandwich(adjust, cluster):
    for seed in range(4):
        table = patients(seed, by_site=seed % 2)
        model, (mean, cov) = fit(table, adjust, cluster), sandwich(table, adjust, cluster)
        assert_allclose(model.mean, mean, rtol=1e-10)
        scale = np.sqrt(np.outer(np.diag(cov), np.diag(cov)))
        assert_allclose(model.cov / scale, cov / scale, atol=1e-9)


@pytest.mark.parametrize("sites", [(2, 2), (3, 3), (2, 12), (4, 4)])
@pytest.mark.slow
def test_intervals_cover_with_few_clusters(sites):
    rng, site, covered = np.random.default_rng(0), np.arange(sum(sites)).repeat(15), []
    for _ in range(400):
        outcomes = rng.normal(size=(2, sum(sites)))[:, site] + rng.normal(size=(2, len(site)))
        table = from_trial(*outcomes, site >= sites[0], cluster=site).incremental(1)
        covered.append(table["net_benefit_low"] < 0 < table["net_benefit_high"])
    assert np.mean(covered) > 0.9
    assert np.mean(covered) < 0.98 or sites[0] != sites[1]


def test_covariates_may_be_rescaled_or_redundant():
    table = patients().assign(far=lambda x: 1e9 + 1e4 * x.u0, in_a=lambda x: x.ward == "a")
    expected = fit(table, ["u0", "ward"], "site").evpi(2e4)
    for adjust in (["far", "ward"], ["u0", "in_a", "ward"], ["ward", "in_a", "u0"]):
        assert fit(table, adjust, "site").evpi(2e4) == pytest.approx(expected, rel=1e-8)
    alone = from_trial(table.cost, table.qaly, table.arm, covariates=table.u0.to_numpy())
    assert_allclose(alone.cov, fit(table, ["u0"]).cov)


def test_sites_may_be_both_categories_and_clusters():
    table = patients(by_site=False).astype({"site": "category"})
    ratio = fit(table, ["site"], "site").evpi(2e4) / fit(table, ["site"]).evpi(2e4)
    assert 0.4 < ratio < 2


@pytest.mark.parametrize(
    ("change", "adjust", "cluster", "message"),
    [
        ({"u0": lambda x: x.u0.mask(x.index == 7)}, ["u0"], None, "'u0' is missing.*row 7"),
        ({"ward": lambda x: x.ward.mask(x.index == 7)}, ["ward"], None, "'ward' is missing.*row 7"),
        ({"site": lambda x: x.site.mask(x.index == 7)}, [], "site", "cluster is missing in row 7"),
        ({"dose": lambda x: 5 * x.arm}, ["dose"], None, "'dose' is collinear with the arms"),
        ({"u1": lambda x: x.u0 + x.arm}, ["u0", "u1"], None, "'u1', given the covariates before"),
        ({"site": lambda x: x.site.astype(str)}, ["site"], None, "'site' is collinear.*cluster"),
        ({"year": 2020}, ["u0", "year"], None, "'year' is the same for every patient"),
        ({"site": lambda x: x.site.where(x.arm != 1, 99)}, [], "site", "arm 1 has 1 cluster, 99"),
        (
            {"site": lambda x: x.site % 6, "big": lambda x: x.site == 0},
            ["big"],
            "site",
            "too few clu",
        ),
    ],
)
def test_errors(change, adjust, cluster, message):
    with pytest.raises(ValueError, match=message):
        fit(patients().assign(**change), adjust, cluster)


def test_a_trial_as_large_again_resolves_half_the_variance():
    table = patients().groupby("arm").head(60)
    noisy = [
        table.assign(qaly=table.qaly + np.random.default_rng(i).normal(0, 0.1, 180))
        for i in range(5)
    ]
    pooled = fu.NormalModel.pool(fit(x, ["u0"], "site") for x in noisy)
    for model in (fit(table), fit(table, ["u0"]), fit(table, ["u0"], "site"), pooled):
        half = fu.NormalModel(model.mean, model.cov / 2)
        assert model.evsi(2e4, 60) == pytest.approx(half.evpi(2e4), rel=1e-9)


@pytest.mark.parametrize(("sizes", "n"), [((1, 2), 15), ((0.85, 0.5), 30), ((0.2, 3), 2)])
@pytest.mark.parametrize("own", [False, True])
def test_binary_arms_of_unequal_size(sizes, n, own):
    u, v = even(2)
    p, q, design = (
        stats.beta.ppf(u, 6, 14),
        stats.beta.ppf(v, 3, 12),
        fu.designs.binary("p", "q", sizes=sizes),
    )
    first, second = (np.arange(int(n * x + 0.5) + 1) for x in sizes)
    chance = np.outer(
        stats.betabinom.pmf(first, first[-1], 6, 14), stats.betabinom.pmf(second, second[-1], 3, 12)
    )
    gain = ((6 + first) / (20 + first[-1]))[:, None] - (3 + second) / (15 + second[-1]) - 0.13
    found = choice(p - q - 0.13, p=p, q=q).evsi(
        n=n, design=(lambda *x: design(*x)) if own else design
    )
    assert found == pytest.approx(value(chance, gain), rel=0.02)


def test_sizes_scale_the_other_designs(cli):
    psa, pars = fu.example_psa(), ("risk", "rr_drug")
    for model, sized, scaled in (
        (
            psa,
            fu.designs.counts(*pars, sizes=(2, 0.5)),
            fu.designs.counts(*pars, exposure=(2, 0.5)),
        ),
        (psa, fu.designs.normal(*pars, sd=2, sizes=(4, 1)), fu.designs.normal(*pars, sd=(1, 2))),
        (
            psa.normal(),
            fu.designs.normal(*pars, sd=2, sizes=(4, 1)),
            fu.designs.normal(*pars, sd=(1, 2)),
        ),
    ):
        assert_allclose(*(model.evsi(2e4, 50, design=x) for x in (sized, scaled)), rtol=1e-9)
    out = cli("psa --wtp 2e4 --evsi 50 --design binary:risk --sizes 2 --table evsi --format json")[
        1
    ]
    assert json.loads(out)["evsi"] == [psa.evsi(2e4, 100, design=fu.designs.binary("risk"))]
    with pytest.raises(ValueError, match="sizes must be one number, or one for each"):
        fu.designs.binary("p", "q", sizes=(1, 2, 3))


def evpi(cli, options=""):
    status, out, err = cli(f"{COMMAND} {options} --format json")
    assert status == 0, err
    return pytest.approx(json.loads(out)["evpi_normal"][0], rel=1e-9)


def test_the_command(cli):
    table = patients(by_site=False)
    table.to_csv("patients.csv", sep=";", decimal=",", index=False)
    assert evpi(cli) == fit(table).evpi(2e4)
    model = fit(table, ["u0", "ward"], "site")
    assert evpi(cli, "--adjust U0,ward --cluster site") == model.evpi(2e4)
    coded = fit(table.astype({"site": "category"}), ["site"])
    assert evpi(cli, "--adjust site --categorical site") == coded.evpi(2e4)

    options = "--evsi 0:2000:100 --population 1e6 --cost-per-observation 900 --table evsi"
    _, out, _ = cli(f"{COMMAND} --adjust u0,ward --cluster site {options} -o out.csv --plot p.png")
    study = model.study_size(2e4, range(0, 2001, 100), population=1e6, cost_per_observation=900)
    assert_allclose(pd.read_csv("out.csv").enbs, study.enbs)
    assert f"Best size: n = {study.best_n:,.0f}," in out
    assert Path("p.png").exists()


def test_stacked_imputations(cli):
    table = patients()
    gaps = table.assign(qaly=table.qaly.mask(table.index % 5 == 0))
    filled = [gaps.fillna({"qaly": x}) for x in (0.4, 0.5, 0.55)]
    expected = fu.NormalModel.pool(fit(x, ["u0"]) for x in filled).evpi(2e4)
    for sets in (filled, [gaps, *filled]):
        stacked = pd.concat(sets, keys=range(len(sets)), names=["m", "id"]).reset_index()
        stacked.to_csv("patients.csv", index=False, na_rep="NA")
        assert evpi(cli, "--adjust u0 --imputation m") == expected
    assert "row 2, column 'qaly': the value is missing" in cli(COMMAND)[2]
    stacked[:-1].to_csv("patients.csv", index=False)
    assert "imputations 1 and 3 differ in the sizes" in cli(f"{COMMAND} --imputation m")[2]


@pytest.mark.parametrize(
    ("cell", "options", "message"),
    [
        (("ward", "NA"), "--adjust ward", "row 5, column 'ward': the value is missing"),
        (("ward", "A"), "--adjust ward", "both 'A' and 'a'"),
        (("u0", "O.5"), "--adjust u0", "row 5, column 'u0': 'O.5' is not a number"),
        (("arm", ""), "", "row 5, column 'arm'.*needs one"),
        (("u0", 1), "--adjust qaly", "'qaly' is given two roles"),
        (("u0", 1), "--adjust age", "has no column 'age'"),
        (("u0", 1), "--categorical site", "but --adjust does not"),
        (("u0", 1), "--adjust site --categorical site", "'site' is collinear"),
    ],
)
def test_the_commands_errors(cli, cell, options, message):
    table = patients().astype(object)
    table.loc[3, cell[0]] = cell[1]
    table.to_csv("patients.csv", index=False)
    status, _, err = cli(f"{COMMAND} {options}")
    assert status == 1
    assert re.search(message, err)
