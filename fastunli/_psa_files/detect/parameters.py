"""Find which of the remaining columns are parameters: inputs to the model, one number a draw.

A column that follows from the outcomes, such as "is cost-effective", is a *verdict* and no
parameter. A verdict cuts the plane of two strategies' increments along lines through the origin. An
input may part the draws as cleanly, so that is a doubt, and no proof.
"""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from ..._draws import covariances
from ..._io import numbers
from ..._io.cells import key
from ..._io.sheet import Sheet
from ..._typing import Floats
from .. import arithmetic, names, rows
from ..layout import Doubt, Layout, Names
from ..loading import Part, Reading
from .wide import free_columns

_MOST_CUTS, _LEAST_ON_A_SIDE = 4, 8
_ROUNDED = 0.02  # the share of the rarer kind that rounding may put on the wrong side


def is_verdict(values: Floats, outcomes: Floats) -> bool:
    """Say whether the outcomes decide which draws have a column's commonest value.

    `outcomes` has shape (1 or 2, strategies, draws). An opportunity loss counts too, since that is
    0 wherever a strategy wins.
    """
    distinct, counts = np.unique(values, return_counts=True)
    flags = values == distinct[counts.argmax()]
    if (rarer := np.bincount(flags, minlength=2).min()) < _LEAST_ON_A_SIDE:
        return False
    for first, second in itertools.combinations(outcomes.swapaxes(0, 1), 2):
        increments = second - first
        whitened = covariances.whitener(increments @ increments.T) @ increments
        angles = np.arctan2(whitened[0], whitened[1] if len(whitened) == 2 else 1)
        cuts = np.count_nonzero(np.diff(flags[np.argsort(angles)]))
        if cuts <= _MOST_CUTS + 2 * _ROUNDED * rarer:
            return True
    return False


# The prefixes by which modellers mark a cost, a utility, a probability or a rate as an input.
_INPUT = re.compile(r"(?:[cupr]|[hr]r|cost|price|prob|util|utility)(?:[_.]|[A-Z][a-z]|$)")
# What samplers such as JAGS and Stan, and models, write beside their parameters.
_RESERVED = re.compile(
    r"(?i)deviance|\w+__|\.(?:chain|iteration|n_indiv)|(?:.*[\W_])?seed\d*|"
    r"(?:optimal|best)(?:.?strategy)?"
)


def is_named_outcome(name: str, strategies: Sequence[str]) -> bool:
    """Say whether a name is of a net benefit, an increment, or an outcome such as life years."""
    if names.names_a_result(name):
        return True
    owners = set(map(key, strategies))
    bare = names.without_summary_word(name)
    for role in (names.COSTS, *names.EFFECTS, names.NET_BENEFITS):
        if parsed := names.parse(bare, role):
            is_price = role == names.COSTS and bare == name and not parsed.increment
            if key(parsed.stem) in owners and not (is_price and parsed.discounted is None):
                return True
            if not parsed.stem and not is_price:
                return True
    return False


def _is_computed(name: str, values: Floats, known: arithmetic.Outcomes) -> bool:
    """Say whether a column was computed from the outcomes.

    An input may equal one outcome, as the cost of surgery does, so that is no sign.
    """
    sample = values[: arithmetic.SAMPLE]
    if len(sample) < arithmetic.LEAST_DRAWS or not np.isfinite(sample).all() or not sample.std():
        return False
    if known.is_net_benefit(sample) or known.is_ratio(sample):
        return True
    least = 0 if re.search("(?i)[qd]aly", name) else arithmetic.LEAST_WTP
    return not _INPUT.match(name) and (
        known.is_difference(sample) or known.is_summary(sample) or known.is_multiple(sample, least)
    )


def _totals_behind(columns: dict[int, Floats], increments: Floats) -> set[int]:
    """Find pairs of columns whose difference is one of the increments."""
    indices = list(columns)
    firsts = np.array([x[0] for x in columns.values()])
    found = set[int]()
    for increment in increments:
        if len(increment) >= arithmetic.LEAST_DRAWS and increment.std():
            near = abs(firsts[:, None] - firsts - increment[0]) <= 1.5 + 1e-3 * abs(firsts)
            for i, k in np.argwhere(near)[:10_000]:
                if arithmetic.is_difference(increment, columns[indices[i]], columns[indices[k]]):
                    found |= {indices[i], indices[k]}
    return found


