"""Compare two sequences of labels, and find the order that turns one into the other."""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .axes import Labels, is_index, only_counts

Places: TypeAlias = NDArray[np.intp]
Order: TypeAlias = Places | slice  # an index that puts one input in the common order

AS_GIVEN = slice(None)
_SHORTEST_WORD = 3


def with_levels_of(index: Labels, other: Labels) -> Labels:
    """Put the levels of `index` in the order of those of `other`, by name or else by labels."""
    if not (is_index(index) and is_index(other) and 1 < index.nlevels == other.nlevels):
        return index
    names = list(index.names)
    wanted = list(other.names)
    levels = range(index.nlevels)
    if None not in names and len(set(names)) == len(names) and set(names) == set(wanted):
        return index if names == wanted else index.reorder_levels(wanted)

    def could_be(level: int, place: int) -> bool:
        is_free = None in (names[level], wanted[place]) or names[level] == wanted[place]
        return is_free and not set(index.levels[level]).isdisjoint(other.levels[place])

    fits = [[level for level in levels if could_be(level, place)] for place in levels]
    order = next((x for x in itertools.product(*fits) if len(set(x)) == len(x)), levels)
    return index if tuple(order) == tuple(levels) else index.reorder_levels(order)


def are_equal(first: Labels, second: Labels) -> bool:
    """Say whether labels are spelt alike, and stand in one order."""
    if is_index(first) and is_index(second):
        return bool(first.equals(with_levels_of(second, first)))
    return list(first) == list(second)


def folded(label: Any) -> Any:
    """Drop a label's case and outer spaces."""
    if isinstance(label, tuple):
        return tuple(map(folded, label))
    return label.strip().casefold() if isinstance(label, str) else label


def _stems(labels: Sequence[Any]) -> Sequence[Any]:
    """Drop the suffix and the prefix that all labels share, or the levels that tuples share."""
    if len(labels) > 1 and all(isinstance(x, tuple) and len(x) == len(labels[0]) for x in labels):
        levels = [x for x in zip(*labels, strict=True) if len(set(x)) > 1]
        return _stems(levels[0]) if len(levels) == 1 else labels
    if len(labels) < 2 or not all(isinstance(x, str) for x in labels):
        return labels
    # R writes a dot, and a program an underscore, where a person writes a space.
    labels = [re.sub(r"(?<=\w)[ ._]+(?=\w)", " ", x) for x in labels]
    # A number stays whole, or else dose 10 and dose 20 would match dose 15 and dose 25.
    parts = [re.findall(r"\d+|\D", x) for x in labels]
    for _ in ("suffix", "prefix"):
        parts = [x[::-1] for x in parts]
        places = zip(*parts, strict=False)
        shared = len(list(itertools.takewhile(lambda place: len(set(place)) == 1, places)))
        parts = [x[shared:] for x in parts]
    return [int(stem) if (stem := "".join(x)).isdecimal() else stem for x in parts]


def _codes(first: Labels, second: Labels) -> tuple[Places, Places]:
    """Give each distinct label an integer code, shared by the two sequences."""
    if is_index(first) and is_index(second):
        codes = first.append(second).factorize(use_na_sentinel=False)[0]
    else:
        seen: dict[Any, int] = {}
        codes = np.array([seen.setdefault(x, len(seen)) for x in (*first, *second)], np.intp)
    return codes[: len(first)], codes[len(first) :]


def _spellings(first: Labels, second: Labels, affixes: bool) -> Iterator[tuple[Labels, Labels]]:
    """Yield both sequences as written, then case-folded, and with `affixes` as stems too."""
    second = with_levels_of(second, first)
    yield first, second
    if not any(isinstance(next(iter(x), None), str | tuple) for x in (first, second)):
        return
    first, second = [*map(folded, first)], [*map(folded, second)]
    yield first, second
    if affixes:
        yield _stems(first), _stems(second)


def order_of(wanted: Labels, labels: Labels, *, affixes: bool = True) -> Order | None:
    """Find the index that turns `labels` into those `wanted`, or None if the two differ.

    Labels that repeat match only in the same order.
    """
    if len(wanted) != len(labels):
        return None
    if are_equal(wanted, labels):
        return AS_GIVEN
    for spelt in _spellings(wanted, labels, affixes):
        ours, theirs = _codes(*spelt)
        if np.array_equal(ours, theirs):
            return AS_GIVEN
        order = np.argsort(theirs)
        if np.array_equal(np.sort(ours), theirs[order]) and np.diff(theirs[order]).all():
            return order[ours]
    return None


def are_the_same(first: Labels | None, second: Labels | None) -> bool:
    """Say whether two sequences hold the same labels, in any order and any case."""
    if first is None or second is None:
        return False
    return order_of(first, second, affixes=False) is not None


def are_related(first: Labels | None, second: Labels | None, *, affixes: bool = False) -> bool:
    """Say whether two sequences have a label in common."""
    if first is None or second is None:
        return False
    return any(np.isin(*codes).any() for codes in _telling_codes(first, second, affixes))


def disagree(first: Labels | None, second: Labels | None) -> bool:
    """Say whether two sequences of equal length hold the same label at different positions."""
    if first is None or second is None or len(first) != len(second):
        return False
    pairs = _telling_codes(first, second, affixes=True)
    return any((np.isin(ours, theirs) & (ours != theirs)).any() for ours, theirs in pairs)


def resemble_elsewhere(first: Labels, second: Labels) -> bool:
    """Say whether a label's stem occurs in the other sequence, but only at another position."""
    ours, theirs = ([str(x) for x in _stems([*map(folded, labels)])] for labels in (first, second))
    for stems, others in ((ours, theirs), (theirs, ours)):
        for stem, partner in zip(stems, others, strict=False):
            if (
                len(stem) >= _SHORTEST_WORD
                and stem not in partner
                and any(stem in x for x in others)
            ):
                return True
    return False


def _telling_codes(first: Labels, second: Labels, affixes: bool) -> Iterator[tuple[Places, Places]]:
    """Yield the codes of each spelling, unless both sides merely count, as c0, c1 and e1, e2 do."""
    for spelt in _spellings(first, second, affixes):
        if not all(map(only_counts, spelt)):
            yield _codes(*spelt)


def difference(first: Labels, second: Labels) -> list[Any]:
    """List the labels of `second` that `first` lacks."""
    second = with_levels_of(second, first)
    ours, theirs = _codes(first, second)
    return list(taken(second, np.flatnonzero(~np.isin(theirs, ours))))


def taken(labels: Any, order: Order) -> Any:
    """Reorder an Index or a sequence of labels. None stays None."""
    if labels is None or isinstance(order, slice):
        return labels
    return labels[order] if is_index(labels) else list(map(list(labels).__getitem__, order))
