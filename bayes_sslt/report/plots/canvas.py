"""Axes, styles and labels that every plot shares."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError

SIZE = (5.4, 3.9)
INK, GREY, FAINT = "#1a1a1a", "#666666", "#e4e4e4"
# Okabe and Ito's colours, without the yellow. The three lists differ in length, so styles repeat late.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
_MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
_DASHES = ("-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)))


def colour(index: int) -> str:
    """Return the colour of a series."""
    return _COLOURS[index % len(_COLOURS)]


def line(index: int) -> dict[str, Any]:
    """Return the style of a series' line."""
    return {"color": colour(index), "linestyle": _DASHES[index % len(_DASHES)]}


def dots(index: int) -> dict[str, Any]:
    """Return the style of a series' points."""
    return {"color": colour(index), "marker": _MARKERS[index % len(_MARKERS)], "linestyle": "none"}


def plain(text: object, width: int = 60) -> str:
    """Wrap text, and keep Matplotlib from reading it as mathematics or as a label to hide."""
    printable = "".join(c if c.isprintable() or c == "\n" else " " for c in str(text))
    lines = (textwrap.fill(part, width, max_lines=3, placeholder="…") for part in printable.splitlines())
    escaped = "\n".join(lines).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def with_unit(name: str, unit: Any) -> str:
    """Write a label with its unit, if there is one."""
    return f"{name} ({unit})" if unit else name


def panels(
    ax: Any, count: int, size: tuple[float, float], columns: int = 1, heights: Sequence[float] | None = None
) -> np.ndarray:
    """Return `count` axes in a flat array: those given, or new ones in a figure of some size."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure()
    if isinstance(ax, Figure) and not ax.axes:
        ax.set_size_inches(size)
        ax.set_layout_engine("constrained")
        grid = ax.add_gridspec(-(-count // columns), columns, height_ratios=heights)
        ax = [ax.add_subplot(grid[index]) for index in range(count)]
        for new in ax:
            new.spines[["top", "right"]].set_visible(False)
    axes = [item for row in validate.listed(ax) for item in validate.listed(row)]
    if len(axes) != count or not all(isinstance(item, Axes) for item in axes):
        wanted = "one Matplotlib axis" if count == 1 else f"an array of {count} Matplotlib axes, one for each panel"
        raise ArgumentError(f"ax must be {wanted}, or an empty figure")
    return np.array(axes, object)


def axis(ax: Any) -> Axes:
    """Return the axis given, or a new one."""
    return panels(ax, 1, SIZE)[0]


def finish(ax: Axes, x: str, y: str, title: str = "") -> Axes:
    """Label an axis, and give it a faint grid."""
    ax.set_xlabel(plain(x, 58))
    ax.set_ylabel(plain(y, 36))
    if title:
        ax.set_title(plain(title, 52), loc="left", fontsize="medium")
    ax.grid(color=FAINT, linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def legend(ax: Axes, *, above: bool = False) -> None:
    """Name the labelled series: in the emptiest corner, or above the axis and clear of them all."""
    handles, labels = ax.get_legend_handles_labels()
    if not handles:
        return
    style: dict[str, Any] = {"fontsize": "small", "edgecolor": "none", "columnspacing": 1.2, "labelspacing": 0.3}
    if len(handles) > 16:
        handles, labels, style["title"] = handles[:16], labels[:16], f"the first 16 of {len(handles)}"
    if above:
        columns = max(1, min(4, 80 // (8 + max(map(len, labels)))))
        style |= {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": columns, "borderaxespad": 0.1}
    else:
        style |= {"loc": "best", "ncols": 1 + (len(handles) > 8), "framealpha": 0.8}
    ax.legend(handles, labels, **style)


def logarithmic(ax: Axes, which: str, ticks: int = 7) -> None:
    """Make the x or y axis logarithmic, with ordinary numbers. Call it once the data are drawn."""
    getattr(ax, f"set_{which}scale")("log")
    own = getattr(ax, f"{which}axis")
    decades = np.ptp(np.log10(getattr(ax, f"get_{which}lim")()))
    if decades < 0.8:
        own.set_major_locator(ticker.MaxNLocator(ticks - 1, steps=[1, 2, 5, 10]))
        own.set_minor_locator(ticker.NullLocator())
    else:
        subs = (1.0, 2.0, 5.0) if decades < 1.6 else (1.0, 3.0) if decades < 2.6 else (1.0,)
        own.set_major_locator(ticker.LogLocator(subs=subs, numticks=ticks))
    own.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    own.set_minor_formatter(ticker.NullFormatter())


def percent(own: Any) -> None:
    """Write the shares on an x or y axis as percentages."""
    own.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{100 * value:.6g}%"))


def mark_changes(ax: Axes, times: Sequence[float]) -> None:
    """Draw a line at each change of stress."""
    for index, time in enumerate(sorted(set(times))):
        ax.axvline(time, color=GREY, linewidth=0.8, linestyle=":", label=None if index else "stress changes")


def thinned(count: int, most: int = 400) -> np.ndarray:
    """Return at most `most` positions of `count`: evenly spread, and denser at both ends."""
    if count <= most:
        return np.arange(count)
    ends = np.geomspace(1, count / 2, most // 4).astype(int)
    return np.unique([*(ends - 1), *(count - ends), *np.linspace(0, count - 1, most // 2).astype(int)])
