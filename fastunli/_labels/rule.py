"""The one rule for labels, which docs/api.md states. Every public entry comes through here.

Each function judges one axis. It takes the labels of every input that runs along it, by the
input's name, with None for an input that has none. `what` names the axis, such as "row".
"""

import itertools
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, NoReturn, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._warning import InputWarning, warn
from .axes import Labels, classes

Given: TypeAlias = Mapping[str, Labels | None]
Places: TypeAlias = NDArray[np.intp]
Order: TypeAlias = Places | slice  # an index that puts one input in the common order

AS_GIVEN = slice(None)
ABSENT = -1


class _Conflict(NamedTuple):
    """Two inputs that hold a label in different places."""

    first: str
    second: str
    same_labels: bool

    def describe(self, what: str) -> str:
        shared = f"the same {what} labels in another order"
        if not self.same_labels:
            shared = f"some {what} labels in common, in different places"
        return f"{self.first} and {self.second} have {shared}"


def axis_name(axis: int, depth: int) -> str:
    """Name an axis for a message, counting from the end."""
    return "row" if depth == 1 else {-2: "row", -1: "column"}.get(axis, "axis")


def _is_index(labels: Labels) -> bool:
    return isinstance(labels, classes("pandas", "Index"))


def _with_levels_of(index: Labels, other: Labels) -> Labels:
    """Put a MultiIndex's levels in the order of another's: by name, or else by their labels."""
    if not (_is_index(index) and _is_index(other) and 1 < index.nlevels == other.nlevels):
        return index
    own, wanted, levels = list(index.names), list(other.names), range(index.nlevels)
    if None not in own and len(set(own)) == len(own) and set(own) == set(wanted):
        return index if own == wanted else index.reorder_levels(wanted)

    def could_be(level: int, place: int) -> bool:
        is_free = None in (own[level], wanted[place]) or own[level] == wanted[place]
        return is_free and not set(index.levels[level]).isdisjoint(other.levels[place])

    fits = [[level for level in levels if could_be(level, place)] for place in levels]
    order = next((x for x in itertools.product(*fits) if len(set(x)) == len(x)), levels)
    return index if tuple(order) == tuple(levels) else index.reorder_levels(order)


def _equal(first: Labels, second: Labels) -> bool:
    if _is_index(first) and _is_index(second):
        return bool(first.equals(_with_levels_of(second, first)))
    return list(first) == list(second)


def _codes(first: Labels, second: Labels) -> tuple[Places, Places]:
    """Give each label a number, which is the same in both."""
    if _is_index(first) and _is_index(second):
        both = first.append(_with_levels_of(second, first))
        codes = both.factorize(use_na_sentinel=False)[0]
    else:
        seen: dict[Any, int] = {}
        codes = np.array([seen.setdefault(x, len(seen)) for x in (*first, *second)], np.intp)
    return codes[: len(first)], codes[len(first) :]


def only_counts(labels: Labels) -> bool:
    """Say whether labels run 0, 1, 2 or 1, 2, 3, as the positions themselves do."""
    start = next(iter(labels), None)
    if not isinstance(start, int | np.integer) or start not in (0, 1):
        return False
    counting = range(start, start + len(labels))
    return _equal(labels, sys.modules["pandas"].Index(counting) if _is_index(labels) else counting)


def are_the_same(first: Labels | None, second: Labels | None) -> bool:
    """Say whether they hold the same labels, in any order."""
    if first is None or second is None or len(first) != len(second):
        return False
    ours, theirs = _codes(first, second)
    return np.array_equal(np.sort(ours), np.sort(theirs))


def _conflicts(given: Given) -> Iterator[_Conflict]:
    distinct: dict[str, Labels] = {}
    for name, labels in given.items():
        if labels is None or any(_equal(earlier, labels) for earlier in distinct.values()):
            continue
        for other, earlier in distinct.items():
            if len(earlier) != len(labels):
                continue  # the caller refuses the shapes
            counting = only_counts(earlier) or only_counts(labels)
            if counting and all(
                getattr(x, "is_monotonic_increasing", 0) for x in (earlier, labels)
            ):
                continue  # both are sorted, so they differ in more than order
            first, second = _codes(earlier, labels)
            if (np.isin(first, second) & (first != second)).any():
                same_labels = are_the_same(earlier, labels)
                if same_labels or not counting:
                    yield _Conflict(other, name, same_labels)
        distinct[name] = labels


def disagree(first: Labels, second: Labels) -> bool:
    """Say whether they hold a label in different places."""
    return any(_conflicts({"first": first, "second": second}))


def require_own_axis(name: str, labels: Labels | None, other: str, paired: Any, rest: Any) -> None:
    """Refuse labels that say nothing of the axis they are `paired` with, but are another's."""
    if labels is None or len(labels) < 2 or only_counts(labels) or are_related(labels, paired):
        return
    if any(are_the_same(labels, x) for x in rest):
        raise ValueError(
            f"{name} has the labels of another axis of {other} than the one that it pairs with; "
            "transpose one of them, or give both the same axes"
        )


