"""Pick the best of some scored candidate plans, and present it as an `OptimalPlan`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_sslt import display
from bayes_sslt.errors import BoundaryWarning, NoEstimateError, PriorWarning, ReplicateWarning, SSLTWarning, warn
from bayes_sslt.experiment.layout import Layout, Plans
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.planning.candidates import step_stress_profile
from bayes_sslt.planning.scoring import PlanScore, Scorer, count_sampling_methods, sampling_warnings

# Takes a candidate plan, and returns the table columns that distinguish it from the others, such as its change time.
Columns = Callable[[Any], dict[str, Any]]
_OPTIMISED_COLUMNS = "^(change_time|ramp_rate)"

# The largest chance of no maximum-likelihood estimate that passes without a warning.
MAX_NO_ESTIMATE = 0.05
_MAX_NO_ESTIMATE_BAYES = 0.2


@dataclass(frozen=True, eq=False, repr=False)
class OptimalPlan:
    """The result of `optimal_change_time` or `optimal_ramp_rate`.

    Attributes
    ----------
    plan
        The best plan, or dict of profiles.
    value, mc_error
        Its value of the criterion, and the Monte Carlo standard error of that value.
    no_estimate
        The chance that it yields no maximum-likelihood estimate.
    expected_failures
        Its expected number of failures, by step and cause.
    curve
        Every candidate's ``value``, ``mc_error`` and ``no_estimate``, and whether it is ``nearly_best``.
    label, maximized
        The criterion in words, and whether larger is better.
    posteriors
        For a Bayesian criterion: how many posteriors came from ``importance`` sampling, how many fell
        back on ``nuts``, and how many of those failed their convergence checks (``doubtful``).
    """

    plan: Plans
    value: float
    mc_error: float
    no_estimate: float
    expected_failures: pd.DataFrame
    curve: pd.DataFrame
    criterion: str
    label: str
    maximized: bool
    seed: int
    posteriors: Mapping[str, int]
    warnings: tuple[SSLTWarning, ...]

    @property
    def _optimised_profile(self) -> Plan:
        """The profile whose change times or ramp rate were optimised."""
        return step_stress_profile(Layout.of(self.plan))

    @property
    def change_time(self) -> float | tuple[float, ...]:
        """The best change time, or a tuple if there are several."""
        times = tuple(self._optimised_profile.change_times)
        return times[0] if len(times) == 1 else times

    @property
    def ramp_rate(self) -> float | None:
        """The rate of the best plan's first ramp, if it has one."""
        return ramp_rate_of(self._optimised_profile)

    @property
    def nearly_best(self) -> tuple[float, float] | tuple[tuple[float, float], ...]:
        """The least and greatest change time or rate that are nearly as good; a pair for each, if several."""
        near = self.curve[self.curve["nearly_best"]].filter(regex=_OPTIMISED_COLUMNS)
        ranges = tuple((float(near[name].min()), float(near[name].max())) for name in near)
        return ranges[0] if len(ranges) == 1 else ranges

    def _heading(self) -> str:
        ranges = ", ".join(f"{low:.4g} to {high:.4g}" for low, high in np.reshape(self.nearly_best, (-1, 2)))
        error_text = f" ± {self.mc_error:.2g}" if self.mc_error else ""
        lines = [
            f"Best plan: {self.plan if isinstance(self.plan, Plan) else '. '.join(Layout.of(self.plan).plan_texts())}",
            f"{self.label[0].upper()}{self.label[1:]}: {self.value:.4g}{error_text} (seed {self.seed})",
            f"{'Ramp rates' if self._optimised_profile.varies else 'Change times'} nearly as good: {ranges}",
            f"Chance of no maximum-likelihood estimate: {self.no_estimate:.1%}",
        ]
        total = sum(self.posteriors.values())
        by_nuts = total - self.posteriors.get("importance", 0)
        if by_nuts:
            lines.append(f"{by_nuts} of {total} simulated posteriors needed NUTS")
        return "\n".join([*lines, "Expected failures:"])

    def __repr__(self) -> str:
        return "\n".join(
            [self._heading(), display.plain(self.expected_failures), *(f"Warning: {w}" for w in self.warnings)]
        )

    def _repr_html_(self) -> str:
        return display.captioned(self._heading(), self.expected_failures, (f"Warning: {w}" for w in self.warnings))


def index_of_best(scorer: Scorer, scores: Sequence[PlanScore]) -> int:
    """Return the index of the best score. Raise `NoEstimateError` if none is finite."""
    values = np.array([score.value for score in scores]) * scorer.criterion.sign
    if not np.isfinite(values.min()):
        raise NoEstimateError(
            f"no candidate has a finite {scorer.label}: under these values the test mostly yields no estimate. "
            "Add units or time, try other candidates, or use a Bayesian criterion"
        )
    return int(values.argmin())


