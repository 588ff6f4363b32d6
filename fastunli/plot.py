"""Plots of a `PSA` or a `NormalModel`. They need the ``plot`` extra.

Each function draws on the axes it is given, or on new ones, and returns them. With a single
WTP value, or with net benefits, curves become bars.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._decisions.base import Decision
from ._decisions.study import StudySize
from ._extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["ceac", "enbs", "evpi", "evppi", "evsi", "expected_loss"]

# Okabe and Ito's palette for colour-blind readers. Dashes tell the lines apart too.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")
_WTP = "Willingness to pay per unit of effect"
_ERRORS = 1.96


def evpi(model: Decision, wtp: ArrayLike | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot the EVPI: normal, and for a `PSA` also the sample's, with its 95% error band.

    Parameters
    ----------
    model : PSA or NormalModel
    wtp : array_like
        Omit it for net benefits.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> fu.plot.evpi(fu.example_psa(), np.linspace(0, 50_000, 101)).get_ylabel()
    'EVPI per person'
    """
    ax, table = _axes(ax), model.summary(_ordered(wtp))
    labels = {"evpi_sample": "Sample", "evpi_normal": "Normal"}
    curves = {v: table[k] for k, v in labels.items() if k in table and not np.isnan(table[k]).all()}
    band = _ERRORS * table["evpi_sample_se"] if "Sample" in curves else None
    if len(table["wtp"]) == 1:
        errors = None if band is None else [band[0], np.nan][: len(curves)]
        return _bars(ax, list(curves), np.ravel(list(curves.values())), "EVPI per person", errors)
    handles, names = _curves(ax, table["wtp"], list(curves.values())), list(curves)
    if band is not None:
        low, high = np.maximum(curves["Sample"] - band, 0), curves["Sample"] + band
        shade = ax.fill_between(table["wtp"], low, high, color=_COLOURS[0], alpha=0.2, linewidth=0)
        handles[0], names[0] = (shade, handles[0]), "Sample, with 95% band"
    return _finish(ax, _WTP, "EVPI per person", handles, names)


