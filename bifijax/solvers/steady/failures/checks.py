"""What must hold of a steady problem and of its solution, for values that may depend on z.

The problem must have plausible units and a steady state. Beyond that, a run fails if any of these
measures of its error passes a limit:

    round-off    eps (collisions in a crossing + 1 / accommodation)
    the grid     the error in the moments 0, 2 and 4 of the local Maxwellian, sampled on the nodes
    the mesh     the highest Legendre mode of p, T and u in an element, over p, T and sqrt(T)
    a force      the part of its term that the grid cannot hold

A plume into a vacuum is cold, fast and striped by the ray effect on any grid, but holds too little
gas to matter. So with an opening, an element counts in the grid's and the mesh's measures by the
square of its pressure, once that is low, and not at all if it borrows gas. In a rectangle, a shock
that the mesh misses is spread over its elements, and earns a warning in place of a failure.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from bifijax._shared.arrays import matmul
from bifijax.gas.boundary_table import RETREAT
from bifijax.gas.meshes import as_drawn, is_moved
from bifijax.gas.moments import Primitives
from bifijax.gas.rectangle import shape_rules
from bifijax.gas.scales import DENSITY_RATIO, RANGES, TEMPERATURE_RATIO, is_vacuum
from bifijax.gas.shapes.axis import symmetry_rules
from bifijax.gas.shapes.moving import is_in_order
from bifijax.gas.translation import FASTEST, keeps_volume, speeds
from bifijax.solvers.status import Check, Status, input_checks
from bifijax.solvers.steady.anderson import Goal, Progress
from bifijax.solvers.steady.elements import Elements
from bifijax.solvers.steady.equations import Equations
from bifijax.solvers.steady.vacuum.borrowing import squared_mach
from bifijax.solvers.wall_law import exchange
from bifijax.velocity.spaces import Field, integrate

# The momentum, in thermal units, that a force may have pushed to the grid's edge. What leaves the
# grid comes back reversed, and would slow the flow.
_WORST_SPILL = 2e-3
# The energy gained in free fall, times the share of f that is not Maxwellian. It bounds what a
# rectangle's force term leaves out.
_WORST_FALL = 0.02
_WORST_ROUND_OFF = 1e-2  # with more, round-off would decide the answer
_LOW_PRESSURE = 0.3  # in the grid's units; a gas that is only heated or cooled has more
_BORROWS = 1e-3  # the share of an element's gas
_SAME_FLUX = 0.05  # two inflows whose mass fluxes are this near are the two sides of a shock


def problem_checks(equations: Equations) -> list[Check]:
    """The problem as the user gave it."""
    problem, table = equations.problem.given, equations.problem.given_table
    emitted, exchanged = table.primitives(), exchange(table, problem.freedom)
    moved = [axis for axis in equations.elements.axes if is_moved(axis)]
    checks = [(is_in_order(as_drawn(axis).edges, axis.edges), Status.BAD_MESH) for axis in moved]
    is_felt, nodes = exchanged.energy > 0, equations.elements.nodes
    radial = equations.elements.radial
    if nodes.metric is not None:
        rules = shape_rules(problem.mesh)
        checks += [(jnp.asarray(holds), Status.BAD_MESH) for holds in rules.values()]
    if radial is not None:
        rules = symmetry_rules(problem.conditions(), nodes, radial)
        checks += [(holds, Status.BREAKS_SYMMETRY) for holds in rules.values()]
    if equations.has_pistons:
        is_cooled = is_felt.any() | (table[RETREAT] == 0).all()
        checks += [(speeds(problem, nodes) <= FASTEST, Status.TRANSLATION_TOO_FAST)]
        checks += [(jnp.asarray(keeps_volume(table, nodes)), Status.VOLUME_CHANGES)]
        checks += [(is_cooled, Status.NO_STEADY_STATE)]
    checks += input_checks(problem, table)
    if table.is_open.any():
        checks += [(jnp.any(emitted.density * table.is_open > 0), Status.NO_GAS)]
    if problem.internal is not None:
        checks += [(problem.internal.is_admissible(), Status.BAD_INTERNAL_ENERGY)]
    if problem.has_force:
        checks += [(jnp.isfinite(problem.force), Status.BAD_FORCE)]
    if problem.has_force and nodes.is_channel:
        is_held = jnp.any(exchanged.momentum > 0)
        if radial is None:  # in a tube, even a gas without collisions has a finite flow
            is_held &= jnp.isfinite(problem.knudsen).any()
        checks += [(is_held | (problem.force == 0), Status.NO_STEADY_STATE)]
    if (units := problem.units) is None:
        # Such as walls in kelvin around a gas at a temperature of one.
        ratios = emitted.temperature / equations.problem.given_mean.temperature
        is_like_gas = TEMPERATURE_RATIO.holds(ratios)
        return [*checks, ((is_like_gas & is_felt).any() | ~is_felt.any(), Status.WRONG_UNITS)]
    diameter = (math.sqrt(2) * math.pi * units.density * units.length * problem.knudsen) ** -0.5
    plausible = [
        RANGES["number_density"].holds(units.density),
        RANGES["gap"].holds(units.length),
        RANGES["diameter"].holds(diameter),
        TEMPERATURE_RATIO.holds(emitted.temperature) | ~is_felt,
    ]
    if table.is_open.any():
        densities = emitted.density[table.is_open]
        plausible += [DENSITY_RATIO.holds(densities) | is_vacuum(densities, units.density)]
        plausible += [DENSITY_RATIO.holds(densities.max())]
    return checks + [(holds, Status.WRONG_UNITS) for holds in plausible]


def amplification(equations: Equations, collisions: Float[Array, ""]) -> Float[Array, ""]:
    """By how much the equations can multiply round-off: the collisions or bounces of a crossing."""
    share = matmul(equations.elements.nodes.shares, equations.law.exchange.energy)
    return collisions + equations.transport.sweep_noise / jnp.where(share > 0, share, 1.0)


def grid_checks(
    equations: Equations, collisions: Float[Array, ""], noise: Float[Array, ""]
) -> list[Check]:
    """The problem in the units of the grid, before it is solved."""
    problem, space = equations.problem, equations.space
    fits = _fits(equations, problem.table.primitives(space.moving))
    checks = [(fits | (equations.law.exchange.energy == 0), Status.END_OFF_GRID)]
    checks += [(noise <= _WORST_ROUND_OFF, Status.LOST_IN_ROUND_OFF)]
    if problem.given.has_force and equations.elements.nodes.is_channel and space.disc is None:
        # The molecules that carry a channel's flow are those so slow that they collide once.
        is_held = (collisions >= np.abs(space.speeds).min() / 2) | (problem.force == 0)
        checks += [(is_held, Status.GAS_OFF_GRID)]
    return checks


def iteration_checks(equations: Equations, progress: Progress, goal: Goal) -> list[Check]:
    """Whether it converged, and if not, why."""
    checks, table = list[Check](), equations.problem.table
    if equations.elements.dim == 1 and table.is_open.sum() == 2:
        ends = table.primitives(0)
        left, right = jnp.unstack(ends.density * ends.velocity[0])
        is_supersonic = squared_mach(ends) > 1
        is_shock = (is_supersonic[0] != is_supersonic[1]) & (
            jnp.abs(left - right) < _SAME_FLUX * jnp.abs(left)
        )
        checks += [(progress.is_converged | ~is_shock, Status.SHOCK_NOT_HELD)]
    checks += [(progress.has_hope(goal), Status.DIVERGED)]
    return [*checks, (progress.is_converged, Status.NOT_CONVERGED)]


class Misfit(NamedTuple):
    """How poorly the grid and the mesh show the gas that was found."""

    off_grid: Float[Array, ""]  # the share of the volume
    ripple: Float[Array, ""]  # the transport's `roughness`
    has_spread_shock: Bool[Array, ""] | None  # None if the problem can have none


def misfit_of(
    equations: Equations, gas: Primitives, borrowed: Float[Array, " elements"] | None
) -> Misfit:
    """Of a gas whose elements have this share `borrowed`."""
    transport, elements, is_off = equations.transport, equations.elements, ~_fits(equations, gas)
    shares, ripples = equations.volumes / equations.volumes.sum(), _ripples(elements, gas)
    if equations.borrowing is None or borrowed is None:
        return Misfit(matmul(is_off, shares), transport.roughness(ripples), None)
    pressure = elements.split(gas.density * gas.temperature).mean(axis=-1)
    weights, is_plain = jnp.minimum(pressure / _LOW_PRESSURE, 1.0) ** 2, borrowed < _BORROWS
    off_grid = matmul(is_off, shares * elements.at_points(weights * is_plain))
    ripple = transport.roughness(ripples * weights)
    if elements.dim == 1:
        return Misfit(off_grid, ripple, None)
    plain, worst = transport.roughness(ripples * weights * is_plain), transport.worst_ripple**2
    is_viscous = jnp.any(equations.spread(borrowed, gas.density) > equations.problem.knudsen)
    is_spread = (equations.borrowing.supersonic > 0) & (
        jnp.where(is_viscous, ripple, plain) > worst
    )
    return Misfit(off_grid, jnp.where(is_spread, 0.0, plain), is_spread)


def solution_checks(equations: Equations, f: Field, gas: Primitives, misfit: Misfit) -> list[Check]:
    """Whether that is good enough."""
    transport = equations.transport
    checks = [(misfit.off_grid <= transport.worst_share, Status.GAS_OFF_GRID)]
    checks += _force_checks(equations, f, gas) if equations.problem.given.has_force else []
    return [*checks, (misfit.ripple <= transport.worst_ripple**2, Status.MESH_TOO_COARSE)]


def _ripples(elements: Elements, gas: Primitives) -> Float[Array, "fields elements"]:
    """The mean square of the highest mode along each axis, summed, beside the field's size."""
    scalars = jnp.stack([gas.density * gas.temperature, gas.temperature])
    thermal = jnp.broadcast_to(jnp.sqrt(gas.temperature), gas.velocity.shape)
    fields, sizes = (elements.split(jnp.vstack([scalars, v])) for v in (gas.velocity, thermal))
    highest = elements.highest_modes(fields)
    squares = jnp.sum(highest**2, axis=-1) * (elements.dim / highest.shape[-1])
    return squares / sizes.mean(axis=-1) ** 2


