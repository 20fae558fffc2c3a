"""One steady solve: find the f for which residual(f) = 0, and check the problem and the answer.

- `frame.py`: the problem in the units of the velocity grid.
- `equations.py`: the residual, from a collision model, a wall law and a transport.
- `preconditioner.py`: P, which is source iteration with a synthetic acceleration.
- `iteration.py`: f <- f + P residual(f).
- `derivative.py`: df/dz, from the residual and P.
- `vacuum/`: what a flow through openings needs besides, for expansions and shocks.
- `failures/`: the `Status`, and the values behind it.
- `observe.py` and `loads/`: the fields, and the loads with their errors.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from bifijax._shared.arrays import precision
from bifijax._shared.cautions import Flags
from bifijax._shared.slack import shifted, shifted_results
from bifijax.gas.problem import SteadyProblem
from bifijax.gas.rectangle import warp_of
from bifijax.solvers.base import Solver
from bifijax.solvers.kinetic import KineticSolver
from bifijax.solvers.solution import Solution, failed_as_nan, nan_unless_ok, rescaled
from bifijax.solvers.status import Status, first_failure
from bifijax.solvers.steady.anderson import Goal, Progress
from bifijax.solvers.steady.curved.alignment import turned_back
from bifijax.solvers.steady.derivative import as_root
from bifijax.solvers.steady.equations import Equations
from bifijax.solvers.steady.failures import checks
from bifijax.solvers.steady.failures.diagnosis import Diagnosis
from bifijax.solvers.steady.iteration import iterate
from bifijax.solvers.steady.loads.errors import Errors, loads_with_errors
from bifijax.solvers.steady.loads.totals import Loads
from bifijax.solvers.steady.observe import observe
from bifijax.solvers.steady.vacuum.borrowing import squared_mach
from bifijax.solvers.steady.vacuum.cautions import open_flow_flags
from bifijax.solvers.steady.vacuum.stepping import PerElement
from bifijax.velocity.grad import Fields, Rows
from bifijax.velocity.grids import HalfRangeGrid, nodes_on
from bifijax.velocity.spaces import Field

# The roundings that a change may hold, before the equations amplify them. An iteration that stalls
# below that has converged, where it would otherwise run out its budget in float32.
_ROUND_OFF = 100
_MOST_ROUND_OFF = 3e-3  # keeps a stall far from the solution from passing for round-off
# Two converged solves differ by at most this many tolerances. With fewer, a slowly converging flow
# that an earlier release stored would be taken for another model's.
_SLACK = 300
_LEAST_SLACK = 3e-10  # covers the round-off of a dense gas at rest, in float64
_OF_LOADS = 1 / 30  # of that slack, by which a load that should be zero may miss it


class End(NamedTuple):
    """Where an iteration ended."""

    f: Field
    progress: Progress


def run_steady(
    problem: SteadyProblem,
    solver: KineticSolver,
    tolerance: Float[Array, ""],
    max_iterations: Int[Array, ""],
    end: End | None = None,
) -> tuple[Solution, Flags, Errors, End]:
    """The steady state of `problem`, by a `steady_solver`.

    An iteration has no derivative. Given the `end` of one, this finds the same solution without
    iterating, and can be differentiated.
    """
    equations = Equations(problem, solver)
    guess = equations.problem.first_guess()
    collisions = equations.collisions(guess)
    noise = jnp.finfo(precision()).eps * checks.amplification(equations, collisions)
    on_grid = checks.grid_checks(equations, collisions, noise)
    before = first_failure(checks.problem_checks(equations) + on_grid)
    round_off = jnp.minimum(_ROUND_OFF * noise, _MOST_ROUND_OFF)
    goal = Goal(tolerance, max_iterations, jax.lax.stop_gradient(round_off))
    is_valid, borrowing = before == Status.OK, equations.borrowing
    patient = goal.giving_up(None if borrowing is None else borrowing.supersonic > 0)

    if end is None:
        f, progress = iterate(equations, guess, patient, Progress.start(is_valid))
        end = End(f, progress)
    else:
        f, progress = as_root(equations, end.f, goal), end.progress

    moments, borrowed = _safe_moments(equations, f)
    fields = equations.system.fields(moments)
    misfit = checks.misfit_of(equations, fields.gas, borrowed)
    after = checks.iteration_checks(equations, progress, patient)
    after += checks.solution_checks(equations, f, fields.gas, misfit)
    status = jax.lax.select(is_valid, first_failure(after), before)
    solution = observe(equations, f, fields, borrowed)
    if warp_of(problem.mesh) is not None and equations.space.disc is None:
        solution = turned_back(solution, equations.elements.rotation)
    elements, slack = equations.elements, _slack(fields, goal)
    assert progress.probed is not None
    loads, errors = loads_with_errors(
        equations, solution.moments, elements.on_edge(f), progress.probed, slack * _OF_LOADS, noise
    )
    if shifted_results.value:
        solution, loads, progress = _stopped_elsewhere(solution, loads, progress, slack, goal)
    units = equations.problem.frame.units
    solution = failed_as_nan(rescaled(solution, units), status)
    solution = nan_unless_ok(loads.rescaled(units), status).added_to(solution, elements)
    iterations, residual = progress.iterations, progress.residual
    solution = dataclasses.replace(solution, iterations=iterations, residual=residual)
    diagnosis = _diagnosis(equations, end.progress, collisions, misfit)
    solution = dataclasses.replace(solution, units=problem.units, diagnosis=diagnosis)
    flags = open_flow_flags(equations, fields.gas, misfit.has_spread_shock)
    return (
        solution,
        {text: flag & (status == Status.OK) for text, flag in flags.items()},
        errors,
        end,
    )


def _diagnosis(
    equations: Equations, progress: Progress, collisions: Array, misfit: checks.Misfit
) -> Float[Array, " values"]:
    ends, elements = equations.problem.table.primitives(), equations.elements
    is_felt = equations.law.exchange.energy > 0
    values = Diagnosis(
        progress.iterations.astype(collisions.dtype),
        progress.residual,
        collisions,
        collisions * (elements.widths.max() / elements.span),
        (squared_mach(ends) * is_felt).max(),
        jnp.where(is_felt, ends.temperature / (ends.temperature * is_felt).max(), 1).min(),
        misfit.off_grid,
        misfit.ripple,
    )
    return jax.lax.stop_gradient(jnp.stack(values))


def _safe_moments(equations: Equations, f: Field) -> tuple[Rows, PerElement | None]:
    """Those of f with what it borrows, and the share of each element's gas that that is."""
    system, borrowing, moments = equations.system, equations.borrowing, equations.system.moments(f)
    if borrowing is None:
        return moments, None
    moments, amount = borrowing.with_borrowed(system, moments)
    return moments, borrowing.share(amount, moments[0])


