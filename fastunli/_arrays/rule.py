"""Apply the rule for labels, which docs/api.md states. Every layer aligns through this module.

Each function judges one axis. It takes the labels of every input that runs along the axis, by the
input's name, with None for an input that has none. `what` names the axis, such as "row".
"""

import itertools
import sys
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn, TypeAlias

import numpy as np

from .axes import Labels, is_default, is_named, only_counts
from .matching import (
    AS_GIVEN,
    Order,
    Places,
    are_equal,
    are_related,
    are_the_same,
    difference,
    disagree,
    order_of,
    resemble_elsewhere,
    with_levels_of,
)

Given: TypeAlias = Mapping[str, Labels | None]

ABSENT = -1


def axis_name(axis: int, depth: int) -> str:
    """Name an axis for a message, counting from the end."""
    return "row" if depth == 1 else {-2: "row", -1: "column"}.get(axis, "axis")


def labelled(given: Given) -> dict[str, Labels]:
    """Keep the inputs that have labels.

    pandas' default index counts as labels only if another input has those same numbers as labels.
    """
    known = {name: x for name, x in given.items() if x is not None}
    explicit = [x for x in known.values() if not is_default(x)]
    return {
        name: labels
        for name, labels in known.items()
        if not is_default(labels) or any(are_the_same(labels, x) for x in explicit)
    }


def align(what: str, given: Given) -> dict[str, Order]:
    """Find the order that matches each input with the first labelled input, or refuse."""
    return _orders(what, labelled(given), given)


def align_rows(given: Given) -> dict[str, Order]:
    """Align draws or patients, which are reordered only if their index has a name."""
    known = labelled(given)
    if all(map(only_counts, known.values())):  # some from 0, and some from 1 as in R
        return dict.fromkeys(given, AS_GIVEN)
    orders = _orders("row", known, known)
    unnamed = [k for k, x in known.items() if not is_named(x)]
    if (moved := _first_moved("row", orders)) and unnamed:
        raise ValueError(
            f"{moved}, and the index of {unnamed[0]} has no name, so the rows might pair by label "
            "or by position. To pair them by label, name every index, as with rename_axis('id'). "
            "To pair them by position, use reset_index(drop=True)"
        )
    return _with_unlabelled("row", orders, given)


def align_outcomes(given: Given) -> dict[str, Order]:
    """Align the columns of costs and effects. With no name in common, they pair by position."""
    known = labelled(given)
    first: Labels = next(iter(known.values()), None)

    def is_related(labels: Labels) -> bool:
        return (
            order_of(first, labels) is not None
            or are_related(first, labels, affixes=True)
            or resemble_elsewhere(first, labels)
        )

    related = {name: labels for name, labels in known.items() if is_related(labels)}
    return _orders("column", related, given)


def renamed(
    title: str, names: Sequence[Any], keys: Labels | None, given: Given
) -> dict[str, Order]:
    """Find the order that matches each input's columns with `names`.

    Columns are reordered if `names` or their `keys` are the columns' labels. Other names replace
    the labels, unless one column would get the label of another.
    """
    known = labelled(given)
    for wanted in labelled({"names": names, "keys": keys}).values():
        if any(order_of(wanted, x) is not None for x in known.values()):
            return align_outcomes({title: wanted, **given})
    if known:
        name, labels = next(iter(known.items()))
        if disagree(labels, names):
            raise ValueError(
                f"{title} has some of the labels of {name}, {list(labels)}, in other places. To "
                "reorder the columns, list all their labels; to rename them, keep their order"
            )
    return align_outcomes(given)


def require_agreement(what: str, given: Given) -> None:
    """Refuse labels in another order, among containers that no one library can align."""
    known = labelled(given)
    if moved := _first_moved(what, _orders(what, known, known)):
        _refuse_mix(moved)


def require_equality(what: str, given: Given) -> None:
    """Refuse differing labels, among pandas objects that pandas alone would align."""
    for (first, labels), (second, others) in itertools.pairwise(given.items()):
        if not are_equal(labels, others):
            _refuse_mix(f"{first} and {second} have different {what} labels")


