"""Read, line up and check the costs, effects and parameters that a user gives as draws."""

import contextlib
import itertools
import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from .._arrays import alignment, axis_roles, matching, opening, rule
from .._arrays.array import Array, Columns, is_missing
from .._arrays.axis_roles import (
    DRAW,
    PARAMETER,
    RUN,
    STRATEGY,
    AxisRoles,
    suited,
    with_vectors_split,
)
from .._arrays.checks import common_shape
from .._arrays.parsing import Names, distinct, named
from .._sweeps.scenarios import Scenarios
from . import moments, tables
from .categories import alike
from .moments import BadDraw
from .tables import Table
from .variables import Variables


class GivenDraws(NamedTuple):
    variables: Variables
    scenarios: Scenarios
    draws: int  # or NaN, if Dask has yet to count them
    tables: list[Table]  # costs, if there are any; effects; and parameters
    has_runs: bool  # whether the runs of each draw lie along an axis
    codes: Any = None  # if the rows are runs, each one's draw, counting from 0

    @property
    def blocks(self) -> list[Any]:
        return [block for table in self.tables for block in table.blocks if block.shape[-1]]

    @property
    def categories(self) -> dict[int, Names]:
        return self.tables[-1].categories

    @contextlib.contextmanager
    def naming_bad_draws(self) -> Iterator[None]:
        """Turn a `BadDraw` into an error that names its table, scenario, row and column."""
        try:
            yield
        except BadDraw as bad:
            table, i = [(x, i) for x in self.tables for i in range(x.width)][bad.variable]
            where = f"row {bad.row} (counting from 0) of column {table.label(i)}"
            index = bad.scenario[: len(self.scenarios.shape)]
            axes = table.columns[i].ndim - 1
            if table is not self.tables[-1] and len(bad.scenario) > len(index):
                where += f", in replicate {bad.scenario[-1]}"
            if axes > self.has_runs and index:
                where += f", in {self.scenarios.name_at(index)}"
            fault = "every draw must be a finite number"
            if math.isfinite(bad.value):
                fault = "values so large overflow their variance"
            elif table is not self.tables[-1] and (self.has_runs or self.codes is not None):
                fault += (
                    ". To leave out a run that failed, give a row for each other run, and draw="
                )
            raise ValueError(f"{table.title} has {bad.value} in {where}; {fault}") from None


def titled(costs: Any, effects: Any) -> dict[str, Any]:
    """Name the outcomes for `given_draws`. With no costs, the effects are net benefits."""
    return {"effects": effects} if costs is None else {"costs": costs, "effects": effects}


def given_draws(
    outcomes: Mapping[str, Any],
    params: Any,
    strategies: Iterable[Hashable] | None,
    *,
    lazy: bool = False,
    runs: bool = False,
    ids: Any = None,
) -> GivenDraws:
    """Parse and align `outcomes`, which map titles to costs and effects or to net benefits.

    With `lazy`, Dask arrays stay uncomputed. With `runs`, the outcomes have an axis of replicate
    runs after the draws, and every block gets that axis in front of its draws. With `ids`, the rows
    are runs, and `ids` gives the draw of each. Any of the three allows a table with no rows.
    """
    given = {**outcomes, "params": {} if params is None else params}
    opened = list(
        opening.tables(given | ({} if ids is None else {"draw": ids}), lazy=lazy).values()
    )
    keys = None if ids is None else _keys(opened.pop())
    if lazy and not moments.can_pair(*_parts(opened, 2)):
        opened = list(opening.tables(given).values())
    return _read(opened, strategies, keys, is_batch=lazy or runs or bool(keys), runs=runs)


def _keys(ids: Array | Columns) -> Table:
    """Make a table of one column, with a code for each row's draw."""
    columns = [ids] if isinstance(ids, Array) else ids.arrays
    if not columns or any(x.values.ndim != 1 for x in columns):
        raise ValueError(
            "draw must be a flat array, with the number or the name of each row's draw. The "
            "scenarios of a sweep share it, so their rows need one order"
        )
    for values in (x.values for x in columns):
        if (missing := is_missing(values)).any():
            row = missing.argmax()
            raise ValueError(f"draw is missing in row {row} (counting from 0); each run needs one")
    codes = alike([x.values.astype(str) if x.values.dtype == object else x.values for x in columns])
    return Table("draw", None, [codes[:, None]], {}, None, {"draw": columns[0].axes[0]})


def _read(
    opened: list[Array | Columns],
    strategies: Iterable[Hashable] | None,
    keys: Table | None,
    is_batch: bool,
    runs: bool,
) -> GivenDraws:
    roles = (DRAW, RUN, STRATEGY) if runs else (DRAW, STRATEGY)
    grid = None
    if any(x.labelled for x in _parts(opened, 0)[0]):
        opened, grid = _lined_up(opened, roles, keys and keys.rows["draw"].name)
    if runs:
        for value in opened[:-1]:
            _require_runs(value)
    read = [tables.table(value, runs=runs) for value in opened[:-1]]
    inputs = tables.table(opened[-1], parameters=True)
    if runs:
        read = [x._replace(blocks=[each.swapaxes(-3, -2) for each in x.blocks]) for x in read]
        inputs = inputs._replace(blocks=[each[..., None, :, :] for each in inputs.blocks])
    if read[0].width != read[-1].width:
        raise ValueError(
            "each strategy needs a column of costs and one of effects, but costs has "
            f"{read[0].width} columns and effects has {read[-1].width}"
        )
    if not read[0].width:
        raise ValueError(f"{read[0].title} has no columns; each strategy needs one")
    shape = _sweep_shape([*read, inputs])[: -1 if runs else None]
    for each in read:
        axis_roles.require_rivals(each.title, each.column_labels)
    *read, inputs = (x.named_by_labels() for x in (*read, inputs))
    names, read = _strategy_order(read, strategies)
    parameters = distinct("parameters", inputs.names or range(inputs.width))
    if runs and inputs.width:
        _require_unswapped(read[0], inputs)
    if keys:
        *read, inputs, keys = tables.paired([*read, inputs, keys])
    else:
        *read, inputs = tables.paired([*read, inputs])
    if not (count := read[0].blocks[0].shape[-2]) and not is_batch:
        raise ValueError(f"{read[0].title} has no rows; each draw needs one")
    scenarios = Scenarios(shape, grid)
    _judge([*read, inputs], scenarios, count, roles, bool(keys))
    # The labels may still fix an order, or give the names, when models are merged.
    columns = [x.column_labels for x in read if x.column_labels is not None and strategies is None]
    labels = itertools.chain(
        *columns[-1:], () if inputs.column_labels is None else inputs.column_labels
    )
    variables = Variables(names, parameters, len(read) == 2, tuple(labels))
    return GivenDraws(variables, scenarios, count, [*read, inputs], runs, keys and keys.columns[0])


