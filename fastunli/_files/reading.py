"""Read one PSA: propose a layout, load it, audit it, and say what was done."""

import contextlib
import logging

from .._models.psa import PSA
from .._sweeps.scenarios import Scenarios
from .._warning import warn
from . import packages, runs
from .advice import Others, command, with_offers
from .detection.choosing import choose
from .layout import Layout
from .loading import Reading
from .models import psa_of
from .opening import Opener

_log = logging.getLogger("fastunli")


def read(given: Layout, opener: Opener) -> Reading:
    """Read a layout, and fill in what it leaves open. Rows that are runs are read as such."""
    if given.replicate is not None:
        is_whole = any(given.draw_column) or given.no_detect
        return choose(given if is_whole else runs.numberings(given, opener)[0], opener)
    numberings = []
    with contextlib.suppress(ValueError):  # which the reading itself will raise
        numberings = runs.numberings(given, opener)
    for layout in numberings:
        try:
            reading = choose(layout.but(accept=("failed-runs", *given.accept)), opener)
        except ValueError:
            continue
        if runs.are_noisy_runs(reading):
            reading = choose(layout, opener)
            reading.notes.append(f"Each draw has several runs, told apart by {layout.replicate!r}.")
            return reading
    return choose(given, opener)


def log_command(layout: Layout, others: Others, *more: str) -> None:
    words = [*layout.but(no_detect=True).words(), *more]
    _log.info("To repeat this reading:\n  %s", command(words, others))


def read_single(layout: Layout, others: Others) -> tuple[PSA, Layout]:
    """Read one table of draws or runs, and log how. Commands that are printed keep the `others`."""
    opener = Opener()
    with with_offers(others):
        reading = read(packages.filled_in(layout, opener), opener)
    for note in reading.notes:
        _log.info("%s", note)
    numbers = reading.numbers if reading.layout.replicate else None
    psa = psa_of(
        list(reading.outcomes.swapaxes(1, 2)),
        reading.parameters,
        reading.names,
        numbers,
        Scenarios(),
    )
    if not layout.no_detect:
        log_command(reading.layout, others)
    for warning in reading.warnings:
        warn(warning)
    return psa, reading.layout
