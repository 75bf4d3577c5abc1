"""Double-exponential quadrature rules, which tolerate a singular end."""

import numpy as np


def unit_interval(spacing: float, reach: float = 3.0) -> tuple[np.ndarray, np.ndarray]:
    """Return tanh-sinh nodes and weights on (0, 1). `reach` sets how close the nodes come to 0."""
    x = np.arange(-reach, 3.0 + spacing / 2, spacing)
    odds = np.exp(np.pi * np.sinh(x))
    return odds / (1 + odds), spacing * np.pi * np.cosh(x) * odds / (1 + odds) ** 2


def half_line(spacing: float = 1 / 12) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes and weights on (0, 517) for an integrand that decays exponentially."""
    x = np.arange(6.25, -3.4, -spacing)[::-1]
    nodes = np.exp(x - np.exp(-x))
    weights = spacing * nodes * (1 + np.exp(-x))
    weights[-1] /= 2
    return nodes, weights
