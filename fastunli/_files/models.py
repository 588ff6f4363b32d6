"""Build a PSA from the numbers that were read, whether their rows are draws or runs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from .._inputs.array import Array
from .._inputs.casting import DRAW
from .._labels.axes import Axis
from .._models.draws.given import given_draws
from .._models.kept import Kept
from .._models.psa import PSA, denoised, psa_with
from .._sweeps.scenarios import Scenarios
from .._typing import Floats
from . import numbering


def psa_of(
    outcomes: Sequence[Floats],
    params: Mapping[str, Any],
    names: Sequence[str],
    runs: Floats | None,
    scenarios: Scenarios,
) -> PSA:
    """Take outcomes of shape (..., rows, K). If the rows are `runs`, those are their numbers."""
    titled: dict[str, Any] = dict(
        zip(["costs", "effects"][-len(outcomes) :], outcomes, strict=True)
    )
    if scenarios.shape:  # however many, they are not the draws
        axes = *[Axis()] * len(scenarios.shape), Axis(name=DRAW), Axis()
        titled = {title: Array(title, x, axes) for title, x in titled.items()}
    if runs is None:
        state = Kept.from_arrays(titled, params, names)
    else:
        draws, replicates = numbering.split(runs)
        state = denoised(given_draws(titled, params, names, ids=draws), replicates)
    return psa_with(replace(state, scenarios=scenarios))
