"""Relations: how a cause's log scale depends on the step or the stress. Each is linear in its coefficients.

With η_i the scale at level i, and b the coefficients:

- free: ``log η_i = b_i``;
- ordered: ``log η_i = b_1 − (b_2 + ... + b_r)``, where r is the rank of the level's stress, and b_2, ... ≥ 0;
- tampered: ``log η_1 = b_1`` and ``log η_i = b_1 − b_i``, so that b_i is a log acceleration factor (DeGroot and Goel
  1979; Sultana, Çetinkaya and Kundu, equation 3, where ``β = exp(−b_2)``);
- a life-stress law: see `Law` and `LAWS` (Nelson 1990, chapter 2). Only a law predicts life at an untested stress.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError, ModelError
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.experiment.stress import MAX_STRESSES, coded, stress_text, temperature_scale

BOLTZMANN = 8.617333262e-5  # eV/K

_TO_KELVIN: dict[str, Callable[[Any], Any]] = {
    "k": lambda t: t,
    "c": lambda t: t + 273.15,
    "f": lambda t: (t + 459.67) / 1.8,
}


def kelvin(stress: np.ndarray, unit: str | None) -> np.ndarray:
    """Convert temperatures to kelvin."""
    convert = _TO_KELVIN.get(temperature_scale(unit) or "")
    if convert is None:
        given = f"not {unit!r}" if unit else "but none is given"
        raise ModelError(f"a temperature law needs the unit of the stress, {given}; set stress_unit to K, C or F")
    if convert(stress.min(initial=np.inf)) <= 0:
        raise ModelError(f"the stress {stress.min():g} {unit} is not above absolute zero; check stress_unit")
    return convert(stress)


def _log_stress(stress: np.ndarray, unit: str | None) -> np.ndarray:
    if stress.min(initial=0) < 0:
        raise _not_positive(stress.min())
    with np.errstate(divide="ignore"):
        return np.maximum(np.log(stress), LOG_OF_ZERO)


def _not_positive(stress: float) -> ModelError:
    return ModelError(f"inverse_power needs stresses above 0, not {stress:g}; use loglinear")


def _inverse_energy(stress: np.ndarray, unit: str | None) -> np.ndarray:
    return 1 / (BOLTZMANN * kelvin(stress, unit))


@dataclass(frozen=True)
class Law:
    """A life-stress law: ``log scale = intercept + slope·covariate(stress) + offset(stress)``.

    Attributes
    ----------
    physical_sign
        The sign of a slope under which life falls as stress rises.
    steep
        The largest plausible value of shape × slope for a real product. It is infinite if there is no such value
        because the slope depends on the user's unit of stress.
    """

    covariate: Callable[[np.ndarray, str | None], np.ndarray]
    physical_sign: float
    steep: float = np.inf
    offset: Callable[[np.ndarray, str | None], np.ndarray] | None = None


LAWS = {
    # log η = a + b·x
    "loglinear": Law(lambda stress, unit: stress, physical_sign=-1),
    # log η = a + Ea/(k·T), with the activation energy Ea in eV
    "arrhenius": Law(_inverse_energy, physical_sign=1, steep=8.0),
    # log η = a + b·log x, so that life is proportional to x^−n with n = −b
    "inverse_power": Law(_log_stress, physical_sign=-1, steep=80.0),
    # log η = a + Ea/(k·T) − log T
    "eyring": Law(
        _inverse_energy, physical_sign=1, steep=8.0, offset=lambda stress, unit: -np.log(kelvin(stress, unit))
    ),
    # log η = a + b_c in category c, with b = 0 in the first; `Relation` builds the indicator variables
    "factor": Law(lambda stress, unit: stress, physical_sign=0),
}
STRESS_LAWS = tuple(law for law in LAWS if law != "factor")
RELATIONS = ("free", "ordered", "tampered", *LAWS)
SLOPES = ("slope", *(f"slope_{number}" for number in range(2, MAX_STRESSES + 1)))
# Stands in for the log of a stress of 0. The inverse power law's rate is then 0, or huge if its slope is positive.
LOG_OF_ZERO = -1000.0


@dataclass(frozen=True)
class Term:
    """One coefficient of a law, other than the intercept.

    Attributes
    ----------
    view
        Its name, such as ``"slope_2"``.
    law
        The name of its law.
    number, category
        For a factor: the category whose effect this is, and its position among the categories, counted from 1.
    """

    view: str
    law: str
    number: int | None = None
    category: str | None = None


class Relation:
    """A relation on the levels of one layout: ``log scale = design @ coefficients + offset``.

    `monotone` names the slopes that keep the sign under which life never grows with stress.

    Attributes
    ----------
    design : (level, coefficient)
    offset : (level,)
    bounded : (coefficient,)
        True for each coefficient that may not be negative.
    views
        The names under which the relation is reported by default.
    laws
        The name of the law of each stress; empty if the relation says nothing of untested stresses.
    terms
        Under a law, what each coefficient after the first is.
    centre, spread : (term,)
        Under a law, the design holds ``(covariate − centre) / spread``. An interaction has a spread but no centre.
    """

    def __init__(
        self, name: str | tuple[str, ...], layout: Layout, monotone: Sequence[str] = (), interaction: bool = False
    ) -> None:
        self.name, self.layout, self.interaction = name, layout, interaction
        self.laws = tuple(law for law in validate.listed(name) if law in LAWS)
        self.offset = np.zeros(layout.levels)
        self.views: tuple[str, ...] = ("scale",)
        self.terms: list[Term] = []
        if self.laws:
            self._check_laws()
            self._standardize(monotone)
            self.views = ("intercept", *dict.fromkeys(term.view for term in self.terms))
        elif layout.varies:
            raise self.needs_law()
        elif name == "ordered":
            rank = self._ranks()
            self.design = -(rank[:, None] >= np.arange(rank.max() + 1)).astype(float)
            self.design[:, 0] = 1
        else:
            self.design = np.eye(layout.levels)
        if name == "tampered" and layout.levels > 1:
            self.design *= -1
            self.design[:, 0] = 1
            self.views = ("scale", "acceleration")
        self.bounded = (np.arange(self.design.shape[1]) > 0) & (name == "ordered")
        self.bounded[1 : 1 + len(self.terms)] = [term.view in monotone for term in self.terms]

    def needs_law(self) -> ModelError:
        """Return the error for a stress that ramps or cycles under a relation that is not a life-stress law."""
        return ModelError(
            f"the relation {self.name!r} gives a life for each step and none between, but this stress ramps, cycles or "
            f"follows a log; use a law: {', '.join(STRESS_LAWS)}"
        )

    def _ranks(self) -> np.ndarray:
        """Return the rank of each level's stress, from 0. With no stresses given, the steps are taken to rise."""
        if self.layout.stress is None:
            return np.arange(self.layout.levels)
        distinct = sorted(set(self.layout.stress))
        if self.layout.categories or (np.diff(np.array(distinct), axis=0) < 0).any():
            raise ModelError("ordered needs all stresses to rise together, and they do not; use free or a law")
        return np.array([distinct.index(stress) for stress in self.layout.stress])

    def _check_laws(self) -> None:
        layout, laws = self.layout, self.laws
        if not layout.width:
            raise ModelError(f"the relation {self.name!r} needs the stress of each step; give stress in the plan")
        if layout.width != len(laws):
            raise ModelError(
                f"the plan has {layout.width} stresses at once but the relation has {len(laws)} laws; "
                'give one law for each, such as relation=("arrhenius", "inverse_power")'
            )
        for index, law in enumerate(laws):
            is_category = index >= len(laws) - len(layout.categories)
            mismatch = f"the law of stress {index + 1} is {law!r}, but that stress is"
            if is_category and law != "factor":
                raise ModelError(f"{mismatch} a category, so its law is 'factor'")
            if law == "factor" and not is_category:
                raise ModelError(f"{mismatch} a number; write a factor's categories as text, last")

    def _standardize(self, monotone: Sequence[str]) -> None:
        """Centre and scale the covariates, which makes the fit indifferent to the unit of stress."""
        layout, levels = self.layout, self.layout.stress_table
        self.terms = [Term(view, law) for view, law in zip(SLOPES, self.laws, strict=False) if law != "factor"]
        for view, labels in zip(SLOPES[len(self.terms) :], layout.categories, strict=False):
            self.terms += [Term(view, "factor", number, category) for number, category in enumerate(labels[1:], 2)]
        if layout.varies:  # a band at a stress of 0 has no log, so a small fraction of the top stress represents it
            levels = np.where(self.resting(levels), layout.bands.high.max(axis=0) / 32, levels)
        covariates = self._covariates(self._require_nonzero(levels))[0]
        self.centre, spread = covariates.mean(axis=1), np.ptp(covariates, axis=1)
        self.spread = np.where(spread > 0, spread, np.where(self.centre != 0, np.abs(self.centre), 1.0))
        # The coefficient of a monotone slope is positive when the slope has its physical sign.
        self.spread *= [LAWS[term.law].physical_sign if term.view in monotone else 1 for term in self.terms]
        if self.interaction:
            self.terms.append(Term("interaction", "interaction"))
            self.spread = np.append(self.spread, self.spread[0] * self.spread[1])
        self.design, self.offset = self.along(levels)

    def resting(self, stress: np.ndarray) -> np.ndarray:
        """Flag each of some stresses (..., stress) that is 0 under the inverse power law, and so adds no exposure."""
        return (stress == 0) & [law == "inverse_power" for law in self.laws]

    def _require_nonzero(self, stress: np.ndarray) -> np.ndarray:
        if self.resting(stress).any():
            raise _not_positive(0)
        return stress

    def _covariates(self, stress: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the laws' covariates (term, value) and offset (value,) at `coded` stresses (value, stress)."""
        units = validate.listed(self.layout.stress_unit or [None] * len(self.laws))
        rows, offset = [], np.zeros(len(stress))
        for name, values, unit in zip(self.laws, stress.T, units, strict=True):
            if name == "factor":
                continue
            law = LAWS[name]
            rows.append(law.covariate(values, unit))
            if law.offset:
                offset = offset + law.offset(values, unit)
        # A factor has an indicator variable for each category after its first.
        rows += [stress[:, SLOPES.index(term.view)] == term.number - 1 for term in self.terms if term.number]
        return np.array(rows, float).reshape(len(rows), len(stress)), offset

    def along(self, stress: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a law's design and offset at a schedule's `coded` stresses. Unlike `at`, it allows a stress of 0."""
        covariates, offset = self._covariates(stress)
        count = len(covariates)
        design = np.ones((1 + len(self.terms), len(stress)))
        design[1 : 1 + count] = (covariates - self.centre[:, None]) / self.spread[:count, None]
        if self.interaction:
            design[-1] = design[1] * design[2]
        return design.T, offset

    def at(self, stress: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
        """Return the design and offset at some stresses: any under a law, and otherwise tested ones."""
        if not self.laws:
            levels = [self._tested_level(value) for value in stress]
            return self.design[levels], self.offset[levels]
        return self.along(self._require_nonzero(coded(stress, self.layout.categories)))

    def _tested_level(self, stress: Any) -> int:
        tested, asked = self.layout.stress, stress_text(stress, self.layout.stress_unit)
        if tested is None:
            raise ArgumentError(f"the plan gives no stresses, so {asked} means nothing here; name a step instead")
        wanted = coded([stress], self.layout.categories)
        levels = np.flatnonzero(np.isclose(self.layout.stress_table, wanted, rtol=1e-12, atol=0).all(axis=1)).tolist()
        if not levels:
            raise ArgumentError(
                f"{asked} was not tested, and the relation {self.name!r} says nothing of untested stresses; "
                f"name a step, or fit a stress law: {', '.join(STRESS_LAWS)}"
            )
        if (self.design[levels] != self.design[levels[0]]).any():
            steps = " and ".join(str(level + 1) for level in levels)
            raise ArgumentError(f"steps {steps} ran at {asked}, each with its own scale; name the step")
        return levels[0]

    def coefficient(self, view: str, number: int | None = None) -> np.ndarray:
        """Return the row that turns a law's standardized coefficients into its intercept or one of its terms."""
        rows = np.diag([1.0, *(1 / self.spread)])
        rows[0, 1 : 1 + len(self.centre)] = -self.centre / self.spread[: len(self.centre)]
        if self.interaction:  # (x − a)(y − b) = ab − bx − ay + xy
            a, b = self.centre[:2]
            rows[:3, -1] = np.array([a * b, -b, -a]) / self.spread[-1]
        names = [("intercept", None), *((term.view, term.number) for term in self.terms)]
        return rows[names.index((view, number))]
