"""What those who depend on the package see of it: its version, its classes and its names."""

import ast
import collections
import graphlib
import pickle
import re
import warnings

import pytest

import fastunli as fu
from tests.paths import ROOT


def test_the_citation_and_the_changelog_have_the_version():
    assert f"\n## {fu.__version__}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")
    assert f"\nversion: {fu.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


@pytest.mark.parametrize("kind", [DeprecationWarning, PendingDeprecationWarning, FutureWarning])
def test_a_deprecation_fails_the_tests_where_our_code_causes_it(kind):
    with pytest.raises(kind):
        warnings.warn_explicit("going", kind, "workbook.py", 1, "fastunli._io.workbook")


def imported_by(path):
    """The modules of the package that a file imports, each as its parts."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for alias in node.names:
                inner = base / alias.name
                yield inner if inner.is_dir() or inner.with_suffix(".py").exists() else base


@pytest.mark.parametrize("depth", [1, 2, 3])
def test_no_import_points_up(depth):
    package, graph = ROOT / "fastunli", collections.defaultdict(set)
    for path in set(package.rglob("*.py")) - {package / "__init__.py"}:
        user, *used = (
            x.with_suffix("").relative_to(package).parts[:depth] for x in (path, *imported_by(path))
        )
        graph[user] |= set(used) - {user, ()}
    graphlib.TopologicalSorter(graph).prepare()
    if depth == 1:
        table = (ROOT / "docs/architecture.md").read_text("utf-8").split("\n\n")[2]
        layers = re.findall(r"^\| `(\w+)", table, re.MULTILINE)
        for (user,), used in graph.items():
            above = layers[: layers.index(user)] if user in layers else layers
            assert user == "__main__" or not {x for (x,) in used} & set(above), user


@pytest.mark.parametrize(
    "call",
    [
        "designs.binary('p')",
        "designs.binary('p', 2, sizes=[1.0, 2.0])",
        "designs.counts('rate', exposure=2.0)",
        "designs.normal('a', sd=1.0)",
        "designs.normal('a', 'b', log=True, sd=[1.0, 2.0], sizes=0.8)",
    ],
)
def test_a_design_prints_as_the_call_that_makes_it(call):
    design = eval(call, {"designs": fu.designs})
    assert repr(design) == repr(pickle.loads(pickle.dumps(design))) == call
