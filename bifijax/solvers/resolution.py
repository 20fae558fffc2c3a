"""How far a model's answer moves when its grids are refined."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, PyTree

from bifijax._shared.arrays import real_array
from bifijax._shared.cautions import muted
from bifijax._shared.frames import Contents, Result, along
from bifijax._shared.labels import labelled
from bifijax._shared.printing import of_errors
from bifijax._shared.trees import Layout
from bifijax.gas.boundaries import Periodic
from bifijax.gas.initial import Distribution
from bifijax.gas.meshes import Mesh
from bifijax.gas.problem import Problem, SteadyProblem, check_type
from bifijax.gas.shapes.refining import halved, refined
from bifijax.solvers.base import Solver
from bifijax.solvers.model import Model
from bifijax.solvers.solution import Solution, on_cells
from bifijax.solvers.solve import solve
from bifijax.solvers.steady.remeshing import problem_on, solution_on
from bifijax.velocity.grids import HalfRangeGrid, VelocityGrid, nodes_on


@dataclasses.dataclass(frozen=True, repr=False)
class Resolution(Result):
    """The L2 change in each field under each refinement. None where there is no velocity grid.

    Attributes:
        velocity: twice the nodes in the same box; one and a half times in three dimensions.
        box: a box wider by about a quarter, at the same spacing. None if steady, where more
            nodes widen it too.
        mesh: twice the cells or elements, and half the step.
            At first order, the error is twice this.
    """

    velocity: PyTree | None
    box: PyTree | None
    mesh: PyTree

    def _contents(self) -> Contents:
        return Contents({}, along(velocity=self.velocity, box=self.box, mesh=self.mesh))

    def _table(self) -> str:
        columns = {"more nodes": self.velocity, "wider box": self.box, "finer mesh": self.mesh}
        return of_errors("Resolution: how far the answer moves (L2) with", columns)


def check_resolution(model: Model, z: ArrayLike) -> Resolution:
    """Run a model on finer grids, and report how far its output moves.

    No surrogate is closer to the truth than the model that it was fitted to. Values given for each
    cell are interpolated to the finer mesh, so a jump is spread over one coarse cell.

    Args:
        model: a `Model`.
        z: one input, with shape (dim,).

    Returns:
        A `Resolution`, with one number for each field, in that field's unit.

    Raises:
        ValueError: if the output holds f itself, or the problem starts from values of f.
        RunError: if a run fails.
    """
    check_type("model", model, Model)
    problem = model.problem_fn(z := real_array("z", labelled(z, model)))
    check_refinable(problem)
    with muted():  # this report says more than the warnings would
        return _compare(model, problem, model(z))


def check_refinable(problem: Problem | SteadyProblem) -> None:
    """Refuse a problem that is tied to one velocity grid."""
    if any(isinstance(p, Distribution) and not callable(p.f) for p in problem.initial.parts()):
        raise ValueError("Values of f cannot be refined. Give the Distribution as a function.")


def _compare(model: Model, problem: Problem | SteadyProblem, base: PyTree) -> Resolution:
    layout = Layout.of(base)

    def change(new: Solution, old: Solution | None = None) -> PyTree:
        outputs = model.read(new), base if old is None else model.read(old)
        if Layout.of(outputs[0]).shapes != layout.shapes:
            raise ValueError("The output's shape follows the velocity grid. Leave f out of it.")
        return layout.tree(layout.norms(layout.flatten(outputs[0]) - layout.flatten(outputs[1])))

    if isinstance(problem, SteadyProblem):
        return _steady(problem, model, change)
    return _transient(problem, model, change)


def _steady(problem: SteadyProblem, model: Model, change: Callable[..., PyTree]) -> Resolution:
    mesh, solver, solved = problem.mesh, model.solver, refined(problem.mesh, model.refinement)
    grid = HalfRangeGrid(2 * math.ceil(0.75 * nodes_on(solver.grid, mesh)))

    def run(finer: Any, solver: Solver) -> PyTree:
        return change(solution_on(mesh, solve(problem_on(finer, problem), solver), finer))

    velocity = run(solved, dataclasses.replace(solver, grid=grid))
    return Resolution(velocity, None, run(halved(solved), solver))


def _transient(problem: Problem, model: Model, change: Callable[..., PyTree]) -> Resolution:
    solver, step = model.solver, model.solver.largest_step(problem.mesh)

    def run(**changes: Any) -> Solution:
        return solve(problem, dataclasses.replace(solver, **changes), model.save_at)

    def regrid(grid: VelocityGrid) -> PyTree:
        """Change the grid alone, shortening the step of both runs if it has to be."""
        stable = solver.courant_limit * problem.mesh.spacing / (grid.half_width - grid.spacing / 2)
        if step <= stable:
            return change(run(grid=grid, dt=step))
        return change(run(grid=grid, dt=stable), run(dt=stable))

    def merged(field: Array) -> Array:
        return (field[::2] + field[1::2]) / 2

    velocity = box = None
    if (grid := solver.grid) is not None:
        growth = 2 if problem.velocity_dim == 2 else 1.5
        velocity = regrid(VelocityGrid(2 * math.ceil(growth * grid.nodes / 2), grid.half_width))
        nodes = 2 * math.ceil(1.25 * grid.nodes / 2)
        box = regrid(VelocityGrid(nodes, nodes * grid.spacing / 2))
    shorter: Solver = solver if solver.dt is None else dataclasses.replace(solver, dt=step / 2)
    fine = solve(_refined(problem), shorter, model.save_at)
    coarsen = merged if model.save_at is None else jax.vmap(merged)
    return Resolution(velocity, box, change(on_cells(fine, coarsen)))


def _refined(problem: Problem) -> Problem:
    from scipy.interpolate import Akima1DInterpolator

    mesh = problem.mesh
    mode: Any = "wrap" if isinstance(problem.boundary[0], Periodic) else "edge"

    def interpolate(leaf: Any) -> Any:
        if not eqx.is_array(leaf) or leaf.ndim == 0:
            return leaf
        # Akima's curve does not ring at a jump, and on logarithms it stays positive.
        values = np.pad(np.asarray(leaf, float), 3, mode)
        is_positive = np.all(values > 0)
        values = np.log(np.minimum(values, 1e30)) if is_positive else values
        curve = Akima1DInterpolator(np.arange(len(values)), values, method="makima")
        fine = curve(2.75 + np.arange(2 * mesh.cells) / 2)
        return real_array("profile", np.exp(fine) if is_positive else fine)

    initial, knudsen = jax.tree.map(interpolate, (problem.initial, problem.knudsen))
    finer = Mesh(2 * mesh.cells, mesh.left, mesh.right)
    return dataclasses.replace(problem, mesh=finer, initial=initial, knudsen=knudsen)
