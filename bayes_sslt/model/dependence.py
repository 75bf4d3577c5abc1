"""Dependence between the competing causes of one unit: Archimedean copulas, and common shocks."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, Literal, TypeAlias

from bayes_sslt import validate
from bayes_sslt.backends.ops import Ops, Tensor
from bayes_sslt.errors import ModelError
from bayes_sslt.experiment.causes import label

DependenceKind: TypeAlias = Literal["gumbel", "clayton", "marshall_olkin"]
KINDS = ("gumbel", "clayton", "marshall_olkin")
_MOST_TAU = 0.95
_LEAST_HAZARD = 1e-280  # keeps the log of a cumulative hazard finite


@dataclass(frozen=True, repr=False)
class Dependence:
    """An assumed dependence between causes. Each cause's parameters still describe its marginal life.

    A cause's marginal life is the life that a unit would have if no other cause acted. Let S_j be its survival
    function, ``H_j = −log S_j``, and S the unit's survival function.

    Parameters
    ----------
    kind
        - ``"gumbel"``: ``S = exp(−(Σ H_j^θ)^(1/θ))``, with ``θ = 1/(1 − tau)``. Dependence is strongest among early
          failures.
        - ``"clayton"``: ``S = (1 + Σ (S_j^−θ − 1))^(−1/θ)``, with ``θ = 2·tau/(1 − tau)``. Dependence is strongest
          among late failures.
        - ``"marshall_olkin"``: the causes are independent shocks, and one labelled such as ``1+2`` fails both parts at
          once. A part's marginal survival function is the product of those of all the shocks that strike it.
    tau
        A copula's Kendall's tau, from 0 to 0.95. It is assumed and not estimated, because competing-risks data cannot
        identify the dependence (Tsiatis 1975).

    References
    ----------
    Gumbel (1960), Bivariate exponential distributions, JASA 55.

    Clayton (1978), A model for association in bivariate life tables, Biometrika 65.

    Marshall and Olkin (1967), A multivariate exponential distribution, JASA 62.

    Tsiatis (1975), A nonidentifiability aspect of the problem of competing risks, PNAS 72.

    Examples
    --------
    >>> model = sslt.Model("weibull", dependence=sslt.Dependence("gumbel", 0.5))
    >>> round(sslt.fit_mle(model, sslt.datasets.solar_lighting()).log_likelihood, 4)
    -71.7232
    """

    kind: DependenceKind
    tau: float | None = None

    def __post_init__(self) -> None:
        is_copula = validate.choice("dependence", self.kind, KINDS, ModelError) != "marshall_olkin"
        if is_copula != (self.tau is not None):
            raise ModelError(
                'a copula needs an assumed tau, as in Dependence("gumbel", 0.5); marshall_olkin takes none'
            )
        if self.tau is not None:
            if not 0 <= validate.number("tau", self.tau, ModelError) <= _MOST_TAU:
                raise ModelError(f"tau must lie from 0 to {_MOST_TAU}, not {self.tau:g}")
            object.__setattr__(self, "tau", float(self.tau))

    def __repr__(self) -> str:
        if self.tau is None:
            return f"Dependence({self.kind!r})"
        return f"Dependence({self.kind!r}, {self.tau!r})"

    def __str__(self) -> str:
        if self.tau is None:
            return "Marshall-Olkin shocks"
        return f"{self.kind.capitalize()} copula with a tau of {self.tau:g}"


class Copula(ABC):
    """An Archimedean survival copula, written in terms of cumulative hazards (Nelsen 2006, chapter 4).

    The unit's cumulative hazard H solves ``ψ(H) = Σ ψ(H_j)``, where H_j is the marginal cumulative hazard of cause j,
    and ``ψ(H) = φ(exp(−H))`` for the copula's generator φ.
    """

    def __init__(self, tau: float) -> None:
        self.tau = tau

    @abstractmethod
    def log_psi(self, ops: Ops, hazard: Tensor) -> Tensor:
        """Return ``log ψ(H)`` for a cumulative hazard H."""

    @abstractmethod
    def hazard(self, ops: Ops, log_psi: Tensor) -> Tensor:
        """Return the cumulative hazard H at which ``log ψ(H)`` has a given value."""

    @abstractmethod
    def log_slope(self, ops: Ops, hazard: Tensor) -> Tensor:
        """Return ``log ψ'(H)``, up to an additive constant."""

    def joined(self, ops: Ops, hazards: Sequence[Tensor]) -> tuple[Tensor, list[Tensor]]:
        """Return the unit's cumulative hazard H, and for each cause the log of ``∂H/∂H_j = ψ'(H_j) / ψ'(H)``.

        That factor turns the cause's marginal hazard into its cause-specific hazard.
        """
        hazards = [_above_zero(ops, marginal) for marginal in hazards]
        total = self.hazard(ops, reduce(ops.logaddexp, (self.log_psi(ops, marginal) for marginal in hazards)))
        return total, [self.log_slope(ops, marginal) - self.log_slope(ops, total) for marginal in hazards]

    def gains(self, ops: Ops, hazards: Sequence[Tensor]) -> tuple[Tensor, list[Tensor]]:
        """Return the unit's cumulative hazard H on a fine grid (..., time), and each cause's part of its increments.

        An increment of H is divided among the causes in proportion to their increments of ψ(H_j).
        """
        log_psis = [self.log_psi(ops, _above_zero(ops, marginal)) for marginal in hazards]
        log_sum = reduce(ops.logaddexp, log_psis)
        total = self.hazard(ops, log_sum)
        # Dividing by Σψ at the end of each interval prevents overflow.
        parts = [
            rise(ops.exp(log_psi[..., :-1] - log_sum[..., 1:]), ops.exp(log_psi[..., 1:] - log_sum[..., 1:]))
            for log_psi in log_psis
        ]
        scale = rise(total[..., :-1], total[..., 1:]) / sum(parts[1:], parts[0])
        return total, [part * scale for part in parts]


