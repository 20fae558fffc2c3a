"""Where a true position lies in a warped rectangle.

Every element's map is inverted by Newton's method, with each step held inside the element. The
nearest element is the one that holds the point. That costs more than a search would, but cannot
lose its way among thin, curved elements.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from numpy.polynomial import legendre

from bifijax._shared.arrays import einsum, is_traced, real_array
from bifijax.gas.element_rules import differentiation, lagrange, lobatto_rule
from bifijax.gas.shapes.locating import Located
from bifijax.gas.shapes.warping import Lattice

_STEPS, _AT_ONCE = 8, 256
_HAIR = 5e-4  # of an element's size: a point on the true curve may be so far from its polynomial


def in_warped(points: Lattice, is_gas: Bool[np.ndarray, "_ _"], x: Array, y: Array) -> Located:
    """A point outside the mesh raises, or if it is traced gets weights of NaN."""
    elements = (
        real_array("points", points)
        .transpose(1, 3, 0, 2, 4)
        .reshape(-1, 2, *[points.shape[-1]] * 2)
    )
    number, places, is_inside = _located(elements, is_gas.ravel(), jnp.stack([x, y], axis=1))
    if not is_traced(is_inside) and not is_inside.all():
        raise ValueError(f"({x[~is_inside][0]:g}, {y[~is_inside][0]:g}) is outside the mesh.")
    centers = legendre.leggauss(points.shape[-1] - 1)[0]
    weights = lagrange(centers, places) * jnp.where(is_inside, 1.0, jnp.nan)[:, None, None]
    return Located(*jnp.divmod(number, is_gas.shape[1]), weights[:, 0], weights[:, 1])


@jax.jit
def _located(
    elements: Float[Array, "elements 2 points points"], is_gas: Array, targets: Float[Array, "n 2"]
) -> tuple[Array, Float[Array, "n 2"], Bool[Array, " n"]]:
    fixed = jax.lax.stop_gradient(elements)
    hairs = _HAIR * jnp.ptp(fixed, axis=(2, 3)).max(axis=1)

    def nearest(target: Array) -> tuple[Array, Array, Array]:
        def advance(_: int, places: Array) -> Array:
            return jnp.clip(places + _newton(fixed, places, target)[0], -1, 1)

        places = jax.lax.fori_loop(0, _STEPS, advance, jnp.zeros((len(fixed), 2)))
        away = _newton(fixed, places, target)[1]
        touches = away <= hairs
        number = jnp.argmin(jnp.where(jnp.any(touches & is_gas) & ~is_gas, jnp.inf, away))
        return number, places[number], jnp.any(away <= jnp.where(is_gas, 1, 10) * hairs)

    found = jax.lax.map(nearest, jax.lax.stop_gradient(targets), batch_size=_AT_ONCE)
    number, places, is_inside = found
    step = _newton(elements[number], places, targets)[0]  # for its derivative alone
    return number, places + (step - jax.lax.stop_gradient(step)), is_inside


def _newton(elements: Array, places: Float[Array, "n 2"], target: Array) -> tuple[Array, Array]:
    """The step towards `target` in each element, and the present distance from it."""
    nodes = lobatto_rule(elements.shape[-1])[0]
    values = lagrange(nodes, places)
    slopes = einsum("nap,pq->naq", values, differentiation(nodes) / 2)

    def mapped(along: Array, across: Array) -> Array:
        return jnp.sum(elements * along[:, None, 0, :, None] * across[:, None, 1, None], (2, 3)).T

    (a, c), (b, d), (u, v) = (
        mapped(slopes, values),
        mapped(values, slopes),
        (target - mapped(values, values).T).T,
    )
    determinant = jnp.maximum(a * d - b * c, 1e-6 * (jnp.abs(a * d) + jnp.abs(b * c)) + 1e-30)
    return jnp.stack([d * u - b * v, a * v - c * u], axis=1) / determinant[:, None], jnp.hypot(u, v)
