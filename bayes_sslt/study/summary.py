"""From the estimates and intervals of many tests to a study's table."""

from typing import Any

import numpy as np

from bayes_sslt.backends.ops import ignore_float_errors


def summarize(results: np.ndarray, true: float) -> dict[str, Any]:
    """Summarize (test, 4): each test's estimate, lower limit, upper limit and doubt. NaN is a failure."""
    worked = ~np.isnan(results[:, :3]).any(axis=1)
    estimate, lower, upper, doubtful = results[worked].T
    row: dict[str, Any] = {"true": true}
    with ignore_float_errors():
        measures = {
            "mean": estimate,
            "bias": estimate - true,
            "rab": np.abs(estimate - true) / abs(true),
            "mse": (estimate - true) ** 2,
            "coverage": 1.0 * ((lower <= true) & (true <= upper)),
            "width": upper - lower,
            "lower": lower,
            "upper": upper,
        }
        for name, values in measures.items():
            row[name] = values.mean() if len(values) else np.nan
            row[f"{name}_error"] = values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan
        row["median_width"] = np.median(measures["width"]) if worked.any() else np.nan
    return {**row, "replicates": int(worked.sum()), "failed": int((~worked).sum()), "doubtful": int(doubtful.sum())}
