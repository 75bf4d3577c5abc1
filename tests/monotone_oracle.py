"""The likelihood bound on B10 for independent Weibull causes under steps, by grids. It shares nothing with the package.

Each cause's activation energy is at least 0. Given it and the shape, the log-likelihood is k·log a − a·S + constant in
the multiplier a of the cumulative hazard, so only those two need a grid.
"""

import numpy as np
from scipy import optimize, special

SLOPES = np.append(0, np.geomspace(0.003, 12, 130))[:, None, None]
SHAPES = np.geomspace(1e-3, 3000, 330)[:, None]
SHARES = np.linspace(0, 1, 21)


def _rate(celsius):
    return -SLOPES / (8.617333262e-5 * (np.asarray(celsius, float) + 273.15))


def lower_bound(data, root):
    """Return the least B10 in use at which the log-likelihood is within root²/2 of its highest value. Two causes."""
    plan, rows = data.plan, data.to_frame()
    time, count = rows.time.to_numpy(), rows["count"].to_numpy()
    starts = np.array([0, *plan.change_times])
    dwell = np.clip(time[:, None] - starts, 0, np.diff([*starts, np.inf]))
    log_rates = _rate(plan.stress) - _rate(plan.use_stress)  # (slope, 1, step), against use
    log_exposure = special.logsumexp(log_rates[..., None, :], b=dwell, axis=-1)  # (slope, 1, row)
    log_rate = log_rates[..., np.searchsorted(plan.change_times, time)]
    log_total = special.logsumexp(SHAPES * log_exposure, b=count, axis=-1)  # (slope, shape)
    allowed, multipliers = root**2 / 2, []
    for cause in data.causes:
        failed = count * (rows.cause == cause).to_numpy()
        k = failed.sum()
        best = (np.log(SHAPES) + (SHAPES - 1) * log_exposure + log_rate) @ failed - k * log_total
        spare = allowed * SHARES[:, None, None] - (best.max() - best)  # (share, slope, shape)
        grid = np.geomspace(1, 50, 4000)
        expected = k * np.interp(spare / k, grid - 1 - np.log(grid), grid) if k else spare + 1e-300
        multipliers.append(np.where(spare >= 0, np.log(np.abs(expected)) - log_total, -np.inf).max(axis=1))

    def gap(log_time):
        first, second = ((own + SHAPES[:, 0] * log_time).max(axis=1) for own in multipliers)
        return np.logaddexp(first, second[::-1]).max() - np.log(-np.log(0.9))

    return 0.0 if gap(-200) > 0 else np.exp(optimize.brentq(gap, -200, 200))
