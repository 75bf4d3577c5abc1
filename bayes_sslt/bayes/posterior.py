"""The Bayesian fit."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayes_sslt import display, validate
from bayes_sslt.bayes import compat, groups
from bayes_sslt.bayes.influence import prior_warnings
from bayes_sslt.bayes.priors.defaults import LATEST
from bayes_sslt.bayes.priors.joint import JointPrior
from bayes_sslt.bayes.priors.table import prior_table
from bayes_sslt.bayes.sampler import sampling
from bayes_sslt.bayes.target import Target
from bayes_sslt.errors import ArgumentError, ConvergenceWarning, SSLTWarning, warn
from bayes_sslt.experiment.data import Data
from bayes_sslt.likelihood.identifiability import check_identifiability
from bayes_sslt.likelihood.prepared import Likelihood, bind, quadrature_warnings, steepness_warnings
from bayes_sslt.model.model import Model
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.numerics.links import LOG
from bayes_sslt.results.draws import Drawn, edge_of_draws, posterior_row, wild_mean
from bayes_sslt.results.fit import Fit
from bayes_sslt.results.quantities import Quantity, life_quantities, named_quantities, parameter_quantities
from bayes_sslt.results.tables import INTERVALS, Request, labelled

LOSSES = ("squared", "absolute", "linex")


@dataclass(frozen=True, eq=False, repr=False)
class BayesFit(Fit, Drawn):
    """A posterior, from `fit_bayes`. See `Fit` for the questions that it answers.

    The estimate is the posterior mean of a parameter and the median of a life quantity. Intervals are
    ``"hpd"`` (the shortest, and the default) and ``"equal_tailed"``.

    Attributes
    ----------
    given_priors
        The `priors` argument of the fit. `priors` lists every prior in use.
    defaults
        The format whose default priors it has: 1 for a fit that was saved in that format.
    """

    given_priors: Any
    seed: int
    run: sampling.Run
    defaults: int = LATEST

    kind = "bayes"
    title = "Bayesian"
    methods = INTERVALS[kind]

    @cached_property
    def target(self) -> Target:
        """The density that was sampled."""
        if isinstance(self.given_priors, BayesFit):  # not checked again, so that a saved fit always opens
            return _target(self.given_priors.as_prior(self.parameters), self.data)
        return _target(JointPrior.of(self.parameters, self.given_priors, self.data, self.defaults), self.data)

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in self.__dataclass_fields__ if name in vars(self)}

    @cached_property
    def param_vectors(self) -> np.ndarray:
        return self.target.prior.param_vector(self.run.free).reshape(-1, self.parameters.size)

    @property
    def param_vector(self) -> np.ndarray:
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
        quantities = parameter_quantities(self.parameters)
        return np.array([compat.convergence(self.by_chain(q.linked(self.param_vectors))) for q in quantities])

    @property
    def diagnostics(self) -> pd.DataFrame:
        """R-hat and the effective sample sizes of each parameter, from ArviZ."""
        numbers = dict(zip(("r_hat", "ess_bulk", "ess_tail"), self._convergence.T, strict=True))
        return display.titled(
            labelled(parameter_quantities(self.parameters), numbers), f"{self.divergences} divergences"
        )

    @cached_property
    def idata(self) -> Any:
        """The draws for ArviZ, with a `log_likelihood` for each unit and a `log_prior`.

        It is an ``xarray.DataTree`` with ArviZ 1, and an ``InferenceData`` before.
        """
        drawn = groups.posterior_groups(self.target.prior, self.run.free, self.run.statistics)
        return compat.container(drawn | groups.density_groups(self.target, self.data, self.run.free))

    @cached_property
    def pymc_model(self) -> Any:
        """The PyMC model whose compiled density was sampled."""
        from bayes_sslt.bayes.graph import build_model

        return build_model(self.target, np.median(self.run.free, axis=(0, 1)))

    def as_prior(self, parameters: Parameters) -> JointPrior:
        """Return this posterior as the prior of another test."""
        return self.target.prior.continued(parameters, self.data, self.run.free.reshape(-1, self.run.free.shape[-1]))

    def _intervals(self, quantities: Sequence[Quantity], request: Request) -> tuple[np.ndarray, list[str]]:
        rows, at_edge, wild = [], [], []
        for quantity in quantities:
            values = quantity(self.param_vectors)
            if lost := np.isnan(values).sum():
                warn(
                    ConvergenceWarning(f"{quantity} is undefined in {lost} of {len(values)} draws, which are left out")
                )
            values = values if lost == len(values) else values[~np.isnan(values)]
            rows.append(posterior_row(quantity, values, request))
            if (request.method, request.side) == ("hpd", "both") and edge_of_draws(values, *rows[-1][2:]):
                at_edge.append(quantity)
            if quantity.entry and wild_mean(values):
                wild.append(quantity)
        edge = 'An HPD limit of {} is only the edge of the draws, and more would move it; use method="equal_tailed"'
        mean = 'The mean and sd of {} rest on a few huge draws; go by the limits, or point_estimate(loss="absolute")'
        if lives := [quantity for quantity in at_edge if quantity.entry is None and quantity.link is LOG]:
            warn(ConvergenceWarning(edge.format(_few(lives)).replace("An", "an", 1)))
        return np.array(rows), [text.format(_few(own)) for text, own in ((edge, at_edge), (mean, wild)) if own]

    def probability(
        self, names: str | Sequence[str], *, above: float | None = None, below: float | None = None, **where: Any
    ) -> pd.DataFrame:
        """Return the posterior probability that quantities lie above a value, below one, or between two.

        `names` and `where` are as in `draws`. ``mc_error`` is the probability's Monte Carlo error.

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
        values = [quantity.reported(self.param_vectors) for quantity in quantities]
        claim = " and ".join(f"{word} {x:g}" for word, x in (("above", above), ("below", below)) if x is not None)
        holds = [(v > low) if high is None else (v > low) & (v < high) for v in values]
        return display.titled(labelled(quantities, self._chances(holds)), f"Probability of lying {claim}")

    def leading_cause(self, *, stress: Any = None, step: int | None = None, profile: Any = None) -> pd.DataFrame:
        """Return the posterior probability that each cause ends more lives than any other.

        Examples
        --------
        >>> posterior = sslt.fit_bayes(sslt.Model("weibull"), sslt.datasets.solar_lighting(), seed=1)
        >>> bool(posterior.leading_cause().posterior_probability[1] > 0.95)  # the controller, at use
        True
        """
        quantities = life_quantities(self.parameters, "cause_probability", stress=stress, step=step, profile=profile)
        chances = np.array([q(self.param_vectors) for q in quantities]).reshape(
            -1, len(self.data.causes), len(self.param_vectors)
        )
        holds = chances.argmax(axis=1, keepdims=True) == np.arange(chances.shape[1])[:, None]
        table = labelled(quantities, self._chances(holds.reshape(len(quantities), -1))).drop(columns="parameter")
        return display.titled(table, "Probability of being the leading cause")

    def _chances(self, claims: Any) -> dict[str, Any]:
        chances = np.mean(claims, axis=1)
        sizes = [compat.effective_size(self.by_chain(c)) if 0 < c.mean() < 1 else len(c) for c in claims]
        # A claim that held in every draw is still uncertain by about one draw.
        return {
            "posterior_probability": chances,
            "mc_error": np.maximum(np.sqrt(chances * (1 - chances) / sizes), 1 / np.array(sizes)),
        }

    def point_estimate(
        self,
        names: str | Sequence[str] | None = None,
        *,
        loss: str = "squared",
        asymmetry: float | None = None,
        **where: Any,
    ) -> pd.DataFrame:
        """Return the estimates that minimize the posterior expected loss.

        Parameters
        ----------
        names, **where
            As in `draws`.
        loss
            ``"squared"`` gives the mean, ``"absolute"`` the median, and ``"linex"`` gives
            ``−log E[exp(−a·x)] / a``.
        asymmetry
            LINEX's a, per unit of the quantity. Above 0, overestimating costs more.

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
        estimates = values.mean(axis=1) if loss == "squared" else np.median(values, axis=1)
        if asymmetry:
            exponents = -validate.number("asymmetry", asymmetry) * values
            estimates = (np.log(values.shape[1]) - special.logsumexp(exponents, axis=1)) / asymmetry
            heavy = special.softmax(exponents, axis=1).max(axis=1) > 0.1
            if names_ := [str(q) for q, flag in zip(quantities, heavy, strict=True) if flag]:
                warn(
                    ConvergenceWarning(
                        f"the LINEX estimate of {', '.join(names_)} rests on a few draws; lessen the asymmetry"
                    )
                )
        return display.titled(labelled(quantities, {"estimate": estimates}), f"Estimates under {loss} loss", loss=loss)

    @property
    def facts(self) -> str:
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


def _few(quantities: Sequence[Quantity]) -> str:
    return ", ".join(map(str, quantities[:4])) + (f" and {len(quantities) - 4} more" if len(quantities) > 4 else "")


def _target(prior: JointPrior, data: Data) -> Target:
    return Target(prior, Likelihood.of(prior.parameters, data.records, split=False))


def fit_bayes(
    model: Model,
    data: Data,
    *,
    priors: Any = None,
    draws: int = 1000,
    chains: int = 4,
    tune: int = 400,
    target_accept: float | None = None,
    seed: int | None = None,
    progress: bool = True,
) -> BayesFit:
    """Sample a model's posterior by NUTS, and check the run.

    The first fit on a machine compiles the sampler, which then serves every model in any process.

    Parameters
    ----------
    priors
        A dict of `Prior`, keyed by any views of the parameters or by a life at use such as ``"B10"``.
        Whatever it leaves open gets a weak default. Or an earlier `BayesFit` of the same model, whose
        posterior is then the prior. ``"defaults": 1`` in the dict gives the default priors of format 1.
    draws, chains, tune
        The number of draws kept from each chain, of chains, and of draws spent on tuning each.
    target_accept
        The acceptance rate that NUTS aims for. By default it is 0.95, and a run with
        divergences is repeated at 0.995 and then with a fixed small step, which the result shows as 1.
    seed
        The same seed gives the same draws.
    progress
        Whether to show progress bars.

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
    numbers = counts["chains"] * (counts["tune"] + counts["draws"]) * target.prior.parameters.size
    validate.amount("chains × (tune + draws) × parameters", numbers)
    run = sampling.sample(target, data.records, target_accept=target_accept, seed=seed, progress=progress, **counts)
    fit = BayesFit(
        model,
        data,
        (),
        priors if isinstance(priors, BayesFit) else copy.deepcopy(priors),
        seed,
        run,
        target.prior.defaults,
    )
    vars(fit)["target"] = target
    names = list(map(str, parameter_quantities(fit.parameters)))
    warnings: list[SSLTWarning] = [*sampling.convergence_warnings(run, names, fit._convergence)]
    warnings += prior_warnings(target, data.records, run.free.reshape(-1, fit.parameters.size))
    warnings += quadrature_warnings(target.likelihood, data.records, fit.param_vector)
    warnings += steepness_warnings(fit.parameters, fit.param_vector)
    for warning in warnings:
        warn(warning)
    vars(fit)["warnings"] = tuple(warnings)
    return fit
