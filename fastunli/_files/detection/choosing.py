"""Weigh the layouts that detection proposes: go on with one, and refuse several or none."""

from collections.abc import Iterator

from ..advice import Doubt, Offer
from ..audit import audit
from ..layout import Layout
from ..loading import Reading, load
from ..opening import Opener
from . import tables
from .proposal import propose

_MOST_DOUBTS, _MOST_TRIED, _MOST_SHOWN = 3, 12, 4


def _audited(given: Layout, opener: Opener) -> Reading:
    layout, notes = (given, []) if given.no_detect else propose(given, opener)
    reading = load(layout, opener)
    reading.notes += notes
    audit(reading, given)
    return reading


def _offer(reading: Reading) -> Offer:
    layout, rows = reading.layout, "runs" if reading.layout.replicate else "draws"
    title = f"For {len(reading.numbers):,} {rows} of {', '.join(reading.names)}"
    title += f", in {layout.sheet}" * bool(layout.sheet) + ", as net benefits" * bool(layout.nb)
    title += "".join(f", where {column} is {value}" for column, value in layout.only)
    title += ", as increments" * bool(layout.incremental)
    title += ", with less effect being better" * (layout.better == "lower")
    return title, layout.but(no_detect=True).words()


def _offers(error: ValueError, opener: Opener, depth: int = _MOST_DOUBTS) -> Iterator[Offer]:
    """Yield the commands that settle a doubt, so that none is offered which fails the audit."""
    if isinstance(error, Doubt):
        yield from error.offers
        for alternative in error.alternatives[: _MOST_TRIED if depth else 0]:
            try:
                yield _offer(_audited(alternative, opener))
            except ValueError as further:
                yield from _offers(further, opener, depth - 1)


def choose(given: Layout, opener: Opener) -> Reading:
    layouts = tables.to_try(given, opener)
    lengths = {x: tables.length(x, opener) for x in layouts}
    tried: list[tuple[tuple[bool, bool], Reading | ValueError, list[Offer]]] = []
    for layout in sorted(layouts, key=lambda x: -lengths[x]):
        found: Reading | ValueError
        try:
            found = _audited(layout, opener)
            length, offers = len(found.numbers), [_offer(found)]
        except ValueError as error:
            found, length, offers = error, lengths[layout], list(_offers(error, opener))
        # A short table is one of summaries. A long one with a bad cell may still be the draws.
        is_flawed = type(found) is ValueError and 2 * length >= max(lengths.values())
        tried.append(((length >= tables.LEAST_DRAWS, bool(offers) or is_flawed), found, offers))
    best = [x for x in tried if x[0] == max(rank for rank, _, _ in tried)]
    errors = [x for _, x, _ in best if isinstance(x, ValueError)]
    offers = list({tuple(sorted(x[1])): x for _, _, own in best for x in own}.values())
    if isinstance(found := best[0][1], Reading) and len(offers) == 1 and not errors:
        return found
    text = str(errors[0]) if errors else f"{given.files[0]} has several sheets or tables of draws"
    if len(offers) > _MOST_SHOWN:
        text += f". These are the first {_MOST_SHOWN} of the readings that could be right"
    raise Doubt(text, offers=offers[:_MOST_SHOWN])
