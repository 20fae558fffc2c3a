"""From the fluxes at the boundary's nodes to the profiles and the totals of a `Solution`.

They are the scheme's own fluxes, so they balance to the tolerance of the iteration.
"""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.arrays import array_module, matmul
from bifijax.gas.scales import Units
from bifijax.solvers.loads import BlockLoads, SideLoads, WallFluxes
from bifijax.solvers.solution import Solution
from bifijax.solvers.steady.elements import Elements
from bifijax.solvers.steady.equations import Equations
from bifijax.solvers.wall_law import Values

Fluxes = Float[Array, "4 points"]  # pressure, shear, heat and mass
Totals = Float[Array, "owners 4"]  # force along x and y, heat and mass; sides and then blocks


def fluxes_through(equations: Equations, values: Values) -> Fluxes:
    """For these values of f at the boundary's nodes."""
    found = equations.law.fluxes(equations.law.face(values), equations.problem.drift)
    return jnp.stack([found.pressure, found.shear, found.heat_flux, found.mass_flux])


def totals_of(equations: Equations, fluxes: Fluxes, is_size: bool = False) -> Totals:
    """The integrals over each side and block. With `is_size`, opposite faces do not cancel."""
    nodes, owners = equations.elements.nodes, len(equations.problem.given.conditions())
    directions = equations.law.directions if nodes.directions is None else nodes.directions
    directions = abs(directions) if is_size else directions
    # All round an axis, a force along the radius adds up to nothing.
    directions = directions * (np.arange(2) != equations.elements.radial)[:, None]
    padded = array_module(directions).pad(directions, ((0, 2), (0, 2), (0, 0)))
    turned = padded + np.diag([0.0, 0, 1, 1])[..., None]  # [flux, total, point]
    weights = nodes.areas * (nodes.owner == np.arange(owners)[:, None])
    return matmul(weights, jnp.sum(turned * fluxes[:, None], axis=0).T)


class Loads(NamedTuple):
    """All the loads as a few arrays, which keeps the program short until they are named."""

    fluxes: Fluxes
    totals: Totals
    errors: Totals | None = None

    def rescaled(self, units: Units) -> Loads:
        """Multiply each by its unit. Lengths are not changed."""
        pressure, speed = units.pressure, units.speed
        each = jnp.stack([pressure, pressure, pressure * speed, pressure / speed])
        errors = None if self.errors is None else jax.lax.stop_gradient(each) * self.errors
        return Loads(each[:, None] * self.fluxes, each * self.totals, errors)

    def added_to(self, solution: Solution, elements: Elements) -> Solution:
        """As its `walls`, `sides` and `solids`."""
        parts = []
        for table in [self.totals] if self.errors is None else [self.totals, self.errors]:
            parts += [jnp.unstack(table[:, :2]), *map(jnp.unstack, jnp.unstack(table.T)[2:])]
        rows, count = list(zip(*parts)), 2 * elements.dim
        return dataclasses.replace(
            solution,
            walls=_along_sides(elements, self.fluxes),
            sides=tuple(SideLoads(*row) for row in rows[:count]),
            solids=tuple(BlockLoads(*row) for row in rows[count:]) if elements.dim > 1 else None,
            axis=None if elements.radial is None else jnp.int32(1 - elements.radial),
        )


def _along_sides(elements: Elements, rows: Fluxes) -> tuple[WallFluxes, ...]:
    """Each side's fluxes at the mesh's centers along it, with zeros where a block covers it."""
    nodes, shape = elements.nodes, tuple(axis.cells for axis in elements.axes)
    by_face = rows.reshape(len(rows), -1, nodes.points)
    if elements.dim > 1:
        by_face = elements.faces_to_centers(by_face)
    sides, owners = [], nodes.owner[:: nodes.points]
    for side in range(2 * elements.dim):
        own, axis = np.flatnonzero(owners == side), side // 2
        is_gas = elements.numbers.take(-(side % 2), axis).ravel() >= 0
        is_gas &= own.size > 0  # which the axis has not
        values = by_face[:, own[0] : own[-1] + 1] if own.size else by_face[:, :0]
        if not is_gas.all():
            values = jnp.zeros((len(rows), len(is_gas), values.shape[-1])).at[:, is_gas].set(values)
        profiles = values.reshape(len(rows), *shape[:axis], *shape[axis + 1 :])
        sides.append(WallFluxes(*jnp.unstack(profiles)))
    return tuple(sides)
