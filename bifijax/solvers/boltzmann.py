"""The solver of the Boltzmann equation."""

from typing import ClassVar

from bifijax.gas.problem import Flow
from bifijax.gas.rectangle import Rectangle
from bifijax.solvers.kinetic import KineticSolver
from bifijax.velocity.boltzmann import boltzmann_collisions
from bifijax.velocity.full import FullSpace
from bifijax.velocity.spaces import Collisions, KineticSpace


class Boltzmann(KineticSolver):
    """The Boltzmann equation, with the fast spectral collision operator.

    A `SteadyProblem` needs no argument. A `Problem` needs a `VelocityGrid`.

    Args:
        grid: the velocities: a `VelocityGrid` in time, and a `HalfRangeGrid` when steady. None
            is an accurate `HalfRangeGrid`.
        dt: an upper bound on the time step, or None for a stable one. The stability limit does
            not depend on the Knudsen number.
        reconstruction: in time, `Minmod()`, `WENO()` or `Unlimited()`.
        order: 1 or 2, in time.
        tolerance: a steady iteration stops when it changes f by less than this share of its
            departure from a uniform equilibrium, or when only round-off is left.
        max_iterations: of a steady solve, and of the linear solve for each derivative.
    """

    has_cut_off: ClassVar[bool] = True

    def space(self, problem: Flow) -> FullSpace:
        is_plane = isinstance(problem.mesh, Rectangle)
        return FullSpace(self.grid, problem.velocity_dim, problem.moving_axes(), is_plane)

    def collisions(self, problem: Flow, cells: int) -> tuple[KineticSpace, Collisions]:
        space = self.space(problem)
        return space, boltzmann_collisions(space, self.grid, problem.kernel, cells)
