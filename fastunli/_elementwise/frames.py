"""Align the Series and DataFrames of pandas and Dask from the left, as `a + b + c` would."""

import functools
import sys
from typing import Any

import numpy as np

from .._arrays import rule
from .._arrays.axes import is_frame
from .._arrays.checks import require_unitless
from .operands import (
    Inner,
    Operands,
    in_task,
    plain_outputs,
    refuse_outputs,
    running_along,
    shape_of,
    unlabelled_shapes,
)


def _require_one_kind(labelled: list[Any]) -> None:
    if len({x.ndim for x in labelled}) > 1:
        raise TypeError(
            "a Series and a DataFrame cannot be mixed, because the Series could mean rows or "
            "columns; pass series.to_numpy() in the shape you intend"
        )


def _values(name: str, x: Any, places: tuple[Any, ...]) -> Any:
    """Take the numbers of a pandas object, reindexed by `places` along each axis.

    An absent value is NaN, or False in `where`.
    """
    dtypes = list(x.dtypes) if x.ndim == 2 else [x.dtype]
    blank = name != "where" and np.nan
    for dtype in dtypes:
        if dtype.kind not in "mM":
            require_unitless(name, dtype)
    plain = all(isinstance(d, np.dtype) for d in dtypes) and len(set(dtypes)) == 1
    if plain or any(d.kind not in ("b" if name == "where" else "biuf") for d in dtypes):
        values = x.to_numpy()
    else:
        values = x.to_numpy(dtype=type(blank), na_value=blank)
    for axis, place in enumerate(places):
        if place is not None:
            shape = [1 if i == axis else length for i, length in enumerate(values.shape)]
            filler = np.full(shape, blank, None if values.dtype.kind in "biuf" else values.dtype)
            values = np.concatenate([values, filler], axis).take(place, axis)
    return values


def on_pandas(inner: Inner, arguments: Operands, outputs: Operands | None) -> list[Any]:
    pandas = sys.modules["pandas"]
    plain_outputs(outputs)
    labelled = {i: x for i, x in enumerate(arguments) if is_frame(x)}
    indexes = {i: x for i, x in enumerate(arguments) if isinstance(x, pandas.Index)}
    given = list((labelled or indexes).values())
    _require_one_kind(given)

    joins = [rule.join(axes) for axes in zip(*(x.axes for x in labelled.values()), strict=True)]
    for axis, (_, parts) in enumerate(joins, -len(joins)):
        if any(place is not None for place in parts):
            by_name = {inner.names[i]: place for i, place in zip(labelled, parts, strict=True)}
            for unlabelled in running_along(
                axis, unlabelled_shapes(inner, arguments, outputs, labelled)
            ):
                rule.admit_unlabelled(rule.axis_name(axis, len(joins)), unlabelled, by_name)
    places = dict(zip(labelled, zip(*(parts for _, parts in joins), strict=True), strict=True))
    plain = list(arguments)
    for i, x in (labelled | indexes).items():
        plain[i] = _values(inner.names[i], x, places.get(i, ()))
    moved = any(place is not None for _, parts in joins for place in parts)
    results = (inner.rearranged() if moved else inner)(tuple(plain), outputs)

    labels = {key: axis for key, (axis, _) in zip(("index", "columns"), joins, strict=False)}
    if given[0].ndim == 2:
        return [pandas.DataFrame(result, **labels, copy=False) for result in results]
    name = given[0].name if all(x.name == given[0].name for x in given) else None
    wrap = pandas.Series if labels else pandas.Index
    return [wrap(result, **labels, name=name, copy=False) for result in results]


