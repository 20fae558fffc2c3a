"""A heat-loss pressure gauge: argon between a cold plate and a hot one, in SI units."""

from __future__ import annotations

import dataclasses

from jaxtyping import Array, ArrayLike

from bifijax.cases.case import ARGON, Case, Family, checked_z
from bifijax.gas.boundaries import Wall
from bifijax.gas.meshes import GradedMesh
from bifijax.gas.problem import SteadyProblem
from bifijax.gas.units import RealGas
from bifijax.sampling.inputs import Inputs
from bifijax.solvers.boltzmann import Boltzmann
from bifijax.solvers.model import Model
from bifijax.solvers.shakhov import Shakhov
from bifijax.solvers.solution import Solution
from bifijax.velocity.grids import HalfRangeGrid

GAP = 1e-3  # m
_DIAMETER = ARGON["diameter"]


@dataclasses.dataclass(frozen=True)
class Gauge(Family):
    elements: int

    def inputs(self) -> Inputs:
        from scipy import stats

        distributions = {
            "density": stats.lognorm(0.2, scale=4e21),
            "hot": stats.norm(353, 3),
            "accommodation": stats.uniform(0.7, 0.3),
            "cold_accommodation": stats.uniform(0.7, 0.3),
            "diameter": stats.uniform(0.98 * _DIAMETER, 0.04 * _DIAMETER),
            "viscosity_index": stats.uniform(0.76, 0.1),
        }
        groups = {
            "operation": ["density", "hot"],
            "walls": ["accommodation", "cold_accommodation"],
            "gas": ["diameter", "viscosity_index"],
        }
        return Inputs(distributions, groups)

    def __call__(self, z: ArrayLike) -> SteadyProblem:
        density, hot, accommodation, cold_accommodation, diameter, index = checked_z(self, z, 6)
        spheres = ARGON | {"diameter": diameter, "viscosity_index": index}
        argon = RealGas(**spheres, number_density=density, gap=GAP)
        walls = (
            Wall(293.0, accommodation=cold_accommodation),
            Wall(hot, accommodation=accommodation),
        )
        return argon.steady(GradedMesh(self.elements), walls)


@dataclasses.dataclass(frozen=True)
class GaugeOutput:
    """The profiles, and the heat flux into the cold wall."""

    def __call__(self, solution: Solution) -> dict[str, Array]:
        si = solution.to_si()
        assert si.walls is not None
        return {
            "density": si.moments.density,
            "temperature": si.moments.temperature,
            "heat_flux": si.walls[0].heat_flux,
        }


def gauge(*, elements: int = 8, nodes: int | None = None, low_nodes: int | None = None) -> Case:
    """Steady heat transfer through argon, between plates a millimetre apart, near Kn = 0.3.

    z has shape (6,) and holds, in SI: the number density, the hot wall's temperature and
    accommodation, the accommodation of the cold wall at 293 K, and the gas's diameter and viscosity
    index. The output is a dict of the profiles `density` (1/m^3) and `temperature` (K), and of the
    `heat_flux` into the cold wall (W/m^2). The cheap model is `Shakhov`. The gas is Bird's hard
    spheres, close to `RealGas.named("argon", pressure=16, temperature=293, gap=1e-3)`.

    Args:
        elements: of the `GradedMesh`.
        nodes, low_nodes: of each model's `HalfRangeGrid`. By default the cheap model has the same.

    Returns:
        A `Case`.

    Raises:
        ValueError: if an argument is out of range.

    Example:
        >>> bj.cases.gauge().inputs
        Inputs(density, hot, accommodation, cold_accommodation, diameter, viscosity_index)
    """
    mesh, problem = GradedMesh(elements), Gauge(int(elements))
    grid = HalfRangeGrid() if nodes is None else HalfRangeGrid(nodes)
    low_grid = grid if low_nodes is None else HalfRangeGrid(low_nodes)
    high, low = (Model(problem, s, GaugeOutput()) for s in (Boltzmann(grid), Shakhov(low_grid)))
    return Case(problem, high, low, problem.inputs(), mesh)
