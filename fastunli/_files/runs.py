"""Recognise a file with a row for each run of a patient-level model."""

import itertools
import re

import numpy as np

from .._models.replicates.hidden import MATERIAL
from . import numbering
from .detection import tables
from .formats.cells import key
from .layout import Layout
from .loading import Reading
from .names import is_counter_name
from .opening import Opener

_RUN = re.compile(
    r"(?:inner)?(?:rep(?:licate|lication|eat|etition)?|run|seed)s?\.?(?:id|no|num|number)?"
)
_SET = re.compile(r"(?:param(?:eter)?s?\.?)?set\.?(?:id|no|num|number)?|outer(?:loop)?")
_CHANCE = 4.75  # in standard deviations


def numberings(layout: Layout, opener: Opener) -> list[Layout]:
    """List the ways in which two columns could number draws and runs, the likeliest first."""
    _, sheet = tables.longest(layout.but(replicate=None), opener)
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
    """Say whether the rows of a draw belong together, and yet differ enough to matter."""
    draws, outcomes = numbering.split(reading.numbers)[0], reading.outcomes
    sizes = np.bincount(draws)
    if not 1 < len(sizes) < 0.9 * len(draws):
        return False
    totals = outcomes.reshape(-1, len(draws))
    increments = (outcomes[:, 1:] - outcomes[:, :1]).reshape(-1, len(draws))
    values = np.vstack([totals, increments])
    within = np.array([np.var(x - (np.bincount(draws, x) / sizes)[draws]) for x in values])
    whole = values.var(axis=1)
    are_alike = (
        len(draws) * (whole - within) > (len(sizes) + _CHANCE * np.sqrt(2 * len(sizes))) * whole
    )
    share_parameters = any(len(set(x[:999])) > 1 for x in reading.parameters.values())
    # An increment that is constant holds only the rounding errors of its two outcomes.
    least = MATERIAL * whole * (1 - len(sizes) / len(draws)) + (1e-12 * abs(totals).max()) ** 2
    return bool((share_parameters or are_alike.any()) and (within > least)[len(totals) :].any())
