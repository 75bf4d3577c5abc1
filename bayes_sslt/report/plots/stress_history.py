"""The plot of a test as it ran: its stress against time, with the failures and the survivors."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import offset_copy

from bayes_sslt import validate
from bayes_sslt.experiment.causes import UNKNOWN, natural_order
from bayes_sslt.experiment.data import Data, require_data
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.experiment.stress import stress_text
from bayes_sslt.report.plots import canvas
from bayes_sslt.report.plots.canvas import GREY, INK, Panel, plain
from bayes_sslt.report.plots.questions import time_label

_MOST_STRESS_TICKS = 8
_MOST_SCHEDULES = 40  # of more, only some are drawn
_MOST_CYCLES = 60  # more are drawn as the band that they fill
_MOST_KNOTS = 10**7
_MARKER_GAP = 8.0  # typographic points between the line of stress and a row of markers


class _StressAxis(NamedTuple):
    """What the markers need to know of the lines of stress that were drawn."""

    row_heights: np.ndarray  # the y value for each row of the data
    heights_to_show: np.ndarray  # y values that the axis must include
    label: str


def stress_profile(data: Data, *, ax: Panel | None = None) -> Axes:
    """Draw the stress against time, with each cause's failures above the line and survivors below it.

    A larger mark stands for more units. A failure found at an inspection is drawn at that inspection.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> sslt.plots.stress_profile(sslt.datasets.solar_lighting(), ax=Figure()).get_ylabel()
    'Stress (K)'
    """
    require_data(data)
    ax = canvas.axis(ax)
    stress_axis = _draw_schedules(ax, data) if data.layout.varies else _draw_steps(ax, data)
    rows = data.to_frame()
    rows["height"] = stress_axis.row_heights
    masked_causes = sorted(set(rows["cause"].dropna()) - set(data.causes), key=natural_order)
    causes = (*data.causes, *masked_causes)
    gap = min(_MARKER_GAP, 4 * _MARKER_GAP / len(causes))
    largest_count = max(rows["count"].max(), 6)
    for index, cause in enumerate(causes):
        name = "cause unknown" if cause == UNKNOWN else data._cause_text(cause)
        _draw_units(ax, rows[rows["cause"] == cause], name, canvas.dots(index), gap * (index + 1), largest_count)
    _draw_units(ax, rows[rows["status"] == 0], "survived", {"color": GREY, "marker": ">"}, -_MARKER_GAP, largest_count)

    heights = stress_axis.heights_to_show
    span = np.ptp(heights) or abs(heights[0]) or 1.0
    room_above = 0.1 + gap * len(causes) / 140  # as a share of the span, for the rows of markers
    ax.set_ylim(heights.min() - 0.12 * span, heights.max() + room_above * span)
    ax.set_xlim(0, 1.03 * rows["time"].max())
    canvas.legend(ax, above=True)
    return canvas.finish(ax, time_label(data.layout), stress_axis.label)


def _draw_units(
    ax: Axes, rows: pd.DataFrame, name: str, style: dict[str, Any], offset: float, largest_count: int
) -> None:
    """Draw some rows of the data `offset` typographic points above the line of stress. Those below it are hollow."""
    if rows.empty:
        return
    shown = rows.iloc[canvas.thinned(len(rows))]
    figure = ax.figure.figure  # the whole figure, even if the axis is in a subfigure
    ax.scatter(
        shown["time"],
        shown["height"],
        s=18 + 80 * (shown["count"] - 1) / largest_count,
        marker=style["marker"],
        facecolors="none" if offset < 0 else style["color"],
        edgecolors=style["color"],
        linewidths=0.8,
        label=plain(f"{name} ({rows['count'].sum()})", 30),
        transform=offset_copy(ax.transData, figure, y=offset, units="points"),
    )


def last_times(data: Data) -> dict[int, float]:
    """Return the last recorded time of each profile that has units, by the profile's index."""
    time, profile = data.records.time[0], data.records.profile[0]
    return {int(index): float(time[profile == index].max()) for index in np.unique(profile)}


