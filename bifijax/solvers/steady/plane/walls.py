"""What crosses a rectangle's outline: the law of its walls and inflows, and the fluxes.

Arrays are [component, v_x, ..., point of the outline], so one formula serves all the faces.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.arrays import matmul
from bifijax._shared.fusion import once
from bifijax.gas.outline import OUTWARD, SIDES
from bifijax.solvers.ends import BlockLoads, WallFluxes
from bifijax.solvers.steady.plane.tiles import Tiles
from bifijax.solvers.steady.sources import Sources
from bifijax.velocity.spaces import KineticSpace, integrate

Values = Float[Array, "components vx *batch edge"]


def velocities(space: KineticSpace) -> Float[np.ndarray, "2 components vx"]:
    """v_x and v_y at each entry of f."""
    shape = space.integral(0).shape
    along_y = np.resize(space.speeds, shape[0])[:, None]
    return np.stack([np.broadcast_to(v, shape) for v in (space.speeds, along_y)])


class Walls:
    """Maxwell's law at each point: accommodation * diffuse + (1 - accommodation) * mirrored."""

    def __init__(self, space: KineticSpace, tiles: Tiles, sources: Sources) -> None:
        self.space, self.tiles, self.sources = space, tiles, sources
        self.normals = OUTWARD[tiles.outline.side].T
        along_x, along_y = velocities(space)
        self.outward = once(  # the velocity along the normal
            jnp.asarray(along_x[:1, :, None] * self.normals[0])
            + jnp.asarray(along_y[:, :1, None] * self.normals[1])
        )
        self.inward = jnp.maximum(-self.outward, 0)
        self.mirrored_share = 1 - sources.accommodation
        self.source = once(space.maxwellian(sources.gas))
        self.emitted_mass = integrate(space.integral(0), self.inward * self.source)

    def returned(self, values: Values, mirrored_share: Array | None = None) -> Values:
        """What the walls send back of `values`, with this share mirrored if not the true one."""
        share = self.mirrored_share if mirrored_share is None else mirrored_share
        batch = tuple(range(2, values.ndim - 1))
        leaving, source = (jnp.expand_dims(a, batch) for a in (self.outward, self.source))
        arriving = integrate(self.space.integral(0), jnp.maximum(leaving, 0) * values)
        density = ~self.sources.is_open * self.sources.accommodation * arriving / self.emitted_mass
        return source * once(density) + share * self._reflected(values)

    def entering(self, values: Values, mirrored_share: Array | None = None) -> Values:
        """The same, with what the inflows send."""
        return self.returned(values, mirrored_share) + self.sources.is_open * self.source

    def loads(self, values: Values) -> tuple[tuple[WallFluxes, ...], tuple[BlockLoads, ...]]:
        """The profiles along each side, and the totals of each block."""
        outline, is_open = self.tiles.outline, self.sources.is_open
        face = jnp.where(self.outward < 0, self.entering(values), values)
        fluxes = self.space.conserved(self.outward * face)
        # Maxwell's law returns all the mass, so what the sum leaves at a wall is round-off.
        mass, momentum = fluxes[0] * is_open, fluxes[1:3]
        heat = fluxes[3] - ~is_open * jnp.sum(self.sources.gas.velocity * momentum, axis=0)
        pressure = jnp.sum(self.normals * momentum, axis=0)
        shear = jnp.sum(np.abs(self.normals[::-1]) * momentum, axis=0)

        points = WallFluxes(pressure, shear, heat, mass)
        walls = (
            jax.tree.map(lambda flux, side=side: self._along(side, flux), points)
            for side in range(len(SIDES))
        )
        lengths = (
            outline.lengths * (outline.owner == len(SIDES) + b) for b in range(self.tiles.blocks)
        )
        solids = (
            BlockLoads(*(matmul(flux, w) for flux in (momentum, heat, mass))) for w in lengths
        )
        return tuple(walls), tuple(solids)

    def _along(self, side: int, flux: Float[Array, " edge"]) -> Float[Array, " centers"]:
        """The part of a flux that lies on one side, at the mesh's centers."""
        outline, axis = self.tiles.outline, 1 - side // 2
        own, elements = np.flatnonzero(outline.owner == side), self.tiles.axes[axis]
        places = outline.element[axis, own] * elements.points + outline.place[own]
        return elements.to_mesh(jnp.zeros(len(elements.volumes)).at[places].set(flux[own]))

    def _reflected(self, values: Values) -> Values:
        by_axis = values.reshape(-1, len(self.space.speeds), *values.shape[1:])
        is_upright = self.normals[0] != 0
        return jnp.where(is_upright, by_axis[:, :, ::-1], by_axis[:, ::-1]).reshape(values.shape)
