"""Choosing what carries a prior: first what the user names, then defaults until the model is settled."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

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

# From log(scale − 1) to log scale, for a family whose scale lies above 1.
EXCESS = Link(
    "EXCESS",
    -np.inf,
    np.inf,
    lambda ops, x: ops.softplus(x),
    lambda ops, y: y + ops.log1mexp(y),
    lambda y: -1 / np.expm1(-y),
)
_PREFIXES = {IDENTITY: "", LOG: "log_", LOGIT: "logit_"}


@dataclass(frozen=True)
class Coordinate:
    """One number with a prior of its own.

    Attributes
    ----------
    name
        Of the random variable that it is part of.
    entry
        What it settles: ``link.forward(value)`` is the entry on its link. For a life quantile that
        is the scale at use, once the quantile's exposure has been taken off.
    share_failed
        For a life quantile and the shares of its causes, the share of units that it is the life of.
    tie
        For a default prior that follows the shape, how it does. Its `arguments` are then only typical ones.
    """

    name: str
    entry: Entry
    link: Link
    distribution: str
    arguments: Mapping[str, float]
    default: bool = False
    share_failed: float | None = None
    whole_unit: bool = False
    tie: Tie | None = None

    @property
    def support(self) -> tuple[float, float]:
        lower, upper = DISTRIBUTIONS[self.distribution].call("support", self.arguments)
        return self.arguments.get("lower", float(lower)), self.arguments.get("upper", float(upper))


def choose(parameters: Parameters, priors: Mapping[str, Any], defaults: Iterable[Coordinate]) -> list[Coordinate]:
    """Return one coordinate for each free parameter."""
    chosen: list[Coordinate] = []
    is_new = Span(parameters).extend
    for name, given in priors.items():
        stated = [c for c in _stated(parameters, name, given) if c.share_failed or not parameters.is_fixed(c.entry)]
        if not stated:
            raise PriorError(f"the prior on {name} has nothing to act on: the model fixes it; drop one of the two")
        for coordinate in stated:
            if is_new(coordinate.entry):
                chosen.append(coordinate)
            elif not any(_repeats(parameters, coordinate, earlier) for earlier in chosen):
                others = " and ".join(dict.fromkeys(c.entry.view for c in chosen)) or "nothing else"
                raise PriorError(
                    f"two priors on one quantity: the {coordinate.entry.name(parameters.causes)} is already "
                    f"settled by the model and the priors on {others}. Drop one, or give None for that entry; "
                    f"the model's own parameters are {', '.join(parameters.default_views)}"
                )
    chosen += [coordinate for coordinate in defaults if is_new(coordinate.entry)]
    return [_marked_if_shared(parameters, coordinate) for coordinate in chosen]


def _repeats(parameters: Parameters, a: Coordinate, b: Coordinate) -> bool:
    """Tell whether one prior was merely spread over two entries that the model makes equal."""
    same_prior = (a.name, a.distribution, a.arguments) == (b.name, b.distribution, b.arguments)
    return same_prior and not a.whole_unit and parameters.are_equal(a.entry, b.entry)


def _marked_if_shared(parameters: Parameters, coordinate: Coordinate) -> Coordinate:
    entry = coordinate.entry
    shared = entry.view in parameters.model.views and any(
        other.step == entry.step and other.cause is None for other in parameters.entries(entry.view, True)
    )
    return replace(coordinate, entry=common(entry)) if shared else coordinate


def _spread(
    parameters: Parameters, view: str, given: Any, name: str
) -> Iterator[tuple[Entry, Prior, dict[str, float]]]:
    """Pair entries with their priors and those priors' arguments for them."""

    def by_cell(value: Any) -> dict[Any, tuple[Entry, Any]]:
        return {(e.step, e.cause): (e, item) for e, item in parameters.views.assign(view, value, PriorError)}

    def own(prior: Any) -> dict[Any, tuple[Entry, Prior, dict[str, float]]]:
        if not isinstance(prior, Prior):
            raise PriorError(f'the prior on {name} must be a Prior, such as Prior("Gamma", alpha=2, beta=1): {prior!r}')
        spread = {key: value if isinstance(value, float) else by_cell(value) for key, value in prior.arguments.items()}
        tables = [table for table in spread.values() if isinstance(table, dict)] or [by_cell(0)]
        return {
            cell: (
                entry,
                prior,
                prior.standard({k: v if isinstance(v, float) else v[cell][1] for k, v in spread.items()}),
            )
            for cell, (entry, _) in tables[0].items()
            if all(cell in table for table in tables)
        }

    if not (isinstance(given, Mapping) or validate.is_list(given)):
        yield from own(given).values()
        return
    for cell, (entry, prior) in by_cell(given).items():
        if isinstance(prior, Prior) and all(isinstance(value, float) for value in prior.arguments.values()):
            yield entry, prior, prior.standard(prior.arguments)
        elif cell in (cells := own(prior)):
            yield cells[cell]


