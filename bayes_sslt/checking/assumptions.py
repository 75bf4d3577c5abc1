"""How much the life in use depends on each assumption."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_sslt import display, validate
from bayes_sslt.checking.variants import Variant, variants
from bayes_sslt.errors import ArgumentError, NoEstimateError, SSLTError, SSLTWarning, collect_warnings, warn
from bayes_sslt.frequentist.likelihood_bounds import LikelihoodBounds, bound_table
from bayes_sslt.frequentist.mle import MLEFit, fit_mle
from bayes_sslt.likelihood.identifiability import check_identifiability
from bayes_sslt.model.model import Model
from bayes_sslt.model.parameters import parameters_for
from bayes_sslt.names import FamilyName, LawName
from bayes_sslt.parallel import progress_bar
from bayes_sslt.results.arguments import OneStress
from bayes_sslt.results.conditions import reaches_use_stress
from bayes_sslt.results.fit import Fit, require_fit
from bayes_sslt.results.quantities import life_quantities
from bayes_sslt.results.tables import Request

_AS_WELL, _FAR_BETTER = 2.0, -6.0  # gaps in AIC
_COLUMNS = ("assumption", "variant", "estimate", "lower", "method", "log_likelihood", "delta_aic", "fits", "note")
_AS_FITTED = Variant("as fitted", "", {})
_MATTERS = {"family": "the family", "law": "the law", "dependence": "dependence between the causes", "lag": "a lag"}


@dataclass(frozen=True)
class _Question:
    """The life that is asked about, and the fit that it is asked of."""

    fit: Any
    probability: float
    where: dict[str, Any]
    level: float

    def by_likelihood(self, variant: Variant) -> dict[str, Any]:
        """Fit a variant by maximum likelihood, and return its row. Any error or warning goes into the row's note."""
        row, warnings = {"assumption": variant.assumption, "variant": variant.name}, list[SSLTWarning]()
        try:
            with collect_warnings(warnings):
                row |= self._bounded(variant.model(self.fit.model))
        except SSLTError as error:
            return {**row, "note": f"not fitted: {str(error).split('. You can')[0]}"}
        return {**row, "method": "profile", "note": "; ".join(str(warning).split(":")[0] for warning in warnings)}

    def _bounded(self, model: Model) -> dict[str, Any]:
        own, data, asked = getattr(self.fit, "mle", self.fit), self.fit.data, {**self.where, "level": self.level}
        try:
            mle = own if isinstance(own, MLEFit) and model == own.model else fit_mle(model, data)
        except NoEstimateError:
            warn(SSLTWarning("no estimate"))
            parameters = parameters_for(model, data.layout, data.causes)
            check_identifiability(parameters)
            lives = life_quantities(parameters, "quantile", self.probability, **self.where)
            bounds, request = LikelihoodBounds.of(parameters, data), Request("profile", self.level, "lower")
            lower, best = bound_table(data, lives, bounds.lower(lives, request), request)["lower"][0], bounds.modes.best
            for warning in bounds.warnings:
                warn(warning)
            top = best.value[0] if best.settled[0] else np.nan  # with no maximum, the least upper bound
            return {"lower": lower, "log_likelihood": top, "aic": 2 * (parameters.size - top)}
        life = mle.quantile(self.probability, **asked, side="lower").iloc[0]
        return {"estimate": life.estimate, "lower": life.lower, "log_likelihood": mle.log_likelihood, "aic": mle.aic}

    def lives(self, posterior: Any) -> np.ndarray:
        """Return a posterior's draws of the life."""
        return life_quantities(posterior.parameters, "quantile", self.probability, **self.where)[0](
            posterior.param_vectors
        )

    def by_draws(self, assumption: str, name: str, lives: np.ndarray, weights: Any, notes: Any = ()) -> dict[str, Any]:
        """Return the row of a posterior."""
        estimate, lower = np.quantile(lives, [0.5, 1 - self.level], weights=weights, method="inverted_cdf")
        note = "; ".join(dict.fromkeys(str(warning).split(":")[0].split(", so")[0] for warning in notes))
        return dict(zip(_COLUMNS, (assumption, name, estimate, lower, "posterior"), strict=False), note=note)


