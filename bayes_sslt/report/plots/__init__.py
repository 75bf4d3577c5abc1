"""Plots of a test, its fits and its planning, in Matplotlib.

Each takes `ax` and returns it. It may be an axis, an array of axes for a plot with several panels, or
an empty figure, which is then sized and filled. By default a new figure is made.

A band is pointwise. Unless `method` names another, its interval is ``"profile"`` for
maximum likelihood, ``"percentile"`` for the bootstrap and ``"equal_tailed"`` for Bayes.
"""

from bayes_sslt.report.plots.assumptions import assumptions
from bayes_sslt.report.plots.candidates import planning
from bayes_sslt.report.plots.draws import density, pairs, prior_posterior, running_mean, trace
from bayes_sslt.report.plots.fleet import forecast
from bayes_sslt.report.plots.intervals import compare, sensitivity
from bayes_sslt.report.plots.life import hazard, reliability
from bayes_sslt.report.plots.life_by_stress import life_stress
from bayes_sslt.report.plots.likelihood import exact_tail, profile, profile_contour
from bayes_sslt.report.plots.observed import incidence, predictive
from bayes_sslt.report.plots.probability_paper import probability, residuals
from bayes_sslt.report.plots.stress_history import stress_profile

__all__ = [
    "assumptions",
    "compare",
    "density",
    "exact_tail",
    "forecast",
    "hazard",
    "incidence",
    "life_stress",
    "pairs",
    "planning",
    "predictive",
    "prior_posterior",
    "probability",
    "profile",
    "profile_contour",
    "reliability",
    "residuals",
    "running_mean",
    "sensitivity",
    "stress_profile",
    "trace",
]
