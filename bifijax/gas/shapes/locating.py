"""Where a position lies in a mesh, and how much each point there adds to a field."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from numpy.polynomial import legendre

from bifijax._shared.arrays import einsum, is_traced, precision, real_array
from bifijax.gas.element_rules import lagrange

if TYPE_CHECKING:
    from bifijax.gas.meshes import GradedMesh


class Located(NamedTuple):
    """The element of each point in a plane, and the weights of its centers along each axis."""

    i: Int[Array, " n"]
    j: Int[Array, " n"]
    along_x: Float[Array, "n points"]
    along_y: Float[Array, "n points"]

    def read(self, values: Float[Array, "nx ny *rest"]) -> Float[Array, "n *rest"]:
        """A field at those points."""
        points, (nx, ny, *rest) = self.along_x.shape[1], values.shape
        split = values.reshape(nx // points, points, ny // points, points, *rest)
        return einsum("np,nq,npq...->n...", self.along_x, self.along_y, split[self.i, :, self.j])


def nan_outside(mesh: GradedMesh, at: Float[Array, " n"], name: str) -> Float[Array, "n 1"]:
    """One for a position in the mesh. One outside it raises, or if it is traced gives NaN."""
    is_inside = (at >= mesh.left - slack(mesh)) & (at <= mesh.right + slack(mesh))
    if not is_traced(is_inside) and not is_inside.all():
        raise ValueError(
            f"{name} = {at[~is_inside][0]:g} is outside the mesh [{mesh.left:g}, {mesh.right:g}]."
        )
    return jnp.where(is_inside, 1.0, jnp.nan)[:, None]


def slack(mesh: GradedMesh) -> Any:
    """How far round-off may move a position."""
    return 8 * float(jnp.finfo(precision()).eps) * abs(mesh.edges).max()


def element_of(mesh: GradedMesh, at: Float[Array, " n"]) -> Int[Array, " n"]:
    """The element that holds each position. An edge belongs to the element on its left."""
    return jnp.clip(jnp.searchsorted(real_array("edges", mesh.edges), at) - 1, 0, mesh.elements - 1)


def lagrange_weights(
    mesh: GradedMesh, element: Int[Array, " n"], at: Float[Array, " n"]
) -> Float[Array, "n points"]:
    """How much each point of `element` adds to its polynomial at a position."""
    edges = real_array("edges", mesh.edges)
    s = 2 * (at - edges[element]) / jnp.diff(edges)[element] - 1
    return lagrange(legendre.leggauss(mesh.degree + 1)[0], s)


def gas_element(
    axes: Sequence[GradedMesh], is_gas: Bool[np.ndarray, "_ _"], x: Array, y: Array
) -> tuple[Int[Array, " n"], Int[Array, " n"]]:
    """Of the elements that a point touches, the first that holds gas."""
    signs = np.array([[-1, -1, 1, 1], [-1, 1, -1, 1]])[..., None]
    i, j = (element_of(a, at + sign * slack(a)) for a, at, sign in zip(axes, (x, y), signs))
    first = jnp.argmax(jnp.asarray(is_gas)[i, j], axis=0)
    return i[first, np.arange(len(x))], j[first, np.arange(len(x))]


def in_product(
    axes: Sequence[GradedMesh], is_gas: Bool[np.ndarray, "_ _"], x: Array, y: Array
) -> Located:
    """Points in the product of two meshes, before any warp."""
    i, j = gas_element(axes, is_gas, x, y)
    along_x = lagrange_weights(axes[0], i, x) * nan_outside(axes[0], x, "x")
    along_y = lagrange_weights(axes[1], j, y) * nan_outside(axes[1], y, "y")
    return Located(i, j, along_x, along_y)
