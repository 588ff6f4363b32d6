"""Read what a column's name says: whose it is, what it measures, and in which direction."""

import difflib
import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

from ..formats.cells import key
from ..formats.table import lineage

# Each is a pattern for the word that gives a column its role.
_GAP = r"[\s_.:\-]"
_TOTAL = rf"(?:total{_GAP}?)?"
_AVERTED = "averted|avoided|prevented|saved|gained|gains?|reduction|reduced"
_LOST = "lost|loss(?:es)?|shortfall|decrements?"
_TURN = rf"(?:{_GAP}*\(?(?:{_AVERTED}|{_LOST})\)?)?"
_LEAD = rf"(?:(?:averted|avoided|lost){_GAP}*)?"
COSTS = rf"{_TOTAL}costs?"
QALYS = rf"{_TOTAL}{_LEAD}(?:qalys?|effectiveness|effects?|eff){_TURN}"
DALYS = rf"{_TOTAL}{_LEAD}dalys?{_TURN}"
LIFE_YEARS = rf"{_TOTAL}(?:(?<![a-z])ly[sg]?(?![a-z])|life{_GAP}?years?){_TURN}"
EFFECTS = (QALYS, DALYS, LIFE_YEARS)  # in order of preference
NET_BENEFITS = rf"i?n[mh]?b|net{_GAP}?(?:monetary{_GAP}?|health{_GAP}?)?benefits?"
# One letter is a role only when set off, as in c.Drug or delta.c, or numbered as in c1.
SHORT_COSTS, SHORT_EFFECTS = (rf"^{letter}(?=[._\d]|$)" for letter in ("c", "[eq]"))
INCREMENT_LETTERS = ("d", "i", "D", "I")  # as in dCost, where it is the only stem

_UNIT = re.compile(r"\s*[(\[]\s*(?:[^\w\s]|USD|EUR|GBP|CAD|AUD)\s*[)\]]$")
_ROLE_AHEAD = r"(?=cost|qaly|daly|eff|n[mh]?b)"


def _word(pattern: str) -> re.Pattern[str]:
    """Match a whole word, also within camelCase or run into a role, with any brackets around it."""
    before = r"(?:(?<![^\W\d_])|(?<=[a-z])(?=[A-Z])|(?<=QALY)|(?<=DALY))"
    after = rf"(?:(?![^\W\d_])|(?<![A-Z])(?=[A-Z])|(?i:{_ROLE_AHEAD}))"
    return re.compile(rf"\((?i:{pattern})\)|{before}(?i:{pattern}){after}")


_INCREMENT = _word(r"incremental|increments?|incr?|differences?|diffs?|delta|[Δ∆]")
_VERSUS = re.compile(rf"{_GAP}*(?<![^\W_])(?:vs?\.?|versus|minus){_GAP}+", re.IGNORECASE)
_UNDISCOUNTED = _word(rf"(?:un|non|not|no){_GAP}?disc(?:ounted|ounting|ount)?|undis")
_DISCOUNTED = _word(rf"disc(?:ounted|ount)?(?:{_GAP}?\d[\d.]*{_GAP}?%)?")
_HARMS = "deaths|mortality|infections|hospitali[sz]ations|burden"
_HARM = _word(f"{_HARMS}|cases|events|lost")
_HEALTH = "(?:qalys?|years?|days|lives|life|lys?|effects?|utility|health)"
_LOSS = re.compile(
    rf"(?i)daly|(?<![a-z])yl[ld]s?(?![a-z])|{_HEALTH}{_GAP}*\(?(?:{_LOST})|lost{_GAP}*{_HEALTH}"
)
# Words that leave a count's sense alone; and those before it that may turn that round.
_NEUTRAL = re.compile(
    r"\b(?:(?:number|no|count|risk|rate|share) of|total|mean|expected|cumulative|(?:un)?disc\w*|"
    r"incr?|incremental|num|count|rate|psa|related|new|adverse|\w|\d+)\b|"
    r"(?<=[snyt] )(?:per|due|caused|by|at|over|among|vs|versus)\b.*"
)
_TURNING = r"\w+(?:ed|ful)|no[nt]?|without|free|fewer|less|of|in|to|from|against|between|before"
_GAIN = _word(_AVERTED)
_RESULT = _word(
    rf"i?n[mh]bs?|inb|icers?|icur|evpi|ceac|cost{_GAP}?effective|net{_GAP}?\w*{_GAP}?benefits?"
)


