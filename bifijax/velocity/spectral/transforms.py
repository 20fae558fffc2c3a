"""Convolutions in velocity, by small matrix products or by FFTs.

f is [(v_z,) v_y, v_x, cell], where a mirrored axis holds its positive half. Each transform works in
a layout of its own, in which v_z and v_y follow one leading axis. It keeps `modes` Fourier modes of
f on each axis, and gives each convolution at all the `nodes`, so that products alias less.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from bifijax._shared.arrays import einsum, matmul
from bifijax._shared.fusion import materialise, stored
from bifijax.velocity.spectral.carleman import Parity

# The most modes an axis for which matrix products are used. It was measured on a CPU, by
# `python -m experiments.benchmark`.
_MATRIX_LIMIT = 128


class Transform(NamedTuple):
    """What the ways to convolve share: the cosines and sines of each axis."""

    nodes: int
    mirrored: tuple[bool, ...]  # for each transverse axis
    modes: int

    def forward(self, f: Any) -> Any:
        """The modes of f."""
        raise NotImplementedError

    def product(self, modes: Any, pair: Float[Array, "2 *modes"], parity: Parity) -> Array:
        """The product of two convolutions."""
        left, right = self._convolve(modes, pair, parity)
        return left * right

    def convolve(self, modes: Any, multiplier: Float[Array, "*modes"]) -> Array:
        """One convolution that is even in every axis."""
        return self._convolve(modes, multiplier[None], (0,) * multiplier.ndim)[0]

    def finish(self, values: Array) -> Float[Array, "*velocity cells"]:
        """From this transform's layout, which by default has the cell first, to that of f."""
        return jnp.moveaxis(values, 0, -1)

    def arrange(self, f: Any) -> Array:
        """f in this transform's layout."""
        return jnp.moveaxis(f, -1, 0)

    def _convolve(self, modes: Any, stack: Array, parity: Parity) -> Sequence[Array]:
        """The convolution with each multiplier of a stack, up to a sign that they share."""
        raise NotImplementedError

    def _wave_numbers(self, mirrored: bool) -> np.ndarray:
        """Those of the cosines, then those of the sines, which a mirrored axis lacks."""
        cosines = np.arange(self.modes // 2)
        return cosines if mirrored else np.concatenate([cosines, cosines + 1])

    def _synthesis(self, mirrored: bool, odd: int) -> Float[np.ndarray, "nodes modes"]:
        """Modes to nodes. An odd multiplier turns cosines to sines, and sines to -cosines."""
        half, k = self.nodes // 2, self._wave_numbers(mirrored)
        position = np.arange(0 if mirrored else -half, half) + 0.5
        quarter_turns = odd + (np.arange(len(k)) >= self.modes // 2)
        return np.cos(np.pi * (position[:, None] * k / half - quarter_turns / 2))

    def _analysis(self, mirrored: bool) -> Float[np.ndarray, "modes nodes"]:
        columns = self._synthesis(mirrored, 0)
        return (columns / np.sum(columns**2, axis=0)).T

    def _at_modes(self, stack: Array) -> Array:
        """Multipliers given by wave number, for each cosine and sine."""
        for axis, mirrored in enumerate((*self.mirrored, False), start=1):
            half = self.modes // 2
            cosines, sines = (jax.lax.slice_in_dim(stack, i, half + i, axis=axis) for i in (0, 1))
            stack = cosines if mirrored else jnp.concatenate([cosines, sines], axis)
        return stack

    def _across(self, values: Array, parity: Parity) -> Array:
        """Modes to nodes on the transverse axes, which follow one leading axis."""
        for axis in reversed(range(len(self.mirrored))):
            values = _along(self._synthesis(self.mirrored[axis], parity[axis]), values, axis + 1)
        return values


class SplitTransform(Transform):
    """For many cells, which stay last so that they fill the columns of every matrix product.

    The parts of f that are even and odd in v_x are transformed apart, on half the nodes. The
    multiplier is folded into the matrix along v_x, which spares a pass over the cells.
    """

    def forward(self, f: Float[Array, "*velocity cells"]) -> Float[Array, "2 *modes cells"]:
        """The modes of f: first those that are cosines in v_x, and then the sines."""
        sides = self.arrange(f)
        parts = sides[1] - _signs(sides) * sides[0]  # twice the even part, and the odd one
        for axis, mirrored in enumerate(self.mirrored, start=1):
            parts = _along(self._analysis(mirrored), parts, axis)
        along_x = self._by_part(self._analysis(False).T).swapaxes(-1, -2)
        return matmul(np.broadcast_to(along_x, (*parts.shape[:-2], *along_x.shape[-2:])), parts)

    def product(self, modes: Array, pair: Float[Array, "2 *modes"], parity: Parity) -> Array:
        """In three dimensions the two are convolved apart, as together they overflow the cache."""
        if len(parity) == 2:
            return super().product(modes, pair, parity)
        (left,), (right,) = (self._convolve(modes, one[None], parity) for one in pair)
        return left * right

    def arrange(self, f: Float[Array, "*velocity cells"]) -> Array:
        """[sign of v_x, (v_z,) v_y, |v_x|, cell]."""
        sides = f.reshape(*f.shape[:-2], 2, self.nodes // 2, -1)
        return _turn_negative_side(jnp.moveaxis(sides, -3, 0))

    def finish(self, values: Array) -> Float[Array, "*velocity cells"]:
        """Join the values at negative and at positive v_x."""
        sides = jnp.moveaxis(_turn_negative_side(values), 0, -3)
        return sides.reshape(*sides.shape[:-3], self.nodes, -1)

    def _convolve(self, modes: Array, stack: Array, parity: Parity) -> Sequence[Array]:
        count, half, lead = len(stack), self.nodes // 2, modes.shape[1:-2]
        stack = self._at_modes(stack).reshape(count, *lead, 2, 1, -1)
        stack = jnp.moveaxis(stack, (-3, 0), (0, -3))  # [part, (k_z,) k_y, stack, 1, k_x]
        matrices = stack * self._by_part(self._synthesis(False, parity[-1]))[..., None, :, :]
        values = self._across(matmul(matrices.reshape(2, *lead, count * half, -1), modes), parity)
        values = values.reshape(*values.shape[:-2], count, half, -1)
        # (even - odd, odd + even), written so that its reverse derivative needs no reduction.
        return jnp.unstack(values + _signs(values) * jnp.flip(values, 0), axis=-3)

    def _by_part(self, matrix: Float[np.ndarray, "nodes modes"]) -> np.ndarray:
        """Its rows at positive v_x, as [cosine or sine, (1,) 1, |v_x|, k_x]."""
        parts = np.stack(np.split(matrix[self.nodes // 2 :], 2, axis=1))
        return parts.reshape(2, *[1] * len(self.mirrored), *parts.shape[1:])


class CellTransform(Transform):
    """For one cell, where it is v_x that fills the columns."""

    def forward(self, f: Float[Array, "*velocity 1"]) -> Float[Array, "*modes"]:
        """The modes of f: on each axis the cosines, and then the sines."""
        modes = matmul(f[..., 0], self._analysis(False).T)
        for axis, mirrored in enumerate(self.mirrored):
            modes = _along(self._analysis(mirrored), modes, axis)
        return modes

    def _convolve(self, modes: Array, stack: Array, parity: Parity) -> Sequence[Array]:
        values = matmul(self._at_modes(stack) * modes, self._synthesis(False, parity[-1]).T)
        return jnp.split(self._across(values, parity), len(stack))


class ProductTransform(Transform):
    """For a gas that is a product of one factor on each axis, as a Maxwellian is.

    Each factor is split into its waves, f_x(v) = sum_k wave_k(v). A convolution is then
    sum multiplier[k_z, k_y, k_x] wave_kz(v_z) wave_ky(v_y) wave_kx(v_x). A cosine and a sine of one
    wave number make one wave, so all sums but the last are half as large as for any other gas.
    """

    def forward(self, f: Sequence[Float[Array, "_ cells"]]) -> list[list[Array]]:
        """From the factors, z first: each one's waves [cell, k, node], even and turned odd."""
        axes = zip(f, (*self.mirrored, False))
        return [self._waves(factor, mirrored) for factor, mirrored in axes]

    def finish(self, values: Array) -> Float[Array, "*velocity cells"]:
        return super().finish(stored(values))

    def arrange(self, f: Sequence[Float[Array, "_ cells"]]) -> Array:
        values, *others = (materialise(factor.T) for factor in f)
        for factor in others:
            values = values[..., None] * jnp.expand_dims(factor, range(1, values.ndim))
        return values

    def _waves(self, factor: Float[Array, "nodes cells"], mirrored: bool) -> list[Array]:
        amplitudes = materialise(matmul(self._analysis(mirrored), factor)).T[..., None]
        waves = [amplitudes * self._synthesis(mirrored, odd).T for odd in (0, 1)]
        if mirrored:
            return waves
        halves = [jnp.split(wave, 2, axis=1) for wave in waves]
        return [
            jnp.pad(cosines, ((0, 0), (0, 1), (0, 0))) + jnp.pad(sines, ((0, 0), (1, 0), (0, 0)))
            for cosines, sines in halves
        ]

    def _convolve(self, modes: list[list[Array]], stack: Array, parity: Parity) -> Sequence[Array]:
        waves = [both[odd] for both, odd in zip(modes, parity)]
        stack = jnp.moveaxis(stack[:, *(slice(wave.shape[1]) for wave in waves)], 0, -2)
        first, *middle, along_x = waves
        values = jnp.tensordot(first, stack, (1, 0), precision="highest")
        for wave in middle:
            values = einsum("cky,czksx->cyzsx", wave, values)
        values = einsum("c...k,ckx->c...x", values, along_x)
        return jnp.unstack(values.swapaxes(1, 2) if middle else values, axis=-2)


class FourierTransform(Transform):
    """The same convolutions by FFTs, on the unfolded grid."""

    def forward(self, f: Float[Array, "*velocity cells"]) -> Inexact[Array, "cells *modes"]:
        """The modes of f, with the cell first."""
        if self.modes < self.nodes:
            for axis, mirrored in enumerate((*self.mirrored, False)):
                f = _along(self._synthesis(mirrored, 0) @ self._analysis(mirrored), f, axis)
        f = jnp.moveaxis(unfold(f, self.mirrored), -1, 0)
        return jnp.fft.rfftn(f, axes=range(1, f.ndim))

    def _convolve(self, modes: Array, stack: Array, parity: Parity) -> Sequence[Array]:
        return [self._one(modes, multiplier, parity) for multiplier in stack]

    def _one(self, modes: Array, multiplier: Array, parity: Parity) -> Array:
        multiplier = jnp.pad(multiplier, (0, (self.nodes - self.modes) // 2))
        k = np.rint(np.fft.fftfreq(self.nodes, 1 / self.nodes)).astype(int)
        for axis, odd in enumerate(parity[:-1]):
            sign = np.sign(k).reshape(-1, *[1] * (len(parity) - 1 - axis)) ** odd
            multiplier = sign * jnp.take(multiplier, np.abs(k), axis=axis)
        shape = (self.nodes,) * len(parity)
        values = jnp.fft.irfftn(modes * multiplier, shape, axes=range(1, modes.ndim))
        kept = tuple(slice(self.nodes // 2 if m else 0, None) for m in self.mirrored)
        return values[:, *kept]


def fastest_transform(nodes: int, mirrored: tuple[bool, ...], modes: int) -> Transform:
    """For many cells: choose by the size of the grid."""
    return (FourierTransform if modes > _MATRIX_LIMIT else SplitTransform)(nodes, mirrored, modes)


def unfold(f: Array, mirrored: tuple[bool, ...]) -> Array:
    """Restore the negative half of each mirrored leading axis."""
    for axis in np.flatnonzero(mirrored).tolist():
        f = jnp.concatenate([jnp.flip(f, axis), f], axis=axis)
    return f


def _along(matrix: np.ndarray, values: Array, axis: int) -> Array:
    """Apply a matrix along one axis."""
    before, after = values.shape[:axis], values.shape[axis + 1 :]
    stacked = np.broadcast_to(matrix, (math.prod(before), *matrix.shape))
    values = matmul(stacked, values.reshape(len(stacked), matrix.shape[1], -1))
    return values.reshape(*before, len(matrix), *after)


def _turn_negative_side(sides: Float[Array, "2 *across half cells"]) -> Array:
    """Between the order of increasing v_x and that of increasing |v_x|."""
    return jnp.where(_signs(sides) < 0, jnp.flip(sides, -2), sides)


def _signs(sides: Array) -> np.ndarray:
    """The sign of v_x, along a leading axis."""
    return np.array([-1.0, 1.0]).reshape(2, *[1] * (sides.ndim - 1))
