"""Give each axis of an opened argument its role, and refuse an unlikely or oversized reading.

A name settles a role. Position settles the rest, and the axes that remain are scenarios. An axis
whose name speaks of another role, or that is merely left over, is refused.
"""

import contextlib
import functools
import math
import os
import re
import sys
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from . import matching, rule
from .array import Array, Columns
from .axes import Axis

DRAW, RUN, STRATEGY, PARAMETER = "draw", "replicate", "strategy", "parameter"
SCENARIO, CHAIN, BATCH = "scenario", "chain", "batch"

# The names that settle a role, best first. ArviZ calls its stacked chains and draws "sample".
_SETTLING = {DRAW: (DRAW, "sample"), RUN: (RUN,), STRATEGY: (STRATEGY,), PARAMETER: (PARAMETER,)}
# Words that suit a role. They move no axis, but tell whether its position is to be believed.
_ARMS = "strategy strategie arm treatment intervention option alternative comparator group variable"
_WORDS = {
    DRAW: "draw sample sim simulation iteration iter run replicate row",
    RUN: "replicate rep run seed iteration",
    STRATEGY: _ARMS,
    PARAMETER: f"parameter param par input {_ARMS}",
    SCENARIO: "scenario subgroup group grp country countrie region price wtp chain",
    BATCH: "chain batch batche part worker",
}
_SUITED = {role: frozenset(words.split()) for role, words in _WORDS.items()}
_PLURALS = {DRAW: "draws", RUN: "replicates", STRATEGY: "strategies", PARAMETER: "parameters"}


def suited(name: Hashable | None) -> set[str]:
    """List the roles that a name suggests, such as "draw" for ``Sims`` or ``draw_id``."""
    word = re.sub(r"(_id|s)$", "", name.lower()) if isinstance(name, str) else None
    return {role for role, words in _SUITED.items() if word in words}


class AxisRoles:
    """A finder of the axes of draws, strategies and so on, in all the arguments of one call.

    A named dimension keeps the role that it took in an earlier argument.
    """

    def __init__(self, known: Mapping[Hashable, str]) -> None:
        self._roles = dict(known)
        self._scenarios: set[Hashable] = set()

    def table(self, value: Array | Columns, roles: Sequence[str]) -> Array | Columns:
        """Move the axes of `roles` to the end. A table's columns take the last role."""
        if isinstance(value, Array):
            if not value.labelled:
                return value
            value = _with_chains_pooled(value)
            order, taken = self._order(value.title, value.labelled, roles)
            value = value.transposed(order)
            if taken == len(roles):
                return value
            return Columns(value.title, None if value.name is None else [value.name], [value])
        if not value.is_table:
            return replace(value, arrays=[self._column(x, roles[:-1]) for x in value.arrays])
        axes = [*(x.axes[0] for x in value.arrays[:1]), Axis.of(value.names)]
        if self._order(value.title, axes, roles)[0] != [1, 0]:
            return value
        turned = value.joined().transposed([1, 0])
        columns = [Array(value.title, x, turned.axes[:1]) for x in turned.values.T]
        return Columns(value.title, turned.labels(1), columns, True)

    def _column(self, array: Array, roles: Sequence[str]) -> Array:
        if not array.labelled:
            return array
        array = _with_chains_pooled(array)
        return array.transposed(self._order(array.title, array.labelled, roles)[0])

    def _order(
        self, title: str, axes: Sequence[Axis], roles: Sequence[str]
    ) -> tuple[list[int], int]:
        """Return the permutation that puts `roles` last, and how many of `roles` have an axis."""
        names = [axis.name for axis in axes]
        places = dict[str, int]()
        for role in roles:
            learned = (name for name, known in self._roles.items() if known == role)
            for name in (*_SETTLING[role], *learned):
                if (name in names) and (names.index(name) not in places.values()):
                    places.setdefault(role, names.index(name))
        left = [i for i in range(len(axes)) if i not in places.values()]
        wanted = [role for role in roles if role not in places]
        if PARAMETER in wanted:  # a single parameter needs no axis
            left = [i for i in left if names[i] not in self._scenarios] or left * (DRAW in wanted)
            wanted = wanted[:-1] if len(left) < len(wanted) else wanted
        if len(left) < len(wanted):
            return list(range(len(axes))), len(roles)  # the caller refuses the shape
        if wanted and sum(axes[i].dimension is not None for i in left) > len(wanted):
            needed = " and ".join(map(repr, roles))
            raise ValueError(
                f"{title} has the dimensions {tuple(names)}, and a sweep needs {needed} among "
                "them, to tell which are the scenarios; use rename, or pass its plain values"
            )

        places |= zip(wanted, left[len(left) - len(wanted) :], strict=True)
        inner = [places[role] for role in roles if role in places]
        order = [*(i for i in range(len(axes)) if i not in inner), *inner]
        for role in wanted:
            _require_suited(title, axes[places[role]], role, order[places[role]] != places[role])
            if (dimension := axes[places[role]].dimension) is not None:
                self._roles.setdefault(dimension, role)
        self._scenarios.update(axes[i].dimension for i in order[: -len(inner)])
        self._scenarios.discard(None)
        return order, len(inner)


