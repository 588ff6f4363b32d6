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
_MOST_KEYS_INSIDE, _MOST_NAMED = 6, 25
_GREY = "0.78"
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


def evpi(table: dict[str, Any], ax: Axes | None, *, normal: bool) -> Axes:
    """Draw the EVPI from a `summary`, with or without the `normal` one beside the sample's."""
    ax = new_axes(ax)
    order = np.argsort(table["wtp"])
    table = {name: np.asarray(values)[order] for name, values in table.items()}
    titled(ax, "EVPI", table["wtp"])
    labels = {"evpi_sample": "Sample", "evpi_normal": "Normal"}
    if not normal:
        del labels["evpi_normal"]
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
    is_named = named(efficient[rows] | [name == reference for name in names])
    styles = zip(itertools.cycle(COLOURS), itertools.cycle(_MARKERS))
    handles = []
    for row, (costs, effects), shows in zip(rows, clouds.swapaxes(0, 1), is_named, strict=True):
        colour, marker = next(styles) if shows else (_GREY, "o")
        if outlines:
            ax.plot(effects, costs, color=colour, linewidth=1, zorder=1 + shows)
        else:
            scatter(ax, effects, costs, colour).set_zorder(1 + shows)
        style = {"color": colour, "markersize": 9, "markeredgecolor": "white", "zorder": 3 + shows}
        handles += ax.plot(x[row], y[row], marker, **style)
    handles, labels = _keys(handles, names, is_named)
    handles += ax.plot(x[efficient], y[efficient], color="0.15", linewidth=1.2, zorder=3)
    labels.append("Frontier")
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


def ranking(table: dict[str, Any], top: int, ax: Axes | None) -> Axes:
    """Draw `rank_parameters`: as bars at one WTP, and as curves against several."""
    wtp, points = np.unique(table["wtp"], return_inverse=True)
    ax = titled(new_axes(ax), "EVPPI", wtp)
    names = list(dict.fromkeys(table["parameter"]))
    if len(wtp) == 1:
        top = min(top, len(names))
        errors = _ERRORS * table["se"][:top] if table["se"].any() else None
        return bars(ax, names[:top], table["evppi"][:top], "Value of learning each", errors)
    values = np.zeros((len(names), len(wtp)))
    values[[names.index(x) for x in table["parameter"]], points] = table["evppi"]
    order = np.argsort(-values.max(axis=1), kind="stable")[:top]
    keys = named_lines(ax, wtp, values[order], [names[i] for i in order], range(len(COLOURS)))
    return finish(ax, WTP, "Value of learning each", *keys)


def tornado(table: dict[str, Any], top: int, ax: Axes | None) -> Axes:
    """Draw `one_way` at one WTP, as bars from the expected net benefit to each parameter's ends."""
    ax = titled(new_axes(ax), "One-way analysis", table["wtp"][0])
    centre = table["net_benefit"][0]
    names = [
        f"{name} ({_end(low)} to {_end(high)})"
        for name, low, high in zip(table["parameter"], table["low"], table["high"], strict=True)
    ][:top]
    rows = np.arange(len(names))
    # Each end has half a row, since both may lie on one side.
    handles: list[Any] = [
        ax.barh(rows + shift, table[column][:top] - centre, 0.35, centre, color=colour)
        for column, shift, colour in zip(
            ("net_benefit_low", "net_benefit_high"), (-0.175, 0.175), COLOURS, strict=False
        )
    ]
    ax.axvline(centre, color="0.15", linewidth=1)
    handles.append(ax.axvline(0, color="0.4", linewidth=1, linestyle="--"))
    ax.set_yticks(rows, names, parse_math=False)
    ax.set_ylim(len(names) - 0.5, -0.5)
    comparison = f"{table['strategy'][0]} over {table['comparator'][0]}"
    ax.set_xlabel(f"Expected net benefit of\n{comparison}", parse_math=False)
    show_amounts(ax.xaxis)
    return key_below(ax, handles, ["Low end", "High end", "Break-even"], "", lines=2)


def _end(value: Any) -> str:
    return f"{float(f'{value:.3g}'):,.12g}" if isinstance(value, float) else str(value)


def evsi(sizes: Any, values: Any, wtp: Any, ax: Axes | None) -> Axes:
    """Draw the EVSI against the study's size, or against the WTP if that has more values.

    `values` has a row for each WTP. Its last column is the value of perfect information.
    """
    ax = titled(new_axes(ax), "EVSI", wtp)
    values = np.atleast_2d(values)
    label = "Expected value of the study"
    style: dict[str, Any] = {"color": "0.4", "linewidth": 1, "linestyle": ":"}
    if len(values) > len(sizes):
        order = np.argsort(wtp)
        chosen = _few(sizes)
        handles = lines(ax, wtp[order], values[order].T[chosen])
        handles += ax.plot(wtp[order], values[order, -1], **style)
        names = [f"n = {size:,.10g}" for size in sizes[chosen]]
        return finish(ax, WTP, label, handles, [*names, "Perfect information"])
    order = np.argsort(sizes)
    chosen = [0] if wtp is None else _few(wtp)
    handles = lines(ax, sizes[order], values[chosen][:, order])
    limits = [ax.axhline(limit, **style) for limit in values[chosen, -1]]
    names = ["EVSI"] if wtp is None else [f"WTP {value:,.10g}" for value in wtp[chosen]]
    return finish(ax, "Study size, n", label, handles + limits[:1], [*names, "Perfect information"])


