"""Read one PSA, of draws or of runs: propose a layout, load it, audit it, and log it."""

import contextlib
import itertools
import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays.array import Array
from .._arrays.axes import Axis
from .._arrays.axis_roles import DRAW
from .._draws.parse_draws import given_draws
from .._draws.serial import REFUSAL_Z
from .._io.cells import key
from .._models.psa import PSA, denoised, psa_with
from .._models.sample.state import SampleModel
from .._replicates.noise_detection import MATERIAL, share_of_noise
from .._sweeps.scenarios import Scenarios
from .._typing import Floats
from .._warning import warn
from . import opening, packages
from .detect import choosing
from .detect.choosing import choose
from .layout import Layout, Others, command, with_offers
from .loading import Reading
from .names import is_counter_name
from .opening import Opener


def psa_of(
    outcomes: Sequence[Floats],
    params: Mapping[str, Any],
    names: Sequence[str],
    runs: Floats | None,
    scenarios: Scenarios,
) -> PSA:
    """Build a PSA from outcomes of shape (..., rows, K). `runs` numbers rows that are runs."""
    titled: dict[str, Any] = dict(
        zip(["costs", "effects"][-len(outcomes) :], outcomes, strict=True)
    )
    if scenarios.shape:  # named, so that many scenarios do not pass for the draws
        axes = *[Axis()] * len(scenarios.shape), Axis(name=DRAW), Axis()
        titled = {title: Array(title, x, axes) for title, x in titled.items()}
    if runs is None:
        state = SampleModel.from_arrays(titled, params, names)
    else:
        draws, replicates = opening.split(runs)
        state = denoised(given_draws(titled, params, names, ids=draws), replicates)
    return psa_with(replace(state, scenarios=scenarios))


_RUN = re.compile(
    r"(?:inner)?(?:rep(?:licate|lication|eat|etition)?|run|seed)s?\.?(?:id|no|num|number)?"
)
_SET = re.compile(r"(?:param(?:eter)?s?\.?)?set\.?(?:id|no|num|number)?|outer(?:loop)?")


def layouts_of_runs(layout: Layout, opener: Opener) -> list[Layout]:
    """List the ways in which two columns could number draws and runs, the likeliest first."""
    _, sheet = choosing.longest(layout.but(replicate=None), opener)
    given = sheet.positions([layout.replicate] if layout.replicate else [])
    counts, is_run = dict[int, int](), dict[int, bool]()
    for i, name in enumerate(sheet.names):
        is_run[i] = bool(_RUN.fullmatch(key(name)))
        if (
            is_run[i]
            or is_counter_name(name)
            or _SET.fullmatch(key(name))
            or name in layout.draw_column
        ):
            counts[i] = len(sheet.cells(i).unique())
    ranked = sorted((i for i in counts if counts[i] > 1), key=lambda i: (is_run[i], -counts[i]))
    repeating = [i for i in ranked if counts[i] < len(sheet.rows) and i not in given]
    if given and len([i for i in repeating if not is_run[i]] or repeating) != 1:
        raise ValueError(
            f"{sheet.title}: cannot tell which column numbers the sets of parameters; give "
            f"--draw-column. {sheet.table.listing()}"
        )
    return [
        layout.but(draw_column=sheet.references([draw]), replicate=sheet.table.reference(run))
        for draw, run in itertools.product(repeating[:2], given or ranked[::-1])
        if draw != run and (given or is_run[run] or counts[run] < counts[draw])
    ]


def are_noisy_runs(reading: Reading) -> bool:
    """Say whether the rows of each draw are runs: alike, yet different enough to matter."""
    draws = opening.split(reading.numbers)[0]
    outcomes = reading.outcomes
    sizes = np.bincount(draws)
    if not 1 < len(sizes) < 0.9 * len(draws):
        return False
    totals = outcomes.reshape(-1, len(draws))
    increments = (outcomes[:, 1:] - outcomes[:, :1]).reshape(-1, len(draws))
    values = np.vstack([totals, increments])
    within = np.array([np.var(x - (np.bincount(draws, x) / sizes)[draws]) for x in values])
    whole = values.var(axis=1)
    are_alike = (
        len(draws) * (whole - within) > (len(sizes) + REFUSAL_Z * np.sqrt(2 * len(sizes))) * whole
    )
    share_parameters = any(len(set(x[:999])) > 1 for x in reading.parameters.values())
    are_noisy = share_of_noise(outcomes, draws) > MATERIAL
    return bool((share_parameters or are_alike.any()) and are_noisy)


_log = logging.getLogger("fastunli")


def read(given: Layout, opener: Opener) -> Reading:
    """Read a layout, and fill in what it leaves open. Rows that are runs are read as such."""
    if given.replicate is not None:
        is_whole = any(given.draw_column) or given.no_detect
        return choose(given if is_whole else layouts_of_runs(given, opener)[0], opener)
    numberings = []
    with contextlib.suppress(ValueError):  # the reading below raises the same error
        numberings = layouts_of_runs(given, opener)
    for layout in numberings:
        try:
            reading = choose(layout.but(accept=("failed-runs", *given.accept)), opener)
        except ValueError:
            continue
        if are_noisy_runs(reading):
            reading = choose(layout, opener)
            reading.notes.append(f"Each draw has several runs, told apart by {layout.replicate!r}.")
            return reading
    return choose(given, opener)


def log_command(layout: Layout, others: Others, *more: str) -> None:
    words = [*layout.but(no_detect=True).words(), *more]
    _log.info("To repeat this reading:\n  %s", command(words, others))


def read_single(layout: Layout, others: Others) -> tuple[PSA, Layout]:
    """Read one PSA, and log the command that repeats the reading, with the user's `others`."""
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