def on_dask(inner: Inner, arguments: Operands, outputs: Operands | None) -> list[Any]:
    """Make a call on Dask's tables.

    Dask's arithmetic gathers the labelled arguments into the columns of one table.
    """
    refuse_outputs(outputs, "Dask")
    labelled = {
        i: x for i, x in enumerate(arguments) if is_frame(x) or is_frame(x, "dask.dataframe")
    }
    _require_one_kind(list(labelled.values()))
    others: list[Any] = [None if i in labelled else x for i, x in enumerate(arguments)]
    ndim = next(iter(labelled.values())).ndim
    divided = any(_is_lazy(x) and x.npartitions > 1 for x in labelled.values())
    has_rows = [len(shape) >= ndim and shape[0] != 1 for shape in map(shape_of, others)]
    for name, x, rows in zip(inner.names, others, has_rows, strict=False):
        if rows and (divided or _is_lazy(x)):
            raise TypeError(
                f"{name} has rows but no labels, so it cannot be paired with the partitions of "
                "a Dask Series or DataFrame; make it a Series with the same index"
            )

    # Types are checked now, on no rows; values can only be checked when computed.
    samples = {i: x._meta if _is_lazy(x) else x.iloc[:0] for i, x in labelled.items()}
    stand_ins = [
        np.zeros((), x.dtype) if _is_lazy(x) else np.asanyarray(x)[:0] if rows else x
        for x, rows in zip(others, has_rows, strict=True)
    ]
    empty = inner(tuple(samples.get(i, x) for i, x in enumerate(stand_ins)))

    if any(has_rows):  # each has one partition, so pandas can align them whole
        eager = {i: x for i, x in labelled.items() if not _is_lazy(x)}
        pieces = [
            x.clear_divisions() if i in labelled.keys() - eager.keys() else others[i]
            for i, x in enumerate(arguments)
        ]
        on_partitions = sys.modules["dask.dataframe"].map_partitions
        return [
            on_partitions(functools.partial(_whole_task, inner, eager, i), *pieces, meta=meta)
            for i, meta in enumerate(empty)
        ]
    table = _side_by_side([_numbered(i, x) for i, x in labelled.items()])
    return [
        table.map_partitions(functools.partial(_task, inner, samples, i), *others, meta=meta)
        for i, meta in enumerate(empty)
    ]


def _is_lazy(x: Any) -> bool:
    return hasattr(type(x), "__dask_graph__")


def _numbered(i: int, x: Any) -> Any:
    """Make a table of doubles, with column names that no other argument has."""
    table = x.to_frame() if x.ndim == 1 else x.copy()
    table.columns = [f"{i}.{j}" for j in range(len(table.columns))]
    return table.astype(np.float64)


def _side_by_side(tables: list[Any]) -> Any:
    """Make one lazy table with the columns of all, aligned by Dask."""
    dask = sys.modules["dask.dataframe"]
    tables = [x if _is_lazy(x) else dask.from_pandas(x, npartitions=1) for x in tables]
    if not all(x.known_divisions for x in tables):
        tables = [x.clear_divisions() if x.known_divisions else x for x in tables]
        if not _share_their_rows(tables):
            counts = {x.npartitions for x in tables}
            if len(counts) > 1:
                tables = [x.shuffle(on_index=True, npartitions=max(counts)) for x in tables]
            pair = _matching if len(counts) == 1 and counts != {1} else _sum
            return dask.map_partitions(pair, *tables)
    elif len({x.divisions for x in tables}) > 1:
        # Dask loses track of its divisions in a chain of sums, unless all start out alike.
        cuts = sorted({cut for x in tables for cut in x.divisions})
        tables = [x.repartition(divisions=cuts, force=True) for x in tables]
    return _sum(*tables)


def _sum(*tables: Any) -> Any:
    return functools.reduce(lambda left, right: left.add(right, fill_value=0), tables)


def _share_their_rows(tables: list[Any]) -> bool:
    """Say whether Dask knows that all come from one table, partition by partition."""
    test = getattr(sys.modules.get("dask.dataframe.dask_expr._expr"), "are_co_aligned", None)
    return test is not None and bool(test(*(x.expr for x in tables)))


def _matching(*partitions: Any) -> Any:
    """Check that partitions can be paired.

    Dask pairs equally many partitions in order. That aligns only if their labels agree.
    """
    if not all(x.index.equals(partitions[0].index) for x in partitions):
        raise ValueError(
            "the Dask arguments have unknown divisions, and their partitions hold different "
            "labels; give them known divisions with set_index, or merge them first"
        )
    return _sum(*partitions)


def _task(inner: Inner, samples: dict[int, Any], output: int, table: Any, *others: Any) -> Any:
    pieces = list(others)
    for i, sample in samples.items():
        if sample.ndim == 1:
            pieces[i] = table[f"{i}.0"].rename(sample.name)
        else:
            parts = [f"{i}.{j}" for j in range(len(sample.columns))]
            pieces[i] = table[parts].set_axis(sample.columns, axis=1)
        if inner.names[i] == "where":
            pieces[i] = pieces[i] == 1
    return in_task(inner, tuple(pieces))[output]


def _whole_task(inner: Inner, eager: dict[int, Any], output: int, *pieces: Any) -> Any:
    return in_task(inner, tuple(eager.get(i, x) for i, x in enumerate(pieces)))[output]