def _orders(what: str, known: Mapping[str, Labels], given: Given) -> dict[str, Order]:
    """Match each of the `known` labels with the first. Other `given` inputs keep their order."""
    orders: dict[str, Order] = {}
    for name, labels in known.items():
        first, wanted = next(iter(known.items()))
        # Lengths that differ either broadcast, or are refused by the caller.
        order = order_of(wanted, labels) if len(wanted) == len(labels) else AS_GIVEN
        if order is None:
            refuse_mismatch(what, {first: wanted, name: labels})
        orders[name] = order
    return _with_unlabelled(what, orders, given)


def _first_moved(what: str, orders: Mapping[str, Order]) -> str:
    """Describe the first input that must be reordered, if there is one."""
    for name, order in orders.items():
        if not isinstance(order, slice):
            return f"{next(iter(orders))} and {name} have the same {what} labels in another order"
    return ""


def _with_unlabelled(what: str, orders: dict[str, Order], given: Given) -> dict[str, Order]:
    unlabelled = [name for name in given if name not in orders]
    if unlabelled and (moved := _first_moved(what, orders)):
        _refuse_unlabelled(unlabelled[0], what, moved)
    return orders | dict.fromkeys(unlabelled, AS_GIVEN)


def refuse_mismatch(what: str, pair: Mapping[str, Labels]) -> NoReturn:
    (first, wanted), (second, labels) = pair.items()
    if extra := difference(wanted, labels):
        label = extra[0]
        shown = label.item() if isinstance(label, np.generic) else label
        raise ValueError(
            f"{first} and {second} have different {what} labels: only {second} has {shown!r}. "
            "Label them alike; or to pair them by position, pass plain values"
        )
    raise ValueError(
        f"the {what} labels of {first} and {second} are in another order, and some are repeated, "
        "so they cannot be aligned; put them in one order, or make the labels unique"
    )


def _refuse_unlabelled(name: str, what: str, disagreement: str) -> NoReturn:
    raise TypeError(
        f"{disagreement}, and {name} has no such labels to say which order it follows; "
        f"give {name} the same labels, or put the others in one {what} order first"
    )


def _refuse_mix(disagreement: str) -> NoReturn:
    raise TypeError(
        f"{disagreement}, and cannot be aligned in this mix of containers; align them first, or "
        "make every argument a pandas object, or every one a DataArray"
    )


def join(indexes: Sequence[Labels]) -> tuple[Labels, list[Places | None]]:
    """Join indexes as pandas does for a sum. Return the labels, and an indexer for each index.

    An indexer is None where the index is already the joined one. pandas aligns series of positions
    here, so pandas' rules pair levels and repeated labels.
    """
    pandas = sys.modules["pandas"]
    joined = indexes[0]
    places = list[Any]([None])
    for index in indexes[1:]:
        if index.equals(joined):
            # pandas takes equal tuples as aligned, even if their levels are in another order.
            index = with_levels_of(index, joined)
            if index.equals(joined):
                places.append(None)
                continue
        left, right = (pandas.Series(np.arange(len(x)), x) for x in (joined, index))
        left, right = left.align(right)
        before, indexer = (x.fillna(ABSENT).to_numpy(np.intp) for x in (left, right))
        places = [before if x is None else np.append(x, ABSENT)[before] for x in places]
        joined = left.index
        places = [*places, indexer]
    return joined, places


def admit_unlabelled(what: str, name: str, places: Mapping[str, Places | None]) -> None:
    """Refuse an unlabelled input if a library's join has reordered any of the labelled ones."""
    for moved, indexer in places.items():
        if indexer is None:
            continue
        present = indexer[indexer != ABSENT]
        first_seen = np.unique(present, return_index=True)[1]
        if (np.diff(first_seen) < 0).any():
            others = " and ".join(x for x in places if x != moved)
            _refuse_unlabelled(name, what, f"aligning with {others} reorders {moved}")
