"""Turn parameters that are categories, such as a choice of model, into codes and back."""

import difflib
import re
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._regression.limits import FEW_CATEGORIES, most_categories
from ..._warning import warn
from ..inputs import Names, rectangular

_RARE, _COMMON = 2, 20  # rows, of a label that may be mistyped and of the one that was meant


class Categories(np.ndarray[Any, Any]):
    """This is an array of labels that are not text, and yet must not be taken for numbers."""


def is_missing(values: Any) -> NDArray[np.bool_]:
    """Flag where a column of labels has none."""
    if hasattr(values, "isna"):
        return np.asarray(values.isna())
    labels, absent = as_labels(values), getattr(sys.modules.get("pandas"), "NA", None)
    blank = [x is None or x is absent or x != x for x in labels.flat]
    return np.asarray(np.array(blank, bool).reshape(labels.shape) | np.ma.getmask(values))


def as_labels(values: Any) -> NDArray[np.object_]:
    return np.asarray(values.to_pylist() if hasattr(values, "to_pylist") else values, dtype=object)


def is_categorical(title: str, values: Any) -> bool:
    """Say whether a column holds text, or is declared to hold categories, as pandas and Arrow
    allow.
    """
    dtype = getattr(values, "dtype", None)
    arrow = getattr(dtype, "pyarrow_dtype", getattr(values, "type", None))
    if getattr(dtype, "name", "") == "category" or hasattr(type(arrow), "index_type"):
        return True
    if isinstance(values, Categories):
        return True
    if (getattr(dtype, "kind", None) or rectangular(title, values).dtype.kind) not in "OUT":
        return False
    return any(isinstance(x, str) for x in as_labels(values).flat)


def coded(title: str, values: Any) -> tuple[Names, NDArray[np.intp]]:
    """Return the distinct labels, sorted, and each row's position among them."""
    labels, missing = as_labels(values), is_missing(values)
    is_text = any(isinstance(x, str) for x in labels.flat)
    for place, (label, absent) in enumerate(zip(labels.flat, missing.flat, strict=True)):
        if absent or (is_text and not (isinstance(label, str) and label.strip())):
            row = place % labels.shape[-1] if labels.ndim else 0
            raise ValueError(
                f"{title} holds {'text' if is_text else 'categories'}, but row {row} (counting "
                f"from 0) is {None if absent else label!r}; it must be all numbers, or all names "
                "of categories"
            )
    distinct, codes = np.unique(labels.astype(str) if is_text else labels, return_inverse=True)
    return tuple(distinct.tolist()), codes.reshape(labels.shape)


def warn_of_slips(title: str, labels: Sequence[Any], codes: NDArray[np.intp]) -> None:
    """Warn if two labels seem to be spellings of one category."""
    counts, spellings = np.bincount(codes.ravel()), dict[str, int]()
    texts = {i: "".join(x.casefold().split()) for i, x in enumerate(labels) if isinstance(x, str)}
    pairs = [(spellings[x], i) for i, x in texts.items() if spellings.setdefault(x, i) != i]
    common = [i for i in texts if counts[i] >= _COMMON]
    for rare in (i for i in texts if counts[i] <= _RARE):
        pairs += [(i, rare) for i in common[:FEW_CATEGORIES] if _is_typo(texts[rare], texts[i])]
    for first, second in pairs[:1]:
        warn(
            f"{title} has both {labels[first]!r} and {labels[second]!r}, in {counts[first]:,} and "
            f"{counts[second]:,} rows, and they are taken as two categories. If they are one, "
            "spell them alike"
        )


def _is_typo(text: str, word: str) -> bool:
    """Say whether a text could be a slip for a word.

    Labels that differ in a number, or by one letter at the end, are usually of a series.
    """
    if re.findall(r"\d+", text) != re.findall(r"\d+", word) or text[:-1] == word[:-1]:
        return False
    return sorted(text) == sorted(word) or difflib.SequenceMatcher(None, text, word).ratio() > 0.82


def encoded(title: str, values: Any) -> tuple[Names | None, Any]:
    """Return a parameter's categories, if it has any, and its values or their codes."""
    if not is_categorical(title, values):
        return None, values
    labels, codes = coded(title, values)
    rows = codes.shape[-1] if codes.ndim else 1
    if len(labels) <= most_categories(rows):
        warn_of_slips(title, labels, codes)
        return labels, codes
    excess = f"{len(labels)} distinct values, which is too many for categories in {rows} rows"
    if not isinstance(labels[0], int | float):
        raise TypeError(f"{title} holds text with {excess}; convert it to numbers, or leave it out")
    warn(f"{title} has {excess}, so they are taken as numbers")
    return None, np.array(labels)[codes]


def decoded(labels: Names, codes: NDArray[Any]) -> NDArray[Any]:
    """Turn codes back into their labels, in a form that `encoded` takes for categories again."""
    values = np.array(labels)[codes.astype(np.intp)]
    return values if isinstance(labels[0], str) else values.view(Categories)
