"""Which pairs of columns are strategies, and which are differences, twins or inputs."""

import itertools
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..._elementwise.execute import Floats
from ..formats.cells import key
from . import arithmetic, names
from .pairs import Pair
from .request import Request

Advice = Callable[[Sequence[Pair]], str]  # the options that would choose these pairs

# How far apart in size two strategies' outcomes may be, and how correlated kindred ones are.
_ALIKE, _CLOSE, _KINDRED, _UNRELATED = 4, 2, 0.7, 0.5
_TWINS = 0.9


class Candidate(NamedTuple):
    pair: Pair
    values: Floats  # a row of costs, if any, and one of effects


def _refusal(title: str, doubt: str, advice: Advice, *readings: Sequence[Candidate]) -> ValueError:
    choices = (
        f"{advice([x.pair for x in each])} (if the strategies are "
        f"{', '.join(x.pair.name or 'the increment' for x in each)})"
        for each in readings
    )
    return ValueError(f"{title}: {doubt}. Give {' or '.join(choices)}")


def is_difference_of(one: Candidate, others: Sequence[Candidate]) -> bool:
    """In its effect either way round, since DALYs averted are a difference too."""
    for first, second in itertools.permutations([x for x in others if x.values.any()], 2):
        *costs, (own, a, b) = zip(one.values, first.values, second.values, strict=True)
        if all(arithmetic.is_difference(*each) for each in costs) and (
            arithmetic.is_difference(own, a, b) or arithmetic.is_difference(own, b, a)
        ):
            return True
    return False


def _is_total_in_disguise(one: Candidate, totals: Sequence[Candidate]) -> bool:
    """A strategy may be called Delta. Its effect is then among the others', as no increment is."""
    own, *sizes = (arithmetic.size(x.values[-1]) for x in (one, *totals))
    settled = all(x.values[-1].std() < 0.5 * abs(x.values[-1].mean()) for x in (one, *totals))
    return settled and min(sizes) / 1.5 < own < 1.5 * max(sizes)


def common_comparator(title: str, increments: list[Candidate]) -> list[Candidate]:
    """Increments must all be over one comparator. Those between the others add nothing."""
    comparator = Counter(key(x.pair.comparator) for x in increments).most_common(1)[0][0]
    kept = [x for x in increments if key(x.pair.comparator) == comparator]
    known = {comparator, *(key(x.pair.name) for x in kept)}
    if any({key(x.pair.name), key(x.pair.comparator)} - known for x in increments):
        raise ValueError(
            f"{title}: the increments are not all over one comparator. Give each strategy's "
            "totals, or its increments over the same comparator"
        )
    return kept


def _without_named_differences(
    title: str, found: list[Candidate], advice: Advice
) -> list[Candidate]:
    totals = [x for x in found if not x.pair.increment]
    increments = [x for x in found if x.pair.increment]
    unexplained = [x for x in increments if not is_difference_of(x, totals)]
    if totals and unexplained and all(_is_total_in_disguise(x, totals) for x in unexplained):
        kept = [x.pair for x in (*totals, *unexplained)]
        return [x._replace(pair=x.pair._replace(increment=False)) for x in found if x.pair in kept]
    if increments and len(totals) < 2:
        return common_comparator(title, increments)
    if any(
        x.pair.name and key(x.pair.name) not in {key(y.pair.name) for y in totals}
        for x in unexplained
    ):
        raise _refusal(
            title, "some increments are not differences of the totals", advice, totals, increments
        )
    return totals


def _without_unnamed_differences(
    title: str, found: list[Candidate], advice: Advice
) -> list[Candidate]:
    """If C = A - B then B = A - C too. The difference is the one that is both last and least."""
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
        doubt = f"{found[least].pair.name!r} is the difference of two other strategies"
        raise _refusal(title, doubt, advice, rest, found)
    return _without_unnamed_differences(title, rest, advice)


def kindred_groups(found: Sequence[Candidate]) -> list[list[Candidate]]:
    """Strategies' effects are alike in size, or move together. A pair of inputs is neither."""
    effects = np.array([x.values[-1] for x in found])
    with np.errstate(divide="ignore", invalid="ignore"):
        correlation = abs(np.corrcoef(effects))
        sizes = np.array([[arithmetic.size(row) for row in x.values] for x in found]).T
        apart = np.exp(abs(np.log(sizes[:, :, None] / sizes[:, None])))
    kindred = (correlation > _KINDRED) & ~np.eye(len(found), dtype=bool)
    # Where others do move together, one that does not must also be like them in cost.
    strange = (
        (apart[0] > _ALIKE**2) & (correlation < _UNRELATED) & kindred.any() & np.isfinite(apart[0])
    )
    count, labels = connected_components(kindred | ((apart[-1] <= _ALIKE) & ~strange))
    groups = [np.flatnonzero(labels == label) for label in range(count)]
    if not any(len(x) > 1 and (apart[-1][np.ix_(x, x)] <= _CLOSE).all() for x in groups):
        return [list(found)]  # no tight core to be an outsider to
    groups.sort(key=lambda x: (len(x) < 2, -sizes[-1, x].mean()))
    return [[found[i] for i in group.tolist()] for group in groups]


def _refuse_inputs(title: str, found: list[Candidate], advice: Advice) -> None:
    live = [x for x in found if x.values[-1].any()]
    if len(live) < 3 or len(live) < len(found) or found[0].values.shape[1] < arithmetic.LEAST_DRAWS:
        return
    core, *outsiders = kindred_groups(live)
    if outsiders:
        listed = ", ".join(x.pair.name for group in outsiders for x in group)
        doubt = f"the numbers of {listed} are unlike the other strategies', and may be inputs"
        raise _refusal(title, doubt, advice, core, found)


def _refuse_hinted_increments(title: str, found: list[Candidate]) -> None:
    totals = [x.pair.name for x in found if not x.pair.increment and x.values.any()]
    if len(totals) == len(found) and names.hint_at_increments(totals):
        raise ValueError(
            f"{title}: {', '.join(totals)} may be increments over a comparator that has no column. "
            "Give --incremental if so, or else --no-incremental"
        )


def is_discounted_twin(smaller: Candidate, larger: Candidate) -> bool:
    """Whether one's name extends the other's, and its outcomes shadow them from below."""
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


def _refuse_unnamed_twins(title: str, found: list[Candidate], advice: Advice) -> None:
    if len(found) < 4 or found[0].values.shape[1] < arithmetic.LEAST_DRAWS:
        return
    smaller = [x for x in found if any(is_discounted_twin(x, other) for other in found)]
    if 2 * len(smaller) == len(found):
        doubt = "each strategy seems to come twice, discounted and not"
        raise _refusal(title, doubt, advice, smaller, found)


def choose(
    title: str, found: list[Candidate], advice: Advice, request: Request, *, inputs: bool = True
) -> list[Candidate]:
    """Those of the pairs found that are strategies. The table may also hold `inputs`."""
    if request.incremental:
        return common_comparator(title, [x for x in found if x.pair.increment] or found)
    if len(found) == 1 and found[0].pair.name == "d":  # dCost and dQALY
        return [found[0]._replace(pair=found[0].pair._replace(name="", increment=True))]
    if request.incremental is None:
        _refuse_hinted_increments(title, found)
    found = _without_named_differences(title, found, advice)
    if not any(x.pair.increment for x in found):
        found = _without_unnamed_differences(title, found, advice)
        _refuse_unnamed_twins(title, found, advice)
        if inputs:
            _refuse_inputs(title, found, advice)
    return found