def _parts(values: Sequence[Array | Columns], roles: int) -> tuple[list[Array], list[int]]:
    """List the inputs' arrays, and each array's count of non-scenario axes. Parameters are last."""
    arrays, inner = list[Array](), list[int]()
    for value in values:
        count = 2 if value is values[-1] else roles
        arrays += [value] if isinstance(value, Array) else value.arrays
        inner += [count] if isinstance(value, Array) else [count - 1] * len(value.arrays)
    return arrays, inner


def _lined_up(
    opened: list[Array | Columns], roles: Sequence[str], rows: Hashable | None
) -> tuple[list[Array | Columns], Any]:
    """Transpose each input to (scenarios, draws, columns). Return the inputs and the grid.

    `rows` is the name of the axis of the rows, if known.
    """
    assigner = AxisRoles({} if rows is None else {rows: DRAW})
    values = [
        *(assigner.table(x, roles) for x in opened[:-1]),
        assigner.table(opened[-1], (DRAW, PARAMETER)),
    ]
    if isinstance(values[-1], Columns):
        dimensions = {axis.dimension for x in _parts(values[:-1], 0)[0] for axis in x.axes}
        values[-1] = with_vectors_split(values[-1], dimensions)
    arrays, inner = _parts(values, len(roles))
    lined, grid = alignment.crossed(arrays, inner)
    if RUN in roles:  # the costs and the effects of one run go together
        outcomes = len(arrays) - len(_parts(values[-1:], 2)[0])
        runs = {i: 1 - inner[i] for i in range(outcomes) if lined[i].values.ndim >= inner[i]}
        lined = alignment.aligned("replicate", lined, runs)
    parts = iter(lined)
    return [
        next(parts) if isinstance(x, Array) else replace(x, arrays=[next(parts) for _ in x.arrays])
        for x in values
    ], grid


def _judge(
    read: list[Table], scenarios: Scenarios, draws: int, roles: Sequence[str], are_runs: bool
) -> None:
    rows = {title: axis for table in read for title, axis in table.rows.items()}
    for title, axis in rows.items():
        axis_roles.require_one_psa(title, axis, are_runs)
    is_named = scenarios.grid is not None or any(DRAW in suited(x.name) for x in rows.values())
    if 0 < draws < axis_roles.FEW_DRAWS and not is_named:
        rivals = {"scenarios": max(scenarios.shape, default=0)}
        if not any(isinstance(name, str) for x in read[:-1] for name in x.names or ()):
            rivals["strategies"] = read[0].width
        axis_roles.refuse_few_draws(read[0].title, draws, rivals, roles)


def _strategy_order(
    outcomes: list[Table], names: Iterable[Hashable] | None
) -> tuple[Names, list[Table]]:
    """Return the strategies, and the tables of draws with their columns in that order."""
    count = outcomes[0].width
    labels = {x.title: x.column_labels for x in outcomes}
    if names is None:
        orders = rule.align_outcomes(labels)
        names = outcomes[0].names or matching.taken(outcomes[-1].names, orders[outcomes[-1].title])
    else:
        names, orders = named("strategies", names, count, labels)
    tables = [x.with_columns_in(orders[x.title]) for x in outcomes]
    return distinct("strategies", names or range(count)), tables


def _require_runs(value: Array | Columns) -> None:
    shapes = [value.shape] if isinstance(value, Array) else [(*x.shape, 1) for x in value.arrays]
    for shape in shapes:
        if len(shape) < 3:
            raise ValueError(
                f"{value.title} must have the shape (..., draws, replicates, strategies), not "
                f"{shape}; if it has a row for each run, give draw=. With one replicate of each "
                "draw, the noise cannot be told from the uncertainty"
            )


def _require_unswapped(outcomes: Table, inputs: Table) -> None:
    (runs, draws), rows = outcomes.blocks[0].shape[-3:-1], inputs.blocks[0].shape[-2]
    if draws != rows in (runs, runs * draws):
        advice = (
            "swap the first two of those axes"
            if rows == runs
            else "keep one row of params for each draw"
        )
        raise ValueError(
            f"{outcomes.title} has {draws:,} draws of {runs:,} replicates, but the row counts "
            f"differ: params has {rows:,}. The shape must be (draws, replicates, strategies), so "
            + advice
        )


def _sweep_shape(read: list[Table]) -> tuple[int, ...]:
    shapes = {
        f"the scenarios of {table.title}": common_shape(
            {f"{table.title}[{table.label(i)}]": x.shape[:-2] for i, x in enumerate(table.blocks)}
        )
        for table in read
        if any(block.ndim > 2 for block in table.blocks)
    }
    return common_shape(shapes) if shapes else ()
