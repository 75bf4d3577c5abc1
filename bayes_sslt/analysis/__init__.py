"""The usual steps in one call: gathering the answers, and wording them."""

from bayes_sslt.analysis.analysis import Analysis, analyze
from bayes_sslt.analysis.wording import records

__all__ = ["Analysis", "analyze", "records"]
