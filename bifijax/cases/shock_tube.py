"""Sod's shock tube, as in Liu and Zhu's paper."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from bifijax.cases.case import Case, TransientFamily, checked_z, plain_knudsen, uniform_inputs
from bifijax.cases.paper import numbered, paper_case, unit_centers
from bifijax.gas.boundaries import Outflow
from bifijax.gas.initial import Maxwellian
from bifijax.gas.kernel import VHS
from bifijax.gas.meshes import Mesh
from bifijax.gas.problem import Problem
from bifijax.sampling.inputs import Inputs
from bifijax.solvers.base import MINMOD
from bifijax.solvers.transient.reconstruction import Reconstruction


class Sod(TransientFamily):
    def inputs(self) -> Inputs:
        return uniform_inputs(temperature=numbered("T", 7), kernel=numbered("b", 8))

    def __call__(self, z: ArrayLike) -> Problem:
        z, k = checked_z(self, z, 15), np.arange(1, 9)
        level = np.where(unit_centers(self.mesh) <= 0.5, 1, 1 / 8)
        gas = Maxwellian(level, 0.0, level * (1 + 0.2 * jnp.sum(z[:7] / k[:7])))
        kernel = VHS(1 + 0.25 * jnp.sum(z[7:] / k))
        return Problem(self.mesh, gas, np.array(self.knudsen), 0.15, kernel, Outflow())


def sod(
    knudsen: ArrayLike = 1e-4,
    *,
    cells: int = 100,
    nodes: int = 24,
    low_nodes: int | None = 12,
    dt: float | None = None,
    reconstruction: Reconstruction = MINMOD,
    order: int = 1,
) -> Case:
    """Sod's shock tube, to t = 0.15, with `Euler` as the cheap model.

    z has shape (15,): seven terms of the temperature and eight of the kernel's strength. With
    level = 1 for x <= 1/2 and 1/8 beyond, and k from 1, the gas starts at rest with::

        density = level
        temperature = level (1 + 0.2 sum_k z_k / k)
        strength = 1 + 0.25 sum_k z_(7+k) / k

    That is Liu and Zhu's form, whose pressure ratio is 64 where Sod's is 10.

    Args:
        knudsen, cells, nodes, low_nodes, dt, reconstruction, order: as for `double_peak`.

    Returns:
        A `Case` in the solver's units, with z uniform on [-1, 1] and `Moments` as the output.

    Raises:
        ValueError: if an argument is out of range.
    """
    problem = Sod(Mesh(cells), plain_knudsen(knudsen))
    return paper_case(problem, nodes, low_nodes, dt, reconstruction, order)
