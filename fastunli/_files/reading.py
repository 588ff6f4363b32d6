"""Read one PSA: propose a layout, load it, audit it, and say what was done."""

import contextlib
import logging
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .._models.draws.serial import ORDER
from .._models.psa import PSA
from .._warning import DrawsWarning, InputWarning, warn
from . import packages, runs
from .advice import Others, command
from .audit import Finding, audit
from .detection.choosing import choose
from .detection.doubt import Refusal
from .layout import Layout, offer_of_by, quoted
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
            draws = self.reading.psa()._draws
            if draws.caveat or not draws.samples:  # replicates are allowed for
                warn(DrawsWarning(draws.caveat or finding.text, ORDER))


def read(layout: Layout, opener: Opener, *, detect: bool, others: Others) -> Read:
    """Read a layout, filling in what it leaves open if asked to `detect`.

    The `others` of a command's options go into the commands that a refusal prints.
    """
    if not detect:
        reading = load(layout, opener)
        return Read(reading, audit(reading), reading.notes())
    try:
        if layout.replicate is not None:
            return _of_runs(runs.with_draw_column(layout, opener), opener)
        return _of_draws(layout, opener)
    except Refusal as refusal:
        raise ValueError(refusal.message(others)) from None


def _of_draws(layout: Layout, opener: Opener) -> Read:
    """Detect a layout of draws. If the rows seem to be runs, offer that reading instead."""
    as_runs = _as_runs(layout, opener)
    try:
        reading, findings, notes = choose(layout, opener)
    except ValueError:
        if as_runs is None:
            raise
        raise _refusal_of_runs(as_runs) from None
    if as_runs and runs.are_noisy(as_runs):
        raise _refusal_of_runs(as_runs)
    return Read(reading, findings, [*reading.notes(), *notes])


def _of_runs(layout: Layout, opener: Opener) -> Read:
    """Detect the layout from the runs that are whole, then load it with all the rows."""
    found, _, notes = choose(layout, opener.choosy())
    reading = load(found.layout.but(range=layout.range), opener)
    return Read(reading, audit(reading), [*reading.notes(), *notes])


def _as_runs(layout: Layout, opener: Opener) -> Reading | None:
    """Read the rows as runs, if two columns number them and their numbers bear that out."""
    for other in _quietly(runs.suspected(layout, opener)):
        with contextlib.suppress(ValueError):
            reading, findings, _ = _of_runs(other, opener)
            if runs.are_runs(reading) and all(x.about != "columns" for x in findings):
                return reading
    return None


def _refusal_of_runs(reading: Reading) -> Refusal:
    draw, run = reading.layout.draw_column[0], str(reading.layout.replicate)
    text = (
        f"{reading.sheets[0].title}: each {draw} has several runs, told apart by {run!r}. Taken as "
        "draws, their noise counts as uncertainty; to remove it, use fastunli psa "
        f"{quoted('--replicate', run)}, or PSA.from_replicates. If they are scenarios, "
        f"{offer_of_by(run)}"
    )
    return Refusal(text, [("For runs of a patient-level model", reading.layout.words())])


def _quietly(layouts: Iterator[Layout]) -> Iterator[Layout]:
    with contextlib.suppress(ValueError):  # which the reading itself will raise
        yield from layouts


def log_command(words: Sequence[str], others: Others) -> None:
    _log.info("To repeat this reading:\n  %s", command(words, others))


def read_single(layout: Layout, *, detect: bool, others: Others) -> PSA:
    """Read one table of draws or runs, and log how. The `others` are as for `read`."""
    opener = Opener()
    layout = packages.filled_in(layout, opener) if detect else layout
    found = read(layout, opener, detect=detect, others=others)
    for note in found.notes:
        _log.info("%s", note)
    psa = found.reading.psa()
    if detect:
        log_command(found.reading.layout.words(), others)
    found.warn()
    return psa
