"""The error of each load, from the mesh and from round-off.

The mesh. With exact integrals in place of Lobatto's rule, the same elements give a second scheme.
The two agree where f is resolved, and elsewhere differ by a good part of their error. One step of
the preconditioner P goes most of the way to that scheme's solution, as a defect correction:

    df = P (what f leaves of the second scheme's equations).

The loads of df, times `_SAFETY`, are the estimate. It has a sign, and so cancels where the error
does, as in a force that is zero by symmetry.

Round-off. A load is a small difference between what the molecules bring and what they take away.
Its error is some roundings of the pressure p, or for heat and mass of p times and p over the
thermal speed, however weak the drive is.

Neither sees the error of the velocity grid, such as the ray effect, or that of the model.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from bifijax._shared.arrays import matmul, precision
from bifijax.gas.boundary_table import VELOCITY_Y
from bifijax.gas.moments import Moments
from bifijax.solvers.solution import Solution, rescaled
from bifijax.solvers.steady.equations import Equations
from bifijax.solvers.steady.loads.symmetry import feels_no_force, is_driven, is_sheared
from bifijax.solvers.steady.loads.totals import Fluxes, Loads, fluxes_through, totals_of
from bifijax.solvers.wall_law import Values

# On a mesh that is too coarse, the loads of df are a fifth to two thirds of the true error.
_SAFETY = 2.5
# In a pressure, a heat flux or a mass flux, on a line and in a rectangle. They are about twice the
# largest that float32 shows against float64. A shear has no large part that cancels, and has fewer.
_ROUNDINGS, _OF_SHEAR = (10.0, 30.0), 0.1
# A temperature has so many times the roundings of a flux. A dense gas conducts so poorly that it
# has more, by a share of one for each collision in a crossing.
_OF_TEMPERATURE, _EACH_COLLISION = 4.0, 0.15
DOUBTFUL = 0.1  # the share of a result that may be error without a warning


class Errors(NamedTuple):
    """What to add to a solution's fields, to see how far each cause moves an output.

    A field that a cause does not move is None.
    """

    mesh: Solution
    round_off: Solution | None  # None in float64, where it is far below the iteration's tolerance
    is_lost: Bool[Array, ""] | None  # whether round-off is a large part of every flux

    def mapped(self, function: Callable[[Solution], Solution]) -> Errors:
        """Treat both as a solution is treated."""
        round_off = self.round_off and function(self.round_off)
        return Errors(function(self.mesh), round_off, self.is_lost)


def loads_with_errors(
    equations: Equations,
    gas: Moments,
    values: Values,
    probed: Values,
    slack: Float[Array, ""],
    amplified: Float[Array, ""],
) -> tuple[Loads, Errors]:
    """The loads in the grid's units, and the errors in the problem's.

    Args:
        gas: on the mesh.
        values, probed: f and df at the boundary's nodes.
        slack: how far from a flux the iteration may have stopped.
        amplified: one rounding, times the collisions or bounces in a crossing.
    """
    both = jnp.stack([values, values + _SAFETY * probed])
    fluxes, others = jnp.unstack(jax.vmap(functools.partial(fluxes_through, equations))(both))
    change, noise = others - fluxes, _round_off(equations, fluxes)
    if is_single := precision() != np.float64:
        change *= is_driven(equations)
        if equations.is_closed:  # where the pressure follows the temperature, alike everywhere
            is_side = equations.elements.nodes.owner < 2 * equations.elements.dim
            noise = noise.at[0].add(is_side * _drift(equations, amplified) * fluxes[0])
        if len(equations.space.axes) == 1 and equations.space.moving:
            noise = noise.at[1].set(_of_shear_on_a_line(equations, gas, fluxes))
    totals, moved = totals_of(equations, fluxes), totals_of(equations, change)
    sizes = jax.vmap(functools.partial(totals_of, equations, is_size=True))
    blur, floor = jnp.unstack(sizes(jnp.stack([noise, noise + slack])))
    loads = Loads(fluxes, totals, jax.lax.stop_gradient(jnp.abs(moved) + blur))

    # A load that should be zero is the iteration's own error, of which the mesh says nothing.
    is_real = jnp.minimum(jnp.abs(change), jnp.abs(fluxes)) > noise + slack
    change *= is_real if equations.elements.dim == 1 else _on_owners(equations, is_real)
    mesh = Loads(change, moved * (jnp.minimum(jnp.abs(moved), jnp.abs(totals)) > floor))
    errors = Errors(_named(equations, mesh, Moments(None, None, None)), None, None)  # type: ignore[arg-type]
    if is_single:
        round_off = _in_float32(equations, gas, Loads(noise, blur), amplified)
        errors = Errors(errors.mesh, round_off, _is_lost(equations, fluxes, noise))
    return loads, jax.lax.stop_gradient(errors)


def _named(equations: Equations, loads: Loads, gas: Moments, **fields: Array) -> Solution:
    """As a `Solution` in the problem's units."""
    units = equations.problem.frame.units
    solution = rescaled(Solution(None, None, gas, **fields), units)  # type: ignore[arg-type]
    return loads.rescaled(units).added_to(solution, equations.elements)


