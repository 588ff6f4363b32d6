"""Read a file in which scenarios are stacked. Each is read as ``--only`` would read it."""

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np

from .detection import tables
from .layout import Conditions, Layout
from .opening import Opener
from .sheet import Sheet


def scenarios(
    layout: Layout, by: Sequence[str], opener: Opener, *, detect: bool
) -> list[Conditions]:
    """List the values that the columns `by` take together, in the order of the file."""
    sheets, error = list[tuple[Layout, Sheet]](), None
    for table in tables.to_try(layout, opener) if detect else [layout]:
        try:
            sheet = opener.sheets(table)[0]
            sheet.positions(by)
            sheets.append((table, sheet))
        except ValueError as fault:
            error = error or fault
    if error and not sheets:
        raise error
    table, _ = max(sheets, key=lambda x: len(x[1].rows))
    return list(_within(table, (), by, opener))


def _within(
    layout: Layout, chosen: Conditions, by: Sequence[str], opener: Opener
) -> Iterator[Conditions]:
    if not by:
        yield chosen
        return
    for label in _labels(opener.sheets(narrowed(layout, chosen))[0], by[0]):
        yield from _within(layout, (*chosen, (by[0], label)), by[1:], opener)


def narrowed(layout: Layout, chosen: Conditions) -> Layout:
    """Narrow a layout to one scenario.

    Its conditions come first, since the first is looked up in an index of the whole file.
    """
    return layout.but(only=(*chosen, *layout.only))


def _labels(sheet: Sheet, column: str) -> list[str]:
    """List the scenarios that a column names.

    Every row must belong to one scenario, so that none is lost and none counts twice.
    """
    index, labels = sheet.table.position(column), []
    holders, taken = sheet.holders(index), np.zeros(len(sheet.rows), bool)
    for text in holders.texts:
        if taken[rows := holders.of(text)].all():
            continue  # another spelling of one before
        problem = ""
        if not text:
            problem = "the cell is empty, so the row is in no scenario. Fill it in"
        elif taken[rows].any():
            problem = f"{text!r} could be the number of another scenario. Rename it"
        elif len(rows) == 1:
            problem = f"no other row has {text!r}, so it is no scenario. Check the --by column"
        if problem:
            advice = f"{problem}, or give the rows of the draws with --range"
            raise sheet.table.fault(sheet.rows[rows[0]], index, advice)
        labels.append(text)
        taken[rows] = True
    return labels


def common_layout(
    read: Sequence[tuple[Layout, Sequence[Sheet]]], depth: int, opener: Opener
) -> Layout | None:
    """Find one layout that repeats each scenario's reading, given its first `depth` conditions."""
    first, tables_read = read[0][0], list(zip(*(sheets for _, sheets in read), strict=True))
    ranges = first.range and tuple(
        each[0].table.range_of(np.concatenate([x.rows[[0, -1]] for x in each]))
        for each in tables_read
    )
    common = first.but(only=first.only[depth:], range=ranges)
    with contextlib.suppress(ValueError):
        for layout, _ in read:
            again = narrowed(common, layout.only[:depth])
            pairs = zip(opener.sheets(again), opener.sheets(layout), strict=True)
            if again.but(range=layout.range) != layout or any(
                len(x.rows) != len(y.rows) for x, y in pairs
            ):
                return None
        return common
    return None
