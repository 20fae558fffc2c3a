"""Finer meshes inside a given one. Each edge stays, and so does any move or warp.

Where a solution is smooth, a higher degree gains most. At a corner or in a Knudsen layer, only
smaller elements do. A level of `refined` takes both, which is hp-refinement.
"""

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np
from jaxtyping import Float

from bifijax._shared.arrays import real_array
from bifijax.gas.meshes import GradedMesh, as_drawn, changed, held_lines, is_moved, with_edges
from bifijax.gas.rectangle import HIGHEST_DEGREE, Rectangle, mesh_axes, solids_of, warp_of
from bifijax.gas.shapes.moving import edge_at
from bifijax.gas.shapes.warping import Warp, lobatto_points, mapped_grid, spread

MOST_LEVELS = 6  # with more, the layers are lost in round-off
_LAYER = 0.25  # the share of an element beside a line that is cut off as the next layer


def refined(mesh: Any, level: int) -> Any:
    """Each level adds a layer of elements on both sides of each line, and one degree.

    The lines are the ends, the sides of solids and any other marked ones. Once the degree is four,
    a level halves every element instead.
    """
    degree = mesh_axes(mesh)[0].degree
    raised = min(level, max(HIGHEST_DEGREE - degree, 0))
    return _cut(mesh, 2 ** (level - raised), level, degree + raised)


def halved(mesh: Any) -> Any:
    """With each element cut in two along each axis."""
    return _cut(mesh, 2, 0, mesh_axes(mesh)[0].degree)


def drawn_mesh(mesh: Any) -> Any:
    """A `GradedMesh` or a `Rectangle` before any move or warp."""
    drawn = with_axes(mesh, map(as_drawn, mesh_axes(mesh)))
    return drawn if warp_of(mesh) is None else changed(drawn, _warp=None)


def _cut(mesh: Any, parts: int, layers: int, degree: int) -> Any:
    axes = []
    for axis, name in zip(mesh_axes(mesh), "xy"):
        lines = [*held_lines(axis), *(s for block in solids_of(mesh) for s in getattr(block, name))]
        corners = np.array([edge_at(as_drawn(axis).edges, line)[0] for line in lines])
        near = _LAYER ** np.arange(1, layers + 1)[:, None] / parts
        places = [np.arange(parts * axis.elements + 1) / parts, corners - near, corners + near]
        inside = np.clip(np.concatenate([each.ravel() for each in places]), 0, axis.elements)
        axes.append(changed(_with_places(axis, np.unique(inside)), degree=degree))
    finer, warp = with_axes(mesh, axes), warp_of(mesh)
    if warp is None:
        return finer
    if warp.functions:
        return functools.reduce(Rectangle.warped, warp.functions, changed(finer, _warp=None))
    places = [spread(as_drawn(axis).edges, lobatto_points(axes)) for axis in axes]
    points = mapped_grid(mesh_axes(drawn_mesh(mesh)), warp.lattice, *(p.ravel() for p in places))
    return changed(
        finer, _warp=Warp(points.reshape(2, *places[0].shape, *places[1].shape), warp.misfit)
    )


def _with_places(axis: GradedMesh, places: Float[np.ndarray, " edges"]) -> GradedMesh:
    """With its edges at these places, which count its present elements from the left."""
    element = np.minimum(places.astype(int), axis.elements - 1)
    share = places - element
    drawn, moved = (
        (1 - share) * edges[element] + share * edges[element + 1]
        for edges in (as_drawn(axis).edges, axis.edges)
    )
    finer = with_edges(axis, drawn, held_lines(axis)[1:-1])
    return changed(finer, _moved=real_array("edges", moved)) if is_moved(axis) else finer


def with_axes(mesh: Any, axes: Iterable[GradedMesh]) -> Any:
    """The same `GradedMesh` or `Rectangle` with these axes, x first."""
    named = dict(zip("xy", axes))
    return changed(mesh, **named) if isinstance(mesh, Rectangle) else named["x"]