def _draw_steps(ax: Axes, data: Data) -> _StressAxis:
    """Draw each profile of a test whose stress changes in steps."""
    layout = data.layout
    level_heights, label = _set_level_ticks(ax, layout)
    for index, end in last_times(data).items():
        starts = layout.plans[index].starts
        reached = starts < end
        heights = level_heights[layout.step_levels[index][reached]]
        ax.step([*starts[reached], end], [*heights, heights[-1]], where="post", **_profile_style(layout, index))
    row_levels = layout.level_at(data.records.time, data.records.profile)[0]
    return _StressAxis(level_heights[row_levels], level_heights, label)


def _set_level_ticks(ax: Axes, layout: Layout) -> tuple[np.ndarray, str]:
    """Set the y ticks, and return each level's y value and the label. Combinations of stresses are spaced evenly."""
    if layout.stress is None:
        ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        return np.arange(1.0, layout.levels + 1), "Step"
    distinct = sorted(set(layout.stress))
    if layout.width > 1 or layout.categories:
        names = [plain(stress_text(stress, layout.stress_unit).replace(" and ", "\n")) for stress in distinct]
        ax.set_yticks(range(len(distinct)), names)
        return np.array([distinct.index(stress) for stress in layout.stress], float), "Stress"
    if len(distinct) <= _MOST_STRESS_TICKS:
        ax.set_yticks(distinct)
    return np.array(layout.stress), canvas.with_unit("Stress", layout.stress_unit)


def _draw_schedules(ax: Axes, data: Data) -> _StressAxis:
    """Draw each profile of a test whose stress ramps, cycles or follows a log. Only one stress is shown."""
    layout, segments = data.layout, data.layout.segments
    shown = _first_changing_stress(layout)

    def stress_at(time: np.ndarray, profile: Any) -> np.ndarray:
        return segments.stress(*segments.place(time, profile)[1:])[..., shown]

    ends = list(last_times(data).items())
    for index, end in ends[:: 1 + len(ends) // _MOST_SCHEDULES]:
        cycles = end / segments.period[index]
        traced_until = end / max(cycles / _MOST_CYCLES, 1)
        knots = np.append(segments.knots(0, traced_until, index, _MOST_KNOTS), [0, traced_until])
        just_after_knots = knots * (1 + 1e-12)  # so that a jump is drawn upright
        times = np.sort([*knots, *just_after_knots])[:-1]
        stresses = stress_at(times, index)
        if cycles > _MOST_CYCLES:
            ax.fill_between([0, end], stresses.min(), stresses.max(), color=GREY, alpha=0.15, lw=0)
        else:
            ax.plot(times, stresses, **_profile_style(layout, index))
    unit = validate.listed(layout.stress_unit or [None] * layout.width)[shown]
    label = canvas.with_unit("Stress" if layout.width == 1 else f"Stress {shown + 1}", unit)
    row_heights = stress_at(data.records.time[0], data.records.profile[0])
    return _StressAxis(row_heights, np.array([*ax.dataLim.intervaly, row_heights.min(), row_heights.max()]), label)


def _first_changing_stress(layout: Layout) -> int:
    """Return the index of the first stress that changes with time: within a segment of a schedule, or between two."""
    segments = layout.segments
    ramps = segments.first != segments.last  # (segment, stress)
    same_schedule = np.diff(segments.owner) == 0
    jumps = (np.diff(segments.first, axis=0) != 0) & same_schedule[:, None]
    return int((ramps.any(axis=0) | jumps.any(axis=0)).argmax())


def _profile_style(layout: Layout, index: int) -> dict[str, Any]:
    if layout.has_unit_logs:
        return {"color": GREY, "linewidth": 0.5, "alpha": 0.5}
    name = plain(f"profile {layout.names[index]}", 24) if layout.names else None
    return canvas.line(index) | {"color": INK, "linewidth": 0.8 if layout.varies else 1.2, "label": name}