def _force_checks(equations: Equations, f: Field, gas: Primitives) -> list[Check]:
    space, elements = equations.space, equations.elements
    shares = equations.volumes / equations.volumes.sum()
    if space.holds_moments_in_y:
        return []  # which are exact
    departure = jnp.abs(f - space.maxwellian(gas)) / gas.density
    if equations.transport.sweeps_force:
        # Slow molecules are pushed for long: the integral of |v_y| f over the outermost nodes.
        nodes = np.abs(space.axes[1].nodes)
        outermost = np.resize(nodes * (nodes == nodes.max()), len(departure))
        spilt = integrate(outermost[:, None] * space.integral(0), departure)
        return [(matmul(spilt, shares) <= _WORST_SPILL, Status.GAS_OFF_GRID)]
    # Elsewhere the force acts in full on a Maxwellian, and only in part on the rest.
    fall = jnp.minimum(elements.lengths[-1], 1 / equations.frequency(gas))
    gained = jnp.abs(equations.problem.force) * fall / gas.temperature
    neglected = matmul(gained * integrate(space.integral(0), departure), shares)
    return [(neglected <= _WORST_FALL, Status.FORCE_TOO_STRONG)]


def _fits(equations: Equations, gas: Primitives) -> Array:
    return equations.space.quadrature_error(gas) <= equations.transport.worst_quadrature
