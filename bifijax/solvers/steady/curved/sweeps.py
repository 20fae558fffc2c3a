"""Solving (nu + v . grad) f = source on curved elements, downstream for every velocity.

1. For each velocity, an element's depth is one more than that of its deepest neighbour upstream,
   by the mean normal of the face between them. Sorting by depth gives an order in which to solve.
2. Each element's matrix is inverted for each velocity. Step t of a sweep then solves, for every
   velocity at once, the element that is t-th in that velocity's own order.
3. About an axis, the angles of the `Disc` are swept in turn, each fed by the one before.

On a curved face, a point whose normal disagrees with the mean may get nothing from upstream. The
iteration makes up for that, as it does for the round-off of float32, in which all this is taken.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from bifijax._shared.arrays import einsum, matmul
from bifijax._shared.fusion import materialise, sum_of_products
from bifijax.solvers.steady.curved.elements import CurvedElements
from bifijax.solvers.steady.elements import NONE
from bifijax.velocity.spaces import Field, KineticSpace

Inverses = Float[Array, "groups steps points points velocities"]

_GRAZING = 1e-5  # a face that a velocity crosses at a smaller angle decides no order


def _single(values: Any) -> Array:
    return jnp.asarray(jax.lax.stop_gradient(values), np.float32)


class OrderedSweeps:
    """The velocities are [layer, group, n] here. Layers stream alike, and a group is an angle."""

    def __init__(self, elements: CurvedElements, space: KineticSpace, velocity: list[Any]) -> None:
        self.elements, self.disc, shape = elements, space.disc, space.integral(0).shape
        self.groups = len(space.disc.angles) if space.disc else 1
        in_layer = shape[1] * (len(space.disc.weights) if space.disc else shape[1])
        self.shape = shape[0] * shape[1] // in_layer, self.groups, in_layer // self.groups
        self.velocity = np.stack(
            [self._arranged(np.broadcast_to(v[..., 0], shape))[0] for v in velocity]
        )
        self.places = np.eye(elements.points**elements.dim, dtype=np.float32)[
            elements.on_side.ravel()
        ]

        # [x or y, element, side, place], and for each velocity what enters by those points.
        sides, (layers, groups, n), count = np.arange(2 * elements.dim), self.shape, elements.count
        lifted = jnp.moveaxis(elements.split(_single(elements.lifted)), 0, 2)
        lifted = lifted[:, :, sides[:, None] // 2, elements.on_side]
        self.lifted, is_joined = lifted, (elements.neighbours != NONE).T
        self.order = self._order(lifted, is_joined)  # [group, step, n]
        at = np.arange(groups)[:, None, None], self.order, np.arange(n)
        rank = (
            jnp.zeros_like(self.order)
            .at[at]
            .set(np.arange(count, dtype=np.int32)[:, None], unique_indices=True)
        )

        layer, own = np.arange(layers)[:, None], np.arange(n)
        self.rows_in_order = (layer * n + own) * count + self.order[:, :, None]
        self.rows_in_place = (rank.swapaxes(1, 2)[:, None] * layers + layer[..., None]) * n + own[
            :, None
        ]
        beyond = rank[
            at[0][..., None], _take(np.maximum(elements.neighbours.T, 0), self.order), own[:, None]
        ]
        self.faces_upstream = (
            (beyond[:, :, None] * layers + layer[..., None]) * n + own[:, None]
        ) * len(sides) + (sides ^ 1)
        across = _take(jnp.moveaxis(lifted * is_joined[..., None], 0, 1), self.order)
        speeds = _single(self.velocity)[:, :, None, :, None, None]
        self.inward = jnp.maximum(-sum_of_products(speeds, jnp.moveaxis(across, 3, 0)), 0)

    def _arranged(self, values: Any) -> Any:
        return values.reshape(*self.shape, *values.shape[2:])

    def _order(self, lifted: Array, is_joined: np.ndarray) -> Int[Array, "groups steps n"]:
        elements, (_, groups, n) = self.elements, self.shape
        normals = jnp.sum(
            lifted * elements.split(_single(elements.metric.jacobian.ravel()))[:, elements.on_side],
            axis=-1,
        )
        velocity = _single(self.velocity).reshape(elements.dim, -1)
        least = _GRAZING * jnp.abs(normals).sum(axis=0)[..., None] * jnp.abs(velocity).sum(axis=0)
        is_upstream = (einsum("kes,kv->esv", normals, velocity) < -least) & is_joined[..., None]

        def deepen(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            depth, _, turns = state
            beside = jnp.where(is_upstream, depth[np.maximum(elements.neighbours.T, 0)] + 1, 0)
            deeper = jnp.max(beside, axis=1)
            return deeper, jnp.any(deeper != depth), turns + 1

        start = jnp.zeros((elements.count, groups * n), jnp.int32), jnp.array(True), jnp.int32(0)
        depth = jax.lax.while_loop(lambda s: s[1] & (s[2] < elements.count), deepen, start)[0]
        keys = depth.T * elements.count + np.arange(elements.count, dtype=np.int32)
        return (jnp.sort(keys, stable=False) % elements.count).reshape(groups, n, -1).swapaxes(1, 2)

    def invert(self, nu: Field) -> Inverses:
        """Each element's matrix, inverted. Layers share the mean of their collision frequencies."""
        elements, (layers, groups, n) = self.elements, self.shape
        size, velocity = len(self.places.T), _single(self.velocity)
        if nu.shape[:2] == (1, 1):
            nu = jnp.broadcast_to(nu, (groups, n, nu.shape[-1]))
        else:
            shares = 0.7 ** np.arange(layers)  # the first hold the slowest molecules
            nu = einsum("l,lgnx->gnx", shares / shares.sum(), self._arranged(nu))
        diagonal = _single(nu)
        for axis in range(elements.dim):
            diagonal += jnp.maximum(
                -sum_of_products(velocity[..., None], _single(elements.lifted[axis])), 0
            )
        if self.disc is not None:
            diagonal += _single(self.disc.own[:, None, None] * self._turning)
        rows = np.arange(groups * n).reshape(groups, 1, n) * elements.count + self.order
        diagonal = _take(diagonal.reshape(-1, size), rows)
        slopes = _single(elements.slopes).reshape(elements.dim, elements.count, -1)

        def inverted(items: tuple[Array, Array, Array]) -> Array:
            order, speeds, own = items
            parts = [_take(each, order).T for each in slopes]
            matrices = sum_of_products(speeds, parts).reshape(size, size, -1)
            return _gauss_jordan(matrices + np.eye(size, dtype=np.float32)[..., None] * own.T)

        speeds = jnp.broadcast_to(velocity[:, :, None], (elements.dim, *self.order.shape))
        batches = groups * elements.count if elements.dim > 1 else 1  # that fit a core's cache
        items = (
            self.order.reshape(batches, -1),
            speeds.reshape(elements.dim, batches, -1).swapaxes(0, 1),
            diagonal.reshape(batches, -1, size),
        )
        found = jax.lax.map(inverted, items)
        if batches == 1:
            found = jnp.moveaxis(found.reshape(size, size, -1, n), 2, 0)
        return found.reshape(groups, elements.count, size, size, n)

    @property
    def _turning(self) -> Float[Array, "n cells"]:
        """c / r."""
        assert self.disc is not None
        speeds = np.repeat(self.disc.speeds, self.shape[2] // len(self.disc.speeds))
        return speeds[:, None] * self.elements.over_radius

    def solve(self, inverses: Inverses, source: Field) -> Field:
        """The distribution that `source` sustains, if nothing enters by the boundary."""
        by_group = self._arranged(source.astype(np.float32)).swapaxes(0, 1)
        items = (
            by_group,
            inverses,
            self.rows_in_order,
            self.faces_upstream,
            self.inward,
            self.rows_in_place,
        )
        if self.disc is None:
            return (
                self._group(*(each[0] for each in items)).reshape(source.shape).astype(source.dtype)
            )
        turning = _single(self._turning)

        def angle(between: Array, item: tuple[Array, ...]) -> tuple[Array, Array]:
            share, earlier, source, *rest = item
            f = self._group(source - earlier * turning * between, *rest)
            return (f - (1 - share) * between) / share, f

        items = _single(self.disc.shares), _single(self.disc.earlier), *items
        f = jax.lax.scan(angle, jnp.zeros_like(by_group[0]), items)[1]
        return f.swapaxes(0, 1).reshape(source.shape).astype(source.dtype)

    def _group(
        self,
        source: Array,
        inverses: Array,
        in_order: Array,
        upstream: Array,
        inward: Array,
        in_place: Array,
    ) -> Float[Array, "layers n cells"]:
        (layers, _, n), (on_faces, size) = self.shape, self.places.shape
        on_face = self.elements.on_side.shape[1]

        def step(faces: Array, item: tuple[Array, ...]) -> tuple[Array, Array]:
            number, own, inverse, upstream, inward = item
            entering = (inward * _take(faces.reshape(-1, on_face), upstream)).reshape(-1, on_faces)
            right = (own.reshape(-1, size) + matmul(entering, self.places)).T.reshape(
                size, layers, n
            )
            f = materialise(
                sum_of_products(jnp.unstack(inverse[:, :, None], axis=1), materialise(right))
            )
            f = f.reshape(size, -1).T
            return jax.lax.dynamic_update_index_in_dim(
                faces, matmul(f, self.places.T), number, 0
            ), f

        count = self.elements.count
        items = (
            np.arange(count),
            _take(source.reshape(-1, size), in_order),
            inverses,
            upstream,
            inward,
        )
        f = jax.lax.scan(step, jnp.zeros((count, layers * n, on_faces), np.float32), items)[1]
        return _take(f.reshape(-1, size), in_place).reshape(source.shape)


def _gauss_jordan(matrices: Float[Array, "n n batch"]) -> Float[Array, "n n batch"]:
    """As in `_shared/inverses.py`, but as a loop, since written out it would be long to compile."""

    def eliminate(k: Array, matrices: Array) -> Array:
        is_k = (np.arange(len(matrices)) == k)[:, None]
        row, column = (jax.lax.dynamic_index_in_dim(matrices, k, axis) for axis in (0, 1))
        row = materialise(jnp.where(is_k, 1.0, row) / jax.lax.dynamic_index_in_dim(row, k, 1))
        return jnp.where(
            is_k[:, None], row, jnp.where(is_k, 0.0, matrices) - materialise(column) * row
        )

    return jax.lax.fori_loop(0, len(matrices), eliminate, matrices)


def _take(values: Any, rows: Array) -> Array:
    return jnp.asarray(values).at[rows].get(mode="promise_in_bounds")