class Parsed(NamedTuple):
    """The parts of a name such as "Chemo incremental cost (discounted)"."""

    stem: str  # whose it is; empty for a bare role
    style: tuple[bool, bool]  # whether the role comes first, and whether a gap sets it off
    increment: bool
    discounted: bool | None
    comparator: str  # where the name gives one, as in "B vs A"


def _without(pattern: re.Pattern[str], name: str) -> tuple[str, bool]:
    if not (found := pattern.search(name)):
        return name, False
    before, after = name[: found.start()], name[found.end() :]
    rest = re.sub(rf"{_GAP}+$", "", before) + after if before else after
    return re.sub(rf"^{_GAP}+|{_GAP}+$", "", rest), True


def _split(name: str, role: str) -> tuple[str, tuple[bool, bool]] | None:
    if re.fullmatch(role, name, re.IGNORECASE):
        return "", (False, False)
    patterns = (
        rf"(?P<stem>.+?)(?P<gap>{_GAP}*)\(?(?:{role})\)?",
        rf"(?:{role})(?P<gap>{_GAP}*)(?P<stem>.+)",
    )
    for leading, pattern in enumerate(patterns):
        if found := re.fullmatch(pattern, name, re.IGNORECASE):
            stem = re.sub(r"^[(\[](.+)[)\]]$", r"\1", found["stem"])
            return stem, (bool(leading), bool(found["gap"]))
    return None


def parse(name: str, role: str | None) -> Parsed | None:
    """Split a name that has this role, or else return None. With no role, all is the stem."""
    name = _UNIT.sub("", name).removeprefix(".")
    name, undiscounted = _without(_UNDISCOUNTED, name)
    name, discounted = _without(_DISCOUNTED, name)
    name, increment = _without(_INCREMENT, name)
    parts = (name, (False, False)) if role is None else _split(name, role)
    if parts is None or (len(name) == 1 and not parts[0] and not increment):  # a strategy C
        return None
    stem, *against = _VERSUS.split(parts[0], maxsplit=1)
    increment |= bool(against) or (
        role == NET_BENEFITS and bool(re.search(r"(?i)(?<![a-z])in[mh]?b", name))
    )
    marked = discounted if discounted or undiscounted else None
    return Parsed(stem, parts[1], increment, marked, "".join(against))


def parse_any(name: str, *roles: str) -> Parsed:
    """Split a name by the first of these roles that the name has, or else by none."""
    return next(filter(None, (parse(name, role) for role in (*roles, None))))


def has_role(name: str, *roles: str) -> bool:
    return any(parse(name, role) for role in roles)


def has_outcomes(names: Sequence[str]) -> bool:
    """Say whether there are names of costs, and names of effects."""
    return all(any(has_role(x, *roles) for x in names) for roles in ([COSTS], EFFECTS))


def names_the_strategy(name: str) -> bool:
    words = "strategy|arm|treatment|intervention|option|comparator"
    return bool(re.fullmatch(rf"\.?(?:{words})\.?(?:id|names?)?", key(name)))


def names_a_patient(name: str) -> bool:
    return bool(
        re.fullmatch(r"(?:patient|participant|subject|person)\.?(?:id|no|number)?|pid", key(name))
    )


def says_costs(text: str) -> bool:
    return bool(re.search(r"(?i)cost(?![\s_-]?effect)", text))


def says_effects(text: str) -> bool:
    return bool(
        re.search(r"(?i)[qd]aly|(?<!cost.)effect|(?<![a-z])(?:eff|lys?)(?![a-z])|life.?year", text)
    )


def says_parameters(text: str) -> bool:
    return bool(re.search("(?i)param|input", text))


