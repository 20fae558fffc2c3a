"""The distribution about an axis, as [node of the `Disc`, velocity along the axis, cell].

In an axisymmetric rectangle the axis is x, and has half-range nodes. On a `Radial` it is y, and
nothing streams along it: Boltzmann's equation has smooth nodes there, and Shakhov's model needs
only the integrals of f times the powers 0 to 3 of v_y. The third velocity goes round the axis.
"""

import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.arrays import is_literal, precision
from bifijax._shared.fusion import materialise
from bifijax.gas.moments import Conserved, Primitives
from bifijax.velocity.equilibrium import discrete_gaussian, quadrature_error
from bifijax.velocity.force import by_parts
from bifijax.velocity.grad import GradSpace
from bifijax.velocity.grids import Axis, HalfRangeGrid, axes_of
from bifijax.velocity.round.disc import Disc
from bifijax.velocity.spaces import TRANSVERSE, Equilibrium, Field, Orders

_POWERS = 4
# On a `Radial` and in a rectangle: the speeds and the angles for each node of the grid, and the
# power by which the speeds crowd towards zero. Slow molecules carry a rarefied tube's flow.
_DISCS = (10 / 32, 12 / 32, 1.8), (6 / 16, 8 / 16, 1.5)
_MORE_IF_FULL = 4 / 3  # Boltzmann's operator reads f by quadrature, which needs more than streaming
_FEWEST_SPEEDS, _FEWEST_ANGLES = 5, 6


