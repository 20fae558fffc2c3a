"""From a real gas in SI units to a `Problem`, and back."""

import dataclasses
import math

import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, ArrayLike, Float

from bifijax._shared.arrays import checked_array, fixed_number, is_literal, is_traced, real_array
from bifijax.gas.boundaries import Boundary, Inflow, Wall
from bifijax.gas.initial import InitialData, Maxwellian, Mixture
from bifijax.gas.kernel import VHS, viscosity_law
from bifijax.gas.meshes import Mesh
from bifijax.gas.moments import Moments
from bifijax.gas.problem import Problem, both_ends

BOLTZMANN_CONSTANT = 1.380649e-23  # J/K


@dataclasses.dataclass(frozen=True, kw_only=True)
class RealGas:
    """A monatomic gas of Bird's variable hard spheres in a gap, in SI units.

    The density, the reference temperature, the gap and the speed sqrt(k T / m) become the
    solver's units. The diameter and the viscosity index may depend on z.

    Args:
        mass: of one molecule, in kg.
        diameter: the reference diameter, in m.
        viscosity_index: omega, from 0.5 (hard spheres) through 1 (Maxwell molecules).
        reference_temperature: at which the diameter holds, in K.
        number_density: in molecules per cubic metre.
        gap: the length of the mesh, in m.
    """

    mass: float
    diameter: ArrayLike
    viscosity_index: ArrayLike
    reference_temperature: float
    number_density: float
    gap: float

    def __post_init__(self) -> None:
        for name in ("mass", "reference_temperature", "number_density", "gap"):
            fixed_number(name, getattr(self, name))
        if not is_traced(self.diameter):
            fixed_number("diameter", self.diameter)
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
    def time(self) -> float:
        """The unit of time, in s."""
        return self.gap / self.speed

    @property
    def pressure(self) -> float:
        """The unit of pressure and stress, in Pa. Times `speed`, it is the unit of heat flux."""
        return self.number_density * BOLTZMANN_CONSTANT * self.reference_temperature

    @property
    def knudsen(self) -> Float[Array, ""]:
        """The mean free path at the reference temperature, over the gap."""
        scale = math.sqrt(math.sqrt(2) * math.pi * self.number_density * self.gap)
        return (scale * real_array("diameter", self.diameter)) ** -2

    @property
    def kernel(self) -> VHS:
        """The kernel in the solver's units."""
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
        """A `Problem` from Maxwellians and walls in 1/m^3, m/s and K, and a duration in s."""
        gas = Mixture(tuple(self._scaled(part) for part in initial.parts()))
        left, right = (self._scaled_end(end) for end in both_ends(boundary))
        t_final = fixed_number("duration", duration) / self.time
        return Problem(Mesh(cells), gas, self.knudsen, t_final, self.kernel, (left, right), 3)

    def to_si(self, moments: Moments) -> Moments:
        """A result in 1/m^3, m/s and K."""
        return Moments(
            moments.density * float(self.number_density),
            moments.velocity * self.speed,
            moments.temperature * self.reference_temperature,
        )

    def _scaled(self, gas: InitialData) -> Maxwellian:
        if not isinstance(gas, Maxwellian):
            raise ValueError("RealGas converts Maxwellians only. Scale a Distribution yourself.")
        return Maxwellian(
            gas.density / float(self.number_density),
            gas.velocity / self.speed,
            gas.temperature / self.reference_temperature,
            None if gas.transverse is None else gas.transverse / self.speed,
        )

    def _scaled_end(self, end: Boundary) -> Boundary:
        if isinstance(end, Wall):
            velocity = 0.0 if is_literal(end.velocity, 0) else end.velocity / self.speed
            return Wall(end.temperature / self.reference_temperature, velocity, end.accommodation)
        return Inflow(self._scaled(end.maxwellian)) if isinstance(end, Inflow) else end
