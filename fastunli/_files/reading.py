"""Read one PSA: propose a layout, load it, audit it, and say what was done."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

from .._decisions.draws.serial import ORDER
from .._decisions.psa import PSA
from .._warning import DrawsWarning, InputWarning, warn
from .audit import Finding, audit
from .detection.choosing import choose
from .detection.doubt import Refusal
from .layout import Layout, command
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


def read(layout: Layout, opener: Opener, *, detect: bool, others: Sequence[str]) -> Read:
    """Read a layout, filling in what it leaves open if asked to `detect`.

    The `others` of a command's options go into the commands that a refusal prints.
    """
    if not detect:
        reading = load(layout, opener)
        return Read(reading, audit(reading), reading.notes())
    try:
        reading, findings, notes = choose(layout, opener)
    except Refusal as refusal:
        raise ValueError(refusal.message(others)) from None
    return Read(reading, findings, [*reading.notes(), *notes])


def log_command(words: Sequence[str]) -> None:
    _log.info("To repeat this reading:\n  %s", command(words))


def read_single(layout: Layout, *, detect: bool, others: Sequence[str] = ()) -> PSA:
    """Read one PSA, and log how. The `others` are as for `read`."""
    found = read(layout, Opener(), detect=detect, others=others)
    for note in found.notes:
        _log.info("%s", note)
    if detect:
        log_command([*found.reading.layout.words(), *others])
    psa = found.reading.psa()
    found.warn()
    return psa
