"""Likelihood-ratio tests between nested models.

A *simulated test* is one simulated life test, that is, one data set. A *shape* is any parameter of a family other than
its scale, and a parameter's *link* is its log or logit.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, TypeAlias, get_args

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
from bayes_sslt.model.views import Entry
from bayes_sslt.optimize.search import estimate

Hypothesis: TypeAlias = Literal["equal_shapes", "no_acceleration", "unit_shape"]
HYPOTHESES = get_args(Hypothesis)
_MOST_ROUNDS = 200  # of simulation, to replace the tests that the larger model cannot fit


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
    other: MLEFit | Model | Hypothesis | Mapping[str, Any],
    *,
    replicates: int = 0,
    seed: int | None = None,
    workers: int | None = 1,
) -> RatioTest:
    """Test a model against a larger one that contains it.

    The statistic is 2·(ℓ̂₁ − ℓ̂₀), from the maximised log-likelihoods of the larger and the smaller model. If the
    smaller is true, it is asymptotically chi-squared, with a degree of freedom for each extra parameter.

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

    References
    ----------
    Wilks (1938), for the chi-squared approximation. Self and Liang (1987), for why it fails on a boundary.

    Examples
    --------
    >>> model = sslt.Model("weibull", relation="tampered", shared=["shape", "acceleration"])
    >>> mle = sslt.fit_mle(model, sslt.datasets.hoel_mice(failures=70, change_time=0.5))
    >>> round(sslt.likelihood_ratio_test(mle, "no_acceleration").statistic, 2)
    20.76
    """
    require_mle(fit, "likelihood_ratio_test")
    replicates = validate.amount("replicates", replicates, least=0)
    second = other if isinstance(other, MLEFit) else fit_mle(_model_to_compare(fit.model, other), fit.data)
    if second.data != fit.data:
        raise ArgumentError("the two fits are to different data or plans; fit both models to the same data")
    null, alternative = sorted((fit, second), key=lambda each: each.parameters.size)
    freedom = alternative.parameters.size - null.parameters.size
    on_boundary = _check_nested(null, alternative)
    statistic = max(2 * (alternative.log_likelihood - null.log_likelihood), 0.0)
    warnings: tuple[SSLTWarning, ...] = ()
    simulated_p, discarded = None, 0
    if replicates:
        batch = partial(_simulated_statistics, null.parameters, null.param_vector, alternative.parameters)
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


def _model_to_compare(model: Model, other: Any) -> Model:
    """Return the model that `other` stands for: itself, or `model` changed by a hypothesis or by fixed values."""
    if isinstance(other, Model):
        return other
    if not isinstance(other, Mapping):
        name = validate.choice("hypothesis", other, HYPOTHESES)
        if name != "no_acceleration" and "shape" not in model.views:
            raise ArgumentError(f"{name} needs a family with a shape, and {model!r} has none")
        if name == "equal_shapes":  # share the shape if the model does not, and free it if it does
            return model.replace(shared=sorted(set(model.shared) ^ {"shape"}))
        other = {"shape": 1} if name == "unit_shape" else {"acceleration": 1}
    if already_fixed := set(other) & set(model.fixed):
        raise ArgumentError(f"the model already fixes {already_fixed.pop()}; test it on a fit that leaves it free")
    return model.replace(fixed={**model.fixed, **other})


def _check_nested(null: MLEFit, alternative: MLEFit) -> bool:
    """Refuse a pair that is not nested, and tell whether the smaller model lies on the boundary of the larger.

    The check is numerical. Two arbitrary parameter vectors of the smaller model are translated into the larger, and
    must have the same likelihood there.
    """
    small, large = null.parameters, alternative.parameters
    refusal = ArgumentError(
        f"{null.model!r} is not a special case of {alternative.model!r} with fewer parameters; "
        "compare them by AIC instead"
    )
    # Irregular offsets between 0 and 0.1, so that no two parameters agree by coincidence.
    offsets = 0.05 * np.sqrt(np.arange(2 * small.size).reshape(2, small.size) + 1.0) % 0.1
    in_small = null.param_vector + offsets
    values = _values_in_larger_model(small, large, in_small)
    try:
        in_large = solve(large, values)
    except SSLTError:
        raise refusal from None
    same_likelihood = np.allclose(alternative.likelihood(in_large), null.likelihood(in_small), rtol=1e-7, atol=1e-6)
    if small.size == large.size or not same_likelihood:
        raise refusal
    families = zip(small.families, large.families, strict=True)
    # A family's `collapsed` shapes reduce it to a simpler family, and `bounded` flags the parameters that must be ≥ 0.
    family_degenerates = any(general.collapsed and simple != general for simple, general in families)
    return family_degenerates or bool((in_large[:, large.bounded] < 1e-9).any())


def _values_in_larger_model(small: Parameters, large: Parameters, param_vectors: np.ndarray) -> list[tuple[Entry, Any]]:
    """Pair the larger model's scales and shapes with their values, on their links, under the smaller model.

    A parameter that the smaller model lacks takes the value that reduces its family to a simpler one, by default 1.
    """
    coefficients = small.coefficients(param_vectors)
    values: list[tuple[Entry, Any]] = []
    for view in ("scale", *large.model.family_parameters):
        small_entries = small.views.entries(view, every_step=True) if view in small.model.views else []
        counterparts = {(entry.step, entry.cause): entry for entry in small_entries}
        for entry in large.views.entries(view, every_step=True):
            family = large.families[entry.cause or 0]
            if counterpart := counterparts.get((entry.step, entry.cause)):
                values.append((entry, counterpart.linked(coefficients)))
            elif not (large.is_fixed(entry) and view in family.proportions):  # a fixed mixing weight can stay as it is
                values.append((entry, entry.link.linked(family.collapsed.get(view, 1.0))))
    return values


def _simulated_statistics(
    null: Parameters,
    param_vector: np.ndarray,
    alternative: Parameters,
    plans: Sequence[Plan],
    wanted: int,
    seed: list[int],
) -> tuple[np.ndarray, int]:
    """Return the statistics of `wanted` tests simulated from the null, and the number of tests discarded."""
    statistics, discarded = np.empty(0), 0
    for attempt in range(_MOST_ROUNDS):
        still_wanted = wanted - len(statistics)
        records, null_fits, without_estimate = replicate(null, param_vector, plans, still_wanted, [*seed, attempt])
        alternative_fits = estimate(alternative, records)
        # A fit has `settled` if its likelihood stopped rising. That gives a statistic even if a parameter diverges.
        usable = alternative_fits.settled
        statistics = np.append(statistics, np.maximum(2 * (alternative_fits.value - null_fits.value), 0)[usable])
        discarded += without_estimate + int((~usable).sum())
        if len(statistics) == wanted:
            return statistics, discarded
    raise ArgumentError(f"almost no test simulated from {null.model!r} can be fitted by {alternative.model!r}")
