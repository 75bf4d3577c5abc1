"""DataFrames."""

import numpy as np
import pandas as pd

from bayes_sslt.reading import limits
from bayes_sslt.reading.headers import Naming, columns_note
from bayes_sslt.reading.table import Table, cell_text, counted


def read_frame(frame: pd.DataFrame, naming: Naming) -> Table:
    """Take the columns that have a role. Rows are named by their labels in the index."""
    limits.check_rows(len(frame))
    headers = [cell_text(header) for header in frame.columns.to_flat_index()]
    roles = naming.assign(headers)
    notes = ["Read from a DataFrame.", columns_note(headers, roles)]
    # With one column, a missing value is a missing time and not a gap between rows.
    if len(headers) > 1 and (empty := frame.isna().all(axis=1).to_numpy()).any():
        frame = frame[~empty]
        notes.append(f"Skipped {counted(empty.sum(), 'empty row')}.")
    cells = {role: _cells(frame.iloc[:, position]) for role, position in roles.items()}
    named = {role: headers[position] for role, position in roles.items()}
    return Table(cells, named, frame.index.to_numpy(), "row", notes)


def _cells(column: pd.Series) -> np.ndarray:
    if column.dtype == np.float32:
        # Through text, so that a failure at 0.1 stays at a change time of 0.1.
        return column.to_numpy().astype(str).astype(float)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        return column.to_numpy()
    return column.astype(object).to_numpy()
