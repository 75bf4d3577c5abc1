"""Choosing when to raise the stress."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from bayes_sslt import validate
from bayes_sslt.experiment.layout import Layout, Plans
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.experiment.stress import stress_text
from bayes_sslt.model.model import Model
from bayes_sslt.planning.candidates import candidate_plans, default_times, horizon, require_steps, stepped
from bayes_sslt.planning.optimum import OptimalPlan, best_of, edge_warnings, optimum
from bayes_sslt.planning.scoring import Scorer, require_plan
from bayes_sslt.planning.values import PlanningValues


def optimal_change_time(
    model: Model,
    values: Any,
    plan: Plans,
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
        The test. Its change times only say how many there are. Of a dict of profiles, one has changes to choose.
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
    profiles, plan = plan, stepped(require_plan(plan, several=True))
    whole = partial(_among, profiles, plan)
    require_steps(plan)
    tolerance, seed = validate.positive("tolerance", tolerance), validate.resolve_seed(seed)
    refine = candidates is None
    if candidates is None:
        start = (
            plan if plan.change_times else plan.replace(change_times=[1 if plan.deadline > 1 else plan.deadline / 2])
        )
        latest = horizon(
            model, PlanningValues.of(model, values, Layout.of(whole(start)), causes, 200, seed), whole(start)
        )
        candidates = default_times(model, latest, start.steps - 1)
    plans = candidate_plans(plan, candidates, low_stress)
    typical, plans = whole(plans[len(plans) // 2].replace(stress=plan.stress)), list(map(whole, plans))
    settings = {"life": life, "parameters": parameters, "priors": priors, "causes": causes, "replicates": replicates}
    scorer = Scorer.of(
        model, values, typical, criterion, seed=seed, workers=workers, client=client, progress=progress, **settings
    )
    worths = scorer.worths(plans)
    best, columns = plans[best_of(scorer, worths)], partial(change_columns, low_stress is not None)
    warnings = edge_warnings(plans, best, columns)
    if refine and scorer.criterion.kind == "information" and not (model.discrete or warnings):
        plans.append(_refined(scorer, stepped(Layout.of(best)), whole))
        worths += scorer.worths(plans[-1:])
    return optimum(scorer, plans, worths, columns, tolerance, warnings)


def _among(profiles: Any, given: Plan, candidate: Plan) -> Any:
    """Put a candidate in the place of the profile that was given."""
    if profiles is given:
        return candidate
    return {name: candidate if own is given else own for name, own in profiles.items()}


def change_columns(by_stress: bool, plans: Plans) -> dict[str, Any]:
    """Return what tells a candidate from the others."""
    plan = stepped(Layout.of(plans))
    names = ["change_time"] if plan.steps == 2 else [f"change_time_{number}" for number in range(1, plan.steps)]
    columns: dict[str, Any] = dict(zip(names, plan.change_times, strict=True))
    if not (by_stress and plan.stress):
        return columns
    return {"low_stress": stress_text(low, None) if validate.is_list(low := plan.stress[0]) else low, **columns}


def _refined(scorer: Scorer, plan: Plan, whole: Callable[[Plan], Any]) -> Any:
    from scipy import optimize

    def at(log_lengths: np.ndarray) -> np.ndarray:
        return np.exp(log_lengths).cumsum()

    def badness(log_lengths: np.ndarray) -> float:
        if at(log_lengths)[-1] >= plan.deadline:
            return np.inf
        return scorer.exact_value(whole(plan.replace(change_times=at(log_lengths)))) * (
            -1 if scorer.criterion.maximized else 1
        )

    start = np.log(np.diff(plan.starts))
    options = {"initial_simplex": start - 0.1 * np.eye(len(start) + 1, len(start)), "xatol": 1e-4, "fatol": np.inf}
    found = optimize.minimize(badness, start, method="Nelder-Mead", options=options)
    return whole(plan.replace(change_times=at(found.x)))
