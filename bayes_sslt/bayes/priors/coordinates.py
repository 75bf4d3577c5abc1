"""Choose the quantities that carry a prior.

A user may state priors on any view of the parameters (scales, rates, acceleration factors and so on) or on a life
quantile such as B10. A model with p free parameters needs priors on exactly p linearly independent quantities. Each
of these, with its distribution, is a *coordinate* of the joint prior. The user's priors are taken first, and default
priors fill the remaining degrees of freedom.

A *link* is the transform that makes a quantity unbounded: the log for a positive one, the logit for a proportion.
`link.natural` undoes it.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from bayes_sslt import validate
from bayes_sslt.backends.ops import NUMPY
from bayes_sslt.bayes.priors.distributions import DISTRIBUTIONS
from bayes_sslt.bayes.priors.prior import BETWEEN, Prior
from bayes_sslt.bayes.priors.ties import Tie
from bayes_sslt.errors import PriorError, unknown
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.model.values import Span
from bayes_sslt.model.views import Entry, common
from bayes_sslt.numerics.links import IDENTITY, LOG, LOGIT, Link
from bayes_sslt.results.conditions import conditions, reaches_use_stress
from bayes_sslt.results.quantities import life_probability

# Maps log(scale − 1) to log(scale), for a family whose scale must exceed 1, such as the geometric.
EXCESS = Link(
    "EXCESS",
    -np.inf,
    np.inf,
    lambda ops, x: ops.softplus(x),
    lambda ops, y: y + ops.log1mexp(y),
    lambda y: -1 / np.expm1(-y),
)
_NAME_PREFIXES = {IDENTITY: "", LOG: "log_", LOGIT: "logit_"}

_StepAndCause = tuple[int | None, int | None]


@dataclass(frozen=True)
class Coordinate:
    """One scalar quantity and its prior distribution.

    Attributes
    ----------
    name
        The name of the random variable to which it belongs, such as ``log_shape``.
    entry
        The model entry that it determines. A life quantile determines its cause's scale at the use stress, through
        ``log scale = log quantile − log(the quantile at unit scale)``.
    link
        ``link.forward`` maps the coordinate's value to the entry on the entry's own link.
    distribution, arguments
        The prior, by its name in `DISTRIBUTIONS`.
    default
        Whether this is a default prior, and not one that the user stated.
    quantile_probability
        If the prior is on a life quantile, its probability: 0.1 for B10.
    whole_unit
        Whether that quantile is of the unit's life, with all causes acting. The first cause's coordinate is then the
        quantile itself, and the other causes' coordinates divide the cumulative hazard among the causes.
    tie
        For a default prior that is conditional on the shape, how it depends on the shape. `arguments` then holds
        only typical values.
    """

    name: str
    entry: Entry
    link: Link
    distribution: str
    arguments: Mapping[str, float]
    default: bool = False
    quantile_probability: float | None = None
    whole_unit: bool = False
    tie: Tie | None = None

    @property
    def support(self) -> tuple[float, float]:
        """The lower and upper limits of the values that the prior allows."""
        lower, upper = DISTRIBUTIONS[self.distribution].call("support", self.arguments)
        return self.arguments.get("lower", float(lower)), self.arguments.get("upper", float(upper))


class _EntryPrior(NamedTuple):
    """A stated prior on one entry, with the scalar arguments that apply to that entry."""

    entry: Entry
    prior: Prior
    arguments: dict[str, float]


def choose(parameters: Parameters, priors: Mapping[str, Any], defaults: Iterable[Coordinate]) -> list[Coordinate]:
    """Return one coordinate for each free parameter: the stated `priors`, then as many `defaults` as are needed."""
    chosen: list[Coordinate] = []
    add_if_independent = Span(parameters).extend  # false for an entry that the earlier ones already determine
    for name, given in priors.items():
        stated = [
            coordinate
            for coordinate in _stated_coordinates(parameters, name, given)
            if coordinate.quantile_probability or not parameters.is_fixed(coordinate.entry)
        ]
        if not stated:
            raise PriorError(f"the prior on {name} has nothing to act on: the model fixes it; drop one of the two")
        for coordinate in stated:
            if add_if_independent(coordinate.entry):
                chosen.append(coordinate)
            elif not any(_is_duplicate(parameters, coordinate, earlier) for earlier in chosen):
                others = " and ".join(dict.fromkeys(earlier.entry.view for earlier in chosen)) or "nothing else"
                raise PriorError(
                    f"two priors on one quantity: the {coordinate.entry.name(parameters.causes)} is already "
                    f"settled by the model and the priors on {others}. Drop one, or give None for that entry; "
                    f"the model's own parameters are {', '.join(parameters.default_views)}"
                )
    chosen += [coordinate for coordinate in defaults if add_if_independent(coordinate.entry)]
    return [_without_cause_if_shared(parameters, coordinate) for coordinate in chosen]


def _is_duplicate(parameters: Parameters, a: Coordinate, b: Coordinate) -> bool:
    """Tell whether two coordinates put the same prior on entries that the model makes equal, such as a shared shape."""
    same_prior = (a.name, a.distribution, a.arguments) == (b.name, b.distribution, b.arguments)
    return same_prior and not a.whole_unit and parameters.are_equal(a.entry, b.entry)


def _without_cause_if_shared(parameters: Parameters, coordinate: Coordinate) -> Coordinate:
    """Drop the cause from a coordinate's entry if all causes share that entry."""
    entry = coordinate.entry
    shared = entry.view in parameters.model.views and any(
        other.step == entry.step and other.cause is None for other in parameters.entries(entry.view, True)
    )
    return replace(coordinate, entry=common(entry)) if shared else coordinate


