"""The numerics that the studies of Liu and Zhu's paper share."""

import numpy as np
from jaxtyping import Float

from bifijax.cases.case import Case, TransientFamily, assemble
from bifijax.gas.meshes import Mesh
from bifijax.solvers.base import MINMOD
from bifijax.solvers.boltzmann import Boltzmann
from bifijax.solvers.fluid import Euler
from bifijax.solvers.transient.reconstruction import Reconstruction
from bifijax.velocity.grids import VelocityGrid

_HALF_WIDTH = 8.4


def paper_case(
    problem: TransientFamily,
    nodes: int,
    low_nodes: int | None,
    dt: float | None,
    reconstruction: Reconstruction,
    order: int,
) -> Case:
    """Boltzmann beside Euler, in the paper's box and by default with its step."""
    if dt is None:
        dt = (0.08 if reconstruction == MINMOD or order == 2 else 0.04) / problem.mesh.cells
    low_grid = None if low_nodes is None else VelocityGrid(low_nodes, _HALF_WIDTH)
    high = Boltzmann(VelocityGrid(nodes, _HALF_WIDTH), dt, reconstruction, order)
    return assemble(problem, high, Euler(low_grid, dt, reconstruction, order))


def numbered(symbol: str, count: int) -> list[str]:
    """The names z_T1, z_T2, ... for the symbol T."""
    return [f"z_{symbol}{k}" for k in range(1, count + 1)]


def unit_centers(mesh: Mesh) -> Float[np.ndarray, " cells"]:
    """The cells' centres on [0, 1], in float64 at any precision."""
    return (np.arange(mesh.cells) + 0.5) / mesh.cells
