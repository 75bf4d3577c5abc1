"""A Weibull power-law posterior under the default priors, as one would write it in PyMC.

The priors are written in their standard scores, which is the form that `pm.sample` follows best.
"""

import sys
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt


def sample(time: np.ndarray, failed: np.ndarray, edges: np.ndarray, stress: np.ndarray, seed: int) -> Any:
    """`failed` is (unit, cause), and `edges` holds the start of each step and the end of the test."""
    dwell = np.clip(time[:, None] - edges[:-1], 0, np.diff(edges))
    step, x, causes = np.searchsorted(edges, time) - 1, np.log(stress / stress[-1]), failed.shape[1]
    with pm.Model():
        log_shape = pm.Normal("log_shape", 0.4, 1.5, shape=causes)
        shape, tilt = pt.exp(log_shape), pm.Normal("tilt", 0, min(40 / -x[-2], 80), shape=causes)
        slope = pm.Deterministic("slope", tilt / shape)
        lift = pm.Normal("lift", 0, 10, shape=causes) * pt.sqrt(1 + 1 / (shape**2 + 0.01))
        relative = pt.exp(-x[:, None] * slope)
        rate = relative / (np.diff(edges) @ relative) * pt.exp(-lift)
        log_w = pt.log(dwell @ rate)
        log_hazard = log_shape + (shape - 1) * log_w + pt.log(rate)[step]
        pm.Potential("likelihood", (failed * log_hazard - pt.exp(shape * log_w)).sum())
        return pm.sample(draws=1000, chains=4, random_seed=seed, progressbar=False)


if __name__ == "__main__":
    sample(**np.load(sys.argv[1]), seed=1)