def _stated_coordinates(parameters: Parameters, name: str, given: Any) -> list[Coordinate]:
    """Return the coordinates for one item, ``name: given``, of the user's dict of priors."""
    probability = life_probability(name)
    if probability is not None:
        probability = validate.proportion(f"the share failed in {name}", probability, PriorError)
        return _life_coordinates(parameters, name, probability, given)
    if name not in parameters.model.views:
        raise PriorError(f"priors: {unknown('parameter', name, (*parameters.model.views, 'B10', 'median_life'))}")
    return [_coordinate(parameters, *stated) for stated in _entry_priors(parameters, name, given, name)]


def _is_scalar_prior(given: Any) -> bool:
    """Tell whether `given` is one `Prior` whose arguments are all single numbers."""
    return isinstance(given, Prior) and all(isinstance(value, float) for value in given.arguments.values())


def _entry_priors(parameters: Parameters, view: str, given: Any, name: str) -> Iterator[_EntryPrior]:
    """Yield the prior of each entry of a view. `given` is one prior, or a list or dict of them by cause and step."""
    if not (isinstance(given, Mapping) or validate.is_list(given)):
        yield from _broadcast_prior(parameters, view, given, name).values()
        return
    for key, (entry, prior) in _by_step_and_cause(parameters, view, given).items():
        if _is_scalar_prior(prior):
            yield _EntryPrior(entry, prior, prior.standard(prior.arguments))
            continue
        broadcast = _broadcast_prior(parameters, view, prior, name)
        if key in broadcast:
            yield broadcast[key]


def _by_step_and_cause(parameters: Parameters, view: str, given: Any) -> dict[_StepAndCause, tuple[Entry, Any]]:
    """Pair each entry of a view with its item of `given`, leaving out the entries whose item is None."""
    pairs = parameters.views.assign(view, given, PriorError)
    return {(entry.step, entry.cause): (entry, item) for entry, item in pairs}


def _broadcast_prior(parameters: Parameters, view: str, prior: Any, name: str) -> dict[_StepAndCause, _EntryPrior]:
    """Apply one prior, whose arguments may vary by step and cause, to each entry that has all its arguments."""
    if not isinstance(prior, Prior):
        raise PriorError(f'the prior on {name} must be a Prior, such as Prior("Gamma", alpha=2, beta=1): {prior!r}')
    tables = {
        argument: _by_step_and_cause(parameters, view, value)
        for argument, value in prior.arguments.items()
        if not isinstance(value, float)
    }
    entries = next(iter(tables.values())) if tables else _by_step_and_cause(parameters, view, 0)
    broadcast = {}
    for key, (entry, _) in entries.items():
        if all(key in table for table in tables.values()):
            arguments = {**prior.arguments, **{argument: table[key][1] for argument, table in tables.items()}}
            broadcast[key] = _EntryPrior(entry, prior, prior.standard(arguments))
    return broadcast


def _coordinate(parameters: Parameters, entry: Entry, prior: Prior, arguments: dict[str, float]) -> Coordinate:
    """Return the coordinate for a stated prior, after checking that its support suits the entry."""
    lower, upper = parameters.limits(entry)
    if prior.distribution == BETWEEN:
        return _between_coordinate(parameters, entry, arguments)
    coordinate = Coordinate(entry.view, entry, entry.link, prior.distribution, arguments)
    if coordinate.support[0] < lower or coordinate.support[1] > upper:
        suitable = "Beta, LogitNormal" if upper == 1 else "Pareto" if lower == 1 else "LogNormal, Gamma, InverseGamma"
        raise PriorError(
            f"the {entry.name(parameters.causes)} lies between {lower:g} and {upper:g}, but {prior!r} reaches "
            f"outside that; choose {suitable}, Uniform or TruncatedNormal within the range, or Prior.between"
        )
    return coordinate


