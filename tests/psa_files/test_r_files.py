"""R's own files give what the same draws give as text. tools/make_r_files.R wrote them."""

import bz2
import gzip
import lzma
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastunli as fu
from fastunli._io import workbook
from fastunli._io.source import open_table
from fastunli._io.table import Options
from tests.paths import ROOT
from tests.psa_files.test_meaning import commands, follow

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
FILES = ROOT / "tests/data/r"
DRAWS = pd.read_csv(FILES / "draws.csv").to_numpy()
ARMS, RIGHT = ("Usual care", "Drug", "Surgery"), fu.PSA(DRAWS[:, :3], DRAWS[:, 3:6])
EVPI = pytest.approx(RIGHT.evpi(2e4)), 3


@pytest.fixture(autouse=True)
def _among_the_files(cli):
    shutil.copytree(FILES, ".", dirs_exist_ok=True)


def assert_right(psa):
    assert_allclose(psa.costs, RIGHT.costs, rtol=1e-14)
    assert_allclose(psa.effects, RIGHT.effects, rtol=1e-14)


WITH_PARAMETERS = """dampack.rds heemod.rds voi.rda wide.rds wide_bzip2.rds wide_zstd.rds
    wide_ascii.rds wide_version_2.rda wide_native.rds long.rds vectors.rds matrix.rds nested.rds
    workspace.RData arrow.rds list_columns.rds list_vectors.rds heemod_cohort.rds
    inner_function.RData dampack_ids.rds""".split()  # noqa: SIM905
WITHOUT = [
    "dampack_no_parameters.rds",
    "bcea.rds",
    "bcea_named_columns.rds",
    "package.rds",
    "array.rds",
    "s4.rds",
    "environment.rds",
    "hesim.rds",
    "arms.rds",
]


@pytest.mark.parametrize("name", WITH_PARAMETERS + WITHOUT)
def test_a_file_is_read_whole_and_nothing_in_it_runs(cli, name):
    assert_right(psa := fu.read_psa(name))
    assert psa.strategies == (("1", "2", "3") if name == "hesim.rds" else ARMS)
    assert psa.parameters == ("p", "u") * (name in WITH_PARAMETERS)
    assert all((x == y).all() for x, y in zip(psa.params.values(), DRAWS[:, 6:].T, strict=False))
    assert follow(cli, ["psa", name]) == EVPI
    assert not Path("ran").exists()


def test_no_name_in_a_known_object_is_a_guess():
    with pytest.warns(fu.InputWarning, match="row 1, column 'gap': 'NA' is not a number"):
        assert_right(psa := fu.read_psa("dampack_sly_names.rds"))
    assert psa.strategies == ("Delta", "Inc. DALY scheme", "Cases")
    assert psa.parameters == ("effect", "nmb", "gap", "form")


def test_options_come_before_what_the_object_says():
    psa = fu.read_psa("dampack.rds", strategies=list("abc"), param_columns=["u"], better="lower")
    assert (psa.strategies, psa.parameters) == (tuple("abc"), ("u",))
    assert_allclose(psa.effects, -RIGHT.effects)
    two = fu.read_psa("dampack.rds", cost_columns=ARMS[1:], effect_columns=ARMS[1:])
    assert_allclose(two.costs, RIGHT.costs[:, 1:])
    assert fu.read_psa("heemod.rds", strategies=["Surgery", "Drug"]).strategies == ARMS[:0:-1]
    assert_allclose(fu.read_psa("hesim.rds", only="category=drug").costs, RIGHT.costs / 4)
    pd.DataFrame({"x": DRAWS[:, 6]}).to_csv("x.csv", index=False)
    for name in ("dampack.rds", "bcea.rds", "hesim.rds"):
        assert fu.read_psa(name, params="x.csv").parameters == ("x",)


@pytest.mark.parametrize(
    ("name", "count", "place"),
    [("hesim_rates.rds", 2, 1), ("hesim_own_rates.rds", 4, 3), ("hesim_groups.rds", 2, 0)],
)
def test_hesim_asks_which_rate_or_group(cli, name, count, place):
    found = [follow(cli, x) for x in commands(follow(cli, ["psa", name]))]
    assert len(set(found)) == count
    assert found[place] == EVPI


@pytest.mark.parametrize("name", ["dampack.rds", "bcea.rds", "bcea_named_columns.rds", "voi.rda"])
def test_an_objects_own_names_reorder_it(name):
    psa = fu.read_psa(name, strategies=ARMS[::-1])
    assert_allclose([psa.costs, psa.effects], [RIGHT.costs[:, ::-1], RIGHT.effects[:, ::-1]])


def test_the_reference_of_bcea_is_the_comparator(cli):
    for options, comparator in (
        ("", "Drug"),
        ("--strategies a,b,c", "b"),
        ("--comparator surgery", "Surgery"),
    ):
        assert (
            f"Increments over {comparator}\n"
            in cli(f"psa bcea.rds --wtp 1 --table incremental {options}")[1]
        )


def test_a_long_list_of_tables_starts_with_the_likely_ones():
    with pytest.raises(ValueError, match=r"(?s)are:\n  --sheet m_c .*m_e .*and 12 more"):
        fu.read_psa("many_tables.rds")


