"""Decide whether the chosen columns are increments or totals, and which way is better."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from ..._typing import Floats
from ..layout import Layout
from ..loading import comparator_name
from . import names
from .doubt import Doubt
from .pairs import Pair
from .search import Search
from .strategies import Strategy, common_comparator, is_settled


def _better(
    search: Search, layout: Layout, heading: str, measures: Sequence[str], effects: Floats
) -> Literal["lower", "higher"]:
    """Tell which way is better from what the effects measure, if their signs bear it out."""
    means, losses = effects.mean(axis=1), all(map(names.is_loss, measures))
    if losses and (plainness := names.plainness(measures)) != "plain":
        doubt = f"{search.sheet.title}: the name {heading!r} does not plainly say which is better"
        if plainness == "unclear":
            both = search.given.but(better="higher"), search.given.but(better="lower")
            raise Doubt(f"{doubt}. Give --better higher, or --better lower for a loss", *both)
        search.remarks.append(
            f"{doubt}. It was taken for a loss; if it is none, give --better higher"
        )
    if losses and layout.incremental:
        # Some report the DALYs averted, as a positive number, under the name of an increment.
        contradicted, usual = (means >= 0).all(), "negative for a gain"
    elif losses:
        contradicted, usual = (means < 0).any(), "positive"
    elif all(names.names_a_harm(x) and names.is_averted(x) for x in measures):
        contradicted, usual = (means <= 0).all(), "positive"
    else:
        contradicted = any("daly" in x.lower() for x in measures)
        usual = "in the same sense as the others"
    if not (contradicted and means.any()):
        return "lower" if losses else "higher"

    doubt = f"{search.sheet.title}: by its name {heading!r} would be {usual}, and it is not"
    negated = losses and not layout.incremental and (means < 0).all()
    if search.given.names_its_outcomes and search.is_users:
        said = search.notes if negated else search.remarks
        said.append(f"{doubt}. More was taken as better; if less is, give --better lower")
        return "higher"
    ways = ["higher"] if negated else ["higher", "lower"] if losses else ["lower", "higher"]
    raise Doubt(doubt, *(search.given.but(better=way) for way in ways))


def _measure(heading: str, pair: Pair) -> str:
    """Take out the strategy's name: what the costs share, or what stands beside a known role."""
    if pair.cost is not None:
        return names.measure(heading, pair.name)
    stem = names.parse_any(heading, *names.EFFECTS, names.NET_BENEFITS).stem
    return (
        names.measure(heading, stem)
        if names.has_role(heading, *names.EFFECTS, names.NET_BENEFITS)
        else heading
    )


def decide(
    search: Search, layout: Layout, chosen: Sequence[Strategy], headings: Sequence[str]
) -> Layout:
    """Complete a layout that has its columns. The `headings` name its effects."""
    title, given = search.sheet.title, search.given
    marked = [x.pair.increment for x in chosen]
    incremental = all(marked) if given.incremental is None else given.incremental
    if any(marked) and not all(marked) and given.incremental is None:
        listed = ", ".join(x for x, mark in zip(headings, marked, strict=True) if mark)
        search.remarks.append(f"{title}: taken as totals, though named like increments: {listed}")
    if (
        incremental
        and given.incremental is None
        and len(common_comparator(title, chosen)) < len(chosen)
    ):
        raise ValueError(f"{title}: name only the increments over one comparator")
    if len(chosen) < 2 and not incremental:
        doubt = (
            f"{title}: found 1 strategy, and a decision needs at least 2. If its numbers are "
            "increments over a comparator, give --incremental; if each strategy has a file, give "
            "them all, with --per-strategy; if each has rows, give --strategy-column"
        )
        likely = not is_settled(chosen[0].values[-1], 0.25) and given.incremental is None
        raise Doubt(doubt, *[given.but(incremental=True)] * likely)

    strategies = [x.pair.name or "Intervention" for x in chosen]
    if incremental and all(x.values.any() for x in chosen):
        strategies.insert(0, comparator_name(chosen[0].pair.comparator or "Comparator", strategies))
    layout = layout.but(incremental=incremental, strategies=given.strategies or tuple(strategies))
    effects = np.array([x.values[-1] for x in chosen])
    measures = [_measure(heading, x.pair) for x, heading in zip(chosen, headings, strict=True)]
    if len(set(headings)) < len(headings):  # which then name no strategy
        measures = list(headings)
    return layout.but(
        better=given.better or _better(search, layout, headings[0], measures, effects)
    )
