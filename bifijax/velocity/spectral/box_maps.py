"""Between the uneven nodes of a steady solve and a box that follows the gas from point to point.

The box holds c = (v - u) / sqrt(T). A function is carried into it by quadrature of its Fourier
modes, and a smooth one comes back by Fourier interpolation. Both are a small matrix on each axis,
at each point. About an axis, y and z share the nodes of a disc, and one index stands for both.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.arrays import einsum, matmul
from bifijax._shared.fusion import materialise
from bifijax.gas.moments import Primitives
from bifijax.velocity.full import FullSpace
from bifijax.velocity.grids import Axis, VelocityGrid
from bifijax.velocity.round.disc import MATCHED
from bifijax.velocity.round.space import RoundSpace

Matrices = Float[Array, "cells to from"]

# A Fourier series rings far from a Gaussian, and the heat flux weighs that by c^3: it would put
# the conductivity several percent off. So the series is taken of the function over a wider
# Gaussian, of this variance, which then damps the ringing. Much less, and it amplifies the jump.
_ENVELOPE = 4.0
CORE = 6.0  # thermal speeds, beyond which the box's cutoff loses most partners in collision


class Maps(NamedTuple):
    """The matrices of each axis, x first."""

    read: Sequence[Matrices]
    write: Sequence[Matrices]  # for a function that decays like the gas
    write_plain: Sequence[Matrices]


class Box:
    """A box with so many `modes` on each axis, for the gas of `space`.

    Attributes:
        grid: its nodes, in thermal speeds.
        unit: the Maxwellian in it, as [z, y, x].
    """

    def __init__(self, space: FullSpace | RoundSpace, modes: int) -> None:
        half_width = np.interp(modes, [12, 16, 20, 24, 40], [6.4, 7.8, 8.0, 8.8, 10.4])
        self.space, self.grid = space, VelocityGrid(modes, float(half_width))
        self.is_round = space.disc is not None
        nodes = [self._stored(axis) for axis in space.box_axes[::-1]]
        factors = [np.exp(-(c**2) / 2) / np.sqrt(2 * np.pi) for c in nodes]
        self.unit = functools.reduce(np.multiply.outer, factors)

    def maps(self, gas: Primitives) -> Maps:
        """At each point of this gas."""
        thermal, axes = jnp.sqrt(gas.temperature), zip(self.space.box_axes, self.offsets(gas))
        maps = Maps(*zip(*(self._maps(axis, c, thermal) for axis, c in axes)))
        return (
            maps._replace(write=self._keeping_moments(maps.write, gas)) if self.is_round else maps
        )

    def _keeping_moments(self, write: Sequence[Matrices], gas: Primitives) -> list[Matrices]:
        """`write` for a disc, on which the gain is to have the low moments that it has in the box.

        Its outer nodes are far apart, and without this the conductivity is several percent off. The
        matrices of y and z get one more row for each moment, and two more matrices follow: from
        the nodes to their moments, and from what those lack to the nodes.
        """
        disc, thermal = self.space.disc, jnp.sqrt(gas.temperature)[:, None, None]
        assert disc is not None
        rows, spacing = [], self.grid.spacing
        for axis, powers in zip(self.space.box_axes[1:], MATCHED * [[1], [2]]):
            in_box = self._stored(axis) ** powers[:, None] * spacing * (1 + axis.mirrored)
            rows.append(in_box * thermal ** (powers[:, None] + 1.0))
        longer = [jnp.concatenate(pair, axis=1) for pair in zip(write[1:], rows)]
        return [write[0], *longer, *disc.moment_maps(self.space.means(gas)[1], gas.temperature)]

    def offsets(self, gas: Primitives) -> list[Float[Array, "_ cells"]]:
        """c on each axis, x first."""
        means, thermal = self.space.means(gas), jnp.sqrt(gas.temperature)
        return [(a.nodes[:, None] - u) / thermal for a, u in zip(self.space.box_axes, means)]

    def _stored(self, axis: Axis) -> np.ndarray:
        """The box's nodes for an axis of the space."""
        return self.grid.centers[self.grid.nodes // 2 :] if axis.mirrored else self.grid.centers

    def _maps(
        self, axis: Axis, offsets: Float[Array, "nodes cells"], thermal: Array
    ) -> tuple[Matrices, ...]:
        """The matrices between an axis and the box, through the box's Fourier modes.

        1. `waves` are those modes at each point's own `offsets`, c = (v - u) / sqrt(T).
        2. `read` finds their amplitudes by quadrature on the axis, and sums them at the box's
           nodes.
        3. `write` finds them in the box, and sums them at the offsets.
        4. Both act on the function over the envelope, and fade out at the edge of the box.
        """
        box, stored, copies = self.grid, self._stored(axis), 2 if axis.mirrored else 1
        k = np.arange(box.nodes // 2) * np.pi / box.half_width
        phases = [0.0] if axis.mirrored else [0.0, np.pi / 2]
        k, phase = np.tile(k, len(phases)), np.repeat(phases, len(k))
        in_box = np.where(k > 0, 2, 1) * np.cos(stored[:, None] * k - phase) / box.nodes
        c = offsets.T[:, None]
        waves = materialise(jnp.cos(k[:, None] * c - phase[:, None]))
        # A wave that turns by nearly 2 pi from node to node would be read as a long one.
        gaps = (axis.weights / copies if axis.gaps is None else axis.gaps) / thermal[:, None, None]
        is_resolved = _fade((k[:, None] * gaps / (1.6 * np.pi)) ** 2)
        read = einsum("bk,nkv->nbv", in_box / box.spacing, waves * is_resolved * axis.weights)
        write = einsum("bk,nkv->nbv", in_box * copies, waves)

        inside = materialise(_fade((c / (0.95 * box.half_width)) ** 2))
        at_nodes = materialise(
            jnp.exp(-jnp.minimum(c * c, 1.3 * box.half_width**2) / (2 * _ENVELOPE))
        )
        at_box = np.exp(-(stored[:, None] ** 2) / (2 * _ENVELOPE))
        return (
            read * at_box * (inside / at_nodes),
            (write / at_box * (inside * at_nodes)).swapaxes(1, 2),
            (write * _fade(c * c / CORE**2)).swapaxes(1, 2),
        )


def box_modes(nodes: int) -> int:
    """The modes that are as accurate as a `HalfRangeGrid` of so many nodes."""
    return max(16, 2 * round(1.77 * math.sqrt(nodes)))


def _fade(squared: Array) -> Array:
    """exp(-x^20) of `squared` = x^2: a step from one below x = 0.8 to zero above x = 1.1."""
    return jnp.exp(-(jnp.minimum(squared, 2.0) ** 10))


def to_box(matrices: Sequence[Matrices], values: Float[Array, "cells z y x"]) -> Array:
    """Apply each cell's matrix along each axis. The result is [cell, x, y, z]."""
    along_x, along_y, along_z = matrices
    if values.ndim == 3:  # on a disc
        values = einsum("nkx,nax->nak", values, along_x)[:, :, None] * along_y[:, None]
        return einsum("nabk,nck->nabc", values, along_z)
    values = einsum("nzyx,nax->nzya", values, along_x)
    values = einsum("nzya,nby->nzab", values, along_y)
    return einsum("nzab,ncz->nabc", values, along_z)


def to_nodes(
    matrices: Sequence[Matrices], values: Float[Array, "cells z y x"], is_round: bool
) -> Array:
    """The same, in the order that is cheapest when the axes grow. The result is [z, y, x, cell]."""
    along_x, along_y, along_z, *mending = matrices
    if is_round:
        both = materialise(along_z[..., None] * along_y[:, :, None])
        values = einsum("nzyx,nkzy->nkx", values, both)
        if mending:
            values, exact = jnp.split(values, [mending[1].shape[1]], axis=1)
            values += matmul(mending[1], exact - matmul(mending[0], values))
        return jnp.moveaxis(einsum("nkx,nax->nka", values, along_x), 0, -1)
    values = einsum("nzyx,ncz->nyxc", values, along_z)
    values = einsum("nyxc,nby->nxcb", values, along_y)
    return jnp.moveaxis(einsum("nxcb,nax->ncba", values, along_x), 0, -1)
