"""The default priors.

They are proper, do not depend on the units of time or stress, and are set from the test plan. Below, β is the Weibull
shape or, for another family, the shape of the nearest Weibull. The second argument of Normal is its standard
deviation. Each method of `Defaults` gives its formula in full; in short:

- shape: ``log shape ~ Normal(0, 1.5)``, unless the family states its own mean and standard deviation;
- slope of a life-stress law: ``β × slope × (the last change of stress) ~ Normal(0, 40)``;
- acceleration factor: ``log factor ~ Normal(0, 15)``;
- overall scale: ``log(cumulative hazard at the end of the test) ~ Normal(0, 10·√(1 + β²))``, approximately;
- the scale of one step, when steps are unrelated: ``log scale ~ Normal(where that step alone fails 5%, 15)``.

More generally, *shape* means any parameter of a family other than its scale.

Each prior is returned as a `Coordinate`: one scalar quantity and its distribution. One that depends on β carries a
`Tie`, which says how. A saved fit records the version of its file format and not its default priors, so the defaults
of every version are kept here.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_sslt.bayes.priors.coordinates import Coordinate, normal_on_link
from bayes_sslt.bayes.priors.ties import Tie
from bayes_sslt.experiment.data import Data
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.model.model import SCALE_VIEWS, STEP_VIEWS
from bayes_sslt.model.parameters import Parameters
from bayes_sslt.model.relations import LAWS
from bayes_sslt.model.views import Entry
from bayes_sslt.numerics.links import IDENTITY, LOG

# Prior standard deviations.
SHAPE_SD = 1.5  # of the log or logit of a shape
SLOPE_SD = 40.0  # of the change in log hazard at the last change of stress
FACTOR_SD = 10.0  # of the change in log hazard between two categories of a factor
HAZARD_SD = 10.0  # of the log cumulative hazard at the end of the test
STEP_SD = 15.0  # of one step's log scale or log acceleration factor

_MAX_DISCRETE_SD = 100.0  # an upper limit on the standard deviation of a discrete family's log scale
_LEAST_SHAPE = 0.1  # below this shape a scale's prior stops widening, since its draws would overflow
_LEAST_GAMMA_SHAPE = 0.25  # a gamma density with a smaller shape is too sharply peaked at 0 for the sampler
_STEP_LOG_HAZARD = -3.0  # a cumulative hazard of exp(−3) fails about 5% of the units
_NOMINAL_STEPS = 4  # a continuously varying stress is treated as if it crossed its range in this many steps
_SAME_STRESS = 1e-9  # standardised stresses closer than this are equal


def _planned_times(plan: Plan) -> list[float]:
    """Return every time that a plan names: its stress changes, withdrawals, end and inspections."""
    return [*plan.change_times, *plan.exits, *(plan.inspections or ())]


def reference_time(layout: Layout, data: Data | None = None) -> float:
    """Return the time on which the priors of scales are centred: the latest time in the plan.

    Using the plan keeps the priors independent of the data. Only if the plan names no time is the longest observed
    time used; without data the result is then NaN.
    """
    # A stress that `varies` (it ramps, cycles or is logged) has no change times, so each schedule's horizon is used.
    times = list(layout.horizons) if layout.varies else [time for plan in layout.plans for time in _planned_times(plan)]
    if times:
        return float(max(times))
    return float(data.records.time.max()) if data else math.nan


@dataclass(frozen=True)
class Defaults:
    """The default priors of a model on one layout. `time` is the layout's `reference_time`."""

    parameters: Parameters
    time: float

    def __iter__(self) -> Iterator[Coordinate]:
        """Yield candidate priors in order of preference. Each may be conditional on those before it.

        There are more candidates than free parameters. `coordinates.choose` skips each one whose quantity is already
        determined by the model and the priors before it.
        """
        views, relation, model = self.parameters.views, self.parameters.relation, self.parameters.model
        yield from self._family_priors()
        yield from self._increment_priors()
        slopes = [
            self.slope(self._slope_entry(term, cause), term)
            for term in range(len(relation.terms))
            for cause in range(len(self.parameters.causes))
        ]
        scales = views.entries("scale", every_step=True)
        if model.discrete:
            if model.monotone:
                yield from slopes
            yield from self._discrete_scale_priors(scales)

        shares_acceleration = bool(set(STEP_VIEWS) & set(model.shared))
        shares_scale = bool(set(SCALE_VIEWS) & set(model.shared))
        by_acceleration = relation.name == "tampered" or (shares_acceleration and not shares_scale)
        if relation.laws:
            yield from slopes
            scales = self._central_scales()
        elif by_acceleration:
            yield from map(self.acceleration, views.entries("acceleration"))
        steps_are_unrelated = relation.name == "free" and not by_acceleration and self.parameters.layout.levels > 1
        yield from map(self.step_scale if steps_are_unrelated else self.common_scale, scales)

    def _family_priors(self) -> Iterator[Coordinate]:
        """Yield the priors of the shapes: half-normal where the model bounds one."""
        parameters = self.parameters
        for view in parameters.model.family_parameters:
            for entry in parameters.views.entries(view):
                mu, sigma = self.family_parameter(entry)
                # Whether the shape depends on a free parameter that must be ≥ 0.
                is_bounded = (entry.row @ parameters.basis)[parameters.bounded].any()
                yield _half_normal(entry, sigma) if is_bounded else normal_on_link(parameters, entry, mu, sigma)

    def _increment_priors(self) -> Iterator[Coordinate]:
        """Yield the prior of each increase in the log rate between steps, under the ordered relation."""
        views, relation = self.parameters.views, self.parameters.relation
        if relation.laws:
            return
        for column in np.flatnonzero(relation.bounded):  # the coefficients that must be ≥ 0
            step = int(np.argmin(relation.design[:, column])) + 1
            for cause in range(len(self.parameters.causes)):
                # Picks out that one of the `views.width` coefficients of the cause's relation.
                row = views.relation_row(cause, np.eye(views.width)[column])
                yield self.increment(Entry("step_acceleration", step, cause, row, 0, LOG))

    def _discrete_scale_priors(self, scales: list[Entry]) -> Iterator[Coordinate]:
        """Yield the priors of a discrete family's scales, which must exceed 1 at every stress."""
        relation = self.parameters.relation
        if relation.laws or relation.name == "ordered":
            # The scale is monotone in the stress, so it exceeds 1 everywhere if it does at the two extreme stresses.
            steps = np.argsort(relation.design[:, 1] if relation.laws else relation.design.sum(axis=1)) + 1
            extremes = [entry for step in (steps[0], steps[-1]) for entry in scales if entry.step == step]
            scales = extremes + scales
        yield from map(self.discrete_scale, scales)

    def _central_scales(self) -> list[Entry]:
        """Return each cause's scale at the centre of the tested stresses, under a life-stress law."""
        views, offset = self.parameters.views, self.parameters.relation.offset.mean()
        intercept = np.eye(views.width)[0]
        return [
            Entry("central_scale", None, cause, views.relation_row(cause, intercept), offset, LOG)
            for cause in range(len(self.parameters.causes))
        ]

    def _slope_entry(self, term: int, cause: int) -> Entry:
        """Return the slope of one term of the law.

        With an interaction, each main effect is taken at the centre of the other stress, and not where that is 0.
        """
        views, relation = self.parameters.views, self.parameters.relation
        entry = views.entry(relation.terms[term].view, relation.terms[term].number, cause)
        assert entry
        interacts = relation.interaction and term < 2
        if not interacts:
            return entry
        row = views.relation_row(cause, np.eye(views.width)[1 + term] / relation.spread[term])
        return replace(entry, view=f"{entry.view}_at_centre", row=row)

    def family_parameter(self, entry: Entry) -> tuple[float, float]:
        """Return the mean and standard deviation of the normal prior on the log or logit of a shape."""
        return self.parameters.families[entry.cause or 0].default_priors.get(entry.view, (0.0, SHAPE_SD))

    def slope(self, entry: Entry, term: int) -> Coordinate:
        """Return the prior ``β × slope ~ Normal(0, σ)``, with σ from `_slope_sds`."""
        sigma = self._slope_sds[term]
        if self.parameters.relation.terms[term].law in ("arrhenius", "eyring"):
            text = f"activation energy × shape ~ Normal(0, {sigma:.3g} eV)"
        else:
            text = f"{entry.view} × shape ~ Normal(0, {sigma:.3g})"
        tie = Tie(self._causes_sharing(entry), text, hazard_sd=sigma)
        return replace(normal_on_link(self.parameters, entry, 0.0, sigma), tie=tie)

    def acceleration(self, entry: Entry) -> Coordinate:
        """Return the prior ``log acceleration ~ Normal(0, 15)``, or ``Normal(0, 15/β)`` in a failure-rate model."""
        coordinate = normal_on_link(self.parameters, entry, 0.0, STEP_SD)
        if not self._is_failure_rate_model:
            return coordinate
        text = f"log_acceleration × shape ~ Normal(0, {STEP_SD:g})"
        return replace(coordinate, tie=Tie(self._causes_sharing(entry), text, hazard_sd=STEP_SD))

    def increment(self, entry: Entry) -> Coordinate:
        """Return the prior on one of the k increases in the log rate under the ordered relation.

        It is ``Gamma(shape max(1/k, 1/4), scale 15)``, or ``HalfNormal(15)`` if k = 1. With the shape 1/k the total
        increase is exponential with mean 15, whereas k wide priors would add up to favour a very large total.
        """
        count = self.parameters.relation.bounded.sum()
        if count == 1:
            return _half_normal(entry, STEP_SD)
        arguments = {"alpha": max(1 / float(count), _LEAST_GAMMA_SHAPE), "beta": 1 / STEP_SD}
        return Coordinate(f"log_{entry.view}", entry, IDENTITY, "Gamma", arguments, default=True)

    @property
    def _is_failure_rate_model(self) -> bool:
        """Whether stress multiplies the hazard. The data then determine β × log scale, and not the log scale."""
        return self.parameters.model.history == "failure_rate"

    def common_scale(self, entry: Entry) -> Coordinate:
        """Return the prior on the one scale η that multiplies a cause's life at every stress.

        For a Weibull it is ``log η ~ Normal(log T, 10·√(1 + 1/b²))``, where ``b = √(β² + 0.1²)`` and T is the time at
        the scale η that gives the same exposure as the whole planned test. The log cumulative hazard at the end of
        the test, ``β·log(T/η)``, is then about ``Normal(0, 10·√(1 + β²))``.
        """
        levels = self.parameters.layout.levels
        tie = Tie(
            self._causes_sharing(entry),
            f"log cumulative hazard at the end ~ Normal(0, {HAZARD_SD:g}·√(1 + shape²))",
            hazard_sd=HAZARD_SD,
            life_sd=HAZARD_SD,
            least_shape=_LEAST_SHAPE,
            level_weights=np.full(levels, 1 / levels) if entry.step is None else np.eye(levels)[entry.step - 1],
            dwell=self._dwell,
        )
        typical = normal_on_link(self.parameters, entry, math.log(self.time), math.sqrt(2) * HAZARD_SD)  # at β = 1
        return replace(typical, tie=tie)

    def step_scale(self, entry: Entry) -> Coordinate:
        """Return the prior on the scale η of one step, when the steps' scales are unrelated.

        For a Weibull it is ``log η ~ Normal(log d + 3/b, 15)``, where d is the step's planned length and
        ``b = √(β² + 0.1²)``. At that mean the step alone fails about 5% of the units. In a failure-rate model the
        standard deviation is 15/b. It depends on β as the likelihood's width does; otherwise each step's prior would
        shift the posterior of β.
        """
        this_level = np.eye(self.parameters.layout.levels)[(entry.step or 1) - 1]
        if self._is_failure_rate_model:
            hazard_sd, life_sd, sd_text = STEP_SD, 0.0, f"{STEP_SD:g} / shape"
        else:
            hazard_sd, life_sd, sd_text = 0.0, STEP_SD, f"{STEP_SD:g}"
        tie = Tie(
            self._causes_sharing(entry),
            f"log_scale ~ Normal(where the step alone fails 5%, {sd_text})",
            hazard_sd=hazard_sd,
            life_sd=life_sd,
            least_shape=_LEAST_SHAPE,
            log_hazard=_STEP_LOG_HAZARD,
            level_weights=this_level,
            dwell=this_level * self._dwell,
        )
        typical_mean = math.log(this_level @ self._dwell) - _STEP_LOG_HAZARD  # at β = 1
        return replace(normal_on_link(self.parameters, entry, typical_mean, STEP_SD), tie=tie)

    def discrete_scale(self, entry: Entry) -> Coordinate:
        """Return the prior ``log(scale − 1) ~ Normal(log d, σ)`` for a discrete family in a step of planned length d.

        σ is 10. Under a life-stress law it is ``min(√(10² + Σ (σ_j·Δx_j)²), 100)``, where σ_j is the prior standard
        deviation of slope j, and Δx_j is the difference in its transformed stress between this step and the last.
        """
        relation, level = self.parameters.relation, (entry.step or 1) - 1
        sigma = HAZARD_SD
        if relation.laws:
            stress_differences = (relation.design[level, 1:] - relation.design[-1, 1:]) * relation.spread
            sigma = min(math.hypot(sigma, *(self._slope_sds * stress_differences)), _MAX_DISCRETE_SD)
        return normal_on_link(self.parameters, entry, math.log(self._dwell[level]), sigma)

    def _causes_sharing(self, entry: Entry) -> tuple[int, ...]:
        """Return the causes for which the model makes this entry the same number."""
        views = self.parameters.views
        start = views.starts[entry.cause or 0]  # where the cause's coefficients begin
        row = entry.row[start : start + views.width]
        by_cause = (replace(entry, row=views.relation_row(cause, row)) for cause in range(len(views.causes)))
        return tuple(cause for cause, other in enumerate(by_cause) if self.parameters.are_equal(entry, other))

    @cached_property
    def _slope_sds(self) -> np.ndarray:
        """The prior standard deviation σ of β × slope, for each term of the life-stress law.

        It is ``40/|Δx|``, where Δx is the last change in the transformed stress, so that adding mild steps at the
        start of a test does not change it. A small last change would give implausibly large slopes most of the
        posterior mass, so σ is at most `Law.steep`: 8 eV for an activation energy, and 80 for a power. A factor has
        σ = 10, and an interaction has 40 divided by the range of its covariate.
        """
        relation = self.parameters.relation
        if self.parameters.layout.varies:
            last_changes = np.abs(relation.spread) / _NOMINAL_STEPS
        else:
            # (term, level), from the last level backwards: the distance from the last level's standardised stress
            distances = np.abs(relation.design[::-1, 1:] - relation.design[-1, 1:]).T
            standardised = [next((gap for gap in gaps if gap > _SAME_STRESS), 1.0) for gaps in distances]
            last_changes = np.abs(relation.spread) * standardised
        special_cases = {"factor": FACTOR_SD, "interaction": SLOPE_SD / abs(relation.spread[-1])}
        return np.array(
            [
                special_cases.get(term.law) or min(SLOPE_SD / change, LAWS[term.law].steep)
                for term, change in zip(relation.terms, last_changes, strict=True)
            ]
        )

    @cached_property
    def _dwell(self) -> np.ndarray:
        """The planned time at each level, averaged over the test's profiles.

        A last step with no planned end is taken to be as long as the step before it.
        """
        layout = self.parameters.layout
        profiles = np.arange(len(layout.plans))
        if layout.varies:
            return layout.dwell(layout.horizons, profiles).mean(axis=1)
        ends = []
        for plan in layout.plans:
            latest = max(_planned_times(plan), default=self.time)
            is_open_ended = latest <= plan.starts[-1]
            ends.append(2 * latest - plan.starts[-2] if is_open_ended else latest)
        return layout.dwell(np.array(ends), profiles).mean(axis=1)


