"""The solver of Shakhov's relaxation model, with the transverse velocities integrated out."""

from __future__ import annotations

from typing import Any

import equinox as eqx

from bifijax._shared.arrays import fixed_number, precision, require_memory
from bifijax.gas.flow import Flow
from bifijax.gas.kernel import VHS
from bifijax.gas.moments import Conserved
from bifijax.gas.problem import Problem
from bifijax.gas.rectangle import Rectangle
from bifijax.solvers.base import Scheme
from bifijax.solvers.kinetic import KineticSolver
from bifijax.solvers.transient.kinetic import kinetic_scheme
from bifijax.velocity.grids import HalfRangeGrid
from bifijax.velocity.plane import PlaneSpace
from bifijax.velocity.reduced import ReducedSpace, ShearedSpace
from bifijax.velocity.shakhov import shakhov_collisions
from bifijax.velocity.spaces import Collisions, KineticSpace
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

    In time, only c_x q_x acts on the gas: a heat flux along the walls is reported, but does not
    feed back as it does in a steady solve.

    It is the usual cheap model. In time, give it the grid, step and reconstruction of the Boltzmann
    solver: the two then share their discretisation errors.

    Args:
        grid, dt, reconstruction, order, tolerance, max_iterations: as for `Boltzmann`.
        prandtl: the Prandtl number, up to 2, or None for the kernel's. 1 gives the BGK model.

    Raises:
        ValueError: as for `Boltzmann`.
    """

    prandtl: float | None = eqx.field(default=None, static=True, converter=_optional_prandtl)

    def prandtl_number(self, kernel: VHS, dim: int) -> Any:
        return self.prandtl or super().prandtl_number(kernel, dim)

    def space(self, problem: Flow) -> ReducedSpace | PlaneSpace:
        if not isinstance(self.grid, HalfRangeGrid):
            return ReducedSpace(self.grid, problem.velocity_dim, problem.moving_axes())
        if isinstance(problem.mesh, Rectangle):
            return PlaneSpace(self.grid)
        return ShearedSpace(self.grid, problem.velocity_dim, problem.moving_axes())

    def collisions(self, problem: Flow, cells: int) -> tuple[KineticSpace, Collisions]:
        dim = problem.velocity_dim
        require_memory(
            100 * cells * self.grid.nodes * precision().itemsize,
            f"A grid of {self.grid.nodes} nodes and {cells} cells",
            "Use fewer nodes or cells.",
        )
        space = self.space(problem)
        return space, shakhov_collisions(
            space, problem.kernel, self.prandtl_number(problem.kernel, dim)
        )

    def scheme(self, problem: Problem, start: Conserved) -> Scheme:
        space, collisions = self.collisions(problem, problem.mesh.cells)
        parts = [(space, collisions.term)]
        if space.moving:
            whole = TrailingSpace(self.grid, space.dim, space.moving)
            prandtl = self.prandtl_number(problem.kernel, space.dim)
            parts.append((whole, shakhov_collisions(whole, problem.kernel, prandtl).term))
        return kinetic_scheme(problem, start, self, parts)
