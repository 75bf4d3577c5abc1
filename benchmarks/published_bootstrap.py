"""Set our bootstrap limits beside the published ones, allowing for the papers' 1,000 replicates.

Each published limit is one run of 1,000. Many such runs are drawn from a large pool of our replicates,
and a limit is flagged with * when it lies outside the middle 99% of them. Beside our own interval, the
script tries the paper's variants of it.

    python -m benchmarks.published_bootstrap
"""

import warnings
from collections.abc import Callable

import numpy as np
from scipy import special

import bayes_sslt as sslt
from bayes_sslt.frequentist.jackknife import Jackknife
from bayes_sslt.frequentist.wald import standard_error_on_link
from bayes_sslt.results import draws
from bayes_sslt.results.quantities import Quantity, parameter_quantities

POOL, RUNS, REPLICATES = 20_000, 1000, 1000
LEVELS = (0.90, 0.95)
ROUNDING = 5e-4

# Given the positions of some replicates and a level, returns the two limits.
Rule = Callable[[np.ndarray, float], np.ndarray]
Rules = Callable[[sslt.BootstrapFit, Quantity], dict[str, Rule]]


def tails(level: float) -> np.ndarray:
    return np.array([1 - level, 1 + level]) / 2


def bca(boot: sslt.BootstrapFit, quantity: Quantity) -> dict[str, Rule]:
    values, estimate = quantity(boot.param_vectors), quantity(boot.param_vector)
    jackknife = Jackknife(boot.parameters, boot.data.records, boot.param_vector, boot.mle.free_covariance)
    skew, normal = jackknife.acceleration(quantity)[0], {level: special.ndtri(tails(level)) for level in LEVELS}

    def rule(skew: float) -> Rule:
        def limits(run: np.ndarray, level: float) -> np.ndarray:
            bias = special.ndtri(np.mean(values[run] < estimate))
            z = bias + normal[level]
            return np.quantile(values[run], special.ndtr(bias + z / (1 - skew * z)))

        return limits

    return {"ours": rule(skew), "opposite acceleration": rule(-skew)}


def percentile(boot: sslt.BootstrapFit, quantity: Quantity) -> dict[str, Rule]:
    values = quantity(boot.param_vectors)
    return {"ours": lambda run, level: np.quantile(values[run], tails(level))}


def shortest_studentized(boot: sslt.BootstrapFit, quantity: Quantity) -> dict[str, Rule]:
    values, estimate = quantity(boot.param_vectors), quantity(boot.param_vector)
    errors = standard_error_on_link(quantity, boot.param_vectors, boot.free_covariances)
    error = standard_error_on_link(quantity, boot.param_vector, boot.mle.free_covariance)
    shifts = (values - estimate) / (values * errors) * (estimate * error)
    implied = {
        "ours": estimate * (estimate / values) ** (error / errors),
        "their (4.8)": estimate - shifts,
        "their (4.8) reflected": estimate + shifts,
    }
    return {name: lambda run, level, x=x: draws.shortest(x[run], level) for name, x in implied.items()}


# The title, family, data, views and rules, then for each parameter its 90% and 95% limits.
TABLES: list[tuple[str, str, str, list[str], Rules, str]] = [
    (
        "Han and Kundu, Table 8, BCa",
        "generalized_exponential",
        "solar_lighting",
        ["rate", "shape"],
        bca,
        """0.000 0.047 0.000 0.078   0.090 0.335 0.070 0.367   0.320 1.834 0.257 2.093
           0.274 1.305 0.203 1.425   0.423 1.559 0.381 2.377   1.202 4.584 1.135 6.026""",
    ),
    (
        "Han and Kundu, Table 10, BCa",
        "generalized_exponential",
        "han_type1",
        ["rate", "shape"],
        bca,
        """0.018 0.277 0.014 0.349   0.027 0.503 0.019 0.675   0.080 0.459 0.072 0.546
           0.167 0.739 0.138 0.901   0.477 2.031 0.457 3.049   0.785 7.697 0.732 9.923""",
    ),
    (
        "Han, Table 4.12, BCa",
        "exponential",
        "han_type2",
        ["scale"],
        bca,
        "4.253 13.572 3.906 15.606   5.691 20.453 5.216 24.401   1.706 10.861 1.412 14.185   1.956 12.303 1.637 18.534",
    ),
    (
        "Han, Table 5.12, BCa",
        "exponential",
        "han_type1",
        ["scale"],
        bca,
        "4.006 15.052 3.539 18.037   6.142 30.571 5.453 33.018   2.089 11.984 1.889 20.592   1.663 7.135 1.431 9.482",
    ),
    (
        "Arefi and Razmkhah, Table 3, percentile",
        "geometric",
        "geometric_shocks",
        ["scale"],
        percentile,
        "6.4167 21.2500 6.0000 23.7500   2.5000 6.8333 2.3077 7.8000",
    ),
    (
        "Arefi and Razmkhah, Table 3, shortest studentized",
        "geometric",
        "geometric_shocks",
        ["scale"],
        shortest_studentized,
        "5.0874 13.2701 2.7283 14.1818   2.0909 5.4656 1.5959 5.8182",
    ),
]


def compare(title: str, family: str, data: str, views: list[str], rules: Rules, published: str) -> None:
    with warnings.catch_warnings(action="ignore", category=sslt.ReplicateWarning):
        boot = sslt.bootstrap(sslt.fit_mle(sslt.Model(family), getattr(sslt.datasets, data)()), POOL, seed=1)
    runs = np.random.default_rng(1).integers(POOL, size=(RUNS, REPLICATES))
    theirs = np.array(published.split(), float).reshape(-1, len(LEVELS), 2)
    flagged: dict[str, int] = {}
    print(f"\n{title} ({boot.facts})")
    for quantity, by_level in zip(parameter_quantities(boot.parameters, views), theirs, strict=True):
        variants = rules(boot, quantity)
        for level, limits in zip(LEVELS, by_level, strict=True):
            line = f"  {quantity!s:24} {level:.0%}  published {limits[0]:6.3f} {limits[1]:6.3f}"
            for name, rule in variants.items():
                low, high = np.quantile([rule(run, level) for run in runs], [0.005, 0.995], axis=0)
                far = (limits < low - ROUNDING) | (limits > high + ROUNDING)
                flagged[name] = flagged.get(name, 0) + int(far.sum())
                pooled = zip(rule(np.arange(POOL), level), far, strict=True)
                line += f" | {name} " + "".join(f"{limit:6.3f}{'*' if flag else ' '}" for limit, flag in pooled)
            print(line)
    print(f"  Flagged, of {theirs.size} limits:", ", ".join(f"{name} {count}" for name, count in flagged.items()))


if __name__ == "__main__":
    for table in TABLES:
        compare(*table)
