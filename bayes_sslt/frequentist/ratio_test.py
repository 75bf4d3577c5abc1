"""Likelihood-ratio tests between nested models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bayes_sslt import validate
from bayes_sslt.backends.ops import special
from bayes_sslt.errors import ArgumentError, BoundaryWarning, SSLTError, SSLTWarning, warn
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.frequentist.mle import MLEFit, fit_mle, require_mle
from bayes_sslt.frequentist.replicates import replicate, simulated_p_value
from bayes_sslt.model.model import Model
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.model.values import solve
from bayes_sslt.optimize.search import estimate

HYPOTHESES = ("equal_shapes", "no_acceleration", "unit_shape")


@dataclass(frozen=True, repr=False)
class RatioTest:
    """The result of `likelihood_ratio_test`.

    Attributes
    ----------
    null, alternative
        The smaller and the larger fit.
    statistic
        Twice the difference of their log-likelihoods.
    degrees_of_freedom, p_value
        Of the chi-squared approximation.
    bootstrap_p_value
        The share of tests simulated from the null with a statistic as large; None without replicates.
    discarded
        How many simulated tests had no estimate under either model.
    """

    null: MLEFit
    alternative: MLEFit
    statistic: float
    degrees_of_freedom: int
    p_value: float
    bootstrap_p_value: float | None
    discarded: int
    warnings: tuple[SSLTWarning, ...]

    def __repr__(self) -> str:
        simulated = "" if self.bootstrap_p_value is None else f", bootstrap p = {self.bootstrap_p_value:.3g}"
        return (
            f"{self.null.model!r} against {self.alternative.model!r}\nLikelihood ratio {self.statistic:.3f} "
            f"on {self.degrees_of_freedom} degrees of freedom, p = {self.p_value:.3g}{simulated}"
        )


def likelihood_ratio_test(
    fit: MLEFit,
    other: MLEFit | Model | str | Mapping[str, Any],
    *,
    replicates: int = 0,
    seed: int | None = None,
    workers: int | None = 1,
) -> RatioTest:
    """Test a model against a larger one that contains it.

    Parameters
    ----------
    fit
        A fit from `fit_mle`.
    other
        Another fit or model, larger or smaller. Or values to test, such as the known ratios
        ``{"acceleration": [2, 3]}``. Or one of ``"equal_shapes"``, ``"no_acceleration"`` and
        ``"unit_shape"`` (every shape is 1).
    replicates
        If above 0, also simulate this many tests from the smaller fit for a bootstrap p-value. Use it
        for small samples, and when the smaller model lies on the boundary of the larger.
    seed, workers
        As in `bootstrap`.

    Examples
    --------
    >>> model = sslt.Model("weibull", relation="tampered", shared=["shape", "acceleration"])
    >>> mle = sslt.fit_mle(model, sslt.datasets.hoel_mice(failures=70, change_time=0.5))
    >>> round(sslt.likelihood_ratio_test(mle, "no_acceleration").statistic, 2)
    20.76
    """
    require_mle(fit, "likelihood_ratio_test")
    replicates = validate.amount("replicates", replicates, least=0)
    second = other if isinstance(other, MLEFit) else fit_mle(_other_model(fit.model, other), fit.data)
    if second.data != fit.data:
        raise ArgumentError("the two fits are to different data or plans; fit both models to the same data")
    null, alternative = sorted((fit, second), key=lambda one: one.parameters.size)
    freedom = alternative.parameters.size - null.parameters.size
    on_boundary = _check_nested(null, alternative)
    statistic = max(2 * (alternative.log_likelihood - null.log_likelihood), 0.0)
    warnings: tuple[SSLTWarning, ...] = ()
    simulated_p, discarded = None, 0
    if replicates:
        batch = partial(_statistics, null.parameters, null.param_vector, alternative.parameters)
        simulated_p, discarded, warnings = simulated_p_value(statistic, batch, fit.data, replicates, seed, workers)
    elif on_boundary:
        warning = BoundaryWarning(
            "the smaller model lies on the boundary of the larger, where the chi-squared p-value is wrong; "
            "give replicates for a bootstrap p-value"
        )
        warn(warning)
        warnings = (warning,)
    p_value = float(special("chdtrc")(freedom, statistic))
    return RatioTest(null, alternative, statistic, freedom, p_value, simulated_p, discarded, warnings)


def _other_model(model: Model, other: Any) -> Model:
    if isinstance(other, Model):
        return other
    if not isinstance(other, Mapping):
        name = validate.choice("hypothesis", other, HYPOTHESES)
        if name != "no_acceleration" and "shape" not in model.views:
            raise ArgumentError(f"{name} needs a family with a shape, and {model!r} has none")
        if name == "equal_shapes":
            return model.replace(shared=sorted(set(model.shared) ^ {"shape"}))
        other = {"shape": 1} if name == "unit_shape" else {"acceleration": 1}
    if known := set(other) & set(model.fixed):
        raise ArgumentError(f"the model already fixes {known.pop()}; test it on a fit that leaves it free")
    return model.replace(fixed={**model.fixed, **other})


def _check_nested(null: MLEFit, alternative: MLEFit) -> bool:
    """Refuse a pair that is not nested, and tell whether the smaller lies on the larger's boundary."""
    small, large = null.parameters, alternative.parameters
    refusal = ArgumentError(
        f"{null.model!r} is not a special case of {alternative.model!r} with fewer parameters; "
        "compare them by AIC instead"
    )
    nearby = null.param_vector + 0.05 * np.sqrt(np.arange(2 * small.size).reshape(2, small.size) + 1.0) % 0.1
    coefficients, known = small.coefficients(nearby), []
    for view in ("scale", *large.model.family_parameters):
        own = {(e.step, e.cause): e for e in small.views.entries(view, True)} if view in small.model.views else {}
        for entry in large.views.entries(view, every_step=True):
            family = large.families[entry.cause or 0]
            simpler = entry.link.linked(family.collapsed.get(view, 1.0))
            source = own.get((entry.step, entry.cause))
            if source or not (large.is_fixed(entry) and view in family.proportions):
                known.append((entry, source.linked(coefficients) if source else simpler))
    try:
        inside = solve(large, known)
    except SSLTError:
        raise refusal from None
    same = np.allclose(alternative.likelihood(inside), null.likelihood(nearby), rtol=1e-7, atol=1e-6)
    if small.size == large.size or not same:
        raise refusal
    collapses = any(b.collapsed and a != b for a, b in zip(small.families, large.families, strict=True))
    return collapses or bool((inside[:, large.bounded] < 1e-9).any())


def _statistics(
    null: Parameters, param_vector: np.ndarray, alternative: Parameters, plans: Sequence[Plan], wanted: int, seed: Any
) -> tuple[np.ndarray, int]:
    statistics, discarded = np.empty(0), 0
    for attempt in range(200):
        records, small, lost = replicate(null, param_vector, plans, wanted - len(statistics), [*seed, attempt])
        large = estimate(alternative, records)
        # A likelihood that levels off on the way to infinity still has a highest value, and so a statistic.
        statistics = np.append(statistics, np.maximum(2 * (large.value - small.value), 0)[large.settled])
        discarded += lost + int((~large.settled).sum())
        if len(statistics) == wanted:
            return statistics, discarded
    raise ArgumentError(f"almost no test simulated from {null.model!r} can be fitted by {alternative.model!r}")
