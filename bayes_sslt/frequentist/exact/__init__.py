"""Exact conditional inference for exponential and geometric lives."""

from bayes_sslt.frequentist.exact.inference import ExactDistribution, exact_distribution, exact_intervals

__all__ = ["ExactDistribution", "exact_distribution", "exact_intervals"]
