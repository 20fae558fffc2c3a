"""The wall law where a wall moves towards the gas or away from it.

The wall stays in its place, and its law is the usual one as seen by one who moves with it. If it
retreats at the speed U along the normal n, a molecule meets it at v . n - U. That falls between the
nodes, so f is carried into the wall's frame by its fluxes of mass, momentum and energy. On each
half of the axis, with w = v . n, the carried g has

    sum of w^k g = sum of (w - U)^k f,    for k = 1, 2, 3,

and g - f is a Maxwellian times a quadratic in w. Molecules slower than the wall are on the wrong
half, for which the first sum gains U^2 / 2 times f at w = 0. The rest of their error goes as U^3.

The law acts on g, and the inverse map carries the result back. So in the wall's frame no mass
crosses it, and a mirror takes no energy, exactly. What enters the gas is the volume that it sweeps.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from bifijax._shared.arrays import einsum, matmul
from bifijax._shared.fusion import materialise
from bifijax.gas.boundary_table import RETREAT, BoundaryTable
from bifijax.solvers.loads import WallFluxes
from bifijax.solvers.wall_law import Values, WallLaw
from bifijax.velocity.grids import Axis
from bifijax.velocity.spaces import KineticSpace

Changes = Float[Array, "points to from"]  # a map along one axis, less the identity

_POWERS = np.arange(1, 4)[:, None]
_SQUARINGS = 6  # in the series of an inverse; enough for round-off at the fastest translation


class MovingWallLaw(WallLaw):
    """For a table with a `RETREAT`."""

    def __init__(
        self, space: KineticSpace, table: BoundaryTable, normals: Int[np.ndarray, "axes points"]
    ) -> None:
        super().__init__(space, table, normals)
        maps = [_frame_changes(axis, table[RETREAT] * n) for axis, n in zip(space.axes, normals)]
        self._to_wall, self._from_wall = zip(*maps)

    def scattered(self, values: Values) -> Values:
        change = self._along_normals(self._to_wall, values)
        scattered = super().scattered(values + change)
        returned = scattered + self.mirrored_share * self.reflected(values + change)
        back = self._along_normals(self._from_wall, returned)
        return scattered + self.mirrored_share * self.reflected(change) + back

    def fluxes(self, face: Values, drift: Array | float = 0.0) -> WallFluxes:
        return super().fluxes(face + self._along_normals(self._to_wall, face), drift)

    def _along_normals(self, changes: tuple[Changes, ...], values: Values) -> Values:
        found = einsum("puv,cvp->cup", changes[0], values)
        for along_y in changes[1:]:
            layers = values.reshape(-1, along_y.shape[-1], *values.shape[1:])
            found += einsum("pab,zbvp->zavp", along_y, layers).reshape(values.shape)
        return materialise(found)


def _frame_changes(axis: Axis, velocity: Float[Array, " points"]) -> tuple[Changes, Changes]:
    """Into the frames that move at these velocities along `axis`, and back."""
    halves = np.stack([axis.nodes < 0, axis.nodes > 0])[:, None]
    monomials = halves * axis.nodes**_POWERS  # [half, power, node]
    shapes = monomials / axis.nodes * np.exp(-(axis.nodes**2) / 2)
    # Functions of which each has one of the six moments, and none of the others.
    dual = np.linalg.solve(shapes @ (axis.weights * monomials).swapaxes(1, 2), shapes)
    dual = dual.reshape(-1, len(axis.nodes)).T

    # (w - U)^k - w^k = -U sum over j < k of (w - U)^j w^(k - 1 - j), which loses no digits.
    shift = velocity[:, None]
    sums = [jnp.ones_like(shift * axis.nodes)]
    for k in range(1, len(_POWERS)):
        sums.append(sums[-1] * (axis.nodes - shift) + axis.nodes**k)
    gained = (-shift[:, None] * jnp.stack(sums, axis=1))[:, None] * (halves * axis.weights)
    slowest = np.sign(axis.nodes) * (np.abs(axis.nodes) == np.abs(axis.nodes).min())
    gained += shift[:, None, None] ** 2 / 2 * (halves * (_POWERS == 1) * slowest)
    gained = gained.reshape(len(velocity), *dual.T.shape)

    # By Woodbury's formula, with (1 + A)^-1 = (1 - A) (1 + A^2) (1 + A^4) ...
    lost, power = -gained, -matmul(gained, dual)
    for _ in range(_SQUARINGS):
        lost, power = lost + matmul(power, lost), matmul(power, power)
    return materialise(matmul(dual, gained)), materialise(matmul(dual, lost))
