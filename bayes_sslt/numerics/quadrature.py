"""Quadrature rules: nodes x_i and weights w_i such that ``Σ w_i·f(x_i)`` approximates the integral of f."""

import numpy as np

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(10)  # on [−1, 1]


def unit_interval(spacing: float, reach: float = 3.0, far: float = 3.0) -> tuple[np.ndarray, np.ndarray]:
    """Return tanh-sinh nodes and weights on (0, 1), which suit an integrand that is singular at either end.

    This is the trapezoidal rule in u after the substitution ``logit(x) = π·sinh(u)`` (Takahasi and Mori, 1974), with u
    from −`reach` to `far` in steps of `spacing`. So `reach` sets how near the nodes come to 0, and `far` how near to 1.
    """
    u = np.arange(-reach, far + spacing / 2, spacing)
    odds = np.exp(np.pi * np.sinh(u))
    return odds / (1 + odds), spacing * np.pi * np.cosh(u) * odds / (1 + odds) ** 2


def lobatto(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return `count` Gauss-Lobatto nodes and weights on [0, 1].

    Both ends are nodes, so the rule cannot miss an integrand that is concentrated at one end.
    """
    legendre = np.polynomial.Legendre.basis(count - 1)
    nodes = np.array([-1.0, *legendre.deriv().roots().real, 1.0])  # on [−1, 1]
    return (nodes + 1) / 2, 1 / (count * (count - 1) * legendre(nodes) ** 2)


def log_panels(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes and log weights (..., node) for an integral over positive, increasing edges (..., edge).

    Between each two edges it uses a Gauss-Legendre rule in log x, with ``∫ f(x) dx = ∫ x·f(x) d(log x)``.
    """
    log_edges = np.log(edges)[..., None]
    half_widths = np.diff(log_edges, axis=-2) / 2
    log_nodes = log_edges[..., :-1, :] + half_widths * (1 + _GAUSS_NODES)
    log_weights = log_nodes + np.log(half_widths * _GAUSS_WEIGHTS)
    shape = (*edges.shape[:-1], (edges.shape[-1] - 1) * len(_GAUSS_NODES))
    return np.exp(log_nodes).reshape(shape), log_weights.reshape(shape)