def _doubt_lost_strategies(
    given: Layout, sheet: Sheet, columns: Sequence[int], totals: list[set[int]]
) -> None:
    """Doubt increments if more strategies have columns of totals than the increments compare."""
    words = {i: set(names.words(sheet.names[i])) for i in columns}
    kinds = []
    for compared in totals:
        shared, every = (f(*(words[i] for i in compared)) for f in (set.intersection, set.union))
        alike = (i for i in columns if i in compared or (shared and words[i] & every == shared))
        kinds.append({frozenset(words[i] - shared): i for i in alike})
    if len(owners := [x for x in kinds[0] if x in kinds[-1]]) > len(totals[0]):
        named = given.with_outcomes(*(sheet.references([x[k] for k in owners]) for x in kinds))
        raise Doubt(
            f"{sheet.title}: the increments leave out some strategies whose totals stand beside "
            "them. Name the totals, with --cost-columns and --effect-columns",
            named.but(incremental=False),
        )


def _could_be_drawn(layout: Layout, part: Part) -> dict[int, Floats]:
    """Read the columns with a number for each draw, but for counters, settings and side tables."""
    sheet = part.sheet
    found = {}
    for index in free_columns(layout, sheet):
        name, cells = sheet.names[index], sheet.lenient(index)[part.grid]
        block = sheet.block_of(index)
        values = cells[:, 0]
        # A side table stands apart from the outcomes, and begins with a grid.
        is_apart = part.outcomes and min(block) > max(part.outcomes)
        is_setting = (
            len(values) >= arithmetic.LEAST_DRAWS and not np.ptp(values) and not _INPUT.match(name)
        )
        is_numbering = index == part.draw and np.isfinite(sheet.serials(index)).all()
        if (
            (name or not part.outcomes)
            and sheet.is_numeric(index)
            and 2 * sheet.filled(index).sum() > len(sheet.rows)
            and not (is_apart and numbers.is_grid(sheet.lenient(block[0])))
            and not (is_setting or is_numbering or _RESERVED.fullmatch(name))
            and not np.diff(np.nan_to_num(cells)).any()
            and not rows.is_counter(sheet, index, repeated=True)
        ):
            found[index] = values
    return found


def _in_table(
    given: Layout, reading: Reading, part: Part, taken: Sequence[int]
) -> tuple[dict[int, Floats], bool]:
    """Find a table's parameters, and say whether their position among the columns leaves doubt."""
    sheet = part.sheet
    found = _could_be_drawn(reading.layout, part)
    known = arithmetic.Outcomes(reading.outcomes)
    last = max(part.outcomes, default=np.inf)
    results = {i for i in sheet.columns if is_named_outcome(sheet.names[i], reading.names)}
    results.update(taken)
    results.update(i for i, x in found.items() if _is_computed(sheet.names[i], x, known))
    if reading.layout.incremental:
        plain = {
            i: x for i, x in found.items() if i not in results and not _INPUT.match(sheet.names[i])
        }
        totals = [_totals_behind(plain, x) for x in reading.outcomes]
        if len(totals) == 2 and all(totals) and not all(given.outcomes):
            _doubt_lost_strategies(given, sheet, list(plain), totals)
        results.update(*totals)
    unmarked = {i for i in found if i not in results and not _INPUT.match(sheet.names[i])}
    verdicts = {i for i in unmarked if i > last and is_verdict(found[i], reading.outcomes)}
    found = {i: x for i, x in found.items() if i not in results | verdicts}
    # Inputs stand together. One beyond a result, or straight after a result, may be a result too.
    first = min(found, default=0)
    end = max(unmarked - verdicts, default=0)
    is_split = any(first < i < end for i in results | verdicts)
    follows = first in unmarked and first - 1 in results | verdicts and first - 1 > last
    # Among the inputs, one with two values may part the draws as cleanly as a verdict does.
    return found, is_split or follows or (bool(verdicts) and first > last)


def detect(given: Layout, reading: Reading, taken: Sequence[int]) -> tuple[Names, list[str]]:
    """Name the parameters of every table, leaving out the columns `taken`. Return any note too."""
    layout = reading.layout
    found = dict[str, Floats]()
    is_doubtful = False
    parts = reading.parts[:1] * (len(layout.outcome_tables) == 1)
    for part in parts + reading.parts[-1:] * layout.has_parameter_table:
        columns, has_doubt = _in_table(given, reading, part, taken if part.outcomes else ())
        is_doubtful |= has_doubt
        for name, values in ((part.sheet.labels[i], x) for i, x in columns.items()):
            if not np.allclose(found.setdefault(name, values), values, rtol=1e-3, equal_nan=True):
                titles = f"{reading.parts[0].sheet.title} and {part.sheet.title}"
                raise ValueError(f"the parameter {name!r} differs between {titles}")
    if not is_doubtful:
        return tuple(found), []
    return (), [
        f"By their place in the table, some of these may be results: {', '.join(found)}. For "
        "research on parameters, name the inputs with --param-columns."
    ]
