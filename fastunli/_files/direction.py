"""Tell which way an effect is better from its name, or ask."""

from collections.abc import Sequence
from typing import Literal

from .._typing import Floats
from . import names
from .advice import Doubt
from .layout import Layout


def better(
    layout: Layout, title: str, measures: Sequence[str], means: Floats
) -> Literal["lower", "higher"]:
    """Judge what each strategy's column `measures`. The signs of their `means` must bear it out."""
    if layout.better:
        return layout.better
    losses, ways = all(map(names.is_loss, measures)), ["higher", "lower"]
    if not losses:
        are_averted = all(names.names_a_harm(x) and names.is_averted(x) for x in measures)
        is_clear = (means > 0).any() if are_averted else "daly" not in "".join(measures).lower()
        ways.reverse()
    elif layout.incremental:
        # Some report the DALYs averted, as a positive number, under the name of an increment.
        is_clear = (means < 0).any()
    else:
        is_clear = (means >= 0).all()
        ways = ways[:1] if (means < 0).all() else ways  # those were negated already
    if (is_clear or not means.any()) and (not losses or all(map(names.is_plain_loss, measures))):
        return "lower" if losses else "higher"
    raise Doubt(
        f"{title}: the name {measures[0].strip(' _.')!r} and the signs of its numbers do not "
        "plainly say which is better. Give --better higher, or --better lower for a loss",
        *(layout.but(better=way) for way in ways),
    )
