"""How the causes of one unit depend on one another."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

from bayes_sslt import validate
from bayes_sslt.backends.ops import Ops, Tensor
from bayes_sslt.errors import ModelError
from bayes_sslt.experiment.causes import label

KINDS = ("gumbel", "clayton", "marshall_olkin")
_MOST_TAU, _LEAST_HAZARD = 0.95, 1e-280


@dataclass(frozen=True, repr=False)
class Dependence:
    """Causes that are not independent. Each cause's parameters are still those of its life alone.

    Parameters
    ----------
    kind
        ``"gumbel"`` or ``"clayton"``: a copula on the causes' survival functions. Gumbel's ties their early failures,
        and Clayton's their late ones. ``"marshall_olkin"``: a cause labelled such as ``1+2`` is a shock that fails
        both parts at once, and a part's life alone then counts every shock that strikes it.
    tau
        A copula's Kendall's tau, from 0 to 0.95. It is assumed, since competing risks cannot show it.

    Examples
    --------
    >>> model = sslt.Model("weibull", dependence=sslt.Dependence("gumbel", 0.5))
    >>> round(sslt.fit_mle(model, sslt.datasets.solar_lighting()).log_likelihood, 4)
    -71.7232
    """

    kind: str
    tau: float | None = None

    def __post_init__(self) -> None:
        if (validate.choice("dependence", self.kind, KINDS, ModelError) == "marshall_olkin") != (self.tau is None):
            raise ModelError(
                'a copula needs an assumed tau, as in Dependence("gumbel", 0.5); marshall_olkin takes none'
            )
        if self.tau is not None:
            if not 0 <= validate.number("tau", self.tau, ModelError) <= _MOST_TAU:
                raise ModelError(f"tau must lie from 0 to {_MOST_TAU}, not {self.tau:g}")
            object.__setattr__(self, "tau", float(self.tau))

    def __repr__(self) -> str:
        return f"Dependence({self.kind!r}{'' if self.tau is None else f', {self.tau!r}'})"

    def __str__(self) -> str:
        if self.tau is None:
            return "Marshall-Olkin shocks"
        return f"{self.kind.capitalize()} copula with a tau of {self.tau:g}"


class Copula(ABC):
    """An Archimedean copula: the causes' cumulative hazards H_j make the unit's H by ``ψ(H) = Σ ψ(H_j)``."""

    def __init__(self, tau: float) -> None:
        self.tau = tau

    @abstractmethod
    def log_psi(self, ops: Ops, hazard: Tensor) -> Tensor:
        """``log ψ(H)``."""

    @abstractmethod
    def hazard(self, ops: Ops, log_psi: Tensor) -> Tensor:
        """The inverse of `log_psi`."""

    @abstractmethod
    def log_slope(self, ops: Ops, hazard: Tensor) -> Tensor:
        """``log ψ'(H)``, up to a constant."""

    def joined(self, ops: Ops, hazards: Sequence[Tensor]) -> tuple[Tensor, list[Tensor]]:
        """Return the unit's cumulative hazard, and the log of the factor ``∂H/∂H_j`` on each cause's hazard."""
        hazards = [-ops.minimum(-own, -_LEAST_HAZARD) for own in hazards]
        total = self.hazard(ops, reduce(ops.logaddexp, (self.log_psi(ops, own) for own in hazards)))
        return total, [self.log_slope(ops, own) - self.log_slope(ops, total) for own in hazards]

    def gains(self, ops: Ops, hazards: Sequence[Tensor]) -> tuple[Tensor, list[Tensor]]:
        """Return the unit's cumulative hazard at close times (..., time), and each cause's part of its gains.

        Those are in proportion to the gains in ψ(H_j).
        """
        logs = [self.log_psi(ops, -ops.minimum(-own, -_LEAST_HAZARD)) for own in hazards]
        total = self.hazard(ops, whole := reduce(ops.logaddexp, logs))
        parts = [rise(ops.exp(own[..., :-1] - whole[..., 1:]), ops.exp(own[..., 1:] - whole[..., 1:])) for own in logs]
        scale = rise(total[..., :-1], total[..., 1:]) / sum(parts[1:], parts[0])
        return total, [part * scale for part in parts]


def rise(before: Tensor, after: Tensor) -> Tensor:
    """Return the gain of what cannot fall, which rounding must not take to 0 or below."""
    return after * (1 + 1e-13) - before + _LEAST_HAZARD


class Gumbel(Copula):
    """``ψ = H^θ``, with θ = 1/(1 − τ)."""

    def log_psi(self, ops: Ops, hazard: Tensor) -> Tensor:
        return ops.log(hazard) / (1 - self.tau)

    def hazard(self, ops: Ops, log_psi: Tensor) -> Tensor:
        return ops.exp(log_psi * (1 - self.tau))

    def log_slope(self, ops: Ops, hazard: Tensor) -> Tensor:
        return ops.log(hazard) * (self.tau / (1 - self.tau))


class Clayton(Copula):
    """``ψ = exp(θ·H) − 1``, with θ = 2τ/(1 − τ)."""

    def log_psi(self, ops: Ops, hazard: Tensor) -> Tensor:
        return (scaled := self.log_slope(ops, hazard)) + ops.log1mexp(ops.minimum(scaled, 700.0))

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
    """Return, for each cause, those that end its life alone: itself, and any shock that strikes all its parts."""
    if not (dependence and dependence.kind == "marshall_olkin"):
        return [(index,) for index in range(len(causes))]
    parts = [frozenset(label(part).casefold() for part in re.split("[+&]", cause)) for cause in causes]
    if len(set(parts)) < len(parts):
        raise ModelError(f"two of the causes {', '.join(causes)} are one shock; write its parts in one order")
    return [tuple(index for index, other in enumerate(parts) if own <= other) for own in parts]


def as_dependence(value: Any) -> Dependence | None:
    """Return a dependence, given itself or its plain data."""
    if isinstance(value, Dependence | None):
        return value
    return Dependence(value) if isinstance(value, str) else validate.build(Dependence, value, "dependence", ModelError)
