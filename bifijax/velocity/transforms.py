"""Convolutions in velocity, by small matrix products or by FFTs.

All take f as [(v_z,) v_y, v_x, cell], where a mirrored axis holds its positive half, and
offer the same three steps: transform f once, convolve, and multiply two convolutions.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from bifijax._shared.arrays import matmul
from bifijax.velocity.carleman import Parity

# The most nodes an axis for which matrix products are used. The CPU figure comes from
# `python -m experiments.benchmark`. The others are not measured: they reflect that a TPU is
# built for matrix products and that a GPU has fast transforms.
_MATRIX_LIMIT = {"cpu": 128, "gpu": 64, "tpu": 1024}
_LEAST_SPLIT = 20


class MatrixTransform(NamedTuple):
    """Cosine and sine transforms as matrix products. Cells stay last, so nothing is transposed."""

    nodes: int
    mirrored: tuple[bool, ...]  # for each transverse axis

    def forward(self, f: Float[Array, "*velocity cells"]) -> Float[Array, "*modes cells"]:
        """The modes of f: on each axis the cosines, and then the sines."""
        for axis, mirrored in enumerate((*self.mirrored, False)):
            f = _along(self._analysis(mirrored), f, axis)
        return f

    def product(self, modes: Array, pair: Float[Array, "2 *modes"], parity: Parity) -> Array:
        """The product of two convolutions, in the layout that `finish` takes."""
        return self._convolve(modes, pair[0], parity) * self._convolve(modes, pair[1], parity)

    def convolve(self, modes: Array, multiplier: Float[Array, "*modes"]) -> Array:
        """One convolution that is even in every axis, in the layout that `finish` takes."""
        return self._convolve(modes, multiplier, (0,) * multiplier.ndim)

    def finish(self, values: Array) -> Float[Array, "*velocity cells"]:
        """The values are already on the stored nodes."""
        return values

    def _convolve(self, modes: Array, multiplier: Array, parity: Parity) -> Array:
        matrices = self._at_modes(multiplier)[..., None, :] * self._synthesis(False, parity[-1])
        return self._across(matmul(matrices, modes), parity)

    def _at_modes(self, multiplier: Array) -> Array:
        for axis, mirrored in enumerate((*self.mirrored, False), start=-1 - len(self.mirrored)):
            multiplier = jnp.take(multiplier, self._wave_numbers(mirrored), axis=axis)
        return multiplier

    def _across(self, values: Array, parity: Parity) -> Array:
        """Modes to nodes on the transverse axes."""
        for axis, mirrored in enumerate(self.mirrored):
            values = _along(self._synthesis(mirrored, parity[axis]), values, axis)
        return values

    def _wave_numbers(self, mirrored: bool) -> np.ndarray:
        """Those of the cosines, then those of the sines, which a mirrored axis lacks."""
        cosines = np.arange(self.nodes // 2)
        return cosines if mirrored else np.concatenate([cosines, cosines + 1])

    def _synthesis(self, mirrored: bool, odd: int) -> np.ndarray:
        """Modes to nodes. An odd multiplier turns cosines to sines, and sines to -cosines."""
        half, k = self.nodes // 2, self._wave_numbers(mirrored)
        position = np.arange(0 if mirrored else -half, half) + 0.5
        quarter_turns = odd + (np.arange(len(k)) >= half)
        return np.cos(np.pi * (position[:, None] * k / half - quarter_turns / 2))

    def _analysis(self, mirrored: bool) -> np.ndarray:
        columns = self._synthesis(mirrored, 0)
        return (columns / np.sum(columns**2, axis=0)).T


class SplitTransform(MatrixTransform):
    """The same, with the even and odd parts along v_x transformed apart on half the nodes.

    That saves a third of the arithmetic, which pays on all but the smallest grids.
    """

    def product(self, modes: Array, pair: Float[Array, "2 *modes"], parity: Parity) -> Array:
        both = self._convolve(modes, pair, parity)
        return both[..., 0, :, :] * both[..., 1, :, :]

    def convolve(self, modes: Array, multiplier: Float[Array, "*modes"]) -> Array:
        return self._convolve(modes, multiplier[None], (0,) * multiplier.ndim)[..., 0, :, :]

    def finish(self, values: Array) -> Float[Array, "*velocity cells"]:
        """Join the values at negative and at positive v_x."""
        return jnp.concatenate([values[..., 0, ::-1, :], values[..., 1, :, :]], axis=-2)

    def _convolve(self, modes: Array, multiplier: Array, parity: Parity) -> Array:
        """Take a stack of multipliers. The result is [(v_z,) v_y, sign, stack, |v_x|, cell].

        Where the multipliers are odd in x it lacks a sign, which cancels in the product.
        """
        half, count, lead = self.nodes // 2, len(multiplier), modes.shape[:-2]
        stack = jnp.moveaxis(self._at_modes(multiplier).reshape(count, *lead, 2, 1, half), 0, -3)
        inverse = self._synthesis(False, parity[-1])[half:].reshape(half, 2, half).swapaxes(0, 1)
        matrices = (stack * inverse[:, None]).reshape(*lead, 2, count * half, half)
        values = self._across(matmul(matrices, modes.reshape(*lead, 2, half, -1)), parity)
        values = values.reshape(*lead, 2, count, half, -1)
        # (even - odd, odd + even), written so that its reverse derivative needs no reduction.
        return values + np.array([-1.0, 1.0])[:, None, None, None] * jnp.flip(values, -4)


class FourierTransform(NamedTuple):
    """The same convolutions by FFTs, on the unfolded grid."""

    nodes: int
    mirrored: tuple[bool, ...]

    def forward(self, f: Float[Array, "*velocity cells"]) -> Inexact[Array, "cells *modes"]:
        """The modes of f, with the cell first."""
        f = jnp.moveaxis(unfold(f, self.mirrored), -1, 0)
        return jnp.fft.rfftn(f, axes=range(1, f.ndim))

    def product(self, modes: Array, pair: Float[Array, "2 *modes"], parity: Parity) -> Array:
        """The product of two convolutions, in the layout that `finish` takes."""
        return self._convolve(modes, pair[0], parity) * self._convolve(modes, pair[1], parity)

    def convolve(self, modes: Array, multiplier: Float[Array, "*modes"]) -> Array:
        """One convolution that is even in every axis, in the layout that `finish` takes."""
        return self._convolve(modes, multiplier, (0,) * multiplier.ndim)

    def finish(self, values: Array) -> Float[Array, "*velocity cells"]:
        """The values are already on the stored nodes."""
        return values

    def _convolve(self, modes: Array, multiplier: Array, parity: Parity) -> Array:
        k = np.rint(np.fft.fftfreq(self.nodes, 1 / self.nodes)).astype(int)
        for axis, odd in enumerate(parity[:-1]):
            sign = np.sign(k).reshape(-1, *[1] * (len(parity) - 1 - axis)) ** odd
            multiplier = sign * jnp.take(multiplier, np.abs(k), axis=axis)
        shape = (self.nodes,) * len(parity)
        values = jnp.fft.irfftn(modes * multiplier, shape, axes=range(1, modes.ndim))
        stored = tuple(slice(self.nodes // 2 if m else 0, None) for m in self.mirrored)
        return jnp.moveaxis(values, 0, -1)[stored]


Transform = MatrixTransform | FourierTransform


def fastest_transform(nodes: int, mirrored: tuple[bool, ...]) -> Transform:
    """Choose by the size of the grid and the back end."""
    if nodes > _MATRIX_LIMIT.get(jax.default_backend(), _MATRIX_LIMIT["gpu"]):
        return FourierTransform(nodes, mirrored)
    return (SplitTransform if nodes >= _LEAST_SPLIT else MatrixTransform)(nodes, mirrored)


def unfold(f: Array, mirrored: tuple[bool, ...]) -> Array:
    """Restore the negative half of each mirrored leading axis."""
    for axis in np.flatnonzero(mirrored).tolist():
        f = jnp.concatenate([jnp.flip(f, axis), f], axis=axis)
    return f


def _along(matrix: np.ndarray, values: Array, axis: int) -> Array:
    """Apply a square matrix along one axis."""
    batch = math.prod(values.shape[:axis])
    stacked = np.broadcast_to(matrix, (batch, *matrix.shape))
    return matmul(stacked, values.reshape(batch, len(matrix), -1)).reshape(values.shape)
