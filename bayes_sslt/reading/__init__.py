"""The reader: from a laboratory's files to `Data` and plans."""

from bayes_sslt.reading.reader import read_data
from bayes_sslt.reading.settings import read_plan, read_settings

__all__ = ["read_data", "read_plan", "read_settings"]
