"""Draw figures from results that are already computed, in the style that all plots share."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._optional import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette for colour-blind readers. Dashes tell the lines apart too.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "osD^vP"
DASHES = ("-", "--", "-.", ":")
WTP = "Willingness to pay per unit of effect"
_MOST_KEYS_INSIDE, _KEYS_IN_A_COLUMN = 6, 16
_ERRORS = 1.96


def at(wtp: Any) -> str:
    """Write the end of a title, such as " at a WTP of 20,000".

    The text is empty for net benefits, and for several WTP values.
    """
    single = wtp is not None and np.size(wtp) == 1 and not np.isnan(wtp).any()
    return f" at a WTP of {np.ravel(wtp)[0]:,.10g}" if single else ""


def titled(ax: Axes, title: str, wtp: Any = None) -> Axes:
    span = np.size(wtp) > 1 and f", WTP {np.min(wtp):,.10g} to {np.max(wtp):,.10g}"
    ax.set_title(title + (span or at(wtp)), fontsize="medium", parse_math=False)
    return ax


def evpi(table: dict[str, Any], ax: Axes | None) -> Axes:
    """Draw the EVPI from a `summary`."""
    ax = new_axes(ax)
    order = np.argsort(table["wtp"])
    table = {name: np.asarray(values)[order] for name, values in table.items()}
    titled(ax, "EVPI", table["wtp"])
    labels = {"evpi_sample": "Sample", "evpi_normal": "Normal"}
    curves = {v: table[k] for k, v in labels.items() if k in table and not np.isnan(table[k]).all()}
    band = _ERRORS * table["evpi_sample_se"] if "Sample" in curves else None
    if len(table["wtp"]) == 1:
        errors = None if band is None else [band[0], np.nan][: len(curves)]
        return bars(
            ax,
            list(curves),
            np.ravel(list(curves.values())),
            "Expected value of perfect information",
            errors,
        )
    handles = lines(ax, table["wtp"], list(curves.values()))
    names = list(curves)
    if band is not None:
        low = np.maximum(curves["Sample"] - band, 0)
        high = curves["Sample"] + band
        shade = ax.fill_between(table["wtp"], low, high, color=COLOURS[0], alpha=0.2, linewidth=0)
        handles[0] = (shade, handles[0])
        names[0] = "Sample, with 95% band"
    return finish(ax, WTP, "Expected value of perfect information", handles, names)


def plane(
    table: dict[str, Any],
    names: Sequence[Any],
    reference: Any,
    clouds: Any,
    outlines: bool,
    wtp: float | None,
    ax: Axes | None,
) -> Axes:
    """Draw the cost-effectiveness plane, from `icers` and each strategy's cloud of increments."""
    ax = new_axes(ax)
    rows = [table["strategy"].index(name) for name in names]
    x, y = (table[k] - table[k][table["strategy"].index(reference)] for k in ("effect", "cost"))
    efficient = np.equal(table["status"], "efficient")
    handles = []
    styles = zip(rows, clouds.swapaxes(0, 1), itertools.cycle(COLOURS), itertools.cycle(_MARKERS))
    for row, (costs, effects), colour, marker in styles:
        if outlines:
            ax.plot(effects, costs, color=colour, linewidth=1)
        else:
            scatter(ax, effects, costs, colour)
        handles += ax.plot(
            x[row], y[row], marker, color=colour, markersize=9, markeredgecolor="white", zorder=4
        )
    handles += ax.plot(x[efficient], y[efficient], color="0.15", linewidth=1.2, zorder=3)
    labels = [*names, "Frontier"]
    if outlines:
        handles += ax.plot([], [], "o", color="0.3", fillstyle="none", markersize=11)
        labels.append("Ellipses hold 95%")
    if wtp is not None:
        handles.append(ax.axline((0, 0), slope=wtp, color="0.3", linewidth=1, linestyle="--"))
        labels.append(f"WTP {wtp:,.10g}")
    for rule in (ax.axhline, ax.axvline):
        rule(0, color="0.6", linewidth=0.8, zorder=1)
    finish(
        ax, f"Effect over {reference}", f"Cost over {reference}", handles, labels, among_points=True
    )
    return titled(ax, "Cost-effectiveness plane", wtp)


def ranking(table: dict[str, Any], wtp: float | None, top: int, ax: Axes | None) -> Axes:
    """Draw the ranking from `rank_parameters`."""
    errors = _ERRORS * table["se"][:top] if table["se"].any() else None
    ax = titled(new_axes(ax), "EVPPI", wtp)
    return bars(
        ax,
        table["parameter"][:top],
        table["evppi"][:top],
        "Value of learning one parameter",
        errors,
    )


def evsi(sizes: Any, values: Any, wtp: Any, ax: Axes | None) -> Axes:
    """Draw the EVSI against the study's size.

    `values` has a row for each WTP. Its last column is the value of perfect information.
    """
    ax = new_axes(ax)
    values = np.atleast_2d(values)
    order = np.argsort(sizes)
    handles = lines(ax, sizes[order], values[:, order])
    limits = [ax.axhline(limit, color="0.4", linewidth=1, linestyle=":") for limit in values[:, -1]]
    names = ["EVSI"] if wtp is None else [f"WTP {value:,.10g}" for value in np.ravel(wtp)]
    names.append("Perfect information")
    titled(ax, "EVSI", wtp)
    return finish(ax, "Study size, n", "Expected value of the study", handles + limits[:1], names)


