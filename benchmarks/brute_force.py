"""Maxima and profile limits of small Weibull power-law tests, against a search that shares no code with the package.

    python -m benchmarks.brute_force [TESTS]

Given the slope b and the shape β, a cause with k failures has the log-likelihood ``A + k·(1 + u − eᵘ)``, where u is
the log of its hazard's factor over the best one. So a grid on (b, β) covers the region, and SciPy polishes its ends.
"""

import sys
import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special, stats

import bayes_sslt as sslt
from benchmarks.designs import DESIGNS, Design

DROP, TENTH = stats.chi2(1).ppf(0.95) / 2, np.log(-np.log(0.9))
SLOPES, SPARES = np.sinh(np.linspace(-5.5, 4.5, 161)), DROP * np.sin(np.linspace(0, np.pi / 2, 13)) ** 2


@dataclass
class Cause:
    design: Design
    time: np.ndarray
    count: np.ndarray
    failed: np.ndarray

    def at(self, slope: np.ndarray, log_shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return A, and the log cumulative hazard at use by time 1 under the best factor."""
        edges, x = np.array([0, *self.design.changes, self.design.end]), np.log(self.design.stress)
        log_rate, shape, k = -slope[..., None] * x, np.exp(log_shape), self.failed.sum()
        dwell = np.clip(self.time[:, None] - edges[:-1], 0, np.diff(edges))
        log_w = np.logaddexp.reduce(log_rate[..., None, :] + np.log(dwell), axis=-1)
        latest = log_w.max(axis=-1, keepdims=True)
        log_w, own_rate = log_w - latest, log_rate[..., np.searchsorted(edges, self.time) - 1] - latest
        factor = np.log(k / (np.exp(shape[..., None] * log_w) @ self.count))
        best = k * (log_shape + factor - 1) + (shape - 1) * (log_w @ self.failed) + own_rate @ self.failed
        return best, factor - shape * (slope * np.log(self.design.use) + latest[..., 0])

    def survey(self) -> None:
        """Find the highest value, and the grid's points inside the region."""
        slopes, coarse = SLOPES[:, None], np.linspace(-5, 16, 85)
        shapes = coarse[np.nan_to_num(self.at(slopes, coarse)[0], nan=-np.inf).argmax(axis=1), None]
        shapes = shapes + np.linspace(-3, 1.8, 49) / np.sqrt(self.failed.sum())
        values, hazards = self.at(slopes, shapes)
        grid = np.stack(np.broadcast_arrays(slopes, shapes), axis=-1)
        ridge = np.nan_to_num(values, nan=-np.inf).max(axis=1)
        local_maxima = np.flatnonzero(
            (ridge > np.roll(ridge, 1) + 1e-6) & (ridge >= np.roll(ridge, -1)) & (ridge > ridge.max() - 0.1)
        )
        starts = [grid[row, np.nanargmax(values[row])] for row in {ridge.argmax(), *local_maxima}]
        self.top = max(
            -optimize.minimize(lambda x: -self.at(*x[:, None])[0][0], s, method="Nelder-Mead").fun for s in starts
        )
        inside = values > self.top - DROP
        self.grid, self.drops, self.hazards = grid[inside], self.top - values[inside], hazards[inside]


def limit(causes: list[Cause], side: int) -> float:
    """Return the log of the lower (−1) or the upper (1) 95% limit of B10."""
    factors = []  # for each cause, (point, spare): the u that uses up a spare drop
    for cause in causes:
        excess = 1 + (SPARES - cause.drops[:, None]) / cause.failed.sum()
        u = np.log(-special.lambertw(-np.exp(-np.maximum(excess, 1 + 1e-12)), 0 if side > 0 else -1).real)
        factors.append(np.where(excess >= 1, u, -side * -np.inf))

    def extreme(log_time: float) -> tuple[float, list[tuple[int, int]]]:
        each = [
            u + (c.hazards + np.exp(c.grid[:, 1]) * log_time)[:, None] for c, u in zip(causes, factors, strict=True)
        ]
        rows = [(side * own).argmin(axis=0) for own in each]
        best = [own[row, np.arange(len(SPARES))] for own, row in zip(each, rows, strict=True)]
        if len(causes) == 1:
            return best[0][-1] - TENTH, [(rows[0][-1], -1)]
        total = np.where(
            np.isinf(best[0]) | np.isinf(best[1][::-1]), side * np.inf, np.logaddexp(best[0], best[1][::-1])
        )
        share = int((side * total).argmin())
        return total[share] - TENTH, [(rows[0][share], share), (rows[1][-1 - share], -1 - share)]

    if not extreme(-140)[0] < 0 < extreme(140)[0]:
        return side * np.inf
    rough = optimize.brentq(lambda t: extreme(t)[0], -140, 140, xtol=1e-4)
    start = [[*c.grid[cell[0]], u[cell]] for c, u, cell in zip(causes, factors, extreme(rough)[1], strict=True)]

    def slack(x: np.ndarray) -> np.ndarray:
        spare, hazards = DROP, []
        for cause, (slope, log_shape, u) in zip(causes, x[1:].reshape(-1, 3), strict=True):
            best, hazard = cause.at(np.array(slope), np.array(log_shape))
            spare += best - cause.top + cause.failed.sum() * (1 + u - np.exp(u))
            hazards.append(hazard + u + np.exp(log_shape) * x[0])
        return np.array([spare, side * (TENTH - np.logaddexp.reduce(hazards))])

    found = optimize.minimize(
        lambda x: -side * x[0], np.append(rough, start), constraints={"type": "ineq", "fun": slack}
    )
    return side * max(side * rough, side * found.x[0] if (slack(found.x) > -1e-4).all() else -np.inf)


@np.errstate(all="ignore")
def gaps(design: Design, data: sslt.Data) -> np.ndarray:
    """Return how far our maximum lies below the search's, and the logs of our two limits inside its."""
    mle, rows = sslt.fit_mle(design.model, data), data.to_frame()
    arrays = rows.time.to_numpy(), rows["count"].to_numpy()
    causes = [Cause(design, *arrays, arrays[1] * (rows.cause == name).to_numpy()) for name in data.causes]
    for cause in causes:
        cause.survey()
    ours = np.clip(np.log(mle.quantile(0.1)[["lower", "upper"]].to_numpy()[0]), -100, 100)
    theirs = np.clip([limit(causes, side) for side in (-1, 1)], -100, 100)
    return np.array([sum(cause.top for cause in causes) - mle.log_likelihood, *((theirs - ours) * [-1, 1])])


SMALL = {"one cause": replace(DESIGNS["power"], units=10, share=0.8), "two causes": DESIGNS["two causes, power"]}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("| | Fits | Maxima lower | Limits over 1% inside | Over 1% outside | Not found |\n" + "|---" * 6 + "|")
    for name, design in SMALL.items():
        found, seed = [], 0
        while len(found) < (int(sys.argv[1]) if sys.argv[1:] else 1000):
            try:
                found.append(gaps(design, design.simulate(seed := seed + 1)))
            except sslt.NoEstimateError:
                continue
            if not (found[-1][0] < 1e-4 and (np.abs(found[-1][1:]) < 0.01).all()):
                print(name, "seed", seed, found[-1].round(4), file=sys.stderr)
        maxima, limits = np.array(found)[:, 0], np.array(found)[:, 1:]
        counts = (maxima > 1e-4).sum(), (limits > 0.01).sum(), (limits < -0.01).sum(), np.isnan(limits).sum()
        print(f"| {name} | {len(found)} of {seed} | {' | '.join(map(str, counts))} |", flush=True)
