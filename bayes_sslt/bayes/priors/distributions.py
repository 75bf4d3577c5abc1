"""The distributions that a prior may have.

Names and arguments are PyMC's. Quantiles and normalising constants come from SciPy. Each log density is also written
out, up to a constant, so that it can run on NumPy, in a PyTensor graph for PyMC, or in the compiled sampler. Its
argument `ops`, an `Ops`, supplies that back end's `log`, `exp` and other functions.

These log densities hold only inside the support. They do not check it, since the sampler never leaves it.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy import special, stats

from bayes_sslt.backends.ops import Ops

Arguments = Mapping[str, Any]
DistributionName: TypeAlias = Literal[
    "Normal",
    "StudentT",
    "Cauchy",
    "Laplace",
    "Logistic",
    "TruncatedNormal",
    "LogNormal",
    "Gamma",
    "InverseGamma",
    "Exponential",
    "Weibull",
    "HalfNormal",
    "HalfCauchy",
    "Pareto",
    "Uniform",
    "Beta",
    "LogitNormal",
]


class _LogitNormal(stats.rv_continuous):
    """The distribution of X where ``logit(X) ~ Normal(mu, sigma)``, which SciPy lacks."""

    def _argcheck(self, mu: Any, sigma: Any) -> Any:
        return sigma > 0

    def _logpdf(self, x: Any, mu: Any, sigma: Any) -> Any:
        return stats.norm.logpdf(special.logit(x), mu, sigma) - np.log(x) - np.log1p(-x)

    def _cdf(self, x: Any, mu: Any, sigma: Any) -> Any:
        return special.ndtr((special.logit(x) - mu) / sigma)

    def _ppf(self, q: Any, mu: Any, sigma: Any) -> Any:
        return special.expit(mu + sigma * special.ndtri(q))


@dataclass(frozen=True)
class Distribution:
    """How to evaluate one family of prior distributions.

    Attributes
    ----------
    arguments
        PyMC's argument names, each with its default, or None if it must be given.
    signed
        The arguments that need not be positive.
    scipy
        A function of PyMC's arguments. It returns a tuple: the SciPy distribution, then its positional arguments.
    log_kernel
        A function of `ops`, a value x in the support, and PyMC's arguments. It returns the log density at x, up to a
        constant.
    alternatives
        PyMC's other parameterisations: for each tuple of argument names, a function that gives the standard arguments.
    """

    arguments: Mapping[str, float | None]
    signed: tuple[str, ...]
    scipy: Callable[..., tuple[Any, ...]]
    log_kernel: Callable[..., Any]
    alternatives: Mapping[tuple[str, ...], Callable[..., Arguments]] = field(default_factory=dict)

    def call(self, method: str, arguments: Arguments, *x: Any) -> Any:
        """Call a method of SciPy's distribution, such as logpdf, cdf, ppf or support."""
        distribution, *scipy_arguments = self.scipy(**arguments)
        return getattr(distribution, method)(*x, *scipy_arguments)


def _beta_by_moments(mu: float, sigma: float) -> Arguments:
    """Return the arguments of the beta distribution with a given mean and standard deviation."""
    total = mu * (1 - mu) / sigma**2 - 1
    return {"alpha": mu * total, "beta": (1 - mu) * total}


def _truncated_normal(mu: Any, sigma: Any, lower: Any = -math.inf, upper: Any = math.inf) -> tuple[Any, ...]:
    return stats.truncnorm, (lower - mu) / sigma, (upper - mu) / sigma, mu, sigma


_LOGIT_NORMAL = _LogitNormal(a=0, b=1, name="logit_normal")
_MU_SIGMA = {"mu": 0.0, "sigma": 1.0}
_ALPHA_BETA = {"alpha": None, "beta": None}
_PRECISION: dict[tuple[str, ...], Callable[..., Arguments]] = {
    ("mu", "tau"): lambda mu, tau: {"mu": mu, "sigma": tau**-0.5}
}


def _normal_log_kernel(ops: Ops, x: Any, mu: Any, sigma: Any, **limits: Any) -> Any:
    return -0.5 * ((x - mu) / sigma) ** 2


def _student_log_kernel(ops: Ops, x: Any, nu: Any, mu: Any, sigma: Any) -> Any:
    return ops.log1p(((x - mu) / sigma) ** 2 / nu) * (-(nu + 1) / 2)


def _logit_normal_log_kernel(ops: Ops, x: Any, mu: Any, sigma: Any) -> Any:
    return _normal_log_kernel(ops, ops.log(x) - ops.log1p(-x), mu, sigma) - ops.log(x) - ops.log1p(-x)


