"""Axes, styles and labels that every plot shares."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from numpy.typing import NDArray

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError

# What `ax` may be, for a plot with one panel and for a plot with several. A figure must be empty.
Panel: TypeAlias = Axes | Figure
AxesArray: TypeAlias = NDArray[Any]  # of Axes, which NumPy's types cannot express
Panels: TypeAlias = Panel | AxesArray | Sequence[Axes] | Sequence[Sequence[Axes]]

WIDTH = 5.4  # inches
SIZE = (WIDTH, 3.9)
INK, GREY, FAINT = "#1a1a1a", "#666666", "#e4e4e4"
# Okabe and Ito's palette for colour-blind readers, without the yellow. The three lists differ in length, so that
# their combinations last for many series.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
_MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
_DASHES = ("-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)))
_MOST_LEGEND_ENTRIES = 16
LOG_AXIS_RATIO = 12  # estimates or draws that differ by more than this factor get a log axis


def colour(index: int) -> str:
    """Return the colour of a series."""
    return _COLOURS[index % len(_COLOURS)]


def line(index: int) -> dict[str, Any]:
    """Return the style of a series' line."""
    return {"color": colour(index), "linestyle": _DASHES[index % len(_DASHES)]}


def dots(index: int) -> dict[str, Any]:
    """Return the style of a series' points."""
    return {"color": colour(index), "marker": _MARKERS[index % len(_MARKERS)], "linestyle": "none"}


def hollow_dots(index: int) -> dict[str, Any]:
    """Return the style of a series' points where they may overlap."""
    return dots(index) | {"markersize": 4, "markerfacecolor": "none"}


def plain(text: object, width: int = 60) -> str:
    """Wrap text, and keep Matplotlib from reading it as mathematics or as a label to hide."""
    printable = "".join(char if char.isprintable() or char == "\n" else " " for char in str(text))
    lines = (textwrap.fill(part, width, max_lines=3, placeholder="…") for part in printable.splitlines())
    escaped = "\n".join(lines).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def with_unit(name: str, unit: Any) -> str:
    """Write a label with its unit, if there is one."""
    return f"{name} ({unit})" if unit else name


def panels(
    ax: Panels | None, count: int, size: tuple[float, float], columns: int = 1, heights: Sequence[float] | None = None
) -> AxesArray:
    """Return `count` axes in a flat array: those given, or new ones in a figure of some size."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure()
    if isinstance(ax, Figure) and not ax.axes:
        figure = ax
        figure.set_size_inches(size)
        figure.set_layout_engine("constrained")
        grid = figure.add_gridspec(math.ceil(count / columns), columns, height_ratios=heights)
        ax = [figure.add_subplot(grid[index]) for index in range(count)]
        for panel in figure.axes:
            panel.spines[["top", "right"]].set_visible(False)
    axes = [item for row in validate.listed(ax) for item in validate.listed(row)]
    if len(axes) != count or not all(isinstance(item, Axes) for item in axes):
        wanted = "one Matplotlib axis" if count == 1 else f"an array of {count} Matplotlib axes, one for each panel"
        raise ArgumentError(f"ax must be {wanted}, or an empty figure")
    return np.array(axes, object)


def axis(ax: Panel | None) -> Axes:
    """Return the axis given, or a new one."""
    return panels(ax, 1, SIZE)[0]


def finish(ax: Axes, x_label: str, y_label: str, title: str = "") -> Axes:
    """Label an axis, and give it a faint grid."""
    ax.set_xlabel(plain(x_label, 58))
    ax.set_ylabel(plain(y_label, 36))
    if title:
        ax.set_title(plain(title, 52), loc="left", fontsize="medium")
    ax.grid(color=FAINT, linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def legend(ax: Axes, *, above: bool = False) -> None:
    """Add a legend of the labelled series: in the emptiest corner, or above the axis, where it hides nothing."""
    handles, labels = ax.get_legend_handles_labels()
    if not handles:
        return
    style: dict[str, Any] = {"fontsize": "small", "edgecolor": "none", "columnspacing": 1.2, "labelspacing": 0.3}
    if len(handles) > _MOST_LEGEND_ENTRIES:
        style["title"] = f"the first {_MOST_LEGEND_ENTRIES} of {len(handles)}"
        handles, labels = handles[:_MOST_LEGEND_ENTRIES], labels[:_MOST_LEGEND_ENTRIES]
    if above:
        line_width, entry_width = 80, 8 + max(map(len, labels))  # in characters, with 8 for the marker and the gap
        columns = max(1, min(4, line_width // entry_width))
        style |= {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": columns, "borderaxespad": 0.1}
    else:
        style |= {"loc": "best", "ncols": 2 if len(handles) > 8 else 1, "framealpha": 0.8}
    ax.legend(handles, labels, **style)


def logarithmic(ax: Axes, which: str, ticks: int = 7) -> None:
    """Make the x or y axis logarithmic, with ordinary numbers. Call it once the data are drawn."""
    getattr(ax, f"set_{which}scale")("log")
    scale = getattr(ax, f"{which}axis")
    decades = np.ptp(np.log10(getattr(ax, f"get_{which}lim")()))
    if decades < 0.8:  # too short a range to hold powers of ten, so use evenly spaced numbers
        scale.set_major_locator(ticker.MaxNLocator(ticks - 1, steps=[1, 2, 5, 10]))
        scale.set_minor_locator(ticker.NullLocator())
    else:
        scale.set_major_locator(ticker.LogLocator(subs=_ticks_in_a_decade(decades), numticks=ticks))
    scale.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    scale.set_minor_formatter(ticker.NullFormatter())


def _ticks_in_a_decade(decades: float) -> tuple[float, ...]:
    """Return the multiples of each power of ten to mark, which are fewer as an axis spans more `decades`."""
    if decades < 1.6:
        return (1.0, 2.0, 5.0)
    if decades < 2.6:
        return (1.0, 3.0)
    return (1.0,)


def percent(scale: Axis) -> None:
    """Write the proportions on an x or y axis as percentages."""
    scale.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{100 * value:.6g}%"))


def mark_changes(ax: Axes, times: Sequence[float]) -> None:
    """Draw a line at each change of stress."""
    for index, time in enumerate(sorted(set(times))):
        ax.axvline(time, color=GREY, linewidth=0.8, linestyle=":", label=None if index else "stress changes")


def thinned(count: int, most: int = 400) -> np.ndarray:
    """Choose which of `count` ordered points to draw: `most` indices at most, evenly spread and denser at both ends."""
    if count <= most:
        return np.arange(count)
    from_an_end = np.geomspace(1, count / 2, most // 4).astype(int)
    evenly_spread = np.linspace(0, count - 1, most // 2).astype(int)
    return np.unique([*(from_an_end - 1), *(count - from_an_end), *evenly_spread])
