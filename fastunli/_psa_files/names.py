"""Parse a column's name: its strategy, what it measures, and which direction is better."""

import difflib
import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

from .._io.cells import key
from .._io.table import lineage
from .._typing import Floats
from .layout import Doubt, Layout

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
    """Compile `pattern` to match a whole word, with any brackets around the word.

    A change of case bounds a word, as in camelCase. So does a word such as QALY or cost beside it.
    """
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
# A harm is plainly counted if no word before it may turn the sense round, and none after it.
_TURNING = r"\w+(?:ed|ful)|no[nt]?|without|free|fewer|less|of|in|to|from|against|between|before"
_COUNTED = re.compile(
    rf"(?:(?:number|no|risk|rate) of |(?:un)?discounted |expected )?"
    rf"(?:(?:(?!(?:{_TURNING}) )\w+ )*(?:{_HARMS})|(?:(?:n|new|total|adverse) )*(?:cases|events))"
    r"(?: (?:total|mean|rate|count|(?:un)?discounted|\w|\d+|(?:per|from|due) .*))*"
)
_GAIN = _word(_AVERTED)
_RESULT = _word(
    rf"i?n[mh]bs?|inb|icers?|icur|evpi|ceac|cost{_GAP}?effective|net{_GAP}?\w*{_GAP}?benefits?"
)
# "", "X", "...1" and "Unnamed: 0" are what R and pandas call a column of row numbers.
_COUNTER = re.compile(
    r"x|\.\.\.1|unnamed:0|\W*indexlevel0|#|no\.?|nr\.?|n|i|psa|\.?(?:psa|mc)?(?:iter(?:ation)?|"
    r"n?sim(?:ulation)?|draw|run|trial|loop|sample|rep(?:licate|lication)?|row|id|index"
    r")s?\.?(?:id|no|nr|num|number|#)?\.?"
)
_SUMMARY = re.compile(
    r"(?<![a-z])(?:means?|averages?|avg|medians?|s\.?[de]|std|st\.? ?dev|var(?:iance)?|"
    r"standard (?:deviation|error)|min(?:imum)?|max(?:imum)?|sum|totals?|count|percentiles?|"
    r"quantiles?|centile|lower|upper|[lu]?c[ril]i?|base ?-?(?:case|line)|deterministic|"
    r"point estimate|expected|live)(?![a-z])"
    r"|^[pq]?\d[\d.,]* ?(?:%|th)$|^[pq]\d+[.,]\d+$",
    re.IGNORECASE,
)


class Parsed(NamedTuple):
    """The parts of a name such as "Chemo incremental cost (discounted)"."""

    stem: str  # the strategy; empty for a bare role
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
    """Split a column's name into its parts; or return None, if it lacks the words of `role`.

    With no `role`, all but the words for increments, discounting and units counts as the stem.
    """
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
    """Return the innermost part of a table's name that mentions costs, effects or parameters."""
    telling = (x for x in lineage(sheet) if says_costs(x) or says_effects(x) or says_parameters(x))
    return [lineage(sheet)[-1], *telling][-1]


def as_written(names: Sequence[str], role: str) -> list[str]:
    """Remove only the role from each name, unless that would leave one empty or two alike."""
    found = [parts[0] for name in names if (parts := _split(_UNIT.sub("", name), role))]
    return found if all(found) and len(set(map(key, found))) == len(names) else list(names)


def measure(heading: str, strategy: str) -> str:
    """Remove a strategy's name from a heading, which leaves what is measured."""
    name = re.escape(strategy)
    for pattern in (rf"(?<![^\W_]){name}(?![^\W_])", f"^{name}", f"{name}$"):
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


def is_plain_loss(name: str) -> bool:
    """Say whether a loss is surely meant: "HIV deaths", but not "Remission cases"."""
    return bool(_LOSS.search(name) or _COUNTED.fullmatch(" ".join(words(name))))


def is_loss(name: str) -> bool:
    """Say whether less of what a name counts may be better."""
    return names_a_harm(name) and not is_averted(name)


def names_a_result(name: str) -> bool:
    """Say whether a name is of something computed from the outcomes, such as an ICER."""
    return bool(_RESULT.search(name))


def names_a_part(name: str) -> bool:
    """Say whether a column splits a total into parts, as those of hesim's models do."""
    return name.rpartition("$")[2] in ("state_id", "category", "patient_id")


def is_summary_label(text: str) -> bool:
    return bool(_SUMMARY.search(text.replace("_", " ")))


def without_summary_word(name: str) -> str:
    """Take a word such as "sd" or "upper" out of a column's name, if it has one."""
    spaced = name.replace("_", " ")
    return (
        " ".join(_SUMMARY.sub(" ", spaced).split()).strip(".") if _SUMMARY.search(spaced) else name
    )


def is_counter_name(name: str) -> bool:
    return bool(_COUNTER.fullmatch(key(name)))


def hint_at_increments(stems: Sequence[str]) -> bool:
    """Say whether all the stems say "extra" or the like, or read "B - A"."""
    hints = _word("extra|additional|added|change")
    minus = [re.fullmatch(r".+ [-\u2013\u2212] (.+)|\w{1,2}-(\w{1,2})", stem) for stem in stems]
    others = {found and (found[1] or found[2]) for found in minus}
    return all(map(hints.search, stems)) or (len(others) == 1 and all(minus))


def net_benefit_guess(names: Sequence[str]) -> list[str]:
    """Suggest columns of net benefit, but never assume them: headers have slips such as nmmC."""
    found = {name: parsed for name in names if (parsed := parse(name, NET_BENEFITS))}
    increments = [name for name, parsed in found.items() if parsed.increment]
    totals = [x for x in found if x not in increments and not re.search("(?i)max|mean|best", x)]
    if len(totals) < 2:
        return increments
    alike = {x for total in totals for x in difflib.get_close_matches(total, names, 99, 0.5)}
    return [name for name in names if name in totals or (name in alike and name not in found)]


def better(
    layout: Layout, title: str, measures: Sequence[str], means: Floats
) -> Literal["lower", "higher"]:
    """Decide whether lower or higher effects are better, from their headings and their signs."""
    if layout.better:
        return layout.better
    losses = all(map(is_loss, measures))
    ways = ["higher", "lower"]
    if not losses:
        are_averted = all(names_a_harm(x) and is_averted(x) for x in measures)
        is_clear = (means > 0).any() if are_averted else "daly" not in "".join(measures).lower()
        ways.reverse()
    elif layout.incremental:
        # Some report the DALYs averted, as a positive number, under the name of an increment.
        is_clear = (means < 0).any()
    else:
        is_clear = (means >= 0).all()
        ways = ways[:1] if (means < 0).all() else ways  # negative losses were negated already
    if (is_clear or not means.any()) and (not losses or all(map(is_plain_loss, measures))):
        return "lower" if losses else "higher"
    raise Doubt(
        f"{title}: the name {measures[0].strip(' _.')!r} and the signs of its numbers do not "
        "plainly say which is better. Give --better higher, or --better lower for a loss",
        *(layout.but(better=way) for way in ways),
    )