def test_the_groups_of_hesim_make_a_sweep():
    sweep = fu.read_psa("hesim_groups.rds", by="grp_id")
    assert_allclose(sweep.evpi(2e4), RIGHT.evpi(2e4) / np.array([1, 2]))


def test_sheet_names_an_object_and_a_refusal_lists_them(cli):
    with pytest.raises(ValueError, match=r"(?s)--sheet base \(from dampack, 60 by 3\).*dearer"):
        fu.read_psa("two_analyses.RData")
    for sheet in ("base", "wide"):
        assert_right(fu.read_psa("two_analyses.RData", sheet=sheet))
    assert_allclose(fu.read_psa("two_analyses.RData", sheet="dearer").costs, 2 * RIGHT.costs)
    for sheet in (None, "missing"):
        with pytest.raises(ValueError, match=r"(?s)m_c  \(60 by 3\).*settings  \(2 by 1\)"):
            fu.read_psa("unknown_names.rds", sheet=sheet)
    assert_right(fu.read_psa("unknown_names.rds", sheet="m_c", effects_sheet="m_e"))
    assert_right(fu.read_psa("nested.rds", sheet="costs", effects_sheet="daly_model$qalys"))
    assert_right(fu.read_psa("nested.rds", sheet="daly_model"))
    assert_right(fu.read_psa("costs.rds", "qalys.rds"))
    assert_array_equal(fu.read_psa("wide.rds", range="A11:F40").costs, RIGHT.costs[10:40])


def test_each_kind_of_column_keeps_its_values():
    table = open_table(Path("kinds.rds"), Options())
    (batch,) = table.batches
    assert dict(zip(table.names, (x.to_pylist() for x in batch.columns), strict=True)) == {
        "whole": ["1", "NA", "3"],
        "real": ["0.5", "NA", "inf"],
        "down": [3, 2, 1],
        "flag": ["TRUE", None, "FALSE"],
        "level": ["b", None, "a"],
        "text": ["é", None, "Δ"],
        "deferred": [7, 8, 9],
        "day": ["2020-01-31", "2020-02-01", "2020-02-02"],
        "big": ["5", "NA", str(2**32)],
        "pair.low": [1, 2, 3],
        "pair.high": [4, 5, 6],
        "fits": ["1", "a", "NA"],
    }


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("gaps.rds", "sheet 'cost', row 5, column 'Usual care': 'NA' is not a number"),
        ("function.rds", "holds no data frame or matrix"),
        ("dampack_one_way.rds", "dsa_oneway, a deterministic analysis"),
        ("hesim_no_total.rds", "each category are parts of one total"),
        ("raw_in_ascii.RData", r'(?s)class \'raw\'.*saveRDS\(f\(mget\(load\("raw_in_ascii.RData"'),
    ],
)
def test_refusals(name, message):
    with pytest.raises(ValueError, match=message):
        fu.read_psa(name)


def test_strategies_in_rows_are_refused():
    with pytest.raises(ValueError, match="60 strategies of only 3 draws"):
        fu.read_psa("transposed.rds")


def test_a_trial(cli):
    options = "--arm arm --cost cost --effect qaly --wtp 2e4 --format csv"
    from_r, from_text = (cli(f"trial patients.{x} {options}") for x in ("rda", "csv"))
    assert from_r[:2] == (0, from_text[1])


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_the_limit_and_the_checksum_hold_for_each_packing(packer, monkeypatch):
    packed = packer.compress(Path("wide.rds").read_bytes())
    for damaged in (packed[:-9], packed[:99] + bytes([packed[99] ^ 4]) + packed[100:]):
        Path("a.rds").write_bytes(damaged)
        with pytest.raises(ValueError, match=r"cannot be read as|damaged"):
            fu.read_psa("a.rds")
    Path("a.rds").write_bytes(packed)
    assert_right(fu.read_psa("a.rds"))
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 999)
    with pytest.raises(ValueError, match="more than 999 bytes"):
        fu.read_psa("a.rds")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["dampack.rds", "long.rds", "array.rds", "kinds.rds"])
def test_damage_gives_an_error_that_names_the_file(name):
    content, rng = gzip.decompress(Path(name).read_bytes()), np.random.default_rng(0)
    for end in rng.integers(1, len(content), 20):
        Path("a.rds").write_bytes(content[:end])
        with pytest.raises(ValueError, match=r"a\.rds.*damaged"):
            fu.read_psa("a.rds")
    structure = [x.start() + 3 for x in re.finditer(b"\0\0\0[^\0]", content)]
    for place in rng.choice(structure, 60):
        Path("a.rds").write_bytes(content[:place] + rng.bytes(1) + content[place + 1 :])
        try:
            fu.read_psa("a.rds")  # with no checksum, another name or label cannot be noticed
        except ValueError as error:
            assert "a.rds" in str(error)  # noqa: PT017


def test_rdata_is_imported_only_for_these_files(python):
    script = f"""
        import sys, fastunli as fu
        for name in ("draws.csv", "wide.rds"):
            fu.read_psa({str(FILES)!r} + "/" + name)
            print("rdata" in sys.modules)
    """
    assert python(script).split() == ["False", "True"]