def _with_chains_pooled(array: Array) -> Array:
    """Join ArviZ's dimensions of chains and of draws into one, with each chain's draws in turn."""
    names = [axis.dimension for axis in array.axes]
    if CHAIN not in names:
        return array
    draws = next((name for name in _SETTLING[DRAW] if name in names), None)
    if draws is None:
        raise ValueError(
            f"{array.title} has the dimension {CHAIN!r}, but none called {DRAW!r} to pool it with. "
            "Rename the dimension of the draws; or to keep the chains apart, rename theirs"
        )
    others = [i for i, name in enumerate(names) if name not in (CHAIN, draws)]
    both = [names.index(CHAIN), names.index(draws)]
    labels = None
    if array.labels(both[1]) is not None:
        levels = [range(array.shape[i]) if (x := array.labels(i)) is None else x for i in both]
        labels = sys.modules["pandas"].MultiIndex.from_product(levels, names=[CHAIN, draws])
    rows = array.shape[both[0]] * array.shape[both[1]]
    values = array.transposed([*both, *others]).values
    return replace(
        array,
        values=values.reshape(rows, *values.shape[2:]),
        labelled=(Axis(labels, DRAW, DRAW), *(array.axes[i] for i in others)),
        coords=array.coords
        and array.coords.to_dataset().drop_dims([CHAIN, draws], errors="ignore").coords,
    )


def _require_suited(title: str, axis: Axis, role: str, has_moved: bool) -> None:
    """Refuse an axis whose name suggests another role, or that is merely left over."""
    roles = suited(axis.name) - {BATCH}
    is_made_up = re.search(r"dim_\d+$", str(axis.name))  # by xarray or by ArviZ
    is_left_over = has_moved and axis.dimension is not None and not is_made_up
    if role not in roles and (roles or is_left_over):
        raise ValueError(
            f"the axis {axis.name!r} of {title} would stand for the {_PLURALS[role]}, as no other "
            f"is left for them. If that is right, rename it {role!r}; if not, transpose {title} or "
            "give it that axis"
        )


def with_vectors_split(params: Columns, scenarios: Collection[Hashable]) -> Columns:
    """Make a parameter of each element of a vector, such as ArviZ's ``beta[0]`` and ``beta[1]``.

    A vector has named dimensions besides the draws, which are not those of the `scenarios`.
    """
    if params.is_table or params.names is None:
        return params
    names, columns = list[Hashable](), list[Array]()
    for name, array in zip(params.names, params.arrays, strict=True):
        extra = [x for x in array.axes[:-1] if x.dimension not in (None, *scenarios)]
        if not extra:
            names.append(name)
            columns.append(array)
            continue
        array = with_last(array, [x.dimension for x in extra])
        for index in np.ndindex(array.shape[-len(extra) :]):
            labels = (
                i if x.labels is None else x.labels[i] for x, i in zip(extra, index, strict=True)
            )
            names.append(f"{name}[{', '.join(map(str, labels))}]")
            values, axes = array.values[(..., *index)], array.axes[: -len(extra)]
            columns.append(Array(f"{params.title}[{names[-1]!r}]", values, axes))
    return replace(params, names=names, arrays=columns)


def with_last(array: Array, names: Sequence[Hashable]) -> Array:
    """Move the dimensions called `names` to the end."""
    dimensions = [axis.dimension for axis in array.axes]
    last = [dimensions.index(name) for name in names if name in dimensions]
    return array.transposed([*(i for i in range(len(dimensions)) if i not in last), *last])


def one_each(
    array: Array, names: Sequence[Hashable], scenarios: Collection[Hashable] = ()
) -> matching.Order:
    """Find the order that matches a flat array, one value for each parameter, with `names`."""
    (axis,), title = array.axes, array.title
    if axis.name in scenarios:
        raise ValueError(
            f"{title} runs along the scenarios' dimension {axis.name!r}, but it takes one value "
            "for each parameter; pick each scenario, and give it its own"
        )
    if axis.labels is None and axis.dimension is not None and PARAMETER not in suited(axis.name):
        raise ValueError(
            f"{title} runs along {axis.name!r}, but it takes one value for each of the parameters "
            f"{list(names)}; label it with their names, or pass its plain values"
        )
    return rule.align("parameter", {"the study": names, title: axis.labels})[title]


# Few draws beside an axis ten times as long suggest that the axes were swapped.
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
    """Say whether two levels of a MultiIndex vary, not counting levels that suit `batches`."""
    if getattr(index, "nlevels", 1) < 2:
        return False
    frame = index.to_frame(False, range(index.nlevels))
    varying = [i for i in frame if frame[i].nunique() > 1]
    parts = [i for i in varying if not suited(index.names[i]).isdisjoint(batches)]
    others = [i for i in varying if i not in parts]
    return len(others) > 1 and all(frame.duplicated([*parts, i]).any() for i in others)


def require_one_psa(title: str, rows: Axis, are_runs: bool) -> None:
    """Refuse rows with a second index, such as a subgroup. An index of batches is allowed."""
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
    """Refuse an unnamed axis that is as long as a scenario axis, but would broadcast elsewhere.

    `inner` names the result's axes that follow those of the `scenarios`, such as "wtp" and "n".
    """
    shape = array.shape
    depth = len(scenarios) + len(inner)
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
