"""The answers drawn from a set of fits: life in normal use, how sure that is, and which cause limits it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd

from bayes_sslt import display
from bayes_sslt.analysis.formatter import Formatter
from bayes_sslt.analysis.leading import FAR_APART, WIDE_RANGE, LeadingBounds, is_far_apart
from bayes_sslt.analysis.verdict import judge
from bayes_sslt.checking.routine import Check, RoutineChecks, accepted_names
from bayes_sslt.decisions.requirement import Requirement, Verdict
from bayes_sslt.errors import CheckWarning, NoEstimateError, SSLTWarning, collect_warnings, warn
from bayes_sslt.experiment.data import Data
from bayes_sslt.experiment.schedule import Schedule
from bayes_sslt.experiment.stress import stress_text
from bayes_sslt.frequentist.likelihood_bounds import failures_by_cause
from bayes_sslt.internals import HidesInternals
from bayes_sslt.likelihood.identifiability import unidentified_direction
from bayes_sslt.likelihood.prepared import bind
from bayes_sslt.model.model import Model
from bayes_sslt.names import IntervalMethod
from bayes_sslt.results.conditions import reaches_use_stress
from bayes_sslt.results.fit import Fit
from bayes_sslt.results.quantities import named_quantities

LIVES = ("B10", "median_life", "mean_life")


@dataclass(frozen=True)
class _Computed:
    tables: dict[str, dict[str, pd.DataFrame]]
    warnings: list[SSLTWarning]
    lower_bound: pd.DataFrame
    verdict: Verdict | None


@dataclass(frozen=True, eq=False, repr=False)
class Answers(HidesInternals):
    """What an `Analysis` computes from its fits, which `wording` then puts into words. See there for the fields."""

    fits: Mapping[str, Any]
    level: float = 0.95
    intervals: Mapping[str, IntervalMethod] = field(default_factory=dict)
    views: Sequence[str] | None = None
    failures: Mapping[str, str] = field(default_factory=dict)
    _subject: tuple[Model, Data] | None = None  # the model and the data, which are needed even if no fit exists
    requirement: Requirement | None = None
    accept: Sequence[str] = ()
    monotone_bound: bool = True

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
    def _computed(self) -> _Computed:
        """Everything that can raise a warning, computed together so that the list of warnings is complete."""
        warnings: list[SSLTWarning] = []
        with collect_warnings(warnings):
            for source in (self.data, *self.fits.values()):
                for warning in source.warnings:
                    warn(warning)
            for check in self.checks:
                if check.outcome == "failed":
                    options = f"{display.sentence(check.advice)} Or accept it: {display.acceptance([check.name])}"
                    warn(CheckWarning(f"{check}. {options}"))
            tables = {kind: self._tables(fit) for kind, fit in self.fits.items()}
            bound = self._leading.lower(0.1, self.level)
            if is_far_apart(bound) and bound.attrs["method"] != "posterior":  # a posterior warns of its prior instead
                text = f"the estimate of the B10 life is over {FAR_APART} times its lower bound; do not quote it"
                warn(SSLTWarning(text))
            elif self._leading.has_wide_range(bound, self.level):
                text = f"the data also allow a B10 life over {WIDE_RANGE:,} times its lower bound"
                warn(SSLTWarning(f"{text}. Quote the bound, not the estimate; fixing a slope or shape would narrow it"))
            verdict = None
            if self.requirement is not None:
                verdict = judge(self.requirement._at(self.level), self._leading, self.fits.get("bayes"), self.checks)
        return _Computed(tables, warnings, bound, verdict)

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
        """The one-sided bound on the B10 life at `where` with which the summary opens.

        It is the calibrated bound, or the profile's if the test is too large or cannot be simulated. It assumes that
        stress does not lengthen life, where that is known and the data allow it; then so does its ``estimate``.
        ``attrs`` has its ``method``, and ``monotone`` if it made that assumption. If a likelihood interval was named
        the bound is of that kind, and without maximum likelihood it is the posterior's. Neither makes the assumption.
        """
        return self._computed.lower_bound

    @property
    def verdict(self) -> Verdict | None:
        """Whether the `requirement` is shown at `where`, by the method of `lower_bound`; None without one."""
        return self._computed.verdict

    def life_method(self, kind: str) -> IntervalMethod | None:
        """Return a fit's interval method for life quantities.

        A life with several causes has no exact interval, and gets the default. A posterior's default here is
        equal-tailed, because the lower end of an HPD interval is mostly Monte Carlo noise when life is very skewed.
        """
        method = self.intervals.get(kind)
        if method is None and kind == "bayes":
            return "equal_tailed"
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
        return self._computed.tables

    @property
    def warnings(self) -> list[SSLTWarning]:
        """The warnings raised for the data, the fits, the checks and the tables, once each."""
        return self._computed.warnings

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
