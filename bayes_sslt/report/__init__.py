"""Plots and the HTML report."""

from bayes_sslt.report import plots as plots
