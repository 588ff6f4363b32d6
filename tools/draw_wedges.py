"""Draw the figure on the method page: ``python -m tools.draw_wedges``."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon

from .markdown import ROOT

CORNER, FAR = np.array([1.5, 0.9]), 50
ANGLES = {"0 ties 1": 262, "0 ties 2": 152, "1 ties 2": 48}
COLOURS = ("#0072B2", "#D55E00", "#009E73")


def _plane(ax: Any, title: str) -> None:
    for radius in (1, 2, 3):
        ax.add_patch(Circle((0, 0), radius, fill=False, color="0.87", linewidth=0.8))
    ax.plot(0, 0, "o", color="black")
    ax.annotate("the mean", (0, 0), (-6, -14), textcoords="offset points", ha="right")
    ax.plot(*CORNER, "o", color="black", markersize=4)
    ax.set(xlim=(-2.6, 4.4), ylim=(-3, 3.8), aspect="equal", xticks=[], yticks=[], title=title)


def _ray(ax: Any, degrees: float, colour: str) -> Any:
    """With its shadow. Returns its direction."""
    direction = np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
    end, behind = CORNER + FAR * direction, FAR * CORNER
    ax.add_patch(
        Polygon([CORNER, end, end + behind, behind], color=colour, alpha=0.16, linewidth=0)
    )
    ax.plot(*np.transpose([CORNER, end]), color=colour, linewidth=2.5)
    return direction


def main() -> None:
    figure = Figure(figsize=(9, 4.6), layout="constrained")
    whole, one = figure.subplots(1, 2)
    _plane(whole, "Three rays, and their shadows")
    for (name, degrees), colour in zip(ANGLES.items(), COLOURS, strict=True):
        place = CORNER + 2.7 * _ray(whole, degrees, colour)
        whole.annotate(
            name,
            place,
            (-10, 5 if degrees < 90 else -10),
            textcoords="offset points",
            ha="right",
            color=colour,
        )
    for name, place in (
        ("0 is best", (-2.2, -2.2)),
        ("1 is best", (2.6, -0.9)),
        ("2 is best", (0, 3)),
    ):
        whole.text(*place, name, fontweight="bold")

    _plane(one, "One ray: its wedge has probability W(h, c)")
    direction = _ray(one, ANGLES["0 ties 1"], COLOURS[0])
    foot, beside = CORNER - (CORNER @ direction) * direction, np.array([0.2, 0])
    one.plot(*np.transpose([[0, 0], 3 * CORNER]), ":", color="0.4")
    for name, start, end in (("h", 0 * foot, foot), ("c", foot + beside, CORNER + beside)):
        one.annotate("", end, start, arrowprops={"arrowstyle": "<->"})
        one.annotate(name, (start + end) / 2, (6, 5), textcoords="offset points", style="italic")
    one.annotate("the corner", CORNER, (-6, 8), textcoords="offset points", ha="right")
    one.text(2.5, -1.2, "the wedge", color=COLOURS[0])
    figure.savefig(ROOT / "docs" / "figures" / "wedges.png", dpi=100)


if __name__ == "__main__":
    main()
