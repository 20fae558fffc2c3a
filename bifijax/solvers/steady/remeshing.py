"""Carrying a steady problem to a finer mesh, and its solution back.

A move or a warp maps each element by itself, so both are done on the meshes as they were drawn.
"""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from bifijax._shared.arrays import matmul
from bifijax.gas.initial import Maxwellian
from bifijax.gas.meshes import GradedMesh
from bifijax.gas.problem import SteadyProblem
from bifijax.gas.rectangle import GAS, mesh_axes, occupants, without_walls
from bifijax.gas.shapes.locating import in_product
from bifijax.gas.shapes.refining import drawn_mesh
from bifijax.solvers.solution import Solution, on_cells


def check_steady(problem: Any) -> SteadyProblem:
    """Return `problem` if its mesh can be refined."""
    if not isinstance(problem, SteadyProblem):
        raise ValueError(
            "Only the mesh of a steady problem can be refined, since a transient one is given cell "
            "by cell. Give its Mesh more cells: check_resolution shows what that gains."
        )
    return problem


def problem_on(finer: Any, problem: SteadyProblem) -> SteadyProblem:
    """With the same amount of gas. Profiles are interpolated, positive ones by their logarithms."""
    mesh, gas = problem.mesh, problem.initial
    if finer.shape == mesh.shape:
        return problem

    def carried(leaf: Array | None) -> Any:
        return leaf if leaf is None or not leaf.ndim else _carried(leaf, mesh, finer)

    def positive(leaf: Array) -> Array:
        return jnp.exp(carried(jnp.log(jnp.minimum(leaf, 1e30)))) if leaf.ndim else leaf

    if (density := positive(gas.density)).ndim:
        density *= jnp.sum(mesh.weights * gas.density) / jnp.sum(finer.weights * density)
    gas = Maxwellian(
        density, carried(gas.velocity), positive(gas.temperature), carried(gas.transverse)
    )
    return dataclasses.replace(problem, mesh=finer, initial=gas, knudsen=positive(problem.knudsen))


def solution_on(mesh: Any, solution: Solution, finer: Any) -> Solution:
    """Of a solution on `finer`, the fields at the centers of `mesh`. Its totals stay."""
    if finer.shape == mesh.shape:
        return solution
    solution = on_cells(solution, lambda field: _carried(field, finer, mesh))
    axes = list(zip(*(mesh_axes(drawn_mesh(each)) for each in (finer, mesh))))
    walls = list(solution.walls or ())
    if len(axes) > 1:  # a side's profile lies along the other axis
        along = [functools.partial(_averaged, *pair) for pair in axes[::-1]]
        walls = [jax.tree.map(along[side // 2], wall) for side, wall in enumerate(walls)]
    return dataclasses.replace(solution, walls=tuple(walls), held_mesh=without_walls(mesh))


def _carried(field: Array, mesh: Any, other: Any) -> Array:
    """A field of `mesh` at the centers of `other`."""
    centers = [axis.centers for axis in mesh_axes(drawn_mesh(other))]
    if len(centers) == 1:
        return drawn_mesh(mesh).interpolate(field, *centers)
    x, y = (at.ravel() for at in jnp.meshgrid(*centers, indexing="ij"))
    located = in_product(mesh_axes(drawn_mesh(mesh)), occupants(mesh) == GAS, x, y)
    return located.read(field).reshape(*other.shape, *field.shape[2:])


def _averaged(finer: GradedMesh, mesh: GradedMesh, profile: Array) -> Array:
    """The nearest profile on `mesh`. It has the same integral, such as a side's drag."""
    basis = mesh.interpolate(jnp.eye(mesh.cells), finer.centers)
    return matmul(finer.weights * profile, basis) / mesh.weights
