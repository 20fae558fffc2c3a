"""What every built-in study is made of."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Array, ArrayLike, Float

from bifijax._shared.arrays import fixed_number, real_array
from bifijax._shared.labels import Names, labelled
from bifijax.gas.meshes import Mesh
from bifijax.gas.problem import Problem, SteadyProblem
from bifijax.sampling.inputs import Inputs
from bifijax.solvers.base import Solver
from bifijax.solvers.boltzmann import Boltzmann
from bifijax.solvers.fluid import Euler, NavierStokes
from bifijax.solvers.model import Model
from bifijax.solvers.shakhov import Shakhov

# Argon as Bird (1994) gives it. Its viscosity is within 1% of that of `RealGas.named("argon")`.
ARGON: dict[str, Any] = {
    "mass": 6.63e-26,
    "diameter": 4.17e-10,
    "viscosity_index": 0.81,
    "reference_temperature": 273.0,
}


class Family:
    """z -> a problem, as plain data, so that a saved surrogate can rebuild its cheap model."""

    def __call__(self, z: ArrayLike) -> Problem | SteadyProblem:
        raise NotImplementedError

    def inputs(self) -> Inputs:
        """The entries of z."""
        raise NotImplementedError

    def __bifijax_names__(self) -> Names:
        return self.inputs().names


@dataclasses.dataclass(frozen=True)
class TransientFamily(Family):
    """A family in the solver's own units, on a mesh of equal cells."""

    mesh: Mesh
    knudsen: float | tuple[float, ...]

    def __call__(self, z: ArrayLike) -> Problem:
        raise NotImplementedError


@dataclasses.dataclass(frozen=True, repr=False)
class Case:
    """A built-in study.

    Attributes:
        problem: z -> a `Problem` or a `SteadyProblem`.
        high, low: the expensive and the cheap `Model` of it.
        inputs: the entries of z.
        mesh: that the fields lie on.
    """

    problem: Callable[[ArrayLike], Any]
    high: Model
    low: Model
    inputs: Inputs
    mesh: Any  # a Mesh, a GradedMesh or a Rectangle

    def matched(self, solver: type[Solver]) -> Model:
        """A model with the numerics of `high`, such as `case.matched(bifijax.Shakhov)`.

        It has the same output, `dt`, reconstruction and order, and if it is kinetic the same grid
        and tolerance. With `dt=None`, a fluid solver picks its own step.

        Args:
            solver: the class `Boltzmann`, `Shakhov`, `NavierStokes` or `Euler`.
        """
        high = self.high.solver
        if solver not in (Boltzmann, Shakhov, Euler, NavierStokes):
            raise ValueError("solver must be the class Boltzmann, Shakhov, Euler or NavierStokes.")
        names = ["dt", "reconstruction", "order"]
        if solver in (Boltzmann, Shakhov):
            names += [
                name for name in ("grid", "tolerance", "max_iterations") if hasattr(high, name)
            ]
        if solver is Boltzmann and isinstance(high, Boltzmann):
            names += ["modes", "compress"]
        matched = solver(**{name: getattr(high, name) for name in names})
        return dataclasses.replace(self.high, problem_fn=self.problem, solver=matched)

    def __repr__(self) -> str:
        return (
            f"Case({self.mesh.cells} cells, {self.inputs.dim} inputs,\n"
            f"     high={self.high!r},\n     low={self.low!r})"
        )


def assemble(problem: TransientFamily, high: Solver, low: Solver) -> Case:
    """A case of one family and two solvers."""
    inputs = problem.inputs()
    # Refuse a bad step or Knudsen number now, rather than after the cheap sweep.
    high.largest_step(problem(np.zeros(inputs.dim)).mesh)
    return Case(problem, Model(problem, high), Model(problem, low), inputs, problem.mesh)


def plain_knudsen(knudsen: ArrayLike) -> float | tuple[float, ...]:
    """The Knudsen number as data that can be hashed and written to a file."""
    name = "The Knudsen number (knudsen)"
    if np.ndim(knudsen) == 0:
        return fixed_number(name, knudsen)
    return tuple(fixed_number(name, value) for value in np.asarray(knudsen))


def uniform_inputs(**groups: list[str]) -> Inputs:
    """Inputs on [-1, 1], from the names in each group."""
    return Inputs.uniform([name for names in groups.values() for name in names], groups)


def checked_z(family: Family, z: ArrayLike, length: int) -> Float[Array, " dim"]:
    """Return `z` as a vector if it has this length."""
    z = real_array("z", labelled(z, family))
    if z.shape != (length,):
        raise ValueError(f"z must have length {length} for this case, but has shape {z.shape}.")
    return z
