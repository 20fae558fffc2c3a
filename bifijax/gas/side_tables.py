"""The walls and inflows of a `Rectangle` as a table, with a row for each point of its outline."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax.gas.boundaries import Inflow, Varying, Wall
from bifijax.gas.initial import Maxwellian
from bifijax.gas.outline import Outline

Row = Float[Array, "5"]  # density, the velocities along x and y, temperature, accommodation


def at_points(conditions: Sequence[Any], outline: Outline) -> Varying:
    """All the sides and then all the blocks, as one table over the whole outline."""
    parts = []
    for owner, condition in enumerate(conditions):
        if not isinstance(condition, Varying):
            sides = outline.side[outline.owner == owner]
            rows = jnp.broadcast_to(row_of(condition), (len(sides), 5))
            condition = table_of(rows, (isinstance(condition, Inflow),) * len(sides), sides)
        parts.append(condition)
    arrays = [(part.gas, part.accommodation) for part in parts]
    gas, accommodation = jax.tree.map(lambda *pieces: jnp.concatenate(pieces), *arrays)
    return Varying(gas, accommodation, sum((part.is_open for part in parts), ()))


def row_of(condition: Wall | Inflow) -> Row:
    """A wall's velocity is put along y."""
    gas = condition.source().primitives(1, 1)
    share = condition.accommodation if isinstance(condition, Wall) else 1.0
    return jnp.append(jnp.concatenate([gas.density, *gas.velocity, gas.temperature]), share)


def table_of(
    rows: Float[Array, "points 5"], is_open: tuple[bool, ...], sides: np.ndarray
) -> Varying:
    """The conditions at points on these `sides` of their elements. A level wall slides along x."""
    density, along_x, along_y, temperature, accommodation = rows.T
    slides_along_x = (sides >= 2) & ~np.array(is_open, bool)
    along_x, along_y = jnp.where(slides_along_x, along_y, along_x), along_y * ~slides_along_x
    gas = Maxwellian(density, along_x, temperature, along_y)
    return Varying(gas, accommodation, is_open)
