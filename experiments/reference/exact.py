"""Exact solutions."""

import numpy as np
from scipy.optimize import brentq

Array = np.ndarray


def bkw(nodes: Array, dim: int, t: float) -> tuple[Array, Array]:
    """The solution of Bobylev, Krook and Wu and its rate of change, for B = 1 / area(sphere)."""
    square = np.sum(np.square(np.meshgrid(*[nodes] * dim, indexing="ij")), axis=0)
    step = 1e-30  # a complex step gives the derivative to round-off
    k = 1 - np.exp(-(t + 1j * step) / 8) / 2 if dim == 2 else 1 - np.exp(-(t + 1j * step) / 6)
    shape = ((dim + 2) * k - dim) / k + (1 - k) * square / k**2
    f = np.exp(-square / (2 * k)) * shape / (2 * (2 * np.pi * k) ** (dim / 2))
    return f.real, f.imag / step


def shock_tube(x: Array, t: float, left: tuple, right: tuple, index: float = 2.0) -> Array:
    """Density, velocity and temperature for gases (density, pressure) at rest about x = 0."""
    (rho_l, p_l), (rho_r, p_r), g = left, right, index
    sound, m = np.sqrt(g * p_l / rho_l), (g - 1) / (g + 1)

    def behind_fan(p: float) -> float:
        return 2 * sound / (g - 1) * (1 - (p / p_l) ** ((g - 1) / (2 * g)))

    def behind_shock(p: float) -> float:
        return (p - p_r) * np.sqrt((1 - m) / (rho_r * (p + m * p_r)))

    p = brentq(lambda p: behind_fan(p) - behind_shock(p), p_r, p_l)
    u, shocked = behind_fan(p), rho_r * (p + m * p_r) / (p_r + m * p)
    velocity = np.clip(2 / (g + 1) * (sound + x / t), 0, u)
    ratio = 1 - (g - 1) / 2 * velocity / sound
    expanded = np.stack([rho_l * ratio ** (2 / (g - 1)), velocity, p_l / rho_l * ratio**2])
    is_behind = x / t < shocked * u / (shocked - rho_r)
    ahead = np.where(is_behind, [[shocked], [u], [p / shocked]], [[rho_r], [0], [p_r / rho_r]])
    return np.where(x / t < u, expanded, ahead)
