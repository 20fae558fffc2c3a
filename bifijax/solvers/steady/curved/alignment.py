"""Turning the velocity grid with a warped mesh, in a plane.

Much of a rarefied channel's flow is carried by molecules that graze its walls. The grid's nodes
crowd towards its own axes, and in any other direction are too few for that: at 45 degrees, where a
row of them lies along the walls, a short slit would pass 5% too much. So the solve is made in a
frame that is turned by the mean angle through which the warp has turned the walls. That is zero for
a shape that is symmetric or only stretched, and smooth in z.

Planes of symmetry outweigh other walls, so that their images stay on the nodes.
"""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.arrays import einsum, matmul
from bifijax.gas.boundary_nodes import BoundaryNodes
from bifijax.gas.boundary_table import VELOCITY_X, VELOCITY_Y, BoundaryTable, given_table
from bifijax.gas.problem import SteadyProblem
from bifijax.gas.rectangle import warp_of
from bifijax.solvers.solution import Solution

Rotation = Float[Array, "2 2"]  # takes a vector's components to the grid's frame

_OF_MIRRORS = 1e9


def alignment(problem: SteadyProblem, nodes: BoundaryNodes) -> Rotation | None:
    """None where the axes are fixed: without a warp, about an axis, and under a force."""
    if warp_of(problem.mesh) is None or problem.mesh.axisymmetric or problem.has_force:  # type: ignore[union-attr]
        return None
    table = given_table(problem.conditions(), nodes.owner)
    (x, y), (drawn_x, drawn_y) = nodes.directions[0], nodes.normals
    counts = ~table.is_open & ~nodes.is_round
    if not counts.any():
        return None
    weights = counts * nodes.areas * jnp.where(table.accommodation == 0, _OF_MIRRORS, 1.0)
    turns = jnp.stack([x * drawn_x + y * drawn_y, y * drawn_x - x * drawn_y])
    cos, sin = matmul(turns, weights / weights.sum())
    cos += 2 * (1 - cos**2 - sin**2)  # walls that face every way, as round a bend, turn nothing
    return jnp.array([[cos, sin], [-sin, cos]]) / jnp.sqrt(cos**2 + sin**2 + 1e-30)


def turned_table(table: BoundaryTable, rotation: Rotation) -> BoundaryTable:
    """In the grid's frame."""
    velocity = matmul(rotation, table.primitives().velocity)
    return BoundaryTable(
        table.columns | dict(zip((VELOCITY_X, VELOCITY_Y), velocity)), table.is_open
    )


def turned_back(solution: Solution, rotation: Rotation | None) -> Solution:
    """The fields of a warped plane in the user's frame, with the true velocity of each node."""
    rotation = jnp.eye(2) if rotation is None else rotation
    back = jnp.pad(rotation.T, (0, 1)) + np.diag([0, 0, 1])
    assert solution.velocities is not None
    assert solution.stress is not None and solution.heat_flux is not None
    x, y, *rest = jnp.meshgrid(*solution.velocities, indexing="ij")
    gas: Any = solution.moments
    return dataclasses.replace(
        solution,
        moments=dataclasses.replace(gas, velocity=matmul(gas.velocity, back.T)),
        heat_flux=matmul(solution.heat_flux, back.T),
        stress=einsum("ij,...jk,lk->...il", back, solution.stress, back),
        velocities=(*einsum("ji,j...->i...", rotation, jnp.stack([x, y])), *rest),
    )
