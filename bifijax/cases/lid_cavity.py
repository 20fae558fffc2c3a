"""A lid-driven cavity: argon in a square of one micrometre, in SI units."""

from __future__ import annotations

import dataclasses

from jaxtyping import Array, ArrayLike

from bifijax._shared.arrays import matmul
from bifijax.cases.case import ARGON, Case, Family, checked_z
from bifijax.gas.boundaries import Wall
from bifijax.gas.meshes import GradedMesh
from bifijax.gas.problem import SteadyProblem
from bifijax.gas.rectangle import Rectangle
from bifijax.gas.units import RealGas
from bifijax.sampling.inputs import Inputs
from bifijax.solvers.boltzmann import Boltzmann
from bifijax.solvers.model import Model
from bifijax.solvers.shakhov import Shakhov
from bifijax.solvers.solution import Solution
from bifijax.velocity.grids import HalfRangeGrid

SIDE = 1e-6  # m
_DENSITY = 6.66e24  # 1/m^3, at which the mean free path at 300 K is a fifth of the side


@dataclasses.dataclass(frozen=True)
class Cavity(Family):
    elements: int

    def inputs(self) -> Inputs:
        from scipy import stats

        distributions = {
            "density": stats.lognorm(0.1, scale=_DENSITY),
            "lid_speed": stats.norm(100, 5),
            "lid_temperature": stats.norm(300, 5),
            "accommodation": stats.uniform(0.8, 0.2),
        }
        groups = {
            "gas": ["density"],
            "lid": ["lid_speed", "lid_temperature"],
            "walls": ["accommodation"],
        }
        return Inputs(distributions, groups)

    def __call__(self, z: ArrayLike) -> SteadyProblem:
        density, speed, temperature, accommodation = checked_z(self, z, 4)
        argon = RealGas(**ARGON, number_density=density, gap=SIDE)
        wall, lid = Wall(300.0, 0.0, accommodation), Wall(temperature, speed, accommodation)
        return argon.steady(_square(self.elements), (wall, wall, wall, lid))


@dataclasses.dataclass(frozen=True)
class CavityOutput:
    """The fields, and the force with which the gas holds the lid back."""

    elements: int

    def __call__(self, solution: Solution) -> dict[str, Array]:
        si = solution.to_si()
        assert si.walls is not None
        return {
            "density": si.moments.density,
            "velocity": si.moments.velocity,
            "temperature": si.moments.temperature,
            "drag": -SIDE * matmul(GradedMesh(self.elements).weights, si.walls[3].shear),
        }


def cavity(*, elements: int = 6, nodes: int | None = None, low_nodes: int | None = None) -> Case:
    """Steady flow of argon at 300 K and Kn = 0.2, in a square under a lid that slides at 100 m/s.

    z has shape (4,) and holds, in SI: the mean number density, the lid's speed and temperature, and
    the accommodation of all four walls. The output is a dict of the fields `density` (1/m^3),
    `velocity` (m/s) and `temperature` (K), and of the `drag` on the lid (N for each metre of
    depth). The square is one micrometre wide, and the cheap model is `Shakhov`. The gas is Bird's
    hard spheres, close to `RealGas.named("argon", pressure=27600, temperature=300, gap=1e-6)`.

    Args:
        elements: along each side.
        nodes, low_nodes: of each model's `HalfRangeGrid`. By default the cheap model has the same.

    Returns:
        A `Case`.

    Raises:
        ValueError: if an argument is out of range.
    """
    mesh, problem, output = _square(elements), Cavity(int(elements)), CavityOutput(int(elements))
    solvers = Boltzmann(HalfRangeGrid(nodes)), Shakhov(HalfRangeGrid(low_nodes or nodes))
    high, low = (Model(problem, solver, output) for solver in solvers)
    return Case(problem, high, low, problem.inputs(), mesh)


def _square(elements: int) -> Rectangle:
    return Rectangle(GradedMesh(elements), GradedMesh(elements))
