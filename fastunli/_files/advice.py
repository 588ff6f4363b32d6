"""Refuse a reading with advice, and complete each command that is printed, so that it runs."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from .layout import Layout
from .writing.targets import quoted

# The user's options that say what to do with the draws, each with its words.
Others = Mapping[str, Sequence[str]]
Offer = tuple[str, list[str]]  # a heading, and the words after ``fastunli``

_ANY_WTP = ("--wtp", "0:100000:10000")
_OF_PARAMETERS = ("--evppi", "--design", "--sd", "--log", "--exposure", "--sizes", "--n0")


class Doubt(ValueError):
    """A refusal. Its `alternatives` are yet to be tried, and its `offers` are ready to print."""

    def __init__(self, text: str, *alternatives: Layout, offers: Sequence[Offer] = ()) -> None:
        super().__init__(text)
        self.alternatives, self.offers = alternatives, offers


def fault(given: Layout, name: str, text: str, *repairs: Any, offers: Sequence[Offer] = ()) -> None:
    """Refuse a fault unless the user accepts it.

    Each repair is a dict of changes to the layout. An empty one says that it may need none.
    """
    if name not in given.accept:
        layouts = (given.but(**x or {"accept": (*given.accept, name)}) for x in repairs)
        text += f". If the reading is right all the same, add --accept {name}"
        raise Doubt(text, *layouts, offers=offers)


@contextlib.contextmanager
def with_offers(others: Others) -> Iterator[None]:
    """End the message of a doubt with its offers."""
    try:
        yield
    except Doubt as doubt:
        lines = (f"\n{title}:\n  {command(words, others)}" for title, words in doubt.offers)
        raise ValueError(str(doubt) + "".join(lines)) from None


def command(words: Sequence[str], others: Others) -> str:
    """Add to the `words` that say where the draws are those `others` that go with them."""
    kept, table = dict(others), others.get("--table", [""])[-1].rpartition("=")[2]
    options = {word.partition("=")[0] for word in words}
    unfit, tables = list[str](), ["thresholds"] * ("--by" not in options)
    if "--nb" in options:
        unfit, tables = ["--wtp", "--at"], [*tables, "icers"]
    if words[0] == "trial":
        unfit, tables = [*_OF_PARAMETERS, "--no-normal"], [*tables, "evppi"]
        unfit += ["--at"] * kept.keys().isdisjoint({"--evsi", "--plot"})
    if "--nb" not in options and (table != "icers" or kept.keys() & {"--evppi", "--evsi"}):
        kept.setdefault("--wtp", _ANY_WTP)
    unfit += ["--table"] * (table in tables)
    return quoted("fastunli", *words, *(x for k in kept if k not in unfit for x in kept[k]))


def offer_of_by(column: str = "COLUMN") -> str:
    """Give the advice for a file in which a column tells scenarios apart."""
    return f"choose one with --only, or analyse each with {quoted('--by', column)}"