class FirstDefaults(Defaults):
    """The default priors of version 1 of the file format. None of them depends on the shape."""

    def acceleration(self, entry: Entry) -> Coordinate:
        """Return the prior ``log acceleration ~ Normal(0, 3)``."""
        return normal_on_link(self.parameters, entry, 0.0, 3.0)

    def increment(self, entry: Entry) -> Coordinate:
        """Return the prior ``increase in log rate ~ HalfNormal(3)``."""
        return _half_normal(entry, 3.0)

    def family_parameter(self, entry: Entry) -> tuple[float, float]:
        """Return the mean 0, and the standard deviation: 1, or 1.5 and 2 for a mixture's weight and ratio."""
        return 0.0, {"weight": 1.5, "ratio": 2.0}.get(entry.view, 1.0)

    def slope(self, entry: Entry, term: int) -> Coordinate:
        """Return the prior ``slope × (the range of the transformed stress) ~ Normal(0, 5)``."""
        return normal_on_link(self.parameters, entry, 0.0, 5.0 / abs(self.parameters.relation.spread[term]))

    def common_scale(self, entry: Entry) -> Coordinate:
        """Return the prior ``log scale ~ Normal(log reference time, 3)``."""
        return normal_on_link(self.parameters, entry, math.log(self.time), 3.0)

    step_scale = discrete_scale = common_scale


DEFAULTS = {1: FirstDefaults, 2: Defaults}  # keyed by the version of the file format that introduced them
LATEST = max(DEFAULTS)


def _half_normal(entry: Entry, sigma: float) -> Coordinate:
    """Return the default prior ``log entry ~ HalfNormal(sigma)``, for an entry that must be at least 1."""
    return Coordinate(f"log_{entry.view}", entry, IDENTITY, "HalfNormal", {"sigma": sigma}, default=True)
