"""Upwind finite-volume transport along x, with the conditions at the ends."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.fusion import once
from bifijax.gas.boundaries import Boundary, Periodic, Wall
from bifijax.gas.meshes import Mesh
from bifijax.solvers.transient.reconstruction import Reconstruction
from bifijax.velocity.spaces import Field, Space

Column = Float[Array, "components vx 1"]


def transport(
    space: Space, mesh: Mesh, boundary: tuple[Boundary, Boundary], reconstruction: Reconstruction
) -> Callable[[Field], Field]:
    """Return f -> -v_x df/dx."""
    rightward = space.speeds[:, None] > 0
    left, right = _End(space, boundary[0], rightward), _End(space, boundary[1], ~rightward)

    def rate(f: Field) -> Field:
        if isinstance(boundary[0], Periodic):
            padded = jnp.pad(f, ((0, 0), (0, 0), (2, 2)), mode="wrap")
        else:
            second = min(1, mesh.cells - 1)
            before = left.ghosts(f[..., :1], f[..., second, None])
            after = right.ghosts(f[..., -1:], f[..., -1 - second, None])
            padded = jnp.concatenate([*before[::-1], f, *after], axis=-1)
        a, b, c, d = (padded[..., i : i + mesh.cells + 1] for i in range(4))
        faces = reconstruction.face(
            jnp.where(rightward, a, d), jnp.where(rightward, b, c), jnp.where(rightward, c, b)
        )
        faces = once(faces)
        if any(isinstance(end, Wall) for end in boundary):
            ends = left.face(faces[..., :1]), right.face(faces[..., -1:])
            faces = jnp.concatenate([ends[0], faces[..., 1:-1], ends[1]], axis=-1)
        return space.speeds[:, None] / mesh.spacing * (faces[..., :-1] - faces[..., 1:])

    return rate


class _End:
    """One end of the mesh, where `entering` marks the velocities that point inward."""

    def __init__(self, space: Space, condition: Boundary, entering: np.ndarray) -> None:
        self.space, self.condition, self.entering = space, condition, entering
        gas = condition.source()
        self.source = None if gas is None else space.maxwellian(gas.primitives(1, space.moving))

    def ghosts(self, first: Column, second: Column) -> list[Column]:
        """The two cells outside, nearest first, from the two cells inside."""
        if self.source is None:
            return [first, first]
        extrapolated = 2 * first - second
        if not isinstance(self.condition, Wall):
            return [jnp.where(self.entering, self.source, first)] * 2
        emitted = self._emitted((first + extrapolated) / 2)
        diffuse = jnp.where(self.entering, 2 * emitted - first, extrapolated)
        share = self.condition.accommodation
        nearest = share * diffuse + (1 - share) * self.space.reflect(first)
        # The second reaches only the entering values on the wall, which `face` replaces.
        return [nearest, nearest]

    def face(self, values: Column) -> Column:
        """Apply Maxwell's law on the wall's own face, so that no mass crosses it."""
        if not isinstance(self.condition, Wall):
            return values
        share = self.condition.accommodation
        returned = share * self._emitted(values) + (1 - share) * self.space.reflect(values)
        return jnp.where(self.entering, returned, values)

    def _emitted(self, values: Column) -> Column:
        """The wall's Maxwellian, as dense as it must be to return the mass that arrives."""
        assert self.source is not None
        speed = np.abs(self.space.speeds)[:, None]
        arriving = self.space.conserved(speed * ~self.entering * values)[0]
        return self.source * arriving / self.space.conserved(speed * self.entering * self.source)[0]