def caption(sheet: str) -> str:
    """Give the innermost part of a table's name that says what it holds."""
    telling = (x for x in lineage(sheet) if says_costs(x) or says_effects(x) or says_parameters(x))
    return [lineage(sheet)[-1], *telling][-1]


def as_written(names: Sequence[str], role: str) -> list[str]:
    """Return the names less their role and nothing else, where that leaves them distinct."""
    found = [parts[0] for name in names if (parts := _split(_UNIT.sub("", name), role))]
    return found if all(found) and len(set(map(key, found))) == len(names) else list(names)


def measure(heading: str, strategy: str) -> str:
    """Take a strategy's name out of its heading, since that says nothing of what is measured."""
    name = re.escape(strategy)
    for pattern in (rf"(?<![^\W_]){name}(?![^\W_])", f"^{name}", f"{name}$") if strategy else ():
        rest, found = re.subn(pattern, "", heading, count=1, flags=re.IGNORECASE)
        if found:
            return rest
    return heading


def is_averted(name: str) -> bool:
    return bool(_GAIN.search(name))


def names_a_harm(name: str) -> bool:
    """Say whether a name may count something bad, be it suffered or averted."""
    return bool(_HARM.search(name) or _LOSS.search(name))


def words(name: str) -> list[str]:
    return [x.lower() for x in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+|\d+", name)]


def plainness(measures: Sequence[str]) -> Literal["plain", "likely", "unclear"]:
    """Say how surely losses are meant: "HIV deaths", "Malaria cases", or "Cases cured"."""
    if all(map(_LOSS.search, measures)):
        return "plain"
    shared = " ".join(x for x in words(measures[0]) if all(x in words(y) for y in measures))
    shared = re.sub(rf"({_HARMS}|cases|events) (?:from|in) .*", r"\1", shared)
    *before, last = _NEUTRAL.sub("", shared).split() or [""]
    if not re.fullmatch(f"{_HARMS}|cases|events", last) or any(
        re.fullmatch(_TURNING, x) for x in before
    ):
        return "unclear"
    return "likely" if before and last in ("cases", "events") else "plain"


def is_loss(name: str) -> bool:
    """Say whether less of what a name counts may be better."""
    return names_a_harm(name) and not is_averted(name)


def names_a_result(name: str) -> bool:
    """Say whether a name is of something computed from the outcomes, such as an ICER."""
    return bool(_RESULT.search(name))


def names_the_winner(name: str) -> bool:
    return bool(re.fullmatch(rf"(?i)(?:optimal|best)(?:{_GAP}?(?:strategy|choice|option))?", name))


def hint_at_increments(stems: Sequence[str]) -> bool:
    """Say whether all say "extra" or the like, or read "B - A", as totals also might."""
    hints = _word("extra|additional|added|change")
    minus = [re.fullmatch(r".+ [-\u2013\u2212] (.+)|\w{1,2}-(\w{1,2})", stem) for stem in stems]
    others = {found and (found[1] or found[2]) for found in minus}
    return all(map(hints.search, stems)) or (len(others) == 1 and all(minus))


def lookalikes(taken: Sequence[str], others: Sequence[str]) -> list[str]:
    """List those of `others` that resemble most of the `taken`."""

    def likeness(a: str, b: str) -> float:
        return difflib.SequenceMatcher(None, key(a), key(b)).ratio()

    return [
        name for name in others if 2 * sum(likeness(name, x) >= 0.5 for x in taken) > len(taken)
    ]


def net_benefit_guess(names: Sequence[str]) -> list[str]:
    """Suggest columns of net benefit, but never assume them: headers have slips such as nmmC."""
    found = {name: parsed for name in names if (parsed := parse(name, NET_BENEFITS))}
    increments = [name for name, parsed in found.items() if parsed.increment]
    totals = [x for x in found if x not in increments and not re.search("(?i)max|mean|best", x)]
    if len(totals) < 2:
        return increments
    similar = lookalikes(totals, [name for name in names if name not in found])
    return [name for name in names if name in totals or name in similar]