DISTRIBUTIONS = {
    "Normal": Distribution(
        _MU_SIGMA, ("mu",), lambda mu, sigma: (stats.norm, mu, sigma), _normal_log_kernel, _PRECISION
    ),
    "StudentT": Distribution(
        {"nu": None, **_MU_SIGMA}, ("mu",), lambda nu, mu, sigma: (stats.t, nu, mu, sigma), _student_log_kernel
    ),
    "Cauchy": Distribution(
        _ALPHA_BETA,
        ("alpha",),
        lambda alpha, beta: (stats.cauchy, alpha, beta),
        lambda ops, x, alpha, beta: _student_log_kernel(ops, x, 1.0, alpha, beta),
    ),
    "Laplace": Distribution(
        {"mu": None, "b": None},
        ("mu",),
        lambda mu, b: (stats.laplace, mu, b),
        lambda ops, x, mu, b: (ops.minimum(x - mu, 0.0) + ops.minimum(mu - x, 0.0)) / b,
    ),
    "Logistic": Distribution(
        {"mu": 0.0, "s": 1.0},
        ("mu",),
        lambda mu, s: (stats.logistic, mu, s),
        lambda ops, x, mu, s: -ops.softplus((x - mu) / s) - ops.softplus((mu - x) / s),
    ),
    "TruncatedNormal": Distribution(
        {**_MU_SIGMA, "lower": -math.inf, "upper": math.inf},
        ("mu", "lower", "upper"),
        _truncated_normal,
        _normal_log_kernel,
    ),
    "LogNormal": Distribution(
        _MU_SIGMA,
        ("mu",),
        lambda mu, sigma: (stats.lognorm, sigma, 0, np.exp(mu)),
        lambda ops, x, mu, sigma: _normal_log_kernel(ops, ops.log(x), mu, sigma) - ops.log(x),
        _PRECISION,
    ),
    "Gamma": Distribution(
        _ALPHA_BETA,
        (),
        lambda alpha, beta: (stats.gamma, alpha, 0, 1 / beta),
        lambda ops, x, alpha, beta: ops.log(x) * (alpha - 1) - x * beta,
        {("mu", "sigma"): lambda mu, sigma: {"alpha": (mu / sigma) ** 2, "beta": mu / sigma**2}},
    ),
    "InverseGamma": Distribution(
        {"alpha": None, "beta": 1.0},
        (),
        lambda alpha, beta: (stats.invgamma, alpha, 0, beta),
        lambda ops, x, alpha, beta: -ops.log(x) * (alpha + 1) - beta / x,
        {("mu", "sigma"): lambda mu, sigma: {"alpha": 2 + (mu / sigma) ** 2, "beta": mu * (1 + (mu / sigma) ** 2)}},
    ),
    "Exponential": Distribution(
        {"lam": 1.0},
        (),
        lambda lam: (stats.expon, 0, 1 / lam),
        lambda ops, x, lam: -x * lam,
        {("scale",): lambda scale: {"lam": 1 / scale}},
    ),
    "Weibull": Distribution(
        _ALPHA_BETA,
        (),
        lambda alpha, beta: (stats.weibull_min, alpha, 0, beta),
        lambda ops, x, alpha, beta: ops.log(x) * (alpha - 1) - ops.exp(ops.log(x / beta) * alpha),
    ),
    "HalfNormal": Distribution(
        {"sigma": 1.0},
        (),
        lambda sigma: (stats.halfnorm, 0, sigma),
        lambda ops, x, sigma: _normal_log_kernel(ops, x, 0.0, sigma),
    ),
    "HalfCauchy": Distribution(
        {"beta": None},
        (),
        lambda beta: (stats.halfcauchy, 0, beta),
        lambda ops, x, beta: _student_log_kernel(ops, x, 1.0, 0.0, beta),
    ),
    "Pareto": Distribution(
        {"alpha": None, "m": None},
        (),
        lambda alpha, m: (stats.pareto, alpha, 0, m),
        lambda ops, x, alpha, m: -ops.log(x) * (alpha + 1),
    ),
    "Uniform": Distribution(
        {"lower": 0.0, "upper": 1.0},
        ("lower", "upper"),
        lambda lower, upper: (stats.uniform, lower, upper - lower),
        lambda ops, x, lower, upper: 0 * x,
    ),
    "Beta": Distribution(
        _ALPHA_BETA,
        (),
        lambda alpha, beta: (stats.beta, alpha, beta),
        lambda ops, x, alpha, beta: ops.log(x) * (alpha - 1) + ops.log1p(-x) * (beta - 1),
        {("mu", "sigma"): _beta_by_moments},
    ),
    "LogitNormal": Distribution(
        _MU_SIGMA, ("mu",), lambda mu, sigma: (_LOGIT_NORMAL, mu, sigma), _logit_normal_log_kernel, _PRECISION
    ),
}
