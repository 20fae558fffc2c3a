"""Solving (nu + v . grad) f = source on curved elements, downstream for every velocity.

Each element's matrix is inverted for each velocity. Step t of a sweep then solves, for every
velocity at once, the element that is t-th in that velocity's own order (`ordering.py`):

    f_t = inverse_t (source_t + inward_t * what earlier steps left on the faces beyond).

About an axis, the angles of the `Disc` are swept in turn, each fed by the one before.

On a curved face, a point whose normal disagrees with the mean may get nothing from upstream. The
iteration makes up for that, as it does for the round-off of float32, in which all this is taken.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.arrays import einsum, matmul
from bifijax._shared.fusion import materialise, sum_of_products
from bifijax.solvers.steady.curved.elements import CurvedElements
from bifijax.solvers.steady.curved.ordering import Route, route, single, take
from bifijax.velocity.spaces import Field, KineticSpace

Inverses = Float[Array, "*groups steps points points n"]
Group = Float[Array, "layers n cells"]

_LAYER_SHARE = 0.7  # by which each layer counts less than the one before, of slower molecules


class OrderedSweeps:
    """The velocities are [layer, group, n] here. Layers stream alike, and a group is an angle."""

    def __init__(self, elements: CurvedElements, space: KineticSpace, velocity: list[Any]) -> None:
        self.elements, self.disc, shape = elements, space.disc, space.integral(0).shape
        groups, across = space.disc.shape if space.disc else (1, shape[1])
        self.shape = shape[0] // (groups * across), groups, across * shape[1]
        whole = [np.broadcast_to(v[..., 0], shape).reshape(self.shape)[0] for v in velocity]
        self.velocity, self.route = (
            single(np.stack(whole)),
            route(elements, np.stack(whole), self.shape[0]),
        )
        if self.disc is not None:
            speeds = np.repeat(self.disc.speeds, shape[1])
            self.turning = single(speeds[:, None] * elements.over_radius)  # c / r

    def invert(self, nu: Field) -> Inverses:
        """Each element's matrix, inverted. Layers share a mean of their collision frequencies."""
        elements, (layers, groups, n), order = self.elements, self.shape, self.route.order
        if nu.shape[:2] != (1, 1):
            shares = _LAYER_SHARE ** np.arange(layers)
            nu = einsum("l,lgnx->gnx", shares / shares.sum(), nu.reshape(*self.shape, -1))
        diagonal = single(nu)
        for lifted in single(elements.lifted):
            diagonal += jnp.maximum(-sum_of_products(self.velocity[..., None], lifted), 0)
        if self.disc is not None:
            diagonal += single(self.disc.own)[:, None, None] * self.turning
        size = elements.points**elements.dim
        rows = np.arange(groups * n).reshape(groups, 1, n) * elements.count + order
        slopes = single(elements.slopes).reshape(elements.dim, elements.count, -1)

        def inverted(items: tuple[Array, Array, Array]) -> Array:
            order, speeds, own = items
            matrices = sum_of_products(speeds.T, [take(each, order).T for each in slopes])
            unit = np.eye(size, dtype=np.float32)[..., None]
            return _gauss_jordan(matrices.reshape(size, size, -1) + unit * own.T)

        speeds = jnp.moveaxis(self.velocity, 0, -1)[:, None].repeat(elements.count, axis=1)
        items = order, speeds, take(diagonal.reshape(-1, size), rows)
        batches = groups * elements.count if elements.dim > 1 else 1  # each fits a core's cache
        found = jax.lax.map(inverted, tuple(x.reshape(batches, -1, *x.shape[3:]) for x in items))
        found = jnp.moveaxis(found.reshape(batches, size, size, -1, n), 3, 1)
        return found.reshape(groups, elements.count, size, size, n)

    def solve(self, inverses: Inverses, source: Field) -> Field:
        """The distribution that `source` sustains, if nothing enters by the boundary."""
        by_group = source.astype(np.float32).reshape(*self.shape, -1).swapaxes(0, 1)
        swept = functools.partial(_swept, tuple(map(tuple, self.elements.on_side.tolist())))
        items = inverses, self.route, by_group
        if self.disc is None:
            f = swept(*jax.tree.map(lambda each: each[0], items))
            return f.reshape(source.shape).astype(source.dtype)

        def angle(between: Group, item: tuple[Any, ...]) -> tuple[Group, Group]:
            share, earlier, (inverses, route, source) = item
            f = swept(inverses, route, source - earlier * self.turning * between)
            return (f - (1 - share) * between) / share, f

        angles = single(self.disc.shares), single(self.disc.earlier), items
        f = jax.lax.scan(angle, jnp.zeros_like(by_group[0]), angles)[1]
        return f.swapaxes(0, 1).reshape(source.shape).astype(source.dtype)


def _passed(
    on_side: Any, inverses: Inverses, route: Route, source: Group, is_adjoint: bool = False
) -> Group:
    """One group's sweep. Its adjoint goes upstream, and weighs what an element leaves on a face."""
    (steps, size, _, n), places = inverses.shape, len(on_side[0])
    to_faces = np.eye(size, dtype=np.float32)[np.ravel(on_side)].T

    def step(faces: Array, item: tuple[Any, ...]) -> tuple[Array, Array]:
        number, own, inverse, beyond, inward = item
        entering = take(faces.reshape(-1, places), beyond) * (1 if is_adjoint else inward)
        right = own.reshape(-1, size) + matmul(entering.reshape(-1, to_faces.shape[1]), to_faces.T)
        columns = jnp.unstack(inverse[:, :, None], axis=0 if is_adjoint else 1)
        f = sum_of_products(columns, materialise(right.T.reshape(size, -1, n)))
        f = materialise(f).reshape(size, -1).T
        left = matmul(f, to_faces).reshape(entering.shape) * (inward if is_adjoint else 1)
        return jax.lax.dynamic_update_index_in_dim(faces, left, number, 0), f

    rows = take(source.reshape(-1, size), route.in_order)
    items = np.arange(steps), rows, inverses, route.beyond, route.inward
    faces = jnp.zeros((*route.beyond.shape, places), np.float32)
    f = jax.lax.scan(step, faces, items, reverse=is_adjoint)[1]
    return take(f.reshape(-1, size), route.in_place).reshape(source.shape)


@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def _swept(on_side: Any, inverses: Inverses, route: Route, source: Group) -> Group:
    """JAX's own transpose would copy all the faces at each step."""
    return _passed(on_side, inverses, route, source)


_swept.defvjp(
    lambda on_side, *arguments: (_passed(on_side, *arguments), arguments[:2]),
    lambda on_side, kept, weights: (None, None, _passed(on_side, kept[0], kept[1], weights, True)),
)


def _gauss_jordan(matrices: Float[Array, "n n batch"]) -> Float[Array, "n n batch"]:
    """As in `_shared/inverses.py`, but as a loop, since written out it would be long to compile."""

    def eliminate(k: Array, matrices: Array) -> Array:
        is_k = (np.arange(len(matrices)) == k)[:, None]
        row, column = (jax.lax.dynamic_index_in_dim(matrices, k, axis) for axis in (0, 1))
        row = materialise(jnp.where(is_k, 1.0, row) / jax.lax.dynamic_index_in_dim(row, k, 1))
        others = jnp.where(is_k, 0.0, matrices) - materialise(column) * row
        return jnp.where(is_k[:, None], row, others)

    return jax.lax.fori_loop(0, len(matrices), eliminate, matrices)
