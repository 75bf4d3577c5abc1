"""The measures in a study's table, such as bias and coverage, from the estimates and intervals of many tests."""

from typing import Any

import numpy as np

from bayes_sslt.backends.ops import ignore_float_errors


def summarize(results: np.ndarray, true: float) -> dict[str, Any]:
    """Return one row of a study's table, from results (test, 4): the estimate, both limits, and a flag for a warning.

    Each measure is a mean over the n tests whose results hold no NaN, and its Monte Carlo standard error is sd/√n.
    See Morris, White and Crowther (2019). ``rab`` is the relative absolute bias, the mean of |estimate − true|/|true|.
    """
    usable = ~np.isnan(results[:, :3]).any(axis=1)
    estimate, lower, upper, warned = results[usable].T
    row: dict[str, Any] = {"true": true}
    with ignore_float_errors():
        measures = {
            "mean": estimate,
            "bias": estimate - true,
            "rab": np.abs(estimate - true) / abs(true),
            "mse": (estimate - true) ** 2,
            "coverage": ((lower <= true) & (true <= upper)).astype(float),
            "width": upper - lower,
            "lower": lower,
            "upper": upper,
        }
        for name, values in measures.items():
            row[name] = values.mean() if len(values) else np.nan
            row[f"{name}_error"] = values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan
        row["median_width"] = np.median(measures["width"]) if usable.any() else np.nan
    return {**row, "replicates": int(usable.sum()), "failed": int((~usable).sum()), "doubtful": int(warned.sum())}
