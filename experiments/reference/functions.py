"""Test functions whose statistics are known in closed form."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float
from scipy import stats

import bifijax as bj


class Function(NamedTuple):
    """A scalar model with its exact moments and Sobol indices."""

    model: Callable[[ArrayLike], Float[Array, ""]]
    inputs: bj.Inputs
    mean: float
    std: float
    first: Float[np.ndarray, " dim"]
    total: Float[np.ndarray, " dim"]
    second: Float[np.ndarray, "dim dim"]


def ishigami(a: float = 7.0, b: float = 0.1) -> Function:
    """sin x (1 + b z^4) + a sin^2 y, on [-pi, pi]^3."""

    def model(z: ArrayLike) -> Float[Array, ""]:
        z = jnp.asarray(z)
        return jnp.sin(z[0]) * (1 + b * z[2] ** 4) + a * jnp.sin(z[1]) ** 2

    x, y, xz = (1 + b * np.pi**4 / 5) ** 2 / 2, a**2 / 8, 8 * b**2 * np.pi**8 / 225
    variance, second = x + y + xz, np.zeros((3, 3))
    second[0, 2] = second[2, 0] = xz / variance
    first = np.array([x, y, 0]) / variance
    inputs = bj.Inputs(dict.fromkeys("xyz", stats.uniform(-np.pi, 2 * np.pi)))
    return Function(model, inputs, a / 2, variance**0.5, first, first + second.sum(0), second)


def g_function(a: tuple[float, ...] = (0, 1, 4.5, 9, 99, 99)) -> Function:
    """Sobol's product of (2 |z_i| + a_i) / (1 + a_i), on [-1, 1]. It has a kink in each input."""
    offsets = np.array(a)

    def model(z: ArrayLike) -> Float[Array, ""]:
        return jnp.prod((2 * jnp.abs(z) + offsets) / (1 + offsets))

    return _product(model, np.ones(len(a)), 1 / (3 * (1 + offsets) ** 2))


def exponential(dim: int = 30) -> Function:
    """exp(sum_i z_i / i) on [-1, 1]: smooth, with many inputs that matter a little."""
    rates = 1 / np.arange(1, dim + 1)
    means = np.sinh(rates) / rates
    variances = np.sinh(2 * rates) / (2 * rates) - means**2
    return _product(lambda z: jnp.exp(jnp.asarray(z) @ rates), means, variances)


def _product(model: Callable, means: np.ndarray, variances: np.ndarray) -> Function:
    """Of independent factors with these means and variances."""
    v = variances / means**2
    whole = np.prod(1 + v) - 1
    first, total = v / whole, v / (1 + v) * (1 + whole) / whole
    second = (np.outer(v, v) - np.diag(v**2)) / whole
    mean = float(np.prod(means))
    return Function(model, bj.Inputs.uniform(len(v)), mean, mean * whole**0.5, first, total, second)


# z^5 and its four cheaper stand-ins, for z uniform on [0, 1].
POWERS = [lambda z, power=power: z[0] ** power for power in (5, 4, 3, 2, 1)]
POWER_COSTS = (1, 0.1, 0.01, 1e-3, 1e-4)
POWER_MEAN, POWER_VARIANCE = 1 / 6, 1 / 11 - 1 / 36
