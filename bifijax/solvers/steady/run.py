"""One steady solve: check the problem, fit it to the grid, iterate, and read off the fields."""

import dataclasses

import jax
import jax.numpy as jnp
from jaxtyping import Array

from bifijax._shared.arrays import matmul, precision
from bifijax.gas.moments import Primitives, primitives
from bifijax.gas.problem import SteadyProblem
from bifijax.gas.rectangle import Rectangle
from bifijax.solvers.base import Solver
from bifijax.solvers.kinetic import KineticSolver
from bifijax.solvers.solution import Solution, failed_as_nan, rescaled
from bifijax.solvers.status import Status, first_failure
from bifijax.solvers.steady import checks
from bifijax.solvers.steady.anderson import Goal, Progress
from bifijax.solvers.steady.derivative import steady_state
from bifijax.solvers.steady.equations import Equations
from bifijax.solvers.steady.frame import Frame, choose_frame, in_frame
from bifijax.solvers.steady.line.equations import LineEquations
from bifijax.solvers.steady.memory import check_memory
from bifijax.solvers.steady.plane.equations import PlaneEquations
from bifijax.velocity.grids import HalfRangeGrid, nodes_on
from bifijax.velocity.spaces import Field, integrate

_ROUND_OFF = 100  # roundings that a change may hold, before the equations amplify them
_MOST_ROUND_OFF = 3e-3


def run_steady(problem: SteadyProblem, solver: Solver) -> Solution:
    """The steady state of `problem`."""
    solver = _checked(solver, problem)
    check_memory(problem, solver)
    frame = choose_frame(problem)
    kind = PlaneEquations if isinstance(problem.mesh, Rectangle) else LineEquations
    equations = kind(in_frame(problem, frame), solver)
    guess = _first_guess(equations, frame)
    before = [*checks.problem_checks(problem), *checks.grid_checks(equations, guess)]
    round_off = _ROUND_OFF * jnp.finfo(precision()).eps * checks.amplification(equations, guess)
    goal = Goal(solver.tolerance, solver.max_iterations, jnp.minimum(round_off, _MOST_ROUND_OFF))
    start = Progress.start(first_failure(before) == Status.OK)

    f, progress = steady_state(equations, guess, goal, start)

    gas = primitives(equations.space.conserved(f), 3)
    after = [(jnp.isfinite(progress.residual), Status.DIVERGED)]
    after += [(progress.is_converged, Status.NOT_CONVERGED)]
    after += checks.solution_checks(equations, f, gas)
    solution = _observe(equations, frame, f, gas)
    return dataclasses.replace(
        failed_as_nan(solution, first_failure(before + after)),
        iterations=progress.iterations,
        residual=progress.residual,
        units=problem.units,
    )


def _checked(solver: Solver, problem: SteadyProblem) -> KineticSolver:
    """The solver, with the nodes that it uses for this problem."""
    name = type(solver).__name__
    if not isinstance(solver, KineticSolver):
        raise ValueError(
            f"{name} is a fluid solver, and cannot solve a steady problem. Use Shakhov(), which "
            "takes milliseconds and holds in a dense gas too, or Boltzmann()."
        )
    if not isinstance(solver.grid, HalfRangeGrid):
        raise ValueError(
            "A steady problem needs a HalfRangeGrid, since the even nodes of a VelocityGrid miss "
            f"the jump of f beside a wall. Use {name}() for an accurate one."
        )
    return dataclasses.replace(solver, grid=HalfRangeGrid(nodes_on(solver.grid, problem.mesh)))


def _first_guess(equations: Equations, frame: Frame) -> Primitives:
    """The initial gas's profiles. Where it is uniform, the mean state of the ends is nearer."""
    given, points = equations.problem.initial, equations.points

    def profile(values: Array | None, typical: Array | float, least: float, most: float) -> Array:
        if values is None or not values.ndim:
            return jnp.full(len(points.volumes), typical, precision())
        return jnp.clip(points.from_mesh(values), least, most)

    velocities = [given.velocity, given.transverse][: 1 + equations.space.moving]
    means = frame.stream / frame.units.speed
    gas = Primitives(
        profile(given.density, 1.0, 1e-2, 1e2),
        jnp.stack([profile(u, mean, -2.0, 2.0) for u, mean in zip(velocities, means)]),
        profile(given.temperature, frame.typical / frame.temperature, 0.02, 2.0),
    )
    return jax.lax.stop_gradient(gas)


def _observe(equations: Equations, frame: Frame, f: Field, gas: Primitives) -> Solution:
    """The fields at the mesh's centers, in the units and the frame of the user's problem."""
    space, volumes, drift = equations.space, equations.volumes, frame.drift / frame.units.speed
    negative = integrate(space.integral(0), jnp.maximum(-f, 0))
    nodes = [jnp.asarray(axis.nodes, precision()) for axis in space.whole_axes]
    solution = Solution(
        times=None,
        status=jnp.int32(Status.OK),
        negative_mass=matmul(negative, volumes) / matmul(gas.density, volumes),
        velocities=tuple(v + drift if axis == 1 else v for axis, v in enumerate(nodes)),
        **equations.on_mesh(f, gas, drift),
    )
    return rescaled(solution, frame.units)
