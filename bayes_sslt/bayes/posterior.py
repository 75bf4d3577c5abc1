"""`fit_bayes`, which samples a model's posterior and checks the run, and `BayesFit`, which holds the result."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, Unpack, get_args

import numpy as np
import pandas as pd
from scipy import special

from bayes_sslt import display, validate
from bayes_sslt.bayes import compat, groups
from bayes_sslt.bayes.influence import prior_warnings
from bayes_sslt.bayes.priors.defaults import LATEST
from bayes_sslt.bayes.priors.joint import JointPrior
from bayes_sslt.bayes.priors.prior import StatedPriors
from bayes_sslt.bayes.priors.table import prior_table
from bayes_sslt.bayes.sampler import sampling
from bayes_sslt.bayes.target import Target
from bayes_sslt.errors import ArgumentError, ConvergenceWarning, SSLTWarning, warn
from bayes_sslt.experiment.data import Data
from bayes_sslt.experiment.schedule import Schedule
from bayes_sslt.experiment.stress import Stress
from bayes_sslt.likelihood.identifiability import check_identifiability
from bayes_sslt.likelihood.prepared import Likelihood, bind, quadrature_warnings, steepness_warnings
from bayes_sslt.model.model import Model
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.numerics.links import LOG
from bayes_sslt.results.arguments import Where
from bayes_sslt.results.draws import Drawn, ends_in_extreme_draws, mean_is_unstable, posterior_row
from bayes_sslt.results.fit import Fit
from bayes_sslt.results.quantities import Quantity, life_quantities, named_quantities, parameter_quantities
from bayes_sslt.results.tables import INTERVALS, Request, labelled

if TYPE_CHECKING:
    import pymc as pm

Priors: TypeAlias = "StatedPriors | BayesFit | None"
Loss: TypeAlias = Literal["squared", "absolute", "linex"]
LOSSES = get_args(Loss)

_MAX_LINEX_WEIGHT = 0.1  # a LINEX estimate is unreliable if one draw makes up more than this share of its expectation
_MAX_NAMES = 4  # quantities named in one message
_HPD_AT_EDGE = 'HPD limit of {} is only the edge of the draws, and more would move it; use method="equal_tailed"'
_UNSTABLE_MEAN = 'The mean and sd of {} rest on a few huge draws; go by the limits, or point_estimate(loss="absolute")'


@dataclass(frozen=True, eq=False, repr=False)
class BayesFit(Fit, Drawn):
    """A posterior, from `fit_bayes`. See `Fit` for the questions that it answers.

    The estimate is the posterior mean of a parameter and the median of a life quantity. Intervals are
    ``"hpd"`` (highest posterior density: the shortest interval, and the default) and ``"equal_tailed"``.

    Attributes
    ----------
    given_priors
        The `priors` argument of the fit. `priors` lists every prior in use.
    defaults
        The version of the default priors: 1 for a fit that was saved in version 1 of the file format.
    """

    given_priors: "StatedPriors | Fit | None"
    seed: int
    run: sampling.Run  # `run.free` holds the draws of the prior's variables, transformed to the real line
    defaults: int = LATEST

    kind = "bayes"
    title = "Bayesian"
    methods = INTERVALS[kind]

    @cached_property
    def target(self) -> Target:
        """The unnormalised posterior density that was sampled."""
        if isinstance(self.given_priors, BayesFit):  # skips the check of time units, so that a saved fit always opens
            return _target(self.given_priors.as_prior(self.parameters), self.data)
        return _target(JointPrior.of(self.parameters, self.given_priors, self.data, self.defaults), self.data)

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the fields alone. The cached properties are computed again when they are needed."""
        return {name: vars(self)[name] for name in self.__dataclass_fields__ if name in vars(self)}

    @cached_property
    def param_vectors(self) -> np.ndarray:
        """The posterior draws, one chain after another, as an array (draw, parameter)."""
        return self.target.prior.param_vector(self.run.free).reshape(-1, self.parameters.size)

    @property
    def param_vector(self) -> np.ndarray:
        """The posterior median of each element of the parameter vector."""
        return np.median(self.param_vectors, axis=0)

    def by_chain(self, values: np.ndarray) -> np.ndarray:
        """Reshape values (draw, ...) to (chain, draw, ...)."""
        return values.reshape(*self.run.free.shape[:2], *values.shape[1:])

    @cached_property
    def priors(self) -> pd.DataFrame:
        """Every prior in use, with the range that holds its middle 90%, and what the defaults imply for B10."""
        return prior_table(self.target.prior)

    @property
    def divergences(self) -> int:
        """The number of divergent draws."""
        return self.run.divergences

    @cached_property
    def _convergence(self) -> np.ndarray:
        """R-hat, and the bulk and tail effective sample sizes, as an array (parameter, 3)."""
        quantities = parameter_quantities(self.parameters)
        draws = (self.by_chain(quantity.linked(self.param_vectors)) for quantity in quantities)
        return np.array([compat.convergence(chains) for chains in draws])

    @property
    def diagnostics(self) -> pd.DataFrame:
        """R-hat and the effective sample sizes of each parameter, from ArviZ (Vehtari et al. 2021)."""
        numbers = dict(zip(("r_hat", "ess_bulk", "ess_tail"), self._convergence.T, strict=True))
        return display.titled(
            labelled(parameter_quantities(self.parameters), numbers), f"{self.divergences} divergences"
        )

    @cached_property
    def idata(self) -> Any:
        """ArviZ's ``DataTree`` (``InferenceData`` before ArviZ 1): draws, `log_likelihood` by unit, and `log_prior`."""
        drawn = groups.posterior_groups(self.target.prior, self.run.free, self.run.statistics)
        return compat.container(drawn | groups.density_groups(self.target, self.data, self.run.free))

    @cached_property
    def pymc_model(self) -> "pm.Model":
        """A PyMC model with the same posterior density as the one that was sampled."""
        from bayes_sslt.bayes.graph import build_model

        return build_model(self.target, np.median(self.run.free, axis=(0, 1)))

    def as_prior(self, parameters: Parameters) -> JointPrior:
        """Return this posterior as the prior of another test."""
        unconstrained_draws = self.run.free.reshape(-1, self.run.free.shape[-1])
        return self.target.prior.updated(parameters, self.data, unconstrained_draws)

    def _intervals(self, quantities: Sequence[Quantity], request: Request) -> tuple[np.ndarray, list[str]]:
        """Return each quantity's estimate, standard deviation and limits, and notes on those that are unreliable."""
        rows = []
        limit_at_edge = []  # an HPD limit is among the most extreme draws
        unstable_mean = []  # a few draws dominate the mean
        for quantity in quantities:
            values = self._defined_draws(quantity)
            row = posterior_row(quantity, values, request)
            rows.append(row)
            if (request.method, request.side) == ("hpd", "both") and ends_in_extreme_draws(values, *row[2:]):
                limit_at_edge.append(quantity)
            if quantity.entry and mean_is_unstable(values):
                unstable_mean.append(quantity)
        if lives := [quantity for quantity in limit_at_edge if quantity.entry is None and quantity.link is LOG]:
            warn(ConvergenceWarning("an " + _HPD_AT_EDGE.format(_short_list(lives))))
        notes = []
        if limit_at_edge:
            notes.append("An " + _HPD_AT_EDGE.format(_short_list(limit_at_edge)))
        if unstable_mean:
            notes.append(_UNSTABLE_MEAN.format(_short_list(unstable_mean)))
        return np.array(rows), notes

    def _defined_draws(self, quantity: Quantity) -> np.ndarray:
        """Return a quantity's draws. Those that are NaN are dropped with a warning, unless all are."""
        values = quantity(self.param_vectors)
        undefined = np.isnan(values).sum()
        if undefined:
            text = f"{quantity} is undefined in {undefined} of {len(values)} draws, which are left out"
            warn(ConvergenceWarning(text))
        return values if undefined == len(values) else values[~np.isnan(values)]

    def probability(
        self,
        names: str | Sequence[str],
        *,
        above: float | None = None,
        below: float | None = None,
        **where: Unpack[Where],
    ) -> pd.DataFrame:
        """Return the posterior probability that quantities lie above a value, below one, or between two.

        `names` and `where` are as in `draws`. The probability p is the share of the draws in that range. ``mc_error``
        is its Monte Carlo standard error, ``√(p·(1 − p)/n)`` but at least 1/n, where n is the effective sample size.

        Examples
        --------
        >>> posterior = sslt.fit_bayes(sslt.Model("weibull"), sslt.datasets.solar_lighting(), seed=1)
        >>> bool(posterior.probability("B10", above=0.2).posterior_probability[0] > 0.95)
        True
        """
        if above is None and below is None:
            raise ArgumentError("state the claim with above=, below= or both")
        low = -np.inf if above is None else validate.number("above", above)
        high = None if below is None else validate.number("below", below)
        if high is not None and low >= high:
            raise ArgumentError(f"nothing lies both above {low:g} and below {high:g}; swap the two")
        quantities = named_quantities(self.parameters, names, **where)
        in_range = []
        for quantity in quantities:
            values = quantity.reported(self.param_vectors)
            in_range.append(values > low if high is None else (values > low) & (values < high))
        limits = {"above": above, "below": below}
        claim = " and ".join(f"{word} {limit:g}" for word, limit in limits.items() if limit is not None)
        table = labelled(quantities, self._probability_columns(in_range))
        return display.titled(table, f"Probability of lying {claim}")

    def leading_cause(
        self,
        *,
        stress: Stress | Schedule | Sequence[Stress | Schedule] | np.ndarray | None = None,
        step: int | None = None,
        profile: str | int | None = None,
    ) -> pd.DataFrame:
        """Return the posterior probability that each cause ends more lives than any other.

        Examples
        --------
        >>> posterior = sslt.fit_bayes(sslt.Model("weibull"), sslt.datasets.solar_lighting(), seed=1)
        >>> bool(posterior.leading_cause().posterior_probability[1] > 0.95)  # the controller, at use
        True
        """
        quantities = life_quantities(self.parameters, "cause_probability", stress=stress, step=step, profile=profile)
        causes = len(self.data.causes)
        # (condition, cause, draw): the probability that a unit fails from each cause
        shares = np.array([quantity(self.param_vectors) for quantity in quantities])
        shares = shares.reshape(-1, causes, len(self.param_vectors))
        is_largest = shares.argmax(axis=1, keepdims=True) == np.arange(causes)[:, None]
        columns = self._probability_columns(is_largest.reshape(len(quantities), -1))
        table = labelled(quantities, columns).drop(columns="parameter")
        return display.titled(table, "Probability of being the leading cause")

    def _probability_columns(self, events: Sequence[np.ndarray] | np.ndarray) -> dict[str, np.ndarray]:
        """Return the probabilities of events, given as indicators (event, draw), and their Monte Carlo errors."""
        probability = np.mean(events, axis=1)
        effective_size = np.array(
            [compat.effective_size(self.by_chain(event)) if 0 < event.mean() < 1 else len(event) for event in events]
        )
        standard_error = np.sqrt(probability * (1 - probability) / effective_size)
        # The probability of an event that occurs in every draw, or in none, is still uncertain by about one draw.
        return {"posterior_probability": probability, "mc_error": np.maximum(standard_error, 1 / effective_size)}

    def point_estimate(
        self,
        names: str | Sequence[str] | None = None,
        *,
        loss: Loss = "squared",
        asymmetry: float | None = None,
        **where: Unpack[Where],
    ) -> pd.DataFrame:
        """Return the estimates that minimize the posterior expected loss.

        Parameters
        ----------
        names, **where
            As in `draws`.
        loss
            ``"squared"`` gives the mean, ``"absolute"`` the median, and ``"linex"`` gives
            ``−log E[exp(−a·x)] / a``. The LINEX (linear-exponential) loss of an error d is ``exp(a·d) − a·d − 1``.
        asymmetry
            LINEX's a, per unit of the quantity. Above 0, overestimating costs more.

        References
        ----------
        Zellner (1986), Bayesian estimation and prediction using asymmetric loss functions. JASA 81, 446-451.

        Examples
        --------
        >>> posterior = sslt.fit_bayes(sslt.Model("weibull"), sslt.datasets.solar_lighting(), seed=1)
        >>> cautious = posterior.point_estimate("B10", loss="linex", asymmetry=2).estimate[0]
        >>> bool(cautious < posterior.point_estimate("B10").estimate[0])
        True
        """
        if (validate.choice("loss", loss, LOSSES) == "linex") != bool(asymmetry):
            raise ArgumentError('loss="linex" needs an asymmetry other than 0, and the other losses take none')
        quantities = named_quantities(self.parameters, names, **where)
        values = np.array([quantity.reported(self.param_vectors) for quantity in quantities])
        if asymmetry:
            estimates = _linex_estimates(quantities, values, asymmetry)
        elif loss == "squared":
            estimates = values.mean(axis=1)
        else:
            estimates = np.median(values, axis=1)
        return display.titled(labelled(quantities, {"estimate": estimates}), f"Estimates under {loss} loss", loss=loss)

    @property
    def facts(self) -> str:
        """One line on the sampler's settings and convergence, for the heading of a summary."""
        chains, count = self.run.free.shape[:2]
        r_hat, ess = self._convergence[:, 0].max(), self._convergence[:, 1:].min()
        return (
            f"{chains} chains of {count} draws after {self.run.tune} to tune, seed {self.seed}, "
            f"target acceptance {self.run.target_accept:g}: "
            f"R-hat at most {r_hat:.3f}, at least {ess:.0f} effective draws, {self.divergences} divergences"
        )

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{self.priors.attrs['caption']}\n{display.plain(self.priors)}"

    def _repr_html_(self) -> str:
        return super()._repr_html_() + display.captioned(self.priors.attrs["caption"], self.priors)


