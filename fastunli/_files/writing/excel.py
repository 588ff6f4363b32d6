"""Write one sheet of an .xlsx, a column of XML at a time.

The libraries for this go cell by cell in Python, many times slower, and keep only 16 digits.
"""

import contextlib
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..formats.cells import MAX_COLUMNS, MAX_SHEET_ROWS, decoded, is_text, letter

_LONGEST_TEXT = 32_767
_MOST_BYTES = 2_000_000_000  # more needs a form of zip that not every spreadsheet reads
_UNIX_EPOCH = 25_569  # in Excel's days
_FIRST_TRUE_DAY = 61  # Excel takes 1900 for a leap year
_LAST_MOMENT = 2_958_466 - 0.5 / 86_400  # a later one is shown in the year 10000
_MAIN = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
_PACKAGE = "http://schemas.openxmlformats.org/package/2006"
_LINKS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml"


def _links(**targets: str) -> str:
    each = (
        f'<Relationship Id="{k}" Type="{_LINKS}/{k}" Target="{v}"/>' for k, v in targets.items()
    )
    return f'<Relationships xmlns="{_PACKAGE}/relationships">{"".join(each)}</Relationships>'


_PARTS = {
    "[Content_Types].xml": f'<Types xmlns="{_PACKAGE}/content-types"><Default Extension="rels" '
    'ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
    f'<Override PartName="/xl/workbook.xml" ContentType="{_TYPE}.sheet.main+xml"/>'
    f'<Override PartName="/xl/worksheets/sheet1.xml" ContentType="{_TYPE}.worksheet+xml"/>'
    f'<Override PartName="/xl/styles.xml" ContentType="{_TYPE}.styles+xml"/></Types>',
    "_rels/.rels": _links(officeDocument="xl/workbook.xml"),
    "xl/_rels/workbook.xml.rels": _links(worksheet="worksheets/sheet1.xml", styles="styles.xml"),
    "xl/workbook.xml": f'<workbook {_MAIN} xmlns:r="{_LINKS}"><sheets>'
    '<sheet name="fastunli" sheetId="1" r:id="worksheet"/></sheets></workbook>',
    # Style 1 is a date, and style 2 a date with a time.
    "xl/styles.xml": f'<styleSheet {_MAIN}><fonts><font><sz val="11"/><name val="Calibri"/></font>'
    '</fonts><fills><fill><patternFill patternType="none"/></fill><fill>'
    '<patternFill patternType="gray125"/></fill></fills><borders><border/></borders>'
    '<cellStyleXfs><xf/></cellStyleXfs><cellXfs><xf/><xf numFmtId="14" applyNumberFormat="1"/>'
    '<xf numFmtId="22" applyNumberFormat="1"/></cellXfs><cellStyles>'
    '<cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles></styleSheet>',
}


def require_room(rows: int) -> None:
    """Refuse more rows of data than a sheet can hold under a header."""
    if rows >= MAX_SHEET_ROWS:
        raise ValueError(f"a sheet holds at most {MAX_SHEET_ROWS:,} rows; write CSV or Parquet")


def _joined(*parts: Any) -> Any:
    return pc.binary_join_element_wise(*parts, "")


def _text(column: Any) -> Any:
    if not is_text(column):
        column = pa.array([x if x is None else str(x) for x in column.to_pylist()], pa.string())
    column = column.cast(pa.string())
    illegal = pc.match_substring_regex(column, r"[\x00-\x08\x0b\x0c\x0e-\x1f\x{fffe}\x{ffff}]")
    # Excel counts UTF-16 units, of which some characters take two.
    length = pc.add(pc.utf8_length(column), pc.count_substring_regex(column, r"[^\x00-\x{ffff}]"))
    if len(unfit := column.filter(pc.or_(illegal, pc.greater(length, _LONGEST_TEXT)))):
        text = unfit[0].as_py()[:40]
        raise ValueError(f"a workbook cannot hold the text {text!r}; write CSV or Parquet")
    # A reader takes _x0041_ for the letter A, unless its first underscore is so escaped.
    column = pc.replace_substring_regex(column, "_(x[0-9A-Fa-f]{4})", r"_x005F_\1")
    for character, entity in (("&", "&amp;"), ("<", "&lt;"), (">", "&gt;"), ("\r", "&#13;")):
        column = pc.replace_substring(column, character, entity)
    return _joined(' t="inlineStr"><is><t xml:space="preserve">', column, "</t></is>")


def _values(column: Any) -> Any:
    """Write each cell's XML from after its address, or null for an empty cell."""
    column = decoded(column)
    style, kind = "", column.type
    if pa.types.is_boolean(kind):
        return _joined(' t="b"><v>', column.cast(pa.int8()).cast(pa.string()), "</v>")
    if pa.types.is_date(kind) or (pa.types.is_timestamp(kind) and kind.tz is None):
        moments = column.cast(pa.timestamp("us"), safe=False).cast(pa.int64())
        numbers = pc.add(pc.divide(moments.cast(pa.float64(), safe=False), 86_400e6), _UNIX_EPOCH)
        style = f' s="{1 + pa.types.is_timestamp(kind)}"'
        fits = pc.and_(pc.greater_equal(numbers, _FIRST_TRUE_DAY), pc.less(numbers, _LAST_MOMENT))
    elif pa.types.is_floating(kind):
        numbers = column.cast(pa.float64())
        column = pc.if_else(pc.is_nan(numbers), None, numbers)
        fits = pc.is_finite(column)
    elif pa.types.is_integer(kind):
        numbers, fits = column, pc.less(pc.abs(column.cast(pa.float64(), safe=False)), 1e15)
    else:
        return _text(column)
    cells = _joined(f"{style}><v>", numbers.cast(pa.string()), "</v>")
    return pc.if_else(fits, cells, _text(column) if pc.any(pc.invert(fits)).as_py() else None)


def _rows(columns: list[Any], first: int) -> Any:
    numbers = pa.array(np.arange(first, first + len(columns[0]))).cast(pa.string())
    cells = [
        pc.fill_null(_joined(f'<c r="{letter(i)}', numbers, '"', _values(column), "</c>"), "")
        for i, column in enumerate(columns)
    ]
    return "".join(_joined('<row r="', numbers, '">', *cells, "</row>").to_pylist()).encode()


@contextlib.contextmanager
def writer(scratch: Path, schema: Any) -> Iterator[Callable[[Any], None]]:
    if len(schema.names) > MAX_COLUMNS:
        raise ValueError(f"a sheet holds at most {MAX_COLUMNS:,} columns; write CSV or Parquet")
    with zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in _PARTS.items():
            archive.writestr(name, content)
        with archive.open("xl/worksheets/sheet1.xml", "w") as sheet:
            written = size = 0

            def write(batch: Any) -> None:
                nonlocal written, size
                require_room(written + batch.num_rows)
                xml = _rows(batch.columns, written + 2)
                written, size = written + batch.num_rows, size + len(xml)
                if size > _MOST_BYTES:
                    raise ValueError("the sheet would pass 2 GB; write CSV or Parquet")
                sheet.write(xml)

            sheet.write(f"<worksheet {_MAIN}><sheetData>".encode())
            sheet.write(_rows([pa.array([name]) for name in schema.names], 1))
            yield write
            sheet.write(b"</sheetData></worksheet>")
