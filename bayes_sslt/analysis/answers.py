"""The main job in one call: life in normal use, how sure that is, and what limits it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_sslt import display, validate
from bayes_sslt.analysis import wording
from bayes_sslt.analysis.voice import FITS, Voice
from bayes_sslt.decisions.requirement import CONTRADICTED, NOT_SHOWN, SHOWN, Requirement, Verdict, required_life
from bayes_sslt.errors import ArgumentError, NoEstimateError, PriorWarning, SSLTWarning, collecting, warn
from bayes_sslt.experiment.data import Data
from bayes_sslt.experiment.schedule import Schedule
from bayes_sslt.experiment.stress import stress_text
from bayes_sslt.frequentist.bound import life_bound
from bayes_sslt.frequentist.calibration import is_affordable
from bayes_sslt.frequentist.diagnosis import USE_LIFE_BOUND
from bayes_sslt.frequentist.mle import fit_mle
from bayes_sslt.likelihood.design import blind_direction, require_able_design
from bayes_sslt.likelihood.prepared import bind
from bayes_sslt.model.model import Model
from bayes_sslt.parallel import watched
from bayes_sslt.results.conditions import conditions, knows_use
from bayes_sslt.results.fit import Fit, require_fit
from bayes_sslt.results.quantities import life_quantities, named_quantities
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
    """

    fits: Mapping[str, Any]
    level: float = 0.95
    intervals: Mapping[str, str] = field(default_factory=dict)
    views: Sequence[str] | None = None
    failures: Mapping[str, str] = field(default_factory=dict)
    _subject: tuple[Model, Data] | None = None  # for when there is no fit to tell them
    requirement: Requirement | None = None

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
    def voice(self) -> Voice:
        return Voice(self.model, self.data)

    @cached_property
    def where(self) -> dict[str, Any]:
        """The `stress` or `step` of the life quantities: normal use if the model reaches it, or the mildest step."""
        layout = self.data.layout
        if layout.use_stress is not None and knows_use(bind(self.model, self.data)):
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
        doubts: list[SSLTWarning] = []
        with collecting(doubts):
            for doubt in (*self.data.warnings, *(doubt for fit in self.fits.values() for doubt in fit.warnings)):
                warn(doubt)
            tables = {kind: self._tables(fit) for kind, fit in self.fits.items()}
            return tables, doubts, self._bound(0.1, self.level), self._verdict()

    def _bound(self, probability: float, level: float, side: str = "lower") -> pd.DataFrame:
        asked: dict[str, Any] = {**self.where, "level": level}
        if "mle" not in {**self.fits, **self.failures} or blind_direction(bind(self.model, self.data)) is not None:
            return _one_sided(self.first.quantile(probability, **asked, side=side), "posterior")
        method = self.life_method("mle")
        if method is None or not self.fits.get("mle"):
            method = "calibrated" if is_affordable(self.model, self.data) else "profile"
        if mle := self.fits.get("mle"):
            return _one_sided(mle.quantile(probability, **asked, method=method, side=side), method)
        return life_bound(self.model, self.data, probability, **asked, method=method)

    @property
    def lower_bound(self) -> pd.DataFrame:
        """The one-sided bound on the B10 life at `where` with which the summary leads. ``attrs`` has its method.

        It is the calibrated bound, unless another interval was asked for, or the test is too large or cannot be
        simulated; then it is the profile's. Without maximum likelihood it is the posterior's.
        """
        return self._answers[2]

    def _verdict(self) -> Verdict | None:
        if self.requirement is None:
            return None
        wanted = self.requirement._at(self.level)
        required, asked = required_life(wanted, self.model, self.data), (wanted.probability, wanted.level or self.level)
        bound, upper, remark = self._bound(*asked), np.inf, ""
        (estimate, lower), method = bound[["estimate", "lower"]].iloc[0], bound.attrs["method"]
        posterior, chance = self.fits.get("bayes"), None
        if "mle" in self.fits or method == "posterior":
            upper = self._bound(*asked, "upper")["upper"][0]
        verdict = SHOWN if lower >= required else CONTRADICTED if upper < required else NOT_SHOWN
        if posterior:
            life = life_quantities(posterior.parameters, "quantile", wanted.probability, **self.where)[0]
            chance = float(np.mean(life.reported(posterior.points) >= required))
            if not posterior.given_priors and any(isinstance(doubt, PriorWarning) for doubt in posterior.warnings):
                remark = "The Bayesian figures lean on the default prior, and cannot settle it."
                verdict = NOT_SHOWN if method == "posterior" else verdict
        if "step" in self.where and self.data.layout.levels > 1:
            remark = (
                f"With no life in use to go by, this is at {self.place}, and cannot contradict it. {remark}".strip()
            )
            verdict = NOT_SHOWN if verdict == CONTRADICTED else verdict
        if self.model.discrete:
            remark = f"A unit survives {required - 1:g} if it fails at {required:g} or later. {remark}".strip()
        if assumed := bound.attrs.get("assumed"):
            remark = f"A rare {assumed}. {remark}".strip()
        return Verdict(wanted, verdict, required, float(estimate), float(lower), float(upper), method, chance, remark)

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
            counts = self.data.records.failures(self.data.layout, possible=True)[0].sum(axis=0)
            return self.data.causes[counts.argmax()], float("nan")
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


def _one_sided(table: pd.DataFrame, method: str) -> pd.DataFrame:
    """Give a fit's one-sided table the columns of `life_bound`."""
    open_end = "upper" if table.attrs["side"] == "lower" else "lower"
    return display.titled(table.drop(columns=["sd", open_end]), **{**table.attrs, "method": method})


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
        require_able_design(bound)
    if data.layout.use_stress is not None:
        conditions(bound)
    if requirement is not None:
        required_life(requirement := Requirement.parse(requirement), model, data)
    chosen = _by_kind(validate.listed(intervals))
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

    with collecting([]):  # each fit keeps its own, and they are issued once below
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
    analysis = Analysis(fits, level, chosen, parameters, failures, (model, data), requirement)
    with watched(progress):
        bounded = analysis.lower_bound["lower"][0] > 0
    if not (fits or bounded):
        raise NoEstimateError(f"{failures['mle']}\nFor the B10 life, {analysis.warnings[-1]}")
    analysis.warnings.extend(
        SSLTWarning(f"there is no {FITS[kind]} fit: {why.split('. You can')[0]}") for kind, why in failures.items()
    )
    for doubt in analysis.warnings[len(data.warnings) :]:  # those were issued when the data were read
        warn(doubt)
    return analysis


def _by_kind(names: list[str]) -> dict[str, str]:
    kinds = {name: kind for kind, own in INTERVALS.items() for name in own}
    chosen = {kinds[validate.choice("interval", name, kinds)]: name for name in names}
    if len(chosen) < len(set(names)):
        raise ArgumentError(f"give at most one interval for each kind of fit, not {' and '.join(names)}")
    return chosen
