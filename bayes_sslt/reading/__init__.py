"""Reading a laboratory's files into `Data` and plans. `reader.read_data` is the place to start."""

from bayes_sslt.reading.reader import read_data
from bayes_sslt.reading.settings import read_plan, read_settings

__all__ = ["read_data", "read_plan", "read_settings"]
