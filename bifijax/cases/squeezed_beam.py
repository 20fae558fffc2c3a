"""Squeeze-film damping: a beam of uncertain dimensions moves towards its substrate, in air."""

from __future__ import annotations

import dataclasses

from jaxtyping import Array, ArrayLike

from bifijax._shared.arrays import fixed_number
from bifijax.cases.case import Case, Family, checked_z
from bifijax.gas.boundaries import Reservoir, Wall
from bifijax.gas.problem import SteadyProblem
from bifijax.gas.rectangle import Block, Rectangle
from bifijax.gas.scales import BOLTZMANN_CONSTANT
from bifijax.gas.units import RealGas
from bifijax.sampling.inputs import Inputs
from bifijax.solvers.boltzmann import Boltzmann
from bifijax.solvers.model import Model
from bifijax.solvers.shakhov import Shakhov
from bifijax.solvers.solution import Solution
from bifijax.velocity.grids import HalfRangeGrid

MICROMETRE, PRESSURE = 1e-6, 1e4  # m and Pa
SPEED = 0.01  # m/s, at which the force is linear in it
_KELVIN = 293.0
_HALF_WIDTH, _GAP, _THICKNESS, _BOX = 10.0, 1.5, 2.0, 40.0  # micrometres


@dataclasses.dataclass(frozen=True)
class SqueezeFilm(Family):
    fineness: float

    def inputs(self) -> Inputs:
        from scipy import stats

        distributions = {
            "gap": stats.norm(_GAP, 0.06),
            "width": stats.norm(2 * _HALF_WIDTH, 0.3),
            "accommodation": stats.uniform(0.8, 0.2),
        }
        return Inputs(distributions)

    def drawn(self, accommodation: ArrayLike = 1.0) -> Rectangle:
        """Half of the beam, at its mean dimensions."""
        moving = Wall(_KELVIN, accommodation=accommodation, translation=(0.0, -SPEED))
        beam = Block((0, _HALF_WIDTH), (_GAP, _GAP + _THICKNESS), moving)
        return Rectangle.around([beam], (0, _BOX), (0, _BOX), fineness=self.fineness)

    def __call__(self, z: ArrayLike) -> SteadyProblem:
        gap, width, accommodation = checked_z(self, z, 3)
        air = RealGas.named("air", pressure=PRESSURE, temperature=_KELVIN, gap=MICROMETRE)
        heights = {_GAP: gap, _GAP + _THICKNESS: gap + _THICKNESS}
        mesh = self.drawn(accommodation).moved(x={_HALF_WIDTH: width / 2}, y=heights)
        mirror, floor = Wall(_KELVIN, accommodation=0.0), Wall(_KELVIN, accommodation=accommodation)
        room = Reservoir(PRESSURE, _KELVIN)
        return air.steady(mesh, (mirror, room, floor, room))


@dataclasses.dataclass(frozen=True)
class SqueezeFilmOutput:
    """The whole beam's force over its speed, and the pressure."""

    def __call__(self, solution: Solution) -> dict[str, Array]:
        si = solution.to_si()
        assert si.solids is not None and si.translational_temperature is not None
        return {
            "damping": 2 * si.solids[0].force[1] / SPEED,
            "pressure": BOLTZMANN_CONSTANT * si.moments.density * si.translational_temperature,
        }


def squeeze_film(
    *, fineness: float = 1, nodes: int | None = None, low_nodes: int | None = None
) -> Case:
    """The damping of a beam 2 micrometres thick that moves towards a floor, in air at 10 kPa.

    z has shape (3,) and holds the gap under the beam (near 1.5) and its width (near 20), both in
    micrometres, and the accommodation of the beam and the floor. The output is a dict of the
    `damping`, which is the force over the speed for each metre of the beam's length (N s/m^2), and
    the field `pressure` (Pa) at a speed of 1 cm/s. Half of the beam is solved, beside a plane of
    symmetry, and `mesh` has the mean dimensions. The cheap model is `Shakhov`.

    Args:
        fineness: as for `Rectangle.around`.
        nodes, low_nodes: of each model's `HalfRangeGrid`. By default the cheap model has the same.

    Returns:
        A `Case`.

    Raises:
        ValueError: if an argument is out of range.
    """
    problem = SqueezeFilm(fixed_number("fineness", fineness))
    solvers = Boltzmann(HalfRangeGrid(nodes)), Shakhov(HalfRangeGrid(low_nodes or nodes))
    high, low = (Model(problem, solver, SqueezeFilmOutput()) for solver in solvers)
    return Case(problem, high, low, problem.inputs(), problem.drawn())
