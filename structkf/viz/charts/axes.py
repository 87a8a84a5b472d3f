"""What the 2D plots share: their look, and thinned lines with bands."""

from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullLocator

from structkf._values import Array
from structkf.estimation.result import History
from structkf.viz.style import FAINT, INK, MUTED, literal
from structkf.viz.text.wording import BAND, short
from structkf.viz.thinning import extremes, highest


def styled(ax: Axes | None) -> Axes:
    """The given axes or new ones, with a quiet frame and grid."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(7.5, 4), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(MUTED)
    ax.tick_params(which="both", color=MUTED, labelcolor=INK)
    ax.grid(color=FAINT, linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def time_axis(ax: Axes, time: Array) -> Array:
    """Label the axis, and return the times in its unit."""
    factor, unit = (1e3, "ms") if np.abs(time[[0, -1]]).max() < 1 else (1.0, "s")
    ax.set(xlabel=f"Time ({unit})", xlim=(time[0] * factor, time[-1] * factor))
    return time * factor


def trace(ax: Axes, x: Array, y: Array, name: str, **look: Any) -> None:
    """A line through the samples that matter."""
    kept = extremes(y)
    ax.plot(x[kept], y[kept], label=literal(short(name)), **{"linewidth": 1.3, **look})


def band(ax: Axes, x: Array, history: History, stretch: slice, factor: float, colour: str) -> None:
    """The 95 % band, thinned to its envelope."""
    middle, half = history.values[stretch] * factor, BAND * history.std[stretch] * factor
    low, high = middle - half, middle + half
    top, bottom = highest(high, 900), highest(-low, 900)
    ax.fill_between(x[top], low[bottom], high[top], color=colour, alpha=0.2, linewidth=0)


def legend(ax: Axes) -> None:
    """Above the axes, where it hides nothing."""
    if labels := ax.get_legend_handles_labels()[1]:
        ax.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=max(1, 56 // (max(map(len, labels)) + 6)),
            frameon=False,
            borderaxespad=0.1,
            handlelength=1.4,
            columnspacing=1.2,
        )


def say(ax: Axes, text: str) -> None:
    """Words in place of a curve."""
    ax.text(0.5, 0.75, text, transform=ax.transAxes, ha="center", color=MUTED)


def log_scale(ax: Axes, which: Literal["x", "y"]) -> None:
    """A logarithmic axis with plain numbers, which cost far less to set than powers of ten."""
    ax.set(**{f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    low, high = axis.get_view_interval()
    if high < 100 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())
