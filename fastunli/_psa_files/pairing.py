"""Find the rows that belong to one draw: within a long table, and between tables."""

from collections.abc import Sequence

import numpy as np

from .._arrays import matching
from .._arrays.axis_roles import require_room
from .._io.sheet import Rows, Sheet
from .._typing import Floats
from . import opening
from .arithmetic import rank_scores
from .layout import Doubt, Layout, fault, offer_of_by
from .names import names_a_part, names_a_patient
from .rows import LEAST_ROWS


def _numbers(sheet: Sheet, draw: int) -> Rows:
    """Code the distinct values of a column from 0."""
    if sheet.count_numbers(draw) < len(sheet.rows):
        return sheet.categories(draw)[1]
    return np.unique(sheet.lenient(draw), return_inverse=True)[1]


def _togetherness(outcomes: Floats, grid: Rows) -> float:
    """Measure how strongly outcomes correlate between strategies, in standard errors."""
    scores = [x for column in outcomes if len(x := rank_scores(column[grid.T])) > 1]
    means = [(x @ x.T)[np.triu_indices(len(x), 1)].mean() / np.sqrt(len(grid)) for x in scores]
    return float(max(means, default=np.inf))


def pairing_column(layout: Layout, sheet: Sheet, strategy: int, outcomes: list[int]) -> int | None:
    """Find a column that pairs an unnumbered long table better than its order does.

    Strategies that share parameters move together, if their rows are paired. Patients do not.
    """
    codes = sheet.categories(strategy)[1]
    best = 0.0
    found = None
    if len(codes) < 2 * LEAST_ROWS:
        return None
    if not np.ptp(np.bincount(codes)):
        grid = np.argsort(codes, kind="stable").reshape(codes.max() + 1, -1).T
        values = sheet.matrix(outcomes)
        best = _togetherness(values, grid)
        for column in (i for i in sheet.columns if sheet.filled(i).all()):
            numbers = _numbers(sheet, column)[grid]
            if (np.arange(len(grid)) == np.sort(numbers, axis=0).T).all():
                score = _togetherness(values, np.take_along_axis(grid, numbers.argsort(axis=0), 0))
                if score > best + 1.5:
                    best, found = score, column
    if best < 3 or any(map(names_a_patient, sheet.names)):
        shared = {x: getattr(layout, x) for x in ("files", "sheet", "encoding", "decimal")}
        where = Layout(**shared, header_row=layout.header_row[:1], range=layout.range[:1])
        words = ["trial", *where.words()[1:]]
        for pair in zip(("--arm", "--cost", "--effect"), (strategy, *outcomes), strict=False):
            words += pair[0], sheet.table.reference(pair[1])
        text = (
            f"{sheet.title}: these rows look like patients, for fastunli trial, and not draws. "
            "If a column numbers the draws, give --draw-column"
        )
        offer = "For all its rows as a trial, whose analysis --adjust can improve", words
        fault(layout, "patients", text, offers=[offer] * (len(outcomes) - 1))
    return found


def _repeated(layout: Layout, sheet: Sheet, others: Sequence[Sheet], text: str) -> Doubt:
    """Refuse a draw that has several rows for one strategy, and offer each of its scenarios."""
    groups = {}
    for index in sheet.columns:
        name = sheet.table.reference(index)
        labels = list(sheet.holders(index).numbers)
        if names_a_part(name) and len(labels) > 1 and "total" not in map(str.lower, labels):
            return Doubt(
                f"{text}. The rows of each {name} are parts of one total, so add them up first. "
                "In hesim, summarize() does"
            )
        if name != layout.strategy_column and sheet.groups(index, equal=False):
            # Costs and effects may have different discount rates.
            for other in others:
                twin = other.table.lookup(name)
                if twin is not None and set(labels) != set(other.holders(twin).numbers):
                    name = sheet.table.qualified(name)
            groups[name] = ["total"] if names_a_part(name) else labels
    each = (layout.but(only=(*layout.only, (k, x))) for k, values in groups.items() for x in values)
    advice = f"If {' or '.join(groups) or 'a column'} tells scenarios or subgroups apart"
    return Doubt(f"{text}. {advice}, {offer_of_by(*list(groups)[:1])}", *each)