def _between_coordinate(parameters: Parameters, entry: Entry, arguments: dict[str, float]) -> Coordinate:
    """Return the normal prior that `Prior.between` stands for.

    With the limits a and b on the link, and the probability p: ``μ = (a + b)/2``, ``σ = (b − a) / (2·Φ⁻¹((1 + p)/2))``.
    """
    limits = np.array([parameters.linked_value(entry, arguments[side], PriorError) for side in ("lower", "upper")])
    coordinate = normal_on_link(parameters, entry, 0, 1)
    if coordinate.entry is not entry:  # a rate was restated as a scale, and log scale = −log rate
        limits = -limits
    low, high = sorted(coordinate.link.natural(limits))
    sigma = (high - low) / 2 / NormalDist().inv_cdf((1 + arguments["probability"]) / 2)
    return replace(coordinate, arguments={"mu": float(low + high) / 2, "sigma": float(sigma)}, default=False)


def normal_on_link(parameters: Parameters, entry: Entry, mu: float, sigma: float) -> Coordinate:
    """Return the default prior ``link(entry) ~ Normal(mu, sigma)``.

    For the scale or rate of a family whose scale must exceed 1, it is ``log(scale − 1) ~ Normal(mu, sigma)``.
    """
    arguments = {"mu": mu, "sigma": sigma}
    if parameters.families[entry.cause or 0].least_scale and entry.view in ("scale", "rate"):
        scale = entry if entry.view == "scale" else replace(entry, view="scale", row=-entry.row, offset=-entry.offset)
        return Coordinate("log_excess_scale", scale, EXCESS, "Normal", arguments, default=True)
    return Coordinate(_NAME_PREFIXES[entry.link] + entry.view, entry, IDENTITY, "Normal", arguments, default=True)


def _life_coordinates(parameters: Parameters, name: str, probability: float, given: Any) -> list[Coordinate]:
    """Return the coordinates for a prior on a life quantile at the use stress.

    Priors given by cause are on each cause's own quantile. A single prior is on the quantile of the whole unit. The
    K causes' shares of the cumulative hazard at that time are then Dirichlet(1, ..., 1), built by stick-breaking:
    cause j = 1, ..., K − 1 takes a Beta(1, K − j) fraction of what is left, and cause 0 takes the remainder.
    """
    if not reaches_use_stress(parameters):
        raise PriorError(f"a prior on {name} needs use_stress in the plan, and a stress law if it was not tested")
    use_path = conditions(parameters)[0].path
    if not use_path.is_constant:
        raise PriorError(
            f"a prior on {name} needs a constant use_stress; give one, and ask for the schedule afterwards"
        )

    def scale_at_use(cause: int) -> Entry:
        family = parameters.families[cause]
        trial_shapes = [0.5] * len(family.parameters)  # any valid values show whether there is a quantile formula
        if family.discrete or family.log_exposure(NUMPY, 1.0, *trial_shapes) is None:
            raise PriorError(f"the {family.name} family has no formula for {name}; put the prior on its scale")
        row = parameters.views.relation_row(cause, use_path.design[0])
        return Entry(name, None, cause, row, use_path.offset[0], LOG)

    # The priors are matched to the causes as those on the intercepts, or on the first step's scales, would be.
    view = parameters.life_view
    by_cause = [stated for stated in _entry_priors(parameters, view, given, name) if stated.entry.step in (1, None)]
    quantiles = [
        replace(
            _coordinate(parameters, scale_at_use(entry.cause or 0), prior, arguments), quantile_probability=probability
        )
        for entry, prior, arguments in by_cause
    ]
    is_for_unit = _is_scalar_prior(given)
    if not is_for_unit and any(len(shocks) > 1 for shocks in parameters.shocks):
        raise PriorError(
            f"under marshall_olkin, a part's {name} rests on several shocks; give one prior, for the unit, "
            "or put priors on the shocks' own parameters"
        )
    cause_count = len(parameters.causes)
    if not is_for_unit or cause_count == 1:
        return quantiles
    if parameters.copula:
        raise PriorError(f"under a copula, a prior on {name} must be for each cause alone; give a list, one for each")
    hazard_fractions = [
        Coordinate(
            f"{name}_share",
            scale_at_use(cause),
            IDENTITY,
            "Beta",
            {"alpha": 1.0, "beta": float(cause_count - cause)},
            quantile_probability=probability,
            whole_unit=True,
        )
        for cause in range(1, cause_count)
    ]
    return [replace(quantiles[0], whole_unit=True), *hazard_fractions]
