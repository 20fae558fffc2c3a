"""The true points of a rectangle that has ellipses or a warp.

Each element is mapped by the polynomial through its Lobatto points, of the degree that f has
(isoparametric elements). Those points, of gas and solids alike, are the mesh's `lattice`.

An ellipse is drawn as its box. With (a, b) for a point of the box, measured from its centre in
half widths, the point moves to

    (a, b) / sqrt(1 + a^2 b^2),

which takes the box's sides to the unit circle. The gas around it moves with the nearest point of
the box, by a share that falls linearly to zero at the next solid or side.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import legendre

from bifijax._shared.arrays import array_module, as_known, contract, real_array
from bifijax._shared.cautions import Flags
from bifijax.gas.element_rules import differentiation, interpolation, lobatto_rule
from bifijax.gas.meshes import GradedMesh, as_drawn
from bifijax.gas.shapes.blocks import Block, Ellipse
from bifijax.gas.shapes.filling import GAS, covered, filling

Lattice = Float[Array, "*batch 2 x_elements points y_elements points"]
Map = Callable[[Any, Any], Any]

_WORST_MISFIT = 0.005
_ROUGH = (
    "The warp has a kink or waves within an element, so the mesh shows the shape only roughly. Put "
    "an edge at each kink, with edges_x or by joining two meshes, and give a wave three elements."
)


@jax.tree_util.register_pytree_node_class
class Warp:
    """What the user's maps make of a mesh.

    As a pytree it is arrays alone, so that a map which reads z causes no new compilation. The
    `functions`, which serve a finer mesh best, do not survive a JAX transformation.

    Attributes:
        misfit: how far the elements are from the maps, as a share of the lengths there.
    """

    def __init__(self, lattice: Lattice, misfit: Any = 0.0, functions: Sequence[Map] = ()) -> None:
        self.lattice, self.misfit, self.functions = lattice, misfit, tuple(functions)

    def tree_flatten(self) -> tuple[tuple[Any, Any], None]:
        return (self.lattice, self.misfit), None

    @classmethod
    def tree_unflatten(cls, _: None, children: Any) -> Warp:
        return cls(*children)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"functions": ()}  # which may be lambdas

    def __repr__(self) -> str:
        return "Warp(...)"


def lobatto_points(axes: Sequence[GradedMesh]) -> Float[np.ndarray, " points"]:
    """Of an element along each axis, in [-1, 1]."""
    return lobatto_rule(axes[0].degree + 2)[0]


def gauss_points(axes: Sequence[GradedMesh]) -> Float[np.ndarray, " centers"]:
    """The same for the centers, at which fields are given."""
    return legendre.leggauss(axes[0].degree + 1)[0]


def lattice(axes: Sequence[GradedMesh], solids: Sequence[Block], warp: Warp | None) -> Any:
    """The true points, as a NumPy array unless they depend on z."""
    if warp is not None:
        return as_known(warp.lattice)
    s = lobatto_points(axes)
    x, y = (spread(axis.edges, s) for axis in axes)
    x, y = x[..., None, None], y[..., None, None, :, :]
    drawn_x, drawn_y = (spread(as_drawn(axis).edges, s) for axis in axes)
    return array_module(x, y).stack(
        rounded(axes, solids, (drawn_x[..., None, None], drawn_y), (x, y)), axis=-5
    )


def rounded(
    axes: Sequence[GradedMesh], solids: Sequence[Block], drawn: Any, moved: Any
) -> list[Any]:
    """Where the ellipses take points, which are given as `drawn` and as `moved` with the axes."""
    xp = array_module(*moved)
    found, spans = xp.broadcast_arrays(*moved), [covered(axes, s, n) for n, s in enumerate(solids)]
    for solid, span in zip(solids, spans):
        if not isinstance(solid, Ellipse):
            continue
        fade, places, halves = 1.0, [], []
        for a, (axis, name) in enumerate(zip(axes, "xy")):
            edges, first, last = as_drawn(axis).edges, span[a].start, span[a].stop
            lines = {0, axis.elements, *(end for s in spans for end in (s[a].start, s[a].stop))}
            before = [line for line in sorted(lines) if line < first][-1:]
            after = [line for line in sorted(lines) if line > last][:1]
            shares = [0.0] * len(before) + [1.0, 1.0] + [0.0] * len(after)
            fade = fade * np.interp(drawn[a], edges[[*before, first, last, *after]], shares)
            start, end = (axis.edges[..., line] for line in (first, last))
            start, end = start if before else 2 * start - end, end if after else 2 * end - start
            if np.ndim(start):  # the meshes of a batch
                start, end = (each[..., None, None, None, None] for each in (start, end))
            is_within = (drawn[a] > edges[first]) & (drawn[a] < edges[last])
            place = (2 * moved[a] - start - end) / (end - start)
            centre = np.mean(getattr(solid, name))
            is_cut = (drawn[a] <= edges[first]) & (not before)
            is_cut |= (drawn[a] >= edges[last]) & (not after)
            places += [xp.where(is_within, place, np.sign(drawn[a] - centre) * ~is_cut)]
            halves += [(end - start) / 2]
        shrink = fade * ((1 + (places[0] * places[1]) ** 2) ** -0.5 - 1)
        found = [at + shrink * place * half for at, place, half in zip(found, places, halves)]
    return list(found)


def warped(axes: Sequence[GradedMesh], solids: Sequence[Block], old: Warp | None, map: Map) -> Warp:
    """After one more of the user's maps."""
    before, centers = lattice(axes, solids, old), gauss_points(axes)
    probes = at_places(before, centers, centers)
    flat = array_module(before).concatenate([before.reshape(2, -1), probes.reshape(2, -1)], axis=1)
    new, probed = jnp.split(_called(map, flat), [before[0].size], axis=1)
    new, probed = as_known(new.reshape(before.shape)), as_known(probed.reshape(probes.shape))
    misfit = _misfit(new, probed, filling(axes, solids) == GAS) + (old.misfit if old else 0.0)
    known = old is None or old.functions
    functions = [*(old.functions if old else ()), map] if known else []
    return Warp(real_array("The warp", new), jax.lax.stop_gradient(jnp.asarray(misfit)), functions)


