"""A problem that depends on z, joined to a solver."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
from jaxtyping import Array, ArrayLike, Float, Int

from bifijax._shared.arrays import real_array
from bifijax.gas.moments import Moments
from bifijax.gas.problem import Problem, check_type
from bifijax.solvers.base import Solver
from bifijax.solvers.indexing import check_length
from bifijax.solvers.solve import check_solver, integrate, raise_on_failure


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Model:
    """The function z -> `Moments` at the final time, compiled once for all z.

    A failed run raises `RunError`. Under `jit` or `vmap` it gives NaN for that z alone.

    Args:
        problem_fn: z -> `Problem`, written in `jax.numpy`.
        solver: `Boltzmann`, `Shakhov`, `Euler` or `NavierStokes`.
    """

    problem_fn: Callable[[Array], Problem]
    solver: Solver

    def __post_init__(self) -> None:
        if not callable(self.problem_fn):
            raise ValueError(
                "problem_fn must be a function from z to a Problem. For one fixed problem, call "
                "solve(problem, solver)."
            )
        check_solver(self.solver)

    def __call__(self, z: ArrayLike) -> Moments:
        z = real_array("z", z)
        if z.ndim > 1:
            raise ValueError(
                f"z must be one vector of inputs, but has shape {z.shape}. For many, use "
                "sweep(model, zs) or jax.vmap(model)."
            )
        if z.shape not in self._checked_shapes:
            check_length(self._run.trace(jax.ShapeDtypeStruct(z.shape, z.dtype)).jaxpr)
            self._checked_shapes.add(z.shape)
        moments, status = self._run(z)
        raise_on_failure(status)
        return moments

    @functools.cached_property
    def _checked_shapes(self) -> set[tuple[int, ...]]:
        return set()

    @functools.cached_property
    def _run(self) -> jax.stages.Wrapped:
        problem_fn, solver = self.problem_fn, self.solver

        def run(z: Float[Array, "..."]) -> tuple[Moments, Int[Array, ""]]:
            problem = check_type("The result of problem_fn", problem_fn(z), Problem)
            solution = integrate(problem, solver, None)
            return solution.moments, solution.status

        return jax.jit(run)

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.problem_fn, self.solver)

    def __repr__(self) -> str:
        name = getattr(self.problem_fn, "__name__", type(self.problem_fn).__name__)
        solver = " ".join(repr(self.solver).split()).replace("( ", "(").replace(" )", ")")
        return f"Model({name}, {solver})"
