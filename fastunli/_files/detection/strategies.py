"""Find which pairs of columns are strategies, and which are differences or twins.

A *twin* is a strategy that comes again in another form, such as without discounting.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._typing import Floats
from ..formats.cells import key
from ..layout import Layout
from . import arithmetic, names, rows
from .doubt import Doubt
from .pairs import Pair
from .search import Search

Naming = Callable[[Sequence[Pair]], Layout]  # the layout that names these pairs

_TWINS = 0.9
UNEXPLAINED = (
    "some increments are not differences of the totals. If they are over a comparator that has "
    "no totals here, give --incremental"
)


class Strategy(NamedTuple):
    pair: Pair
    values: Floats  # a row of costs, if any, and one of effects


def _doubt(text: str, naming: Naming, *readings: Sequence[Strategy]) -> Doubt:
    return Doubt(text, *(naming([x.pair for x in each]) for each in readings))


def is_settled(effect: Floats, share: float = 0.5) -> bool:
    """Say whether an effect stays near its mean, as a total does and few increments do."""
    return bool(effect.std() < share * abs(effect.mean()))


def is_difference_of(one: Strategy, others: Sequence[Strategy]) -> bool:
    """Say whether a pair is the difference of two others; for DALYs averted, either way round."""
    for first, second in itertools.permutations([x for x in others if x.values.any()], 2):
        *costs, (own, a, b) = zip(one.values, first.values, second.values, strict=True)
        if all(arithmetic.is_difference(*each) for each in costs) and (
            arithmetic.is_difference(own, a, b) or arithmetic.is_difference(own, b, a)
        ):
            return True
    return False


def _is_total_in_disguise(one: Strategy, totals: Sequence[Strategy]) -> bool:
    """Say whether an "increment" is a strategy, such as Delta: its effect is among the totals'."""
    own, *sizes = (arithmetic.size(x.values[-1]) for x in (one, *totals))
    settled = all(is_settled(x.values[-1]) for x in (one, *totals))
    return settled and min(sizes) / 1.5 < own < 1.5 * max(sizes)


def _as_total(pair: Pair) -> Pair:
    return (
        pair._replace(name=pair.written or pair.name, increment=False) if pair.increment else pair
    )


def common_comparator(title: str, increments: Sequence[Strategy]) -> list[Strategy]:
    """Keep the increments that are over one comparator. Those between the others add nothing."""
    comparator = Counter(key(x.pair.comparator) for x in increments).most_common(1)[0][0]
    kept = [x for x in increments if key(x.pair.comparator) == comparator]
    known = {comparator, *(key(x.pair.name) for x in kept)}
    if any({key(x.pair.name), key(x.pair.comparator)} - known for x in increments):
        raise ValueError(
            f"{title}: the increments are not all over one comparator. Give each strategy's "
            "totals, or its increments over the same comparator"
        )
    return kept


def lack_their_comparator(
    search: Search, totals: Sequence[Strategy], increments: Sequence[Strategy]
) -> bool:
    """Say whether increments beside the totals are all over one strategy that has no totals.

    If they are neither that nor the totals' differences, they get a remark.
    """
    if all(not x.values.any() or is_difference_of(x, totals) for x in increments):
        return False
    if len(totals) == len(increments) and all(
        arithmetic.is_difference(more, own, comparator)
        for total, increment in zip(totals, increments, strict=True)
        for more, own, comparator in zip(
            increment.values, total.values, totals[0].values - increments[0].values, strict=True
        )
    ):
        return True
    search.remarks.append(f"{search.sheet.title}: {UNEXPLAINED}. The totals alone were used")
    return False


def _without_summaries(search: Search, found: list[Strategy], naming: Naming) -> list[Strategy]:
    """Leave out the mean or the total of the strategies. Doubt what is only named as a summary."""
    kept = found[:2]
    for one in found[2:]:
        sides = zip(one.values, np.swapaxes([x.values for x in kept], 0, 1), strict=True)
        is_copy = any(np.array_equal(one.values, x.values) for x in kept)
        is_judged = one.values.shape[1] >= arithmetic.LEAST_DRAWS and not is_copy
        if is_judged and all(arithmetic.is_summary(*side) for side in sides):
            search.set_aside("Summaries, and so not strategies", one.pair.columns)
        else:
            kept.append(one)
    bare = [key(rows.without_summary_word(x.pair.name)) for x in kept]
    plain = [x for x, name in zip(kept, bare, strict=True) if name == key(x.pair.name)]
    if 1 < len(plain) <= len(kept) / 2 and set(bare) == {key(x.pair.name) for x in plain}:
        doubt = f"{search.sheet.title}: each strategy seems to come with summaries of itself"
        raise _doubt(doubt, naming, plain, kept)
    return kept


