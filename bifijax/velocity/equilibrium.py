"""Functions of one velocity component that have prescribed moments on the grid.

A sampled Maxwellian misses its own density, velocity and temperature on a coarse grid, and
the stiff collision term multiplies that defect. Here a Gaussian is multiplied by the
polynomial that makes its discrete moments exact. A Maxwellian is a product of such factors.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.arrays import is_literal, matmul
from bifijax._shared.fusion import once, weighted_sum
from bifijax.velocity.grids import Axis


class Bell(NamedTuple):
    """A Gaussian on one axis in each cell, ready to be given any low moments.

    Velocities here are in units of the spacing.
    """

    values: Float[Array, "nodes cells"]
    mean: Float[Array, " cells"]
    adjugate: Float[Array, "n n cells"]  # of its matrix of central moments
    determinant: Float[Array, " cells"]


def bell(
    axis: Axis, mean: Float[Array, " cells"] | float, temperature: Float[Array, " cells"]
) -> Bell:
    """Centre a Gaussian on the gas, and invert its matrix of central moments.

    1. values = exp(-(v - mean)^2 / (2 width)), where width = (variance^16 + floor^16)^(1/16). The
       floor is half the squared finest spacing, so that the small solve is well conditioned for a
       gas colder than the grid can show. It is smooth, because a kink in z costs the surrogate
       accuracy.
    2. sums_k is the quadrature of (v - mean)^k values.
    3. The matrix has sums_(i + j) for the `_powers` i and j, and is inverted by its cofactors.
    """
    variance = temperature / axis.spacing**2
    floor = axis.finest**2 / 2
    larger = jnp.maximum(variance, floor)
    blend = (jnp.minimum(variance, floor) / larger) ** 16 + 1
    for _ in range(4):
        blend = jnp.sqrt(blend)
    nodes = axis.nodes / axis.spacing
    mean = jnp.broadcast_to(mean / axis.spacing, temperature.shape)
    width = larger * blend
    values = jnp.exp(-0.5 / width * (nodes[:, None] - mean) ** 2)

    powers = _powers(axis)
    orders = powers[1] * np.arange(2 * len(powers) - 1)[:, None]
    total = weighted_sum if axis.is_uniform else matmul
    sums = once(total(axis.weights * nodes**orders, values))
    if not axis.mirrored:
        sums = once(_about(mean, sums))
    size = range(len(powers))
    matrix = [[sums[i + j] for j in size] for i in size]
    cofactors = {(i, j): _cofactor(matrix, i, j) for i in size for j in size[i:]}
    adjugate = jnp.stack([cofactors[min(i, j), max(i, j)] for i in size for j in size])
    adjugate = once(adjugate).reshape(len(size), len(size), -1)
    terms = [adjugate[0, j] * sums[j] for j in size]
    return Bell(values, mean, adjugate, sum(terms[1:], terms[0]))


def with_moments(
    axis: Axis, base: Bell, central: Sequence[Float[Array, "*batch cells"] | float]
) -> Float[Array, "... nodes cells"]:
    """The multiple of `base` by a polynomial whose central moments 0 to 3 are `central`.

    In units of the spacing, the result is base.values * sum_k coefficients_k (v - mean)^k, where
    the coefficients are adjugate @ central / determinant. A mirrored axis has the even k alone.
    Moments of shape [..., 1, cell] give one function for each leading index.
    """
    terms = [
        base.adjugate[i] * (central[k] / axis.spacing**k)
        for i, k in enumerate(_powers(axis))
        if not is_literal(central[k], 0)
    ]
    coefficients = once(sum(terms[1:], terms[0]) / base.determinant)
    *lower, polynomial = jnp.split(coefficients, len(base.adjugate), axis=-2)
    offset = axis.nodes[:, None] / axis.spacing - base.mean
    variable = offset * offset if axis.mirrored else offset
    for coefficient in reversed(lower):
        polynomial = polynomial * variable + coefficient
    return base.values * polynomial


def with_hermite_moments(
    axis: Axis, base: Bell, temperature: Float[Array, " cells"], moments: Sequence[Any]
) -> Float[Array, "... nodes cells"]:
    """`with_moments` for the Hermite polynomials 1, c, c^2 - T and c^3 - 3 T c."""
    a0, a1, a2, a3 = moments
    second = a2 if is_literal(a0, 0) else a2 + temperature * a0
    third = a3 if is_literal(a1, 0) else a3 + 3 * temperature * a1
    return with_moments(axis, base, (a0, a1, second, third))


def quadrature_error(
    axis: Axis, mean: Float[Array, " cells"] | float, temperature: Float[Array, " cells"]
) -> Float[Array, " cells"]:
    """The worst relative error in the moments 0, 2 and 4 of a Gaussian sampled on `axis`."""
    squares = (axis.nodes[:, None] - mean) ** 2 / temperature
    values = jnp.exp(-squares / 2) / jnp.sqrt(2 * np.pi * temperature)
    moments = matmul(axis.weights, jnp.stack([values, squares * values, squares**2 * values / 3]))
    return jnp.max(jnp.abs(moments - 1), axis=0)


def _powers(axis: Axis) -> tuple[int, ...]:
    """The moments to match. With the third, the fluxes of the Euler limit are exact too."""
    return (0, 2) if axis.mirrored else (0, 1, 2, 3)


def _about(mean: Array, raw: Float[Array, "orders cells"]) -> Float[Array, "orders cells"]:
    """Moments about `mean` from moments about zero, by Horner's rule on the binomial sum."""
    orders = np.arange(len(raw))
    total = jnp.broadcast_to(raw[0], raw.shape)
    for j in orders[1:]:
        binomials = np.array([[math.comb(k, j)] for k in orders], dtype=float)
        total = total * jnp.where(binomials > 0, -mean, 1.0) + binomials * raw[j]
    return total


def _cofactor(matrix: list[list[Array]], row: int, column: int) -> Array:
    """Written out, because a batched LAPACK call is far slower on matrices this small."""
    minor = [r[:column] + r[column + 1 :] for r in matrix[:row] + matrix[row + 1 :]]
    if len(minor) == 1:
        value = minor[0][0]
    else:
        terms = [entry * _cofactor(minor, 0, j) for j, entry in enumerate(minor[0])]
        value = sum(terms[1:], terms[0])
    return -value if (row + column) % 2 else value
