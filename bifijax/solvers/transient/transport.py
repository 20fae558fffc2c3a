"""Upwind finite-volume transport along x, with the conditions at the ends."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.fusion import materialise
from bifijax.gas.boundaries import Boundary, Periodic
from bifijax.gas.boundary_nodes import outward_normals
from bifijax.gas.boundary_table import table_of_ends
from bifijax.gas.meshes import Mesh
from bifijax.solvers.loads import WallFluxes
from bifijax.solvers.transient.reconstruction import Reconstruction
from bifijax.solvers.wall_law import Values, WallLaw
from bifijax.velocity.spaces import Field, Space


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
        self.law = WallLaw(space, table_of_ends(boundary), outward_normals(1).T)
        self.is_periodic = isinstance(boundary[0], Periodic)
        self.is_wall = ~self.law.table.is_open
        emits = np.array([end.source() is not None for end in boundary])
        self.is_emitted = emits & (self.speeds * self.law.normals < 0)

    def __call__(self, f: Field) -> Field:
        faces = self._faces(f)
        return self.speeds / self.mesh.spacing * (faces[..., :-1] - faces[..., 1:])

    def walls(self, f: Field) -> tuple[WallFluxes, ...]:
        """The fluxes through the first and the last face."""
        both = self.law.fluxes(_ends(self._faces(f)))
        return tuple(jax.tree.map(lambda flux, end=end: flux[end], both) for end in (0, 1))

    def _faces(self, f: Field) -> Float[Array, "components vx faces"]:
        cells, rightward = self.mesh.cells, self.speeds > 0
        if self.is_periodic:
            padded = jnp.pad(f, ((0, 0), (0, 0), (2, 2)), mode="wrap")
        else:
            ghosts = self._ghosts(_ends(f), _ends(f, min(1, cells - 1)))
            left, right = jnp.split(ghosts, 2, axis=-1)
            padded = jnp.concatenate([left, left, f, right, right], axis=-1)
        a, b, c, d = (padded[..., i : i + cells + 1] for i in range(4))
        faces = self.reconstruction.face(
            jnp.where(rightward, a, d), jnp.where(rightward, b, c), jnp.where(rightward, c, b)
        )
        faces = materialise(faces)
        if self.is_wall.any():  # its law acts on its own face, so that no mass crosses it
            ends = jnp.where(self.is_wall, self.law.face(_ends(faces)), _ends(faces))
            faces = jnp.concatenate([ends[..., :1], faces[..., 1:-1], ends[..., 1:]], axis=-1)
        return faces

    def _ghosts(self, first: Values, second: Values) -> Values:
        """The cell outside each end, from the two cells inside. The next one outside is the same.

        At an outflow it copies `first`, and at an inflow it holds its gas for the velocities that
        enter. The share that a wall mirrors is the image of `first`. The rest continues f in a
        straight line: from the two cells inside for the molecules that leave, and from `first`
        through what the wall scatters for those that enter.
        """
        law = self.law
        ghosts = jnp.where(self.is_emitted, law.source, first) if self.is_emitted.any() else first
        if not self.is_wall.any():
            return ghosts
        share, extrapolated = 1 - law.mirrored_share, 2 * first - second
        scattered = law.scattered((first + extrapolated) / 2)
        straight = jnp.where(self.is_emitted, 2 * scattered - share * first, share * extrapolated)
        return jnp.where(self.is_wall, straight + law.mirrored_share * law.reflected(first), ghosts)


def _ends(f: Array, depth: int = 0) -> Values:
    """The column that lies this far inside each end."""
    return jnp.stack([f[..., depth], f[..., -1 - depth]], axis=-1)
