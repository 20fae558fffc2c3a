"""A problem that depends on z, joined to a solver."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
from jaxtyping import Array, ArrayLike, Float, Int, PyTree

from bifijax._shared.arrays import real_array
from bifijax._shared.fields import later_field
from bifijax.gas.problem import Problem, SteadyProblem
from bifijax.solvers.base import Solver
from bifijax.solvers.indexing import check_length
from bifijax.solvers.solution import Solution
from bifijax.solvers.solve import (
    SaveAt,
    check_problem,
    check_solver,
    output_times,
    plain_times,
    raise_on_failure,
    run,
)
from bifijax.solvers.steady.watch import watch_derivatives


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Model:
    """The function z -> output of a solve, compiled once for all z.

    A failed run raises `RunError`. Under `jit` or `vmap` it gives NaN for that z alone.

    Args:
        problem_fn: z -> `Problem` or `SteadyProblem`, written in `jax.numpy`.
        solver: `Boltzmann`, `Shakhov`, `Euler` or `NavierStokes`.
        output: `Solution` -> any pytree of arrays, written in `jax.numpy`; by default `.moments`.
        save_at: as for `solve`.
    """

    problem_fn: Callable[[Array], Problem | SteadyProblem]
    solver: Solver
    output: Callable[[Solution], PyTree] | None = later_field(None)
    save_at: SaveAt = later_field(None)

    def __post_init__(self) -> None:
        if not callable(self.problem_fn):
            raise ValueError(
                "problem_fn must be a function from z to a Problem. For one fixed problem, call "
                "solve(problem, solver)."
            )
        check_solver(self.solver)
        if self.output is not None and not callable(self.output):
            raise ValueError(
                "output must be a function of the Solution, such as "
                f"lambda solution: solution.walls[0].heat_flux, not {self.output!r:.60}."
            )
        object.__setattr__(self, "save_at", plain_times(self.save_at))

    def __call__(self, z: ArrayLike) -> PyTree:
        z = real_array("z", z)
        if z.ndim > 1:
            raise ValueError(
                f"z must be one vector of inputs, but has shape {z.shape}. For many, use "
                "sweep(model, zs) or jax.vmap(model)."
            )
        if z.shape not in self._is_steady:
            traced = self._run.trace(jax.ShapeDtypeStruct(z.shape, z.dtype))
            check_length(traced.jaxpr)
            self._is_steady[z.shape] = traced.out_info[2] is not None
        watch = watch_derivatives if self._is_steady[z.shape] else lambda x: x
        output, status, _ = self._run(watch(z))
        raise_on_failure(status)
        return watch(output)

    def read(self, solution: Solution) -> PyTree:
        """This model's output for a solution."""
        return solution.moments if self.output is None else self.output(solution)

    @functools.cached_property
    def _is_steady(self) -> dict[tuple[int, ...], bool]:
        """For each shape of z that has been checked."""
        return {}

    @functools.cached_property
    def _run(self) -> jax.stages.Wrapped:
        # A copy, so that the compiled function does not keep this model alive.
        model = dataclasses.replace(self)

        def output(z: Float[Array, "..."]) -> tuple[PyTree, Int[Array, ""], Array | None]:
            problem = check_problem("The result of problem_fn", model.problem_fn(z))
            solution = run(problem, model.solver, output_times(model.save_at, problem))
            return model.read(solution), solution.status, solution.iterations

        return jax.jit(output)

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.problem_fn, self.solver, self.output, self.save_at)

    def __repr__(self) -> str:
        solver = " ".join(repr(self.solver).split()).replace("( ", "(").replace(" )", ")")
        parts = [_name(self.problem_fn), solver]
        parts += [] if self.output is None else [f"output={_name(self.output)}"]
        parts += [] if self.save_at is None else [f"save_at={self.save_at}"]
        return f"Model({', '.join(parts)})"


def _name(function: Any) -> str:
    return getattr(function, "__name__", type(function).__name__)
