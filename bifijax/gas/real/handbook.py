"""From the values that a handbook gives for a gas to those of its molecules.

With omega for the viscosity index, Bird's variable hard spheres of mass m and diameter D have, at
their reference temperature T,

    viscosity = 15 sqrt(m k T / pi) / (2 (5 - 2 omega) (7 - 2 omega) D^2),

times the factor of Chapman and Cowling's second approximation. A heat capacity ratio gamma means
d = 2 / (gamma - 1) - 3 internal degrees of freedom.
"""

import math
from typing import Any, NamedTuple

from bifijax._shared.arrays import checked_array, fixed_number, is_traced, positive_array
from bifijax.gas.kernel import second_order
from bifijax.gas.real.internal import LEAST_COLLISION_NUMBER, InternalEnergy, eucken_range
from bifijax.gas.real.species import Species
from bifijax.gas.scales import AVOGADRO_CONSTANT, BOLTZMANN_CONSTANT, HANDBOOK_RANGES

_MONATOMIC = 0.01  # the share by which a heat capacity ratio may miss 5/3, as 1.66 and 1.67 do
_WORST_CONDUCTIVITY = 0.02  # the share by which a monatomic gas's may miss that of its viscosity


class Measured(NamedTuple):
    """What `RealGas.measured` knows of a gas beyond its hard spheres. Known values are floats."""

    temperature: Any  # in K, at which its pressure was given
    freedom: float  # 0 for a monatomic gas
    collision_number: Any
    eucken: Any  # conductivity / (viscosity c_v), or None if no conductivity was given
    is_consistent: Any = True  # whether a monatomic gas's conductivity is that of its viscosity
    species: Species | None = None  # of a named gas

    def internal_energy(self) -> InternalEnergy | None:
        """For the solvers."""
        if not self.freedom:
            return None
        return InternalEnergy.split(self.freedom, self.collision_number, self.eucken)


def fields_of(
    *,
    molar_mass: Any,
    viscosity: Any,
    viscosity_index: Any,
    reference_temperature: Any,
    conductivity: Any,
    heat_capacity_ratio: Any,
    collision_number: Any,
    pressure: Any,
    temperature: Any,
    gap: Any,
) -> dict[str, Any]:
    """The fields of a `RealGas`. It checks the values that are known, and the solver the others."""
    mass = _in_si("molar_mass", fixed_number("molar_mass", molar_mass)) / AVOGADRO_CONSTANT
    reference = fixed_number("reference_temperature", reference_temperature)
    viscosity, omega = _in_si("viscosity", viscosity), checked_index(viscosity_index)
    pressure, temperature = _in_si("pressure", pressure), _in_si("temperature", temperature)
    freedom, collisions = _freedom(heat_capacity_ratio), _collisions(collision_number)

    viscous, thermal = second_order(2 - 2 * omega, 3)
    measured = Measured(temperature, freedom, collisions, None)
    if conductivity is not None:
        unit = viscosity * ((3 + freedom) / 2 * BOLTZMANN_CONSTANT / mass)
        eucken = positive_number("conductivity", conductivity) / unit
        if freedom:
            _check_eucken(eucken, *eucken_range(freedom, collisions), unit)
            measured = measured._replace(eucken=eucken)
        else:
            measured = measured._replace(is_consistent=_fits(eucken, 2.5 * thermal / viscous, unit))
    size = math.sqrt(7.5 * math.sqrt(mass * BOLTZMANN_CONSTANT * reference / math.pi))
    return {
        "mass": mass,
        "diameter": size * (viscosity * (5 - 2 * omega) * (7 - 2 * omega) / viscous) ** -0.5,
        "viscosity_index": omega,
        "reference_temperature": reference,
        "number_density": pressure / temperature * (1 / BOLTZMANN_CONSTANT),
        "gap": gap,
        "handbook": measured,
    }


def positive_number(name: str, value: Any) -> Any:
    """A scalar that may depend on z: a Python float, unless it does."""
    return positive_array(name, value, max_ndim=0) if is_traced(value) else _float(name, value)


def checked_index(omega: Any) -> Any:
    """A viscosity index, as `positive_number` gives it."""
    checked_array(
        "viscosity_index",
        omega,
        max_ndim=0,
        valid=lambda omega: (omega >= 0.5) & (omega < 2.5),
        rule="in [0.5, 2.5)",
    )
    return omega if is_traced(omega) else float(omega)


def _float(name: str, value: Any) -> float:
    if getattr(value, "ndim", 0) or isinstance(value, list | tuple):
        raise ValueError(f"{name} must be a scalar. For many values, use a Model or jax.vmap.")
    return fixed_number(name, value)


def _in_si(name: str, value: Any) -> Any:
    value, allowed = positive_number(name, value), HANDBOOK_RANGES[name]
    if not is_traced(value) and not allowed.holds(value):
        raise ValueError(allowed.fault(name, value))
    return value


def _freedom(heat_capacity_ratio: Any) -> float:
    ratio = fixed_number("heat_capacity_ratio", heat_capacity_ratio)
    if abs(ratio / (5 / 3) - 1) <= _MONATOMIC:
        return 0.0
    if not 1 < ratio < 5 / 3:
        raise ValueError(
            f"heat_capacity_ratio is c_p / c_v, so it must be above 1 and at most 5/3, not "
            f"{ratio:g}. Air has 1.4."
        )
    return 2 / (ratio - 1) - 3


def _collisions(collision_number: Any) -> Any:
    value = positive_number("collision_number", collision_number)
    if not is_traced(value) and value < LEAST_COLLISION_NUMBER:
        raise ValueError(
            f"collision_number must be at least {LEAST_COLLISION_NUMBER:g}, not {value:g}. It is "
            "how many collisions it takes to share out the internal energy, not the inverse."
        )
    return value


def _check_eucken(eucken: Any, least: Any, most: float, unit: Any) -> None:
    if not is_traced((eucken, least)) and not least < eucken < most:
        raise ValueError(
            f"conductivity = {eucken * unit:.4g} W/(m K) is impossible beside this viscosity, "
            f"molar mass and heat capacity ratio. It makes the Eucken factor {eucken:.3g}, and no "
            "split between translation and internal energy gives one outside "
            f"{least:.3g} to {most:g}. So it must lie between {least * unit:.4g} and "
            f"{most * unit:.4g} W/(m K). Check the units, or pass None for an estimate."
        )


def _fits(eucken: Any, own: Any, unit: Any) -> Any:
    """Whether a monatomic gas, whose Eucken factor is `own`, can have this one."""
    fits = abs(eucken / own - 1) <= _WORST_CONDUCTIVITY
    if not is_traced(fits) and not fits:
        raise ValueError(
            f"conductivity = {eucken * unit:.4g} W/(m K) is impossible for a monatomic gas of this "
            f"viscosity, which has {own * unit:.4g}. If it is monatomic, leave the conductivity "
            "out; if not, give its heat_capacity_ratio."
        )
    return fits
