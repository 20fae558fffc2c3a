"""The order in which each velocity meets the elements, and the indices of a sweep in that order.

An element's depth is one more than that of its deepest neighbour upstream, by the mean normal of
the face between them. Sorted by depth, each element comes after all that feed it. This is done on
traced geometry, so a new shape needs no new program.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from bifijax._shared.arrays import einsum
from bifijax._shared.fusion import sum_of_products
from bifijax.solvers.steady.curved.elements import CurvedElements
from bifijax.solvers.steady.elements import NONE

Velocity = Float[np.ndarray, "axes groups n"]

_GRAZING = 1e-5  # a face that a velocity crosses at a smaller angle decides no order


class Route(NamedTuple):
    """A row holds one element's values for one velocity. Each field is for one group, or all."""

    order: Int[Array, "*groups steps n"]  # the element of each step
    in_order: Int[Array, "*groups steps layers n"]  # its row among [layer, n, element]
    in_place: Int[Array, "*groups layers n elements"]  # the inverse, among [step, layer, n]
    beyond: Int[Array, "*groups steps layers n sides"]  # each face's twin, among [step, ..., side]
    inward: Float[Array, "*groups steps 1 n sides places"]  # lift max(-v . N, 0) / J


def route(elements: CurvedElements, velocity: Velocity, layers: int) -> Route:
    """For groups of n velocities, each of which carries so many `layers` of f."""
    (_, groups, n), count, sides = velocity.shape, elements.count, np.arange(2 * elements.dim)
    lifted = jnp.moveaxis(elements.split(single(elements.lifted)), 0, 2)
    lifted = lifted[:, :, sides[:, None] // 2, elements.on_side]  # [x or y, element, side, place]
    lifted *= (elements.neighbours != NONE).T[..., None]
    normals = jnp.sum(lifted * single(elements.metric.jacobian)[:, elements.on_side], axis=-1)
    neighbours = np.maximum(elements.neighbours.T, 0)
    order = _sorted(neighbours, normals, single(velocity).reshape(len(velocity), -1))
    order = order.reshape(groups, n, count).swapaxes(1, 2)

    group, layer, own = np.arange(groups)[:, None, None], np.arange(layers)[:, None], np.arange(n)
    steps = np.arange(count, dtype=order.dtype)[:, None]
    rank = jnp.zeros_like(order).at[group, order, own].set(steps, unique_indices=True)

    def row(step: Int[Array, "... n _"]) -> Int[Array, "... layers n _"]:
        return (step[..., None, :, :] * layers + layer[..., None]) * n + own[:, None]

    in_order = (layer * n + own) * count + order[:, :, None]
    beyond = row(rank[group[..., None], take(neighbours, order), own[:, None]])
    crossed = jnp.moveaxis(take(lifted.swapaxes(0, 1), order), 3, 0)
    inward = jnp.maximum(-sum_of_products(single(velocity)[:, :, None, :, None, None], crossed), 0)
    twins = beyond * len(sides) + (sides ^ 1)
    return Route(order, in_order, row(rank.swapaxes(1, 2)), twins, inward[:, :, None])


def _sorted(
    neighbours: Int[np.ndarray, "elements sides"],
    normals: Float[Array, "axes elements sides"],
    velocity: Float[Array, "axes n"],
) -> Int[Array, "n steps"]:
    least = _GRAZING * jnp.abs(normals).sum(axis=0)[..., None] * jnp.abs(velocity).sum(axis=0)
    is_upstream, count = einsum("kes,kv->esv", normals, velocity) < -least, len(neighbours)

    def deepen(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        depth, _, turns = state
        deeper = jnp.max(jnp.where(is_upstream, depth[neighbours] + 1, 0), axis=1)
        return deeper, jnp.any(deeper != depth), turns + 1

    start = jnp.zeros((count, velocity.shape[1]), jnp.int32), jnp.array(True), jnp.int32(0)
    depth = jax.lax.while_loop(lambda state: state[1] & (state[2] < count), deepen, start)[0]
    return jnp.sort(depth.T * count + np.arange(count, dtype=np.int32), stable=False) % count


def single(values: Any) -> Array:
    """In float32 and with no derivative, as a preconditioner may have them."""
    return jnp.asarray(jax.lax.stop_gradient(values), np.float32)


def take(values: Any, rows: Array) -> Array:
    """Rows that are known to exist."""
    return jnp.asarray(values).at[rows].get(mode="promise_in_bounds")
