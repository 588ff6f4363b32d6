"""Judge: refuse a reading of the axes that is unlikely, or that is too large."""

import contextlib
import functools
import math
import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from .._labels.axes import Axis
from .array import Array
from .casting import BATCH, DRAW, RUN, suited

# Fewer draws than the first, beside an axis so many times as long, were likely meant to be it.
FEW_DRAWS, _TIMES_AS_LONG, _LEAST_MISTAKEN = 100, 10, 50


def require_room(size: float, what: str) -> None:
    """Refuse work that needs more bytes than the machine has."""
    if size > 1 << 28 and size > _memory():
        raise ValueError(
            f"{what} would take {size / 1e9:,.1f} GB, and there are {_memory() / 1e9:,.1f} GB of "
            "memory. Check that each axis is where it belongs, or work in parts"
        )


@functools.cache
def _memory() -> float:
    """Read the size of the memory, or a container's limit if that is less."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, OSError, ValueError):  # Windows refuses by itself
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits)


def refuse_few_draws(
    title: str, draws: int, rivals: Mapping[str, int], roles: Sequence[str]
) -> None:
    """Refuse a handful of draws beside a far longer axis, where only position tells them apart."""
    kind, length = max(rivals.items(), key=lambda rival: rival[1], default=("", 0))
    if draws < FEW_DRAWS and length >= max(_TIMES_AS_LONG * draws, _LEAST_MISTAKEN):
        raise ValueError(
            f"{title} would be {length:,} {kind} of only {draws:,} draw{'s' * (draws > 1)}, "
            f"but it may hold {length:,} draws, as in R's order. If it does, transpose it to "
            f"(scenario, {', '.join(roles)}); a mapping's columns need their scenarios first too. "
            "If the reading is right, name the axis of the draws 'draw', in a DataArray"
        )


def _has_second_index(index: Any, batches: Collection[str]) -> bool:
    """Say whether it takes two levels to tell the labels apart, besides any of these roles."""
    if getattr(index, "nlevels", 1) < 2:
        return False
    frame = index.to_frame(False, range(index.nlevels))
    varying = [i for i in frame if frame[i].nunique() > 1]
    parts = [i for i in varying if not suited(index.names[i]).isdisjoint(batches)]
    others = [i for i in varying if i not in parts]
    return len(others) > 1 and all(frame.duplicated([*parts, i]).any() for i in others)


def require_one_psa(title: str, rows: Axis, are_runs: bool) -> None:
    """Refuse rows that have a second index, such as a subgroup, unless that numbers batches."""
    index: Any = rows.labels
    if not _has_second_index(index, {BATCH, RUN} if are_runs else {BATCH}):
        return
    if are_runs and not index.is_unique:  # so that the levels together name a draw
        return
    text = (
        f"the rows of {title} are indexed by {' and '.join(map(repr, index.names))}, so they may "
        "not be the draws of one PSA. For a sweep, unstack them into a DataArray, with the "
        f"dimension {DRAW!r} and one for the scenarios. If each row is a draw of its own, reset "
        "the index"
    )
    if not are_runs and any(RUN in suited(name) for name in index.names):
        text += ". If they are runs of a patient-level model, use PSA.from_replicates with draw="
    raise ValueError(text)


def require_rivals(title: str, columns: Any) -> None:
    """Refuse columns that have a second index, such as a subgroup."""
    if _has_second_index(columns, ()):
        raise ValueError(
            f"the columns of {title} are indexed by {' and '.join(map(repr, columns.names))}, so "
            "they may not all be rival strategies. For a sweep, unstack them into a DataArray, "
            "with the dimension 'strategy' and one for the scenarios. If each column is a "
            "strategy, flatten the labels with to_flat_index()"
        )


def refuse_coincidence(array: Array, scenarios: tuple[int, ...], inner: Sequence[str]) -> None:
    """Refuse a bare axis that pairs with an `inner` one, but is as long as a scenario axis."""
    shape, depth = array.shape, len(scenarios) + len(inner)
    for back in range(-min(len(shape), len(inner)), 0):
        unreached = [i for i, n in enumerate(scenarios[: depth - len(shape)]) if n == shape[back]]
        if shape[back] > 1 and unreached and array.axes[back].dimension is None:
            as_given = (1,) * (depth - len(shape)) + shape
            by_scenario = tuple(shape[back] if i == unreached[-1] else 1 for i in range(depth))
            raise ValueError(
                f"{array.title} has the shape {shape}, which pairs with {inner[back]}, but there "
                f"are {shape[back]} scenarios too. For one value for each scenario, reshape it to "
                f"{by_scenario}; to say that it goes with {inner[back]}, to {as_given}"
            )
