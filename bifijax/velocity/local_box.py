"""The spectral operator for a gas on uneven nodes, in a box that follows it from point to point.

A VHS kernel has no scale of its own. With c = (v - u) / sqrt(T) and f = n T^(-3/2) F(c),

    Q(f, f) = n^2 T^((exponent - 3) / 2) Q(F, F).

So one small box serves a cold wall and a hot one alike, and the Maxwellian is always the same
one, whose gain and frequency are found once. Only f - M is carried into the box, by quadrature of
its Fourier modes. The gain and the frequency are smooth, and come back by Fourier interpolation.
The loss is taken on the nodes themselves, so it keeps the jump of f at v_x = 0.
"""

import functools
import os

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.arrays import einsum, real_array
from bifijax._shared.fusion import once
from bifijax.gas.kernel import VHS
from bifijax.velocity.carleman import default_quadrature
from bifijax.velocity.collisions import check_memory, gain_and_frequency
from bifijax.velocity.full import FullSpace
from bifijax.velocity.grids import Axis, HalfRangeGrid, VelocityGrid
from bifijax.velocity.spaces import Collide, Equilibrium, Field
from bifijax.velocity.transforms import fastest_transform

Matrices = Float[Array, "cells to from"]


def T(k, d):
    return float(os.environ.get(k, d))


def local_box(grid: HalfRangeGrid) -> VelocityGrid:
    """The operator's own grid, in thermal speeds of the local gas."""
    modes = int(T("MODES", 2 * round(7 + grid.nodes / 8)))
    return VelocityGrid(modes, T("BOX", 1.7 * np.sqrt(modes)))


def difference_in_local_box(
    space: FullSpace, grid: HalfRangeGrid, kernel: VHS, cells: int
) -> Collide:
    """Q(f, f) - Q(M, M) at unit strength."""
    box = local_box(grid)
    check_memory(box, 3, cells * max(box.nodes**3 // 2, int(np.prod(space.shape))))
    quadrature = default_quadrature(box, kernel, 3)
    quadrature = quadrature._replace(degree=int(T("DEG", quadrature.degree)))
    if quadrature.terms > 1:
        quadrature = quadrature._replace(terms=int(T("TERMS", quadrature.terms)))
    parts = jax.jit(
        gain_and_frequency(box, kernel, fastest_transform(box.nodes, space.mirrored), quadrature)
    )
    centers = [_stored(box, axis) for axis in space.axes[::-1]]
    bells = [np.exp(-(c**2) / 2) / np.sqrt(2 * np.pi) for c in centers]
    unit = real_array("M", functools.reduce(np.multiply.outer, bells)[..., None])
    unit_gain, unit_frequency = parts(unit)
    far_frequency = jnp.max(unit_frequency)

    def difference(f: Field, local: Equilibrium) -> Field:
        gas = local.gas
        thermal = jnp.sqrt(gas.temperature)
        means = [*gas.velocity, 0.0, 0.0]
        offsets = [(axis.nodes[:, None] - u) / thermal for axis, u in zip(space.axes, means)]
        reads, writes = zip(*(_maps(box, a, c, thermal) for a, c in zip(space.axes, offsets)))
        departure = (f - space.values(local)).reshape(*space.shape, -1)
        gain, frequency = parts(unit + once(_carry(reads, departure) / gas.density))
        # With F = M + G:  Q(F, F) - Q(M, M) = smooth - G * frequency.
        smooth = gain - unit_gain - unit * (frequency - unit_frequency)
        x, y, z = offsets
        inside = _fade(
            (z[:, None, None] ** 2 + y[:, None] ** 2 + x**2)
            / (T("FAR", 0.75) * box.half_width) ** 2
        )
        frequency = far_frequency + inside * _carry(writes, frequency - far_frequency)
        rate = gas.density / thermal**3 * _carry(writes, smooth) - departure * frequency
        return (gas.density * thermal**kernel.exponent * rate).reshape(f.shape)

    return difference


def _stored(box: VelocityGrid, axis: Axis) -> np.ndarray:
    """The box's nodes for an axis of the space."""
    return box.centers[box.nodes // 2 :] if axis.mirrored else box.centers


def _maps(
    box: VelocityGrid, axis: Axis, offsets: Float[Array, "nodes cells"], thermal: Array
) -> tuple[Matrices, Matrices]:
    """From the nodes of one axis to the box, and back."""
    k = np.arange(box.nodes // 2) * np.pi / box.half_width
    phases = [0.0] if axis.mirrored else [0.0, np.pi / 2]
    k, phase = np.tile(k, len(phases)), np.repeat(phases, len(k))
    in_box = np.where(k > 0, 2, 1) * np.cos(_stored(box, axis)[:, None] * k - phase) / box.nodes
    c = offsets.T[:, None]
    waves = once(
        jnp.cos(k[:, None] * c - phase[:, None])
        * once(_fade((c / (T("EDGE", 0.95) * box.half_width)) ** 2))
    )
    # A wave that turns by more than pi from one node to the next would be read as a longer one.
    gaps = axis.weights / (2 if axis.mirrored else 1) / thermal[:, None, None]
    is_resolved = _fade((k[:, None] * gaps / (T("NYQ", 1.0) * np.pi)) ** 2)
    read = einsum("bk,nkv->nbv", in_box / box.spacing, waves * is_resolved * axis.weights)
    write = einsum("bk,nkv->nvb", in_box * (2 if axis.mirrored else 1), waves)
    return read, write


def _fade(squared: Array) -> Array:
    """A smooth step in x, from one below x = 0.8 to zero above x = 1.1."""
    return jnp.exp(-(jnp.minimum(squared, 2.0) ** 10))


def _carry(matrices: tuple[Matrices, ...], values: Float[Array, "z y x cells"]) -> Array:
    """Apply each cell's matrix along each axis."""
    values = jnp.moveaxis(values, -1, 0)
    values = einsum("nzyx,nax->nzya", values, matrices[0])
    values = einsum("nzya,nby->nzab", values, matrices[1])
    values = einsum("nzab,ncz->nabc", values, matrices[2])
    return values.transpose(3, 2, 1, 0)
