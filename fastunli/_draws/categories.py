"""Code columns of categories, and find misspelt labels and rows that are copies.

Rows may agree by chance, as when costs come from a tariff. The number of rows that share a value
is then a mixture of Poisson counts, whose frequencies f obey (m + 1) f[m-1] f[m+1] >= m f[m]^2.
Stacking m data sets breaks that bound, with a spike of values that come exactly m times.
"""

import difflib
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays.array import Categories, is_missing
from .._arrays.parsing import Names
from .._regression.limits import FEW_CATEGORIES, most_categories
from .._typing import Codes, Floats

_RARE, _COMMON = 2, 20  # rows with a suspected typo, and with the label that was meant


def _has_text(values: NDArray[Any]) -> bool:
    return values.dtype.kind in "OUT" and any(isinstance(x, str) for x in values.flat)


def coded(title: str, values: NDArray[Any]) -> tuple[Names, Floats]:
    """Return the distinct labels, sorted, and each row's position among them, or NaN for a gap."""
    labels = values.astype(object)
    is_text = _has_text(values)
    missing = is_missing(values).copy()
    for place, label in enumerate(labels.flat if is_text else ()):
        if isinstance(label, str):
            missing.flat[place] = not label.strip()
        elif not missing.flat[place]:
            row = place % labels.shape[-1] if labels.ndim else 0
            raise ValueError(
                f"{title} holds text, but row {row} (counting from 0) is {label!r}; it must be all "
                "numbers, or all names of categories"
            )
    known = labels[~missing]
    codes = np.full(labels.shape, np.nan)
    distinct, codes[~missing] = np.unique(
        known.astype(str) if is_text else known, return_inverse=True
    )
    return tuple(distinct.tolist()), codes


def refuse_misspelling(title: str, labels: Sequence[Any], codes: NDArray[Any]) -> None:
    """Refuse two labels that seem to be spellings of one category."""
    counts = np.bincount(codes.astype(np.intp), minlength=len(labels))
    spellings = dict[str, int]()
    present = (i for i in np.flatnonzero(counts).tolist() if isinstance(labels[i], str))
    texts = {i: "".join(labels[i].casefold().split()) for i in present}
    pairs = [(spellings[x], i) for i, x in texts.items() if spellings.setdefault(x, i) != i]
    common = [i for i in texts if counts[i] >= _COMMON]
    for rare in texts:
        if counts[rare] <= _RARE:
            pairs += [(i, rare) for i in common[:FEW_CATEGORIES] if _is_typo(texts[rare], texts[i])]
    if pairs:
        first, second = pairs[0]
        raise ValueError(
            f"{title} has both {labels[first]!r} and {labels[second]!r}, in {counts[first]:,} and "
            f"{counts[second]:,} rows. If they are one, spell them alike; if they are two, give "
            "them names that differ more"
        )


def _is_typo(text: str, word: str) -> bool:
    """Say whether `text` could be a typo for `word`.

    A typo moves, adds, drops or changes one letter. Labels that differ in a number, Roman or not,
    or by one letter at the end, usually belong to a series.
    """
    if re.findall(r"\d+", text) != re.findall(r"\d+", word) or text[:-1] == word[:-1]:
        return False
    if text.rstrip("ivx") == word.rstrip("ivx"):
        return False
    matcher = difflib.SequenceMatcher(None, text, word)
    shared = sum(block.size for block in matcher.get_matching_blocks())
    is_one_letter = max(len(text), len(word)) - shared == 1 and matcher.ratio() > 0.82
    return is_one_letter or sorted(text) == sorted(word)


def encoded(title: str, values: Any, is_declared: bool) -> tuple[Names | None, Any]:
    """Return a parameter's categories and their codes; or, if numeric, None and the values."""
    if not (is_declared or _has_text(values)):
        return None, values
    labels, codes = coded(title, values)
    rows = codes.shape[-1] if codes.ndim else 1
    if len(labels) <= most_categories(rows):
        return labels, codes
    raise TypeError(
        f"{title} has {len(labels)} distinct values, which is too many for categories in {rows} "
        "rows. If they are amounts, convert them to numbers; otherwise group them into fewer "
        "categories, or leave the column out"
    )


def decoded(labels: Names, codes: NDArray[Any]) -> NDArray[Any]:
    """Turn codes back into their labels, in a form that `encoded` takes for categories again."""
    values: NDArray[Any] = np.array(labels)[np.nan_to_num(codes).astype(np.intp)]
    if np.isnan(codes).any():
        values = values.astype(object)
        values[np.isnan(codes)] = None
    return values if isinstance(labels[0], str) else values.view(Categories)


_ROOT_EXCESS = 1.5  # three standard errors of the square root of a count
_LEAST_SHARE = 0.05  # of the rows


def alike(columns: Sequence[NDArray[Any]]) -> Codes:
    """Give one number to all the rows that agree in every column."""
    codes = np.zeros(len(columns[0]), np.intp)
    for column in columns:
        distinct, inverse = np.unique(column, return_inverse=True)
        codes = np.unique(codes * len(distinct) + inverse, return_inverse=True)[1]
    return codes


def copies(codes: Codes) -> tuple[int, int]:
    """Return how many times patients are repeated, and how many are; or else (1, 0)."""
    frequencies = np.append(np.bincount(np.bincount(codes)), 0)
    roots = np.sqrt(frequencies)
    m = np.arange(2, len(frequencies) - 1)
    bound = np.sqrt((m + 1) / m) * (roots[m - 1] + _ROOT_EXCESS) * (roots[m + 1] + _ROOT_EXCESS)
    is_spike = np.maximum(roots[m] - _ROOT_EXCESS, 0) ** 2 > bound
    rows = np.where(is_spike, m * frequencies[m], 0)
    if rows.max(initial=0) < _LEAST_SHARE * len(codes):
        return 1, 0
    return int(m[rows.argmax()]), int(frequencies[m[rows.argmax()]])