def are_related(first: Labels | None, second: Labels | None) -> bool:
    """Say whether they have a label in common."""
    return first is not None and second is not None and bool(np.isin(*_codes(first, second)).any())


def taken(labels: Any, order: Order) -> Any:
    """Put an Index or a sequence in this order. None stays None."""
    if labels is None or isinstance(order, slice):
        return labels
    return labels[order] if _is_index(labels) else list(map(list(labels).__getitem__, order))


def _refuse_unlabelled(name: str, what: str, disagreement: str) -> NoReturn:
    raise TypeError(
        f"{disagreement}, and {name} has no such labels to say which order it follows; "
        f"give {name} the same labels, or put the others in one {what} order first"
    )


def keep_positions(what: str, given: Given, pairing: str = "they are paired by position") -> None:
    """Warn if labels speak against a pairing by position that is promised."""
    if conflict := next(_conflicts(given), None):
        text = (
            f"{conflict.describe(what)}, but {pairing}. If the labels are right, put both in one "
            "order first; if the positions are, drop the labels"
        )
        warn(InputWarning(text, f"the {what} labels of {conflict.first} and {conflict.second}"))


def require_agreement(what: str, given: Given) -> None:
    """Refuse labels that disagree, among containers that no one library can align."""
    if conflict := next(_conflicts(given), None):
        _refuse_mix(conflict.describe(what))


def require_equality(what: str, given: Given) -> None:
    """Refuse differing labels, among pandas objects that pandas alone would align."""
    for (first, labels), (second, others) in itertools.pairwise(given.items()):
        if not _equal(labels, others):
            _refuse_mix(f"{first} and {second} have different {what} labels")


def _refuse_mix(disagreement: str) -> NoReturn:
    raise TypeError(
        f"{disagreement}, and cannot be aligned in this mix of containers; align them first, or "
        "make every argument a pandas object, or every one a DataArray"
    )


def align(what: str, given: Given) -> dict[str, Order]:
    """Say how to put inputs of one length in the order of the first that has their labels."""
    conflict = next((x for x in _conflicts(given) if x.same_labels), None)
    if conflict is None:
        keep_positions(what, given)
        return dict.fromkeys(given, AS_GIVEN)
    orders: dict[str, Order] = {}
    for name, labels in given.items():
        if not are_the_same(given[conflict.first], labels):
            _refuse_unlabelled(name, what, conflict.describe(what))
        wanted, own = _codes(given[conflict.first], labels)
        if len(np.unique(own)) < len(own):
            raise ValueError(
                f"{conflict.describe(what)}, and some are repeated, so they cannot be aligned; "
                "put them in one order, or make the labels unique"
            )
        orders[name] = np.argsort(own)[wanted]
    return orders


def renamed(
    title: str, names: Sequence[Any], keys: Labels | None, given: Given
) -> dict[str, Order]:
    """Say how to put inputs in the order of some names for their axis.

    The inputs' own labels reorder them, also as the `keys` of new names. Any other names replace
    the labels of the first.
    """
    own = [x for x in given.values() if x is not None and not only_counts(x)]
    for wanted in (names, keys):
        if any(are_the_same(wanted, labels) for labels in own):
            return align("column", {title: wanted, **given})
    keep_positions("column", {**given, title: names}, f"{title} names the first by position")
    return align("column", given)


def join(indexes: Sequence[Labels]) -> tuple[Labels, list[Places | None]]:
    """Return the labels of a sum in pandas, and where each index has them, or None if there.

    pandas aligns series of positions, so its own rules pair levels and repeated labels.
    """
    pandas = sys.modules["pandas"]
    joined, places = indexes[0], list[Any]([None])
    for index in indexes[1:]:
        if index.equals(joined):
            # pandas takes equal tuples as aligned, even if their levels are in another order.
            index = _with_levels_of(index, joined)
            if index.equals(joined):
                places.append(None)
                continue
        left, right = (pandas.Series(np.arange(len(x)), x) for x in (joined, index))
        left, right = left.align(right)
        before, own = (x.fillna(ABSENT).to_numpy(np.intp) for x in (left, right))
        places = [before if x is None else np.append(x, ABSENT)[before] for x in places]
        joined, places = left.index, [*places, own]
    return joined, places


def admit_unlabelled(what: str, name: str, places: Mapping[str, Places | None]) -> None:
    """Refuse an unlabelled input if a library's join has reordered any of the labelled ones."""
    for moved, own in places.items():
        if own is None:
            continue
        present = own[own != ABSENT]
        first_seen = np.unique(present, return_index=True)[1]
        if (np.diff(first_seen) < 0).any():
            others = " and ".join(x for x in places if x != moved)
            _refuse_unlabelled(name, what, f"aligning with {others} reorders {moved}")