def edge_warnings(plans: Sequence[Plans], best: Plans, columns: Columns) -> list[SSLTWarning]:
    """Return a warning for each change time or ramp rate whose best value is the least or the greatest tried."""
    warnings: list[SSLTWarning] = []
    for name, tried in pd.DataFrame(map(columns, plans)).filter(regex=_OPTIMISED_COLUMNS).items():
        chosen = columns(best)[name]
        if tried.nunique() <= 2 or chosen not in (tried.min(), tried.max()):
            continue
        is_greatest = chosen == tried.max()
        if name == "ramp_rate":
            setting, extreme = "ramp rate", "fastest" if is_greatest else "slowest"
        else:
            setting, extreme = "change time", "latest" if is_greatest else "earliest"
        text = f"the best {setting}, {chosen:g}, is the {extreme} one tried; a better one may lie beyond it"
        warnings.append(BoundaryWarning(text))
    return warnings


def estimate_warnings(scorer: Scorer, best: PlanScore) -> list[SSLTWarning]:
    """Return a warning if the best plan often gives no maximum-likelihood estimate."""
    if best.no_estimate > MAX_NO_ESTIMATE and scorer.criterion.kind != "bayes":
        text = f"even the best plan has a {best.no_estimate:.0%} chance of no estimate; add units or time"
        return [ReplicateWarning(text)]
    has_default_priors = scorer.prior and all(coordinate.default for coordinate in scorer.prior.coordinates)
    if best.no_estimate > _MAX_NO_ESTIMATE_BAYES and has_default_priors:
        text = f"even the best plan leaves the answer to the default prior in {best.no_estimate:.0%} of tests"
        return [PriorWarning(f"{text}, and those decide the criterion; add units or time, or state priors")]
    return []


def optimum(
    scorer: Scorer,
    plans: Sequence[Plans],
    scores: Sequence[PlanScore],
    columns: Columns,
    tolerance: float,
    warnings: Sequence[SSLTWarning],
) -> OptimalPlan:
    """Return the best of the scored plans, and issue the given `warnings` with those that the scores call for."""
    index = index_of_best(scorer, scores)
    best, layout = scores[index], Layout.of(plans[index])
    warnings = (*warnings, *sampling_warnings(scores), *estimate_warnings(scorer, best))
    for warning in warnings:
        warn(warning)

    curve = pd.DataFrame(map(columns, plans), range(len(plans)))
    sort_keys = list(curve)
    for name in ("value", "mc_error", "no_estimate"):
        curve[name] = [getattr(score, name) for score in scores]
    parameters, _ = scorer.planning_values.under(scorer.model, layout)
    curve["nearly_best"] = scorer.criterion.loss(curve["value"].to_numpy(), best.value, parameters.size) <= tolerance
    return OptimalPlan(
        plan=plans[index],
        value=best.value,
        mc_error=best.mc_error,
        no_estimate=best.no_estimate,
        expected_failures=_failure_table(layout, scorer.planning_values.parameters.causes, best.failures),
        curve=display.titled(curve.sort_values(sort_keys, ignore_index=True), f"The {scorer.label}, by candidate"),
        criterion=scorer.name,
        label=scorer.label,
        maximized=scorer.criterion.maximized,
        seed=scorer.seed,
        posteriors=dict(count_sampling_methods(scores)),
        warnings=warnings,
    )


def _failure_table(layout: Layout, causes: Sequence[str], failures: np.ndarray) -> pd.DataFrame:
    """Return expected failures (step, cause) as a table with a row for each step and cause."""
    steps = range(1, layout.levels + 1)
    table = pd.MultiIndex.from_product([steps, causes], names=["step", "cause"]).to_frame(index=False)
    if layout.varies:  # each "step" is then a band of stresses, which needs a label
        table.insert(1, "stress", np.repeat(layout.level_texts(), len(causes)))
    return display.titled(table.assign(failures=failures.ravel()), "Expected failures")


def ramp_rate_of(plan: Plan) -> float | None:
    """Return the rate of a plan's first ramp, in the first stress that it changes; None if there is no ramp."""
    if plan.schedule is None or not plan.schedule.has_ramps:
        return None
    start_time, end_time, start_stress, end_stress = plan.schedule.pieces
    piece, stress = np.argwhere(start_stress != end_stress)[0]
    rate = abs(end_stress - start_stress)[piece, stress] / (end_time - start_time)[piece]
    return float(f"{rate:.12g}")  # removes rounding error