def _without_named_differences(
    search: Search, found: list[Strategy], naming: Naming
) -> list[Strategy]:
    title = search.sheet.title
    totals = [x for x in found if not x.pair.increment]
    increments = [x for x in found if x.pair.increment]
    unexplained = [x for x in increments if not is_difference_of(x, totals)]
    if totals and unexplained and all(_is_total_in_disguise(x, totals) for x in unexplained):
        kept = [x.pair for x in (*totals, *unexplained)]
        return [x._replace(pair=_as_total(x.pair)) for x in found if x.pair in kept]
    if increments and len(totals) < 2:
        return common_comparator(title, increments)
    named = {key(x.pair.name) for x in totals}
    if any(x.pair.name and key(x.pair.name) not in named for x in unexplained):
        raise _doubt(f"{title}: {UNEXPLAINED}", naming, totals, increments, found)
    if lack_their_comparator(search, totals, increments):
        raise _doubt(f"{title}: {UNEXPLAINED}", naming, increments)
    return totals


def without_unnamed_differences(
    title: str, found: list[Strategy], naming: Naming
) -> list[Strategy]:
    """Leave out differences that are not named as such.

    If C = A - B then B = A - C too. The difference is the one that is both last and least.
    """
    if len(found) < 3 or found[0].values.shape[1] < arithmetic.LEAST_DRAWS:
        return found
    if any(not x.values.any() for x in found):
        return found  # increments over a strategy of zeros, which may well add up
    suspects = [i for i, x in enumerate(found) if is_difference_of(x, found[:i] + found[i + 1 :])]
    if not suspects:
        return found
    least = min(suspects, key=lambda i: arithmetic.size(found[i].values[-1]))
    last = [i for i in suspects if is_difference_of(found[i], found[:i])]
    rest = found[:least] + found[least + 1 :]
    if least not in last:
        doubt = f"{title}: {found[least].pair.name!r} is the difference of two other strategies"
        raise _doubt(doubt, naming, rest, *[found] * _is_total_in_disguise(found[least], rest))
    return without_unnamed_differences(title, rest, naming)


def as_increments(search: Search, found: list[Strategy]) -> list[Strategy]:
    """Take as increments the pairs whose names only hint at it: dCost may also be discounted."""
    given = search.given
    if (
        given.incremental is None
        and len(found) > 1
        and all(is_settled(x.values[-1], 0.25) for x in found)
    ):
        raise Doubt(
            f"{search.sheet.title}: by their names these may be increments, but they look like "
            "totals; give --incremental or --no-incremental",
            given.but(incremental=False),
            given.but(incremental=True),
        )
    return [x._replace(pair=x.pair._replace(increment=True)) for x in found]


def _refuse_hinted_increments(search: Search, found: list[Strategy]) -> None:
    totals = [x.pair.name for x in found if not x.pair.increment and x.values.any()]
    if len(totals) == len(found) and names.hint_at_increments(totals):
        as_increments(search, found)
        raise Doubt(
            f"{search.sheet.title}: {', '.join(totals)} may be increments over a comparator that "
            "has no column. Give --incremental if so, or else --no-incremental",
            search.given.but(incremental=True),
        )


def is_discounted_twin(smaller: Strategy, larger: Strategy) -> bool:
    """Say whether one's name extends the other's, and its outcomes shadow them from below."""
    short, long = sorted((key(smaller.pair.name), key(larger.pair.name)), key=len)
    if not (long.startswith(short) or long.endswith(short)):
        return False
    return all(
        (abs(low) < abs(high)).all()
        and low.std()
        and high.std()
        and np.corrcoef(low, high)[0, 1] > _TWINS
        for low, high in zip(smaller.values, larger.values, strict=True)
    )


def _refuse_unnamed_twins(title: str, found: list[Strategy], naming: Naming) -> None:
    if len(found) < 4 or found[0].values.shape[1] < arithmetic.LEAST_DRAWS:
        return
    smaller = [x for x in found if any(is_discounted_twin(x, other) for other in found)]
    if 2 * len(smaller) == len(found):
        doubt = f"{title}: each strategy seems to come twice, discounted and not"
        raise _doubt(doubt, naming, smaller, found)


def choose(search: Search, found: list[Strategy], naming: Naming) -> list[Strategy]:
    """Keep those of the pairs found that are strategies."""
    title, incremental = search.sheet.title, search.given.incremental
    if incremental:
        return common_comparator(title, [x for x in found if x.pair.increment] or found)
    if len(found) == 1 and found[0].pair.name in names.INCREMENT_LETTERS[:2]:
        return [found[0]._replace(pair=found[0].pair._replace(name="", increment=True))]
    if incremental is None:
        _refuse_hinted_increments(search, found)
    found = _without_named_differences(search, found, naming)
    if not any(x.pair.increment for x in found):
        found = without_unnamed_differences(
            title, _without_summaries(search, found, naming), naming
        )
        _refuse_unnamed_twins(title, found, naming)
    return found
