"""Read one PSA: propose a layout, load it, audit it, and say what was done."""

import contextlib
import logging
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .._decisions.draws.serial import ORDER
from .._warning import DrawsWarning, InputWarning, warn
from . import runs
from .audit import Finding, audit
from .detection.choosing import choose
from .detection.doubt import Refusal
from .layout import Layout, command, offer_of_by, quoted
from .loading import Reading, load
from .opening import Opener

_log = logging.getLogger("fastunli")


class Read(NamedTuple):
    """A reading, and what there is to say about it."""

    reading: Reading
    findings: list[Finding]
    notes: list[str]

    def warn(self) -> None:
        for finding in self.findings:
            if finding.about != "order":
                warn(InputWarning(finding.text, finding.subject))
                continue
            draws = self.reading.models().psa._draws
            if draws.caveat or not draws.samples:  # replicates are allowed for
                warn(DrawsWarning(draws.caveat or finding.text, ORDER))


def read(layout: Layout, opener: Opener, *, detect: bool, others: Sequence[str]) -> Read:
    """Read a layout, filling in what it leaves open if asked to `detect`.

    The `others` of a command's options go into the commands that a refusal prints.
    """
    if not detect:
        reading = load(layout, opener)
        return Read(reading, audit(reading), reading.notes())
    try:
        if layout.replicate is not None:
            return _of_runs(runs.with_draw_column(layout, opener), opener)
        remarks = _doubt_runs(layout, opener)
        reading, findings, notes = choose(layout, opener)
    except Refusal as refusal:
        raise ValueError(refusal.message(others)) from None
    return Read(reading, remarks + findings, [*reading.notes(), *notes])


def _of_runs(layout: Layout, opener: Opener) -> Read:
    """Detect the layout from the runs that are whole, then load it with all the rows."""
    found, _, notes = choose(layout, opener.choosy())
    reading = load(found.layout.but(range=layout.range), opener)
    return Read(reading, audit(reading), [*reading.notes(), *notes])


def _doubt_runs(layout: Layout, opener: Opener) -> list[Finding]:
    """Refuse to take runs for draws; or only remark on that, if the outcomes were named."""
    for other in _quietly(runs.suspected(layout, opener)):
        try:
            reading, findings, _ = _of_runs(other, opener)
        except ValueError:
            continue
        if runs.are_runs(reading) and all(x.about != "columns" for x in findings):
            (draw,), run = other.draw_column, str(other.replicate)
            text = (
                f"{reading.sheets[0].title}: each {draw} has several runs, told apart by {run!r}. "
                "Taken as draws, their noise would count as uncertainty; to remove it, use "
                f"fastunli psa {quoted('--replicate', run)}, or NormalModel.from_replicates. If "
                f"they are scenarios, {offer_of_by(run)}"
            )
            if layout.names_its_outcomes:
                return [Finding("remark", text, subject="the runs")]
            raise Refusal(text, [("For runs of a patient-level model", reading.layout.words())])
    return []


def _quietly(layouts: Iterator[Layout]) -> Iterator[Layout]:
    with contextlib.suppress(ValueError):  # which the reading itself will raise
        yield from layouts


def log_command(words: Sequence[str]) -> None:
    _log.info("To repeat this reading:\n  %s", command(words))


def read_single(layout: Layout, *, detect: bool, others: Sequence[str] = ()) -> Reading:
    """Read one table of draws or runs, and log how. The `others` are as for `read`."""
    found = read(layout, Opener(), detect=detect, others=others)
    for note in found.notes:
        _log.info("%s", note)
    if detect:
        log_command([*found.reading.layout.words(), *others])
    found.warn()
    return found.reading
