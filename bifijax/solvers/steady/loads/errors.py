"""The error of each load, from the mesh and from round-off.

The mesh. With exact integrals in place of Lobatto's rule, the same elements give a second scheme.
The two agree where f is resolved, and elsewhere differ by a good part of their error. One step of
the preconditioner P goes most of the way to that scheme's solution, as a defect correction:

    df = P (what f leaves of the second scheme's equations).

The loads of df, times `_SAFETY`, are the estimate. It has a sign, and so cancels where the error
does, as in a force that is zero by symmetry.

`round_off.py` gives the rest. Neither sees the error of the velocity grid, such as the ray effect,
or that of the model.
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
from bifijax.gas.moments import Moments
from bifijax.solvers.solution import Solution, rescaled
from bifijax.solvers.steady.equations import Equations
from bifijax.solvers.steady.loads import round_off
from bifijax.solvers.steady.loads.symmetry import is_driven
from bifijax.solvers.steady.loads.totals import Loads, fluxes_through, totals_of
from bifijax.solvers.wall_law import Values

# On a mesh that is too coarse, the loads of df are a fifth to two thirds of the true error.
_SAFETY = 2.5


class Errors(NamedTuple):
    """What to add to a solution's fields, to see how far each cause moves an output.

    A field that a cause does not move is None.
    """

    mesh: Solution
    round_off: Solution | None  # None in float64, where it is far below the iteration's tolerance
    is_lost: Bool[Array, ""] | None  # whether round-off is a large part of every flux

    def mapped(self, function: Callable[[Solution], Solution]) -> Errors:
        """Treat both as a solution is treated."""
        rounded = self.round_off and function(self.round_off)
        return Errors(function(self.mesh), rounded, self.is_lost)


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
    change, noise = others - fluxes, round_off.of_fluxes(equations, gas, fluxes, amplified)
    if is_single := precision() != np.float64:
        change *= is_driven(equations)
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
        rounded, gas, fields = round_off.in_float32(equations, gas, Loads(noise, blur), amplified)
        is_lost = round_off.is_lost(equations, fluxes, noise)
        errors = Errors(errors.mesh, _named(equations, rounded, gas, **fields), is_lost)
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
