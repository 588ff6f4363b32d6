"""Draw figures of a sweep, over one axis of scenarios and the willingness to pay (WTP)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from . import drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 15
_EVPI = "Expected value of perfect information"


class Sweep(NamedTuple):
    title: str  # of the scenario axis
    labels: Sequence[Any]
    wtp: Any  # increasing; None for net benefits
    strategies: Sequence[Any]
    best: Any  # positions among the strategies, with shape (scenarios, WTP)

    @property
    def has_one_wtp(self) -> bool:
        return self.wtp is None or len(self.wtp) == 1

    def on_a_scale(self) -> bool:
        """Say whether the scenarios are distinct numbers, such as prices, and not just names."""
        labels = np.asarray(self.labels)
        is_numeric = labels.dtype.kind in "iuf" and np.isfinite(labels).all()
        return bool(is_numeric and 1 < len(labels) == len(np.unique(labels)))

    def positions(self) -> Any:
        return np.asarray(self.labels) if self.on_a_scale() else np.arange(len(self.labels))


def evpi(sweep: Sweep, values: Any, ax: Axes | None) -> Axes:
    """Map `values`, of shape (scenarios, WTP), with a line wherever the best strategy changes."""
    ax = drawing.titled(drawing.new_axes(ax), "EVPI", sweep.wtp)
    if sweep.has_one_wtp and not sweep.on_a_scale():
        return drawing.bars(ax, sweep.labels, values[:, 0], _EVPI)
    if sweep.has_one_wtp:
        return _curve(ax, sweep, values[:, 0])
    mesh, (x, y, best) = _mesh(ax, sweep, values, cmap="viridis", vmin=0)
    drawing.show_amounts(ax.figure.colorbar(mesh, ax=ax, label=_EVPI).ax.yaxis)
    rows, columns = np.nonzero(np.diff(best, axis=1))
    ax.vlines(x[columns + 1], y[rows], y[rows + 1], color="white", linewidth=1)
    rows, columns = np.nonzero(np.diff(best, axis=0))
    ax.hlines(y[rows + 1], x[columns], x[columns + 1], color="white", linewidth=1)
    return ax


def _curve(ax: Axes, sweep: Sweep, values: Any) -> Axes:
    """Draw one WTP value over a scale of scenarios, with the best strategy marked on it."""
    order = np.argsort(sweep.positions())
    x, y, best = sweep.positions()[order], values[order], sweep.best[order, 0]
    ax.plot(x, y, color="0.6", linewidth=1)
    colours, shown = _colours(len(sweep.strategies)), np.unique(best)
    handles = [ax.plot(x[best == i], y[best == i], ".", color=colours[i])[0] for i in shown]
    names = [f"{sweep.strategies[i]} is best" for i in shown]
    return drawing.finish(ax, sweep.title, _EVPI, handles, names)


def best(sweep: Sweep, ax: Axes | None) -> Axes:
    """Colour each cell by the strategy with the largest expected net benefit."""
    ax = drawing.titled(drawing.new_axes(ax), "Best strategy", sweep.wtp)
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    colours, shown = _colours(len(sweep.strategies)), np.unique(sweep.best)
    _mesh(ax, sweep, sweep.best, cmap=ListedColormap(colours), vmin=-0.5, vmax=len(colours) - 0.5)
    handles = [Patch(color=colours[i]) for i in shown]
    return drawing.key(ax, handles, [sweep.strategies[i] for i in shown], beside=True)


def _colours(count: int) -> list[Any]:
    """Choose a colour for each strategy.

    Regions have no dashes to tell them apart, so no colour may repeat.
    """
    from matplotlib import colormaps

    if count <= len(drawing.COLOURS):
        return list(drawing.COLOURS[:count])
    return list(colormaps["turbo"](np.linspace(0, 1, count)))


def _edges(centres: Any) -> Any:
    if len(centres) == 1:
        return centres + np.array([-0.5, 0.5])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def _mesh(ax: Axes, sweep: Sweep, values: Any, **style: Any) -> tuple[Any, tuple[Any, Any, Any]]:
    """Draw a cell for each value. Returns the mesh; and its edges, and the best in each cell."""
    order = np.argsort(sweep.positions())
    x = _edges(np.zeros(1) if sweep.has_one_wtp else sweep.wtp)
    y = _edges(sweep.positions()[order].astype(float))
    mesh = ax.pcolormesh(x, y, values[order], rasterized=True, **style)
    ax.set_ylabel(sweep.title, parse_math=False)
    if sweep.has_one_wtp:
        ax.set_xticks([])
    else:
        ax.set_xlabel(drawing.WTP)
        drawing.show_amounts(ax.xaxis)
    if sweep.on_a_scale():
        drawing.show_amounts(ax.yaxis)
    else:
        ticks = range(0, len(order), -(-len(order) // _MOST_TICKS))
        ax.set_yticks(ticks, [str(sweep.labels[i]) for i in ticks], parse_math=False)
        ax.set_ylim(y[-1], y[0])
    return mesh, (x, y, sweep.best[order])
