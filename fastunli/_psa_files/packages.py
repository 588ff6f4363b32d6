"""State the layout of an object from one of R's packages, which needs no guessing.

Each is as its package builds it: dampack in make_psa_obj, hesim in summarize_ce, BCEA in bcea,
heemod in run_psa, and voi in the `outputs` of its functions.
"""

from dataclasses import fields
from typing import Any

from .._arrays import matching
from .._io.r_tables import RBook, is_within, member_name
from .._io.sheet import Sheet
from .._io.table import Options
from .._io.targets import quoted
from .detect.choosing import with_parameters
from .layout import OUTCOMES, Doubt, Layout
from .loading import order_named
from .opening import Opener

Statement = dict[str, Any]  # fields of a layout


class _Object:
    """A list in an R file."""

    def __init__(self, book: RBook, name: str, given: Layout, opener: Opener) -> None:
        self.book, self.name, self.given, self._opener = book, name, given, opener
        self._members = dict(book.lists[name].members())
        self.classes = book.lists[name].classes

    def has(self, *members: str) -> bool:
        return all(member_name(self.name, x) in self.book.sheets for x in members)

    def sheet(self, member: str) -> Sheet:
        return self._opener.sheet(self.book.path, Options(member_name(self.name, member)))

    def texts(self, member: str) -> list[str]:
        return self._members[member].texts() if member in self._members else []

    @property
    def options(self) -> str:
        """The options that pick this object. Only voi's `c` and `e` may stand loose in a file."""
        return quoted("--sheet", self.name) if self.name else "--sheet c --effects-sheet e"

    @property
    def package(self) -> str | None:
        if "psa" in self.classes and self.has("cost", "effectiveness"):
            return "dampack"
        if "psa" in self.classes and self.has("psa"):
            return "heemod"
        if "ce" in self.classes and self.has("costs", "qalys"):
            return "hesim"
        if self.has("c", "e"):
            return "BCEA" if "bcea" in self.classes else "voi"
        return None


def _named_columns(sheet: Sheet) -> list[int]:
    """List all the columns but that of the row names."""
    return [i for i in sheet.columns if i or sheet.names[0] or sheet.is_numeric(0)]


def _two_tables(analysis: _Object, costs: str, effects: str, strategies: list[str]) -> Statement:
    """Lay out tables with a column for each strategy, paired by name or else by position."""
    spent, gained = analysis.sheet(costs), analysis.sheet(effects)
    stated: Statement = {"sheet": spent.table.sheet, "effects_sheet": gained.table.sheet}
    if analysis.given.cost_columns or analysis.given.effect_columns:
        return stated
    stated["cost_columns"] = spent.references(_named_columns(spent))
    stated["effect_columns"] = gained.references(_named_columns(gained))
    names = [spent.labels[i] for i in _named_columns(spent)]
    if len(set(strategies)) == len(names):
        order = matching.order_of(names, strategies)
        names = strategies if order is None else matching.taken(strategies, order)
    given = analysis.given.strategies or names
    if len(given) == len(names) == len(stated["effect_columns"]):
        order = order_named(given, names)
        stated |= {k: tuple(matching.taken(stated[k], order)) for k in OUTCOMES[:2]}
        if "bcea" in analysis.classes and (ref := analysis.texts("ref")):
            place = matching.taken(names, order).index((strategies or names)[int(ref[0]) - 1])
            stated["comparator"] = given[place]
    return stated | {"strategies": tuple(names)}


def _dampack(analysis: _Object) -> Statement:
    stated = _two_tables(analysis, "cost", "effectiveness", analysis.texts("strategies"))
    if analysis.has("parameters") and not analysis.given.has_parameter_table:
        sheet = analysis.sheet("parameters")
        # Text that is new in nearly every row is an identifier, and no category.
        drawn = [i for i in sheet.columns if sheet.is_numeric(i) or sheet.groups(i, equal=False)]
        stated |= {"params_sheet": sheet.table.sheet, "param_columns": sheet.references(drawn)}
    return stated


