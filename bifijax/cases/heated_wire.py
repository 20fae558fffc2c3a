"""A Pirani gauge: a hot wire on the axis of a tube, in nitrogen, in SI units."""

from __future__ import annotations

import dataclasses

from jaxtyping import Array, ArrayLike

from bifijax.cases.case import Case, Family, checked_z
from bifijax.gas.boundaries import Wall
from bifijax.gas.problem import SteadyProblem
from bifijax.gas.shapes.radial import Radial
from bifijax.gas.units import RealGas
from bifijax.sampling.inputs import Inputs
from bifijax.solvers.boltzmann import Boltzmann
from bifijax.solvers.model import Model
from bifijax.solvers.shakhov import Shakhov
from bifijax.solvers.solution import Solution
from bifijax.velocity.grids import HalfRangeGrid

MICROMETRE = 1e-6  # m
_WIRE, _TUBE = 5.0, 2000.0  # the radii, in micrometres
_KELVIN = 293.0


@dataclasses.dataclass(frozen=True)
class Pirani(Family):
    elements: int

    def inputs(self) -> Inputs:
        from scipy import stats

        distributions = {
            "pressure": stats.lognorm(0.1, scale=100.0),
            "thickness": stats.norm(2 * _WIRE, 0.3),
            "temperature": stats.norm(400, 3),
            "accommodation": stats.uniform(0.6, 0.3),
        }
        return Inputs(distributions)

    def drawn(self) -> Radial:
        """With the wire's mean thickness."""
        return Radial(_WIRE, _TUBE, self.elements)

    def __call__(self, z: ArrayLike) -> SteadyProblem:
        pressure, thickness, temperature, accommodation = checked_z(self, z, 4)
        nitrogen = RealGas.named("nitrogen", pressure=pressure, temperature=_KELVIN, gap=MICROMETRE)
        walls = Wall(temperature, accommodation=accommodation), Wall(_KELVIN)
        return nitrogen.steady(self.drawn().moved({_WIRE: thickness / 2}), walls)


@dataclasses.dataclass(frozen=True)
class PiraniOutput:
    """The heat that the wire loses, and the gas's temperature."""

    def __call__(self, solution: Solution) -> dict[str, Array]:
        si = solution.to_si()
        assert si.sides is not None
        return {"heat": -si.sides[0].heat, "temperature": si.moments.temperature}


def pirani(*, elements: int = 8, nodes: int | None = None, low_nodes: int | None = None) -> Case:
    """The heat that a wire loses to nitrogen, on the axis of a tube 4 mm wide at 293 K.

    z has shape (4,) and holds the pressure of the gas as it was filled at 293 K (near 100 Pa), the
    wire's thickness (near 10 micrometres), its temperature (near 400 K) and its accommodation. The
    output is a dict of the `heat` that each metre of the wire loses (W/m), and the profile
    `temperature` (K). `mesh` is in micrometres, and has the mean thickness. The cheap model is
    `Shakhov`. Radiation and the wire's ends are left out.

    Args:
        elements: of the `Radial`.
        nodes, low_nodes: of each model's `HalfRangeGrid`. By default the cheap model has the same.

    Returns:
        A `Case`.

    Raises:
        ValueError: if an argument is out of range.

    Example:
        >>> bj.cases.pirani().inputs
        Inputs(pressure, thickness, temperature, accommodation)
    """
    problem = Pirani(Radial(_WIRE, _TUBE, elements).elements)
    solvers = Boltzmann(HalfRangeGrid(nodes)), Shakhov(HalfRangeGrid(low_nodes or nodes))
    high, low = (Model(problem, solver, PiraniOutput()) for solver in solvers)
    return Case(problem, high, low, problem.inputs(), problem.drawn())
