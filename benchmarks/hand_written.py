"""The solar data's Weibull posterior under the default priors, as one would write it in PyMC."""

from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt


def sample(time: np.ndarray, cause: np.ndarray, seed: int) -> Any:
    """`cause` is 1 or 2, or 0 for a survivor."""
    dwell = np.column_stack([np.minimum(time, 5), np.maximum(time - 5, 0)])
    failed = cause[:, None] == [1, 2]
    with pm.Model():
        log_scale = pm.Normal("log_scale", np.log(6), 3, shape=(2, 2))
        log_shape = pm.Normal("log_shape", 0, 1, shape=2)
        log_w, shape = pt.log(dwell @ pt.exp(-log_scale)), pt.exp(log_shape)
        log_hazard = log_shape + (shape - 1) * log_w - log_scale[(time > 5).astype(int)]
        pm.Potential("likelihood", (failed * log_hazard - pt.exp(shape * log_w)).sum())
        return pm.sample(draws=1000, chains=4, random_seed=seed, progressbar=False)


def solar() -> tuple[np.ndarray, np.ndarray]:
    path = Path(__file__).parent.parent / "bayes_sslt" / "datasets" / "solar_lighting.csv"
    time, cause = np.loadtxt(path, delimiter=",", skiprows=1).T
    return np.append(time, [6] * 4), np.append(cause, [0] * 4)


if __name__ == "__main__":
    sample(*solar(), seed=1)
