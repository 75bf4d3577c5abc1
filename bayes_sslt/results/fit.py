"""`Fit`: the questions that every kind of fit answers."""

from dataclasses import dataclass

import pandas as pd

from bayes_sslt.errors import ArgumentError
from bayes_sslt.names import IntervalMethod, Side
from bayes_sslt.results.acceleration import DEFAULT_P, acceleration_factors, equivalent_times, probability_or_p
from bayes_sslt.results.arguments import Causes, Durations, Numbers, Profile, QuantityNames, Steps, Stresses
from bayes_sslt.results.base import FitBase
from bayes_sslt.results.base import warn_about_stress_units as warn_about_stress_units
from bayes_sslt.results.quantities import parameter_quantities, relative_risks


@dataclass(frozen=True, eq=False, repr=False)
class Fit(FitBase):
    """A model fitted to data: by maximum likelihood, the bootstrap or Bayes.

    In the formulas of its methods, S is a unit's survival function, and h_j is the hazard of cause j.
    Every method returns a DataFrame that ends in the columns ``estimate, sd, lower, upper``. Its
    caption, and its ``attrs``, say which interval method and level were used. The methods share these arguments.

    stress, step
        A stress or a `Schedule`, or the number of a step whose stress to hold; one or a list. By default,
        the plan's `use_stress`. An untested stress needs a stress law.
    profile
        Instead of those, a stress that changes with time: True for the test's own steps, the name of one of
        its profiles, or any `Plan`.
    cause
        A cause's label or name, or a list of them.
    method
        The kind of interval: one of the fit's `methods`, and by default the first.
    level
        The confidence or credible level.
    side
        ``"both"``, or ``"lower"`` or ``"upper"`` for a one-sided bound.

    Attributes
    ----------
    model, data
        The `Model` that was fitted, and the `Data` that it was fitted to.
    warnings
        The warnings raised while fitting. Each was also issued as a Python warning.
    """

    def summary(
        self,
        parameters: QuantityNames | None = None,
        *,
        method: IntervalMethod | None = None,
        level: float = 0.95,
        side: Side = "both",
        every_step: bool = False,
    ) -> pd.DataFrame:
        """Return the estimates and intervals of the parameters, in step order and then cause order.

        Parameters
        ----------
        parameters
            Which to report, such as ``["rate", "shape"]``. By default the model's own, without the fixed ones.
        every_step
            Under the tampered relation, give the scale of the later steps too.

        Examples
        --------
        >>> mle = sslt.fit_mle(sslt.Model("exponential"), sslt.datasets.han_type1())
        >>> mle.summary("scale", method="log_wald").round(2)
        95% log_wald intervals
          parameter  step cause  estimate    sd  lower  upper
        0     scale     1     1      8.30  3.14   3.96  17.41
        1     scale     1     2     11.62  5.20   4.84  27.92
        2     scale     2     1      3.86  1.72   1.61   9.27
        3     scale     2     2      3.21  1.31   1.44   7.15
        """
        return self.table(parameter_quantities(self.parameters, parameters, every_step), method, level, side)

    def quantile(
        self,
        probability: Numbers,
        *,
        stress: Stresses | None = None,
        step: Steps | None = None,
        profile: Profile | None = None,
        cause: Causes | None = None,
        method: IntervalMethod | None = None,
        level: float = 0.95,
        side: Side = "both",
    ) -> pd.DataFrame:
        """Return the time t at which ``1 − S(t) = probability``: 0.10 gives the B10 life.

        With `cause`, it is the life if that cause acted alone.

        Examples
        --------
        >>> mle = sslt.fit_mle(sslt.Model("exponential"), sslt.datasets.han_type1())
        >>> mle.quantile([0.1, 0.5], step=1).estimate.round(2).tolist()
        [0.51, 3.36]
        """
        quantities = self._life("quantile", probability, cause, stress=stress, step=step, profile=profile)
        return self._life_table(quantities, method, level, side, stress)

    def reliability(
        self,
        time: Numbers,
        *,
        stress: Stresses | None = None,
        step: Steps | None = None,
        profile: Profile | None = None,
        cause: Causes | None = None,
        method: IntervalMethod | None = None,
        level: float = 0.95,
        side: Side = "both",
    ) -> pd.DataFrame:
        """Return S(t), the probability of surviving to a time. With `cause`, if that cause acted alone.

        Examples
        --------
        >>> mle = sslt.fit_mle(sslt.Model("exponential"), sslt.datasets.han_type1())
        >>> mle.reliability(2.0, step=1).estimate.round(2).tolist()
        [0.66]
        """
        quantities = self._life("reliability", time, cause, stress=stress, step=step, profile=profile)
        return self._life_table(quantities, method, level, side, stress)

    def mean_life(
        self,
        *,
        stress: Stresses | None = None,
        step: Steps | None = None,
        cause: Causes | None = None,
        method: IntervalMethod | None = None,
        level: float = 0.95,
        side: Side = "both",
    ) -> pd.DataFrame:
        """Return the mean life, ``∫ S(t) dt``. With `cause`, if that cause acted alone.

        Examples
        --------
        >>> mle = sslt.fit_mle(sslt.Model("exponential"), sslt.datasets.han_type1())
        >>> mle.mean_life(step=1, cause="1").estimate.round(2).tolist()
        [8.3]
        """
        quantities = self._life("mean_life", None, cause, stress=stress, step=step)
        return self._life_table(quantities, method, level, side, stress)

    def hazard(
        self,
        time: Numbers,
        *,
        stress: Stresses | None = None,
        step: Steps | None = None,
        profile: Profile | None = None,
        cause: Causes | None = None,
        method: IntervalMethod | None = None,
        level: float = 0.95,
        side: Side = "both",
    ) -> pd.DataFrame:
        """Return the failure rate of the units still working at a time: ``Σ h_j(t)``, or with `cause` its h_j(t).

        Examples
        --------
        >>> mle = sslt.fit_mle(sslt.Model("exponential"), sslt.datasets.han_type1())
        >>> mle.hazard(2.0, step=1).estimate.round(2).tolist()
        [0.21]
        """
        quantities = self._life("hazard", time, cause, stress=stress, step=step, profile=profile)
        return self._life_table(quantities, method, level, side, stress)

    def hazard_proportion(
        self,
        time: Numbers,
        *,
        stress: Stresses | None = None,
        step: Steps | None = None,
        profile: Profile | None = None,
        cause: Causes | None = None,
        method: IntervalMethod | None = None,
        level: float = 0.95,
        side: Side = "both",
    ) -> pd.DataFrame:
        """Return each cause's share of the hazard at a time, ``h_j(t) / Σ h_k(t)``.

        Examples
        --------
        >>> mle = sslt.fit_mle(sslt.Model("exponential"), sslt.datasets.han_type1())
        >>> mle.hazard_proportion(2.0, step=1).estimate.round(2).tolist()
        [0.58, 0.42]
        """
        quantities = self._life("hazard_proportion", time, cause, stress=stress, step=step, profile=profile)
        return self._life_table(quantities, method, level, side, stress)

    def cumulative_incidence(
        self,
        time: Numbers,
        *,
        stress: Stresses | None = None,
        step: Steps | None = None,
        profile: Profile | None = None,
        cause: Causes | None = None,
        method: IntervalMethod | None = None,
        level: float = 0.95,
        side: Side = "both",
    ) -> pd.DataFrame:
        """Return the probability of failing from each cause by a time, ``F_j(t) = ∫₀ᵗ h_j(u) S(u) du``.

        Examples
        --------
        >>> mle = sslt.fit_mle(sslt.Model("exponential"), sslt.datasets.han_type1())
        >>> mle.cumulative_incidence(2.0, profile=True).estimate.round(2).tolist()
        [0.2, 0.14]
        """
        quantities = self._life("cumulative_incidence", time, cause, stress=stress, step=step, profile=profile)
        return self._life_table(quantities, method, level, side, stress)

    def cause_probability(
        self,
        *,
        stress: Stresses | None = None,
        step: Steps | None = None,
        profile: Profile | None = None,
        cause: Causes | None = None,
        method: IntervalMethod | None = None,
        level: float = 0.95,
        side: Side = "both",
    ) -> pd.DataFrame:
        """Return the probability that a failure is from each cause: ``F_j(∞) / Σ F_k(∞)``, of `cumulative_incidence`.

        Examples
        --------
        >>> mle = sslt.fit_mle(sslt.Model("exponential"), sslt.datasets.han_type1())
        >>> mle.cause_probability(step=2).estimate.round(2).tolist()
        [0.45, 0.55]
        """
        quantities = self._life("cause_probability", None, cause, stress=stress, step=step, profile=profile)
        return self._life_table(quantities, method, level, side, stress)

    def relative_risk(
        self,
        *,
        step: Steps | None = None,
        profile: Profile | None = None,
        cause: Causes | None = None,
        method: IntervalMethod | None = None,
        level: float = 0.95,
        side: Side = "both",
    ) -> pd.DataFrame:
        """Return ``π_ij = P(cause j | the unit fails in step i of the test)``.

        References
        ----------
        Han and Kundu (2015), on step-stress tests with generalized exponential competing risks.

        Examples
        --------
        >>> mle = sslt.fit_mle(sslt.Model("exponential"), sslt.datasets.han_type1())
        >>> mle.relative_risk(cause="1").estimate.round(2).tolist()
        [0.58, 0.45]
        """
        quantities = relative_risks(self.parameters, step, self._cause_labels(cause), profile)
        return self._life_table(quantities, method, level, side)

    def acceleration_factor(
        self,
        stress: Stresses | None = None,
        *,
        step: Steps | None = None,
        profile: Profile | None = None,
        cause: Causes | None = None,
        probability: Numbers | None = None,
        p: Numbers = DEFAULT_P,
        method: IntervalMethod | None = None,
        level: float = 0.95,
        side: Side = "both",
    ) -> pd.DataFrame:
        """Return the life in use divided by the life at a stress, step or profile.

        With no use stress, the mildest step stands in for it.

        Parameters
        ----------
        probability
            The quantile of life that is compared: by default 0.1, the B10 life. It matters only for a unit with
            several causes, or under a stress that changes.
        p
            Another name for `probability`. Give one or the other.

        Examples
        --------
        >>> mle = sslt.fit_mle(sslt.Model("exponential"), sslt.datasets.han_type1())
        >>> mle.acceleration_factor(step=2, cause="1").estimate.round(2).tolist()  # 8.30 / 3.86
        [2.15]
        """
        probability = probability_or_p(probability, p)
        where = {"stress": stress, "step": step, "profile": profile}
        quantities = acceleration_factors(self.parameters, probability, self._cause_labels(cause), **where)
        return self._life_table(quantities, method, level, side, stress)

    def equivalent_time(
        self,
        time: Durations | None = None,
        *,
        stress: Stresses | None = None,
        step: Steps | None = None,
        profile: Profile | None = None,
        cause: Causes | None = None,
        method: IntervalMethod | None = None,
        level: float = 0.95,
        side: Side = "both",
    ) -> pd.DataFrame:
        """Return the time in use by which as many units fail as by a time on test: u with ``S_use(u) = S_test(t)``.

        By default the test is each of the data's own profiles, for as long as it ran.

        Examples
        --------
        >>> mle = sslt.fit_mle(sslt.Model("exponential"), sslt.datasets.han_type1())
        >>> mle.equivalent_time(cause="1").estimate.round(2).tolist()  # 3 + 3 × 2.15
        [9.46]
        """
        where = {"stress": stress, "step": step, "profile": profile}
        quantities = equivalent_times(self.parameters, self.data, time, self._cause_labels(cause), **where)
        return self._life_table(quantities, method, level, side, stress)


def require_fit(fit: object) -> None:
    """Raise an `ArgumentError` for anything but a fit."""
    if not isinstance(fit, Fit):
        raise ArgumentError(f"this takes a fit from fit_mle, bootstrap or fit_bayes, not a {type(fit).__name__}")
