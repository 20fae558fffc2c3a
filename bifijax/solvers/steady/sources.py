"""The gas that a steady problem starts from, and the gas that its boundary emits."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from bifijax._shared.arrays import matmul
from bifijax.gas.boundaries import Inflow, Wall
from bifijax.gas.moments import Conserved, Primitives, conserved_from
from bifijax.gas.outline import Outline
from bifijax.gas.problem import SteadyProblem
from bifijax.gas.rectangle import Rectangle
from bifijax.gas.side_tables import at_points


class Sources(NamedTuple):
    """One entry for each end, or for each point of a rectangle's `Outline`."""

    gas: Primitives  # with velocities along x and y. A wall's density means nothing
    accommodation: Float[Array, " points"]  # the share of what enters that the point emits itself
    is_open: Bool[np.ndarray, " points"]
    shares: Float[np.ndarray, " points"]  # of the boundary, where each side and block counts alike


def sources(problem: SteadyProblem) -> Sources:
    """What the boundary emits."""
    if isinstance(problem.mesh, Rectangle):
        outline = Outline(problem.mesh)
        table = at_points(problem.conditions(), outline)
        shares = outline.lengths / np.bincount(outline.owner, outline.lengths)[outline.owner]
        gas = table.gas.primitives(len(shares), 1)
        return Sources(gas, table.accommodation, np.array(table.is_open), shares / shares.sum())
    ends = problem.boundary
    left, right = (end.source().primitives(1, 1) for end in ends)
    return Sources(
        Primitives(*(jnp.concatenate(pair, axis=-1) for pair in zip(left, right))),
        jnp.array([end.accommodation if isinstance(end, Wall) else 1.0 for end in ends]),
        np.array([isinstance(end, Inflow) for end in ends]),
        np.full(2, 0.5),
    )


def mean_state(problem: SteadyProblem, moving: int = 1) -> Conserved:
    """The initial gas after mixing, as one cell."""
    conserved = conserved_from(problem.initial.primitives(problem.mesh.shape, moving), 3)
    weights = problem.mesh.weights.ravel()
    return matmul(conserved.reshape(len(conserved), -1), weights / weights.sum())[:, None]
