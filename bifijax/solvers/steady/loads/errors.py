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
from bifijax.gas.boundary_table import DENSITY, RETREAT, TEMPERATURE, VELOCITY_X, VELOCITY_Y
from bifijax.gas.moments import Moments
from bifijax.solvers.solution import Solution, rescaled
from bifijax.solvers.steady.equations import Equations
from bifijax.solvers.steady.loads.totals import Fluxes, Loads, fluxes_through, totals_of
from bifijax.solvers.wall_law import Values

# On a mesh that is too coarse, the loads of df are a fifth to two thirds of the true error.
_SAFETY = 2.5
# In a pressure, a heat flux or a mass flux, on a line and in a rectangle. They are about twice the
# largest that float32 shows against float64. A shear has no large part that cancels, and has fewer.
_ROUNDINGS, _OF_SHEAR = (10.0, 30.0), 0.1
_ZERO_BESIDE = 100.0  # roundings of a force, beside which its other component may count as zero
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
    equations: Equations, gas: Moments, values: Values, probed: Values, slack: Float[Array, ""]
) -> tuple[Loads, Errors]:
    """The loads in the grid's units, and the errors in the problem's.

    Args:
        gas: on the mesh.
        values, probed: f and df at the boundary's nodes.
        slack: how far from a flux the iteration may have stopped.
    """
    both = jnp.stack([values, values + _SAFETY * probed])
    fluxes, others = jnp.unstack(jax.vmap(functools.partial(fluxes_through, equations))(both))
    change, noise = others - fluxes, _round_off(equations, fluxes)
    if is_single := precision() != np.float64:
        change *= _is_driven(equations)
    totals, moved = totals_of(equations, fluxes), totals_of(equations, change)
    sizes = jax.vmap(functools.partial(totals_of, equations, is_size=True))
    blur, floor = jnp.unstack(sizes(jnp.stack([noise, noise + slack])))
    loads = Loads(fluxes, totals, jax.lax.stop_gradient(jnp.abs(moved) + blur))

    # A load that should be zero is the iteration's own error, of which the mesh says nothing.
    is_real = jnp.abs(change) > noise + slack
    change *= is_real if equations.elements.dim == 1 else _on_owners(equations, is_real)
    mesh = Loads(change, moved * (jnp.abs(moved) > floor))
    errors = Errors(_named(equations, mesh, Moments(None, None, None)), None, None)  # type: ignore[arg-type]
    if is_single:
        errors = Errors(errors.mesh, *_in_float32(equations, gas, loads, Loads(noise, blur)))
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


def _in_float32(
    equations: Equations, gas: Moments, loads: Loads, round_off: Loads
) -> tuple[Solution, Bool[Array, ""]]:
    """The `round_off` and `is_lost` of `Errors`. Nothing is lost of a gas that nothing drives."""
    areas, is_driven = equations.elements.nodes.areas, _is_driven(equations)
    (fluxes, totals, _), (noise, blur, _) = loads, round_off
    excess = fluxes.at[0].add(-matmul(fluxes[0], areas) / areas.sum())  # over the mean pressure
    is_lost = is_driven & jnp.all((DOUBTFUL * jnp.abs(excess) <= noise) | (noise == 0))

    # A component of a force that is zero by symmetry, beside one that is known well.
    is_known = jnp.abs(totals_of(equations, excess)[:, 1::-1]) > _ZERO_BESIDE * blur[:, :2]
    blur = blur.at[:, :2].multiply(~is_known | (jnp.abs(totals[:, :2]) > blur[:, :2]))

    unit = _unit_noise(equations) * is_driven
    pressure = (unit * gas.density * gas.temperature)[..., None]
    is_flow = gas.velocity != 0  # a wall stops the flow across a line exactly
    moves = np.arange(3) <= equations.space.moving
    found = _named(
        equations,
        Loads(is_driven * noise, is_driven * blur),
        Moments(unit * gas.density, _OF_SHEAR * unit * is_flow, unit * gas.temperature),
        stress=pressure[..., None] * _OF_SHEAR * np.maximum(np.eye(3), np.outer(moves, moves)),
        heat_flux=pressure * moves,
    )
    return found, is_lost


def _is_driven(equations: Equations) -> Bool[Array, ""]:
    """Whether anything keeps the gas from equilibrium."""
    table, is_felt = equations.law.table, equations.law.exchange.energy > 0

    def varies(values: Array, where: Array | np.ndarray) -> Array:
        return values.max(where=where, initial=-jnp.inf) > values.min(where=where, initial=jnp.inf)

    found = [varies(table[each], is_felt) for each in (TEMPERATURE, VELOCITY_X, VELOCITY_Y)]
    found += [varies(table[DENSITY], table.is_open), jnp.any(table[RETREAT] != 0)]
    return jnp.any(jnp.stack([*found, jnp.asarray(equations.problem.force != 0)]))