def new_axes(ax: Axes | None) -> Axes:
    require("plot", "Plotting")
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def show_amounts(axis: Any) -> None:
    """Write ticks such as 2,500, 40k or 1.5M, in one unit along the axis."""

    def label(value: float, _position: int | None) -> str:
        largest = abs(axis.get_view_interval()).max()
        for size, suffix, least in ((1e9, "bn", 1e9), (1e6, "M", 1e6), (1e3, "k", 1e4)):
            if value and largest >= least:
                return f"{value / size:,.8g}{suffix}"
        return f"{value:,.8g}"

    axis.set_major_formatter(label)
    axis.axes.locator_params(axis.axis_name, nbins=6)


def scatter(ax: Axes, x: Any, y: Any, colour: str) -> None:
    size = np.clip(150 / np.sqrt(len(x)), 3, 9)
    ax.plot(x, y, ".", color=colour, markersize=size, alpha=0.35, markeredgewidth=0)


def lines(ax: Axes, x: Any, curves: Any) -> list[Any]:
    styles = zip(curves, itertools.cycle(COLOURS), itertools.cycle(DASHES))
    return [ax.plot(x, y, color=colour, linestyle=dash)[0] for y, colour, dash in styles]


def finish(
    ax: Axes,
    x_label: str,
    y_label: str,
    handles: Sequence[Any],
    names: Sequence[Any],
    floor: float | None = 0,
    *,
    among_points: bool = False,
) -> Axes:
    """Label the axes, and add the legend.

    With `among_points`, the legend stands beside the axes, where it hides no point.
    """
    ax.set_xlabel(x_label, parse_math=False)
    ax.set_ylabel(y_label, parse_math=False)
    ax.margins(x=0.03 * among_points)
    if floor is not None and not among_points:
        ax.set_ylim(bottom=floor)
    show_amounts(ax.xaxis)
    show_amounts(ax.yaxis)
    ax.grid(color="0.92")
    ax.set_axisbelow(True)
    return key(ax, handles, names, beside=among_points or len(handles) > _MOST_KEYS_INSIDE)


def key(ax: Axes, handles: Sequence[Any], names: Sequence[Any], *, beside: bool) -> Axes:
    outside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "fontsize": "small"}
    outside["ncols"] = -(-len(handles) // _KEYS_IN_A_COLUMN) or 1
    return _legend(ax, handles, names, outside if beside else {})


def key_below(ax: Axes, handles: Sequence[Any], names: Sequence[Any], title: str) -> Axes:
    from matplotlib.transforms import ScaledTranslation

    clear_of_label = ax.transAxes + ScaledTranslation(0, -0.5, ax.figure.dpi_scale_trans)
    columns = max(min(len(names), 56 // (6 + max(len(str(x)) for x in names))), 1)
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": clear_of_label}
    style = {"ncols": columns, "fontsize": "small", "title": title, "title_fontsize": "small"}
    return _legend(ax, handles, names, place | style)


def _legend(ax: Axes, handles: Sequence[Any], names: Sequence[Any], place: dict[str, Any]) -> Axes:
    # Names go in afterward: matplotlib would drop one that starts with _, and typeset $...$.
    legend = ax.legend(handles, ["name"] * len(handles), framealpha=0.85, edgecolor="none", **place)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=str(name), parse_math=False)
    return ax


def bars(ax: Axes, names: Sequence[Any], values: Any, label: str, errors: Any = None) -> Axes:
    places = np.arange(len(names))
    ax.barh(places, values, xerr=errors, color=COLOURS[0], height=0.65)
    ax.set_yticks(places, [str(name) for name in names], parse_math=False)
    ax.set(xlabel=label, xlim=(0, None), ylim=(len(names) - 0.5, -0.5))
    show_amounts(ax.xaxis)
    return ax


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
    ax = new_axes(ax)
    handles = []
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
    ax = new_axes(ax)
    handles = []
    shown = slice(None, None, max(-(-observed.size // _MOST_POINTS), 1))
    for x, y, colour in zip(fitted, observed - fitted, itertools.cycle(COLOURS), strict=False):
        scatter(ax, x[shown], y[shown], colour)
        bins = np.array_split(np.argsort(x), min(_BINS, len(x) // 10))
        means = np.transpose([(x[rows].mean(), y[rows].mean()) for rows in bins])
        handles += ax.plot(*means, color=colour, zorder=3, path_effects=_halo())
    return _finish(ax, f"Fitted {label}", "Residual", handles, names)


def _halo() -> list[Any]:
    """Make a white outline, which sets a line off from points of the same colour."""
    from matplotlib.patheffects import withStroke

    return [withStroke(linewidth=4, foreground="white")]
