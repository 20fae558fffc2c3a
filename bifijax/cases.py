"""Ready-made studies: the three of Liu and Zhu's paper, and a Couette flow.

Each function takes these keywords besides its own:

    cells, nodes    the mesh, and the Boltzmann solver's velocity nodes an axis
    low_nodes       the cheap model's nodes; None gives Euler's closed-form fluxes
    dt              by default the paper's 0.08 dx, or half of it with a smooth reconstruction
    reconstruction, order    for both models
"""

import dataclasses
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from bifijax._arrays import fixed_number, matmul, real_array
from bifijax.gas.boundaries import Outflow, Wall
from bifijax.gas.grids import Mesh, VelocityGrid
from bifijax.gas.initial import Maxwellian
from bifijax.gas.kernel import VHS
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
        shared = {"dt": high.dt, "reconstruction": high.reconstruction, "order": high.order}
        if solver not in (Boltzmann, Shakhov, Euler, NavierStokes):
            raise ValueError("solver must be the class Boltzmann, Shakhov, Euler or NavierStokes.")
        grid = {"grid": high.grid} if solver in (Boltzmann, Shakhov) else {}
        return Model(self.problem, solver(**grid, **shared))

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
    inputs = _inputs(density=_numbered("rho", 7), temperature=_numbered("T", 7), kernel=["z_b"])
    problem = _DoublePeak(Mesh(cells), _plain(knudsen))
    return _paper_case(problem, inputs, nodes, low_nodes, dt, reconstruction, order)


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
    offset = fixed_number("steepness", steepness) * (_centers(Mesh(cells)) - 0.5)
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
    """Sod's shock tube, to t = 0.15. z holds seven terms of the temperature, eight of the kernel."""
    inputs = _inputs(temperature=_numbered("T", 7), kernel=_numbered("b", 8))
    problem = _Sod(Mesh(cells), _plain(knudsen))
    return _paper_case(problem, inputs, nodes, low_nodes, dt, reconstruction, order)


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
    inputs = _inputs(
        walls=["z_T_left", "z_T_right", "z_speed", "z_accommodation"], kernel=["z_b", "z_exponent"]
    )
    problem = _Couette(Mesh(cells), _plain(knudsen))
    high = Boltzmann(VelocityGrid(nodes, 7.0), dt, reconstruction, order)
    low = Shakhov(VelocityGrid(nodes if low_nodes is None else low_nodes, 7.0), dt, reconstruction, order)
    return _case(problem, high, low, inputs)


@dataclasses.dataclass(frozen=True)
class _Family:
    """z -> Problem, as plain data, so that a saved surrogate can rebuild its cheap model."""

    mesh: Mesh
    knudsen: float | tuple[float, ...]

    def __call__(self, z: ArrayLike) -> Problem:
        raise NotImplementedError


class _DoublePeak(_Family):
    def __call__(self, z: ArrayLike) -> Problem:
        z, x, k = _vector(z, 15), _centers(self.mesh), np.arange(1, 8)[:, None]
        phase = 2 * np.pi * (k + 1) * x
        density = (2 + np.sin(2 * np.pi * x) + matmul(z[:7], 0.1 * np.sin(phase) / k)) / 3
        temperature = (3 + np.cos(2 * np.pi * x) + matmul(z[7:14], 0.1 * np.cos(phase) / k)) / 4
        gas = Maxwellian(density / 2, 0.2, temperature) + Maxwellian(density / 2, -0.2, temperature)
        return Problem(self.mesh, gas, np.array(self.knudsen), 0.1, VHS(1 + 0.5 * z[14]))


class _Sod(_Family):
    def __call__(self, z: ArrayLike) -> Problem:
        z, k = _vector(z, 15), np.arange(1, 9)
        level = np.where(_centers(self.mesh) <= 0.5, 1, 1 / 8)
        gas = Maxwellian(level, 0.0, level * (1 + 0.2 * jnp.sum(z[:7] / k[:7])))
        kernel = VHS(1 + 0.25 * jnp.sum(z[7:] / k))
        return Problem(self.mesh, gas, np.array(self.knudsen), 0.15, kernel, Outflow())


class _Couette(_Family):
    def __call__(self, z: ArrayLike) -> Problem:
        z = _vector(z, 6)
        speed, accommodation = 0.4 + 0.1 * z[2], 0.85 + 0.15 * z[3]
        walls = (
            Wall(0.9 + 0.1 * z[0], -speed, accommodation),
            Wall(1.1 + 0.1 * z[1], speed, accommodation),
        )
        kernel = VHS(0.09 * (1 + 0.2 * z[4]), 0.38 + 0.15 * z[5])
        gas = Maxwellian(1.0, 0.0, 1.0)
        return Problem(self.mesh, gas, np.array(self.knudsen), 1.0, kernel, walls, velocity_dim=3)


def _paper_case(
    problem: _Family,
    inputs: Inputs,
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
    return _case(problem, high, Euler(low_grid, dt, reconstruction, order), inputs)


def _case(problem: _Family, high: Solver, low: Solver, inputs: Inputs) -> Case:
    # Refuse a bad step or Knudsen number now, rather than after the cheap sweep.
    high.largest_step(problem(np.zeros(inputs.dim)).mesh)
    return Case(problem, Model(problem, high), Model(problem, low), inputs, problem.mesh)


def _inputs(**groups: list[str]) -> Inputs:
    return Inputs.uniform([name for names in groups.values() for name in names], groups)


def _numbered(symbol: str, count: int) -> list[str]:
    return [f"z_{symbol}{k}" for k in range(1, count + 1)]


def _centers(mesh: Mesh) -> Float[np.ndarray, " cells"]:
    return (np.arange(mesh.cells) + 0.5) / mesh.cells


def _plain(knudsen: ArrayLike) -> float | tuple[float, ...]:
    name = "The Knudsen number (knudsen)"
    if np.ndim(knudsen) == 0:
        return fixed_number(name, knudsen)
    return tuple(fixed_number(name, value) for value in np.asarray(knudsen))


def _vector(z: ArrayLike, length: int) -> Float[Array, " dim"]:
    z = real_array("z", z)
    if z.shape != (length,):
        raise ValueError(f"z must have length {length} for this case, but has shape {z.shape}.")
    return z
