"""The numbers and checks behind a report, each worked out once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from bayes_sslt.analysis import Analysis
from bayes_sslt.checking.assumptions import assumption_sensitivity
from bayes_sslt.checking.goodness import GoodnessOfFit, goodness_of_fit
from bayes_sslt.checking.residuals import expected_failures
from bayes_sslt.errors import ArgumentError, SSLTError, collect_warnings
from bayes_sslt.frequentist.mle import MLEFit, fit_mle
from bayes_sslt.results.fit import Fit

T = TypeVar("T")
_SIMULATED_UNITS = 1_000_000  # in one check, unless that leaves too few tests
_FEWEST_TESTS = 39  # the least p-value is then 0.025
_MOST_UNITS = 200_000
_MOST_REFITTING = 100_000  # numbers in an evaluation × parameters² × causes


@dataclass(frozen=True)
class Missing:
    """Takes the place of a result that could not be computed, and says why."""

    reason: str


def attempt(work: Callable[[], T]) -> T | Missing:
    """Return a result, or the reason why the package refuses it."""
    try:
        return work()
    except SSLTError as error:
        return Missing(str(error).split(". You can")[0].rstrip("."))


class Evidence:
    """An analysis, and the further checks that its report makes."""

    def __init__(self, analysis: Analysis, seed: int) -> None:
        self.analysis, self.seed = analysis, seed
        self.posterior = analysis.fits.get("bayes")

    @property
    def main_fit(self) -> Fit:
        """The fit that the plots of life show: that of the leading bound, if it has one."""
        return self.analysis._leading.fit or self.analysis.first

    @property
    def likelihood_fit(self) -> MLEFit | None:
        """The maximum-likelihood fit, if there is one, under the leading bound's assumption about stress."""
        fit = self.analysis._leading.fit
        return fit if isinstance(fit, MLEFit) else self.analysis.fits.get("mle")

    def _tests(self, wanted: int) -> int:
        """Return how many tests a check simulates: fewer when each is large."""
        units = self.analysis.data.units
        if units > _MOST_UNITS:
            raise ArgumentError(f"a report simulates tests of at most {_MOST_UNITS:,} units, and this has {units:,}")
        return int(np.clip(_SIMULATED_UNITS // units, _FEWEST_TESTS, wanted))

    @cached_property
    def other_bounds(self) -> dict[str, pd.DataFrame]:
        """The B10 life with its one-sided lower bound, for each kind of fit but the one that the report leads with."""
        analysis = self.analysis
        leading = "bayes" if analysis.lower_bound.attrs["method"] == "posterior" else "mle"
        asked = {**analysis.where, "level": analysis.level, "side": "lower"}
        return {
            kind: fit.quantile(0.1, **asked, method=analysis.life_method(kind))
            for kind, fit in analysis.fits.items()
            if kind != leading
        }

    @cached_property
    def goodness(self) -> GoodnessOfFit | Missing:
        """The goodness-of-fit test, on a maximum-likelihood fit that is made here if need be."""
        analysis = self.analysis
        with collect_warnings([]):  # the test stores its own warnings, which are shown beside it
            mle = analysis.fits.get("mle") or attempt(lambda: fit_mle(analysis.model, analysis.data))
            if isinstance(mle, Missing):
                return Missing(f"the test needs a maximum-likelihood estimate, and there is none ({mle.reason})")
            return attempt(lambda: goodness_of_fit(mle, self._tests(500), seed=self.seed))

    @cached_property
    def assumptions(self) -> pd.DataFrame | Missing:
        """The B10 life under other models, if refitting is quick."""
        analysis = self.analysis
        if not (mle := self.likelihood_fit):
            return Missing("they are compared by maximum likelihood, and there is no such fit")
        work = mle.likelihood.width * mle.parameters.size**2 * len(analysis.data.causes)
        if work > _MOST_REFITTING:
            return Missing("refitting this test is slow; assumption_sensitivity, or --assumptions, does it")
        return attempt(lambda: assumption_sensitivity(mle, **analysis.where, level=analysis.level, progress=False))

    @cached_property
    def expected(self) -> pd.DataFrame | Missing:
        """Failures seen and expected, by step and cause: from the posterior if there is one."""
        if self.posterior is None:
            return attempt(lambda: expected_failures(self.analysis.first, replicates=self._tests(2000), seed=self.seed))
        return self.replay if isinstance(self.replay, Missing) else self.replay.counts()

    @cached_property
    def replay(self) -> Any:
        """Tests replayed from the posterior."""
        from bayes_sslt.bayes.predictive import posterior_predictive

        posterior = self.analysis.fits["bayes"]
        return attempt(lambda: posterior_predictive(posterior, draws=self._tests(1000), seed=self.seed))

    @cached_property
    def sensitivity(self) -> Any:
        """The power-scaling of the prior, for the B10 life and then the parameters."""
        from bayes_sslt.bayes.sensitivity import prior_sensitivity

        analysis = self.analysis
        return attempt(lambda: prior_sensitivity(analysis.fits["bayes"], level=analysis.level, **analysis.where))
