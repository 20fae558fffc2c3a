"""The spectral operator for a gas on uneven nodes, in a box that follows it from point to point.

A VHS kernel has no scale of its own. With c = (v - u) / sqrt(T) and f = n T^(-3/2) F(c),

    Q(f, f) = n^2 T^((exponent - 3) / 2) Q(F, F).

So one small box serves a cold wall and a hot one alike, and the Maxwellian is always the same
one, whose gain and frequency are found once. Only f - M is carried into the box, by quadrature of
its Fourier modes. The gain and the frequency are smooth, and come back by Fourier interpolation.
The loss is taken on the nodes themselves, so it keeps the jump of f at v_x = 0.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.arrays import einsum, real_array
from bifijax._shared.fusion import in_blocks, materialise
from bifijax.gas.kernel import VHS
from bifijax.gas.moments import Primitives
from bifijax.velocity.collisions import check_memory, gain_and_frequency
from bifijax.velocity.full import FullSpace
from bifijax.velocity.grids import Axis, HalfRangeGrid, VelocityGrid
from bifijax.velocity.spaces import Equilibrium, Field
from bifijax.velocity.spectral.carleman import Detail, Quadrature, default_quadrature
from bifijax.velocity.spectral.transforms import fastest_transform

Matrices = Float[Array, "cells to from"]

# A Fourier series rings far from a Gaussian, and the heat flux weighs that by c^3: it would put
# the conductivity several percent off. So the series is taken of the function over a wider
# Gaussian, of this variance, which then damps the ringing. Much less, and it amplifies the jump.
_ENVELOPE = 4.0
_CORE = 6.0  # thermal speeds, beyond which the box's cutoff loses most partners in collision
# On a large mesh the points collide in blocks, whose transforms stay in a CPU's cache.
_MOST_AT_ONCE, _BLOCK = 128, 32


class _Maps(NamedTuple):
    """Between the nodes of one axis and the box."""

    read: Matrices
    write: Matrices  # for a function that decays like the gas
    write_plain: Matrices


class LocalBox:
    """The collisions of a gas in `space`, at unit strength."""

    def __init__(
        self, space: FullSpace, grid: HalfRangeGrid, kernel: VHS, cells: int, detail: Detail
    ) -> None:
        self.space, self.exponent = space, kernel.exponent
        self.box, quadrature = _box_and_quadrature(grid, kernel, detail)
        check_memory(self.box, 3, min(cells, _MOST_AT_ONCE) * self.box.nodes**3 // 2)
        transform = fastest_transform(self.box.nodes, space.mirrored, self.box.nodes)
        parts = gain_and_frequency(self.box, kernel, transform, quadrature, recompute=False)
        self.parts = jax.jit(lambda f: [transform.finish(materialise(part)) for part in parts(f)])
        nodes = [self._stored(axis) for axis in space.axes[::-1]]
        factors = [np.exp(-(c**2) / 2) / np.sqrt(2 * np.pi) for c in nodes]
        unit = functools.reduce(np.multiply.outer, factors)[..., None]
        self.unit = real_array("M", unit)
        self.unit_gain, self.unit_frequency = self.parts(self.unit)
        self.central_frequency = self.unit_frequency.ravel()[np.argmax(unit)]

    def difference(self, f: Field, local: Equilibrium) -> Field:
        """Q(f, f) - Q(M, M)."""
        departure, gas = f - self.space.values(local), local.gas
        if f.shape[-1] <= _MOST_AT_ONCE:
            return self._difference(departure, *gas)
        return in_blocks(self._difference, _BLOCK, departure, *gas)

    def _difference(self, departure: Field, *fields: Array) -> Field:
        gas, space, shape = Primitives(*fields), self.space, departure.shape
        thermal, offsets = jnp.sqrt(gas.temperature), self._offsets(gas)
        maps = [self._maps(axis, c, thermal) for axis, c in zip(space.axes, offsets)]
        read, write, write_plain = zip(*maps)
        departure = departure.reshape(*space.shape, -1)
        in_box = self.unit + materialise(_to_box(read, departure) / gas.density)
        gain, frequency = self.parts(in_box)
        # With F = M + G:  Q(F, F) - Q(M, M) = smooth - G * frequency.
        smooth = gain - self.unit_gain - self.unit * (frequency - self.unit_frequency)
        far = self._model_frequency(_CORE**2)
        frequency = far + _to_nodes(write_plain, frequency - far)
        gained = gas.density / thermal**3 * _to_nodes(write, materialise(smooth))
        change = gained - departure * frequency
        return (gas.density * thermal**self.exponent * change).reshape(shape)

    def frequency(self, gas: Primitives, is_uniform_in_y: bool) -> Field:
        """Roughly how often each molecule collides; or that for one typical v_y."""
        x, y, z = (c * c for c in self._offsets(gas))
        y = jnp.full_like(y, 4.0) if is_uniform_in_y else y
        shape = self._model_frequency(jnp.minimum(z[:, None, None] + y[:, None] + x, _CORE**2))
        scale = gas.density * gas.temperature ** (self.exponent / 2)
        return (scale * shape).reshape(-1, *x.shape)

    def _model_frequency(self, squared_speed: Any) -> Array:
        """central_frequency (1 + c^2 / 3)^(exponent / 2), which has the true growth at large c."""
        return self.central_frequency * (1 + squared_speed / 3) ** (self.exponent / 2)

    def _offsets(self, gas: Primitives) -> list[Float[Array, "_ cells"]]:
        """c on each axis, x first."""
        means, thermal = self.space.means(gas), jnp.sqrt(gas.temperature)
        return [(axis.nodes[:, None] - u) / thermal for axis, u in zip(self.space.axes, means)]

    def _stored(self, axis: Axis) -> np.ndarray:
        """The box's nodes for an axis of the space."""
        return self.box.centers[self.box.nodes // 2 :] if axis.mirrored else self.box.centers

    def _maps(self, axis: Axis, offsets: Float[Array, "nodes cells"], thermal: Array) -> _Maps:
        """The matrices between an axis and the box, through the box's Fourier modes.

        1. `waves` are those modes at each point's own `offsets`, c = (v - u) / sqrt(T).
        2. `read` finds their amplitudes by quadrature on the axis, and sums them at the box's
           nodes.
        3. `write` finds them in the box, and sums them at the offsets.
        4. Both act on the function over the envelope, and fade out at the edge of the box.
        """
        box, stored, copies = self.box, self._stored(axis), 2 if axis.mirrored else 1
        k = np.arange(box.nodes // 2) * np.pi / box.half_width
        phases = [0.0] if axis.mirrored else [0.0, np.pi / 2]
        k, phase = np.tile(k, len(phases)), np.repeat(phases, len(k))
        in_box = np.where(k > 0, 2, 1) * np.cos(stored[:, None] * k - phase) / box.nodes
        c = offsets.T[:, None]
        waves = materialise(jnp.cos(k[:, None] * c - phase[:, None]))
        # A wave that turns by nearly 2 pi from node to node would be read as a long one.
        gaps = axis.weights / copies / thermal[:, None, None]
        is_resolved = _fade((k[:, None] * gaps / (1.6 * np.pi)) ** 2)
        read = einsum("bk,nkv->nbv", in_box / box.spacing, waves * is_resolved * axis.weights)
        write = einsum("bk,nkv->nbv", in_box * copies, waves)

        inside = materialise(_fade((c / (0.95 * box.half_width)) ** 2))
        at_nodes = materialise(
            jnp.exp(-jnp.minimum(c * c, 1.3 * box.half_width**2) / (2 * _ENVELOPE))
        )
        at_box = np.exp(-(stored[:, None] ** 2) / (2 * _ENVELOPE))
        return _Maps(
            read * at_box * (inside / at_nodes),
            (write / at_box * (inside * at_nodes)).swapaxes(1, 2),
            (write * _fade(c * c / _CORE**2)).swapaxes(1, 2),
        )


def box_modes(nodes: int) -> int:
    """The modes that are as accurate as a `HalfRangeGrid` of so many nodes."""
    return max(16, 2 * round(1.77 * math.sqrt(nodes)))


def _box_and_quadrature(
    grid: HalfRangeGrid, kernel: VHS, detail: Detail
) -> tuple[VelocityGrid, Quadrature]:
    """The operator's own grid in thermal speeds, and its sum.

    The jump of f at v_x = 0 needs more directions than a smooth gas does.
    """
    modes = detail.modes or box_modes(grid.nodes)
    half_width = np.interp(modes, [12, 16, 20, 24, 40], [6.4, 7.8, 8.0, 8.8, 10.4])
    box = VelocityGrid(modes, float(half_width))
    degree = (7, 9, 11, 13, 17)[int(np.searchsorted([16, 20, 24, 32], modes))]
    return box, default_quadrature(modes, kernel, 3, detail.compress)._replace(degree=degree)


def _fade(squared: Array) -> Array:
    """exp(-x^20) of `squared` = x^2: a step from one below x = 0.8 to zero above x = 1.1."""
    return jnp.exp(-(jnp.minimum(squared, 2.0) ** 10))


def _to_box(matrices: tuple[Matrices, ...], values: Float[Array, "z y x cells"]) -> Array:
    """Apply each cell's matrix along each axis."""
    along_x, along_y, along_z = matrices
    values = einsum("nzyx,nax->nzya", jnp.moveaxis(values, -1, 0), along_x)
    values = einsum("nzya,nby->nzab", values, along_y)
    return einsum("nzab,ncz->nabc", values, along_z).transpose(3, 2, 1, 0)


def _to_nodes(matrices: tuple[Matrices, ...], values: Float[Array, "z y x cells"]) -> Array:
    """The same, in the order that is cheapest when the axes grow."""
    along_x, along_y, along_z = matrices
    values = einsum("nzyx,ncz->nyxc", jnp.moveaxis(values, -1, 0), along_z)
    values = einsum("nyxc,nby->nxcb", values, along_y)
    return jnp.moveaxis(einsum("nxcb,nax->ncba", values, along_x), 0, -1)
