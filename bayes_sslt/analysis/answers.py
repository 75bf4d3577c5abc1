"""The main job in one call: life in normal use, how sure that is, and what limits it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd

from bayes_sslt import display, validate
from bayes_sslt.analysis import wording
from bayes_sslt.analysis.formatter import FITS, Formatter
from bayes_sslt.analysis.leading import LeadingBounds, is_far_apart
from bayes_sslt.analysis.verdict import judge
from bayes_sslt.checking.routine import Check, RoutineChecks, accepted_names
from bayes_sslt.decisions.requirement import Requirement, Verdict, required_life
from bayes_sslt.errors import ArgumentError, CheckWarning, NoEstimateError, SSLTWarning, collect_warnings, warn
from bayes_sslt.experiment.data import Data
from bayes_sslt.experiment.schedule import Schedule
from bayes_sslt.experiment.stress import stress_text
from bayes_sslt.frequentist.diagnosis import USE_LIFE_BOUND, no_bound
from bayes_sslt.frequentist.likelihood_bounds import RARE, failures_by_cause
from bayes_sslt.frequentist.mle import fit_mle
from bayes_sslt.likelihood.identifiability import check_identifiability, unidentified_direction
from bayes_sslt.likelihood.prepared import bind
from bayes_sslt.model.model import Model
from bayes_sslt.parallel import watched
from bayes_sslt.results.conditions import conditions, reaches_use_stress
from bayes_sslt.results.fit import Fit, require_fit
from bayes_sslt.results.quantities import named_quantities
from bayes_sslt.results.tables import INTERVALS

METHODS = ("both", "mle", "bayes")
LIVES = ("B10", "median_life", "mean_life")


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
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

    fits: Mapping[str, Any]
    level: float = 0.95
    intervals: Mapping[str, str] = field(default_factory=dict)
    views: Sequence[str] | None = None
    failures: Mapping[str, str] = field(default_factory=dict)
    _subject: tuple[Model, Data] | None = None  # for when there is no fit to tell them
    requirement: Requirement | None = None
    accept: Sequence[str] = ()
    monotone_bound: bool = True

    @classmethod
    def of(cls, *fits: Fit, level: float = 0.95) -> "Analysis":
        """Gather fits of one model to the same data, at most one of each kind."""
        for fit in fits or (None,):
            require_fit(fit)
        if len({fit.kind for fit in fits}) < len(fits) or any(
            (f.model, f.data) != (fits[0].model, fits[0].data) for f in fits
        ):
            raise ArgumentError("the fits must be of one model to the same data, and of different kinds")
        given = {getattr(fit, "mle", fit).kind: getattr(fit, "mle", fit) for fit in fits} | {
            fit.kind: fit for fit in fits
        }
        ordered = {kind: given[kind] for kind in ("mle", "bootstrap", "bayes") if kind in given}
        return cls(ordered, validate.proportion("level", level))

    @property
    def first(self) -> Fit:
        """The maximum-likelihood fit if there is one, and otherwise the posterior."""
        if not self.fits:
            raise NoEstimateError(self.failures["mle"])
        return next(iter(self.fits.values()))

    @property
    def data(self) -> Data:
        return self._subject[1] if self._subject else self.first.data

    @property
    def model(self) -> Model:
        return self._subject[0] if self._subject else self.first.model

    @property
    def formatter(self) -> Formatter:
        return Formatter(self.model, self.data)

    voice = formatter  # its name in earlier releases

    @cached_property
    def where(self) -> dict[str, Any]:
        """The `stress` or `step` of the life quantities: normal use if the model reaches it, or the mildest step."""
        layout = self.data.layout
        if layout.use_stress is not None and reaches_use_stress(bind(self.model, self.data)):
            return {"stress": layout.use_stress}
        return {"step": layout.mildest_step}

    @property
    def place(self) -> str:
        """`where`, in words."""
        layout = self.data.layout
        if isinstance(self.where.get("stress"), Schedule):
            return f"the use schedule ({stress_text(layout.use_stress, layout.stress_unit)})"
        if "stress" in self.where:
            return f"the use stress of {stress_text(layout.use_stress, layout.stress_unit)}"
        return f"the stress of {layout.step_name(self.where['step'])}"

    @cached_property
    def _answers(self) -> tuple[dict[str, dict[str, pd.DataFrame]], list[SSLTWarning], pd.DataFrame, Verdict | None]:
        warnings: list[SSLTWarning] = []
        with collect_warnings(warnings):
            for warning in (*self.data.warnings, *(warning for fit in self.fits.values() for warning in fit.warnings)):
                warn(warning)
            for check in (check for check in self.checks if check.outcome == "failed"):
                warn(
                    CheckWarning(
                        f"{check}. {display.sentence(check.advice)} Or accept it: {display.acceptance([check.name])}"
                    )
                )
            tables = {kind: self._tables(fit) for kind, fit in self.fits.items()}
            bound = self._leading.lower(0.1, self.level)
            if is_far_apart(bound) and bound.attrs["method"] != "posterior":  # which warns of its prior instead
                warn(SSLTWarning("the estimate of the B10 life is over 100 times its lower bound; do not quote it"))
            wanted, posterior = self.requirement and self.requirement._at(self.level), self.fits.get("bayes")
            return tables, warnings, bound, judge(wanted, self._leading, posterior, self.checks) if wanted else None

    @cached_property
    def _routine_checks(self) -> RoutineChecks:
        return RoutineChecks(bind(self.model, self.data), self.data)

    @cached_property
    def checks(self) -> tuple[Check, ...]:
        """The checks of the direction of stress, the law, the fit and each unused column. See `Check`."""
        accepted = accepted_names(self.accept, self.data)
        return tuple(
            replace(check, outcome="accepted") if check.outcome == "failed" and check.name in accepted else check
            for check in self._routine_checks.results()
        )

    @cached_property
    def _leading(self) -> LeadingBounds:
        parameters, mle, method = bind(self.model, self.data), self.fits.get("mle"), self.life_method("mle")
        if "mle" not in {**self.fits, **self.failures} or unidentified_direction(parameters) is not None:
            return LeadingBounds(parameters, self.data, self.where, self.first, None, None, ())
        if method is not None or not self.monotone_bound:
            return LeadingBounds(parameters, self.data, self.where, mle if method else None, method, mle, ())
        restricted = self._routine_checks.restricted
        assumed = () if self.model.monotone else restricted.model._monotone_slopes
        return LeadingBounds(restricted, self.data, self.where, None, None, mle, assumed)

    @property
    def lower_bound(self) -> pd.DataFrame:
        """The one-sided bound on the B10 life at `where` with which the summary leads.

        It is the calibrated bound, or the profile's if the test is too large or cannot be simulated. It assumes that
        stress does not lengthen life, where that is known and the data allow it; then so does its ``estimate``.
        ``attrs`` has its ``method``, and ``monotone`` if it made that assumption. If a likelihood interval was named
        it is that one's, and without maximum likelihood the posterior's; neither assumes anything more.
        """
        return self._answers[2]

    @property
    def verdict(self) -> Verdict | None:
        """Whether the `requirement` is shown at `where`, by the method of `lower_bound`; None without one."""
        return self._answers[3]

    def life_method(self, kind: str) -> str | None:
        """Return a fit's interval method for life quantities.

        What several causes make has no exact one. The lower end of a skewed life's HPD interval is noise.
        """
        method = self.intervals.get(kind, "equal_tailed" if kind == "bayes" else None)
        return None if method == "exact" and len(self.data.causes) > 1 else method

    def _tables(self, fit: Fit) -> dict[str, pd.DataFrame]:
        tables = {"parameters": fit.summary(self.views, method=self.intervals.get(fit.kind), level=self.level)}
        method = self.life_method(fit.kind)
        lives = fit.table(named_quantities(fit.parameters, LIVES, **self.where), method, self.level)
        tables["life"] = lives.drop(columns=["stress", "step", "cause"], errors="ignore").rename(
            columns={"parameter": "life"}
        )
        if len(self.data.causes) > 1:
            shares = fit.cause_probability(
                **self.where, method="log_wald" if fit.kind == "mle" else method, level=self.level
            )
            tables["causes"] = shares.drop(columns=["stress", "step"], errors="ignore")
        return tables

    @property
    def tables(self) -> dict[str, dict[str, pd.DataFrame]]:
        """For each kind of fit: its ``parameters``, its ``life`` at `where`, and the ``causes``' shares there."""
        return self._answers[0]

    @property
    def warnings(self) -> list[SSLTWarning]:
        """Every doubt of the fits and their tables, once each."""
        return self._answers[1]

    @property
    def leading_cause(self) -> tuple[str, float]:
        """The cause that ends most lives at `where`, and its share of them, by the `first` fit.

        With no fit it is the cause that failed most in the test, and its share is NaN.
        """
        if len(self.data.causes) == 1:
            return self.data.causes[0], 1.0
        if not self.fits:
            return self.data.causes[failures_by_cause(self.data).argmax()], float("nan")
        shares = self.tables[self.first.kind]["causes"]
        return self.data.causes[shares["estimate"].argmax()], float(shares["estimate"].max())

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
    method: str = "both",
    level: float = 0.95,
    intervals: Sequence[str] | str = (),
    parameters: Sequence[str] | None = None,
    information: str = "observed",
    replicates: int = 0,
    priors: Any = None,
    draws: int = 1000,
    chains: int = 4,
    seed: int | None = None,
    progress: bool = True,
    requirement: Requirement | str | None = None,
    accept: Sequence[str] | str = (),
    monotone_bound: bool = True,
) -> Analysis:
    """Fit a model, and give the life in normal use, its limits and the leading cause.

    Parameters
    ----------
    method
        ``"mle"``, ``"bayes"`` or ``"both"``. A maximum-likelihood estimate that does not exist is
        reported, beside the `life_bound`; with ``"mle"`` and no bound either, it is refused.
    intervals
        Interval methods in place of the defaults, at most one for each kind of fit.
    parameters
        The views to report.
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
    validate.choice("method", method, METHODS)
    level, seed, bound = validate.proportion("level", level), validate.resolve_seed(seed), bind(model, data)
    bound.entries(parameters)
    if priors is None:
        check_identifiability(bound)
    if data.layout.use_stress is not None:
        conditions(bound)
    if requirement is not None:
        required_life(requirement := Requirement.parse(requirement), model, data)
    if not isinstance(monotone_bound, bool):
        raise ArgumentError(f"monotone_bound must be True or False, not {monotone_bound!r}")
    accept, chosen = accepted_names(accept, data), _by_kind(validate.listed(intervals))
    replicates = validate.amount("replicates", replicates, least=0) or (1000 if "bootstrap" in chosen else 0)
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

    with collect_warnings([]):  # each fit keeps its own, and they are issued once below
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
        bounded = analysis.lower_bound["lower"][0] > 0
    has_rare_cause = data.failures > 0 and len(data.causes) > 1 and failures_by_cause(data).min() <= RARE
    if not (fits or bounded or has_rare_cause):
        raise NoEstimateError(f"{failures['mle']}\nFor the B10 life, {no_bound(analysis._leading.parameters, data)}")
    analysis.warnings.extend(
        SSLTWarning(f"there is no {FITS[kind]} fit: {why.split('. You can')[0]}") for kind, why in failures.items()
    )
    for warning in analysis.warnings[len(data.warnings) :]:  # those were issued when the data were read
        warn(warning)
    return analysis


def _by_kind(names: list[str]) -> dict[str, str]:
    kinds = {name: kind for kind, own in INTERVALS.items() for name in own}
    chosen = {kinds[validate.choice("interval", name, kinds)]: name for name in names}
    if len(chosen) < len(set(names)):
        raise ArgumentError(f"give at most one interval for each kind of fit, not {' and '.join(names)}")
    return chosen