def disc_for(nodes: int, radial: int, is_full: bool) -> Disc:
    """For a `HalfRangeGrid` of so many nodes."""
    speeds, angles, crowding = _DISCS[radial]
    size = nodes * (_MORE_IF_FULL if is_full else 1)
    count = max(round(speeds * size), _FEWEST_SPEEDS)
    crowding = min(crowding, 1 + count / 12)
    return Disc(count, 2 * max(round(angles * size / 2 + 0.2), _FEWEST_ANGLES // 2), crowding)


class RoundSpace(GradSpace):
    """Where the mesh's axis `radial` is the radius. With `is_full`, every velocity has nodes."""

    disc: Disc

    def __init__(self, grid: HalfRangeGrid, radial: int, is_full: bool) -> None:
        super().__init__(grid, 3, 1)
        self.radial, self.disc = radial, disc_for(grid.nodes, radial, is_full)
        self.holds_moments_in_y = radial == 0 and not is_full
        self.axes = self.whole_axes = [axes_of(grid)[1 - radial]]
        self.speeds = self.axes[0].nodes
        self.shape, self.mirrored = (len(self.disc.weights), len(self.speeds)), (True, False)

    @property
    def box_axes(self) -> list[Axis]:
        """The three components of the velocity, as a `Box` takes them. Two share their nodes."""
        disc, axial = self.disc, self.axes[0]
        along, turn = (
            np.ones_like(disc.angles)[:, None] * disc.speed_gaps,
            np.outer(disc.angle_gaps, disc.speeds),
        )
        cos, sin = np.cos(disc.angles)[:, None], np.sin(disc.angles)[:, None]
        gaps = np.hypot(along * cos, turn * sin).ravel(), np.hypot(along * sin, turn * cos).ravel()
        radial = axial._replace(nodes=disc.radial, weights=disc.weights, gaps=gaps[0])
        ones = np.ones_like(disc.weights)
        return [
            axial,
            radial,
            axial._replace(nodes=disc.around, weights=ones, mirrored=True, gaps=gaps[1]),
        ]

    def means(self, gas: Primitives) -> list[Any]:
        """Along the axis, along the radius, and round the axis."""
        return [gas.velocity[1 - self.radial], gas.velocity[self.radial], 0.0]

    def parts(self, orders: Orders) -> tuple[int, tuple[int, int]]:
        return orders[1 - self.radial], (orders[self.radial], orders[2])

    def across(self, name: str) -> Float[np.ndarray, " components"]:
        """With the radius for y."""
        return sum(c * self._on_disc(*powers) for powers, c in TRANSVERSE[name].items())  # type: ignore[return-value]

    def integral(self, power: int, name: str = "mass") -> Float[np.ndarray, "components vx"]:
        terms = []
        for (along_y, along_z), c in TRANSVERSE[name].items():
            axial, powers = self.parts((power, along_y, along_z))
            along = self.axes[0].weights * self.speeds**axial
            along = np.eye(_POWERS)[axial] if self.holds_moments_in_y else along
            terms.append(c * np.outer(self._on_disc(*powers), along))
        return np.sum(terms, axis=0)

    def _on_disc(self, radial: int, around: int) -> Float[np.ndarray, " components"]:
        return self.disc.weights * self.disc.radial**radial * self.disc.around**around

    def velocity(self, axis: int) -> Float[np.ndarray, "_ _ 1"]:
        return (
            self.disc.radial[:, None, None] if axis == self.radial else self.speeds[None, :, None]
        )

    def streaming_weights(self, dim: int) -> Float[np.ndarray, "_ vx 1"]:
        along = np.ones(_POWERS) if self.holds_moments_in_y else self.axes[0].weights
        return np.outer(self.disc.sizes, along)[..., None]

    def reflect(self, f: Field, axis: int = 0) -> Field:
        return self.disc.reflected(f) if axis == self.radial else f[:, ::-1]

    def equilibrium(self, gas: Primitives, internal: Array | None = None) -> Equilibrium:
        axial, radial, _ = self.means(gas)
        along = None
        if not self.holds_moments_in_y:
            along = discrete_gaussian(self.axes[0], axial, gas.temperature)
        local = Equilibrium(gas, (along, self.disc.gaussian(radial, gas.temperature)), (), internal)
        return local._replace(factors=(self.hermite_along(local, (1.0, 0.0, 0.0, 0.0)),))

    def hermite_along(self, local: Equilibrium, moments: Sequence[Any]) -> Array:
        if not self.holds_moments_in_y:
            return super().hermite_along(local, moments)
        # Against Hermite function j, v^m has the moment binomial(m, j) <v^(m - j)>.
        u, temperature = local.gas.velocity[1], local.gas.temperature
        raw = jnp.stack([jnp.ones_like(u), u, u * u + temperature, u * (u * u + 3 * temperature)])
        terms = [
            moment * (np.array([[math.comb(m, j)] for m in range(_POWERS)]) * jnp.roll(raw, j, 0))
            for j, moment in enumerate(moments)
            if not is_literal(moment, 0)
        ]
        return sum(terms[1:], terms[0])

    def hermite_across(self, local: Equilibrium, j: int, k: int) -> Float[Array, "_ 1 cells"]:
        return self.disc.hermite(local.gaussians[1], local.gas.temperature, j, k)[:, None]

    def values(self, local: Equilibrium) -> Field:
        return self.hermite_across(local, 0, 0) * materialise(local.gas.density * local.factors[0])

    def carrying(self, local: Equilibrium, conserved: Conserved) -> Field:
        """A function as narrow as the gas that has exactly these conserved moments."""
        mass, (along_x, along_y), excess = self.central(local.gas, conserved)
        moments = {(0, 0, 0): mass, (1, 0, 0): along_x, (0, 1, 0): along_y}
        return self.expansion(
            local, moments | dict.fromkeys([(2, 0, 0), (0, 2, 0), (0, 0, 2)], excess)
        )

    def acceleration(self, f: Field, local: Equilibrium) -> Field:
        """-df/dv_y on a `Radial`. By parts, moment m of it is m times moment m - 1 of f."""
        if self.holds_moments_in_y:
            return jnp.roll(f, 1, axis=1) * np.arange(_POWERS)[:, None]
        return by_parts(self.axes[0], local.gaussians[0], local.gas, f[:, :, None])[:, :, 0]

    def quadrature_error(self, gas: Primitives) -> Float[Array, " cells"]:
        axial, radial, _ = self.means(gas)
        error = self.disc.quadrature_error(radial, gas.temperature)
        if self.holds_moments_in_y:
            return error
        return jnp.maximum(error, quadrature_error(self.axes[0], axial, gas.temperature))

    def over_z(self, f: Any) -> Any:
        """Nothing is integrated: the internal energy turns with its molecules."""
        return f

    def distribution(self, f: Field) -> Float[Array, "cells *velocity"]:
        found = f.reshape(*self.disc.shape, *f.shape[1:])[1:].T
        return found[:, 0] if self.holds_moments_in_y else found

    def nodes(self, drift: Float[Array, ""]) -> tuple[Array, ...]:
        """The components of the velocity at each entry of `distribution`, without any it lacks."""
        across = [v.reshape(self.disc.shape)[1:].T for v in (self.disc.radial, self.disc.around)]
        radial, around = (jnp.asarray(v, precision()) for v in across)
        if self.holds_moments_in_y:
            return radial, around
        axial = jnp.asarray(self.speeds[:, None, None], precision()) + drift
        return tuple(jnp.broadcast_arrays(*[axial, radial][:: 2 * self.radial - 1], around))
