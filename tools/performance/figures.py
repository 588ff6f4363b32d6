"""A figure as plain data, so that only saving it needs Matplotlib."""

from pathlib import Path
from typing import Any, NamedTuple

BLUE, ORANGE, GREEN, PINK = "#0072B2", "#D55E00", "#009E73", "#CC79A7"


class Plot(NamedTuple):
    """Lines on logarithmic axes."""

    file: str
    x_label: str
    y_label: str
    lines: list[tuple[Any, ...]]  # label, x, y, style and colour

    def save(self, folder: Path) -> None:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(7.5, 4), layout="constrained")
        ax = figure.add_subplot(xscale="log", yscale="log")
        for label, x, y, style, colour in self.lines:
            ax.plot(x, y, style, color=colour, label=label)
        ax.set(xlabel=self.x_label, ylabel=self.y_label)
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color="0.92")
        ax.legend(loc="lower right")
        figure.savefig(folder / self.file, dpi=110)
