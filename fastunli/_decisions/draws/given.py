"""Read, line up and check the costs, effects and parameters that a user gives as draws."""

import contextlib
import itertools
import math
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._elementwise.validation import common_shape
from ..._labels import arrays, rule
from ..._labels.crossing import any_named, crossed, named_dimensions
from ..inputs import Names, distinct, listed
from ..scenarios import Scenarios
from ..variables import Variables
from . import tables
from .moments import BadDraw
from .tables import Table


class GivenDraws(NamedTuple):
    variables: Variables
    scenarios: Scenarios
    draws: int
    tables: list[Table]  # costs, if there are any; effects; and parameters
    has_runs: bool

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
            index, axes = bad.scenario[: len(self.scenarios.shape)], table.columns[i].ndim - 1
            if table is not self.tables[-1] and len(bad.scenario) > len(index):
                where += f", in replicate {bad.scenario[-1]}"
            if axes > self.has_runs and index:
                where += f", in {self.scenarios.name_at(index)}"
            fault = "every draw must be a finite number"
            if math.isfinite(bad.value):
                fault = "values so large overflow their variance"
            raise ValueError(f"{table.title} has {bad.value} in {where}; {fault}") from None


def given_draws(
    outcomes: Mapping[str, Any],
    params: Any,
    strategies: Iterable[Hashable] | None,
    *,
    lazy: bool = False,
    runs: bool = False,
) -> GivenDraws:
    """Read the `outcomes`, which are costs and effects or else net benefits, by their titles.

    Dask arrays stay uncomputed if `lazy`. With `runs`, the outcomes have an axis of replicate
    runs after their draws. Every block then gets that axis, in front of its draws.
    """
    values, grid = {**outcomes, "params": {} if params is None else params}, None
    if any_named(values.values()):
        inner = ("draw", "replicate", "strategy") if runs else ("draw", "strategy")
        values, grid = _lined_up(outcomes, values["params"], inner)
    for title in outcomes if runs else ():
        _require_runs(title, values[title])
    read = [tables.table(title, values[title], lazy=lazy, runs=runs) for title in outcomes]
    inputs = tables.table("params", values["params"], parameters=True, lazy=lazy)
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
    # A single PSA has always numbered the columns of a DataArray, and programs may rely on that.
    if shape or lazy or runs:
        *read, inputs = (x.named_by_labels() for x in (*read, inputs))
    names, read = _strategy_order(read, strategies)
    parameters = distinct("parameters", inputs.names or range(inputs.width))
    if not (count := tables.paired_rows([*read, inputs])):
        raise ValueError(f"{read[0].title} has no rows; each draw needs one")
    unnamed = [inputs] if strategies is not None else [read[-1], inputs]
    unused = [x.column_labels for x in unnamed if x.names is None and x.column_labels is not None]
    variables = Variables(names, parameters, len(read) == 2, tuple(itertools.chain(*unused)))
    return GivenDraws(variables, Scenarios(shape, grid), count, [*read, inputs], runs)


def _strategy_order(
    outcomes: list[Table], names: Iterable[Hashable] | None
) -> tuple[Names, list[Table]]:
    """Return the strategies, and the tables of draws with their columns in that order."""
    count, labels = outcomes[0].width, {x.title: x.column_labels for x in outcomes}
    if names is None:
        orders = rule.align("column", labels)
        names = outcomes[0].names or rule.taken(outcomes[-1].names, orders[outcomes[-1].title])
    else:
        names, orders = arrays.named("strategies", listed("strategies", names, count), labels)
    tables = [x.with_columns_in(orders[x.title]) for x in outcomes]
    return distinct("strategies", names or range(count)), tables


def _require_runs(title: str, value: Any) -> None:
    shapes = (
        [(*np.shape(x), 1) for x in value.values()]
        if isinstance(value, Mapping)
        else [np.shape(value)]
    )
    for shape in (x for x in shapes if len(x) < 3):
        raise ValueError(
            f"{title} must have the shape (..., draws, replicates, strategies), not {shape}; with "
            "one replicate of each draw, the noise cannot be told from the uncertainty"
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


def _lined_up(
    outcomes: Mapping[str, Any], params: Any, inner: tuple[str, ...]
) -> tuple[dict[str, Any], Any]:
    """Put the axes of DataArrays in a table's order. Returns the inputs, and a scenario grid."""
    given = {title: _in_order(title, x, inner) for title, x in outcomes.items()}
    flat = {title: x for title, x in given.items() if len(named_dimensions(x)) == len(inner)}
    given |= zip(flat, arrays.turned_alike(flat), strict=True)
    pieces = _pieces(given, len(inner))
    swept = {dim for x, axes in pieces.values() for dim in named_dimensions(x)[:-axes]}
    given["params"] = _parameters_in_order(params, swept)

    pieces |= _pieces({"params": given["params"]}, 2)
    values, grid = crossed(*({k: x[i] for k, x in pieces.items()} for i in (0, 1)))
    for title, value in given.items():
        is_mapping = isinstance(value, Mapping)
        given[title] = (
            {k: values[f"{title}[{k!r}]"] for k in value} if is_mapping else values[title]
        )
    return given, grid


def _pieces(given: Mapping[str, Any], axes: int) -> dict[str, tuple[Any, int]]:
    """Name each table, or each column of a mapping, and count its axes that are not scenarios."""
    pieces = dict[str, tuple[Any, int]]()
    for title, value in given.items():
        if isinstance(value, Mapping):
            pieces |= {f"{title}[{name!r}]": (column, axes - 1) for name, column in value.items()}
        else:
            pieces[title] = value, axes
    return pieces


def _in_order(title: str, value: Any, inner: tuple[Hashable, ...]) -> Any:
    """Move the `inner` dimensions to the end. Without scenarios, they may have other names."""
    if isinstance(value, Mapping):
        return {k: _in_order(f"{title}[{k!r}]", x, inner[:-1]) for k, x in value.items()}
    if isinstance(value, list | tuple) and any_named([value]):
        return [_in_order(f"{title}[{i}]", x, inner) for i, x in enumerate(value)]
    if len(dims := named_dimensions(value)) < len(inner):
        return value
    others = iter(x for x in dims if x not in inner)
    if len(dims) > len(inner) and not set(inner).issubset(dims):
        needed = " and ".join(map(repr, inner))
        raise ValueError(
            f"{title} has the dimensions {dims}, and a sweep needs {needed} among them, to tell "
            "which are the scenarios; use rename, or pass its plain values"
        )
    return value.transpose(..., *(x if x in dims else next(others) for x in inner))


def _parameters_in_order(params: Any, swept: set[Hashable]) -> Any:
    """Put the axes of a DataArray of parameters in a table's order.

    Their columns lie along "parameter", or along the one dimension that is left over.
    """
    dims = named_dimensions(params)
    left = [x for x in dims if x != "draw" and x not in swept]
    if len(dims) > 1 and not left:
        params = {0 if params.name is None else params.name: params}
    return _in_order("params", params, ("draw", left[0] if len(left) == 1 else "parameter"))
