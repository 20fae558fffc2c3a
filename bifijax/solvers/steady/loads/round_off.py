"""The round-off of the loads, and in float32 that of the fields too.

A load is a small difference between what the molecules bring and what they take away.
Its error is some roundings of the pressure p, or for heat and mass of p times and p over the
thermal speed, however weak the drive is.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from bifijax._shared.arrays import matmul, precision
from bifijax.gas.boundary_table import VELOCITY_Y
from bifijax.gas.moments import Moments
from bifijax.solvers.steady.equations import Equations
from bifijax.solvers.steady.loads.symmetry import feels_no_force, is_driven, is_sheared
from bifijax.solvers.steady.loads.totals import Fluxes, Loads

# In a pressure, a heat flux or a mass flux, on a line and in a rectangle. They are about twice the
# largest that float32 shows against float64. A shear has no large part that cancels, and has fewer.
_ROUNDINGS, _OF_SHEAR = (10.0, 30.0), 0.1
# A temperature has so many times the roundings of a flux. A dense gas conducts so poorly that it
# has more, by a share of one for each collision in a crossing.
_OF_TEMPERATURE, _EACH_COLLISION = 4.0, 0.15
DOUBTFUL = 0.1  # the share of a result that may be error without a warning


def of_fluxes(
    equations: Equations, gas: Moments, fluxes: Fluxes, amplified: Float[Array, ""]
) -> Fluxes:
    """At each point. It is zero for a flux that the wall law itself makes zero.

    `amplified` is one rounding, times the collisions or bounces in a crossing.
    """
    exchanged, is_open = equations.law.exchange, equations.law.table.is_open
    slides = (exchanged.momentum > 0) * (_OF_SHEAR * equations.space.moving)
    shares = jnp.stack([jnp.ones_like(slides), slides, exchanged.energy > 0, is_open])
    noise = _unit_noise(equations) * shares * jnp.abs(fluxes[0])
    if precision() == np.float64:
        return noise
    if equations.is_closed:  # where the pressure follows the temperature, alike everywhere
        is_side = equations.elements.nodes.owner < 2 * equations.elements.dim
        noise = noise.at[0].add(is_side * _drift(equations, amplified) * fluxes[0])
    if equations.space.holds_moments_in_y and equations.space.moving:
        noise = noise.at[1].set(_of_shear_on_a_line(equations, gas, fluxes))
    return noise


def is_lost(equations: Equations, fluxes: Fluxes, noise: Fluxes) -> Bool[Array, ""]:
    """Pressures count from their mean. Nothing is lost of a gas that nothing drives."""
    areas = equations.elements.nodes.areas
    excess = fluxes.at[0].add(-matmul(fluxes[0], areas) / areas.sum())
    return is_driven(equations) & jnp.all((DOUBTFUL * jnp.abs(excess) <= noise) | (noise == 0))


def in_float32(
    equations: Equations, gas: Moments, round_off: Loads, amplified: Float[Array, ""]
) -> tuple[Loads, Moments, dict[str, Array]]:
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
    stress = pressure[..., None] * _OF_SHEAR * jnp.maximum(np.eye(3), jnp.outer(moves, moves))
    fields = {"stress": stress, "heat_flux": pressure * moves}
    return Loads(driven * noise, driven * blur), gas, fields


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