def assumption_sensitivity(
    fit: Fit,
    probability: float = 0.1,
    *,
    stress: OneStress | None = None,
    step: int | None = None,
    level: float = 0.95,
    families: Sequence[FamilyName] | None = None,
    laws: Sequence[LawName] | None = None,
    taus: Sequence[float] | None = None,
    lags: Sequence[float] | None = None,
    priors: Mapping[str, Any] | None = None,
    average: bool | None = None,
    seed: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Change one assumption at a time, and give the life in use and its lower bound under each.

    Parameters
    ----------
    probability, stress, step, level
        The B life, where it is asked for, and the level of its one-sided bound.
    families, laws, taus, lags
        What to try; an empty list tries none. By default every plain family, each law that suits the stress, both
        copulas at a tau of 0.5, and a lag of a tenth of the shortest step after a change.
    priors
        Other priors by name, each as `fit_bayes` takes them. A posterior's own is also halved and doubled in weight,
        and a stated one is set beside the defaults.
    average
        Whether to sample the posterior of each model that fits, and mix them by their Akaike weights,
        ``exp(−ΔAIC/2)`` (Burnham and Anderson, 2002). By default, if the fit is Bayesian.

    Returns
    -------
    DataFrame
        A row for each ``variant``, with the life's ``estimate`` and ``lower`` bound. Models are fitted by maximum
        likelihood; one ``fits`` if its ``delta_aic``, against the model as fitted, is at most 2. The caption, which is
        ``attrs["sentence"]``, sums them up.

    Examples
    --------
    >>> mle = sslt.fit_mle(sslt.Model("weibull"), sslt.datasets.solar_lighting())
    >>> table = sslt.assumption_sensitivity(mle, families=[], lags=[])
    >>> table.estimate.round(2).tolist()  # independent causes, then Gumbel's copula and Clayton's
    [1.32, 1.16, 1.24]
    """
    require_fit(fit)
    if not isinstance(priors, Mapping | None):
        raise ArgumentError('priors must name each set of priors, as in {"firm": {"shape": ...}}')
    if stress is None and step is None and not reaches_use_stress(fit.parameters):
        step = fit.data.layout.mildest_step
    question = _Question(fit, probability, {"stress": stress, "step": step}, validate.proportion("level", level))
    if len(life_quantities(fit.parameters, "quantile", probability, **question.where)) > 1:
        raise ArgumentError("give one probability, and one stress or step")
    others = [_AS_FITTED, *variants(fit.model, fit.data, families, laws, taus, lags)]
    rows = [question.by_likelihood(own) for own in (progress_bar(others, "Refitting") if progress else others)]
    table = pd.DataFrame(rows).reindex(columns=[*_COLUMNS, "aic"])
    table["delta_aic"] = table["aic"] - (table["aic"].min() if np.isnan(table["aic"][0]) else table["aic"][0])
    table["fits"] = table["delta_aic"] <= _AS_WELL
    sentence, extra = _sentence(table, fit.data.layout.time_unit), list[dict[str, Any]]()
    sample = partial(_posterior, fit, seed=validate.resolve_seed(getattr(fit, "seed", None) if seed is None else seed))
    if fit.kind == "bayes" or priors:
        extra += _by_prior(question, priors or {}, sample)
    if fit.kind == "bayes" if average is None else average:
        weights = np.where(table["fits"], np.exp((table["delta_aic"].min() - table["delta_aic"]) / 2), 0.0)
        table["weight"] = weights / (weights.sum() or 1)
        extra.append(_averaged(question, table["weight"].tolist(), others, sample))
    table = pd.DataFrame([*table.drop(columns="aic").to_dict("records"), *extra]).astype({"fits": "boolean"})
    life, unit = f"B{100 * probability:g} life", fit.data.layout.time_unit
    return display.titled(
        table, sentence, quantity="assumptions", sentence=sentence, life=life, level=level, time_unit=unit
    )


def _posterior(fit: Fit, model: Model, priors: Any, seed: int) -> Any:
    from bayes_sslt.bayes.posterior import fit_bayes

    if fit.kind == "bayes" and model == fit.model and priors is fit.given_priors:  # type: ignore[attr-defined]
        return fit
    with collect_warnings([]):  # the posterior stores its own warnings
        return fit_bayes(model, fit.data, priors=priors, seed=seed, progress=False)


def _by_prior(question: _Question, priors: Mapping[str, Any], sample: Any) -> Iterator[dict[str, Any]]:
    from bayes_sslt.bayes.sensitivity import power_weights

    fit, stated = question.fit, getattr(question.fit, "given_priors", None)
    if fit.kind == "bayes":
        lives = question.lives(fit)
        yield question.by_draws("prior", "as fitted", lives, None, fit.warnings)
        for name, power in ("half its weight", 0.5), ("twice its weight", 2.0):
            with collect_warnings(warnings := list[SSLTWarning]()):
                weights = power_weights(fit, power)
            yield question.by_draws("prior", name, lives, weights, warnings)
    for name, own in {**({"the defaults": None} if stated else {}), **priors}.items():
        posterior = sample(fit.model, own)
        yield question.by_draws("prior", str(name), question.lives(posterior), None, posterior.warnings)


def _averaged(question: _Question, weights: Sequence[float], others: Sequence[Variant], sample: Any) -> dict[str, Any]:
    """Mix the posteriors. A stated prior carries over to each model in which its parameter means the same."""
    stated, row = (
        getattr(question.fit, "given_priors", None),
        {"assumption": "average", "variant": "the models that fit"},
    )
    if isinstance(stated, Fit) or not any(weights):
        return {**row, "note": "not made: it needs estimates, and priors that are not an earlier posterior"}
    lives, shares, notes = [], [], []
    for variant, weight in ((own, weight) for own, weight in zip(others, weights, strict=True) if weight):
        model, dropped = variant.model(question.fit.model), [view for view in stated or () if view in variant.reshaped]
        own = {view: prior for view, prior in stated.items() if view not in dropped} if stated and dropped else stated
        try:
            posterior = sample(model, own)
        except SSLTError:
            notes.append(f"left out {variant.name}, which cannot take these priors")
            continue
        notes += [*posterior.warnings, *(f"another {variant.assumption} has the default prior on {x}" for x in dropped)]
        lives.append(question.lives(posterior))
        shares.append(np.full(len(lives[-1]), weight / len(lives[-1])))
    return question.by_draws(row["assumption"], row["variant"], np.concatenate(lives), np.concatenate(shares), notes)


def _sentence(table: pd.DataFrame, unit: str | None) -> str:
    fitting = table[table["fits"] & table["lower"].notna()]
    if fitting.index.difference([0]).empty:
        if table["delta_aic"][1:].isna().all():
            return "No other model could be fitted, so nothing shows how much the bound owes to this one."
        return "No other model that was tried fits as well."
    low, high, own = fitting["lower"].min(), fitting["lower"].max(), table["lower"][0]
    with np.errstate(all="ignore"):
        moves = np.abs(np.log(fitting["lower"] / own)).drop(0, errors="ignore").fillna(0)
    span = f"{display.time(low, unit, down=True).split()[0]} to {display.time(high, unit, down=True)}"
    span = f"runs from {span}" if low < high else f"is {display.time(low, unit, down=True)}"
    sentence = f"Among models that fit as well, the bound {span}"
    sentence += f"; {_MATTERS[fitting['assumption'][moves.idxmax()]]} matters most." if moves.max() > 0.01 else "."
    best = table.loc[table["delta_aic"].idxmin()]
    if best["delta_aic"] < _FAR_BETTER:
        sentence += f" The data fit far better with {best['variant']}."
    return sentence
