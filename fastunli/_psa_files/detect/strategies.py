"""Find which candidates are strategies, and which are differences, summaries or twins.

A *twin* is a strategy that comes again in another form, such as without discounting.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._io.cells import key
from ..._typing import Floats
from .. import arithmetic, names
from ..layout import Doubt, Layout
from .wide import Pair

_TWINS = 0.9
UNEXPLAINED = (
    "some increments are not differences of the totals. If they are over a comparator that has "
    "no totals here, give --incremental"
)


class Strategy(NamedTuple):
    pair: Pair
    values: Floats  # a row of costs, if any, and one of effects
    place: int  # its position among the candidates

    def marked(self, **changes: bool | str) -> "Strategy":
        return self._replace(pair=self.pair._replace(**changes))  # type: ignore[arg-type]


Naming = Callable[[Sequence[Strategy]], Layout]  # gives the layout of just these strategies


def is_settled(one: Strategy, share: float = 0.5) -> bool:
    """Say whether a strategy's effect varies little about its mean, as totals do."""
    return bool(one.values[-1].std() < share * abs(one.values[-1].mean()))


def _is_difference_of(one: Strategy, others: Sequence[Strategy]) -> bool:
    """Say whether `one` is the difference of two `others`; for DALYs averted, either way round."""
    for first, second in itertools.permutations([x for x in others if x.values.any()], 2):
        *costs, (effect, a, b) = zip(one.values, first.values, second.values, strict=True)
        if all(arithmetic.is_difference(*each) for each in costs) and (
            arithmetic.is_difference(effect, a, b) or arithmetic.is_difference(effect, b, a)
        ):
            return True
    return False


def _is_total_in_disguise(one: Strategy, totals: Sequence[Strategy]) -> bool:
    """Say whether an "increment" is really a strategy, such as Delta, with a total's effect."""
    size, *sizes = (arithmetic.size(x.values[-1]) for x in (one, *totals))
    return all(map(is_settled, (one, *totals))) and min(sizes) / 1.5 < size < 1.5 * max(sizes)


def common_comparator(title: str, increments: Sequence[Strategy]) -> list[Strategy]:
    """Keep the increments over the commonest comparator. Increments between others add nothing."""
    comparator = Counter(key(x.pair.comparator) for x in increments).most_common(1)[0][0]
    kept = [x for x in increments if key(x.pair.comparator) == comparator]
    known = {comparator, *(key(x.pair.name) for x in kept)}
    if any({key(x.pair.name), key(x.pair.comparator)} - known for x in increments):
        raise ValueError(
            f"{title}: the increments are not all over one comparator. Give each strategy's "
            "totals, or its increments over the same comparator"
        )
    return kept


def lack_their_comparator(totals: Sequence[Strategy], increments: Sequence[Strategy]) -> bool:
    """Say whether the increments are all over a comparator that has no column of totals."""
    if len(totals) != len(increments) or not all(x.values.any() for x in increments):
        return False
    comparator = totals[0].values - increments[0].values
    return all(
        all(map(arithmetic.is_difference, increment.values, total.values, comparator))
        for total, increment in zip(totals, increments, strict=True)
    )


def _without_named_differences(title: str, found: list[Strategy], naming: Naming) -> list[Strategy]:
    totals = [x for x in found if not x.pair.increment]
    increments = [x for x in found if x.pair.increment]
    unexplained = [x for x in increments if x.values.any() and not _is_difference_of(x, totals)]
    if totals and unexplained and all(_is_total_in_disguise(x, totals) for x in unexplained):
        totals += [x.marked(name=x.pair.written, increment=False) for x in unexplained]
        return sorted(totals, key=lambda x: x.place)
    if increments and len(totals) < 2:
        return common_comparator(title, increments)
    if unexplained:
        readings = [totals] * (not lack_their_comparator(totals, increments)) + [increments]
        raise Doubt(f"{title}: {UNEXPLAINED}", *map(naming, readings))
    return totals


