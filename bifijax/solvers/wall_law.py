"""What a boundary sends into the gas, for every solver and every geometry.

Maxwell's law gives the molecules that enter from those that arrive. With the normal n out of the
gas, the wall's Maxwellian M, and a for the accommodation,

    f(v) = a M(v) arriving / returning + (1 - a) f(v - 2 (v . n) n)    for v . n < 0.

`arriving` is the integral of (v . n) f over v . n > 0, and `returning` that of |v . n| M over the
other half. Both are sums on the discrete velocities, so no mass crosses a wall. An opening sends
in its M whole, and returns nothing.

Cercignani and Lampis's law spreads the mirrored molecules by a kernel K: see `scattering.py`. With
D for the first term above at a = 1, both laws are

    f = D + (1 - a) K (mirrored - D),

where K is the identity at Maxwell's wall, and a is zero at theirs. So a gas in equilibrium with a
wall is sent back as it came, whatever the error of K on the grid.

These two files are the one place in which a wall's parameters act on f.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from bifijax._shared.arrays import matmul
from bifijax._shared.fusion import materialise, sum_of_products
from bifijax.gas.boundary_table import INTERNAL, NORMAL, TANGENTIAL, BoundaryTable, Parameter
from bifijax.gas.moments import squared
from bifijax.solvers.loads import WallFluxes
from bifijax.solvers.scattering import Scattering
from bifijax.velocity.spaces import KineticSpace, Space

Values = Float[Array, "components vx points"]  # of f, at the points of a `BoundaryTable`

# Of what a kernel keeps of both components, the share that a sweep mirrors. The kernel forgets fine
# detail at once, and with more than a half the sweeps would amplify that between two walls.
_MIRRORED = 0.5
FAINTEST = 1e-3  # with less accommodation, a wall begins to count as a mirror in choices of scale


class Exchange(NamedTuple):
    """The share of what arrives that each point exchanges with the gas: 0 for a mirror."""

    momentum: Float[Array, " points"]  # along the wall
    energy: Float[Array, " points"]  # positive wherever `momentum` is


def exchange(table: BoundaryTable, freedom: Any) -> Exchange:
    """For molecules with so many internal degrees of freedom. An opening exchanges everything.

    Maxwell's law has one coefficient for both. In Cercignani and Lampis's, a molecule brings k T
    of normal energy, k T of tangential energy and freedom / 2 times that inside.
    """
    diffuse = table.accommodation
    if NORMAL not in table.columns:
        return Exchange(diffuse, diffuse)
    along = table[TANGENTIAL]
    energy = table[NORMAL] + along * (2 - along) + freedom / 2 * table[INTERNAL]
    return Exchange(*(diffuse + (1 - diffuse) * a for a in (along, energy / (2 + freedom / 2))))


class WallLaw:
    """The law at each point of a table, whose `normals` point out of the gas along the axes.

    With a `retreat`, fluxes are those through a wall that moves so fast along its normal.

    `returned` alone sets the answer. How it is split sets how fast a steady solve converges.

    Attributes:
        outward: v . n, for each velocity and point.
        inward: the speed of the molecules that enter, and zero for the others.
        source: the Maxwellian of each point.
        exchange: of each point with this gas.
        kernel: K, or None if no wall has one.
        mirrored_share: what a sweep may take as specular reflection.
    """

    def __init__(
        self, space: Space, table: BoundaryTable, normals: Any, retreat: Array | None = None
    ) -> None:
        self.space, self.table, self.normals = space, table, normals
        along = [jnp.asarray(space.velocity(axis) * n) for axis, n in enumerate(normals)]
        self.outward = materialise(sum(along[1:], along[0]))
        self.inward = jnp.maximum(-self.outward, 0)
        self._relative = self.outward if retreat is None else self.outward - retreat
        self._arrives = jnp.maximum(self.outward, 0)
        self._returns = self.inward
        if retreat is not None:
            self._arrives = jnp.where(self.outward < 0, 0.0, self._relative)
            self._returns = self._arrives - self._relative
        self.source = materialise(space.maxwellian(table.primitives(space.moving)))
        self.exchange, self.kernel = exchange(table, space.freedom), None
        self.mirrored_share, diffuse = 1 - table.accommodation, table.accommodation
        if NORMAL in table.columns:
            assert isinstance(space, KineticSpace)
            self.kernel, diffuse = Scattering(space, table, normals), jnp.ones_like(diffuse)
            kept = _MIRRORED * (1 - table[NORMAL]) * (1 - table[TANGENTIAL])
            self.mirrored_share *= jnp.where(self.exchange.energy > table.accommodation, kept, 1)
        # At an opening the gas may stream away so fast that `returning` is zero.
        is_wall, returning = ~table.is_open, self.returning(self.source)
        self._diffuse_share = is_wall * diffuse / (is_wall * returning + ~is_wall)

    def scattered(self, values: Values) -> Values:
        """What the walls send back beyond the `mirrored_share`. It is linear in `values`."""
        if self.kernel is None:
            return self._diffuse(values)
        return (1 - self._kept(NORMAL)) * self._diffuse(values) + self.spread(values)

    def spread(self, values: Values) -> Values:
        """The part of that which a `kernel` passes on from how the molecules arrived."""
        assert self.kernel is not None
        reflected, diffuse = self.reflected(values), self._diffuse(values)
        passed = (1 - self.table.accommodation) * self.kernel(reflected - diffuse)
        return passed + self._kept(NORMAL) * diffuse - self.mirrored_share * reflected

    @property
    def memory(self) -> Float[Array, " points"]:
        """The most that a bounce keeps of any component of the velocity."""
        return jnp.maximum(self._kept(NORMAL), self._kept(TANGENTIAL))

    def _kept(self, accommodation: Parameter) -> Float[Array, " points"]:
        return (1 - self.table.accommodation) * (1 - self.table[accommodation])

    def _diffuse(self, values: Values) -> Values:
        """D with a `kernel`, and a D without."""
        return self.source * materialise(self._diffuse_share * self.arriving(values))

    def arriving(self, values: Values) -> Float[Array, " points"]:
        """The flux of the molecules that reach the wall."""
        return self.space.conserved(self._arrives * values)[0]

    def returning(self, values: Values) -> Float[Array, " points"]:
        """That of those that leave it."""
        return self.space.conserved(self._returns * values)[0]

    def reflected(self, values: Values) -> Values:
        """`values` with the normal velocity reversed."""
        images = self.space.reflect(values)
        for axis in range(1, len(self.normals)):
            images = jnp.where(self.normals[axis] != 0, self.space.reflect(values, axis), images)
        return images

    def returned(self, values: Values) -> Values:
        """All that the walls send back."""
        return self.scattered(values) + self.mirrored_share * self.reflected(values)

    def towards_diffuse(self, values: Values) -> Values:
        """A diffuse wall's return less this one's, times how unlike its two accommodations are.

        Those are of the normal and of the tangential energy. Maxwell's wall has one for both.
        """
        along = self.table[TANGENTIAL]
        unlike = jnp.abs(along * (2 - along) - self.table[NORMAL])
        return unlike * (self._diffuse(values) - self.returned(values))

    def entering(self, values: Values) -> Values:
        """The same, with what the openings send."""
        returned, is_open = self.returned(values), self.table.is_open
        return returned + is_open * self.source if is_open.any() else returned

    def face(self, values: Values) -> Values:
        """f on the boundary itself: `values` for the molecules that arrive, and the law's rest."""
        return jnp.where(self.outward < 0, self.entering(values), values)

    def fluxes(self, face: Values, drift: Array | float = 0.0) -> WallFluxes:
        """At each point, the integrals of (1, v, |v|^2 / 2) (v . n) f.

        They are those seen by one who moves at some V: with a wall, and at an opening with the
        user's frame, in which the grid moves along y at `drift`. That observer finds

            momentum - V mass,    and    energy - V . momentum + |V|^2 / 2 mass.
        """
        is_open, fluxes = self.table.is_open, self.space.conserved(self._relative * face)
        mass = fluxes[0] * is_open  # a wall returns all of it, so what its sum leaves is round-off
        momentum = matmul(np.eye(2, 1 + self.space.moving), fluxes[1:-1])  # along x and y
        user = np.array([[0], [-1]]) * drift
        observer = jnp.where(is_open, user, self.table.primitives().velocity)
        heat = fluxes[-1] - sum_of_products(observer, momentum) + squared(observer) / 2 * mass
        pressure, shear = jnp.sum(self.directions * (momentum - observer * mass), axis=1)
        return WallFluxes(pressure, shear, heat, mass)

    @property
    def directions(self) -> Int[np.ndarray, "2 2 points"]:
        """The (x, y) of the normal and of the tangent, along which pressure and shear act."""
        normals = np.pad(self.normals, ((0, 2 - len(self.normals)), (0, 0)))
        return np.stack([normals, np.abs(normals[::-1])])
