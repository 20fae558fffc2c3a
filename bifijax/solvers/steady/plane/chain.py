"""A row of units that pass fluxes to their two neighbours, solved by the adding method.

Each unit has a low and a high port. What leaves by them is `response @ entering + made`, and what
leaves a unit by its high port enters the next by its low one. Nothing enters at the row's ends.

If all that lies below a unit reflects R of what it receives, then with that unit added

    R' = R_high + T_up (1 - R R_low)^-1 R T_down,

where R_low and R_high are the unit's own reflections, and T_up and T_down its transmissions.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from bifijax._shared.arrays import matmul
from bifijax.solvers.steady.dense import inverse_by_blocks

Square = Float[Array, "units port port"]
Ports = Float[Array, "units 2 port columns"]  # low, and then high


class Chain(NamedTuple):
    """The factors of each unit."""

    reflection_below: Square  # R
    multiple_reflections: Square  # (1 - R R_low)^-1: the sum over all trips to what lies below
    transmit_up: Square
    returned: Square  # to the low port, of what enters by the high one
    transmit_down: Square  # out of the low port, of the same, with all the trips
    reflection_low: Square

    def solve(self, made: Ports) -> Ports:
        """What enters each unit."""

        def ascend(offset: Array, unit: tuple[Array, ...]) -> tuple[Array, Array]:
            below, multiple, transmit_up, (down, up) = unit
            low = matmul(multiple, matmul(below, down) + offset)  # if nothing enters from above
            return matmul(transmit_up, low) + up, low

        def descend(high: Array, unit: tuple[Array, ...]) -> tuple[Array, Array]:
            returned, transmit_down, reflection_low, low, down = unit
            leaving = matmul(transmit_down, high) + matmul(reflection_low, low) + down
            return leaving, jnp.stack([low + matmul(returned, high), high])

        zero = jnp.zeros(made.shape[2:], made.dtype)
        upward = self.reflection_below, self.multiple_reflections, self.transmit_up, made
        lows = jax.lax.scan(ascend, zero, upward)[1]
        downward = self.returned, self.transmit_down, self.reflection_low, lows, made[:, 0]
        return jax.lax.scan(descend, zero, downward, reverse=True)[1]


def add_unit(
    below: Array, response: Float[Array, "2 port 2 port"], block: int
) -> tuple[Array, Chain]:
    """Put a unit on a row that reflects `below`. This gives R', and the unit's factors.

    `block` is the size of one element's port.
    """
    reflection_low, through, transmit_up = response[0, :, 0], response[0, :, 1], response[1, :, 0]
    multiple = inverse_by_blocks(jnp.eye(len(below)) - matmul(below, reflection_low), block)
    returned = matmul(multiple, matmul(below, through))
    transmit_down = through + matmul(reflection_low, returned)
    factors = Chain(below, multiple, transmit_up, returned, transmit_down, reflection_low)
    return response[1, :, 1] + matmul(transmit_up, returned), factors


def factor_chain(responses: Float[Array, "units 2 port 2 port"]) -> Chain:
    """Factor a whole row of elements."""
    add = functools.partial(add_unit, block=responses.shape[-1])
    return jax.lax.scan(add, jnp.zeros_like(responses[0, 0, :, 0]), responses)[1]