def _above_zero(ops: Ops, hazard: Tensor) -> Tensor:
    """Return ``max(hazard, _LEAST_HAZARD)``, written with the minimum that every back end has."""
    return -ops.minimum(-hazard, -_LEAST_HAZARD)


def rise(before: Tensor, after: Tensor) -> Tensor:
    """Return ``after − before`` for a non-decreasing function, padded so that rounding cannot make it 0 or negative."""
    return after * (1 + 1e-13) - before + _LEAST_HAZARD


class Gumbel(Copula):
    """The copula of Gumbel (1960): ``ψ(H) = H^θ``, with ``θ = 1/(1 − τ)``."""

    def log_psi(self, ops: Ops, hazard: Tensor) -> Tensor:
        return ops.log(hazard) / (1 - self.tau)

    def hazard(self, ops: Ops, log_psi: Tensor) -> Tensor:
        return ops.exp(log_psi * (1 - self.tau))

    def log_slope(self, ops: Ops, hazard: Tensor) -> Tensor:
        return ops.log(hazard) * (self.tau / (1 - self.tau))


class Clayton(Copula):
    """The copula of Clayton (1978): ``ψ(H) = exp(θ·H) − 1``, with ``θ = 2τ/(1 − τ)``."""

    def log_psi(self, ops: Ops, hazard: Tensor) -> Tensor:
        scaled = self.log_slope(ops, hazard)  # θ·H
        return scaled + ops.log1mexp(ops.minimum(scaled, 700.0))

    def hazard(self, ops: Ops, log_psi: Tensor) -> Tensor:
        return ops.softplus(log_psi) * ((1 - self.tau) / (2 * self.tau))

    def log_slope(self, ops: Ops, hazard: Tensor) -> Tensor:
        return hazard * (2 * self.tau / (1 - self.tau))


def copula_of(dependence: Dependence | None, causes: Sequence[str]) -> Copula | None:
    """Return the copula that joins some causes, unless they are independent."""
    if not (dependence and dependence.tau and len(causes) > 1):
        return None
    return Gumbel(dependence.tau) if dependence.kind == "gumbel" else Clayton(dependence.tau)


def shocks_of(dependence: Dependence | None, causes: Sequence[str]) -> list[tuple[int, ...]]:
    """Return, for each cause, the indices of the causes that count towards its marginal life.

    That is the cause itself and, under the Marshall-Olkin model, every shock that strikes all of its parts.
    """
    if not (dependence and dependence.kind == "marshall_olkin"):
        return [(index,) for index in range(len(causes))]
    parts = [frozenset(label(part).casefold() for part in re.split("[+&]", cause)) for cause in causes]
    if len(set(parts)) < len(parts):
        raise ModelError(f"two of the causes {', '.join(causes)} are one shock; write its parts in one order")
    return [tuple(index for index, other in enumerate(parts) if struck <= other) for struck in parts]


def as_dependence(value: Any) -> Dependence | None:
    """Return a `Dependence`, given one, the name of its kind, or a dict of its fields."""
    if isinstance(value, Dependence | None):
        return value
    settings = {"kind": value} if isinstance(value, str) else value
    return validate.build(Dependence, settings, "dependence", ModelError)