def warp_flags(warp: Warp | None) -> Flags:
    """A warning for a map that its elements do not show."""
    return {} if warp is None else {_ROUGH: jnp.greater(warp.misfit, _WORST_MISFIT)}


def at_places(points: Lattice, s: np.ndarray, t: np.ndarray, slope: int | None = None) -> Any:
    """Each element's map at places in [-1, 1], or its derivative along the axis `slope`."""
    nodes = lobatto_rule(points.shape[-1])[0]
    matrices = [interpolation(nodes, at) for at in (s, t)]
    if slope is not None:
        matrices[slope] = matrices[slope] @ differentiation(nodes)
        points = points - points[..., :1, :, :1]  # which is exact, however thin the element
    return contract("ap,bq,...ipjq->...iajb", *matrices, points)


def jacobians(points: Lattice, s: np.ndarray) -> Float[Array, "*batch x_elements _ y_elements _"]:
    """The area that each element would have, if it were everywhere as it is at these places."""
    along, across = (at_places(points, s, s, axis) for axis in (0, 1))
    x, y = (..., 0, *[slice(None)] * 4), (..., 1, *[slice(None)] * 4)
    return along[x] * across[y] - across[x] * along[y]


def at_centers(points: Lattice) -> Float[Array, "*batch 2 nx ny"]:
    """The true places of a field's values."""
    centers = legendre.leggauss(points.shape[-1] - 1)[0]
    return _as_field(at_places(points, centers, centers))


def true_areas(points: Lattice) -> Float[Array, "*batch nx ny"]:
    """The weights that integrate a field over the plane."""
    centers, weights = legendre.leggauss(points.shape[-1] - 1)
    return _as_field(jacobians(points, centers) * (weights[:, None, None] * weights / 4))


def mapped_grid(
    axes: Sequence[GradedMesh], points: Lattice, x: np.ndarray, y: np.ndarray
) -> Float[Array, "2 x y"]:
    """The true places of the grid of these positions on `axes`, whose edges must be known."""
    matrices = []
    for axis, at in zip(axes, (x, y)):
        element = np.clip(np.searchsorted(axis.edges, at) - 1, 0, axis.elements - 1)
        s = 2 * (at - axis.edges[element]) / axis.widths[element] - 1
        own = np.eye(axis.elements)[element]
        matrices.append(own[:, :, None] * interpolation(lobatto_points(axes), s)[:, None])
    return contract("aip,bjq,kipjq->kab", *matrices, points)


def _as_field(values: Any) -> Any:
    *batch, columns, p, rows, q = values.shape
    return values.reshape(*batch, columns * p, rows * q)


def spread(edges: Any, s: np.ndarray) -> Float[Array, "*batch elements points"]:
    """The places s in each element. They are exact at the edges, so that neighbours meet."""
    return edges[..., :-1, None] * ((1 - s) / 2) + edges[..., 1:, None] * ((1 + s) / 2)


def _called(map: Map, points: Float[Array, "2 n"]) -> Float[Array, "2 n"]:
    """The map is written for one point, so that its own sums mean what they say."""
    if not callable(map):
        raise ValueError(f"warped takes a function from (x, y) to (X, Y), not {map!r:.60}.")

    def pair(x: Array, y: Array) -> Array:
        found = map(x, y)
        parts = list(found) if isinstance(found, tuple | list) or np.ndim(found) else [found]
        if len(parts) != 2 or any(np.ndim(part) for part in parts):
            raise ValueError(
                "The function of a warp must return the pair of numbers (X, Y) for one point "
                f"(x, y), but it returns shapes {[np.shape(part) for part in parts]}."
            )
        return jnp.stack([real_array("A warped point", part) for part in parts])

    try:
        return jax.vmap(pair, out_axes=1)(*real_array("points", points))
    except TypeError as error:
        raise ValueError(
            "The function of a warp must take two numbers, x and y, and be written in jax.numpy, "
            f"with jnp.where in place of `if`. It raised: {str(error).splitlines()[0]}"
        ) from error


def _misfit(points: Lattice, probed: Lattice, is_gas: np.ndarray) -> Any:
    """The worst distance from the map at the centers, over the element's or the mesh's size."""
    xp, centers = array_module(points), legendre.leggauss(probed.shape[-1])[0]
    errors = abs(at_places(points, centers, centers) - probed).max(axis=(0, 2, 4))
    sizes = xp.ptp(points, axis=(2, 4)).max(axis=0)
    middle = [at_places(points, np.zeros(1), np.zeros(1), axis)[:, :, 0, :, 0] for axis in (0, 1)]
    long, high = ((slope**2).sum(axis=0) ** 0.5 * is_gas for slope in middle)
    across = xp.minimum(long.sum(axis=0)[None], high.sum(axis=1)[:, None])
    with np.errstate(all="ignore"):  # a flat element is refused elsewhere
        return (errors / xp.minimum(sizes, across + ~is_gas))[is_gas].max()
