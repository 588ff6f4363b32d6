"""Check the names, and the numbers with a range, that analysts pass in."""

import difflib
from collections.abc import Collection, Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from . import matching, rule
from .array import Array
from .axes import axes_of
from .checks import subscript

Names = tuple[Hashable, ...]


def listed(title: str, names: Iterable[Hashable], count: int | None = None) -> Collection[Hashable]:
    """Turn `names` into a collection, and check that there are `count` of them."""
    if isinstance(names, str):
        raise TypeError(f"{title} must be a sequence of names, not the text {names!r}")
    names = names if isinstance(names, Collection) else tuple(names)
    if count is not None and len(names) != count:
        raise ValueError(f"{title} must have {count} names, not {len(names)}")
    return names


def distinct(title: str, names: Iterable[Hashable]) -> Names:
    names = tuple(x.item() if isinstance(x, np.generic) else x for x in listed(title, names))
    if len(set(map(str, names))) < len(names):
        texts = [str(name) for name in names]
        repeated = next(text for text in texts if texts.count(text) > 1)
        raise ValueError(f"{title} must differ, but {repeated!r} is repeated")
    return names


def positions(pars: Any, known: Names, kind: str = "parameter") -> list[int]:
    """Find the positions of `pars`, one or several names or positions, among `known`."""
    if not known:
        raise ValueError(
            "there are no parameters here: pass params= when building the PSA, or param_columns= "
            "when reading it"
        )
    several = isinstance(pars, Iterable) and not isinstance(pars, str)
    wanted = list(pars) if several and not (isinstance(pars, tuple) and pars in known) else [pars]
    if not wanted:
        raise ValueError(f"{'pars' if kind == 'parameter' else kind} must name at least one {kind}")
    return [position(name, known, kind) for name in wanted]


def group_of(pars: Any, known: Names) -> list[int]:
    """Find the positions of parameters that are learned together: each once, and in order."""
    return sorted(set(positions(pars, known)))


def position(name: Any, known: Names, kind: str) -> int:
    """Find a name, or else a position, among the known names of this `kind` of thing."""
    if name in known:
        return known.index(name)
    alike = [i for i, x in enumerate(known) if matching.folded(x) == matching.folded(name)]
    if len(alike) == 1:
        return alike[0]
    is_number = isinstance(name, int | float | np.number) and not isinstance(name, bool)
    if is_number and name in range(len(known)):
        return int(name)
    close = difflib.get_close_matches(str(name), list(map(str, known)), n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    shown = ", ".join(map(str, known[:30])) + (", ..." if len(known) > 30 else "")
    kinds = {"strategy": "strategies", "scenario axis": "scenario axes"}.get(kind, f"{kind}s")
    raise ValueError(f"there is no {kind} {name!r}.{hint} The {kinds} are: {shown}")


def numbers(
    array: Array, *, least: float = -np.inf, strict: bool = False, infinite: bool = False
) -> Array:
    """Convert to doubles. Refuse NaN, values below `least`, and infinity unless `infinite`.

    With `strict`, a value equal to `least` is refused too.
    """
    name = array.title
    values = array.numbers().astype(np.float64)
    good = (values > least if strict else values >= least) & (infinite | np.isfinite(values))
    if not good.all():
        index = tuple(np.argwhere(~good)[0])
        bound = "" if least == -np.inf else f" {'above' if strict else 'of at least'} {least:g}"
        raise ValueError(
            f"{name} must be a {'' if infinite else 'finite '}number{bound}, "
            f"but {name}{subscript(index)} is {values[index]}"
        )
    return replace(array, values=values)


def named(
    title: str, names: Iterable[Hashable], count: int, given: rule.Given
) -> tuple[list[Hashable], dict[str, matching.Order]]:
    """Return the `names` of `count` columns, and the order that matches each `given` input."""
    names = listed(title, names, count)
    keys = None
    if axes := axes_of(names):  # a Series may map old names to new ones
        names = np.asarray(names).tolist()
        keys = axes[0].labels
    return list(names), rule.renamed(title, list(names), keys, given)
