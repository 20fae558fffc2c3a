"""One transient run: check the problem, march, and read off the fields."""

import dataclasses

import jax
import jax.numpy as jnp

from bifijax._shared.cautions import Flags
from bifijax.gas.boundary_table import table_of_ends
from bifijax.gas.initial import Distribution
from bifijax.gas.moments import primitives
from bifijax.gas.problem import Problem
from bifijax.solvers.base import Solver
from bifijax.solvers.solution import Solution, failed_as_nan
from bifijax.solvers.status import Status, first_failure, fits_box, input_checks
from bifijax.solvers.transient.checks import resolution_checks
from bifijax.solvers.transient.stepping import march, schedule
from bifijax.velocity.initial import initial_conserved, quadrature_grid


def run_transient(
    problem: Problem, solver: Solver, times: tuple[float, ...] | None
) -> tuple[Solution, Flags]:
    """The gas at each of `times` or at the final time, and the warnings that apply to it."""
    dim, moving = problem.velocity_dim, problem.moving_axes()
    plan = schedule(times or (problem.t_final,), solver.largest_step(problem.mesh))
    start = initial_conserved(problem.initial, problem.mesh, solver.grid, dim, moving)
    gas = primitives(start, dim)
    checks = input_checks(problem, table_of_ends(problem.boundary), gas)
    if solver.grid is not None:
        given = [part.primitives(part.shape, 1) for part in problem.maxwellians()]
        checks += [fits_box(state, solver.grid) for state in (*given, gas)]
    for part in problem.initial.parts():
        if isinstance(part, Distribution):
            checks.append(fits_box(gas, quadrature_grid(part, solver.grid)))
    scheme = solver.scheme(problem, start)
    states, blocks, status = march(scheme, plan, first_failure(checks))
    fields = jax.tree.map(lambda leaf: leaf if times else leaf[0], jax.vmap(scheme.observe)(states))
    solution = Solution(jnp.asarray(times or problem.t_final), status, **fields)
    flags = resolution_checks(problem, solver, plan, start, blocks)
    flags = {text: flag & (status == Status.OK) for text, flag in flags.items()}
    return dataclasses.replace(failed_as_nan(solution, status), units=problem.units), flags
