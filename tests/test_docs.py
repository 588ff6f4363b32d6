"""Every example in the docstrings and the manual runs, and prints what it says."""

import doctest
import inspect
import pydoc
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastunli as fu
from tests.cli.test_runs import runs
from tests.paths import DATA, ROOT
from tests.surface import public_objects
from tests.trials.test_trials import patients

PAGES = [ROOT / name for name in ("README.md", "CHANGELOG.md", "CONTRIBUTING.md")]
PAGES += sorted((ROOT / "docs").glob("*.md"))
GLOSSARY = ROOT / "docs" / "glossary.md"


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize("name", public_objects())
def test_docstring(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(public_objects()[name])
    example = doctest.DocTestParser().get_doctest(text, {"fu": fu, "np": np}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed
    assert re.search(rf"\b{name.split('.')[-1]}\b", (ROOT / "docs" / "api.md").read_text("utf-8"))


@pytest.mark.slow
@pytest.mark.parametrize("page", [x for x in PAGES if blocks(x, "python")], ids=lambda x: x.name)
def test_python_examples(page, python):
    printed = python("\n".join(blocks(page, "python")))
    assert printed.split() == "".join(blocks(page, "text")).split()


COMMANDS = [
    line
    for page in PAGES
    for block in blocks(page, "sh")
    for line in block.replace("\\\n", " ").splitlines()
    if line.startswith("fastunli ")
]


@pytest.mark.parametrize("command", COMMANDS)
def test_commands(command, cli):
    rng = np.random.default_rng(0)
    names = ["A_cost", "B_cost", "A_qaly", "B_qaly", "risk", "nmbA", "nmbB", "nmmC"]
    draws = pd.DataFrame(rng.random((60, 8)), columns=names)
    draws["B_qaly"] += 3 * draws["risk"]
    draws["B_cost"] += 3 * draws["risk"]
    draws.iloc[:, :5].to_excel("draws.xlsx")
    parts = {"draws": names[:5], "costs": names[:2], "effects": names[2:4], "params": ["risk"]}
    for name, columns in (
        parts | {"benefits": names[4:], "usual": names[:4:2], "drug": names[1:4:2]}
    ).items():
        draws[columns].to_csv(f"{name}.csv")
    draws.iloc[:, :5].assign(scenario=["low", "high", "high"] * 20).to_csv("stacked.csv")
    draws.iloc[:, :5].assign(price=[10, 20, 20] * 20).to_csv("prices.csv")
    shutil.copy(DATA / "files" / "model.xlsx", ".")
    shutil.copy(DATA / "r" / "dampack.rds", ".")
    runs(kept=1).to_csv("runs.csv", index=False)
    patients().to_csv("patients.csv")
    Path("sets.csv").write_text("mu1,mu2,sigma1,sigma2,rho\n1,2,1.8,3,0.6\n")
    status, _, err = cli(shlex.split(command, comments=True)[1:])
    assert status == 0, err


@pytest.mark.parametrize("name", public_objects())
def test_help_does_not_expand_the_aliases_of_types(name):
    assert "_SupportsArray" not in pydoc.plain(pydoc.render_doc(public_objects()[name]))


def prose(page):
    return re.sub(r"```.*?```|`.*?`", "", page.read_text("utf-8"), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", x.lower()).replace(" ", "-") for x in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda x: x.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", prose(page)):
        target = page.parent / (path or page.name)
        assert target.exists()
        assert not anchor or anchor in anchors(target)


@pytest.mark.parametrize("page", sorted({*PAGES} - {GLOSSARY}), ids=lambda x: x.name)
def test_each_abbreviation_is_spelt_out_at_its_first_use(page):
    text = " ".join(prose(page).split())
    for short, full in re.findall(r"^\| ([A-Z]+) \| (.*?) \|", prose(GLOSSARY), re.MULTILINE):
        if first := re.search(rf"\b{short}s?\b", text):
            assert re.search(rf"{full}s? \($", text[: first.start()]), short
