"""A problem that depends on z, joined to a solver."""

from __future__ import annotations

import dataclasses
import functools
import warnings
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
from jaxtyping import Array, ArrayLike, Float, Int, PyTree

from bifijax._shared.arrays import is_traced, real_array, whole_number
from bifijax._shared.cautions import Flags, caution, collected, is_sweeping, muted
from bifijax._shared.compiling.call import staging
from bifijax._shared.compiling.stages import Stages
from bifijax._shared.errors import RunError
from bifijax._shared.fields import later_field, without_extras
from bifijax._shared.labels import Names, labelled, names_of
from bifijax._shared.programs import program_digest, without_addresses
from bifijax._shared.settings import current_settings
from bifijax.gas.problem import Problem, SteadyProblem
from bifijax.gas.shapes.refining import MOST_LEVELS, refined
from bifijax.solvers.base import Solver
from bifijax.solvers.compiled import run
from bifijax.solvers.indexing import check_length
from bifijax.solvers.solution import Solution
from bifijax.solvers.solve import (
    SaveAt,
    check_problem,
    check_solver,
    output_times,
    plain_times,
    raise_on_failure,
)
from bifijax.solvers.steady.failures.watch import watch_derivatives
from bifijax.solvers.steady.loads.doubts import read_with_doubts
from bifijax.solvers.steady.loads.errors import Errors
from bifijax.solvers.steady.remeshing import check_steady, problem_on, solution_on

_Ending = tuple[Int[Array, ""], Array | None]  # a status, and the values that explain it


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Model:
    """The function z -> output of a solve, compiled once for all z.

    Call it with one z of shape (dim,). For many, use `sweep` or `jax.vmap`. Models whose problems
    have one structure share their compiled solver, so a new one is cheap. As with `jax.jit`, a call
    does not see a later change to a global that `problem_fn` reads. A sweep does.

    For a steady problem, a call or a sweep warns if a field of the output is more than about a
    tenth error, from the mesh or from round-off.

    Args:
        problem_fn: z -> `Problem` or `SteadyProblem`, written in `jax.numpy`. If it comes from
            `Inputs.by_name`, z may be labelled.
        solver: `Boltzmann`, `Shakhov`, `Euler` or `NavierStokes`.
        output: `Solution` -> any pytree of arrays, written in `jax.numpy`. By default it is the
            `Moments` in the solver's units; for SI, write `lambda s: s.to_si().moments`.
        save_at: as for `solve`.
        refinement: for a steady problem, how many times its mesh is refined before it is solved.
            `output` still sees the problem's own mesh. `resolve(..., mesh=True)` chooses it.

    Raises:
        ValueError: at a call, if z is not one vector or is too short.
        RunError: at a call, if the run fails. Under `jit` or `vmap` that z alone gets NaN.

    Example:
        >>> def problem(z):
        ...     argon = bj.RealGas.named("argon", pressure=z[0], temperature=293.0, gap=1e-3)
        ...     return argon.steady(bj.GradedMesh(), (bj.Wall(293.0), bj.Wall(z[1])))
        >>> model = bj.Model(problem, bj.Shakhov(), lambda s: s.to_si().walls[0].heat_flux)
        >>> print(f"{jax.grad(model)(jnp.array([16.0, 353.0]))[1]:.1f} W/m^2 for each K")
        6.8 W/m^2 for each K
    """

    problem_fn: Callable[[Array], Problem | SteadyProblem]
    solver: Solver
    output: Callable[[Solution], PyTree] | None = later_field(None)
    save_at: SaveAt = later_field(None)
    refinement: int = later_field(0)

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
        object.__setattr__(self, "refinement", whole_number("refinement", self.refinement, 0))
        if self.refinement > MOST_LEVELS:
            raise ValueError(f"refinement must be at most {MOST_LEVELS}, not {self.refinement}.")

    def __call__(self, z: ArrayLike) -> PyTree:
        z = real_array("z", labelled(z, self))
        if z.ndim > 1:
            raise ValueError(
                f"z must be one vector of inputs, but has shape {z.shape}. For many, use "
                "sweep(model, zs) or jax.vmap(model)."
            )
        compiled = self._compiled(jax.ShapeDtypeStruct(z.shape, z.dtype))
        watch = watch_derivatives if compiled.is_steady else lambda x: x
        output, ending, flags = compiled.run(watch(z))
        try:
            raise_on_failure(*ending)
        except RunError as error:
            raise RunError(f"{self._refusal(z)} {error}".strip()) from None
        caution(flags)
        return watch(output)

    def __bifijax_names__(self) -> Names:
        return names_of(self.problem_fn)

    def read(self, solution: Solution) -> PyTree:
        """This model's output for a `solution`."""
        return solution.moments if self.output is None else without_extras(self.output(solution))

    def _refusal(self, z: Array) -> str:
        """What the problem's constructors say of this z once it is known, which names the value."""
        try:
            with muted(), warnings.catch_warnings(action="ignore"):
                self.problem_fn(jax.lax.stop_gradient(z))
        except ValueError as error:
            return f"At this z: {error}"
        return ""

    @functools.cached_property
    def _programs(self) -> dict[Any, _Compiled]:
        return {}

    def _compiled(self, z: jax.ShapeDtypeStruct) -> _Compiled:
        """The program for z of this shape. A sweep first sees if the user's functions still fit."""
        known = self._programs.get(key := (z, current_settings()))
        if known is None or (is_sweeping() and known.is_outdated()):
            # A copy, so that the compiled function does not keep this model alive.
            known = self._programs[key] = _Compiled(dataclasses.replace(self), z)
        return known

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.problem_fn, self.solver, self.output, self.save_at, self.refinement)

    def __repr__(self) -> str:
        parts = [_name(self.problem_fn), describe_solver(self.solver)]
        parts += [] if self.output is None else [f"output={_name(self.output)}"]
        parts += [] if self.save_at is None else [f"save_at={self.save_at}"]
        parts += [f"refinement={self.refinement}"] * bool(self.refinement)
        return f"Model({', '.join(parts)})"


