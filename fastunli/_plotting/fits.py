"""Draw figures of a regression.

Each takes a row of draws, and one of fitted values, for each name.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .drawing import COLOURS, finish, new_axes, scatter

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS, _CURVE_POINTS, _BINS = 6000, 2000, 40


def _finish(ax: Axes, x: str, y: str, handles: Sequence[Any], names: Sequence[Any]) -> Axes:
    ax.axhline(0, color="0.4", linewidth=0.8)
    return finish(ax, x, y, handles, names, among_points=True)


def curves(
    values: Any,
    categories: Sequence[Any] | None,
    observed: Any,
    fitted: Any,
    names: Sequence[Any],
    label: str,
    ax: Axes | None,
) -> Axes:
    ax, handles = new_axes(ax), []
    shown = slice(None, None, max(-(-observed.size // _MOST_POINTS), 1))
    distinct = np.unique(values, return_index=True)[1]
    along = distinct[np.unique(np.linspace(0, len(distinct) - 1, _CURVE_POINTS).astype(int))]
    style: dict[str, Any] = {"linewidth": 1.8, "path_effects": _halo()}
    if categories:
        style = {"linestyle": "none", "marker": "D", "markeredgecolor": "white"}
    for draws, curve, colour in zip(observed, fitted, itertools.cycle(COLOURS), strict=False):
        scatter(ax, values[shown], draws[shown], colour)
        handles += ax.plot(values[along], curve[along], color=colour, zorder=3, **style)
    _finish(ax, "", label[0].upper() + label[1:], handles, names)
    if categories:
        ticks = range(0, len(categories), -(-len(categories) // 12))
        ax.set_xticks(ticks, [str(categories[i]) for i in ticks], parse_math=False)
    return ax


def residuals(
    observed: Any, fitted: Any, names: Sequence[Any], label: str, ax: Axes | None
) -> Axes:
    """Draw the residuals against the fitted values.

    A line joins the mean residuals of bins, since a pattern may be lost among the points.
    """
    ax, handles = new_axes(ax), []
    shown = slice(None, None, max(-(-observed.size // _MOST_POINTS), 1))
    for x, y, colour in zip(fitted, observed - fitted, itertools.cycle(COLOURS), strict=False):
        scatter(ax, x[shown], y[shown], colour)
        bins = np.array_split(np.argsort(x), min(_BINS, len(x) // 10))
        means = np.transpose([(x[rows].mean(), y[rows].mean()) for rows in bins])
        handles += ax.plot(*means, color=colour, zorder=3, path_effects=_halo())
    return _finish(ax, f"Fitted {label}", "Residual", handles, names)


def _halo() -> list[Any]:
    """Set a line off from points of its own colour."""
    from matplotlib.patheffects import withStroke

    return [withStroke(linewidth=4, foreground="white")]
