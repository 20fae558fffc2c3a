"""How far a model's answer moves when its grids are refined."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PyTree

from bifijax._shared.arrays import real_array
from bifijax._shared.cautions import muted
from bifijax._shared.trees import Layout, summarise
from bifijax.gas.boundaries import Periodic
from bifijax.gas.initial import Distribution
from bifijax.gas.meshes import GradedMesh, Mesh, with_edges
from bifijax.gas.problem import Problem, SteadyProblem, check_type
from bifijax.gas.rectangle import Rectangle, mesh_axes
from bifijax.solvers.base import Solver
from bifijax.solvers.model import Model
from bifijax.solvers.solution import CELL_FIELDS, Solution
from bifijax.solvers.solve import solve
from bifijax.velocity.grids import HalfRangeGrid, VelocityGrid, nodes_on


@dataclasses.dataclass(frozen=True, repr=False)
class Resolution:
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

    def __repr__(self) -> str:
        rows = {
            "more nodes": self.velocity,
            "wider box": self.box,
            "finer mesh": self.mesh,
        }
        lines = [f"  {name:<20} {summarise(row)}" for name, row in rows.items() if row is not None]
        return "\n".join(["Resolution: how far the answer moves (L2) with", *lines])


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
    problem = model.problem_fn(real_array("z", z))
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
        return _steady(problem, model.solver, change)
    return _transient(problem, model, change)


def _steady(problem: SteadyProblem, solver: Solver, change: Callable[..., PyTree]) -> Resolution:
    mesh, finer = problem.mesh, _halved(problem.mesh)
    grid = HalfRangeGrid(2 * math.ceil(0.75 * nodes_on(solver.grid, mesh)))

    def to_finer(leaf: Array) -> Array:
        if leaf.ndim and jnp.all(leaf > 0):
            return jnp.exp(_carried(jnp.log(jnp.minimum(leaf, 1e30)), mesh, finer))
        return _carried(leaf, mesh, finer) if leaf.ndim else leaf

    initial, knudsen = jax.tree.map(to_finer, (problem.initial, problem.knudsen))
    if problem.initial.density.ndim:
        mass = jnp.sum(mesh.weights * problem.initial.density)
        ratio = mass / jnp.sum(finer.weights * initial.density)
        initial = dataclasses.replace(initial, density=ratio * initial.density)
    fine = solve(dataclasses.replace(problem, mesh=finer, initial=initial, knudsen=knudsen), solver)
    fine = _on_cells(fine, lambda field: _carried(field, finer, mesh))
    axes = list(zip(mesh_axes(finer), mesh_axes(mesh)))
    walls = [  # a side's profile lies along the other axis, and the end of a line has none
        jax.tree.map(lambda p, i=i: _averaged(p, *axes[1 - i // 2]) if p.ndim else p, wall)
        for i, wall in enumerate(fine.walls or ())
    ]
    fine = dataclasses.replace(fine, walls=tuple(walls))
    velocity = change(solve(problem, dataclasses.replace(solver, grid=grid)))
    return Resolution(velocity, None, change(fine))


def _halved(mesh: Any) -> Any:
    """A `GradedMesh` or a `Rectangle` with each element cut in two along each axis."""
    if isinstance(mesh, Rectangle):
        return Rectangle(_halved(mesh.x), _halved(mesh.y), mesh.solids)
    middles = (mesh.edges[:-1] + mesh.edges[1:]) / 2
    return with_edges(mesh, np.sort(np.r_[mesh.edges, middles]))


def _carried(field: Array, mesh: Any, other: Any) -> Array:
    """A field of `mesh` at the centers of `other`."""
    centers = [axis.centers for axis in mesh_axes(other)]
    return mesh.interpolate(field, *jnp.meshgrid(*centers, indexing="ij"))


def _averaged(profile: Array, finer: GradedMesh, mesh: GradedMesh) -> Array:
    """The nearest profile on `mesh`. It has the same integral, such as a side's drag."""
    basis = mesh.interpolate(jnp.eye(mesh.cells), finer.centers)
    return (finer.weights * profile) @ basis / mesh.weights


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
    halved: Solver = solver if solver.dt is None else dataclasses.replace(solver, dt=step / 2)
    fine = solve(_refined(problem), halved, model.save_at)
    coarsen = merged if model.save_at is None else jax.vmap(merged)
    return Resolution(velocity, box, change(_on_cells(fine, coarsen)))


def _on_cells(solution: Solution, function: Callable[[Array], Array]) -> Solution:
    """Apply `function` to each field that has a value in each cell."""
    fields = {name: getattr(solution, name) for name in ("moments", "distribution", *CELL_FIELDS)}
    return dataclasses.replace(solution, **jax.tree.map(function, fields))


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