def _heemod(analysis: _Object) -> Statement:
    sheet = analysis.sheet("psa")
    stated = {
        "sheet": sheet.table.sheet,
        "strategy_column": ".strategy_names",
        "draw_column": (".index",),
        "cost_columns": (".cost",),
        "effect_columns": (".effect",),
    }
    drawn = tuple(x for x in analysis.texts("resamp_par") if x in sheet.names)
    return stated if analysis.given.has_parameter_table else stated | {"param_columns": drawn}


def _hesim(analysis: _Object) -> Statement:
    costs = analysis.sheet("costs")
    qalys = analysis.sheet("qalys")
    only = analysis.given.only
    category = costs.table.position("category")
    is_chosen = category in (costs.table.lookup(name) for name, _ in only)
    if not is_chosen and costs.holders(category).of("total").size:
        only = (("category", "total"), *only)
    return {
        "sheet": costs.table.sheet,
        "effects_sheet": qalys.table.sheet,
        "only": only,
        "strategy_column": "strategy_id",
        "draw_column": ("sample",),
        "cost_columns": ("costs",),
        "effect_columns": ("qalys",),
    }


def _matrices(analysis: _Object) -> Statement:
    return _two_tables(analysis, "c", "e", analysis.texts("interventions"))


_READERS = {
    "dampack": _dampack,
    "heemod": _heemod,
    "hesim": _hesim,
    "BCEA": _matrices,
    "voi": _matrices,
}


def _objects(book: RBook, given: Layout, opener: Opener) -> list[_Object]:
    """Find the outermost objects of known packages, within any that the user names."""
    within = "" if given.sheet is None else book.named(given.sheet)
    found = list[_Object]()
    every = [_Object(book, x, given, opener) for x in book.lists if is_within(x, within)]
    for analysis in every:
        # The file itself may be voi's list, and still hold others.
        if analysis.package and not any(x.name and is_within(analysis.name, x.name) for x in found):
            found.append(analysis)
    if found:
        return found
    for analysis in every:
        is_deterministic = "sa" in analysis.classes and "psa" not in analysis.classes
        if is_deterministic and all(
            is_within(x, analysis.name) for x in book.sheets_with_tables(given.sheet)
        ):
            raise ValueError(
                f"{book.path} holds dampack's {analysis.classes[0]}, a deterministic analysis, "
                "whose rows are no draws. Give the result of make_psa_obj"
            )
    return found


def filled_in(given: Layout, opener: Opener) -> Layout:
    """Complete a layout from the R package's object in its file. The user's options win."""
    book = opener.book(given.files[0])
    is_stated = given.no_detect or given.nb or given.effects_sheet or given.owners
    if not isinstance(book, RBook) or is_stated:
        return given
    if not (found := _objects(book, given, opener)):
        return given
    if len(found) > 1:
        listed = "".join(f"\n  {x.options} (from {x.package}, {book.size(x.name)})" for x in found)
        raise ValueError(f"{book.path} holds several analyses; choose one:{listed}")
    if given.files[1:]:
        alone = given.but(files=given.files[:1], params=given.files[1])
        text = f"{book.path} holds a whole analysis. Give a file of parameters with --params"
        raise Doubt(text, offers=[(f"For the parameters in {alone.params}", alone.words())])
    stated = {"incremental": False, "better": "higher"} | _READERS[str(found[0].package)](found[0])
    # The user's sheet named the object, and the user's conditions are among those stated.
    said = {x.name for x in fields(given) if getattr(given, x.name) != x.default}
    layout = given.but(**{k: x for k, x in stated.items() if k not in said - {"sheet", "only"}})
    # If the object holds no parameters, a table beside it may.
    return layout if "param_columns" in stated else with_parameters(layout, opener, loose=False)
