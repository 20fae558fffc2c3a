"""What the Boltzmann and Shakhov solvers share: their settings, transient and steady."""

from __future__ import annotations

import abc
import functools
from typing import ClassVar

import equinox as eqx

from bifijax._shared.arrays import fixed_number, whole_number
from bifijax._shared.fields import later_field, unpickle
from bifijax.gas.flow import Flow
from bifijax.gas.meshes import Mesh
from bifijax.gas.moments import Conserved
from bifijax.gas.problem import Problem, check_type
from bifijax.solvers.base import MINMOD, Scheme, Solver, optional_step
from bifijax.solvers.transient.kinetic import kinetic_scheme
from bifijax.solvers.transient.reconstruction import Reconstruction
from bifijax.velocity.grids import HalfRangeGrid, VelocityGrid
from bifijax.velocity.model import CollisionModel
from bifijax.velocity.spaces import KineticSpace

Grid = VelocityGrid | HalfRangeGrid


def _grid(grid: Grid | None) -> Grid:
    if grid is None:
        return HalfRangeGrid()
    return check_type("grid", grid, Grid, "VelocityGrid, a HalfRangeGrid or None")


def _tolerance(tolerance: float) -> float:
    if (value := fixed_number("tolerance", tolerance)) >= 1:
        raise ValueError(f"tolerance is relative, so it must be below 1, not {value:g}.")
    return value


_max_iterations = functools.partial(whole_number, "max_iterations")


class KineticSolver(Solver):
    """A solver that finds a distribution on a velocity grid."""

    grid: Grid = eqx.field(default=None, converter=_grid)
    dt: float | None = eqx.field(default=None, static=True, converter=optional_step)
    reconstruction: Reconstruction = MINMOD
    order: int = eqx.field(default=1, static=True)
    tolerance: float = later_field(1e-8, static=True, kw_only=True, converter=_tolerance)
    max_iterations: int = later_field(200, static=True, kw_only=True, converter=_max_iterations)
    is_kinetic: ClassVar[bool] = True

    __setstate__ = unpickle

    def __repr__(self) -> str:
        # The default grid's number of nodes depends on the mesh, so none is shown.
        return eqx.tree_pformat(self).replace(eqx.tree_pformat(self.grid), repr(self.grid))

    @abc.abstractmethod
    def space(self, problem: Flow) -> KineticSpace:
        """How f is held."""

    @abc.abstractmethod
    def collisions(self, problem: Flow, cells: int) -> CollisionModel:
        """The collision model on the `space`, for this many points."""

    def largest_step(self, mesh: Mesh) -> float:
        if not isinstance(self.grid, VelocityGrid):
            raise ValueError(
                "A transient Problem needs a VelocityGrid, as in "
                f"{type(self).__name__}(VelocityGrid(24, 8.0)). A HalfRangeGrid, which is the "
                "default, is for a SteadyProblem."
            )
        speed = self.grid.half_width - self.grid.spacing / 2
        limit = self.courant_limit * mesh.spacing / speed
        if self.dt is not None and self.dt > limit:
            raise ValueError(
                f"dt = {self.dt:g} is beyond the stability limit (CFL) of {limit:.3g} for "
                f"{self.reconstruction!r} at order {self.order}, on cells of width "
                f"{mesh.spacing:.3g} with speeds up to {speed:.3g}. Use a smaller dt, or dt=None."
            )
        # From the box rather than its last node, so that models on one box share their step.
        return self.dt or self.stable_step(mesh, self.grid.half_width)

    def scheme(self, problem: Problem, start: Conserved) -> Scheme:
        return kinetic_scheme(problem, start, self, [self.collisions(problem, problem.mesh.cells)])
