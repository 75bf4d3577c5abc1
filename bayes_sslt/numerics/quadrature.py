"""Quadrature rules."""

import numpy as np

_GAUSS = np.polynomial.legendre.leggauss(10)


def unit_interval(spacing: float, reach: float = 3.0, far: float = 3.0) -> tuple[np.ndarray, np.ndarray]:
    """Return tanh-sinh nodes and weights on (0, 1), which tolerate a singular end.

    `reach` sets how near 0 they go, and `far` how near 1.
    """
    x = np.arange(-reach, far + spacing / 2, spacing)
    odds = np.exp(np.pi * np.sinh(x))
    return odds / (1 + odds), spacing * np.pi * np.cosh(x) * odds / (1 + odds) ** 2


def lobatto(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss-Lobatto nodes and weights on [0, 1]. With both ends among them, no steep rise goes unseen."""
    legendre = np.polynomial.Legendre.basis(count - 1)
    x = np.array([-1.0, *legendre.deriv().roots().real, 1.0])
    return (x + 1) / 2, 1 / (count * (count - 1) * legendre(x) ** 2)


def log_panels(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes and log weights (..., node): Gauss-Legendre in the logarithm, between rising edges (..., edge)."""
    logs = np.log(edges)[..., None]
    half = np.diff(logs, axis=-2) / 2
    log_nodes = logs[..., :-1, :] + half * (1 + _GAUSS[0])
    shape = (*edges.shape[:-1], (edges.shape[-1] - 1) * len(_GAUSS[0]))
    return np.exp(log_nodes).reshape(shape), (log_nodes + np.log(half * _GAUSS[1])).reshape(shape)
