"""PSA files as people save them."""

import logging
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import fastunli as fu
from fastunli._io import delimited, workbook

HEADER = ["Café_Cost", "Café_Eff", "New_Cost", "New_Eff", "p"]
ROWS = [[1234.5, 0.5, 2000, 0.75, 0.1], [-1500, 0.25, 1234567.25, 1.125, 0.2], [10, 1, 20, 2, 0.4]]
FRAME = pd.DataFrame(ROWS, columns=HEADER)


def text(delimiter=",", cell=str, header=HEADER, end="\n"):
    return "".join(delimiter.join(row) + end for row in [header, *(map(cell, row) for row in ROWS)])


def european(number):
    return f"{number:,}".translate(str.maketrans(".,", ",."))


@pytest.fixture
def read(tmp_path):
    def run(content, name="psa.csv", **options):
        path = tmp_path / name
        if callable(content):
            content(path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return fu.read_psa(path, **options)

    return run


def assert_is_the_table(psa):
    assert [name.casefold() for name in (*psa.strategies, *psa.parameters)] == ["café", "new", "p"]
    assert_array_equal(psa._state.store.data.T, np.array(ROWS)[:, [0, 2, 1, 3, 4]])


CLEAN = text()
VARIANTS = {
    "clean": CLEAN,
    "tabs": text("\t"),
    "byte order mark": CLEAN.encode("utf-8-sig"),
    "windows lines": text(end="\r\n"),
    "old mac lines": text(end="\r"),
    "no last newline": CLEAN.strip(),
    "decimal commas": text(";", lambda x: str(x).replace(".", ",")),
    "semicolons with points": text(";"),
    "euros": text(";", lambda x: f"{european(x)}\xa0€"),
    "quoted decimal commas": text(",", lambda x: f'"{european(x)}"'),
    "spaced thousands": text(";", lambda x: european(x).replace(".", "\u202f")),
    "dollars": text(",", lambda x: f'"${x:,}"'),
    "accounting": text(", ", lambda x: f'"(£{-x:,})"' if x < 0 else f'"£ {x:,} "'),
    "signs": text(",", lambda x: f"{x:+}".replace("-", "\u2212")),
    "percent": CLEAN.replace("0.4\n", "40%\n"),
    "sep line": "sep=;\n" + text(";"),
    "write.csv": FRAME.rename(index=lambda i: i + 1).to_csv(),
    "write.table": FRAME.rename(index=lambda i: i + 1).to_csv(sep="\t", index_label=False),
    "case and spaces": text(header=[f" {name.upper()} " for name in HEADER]),
    "prefixes": text(header=["Cost (Café)", "QALYs (Café)", "cost.New", "qaly.new", "p"]),
    "title": "PSA results, run 3\nSeed:,42,,,\n\n" + CLEAN,
    "empty rows": text(end="\n\n,,,,\n  \n"),
    "empty columns": text(end=",,\n"),
    "a column of notes": FRAME.assign(note=['a "b"', "two\nlines", ""]).to_csv(index=False),
}


@pytest.mark.parametrize("chunk", [40, delimited._CHUNK])
@pytest.mark.parametrize("variant", VARIANTS)
def test_text_variants(read, variant, chunk, monkeypatch):
    monkeypatch.setattr(delimited, "_CHUNK", chunk)
    assert_is_the_table(read(VARIANTS[variant]))


def test_parquet_and_workbooks(read):
    assert_is_the_table(read(FRAME.set_axis([5, 3, 9]).to_parquet, "psa.parquet"))

    def save(path, copies=1):
        book = openpyxl.Workbook()
        book.active.append(["Read me first"])
        for _ in range(copies):
            sheet = book.create_sheet("Draws")
            for row in [["A title"], [], HEADER, ["1.234,50 €", *ROWS[0][1:]], [], *ROWS[1:]]:
                sheet.append([None, *row])
        book.save(path)

    assert_is_the_table(read(save, "psa.xlsx"))
    with pytest.raises(ValueError, match="several sheets"):
        read(lambda path: save(path, 2), "psa.xlsx")
    assert_is_the_table(read(lambda path: save(path, 2), "psa.xlsx", sheet="draws1"))


def long_frame():
    names = ["Cost", "QALY", "p"]
    parts = [
        FRAME[[f"{s}_Cost", f"{s}_Eff", "p"]]
        .set_axis(names, axis=1)
        .assign(Strategy=s, sim=[1, 2, 3])
        for s in ("Café", "New")
    ]
    return pd.concat(parts, ignore_index=True)


def test_long_tables(read):
    frame = long_frame()
    assert_is_the_table(read(frame.iloc[[0, 4, 1, 5, 3, 2]].assign(lys=range(6)).to_csv()))
    assert_is_the_table(read(frame.drop(columns="sim").to_csv(index=False)))
    renamed = frame.set_axis(["c", "e", "p", "what", "which"], axis=1).to_csv(index=False)
    options = {"strategy_column": "what", "draw_column": "which"}
    assert_is_the_table(read(renamed, cost_columns="c", effect_columns="e", **options))
    assert read(renamed, nb="e", **options).evpi() == 0


def test_separate_files(tmp_path):
    paths = [tmp_path / name for name in ("costs.csv", "effects.csv", "params.csv")]
    FRAME.iloc[:, [0, 2]].to_csv(paths[0])
    FRAME.iloc[:, [1, 3]].set_axis(["first", "second"], axis=1).to_csv(paths[1], index=False)
    FRAME[["p"]].to_csv(paths[2], index=False, sep=";", decimal=",")
    assert_is_the_table(fu.read_psa(*paths))
    with pytest.raises(ValueError, match="costs file comes first"):
        fu.read_psa(paths[1], paths[0])
    FRAME.iloc[:, [3, 1]].to_csv(paths[1])
    assert_is_the_table(fu.read_psa(*paths))
    FRAME.iloc[:2, [1, 3]].to_csv(paths[1])
    with pytest.raises(ValueError, match=r"costs\.csv has 3, .*effects\.csv has 2"):
        fu.read_psa(*paths)


def test_it_says_what_it_took(read, caplog):
    with caplog.at_level(logging.INFO, "fastunli"):
        read(FRAME.assign(Iteration=[1, 2, 3], who="me").to_csv(index=False))
    for note in ("Costs in psa.csv: Café_Cost, New_Cost", "numbers in psa.csv: Iteration", ": who"):
        assert note in caplog.text


def test_no_strategy_is_dropped_silently(read):
    content = "risk,nmbA,nmbB,nmmC\n0.1,1,2,3\n0.2,3,2,1\n"
    with pytest.raises(ValueError, match="--nb nmbA,nmbB,nmmC "):
        read(content)
    assert read(content, nb=["NMBA", "nmbB", "nmmC"]).strategies == ("nmbA", "nmbB", "nmmC")

    unpaired = FRAME.assign(Old_Cost=1.5, Old_Efx=2.5).to_csv(index=False)
    with pytest.raises(ValueError, match="'Old_Cost' looks like the cost of a strategy"):
        read(unpaired)
    assert read(unpaired, param_columns=["Old_Cost"]).parameters == ("Old_Cost",)
    assert read(FRAME.assign(cost_visit=1.5).to_csv()).parameters == ("p", "cost_visit")


def test_an_ambiguous_mark_is_not_guessed(read):
    content = "A;B\n1,234;2\n3;4,567\n"
    with pytest.raises(ValueError, match=r"row 2, column 'A'.*--decimal"):
        read(content, nb=["A", "B"])
    assert read(content, nb=["A", "B"], decimal=",")._state.store.data[0, 0] == 1.234
    assert read(content, nb=["A", "B"], decimal=".")._state.store.data[0, 0] == 1234


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-be", "utf-32", "cp1252", "cp1250"])
def test_text_that_is_not_utf_8_needs_its_encoding(read, encoding):
    with pytest.raises(ValueError, match="--encoding cp1252"):
        read(CLEAN.encode(encoding))
    assert_is_the_table(read(CLEAN.encode(encoding), encoding=encoding))


def test_encoding_and_header_options(read):
    assert read("Łódź,b\n1,2\n".encode("cp1250"), nb=["Łódź", "b"], encoding="cp1250").draws == 1
    assert read("0,1\n5,6\n", nb=["0", "1"], header_row=1).draws == 1


FAULTS = {
    "row 3, column 'Café_Eff': the cell is empty": CLEAN.replace("0.25", ""),
    "row 6, column 'New_Cost': '#DIV/0!' is not a number": "T\n\n"
    + CLEAN.replace(",20,", ",#DIV/0!,"),
    "row 4, column 'New_Eff': the cell is empty": CLEAN.replace(",2,0.4", ""),
    "row 4, column 6: the row has 6 cells": CLEAN.replace("\n10,", "\n1,000,"),
    "both 'Café_Cost A' and 'Café_Cost E'": CLEAN.replace(",p", ",Café_Cost"),
    "both 'New_Cost' and 'NEW_COST'": CLEAN.replace(",p", ",NEW_COST"),
    "row 2, column 'Café_Cost': '$' is not": CLEAN.replace("p\n", "p\n$,-,$,-,-\n"),
    "a stray quotation mark": CLEAN.replace("0.2\n", '"0.2\n'),
    "no row of column names": "only\nwords\n",
    "no header, and its columns are A to E": CLEAN.split("\n", 1)[1],
    "is empty": "",
    "not a text file": bytes(range(256)),
    "cannot be read as an .xlsx": b"PK\x03\x04 cut short",
    "draw 3 has no row for the strategy 'New'": long_frame()[:5].to_csv(),
    "draw 1 of 'Café' is already in row 2": long_frame().iloc[[0, 1, 0, 3, 4]].to_csv(index=False),
    "the limit is 16,384": ",".join(["a"] * 20_000) + "\n",
    "more than 1,000,000 characters": CLEAN + "1" * 1_100_000,
}


@pytest.mark.parametrize("message", FAULTS)
def test_faults_name_the_file_row_and_column(read, message):
    with pytest.raises(ValueError, match=r"psa\.csv.*" + re.escape(message)):
        read(FAULTS[message])


@pytest.mark.parametrize(
    ("cell", "problem"),
    [("NA", "'NA' is not"), ("inf", "infinite"), ('"0,2"', "in a file whose"), ("", "empty")],
)
def test_a_flawed_parameter_blocks_only_research_on_it(read, cell, problem):
    content, message = CLEAN.replace("0.2\n", f"{cell}\n"), f"row 3, column 'p': .*{problem}"
    for named in (None, "p"):
        with pytest.warns(UserWarning, match=message):
            psa = read(content, param_columns=named)
        assert psa.evpi(1) == read(CLEAN).evpi(1)
        with pytest.raises(ValueError, match="'p'"):
            psa.rank_parameters(1)


def test_oversized_workbooks_are_refused(read, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_CELLS", 10)
    with pytest.raises(ValueError, match="limit of 10 cells"):
        read(FRAME.to_excel, "psa.xlsx")

    def padded(path):
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("sheet.xml", " " * 2000)

    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(ValueError, match="unpacks to 2,000 bytes"):
        read(padded, "psa.xlsx")
