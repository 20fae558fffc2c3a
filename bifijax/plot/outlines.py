"""The true shape of a `Rectangle`, and its fields on a grid of pixels, for a map.

Pixels are laid on the mesh's two axes, where a field is a product of polynomials, and are then
carried by any warp.
"""

import jax
import numpy as np
from jaxtyping import Float

from bifijax.gas.rectangle import Rectangle, is_warped, true_lattice
from bifijax.gas.shapes.filling import covered
from bifijax.gas.shapes.warping import mapped_grid

_ALONG_ELEMENT = 12  # points of an outline


def true_grid(mesh: Rectangle, x: np.ndarray, y: np.ndarray) -> Float[np.ndarray, "2 x y"]:
    """The true places of the grid of these positions on the mesh's axes."""
    if not is_warped(mesh):
        return np.stack(np.meshgrid(x, y, indexing="ij"))
    return np.asarray(mapped_grid((mesh.x, mesh.y), true_lattice(mesh), x, y))


def outline(mesh: Rectangle, solid: int | None = None) -> Float[np.ndarray, "points 2"]:
    """The closed curve round the solid of this number, or round the whole mesh."""
    axes = mesh.x, mesh.y
    spans = [slice(0, axis.elements) for axis in axes]
    spans = spans if solid is None else list(covered(axes, mesh.solids[solid], solid))
    count = _ALONG_ELEMENT if is_warped(mesh) else 1
    x, y = (
        np.interp(
            np.arange(count * s.start, count * s.stop + 1) / count, range(len(a.edges)), a.edges
        )
        for a, s in zip(axes, spans)
    )
    grid = np.moveaxis(true_grid(mesh, x, y), 0, -1)
    return np.concatenate([grid[:, 0], grid[-1], grid[::-1, -1], grid[0, ::-1]])


def at_true_grid(
    mesh: Rectangle, values: np.ndarray, x: np.ndarray, y: np.ndarray
) -> np.ma.MaskedArray:
    """A field [nx, ny, part] on the grid of these true positions, masked where there is no gas."""
    values = np.dstack([values, mesh.is_gas])
    if is_warped(mesh):  # traced, so that a point outside gives NaN
        found = np.asarray(jax.jit(lambda *at: mesh.interpolate(values, *at))(x[:, None], y))
    else:
        found = np.dstack([sampled(mesh, part, x, y).data for part in np.moveaxis(values, -1, 0)])
    is_empty = np.broadcast_to(~(found[..., -1:] > 0.5), found[..., :-1].shape)
    return np.ma.masked_array(found[..., :-1], is_empty)


def sampled(mesh: Rectangle, values: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ma.MaskedArray:
    """A field on the grid of these positions on the mesh's axes, masked in the solids."""
    along_x, along_y = (
        np.asarray(axis.interpolate(np.eye(axis.cells), at), float)
        for axis, at in ((mesh.x, x), (mesh.y, y))
    )
    is_solid = along_x @ mesh.is_gas @ along_y.T < 0.5
    return np.ma.masked_array(along_x @ values @ along_y.T, is_solid)


def sampled_linearly(
    mesh: Rectangle, values: np.ndarray, x: np.ndarray, y: np.ndarray
) -> np.ma.MaskedArray:
    """The same by straight lines between the gas's centers, which cannot overshoot."""
    along_x, along_y = (
        np.transpose([np.interp(at, axis.centers, unit) for unit in np.eye(axis.cells)])
        for axis, at in ((mesh.x, x), (mesh.y, y))
    )
    shares = np.maximum(along_x @ mesh.is_gas @ along_y.T, 1e-30)
    return np.ma.masked_array(
        along_x @ values @ along_y.T / shares, sampled(mesh, values, x, y).mask
    )
