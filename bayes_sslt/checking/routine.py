"""The checks that every analysis makes, and that can withhold its verdict.

Their levels add up to under 5%, so that together they fail few tests in which nothing is wrong.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np

from bayes_sslt import display, validate
from bayes_sslt.backends.ops import special
from bayes_sslt.checking.departures import law_departures
from bayes_sslt.checking.goodness import sequential_p_value
from bayes_sslt.checking.groups import compare_groups
from bayes_sslt.errors import ArgumentError, SSLTError, collect_warnings, unknown
from bayes_sslt.experiment.data import Data
from bayes_sslt.experiment.groupings import Grouping
from bayes_sslt.experiment.records import Records
from bayes_sslt.frequentist.cutoffs import chi_bar_tail
from bayes_sslt.frequentist.likelihood_bounds import RARE, failures_by_cause, is_bounded_above
from bayes_sslt.likelihood.identifiability import unidentified_direction
from bayes_sslt.likelihood.prepared import Likelihood
from bayes_sslt.model.directions import known_directions, with_known_directions
from bayes_sslt.model.model import Model
from bayes_sslt.model.parameters import Parameters, parameters_for
from bayes_sslt.model.relations import SLOPES
from bayes_sslt.optimize.modes import Modes, find_modes

_LAW_LEVEL, _FIT_LEVEL, _COLUMN_LEVEL = 0.025, 0.005, 0.005
# When the stress changes on test, sharp wear-out can pass for a reversed law, so the direction needs more evidence.
_DIRECTION_LEVEL, _DIRECTION_LEVEL_IN_STEPS = 0.01, 0.002
# The share of the law's level that goes to its usual and unsafe failure: a harshest stress that kills too soon.
_HARSHEST_SHARE = 0.8
Outcome = Literal["passed", "failed", "accepted", "not run"]
_MODEL_CHECKS = ("direction", "law", "fit")
_BEND = "halfway across the tested stresses, life is {} what the law through their ends gives"
_HARSHEST = "at the harshest stress, life is {} what the law through the others gives"


@dataclass(frozen=True)
class Check:
    """One of the checks that `analyze` makes of the model. See `Analysis.checks`.

    Attributes
    ----------
    name
        ``"direction"``, ``"law"``, ``"fit"``, or the header of a column that the model does not use.
    outcome
        ``"passed"``, ``"failed"``, ``"accepted"`` (it failed, and the user has accepted that) or ``"not run"``.
    p_value, level
        The check fails if its p-value is at most its level. That allows for the number of causes, stresses or columns.
    finding
        What is wrong, or why the check was not run.
    advice
        What to do about a failure.
    """

    name: str
    outcome: Outcome
    p_value: float = np.nan
    level: float = np.nan
    finding: str = ""
    advice: str = ""

    def __str__(self) -> str:
        if self.outcome in ("failed", "accepted"):
            return f"{self.finding} ({display.p_value(self.p_value)})"
        return f"{self.name}: {self.outcome} ({self.finding or display.p_value(self.p_value)})"


def accepted_names(accept: str | Sequence[str] | None, data: Data) -> tuple[str, ...]:
    """Check the names of the findings that a user accepts, and return them as the checks spell them."""
    names = {name.casefold(): name for name in (*(own.header for own in data._groupings), *_MODEL_CHECKS)}
    given = validate.listed(() if accept is None else accept)
    if wrong := [name for name in given if str(name).strip().casefold() not in names]:
        raise ArgumentError(f"accept: {unknown('check', wrong[0], names.values())}")
    return tuple(dict.fromkeys(names[str(name).strip().casefold()] for name in given))


def _judged(name: str, p_value: float, level: float, finding: str, advice: str) -> Check:
    p_value = min(float(p_value), 1.0)
    if p_value <= level:
        return Check(name, "failed", p_value, level, finding, advice)
    return Check(name, "passed", p_value, level)


def _attempt(name: str, check: Callable[[], Check]) -> Check:
    try:
        with collect_warnings([]):  # a check's own simulations and refits are not the user's result
            return check()
    except SSLTError as error:
        return Check(name, "not run", finding=str(error).split("; ")[0].split(". You can")[0])


class RoutineChecks:
    """The checks of one model against one test.

    Those of the direction, the law and the columns are likelihood-ratio tests. They count the failures of a rare cause
    as survivals, since its few failures could be fitted by almost anything.
    """

    def __init__(self, parameters: Parameters, data: Data) -> None:
        self._parameters, self._data, self._modes = parameters, data, dict[Model, Modes]()
        common = failures_by_cause(data) > RARE
        if parameters.model.shared or parameters.model.dependence or not common.any():
            common[:] = data.failures > RARE  # no cause can be fitted without the others
        self._kept = np.flatnonzero(common)

    def results(self) -> list[Check]:
        """Run every check."""
        columns = [_attempt(own.header, partial(self._column, own)) for own in self._data._groupings]
        return [self.direction, _attempt("law", self._law), _attempt("fit", self._fit), *columns]

    @cached_property
    def restricted(self) -> Parameters:
        """The model, with life kept from growing with each stress whose direction is known and not contradicted."""
        model, layout, causes = self._parameters.model, self._data.layout, self._data.causes
        restricted = with_known_directions(self._parameters)
        if self.direction.outcome != "failed" or restricted is self._parameters:
            return restricted
        slopes = set(restricted.model._monotone_slopes) - self._contradicted(restricted.model)
        return parameters_for(_monotone_in(model, slopes), layout, causes)

    @cached_property
    def direction(self) -> Check:
        """Whether life grows with heat or load."""
        return _attempt("direction", self._direction)

    def _common_causes(self, records: Records) -> Records:
        """Return tests in which a unit that failed from a rare cause left when it was last seen working."""
        cause = records.cause[:, self._kept]
        left = records.failed & ~cause.any(axis=1)
        seen = np.where(left, np.fmin(records.last_ok, records.time), records.time)
        watched = seen > (0 if records.entry is None else records.entry)
        last_ok, time = np.where(left, np.nan, records.last_ok), np.where(watched, seen, records.time)
        return replace(records, time=time, last_ok=last_ok, count=records.count * watched, cause=cause)

    def _fitted(self, model: Model) -> Modes:
        """Return a model's likelihood for the common causes, maximised."""
        if not len(self._kept):
            raise ArgumentError("there are too few failures")
        if model not in self._modes:
            only = None if len(self._kept) == len(self._data.causes) else tuple(self._kept.tolist())
            parameters = parameters_for(model, self._data.layout, self._data.causes, only)
            self._modes[model] = _maximised(parameters, self._common_causes(self._data.records))
        return self._modes[model]

    def _direction(self) -> Check:
        model, layout = self._parameters.model, self._data.layout
        known = known_directions(model, layout)
        if self._parameters.relation.laws:
            free = _monotone_in(model, ()).replace(interaction=False)  # an interaction leaves a slope no one sign
            monotone = with_known_directions(parameters_for(free, layout, self._data.causes)).model
        else:
            free = model.replace(relation="free") if model.relation == "ordered" else model
            monotone = model.replace(relation="ordered") if known and all(known) and layout.levels > 1 else free
        if monotone == free:
            raise ArgumentError("no stress with a free effect is known to shorten life")
        p_value, finding = self._against(monotone, free), "life grows with heat or load"
        advice = "check the stresses, their units and the plan"
        if (order := _chance_of_order(self._data)) < 1:
            p_value, finding = min(p_value, order), f"{finding}, and the groups' times do not overlap"
            advice = "if the stress was raised in steps, give the plan its change_times (--change-times)"
        return _judged("direction", p_value, self._direction_level, finding, advice)

    @property
    def _direction_level(self) -> float:
        return _DIRECTION_LEVEL_IN_STEPS if self._data.layout.changes_on_test else _DIRECTION_LEVEL

    def _against(self, monotone: Model, free: Model) -> float:
        """Return the p-value of a model with restricted signs, against the same with fewer restrictions."""
        null, alternative = self._fitted(monotone), self._fitted(free)
        signs = int(null.likelihood.parameters.bounded.sum() - alternative.likelihood.parameters.bounded.sum())
        statistic = max(2 * float(alternative.best.value[0] - null.best.value[0]), 0.0)
        parameters, failures = alternative.likelihood.parameters, _failures(alternative.likelihood.records)
        statistic *= _small_sample_factor(parameters, failures, parameters.size, 1)
        return float(chi_bar_tail(statistic, max(signs, 1))) if statistic > 1e-3 else 1.0

    def _contradicted(self, monotone: Model) -> set[str]:
        """Return the restricted slopes whose direction the data reject, each tested alone; if none, all of them."""
        slopes = set(monotone._monotone_slopes)
        try:
            p_values = {view: self._against(monotone, _monotone_in(monotone, slopes - {view})) for view in slopes}
        except SSLTError:
            return slopes
        return {view for view in slopes if p_values[view] <= self._direction_level} or slopes

    def _law(self) -> Check:
        modes = self._fitted(self.restricted.model)
        likelihood, best, tests = modes.likelihood, modes.best.param_vector, []
        parameters, records = likelihood.parameters, likelihood.records
        for harshest in (False, True):
            departures = law_departures(parameters, records, harshest=harshest)
            for departure in departures:
                (statistic,), (log_factor,), _ = departure.fitted(likelihood, best, best[0])
                failures = _failures(replace(records, cause=records.cause[:, list(departure.causes)]))
                size = 1 + parameters.size * len(departure.causes) / len(parameters.causes)
                root = np.sign(log_factor) * np.sqrt(statistic * _small_sample_factor(parameters, failures, size, 1))
                if harshest:
                    p_value = special("ndtr")(root) / _HARSHEST_SHARE
                else:
                    p_value = 2 * special("ndtr")(-abs(root)) / (1 - _HARSHEST_SHARE)
                comparison = (_HARSHEST if harshest else _BEND).format(_times(log_factor))
                tests.append(
                    (p_value * len(departures), f"{self._law_name(departure.labels)} does not fit: {comparison}")
                )
        p_value, finding = min(tests)
        advice = "leave out the harshest stress, where another mechanism may act, or fit another law"
        return _judged("law", p_value, _LAW_LEVEL, finding, advice)

    def _law_name(self, labels: dict[str, Any]) -> str:
        stress = f" for stress {labels['stress']}" if "stress" in labels else ""
        named = labels["cause"] is not None and len(self._data.causes) > 1
        return f"the stress law{stress}" + (f" of {self._data._cause_text(labels['cause'])}" if named else "")

    def _fit(self) -> Check:
        if not len(self._kept):
            raise ArgumentError("there are too few failures")
        modes = _maximised(self.restricted, self._data.records)
        p_value = sequential_p_value(self.restricted, modes.best.param_vector[0], self._data, _FIT_LEVEL)
        advice = "try other families and relations (rank_models, or --check)"
        return _judged("fit", p_value, _FIT_LEVEL, "the failure times do not follow the fitted model", advice)

    def _column(self, grouping: Grouping) -> Check:
        modes, groups = self._fitted(self.restricted.model), self._common_causes(grouping.by_group())
        parameters = modes.likelihood.parameters
        found = compare_groups(parameters, groups, modes.best.param_vector[0])
        freedom, logs = found.degrees_of_freedom, found.log_factors
        factor = _small_sample_factor(parameters, _failures(groups), parameters.size + freedom, freedom)
        shortest, longest = (grouping.labels[index] for index in (logs.argmin(), logs.argmax()))
        finding = f'the column "{grouping.header}", which the model does not use, splits the lives: '
        if (groups.count * groups.failed)[logs.argmax()].any():
            finding += f"{shortest} lasts {_times(-np.ptp(logs))} as long as {longest}"
        else:
            finding += f"{shortest} fails soonest, and {longest} did not fail"
        advice = (
            "fit it as a factor (the factors option) and judge the worst group, or analyse the groups apart; if it "
            "only records how the units ended, name it in the ignore option"
        )
        p_value = special("chdtrc")(freedom, factor * found.statistic) * len(self._data._groupings)
        return _judged(grouping.header, p_value, _COLUMN_LEVEL, finding, advice)


