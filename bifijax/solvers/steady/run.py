"""One steady solve: check the problem, fit it to the grid, iterate, and read off the fields."""

import dataclasses
import math

import jax
import jax.numpy as jnp
from jaxtyping import Array

from bifijax._shared.arrays import matmul, precision, require_memory
from bifijax.gas.boundaries import Wall
from bifijax.gas.moments import Moments, Primitives, primitives
from bifijax.gas.problem import SteadyProblem
from bifijax.solvers.base import Solver
from bifijax.solvers.kinetic import KineticSolver
from bifijax.solvers.solution import Solution, failed_as_nan, rescaled
from bifijax.solvers.status import Status, first_failure
from bifijax.solvers.steady import checks
from bifijax.solvers.steady.anderson import Goal, Progress
from bifijax.solvers.steady.derivative import steady_state
from bifijax.solvers.steady.equations import Equations
from bifijax.solvers.steady.frame import Frame, choose_frame, in_frame
from bifijax.velocity.grids import HalfRangeGrid
from bifijax.velocity.spaces import Field, integrate

_ROUND_OFF = 100  # roundings that a change may hold, before the equations amplify them
_MOST_ROUND_OFF = 3e-3
_COPIES = 60  # of f that a solve holds, for its history, its shapes and its transforms


def run_steady(problem: SteadyProblem, solver: Solver) -> Solution:
    """The steady state of `problem`."""
    solver, frame = _checked(solver), choose_frame(problem)
    equations = Equations(in_frame(problem, frame), solver)
    values = math.prod(equations.grad.weights.shape[1:]) * len(equations.elements.volumes)
    require_memory(
        _COPIES * values * precision().itemsize,
        f"A steady solve on {problem.mesh.elements} elements and {solver.grid.nodes} nodes",
        "Use fewer elements or nodes.",
    )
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


def _checked(solver: Solver) -> KineticSolver:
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
    return solver


def _first_guess(equations: Equations, frame: Frame) -> Primitives:
    """The initial gas's profiles. Where it is uniform, the mean state of the ends is nearer."""
    given, elements = equations.problem.initial, equations.elements

    def profile(values: Array | None, typical: Array | float, least: float, most: float) -> Array:
        if values is None or not values.ndim:
            return jnp.full(len(elements.volumes), typical, precision())
        return jnp.clip(elements.from_mesh(values), least, most)

    velocities = [given.velocity, given.transverse][: 1 + equations.space.moving]
    means = frame.stream / frame.units.speed, jnp.zeros(())
    gas = Primitives(
        profile(given.density, 1.0, 1e-2, 1e2),
        jnp.stack([profile(u, mean, -2.0, 2.0) for u, mean in zip(velocities, means)]),
        profile(given.temperature, frame.typical / frame.temperature, 0.02, 2.0),
    )
    return jax.lax.stop_gradient(gas)


def _observe(equations: Equations, frame: Frame, f: Field, gas: Primitives) -> Solution:
    """The fields at the mesh's centers, in the units and the frame of the user's problem."""
    space, elements, drift = equations.space, equations.elements, frame.drift / frame.units.speed

    def on_mesh(field: Array) -> Array:
        return jnp.moveaxis(elements.to_mesh(jnp.moveaxis(field, 0, -1)), -1, 0)

    walls = [end.fluxes(face, -drift) for end, face in zip(equations.ends, equations.faces(f))]
    walls = [dataclasses.replace(w, shear=w.shear + drift * w.mass_flux) for w in walls]
    # Pressure and temperature are far nearer to polynomials than density is. So density is their
    # ratio, scaled to leave each element its mass.
    plain, temperature = on_mesh(gas.density), on_mesh(gas.temperature)
    ratio = on_mesh(gas.density * gas.temperature) / temperature
    masses = elements.split(equations.problem.mesh.weights * jnp.stack([plain, ratio])).sum(axis=-1)
    density = (elements.split(ratio) * (masses[0] / masses[1])[:, None]).ravel()
    # The scheme's mass flux is the same on every edge, and is more exact than n u_x between them.
    is_open, zero = not any(isinstance(end.condition, Wall) for end in equations.ends), 0 * density
    along_x = walls[1].mass_flux / density if is_open else zero
    along_y = on_mesh(gas.velocity[1]) + drift if space.moving else zero
    pressure, heat_flux = space.observe(f, gas)
    negative = integrate(space.integral(0), jnp.maximum(-f, 0))
    nodes = [jnp.asarray(axis.nodes, precision()) for axis in space.whole_axes]
    solution = Solution(
        times=None,
        status=jnp.int32(Status.OK),
        moments=Moments(density, jnp.stack([along_x, along_y, zero], axis=1), temperature),
        distribution=space.distribution(elements.to_mesh(f / gas.density) * density),
        stress=on_mesh(pressure - (gas.density * gas.temperature)[:, None, None] * jnp.eye(3)),
        heat_flux=on_mesh(heat_flux),
        negative_mass=matmul(negative, elements.volumes) / matmul(gas.density, elements.volumes),
        walls=tuple(walls),
        velocities=tuple(v + drift if axis == 1 else v for axis, v in enumerate(nodes)),
    )
    return rescaled(solution, frame.units)