def rows_by_draw(
    layout: Layout, sheet: Sheet, others: Sequence[Sheet], strategy: int, draw: int | None
) -> tuple[list[str], Rows]:
    """Return a long table's strategies, and its row numbers with shape (draws, strategies)."""
    labels, codes = sheet.categories(strategy)
    if draw is None:  # each strategy's rows are numbered in order
        numbers = codes.argsort(kind="stable").argsort() - np.searchsorted(np.sort(codes), codes)
    else:
        numbers = _numbers(sheet, draw)

    def about(row: int, problem: str) -> ValueError:
        name = numbers[row] + 1 if draw is None else sheet.text(draw, row)
        return sheet.table.fault(sheet.rows[row], strategy, f"draw {name} {problem}")

    cells, first, inverse = np.unique(numbers * len(labels) + codes, True, True)
    if len(cells) < len(codes):
        row = int(np.argmax(first[inverse] != np.arange(len(inverse))))
        problem = f"of {labels[codes[row]]!r} is already in row {sheet.rows[first[inverse[row]]]}"
        raise _repeated(layout, sheet, others, str(about(row, problem)))
    grid = np.broadcast_to(-1, (numbers.max() + 1, len(labels)))
    require_room(grid.nbytes, "a row for each strategy in each draw")
    grid = grid.copy()
    grid.flat[cells] = first
    are_whole = grid.min(axis=1) >= 0
    if not (are_whole.any() if sheet.has_runs else are_whole.all()):  # a run may have failed
        row = int(np.argmin(are_whole[numbers]))
        missing = labels[grid[numbers[row]].argmin()]
        raise about(
            row, f"has no row for the strategy {missing!r}, but one for {labels[codes[row]]!r}"
        )
    grid = grid[are_whole]  # sorted below, as the first strategy's rows are
    return labels, grid[np.argsort(grid[:, 0])]


def paired_rows(
    layout: Layout, first: Sheet, first_draw: int | None, other: Sheet, other_draw: int | None
) -> Rows:
    """Find the row of `other` for each row of `first`, by their draw columns or by position."""
    count = len(first.rows)
    both = f"{first.title} and {other.title}"
    if first_draw is not None and other_draw is not None and other.has_runs:
        ids, theirs = first.lenient(first_draw), other.lenient(other_draw)
        is_by_draw = (theirs == opening.of_draws(theirs)).all()
        wanted = opening.of_draws(ids) if is_by_draw else ids
        order = np.argsort(theirs)
        if np.diff(theirs[order]).all():
            if not np.isin(wanted, theirs).all():
                raise ValueError(f"{other.title} lacks some of the draws or runs of {first.title}")
            return np.asarray(order[np.searchsorted(theirs[order], wanted)])
    if len(other.rows) != count:
        raise ValueError(
            f"draws are paired by position, but the row counts differ: {first.title} has {count}, "
            f"{other.title} has {len(other.rows)}"
        )
    if first_draw is None or other_draw is None:
        steps = np.diff([first.rows, other.rows])
        if np.diff(steps).any(axis=1).all() and (differ := steps[0] != steps[1]).any():
            row = first.rows[differ.argmax()]
            text = f"{both} have empty rows in different places, from row {row + 1}"
            fault(layout, "empty-rows", f"{text}, so their draws may be out of step")
        return np.arange(count)
    serials = np.array([first.serials(first_draw), other.serials(other_draw)])
    if (np.diff(serials) == 1).all():  # both count the rows, from any start
        return np.arange(count)
    labels = [first.texts(first_draw), other.texts(other_draw)]
    if np.isfinite(serials).all():
        labels = serials.astype(np.int64).tolist()
    if (paired := matching.order_of(*labels)) is None:
        lone = "".join(f", such as draw {x}" for x in matching.difference(*labels)[:1])
        raise ValueError(
            f"{both} do not have the same draws{lone}, so their rows cannot be paired. Keep the "
            "draws that both have; or if the rows pair in order, remove the draw numbers from one"
        )
    return np.arange(count)[paired]
