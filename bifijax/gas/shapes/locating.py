"""Where a position lies in a `GradedMesh`, and how much each point there adds to a field."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from numpy.polynomial import legendre

from bifijax._shared.arrays import is_traced, precision, real_array

if TYPE_CHECKING:
    from bifijax.gas.meshes import GradedMesh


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
    """How much each point of `element` adds to its polynomial at a position.

    With the position as s in [-1, 1], the weight of Gauss point i is Lagrange's product over the
    other points j of (s - points_j) / (points_i - points_j).
    """
    edges = real_array("edges", mesh.edges)
    s = 2 * (at - edges[element]) / jnp.diff(edges)[element] - 1
    points, others = legendre.leggauss(mesh.degree + 1)[0], ~np.eye(mesh.degree + 1, dtype=bool)
    ratios = (s[:, None, None] - points) / np.where(others, points[:, None] - points, 1.0)
    return jnp.prod(jnp.where(others, ratios, 1.0), axis=-1)
