"""The benchmark command, with its timed tables replaced by fixed ones."""

import shutil

import pytest

from tools import report_performance as command
from tools.performance import headline


@pytest.fixture
def pages(tmp_path, monkeypatch):
    copies = [tmp_path / page.name for page in command.PAGES]
    for page, copy in zip(command.PAGES, copies, strict=True):
        shutil.copy(page, copy)
    monkeypatch.setattr(command, "PAGES", copies)
    monkeypatch.setattr(command.peer, "INSTALLED", True)
    monkeypatch.setattr(command, "_versions", lambda: "Some versions.")
    monkeypatch.setattr(command, "_machine", lambda: "Some machine.")
    for name, each in command.BENCHMARKS.items():
        monkeypatch.setitem(command.BENCHMARKS, name, each._replace(run=lambda x=name: f"[{x}]"))
    return lambda: [page.read_text("utf-8") for page in copies]


@pytest.mark.parametrize(
    ("argv", "tables"), [([], ["headline"]), (["peak", "small"], ["peak", "small"])]
)
def test_it_prints_the_chosen_tables_and_writes_nothing(argv, tables, pages, capsys):
    before = pages()
    command.main(argv)
    out, err = capsys.readouterr()
    assert [line[1:-1] for line in out.splitlines() if line.startswith("[")] == tables
    assert err.count("takes about") == len(tables)
    assert pages() == before


def test_every_table_has_its_place_and_one_can_be_written_alone(pages, monkeypatch):
    command.main(["all", "--write"])
    page, readme = pages()
    assert all(page.count(f"[{name}]\n") == 1 for name in command.BENCHMARKS)
    assert "[headline]" in readme
    monkeypatch.setitem(command.BENCHMARKS, "sweeps", command.Benchmark(lambda: "[new]", 1, ""))
    command.main(["sweeps", "--write"])
    assert pages() == [text.replace("[sweeps]\n", "[new]\n") for text in (page, readme)]


@pytest.mark.parametrize(
    ("argv", "message"),
    [(["headlines"], "no table 'headlines'"), (["peak", "--write"], "another machine")],
)
def test_refusals(argv, message, pages, capsys):
    before = pages()
    with pytest.raises(SystemExit):
        command.main(argv)
    assert message in capsys.readouterr().err
    assert pages() == before


@pytest.mark.slow
def test_the_headline_needs_no_optional_library(python):
    script = """
        import sys
        for name in ("jax", "flint", "mpmath", "matplotlib", "pandas", "pyarrow", "dask", "tqdm"):
            sys.modules[name] = None
        import tools.report_performance
        from tools.performance import headline
        headline.SETS = 1000
        headline.fastest = lambda calls, *_, **__: dict.fromkeys(calls, 1e-6)
        print(headline._time_large_calls())
    """
    header, _, *rows = (x.split("|") for x in python(script).splitlines() if x.startswith("|"))
    assert not any("JAX" in cell for cell in header)
    assert len(rows) == len(headline._ROWS)
    limits = {" `unli2d`, float32 ": 1e-4, " `evpi`, 4 strategies ": 1e-10}
    assert all(float(row[4]) < limits.get(row[1], 1e-12) for row in rows)
