"""Weigh the layouts that detection proposes: go on with one, and refuse several or none."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

from ..audit import Finding, audit
from ..layout import Layout
from ..loading import Reading, load
from ..opening import Opener
from . import tables
from .doubt import Doubt, Refusal
from .proposal import propose

_MOST_DOUBTS, _MOST_TRIED, _MOST_SHOWN = 3, 12, 4


class Candidate(NamedTuple):
    reading: Reading
    findings: list[Finding]
    notes: list[str]

    @property
    def is_in_order(self) -> bool:
        return any(x.about == "order" for x in self.findings)

    @property
    def command(self) -> tuple[str, list[str]]:
        reading, layout = self.reading, self.reading.layout
        title = f"{reading.outcomes.shape[2]:,} draws of {', '.join(reading.names)}"
        title += f", in {layout.sheet}" * bool(layout.sheet) + ", as net benefits" * bool(layout.nb)
        title += "".join(f", where {column} is {value}" for column, value in layout.only)
        title += ", as increments" * bool(layout.incremental)
        title += ", with less effect being better" * (layout.better == "lower")
        return f"For {title}", layout.words()


class _Failed(Doubt):
    """A doubt from the audit. It keeps the `candidate`, if that may be right all the same."""

    def __init__(self, given: Layout, candidate: Candidate, fault: Finding) -> None:
        fixed = given.but(header_row=candidate.reading.layout.header_row)
        super().__init__(fault.text, *(fixed.but(**x) for x in fault.repairs if x))
        self.candidate = candidate if {} in fault.repairs else None


def _candidate(given: Layout, opener: Opener, said: Layout | None) -> Candidate:
    """Propose, load and audit one layout. A fault in what the user `said` is left for a warning."""
    layout, notes, remarks = propose(given, opener, is_users=bool(said))
    reading = load(layout, opener)
    findings = [Finding("remark", text) for text in remarks] + audit(reading)
    candidate = Candidate(reading, findings, notes)
    for fault in (x for x in findings if x.about in ("rows", "columns")):
        if not said or not (said.names_its_outcomes or (said.range and fault.about == "rows")):
            raise _Failed(given, candidate, fault)
    return candidate


def _settled(doubt: Doubt, opener: Opener, depth: int = _MOST_DOUBTS) -> Iterator[Candidate]:
    """Yield the readings that settle a doubt, so that no advice is given which fails the audit."""
    for alternative in doubt.alternatives[:_MOST_TRIED]:
        with contextlib.suppress(ValueError):
            try:
                yield _candidate(alternative, opener, None)
            except Doubt as further:
                yield from _settled(further, opener, depth - 1) if depth else ()
    if isinstance(doubt, _Failed) and doubt.candidate:
        yield doubt.candidate


def choose(given: Layout, opener: Opener) -> Candidate:
    tried: list[tuple[int, list[Candidate], ValueError | None]] = []
    for table in tables.to_try(given, opener):
        try:
            found = _candidate(table, opener, given)
            tried.append((found.reading.outcomes.shape[2], [found], None))
        except ValueError as error:
            advice = list(_settled(error, opener)) if isinstance(error, Doubt) else []
            tried.append((tables.length(table, opener), advice, error))

    # Beside a table of draws, one that is short or in order is one of summaries, or a trace.
    def rank(length: int, found: list[Candidate], error: ValueError | None) -> tuple[bool, ...]:
        is_flawed = not isinstance(error, Doubt | None) and 2 * length >= longest
        is_free = is_flawed or any(not x.is_in_order for x in found)
        return length >= tables.LEAST_DRAWS, bool(found) or is_flawed, is_free

    longest = max(length for length, _, _ in tried)
    best = max(rank(*x) for x in tried)
    kept = sorted((x for x in tried if rank(*x) == best), key=lambda x: -x[0])
    errors = [error for _, _, error in kept if error]
    readings = ((x.reading.layout, x) for _, found, _ in kept for x in found)
    candidates = {layout.but(only=tuple(sorted(layout.only))): x for layout, x in readings}
    if not errors and len(candidates) == 1:
        return next(iter(candidates.values()))
    if errors and not candidates:
        raise errors[0]
    text = str(errors[0]) if errors else f"{given.files[0]} has several sheets or tables of draws"
    if len(likeliest := sorted(candidates.values(), key=lambda x: x.is_in_order)) > _MOST_SHOWN:
        text += f". These are the first {_MOST_SHOWN} of the readings that could be right"
    raise Refusal(text, [x.command for x in likeliest[:_MOST_SHOWN]])
