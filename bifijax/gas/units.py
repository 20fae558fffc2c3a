"""From a real gas in SI units to a problem, and back."""

from __future__ import annotations

import dataclasses
import functools
import math
import warnings
from typing import Any

import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, ArrayLike, Float

from bifijax._shared.arrays import (
    checked_array,
    fixed_number,
    is_literal,
    is_traced,
    positive_array,
    real_array,
)
from bifijax._shared.fusion import materialise
from bifijax.gas.boundaries import Boundary, Inflow, Side, Wall, wall_in_units
from bifijax.gas.boundary_nodes import SIDES, owner_name
from bifijax.gas.boundary_table import ACCOMMODATION, DENSITY, TEMPERATURE
from bifijax.gas.initial import InitialData, Maxwellian, Mixture
from bifijax.gas.kernel import VHS, viscosity_law
from bifijax.gas.meshes import GradedMesh, Mesh
from bifijax.gas.moments import Moments
from bifijax.gas.problem import Problem, SteadyProblem, both_ends, steady_sides
from bifijax.gas.rectangle import Rectangle, mesh_axes, solids_of, with_walls
from bifijax.gas.scales import BOLTZMANN_CONSTANT, DENSITY_RATIO, RANGES, TEMPERATURE_RATIO, Units

# Densities are divided by this first, since float32 cannot hold the square of one, and a
# derivative needs it. Being a power of two, it changes no digit. `materialise` stops XLA from
# undoing it.
_MANY = 2.0**66


