"""The default priors. They are part of the saved format, so those of each format are kept."""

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

# Standard deviations: of the log of a family's parameter; of the change in log hazard at the last change of stress;
# of the log cumulative hazard at the end; and of a log life that one step has to itself.
SHAPE_SD, SLOPE_SD, HAZARD_SD, STEP_SD = 1.5, 40.0, 10.0, 15.0
FACTOR_SD = 10.0  # of the change in log hazard from one category to another
_LEAST_SHAPE = 0.1  # below it a scale's prior stops widening, or its draws would pass what a float holds
_LEAST_SHARE = 0.25  # of the whole rise's prior that one step has; the sampler could not follow a sharper spike at 0


def _times(plan: Plan) -> list[float]:
    return [*plan.change_times, *plan.exits, *(plan.inspections or ())]


def reference_time(layout: Layout, data: Data | None = None) -> float:
    """Return the latest time in the plan, so that the priors owe nothing to the data.

    Only a plan with no time in it falls back on the longest time seen, or without data on NaN.
    """
    times = list(layout.horizons) if layout.varies else [time for plan in layout.plans for time in _times(plan)]
    return float(max(times) if times else data.records.time.max() if data else math.nan)


@dataclass(frozen=True)
class Defaults:
    """The default priors of a model on a layout, whose `reference_time` is `time`."""

    parameters: Parameters
    time: float

    def __iter__(self) -> Iterator[Coordinate]:
        """Yield the priors in the order in which they are wanted. Each may follow those before it."""
        views, relation, model = self.parameters.views, self.parameters.relation, self.parameters.model
        causes = range(len(self.parameters.causes))
        for view in model.family_parameters:
            for entry in views.entries(view):
                mu, sigma = self.family_parameter(entry)
                bounded = (entry.row @ self.parameters.basis)[self.parameters.bounded].any()
                yield _half_normal(entry, sigma) if bounded else normal_on_link(self.parameters, entry, mu, sigma)
        for column in np.flatnonzero(relation.bounded & (not relation.laws)):
            for cause in causes:
                row = views.relation_row(cause, np.eye(views.width)[column])
                step = int(np.argmin(relation.design[:, column])) + 1
                yield self.increment(Entry("step_acceleration", step, cause, row, 0, LOG))
        scales = views.entries("scale", every_step=True)
        slopes = [self.slope(self._term(term, cause), term) for term in range(len(relation.terms)) for cause in causes]
        if model.discrete:
            yield from slopes if model.monotone else ()
            # Keeping the scale above 1 at the two extreme stresses keeps it there at those between.
            order = np.argsort(relation.design[:, 1] if relation.laws else relation.design.sum(axis=1)) + 1
            extremes = [entry for step in (order[0], order[-1]) for entry in scales if entry.step == step]
            tied = relation.laws or relation.name == "ordered"
            yield from map(self.discrete_scale, extremes + scales if tied else scales)
        by_acceleration = relation.name == "tampered" or bool(
            set(STEP_VIEWS) & set(model.shared) and not set(SCALE_VIEWS) & set(model.shared)
        )
        if relation.laws:
            yield from slopes
            rows = (views.relation_row(cause, np.eye(views.width)[0]) for cause in causes)
            scales = [Entry("central_scale", None, c, row, relation.offset.mean(), LOG) for c, row in enumerate(rows)]
        elif by_acceleration:
            yield from map(self.acceleration, views.entries("acceleration"))
        steps_apart = relation.name == "free" and not by_acceleration and self.parameters.layout.levels > 1
        yield from map(self.step_scale if steps_apart else self.common_scale, scales)

    def family_parameter(self, entry: Entry) -> tuple[float, float]:
        """Return the mean and the standard deviation of a shape or the like, on its link."""
        return self.parameters.families[entry.cause or 0].default_priors.get(entry.view, (0.0, SHAPE_SD))

    def _term(self, index: int, cause: int) -> Entry:
        """With an interaction, a slope is that at the other stress's centre, and not at its 0."""
        views, relation = self.parameters.views, self.parameters.relation
        entry = views.entry(relation.terms[index].view, relation.terms[index].number, cause)
        assert entry
        if not (relation.interaction and index < 2):
            return entry
        row = views.relation_row(cause, np.eye(views.width)[1 + index] / relation.spread[index])
        return replace(entry, view=f"{entry.view}_at_centre", row=row)

    def slope(self, entry: Entry, law: int) -> Coordinate:
        sigma = self._slope_sds[law]
        unit = " eV" * (self.parameters.relation.terms[law].law in ("arrhenius", "eyring"))
        text = f"{'activation energy' if unit else entry.view} × shape ~ Normal(0, {sigma:.3g}{unit})"
        return replace(normal_on_link(self.parameters, entry, 0.0, sigma), tie=Tie(self._sharing(entry), text, sigma))

    def acceleration(self, entry: Entry) -> Coordinate:
        plain = normal_on_link(self.parameters, entry, 0.0, STEP_SD)
        text = f"log_acceleration × shape ~ Normal(0, {STEP_SD:g})"
        return replace(plain, tie=Tie(self._sharing(entry), text, STEP_SD)) if self._by_hazard else plain

    def increment(self, entry: Entry) -> Coordinate:
        """The prior on one rise under the ordered relation. Flat ones would add up to a steep rise over many steps."""
        if (rises := self.parameters.relation.bounded.sum()) == 1:
            return _half_normal(entry, STEP_SD)
        arguments = {"alpha": max(1 / float(rises), _LEAST_SHARE), "beta": 1 / STEP_SD}
        return Coordinate(f"log_{entry.view}", entry, IDENTITY, "Gamma", arguments, default=True)

    @property
    def _by_hazard(self) -> bool:
        """Whether the data fix shape × log scale in each step, and not the log scale itself."""
        return self.parameters.model.history == "failure_rate"

    def common_scale(self, entry: Entry) -> Coordinate:
        """The prior on the one scale that moves a cause's life at every stress."""
        levels = self.parameters.layout.levels
        own = np.full(levels, 1 / levels) if entry.step is None else np.eye(levels)[entry.step - 1]
        text = f"log cumulative hazard at the end ~ Normal(0, {HAZARD_SD:g}·√(1 + shape²))"
        tie = Tie(self._sharing(entry), text, HAZARD_SD, HAZARD_SD, _LEAST_SHAPE, own=own, dwell=self._dwell)
        return replace(normal_on_link(self.parameters, entry, math.log(self.time), math.sqrt(2) * HAZARD_SD), tie=tie)

    def step_scale(self, entry: Entry) -> Coordinate:
        """The prior on one step's own scale. Its width follows the data's, or each step would sway the shape."""
        own = np.eye(self.parameters.layout.levels)[(entry.step or 1) - 1]
        text = f"log_scale ~ Normal(where the step alone fails 5%, {STEP_SD:g}{' / shape' * self._by_hazard})"
        widths = (STEP_SD, 0.0) if self._by_hazard else (0.0, STEP_SD)
        tie = Tie(self._sharing(entry), text, *widths, _LEAST_SHAPE, -3.0, own, own * self._dwell)
        return replace(normal_on_link(self.parameters, entry, math.log(own @ self._dwell) + 3, STEP_SD), tie=tie)

    def discrete_scale(self, entry: Entry) -> Coordinate:
        """Under a law, the scale at a stress far from the last is as wide as the slope's prior would make it."""
        relation, level, sigma = self.parameters.relation, (entry.step or 1) - 1, HAZARD_SD
        if relation.laws:
            changes = (relation.design[level, 1:] - relation.design[-1, 1:]) * relation.spread
            sigma = min(math.hypot(sigma, *(self._slope_sds * changes)), 100.0)
        return normal_on_link(self.parameters, entry, math.log(self._dwell[level]), sigma)

    def _sharing(self, entry: Entry) -> tuple[int, ...]:
        """The causes for which the model makes an entry the same number."""
        views, first = self.parameters.views, entry.cause or 0
        row = entry.row[views.starts[first] : views.starts[first] + views.width]
        twins = (replace(entry, row=views.relation_row(cause, row)) for cause in range(len(views.causes)))
        return tuple(cause for cause, twin in enumerate(twins) if self.parameters.are_equal(entry, twin))

    @cached_property
    def _slope_sds(self) -> np.ndarray:
        """Of shape × slope. They go by the last change of stress, in which no opening step has a part.

        A small last change would leave so much room for absurd slopes that they would carry the posterior.
        """
        relation = self.parameters.relation
        apart = np.abs(relation.design[::-1, 1:] - relation.design[-1, 1:]).T
        last = np.abs(relation.spread) * [next((gap for gap in own if gap > 1e-9), 1.0) for own in apart]
        if self.parameters.layout.varies:  # as if it rose in four steps
            last = np.abs(relation.spread) / 4
        own = {"factor": FACTOR_SD, "interaction": SLOPE_SD / abs(relation.spread[-1])}
        return np.array(
            [
                own.get(t.law) or min(SLOPE_SD / gap, LAWS[t.law].steep)
                for t, gap in zip(relation.terms, last, strict=True)
            ]
        )

    @cached_property
    def _dwell(self) -> np.ndarray:
        """The planned time at each level. A last step with no planned end is taken to last as the one before did."""
        layout, ends = self.parameters.layout, []
        if layout.varies:
            return layout.dwell(layout.horizons, np.arange(len(layout.plans))).mean(axis=1)
        for plan in layout.plans:
            end = max(_times(plan), default=self.time)
            ends.append(2 * end - plan.starts[-2] if end <= plan.starts[-1] else end)
        return layout.dwell(np.array(ends), np.arange(len(ends))).mean(axis=1)


class FirstDefaults(Defaults):
    """The defaults of format 1, which are independent of one another."""

    def acceleration(self, entry: Entry) -> Coordinate:
        return normal_on_link(self.parameters, entry, 0.0, 3.0)

    def increment(self, entry: Entry) -> Coordinate:
        return _half_normal(entry, 3.0)

    def family_parameter(self, entry: Entry) -> tuple[float, float]:
        return 0.0, {"weight": 1.5, "ratio": 2.0}.get(entry.view, 1.0)

    def slope(self, entry: Entry, law: int) -> Coordinate:
        return normal_on_link(self.parameters, entry, 0.0, 5.0 / abs(self.parameters.relation.spread[law]))

    def common_scale(self, entry: Entry) -> Coordinate:
        return normal_on_link(self.parameters, entry, math.log(self.time), 3.0)

    step_scale = discrete_scale = common_scale


DEFAULTS = {1: FirstDefaults, 2: Defaults}  # by the format that brought them
LATEST = max(DEFAULTS)


def _half_normal(entry: Entry, sigma: float) -> Coordinate:
    return Coordinate(f"log_{entry.view}", entry, IDENTITY, "HalfNormal", {"sigma": sigma}, default=True)
