"""Reading a pandas DataFrame into a `Table`."""

import numpy as np
import pandas as pd

from bayes_sslt.reading import limits
from bayes_sslt.reading.formats import stress_headers, wide_to_long
from bayes_sslt.reading.headers import Naming
from bayes_sslt.reading.rows import as_table
from bayes_sslt.reading.table import Table, cell_text, counted


def read_frame(frame: pd.DataFrame, naming: Naming) -> Table:
    """Take a frame's columns. Rows are named by their labels in the index."""
    limits.check_rows(len(frame))
    headers = [cell_text(header) for header in frame.columns.to_flat_index()]
    limits.check_columns(len(headers))
    notes = ["Read from a DataFrame."]
    if "time" not in naming.candidates(headers) and stress_headers(headers):
        headers, long_rows = wide_to_long(headers, zip(frame.index, frame.astype(object).to_numpy(), strict=True))
        rows = list(long_rows)
        frame = pd.DataFrame([cells for _, cells in rows], [label for label, _ in rows], headers)
        notes.append("Each column of times is read as a group at the stress in its header.")
    roles = naming.assign(headers)
    # With one column, a missing value is a missing time and not a gap between rows.
    empty = frame.isna().all(axis=1).to_numpy()
    if len(headers) > 1 and empty.any():
        frame = frame[~empty]
        notes.append(f"Skipped {counted(empty.sum(), 'empty row')}.")
    columns = [_cells(frame.iloc[:, position]) for position in range(len(headers))]
    return as_table(columns, headers, roles, naming.ignored_positions(headers), frame.index.to_numpy(), "row", notes)


def _cells(column: pd.Series) -> np.ndarray:
    if column.dtype == np.float32:
        # A direct cast turns 0.1 into 0.10000000149, which would fall after a stress change at 0.1.
        return column.to_numpy().astype(str).astype(float)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        return column.to_numpy()
    return column.astype(object).to_numpy()
