"""Check what analysts pass in: tables of draws, names, and numbers with a range."""

import difflib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._elementwise.execute import Floats
from .._elementwise.validation import real_array, subscript

Names = tuple[Hashable, ...]


class Table(NamedTuple):
    """Columns of one length, not yet copied."""

    title: str
    names: Names | None
    columns: list[NDArray[Any]]
    categories: dict[int, Names]  # the labels that these columns' codes stand for

    def label(self, column: int) -> str:
        return repr(column if self.names is None else self.names[column])


def column(title: str, values: Any) -> NDArray[Any]:
    """One column of numbers, in which whatever marks a missing value has become NaN."""
    if np.ma.isMaskedArray(values):
        return np.where(np.ma.getmaskarray(values), np.nan, real_array(title, values.data))
    if hasattr(values, "isna") and values.isna().any():
        values = np.where(values.isna(), np.nan, values.to_numpy(dtype=object))
    elif (array := np.asarray(values)).dtype.kind == "O":
        values = np.where(np.equal(array, None), np.nan, array)  # type: ignore[call-overload]
    return real_array(title, values)


def most_categories(draws: int) -> int:
    """With more distinct values than this, too few draws share each."""
    return min(max(draws // 4, 12), 1000)


def _is_text(values: Any) -> bool:
    if getattr(getattr(values, "dtype", None), "kind", "O") not in "OUT":
        return False
    return any(isinstance(x, str) for x in np.asarray(values, dtype=object).flat)


def _coded(title: str, values: Any) -> tuple[Names, NDArray[np.intp]]:
    """The distinct labels, and each row's position among them."""
    texts = np.where(np.ma.getmask(values), np.array(None), np.asarray(values, dtype=object))
    for row, text in enumerate(texts.flat):
        if not isinstance(text, str) or not text.strip():
            raise ValueError(
                f"{title} holds text, but row {row} (counting from 0) is {text!r}; "
                "a parameter must be all numbers, or all names of categories"
            )
    labels, codes = np.unique(texts.astype(str), return_inverse=True)
    if len(labels) > most_categories(len(texts)):
        raise TypeError(
            f"{title} holds text with {len(labels)} distinct values, which is too many for "
            f"categories in {len(texts)} draws; convert it to numbers, or leave it out"
        )
    return tuple(labels.tolist()), codes.reshape(texts.shape)


def table(title: str, value: Any, *, parameters: bool = False) -> Table:
    """From a DataFrame, a mapping of names to columns, or a 2-D array with draws as rows.

    `parameters` may also be a single column, and may hold text.
    """
    names: Names | None = None
    if isinstance(value, Mapping):
        names, raw = tuple(value), list(value.values())
    elif hasattr(value, "columns") and not isinstance(value, np.ndarray):
        names = distinct(f"the columns of {title}", value.columns)
        raw = [value[name] for name in names]
    else:
        array = value if np.ma.isMaskedArray(value) else _rectangular(title, value)
        if array.ndim == 1 and parameters:
            name = getattr(value, "name", None)
            names, array = (None if name is None else (name,)), array[:, None]
        if array.ndim != 2:
            raise ValueError(
                f"{title} must be 2-D, with a row for each draw; got shape {array.shape}"
            )
        raw = list(array.T)

    result = Table(title, names, [], {})
    for i, values in enumerate(raw):
        heading = f"column {result.label(i)} of {title}"
        if parameters and _is_text(values):
            result.categories[i], values = _coded(heading, values)
        result.columns.append(column(heading, values))
        if result.columns[i].ndim != 1 or len(result.columns[i]) != len(result.columns[0]):
            raise ValueError(
                f"column {result.label(i)} of {title} has shape {result.columns[i].shape}; "
                f"each column must be 1-D, with the {result.columns[0].size} rows of the first"
            )
    return result


def _rectangular(title: str, value: Any) -> NDArray[Any]:
    try:
        return np.asarray(value)
    except ValueError:
        raise ValueError(f"the rows of {title} are not all of one length") from None


def distinct(title: str, names: Iterable[Hashable], count: int | None = None) -> Names:
    if isinstance(names, str):
        raise TypeError(f"{title} must be a sequence of names, not the text {names!r}")
    names = tuple(name.item() if isinstance(name, np.generic) else name for name in names)
    if count is not None and len(names) != count:
        raise ValueError(f"{title} must have {count} names, not {len(names)}")
    if len(set(map(str, names))) < len(names):
        texts = [str(name) for name in names]
        repeated = next(text for text in texts if texts.count(text) > 1)
        raise ValueError(f"{title} must differ, but {repeated!r} is repeated")
    return names


def positions(pars: Any, known: Names) -> list[int]:
    """Where each of `pars` (a name or position, or several) stands among the known names."""
    if not known:
        raise ValueError("there are no parameters here: pass params= when building the PSA")
    several = isinstance(pars, Iterable) and not isinstance(pars, str)
    wanted = list(pars) if several and not (isinstance(pars, tuple) and pars in known) else [pars]
    if not wanted:
        raise ValueError("pars must name at least one parameter")
    found = []
    for name in wanted:
        if name in known:
            found.append(known.index(name))
        elif isinstance(name, int | np.integer) and 0 <= name < len(known):
            found.append(int(name))
        else:
            close = difflib.get_close_matches(str(name), list(map(str, known)), n=1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            listed = ", ".join(map(str, known[:30])) + (", ..." if len(known) > 30 else "")
            raise ValueError(f"there is no parameter {name!r}.{hint} The parameters are: {listed}")
    return found


def numbers(
    name: str, value: Any, *, least: float = -np.inf, strict: bool = False, infinite: bool = False
) -> Floats:
    """An array of doubles of at least `least` (above it, if `strict`), finite unless allowed."""
    array = real_array(name, value).astype(np.float64)
    good = (array > least if strict else array >= least) & (infinite | np.isfinite(array))
    if not good.all():
        index = tuple(np.argwhere(~good)[0])
        bound = "" if least == -np.inf else f" {'above' if strict else 'of at least'} {least:g}"
        raise ValueError(
            f"{name} must be a {'' if infinite else 'finite '}number{bound}, "
            f"but {name}{subscript(index)} is {array[index]}"
        )
    return array


def require_same_rows(tables: Sequence[Table]) -> int:
    counts = {each.title: len(each.columns[0]) for each in tables if each.columns}
    if len(set(counts.values())) > 1:
        listed = ", ".join(f"{title} has {count}" for title, count in counts.items())
        raise ValueError(f"draws are paired by row, but the row counts differ: {listed}")
    return next(iter(counts.values()))
