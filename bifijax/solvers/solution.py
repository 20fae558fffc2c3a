"""What a solver returns."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from bifijax._shared.fields import extra_field, later_field, unpickle
from bifijax.gas.moments import Moments
from bifijax.gas.scales import Units
from bifijax.gas.shapes.held import HeldMesh
from bifijax.solvers.loads import BlockLoads, SideLoads, WallFluxes
from bifijax.solvers.status import Code, Status
from bifijax.solvers.steady.failures.diagnosis import explained

# Beside the moments and f, those that have a value in each cell.
CELL_FIELDS = "heat_flux", "stress", "translational_temperature", "internal_temperature"


class Solution(eqx.Module):
    """The steady gas, or the gas at the final time.

    With `save_at`, the gas's fields gain a leading axis of times, and after a failure they are
    NaN. On a `Rectangle`, (nx, ny) stands for cells, and each field is zero in the solids.

    Attributes:
        times: when the fields hold; None for a steady problem.
        status: a `Status` as an integer; zero is success.
        moments: density, velocity and temperature at the mesh's `centers`.
        distribution: f as (cells, v_x, v_y[, v_z]). `Shakhov` gives its integral over the
            velocities that do not carry the gas: (cells, v_x), or (nx, ny, v_x, v_y). This and the
            next four are None for fluid solvers.
        stress: the pressure tensor less its isotropic part, (cells, dim, dim).
        heat_flux: (cells, dim).
        negative_mass: the share of the mass at which f is negative. It is never clipped.
        walls: for each end or side, `.pressure`, `.shear`, `.heat_flux` and `.mass_flux`.
        iterations: that a steady solve took. This and the next two are None if transient.
        residual: the change that the last iteration made, as a share of f.
        velocities: the nodes of each velocity axis of `distribution`, which follow the problem.
            On a warped mesh they turn with its walls, and each array has all of those axes.
        units: for a problem that a `RealGas` made, what the fields' units are worth in SI.
        solids: on a `Rectangle`, the `.force` on each block, and the `.heat` and `.mass_flow` in.
        translational_temperature: of a gas with internal energy, whose pressure is n k times this.
            Its `moments.temperature` is that of all the energy, and heat fluxes carry all of it.
        internal_temperature: of its rotation and vibration. Both are None for a monatomic gas.
        sides: for each end or side of a steady problem, the totals that `solids` has. Between
            plates they are for unit area.
        held_mesh: what `mesh` is made from. This and `sides` are None in a `Model`'s output that
            returns the solution whole: read them in `output`.
        diagnosis: of a steady solve, the values that `message` quotes. Their order may change.
        axis: for a flow about an axis, which component of a vector lies along it: 1 on a `Radial`,
            and 0 in an axisymmetric rectangle. The last component goes round it. `distribution`
            then ends in (velocity along the axis, speed across it, angle from the radius), of
            which `Shakhov` on a `Radial` integrates out the first, and `velocities` has the
            components at each of those nodes.
    """

    times: Float[Array, "..."] | None
    status: Int[Array, "..."]
    moments: Moments
    distribution: Float[Array, "..."] | None = None
    stress: Float[Array, "..."] | None = None
    heat_flux: Float[Array, "..."] | None = None
    negative_mass: Float[Array, "..."] | None = None
    walls: tuple[WallFluxes, ...] | None = later_field(None)
    iterations: Int[Array, "..."] | None = later_field(None)
    residual: Float[Array, "..."] | None = later_field(None)
    velocities: tuple[Float[Array, "..."], ...] | None = later_field(None)
    units: Units | None = later_field(None)
    solids: tuple[BlockLoads, ...] | None = later_field(None)
    translational_temperature: Float[Array, "..."] | None = later_field(None)
    internal_temperature: Float[Array, "..."] | None = later_field(None)
    sides: tuple[SideLoads, ...] | None = extra_field()
    held_mesh: Any = extra_field()
    diagnosis: Float[Array, "..."] | None = extra_field()
    axis: Int[Array, "..."] | None = later_field(None)

    def __setstate__(self, state: dict[str, Any]) -> None:
        unpickle(self, {"held_mesh" if name == "mesh" else name: x for name, x in state.items()})

    @property
    def mesh(self) -> Any:
        """As solved, with its true points and weights.

        Its lengths stay in units of `gap` after `to_si`, and its blocks keep their drawn `x` and
        `y` and have no walls.
        """
        return self.held_mesh.mesh if isinstance(self.held_mesh, HeldMesh) else self.held_mesh

    @property
    def message(self) -> str:
        """How a single run ended, with the cause and the remedy if it failed."""
        return explained(self.status, self.diagnosis)

    def to_si(self) -> Solution:
        """The same solution in SI units.

        Times are in s, densities in 1/m^3, velocities in m/s, temperatures in K, pressures and
        stresses in Pa, heat fluxes in W/m^2 and mass fluxes in kg/(m^2 s). The distribution is in
        1/m^3, and s/m for each velocity axis. The totals on a block or a side are in N/m, W/m and
        kg/(m s), also on a `Radial`. In an axisymmetric rectangle they are in N, W and kg/s, and
        between plates in Pa, W/m^2 and kg/(m^2 s).

        Raises:
            ValueError: if no `RealGas` made the problem.
        """
        if self.units is None:
            raise ValueError(
                "This solution has no SI units, since no RealGas made its problem. Use "
                "RealGas(...).steady(...) or RealGas(...).problem(...)."
            )
        converted = rescaled(self, self.units)
        return dataclasses.replace(converted, units=jax.tree.map(jnp.ones_like, self.units))


def on_cells(solution: Solution, function: Callable[[Array], Array]) -> Solution:
    """Apply `function` to each field that has a value in each cell."""
    fields = {name: getattr(solution, name) for name in ("moments", "distribution", *CELL_FIELDS)}
    return dataclasses.replace(solution, **jax.tree.map(function, fields))


def rescaled(solution: Solution, units: Units) -> Solution:
    """Multiply each field by its unit. The units have the leading axes of a sweep, if any."""

    def times(unit: Array, tree: PyTree) -> PyTree:
        def scale(leaf: Array) -> Array:
            extra = leaf.ndim - unit.ndim if unit.ndim else 0
            return leaf * unit.reshape(unit.shape + (1,) * extra)

        return jax.tree.map(scale, tree)

    gas, power = solution.moments, units.pressure * units.speed
    changes: dict = {
        "times": times(units.length / units.speed, solution.times),
        "moments": Moments(
            times(units.density, gas.density),
            times(units.speed, gas.velocity),
            times(units.temperature, gas.temperature),
        ),
        "stress": times(units.pressure, solution.stress),
        "heat_flux": times(power, solution.heat_flux),
        "velocities": times(units.speed, solution.velocities),
        "translational_temperature": times(units.temperature, solution.translational_temperature),
        "internal_temperature": times(units.temperature, solution.internal_temperature),
    }
    if solution.distribution is not None:
        axes = solution.distribution.ndim - gas.density.ndim
        changes["distribution"] = times(units.density / units.speed**axes, solution.distribution)
    if solution.walls is not None:
        each = WallFluxes(units.pressure, units.pressure, power, units.pressure / units.speed)
        changes["walls"] = tuple(jax.tree.map(times, each, wall) for wall in solution.walls)
    if solution.sides is None and solution.solids is None:
        return dataclasses.replace(solution, **changes)
    length = 1.0 if solution.solids is None else units.length
    length = length if solution.axis is None else length * units.length
    per_load = [length * unit for unit in (units.pressure, power, units.pressure / units.speed)]

    def scaled(totals: BlockLoads) -> BlockLoads:
        """The three loads, and then their errors."""
        values = (getattr(totals, field.name) for field in dataclasses.fields(totals))
        return type(totals)(*map(times, per_load + jax.lax.stop_gradient(per_load), values))

    for name in "solids", "sides":
        if (group := getattr(solution, name)) is not None:
            changes[name] = tuple(map(scaled, group))
    return dataclasses.replace(solution, **changes)


def failed_as_nan(solution: Solution, status: Code) -> Solution:
    """Give a solution its status, and after a failure NaN for all but its times."""
    return dataclasses.replace(nan_unless_ok(solution, status), times=solution.times, status=status)


def nan_unless_ok(tree: PyTree, status: Code) -> PyTree:
    """By multiplying, and not selecting, so that the derivatives of a failed run are NaN too."""
    factor = jax.lax.select(status == Status.OK, 1.0, np.nan)
    return jax.tree.map(lambda leaf: factor * leaf, tree)
