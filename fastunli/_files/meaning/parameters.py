"""Which of the remaining columns are parameters: inputs to the model, one number a draw."""

import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._elementwise.execute import Floats
from ..formats.cells import key
from . import arithmetic, names
from .reading import Reading
from .sheet import Sheet

# The prefixes by which modellers mark a cost, a utility, a probability or a rate as an input.
_INPUT = re.compile(r"(?:[cupr]|cost|price|util|utility)(?:[_.]|[A-Z][a-z])")


def is_named_outcome(name: str, strategies: Sequence[str]) -> bool:
    """An NMB, an increment, or another of the strategies' outcomes, such as their life years."""
    if names.names_a_result(name) or names.names_the_winner(name):
        return True
    owners = set(map(key, strategies))
    for role in (names.COSTS, *names.EFFECTS, names.NET_BENEFITS):
        if parsed := names.parse(name, role):
            plain_cost = role == names.COSTS and not parsed.increment and parsed.discounted is None
            owned = key(parsed.stem) in owners and not plain_cost
            if owned or (not parsed.stem and (parsed.increment or role != names.COSTS)):
                return True
    return False


def is_computed(name: str, values: Floats, outcomes: arithmetic.Outcomes) -> bool:
    """An input may equal one outcome, as the cost of surgery does. That is no sign."""
    if len(values) < arithmetic.LEAST_DRAWS or not values[: arithmetic.SAMPLE].std():
        return False
    if outcomes.is_net_benefit(values) or outcomes.is_ratio(values):
        return True
    return outcomes.is_difference(values) and not _INPUT.match(name)


def side_table_blocks(sheet: Sheet, taken: Sequence[int]) -> set[int]:
    """Runs of columns set apart from the draws, that end early or begin with a grid of values."""
    found = set()
    for block in {sheet.blocks[i] for i in sheet.unused} - {sheet.blocks[i] for i in taken}:
        columns = [i for i in sheet.unused if sheet.blocks[i] == block]
        steps = np.diff(sheet.lenient(columns[0]))
        is_grid = len(steps) >= arithmetic.LEAST_DRAWS and steps[0] and np.allclose(steps, steps[0])
        if is_grid or not any(sheet.filled(i).all() for i in columns):
            found.add(block)
    return found


def take_named(sheet: Sheet, indices: Sequence[int]) -> dict[str, Any]:
    """The user's own choice. A column of words is a category."""
    return {
        sheet.labels[i]: sheet.numbers(i)
        if sheet.count_numbers(i)
        else np.array(sheet.categories(i))
        for i in sheet.take("Parameters", indices)
    }


def take_found(
    sheet: Sheet, reading: Reading, outcomes: Sequence[int], rows: Any = slice(None)
) -> dict[str, Any]:
    """Every other column of numbers. One with a flaw is left out, so as not to block the rest.

    `outcomes` are the columns that were read as such; `rows` puts the rest in the draws' order.
    """
    costs = np.zeros_like(reading.effects) if reading.costs is None else reading.costs
    known, aside = arithmetic.Outcomes(costs, reading.effects), side_table_blocks(sheet, outcomes)
    found, computed = {}, []
    for index in sheet.unused:
        name = sheet.names[index]
        if is_named_outcome(name, reading.names):
            computed.append(index)
        elif (
            sheet.blocks[index] not in aside and sheet.is_numeric(index) and (name or not outcomes)
        ):
            try:
                values = sheet.numbers(index)
            except ValueError as flaw:
                warnings.warn(f"{flaw}, so it is not taken as a parameter", stacklevel=2)
                continue
            if is_computed(name, values[rows], known):
                computed.append(index)
            else:
                found[index] = values
    sheet.take("Results, and so not parameters,", computed)
    sheet.take("Parameters", list(found))
    return {sheet.labels[i]: values for i, values in found.items()}
