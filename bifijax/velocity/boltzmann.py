"""Boltzmann's collision term, for the transient and the steady solver."""

import math
from collections.abc import Callable

import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array

from bifijax._shared.fusion import in_blocks, repeated, shortcut
from bifijax.gas.kernel import VHS, prandtl_number
from bifijax.gas.moments import Primitives
from bifijax.velocity.collisions import check_memory, spectral_operator
from bifijax.velocity.full import FullSpace, outer
from bifijax.velocity.grids import HalfRangeGrid, VelocityGrid
from bifijax.velocity.model import CollisionModel, Linearised
from bifijax.velocity.round.space import RoundSpace
from bifijax.velocity.spaces import Equilibrium, Field
from bifijax.velocity.spectral import transforms
from bifijax.velocity.spectral.box_maps import box_modes
from bifijax.velocity.spectral.carleman import Detail, default_quadrature
from bifijax.velocity.spectral.linear_part import MOST_MODES, Frozen, LinearPart, linear_part
from bifijax.velocity.spectral.local_box import LocalBox

# Cells collide in blocks whose transforms fit a CPU core's cache, but that are wide enough to
# make efficient matrix products.
_BLOCK_VALUES, _LEAST_BLOCK = 10240, 20
# The gain returns part of the loss. What is left of it lies around this share, for all departures
# beyond Grad's moments.
_NET_SHARE = 0.72


class BoltzmannModel(CollisionModel):
    """Q(f, f) - Q(M, M), less its mass, momentum and energy.

    On a grid Q(M, M) is not zero, nor is Q conservative, and 1 / knudsen multiplies both defects.
    """

    space: FullSpace | RoundSpace

    def __init__(
        self,
        space: FullSpace | RoundSpace,
        grid: VelocityGrid | HalfRangeGrid,
        kernel: VHS,
        cells: int,
        detail: Detail,
    ) -> None:
        super().__init__(space, kernel, prandtl_number(kernel, space.dim))
        self.kernel, self.strength = kernel, kernel.strength
        if isinstance(grid, VelocityGrid):
            assert isinstance(space, FullSpace)
            self.difference = _difference_on_grid(space, grid, kernel, cells, detail)
        else:
            modes = detail.modes or box_modes(grid.nodes)
            self.box = LocalBox(space, modes, kernel, cells, detail.compress)
            self.difference = self.box.difference

    def term(self, f: Field, local: Equilibrium) -> Field:
        return self._conservative(self.difference(f, local), local)

    def linearised(self, gas: Primitives) -> Linearised | None:
        if self.box.modes > MOST_MODES:
            return None
        part = linear_part(self.box, self.kernel)
        return Linearised(
            part.frozen(gas), Partial(LinearPart.frozen, part), Partial(self._linear, part)
        )

    def _linear(
        self, part: LinearPart, frozen: Frozen, departure: Field, local: Equilibrium
    ) -> Field:
        return self._conservative(part.apply(frozen, departure).astype(departure.dtype), local)

    def _conservative(self, change: Field, local: Equilibrium) -> Field:
        strength = repeated(jnp.full(change.shape[-1], self.strength), change.shape[:2])
        return strength * (change - self.space.carrying(local, self.space.conserved(change)))

    def damping(self, gas: Primitives, is_uniform_in_y: bool) -> Field:
        return _NET_SHARE * self.strength * self.box.frequency(gas, is_uniform_in_y)


def _difference_on_grid(
    space: FullSpace, grid: VelocityGrid, kernel: VHS, cells: int, detail: Detail
) -> Callable[[Field, Equilibrium], Field]:
    """Q(f, f) - Q(M, M) at unit strength, where the nodes are those of the spectral operator."""
    values = math.prod(space.shape)
    check_memory(grid, space.dim, cells * values)
    transform = transforms.fastest_transform(grid.nodes, space.mirrored, detail.modes or grid.nodes)
    quadrature = default_quadrature(transform.modes, kernel, space.dim, detail.compress)
    operator = spectral_operator(grid, kernel, transform, quadrature)
    of_factors = spectral_operator(
        grid, kernel, transforms.ProductTransform(*transform), quadrature
    )
    block = max(_LEAST_BLOCK, _BLOCK_VALUES // values)

    def of_maxwellian(*factors: Array) -> Array:
        return operator(outer(list(factors)).reshape(*space.shape, -1))

    def in_block(f: Field, *factors: Array) -> Field:
        if isinstance(transform, transforms.FourierTransform):
            defect = of_maxwellian(*factors)
        else:
            defect = shortcut(lambda *each: of_factors(each[::-1]), of_maxwellian, *factors)
        return (operator(f.reshape(*space.shape, -1)) - defect).reshape(f.shape)

    def difference(f: Field, local: Equilibrium) -> Field:
        along_x, *across = local.factors
        return in_blocks(in_block, block, f, local.gas.density * along_x, *across)

    return difference
