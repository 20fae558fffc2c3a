"""What must hold of a steady problem and of its solution, for values that may depend on z."""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.arrays import is_literal, matmul, precision
from bifijax.gas.boundaries import Inflow
from bifijax.gas.moments import Primitives
from bifijax.gas.problem import SteadyProblem
from bifijax.gas.scales import DENSITY_RATIO, RANGES, TEMPERATURE_RATIO
from bifijax.solvers.status import Check, Status, input_checks
from bifijax.solvers.steady.equations import Equations
from bifijax.solvers.steady.frame import accommodations, mean_state, sources
from bifijax.velocity.equilibrium import quadrature_error
from bifijax.velocity.full import FullSpace
from bifijax.velocity.spaces import Field, KineticSpace, integrate

_WORST_QUADRATURE = 1e-2  # relative error in a Maxwellian's moments on the grid
_WORST_RIPPLE = 0.05  # an element's highest mode, beside the pressure, thermal speed or temperature
_WORST_SPILL = 2e-3  # momentum that a force has pushed to the grid's edge, in thermal units
_WORST_ROUND_OFF = 1e-2


def problem_checks(problem: SteadyProblem) -> list[Check]:
    """The problem as the user gave it."""
    checks = input_checks(problem)
    checks += [(jnp.isfinite(problem.force), Status.BAD_FORCE)]
    is_felt, ends = accommodations(problem) > 0, sources(problem)
    checks += [(is_felt.any() | (problem.force == 0), Status.NO_STEADY_STATE)]
    checks += [(jnp.isfinite(problem.knudsen).any() | (problem.force == 0), Status.NO_STEADY_STATE)]
    if (units := problem.units) is None:
        # Such as walls in kelvin around a gas at a temperature of one.
        is_like_gas = TEMPERATURE_RATIO.holds(ends.temperature / mean_state(problem).temperature)
        return [*checks, ((is_like_gas & is_felt).any() | ~is_felt.any(), Status.WRONG_UNITS)]
    diameter = (math.sqrt(2) * math.pi * units.density * units.length * problem.knudsen) ** -0.5
    is_closed = np.array([not isinstance(end, Inflow) for end in problem.boundary])
    plausible = [
        RANGES["number_density"].holds(units.density),
        RANGES["gap"].holds(units.length),
        RANGES["diameter"].holds(diameter),
        TEMPERATURE_RATIO.holds(ends.temperature) | ~is_felt,
        DENSITY_RATIO.holds(ends.density) | is_closed,
    ]
    return checks + [(holds, Status.WRONG_UNITS) for holds in plausible]


def amplification(equations: Equations, gas: Primitives) -> Float[Array, ""]:
    """By how much the equations can multiply round-off: the collisions or bounces of a crossing."""
    bounces = 1 / jnp.where(equations.accommodation > 0, equations.accommodation, 1.0)
    return equations.collisions(gas) + bounces


def grid_checks(equations: Equations, guess: Primitives) -> list[Check]:
    """The problem in the units of the grid, before it is solved."""
    problem, space = equations.problem, equations.space
    fits = _fits(space, sources(problem)) | (accommodations(problem) == 0)
    noise = jnp.finfo(precision()).eps * amplification(equations, guess)
    checks = [(fits, Status.END_OFF_GRID), (noise <= _WORST_ROUND_OFF, Status.LOST_IN_ROUND_OFF)]
    if not is_literal(problem.force, 0):
        # The molecules that carry a channel's flow are those so slow that they collide once.
        once_across = equations.collisions(guess)
        is_held = (once_across >= np.abs(space.speeds).min() / 2) | (problem.force == 0)
        checks += [(is_held, Status.GAS_OFF_GRID)]
    return checks


def solution_checks(equations: Equations, f: Field, gas: Primitives) -> list[Check]:
    """Whether the grid and the mesh show the gas that was found."""
    space, elements = equations.space, equations.elements
    checks = [(_fits(space, gas), Status.GAS_OFF_GRID)]
    if equations.has_force and isinstance(space, FullSpace):
        # Slow molecules are pushed for long, and one that leaves the grid comes back reversed.
        spill = _outermost(space, jnp.abs(f - space.maxwellian(gas)))
        checks += [
            (
                matmul(spill / gas.density, elements.volumes)
                <= _WORST_SPILL * elements.widths.sum(),
                Status.GAS_OFF_GRID,
            )
        ]
    fields = jnp.stack([gas.density * gas.temperature, gas.temperature, *gas.velocity])
    sizes = jnp.concatenate([fields[:2], jnp.broadcast_to(jnp.sqrt(fields[1]), gas.velocity.shape)])
    highest = matmul(elements.split(fields), elements.to_modes[-1])
    is_smooth = jnp.abs(highest) <= _WORST_RIPPLE * elements.split(sizes).mean(axis=-1)
    return [*checks, (is_smooth, Status.MESH_TOO_COARSE)]


def _outermost(space: FullSpace, f: Field) -> Float[Array, " cells"]:
    """The integral of |v_y| f over the two outermost nodes in v_y."""
    nodes = np.abs(space.axes[1].nodes)
    speeds = np.tile(nodes * (nodes == nodes.max()), space.shape[0])
    return integrate(speeds[:, None] * space.integral(0), f)


def _fits(space: KineticSpace, gas: Primitives) -> Array:
    means = [*gas.velocity[: 1 + space.moving], 0.0, 0.0]
    errors = [quadrature_error(axis, u, gas.temperature) for axis, u in zip(space.axes, means)]
    return jnp.max(jnp.stack(errors), axis=0) <= _WORST_QUADRATURE
