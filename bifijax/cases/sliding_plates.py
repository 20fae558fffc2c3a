"""Couette flow, from rest."""

from __future__ import annotations

import numpy as np
from jaxtyping import ArrayLike

from bifijax.cases.case import (
    Case,
    TransientFamily,
    assemble,
    checked_z,
    plain_knudsen,
    uniform_inputs,
)
from bifijax.gas.boundaries import Wall
from bifijax.gas.initial import Maxwellian
from bifijax.gas.kernel import VHS
from bifijax.gas.meshes import Mesh
from bifijax.gas.problem import Problem
from bifijax.sampling.inputs import Inputs
from bifijax.solvers.base import MINMOD
from bifijax.solvers.boltzmann import Boltzmann
from bifijax.solvers.shakhov import Shakhov
from bifijax.solvers.transient.reconstruction import Reconstruction
from bifijax.velocity.grids import VelocityGrid


class Couette(TransientFamily):
    def inputs(self) -> Inputs:
        walls = ["z_T_left", "z_T_right", "z_speed", "z_accommodation"]
        return uniform_inputs(walls=walls, kernel=["z_b", "z_exponent"])

    def __call__(self, z: ArrayLike) -> Problem:
        z = checked_z(self, z, 6)
        speed, accommodation = 0.4 + 0.1 * z[2], 0.85 + 0.15 * z[3]
        walls = (
            Wall(0.9 + 0.1 * z[0], -speed, accommodation),
            Wall(1.1 + 0.1 * z[1], speed, accommodation),
        )
        kernel = VHS(0.09 * (1 + 0.2 * z[4]), 0.38 + 0.15 * z[5])
        gas = Maxwellian(1.0, 0.0, 1.0)
        return Problem(self.mesh, gas, np.array(self.knudsen), 1.0, kernel, walls, velocity_dim=3)


def couette(
    knudsen: ArrayLike = 0.2,
    *,
    cells: int = 20,
    nodes: int = 16,
    low_nodes: int | None = None,
    dt: float | None = None,
    reconstruction: Reconstruction = MINMOD,
    order: int = 1,
) -> Case:
    """An argon-like gas in three velocity dimensions between sliding plates, from rest to t = 1.

    The cheap model is `Shakhov`. z has shape (6,), and sets::

        the walls' temperatures = 0.9 + 0.1 z[0] and 1.1 + 0.1 z[1]
        their speed, each way = 0.4 + 0.1 z[2]
        their accommodation = 0.85 + 0.15 z[3]
        the kernel's strength = 0.09 (1 + 0.2 z[4])
        its exponent = 0.38 + 0.15 z[5]

    Args:
        knudsen, cells, nodes, reconstruction, order: as for `double_peak`.
        low_nodes: the cheap model's; by default those of the Boltzmann solver.
        dt: by default a stable step.

    Returns:
        A `Case` in the solver's units, with z uniform on [-1, 1] and `Moments` as the output.

    Raises:
        ValueError: if an argument is out of range.
    """
    problem = Couette(Mesh(cells), plain_knudsen(knudsen))
    high = Boltzmann(VelocityGrid(nodes, 7.0), dt, reconstruction, order)
    low = Shakhov(
        VelocityGrid(nodes if low_nodes is None else low_nodes, 7.0), dt, reconstruction, order
    )
    return assemble(problem, high, low)
