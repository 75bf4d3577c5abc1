"""How much a conclusion owes to the prior."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayes_sslt import display, validate
from bayes_sslt.bayes import compat
from bayes_sslt.bayes.posterior import BayesFit, fit_bayes
from bayes_sslt.bayes.predictive import require_posterior
from bayes_sslt.errors import ArgumentError, ConvergenceWarning, warn
from bayes_sslt.experiment.data import Data
from bayes_sslt.likelihood.prepared import bind
from bayes_sslt.model.model import Model
from bayes_sslt.results.quantities import Quantity, headline_quantities
from bayes_sslt.results.tables import labelled

SENSITIVE = 0.05  # the threshold of Kallioinen, Paananen, Bürkner and Vehtari (2024)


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

    def _shown(self) -> list[pd.DataFrame]:
        return [table for table in (self.diagnosis, self.table) if table is not None]

    def __repr__(self) -> str:
        return "\n".join(f"{table.attrs['caption']}\n{display.plain(table)}" for table in self._shown())

    def _repr_html_(self) -> str:
        return "".join(display.captioned(table.attrs["caption"], table) for table in self._shown())


def _table(
    quantities: Sequence[Quantity], posteriors: Mapping[str, tuple[np.ndarray, Any]], reference: str, level: float
) -> pd.DataFrame:
    """`posteriors` maps each prior's name to linked draws (draw, quantity) and their weights."""
    tail = (1 - validate.proportion("level", level)) / 2
    probabilities, rows = [0.5, tail, 1 - tail, 0.1587, 0.8413], []
    for index, quantity in enumerate(quantities):
        found = {
            name: np.quantile(linked[:, index], probabilities, weights=weights, method="inverted_cdf")
            for name, (linked, weights) in posteriors.items()
        }
        centre, _, _, low, high = found[reference]
        for name, linked in found.items():
            shift = 0.0 if linked[0] == centre else 2 * (linked[0] - centre) / (high - low)
            rows.append((name, *quantity.link.natural(linked[:3]), shift))
    columns = dict(zip(("prior", "estimate", "lower", "upper", "shift"), zip(*rows, strict=True), strict=True))
    table = labelled([quantity for quantity in quantities for _ in posteriors], columns)
    return display.titled(table, f"Posterior medians and {100 * level:g}% equal-tailed intervals", level=level)


def _linked(posterior: BayesFit, quantities: Sequence[Quantity]) -> np.ndarray:
    return np.nan_to_num(
        np.column_stack([quantity.linked(posterior.param_vectors) for quantity in quantities]), posinf=1e3, neginf=-1e3
    )


def _log_prior(posterior: BayesFit) -> np.ndarray:
    prior, free = posterior.target.prior, posterior.run.free.reshape(len(posterior.param_vectors), -1)
    return prior.log_earlier(free) + np.hstack(prior.log_terms(free, standardized=True)).sum(axis=1)


def power_weights(posterior: BayesFit, power: float) -> np.ndarray | None:
    """Return the weights under which the draws are those with the prior raised to a power; None if they are equal."""
    if power == 1 or np.ptp(log_prior := _log_prior(posterior)) <= 1e-12:
        return None
    weights, k = compat.smoothed((power - 1) * log_prior)
    if k > compat.MOST_PARETO_K:
        text = f"at power {power:g} the prior changes too much for reweighting (Pareto k {k:.2f})"
        warn(ConvergenceWarning(f"{text}, so those rows understate the change; refit with prior_sweep"))
    return weights


def prior_sensitivity(
    posterior: BayesFit,
    names: str | Sequence[str] | None = None,
    *,
    powers: Sequence[float] = (0.5, 2.0),
    level: float = 0.95,
    **where: Any,
) -> Sensitivity:
    """Weaken and strengthen the prior by raising it to a power, reweighting the draws with no refit.

    Parameters
    ----------
    names, **where
        The quantities, as in `BayesFit.draws`. By default the B10 life at use, and the parameters.
    powers
        A power below 1 weakens the prior; 0.5 doubles a normal prior's variance.

    Examples
    --------
    >>> posterior = sslt.fit_bayes(sslt.Model("weibull"), sslt.datasets.solar_lighting(), seed=1)
    >>> sslt.prior_sensitivity(posterior, "B10").table.prior.tolist()
    ['power 0.5', 'power 1', 'power 2']
    """
    require_posterior(posterior, "prior_sensitivity")
    quantities = headline_quantities(posterior.parameters, names, **where)
    linked, log_prior = _linked(posterior, quantities), _log_prior(posterior)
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
    return Sensitivity(_table(quantities, posteriors, "power 1", level), display.titled(diagnosis, caption))


def prior_sweep(
    model: Model,
    data: Data,
    priors: Mapping[str, Any],
    names: str | Sequence[str] | None = None,
    *,
    level: float = 0.95,
    draws: int = 1000,
    chains: int = 4,
    seed: int | None = None,
    progress: bool = True,
    **where: Any,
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
    quantities, seed = headline_quantities(bind(model, data), names, **where), validate.resolve_seed(seed)
    validate.proportion("level", level)
    fits = {
        str(name): fit_bayes(model, data, priors=own, draws=draws, chains=chains, seed=seed, progress=progress)
        for name, own in priors.items()
    }
    posteriors = {name: (_linked(fit, quantities), None) for name, fit in fits.items()}
    return Sensitivity(_table(quantities, posteriors, next(iter(fits)), level), fits=fits)