def _without_summaries(title: str, found: list[Strategy], naming: Naming) -> list[Strategy]:
    """Leave out the mean or the total of the strategies. Doubt what is only named as a summary."""
    kept = found[:2]
    for one in found[2:]:
        sides = np.swapaxes([x.values for x in kept], 0, 1)
        is_copy = any(np.array_equal(one.values, x.values) for x in kept)
        if is_copy or not all(map(arithmetic.is_summary, one.values, sides)):
            kept.append(one)
    bare = [key(names.without_summary_word(x.pair.name)) for x in kept]
    plain = [x for x, name in zip(kept, bare, strict=True) if name == key(x.pair.name)]
    if 1 < len(plain) <= len(kept) / 2 and set(bare) == {key(x.pair.name) for x in plain}:
        doubt = f"{title}: each strategy seems to come with summaries of itself"
        raise Doubt(doubt, naming(plain), naming(kept))
    return kept


def _without_unnamed_differences(
    title: str, found: list[Strategy], naming: Naming
) -> list[Strategy]:
    """Leave out differences that are not named as such.

    If C = A - B then B = A - C too. The difference is the one that is both last and least.
    """
    suspects = [i for i, x in enumerate(found) if _is_difference_of(x, found[:i] + found[i + 1 :])]
    # Increments over a strategy of zeros may well add up.
    if not suspects or not all(x.values.any() for x in found):
        return found
    least = min(suspects, key=lambda i: arithmetic.size(found[i].values[-1]))
    rest = found[:least] + found[least + 1 :]
    if not _is_difference_of(found[least], found[:least]):
        doubt = f"{title}: {found[least].pair.name!r} is the difference of two other strategies"
        raise Doubt(doubt, naming(rest))
    return _without_unnamed_differences(title, rest, naming)


def as_increments(given: Layout, title: str, found: list[Strategy]) -> list[Strategy]:
    """Read columns such as dCost as increments, though the d might also mean discounted."""
    if given.incremental is None and len(found) > 1 and all(is_settled(x, 0.25) for x in found):
        raise Doubt(
            f"{title}: by their names these may be increments, but they look like totals; give "
            "--incremental or --no-incremental",
            given.but(incremental=False),
            given.but(incremental=True),
        )
    return [x.marked(increment=True) for x in found]


def _is_discounted_twin(smaller: Strategy, larger: Strategy) -> bool:
    """Say whether `smaller` is `larger` with discounting: like in name, and always a bit less."""
    short, long = sorted((key(smaller.pair.name), key(larger.pair.name)), key=len)
    return short in long and all(
        (abs(low) < abs(high)).all() and np.cov(low, high)[0, 1] > _TWINS * low.std() * high.std()
        for low, high in zip(smaller.values, larger.values, strict=True)
    )


def choose(given: Layout, title: str, found: list[Strategy], naming: Naming) -> list[Strategy]:
    """Keep the candidates that are strategies, and drop differences, summaries and twins."""
    if given.incremental:
        return common_comparator(title, [x for x in found if x.pair.increment] or found)
    if len(found) == 1 and found[0].pair.name in names.INCREMENT_LETTERS[:2]:
        return [found[0].marked(name="", increment=True)]
    totals = [x.pair.name for x in found if not x.pair.increment and x.values.any()]
    if given.incremental is None and len(totals) == len(found) and names.hint_at_increments(totals):
        as_increments(given, title, found)
        raise Doubt(
            f"{title}: {', '.join(totals)} may be increments over a comparator that has no column. "
            "Give --incremental if so, or else --no-incremental",
            given.but(incremental=True),
        )
    found = _without_named_differences(title, found, naming)
    if found[0].pair.increment or found[0].values.shape[1] < arithmetic.LEAST_DRAWS:
        return found
    found = _without_unnamed_differences(title, _without_summaries(title, found, naming), naming)
    smaller = [x for x in found if any(_is_discounted_twin(x, other) for other in found)]
    if 2 * len(smaller) == len(found) >= 4:
        doubt = f"{title}: each strategy seems to come twice, discounted and not"
        raise Doubt(doubt, naming(smaller), naming(found))
    return found
