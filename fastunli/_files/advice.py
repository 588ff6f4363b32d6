"""Complete a command that is printed as advice, so that it runs as it stands."""

from collections.abc import Mapping, Sequence

from .layout import quoted

# The user's options that say what to do with the draws, each with its words.
Others = Mapping[str, Sequence[str]]

_ANY_WTP = ("--wtp", "0:100000:10000")
_OF_PARAMETERS = ("--evppi", "--design", "--sd", "--log", "--exposure", "--sizes", "--n0")


def command(words: Sequence[str], others: Others | None = None) -> str:
    """Add to the `words` that say where the draws are those `others` that go with them."""
    kept = dict(others or {})
    table = kept.get("--table", [""])[-1].rpartition("=")[2]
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
