"""Reduce replicate runs to each draw's means and their noise, and fit a normal model to those."""

from typing import Any, NamedTuple

import numpy as np

from ..._typing import Floats
from ..draws import moments
from ..draws.given import GivenDraws
from . import noise, seeds
from .runs import Rows, Runs


class Averaged(NamedTuple):
    """The draws, each with the mean outcomes of its runs."""

    outcomes: list[Any]  # blocks, with a row for each draw
    parameters: list[Any]
    runs: Rows  # how many each draw has
    noise: Floats  # its covariance in those means
    freedom: float  # the degrees of freedom of that estimate


def averaged(given: GivenDraws, numbers: Rows | None = None) -> Averaged:
    """Average runs that lie along an axis, or rows with draw codes and perhaps run `numbers`."""
    outcomes = [block for table in given.tables[:-1] for block in table.blocks]
    if given.codes is None:
        runs = Runs.along_axis(given.draws, max(x.shape[-3] for x in outcomes))
    else:
        runs = Runs.of_rows(given.codes, numbers)
    if (most := runs.sizes.max()) < 2:
        raise ValueError(
            f"each draw has {most} replicate, and it takes at least 2 to tell the noise from the "
            "uncertainty; split each draw's patients into several runs"
        )
    with given.naming_bad_draws(), np.errstate(over="ignore", invalid="ignore"):
        moments.moments_of(outcomes)  # which finds any run that is to blame
        parameters = runs.parameters(given)
        analysis = noise.analysed(outcomes, runs, given.scenarios.shape)
    seeds.refuse_slips(given, runs, analysis, parameters)
    within = analysis.within * np.mean(1 / runs.sizes)
    return Averaged(analysis.means, parameters, runs.sizes, within, noise.freedom(runs))
