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
from bifijax._shared.fusion import materialise, sum_of_products, weighted_sum
from bifijax.velocity.grids import Axis


class DiscreteGaussian(NamedTuple):
    """A Gaussian on one axis in each cell, ready to be given any low moments.

    Velocities here are in units of the spacing.
    """

    values: Float[Array, "nodes cells"]
    mean: Float[Array, " cells"]
    adjugate: Float[Array, "n n cells"]  # of its matrix of central moments
    determinant: Float[Array, " cells"]


def discrete_gaussian(
    axis: Axis, mean: Float[Array, " cells"] | float, temperature: Float[Array, " cells"]
) -> DiscreteGaussian:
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
    sums = materialise(total(axis.weights * nodes**orders, values))
    if not axis.mirrored:
        sums = materialise(moments_about(mean, sums))
    adjugate = materialise(_hankel_adjugate(sums))
    return DiscreteGaussian(values, mean, adjugate, sum_of_products(adjugate[0], sums))


def with_moments(
    axis: Axis, base: DiscreteGaussian, central: Sequence[Float[Array, "*batch cells"] | float]
) -> Float[Array, "... nodes cells"]:
    """The multiple of `base` by a polynomial whose central moments 0 to 3 are `central`.

    In units of the spacing, the result is base.values * sum_k coefficients_k (v - mean)^k, where
    the coefficients are adjugate @ central / determinant. A mirrored axis has the even k alone.
    Moments of shape [..., 1, cell] give one function for each leading index.
    """
    terms = [
        row * (central[k] / axis.spacing**k)
        for row, k in zip(jnp.unstack(base.adjugate), _powers(axis))
        if not is_literal(central[k], 0)
    ]
    coefficients = materialise(sum(terms[1:], terms[0]) / base.determinant)
    *lower, polynomial = jnp.split(coefficients, len(base.adjugate), axis=-2)
    offset = axis.nodes[:, None] / axis.spacing - base.mean
    variable = offset * offset if axis.mirrored else offset
    for coefficient in reversed(lower):
        polynomial = polynomial * variable + coefficient
    return base.values * polynomial


def with_hermite_moments(
    axis: Axis, base: DiscreteGaussian, temperature: Float[Array, " cells"], moments: Sequence[Any]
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


def moments_about(mean: Array, raw: Float[Array, "orders cells"]) -> Float[Array, "orders cells"]:
    """Moments about `mean` from moments about zero, by Horner's rule on the binomial sum

    central_k = sum over m of binomial(k, m) raw_(k - m) (-mean)^m.
    """
    count, shift = len(raw), -mean[None]
    padded, total = jnp.concatenate([jnp.zeros_like(raw), raw]), None
    for m in reversed(range(count)):
        binomials = np.array([[math.comb(k, m)] for k in range(count)], raw.dtype)
        term = binomials * padded[count - m : 2 * count - m]
        total = term if total is None else total * shift + term
    return jnp.asarray(total)


def _hankel_adjugate(sums: Float[Array, "2*n-1 cells"]) -> Float[Array, "n n cells"]:
    """The adjugate of the matrix sums_(i + j), for n = 2 or 4, with all its cofactors at once.

    A batched LAPACK call is far slower on matrices this small. Cofactor (i, j) is the determinant
    of the rows after i and the columns after j, counted cyclically, times (-1)^(i + j).
    """
    n = (len(sums) + 1) // 2
    cyclic, signs = np.arange(1, 2 * n - 1) % n, (-1.0) ** np.add.outer(range(n), range(n))
    extended = materialise(sums[np.add.outer(cyclic, cyclic)])
    minor = [[extended[a : a + n, b : b + n] for b in range(n - 1)] for a in range(n - 1)]
    if n == 2:
        return minor[0][0] * signs[..., None]
    (a, b, c), (d, e, f), (g, h, i) = minor
    return (a * (e * i - f * h) + b * (f * g - d * i) + c * (d * h - e * g)) * signs[..., None]
