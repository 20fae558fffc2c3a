"""The double peak of Liu and Zhu, at one Knudsen number and in the mixed regime."""

from __future__ import annotations

import numpy as np
from jaxtyping import ArrayLike

from bifijax._shared.arrays import fixed_number, matmul
from bifijax.cases.case import Case, TransientFamily, checked_z, plain_knudsen, uniform_inputs
from bifijax.cases.paper import numbered, paper_case, unit_centers
from bifijax.gas.initial import Maxwellian
from bifijax.gas.kernel import VHS
from bifijax.gas.meshes import Mesh
from bifijax.gas.problem import Problem
from bifijax.sampling.inputs import Inputs
from bifijax.solvers.base import MINMOD
from bifijax.solvers.transient.reconstruction import Reconstruction


class DoublePeak(TransientFamily):
    def inputs(self) -> Inputs:
        return uniform_inputs(
            density=numbered("rho", 7), temperature=numbered("T", 7), kernel=["z_b"]
        )

    def __call__(self, z: ArrayLike) -> Problem:
        z, x, k = checked_z(self, z, 15), unit_centers(self.mesh), np.arange(1, 8)[:, None]
        phase = 2 * np.pi * (k + 1) * x
        density = (2 + np.sin(2 * np.pi * x) + matmul(z[:7], 0.1 * np.sin(phase) / k)) / 3
        temperature = (3 + np.cos(2 * np.pi * x) + matmul(z[7:14], 0.1 * np.cos(phase) / k)) / 4
        gas = Maxwellian(density / 2, 0.2, temperature) + Maxwellian(density / 2, -0.2, temperature)
        return Problem(self.mesh, gas, np.array(self.knudsen), 0.1, VHS(1 + 0.5 * z[14]))


def double_peak(
    knudsen: ArrayLike = 1e-4,
    *,
    cells: int = 100,
    nodes: int = 16,
    low_nodes: int | None = 8,
    dt: float | None = None,
    reconstruction: Reconstruction = MINMOD,
    order: int = 1,
) -> Case:
    """Two counter-streaming Maxwellians on a periodic mesh, to t = 0.1, with `Euler` as cheap.

    z has shape (15,): seven modes of the density, seven of the temperature, and the kernel's
    strength. Half of the gas streams each way at 0.2. With k from 1 to 7::

        density = (2 + sin(2 pi x) + 0.1 sum_k z_k sin(2 pi (k + 1) x) / k) / 3
        temperature = (3 + cos(2 pi x) + 0.1 sum_k z_(7+k) cos(2 pi (k + 1) x) / k) / 4
        strength = 1 + 0.5 z_15

    Args:
        knudsen: a scalar, or one value a cell.
        cells: of the `Mesh`.
        nodes: the Boltzmann solver's, on each velocity axis.
        low_nodes: the cheap model's. None gives Euler's fluxes in closed form.
        dt: by default the paper's 0.08 dx, or half of it with a smooth reconstruction at first
            order.
        reconstruction, order: for both models, as for `Boltzmann`.

    Returns:
        A `Case` in the solver's units, with z uniform on [-1, 1] and `Moments` as the output.

    Raises:
        ValueError: if an argument is out of range.
    """
    problem = DoublePeak(Mesh(cells), plain_knudsen(knudsen))
    return paper_case(problem, nodes, low_nodes, dt, reconstruction, order)


def mixed_regime(
    steepness: float = 5.5,
    *,
    cells: int = 100,
    nodes: int = 16,
    low_nodes: int | None = 8,
    dt: float | None = None,
    reconstruction: Reconstruction = MINMOD,
    order: int = 1,
) -> Case:
    """The double peak, rarefied in the middle and dense at the ends.

    With offset = steepness (x - 1/2)::

        knudsen = 0.001 + (tanh(1 - offset) + tanh(1 + offset)) / 2

    Args:
        steepness: the default gives 0.03 to 0.76, and 22 gives 0.001 to 0.76.
        cells, nodes, low_nodes, dt, reconstruction, order: as for `double_peak`.

    Returns:
        A `Case` in the solver's units, with z uniform on [-1, 1] and `Moments` as the output.

    Raises:
        ValueError: if an argument is out of range.
    """
    offset = fixed_number("steepness", steepness) * (unit_centers(Mesh(cells)) - 0.5)
    knudsen = 1e-3 + (np.tanh(1 - offset) + np.tanh(1 + offset)) / 2
    return double_peak(
        knudsen,
        cells=cells,
        nodes=nodes,
        low_nodes=low_nodes,
        dt=dt,
        reconstruction=reconstruction,
        order=order,
    )