def _few(values: Any) -> Any:
    """Pick as many of `values` as there are colours, evenly by rank, and return their indices."""
    ranks = np.unique(np.linspace(0, len(values) - 1, len(COLOURS)).round().astype(int))
    return np.argsort(values)[ranks]


def enbs(table: dict[str, Any], ax: Axes | None) -> Axes:
    """Draw the table of a `StudySize`: with its two parts at one WTP, or else a curve for each."""
    wtp, points = np.unique(table["wtp"], return_inverse=True)
    ax = titled(new_axes(ax), "Study size", wtp)
    _, order = np.unique(np.column_stack([points, table["n"]]), axis=0, return_index=True)
    sizes, gains, worth, cost = (
        table[name][order].reshape(len(wtp), -1) for name in ("n", "enbs", "evsi", "cost")
    )
    chosen = _few(wtp)
    best = np.maximum(gains[chosen].max(axis=1), 0)
    best_sizes = sizes[0, gains[chosen].argmax(axis=1)] * (best > 0)
    if len(wtp) == 1:
        handles = lines(ax, sizes[0], [gains[0], worth[0], cost[0]])
        names = ["Net benefit of sampling", "EVSI", "Cost of the study"]
        names.append(f"Best: n = {best_sizes[0]:,.10g}" if best[0] else "Best: no study")
    else:
        handles = lines(ax, sizes[0], gains[chosen])
        names = [*(f"Net benefit at {value:,.10g}" for value in wtp[chosen]), "Best sizes"]
    handles += ax.plot(best_sizes, best, "o", color="black", clip_on=False)
    ax.axhline(0, color="0.4", linewidth=0.8)
    return finish(ax, "Study size, n", "Value to the population", handles, names, floor=None)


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


def scatter(ax: Axes, x: Any, y: Any, colour: str) -> Any:
    size = np.clip(150 / np.sqrt(len(x)), 3, 9)
    return ax.plot(x, y, ".", color=colour, markersize=size, alpha=0.35, markeredgewidth=0)[0]


def lines(ax: Axes, x: Any, curves: Any) -> list[Any]:
    styles = zip(curves, itertools.cycle(COLOURS), itertools.cycle(DASHES))
    return [ax.plot(x, y, color=colour, linestyle=dash)[0] for y, colour, dash in styles]


def named(wins: Any) -> Any:
    """Flag the strategies that a legend names: all of a few, or else those with the most `wins`."""
    ranks = np.argsort(np.argsort(-np.asarray(wins, float), kind="stable"))
    return (len(wins) <= len(COLOURS)) | ((wins > 0) & (ranks < _MOST_NAMED))


def named_lines(
    ax: Axes, x: Any, curves: Any, names: Sequence[Any], winners: Any
) -> tuple[list[Any], list[Any]]:
    """Draw many curves, in grey but for the indices in `winners`. Return the legend's keys."""
    is_named = named(np.bincount(winners, minlength=len(names))[: len(names)])
    coloured = iter(lines(ax, x, curves[is_named]))
    handles = [
        next(coloured) if shows else ax.plot(x, y, color=_GREY, linewidth=1, zorder=1.5)[0]
        for y, shows in zip(curves, is_named, strict=True)
    ]
    return _keys(handles, names, is_named)


def _keys(handles: list[Any], names: Sequence[Any], is_named: Any) -> tuple[list[Any], list[Any]]:
    """Keep the handles and names that are flagged, and let one key stand for all the others."""
    kept = np.flatnonzero(is_named).tolist()
    others = np.flatnonzero(~is_named).tolist()
    labels = [names[i] for i in kept]
    if others:
        labels.append(f"{len(others)} others" if len(others) > 1 else names[others[0]])
    return [handles[i] for i in (*kept, *others[:1])], labels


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
    placement: dict[str, Any] = {}
    if among_points or len(handles) > _MOST_KEYS_INSIDE:
        placement = {"loc": "upper left", "bbox_to_anchor": (1, 1), "fontsize": "small"}
    if len(handles) > 16:  # so that one column still fits
        placement |= {"fontsize": "x-small", "labelspacing": 0.2}
    return _legend(ax, handles, names, placement)


def key_below(
    ax: Axes, handles: Sequence[Any], names: Sequence[Any], title: str, lines: int = 1
) -> Axes:
    """Put the legend under the axes, clear of a label of so many `lines`."""
    from matplotlib.transforms import ScaledTranslation

    clear_of_label = ax.transAxes + ScaledTranslation(
        0, -0.35 - 0.15 * lines, ax.figure.dpi_scale_trans
    )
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
