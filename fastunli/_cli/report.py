"""Present a report: print its tables as text, CSV or JSON, save them, and save its plots."""

import argparse
import csv
import io
import itertools
import json
import logging
import math
import re
import sys
import textwrap
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np

from .._io import targets
from .._io.targets import defused_text
from .._models.sample.normality import NormalityCheck
from .._plotting.drawing import at
from .._sweeps.scenarios import taken
from . import options
from .streams import in_options

Columns = dict[str, Any]

_EXACT = ("wtp", "n")
_PAGE, _MOST_DECIMALS = 100, 12
_HEADINGS = {
    "strategy": ("", "Strategy"),
    "cost": ("", "Cost"),
    "cost_interval": ("Cost,", "95% interval"),
    "effect": ("", "Effect"),
    "effect_interval": ("Effect,", "95% interval"),
    "incremental_cost": ("Extra", "cost"),
    "incremental_effect": ("Extra", "effect"),
    "icer": ("", "ICER"),
    "net_health_benefit": ("Net health", "benefit"),
    "status": ("", "Status"),
    "net_benefit": ("Extra net", "benefit"),
    "net_benefit_low": ("95% of it", "from"),
    "net_benefit_high": ("", "to"),
    "p_better": ("Chance of", "being better"),
    "wtp": ("", "WTP"),
    "best": ("Best", "strategy"),
    "evpi_sample": ("EVPI of", "the draws"),
    "evpi_sample_se": ("Standard", "error"),
    "evpi_normal": ("EVPI if", "normal"),
    "population_evpi": ("For the", "population"),
    "value": ("", "Threshold"),
    "before": ("Best", "below it"),
    "after": ("Best", "above it"),
    "evpi_normal_se": ("Standard", "error"),
    "parameter": ("", "Parameter"),
    "evppi": ("", "EVPPI"),
    "se": ("Standard", "error"),
    "population_evppi": ("For the", "population"),
    "n": ("Study", "size"),
    "evsi": ("", "EVSI"),
    "population_evsi": ("For the", "population"),
    "enbs": ("Net benefit", "of the study"),
}


def _printable(text: str, encoding: str) -> str:
    """Escape `text` as a stream in this `encoding` will, so that its width can be measured."""
    visible = re.sub(r"[\x00-\x1f\x7f-\x9f]", "?", text)
    return visible.encode(encoding, "backslashreplace").decode(encoding)


def _width(text: str) -> int:
    """Measure text in a terminal's cells: an accent takes none, and an East Asian character two."""
    if text.isascii():
        return len(text)
    spacing = [x for x in text if unicodedata.category(x) not in ("Mn", "Me", "Cf")]
    return len(spacing) + sum(unicodedata.east_asian_width(x) in "WF" for x in spacing)


def money(value: float) -> str:
    return _written([value], _decimals_of_sum(value))[0]


def _decimals_of_sum(largest: float) -> int:
    """Choose the decimal places of a large amount, which carries no pennies."""
    return 0 if largest >= 1000 else _decimals(largest)


def _decimals(largest: float) -> int:
    """Choose two decimal places, or enough for four digits of the largest value."""
    return 2 if not 0 < largest < 10 else min(3 - math.floor(math.log10(largest)), _MOST_DECIMALS)


def _written(values: Any, decimals: int) -> list[str]:
    return ["-" if math.isnan(x) else f"{x:z,.{decimals}f}" for x in values]


def decimals_for(values: Any, *, apart: bool) -> int:
    """Choose the decimal places for a column.

    With `apart`, there are enough to give the least difference two digits.
    """
    known = values[np.isfinite(values)]
    largest = abs(known).max(initial=0)
    steps = np.diff(np.unique(known))
    steps = steps[steps > 1e-9 * largest] if apart else steps[:0]
    needed = 1 - math.floor(math.log10(steps.min())) if steps.size else 0
    return min(max(_decimals(largest), needed), _MOST_DECIMALS)


def intervals(means: Any, limits: Any) -> list[str]:
    decimals = _decimals(abs(means).max())
    decimals = 0 if decimals == 2 and abs(limits).max() >= 1000 else decimals
    return [" to ".join(_written(each, decimals)) for each in limits]


def _cells(name: str, columns: Columns) -> list[str]:
    values = columns[name]
    if not isinstance(values, np.ndarray):
        return list(map(str, values))
    if name in _EXACT:
        return [f"{value:,.12g}" for value in values]
    if name.startswith("p_"):
        return _written(values, 4)
    if name.startswith("population_") or ("enbs" in columns and name in ("cost", "enbs")):
        return _written(values, _decimals_of_sum(abs(values).max(initial=0)))
    apart = "strategy" in columns and name in ("cost", "effect")
    return _written(values, decimals_for(values, apart=apart))


def _padded(name: str, columns: Columns, encoding: str) -> list[str]:
    """Lay out a column, under a heading of two lines."""
    values = columns[name]
    heading = _HEADINGS.get(name, ("", name))
    if name.startswith("p_") and "best" in columns and isinstance(values, np.ndarray):
        heading = "Chance best:", name[2:]
    cells = [_printable(x, encoding) for x in (*heading, *_cells(name, columns))]
    align = str.rjust if isinstance(values, np.ndarray) or name.endswith("interval") else str.ljust
    width = max(map(_width, cells))
    return [align(cell, width + len(cell) - _width(cell)) for cell in cells]


