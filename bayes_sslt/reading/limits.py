"""Limits on the size of an input. The limits on steps and causes are in `experiment.plan`."""

from bayes_sslt.errors import DataError

MEGABYTE = 10**6
MAX_FILE_BYTES = 200 * MEGABYTE
MAX_UNPACKED_BYTES = 300 * MEGABYTE
MAX_SETTINGS_BYTES = MEGABYTE
MAX_ROWS = 2_000_000
MAX_UNITS = 10**9
MAX_LABELS = 20_000
MAX_TITLE_ROWS = 200
MAX_COLUMNS = 1000


def check_columns(columns: int) -> None:
    """Refuse a table that is too wide."""
    if columns > MAX_COLUMNS:
        raise DataError(f"there are more than {MAX_COLUMNS:,} columns, which is the limit; delete those not needed")


def check_rows(rows: int) -> None:
    """Refuse a table that is too long."""
    if rows > MAX_ROWS:
        raise DataError(
            f"there are more than {MAX_ROWS:,} rows, which is the limit; "
            "delete empty rows, and merge equal ones with a count column"
        )
