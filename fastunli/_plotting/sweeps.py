"""Map a sweep: over scenarios and the willingness to pay (WTP), or over two axes of scenarios.

Expected net benefits are interpolated linearly along a scale, as for `thresholds`. So borders lie
between the points that were computed, and nothing is painted beyond those.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._models.comparisons import crossings
from .._typing import Floats
from . import drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS, _MOST_DOTS, _FINE = 15, 150, 500
_EVPI = "Expected value of perfect information"
# After Okabe and Ito's come those of Tol's palettes and of Tableau's that are least like them.
_COLOURS = (
    *drawing.COLOURS[:6],
    *("#F0E442", "#332288", "#882255", "#999999", "#99DDAA", "#8C564B", "#FFAABB", "#666633"),
    *("#AA4499", "#BBCC33", "#225555", "#C5B0D5", "#EE3377", "#222222"),
)
_LINES: list[Any] = list(
    zip(("#000000", *drawing.COLOURS[1:5]) * 2, drawing.DASHES * 2, strict=False)
)


class Side(NamedTuple):
    """One axis of a map."""

    title: str
    labels: Any
    is_scale: bool  # the labels are distinct numbers, such as prices

    @classmethod
    def of(cls, title: str, labels: Sequence[Any], may_be_scale: bool = True) -> Side:
        values = np.asarray(labels) if all(map(np.isscalar, labels)) else np.zeros(0)
        is_numeric = values.dtype.kind in "iuf" and np.isfinite(values).all()
        is_scale = may_be_scale and is_numeric and 1 < len(labels) == len(np.unique(values))
        return cls(title, labels, bool(is_scale))

    @property
    def order(self) -> Any:
        return np.argsort(self.labels) if self.is_scale else np.arange(len(self.labels))

    @property
    def centres(self) -> Floats:
        return np.array(np.sort(self.labels) if self.is_scale else self.order, float)

    @property
    def edges(self) -> Floats:
        centres = self.centres
        margin = 0 if self.is_scale else 0.5
        middles = (centres[1:] + centres[:-1]) / 2
        return np.concatenate([centres[:1] - margin, middles, centres[-1:] + margin])

    def refined(self, values: Floats) -> tuple[Floats, Floats]:
        """Interpolate sorted `values` onto a fine grid, or repeat them at the edges of strips."""
        centres = self.centres
        if not self.is_scale:
            return np.add.outer(centres, [-0.5, 0.5 - 1e-9]).ravel(), values.repeat(2, axis=0)
        fine = np.union1d(centres, np.linspace(centres[0], centres[-1], _FINE))
        left = np.minimum(np.searchsorted(centres, fine, "right"), len(centres) - 1) - 1
        share = ((fine - centres[left]) / np.diff(centres)[left])[:, None, None]
        return fine, (1 - share) * values[left] + share * values[left + 1]

    def show(self, axis: Any) -> None:
        axis.set_label_text(self.title, parse_math=False)
        if self.is_scale:
            drawing.show_amounts(axis)
        else:
            ticks = range(0, len(self.labels), -(-len(self.labels) // _MOST_TICKS))
            axis.set_ticks(ticks, [str(self.labels[i]) for i in ticks], parse_math=False)


class Sweep(NamedTuple):
    down: Side
    across: Side  # one blank label, with one WTP and one scenario axis
    wtp: Any  # None for net benefits
    strategies: Sequence[Any]
    expected: Floats  # net benefits, with shape (down, across, K), each sorted

    @classmethod
    def of(
        cls, axes: Sequence[tuple[str, Any]], wtp: Any, strategies: Sequence[Any], expected: Floats
    ) -> Sweep:
        """Lay out one or two axes of scenarios. A strategy is -inf in a scenario that lacks it."""
        is_whole = bool(np.isfinite(expected).all())
        sides = [Side.of(*axis, is_whole) for axis in axes]
        sides.append(Side.of(drawing.WTP, wtp) if np.size(wtp) > 1 else Side.of("", [""]))
        known = expected[np.isfinite(expected)]
        expected = np.maximum(expected, known.min() - np.ptp(known) - 1)
        sweep = cls(sides[0], sides[1], wtp, strategies, expected)
        return sweep._replace(expected=sweep.sorted(expected))

    @property
    def is_one_row(self) -> bool:
        return not self.across.title

    def sorted(self, values: Floats) -> Floats:
        return np.asarray(values[self.down.order][:, self.across.order])


class _Regions(NamedTuple):
    """The strategies that are best somewhere, and their expected net benefits on a fine grid."""

    x: Floats
    y: Floats
    winners: list[int]
    expected: Floats  # shape (winners, y, x)

    @classmethod
    def of(cls, sweep: Sweep) -> _Regions:
        y, expected = sweep.down.refined(sweep.expected)
        x, expected = sweep.across.refined(expected.swapaxes(0, 1))
        winners = np.unique(expected.argmax(axis=-1)).tolist()
        return cls(x, y, winners, expected[..., winners].T)

    def lead(self, place: int) -> Floats:
        return np.asarray(self.expected[place] - np.delete(self.expected, place, 0).max(axis=0))

    def borders(self) -> Iterator[tuple[int, int, Any]]:
        """Yield each pair of strategies whose regions meet, and the lead of the first."""
        best = self.expected.argmax(axis=0)
        sides = [np.stack([x[1:], x[:-1]]).reshape(2, -1) for x in (best, best.T)]
        pairs = np.sort(np.hstack([x[:, x[0] != x[1]] for x in sides]), axis=0)
        for i, j in np.unique(pairs, axis=1).T:
            lead = np.where(best == i, 1, -1) * np.maximum(
                abs(self.expected[i] - self.expected[j]), 1e-300
            )
            yield (
                self.winners[i],
                self.winners[j],
                np.ma.array(lead, mask=(best != i) & (best != j)),
            )


def evpi(sweep: Sweep, values: Floats, ax: Axes | None) -> Axes:
    """Map `values`, of shape (down, across), with a line wherever the best strategy changes."""
    ax = drawing.titled(drawing.new_axes(ax), "EVPI", sweep.wtp)
    values = sweep.sorted(values)
    if sweep.is_one_row and not sweep.down.is_scale:
        return drawing.bars(ax, sweep.down.labels, values[:, 0], _EVPI)
    if sweep.is_one_row:
        return _curve(ax, sweep, values[:, 0])
    mesh = _cells(ax, sweep, values, cmap="Blues", vmin=0)
    drawing.show_amounts(ax.figure.colorbar(mesh, ax=ax, label=_EVPI).ax.yaxis)
    from matplotlib.lines import Line2D
    from matplotlib.patheffects import withStroke

    regions = _Regions.of(sweep)
    key = dict[str, Any]()
    borders = list(regions.borders())
    casing = [withStroke(linewidth=3.4, foreground="white")]
    are_few = len(borders) <= len(_LINES)  # otherwise all borders share one style
    for place, (i, j, lead) in enumerate(borders):
        colour, dash = _LINES[place * are_few]
        lines = ax.contour(regions.x, regions.y, lead, [0], colors=colour, linestyles=dash)
        lines.set(path_effects=casing, linewidth=1.6)
        name = f"{sweep.strategies[i]} = {sweep.strategies[j]}" if are_few else "Any border"
        key[name] = Line2D([], [], color=colour, linestyle=dash, linewidth=1.6)
    title = "Where the best strategy changes" * bool(key)
    return _key(ax, sweep, list(key.values()), list(key), title)


def _curve(ax: Axes, sweep: Sweep, values: Floats) -> Axes:
    """Draw the EVPI at one WTP along a scale of scenarios, and mark the best strategy."""
    x = sweep.down.centres
    best = sweep.expected[:, 0].argmax(axis=-1)
    handles = ax.plot(x, values, color="0.6", linewidth=1)
    names = ["EVPI"]
    shown = np.unique(best)
    for i, colour in zip(shown, _colours(shown, len(sweep.strategies)), strict=True):
        handles += ax.plot(x[best == i], values[best == i], ".", color=colour)
        names.append(f"{sweep.strategies[i]} is best")
    style: dict[str, Any] = {"color": "0.3", "linewidth": 1, "linestyle": ":"}
    rules = [ax.axvline(y.value, **style) for y in crossings(x, sweep.expected.swapaxes(0, 1))]
    names += ["Threshold"] * bool(rules)
    return drawing.finish(ax, sweep.down.title, _EVPI, handles + rules[:1], names)


def best(sweep: Sweep, ax: Axes | None) -> Axes:
    """Colour the region in which each strategy has the largest expected net benefit."""
    ax = drawing.titled(drawing.new_axes(ax), "Best strategy", sweep.wtp)
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    regions = _Regions.of(sweep)
    count = len(sweep.strategies)
    colours = dict(zip(regions.winners, _colours(regions.winners, count), strict=True))
    palette = ListedColormap([colours.get(i, "white") for i in range(count)])
    # The cells show through only where strategies tie.
    _cells(ax, sweep, sweep.expected.argmax(axis=-1), cmap=palette, vmin=-0.5, vmax=count - 0.5)
    if len(colours) > 1:
        for place, colour in enumerate(colours.values()):
            if (lead := regions.lead(place)).max() > 0:
                levels = [1e-12 * lead.max(), 2 * lead.max()]
                ax.contourf(regions.x, regions.y, lead, levels, colors=[colour])
    handles = [Patch(color=x) for x in colours.values()]
    return _key(ax, sweep, handles, [sweep.strategies[i] for i in colours], "")


def _colours(winners: Any, count: int) -> list[Any]:
    """Choose distinct colours for the `winners`, the same as their curves' if `count` is small."""
    from matplotlib import colormaps

    if count < len(drawing.COLOURS):
        return [_COLOURS[i] for i in winners]
    if len(winners) <= len(_COLOURS):
        return list(_COLOURS[: len(winners)])
    return list(colormaps["turbo"](np.linspace(0, 1, len(winners))))


def _cells(ax: Axes, sweep: Sweep, values: Any, **style: Any) -> Any:
    mesh = ax.pcolormesh(sweep.across.edges, sweep.down.edges, values, rasterized=True, **style)
    sweep.across.show(ax.xaxis)
    sweep.down.show(ax.yaxis)
    ax.set_xlim(*sweep.across.edges[[0, -1]])
    ax.set_ylim(*sweep.down.edges[[0, -1] if sweep.down.is_scale else [-1, 0]])
    return mesh


def _key(ax: Axes, sweep: Sweep, handles: list[Any], names: list[Any], title: str) -> Axes:
    """Mark the points of a coarse grid, and put the key below the map."""
    x, y = np.meshgrid(sweep.across.centres, sweep.down.centres)
    if x.size <= _MOST_DOTS and (sweep.across.is_scale or sweep.down.is_scale):
        style: dict[str, Any] = {"color": "black", "markeredgecolor": "white", "clip_on": False}
        handles = handles + ax.plot(x.ravel(), y.ravel(), ".", **style)
        names = [*names, "Computed"]
    return drawing.key_below(ax, handles, names, title) if handles else ax
