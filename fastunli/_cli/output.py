"""Print, save and plot the sections of a report."""

import argparse
import logging
import math
import sys
import textwrap
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from .._io import targets
from .._models.sample.normality import NormalityCheck
from .._plotting.drawing import at
from . import options
from .report import Columns, write
from .streams import in_options


class Section(NamedTuple):
    """One table of the report, with its remarks and plots."""

    heading: str
    columns: Columns
    remarks: list[tuple[int, str]]  # each with its scenario's flat index
    plots: Mapping[str, Callable[..., Any]]  # each takes ax=
    printed: Sequence[Columns] = ()  # shown on screen in place of `columns`
    wtp: float | None = None  # the WTP at which research was valued
    normality: Sequence[NormalityCheck] = ()  # of each scenario


def _save_table(path: Path, columns: Columns) -> None:
    import pyarrow as pa

    from .._io.writing import table_writer

    batch = pa.record_batch([pa.array(x) for x in columns.values()], names=list(columns))
    with table_writer(path, batch.schema) as append:
        append(batch)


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
        _save_table(arguments.output, sections[arguments.table].columns)

    notes = sys.stdout if arguments.format == "table" else sys.stderr
    for name, section in sections.items():
        print(f"\n{section.heading}{at(section.wtp)}", file=notes)
        if name == arguments.table and arguments.format != "table":
            write(section.columns, arguments.format, sys.stdout)
        else:
            for place, columns in enumerate(section.printed or [section.columns]):
                notes.write("\n" * bool(place))
                write(columns, "table", notes)
        for remark in [*map(in_options, section.normality), *(text for _, text in section.remarks)]:
            print(f"\n{textwrap.fill(remark, 96)}", file=notes)
    for path in filter(None, (arguments.output, *figures)):
        logging.getLogger("fastunli").info("Wrote %s.", path)
