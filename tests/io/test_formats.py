"""Workbooks, compressed text and Parquet, in and out."""

import datetime
import gzip
import io
import os
import re
import struct
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from python_calamine import CalamineWorkbook

import fastunli as fu
from benchmarks.workloads import allocated
from fastunli._io import workbook, writing
from fastunli._io.table import Options
from tests.paths import DATA

FILES = DATA / "files"
HEADER, SET = ["mu1", "mu2", "sigma1", "sigma2", "rho"], [1, 0, 1, 1, 0]


def save(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("name", ["draws.xls", "draws.ods"])
def test_other_workbooks(name):
    assert fu.read_psa(FILES / name).evpi(2e4) == pytest.approx(437.7323)


def save_ods(path, rows):
    """Write a sheet as LibreOffice does. None stands for a cell that the one before it covers."""

    def cell(value, following):
        if value is None:
            return "<table:covered-table-cell/>"
        kind = "string" if isinstance(value, str) else f'float" office:value="{value}'
        span = f'table:number-columns-spanned="{1 + (following is None)}"'
        text = f"<text:p>{value}</text:p>"
        return f'<table:table-cell office:value-type="{kind}" {span}>{text}</table:table-cell>'

    cells = ("".join(map(cell, row, [*row[1:], ""])) for row in rows)
    table = "".join(f"<table:table-row>{row}</table:table-row>" for row in cells)
    with zipfile.ZipFile(FILES / "draws.ods") as sample, zipfile.ZipFile(path, "w") as archive:
        for name in sample.namelist():
            content = sample.read(name)
            if name == "content.xml":
                content = re.sub(
                    b"(?s)<table:table-row.*</table:table-row>", table.encode(), content
                )
            archive.writestr(name, content)
    return path


def test_merged_headings_name_the_strategies(tmp_path):
    draws = np.random.default_rng(0).random((30, 4))
    rows = [["Usual", None, "Drug", None], ["Cost", "QALY"] * 2, *draws.tolist()]
    book = openpyxl.load_workbook(save(tmp_path / "a.xlsx", Draws=rows))
    for cells in ("A1:B1", "C1:D1"):
        book.active.merge_cells(cells)
    book.save(tmp_path / "a.xlsx")
    for path in (tmp_path / "a.xlsx", save_ods(tmp_path / "a.ods", rows)):
        psa = fu.read_psa(path)
        assert psa.strategies == ("Usual", "Drug")
        assert psa.costs == pytest.approx(draws[:, ::2])


def test_a_merged_heading_ends_where_its_cells_do(tmp_path):
    rows = [["A", None, None], ["Cost", "QALY", "Cost"], *np.arange(90.0).reshape(30, 3).tolist()]
    book = openpyxl.load_workbook(save(tmp_path / "a.xlsx", Draws=rows))
    book.active.merge_cells("A1:B1")
    book.save(tmp_path / "a.xlsx")
    table = workbook.Workbook(tmp_path / "a.xlsx")._table("Draws", Options())
    assert table.names == ["A Cost", "QALY", "Cost"]


def test_a_damaged_sheet_is_not_blamed_on_a_password(tmp_path):
    whole = save(tmp_path / "whole.xlsx", Draws=[HEADER, SET])
    with zipfile.ZipFile(whole) as sound, zipfile.ZipFile(tmp_path / "a.xlsx", "w") as damaged:
        for name in sound.namelist():
            damaged.writestr(name, sound.read(name)[: -40 if "sheet1" in name else None])
    with pytest.raises(ValueError, match="cannot be read") as refusal:
        fu.read_psa(tmp_path / "a.xlsx")
    assert "password" not in str(refusal.value).removeprefix(str(tmp_path))


def test_a_models_own_workbook():
    psa = fu.read_psa(FILES / "model.xlsx")
    assert (psa.strategies, psa.parameters) == (("Watch", "Tablet"), ("p_relapse", "u_well"))
    by_letter = {"cost_columns": ["F", "H"], "effect_columns": ["E", "G"]}
    other = fu.read_psa(FILES / "model.xlsx", sheet="Simulation", range="A6:K65", **by_letter)
    assert psa.evpi(2e4) == other.evpi(2e4) == pytest.approx(741.1843)


def test_costs_effects_and_parameters_on_their_own_sheets(tmp_path):
    tables = np.random.default_rng(0).random((3, 12, 2))
    costs, effects, inputs = ([["A", "B"], *x.tolist()] for x in tables)
    expected = fu.PSA(*tables[:2]).evpi(1)
    path = save(tmp_path / "a.xlsx", Notes=[["x"]], QALYs=effects, Costs=costs, Inputs=inputs)
    assert fu.read_psa(path).parameters == ("A", "B")
    assert fu.read_psa(path).evpi(1) == fu.read_psa(path, path).evpi(1) == pytest.approx(expected)
    with pytest.raises(ValueError, match=r"same numbers.*--effects-sheet"):
        fu.read_psa(path, path, sheet="Costs")
    path = save(tmp_path / "b.xlsx", one=costs, two=effects)
    with pytest.raises(ValueError, match="--sheet one or --sheet two"):
        fu.read_psa(path)
    assert fu.read_psa(path, sheet="one", effects_sheet="two").evpi(1) == pytest.approx(expected)


@pytest.mark.parametrize(("cell", "message"), [("=A2", "no saved value"), ("#DIV/0!", "#DIV/0!")])
def test_a_row_with_no_values_does_not_vanish(cli, cell, message):
    for rows in ([SET, [cell] * 5, SET], [SET, SET, [cell] * 5]):
        assert message in cli(f"evaluate {save('in.xlsx', a=[HEADER, *rows])} -o out.csv")[2]


def test_one_far_cell_is_refused_before_it_fills_the_memory(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(tmp_path / "far.xlsx")
    cell = '<table:table-cell office:value="1" table:number-columns-repeated="9999"/>'
    row = f'<table:table-row table:number-rows-repeated="9999">{cell}</table:table-row>'
    names = 'xmlns:table="table" xmlns:office="office" table:name="a"'
    with zipfile.ZipFile(tmp_path / "far.ods", "w") as archive:
        archive.writestr("content.xml", f"<table:table {names}>{row}</table:table>")
    for name in ("far.xlsx", "far.ods"):
        with pytest.raises(ValueError, match="limit of 25,000,000 cells"):
            fu.read_psa(tmp_path / name)


def test_the_survey_of_a_binary_sheet():
    def record(kind, number):
        return bytes([kind, 0x84, 1]) + struct.pack("<I", number) + bytes(128)

    content = record(0, 6) + record(5, 2) + record(3, 9) + record(1, 500)
    found = workbook._xlsb_sheet(io.BufferedReader(io.BytesIO(content)))
    assert (found.rows, found.columns, found.filled) == (7, 10, 2)


def test_gzip(tmp_path, monkeypatch):
    path, content = tmp_path / "a.csv.gz", gzip.compress(b"a_cost,a_eff,b_cost,b_eff\n1,2,3,4\n")
    path.write_bytes(content)
    assert fu.read_psa(path).strategies == ("a", "b")
    path.write_bytes(content[:-6])
    with pytest.raises(ValueError, match="cannot be read as gzip"):
        fu.read_psa(path)
    path.write_bytes(gzip.compress(b"1,2\n" * 1000))
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 999)
    with pytest.raises(ValueError, match="more than 999 bytes"):
        fu.read_psa(path)


def test_a_stata_file_gets_the_line_that_exports_it(tmp_path):
    (tmp_path / "psa").write_bytes(b"<stata_dta><header>")
    with pytest.raises(ValueError, match="export delimited"):
        fu.read_psa(tmp_path / "psa")


@pytest.mark.parametrize("kind", [pa.string_view(), pa.binary(), pa.binary(4), pa.large_binary()])
def test_parquet_names_and_types_of_text(cli, kind):
    table = pa.table(
        {**dict(zip(HEADER, np.c_[SET], strict=True)), "note": pa.array(["=1+1"], kind)}
    )
    try:
        pq.write_table(table, os.path.abspath("run 12.parquet"))
    except pa.ArrowNotImplementedError:
        pytest.skip("this Arrow cannot write that type")
    name = "run 12.parquet" if os.name == "nt" else Path("run 12.parquet").rename("a-12:30.parquet")
    assert cli(["evaluate", str(name), "-o", "out.csv"])[0] == 0
    assert pd.read_csv("out.csv").note[0] == "'=1+1"


def test_every_kind_of_cell_reaches_a_workbook(cli):
    noon = datetime.datetime(2020, 1, 2, 12, 30)
    extras = {
        "text": [" <a> & b", None],
        "flag": [True, False],
        "when": [noon, None],
        "day": [noon.date(), datetime.date(1850, 1, 1)],
        "big": [10**17, 5],
        "odd": [np.inf, np.nan],
    }
    pq.write_table(
        pa.table({k: [v, v] for k, v in zip(HEADER, SET, strict=True)} | extras), "in.parquet"
    )
    assert cli("evaluate in.parquet -o out.xlsx")[0] == 0
    _, *rows = openpyxl.load_workbook("out.xlsx").active.iter_rows(
        min_col=6, max_col=11, values_only=True
    )
    assert rows == [
        (" <a> & b", True, noon, datetime.datetime(2020, 1, 2), str(10**17), "inf"),
        (None, False, None, "1850-01-01", 5, None),
    ]
    save("in.xlsx", a=[[*HEADER, "start"], [*SET, noon], [*SET, 2021]])
    assert cli("evaluate in.xlsx -o out.csv")[0] == 0
    assert list(pd.read_csv("out.csv").start) == [str(noon), "2021"]


def test_too_many_rows_for_a_sheet_are_refused_before_any_is_computed(cli, monkeypatch):
    monkeypatch.setattr(writing, "MAX_SHEET_ROWS", 3)
    pd.DataFrame([[0, 0, -1, 1, 0]] * 3, columns=HEADER).to_csv("in.csv")
    assert "at most 3 rows" in cli("evaluate in.csv -o out.xlsx")[2]


def test_evaluate_leaves_out_totals_but_not_scenarios(cli):
    sets = pd.DataFrame(
        [SET, [2, 1, 3, 1, 0.5], [5, 5, 2, 1, 0.75]], ["Lower", "Mean", "Upper"], HEADER
    )
    pd.concat([sets, sets.agg(["sum", "mean", "std"]).rename({"sum": "Total"})]).to_csv("in.csv")
    status, _, err = cli("evaluate in.csv -o out.csv")
    assert (status, "Row 5 (Total)" in err) == (0, True)
    assert list(pd.read_csv("out.csv", index_col=0).index) == list(sets.index)


def test_evaluate_keeps_a_row_that_is_no_total(cli):
    sets = pd.DataFrame([[x, 0, 1, 1, 0.5] for x in range(1, 9)], columns=HEADER)
    for label in ("Mean", "Total"):
        pd.concat([sets, sets.mean().to_frame(label).T]).to_csv("in.csv")
        assert cli("evaluate in.csv -o out.csv")[0] == 0
        assert len(pd.read_csv("out.csv")) == len(sets) + 1


def edited(path, changes):
    """The workbook with these pieces of its XML replaced."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            for pattern, new in changes.items():
                text = re.sub(pattern, new, text)
            archive.writestr(name, text)
    return path


@pytest.mark.parametrize(("saved", "asks", "refused"), [(0, 1, True), (0, 0, False), (7, 1, False)])
def test_formulas_saved_as_zero_and_never_calculated(tmp_path, saved, asks, refused):
    path = save(tmp_path / "a.xlsx", a=[["a_cost", "a_eff", "b_cost", "b_eff"], [1, 2, "=A2", 4]])
    edited(
        path,
        {
            "<v ?/>|<v></v>": f"<v>{saved}</v>",
            "<calcPr[^>]*>": f'<calcPr fullCalcOnLoad="{asks}"/>',
        },
    )
    if refused:
        with pytest.raises(ValueError, match="no saved value"):
            fu.read_psa(path)
    else:
        assert fu.read_psa(path)._state.store.data[1, 0] == saved


def test_stray_cells_on_other_sheets_cost_no_memory(tmp_path, monkeypatch):
    book = openpyxl.load_workbook(FILES / "model.xlsx")
    for i in range(5):
        book.create_sheet(f"notes {i}")["XFD1500"] = "x"
    book.save(tmp_path / "a.xlsx")
    assert allocated(lambda: fu.read_psa(tmp_path / "a.xlsx")) < 2e7
    for sheet in book.worksheets[-5:]:
        sheet["CV90"] = "x"
        sheet.delete_rows(1500)
    book.save(tmp_path / "a.xlsx")
    monkeypatch.setattr(workbook, "MAX_CELLS", 20_000)
    with pytest.raises(ValueError, match=r"limit of 20,000 cells. Name the table's --sheet"):
        fu.read_psa(tmp_path / "a.xlsx")
    assert fu.read_psa(tmp_path / "a.xlsx", sheet="Simulation").draws == 60


def test_text_like_an_escape_and_dates_past_excels_last(cli):
    texts = ["run_x0041_b", "_x0041__x0042_", "_x005F_", "_x00"]
    sets = {name: [value] * 4 for name, value in zip(HEADER, SET, strict=True)}
    pq.write_table(
        pa.table(sets | {"id": texts, "until": [datetime.datetime.max] * 4}), "in.parquet"
    )
    assert cli("evaluate in.parquet -o out.xlsx")[0] == 0
    sheet = CalamineWorkbook.from_path("out.xlsx").get_sheet_by_index(0, load_merged_cells=False)
    rows = sheet.to_python()[1:]
    assert [row[5:7] for row in rows] == [[text, str(datetime.datetime.max)] for text in texts]
    for text in ("\U0001f600" * 17_000, "_x0041_x0042_", "<r>a</r>"):
        pq.write_table(pa.table(sets | {"id": [text] * 4}), "in.parquet")
        assert "cannot hold the text" in cli("evaluate in.parquet -o long.xlsx")[2]
