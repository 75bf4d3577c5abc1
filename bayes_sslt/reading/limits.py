"""How large an input may be. The limits on steps and causes stand beside `Plan`."""

from bayes_sslt.errors import DataError

MEGABYTE = 10**6
MAX_FILE_BYTES = 200 * MEGABYTE
MAX_UNPACKED_BYTES = 300 * MEGABYTE
MAX_SETTINGS_BYTES = MEGABYTE
MAX_ROWS = 2_000_000
MAX_UNITS = 10**9
MAX_LABELS = 20_000
MAX_TITLE_ROWS = 200


def check_rows(rows: int) -> None:
    """Refuse a table that is too long."""
    if rows > MAX_ROWS:
        raise DataError(
            f"there are more than {MAX_ROWS:,} rows, which is the limit; "
            "delete empty rows, and merge equal ones with a count column"
        )