def describe_solver(solver: Solver) -> str:
    """The call that makes it, on one line."""
    return " ".join(repr(solver).split()).replace("( ", "(").replace(" )", ")")


class _Compiled:
    """A model's program, with the values that `problem_fn` and `output` read when traced.

    Only those two are compiled for it. The solver between them is shared: see `compiled.py`.
    """

    def __init__(self, model: Model, z: jax.ShapeDtypeStruct) -> None:
        self._model, self._z, solutions = model, z, list[Solution]()
        with staging():
            whole = jax.make_jaxpr(functools.partial(_run, model, solutions), return_shape=True)
            program, result = whole(z)
        check_length(program)
        self._stages, self._structure = Stages(program), jax.tree.structure(result)
        self._solution = solutions[0]
        self.is_steady = self._solution.iterations is not None
        self._signature = self._sign()

    def run(self, z: Float[Array, "..."]) -> tuple[PyTree, _Ending, Flags]:
        """The output, the status with its diagnosis, and the warnings."""
        return jax.tree.unflatten(self._structure, self._stages(z))

    def is_outdated(self) -> bool:
        """Whether a value that the user's functions read has changed since."""
        if (now := self._sign()) == self._signature:
            return False
        if now == self._sign():
            return True
        warnings.warn(
            "problem_fn or output draws noise outside JAX. A Model is traced once, so every z gets "
            "the same draw. Make the noise an entry of z.",
            stacklevel=2,
        )
        return False

    def _sign(self) -> list[str]:
        """Trace the user's functions alone, which takes far less time than the solver."""
        model, words = self._model, []
        for function, argument in (model.problem_fn, self._z), (model.output, self._solution):
            if function is not None and not type(function).__module__.startswith("bifijax.cases"):
                with muted():
                    program, *rest = eqx.filter_make_jaxpr(lambda x, f=function: f(x))(argument)
                if not is_traced(program.consts):
                    statics = jax.tree.structure(rest), jax.tree.leaves(rest)
                    words += [program_digest(program), without_addresses(statics)]
        return words


def _run(
    model: Model, solutions: list[Solution], z: Float[Array, "..."]
) -> tuple[PyTree, _Ending, Flags]:
    with collected(is_sweeping()) as posed:
        problem = check_problem("The result of problem_fn", model.problem_fn(z))
    solution, flags, errors = _solved(model, problem)
    solutions[:] = [jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), solution)]
    ending = solution.status, solution.diagnosis
    if errors is None:
        return model.read(solution), ending, posed | flags
    output, doubts = read_with_doubts(model.read, solution, errors, len(problem.mesh.shape) == 1)
    return output, ending, posed | flags | doubts


def _solved(
    model: Model, problem: Problem | SteadyProblem
) -> tuple[Solution, Flags, Errors | None]:
    times, mesh = output_times(model.save_at, problem), problem.mesh
    if not model.refinement:
        return run(problem, model.solver, times)
    finer = refined(check_steady(problem).mesh, model.refinement)
    solution, flags, errors = run(problem_on(finer, check_steady(problem)), model.solver, times)
    back = functools.partial(solution_on, mesh, finer=finer)
    return back(solution), flags, errors and errors.mapped(back)


def _name(function: Any) -> str:
    return getattr(function, "__name__", type(function).__name__)
