"""Prior sensitivity analysis: how the posterior changes when the prior is raised to a power, or is replaced."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Unpack

import numpy as np
import pandas as pd

from bayes_sslt import display, validate
from bayes_sslt.bayes import compat
from bayes_sslt.bayes.posterior import BayesFit, Priors, fit_bayes
from bayes_sslt.bayes.predictive import require_posterior
from bayes_sslt.errors import ArgumentError, ConvergenceWarning, warn
from bayes_sslt.experiment.data import Data
from bayes_sslt.likelihood.prepared import bind
from bayes_sslt.model.model import Model
from bayes_sslt.results.arguments import Where
from bayes_sslt.results.quantities import Quantity, headline_quantities
from bayes_sslt.results.tables import labelled

SENSITIVE = 0.05  # the threshold of Kallioinen, Paananen, Bürkner and Vehtari (2024)
_ONE_SD_PROBABILITIES = (0.1587, 0.8413)  # Φ(−1) and Φ(1)
_LARGEST_LINKED_VALUE = 1e3  # stands in for an infinite log or logit


@dataclass(frozen=True, repr=False)
class Sensitivity:
    """Quantities under several priors, from `prior_sensitivity` or `prior_sweep`.

    Attributes
    ----------
    table
        For each quantity and ``prior``: the posterior median and equal-tailed limits, and ``shift``,
        how far the median is from that under the reference prior, in that posterior's standard deviations.
    diagnosis
        From power-scaling: each quantity's sensitivity to the prior and to the likelihood, and a verdict.
    fits
        From a sweep: each prior's posterior.
    """

    table: pd.DataFrame
    diagnosis: pd.DataFrame | None = None
    fits: Mapping[str, BayesFit] = field(default_factory=dict)

    def _tables(self) -> list[pd.DataFrame]:
        return [table for table in (self.diagnosis, self.table) if table is not None]

    def __repr__(self) -> str:
        return "\n".join(f"{table.attrs['caption']}\n{display.plain(table)}" for table in self._tables())

    def _repr_html_(self) -> str:
        return "".join(display.captioned(table.attrs["caption"], table) for table in self._tables())


def _comparison_table(
    quantities: Sequence[Quantity],
    posteriors: Mapping[str, tuple[np.ndarray, np.ndarray | None]],
    reference: str,
    level: float,
) -> pd.DataFrame:
    """Return `Sensitivity.table`. `posteriors` maps each prior's name to its `_linked_draws` and their weights.

    ``shift = (median − reference median) / s``, where s is half the distance between the reference posterior's 15.87%
    and 84.13% quantiles: its standard deviation, if it is normal. All are on the quantity's link.
    """
    tail = (1 - validate.proportion("level", level)) / 2
    probabilities = [0.5, tail, 1 - tail, *_ONE_SD_PROBABILITIES]
    rows = []
    for index, quantity in enumerate(quantities):
        quantiles_by_prior = {
            name: np.quantile(draws[:, index], probabilities, weights=weights, method="inverted_cdf")
            for name, (draws, weights) in posteriors.items()
        }
        reference_median, _, _, one_sd_below, one_sd_above = quantiles_by_prior[reference]
        for name, quantiles in quantiles_by_prior.items():
            median = quantiles[0]
            shift = (
                0.0 if median == reference_median else 2 * (median - reference_median) / (one_sd_above - one_sd_below)
            )
            rows.append((name, *quantity.link.natural(quantiles[:3]), shift))
    columns = dict(zip(("prior", "estimate", "lower", "upper", "shift"), zip(*rows, strict=True), strict=True))
    table = labelled([quantity for quantity in quantities for _ in posteriors], columns)
    return display.titled(table, f"Posterior medians and {100 * level:g}% equal-tailed intervals", level=level)


def _linked_draws(posterior: BayesFit, quantities: Sequence[Quantity]) -> np.ndarray:
    """Return finite draws (draw, quantity), each on its link: the log if it is positive, the logit if a probability."""
    draws = np.column_stack([quantity.linked(posterior.param_vectors) for quantity in quantities])
    return np.nan_to_num(draws, posinf=_LARGEST_LINKED_VALUE, neginf=-_LARGEST_LINKED_VALUE)


def _log_prior(posterior: BayesFit) -> np.ndarray:
    """Return the log prior density of each draw, which includes the log-likelihood of any earlier tests.

    A default prior that is conditional on the shape enters as the density of its z-score. A power then changes that
    prior's width, and does not tilt the prior of the shape through the normalising constant.
    """
    prior = posterior.target.prior
    unconstrained = posterior.run.free.reshape(len(posterior.param_vectors), -1)
    log_terms = np.hstack(prior.log_terms(unconstrained, standardized=True))
    return prior.earlier_log_likelihood(unconstrained) + log_terms.sum(axis=1)


def power_weights(posterior: BayesFit, power: float) -> np.ndarray | None:
    """Return importance weights that turn the draws into those under the prior raised to a power.

    They are proportional to ``prior(θ)^(power − 1)``, and Pareto-smoothed. The result is None if they are all equal.
    """
    if power == 1:
        return None
    log_prior = _log_prior(posterior)
    if np.ptp(log_prior) <= 1e-12:
        return None
    weights, pareto_k = compat.smoothed((power - 1) * log_prior)
    if pareto_k > compat.MOST_PARETO_K:
        text = f"at power {power:g} the prior changes too much for reweighting (Pareto k {pareto_k:.2f})"
        warn(ConvergenceWarning(f"{text}, so those rows understate the change; refit with prior_sweep"))
    return weights


def prior_sensitivity(
    posterior: BayesFit,
    names: str | Sequence[str] | None = None,
    *,
    powers: Sequence[float] = (0.5, 2.0),
    level: float = 0.95,
    **where: Unpack[Where],
) -> Sensitivity:
    """Weaken and strengthen the prior by raising it to a power, reweighting the draws with no refit.

    Under the power α the posterior is proportional to ``prior(θ)^α × likelihood(θ)``. A quantity's sensitivity is the
    rate at which its posterior moves, in cumulative Jensen-Shannon distance, as log₂ α moves from 0. The sensitivity
    to a power on the likelihood is found in the same way. Either one matters if it is 0.05 or more.

    Parameters
    ----------
    names, **where
        The quantities, as in `BayesFit.draws`. By default the B10 life at use, and the parameters.
    powers
        A power below 1 weakens the prior; 0.5 doubles a normal prior's variance.

    References
    ----------
    Kallioinen, N., Paananen, T., Bürkner, P.-C. and Vehtari, A. (2024). Detecting and diagnosing prior and likelihood
    sensitivity with power-scaling. Statistics and Computing 34, 57.

    Examples
    --------
    >>> posterior = sslt.fit_bayes(sslt.Model("weibull"), sslt.datasets.solar_lighting(), seed=1)
    >>> sslt.prior_sensitivity(posterior, "B10").table.prior.tolist()
    ['power 0.5', 'power 1', 'power 2']
    """
    require_posterior(posterior, "prior_sensitivity")
    quantities = headline_quantities(posterior.parameters, names, **where)
    linked = _linked_draws(posterior, quantities)
    log_prior = _log_prior(posterior)
    powers = sorted({1.0, *(validate.positive("powers", power) for power in validate.listed(powers))})
    posteriors = {f"power {power:g}": (linked, power_weights(posterior, power)) for power in powers}
    log_likelihood = np.concatenate(
        [posterior.target.likelihood(part) for part in np.array_split(posterior.param_vectors, 40)]
    )
    by_prior, by_data = (
        compat.power_sensitivity(posterior.by_chain(linked), posterior.by_chain(density))
        for density in (log_prior, log_likelihood)
    )
    verdict = np.select(
        [by_prior < SENSITIVE, by_data < SENSITIVE],
        ["insensitive to the prior", "set by the prior"],
        "prior and data both matter",
    )
    diagnosis = labelled(quantities, {"prior": by_prior, "likelihood": by_data, "verdict": verdict})
    caption = f"Sensitivity to power-scaling; above {SENSITIVE} it matters"
    return Sensitivity(_comparison_table(quantities, posteriors, "power 1", level), display.titled(diagnosis, caption))


def prior_sweep(
    model: Model,
    data: Data,
    priors: Mapping[str, Priors],
    names: str | Sequence[str] | None = None,
    *,
    level: float = 0.95,
    draws: int = 1000,
    chains: int = 4,
    seed: int | None = None,
    progress: bool = True,
    **where: Unpack[Where],
) -> Sensitivity:
    """Fit a model under each of several named priors, the first of which is the reference.

    Parameters
    ----------
    priors
        For each name, priors as `fit_bayes` takes them; None for the defaults.
    names, **where
        The quantities, as in `prior_sensitivity`.

    Examples
    --------
    >>> priors = {"default": None, "wear-out": {"shape": {"2": sslt.Prior.between(1.5, 3)}}}
    >>> sweep = sslt.prior_sweep(sslt.Model("weibull"), sslt.datasets.solar_lighting(), priors, "B10", seed=1)
    >>> bool(sweep.table["shift"][1] > 0)
    True
    """
    if not (isinstance(priors, Mapping) and priors):
        raise ArgumentError('priors must name each set of priors, as in {"default": None, "firm": {"shape": ...}}')
    quantities = headline_quantities(bind(model, data), names, **where)
    seed = validate.resolve_seed(seed)
    validate.proportion("level", level)
    fits = {
        str(name): fit_bayes(model, data, priors=stated, draws=draws, chains=chains, seed=seed, progress=progress)
        for name, stated in priors.items()
    }
    posteriors = {name: (_linked_draws(fit, quantities), None) for name, fit in fits.items()}
    return Sensitivity(_comparison_table(quantities, posteriors, next(iter(fits)), level), fits=fits)
