"""What crosses an end of the mesh: the law of a wall or an inflow, and the fluxes."""

from __future__ import annotations

import dataclasses

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.arrays import is_traced
from bifijax.gas.boundaries import Boundary, Wall
from bifijax.velocity.spaces import Field, Space


class WallFluxes(eqx.Module):
    """What the gas does to one end or side, for unit area. They are the scheme's own fluxes.

    Each is a scalar in one dimension. On a `Rectangle` it is a profile along the side, of shape
    (ny,) or (nx,), which is zero where a block covers it. The units are those after `to_si`.

    Attributes:
        pressure: the normal force, in Pa.
        shear: the gas's pull along +y, or on the bottom and the top along +x, in Pa.
        heat_flux: into the wall, in the wall's frame, in W/m^2. At an open end it is all the energy
            that leaves.
        mass_flux: what leaves the gas, in kg/(m^2 s).
    """

    pressure: Float[Array, "..."]
    shear: Float[Array, "..."]
    heat_flux: Float[Array, "..."]
    mass_flux: Float[Array, "..."]

    def __repr__(self) -> str:
        return _with_values(self)


class BlockLoads(eqx.Module):
    """What the gas does to the faces of a `Block` that it touches, for unit depth.

    The units are those after `to_si`.

    Attributes:
        force: along x and y, with shape (2,), in N/m. It includes the whole pressure.
        heat: into the block, in the frame of its walls, in W/m. Through an inflow it is all the
            energy.
        mass_flow: what leaves the gas, in kg/(m s). It is zero unless the block has an inflow.
    """

    force: Float[Array, "... 2"]
    heat: Float[Array, "..."]
    mass_flow: Float[Array, "..."]

    def __repr__(self) -> str:
        return _with_values(self)


def _with_values(loads: WallFluxes | BlockLoads) -> str:
    """A repr that shows the numbers, where Equinox's shows their shapes."""
    if is_traced(loads):
        return eqx.tree_pformat(loads)
    arrays = {field.name: getattr(loads, field.name) for field in dataclasses.fields(loads)}
    with np.printoptions(precision=5, threshold=6, edgeitems=2):
        shown = [f"{name}={np.array2string(np.asarray(array))}" for name, array in arrays.items()]
    return f"{type(loads).__name__}({', '.join(shown)})"


class End:
    """One end of the mesh, whose normal points `outward`: -1 on the left and 1 on the right.

    Its methods take the distribution on the end's own face, with any number of columns.
    """

    def __init__(self, space: Space, condition: Boundary, outward: int) -> None:
        self.space, self.condition, self.outward = space, condition, outward
        self.entering = outward * space.speeds[:, None] < 0
        gas = condition.source()
        self.source = None if gas is None else space.maxwellian(gas.primitives(1, space.moving))
        self.mirrored_share = 1 - condition.accommodation if isinstance(condition, Wall) else 0.0

    def diffuse(self, values: Field) -> Field:
        """The wall's Maxwellian `source`, as dense as it must be to return the mass that arrives.

        That is source * arriving / returning, where both are integrals of |v_x| over half the
        velocities: of `values` for those that arrive, and of `source` for those that leave the
        wall.
        """
        assert self.source is not None
        speed = np.abs(self.space.speeds)[:, None]
        arriving = self.space.conserved(speed * ~self.entering * values)[0]
        returning = self.space.conserved(speed * self.entering * self.source)[0]
        return self.source * arriving / returning

    def emitted(self, values: Field) -> Field:
        """What a wall or an inflow sends in from its own Maxwellian."""
        assert self.source is not None
        if isinstance(self.condition, Wall):
            return self.condition.accommodation * self.diffuse(values)
        return self.source

    def face(self, values: Field) -> Field:
        """Replace the entering values by those of a wall or an inflow.

        Maxwell's law is accommodation * diffuse + (1 - accommodation) * mirrored.
        """
        returned = self.emitted(values) + self.mirrored_share * self.space.reflect(values)
        return jnp.where(self.entering, returned, values)

    def fluxes(self, face: Field, frame: Array | float = 0.0) -> WallFluxes:
        """The fluxes of one column: the integrals of (1, v, |v|^2 / 2) f times the outward speed.

        One who moves along y at `frame` sees the energy flux

            heat = energy - frame * shear + frame^2 / 2 * mass.

        At a wall, the frame is the wall's own.
        """
        speed = self.outward * self.space.speeds[:, None]
        mass, normal, *along, energy = self.space.conserved(speed * face)[:, 0]
        shear = along[0] if along else jnp.zeros_like(mass)
        if isinstance(self.condition, Wall):
            # Maxwell's law returns all the mass, so what the sum leaves is round-off.
            mass, frame = jnp.zeros_like(mass), self.condition.velocity
        heat = energy - frame * shear + frame**2 / 2 * mass
        return WallFluxes(self.outward * normal, shear, heat, mass)


def both_sides(space: Space, boundary: tuple[Boundary, Boundary]) -> tuple[End, End]:
    """The left and the right end."""
    return End(space, boundary[0], -1), End(space, boundary[1], 1)
