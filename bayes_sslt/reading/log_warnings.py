"""Warnings about a stress log that can be read but may mislead: sensor faults, mixed chambers and long gaps."""

import numpy as np
import pandas as pd

from bayes_sslt.reading.headers import STRESS_ROLES
from bayes_sslt.reading.table import Table, cell_text, quoted

GAP_INTERVALS = 4  # a gap is a stretch with no reading that is longer than this many usual intervals
# Values that data loggers commonly write when a sensor fails.
_FAULT_CODES = (-32768, -9999, -999.9, -999, -273.15, -127, 999.9, 1372, 3276.7, 6553.5, 9999, 9999.9, 32767, 65535)


def usual_interval(intervals: np.ndarray) -> float:
    """Return the usual time between readings: the upper quartile of the positive intervals."""
    return float(np.quantile(intervals[intervals > 0], 0.75, method="lower")) if intervals.any() else 0.0


def warn_about_faults(table: Table, stress: np.ndarray, rows: np.ndarray) -> None:
    """Warn of outlying readings, since under a steep life-stress model one of them can dominate the exposure.

    `stress` is (row, stress), and `rows` lists the rows in time order.
    """
    for role, column in zip(STRESS_ROLES, stress.T, strict=False):
        filled_rows = rows[np.isfinite(column[rows])]
        values = column[filled_rows]
        is_fault_code = np.isin(values, _FAULT_CODES) | (np.abs(values) > 1e30)
        rest = values[~is_fault_code] if not is_fault_code.all() else values
        outlying = is_fault_code & ((values < rest.min() - np.ptp(rest) / 4) | (values > rest.max() + np.ptp(rest) / 4))
        if len(values) >= 20:
            outlying |= _high_outliers(values, 2) | _high_outliers(-values, 1)
        if outlying.any():
            place = f"{table.row_word} {table.row_labels[filled_rows[outlying][0]]}"
            table.warnings.append(
                f"{place}, {table.column(role)}: {values[outlying][0]:g} is far "
                f"from the other readings ({outlying.sum()} in all are); if it is a fault, leave the cell empty"
            )


def _high_outliers(values: np.ndarray, min_gap_ratio: float) -> np.ndarray:
    """Flag high values that are rare or come in a few bursts, and are separated from the rest by a wide gap.

    The gap must exceed both `min_gap_ratio` times the range of the values below it, and half the largest of those.
    """
    ordered = np.sort(values)
    cuts = np.arange(len(values) * 3 // 4, len(values) - 1)
    least_gap = np.maximum(min_gap_ratio * (ordered[cuts] - ordered[len(values) // 50]), np.abs(ordered[cuts]) / 2)
    for cut in cuts[ordered[cuts + 1] - ordered[cuts] > least_gap][:3]:
        outlying = values > ordered[cut]
        bursts = np.count_nonzero(outlying[1:] & ~outlying[:-1])
        # Planned stress is not flagged: a cycle has many bursts, and a first or last step touches an end of the log.
        if (outlying.mean() <= 0.02 and (min_gap_ratio > 1 or bursts)) or (
            bursts <= 3 and not outlying[0] and not outlying[-1]
        ):
            return outlying
    return np.zeros(len(values), bool)


def warn_about_mixed_histories(table: Table, rows: np.ndarray) -> None:
    """Warn of an unused column whose few labels alternate, as when two chambers share one log."""
    for column in table.unused:
        codes, labels = pd.factorize(np.array([cell_text(cell) for cell in column.cells[rows[:4000]]]))
        label_changes = np.count_nonzero(np.diff(codes))
        if (
            1 < len(labels) <= len(codes) / 8
            and label_changes > len(codes) / 4
            and not any(quoted(column.header) in warning for warning in table.warnings)
        ):
            table.warnings.append(
                f"column {quoted(column.header)} was not used, but it may tell several histories apart. If so, name it "
                "in both the columns and log_columns options (profile=HEADER); if not, set profile=none in the latter"
            )


def warn_about_blanks(table: Table, stress: np.ndarray, time: np.ndarray, histories: list[np.ndarray]) -> None:
    """Warn of a long stretch in which one stress is blank while another has readings."""
    for role, column in zip(STRESS_ROLES, stress.T, strict=False):
        if all(np.isfinite(column[rows]).all() for rows in histories):
            continue
        table.notes.append(f"A blank in {table.column(role)} is bridged as any two of its readings are.")
        reading_times = [time[rows][np.isfinite(column[rows])] for rows in histories]
        usual = usual_interval(np.concatenate([np.diff(times) for times in reading_times]))
        with_ends = [
            np.concatenate([time[rows[:1]], times, time[rows[-1:]]])
            for rows, times in zip(histories, reading_times, strict=True)
        ]
        longest = max(with_ends, key=lambda times: np.diff(times).max())
        start, end = longest[np.diff(longest).argmax() :][:2]
        if end - start > GAP_INTERVALS * usual:
            table.warnings.append(f"{table.column(role)} is blank from {start:g} to {end:g}; add readings to settle it")
