"""What must hold of a steady problem and of its solution, for values that may depend on z."""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.arrays import matmul, precision
from bifijax.gas.meshes import GradedMesh
from bifijax.gas.moments import Primitives, primitives
from bifijax.gas.problem import SteadyProblem
from bifijax.gas.scales import DENSITY_RATIO, RANGES, TEMPERATURE_RATIO
from bifijax.solvers.status import Check, Status, input_checks
from bifijax.solvers.steady.equations import Equations
from bifijax.solvers.steady.sources import mean_state, sources
from bifijax.velocity.equilibrium import quadrature_error
from bifijax.velocity.full import FullSpace
from bifijax.velocity.spaces import Field, integrate

_WORST_SPILL = 2e-3  # momentum that a force has pushed to the grid's edge, in thermal units
_WORST_FALL = 0.02  # the energy gained in free fall, times the share of f that is not Maxwellian
_WORST_ROUND_OFF = 1e-2


def problem_checks(problem: SteadyProblem) -> list[Check]:
    """The problem as the user gave it."""
    checks = input_checks(problem)
    checks += [(jnp.isfinite(problem.force), Status.BAD_FORCE)]
    ends = sources(problem)
    is_felt = ends.accommodation > 0
    if isinstance(problem.mesh, GradedMesh):
        is_held = is_felt.any() & jnp.isfinite(problem.knudsen).any()
        checks += [(is_held | (problem.force == 0), Status.NO_STEADY_STATE)]
    if (units := problem.units) is None:
        # Such as walls in kelvin around a gas at a temperature of one.
        mean = primitives(mean_state(problem), 3)
        is_like_gas = TEMPERATURE_RATIO.holds(ends.gas.temperature / mean.temperature)
        return [*checks, ((is_like_gas & is_felt).any() | ~is_felt.any(), Status.WRONG_UNITS)]
    diameter = (math.sqrt(2) * math.pi * units.density * units.length * problem.knudsen) ** -0.5
    plausible = [
        RANGES["number_density"].holds(units.density),
        RANGES["gap"].holds(units.length),
        RANGES["diameter"].holds(diameter),
        TEMPERATURE_RATIO.holds(ends.gas.temperature) | ~is_felt,
        DENSITY_RATIO.holds(ends.gas.density) | ~ends.is_open,
    ]
    return checks + [(holds, Status.WRONG_UNITS) for holds in plausible]


def amplification(equations: Equations, gas: Primitives) -> Float[Array, ""]:
    """By how much the equations can multiply round-off: the collisions or bounces of a crossing."""
    bounces = 1 / jnp.where(equations.accommodation > 0, equations.accommodation, 1.0)
    return equations.collisions(gas) + bounces * equations.sweep_noise


def grid_checks(equations: Equations, guess: Primitives) -> list[Check]:
    """The problem in the units of the grid, before it is solved."""
    problem, space, ends = equations.problem, equations.space, equations.sources
    fits = _fits(equations, ends.gas) | (ends.accommodation == 0)
    noise = jnp.finfo(precision()).eps * amplification(equations, guess)
    checks = [(fits, Status.END_OFF_GRID), (noise <= _WORST_ROUND_OFF, Status.LOST_IN_ROUND_OFF)]
    if problem.has_force and isinstance(problem.mesh, GradedMesh):
        # The molecules that carry a channel's flow are those so slow that they collide once.
        once_across = equations.collisions(guess)
        is_held = (once_across >= np.abs(space.speeds).min() / 2) | (problem.force == 0)
        checks += [(is_held, Status.GAS_OFF_GRID)]
    return checks


def solution_checks(equations: Equations, f: Field, gas: Primitives) -> list[Check]:
    """Whether the grid and the mesh show the gas that was found."""
    off_grid = matmul(~_fits(equations, gas), equations.volumes / equations.volumes.sum())
    checks = [(off_grid <= equations.worst_share, Status.GAS_OFF_GRID)]
    checks += _force_checks(equations, f, gas) if equations.problem.has_force else []
    return [*checks, (equations.is_smooth(gas), Status.MESH_TOO_COARSE)]


def _force_checks(equations: Equations, f: Field, gas: Primitives) -> list[Check]:
    space, problem = equations.space, equations.problem
    departure = jnp.abs(f - space.maxwellian(gas)) / gas.density
    shares = equations.volumes / equations.volumes.sum()
    if not isinstance(problem.mesh, GradedMesh):
        # On a rectangle the force acts in full on a Maxwellian, and only in part on the rest.
        fall = jnp.minimum(problem.mesh.y.right - problem.mesh.y.left, 1 / equations.frequency(gas))
        gained = jnp.abs(problem.force) * fall / gas.temperature
        neglected = matmul(gained * integrate(space.integral(0), departure), shares)
        return [(neglected <= _WORST_FALL, Status.FORCE_TOO_STRONG)]
    if isinstance(space, FullSpace):
        # Slow molecules are pushed for long, and one that leaves the grid comes back reversed.
        return [(matmul(_outermost(space, departure), shares) <= _WORST_SPILL, Status.GAS_OFF_GRID)]
    return []


def _outermost(space: FullSpace, f: Field) -> Float[Array, " cells"]:
    """The integral of |v_y| f over the two outermost nodes in v_y."""
    nodes = np.abs(space.axes[1].nodes)
    speeds = np.tile(nodes * (nodes == nodes.max()), space.shape[0])
    return integrate(speeds[:, None] * space.integral(0), f)


def _fits(equations: Equations, gas: Primitives) -> Array:
    space = equations.space
    means = [*gas.velocity[: 1 + space.moving], 0.0, 0.0]
    errors = [quadrature_error(axis, u, gas.temperature) for axis, u in zip(space.axes, means)]
    return jnp.max(jnp.stack(errors), axis=0) <= equations.worst_quadrature