def _on_owners(equations: Equations, is_set: Bool[Array, "4 points"]) -> Bool[Array, "4 points"]:
    """Whether it is set anywhere on each point's side or block."""
    owner = equations.elements.nodes.owner
    is_own = (owner[:, None] == np.unique(owner)).astype(precision())
    return matmul(matmul(is_set.astype(precision()), is_own), is_own.T) > 0


def _round_off(equations: Equations, fluxes: Fluxes) -> Fluxes:
    """At each point. It is zero for a flux that the wall law itself makes zero."""
    exchanged, is_open = equations.law.exchange, equations.law.table.is_open
    slides = (exchanged.momentum > 0) * (_OF_SHEAR * equations.space.moving)
    shares = jnp.stack([jnp.ones_like(slides), slides, exchanged.energy > 0, is_open])
    return _unit_noise(equations) * shares * jnp.abs(fluxes[0])


def _unit_noise(equations: Equations) -> float:
    roundings = _ROUNDINGS[equations.elements.dim - 1] * equations.transport.sweep_noise
    return roundings * float(jnp.finfo(precision()).eps)


def _drift(equations: Equations, amplified: Float[Array, ""]) -> Float[Array, ""]:
    """The relative round-off of a temperature."""
    return _OF_TEMPERATURE * _unit_noise(equations) + _EACH_COLLISION * amplified


def _of_shear_on_a_line(equations: Equations, gas: Moments, fluxes: Fluxes) -> Float[Array, "2"]:
    """`Shakhov` there holds the momentum along y apart from the rest, with digits of its own.

    But the iteration stops once its change is a rounding of the whole f. So a flow whose speed is
    u, in thermal units, has a relative error of eps / u.
    """
    flow = jnp.abs(gas.velocity[:, 1] - equations.problem.drift).max()
    speed = jnp.maximum(flow, jnp.abs(equations.law.table[VELOCITY_Y]).max())
    eps = jnp.finfo(precision()).eps
    found = _unit_noise(equations) * speed * fluxes[0] + eps * jnp.abs(fluxes[1]) / (speed + eps)
    return found * is_sheared(equations) * (equations.law.exchange.momentum > 0)


def _is_lost(equations: Equations, fluxes: Fluxes, noise: Fluxes) -> Bool[Array, ""]:
    """Pressures count from their mean. Nothing is lost of a gas that nothing drives."""
    areas = equations.elements.nodes.areas
    excess = fluxes.at[0].add(-matmul(fluxes[0], areas) / areas.sum())
    return is_driven(equations) & jnp.all((DOUBTFUL * jnp.abs(excess) <= noise) | (noise == 0))


def _in_float32(
    equations: Equations, gas: Moments, round_off: Loads, amplified: Float[Array, ""]
) -> Solution:
    """The `round_off` of the loads and of the fields, but for those that symmetry makes zero."""
    (noise, blur, _), driven = round_off, is_driven(equations)
    blur = blur.at[:, :2].multiply(~jnp.stack([feels_no_force(equations, a) for a in (0, 1)], 1))

    unit, is_plane = _unit_noise(equations) * driven, equations.elements.dim > 1
    pressure = (unit * gas.density * gas.temperature)[..., None]
    moves = jnp.array([True, is_plane | is_sheared(equations), False])
    is_flow = moves & (gas.velocity != 0)  # a wall stops the flow across a line exactly
    drift = driven * _drift(equations, amplified)  # at a fixed pressure
    gas = Moments(
        (2 * unit - drift) * gas.density, _OF_SHEAR * unit * is_flow, drift * gas.temperature
    )
    return _named(
        equations,
        Loads(driven * noise, driven * blur),
        gas,
        stress=pressure[..., None] * _OF_SHEAR * jnp.maximum(np.eye(3), jnp.outer(moves, moves)),
        heat_flux=pressure * moves,
    )
