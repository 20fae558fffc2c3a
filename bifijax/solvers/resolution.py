"""How far a model's answer moves when its grids are refined."""

import dataclasses
import math
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import ArrayLike

from bifijax._shared.arrays import real_array
from bifijax._shared.trees import Layout, summarise
from bifijax.gas.boundaries import Periodic
from bifijax.gas.initial import Distribution
from bifijax.gas.meshes import Mesh
from bifijax.gas.moments import Moments
from bifijax.gas.problem import Problem, check_type
from bifijax.solvers.base import Solver
from bifijax.solvers.model import Model
from bifijax.solvers.solve import solve
from bifijax.velocity.grids import VelocityGrid


@dataclasses.dataclass(frozen=True, repr=False)
class Resolution:
    """The L2 change in each field under each refinement. None where there is no velocity grid.

    Attributes:
        velocity: twice the nodes in the same box; one and a half times in three dimensions.
        box: a box wider by about a quarter, at the same spacing.
        mesh: twice the cells and half the step. At first order, the error is twice this.
    """

    velocity: Moments | None
    box: Moments | None
    mesh: Moments

    def __repr__(self) -> str:
        rows = {
            "more nodes": self.velocity,
            "wider box": self.box,
            "finer mesh and step": self.mesh,
        }
        lines = [f"  {name:<20} {summarise(row)}" for name, row in rows.items() if row is not None]
        return "\n".join(["Resolution: how far the answer moves (L2) with", *lines])


def check_resolution(model: Model, z: ArrayLike) -> Resolution:
    """Run `model` at `z` on finer grids, and report how far its answer moves.

    No surrogate is closer to the truth than the model that it was fitted to. Values given for
    each cell are interpolated to the finer mesh, so a jump is spread over one coarse cell.
    """
    check_type("model", model, Model)
    problem, solver = model.problem_fn(real_array("z", z)), model.solver
    if any(isinstance(p, Distribution) and not callable(p.f) for p in problem.initial.parts()):
        raise ValueError("Values of f cannot be refined. Give the Distribution as a function.")
    base, step = model(z), solver.largest_step(problem.mesh)
    layout = Layout.of(base)

    def change(new: Moments, old: Moments = base) -> Moments:
        return layout.tree(layout.norms(layout.flatten(new) - layout.flatten(old)))

    def run(**changes: Any) -> Moments:
        return solve(problem, dataclasses.replace(solver, **changes)).moments

    def regrid(grid: VelocityGrid) -> Moments:
        """Change the grid alone, shortening the step of both runs if it has to be."""
        stable = solver.courant_limit * problem.mesh.spacing / (grid.half_width - grid.spacing / 2)
        if step <= stable:
            return change(run(grid=grid, dt=step))
        return change(run(grid=grid, dt=stable), run(dt=stable))

    velocity = box = None
    if (grid := solver.grid) is not None:
        growth = 2 if problem.velocity_dim == 2 else 1.5
        velocity = regrid(VelocityGrid(2 * math.ceil(growth * grid.nodes / 2), grid.half_width))
        nodes = 2 * math.ceil(1.25 * grid.nodes / 2)
        box = regrid(VelocityGrid(nodes, nodes * grid.spacing / 2))
    halved: Solver = solver if solver.dt is None else dataclasses.replace(solver, dt=step / 2)
    fine = solve(_refined(problem), halved).moments
    return Resolution(velocity, box, change(jax.tree.map(lambda x: (x[::2] + x[1::2]) / 2, fine)))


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
