"""The wall law on a warped mesh, where a wall may face any way, and move.

In the frame of a wall that retreats at U, a molecule meets it at w = v . n - U. The diffuse part
sends back as much as makes the sum of w f vanish. Molecules slower than the wall are on the wrong
half for that, an error of second order in U. A gas that moves with the wall returns as it came.

A mirror's image, v - 2 w n, falls between the nodes. With R for the wall's Maxwellian, as dense as
the diffuse part would be,

    mirrored = R + (f - R) interpolated at the image + a Gaussian times a polynomial.

The polynomial makes the mirror exact in the low moments of the flux. So it keeps mass, tangential
momentum and energy, and R itself, and drives no false flow. On a wall that lies along an axis, the
images are nodes and the polynomial is zero. The interpolation is between the nearest nodes, by
weights with a continuous slope, so that a solution is smooth in the wall's direction.
"""

import itertools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.arrays import matmul
from bifijax._shared.fusion import materialise, transposed
from bifijax._shared.inverses import gauss_jordan
from bifijax.gas.boundary_table import RETREAT, VELOCITY_X, VELOCITY_Y, BoundaryTable
from bifijax.gas.moments import Primitives
from bifijax.solvers.steady.curved.alignment import Rotation
from bifijax.solvers.wall_law import FAINTEST, Values, WallLaw
from bifijax.velocity.spaces import KineticSpace


class SlopedWallLaw(WallLaw):
    """For points with these true normals and tangents. Its `table` has a wall's whole velocity."""

    def __init__(
        self,
        space: KineticSpace,
        table: BoundaryTable,
        directions: Float[Array, "2 2 points"],
        rotation: Rotation | None,
    ) -> None:
        directions = directions if rotation is None else matmul(rotation, directions)
        self._directions, retreat = directions, table[RETREAT]
        pushed = retreat * directions[0]
        moving = {p: table[p] + part for p, part in zip((VELOCITY_X, VELOCITY_Y), pushed)}
        super().__init__(
            space, BoundaryTable(table.columns | moving, table.is_open), directions[0], retreat
        )

        # A mirror's own temperature and sliding mean nothing, and may be far from the gas's.
        wall, is_wall = self.table.primitives(), ~table.is_open
        felt = is_wall * table.accommodation**2 / (table.accommodation**2 + FAINTEST**2)
        velocity = pushed + felt * (wall.velocity - pushed)
        reference = space.maxwellian(
            Primitives(jnp.ones_like(felt), velocity, 1 + felt * (wall.temperature - 1))
        )
        self._reference = materialise(reference / self.returning(reference))
        self._mirror = _Mirror(space, directions, retreat)

    @property
    def directions(self) -> Any:
        return self._directions

    def reflected(self, values: Values) -> Values:
        reference = self._reference * materialise(self.arriving(values))
        return reference + self._mirror(values - reference)


class _Mirror:
    """The interpolation and its correction. Arrays are [point, node of one layer, ...]."""

    def __init__(self, space: KineticSpace, directions: Array, retreat: Array) -> None:
        disc, along = space.disc, space.axes[0]
        across = (
            (along.nodes, 0 * along.nodes, along.weights)
            if disc is None
            else (disc.radial, disc.around, disc.weights)
        )
        y, z = (np.repeat(values, len(along.nodes)) for values in across[:2])
        x, weights = np.tile(along.nodes, len(across[0])), np.kron(across[2], along.weights)
        (n_x, n_y), (t_x, t_y) = jnp.asarray(directions)[..., None]
        outward, tangential = x * n_x + y * n_y, x * t_x + y * t_y
        self.is_entering, w = (outward < 0)[..., None], outward - retreat[:, None]

        image_x, image_y = x - 2 * w * n_x, y - 2 * w * n_y
        if disc is None:
            coordinates = [(along.nodes, image_y), (along.nodes, image_x)]
        else:
            speed = jnp.sqrt(image_y**2 + z**2 + 1e-12)
            coordinates = [
                (np.cos(disc.angles), image_y / speed),
                (disc.speeds, speed),
                (along.nodes, image_x),
            ]
        # What is interpolated is f over the grid's own Gaussian.
        self.gaussian = np.exp(-(x**2 + y**2 + z**2) / 2)[:, None]
        at_image, self.corners = jnp.exp(-(image_x**2 + image_y**2 + z**2) / 2), []
        for corner in itertools.product(*(_neighbours(*each) for each in coordinates)):
            row, share = np.arange(len(w))[:, None], at_image
            for (nodes, _), (index, part) in zip(coordinates, corner):
                row, share = row * len(nodes) + index, share * part
            self.corners.append((row, materialise(share)[..., None]))

        normal = jnp.where(outward < 0, -w, w)
        energy = normal**2 + tangential**2 + z**2
        rows = [jnp.ones_like(w), tangential, normal, energy]
        rows += [normal**2, normal * tangential, energy * tangential]
        rows += [jnp.broadcast_to(z**2, w.shape)] * (disc is not None)
        polynomials = jnp.stack(rows, axis=1)
        self.tests = materialise(polynomials * (weights * w)[:, None])
        shapes = polynomials.swapaxes(1, 2) * (self.gaussian * self.is_entering)
        inverse = gauss_jordan(jnp.moveaxis(matmul(self.tests, shapes), 0, -1)[:, :, None])
        self.shapes = materialise(matmul(shapes, jnp.moveaxis(inverse[:, :, 0], -1, 0)))

    def __call__(self, values: Values) -> Values:
        own = transposed(values.reshape(-1, len(self.gaussian), values.shape[-1]), (2, 1, 0))
        rows = materialise(own / self.gaussian).reshape(-1, own.shape[-1])
        terms = [share * rows.at[row].get(mode="promise_in_bounds") for row, share in self.corners]
        face = materialise(jnp.where(self.is_entering, sum(terms[1:], terms[0]), own))
        face -= matmul(self.shapes, matmul(self.tests, face))
        return transposed(face, (2, 1, 0)).reshape(values.shape)


def _neighbours(nodes: np.ndarray, at: Array) -> list[tuple[Array, Array]]:
    """The node below and the one above, each with its weight."""
    below = jnp.clip(jnp.searchsorted(nodes, at, method="compare_all") - 1, 0, len(nodes) - 2)
    start, gap = (
        jnp.asarray(each).at[below].get(mode="promise_in_bounds")
        for each in (nodes, np.diff(nodes))
    )
    t = jnp.clip((at - start) / gap, 0, 1)
    share = t * t * (3 - 2 * t)
    return [(below, 1 - share), (below + 1, share)]