def as_table(columns: Columns, encoding: str = "utf-8") -> str:
    """Lay out a table as text.

    A table too wide for a page is cut into parts, each with the columns that name its rows.
    """
    shown = [name for name in columns if name != "wtp" or any(x == x for x in columns[name])]
    padded = [_padded(name, columns, encoding) for name in shown]
    # Columns of scenarios come first, and are the only ones that `_HEADINGS` lacks.
    keys = padded[: 1 + next(i for i, name in enumerate(shown) if name in _HEADINGS)]
    parts = [keys.copy()]
    for column in padded[len(keys) :]:
        is_full = sum(_width(x[0]) + 2 for x in (*parts[-1], column)) > _PAGE + 2
        if is_full and len(parts[-1]) > len(keys):
            parts.append(keys.copy())
        parts[-1].append(column)
    lines = (["  ".join(row).rstrip() for row in zip(*part, strict=True)] for part in parts)
    return "\n".join("\n".join(part).lstrip("\n") + "\n" for part in lines)


def _lists(columns: Columns) -> dict[str, list[Any]]:
    """Turn the columns into lists, with None for NaN."""
    return {
        name: [None if x != x else x for x in (v.tolist() if isinstance(v, np.ndarray) else v)]
        for name, v in columns.items()
    }


def as_json(columns: Columns) -> str:
    return json.dumps(_lists(columns), allow_nan=False) + "\n"


def as_csv(columns: Columns) -> str:
    rows = [list(columns), *zip(*_lists(columns).values(), strict=True)]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [defused_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )
    return text.getvalue()


def write(columns: Columns, form: str, stream: TextIO) -> None:
    if form == "table":
        stream.write(as_table(columns, stream.encoding or "utf-8"))
    else:
        stream.write((as_csv if form == "csv" else as_json)(columns))


_MOST_WTP_SHOWN, _WTP_OF_A_RANGE = 30, 21


class Section(NamedTuple):
    """One table of the report, with its remarks and plots."""

    heading: str
    columns: Columns
    remarks: list[tuple[int, str]]  # each with its scenario's flat index
    plots: Mapping[str, Callable[..., Any]]  # each takes ax=
    printed: Sequence[Columns] = ()  # shown on screen in place of `columns`
    wtp: Any = None  # the WTP values at which research was valued
    normality: Sequence[NormalityCheck] = ()  # of each scenario


def is_workbook(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() == ".xlsx"


def _save_tables(path: Path, sections: dict[str, Section], first: str) -> None:
    """Save the table named `first`; and in a workbook, every other table after it."""
    import pyarrow as pa

    from .._io import writing

    table = pa.record_batch(sections[first].columns)
    if is_workbook(path):
        others = {name: pa.record_batch(x.columns) for name, x in sections.items() if name != first}
        writing.write_sheets(path, {first: table} | others)
        return
    with writing.table_writer(path, table.schema) as append:
        append(table)


def _thinned(columns: Columns, named: Any) -> Columns:
    """Keep the rows of some twenty WTP values, of those `named`, and of each change of strategy."""
    wtp = np.unique(columns.get("wtp", []))
    if len(wtp) <= _MOST_WTP_SHOWN:
        return columns
    kept = wtp[np.linspace(0, len(wtp) - 1, _WTP_OF_A_RANGE).round().astype(int)]
    is_shown = np.isin(columns["wtp"], np.append(kept, [] if named is None else named))
    if "best" in columns:
        is_shown[1:] |= [x != y for x, y in itertools.pairwise(columns["best"])]
    return {name: taken(x, np.flatnonzero(is_shown)) for name, x in columns.items()}


def _print(section: Section, named: Any, stream: TextIO) -> None:
    for i, columns in enumerate(section.printed or [section.columns]):
        stream.write("\n" * bool(i))
        shown = columns if "value" in columns else _thinned(columns, named)
        write(shown, "table", stream)
        if shown is not columns:
            counts = f"{len(shown['wtp']):,} of {len(columns['wtp']):,}"
            print(f"({counts} rows; -o or --format csv gives them all)", file=stream)


def _save_plots(path: Path, plots: Collection[Callable[..., Any]], strategies: int) -> None:
    from matplotlib.figure import Figure

    across = 2 if len(plots) == 4 else 4 if len(plots) > 6 else min(len(plots), 3)
    down = math.ceil(len(plots) / across)
    width = 5.6 if strategies < 6 else 6.6
    figure = Figure(figsize=(width * across, 4 * down), layout="constrained")
    # A subfigure keeps one plot's legend from narrowing the other plots.
    panels = figure.subfigures(down, across, squeeze=False).ravel()
    for panel, draw in zip(panels, plots, strict=False):
        draw(ax=panel.add_subplot())
    with targets.replacing(path) as scratch:
        figure.savefig(scratch, format=path.suffix[1:].lower(), dpi=130)


def present(sections: dict[str, Section], arguments: argparse.Namespace, strategies: int) -> None:
    """Plot, save and print the sections. The plots widen for the legend of many `strategies`."""
    figures = {}
    plots = {name: draw for each in sections.values() for name, draw in each.plots.items()}
    if arguments.plot_each:
        figures = {options.panel_path(arguments.plot, name): [x] for name, x in plots.items()}
    elif arguments.plot:
        figures = {arguments.plot: list(plots.values())}
    for path, panels in figures.items():
        _save_plots(path, panels, strategies)
    if arguments.output:
        _save_tables(arguments.output, sections, arguments.table)

    notes = sys.stdout if arguments.format == "table" else sys.stderr
    for name, section in sections.items():
        if name == "incremental" != arguments.table:  # computed only for the workbook
            continue
        print(f"\n{section.heading}{at(section.wtp)}", file=notes)
        if name == arguments.table and arguments.format != "table":
            write(section.columns, arguments.format, sys.stdout)
        else:
            _print(section, arguments.at, notes)
        for remark in [*map(in_options, section.normality), *(text for _, text in section.remarks)]:
            print(f"\n{textwrap.fill(remark, 96)}", file=notes)
    for path in filter(None, (arguments.output, *figures)):
        logging.getLogger("fastunli").info("Wrote %s.", path)
