"""Tell costs, effects and net benefits from their column names."""

import difflib
import re
from collections.abc import Sequence
from typing import NamedTuple

from .table import key

COSTS = ("totalcosts", "totalcost", "costs", "cost")
EFFECTS = ("totalqalys", "totalqaly", "effectiveness", "effects", "effect", "qalys", "qaly", "eff")
NET_BENEFITS = ("nb", "nmb", "netbenefit", "netmonetarybenefit")
STRATEGIES = ("strategy", "arm", "treatment", "intervention", "option", "comparator")

_GAP = r"[\s_.:\-]"
_UNIT = re.compile(r"\s*[(\[]\s*(?:[^\w\s]|USD|EUR|GBP|CAD|AUD)\s*[)\]]$")


class Parsed(NamedTuple):
    """A name such as Chemo_Cost, split."""

    stem: str
    style: tuple[bool, bool]  # whether the role comes first, and whether a gap sets it off


def parse(name: str, words: Sequence[str]) -> Parsed | None:
    role = "|".join(word.replace("total", f"total{_GAP}?") for word in words)
    name = without_unit(name)
    patterns = (
        rf"(?P<stem>.+?)(?P<gap>{_GAP}*)\(?(?:{role})\)?",
        rf"(?:{role})(?P<gap>{_GAP}*)(?P<stem>.+)",
    )
    if key(name) in words:
        return None
    for leading, pattern in enumerate(patterns):
        if found := re.fullmatch(pattern, name, re.IGNORECASE):
            stem = re.sub(r"^[(\[](.+)[)\]]$", r"\1", found["stem"])
            return Parsed(stem, (bool(leading), bool(found["gap"])))
    return None


def without_unit(name: str) -> str:
    return _UNIT.sub("", name)


def stems(names: Sequence[str], words: Sequence[str]) -> list[str]:
    """The names less their role, where that leaves them distinct."""
    found = [parsed.stem for name in names if (parsed := parse(name, words))]
    return found if len(set(map(key, found))) == len(names) else list(names)


def pair_up(title: str, names: Sequence[str]) -> tuple[list[str], list[str]]:
    """The cost and effect columns of a wide table, in matching order."""
    sides: list[dict[str, list[tuple[str, Parsed]]]] = [{}, {}]
    for side, words in zip(sides, (COSTS, EFFECTS), strict=True):
        for name in names:
            if parsed := parse(name, words):
                side.setdefault(key(parsed.stem), []).append((name, parsed))
    paired = [stem for stem in sides[0] if stem in sides[1]]

    advice = "Name the columns with --cost-columns and --effect-columns"
    styles = {side[stem][0][1].style for side in sides for stem in paired}
    for side, own, other in zip(sides, ("cost", "effect"), ("effect", "cost"), strict=True):
        for stem, ((name, parsed), *rivals) in side.items():
            if stem in paired and rivals:
                raise ValueError(
                    f"{title}: both {name!r} and {rivals[0][0]!r} could be the {own} of "
                    f"{parsed.stem!r}. {advice}"
                )
            if stem not in paired and parsed.style in styles:
                raise ValueError(
                    f"{title}: the column {name!r} looks like the {own} of a strategy, but no "
                    f"{other} column matches it. {advice}"
                )
    if len({sides[0][stem][0][1].style[0] for stem in paired}) > 1:
        listed = ", ".join(sides[0][stem][0][0] for stem in paired)
        raise ValueError(
            f"{title}: cannot tell strategies from parameters among {listed}. {advice}"
        )
    costs, effects = ([side[stem][0][0] for stem in paired] for side in sides)
    return costs, effects


def lookalikes(taken: Sequence[str], others: Sequence[str]) -> list[str]:
    """Those of `others` that resemble most of the `taken`."""

    def likeness(a: str, b: str) -> float:
        return difflib.SequenceMatcher(None, key(a), key(b)).ratio()

    return [
        name for name in others if 2 * sum(likeness(name, x) >= 0.5 for x in taken) > len(taken)
    ]


def net_benefit_guess(names: Sequence[str]) -> list[str]:
    """Columns to suggest, never to assume: real headers have slips such as nmbA, nmbB, nmmC."""
    clear = [name for name in names if parse(name, NET_BENEFITS)]
    similar = lookalikes(clear, names)
    return [name for name in names if name in clear or name in similar]
