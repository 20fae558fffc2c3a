"""Boltzmann's collision term, for the transient and the steady solver."""

import math

import jax.numpy as jnp

from bifijax._shared.fusion import in_blocks, repeated
from bifijax.gas.kernel import VHS
from bifijax.gas.moments import Primitives
from bifijax.velocity.collisions import check_memory, spectral_operator
from bifijax.velocity.full import FullSpace
from bifijax.velocity.grids import HalfRangeGrid, VelocityGrid
from bifijax.velocity.local_box import LocalBox
from bifijax.velocity.spaces import Collide, Collisions, Equilibrium, Field
from bifijax.velocity.transforms import fastest_transform

# Cells collide in blocks whose transforms fit a CPU core's cache, but that are wide enough to
# make efficient matrix products.
_BLOCK_VALUES, _LEAST_BLOCK = 10240, 20
# The gain returns part of the loss. What is left of it lies around this share, for all departures
# beyond Grad's moments.
_NET_SHARE = 0.72


def boltzmann_collisions(
    space: FullSpace, grid: VelocityGrid | HalfRangeGrid, kernel: VHS, cells: int
) -> Collisions:
    """Q(f, f) - Q(M, M), less its mass, momentum and energy.

    On a grid Q(M, M) is not zero, nor is Q conservative, and 1 / knudsen multiplies both defects.
    """
    difference: Collide
    if isinstance(grid, VelocityGrid):
        difference, damping = _difference_on_grid(space, grid, kernel, cells), None
    else:
        box = LocalBox(space, grid, kernel, cells)
        difference = box.difference

        def damping(gas: Primitives, is_even_in_y: bool) -> Field:
            return _NET_SHARE * kernel.strength * box.frequency(gas, is_even_in_y)

    def collide(f: Field, local: Equilibrium) -> Field:
        rate = difference(f, local)
        strength = repeated(jnp.full(cells, kernel.strength), f.shape[:2])
        return strength * (rate - space.carrying(local, space.conserved(rate)))

    return Collisions(collide, damping)


def _difference_on_grid(space: FullSpace, grid: VelocityGrid, kernel: VHS, cells: int) -> Collide:
    """Q(f, f) - Q(M, M) at unit strength, where the nodes are those of the spectral operator."""
    values = math.prod(space.shape)
    check_memory(grid, space.dim, cells * values)
    operator = spectral_operator(grid, kernel, fastest_transform(grid.nodes, space.mirrored))
    block = max(_LEAST_BLOCK, _BLOCK_VALUES // values)

    def difference(f: Field, equilibrium: Field) -> Field:
        return operator(*(g.reshape(*space.shape, -1) for g in (f, equilibrium))).reshape(f.shape)

    return lambda f, local: in_blocks(difference, block, f, space.values(local))
