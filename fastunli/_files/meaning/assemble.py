"""Build a PSA from its tables, whatever their layout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._decisions.psa import PSA
from . import long, parameters, rows, separate, wide
from .reading import Reading
from .request import Request
from .sheet import Sheet
from .sources import Sources


def _beside_outcomes(
    sheet: Sheet,
    reading: Reading,
    outcomes: list[int],
    grid: NDArray[np.intp],
    named: list[str] | None,
) -> dict[str, Any]:
    """Row i of `grid` lists the rows of draw i, in all of which a parameter must be the same."""

    def is_shared(values: Any) -> bool:
        return bool((values[grid] == values[grid[:, :1]]).all())

    if named is None:
        varying = [i for i in sheet.unused if not is_shared(np.nan_to_num(sheet.lenient(i)))]
        sheet.take("Not the same throughout a draw, and so not parameters,", varying)
        found = parameters.take_found(sheet, reading, outcomes, grid[:, 0])
    else:
        found = parameters.take_named(sheet, sheet.positions(named))
    for name in (name for name, values in found.items() if not is_shared(values)):
        raise ValueError(f"{sheet.title}: the parameter {name!r} differs between rows of one draw")
    return {name: values[grid[:, 0]] for name, values in found.items()}


def _in_their_own_table(
    sheet: Sheet, main: Sheet, ids: Any, reading: Reading, named: list[str] | None, draw: str | None
) -> dict[str, Any]:
    numeric = [i for i in sheet.unused if sheet.is_numeric(i) and not rows.is_counter(sheet, i)]
    usual = np.median([sheet.count_numbers(i) for i in numeric] or [0])
    columns = (
        sheet.positions(named) or [i for i in numeric if sheet.count_numbers(i) == usual] or numeric
    )
    if not columns:
        raise ValueError(f"{sheet.title} has no column of numbers. {sheet.table.listing()}")
    rows.find_draws(sheet, columns, draw)
    order = separate.paired_rows(main, ids, reading.effects.shape[1], sheet)
    found = (
        parameters.take_found(sheet, reading, [], order)
        if named is None
        else parameters.take_named(sheet, sheet.positions(named))
    )
    sheet.say("Not used", sheet.unused)
    return {name: values[order] for name, values in found.items()}


def build(sources: Sources, request: Request) -> PSA:
    main, gained, inputs = sources
    here = elsewhere = None if request.params is None else list(request.params)
    if inputs is not None and request.params is not None:
        elsewhere = [x for x in request.params if gained or inputs.table.lookup(x) is not None]
        here = [x for x in request.params if x not in elsewhere]

    found: dict[str, Any] = {}
    if gained is not None:
        reading, ids = separate.read(main, gained, request), main.ids
    else:
        if outcomes := long.outcome_columns(main, request):
            reading, grid = long.read(main, outcomes, request)
        else:
            reading, outcomes = wide.read(main, request)
            grid = np.arange(len(main.rows))[:, None]
        found = _beside_outcomes(main, reading, outcomes, grid, here)
        main.say("Not used", main.unused)
        ids = None if main.ids is None else main.ids[grid[:, 0]]
    if inputs is not None:
        for name, values in _in_their_own_table(
            inputs, main, ids, reading, elsewhere, request.draw
        ).items():
            if name in found and not np.allclose(found[name], values, rtol=1e-3):
                raise ValueError(
                    f"the parameter {name!r} differs between {main.title} and {inputs.title}"
                )
            found[name] = values

    if reading.costs is None:
        return PSA.from_net_benefit(reading.effects.T, found, reading.names)
    return PSA(reading.costs.T, reading.effects.T, found, reading.names)
