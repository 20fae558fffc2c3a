"""A row of units that pass fluxes to their two neighbours, solved by the adding method.

Each unit has a low and a high port. What leaves by them is `response @ entering + made`, and what
leaves a unit by its high port enters the next by its low one. Nothing enters at the row's ends.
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
    """The factors. All that lies below a unit returns `echo` times what it sends down."""

    echoes: Square
    repeats: Square  # the sum over all trips between a unit and what lies below it
    rising: Square  # from the low port to the high one
    returned: Square  # to the low port, of what enters by the high one
    falling: Square  # out of the low port, of the same, with all the trips
    reflected: Square  # from the low port to itself

    def solve(self, made: Ports) -> Ports:
        """What enters each unit."""

        def rise(offset: Array, unit: tuple[Array, ...]) -> tuple[Array, Array]:
            echo, repeat, rising, (down, up) = unit
            low = matmul(repeat, matmul(echo, down) + offset)  # if nothing enters from above
            return matmul(rising, low) + up, low

        def fall(high: Array, unit: tuple[Array, ...]) -> tuple[Array, Array]:
            returned, falling, reflected, low, down = unit
            leaving = matmul(falling, high) + matmul(reflected, low) + down
            return leaving, jnp.stack([low + matmul(returned, high), high])

        zero = jnp.zeros_like(made[0, 0])
        lows = jax.lax.scan(rise, zero, (self.echoes, self.repeats, self.rising, made))[1]
        units = self.returned, self.falling, self.reflected, lows, made[:, 0]
        return jax.lax.scan(fall, zero, units, reverse=True)[1]


def add_unit(
    echo: Array, response: Float[Array, "2 port 2 port"], block: int
) -> tuple[Array, Chain]:
    """Put a unit on a row that returns `echo`. This gives the new echo, and the unit's factors.

    `block` is the size of one tile's port.
    """
    reflected, through, rising = response[0, :, 0], response[0, :, 1], response[1, :, 0]
    repeat = inverse_by_blocks(jnp.eye(len(echo)) - matmul(echo, reflected), block)
    returned = matmul(repeat, matmul(echo, through))
    falling = through + matmul(reflected, returned)
    factors = Chain(echo, repeat, rising, returned, falling, reflected)
    return response[1, :, 1] + matmul(rising, returned), factors


def factor_chain(responses: Float[Array, "units 2 port 2 port"]) -> Chain:
    """Factor a whole row of tiles."""
    add = functools.partial(add_unit, block=responses.shape[-1])
    return jax.lax.scan(add, jnp.zeros_like(responses[0, 0, :, 0]), responses)[1]
