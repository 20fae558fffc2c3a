"""The solver of Shakhov's relaxation model, with the transverse velocities integrated out."""

from __future__ import annotations

import equinox as eqx

from bifijax._shared.arrays import fixed_number, precision, require_memory
from bifijax.gas.flow import Flow
from bifijax.gas.kernel import prandtl_number
from bifijax.gas.moments import Conserved
from bifijax.gas.problem import Problem
from bifijax.gas.shapes.metric import radial_axis
from bifijax.solvers.base import Scheme
from bifijax.solvers.kinetic import KineticSolver
from bifijax.solvers.transient.kinetic import kinetic_scheme
from bifijax.velocity.grids import HalfRangeGrid
from bifijax.velocity.model import CollisionModel
from bifijax.velocity.plane import PlaneSpace
from bifijax.velocity.reduced import ReducedSpace, ShearedSpace
from bifijax.velocity.round.space import RoundSpace
from bifijax.velocity.shakhov import ShakhovModel
from bifijax.velocity.trailing import TrailingSpace


def _optional_prandtl(prandtl: float | None) -> float | None:
    if prandtl is None:
        return None
    if (value := fixed_number("prandtl", prandtl)) > 2:
        raise ValueError(f"prandtl must be at most 2 for the step to stay stable, not {value:g}.")
    return value


class Shakhov(KineticSolver):
    """Relaxation to equilibrium with the kernel's viscosity and conductivity (Shakhov, 1968).

    In place of Q it has, with the Maxwellian M, the heat flux q, c = v - u and d velocity
    dimensions::

        (pressure / viscosity) (target - f),  with the viscosity at a Knudsen number of one
        target = M (1 + (1 - prandtl) c.q (c^2 / T - d - 2) / ((d + 2) pressure T))

    In a transient run only c_x q_x acts on the gas: a heat flux along the walls is reported, but
    does not feed back as it does in a steady solve.

    It is the usual cheap model. For a transient problem, give it the grid, step and reconstruction
    of the Boltzmann solver: the two then share their discretisation errors.

    Args:
        grid, dt, reconstruction, order, tolerance, max_iterations: as for `Boltzmann`.
        prandtl: the Prandtl number, up to 2, or None for the kernel's. 1 gives the BGK model.

    Raises:
        ValueError: as for `Boltzmann`.
    """

    prandtl: float | None = eqx.field(default=None, static=True, converter=_optional_prandtl)

    def space(self, problem: Flow) -> ReducedSpace | PlaneSpace | RoundSpace:
        if not isinstance(self.grid, HalfRangeGrid):
            return ReducedSpace(self.grid, problem.velocity_dim, problem.moving_axes())
        if (radial := radial_axis(problem.mesh)) is not None:
            return RoundSpace(self.grid, radial, is_full=False)
        if len(problem.mesh.shape) > 1:
            return PlaneSpace(self.grid)
        return ShearedSpace(self.grid, problem.velocity_dim, problem.moving_axes())

    def collisions(self, problem: Flow, cells: int) -> CollisionModel:
        require_memory(
            100 * cells * self.grid.nodes * precision().itemsize,
            f"A grid of {self.grid.nodes} nodes and {cells} cells",
            "Use fewer nodes or cells.",
        )
        prandtl = self.prandtl or prandtl_number(problem.kernel, problem.velocity_dim)
        return ShakhovModel(self.space(problem), problem.kernel, prandtl)

    def scheme(self, problem: Problem, start: Conserved) -> Scheme:
        models = [main := self.collisions(problem, problem.mesh.cells)]
        if main.space.moving:
            whole = TrailingSpace(self.grid, main.space.dim, main.space.moving)
            models.append(ShakhovModel(whole, problem.kernel, main.prandtl))
        return kinetic_scheme(problem, start, self, models)
