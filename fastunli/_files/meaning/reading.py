"""From the chosen strategies to a decision: which way is up, and any missing comparator."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._elementwise.execute import Floats
from ..formats.cells import key
from . import names
from .pairs import Pair
from .request import Request, log
from .strategies import Candidate, common_comparator


class Reading(NamedTuple):
    """Rows for the strategies: their costs, or None, and their effects or net benefits."""

    names: list[str]
    costs: Floats | None
    effects: Floats


def lower_is_better(title: str, headings: Sequence[str], effects: Floats, increments: bool) -> bool:
    """From what all the effects' names say, if their signs bear it out."""
    means = effects.mean(axis=1)
    if all(map(names.is_loss, headings)):
        # Some report the DALYs averted, as a positive number, under the name of an increment.
        contradicted = (means >= 0).all() if increments else (means < 0).any()
        lower, usual = True, "negative for a gain" if increments else "positive"
    elif all(names.names_a_harm(x) and names.is_averted(x) for x in headings):
        contradicted, lower, usual = (means <= 0).all(), False, "positive"
    elif any("daly" in x.lower() for x in headings):
        contradicted, lower, usual = True, False, "in the same sense as the others"
    else:
        return False
    if contradicted and means.any():
        raise ValueError(
            f"{title}: by its name {headings[0]!r} would be {usual}, and it is not. Give "
            f"--better {'higher' if lower else 'lower'} if its sign was reversed, or else "
            f"--better {'lower' if lower else 'higher'}"
        )
    return lower


def _with_comparator(reading: Reading, pairs: Sequence[Pair]) -> Reading:
    given, costs, effects = reading
    if (~effects.any(axis=1) & (True if costs is None else ~costs.any(axis=1))).any():
        return reading  # it has its own columns, of zeros
    name = pairs[0].comparator or "Comparator"
    while key(name) in map(key, given):
        name += "'"
    log.info("These are increments, so %r was added as a strategy, at zero.", name)
    zeros = np.zeros((1, effects.shape[1]))
    return Reading(
        [name, *given],
        None if costs is None else np.vstack([zeros, costs]),
        np.vstack([zeros, effects]),
    )


def decide(
    title: str, chosen: Sequence[Candidate], headings: Sequence[str], request: Request
) -> Reading:
    """`headings` name the effects. The comparator of increments is added, and losses negated."""
    pairs, values = [x.pair for x in chosen], np.array([x.values for x in chosen])
    marked = [pair.increment for pair in pairs]
    increments = all(marked) if request.incremental is None else request.incremental
    if any(marked) and not all(marked) and request.incremental is None:
        listed = ", ".join(x for x, mark in zip(headings, marked, strict=True) if mark)
        warnings.warn(
            f"{title}: taken as totals, though named like increments: {listed}", stacklevel=2
        )
    if increments and len(common_comparator(title, list(chosen))) < len(chosen):
        raise ValueError(f"{title}: name only the increments over one comparator")

    costs, effects = values[:, 0] if values.shape[1] > 1 else None, values[:, -1]
    if request.better == "lower" or (
        not request.better and lower_is_better(title, headings, effects, increments)
    ):
        log.info(
            "Less is better, so the effects were negated: %s.", ", ".join(dict.fromkeys(headings))
        )
        effects = 0 - effects
    reading = Reading([pair.name or "Intervention" for pair in pairs], costs, effects)
    reading = _with_comparator(reading, pairs) if increments else reading
    if len(reading.names) < 2:
        raise ValueError(
            f"{title}: found 1 strategy, and a decision needs at least 2. If its numbers are "
            "increments over a comparator, give --incremental"
        )
    return reading
