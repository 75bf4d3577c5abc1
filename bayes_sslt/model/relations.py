"""Relations: how a cause's log scale follows the steps. Each is linear in its coefficients."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError, ModelError
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.experiment.plan import stress_text, temperature_scale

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
        found = f"not {unit!r}" if unit else "but none is given"
        raise ModelError(f"a temperature law needs the unit of the stress, {found}; set stress_unit to K, C or F")
    if (convert(stress) <= 0).any():
        raise ModelError(f"the stress {stress.min():g} {unit} is not above absolute zero; check stress_unit")
    return convert(stress)


def _log_stress(stress: np.ndarray, unit: str | None) -> np.ndarray:
    if (stress <= 0).any():
        raise ModelError(f"inverse_power needs stresses above 0, not {stress.min():g}; use loglinear")
    return np.log(stress)


def _inverse_energy(stress: np.ndarray, unit: str | None) -> np.ndarray:
    return 1 / (BOLTZMANN * kelvin(stress, unit))


@dataclass(frozen=True)
class Law:
    """``log scale = intercept + slope·covariate(stress) + offset(stress)``.

    Attributes
    ----------
    physical_sign
        The sign of a slope under which life falls as stress rises.
    steep
        A large value of shape × slope for a real product, if the slope has no unit of the user's.
    """

    covariate: Callable[[np.ndarray, str | None], np.ndarray]
    physical_sign: float
    steep: float = np.inf
    offset: Callable[[np.ndarray, str | None], np.ndarray] = lambda stress, unit: np.zeros_like(stress)


LAWS = {
    "loglinear": Law(lambda stress, unit: stress, -1),
    "arrhenius": Law(_inverse_energy, 1, 8.0),
    "inverse_power": Law(_log_stress, -1, 80.0),
    "eyring": Law(_inverse_energy, 1, 8.0, lambda stress, unit: -np.log(kelvin(stress, unit))),
}
RELATIONS = ("free", "ordered", "tampered", *LAWS)
SLOPES = ("slope", "slope_2")


class Relation:
    """A relation on the levels of one layout: ``log scale = design @ coefficients + offset``.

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
    """

    def __init__(self, name: str | tuple[str, ...], layout: Layout, monotone: bool = False) -> None:
        self.name, self.layout = name, layout
        self.laws = tuple(law for law in validate.listed(name) if law in LAWS)
        self.offset = np.zeros(layout.levels)
        self.views: tuple[str, ...] = ("scale",)
        if self.laws:
            self._standardize()
            if monotone:  # so that the physical sign of each coefficient is positive
                self.spread *= [LAWS[law].physical_sign for law in self.laws]
            self.design, self.offset = self.at(layout.stress or ())
            self.views = ("intercept", *SLOPES[: len(self.laws)])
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
        self.bounded = (np.arange(self.design.shape[1]) > 0) & (name == "ordered" or monotone)

    def _ranks(self) -> np.ndarray:
        if self.layout.stress is None:
            return np.arange(self.layout.levels)
        distinct = sorted(set(self.layout.stress))
        if (np.diff(np.array(distinct), axis=0) < 0).any():
            raise ModelError("ordered needs both stresses to rise together, and they do not; use free or a law")
        return np.array([distinct.index(stress) for stress in self.layout.stress])

    def _standardize(self) -> None:
        # Centring and scaling the covariates makes the fit indifferent to the unit of stress.
        stress = self.layout.stress
        if stress is None:
            raise ModelError(f"the relation {self.name!r} needs the stress of each step; give stress in the plan")
        if (stresses := len(validate.listed(stress[0]))) != len(self.laws):
            raise ModelError(
                f"the plan has {stresses} stresses at once but the relation has {len(self.laws)} laws; "
                'give one law for each, such as relation=("arrhenius", "inverse_power")'
            )
        covariates = self.covariates(stress)[0]
        self.centre, spread = covariates.mean(axis=0), np.ptp(covariates, axis=0)
        self.spread = np.where(spread > 0, spread, np.where(self.centre != 0, np.abs(self.centre), 1.0))

    def covariates(self, stress: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
        """Return the laws' covariates (stress, law) and offset (stress,) at some stresses."""
        columns = np.array(stress, float).reshape(len(stress), -1).T
        units = validate.listed(self.layout.stress_unit or [None] * len(self.laws))
        parts = [(LAWS[law], x, unit) for law, x, unit in zip(self.laws, columns, units, strict=True)]
        offsets = [law.offset(x, unit) for law, x, unit in parts]
        return np.column_stack([law.covariate(x, unit) for law, x, unit in parts]), np.sum(offsets, axis=0)

    def at(self, stress: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
        """Return the design and offset at some stresses: any under a law, and otherwise tested ones."""
        if not self.laws:
            levels = [self._tested(value) for value in stress]
            return self.design[levels], self.offset[levels]
        covariates, offset = self.covariates(stress)
        return np.column_stack([np.ones(len(offset)), (covariates - self.centre) / self.spread]), offset

    def _tested(self, stress: Any) -> int:
        tested, asked = self.layout.stress, stress_text(stress, self.layout.stress_unit)
        if tested is None:
            raise ArgumentError(f"the plan gives no stresses, so {asked} means nothing here; name a step instead")
        levels = [level for level, value in enumerate(tested) if np.allclose(value, stress, rtol=1e-12, atol=0)]
        if not levels:
            raise ArgumentError(
                f"{asked} was not tested, and the relation {self.name!r} says nothing of untested stresses; "
                f"name a step, or fit a stress law: {', '.join(LAWS)}"
            )
        if (self.design[levels] != self.design[levels[0]]).any():
            steps = " and ".join(str(level + 1) for level in levels)
            raise ArgumentError(f"steps {steps} ran at {asked}, each with its own scale; name the step")
        return levels[0]

    def coefficient(self, view: str) -> np.ndarray:
        """Return the row that turns a law's standardized coefficients into its intercept or a slope."""
        if view == "intercept":
            return np.array([1.0, *(-self.centre / self.spread)])
        index = SLOPES.index(view)
        return np.eye(1 + len(self.laws))[1 + index] / self.spread[index]
