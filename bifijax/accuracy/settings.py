"""The velocity grids that one model could have, and what each would cost."""

import dataclasses
import math
from typing import Any, NamedTuple

from bifijax.gas.problem import Problem, SteadyProblem
from bifijax.solvers.boltzmann import Boltzmann
from bifijax.solvers.kinetic import KineticSolver
from bifijax.velocity.collisions import LEAST_STEADY_MODES
from bifijax.velocity.grids import HalfRangeGrid, VelocityGrid, nodes_on
from bifijax.velocity.spectral.box_maps import box_modes
from bifijax.velocity.spectral.carleman import default_quadrature

LEAST_NODES = 8
_GROWTH = 1.5  # of the nodes, from one rung of the ladder to the next


class Setting(NamedTuple):
    """One choice of velocities. A steady solver has no width, and Shakhov has no modes."""

    nodes: int
    width: float | None = None
    modes: int | None = None  # if transient, None is as many as the nodes
    compress: bool = False


class Settings:
    """The choices for `solver` on `problem`, with the mesh and the step held."""

    def __init__(
        self, problem: Problem | SteadyProblem, solver: KineticSolver, max_nodes: int | None
    ) -> None:
        self._problem, self._solver = problem, solver
        self.has_modes = isinstance(solver, Boltzmann)
        self.step = solver.largest_step(problem.mesh) if isinstance(problem, Problem) else None
        # The operator's matrix products are slow unless its nodes, which are a steady solver's
        # modes, come in fours: 22 take as long as 24.
        self.node_stride = 4 if self.has_modes and self.step else 2
        self.least_modes, self.mode_stride = (8, 2) if self.step else (LEAST_STEADY_MODES, 4)
        self.max_nodes = max_nodes or self._affordable_nodes()
        self.can_compress = self.has_modes and self._products(16, True) < self._products(16, False)

    def solver(self, setting: Setting, step: float | None) -> KineticSolver:
        """The given solver, with these velocities."""
        nodes, width, modes, compress = setting
        changes: dict = {"modes": modes, "compress": compress} if self.has_modes else {}
        if width is None:
            return dataclasses.replace(self._solver, grid=HalfRangeGrid(nodes), **changes)
        grid = VelocityGrid(nodes, width)
        return dataclasses.replace(self._solver, grid=grid, dt=step, **changes)

    def given(self) -> Setting:
        """That of a steady solver as it was given."""
        solver: Any = self._solver
        nodes = nodes_on(solver.grid, self._problem.mesh)  # type: ignore[arg-type]
        return Setting(nodes, None, *((solver.modes, solver.compress) if self.has_modes else ()))

    def ladder(self) -> list[Setting]:
        """Ever finer grids around the given one, in its box: at least two."""
        grid, mesh = self._solver.grid, self._problem.mesh
        first: float = grid.nodes
        if isinstance(grid, HalfRangeGrid):
            first = nodes_on(grid, mesh) / _GROWTH  # type: ignore[arg-type]
        counts = [even(min(max(first, 10), max(self.max_nodes / _GROWTH**2, LEAST_NODES)))]
        while 1.2 * counts[-1] <= self.max_nodes:
            counts.append(min(even(_GROWTH * counts[-1]), self.max_nodes // 2 * 2))
        if isinstance(grid, VelocityGrid):
            return [Setting(nodes, grid.half_width) for nodes in counts]
        # Each rung also has more modes than the last, or their error would not show.
        modes = [LEAST_STEADY_MODES if counts[0] < 16 else box_modes(counts[0])]
        for nodes in counts[1:]:
            modes.append(max(box_modes(nodes), modes[-1] + 4))
        return [Setting(n, None, m if self.has_modes else None) for n, m in zip(counts, modes)]

    def stable_step(self, *settings: Setting) -> float | None:
        """The held step, or a shorter one if any of these boxes needs it."""
        if self.step is None:
            return None
        speed = max((s.width or 0) * (1 - 1 / s.nodes) for s in settings)  # of the last node
        return self.step * min(1.0, self.fastest_speed / speed)

    @property
    def fastest_speed(self) -> float:
        """That which the held step allows, by the stability limit."""
        assert isinstance(self._problem, Problem) and self.step is not None
        return self._solver.courant_limit * self._problem.mesh.spacing / self.step * (1 - 1e-12)

    def cost(self, setting: Setting) -> float:
        """A count of operations, good enough to rank settings, and the same on every machine."""
        nodes, dim = setting.nodes, self._problem.velocity_dim
        if not self.has_modes:
            return nodes
        modes = setting.modes or nodes
        # For each value of f, in units of the cost of its transport.
        operator = self._products(modes, setting.compress) * modes / 128
        if setting.width is not None:
            return nodes**dim * (1 + operator)
        # A steady operator works on its modes alone, and is mapped to the nodes and back.
        transverse_nodes = 8 + 0.4 * nodes
        return nodes * transverse_nodes**2 + modes**3 * operator

    def _products(self, modes: int, compress: bool) -> float:
        """About how many products of convolutions the operator takes."""
        dim = self._problem.velocity_dim
        degree, terms, rank = default_quadrature(modes, self._problem.kernel, dim, compress)
        directions = (degree + 1) / 4 if dim == 2 else degree**2 / 6
        return (rank or terms) * directions

    def _affordable_nodes(self) -> int:
        """Beyond these, one run takes many minutes."""
        if len(self._problem.mesh.shape) > 1:
            return 36 if self.has_modes else 54
        if not self.has_modes:
            return 512 if self.step else 164
        if self.step is None:
            return 108
        return 96 if self._problem.velocity_dim == 2 else 44


def even(count: float) -> int:
    """The nearest even number."""
    return 2 * round(count / 2)


def even_above(count: float) -> int:
    """The least even number that is not below `count`."""
    return 2 * math.ceil(count / 2 - 1e-9)


def short(width: float) -> float:
    """A width rounded to what a user would type."""
    return float(f"{width:.3g}")
