"""Upwind finite-volume transport along x, with the conditions at the ends."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from bifijax._shared.fusion import once
from bifijax.gas.boundaries import Boundary, Periodic, Wall
from bifijax.gas.meshes import Mesh
from bifijax.solvers.ends import End, WallFluxes, both_sides
from bifijax.solvers.transient.reconstruction import Reconstruction
from bifijax.velocity.spaces import Field, Space

Column = Float[Array, "components vx 1"]


class Transport:
    """The function f -> -v_x df/dx, as v_x (f on the left face - f on the right face) / dx.

    Each face takes its value from the cell upwind of it, by the reconstruction.
    """

    def __init__(
        self,
        space: Space,
        mesh: Mesh,
        boundary: tuple[Boundary, Boundary],
        reconstruction: Reconstruction,
    ) -> None:
        self.speeds, self.mesh, self.reconstruction = space.speeds[:, None], mesh, reconstruction
        self.left, self.right = both_sides(space, boundary)

    def __call__(self, f: Field) -> Field:
        faces = self._faces(f)
        return self.speeds / self.mesh.spacing * (faces[..., :-1] - faces[..., 1:])

    def walls(self, f: Field) -> tuple[WallFluxes, WallFluxes]:
        """The fluxes through the first and the last face."""
        faces = self._faces(f)
        return self.left.fluxes(faces[..., :1]), self.right.fluxes(faces[..., -1:])

    def _faces(self, f: Field) -> Float[Array, "components vx faces"]:
        left, right, cells, rightward = self.left, self.right, self.mesh.cells, self.speeds > 0
        if isinstance(left.condition, Periodic):
            padded = jnp.pad(f, ((0, 0), (0, 0), (2, 2)), mode="wrap")
        else:
            second = min(1, cells - 1)
            before = _ghosts(left, f[..., :1], f[..., second, None])
            after = _ghosts(right, f[..., -1:], f[..., -1 - second, None])
            padded = jnp.concatenate([*before[::-1], f, *after], axis=-1)
        a, b, c, d = (padded[..., i : i + cells + 1] for i in range(4))
        faces = self.reconstruction.face(
            jnp.where(rightward, a, d), jnp.where(rightward, b, c), jnp.where(rightward, c, b)
        )
        faces = once(faces)
        if any(isinstance(end.condition, Wall) for end in (left, right)):
            ends = _on_wall(left, faces[..., :1]), _on_wall(right, faces[..., -1:])
            faces = jnp.concatenate([ends[0], faces[..., 1:-1], ends[1]], axis=-1)
        return faces


def _ghosts(end: End, first: Column, second: Column) -> list[Column]:
    """The two cells outside, nearest first, from the two cells inside.

    At an outflow they copy `first`, and at an inflow they hold its gas for the velocities that
    enter. At a diffuse wall they continue f in a straight line: from the two cells inside for the
    molecules that leave, and from `first` through what the wall emits for those that enter.
    """
    if end.source is None:
        return [first, first]
    if not isinstance(end.condition, Wall):
        return [jnp.where(end.entering, end.source, first)] * 2
    extrapolated = 2 * first - second
    emitted = end.diffuse((first + extrapolated) / 2)
    diffuse = jnp.where(end.entering, 2 * emitted - first, extrapolated)
    share = end.condition.accommodation
    nearest = share * diffuse + (1 - share) * end.space.reflect(first)
    # The second reaches only the entering values on the wall, which `_on_wall` replaces.
    return [nearest, nearest]


def _on_wall(end: End, values: Column) -> Column:
    """Apply Maxwell's law on a wall's own face, so that no mass crosses it."""
    return end.face(values) if isinstance(end.condition, Wall) else values