def _maximised(parameters: Parameters, records: Records) -> Modes:
    """Maximise a likelihood for a check, or raise the reason why the check cannot be run."""
    if unidentified_direction(parameters) is not None:
        raise ArgumentError("the design cannot fix the model")
    modes = find_modes(Likelihood.of(parameters, records), 1e-4)
    if not is_bounded_above(modes):
        raise ArgumentError("the likelihood has no upper bound")
    return modes


def _monotone_in(model: Model, slopes: Sequence[str] | set[str]) -> Model:
    """Return a model in which just these slopes keep their sign."""
    return model.replace(monotone=[view in slopes for view in SLOPES[: len(validate.listed(model.relation))]])


def _failures(records: Records) -> float:
    return float((records.count * records.failed).sum())


def _small_sample_factor(parameters: Parameters, failures: float, size: float, freedom: int) -> float:
    """Return Bartlett's (1937) factor for a likelihood ratio, ``(r − p + q/2) / r``, if a shape is estimated.

    It is that of a normal regression with r failures, p parameters in the larger model, and q of them tested.
    """
    if not parameters.has_free_shape:
        return 1.0
    return max(failures - size + freedom / 2, 0.0) / max(failures, 1.0)


def _times(log_factor: float) -> str:
    return f"{display.figure(float(np.exp(np.clip(log_factor, -700, 700))))} times"


def _chance_of_order(data: Data) -> float:
    """If each constant-stress group ended before any failure at the next higher stress: the chance of that order.

    That is how a step test looks when its rows are read as groups. The chance is ``Π nᵢ! / n!`` for nᵢ failures in the
    groups, if stress has no effect. It is 1 if the times overlap.
    """
    layout, records = data.layout, data.records
    if layout.changes_on_test or layout.width != 1 or layout.categories:
        return 1.0
    level, time, failed = layout.level_at(records.time, records.profile)[0], records.time[0], records.failed[0]
    if (np.diff(level[np.lexsort((-level, time))]) < 0).any():
        return 1.0
    counts = np.bincount(level, records.count[0] * failed)
    return float(np.exp(special("gammaln")(counts + 1).sum() - special("gammaln")(counts.sum() + 1)))
