"""Print, save and plot the sections of a report."""

import argparse
import itertools
import logging
import math
import sys
import textwrap
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np

from .._io import targets
from .._models.sample.normality import NormalityCheck
from .._plotting.drawing import at
from .._sweeps.scenarios import taken
from . import options
from .report import Columns, write
from .streams import in_options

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

    tables = {name: pa.record_batch(sections[name].columns) for name in (first, *sections)}
    if is_workbook(path):
        writing.write_sheets(path, tables)
        return
    with writing.table_writer(path, tables[first].schema) as append:
        append(tables[first])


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
