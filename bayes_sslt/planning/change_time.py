"""Choosing when to raise the stress."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_sslt import display, validate
from bayes_sslt.errors import BoundaryWarning, NoEstimateError, PriorWarning, ReplicateWarning, SSLTWarning, warn
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.experiment.plan import Plan, stress_text
from bayes_sslt.model.model import Model
from bayes_sslt.planning.beliefs import Beliefs
from bayes_sslt.planning.candidates import candidate_plans, default_times, horizon
from bayes_sslt.planning.scoring import Scorer, Worth, require_plan, sampling_doubts


@dataclass(frozen=True, eq=False, repr=False)
class OptimalPlan:
    """The result of `optimal_change_time`.

    Attributes
    ----------
    plan
        The best plan.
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

    plan: Plan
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
    def change_time(self) -> Any:
        """The best change time, or a tuple if there are several."""
        times = tuple(self.plan.change_times)
        return times[0] if len(times) == 1 else times

    @property
    def nearly_best(self) -> Any:
        """The earliest and latest change time that are nearly as good; one such pair for each, if several."""
        near = self.curve[self.curve["nearly_best"]].filter(like="change_time")
        ranges = tuple((float(near[name].min()), float(near[name].max())) for name in near)
        return ranges[0] if len(ranges) == 1 else ranges

    def _heading(self) -> str:
        ranges = ", ".join(f"{low:.4g} to {high:.4g}" for low, high in np.reshape(self.nearly_best, (-1, 2)))
        noise = f" ± {self.mc_error:.2g}" if self.mc_error else ""
        lines = [
            f"Best plan: {self.plan}",
            f"{self.label[0].upper()}{self.label[1:]}: {self.value:.4g}{noise} (seed {self.seed})",
            f"Change times nearly as good: {ranges}",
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


def optimal_change_time(
    model: Model,
    values: Any,
    plan: Plan,
    *,
    criterion: str = "posterior_variance",
    candidates: Sequence[Any] | None = None,
    low_stress: Sequence[Any] | None = None,
    life: str = "B10",
    parameters: Sequence[str] | None = None,
    priors: Any = None,
    causes: Sequence[Any] | int | None = None,
    tolerance: float = 0.05,
    replicates: int = 1000,
    seed: int | None = None,
    workers: int | None = 1,
    client: Any = None,
    progress: bool = True,
) -> OptimalPlan:
    """Find when to raise the stress so that a test tells the most.

    Parameters
    ----------
    model
        The model that the data will follow and be analysed with.
    values
        Planning values: a dict as in `simulate` or a maximum-likelihood fit; or, if they are
        uncertain, a dict that holds priors, or a pilot test's posterior.
    plan
        The test. Its change times only say how many there are.
    criterion
        ``"posterior_variance"``: the expected posterior variance of the log of `life`.
        ``"posterior_cv_sum"``, ``"median_posterior_cv_sum"``: the expected or median sum of posterior
        coefficients of variation. ``"cv_sum"``: the median of that sum under maximum likelihood (Sultana
        et al.), where a test with no estimate is infinitely bad. From the expected information: ``"C"``,
        the variance of the log of `life`; ``"D"``, the log determinant; ``"A"``, the trace of the inverse;
        and ``"information_trace"``, which Han's thesis calls A.
    candidates
        Change times to try. With several changes, tuples, or times to combine in every rising way. By
        default a grid across the test, from whose best an information criterion is then refined.
    low_stress
        Stresses to try in step 1, each with every candidate. This needs a stress law.
    life
        At the plan's `use_stress`: any B life, ``"median_life"`` or ``"mean_life"``.
    parameters
        The views in the sums of coefficients of variation.
    priors
        Those of the future analysis. By default `values` if they are uncertain, and else the defaults.
    causes
        As in `simulate`.
    tolerance
        A candidate within this share of the best value is nearly as good.
    replicates, seed
        The number of simulated tests. Every candidate sees the same random numbers.
    workers, client, progress
        The number of processes (None for every core), or a Dask client or scheduler address.

    Examples
    --------
    >>> plan = sslt.Plan([1], stress=[15, 20], use_stress=10, units=100)
    >>> model = sslt.Model("exponential", relation="loglinear")
    >>> best = sslt.optimal_change_time(model, {"scale": [100, 30]}, plan, criterion="C", seed=1)
    >>> round(best.change_time, 1)  # 100·log 3, as Bai, Kim and Lee found
    109.9
    """
    require_plan(plan)
    tolerance, seed = validate.positive("tolerance", tolerance), validate.resolve_seed(seed)
    refine = candidates is None
    if candidates is None:
        start = (
            plan if plan.change_times else plan.replace(change_times=[1 if plan.deadline > 1 else plan.deadline / 2])
        )
        latest = horizon(model, Beliefs.of(model, values, Layout.of(start), causes, 200, seed), start)
        candidates = default_times(model, latest, start.steps - 1)
    plans = candidate_plans(plan, candidates, low_stress)
    typical = plans[len(plans) // 2].replace(stress=plan.stress)
    settings = {"life": life, "parameters": parameters, "priors": priors, "causes": causes, "replicates": replicates}
    scorer = Scorer.of(
        model, values, typical, criterion, seed=seed, workers=workers, client=client, progress=progress, **settings
    )
    worths = scorer.worths(plans)
    best = best_of(scorer, worths)
    doubts = _edge_doubts(plans, plans[best])
    if refine and scorer.criterion.kind == "information" and not (model.discrete or doubts):
        plans.append(_refined(scorer, plans[best]))
        worths += scorer.worths(plans[-1:])
        best = best_of(scorer, worths)
    worth = worths[best]
    doubts += sampling_doubts(worths)
    if worth.no_estimate > 0.05 and scorer.criterion.kind != "bayes":
        text = f"even the best plan has a {worth.no_estimate:.0%} chance of no estimate; add units or time"
        doubts.append(ReplicateWarning(text))
    elif worth.no_estimate > 0.2 and scorer.prior and all(c.default for c in scorer.prior.coordinates):
        text = f"even the best plan leaves the answer to the default prior in {worth.no_estimate:.0%} of tests"
        doubts.append(PriorWarning(f"{text}, and those decide the criterion; add units or time, or state priors"))
    for doubt in doubts:
        warn(doubt)
    curve = _curve(scorer, plans, worths, worth.value, tolerance, low_stress is not None)
    return OptimalPlan(
        plan=plans[best],
        value=worth.value,
        mc_error=worth.mc_error,
        no_estimate=worth.no_estimate,
        expected_failures=_failures(scorer, worth),
        curve=curve,
        criterion=scorer.name,
        label=scorer.label,
        maximized=scorer.criterion.maximized,
        seed=seed,
        posteriors=dict(sum((v.sources for v in worths), Counter[str]())),
        warnings=tuple(doubts),
    )


def best_of(scorer: Scorer, worths: Sequence[Worth]) -> int:
    """Return the position of the best worth."""
    values = np.array([worth.value for worth in worths]) * (-1 if scorer.criterion.maximized else 1)
    if not np.isfinite(values.min()):
        raise NoEstimateError(
            f"no candidate has a finite {scorer.label}: under these values the test mostly yields no estimate. "
            "Add units or time, try other change times, or use a Bayesian criterion"
        )
    return int(values.argmin())


def _edge_doubts(plans: Sequence[Plan], best: Plan) -> list[SSLTWarning]:
    times, doubts = np.array([plan.change_times for plan in plans]), []
    for tried, chosen in zip(times.T, best.change_times, strict=True):
        if len(set(tried)) > 2 and chosen in (tried.min(), tried.max()):
            side = "earliest" if chosen == tried.min() else "latest"
            doubts.append(f"the best change time, {chosen:g}, is the {side} one tried; a better one may lie beyond it")
    return list(map(BoundaryWarning, doubts))


def _refined(scorer: Scorer, plan: Plan) -> Plan:
    from scipy import optimize

    def at(log_lengths: np.ndarray) -> np.ndarray:
        return np.exp(log_lengths).cumsum()

    def badness(log_lengths: np.ndarray) -> float:
        if at(log_lengths)[-1] >= plan.deadline:
            return np.inf
        return scorer.exact_value(plan.replace(change_times=at(log_lengths))) * (
            -1 if scorer.criterion.maximized else 1
        )

    start = np.log(np.diff(plan.starts))
    options = {"initial_simplex": start - 0.1 * np.eye(len(start) + 1, len(start)), "xatol": 1e-4, "fatol": np.inf}
    return plan.replace(change_times=at(optimize.minimize(badness, start, method="Nelder-Mead", options=options).x))


def _curve(
    scorer: Scorer, plans: Sequence[Plan], worths: Sequence[Worth], best: float, tolerance: float, by_stress: bool
) -> pd.DataFrame:
    times = np.array([plan.change_times for plan in plans])
    names = ["change_time"] if times.shape[1] == 1 else [f"change_time_{n + 1}" for n in range(times.shape[1])]
    curve = pd.DataFrame(times, columns=names)
    if by_stress:
        lows = [(plan.stress or ())[0] for plan in plans]
        curve.insert(0, "low_stress", [stress_text(low, None) if validate.is_list(low) else low for low in lows])
    keys = list(curve)
    for name in ("value", "mc_error", "no_estimate"):
        curve[name] = [getattr(worth, name) for worth in worths]
    size = scorer.beliefs.under(scorer.model, Layout.of(plans[0]))[0].size
    curve["nearly_best"] = scorer.criterion.loss(curve["value"].to_numpy(), best, size) <= tolerance
    return display.titled(curve.sort_values(keys, ignore_index=True), f"The {scorer.label}, by candidate")


def _failures(scorer: Scorer, worth: Worth) -> pd.DataFrame:
    cells = [range(1, len(worth.failures) + 1), scorer.beliefs.parameters.causes]
    table = pd.MultiIndex.from_product(cells, names=["step", "cause"]).to_frame(index=False)
    return display.titled(table.assign(failures=worth.failures.ravel()), "Expected failures")