@dataclasses.dataclass(frozen=True, kw_only=True)
class RealGas:
    """A monatomic gas of Bird's variable hard spheres in a gap, in SI units.

    The density, the reference temperature, the gap and the speed sqrt(k T / m) become the solver's
    units. Each argument is a scalar. The diameter, the viscosity index and the density may depend
    on z, and in a steady problem the gap too.

    Args:
        mass: of one molecule, in kg.
        diameter: the reference diameter, in m.
        viscosity_index: omega, from 0.5 (hard spheres) through 1 (Maxwell molecules).
        reference_temperature: at which the diameter holds, in K.
        number_density: in molecules per cubic metre, which is p / (k T). In a closed box it is the
            mean.
        gap: the length, in m, that is one on the mesh.

    Raises:
        ValueError: if an argument is not positive, or the viscosity index is outside [0.5, 2.5).

    Example:
        >>> argon = bj.RealGas(mass=6.63e-26, diameter=4.17e-10, viscosity_index=0.81,
        ...                    reference_temperature=273.0, number_density=4e21, gap=1e-3)
        >>> print(f"Kn = {argon.knudsen:.2f}, viscosity = {argon.viscosity:.1e} Pa s")
        Kn = 0.32, viscosity = 2.1e-05 Pa s
        >>> plates = argon.steady(bj.GradedMesh(), (bj.Wall(293.0), bj.Wall(353.0)))
    """

    mass: float
    diameter: ArrayLike
    viscosity_index: ArrayLike
    reference_temperature: float
    number_density: ArrayLike
    gap: ArrayLike

    def __post_init__(self) -> None:
        for name in ("mass", "reference_temperature"):
            fixed_number(name, getattr(self, name))
        for name in ("diameter", "number_density", "gap"):
            if is_traced(value := getattr(self, name)):
                positive_array(name, value, max_ndim=0)
            else:
                fixed_number(name, value)
        checked_array(
            "viscosity_index",
            self.viscosity_index,
            max_ndim=0,
            valid=lambda omega: (omega >= 0.5) & (omega < 2.5),
            rule="in [0.5, 2.5)",
        )

    @property
    def speed(self) -> float:
        """The unit of velocity, in m/s."""
        return math.sqrt(BOLTZMANN_CONSTANT * self.reference_temperature / self.mass)

    @property
    def time(self) -> Any:
        """The unit of time, in s."""
        return _number(self.gap) / self.speed

    @property
    def pressure(self) -> Any:
        """The unit of pressure and stress, in Pa. Times `speed`, it is the unit of heat flux."""
        return _number(self.number_density) * BOLTZMANN_CONSTANT * self.reference_temperature

    @property
    def knudsen(self) -> Float[Array, ""]:
        """The mean free path at the reference temperature over the gap, 1 / (sqrt(2) pi D^2 n L).

        D is the diameter, n the number density and L the gap.
        """
        column = math.sqrt(2) * math.pi * (_number(self.number_density) / _MANY) * _number(self.gap)
        scale = column**0.5 * _MANY**0.5
        return (scale * real_array("diameter", self.diameter)) ** -2

    @property
    def kernel(self) -> VHS:
        """The kernel in the solver's units, for Bird's variable hard spheres.

        With omega for the viscosity index::

            exponent = 2 - 2 omega
            strength = 4^(omega - 3/2) / (sqrt(2) pi Gamma(5/2 - omega))
        """
        omega = self.viscosity_index
        strength = jnp.exp((omega - 1.5) * math.log(4) - gammaln(2.5 - omega))
        return VHS(strength / (math.sqrt(2) * math.pi), 2 - 2 * omega)

    @property
    def viscosity(self) -> Float[Array, ""]:
        """The viscosity at the reference temperature, in Pa s."""
        scaled = self.knudsen * viscosity_law(self.kernel, 3)(jnp.ones(()))
        return scaled * self.pressure * self.time

    def problem(
        self,
        cells: int,
        initial: InitialData,
        duration: float,
        boundary: Boundary | tuple[Boundary, Boundary],
    ) -> Problem:
        """A `Problem` across the gap, in three velocity dimensions. It warns of wrong units.

        Args:
            cells: of its `Mesh`.
            initial: a `Maxwellian` or a sum of them, in 1/m^3, m/s and K.
            duration: in s, as a plain number.
            boundary: as for `Problem`, in the same units as `initial`.

        Raises:
            ValueError: if the gap depends on z, or `initial` holds a `Distribution`.
        """
        if is_traced(self.gap):
            raise ValueError(
                "The gap sets the number of steps of a transient run, so it cannot depend on z. "
                "It can in RealGas.steady."
            )
        if fault := self._unit_fault():
            warnings.warn(fault, stacklevel=2)
        gas = Mixture(tuple(self._scaled(part) for part in initial.parts()))
        left, right = (self._scaled_end(end) for end in both_ends(boundary))
        t_final = fixed_number("duration", duration) / self.time
        ends, units = (left, right), self._units()
        return Problem(Mesh(cells), gas, self.knudsen, t_final, self.kernel, ends, 3, units=units)

    def steady(
        self,
        mesh: GradedMesh | Rectangle,
        boundary: Side | tuple[Side, ...],
        force: ArrayLike = 0.0,
    ) -> SteadyProblem:
        """A `SteadyProblem`, whose solution's `to_si()` is in SI units.

        Args:
            mesh: its lengths are in units of `gap`, so that `GradedMesh()` spans the gap. The walls
                of its blocks are in SI.
            boundary: as for `SteadyProblem`, in K, m/s and 1/m^3. A function gets x and y in
                units of `gap`.
            force: an acceleration along y, in m/s^2.

        Raises:
            ValueError: if a value is clearly in the wrong units. If it depends on z, the run fails
                instead.
        """
        sides = steady_sides(mesh, boundary)
        walls = [block.wall for block in solids_of(mesh)]
        if fault := self._unit_fault() or self._end_fault([*sides, *walls]):
            raise ValueError(fault)
        if (length := max(axis.right - axis.left for axis in mesh_axes(mesh))) < 0.02:
            raise ValueError(
                f"The mesh is {length:g} long, which looks like the wrong units. "
                "Lengths are in gaps (units of `gap`), not metres: GradedMesh() spans the gap."
            )
        if not is_literal(force, 0):
            force = checked_array("force", force, max_ndim=0) * (self.time / self.speed)
        return SteadyProblem(
            with_walls(mesh, [self._scaled_end(wall) for wall in walls]),
            Maxwellian(1.0, 0.0, 1.0),
            self.knudsen,
            tuple(self._scaled_end(side) for side in sides),
            self.kernel,
            force,
            units=self._units(),
        )

    def to_si(self, moments: Moments) -> Moments:
        """The same `moments` in 1/m^3, m/s and K. `Solution.to_si` converts every field."""
        return Moments(
            moments.density * _number(self.number_density),
            moments.velocity * self.speed,
            moments.temperature * self.reference_temperature,
        )

    def _units(self) -> Units:
        worth = self.number_density, self.reference_temperature, self.speed, self.pressure, self.gap
        return Units(*(real_array("A unit", _number(value)) for value in worth))

    def _unit_fault(self) -> str | None:
        """What is clearly not in SI units, among the values that are known."""
        for name, allowed in RANGES.items():
            if not is_traced(value := getattr(self, name)) and not allowed.holds(float(value)):
                return (
                    f"{name} = {float(value):g} is in the wrong units. Give it in {allowed.unit}."
                )
        return None

    def _end_fault(self, ends: list[Any]) -> str | None:
        """A function's values are checked by the solver."""
        for owner, end in enumerate(ends):
            if not isinstance(end, Wall | Inflow):
                continue
            kind = type(end).__name__
            label = (
                f"{SIDES[owner]} {kind}" if owner < len(SIDES) else f"{kind} of {owner_name(owner)}"
            )
            columns, is_seen = end.columns, end.columns.get(ACCOMMODATION, 1.0) > 0
            checks = [(TEMPERATURE, "reference_temperature", TEMPERATURE_RATIO)]
            checks += [(DENSITY, "number_density", DENSITY_RATIO)] * end.is_open
            for parameter, reference, allowed in checks:
                pair = columns[parameter], getattr(self, reference)
                if is_traced((pair, is_seen)) or not is_seen:
                    continue
                value, unit = map(float, pair)
                if not allowed.holds(value / unit):
                    return (
                        f"The {label} has the {parameter.name} {value:g}, beside a "
                        f"{reference} of {unit:g}, which looks like the wrong units. Give it in "
                        f"{allowed.unit}; if it is, choose a {reference} nearer to it."
                    )
        return None

    def _scaled(self, gas: InitialData) -> Maxwellian:
        if not isinstance(gas, Maxwellian):
            raise ValueError("RealGas converts Maxwellians only. Scale a Distribution yourself.")
        return Maxwellian(
            materialise(gas.density / _MANY) / materialise(self._units().density / _MANY),
            gas.velocity / self.speed,
            gas.temperature / self.reference_temperature,
            None if gas.transverse is None else gas.transverse / self.speed,
        )

    def _scaled_end(self, end: Any) -> Any:
        if callable(end):
            return functools.wraps(end, updated=())(lambda x, y: self._scaled_end(end(x, y)))
        if isinstance(end, Wall):
            return wall_in_units(end, self._units()._asdict())
        return Inflow(self._scaled(end.maxwellian)) if isinstance(end, Inflow) else end


def _number(value: Any) -> Any:
    """A Python float, which keeps its digits and its range, unless the value is traced."""
    return value if is_traced(value) else float(value)
