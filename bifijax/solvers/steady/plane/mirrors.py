"""How the sweeps of one iteration take in walls that mirror.

A sweep is exact for the mirrors at the ends of its columns, and takes the others from the last
distribution. So the columns are laid between the sides that mirror most. If the other two mirror
as well, more sweeps follow, in alternating directions, until little is left to bounce.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from bifijax._shared.arrays import largest_in_batch, matmul
from bifijax.solvers.steady.plane.walls import Walls

_MOST_SWEEPS = 8
_LITTLE = 0.12  # the share of the molecules that may be left to the next iteration
_FAST = 3.0  # the speed of those that reach the next wall most often


class Mirrors(NamedTuple):
    """The plan."""

    faces: Float[Array, "4 tiles"]  # the mean share that each side of a tile mirrors
    ways: Int[Array, " sweeps"]  # for each sweep, its axis `across`; 2 for one that is left out


def plan_mirrors(walls: Walls, rate: Float[Array, ""]) -> Mirrors:
    """The plan for a gas whose molecules collide at about this `rate`."""
    tiles, outline, share = walls.tiles, walls.tiles.outline, walls.mirrored_share
    face = outline.side, tiles.edge_tile
    faces = jnp.zeros(tiles.widths.shape).at[face].add(share / tiles.points)

    lengths = (outline.side == np.arange(4)[:, None]) * outline.lengths
    low, high = matmul(lengths / lengths.sum(axis=1, keepdims=True), share).reshape(2, 2).T
    gaps = np.array([axis.widths.sum() for axis in tiles.axes])
    mirrored = (low + high) / 2
    # Between two sides the bounces are a geometric series, which 1.01 keeps finite for two mirrors.
    bounces = mirrored / (1.01 - low * high) / gaps
    # The samples of a `vmap` share one plan, since they would otherwise make every sweep.
    first = largest_in_batch(jnp.argmin(bounces))

    # Each further sweep leaves the share that is mirrored again without a collision.
    survival = jnp.sqrt(mirrored[0] * mirrored[1]) * jnp.exp(-rate * gaps.min() / _FAST)
    left_over = mirrored[first] * survival ** np.arange(_MOST_SWEEPS - 1)
    count = largest_in_batch(1 + jnp.sum(left_over > _LITTLE))
    turns = np.arange(_MOST_SWEEPS)
    return Mirrors(faces, jnp.where(turns < count, (first + turns) % 2, 2))
