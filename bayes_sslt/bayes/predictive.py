"""Prior and posterior predictive checks: life tests simulated with parameters drawn from the prior or posterior."""

from collections.abc import Sequence

import numpy as np

from bayes_sslt import validate
from bayes_sslt.bayes import compat
from bayes_sslt.bayes.groups import predictive_group
from bayes_sslt.bayes.posterior import BayesFit, Priors
from bayes_sslt.bayes.priors.joint import JointPrior
from bayes_sslt.errors import ArgumentError
from bayes_sslt.experiment.data import Data
from bayes_sslt.experiment.layout import Layout, Plans
from bayes_sslt.likelihood.prepared import bind
from bayes_sslt.model.model import Model
from bayes_sslt.model.parameters import parameters_for
from bayes_sslt.model.values import candidate_causes, require_model
from bayes_sslt.results.predictive import Predictive, replayed


def prior_predictive(
    model: Model,
    test: Data | Plans,
    *,
    priors: Priors = None,
    causes: Sequence[str | int] | int | None = None,
    draws: int = 1000,
    seed: int | None = None,
) -> Predictive:
    """Simulate tests from the prior alone, to see what it implies.

    Parameters
    ----------
    test
        Data, whose plan and causes are used; or a plan.
    priors
        As in `fit_bayes`.
    causes
        With a plan: the labels or the number of the causes. By default one.

    Examples
    --------
    >>> priors = {"B10": sslt.Prior.between(1, 4)}
    >>> check = sslt.prior_predictive(sslt.Model("weibull"), sslt.datasets.solar_lighting(), priors=priors, seed=1)
    >>> check.draws("B10").quantile([0.05, 0.95]).round().to_numpy().ravel().tolist()
    [1.0, 4.0]
    """
    require_model(model)
    data = test if isinstance(test, Data) else None
    if isinstance(test, Data):
        parameters = bind(model, test)
    else:
        labels = priors.data.causes if isinstance(priors, BayesFit) else candidate_causes(model, {}, causes)[0]
        parameters = parameters_for(model, Layout.of(test), labels)
    prior = JointPrior.of(parameters, priors, data)
    rng = np.random.default_rng(validate.resolve_seed(seed))
    param_vectors = prior.param_vector(prior.draw(validate.amount("draws", draws), rng))
    return replayed("prior", parameters, param_vectors, data, rng)


def posterior_predictive(
    posterior: BayesFit, *, draws: int = 1000, seed: int | None = None, extend_inferencedata: bool = False
) -> Predictive:
    """Simulate repeats of the test, with its plan and censoring, from draws of the posterior.

    Parameters
    ----------
    extend_inferencedata
        Simulate one test from every draw, whatever `draws` is, and give ``posterior.idata`` a
        ``posterior_predictive`` group with the ``time`` at which each unit failed or left the test.

    Examples
    --------
    >>> posterior = sslt.fit_bayes(sslt.Model("weibull"), sslt.datasets.solar_lighting(), seed=1)
    >>> sslt.posterior_predictive(posterior, seed=1).counts().observed.tolist()
    [3.0, 13.0, 10.0, 5.0]
    """
    require_posterior(posterior, "posterior_predictive")
    rng = np.random.default_rng(validate.resolve_seed(seed))
    draws = validate.amount("draws", draws)
    param_vectors = posterior.param_vectors
    if not extend_inferencedata:
        param_vectors = rng.choice(param_vectors, draws, replace=draws > len(param_vectors))
    tests = replayed("posterior", posterior.parameters, param_vectors, posterior.data, rng)
    if extend_inferencedata:
        compat.set_group(posterior.idata, "posterior_predictive", predictive_group(tests.records, posterior.run.free))
    return tests


def require_posterior(fit: object, function: str) -> None:
    """Refuse anything but a Bayesian fit."""
    if not isinstance(fit, BayesFit):
        raise ArgumentError(f"{function} takes a fit from fit_bayes, not a {type(fit).__name__}")