def _stated(parameters: Parameters, name: str, given: Any) -> list[Coordinate]:
    if (share := life_probability(name)) is not None:
        return _on_life(parameters, name, validate.proportion(f"the share failed in {name}", share, PriorError), given)
    if name not in parameters.model.views:
        raise PriorError(f"priors: {unknown('parameter', name, (*parameters.model.views, 'B10', 'median_life'))}")
    return [_coordinate(parameters, *cell) for cell in _spread(parameters, name, given, name)]


def _coordinate(parameters: Parameters, entry: Entry, prior: Prior, values: dict[str, float]) -> Coordinate:
    lower, upper = parameters.limits(entry)
    if prior.distribution == BETWEEN:
        ends = [parameters.linked_value(entry, values[end], PriorError) for end in ("lower", "upper")]
        coordinate = normal_on_link(parameters, entry, 0, 1)
        low, high = sorted(coordinate.link.natural(np.array(ends) * (1 if coordinate.entry is entry else -1)))
        sigma = (high - low) / 2 / NormalDist().inv_cdf((1 + values["probability"]) / 2)
        return replace(coordinate, arguments={"mu": float(low + high) / 2, "sigma": float(sigma)}, default=False)
    coordinate = Coordinate(entry.view, entry, entry.link, prior.distribution, values)
    if coordinate.support[0] < lower or coordinate.support[1] > upper:
        fitting = "Beta, LogitNormal" if upper == 1 else "Pareto" if lower == 1 else "LogNormal, Gamma, InverseGamma"
        raise PriorError(
            f"the {entry.name(parameters.causes)} lies between {lower:g} and {upper:g}, but {prior!r} reaches "
            f"outside that; choose {fitting}, Uniform or TruncatedNormal within the range, or Prior.between"
        )
    return coordinate


def normal_on_link(parameters: Parameters, entry: Entry, mu: float, sigma: float) -> Coordinate:
    """A normal prior on an entry's link."""
    arguments = {"mu": mu, "sigma": sigma}
    if parameters.families[entry.cause or 0].least_scale and entry.view in ("scale", "rate"):
        scale = entry if entry.view == "scale" else replace(entry, view="scale", row=-entry.row, offset=-entry.offset)
        return Coordinate("log_excess_scale", scale, EXCESS, "Normal", arguments, default=True)
    return Coordinate(_PREFIXES[entry.link] + entry.view, entry, IDENTITY, "Normal", arguments, default=True)


def _on_life(parameters: Parameters, name: str, share: float, given: Any) -> list[Coordinate]:
    """A prior on a life quantile at use: each cause's own, or the unit's with its hazard split uniformly."""
    if not reaches_use_stress(parameters):
        raise PriorError(f"a prior on {name} needs use_stress in the plan, and a stress law if it was not tested")
    path, causes = conditions(parameters)[0].path, len(parameters.causes)

    if not path.is_constant:
        raise PriorError(
            f"a prior on {name} needs a constant use_stress; give one, and ask for the schedule afterwards"
        )

    def at_use(cause: int) -> Entry:
        family = parameters.families[cause]
        if family.discrete or family.log_exposure(NUMPY, 1.0, *[0.5] * len(family.parameters)) is None:
            raise PriorError(f"the {family.name} family has no formula for {name}; put the prior on its scale")
        return Entry(name, None, cause, parameters.views.relation_row(cause, path.design[0]), path.offset[0], LOG)

    by_cause = "intercept" if parameters.layout.varies else "scale"
    cells = [cell for cell in _spread(parameters, by_cause, given, name) if cell[0].step in (1, None)]
    own = [replace(_coordinate(parameters, at_use(e.cause or 0), p, v), share_failed=share) for e, p, v in cells]
    single = isinstance(given, Prior) and all(isinstance(value, float) for value in given.arguments.values())
    if not single and any(len(shocks) > 1 for shocks in parameters.shocks):
        raise PriorError(
            f"under marshall_olkin, a part's {name} rests on several shocks; give one prior, for the unit, "
            "or put priors on the shocks' own parameters"
        )
    if not single or causes == 1:
        return own
    if parameters.copula:
        raise PriorError(f"under a copula, a prior on {name} must be for each cause alone; give a list, one for each")
    sticks = [
        Coordinate(
            f"{name}_share", at_use(j), IDENTITY, "Beta", {"alpha": 1.0, "beta": float(causes - j)}, False, share, True
        )
        for j in range(1, causes)
    ]
    return [replace(own[0], whole_unit=True), *sticks]
