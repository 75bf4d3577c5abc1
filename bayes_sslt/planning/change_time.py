"""`optimal_change_time`: choose when to raise the stress in a step-stress test."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_sslt import validate
from bayes_sslt.experiment.layout import Layout, Plans
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.experiment.stress import Stress, stress_text
from bayes_sslt.model.model import Model
from bayes_sslt.planning.candidates import (
    ChangeTimes,
    candidate_plans,
    default_times,
    latest_change_time,
    require_steps,
    step_stress_profile,
)
from bayes_sslt.planning.criteria import CriterionName
from bayes_sslt.planning.optimum import OptimalPlan, edge_warnings, index_of_best, optimum
from bayes_sslt.planning.scoring import Scorer, require_plan
from bayes_sslt.planning.values import Causes, PlanningValues, Values

if TYPE_CHECKING:
    from distributed import Client

    from bayes_sslt.bayes.posterior import Priors

_GRID_DRAWS = 200  # draws of uncertain planning values from which the default grid of times is set


def optimal_change_time(
    model: Model,
    values: Values,
    plan: Plans,
    *,
    criterion: CriterionName = "posterior_variance",
    candidates: ChangeTimes | None = None,
    low_stress: Sequence[Stress] | None = None,
    life: str = "B10",
    parameters: Sequence[str] | None = None,
    priors: "Priors" = None,
    causes: Causes = None,
    tolerance: float = 0.05,
    replicates: int = 1000,
    seed: int | None = None,
    workers: int | None = 1,
    client: "Client | str | None" = None,
    progress: bool = True,
) -> OptimalPlan:
    """Find the times to raise the stress that make a test most informative.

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
        With L the `life`, θ the `parameters` and I the expected information, one of:

        - ``"posterior_variance"``: ``E Var(log L | data)``, over simulated tests;
        - ``"posterior_cv_sum"``, ``"median_posterior_cv_sum"``: the mean or the median of the sum of posterior
          coefficients of variation, ``Σ sd(θ | data) / |E(θ | data)|``;
        - ``"cv_sum"``: the median of ``Σ se(θ̂) / |θ̂|`` under maximum likelihood (Sultana et al.), where a test with
          no estimate is infinitely bad;
        - ``"C"``: the asymptotic variance of log L, ``gᵀI⁻¹g``, where g is the gradient of log L;
        - ``"D"``: ``log det I``, which is maximised;
        - ``"A"``: ``trace I⁻¹``;
        - ``"information_trace"``: ``trace I``, which is maximised. Han calls this A.
    candidates
        Change times to try. With several changes, give tuples, or times from which every increasing tuple is formed.
        By default a grid across the test; a criterion based on I is then optimised further from the best on the grid.
    low_stress
        Stresses to try in step 1, each with every candidate. This needs a stress law.
    life
        At the plan's `use_stress`: any B life, ``"median_life"`` or ``"mean_life"``.
    parameters
        The views in the sums of coefficients of variation.
    priors
        The priors with which the test will be analysed. By default `values` if they are uncertain, and otherwise the
        default priors.
    causes
        As in `simulate`.
    tolerance
        A candidate within this share of the best value is nearly as good.
    replicates, seed
        The number of simulated tests. Every candidate sees the same random numbers.
    workers, client, progress
        The number of processes (None for every core), or a Dask client or scheduler address.

    References
    ----------
    Bai, D. S., Kim, M. S. and Lee, S. H. (1989). Optimum simple step-stress accelerated life tests with censoring.
    IEEE Transactions on Reliability 38, 528-532.

    Han, D. Ph.D. thesis, McMaster University, chapter 3.

    Sultana, Çetinkaya and Kundu, on the Weibull tampered random variable model, section 8.

    Examples
    --------
    >>> plan = sslt.Plan([1], stress=[15, 20], use_stress=10, units=100)
    >>> model = sslt.Model("exponential", relation="loglinear")
    >>> best = sslt.optimal_change_time(model, {"scale": [100, 30]}, plan, criterion="C", seed=1)
    >>> round(best.change_time, 1)  # 100·log 3, as Bai, Kim and Lee found
    109.9
    """
    profile = step_stress_profile(require_plan(plan, several=True))
    whole_test = partial(_with_profile_replaced, plan, profile)
    require_steps(profile)
    tolerance = validate.positive("tolerance", tolerance)
    seed = validate.resolve_seed(seed)
    uses_default_grid = candidates is None
    if candidates is None:
        with_change = _with_a_change_time(profile)
        test = whole_test(with_change)
        planning_values = PlanningValues.of(model, values, Layout.of(test), causes, _GRID_DRAWS, seed)
        candidates = default_times(model, latest_change_time(model, planning_values, test), with_change.steps - 1)
    profiles = candidate_plans(profile, candidates, low_stress)
    typical = whole_test(profiles[len(profiles) // 2].replace(stress=profile.stress))
    plans = [whole_test(candidate) for candidate in profiles]
    scorer = Scorer.of(
        model,
        values,
        typical,
        criterion,
        life=life,
        parameters=parameters,
        priors=priors,
        causes=causes,
        replicates=replicates,
        seed=seed,
        workers=workers,
        client=client,
        progress=progress,
    )
    scores = scorer.score(plans)
    best = plans[index_of_best(scorer, scores)]
    columns = partial(change_time_columns, with_low_stress=low_stress is not None)
    warnings = edge_warnings(plans, best, columns)
    if uses_default_grid and scorer.criterion.kind == "information" and not (model.discrete or warnings):
        refined = _refine_change_times(scorer, step_stress_profile(Layout.of(best)), whole_test)
        plans.append(refined)
        scores += scorer.score([refined])
    return optimum(scorer, plans, scores, columns, tolerance, warnings)


def _with_a_change_time(plan: Plan) -> Plan:
    """Return the plan itself if it has change times, and otherwise with an arbitrary one before its end."""
    if plan.change_times:
        return plan
    return plan.replace(change_times=[1 if plan.deadline > 1 else plan.deadline / 2])


def _with_profile_replaced(test: Any, old: Plan, new: Plan) -> Plans:
    """Return a test, which is one plan or a dict of them, with the profile `old` replaced by `new`."""
    if test is old:
        return new
    return {name: new if profile is old else profile for name, profile in test.items()}


def change_time_columns(plans: Plans, *, with_low_stress: bool = False) -> dict[str, Any]:
    """Return the table columns that identify a candidate: its change times, and perhaps its first stress."""
    plan = step_stress_profile(Layout.of(plans))
    names = ["change_time"] if plan.steps == 2 else [f"change_time_{number}" for number in range(1, plan.steps)]
    columns: dict[str, Any] = dict(zip(names, plan.change_times, strict=True))
    if not (with_low_stress and plan.stress):
        return columns
    low = plan.stress[0]
    return {"low_stress": stress_text(low, None) if validate.is_list(low) else low, **columns}


def _refine_change_times(scorer: Scorer, plan: Plan, whole_test: Callable[[Plan], Plans]) -> Plans:
    """Optimise an information criterion by the Nelder-Mead method, starting from the plan's change times.

    The search is over the logs of the steps' lengths, which keeps the change times positive and increasing.
    """
    from scipy import optimize

    def change_times(log_lengths: np.ndarray) -> np.ndarray:
        return np.exp(log_lengths).cumsum()

    def objective(log_lengths: np.ndarray) -> float:
        times = change_times(log_lengths)
        if times[-1] >= plan.deadline:
            return np.inf
        return scorer.information_value(whole_test(plan.replace(change_times=times))) * scorer.criterion.sign

    start = np.log(np.diff(plan.starts))
    simplex = start - 0.1 * np.eye(len(start) + 1, len(start))  # the start, and each step about 10% shorter
    options = {"initial_simplex": simplex, "xatol": 1e-4, "fatol": np.inf}
    result = optimize.minimize(objective, start, method="Nelder-Mead", options=options)
    return whole_test(plan.replace(change_times=change_times(result.x)))
