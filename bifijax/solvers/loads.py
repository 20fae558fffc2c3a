"""What the gas does to its boundary, as a `Solution` reports it."""

from __future__ import annotations

import dataclasses

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.arrays import is_traced
from bifijax._shared.fields import extra_field, unpickle


class WallFluxes(eqx.Module):
    """What the gas does to one end or side, for unit area. They are the scheme's own fluxes.

    Each is a scalar in one dimension. On a `Rectangle` it is a profile along the side, of shape
    (ny,) or (nx,), which is zero where a block covers it. The units are those after `to_si`.

    Attributes:
        pressure: the normal force, in Pa.
        shear: the gas's pull along +y, or on the bottom and the top along +x, in Pa. On a warped
            side it is along the side, in the same sense.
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
    """What the gas does to the faces of a solid that it touches, for unit depth.

    The units are those after `to_si`. In an axisymmetric rectangle they are for the whole body of
    revolution, and so in N, W and kg/s. About any axis, the force along the radius is zero.

    Attributes:
        force: along x and y, with shape (2,), in N/m. It includes the whole pressure.
        heat: into the block, in the frame of its walls, in W/m. Through an inflow it is all the
            energy.
        mass_flow: what leaves the gas, in kg/(m s). It is zero unless the block has an inflow.
        force_error, heat_error, mass_flow_error: the rough size of each one's error from the mesh
            and from round-off, usually within a factor of ten. They do not see the velocity grid's
            error or the model's, and have no derivative. They are None in a `Model`'s output that
            returns this object whole: read them in `output`.
    """

    force: Float[Array, "... 2"]
    heat: Float[Array, "..."]
    mass_flow: Float[Array, "..."]
    force_error: Float[Array, "... 2"] | None = extra_field()
    heat_error: Float[Array, "..."] | None = extra_field()
    mass_flow_error: Float[Array, "..."] | None = extra_field()

    __setstate__ = unpickle

    def __repr__(self) -> str:
        return _with_values(self)


class SideLoads(BlockLoads):
    """The same totals for a side. They are for unit area on a line, and length on a `Radial`."""

    force_error: Float[Array, "... 2"] | None = None
    heat_error: Float[Array, "..."] | None = None
    mass_flow_error: Float[Array, "..."] | None = None


def _with_values(loads: WallFluxes | BlockLoads) -> str:
    """A repr that shows the numbers, where Equinox's shows their shapes."""
    if is_traced(loads):
        return eqx.tree_pformat(loads)
    arrays = {field.name: getattr(loads, field.name) for field in dataclasses.fields(loads)}
    arrays = {name: array for name, array in arrays.items() if array is not None}
    with np.printoptions(precision=5, threshold=6, edgeitems=2):
        shown = [f"{name}={np.array2string(np.asarray(array))}" for name, array in arrays.items()]
    return f"{type(loads).__name__}({', '.join(shown)})"
