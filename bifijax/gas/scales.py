"""The units in which a problem is posed, and the SI values that no real gas has."""

from typing import Any, NamedTuple

from jaxtyping import Array, Float

BOLTZMANN_CONSTANT = 1.380649e-23  # J/K
AVOGADRO_CONSTANT = 6.02214076e23  # 1/mol


class Units(NamedTuple):
    """What one unit of each quantity is worth."""

    density: Float[Array, "..."]
    temperature: Float[Array, "..."]
    speed: Float[Array, "..."]
    pressure: Float[Array, "..."]
    length: Float[Array, "..."]


class Range(NamedTuple):
    """The values that a quantity can have in SI, with a wide margin."""

    least: float
    most: float
    unit: str  # with the usual mistakes

    def holds(self, value: Any) -> Any:
        """Whether `value` lies in the range."""
        return (value >= self.least) & (value <= self.most)

    def fault(self, name: str, value: float) -> str:
        """The message for a value that does not."""
        return f"{name} = {value:g} is in the wrong units. Give it in {self.unit}."


RANGES = {
    "mass": Range(1e-28, 1e-21, "kg for one molecule; multiply amu or g/mol by 1.66054e-27"),
    "diameter": Range(1e-11, 1e-8, "m; an angstrom is 1e-10 m"),
    "number_density": Range(1e6, 1e29, "molecules per m^3, which is p / (k T); not kg/m^3 or Pa"),
    "gap": Range(1e-10, 1e8, "m"),
    "reference_temperature": Range(0.1, 1e6, "K"),
}
HANDBOOK_RANGES = {
    "molar_mass": Range(5e-4, 0.9, "kg/mol, not g/mol: air has 0.029"),
    "viscosity": Range(1e-7, 1e-3, "Pa s, not micropascal seconds or centipoise: air has 1.85e-5"),
    "pressure": Range(1e-14, 4e8, "Pa"),
    "temperature": RANGES["reference_temperature"],
}
# Of a wall or an inflow, in the units of its gas: a temperature of 1 beside a reference of 273 K
# was meant as a ratio, and a density of 1 beside 1e22 as well.
TEMPERATURE_RATIO = Range(0.01, 300.0, "K")
DENSITY_RATIO = Range(1e-12, 1e6, "molecules per m^3")
# An opening below that range is a vacuum if it has no gas, or at least so many molecules per m^3.
_BEST_VACUUM = 1e4


def is_vacuum(ratio: Any, number_density: Any) -> Any:
    """Whether an opening with this `ratio` to a gas's density is meant to be as good as empty."""
    is_plausible = (ratio == 0) | (ratio * number_density >= _BEST_VACUUM)
    return is_plausible & (ratio < DENSITY_RATIO.least)