def _slack(fields: Fields, goal: Goal) -> Float[Array, ""]:
    """How far apart the tolerance may leave two iterations, in the grid's units."""
    gas, stress = jnp.vstack(fields.gas), fields.stress.reshape(-1, len(fields.gas.density))
    signal = jnp.max(jnp.abs(jax.lax.concatenate([gas - gas[:, :1], stress, fields.heat_flux], 0)))
    return jnp.maximum(jnp.minimum(_SLACK * goal.tolerance, 0.1) * signal, _LEAST_SLACK)


def _stopped_elsewhere(
    solution: Solution, loads: Loads, progress: Progress, slack: Float[Array, ""], goal: Goal
) -> tuple[Solution, Loads, Progress]:
    """As far from these as another iteration to the same goal might end: see `_shared/slack.py`."""
    moved, loads = shifted((solution, loads), slack + goal.round_off)
    moved = dataclasses.replace(moved, velocities=solution.velocities)
    iterations = progress.iterations + goal.max_iterations
    residual = progress.residual + goal.tolerance + goal.round_off
    return moved, loads, progress._replace(iterations=iterations, residual=residual)


def steady_solver(solver: Solver, problem: SteadyProblem) -> KineticSolver:
    """The solver, with the nodes that it uses for this problem."""
    name = type(solver).__name__
    if not isinstance(solver, KineticSolver):
        raise ValueError(
            f"{name} is a fluid solver, and cannot solve a steady problem. Use Shakhov(), which "
            "takes milliseconds and holds in a dense gas too, or Boltzmann()."
        )
    if problem.internal is not None and getattr(solver, "prandtl", None) is not None:
        raise ValueError(
            f"{name}(prandtl=...) is for a monatomic gas. With internal energy the conductivity "
            "sets the heat flux: leave prandtl out, and give RealGas.named or .measured a "
            "conductivity."
        )
    if not isinstance(solver.grid, HalfRangeGrid):
        raise ValueError(
            "A steady problem needs a HalfRangeGrid, since the even nodes of a VelocityGrid miss "
            f"the jump of f beside a wall. Use {name}() for an accurate one."
        )
    return dataclasses.replace(solver, grid=HalfRangeGrid(nodes_on(solver.grid, problem.mesh)))
