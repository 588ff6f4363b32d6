"""Build a PSA from the numbers that were read, whether their rows are draws or runs."""

from collections.abc import Mapping, Sequence
from typing import Any

from .._inputs.array import Array
from .._inputs.casting import DRAW
from .._labels.axes import Axis
from .._models.draws.given import given_draws
from .._models.psa import PSA
from .._models.replicates.denoising import denoised
from .._typing import Floats
from . import numbering


def psa_of(
    outcomes: Sequence[Floats], params: Mapping[str, Any], names: Sequence[str], runs: Floats | None
) -> PSA:
    """Take outcomes of shape (..., rows, K). If the rows are `runs`, those are their numbers."""
    titled: dict[str, Any] = dict(
        zip(["costs", "effects"][-len(outcomes) :], outcomes, strict=True)
    )
    if scenarios := outcomes[0].shape[:-2]:  # however many, they are not the draws
        axes = *[Axis()] * len(scenarios), Axis(name=DRAW), Axis()
        titled = {title: Array(title, x, axes) for title, x in titled.items()}
    psa: PSA = PSA.__new__(PSA)
    if runs is None:
        return psa._load(titled, params, names)
    draws, replicates = numbering.split(runs)
    return psa._fill(denoised(given_draws(titled, params, names, ids=draws), replicates))
