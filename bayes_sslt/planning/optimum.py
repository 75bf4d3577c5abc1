"""The best of some candidate plans that differ in a few settings."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_sslt import display
from bayes_sslt.errors import BoundaryWarning, NoEstimateError, PriorWarning, ReplicateWarning, SSLTWarning, warn
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.planning.candidates import stepped
from bayes_sslt.planning.scoring import Scorer, Worth, sampling_warnings

Settings = Callable[[Any], dict[str, Any]]  # the columns that tell a candidate from the others
_VARIED = "^(change_time|ramp_rate)"


@dataclass(frozen=True, eq=False, repr=False)
class OptimalPlan:
    """The result of `optimal_change_time` or `optimal_ramp_rate`.

    Attributes
    ----------
    plan
        The best plan, or dict of profiles.
    value, mc_error
        Its criterion, and the Monte Carlo error of that.
    no_estimate
        The chance that it yields no maximum-likelihood estimate.
    expected_failures
        Under it, by step and cause.
    curve
        Every candidate's ``value``, ``mc_error`` and ``no_estimate``, and whether it is ``nearly_best``.
    label, maximized
        The criterion in words, and whether larger is better.
    posteriors
        For a Bayesian criterion: how many posteriors came from ``importance`` sampling, how many fell
        back on ``nuts``, and how many of those were ``doubtful``.
    """

    plan: Any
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
    def _varied(self) -> Plan:
        return stepped(Layout.of(self.plan))

    @property
    def change_time(self) -> Any:
        """The best change time, or a tuple if there are several."""
        times = tuple(self._varied.change_times)
        return times[0] if len(times) == 1 else times

    @property
    def ramp_rate(self) -> float | None:
        """The rate of the best plan's first ramp, if it has one."""
        return ramp_rate_of(self._varied)

    @property
    def nearly_best(self) -> Any:
        """The least and greatest change time or rate that are nearly as good; a pair for each, if several."""
        near = self.curve[self.curve["nearly_best"]].filter(regex=_VARIED)
        ranges = tuple((float(near[name].min()), float(near[name].max())) for name in near)
        return ranges[0] if len(ranges) == 1 else ranges

    def _heading(self) -> str:
        ranges = ", ".join(f"{low:.4g} to {high:.4g}" for low, high in np.reshape(self.nearly_best, (-1, 2)))
        noise = f" ± {self.mc_error:.2g}" if self.mc_error else ""
        lines = [
            f"Best plan: {self.plan if isinstance(self.plan, Plan) else '. '.join(Layout.of(self.plan).plan_texts())}",
            f"{self.label[0].upper()}{self.label[1:]}: {self.value:.4g}{noise} (seed {self.seed})",
            f"{'Ramp rates' if self._varied.varies else 'Change times'} nearly as good: {ranges}",
            f"Chance of no maximum-likelihood estimate: {self.no_estimate:.1%}",
        ]
        if fallbacks := sum(self.posteriors.values()) - self.posteriors.get("importance", 0):
            lines.append(f"{fallbacks} of {sum(self.posteriors.values())} simulated posteriors needed NUTS")
        return "\n".join([*lines, "Expected failures:"])

    def __repr__(self) -> str:
        return "\n".join(
            [self._heading(), display.plain(self.expected_failures), *(f"Warning: {w}" for w in self.warnings)]
        )

    def _repr_html_(self) -> str:
        return display.captioned(self._heading(), self.expected_failures, (f"Warning: {w}" for w in self.warnings))


def best_of(scorer: Scorer, worths: Sequence[Worth]) -> int:
    """Return the position of the best worth."""
    values = np.array([worth.value for worth in worths]) * (-1 if scorer.criterion.maximized else 1)
    if not np.isfinite(values.min()):
        raise NoEstimateError(
            f"no candidate has a finite {scorer.label}: under these values the test mostly yields no estimate. "
            "Add units or time, try other candidates, or use a Bayesian criterion"
        )
    return int(values.argmin())


def edge_warnings(plans: Sequence[Plan], best: Plan, settings: Settings) -> list[SSLTWarning]:
    """Warn of each setting whose best value is the least or the greatest tried."""
    warnings = []
    for name, tried in pd.DataFrame(map(settings, plans)).filter(regex=_VARIED).items():
        if tried.nunique() > 2 and (chosen := settings(best)[name]) in (tried.min(), tried.max()):
            what, *sides = (
                ("ramp rate", "slowest", "fastest") if name == "ramp_rate" else ("change time", "earliest", "latest")
            )
            side = sides[int(chosen == tried.max())]
            warnings.append(f"the best {what}, {chosen:g}, is the {side} one tried; a better one may lie beyond it")
    return list(map(BoundaryWarning, warnings))


def estimate_warnings(scorer: Scorer, best: Worth) -> list[SSLTWarning]:
    """Warn if the best plan often gives no estimate."""
    if best.no_estimate > 0.05 and scorer.criterion.kind != "bayes":
        text = f"even the best plan has a {best.no_estimate:.0%} chance of no estimate; add units or time"
        return [ReplicateWarning(text)]
    if best.no_estimate > 0.2 and scorer.prior and all(c.default for c in scorer.prior.coordinates):
        text = f"even the best plan leaves the answer to the default prior in {best.no_estimate:.0%} of tests"
        return [PriorWarning(f"{text}, and those decide the criterion; add units or time, or state priors")]
    return []


def optimum(
    scorer: Scorer,
    plans: Sequence[Plan],
    worths: Sequence[Worth],
    settings: Settings,
    tolerance: float,
    warnings: list[SSLTWarning],
) -> OptimalPlan:
    """Gather the result, and issue its warnings."""
    worth, plan = worths[best := best_of(scorer, worths)], plans[best]
    warnings += [*sampling_warnings(worths), *estimate_warnings(scorer, worth)]
    for warning in warnings:
        warn(warning)
    curve = pd.DataFrame(map(settings, plans), range(len(plans)))
    keys, layout = list(curve), Layout.of(plan)
    for name in ("value", "mc_error", "no_estimate"):
        curve[name] = [getattr(own, name) for own in worths]
    size = scorer.planning_values.under(scorer.model, layout)[0].size
    curve["nearly_best"] = scorer.criterion.loss(curve["value"].to_numpy(), worth.value, size) <= tolerance
    causes = scorer.planning_values.parameters.causes
    cells = pd.MultiIndex.from_product([range(1, layout.levels + 1), causes], names=["step", "cause"]).to_frame(
        index=False
    )
    if layout.varies:
        cells.insert(1, "stress", np.repeat(layout.level_texts(), len(causes)))
    return OptimalPlan(
        plan=plan,
        value=worth.value,
        mc_error=worth.mc_error,
        no_estimate=worth.no_estimate,
        expected_failures=display.titled(cells.assign(failures=worth.failures.ravel()), "Expected failures"),
        curve=display.titled(curve.sort_values(keys, ignore_index=True), f"The {scorer.label}, by candidate"),
        criterion=scorer.name,
        label=scorer.label,
        maximized=scorer.criterion.maximized,
        seed=scorer.seed,
        posteriors=dict(sum((own.sources for own in worths), Counter[str]())),
        warnings=tuple(warnings),
    )


def ramp_rate_of(plan: Plan) -> float | None:
    """Return the rate of a plan's first ramp, in the first stress that it changes."""
    if plan.schedule is None or not plan.schedule.has_ramps:
        return None
    start, end, first, last = plan.schedule.pieces
    piece, stress = np.argwhere(first != last)[0]
    return float(f"{abs(last - first)[piece, stress] / (end - start)[piece]:.12g}")
