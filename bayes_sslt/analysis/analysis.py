"""`analyze`, which makes the usual fits in one call, and the `Analysis` that it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast, get_args

from bayes_sslt import validate
from bayes_sslt.analysis import wording
from bayes_sslt.analysis.answers import Answers
from bayes_sslt.analysis.formatter import FITS
from bayes_sslt.checking.routine import accepted_names
from bayes_sslt.decisions.requirement import Requirement, required_life
from bayes_sslt.errors import ArgumentError, NoEstimateError, SSLTWarning, collect_warnings, warn
from bayes_sslt.experiment.data import Data
from bayes_sslt.frequentist.diagnosis import USE_LIFE_BOUND, no_bound_message
from bayes_sslt.frequentist.likelihood_bounds import RARE, failures_by_cause
from bayes_sslt.frequentist.mle import fit_mle
from bayes_sslt.likelihood.identifiability import check_identifiability
from bayes_sslt.likelihood.prepared import bind
from bayes_sslt.model.model import Model
from bayes_sslt.names import AnalysisMethod, Information, IntervalMethod
from bayes_sslt.parallel import watched
from bayes_sslt.results.conditions import conditions
from bayes_sslt.results.fit import Fit, require_fit
from bayes_sslt.results.tables import INTERVALS

if TYPE_CHECKING:
    from bayes_sslt.bayes.posterior import Priors

_DEFAULT_REPLICATES = 1000


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Answers):
    """Fits of one model to one test, and the answers drawn from them. From `analyze`, or from fits.

    Attributes
    ----------
    fits
        By kind: ``"mle"``, ``"bootstrap"`` and ``"bayes"``, as far as they were made.
    intervals
        The interval method of each kind of fit, where it is not the default.
    views
        The parameters to report, if not the model's own.
    failures
        For each kind of fit that was tried and does not exist, the reason.
    requirement
        What the `verdict` is about.
    accept, monotone_bound
        As in `analyze`.
    """

    @classmethod
    def of(cls, *fits: Fit, level: float = 0.95) -> "Analysis":
        """Gather fits of one model to the same data, at most one of each kind. A bootstrap brings its own MLE."""
        for fit in fits or (None,):
            require_fit(fit)
        by_kind = {fit.kind: fit for fit in fits}
        if len(by_kind) < len(fits) or any((fit.model, fit.data) != (fits[0].model, fits[0].data) for fit in fits):
            raise ArgumentError("the fits must be of one model to the same data, and of different kinds")
        if "bootstrap" in by_kind:
            by_kind.setdefault("mle", cast(Any, by_kind["bootstrap"]).mle)
        return cls({kind: by_kind[kind] for kind in FITS if kind in by_kind}, validate.proportion("level", level))

    def to_dict(self) -> dict[str, Any]:
        """Return the analysis as plain data, fit for JSON: an infinite or missing number is None."""
        return wording.as_plain_data(self)

    def sections(self) -> list[str]:
        """Return the summary as blocks of text, with no warnings but those about the data."""
        return wording.as_blocks(self, ())

    def __repr__(self) -> str:
        return "\n\n".join(wording.as_blocks(self, self.warnings))


def analyze(
    model: Model,
    data: Data,
    *,
    method: AnalysisMethod = "both",
    level: float = 0.95,
    intervals: Sequence[IntervalMethod] | IntervalMethod = (),
    parameters: Sequence[str] | None = None,
    information: Information = "observed",
    replicates: int = 0,
    priors: "Priors" = None,
    draws: int = 1000,
    chains: int = 4,
    seed: int | None = None,
    progress: bool = True,
    requirement: Requirement | str | None = None,
    accept: Sequence[str] | str = (),
    monotone_bound: bool = True,
) -> Analysis:
    """Fit a model, and check it, and give the life in normal use, its lower bound and the leading cause.

    Parameters
    ----------
    method
        ``"mle"``, ``"bayes"`` or ``"both"``. If the maximum-likelihood estimate does not exist, the result says
        why, and still has a lower bound on life. With ``"mle"`` and no bound either, `NoEstimateError` is raised.
    intervals
        Interval methods in place of the defaults, at most one for each kind of fit.
    parameters
        The parameters to report, such as ``["rate", "shape"]``.
    replicates
        The size of a bootstrap. By default there is none, unless one of its intervals is asked for.
    requirement
        Such as ``"B10 of at least 5 years, at 90%"``. The result then has a `verdict`.
    accept
        The `checks` whose failure you know of and accept: ``"direction"``, ``"law"``, ``"fit"``, or a column's header.
        They no longer withhold the verdict, and the summary and the report record them.
    monotone_bound
        Whether the leading bound assumes that life does not grow with heat or load. The fits never do, unless the
        model says so.
    information, priors, draws, chains, seed, progress
        As in `fit_mle` and `fit_bayes`.

    Examples
    --------
    >>> analysis = sslt.analyze(sslt.Model("weibull"), sslt.datasets.solar_lighting(), method="mle")
    >>> analysis.leading_cause[0], analysis.tables["mle"]["life"].life.tolist()
    ('2', ['B10', 'median_life', 'mean_life'])
    """
    validate.choice("method", method, get_args(AnalysisMethod))
    level, seed = validate.proportion("level", level), validate.resolve_seed(seed)
    _check_question(model, data, parameters, has_priors=priors is not None)
    if requirement is not None:
        requirement = Requirement.parse(requirement)
        required_life(requirement, bind(model, data))  # refuses a unit of time that cannot be converted
    if not isinstance(monotone_bound, bool):
        raise ArgumentError(f"monotone_bound must be True or False, not {monotone_bound!r}")
    accept, chosen = accepted_names(accept, data), _intervals_by_kind(validate.listed(intervals))
    replicates = validate.amount("replicates", replicates, least=0)
    if "bootstrap" in chosen and not replicates:
        replicates = _DEFAULT_REPLICATES
    if method == "bayes" and (replicates or "mle" in chosen):
        raise ArgumentError('the bootstrap and the likelihood intervals need method "mle" or "both"')
    if method == "mle" and (priors is not None or "bayes" in chosen):
        raise ArgumentError('priors and Bayesian intervals need method "bayes" or "both"')
    fits: dict[str, Any] = {}
    failures: dict[str, str] = {}

    def attempt(kind: str, fit: Callable[[], Fit]) -> None:
        try:
            fits[kind] = fit()
        except NoEstimateError as error:
            if not fits and kind == "bayes":
                raise
            failures[kind] = str(error).replace(f"\n  - {USE_LIFE_BOUND}", "")  # the analysis gives that bound itself

    with collect_warnings([]):  # each fit stores its own warnings, which are issued once below
        if method != "bayes":
            attempt("mle", lambda: fit_mle(model, data, information=information))
        if replicates and fits:
            from bayes_sslt.frequentist.bootstrap import bootstrap

            attempt("bootstrap", lambda: bootstrap(fits["mle"], replicates, seed=seed, progress=progress))
        if method != "mle":
            from bayes_sslt.bayes.posterior import fit_bayes

            attempt(
                "bayes",
                lambda: fit_bayes(model, data, priors=priors, draws=draws, chains=chains, seed=seed, progress=progress),
            )
    analysis = Analysis(fits, level, chosen, parameters, failures, (model, data), requirement, accept, monotone_bound)
    with watched(progress):
        has_bound = analysis.lower_bound["lower"][0] > 0
    # If a rare cause is what leaves no bound, the other causes still have something to show.
    has_rare_cause = data.failures > 0 and len(data.causes) > 1 and failures_by_cause(data).min() <= RARE
    if not (fits or has_bound or has_rare_cause):
        raise NoEstimateError(
            f"{failures['mle']}\nFor the B10 life, {no_bound_message(analysis._leading.parameters, data)}"
        )
    for kind, reason in failures.items():
        analysis.warnings.append(SSLTWarning(f"there is no {FITS[kind]} fit: {reason.split('. You can')[0]}"))
    for warning in analysis.warnings[len(data.warnings) :]:  # the data's own were issued when the data were read
        warn(warning)
    return analysis


def _check_question(model: Model, data: Data, views: Sequence[str] | None, *, has_priors: bool) -> None:
    """Refuse what no fit could answer, before any time is spent on fitting."""
    parameters = bind(model, data)
    parameters.entries(views)
    if not has_priors:
        check_identifiability(parameters)
    if data.layout.use_stress is not None:
        conditions(parameters)


def _intervals_by_kind(names: list[IntervalMethod]) -> dict[str, IntervalMethod]:
    """Sort interval methods by the kind of fit that each belongs to."""
    kinds = {name: kind for kind, methods in INTERVALS.items() for name in methods}
    chosen = {kinds[validate.choice("interval", name, kinds)]: name for name in names}
    if len(chosen) < len(set(names)):
        raise ArgumentError(f"give at most one interval for each kind of fit, not {' and '.join(names)}")
    return chosen
