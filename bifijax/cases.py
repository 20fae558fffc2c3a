"""Ready-made studies: the three of Liu and Zhu's paper, and a Couette flow.

Each function takes these keywords besides its own:

    cells, nodes    the mesh, and the Boltzmann solver's velocity nodes an axis
    low_nodes       the cheap model's nodes; None gives Euler's closed-form fluxes
    dt              by default the paper's 0.08 dx, or half of it with a smooth reconstruction
    reconstruction, order    for both models
"""

import dataclasses
from collections.abc import Callable

import numpy as np
from jaxtyping import ArrayLike

from bifijax._arrays import fixed_number
from bifijax._families import Couette, DoublePeak, Family, Sod, unit_centers
from bifijax.gas.grids import Mesh, VelocityGrid
from bifijax.gas.problem import Problem
from bifijax.sampling.inputs import Inputs
from bifijax.solvers.base import MINMOD, Solver
from bifijax.solvers.boltzmann import Boltzmann
from bifijax.solvers.fluid import Euler, NavierStokes
from bifijax.solvers.model import Model
from bifijax.solvers.reconstruction import Reconstruction
from bifijax.solvers.shakhov import Shakhov

__all__ = ["Case", "couette", "double_peak", "mixed_regime", "sod"]

_HALF_WIDTH = 8.4


@dataclasses.dataclass(frozen=True, repr=False)
class Case:
    """A study: z -> `Problem`, an expensive and a cheap model of it, its inputs and its mesh."""

    problem: Callable[[ArrayLike], Problem]
    high: Model
    low: Model
    inputs: Inputs
    mesh: Mesh

    def matched(self, solver: type[Solver]) -> Model:
        """A model with the numerics of `high`, such as `case.matched(bifijax.Shakhov)`.

        It has the same step, reconstruction and order, and the same grid if it is kinetic.
        """
        high = self.high.solver
        if solver not in (Boltzmann, Shakhov, Euler, NavierStokes):
            raise ValueError("solver must be the class Boltzmann, Shakhov, Euler or NavierStokes.")
        names = ["dt", "reconstruction", "order"] + ["grid"] * (solver in (Boltzmann, Shakhov))
        return Model(self.problem, solver(**{name: getattr(high, name) for name in names}))

    def __repr__(self) -> str:
        return (
            f"Case({self.mesh.cells} cells, {self.inputs.dim} inputs,\n"
            f"     high={self.high!r},\n     low={self.low!r})"
        )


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
    """Two counter-streaming Maxwellians on a periodic mesh, to t = 0.1.

    z holds seven modes of the density, seven of the temperature, and the kernel's strength.
    """
    problem = DoublePeak(Mesh(cells), _plain(knudsen))
    return _paper_case(problem, nodes, low_nodes, dt, reconstruction, order)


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

    The Knudsen number runs from 0.03 to 0.76, and from 1e-3 with `steepness=22`.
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
    """Sod's shock tube, to t = 0.15.

    z holds seven terms of the temperature and eight of the kernel's strength.
    """
    problem = Sod(Mesh(cells), _plain(knudsen))
    return _paper_case(problem, nodes, low_nodes, dt, reconstruction, order)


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

    z sets the two walls' temperatures, their speed and accommodation, and the kernel's strength
    and exponent. The cheap model is `Shakhov`, by default on the Boltzmann solver's grid, and
    dt=None picks a stable step.
    """
    problem = Couette(Mesh(cells), _plain(knudsen))
    high = Boltzmann(VelocityGrid(nodes, 7.0), dt, reconstruction, order)
    low = Shakhov(
        VelocityGrid(nodes if low_nodes is None else low_nodes, 7.0), dt, reconstruction, order
    )
    return _case(problem, high, low)


def _paper_case(
    problem: Family,
    nodes: int,
    low_nodes: int | None,
    dt: float | None,
    reconstruction: Reconstruction,
    order: int,
) -> Case:
    if dt is None:
        dt = (0.08 if reconstruction == MINMOD or order == 2 else 0.04) / problem.mesh.cells
    low_grid = None if low_nodes is None else VelocityGrid(low_nodes, _HALF_WIDTH)
    high = Boltzmann(VelocityGrid(nodes, _HALF_WIDTH), dt, reconstruction, order)
    return _case(problem, high, Euler(low_grid, dt, reconstruction, order))


def _case(problem: Family, high: Solver, low: Solver) -> Case:
    inputs = problem.inputs()
    # Refuse a bad step or Knudsen number now, rather than after the cheap sweep.
    high.largest_step(problem(np.zeros(inputs.dim)).mesh)
    return Case(problem, Model(problem, high), Model(problem, low), inputs, problem.mesh)


def _plain(knudsen: ArrayLike) -> float | tuple[float, ...]:
    name = "The Knudsen number (knudsen)"
    if np.ndim(knudsen) == 0:
        return fixed_number(name, knudsen)
    return tuple(fixed_number(name, value) for value in np.asarray(knudsen))
