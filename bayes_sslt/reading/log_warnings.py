"""What can be wrong with a log that reads without a fault."""

import numpy as np
import pandas as pd

from bayes_sslt.reading.headers import STRESSES
from bayes_sslt.reading.table import Table, cell_text, quoted

GAP = 4  # usual intervals
_FAULT_CODES = (-32768, -9999, -999.9, -999, -273.15, -127, 999.9, 1372, 3276.7, 6553.5, 9999, 9999.9, 32767, 65535)


def usual_interval(intervals: np.ndarray) -> float:
    """Return the usual time between readings."""
    return float(np.quantile(intervals[intervals > 0], 0.75, method="lower")) if intervals.any() else 0.0


def warn_about_faults(table: Table, stress: np.ndarray, rows: np.ndarray) -> None:
    """Doubt readings that stand apart, given the rows in order. Under a steep law, one can outweigh all the others."""
    for role, column in zip(STRESSES, stress.T, strict=False):
        own = rows[np.isfinite(column[rows])]
        values = column[own]
        coded = np.isin(values, _FAULT_CODES) | (np.abs(values) > 1e30)
        rest = values[~coded] if not coded.all() else values
        odd = coded & ((values < rest.min() - np.ptp(rest) / 4) | (values > rest.max() + np.ptp(rest) / 4))
        if len(values) >= 20:
            odd |= _stray(values, 2) | _stray(-values, 1)
        if odd.any():
            table.warnings.append(
                f"{table.place_word} {table.places[own[odd][0]]}, {table.column(role)}: {values[odd][0]:g} is far "
                f"from the other readings ({odd.sum()} in all are); if it is a fault, leave the cell empty"
            )


def _stray(values: np.ndarray, spans: float) -> np.ndarray:
    """Flag a minority that lies some `spans` of the others above them, and is rare or comes in a few bursts."""
    ordered = np.sort(values)
    tops = np.arange(len(values) * 3 // 4, len(values) - 1)
    least_gap = np.maximum(spans * (ordered[tops] - ordered[len(values) // 50]), np.abs(ordered[tops]) / 2)
    for top in tops[ordered[tops + 1] - ordered[tops] > least_gap][:3]:
        odd = values > ordered[top]
        bursts = np.count_nonzero(odd[1:] & ~odd[:-1])
        # A cycle comes back often, and a first or last step does not come back at all.
        if (odd.mean() <= 0.02 and (spans > 1 or bursts)) or (bursts <= 3 and not odd[0] and not odd[-1]):
            return odd
    return np.zeros(len(values), bool)


def warn_about_mixed_histories(table: Table, rows: np.ndarray) -> None:
    """Doubt a column of a few labels that take turns, as those of two chambers do in one log."""
    for spare in table.spare:
        codes, labels = pd.factorize(np.array([cell_text(cell) for cell in spare.cells[rows[:4000]]]))
        turns = np.count_nonzero(np.diff(codes))
        if (
            1 < len(labels) <= len(codes) / 8
            and turns > len(codes) / 4
            and not any(quoted(spare.header) in warning for warning in table.warnings)
        ):
            table.warnings.append(
                f"column {quoted(spare.header)} was not used, but it may tell several histories apart. If so, name it "
                "in both the columns and log_columns options (profile=HEADER); if not, set profile=none in the latter"
            )


def warn_about_blanks(table: Table, stress: np.ndarray, time: np.ndarray, histories: list[np.ndarray]) -> None:
    """Doubt a long stretch in which one stress is blank and another is read."""
    for role, column in zip(STRESSES, stress.T, strict=False):
        if all(np.isfinite(column[own]).all() for own in histories):
            continue
        table.notes.append(f"A blank in {table.column(role)} is bridged as any two of its readings are.")
        read = [time[own][np.isfinite(column[own])] for own in histories]
        usual = usual_interval(np.concatenate([np.diff(own) for own in read]))
        edges = [
            np.concatenate([time[own[:1]], seen, time[own[-1:]]]) for own, seen in zip(histories, read, strict=True)
        ]
        longest = max(edges, key=lambda own: np.diff(own).max())
        start, end = longest[np.diff(longest).argmax() :][:2]
        if end - start > GAP * usual:
            table.warnings.append(f"{table.column(role)} is blank from {start:g} to {end:g}; add readings to settle it")
