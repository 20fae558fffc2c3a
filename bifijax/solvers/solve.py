"""Running a solver on a problem."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Sequence

import numpy as np
from jaxtyping import Array, ArrayLike, Int

from bifijax._shared.arrays import fixed_number, is_traced
from bifijax._shared.cautions import caution
from bifijax._shared.errors import RunError
from bifijax.gas.problem import Problem, SteadyProblem, check_type
from bifijax.gas.shapes.held import HeldMesh
from bifijax.solvers.base import Solver
from bifijax.solvers.compiled import run
from bifijax.solvers.solution import Solution
from bifijax.solvers.status import Status
from bifijax.solvers.steady.failures.diagnosis import explained
from bifijax.solvers.steady.failures.watch import watch_derivatives
from bifijax.solvers.steady.loads.doubts import LOST

SaveAt = Sequence[float] | ArrayLike | None


def solve(
    problem: Problem | SteadyProblem, solver: Solver, save_at: SaveAt = None, throw: bool = True
) -> Solution:
    """Evolve a `Problem`, or find the steady state of a `SteadyProblem`.

    Except inside `jit`, it warns if the mesh, nodes or box make a transient run badly wrong, if a
    `Rectangle`'s elements miss much of a side's function, and if float32 loses a steady flow in its
    round-off. Each load has its own error beside it, such as `.force_error`.

    Args:
        problem: the physics.
        solver: `Boltzmann` or `Shakhov`, and for a `Problem` also `NavierStokes` or `Euler`.
        save_at: increasing times in [0, t_final] at which to report, in place of t_final. For a
            `RealGas`, divide times in seconds by its `time`.
        throw: whether a failed run raises. Under `jit` or `vmap` it cannot, and the failure shows
            in `status` and as NaN.

    Returns:
        A `Solution` in the solver's units. For a `RealGas`, call its `to_si`.

    Raises:
        ValueError: if the solver does not suit the problem.
        RunError: if the run fails, with the cause and the remedy.

    Example:
        >>> argon = bj.RealGas.named("argon", pressure=16.0, temperature=293.0, gap=1e-3)
        >>> plates = argon.steady(bj.GradedMesh(), (bj.Wall(293.0), bj.Wall(353.0)))
        >>> si = bj.solve(plates, bj.Shakhov()).to_si()
        >>> print(f"{si.walls[0].heat_flux:.0f} W/m^2")
        389 W/m^2
    """
    check_problem("problem", problem)
    check_solver(solver)
    times = output_times(save_at, problem)
    watch = watch_derivatives if throw and isinstance(problem, SteadyProblem) else lambda x: x
    solution, flags, errors = run(watch(problem), solver, times)
    if throw:
        raise_on_failure(solution.status, solution.diagnosis)
    if errors is not None and errors.is_lost is not None:
        flags |= {LOST: errors.is_lost & (solution.status == Status.OK)}
    caution(flags)
    return dataclasses.replace(watch(solution), held_mesh=HeldMesh.of(solution.mesh))


def check_problem(name: str, problem: Problem | SteadyProblem) -> Problem | SteadyProblem:
    """Return `problem` if it is one."""
    return check_type(name, problem, Problem | SteadyProblem, "Problem or a SteadyProblem")


def check_solver(solver: Solver) -> Solver:
    """Return `solver` if it is one."""
    return check_type("solver", solver, Solver, "Boltzmann, Shakhov, Euler or NavierStokes")


def raise_on_failure(status: Int[Array, ""], diagnosis: Array | None) -> None:
    """Raise if the run is known to have failed."""
    if not is_traced(status) and int(status) != Status.OK:
        raise RunError(explained(status, None if is_traced(diagnosis) else diagnosis))


def plain_times(save_at: SaveAt) -> tuple[float, ...] | None:
    """`save_at` as Python numbers."""
    if save_at is None:
        return None
    if is_traced(save_at):
        raise ValueError("save_at sets the steps, so it cannot be traced. Use a list or NumPy.")
    values = np.atleast_1d(np.asarray(save_at))
    return tuple(fixed_number("Each time in save_at", t, positive=False) for t in values)


def output_times(save_at: SaveAt, problem: Problem | SteadyProblem) -> tuple[float, ...] | None:
    """Check `save_at` against the problem."""
    if save_at is None:
        return None
    if isinstance(problem, SteadyProblem):
        raise ValueError("A steady problem has no times. Leave save_at out.")
    times, t_final = np.array(plain_times(save_at)), problem.t_final
    if (
        not times.size
        or times[0] < 0
        or times[-1] > t_final * (1 + 1e-6)
        or np.any(np.diff(times) <= 0)
    ):
        raise ValueError(f"save_at must be increasing times between 0 and t_final = {t_final:g}.")
    if problem.units is not None and 0 < times[-1] < 1e-3 * t_final:
        warnings.warn(
            f"save_at ends at {times[-1]:g}, but t_final is {t_final:g}. Like t_final, it is in "
            "the solver's units: divide times in seconds by the RealGas's .time.",
            stacklevel=3,
        )
    return tuple(np.minimum(times, t_final).tolist())