def _linex_estimates(quantities: Sequence[Quantity], values: np.ndarray, asymmetry: float) -> np.ndarray:
    """Return ``−log mean(exp(−a·x)) / a`` from draws x (quantity, draw), and warn if a few draws dominate the mean."""
    exponents = -validate.number("asymmetry", asymmetry) * values
    estimates = (np.log(values.shape[1]) - special.logsumexp(exponents, axis=1)) / asymmetry
    is_unreliable = special.softmax(exponents, axis=1).max(axis=1) > _MAX_LINEX_WEIGHT
    if names := [str(quantity) for quantity, flag in zip(quantities, is_unreliable, strict=True) if flag]:
        warn(ConvergenceWarning(f"the LINEX estimate of {', '.join(names)} rests on a few draws; lessen the asymmetry"))
    return estimates


def _short_list(quantities: Sequence[Quantity]) -> str:
    """Name the first few quantities, and count the rest."""
    names = ", ".join(map(str, quantities[:_MAX_NAMES]))
    return f"{names} and {len(quantities) - _MAX_NAMES} more" if len(quantities) > _MAX_NAMES else names


def _target(prior: JointPrior, data: Data) -> Target:
    return Target(prior, Likelihood.of(prior.parameters, data.records, split=False))


def fit_bayes(
    model: Model,
    data: Data,
    *,
    priors: Priors = None,
    draws: int = 1000,
    chains: int = 4,
    tune: int = 400,
    target_accept: float | None = None,
    seed: int | None = None,
    progress: bool = True,
) -> BayesFit:
    """Sample a model's posterior with the No-U-Turn Sampler (NUTS), and check the run.

    Warnings of poor convergence, or of a result that depends on the prior, are issued and stored in ``warnings``.
    The first fit on a machine compiles the sampler, which then serves every model in any process.

    Parameters
    ----------
    priors
        A dict of `Prior`, keyed by any views of the parameters or by a life at use such as ``"B10"``.
        Whatever it leaves open gets a weak default. Or an earlier `BayesFit` of the same model, whose
        posterior is then the prior. ``"defaults": 1`` in the dict gives the default priors of file format 1.
    draws, chains, tune
        The number of draws kept from each chain, of chains, and of draws spent on tuning each.
    target_accept
        The acceptance rate that NUTS aims for. By default it is 0.95, and a run with
        divergences is repeated at 0.995 and then with a fixed small step, which the result shows as 1.
    seed, progress
        The same seed gives the same draws. `progress` says whether to show progress bars.

    References
    ----------
    Hoffman and Gelman (2014), The No-U-Turn Sampler. Journal of Machine Learning Research 15, 1593-1623.

    Examples
    --------
    >>> posterior = sslt.fit_bayes(sslt.Model("weibull"), sslt.datasets.solar_lighting(), seed=1)
    >>> posterior.summary("shape").shape, posterior.divergences
    ((2, 7), 0)
    """
    seed = validate.resolve_seed(seed)
    counts = {
        "draws": validate.amount("draws", draws, least=10),
        "chains": validate.amount("chains", chains),
        "tune": validate.amount("tune", tune, least=50),
    }
    if target_accept is not None:
        validate.proportion("target_accept", target_accept)
    target = _target(JointPrior.of(bind(model, data), priors, data), data)
    if not target.prior.earlier and all(coordinate.default for coordinate in target.prior.coordinates):
        check_identifiability(target.prior.parameters)
    stored_values = counts["chains"] * (counts["tune"] + counts["draws"]) * target.prior.parameters.size
    validate.amount("chains × (tune + draws) × parameters", stored_values)
    run = sampling.sample(target, data.records, target_accept=target_accept, seed=seed, progress=progress, **counts)
    given_priors = priors if isinstance(priors, BayesFit) else copy.deepcopy(priors)
    fit = BayesFit(model, data, (), given_priors, seed, run, target.prior.defaults)
    # The fit is frozen, so its cached target and its warnings are set through its attribute dict.
    vars(fit)["target"] = target
    warnings = _fit_warnings(fit)
    for warning in warnings:
        warn(warning)
    vars(fit)["warnings"] = tuple(warnings)
    return fit


def _fit_warnings(fit: BayesFit) -> list[SSLTWarning]:
    """Check convergence, the prior's influence, the accuracy of the exposure integral and the size of the slopes."""
    names = list(map(str, parameter_quantities(fit.parameters)))
    records = fit.data.records
    return [
        *sampling.convergence_warnings(fit.run, names, fit._convergence),
        *prior_warnings(fit.target, records, fit.run.free.reshape(-1, fit.parameters.size)),
        *quadrature_warnings(fit.target.likelihood, records, fit.param_vector),
        *steepness_warnings(fit.parameters, fit.param_vector),
    ]