def ceac(model: Decision, wtp: ArrayLike | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot the acceptability curves, with the frontier beneath them.

    Parameters
    ----------
    model : PSA or NormalModel
    wtp : array_like
        Omit it for net benefits.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> fu.plot.ceac(fu.example_psa(), np.linspace(0, 50_000, 101)).get_ylabel()
    'Probability of being best'
    """
    ax, grid, label = _axes(ax), _ordered(wtp), "Probability of being best"
    shares = np.atleast_2d(model.ceac(grid))
    if grid is None or len(grid) == 1:
        return _bars(ax, model.strategies, shares[0], label)
    best = model.best(grid)
    # The frontier jumps where the best strategy changes.
    jumps = np.flatnonzero(np.diff(best)) + 1
    x, y = (np.insert(z, jumps, np.nan) for z in (grid, shares[np.arange(len(grid)), best]))
    frontier = ax.plot(x, y, color="0.82", linewidth=7, solid_capstyle="round")
    handles = _curves(ax, grid, shares.T) + frontier
    _finish(ax, _WTP, label, handles, [*model.strategies, "Frontier"])
    ax.set_ylim(-0.02, 1.02)
    return ax


def expected_loss(model: Decision, wtp: ArrayLike | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot each strategy's expected loss. The lowest of the curves is the EVPI.

    Parameters
    ----------
    model : PSA or NormalModel
    wtp : array_like
        Omit it for net benefits.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> len(fu.plot.expected_loss(fu.example_psa(), [0, 20_000, 40_000]).lines)
    3
    """
    ax, grid, label = _axes(ax), _ordered(wtp), "Expected loss per person"
    losses = np.atleast_2d(model.expected_loss(grid))
    if grid is None or len(grid) == 1:
        return _bars(ax, model.strategies, losses[0], label)
    return _finish(ax, _WTP, label, _curves(ax, grid, losses.T), model.strategies)


def evppi(
    model: Decision, wtp: float | None = None, *, top: int = 15, ax: Axes | None = None
) -> Axes:
    """Plot the parameters ranked by EVPPI, with 95% error bars for a `PSA`.

    Parameters
    ----------
    model : PSA or NormalModel
    wtp : float
        Omit it for net benefits.
    top : int, default 15
        How many parameters to show.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> fu.plot.evppi(fu.example_psa(), 20_000).get_yticklabels()[0].get_text()
    'rr_surgery'
    """
    if np.ndim(wtp):  # type: ignore[arg-type]
        raise ValueError("the ranking is plotted at one wtp, not several")
    ranking = model.rank_parameters(wtp)
    errors = _ERRORS * ranking["se"][:top] if ranking["se"].any() else None
    label = "EVPPI per person" + ("" if wtp is None else f", at a WTP of {wtp:,.10g}")
    return _bars(_axes(ax), ranking["parameter"][:top], ranking["evppi"][:top], label, errors)


def evsi(
    model: Decision,
    wtp: ArrayLike | None = None,
    n: Any = None,
    n0: Any = None,
    pars: Any = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Plot the EVSI against the study size, with the limit it rises toward.

    Parameters
    ----------
    model : PSA or NormalModel
    wtp, n, n0, pars
        As for the model's `evsi`. Each WTP value gives one curve.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> fu.plot.evsi(fu.example_psa(), 20_000, n=range(0, 500, 20), n0=60).get_xlabel()
    'Study size, n'
    """
    sizes, grid = _ordered(n), _ordered(wtp)
    values = np.atleast_2d(
        model.evsi(grid, None if n is None else np.append(sizes, np.inf), n0, pars)
    )
    ax = _axes(ax)
    handles = _curves(ax, sizes, values[:, :-1])
    limits = [ax.axhline(limit, color="0.4", linewidth=1, linestyle=":") for limit in values[:, -1]]
    names = ["EVSI"] if grid is None else [f"WTP {value:,.10g}" for value in grid]
    names.append("Perfect information")
    return _finish(ax, "Study size, n", "EVSI per person", handles + limits[:1], names)


def enbs(study: StudySize, *, ax: Axes | None = None) -> Axes:
    """Plot the expected net benefit of sampling against the study size, and mark the best size.

    Parameters
    ----------
    study : StudySize
        From `study_size`, at one WTP value.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> study = fu.example_psa().study_size(20_000, n=[0, 100, 200], n0=60, population=5000)
    >>> fu.plot.enbs(study).get_legend().get_texts()[-1].get_text()
    'Best: n = 200'
    """
    if study.evsi.size != study.n.size:
        raise ValueError("the net benefit of sampling is plotted at one wtp, not several")
    ax, order = _axes(ax), np.argsort(study.n)
    curves = [np.ravel(values)[order] for values in (study.enbs, study.evsi, study.cost)]
    handles = _curves(ax, study.n[order], curves)
    size, value = study.best_n.item(), study.best_enbs.item()
    handles += ax.plot(size, value, "o", color="black", clip_on=False)
    ax.axhline(0, color="0.4", linewidth=0.8)
    names = ["Net benefit of sampling", "EVSI", "Cost of the study"]
    names.append(f"Best: n = {size:,.10g}" if size else "Best: no study")
    return _finish(ax, "Study size, n", "Value to the population", handles, names, floor=None)


def _axes(ax: Axes | None) -> Axes:
    require("plot", "Plotting")
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _ordered(values: ArrayLike | None) -> Any:
    return None if values is None else np.sort(np.ravel(values))


def _show_amounts(axis: Any) -> None:
    """Ticks such as 2,500, 40k or 1.5M, in one unit along the axis."""

    def label(value: float, _position: int | None) -> str:
        largest = abs(axis.get_view_interval()).max()
        for size, suffix, least in ((1e9, "bn", 1e9), (1e6, "M", 1e6), (1e3, "k", 1e4)):
            if value and largest >= least:
                return f"{value / size:,.8g}{suffix}"
        return f"{value:,.8g}"

    axis.set_major_formatter(label)
    axis.axes.locator_params(axis.axis_name, nbins=6)


def _curves(ax: Axes, x: Any, curves: Any) -> list[Any]:
    styles = zip(curves, itertools.cycle(_COLOURS), itertools.cycle(_DASHES))
    return [ax.plot(x, y, color=colour, linestyle=dash)[0] for y, colour, dash in styles]


def _finish(
    ax: Axes,
    x_label: str,
    y_label: str,
    handles: Sequence[Any],
    names: Sequence[Any],
    floor: float | None = 0,
) -> Axes:
    ax.set(xlabel=x_label, ylabel=y_label)
    ax.margins(x=0)
    ax.set_ylim(bottom=floor)
    _show_amounts(ax.xaxis)
    _show_amounts(ax.yaxis)
    ax.grid(color="0.92")
    ax.set_axisbelow(True)
    # Names go in afterward: matplotlib would drop one that starts with _, and typeset $...$.
    legend = ax.legend(handles, ["name"] * len(handles), framealpha=0.85, edgecolor="none")
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=str(name), parse_math=False)
    return ax


def _bars(ax: Axes, names: Sequence[Any], values: Any, label: str, errors: Any = None) -> Axes:
    places = np.arange(len(names))
    ax.barh(places, values, xerr=errors, color=_COLOURS[0], height=0.65)
    ax.set_yticks(places, [str(name) for name in names], parse_math=False)
    ax.set(xlabel=label, xlim=(0, None), ylim=(len(names) - 0.5, -0.5))
    _show_amounts(ax.xaxis)
    return ax
