"""Solving (rate + v . grad) f = source for every velocity, element by element downstream.

This serves any number of space axes. Arrays are [component, (v_y,) v_x, x(, y)]. Nothing enters
by the ends but what is put into the source, and the cost is linear in the elements.
"""

import functools
import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from bifijax._shared.fusion import transposed
from bifijax.solvers.steady.elements import Elements

Inverses = Inexact[Array, "*elements points points components velocities"]


class Sweeps:
    """The sweeps through the product of `axes`, each with the increasing, symmetric `speeds`.

    Space is mirrored for the negative velocities, so that all molecules travel one way. The
    arrays are then [element on each axis, point on each axis, component, velocity], which XLA
    vectorises over the velocities.
    """

    def __init__(self, axes: Sequence[Elements], speeds: Float[np.ndarray, " v"]) -> None:
        self.axes, self.dims, self.nodes = axes, len(axes), len(speeds)
        velocities = np.meshgrid(*[speeds] * self.dims, indexing="ij")[::-1]
        self.is_forward = [v.ravel() > 0 for v in velocities]
        # |v| / width for each element of each axis, in the order in which they are met.
        self.crossings = [
            np.abs(v.ravel()) / np.where(v.ravel() > 0, a.widths[:, None], a.widths[::-1, None])
            for a, v in zip(axes, velocities)
        ]

    def invert(self, rate: Array) -> Inverses:
        """Each element's matrix, inverted. The first axis of `rate` may have length one."""
        grid = [self.nodes] * self.dims + [axis.count * axis.points for axis in self.axes]
        rate = self._downstream(jnp.broadcast_to(rate, (len(rate), *grid)))
        size = math.prod(axis.points for axis in self.axes)
        rate = rate.reshape(*rate.shape[: self.dims], size, 1, *rate.shape[-2:])
        matrices = jnp.eye(size)[:, :, None, None] * rate
        for a, crossing in enumerate(self.crossings):
            factors = [x.block if b == a else np.eye(x.points) for b, x in enumerate(self.axes)]
            crossing = crossing.reshape(len(crossing), *[1] * (self.dims - a + 2), -1)
            matrices += functools.reduce(np.kron, factors)[:, :, None, None] * jnp.asarray(crossing)
        return _gauss_jordan(matrices)

    def solve(self, inverses: Inverses, source: Array) -> Array:
        """The distribution that `source` sustains."""
        return self._in_place(self._march(0, self._downstream(source), inverses))

    def _march(self, a: int, source: Array, inverses: Array) -> Array:
        """Pass through the elements of axis `a`, and within each through the later axes."""
        if a == self.dims:
            rows = source.reshape(-1, *source.shape[-2:])
            return sum(inverses[:, i] * row for i, row in enumerate(rows)).reshape(source.shape)  # type: ignore[union-attr]
        axis, point = self.axes[a], self.dims - 1  # where this axis's points lie in one element
        lift = axis.lift.reshape(-1, *[1] * (source.ndim - 2 - point))

        def element(upstream: Array, items: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            crossing, own, inverse = items
            f = self._march(a + 1, own + crossing * lift * upstream, inverse)
            return jax.lax.index_in_dim(f, axis.points - 1, point), f

        nothing = jnp.zeros_like(jax.lax.index_in_dim(source[0], 0, point))
        return jax.lax.scan(element, nothing, (jnp.asarray(self.crossings[a]), source, inverses))[1]

    def _mirrored(self, f: Array) -> Array:
        for a, is_forward in enumerate(self.is_forward):
            f = jnp.where(is_forward, f, jnp.flip(f, (a, self.dims + a)))
        return f

    @property
    def _order(self) -> list[int]:
        """[component, velocity, e, p, e, p] to [e, e, p, p, component, velocity]."""
        return [*range(2, 2 + 2 * self.dims, 2), *range(3, 2 + 2 * self.dims, 2), 0, 1]

    def _downstream(self, f: Array) -> Array:
        space = [n for axis in self.axes for n in (axis.count, axis.points)]
        return self._mirrored(transposed(f.reshape(len(f), -1, *space), self._order))

    def _in_place(self, f: Array) -> Array:
        f = transposed(self._mirrored(f), np.argsort(self._order).tolist())
        space = [axis.count * axis.points for axis in self.axes]
        return f.reshape(len(f), *[self.nodes] * self.dims, *space)


def _gauss_jordan(matrices: Inverses) -> Inverses:
    """Invert along the two axes of points. They are positive definite, so need no pivots.

    Written out, because a batched LAPACK call is far slower on matrices this small.
    """
    size = matrices.shape[-3]
    for k in range(size):
        is_k = (np.arange(size) == k)[:, None, None]
        row, column = matrices[..., k, None, :, :, :], matrices[..., :, k, None, :, :]
        row = jnp.where(is_k, 1.0, row) / row[..., k, None, :, :]
        matrices = jnp.where(is_k[:, None], row, jnp.where(is_k, 0.0, matrices) - column * row)
    return matrices
