"""A rectangle of gas, with solid blocks in it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from bifijax._shared.arrays import einsum, fixed_number, real_array, short_list
from bifijax.gas.meshes import (
    GradedMesh,
    as_drawn,
    changed,
    with_edges,
    with_lines_moved,
)
from bifijax.gas.shapes.blocks import Block as Block  # pickles name it here
from bifijax.gas.shapes.blocks import block_list, check_inside, fixed_places, fixed_span
from bifijax.gas.shapes.grading import graded_edges
from bifijax.gas.shapes.locating import element_of, lagrange_weights, nan_outside, slack
from bifijax.gas.shapes.moving import edge_at

GAS = -1  # in place of a block's number
HIGHEST_DEGREE = 4  # beyond it the sweep's modes lose too many digits


class Rectangle(eqx.Module):
    """The mesh of a steady problem in two dimensions: the product of two graded meshes.

    A field has the shape (nx, ny), and is given at `x.centers` and `y.centers`. `around` makes
    one for given solids. By hand, join meshes at each block's sides, to put edges there.

    Args:
        x, y: a `GradedMesh` each, of one degree up to 4. For a `RealGas`, lengths are in units of
            `gap`.
        solids: a list of `Block`.

    Raises:
        ValueError: if a block's side is on no edge, if two blocks overlap, or if they do not leave
            the gas in one piece.

    Example:
        >>> along = bj.GradedMesh(4, 0, 2) + bj.GradedMesh(3, 2, 3)
        >>> across = bj.GradedMesh(3, 0, 0.4) + bj.GradedMesh(3, 0.4, 1)
        >>> step = bj.Block(x=(2, 3), y=(0, 0.4), wall=bj.Wall(400.0))
        >>> mesh = bj.Rectangle(along, across, [step])
        >>> print(mesh.shape, f"{mesh.weights.sum():.1f}")
        (21, 18) 2.6
    """

    x: GradedMesh
    y: GradedMesh
    solids: tuple[Block, ...]

    def __init__(self, x: GradedMesh, y: GradedMesh, solids: Sequence[Block] = ()) -> None:
        for name, axis in ("x", x), ("y", y):
            if not isinstance(axis, GradedMesh):
                raise ValueError(
                    f"A Rectangle's {name} must be a GradedMesh, not {axis!r:.60}. Only steady "
                    "problems have two dimensions, and a Mesh is for transient ones."
                )
        if x.degree != y.degree or x.degree > HIGHEST_DEGREE:
            raise ValueError(
                f"A Rectangle's meshes must have one degree, of at most {HIGHEST_DEGREE}, not "
                f"{x.degree} and {y.degree}. Refine with more elements."
            )
        self.x, self.y, self.solids = x, y, block_list(solids)
        _check_one_piece(self)

    @classmethod
    def around(
        cls,
        solids: Sequence[Block] = (),
        x: Sequence[float] = (0.0, 1.0),
        y: Sequence[float] = (0.0, 1.0),
        edges_x: Sequence[float] = (),
        edges_y: Sequence[float] = (),
        fineness: float = 1,
    ) -> Rectangle:
        """A mesh for these solids, graded strongly towards their corners and mildly to the sides.

        Args:
            solids: a list of `Block`.
            x, y: the box, as pairs (start, end) of plain numbers. For dimensions that depend on z,
                draw typical ones and call `moved`.
            edges_x, edges_y: further places at which a side changes, as from a wall to an opening.
            fineness: from 0.25 to 16. At 2, the elements at a corner are a quarter as wide, and
                there are about three times as many in all.

        Raises:
            ValueError: if a solid or an edge is outside the box, or as for `Rectangle`.

        Example:
            >>> beam = bj.Block(x=(0, 10), y=(1.5, 3.5), wall=bj.Wall(293.0))
            >>> mesh = bj.Rectangle.around([beam], x=(0, 40), y=(0, 40))
            >>> print(f"{mesh.moved(x={10: 12}).weights.sum():.0f}")
            1576
        """
        blocks = block_list(solids)
        box = np.array([fixed_span("The box's x", x), fixed_span("The box's y", y)])
        spans = np.reshape([(block.x, block.y) for block in blocks], (-1, 2, 2))
        marks = [fixed_places("edges_x", edges_x), fixed_places("edges_y", edges_y)]
        for axis, name in enumerate("xy"):
            for number, span in enumerate(spans[:, axis]):
                check_inside(f"Block {number} has a side", name, span, box[axis])
            check_inside(f"edges_{name} has an edge", name, marks[axis], box[axis])
        if not 0.25 <= (fineness := fixed_number("fineness", fineness)) <= 16:
            raise ValueError(f"fineness must be from 0.25 to 16, not {fineness:g}.")
        edges = graded_edges(box, spans, marks, fineness)
        along_x, along_y = (with_edges(GradedMesh(1), *each) for each in zip(edges, marks))
        return cls(along_x, along_y, blocks)

    def moved(
        self, x: Mapping[float, ArrayLike] | None = None, y: Mapping[float, ArrayLike] | None = None
    ) -> Rectangle:
        """The same mesh with some of its lines moved, and what lies between them stretched.

        A line runs across the whole mesh, and takes along every solid's side that is on it. Ends,
        sides of solids, `edges_x` and `edges_y` stay unless they are named. Fields keep their
        shapes, and a side's function still sees the drawn (x, y). New places cause no new
        compilation, and have derivatives.

        Args:
            x, y: {drawn place: new place}. A new place may depend on z.

        Raises:
            ValueError: if no line is at a drawn place, or if two lines cross. If they come from z,
                the run fails instead.
        """
        axes = {}
        for name, lines in ("x", x), ("y", y):
            sides = [side for block in self.solids for side in getattr(block, name)]
            if lines is not None:
                axes[name] = with_lines_moved(getattr(self, name), lines, sides, name)
        return changed(self, **axes)

    @property
    def shape(self) -> tuple[int, int]:
        """That of a field, (nx, ny)."""
        return self.x.cells, self.y.cells

    @property
    def cells(self) -> int:
        """The number of points at which a field is given."""
        return self.x.cells * self.y.cells

    @property
    def is_gas(self) -> Bool[np.ndarray, "nx ny"]:
        """False at the points inside solids, where every field is zero."""
        points = self.x.degree + 1
        return np.repeat(np.repeat(occupants(self) == GAS, points, axis=0), points, axis=1)

    @property
    def weights(self) -> Float[Array, "nx ny"]:
        """`jnp.sum(weights * field)` is the field's integral over the gas."""
        return self.x.weights[..., :, None] * self.y.weights[..., None, :] * self.is_gas

    def interpolate(self, values: ArrayLike, x: ArrayLike, y: ArrayLike) -> Float[Array, "..."]:
        """A field at any points. On a block's face the value is the gas's.

        Args:
            values: the field, with shape (nx, ny, ...).
            x, y: positions in the mesh's unit, which broadcast together.

        Returns:
            An array with the axes of the positions, and then the further axes of `values`.

        Raises:
            ValueError: if a point is outside the rectangle. Under `jit` or `vmap` it gives NaN.
        """
        values = real_array("values", values)
        if values.shape[:2] != self.shape:
            raise ValueError(
                f"values has shape {values.shape}, but its first two axes must be the mesh's "
                f"{self.shape}. For a sweep's rows, use jax.vmap."
            )
        x, y = real_array("x", x), real_array("y", y)
        shape = np.broadcast_shapes(x.shape, y.shape)
        x, y = (jnp.broadcast_to(position, shape).ravel() for position in (x, y))
        i, j = self._gas_element(x, y)
        along_x = lagrange_weights(self.x, i, x) * nan_outside(self.x, x, "x")
        along_y = lagrange_weights(self.y, j, y) * nan_outside(self.y, y, "y")
        points = self.x.degree + 1
        split = values.reshape(self.x.elements, points, self.y.elements, points, *values.shape[2:])
        found = einsum("np,nq,npq...->n...", along_x, along_y, split[i, :, j])
        return found.reshape(shape + values.shape[2:])

    def _gas_element(self, x: Array, y: Array) -> tuple[Int[Array, " n"], Int[Array, " n"]]:
        """Of the elements that a point touches, the first that holds gas."""
        signs = np.array([[-1, -1, 1, 1], [-1, 1, -1, 1]])[..., None]
        i = element_of(self.x, x + signs[0] * slack(self.x))
        j = element_of(self.y, y + signs[1] * slack(self.y))
        first = jnp.argmax(jnp.asarray(occupants(self) == GAS)[i, j], axis=0)
        return i[first, np.arange(len(x))], j[first, np.arange(len(x))]

    def __repr__(self) -> str:
        spans = ", ".join(f"Block(x={block.x}, y={block.y})" for block in self.solids)
        return f"Rectangle({self.x!r}, {self.y!r}" + (f", solids=[{spans}])" if spans else ")")


def mesh_axes(mesh: Any) -> tuple[Any, ...]:
    """The one-dimensional meshes of which any mesh is the product."""
    return (mesh.x, mesh.y) if isinstance(mesh, Rectangle) else (mesh,)


def solids_of(mesh: Any) -> tuple[Block, ...]:
    """The blocks in any mesh."""
    return mesh.solids if isinstance(mesh, Rectangle) else ()


def with_walls(mesh: Any, walls: Sequence[Any]) -> Any:
    """The same mesh, with one of these walls on each block."""
    blocks = tuple(Block(b.x, b.y, wall) for b, wall in zip(solids_of(mesh), walls, strict=True))
    return changed(mesh, solids=blocks) if blocks else mesh


def without_walls(mesh: Any) -> Any:
    """The shape alone: its blocks have None for a wall."""
    blocks = tuple(changed(block, wall=None) for block in solids_of(mesh))
    return changed(mesh, solids=blocks) if blocks else mesh


def true_spans(mesh: Rectangle) -> Float[np.ndarray, "blocks 2 2"]:
    """The x and the y of each block, where any move has put them."""
    spans = [
        axis.edges[[edge_at(as_drawn(axis).edges, side)[0] for side in span]]
        for block in mesh.solids
        for axis, span in ((mesh.x, block.x), (mesh.y, block.y))
    ]
    return np.reshape(spans, (-1, 2, 2))


def occupants(mesh: GradedMesh | Rectangle) -> Int[np.ndarray, " *elements"]:
    """The number of the block that fills each element, or `GAS`."""
    axes = [as_drawn(axis) for axis in mesh_axes(mesh)]
    found = np.full([axis.elements for axis in axes], GAS)
    for number, block in enumerate(solids_of(mesh)):
        spans = zip(axes, (block.x, block.y), "xy")
        filled = found[*(_covered(axis, span, number, name) for axis, span, name in spans)]
        if filled.max() != GAS:
            raise ValueError(
                f"Blocks {filled.max()} and {number} overlap. They may touch: build a larger "
                "solid from blocks that meet at their sides."
            )
        filled[...] = number
    return found


def _covered(axis: GradedMesh, span: tuple[float, float], number: int, name: str) -> slice:
    """The elements of one axis that a block covers."""
    edges, ends = axis.edges, []
    for position in span:
        nearest, is_there = edge_at(edges, position)
        if not is_there:
            if not axis.left < position < axis.right:
                raise ValueError(
                    f"Block {number} has a side at {name} = {position:g}, outside the mesh "
                    f"[{axis.left:g}, {axis.right:g}] and so on no edge of its elements. Both are "
                    "in the same unit, which for a RealGas is its gap."
                )
            raise ValueError(
                f"Block {number} has a side at {name} = {position:g}, which is not on an edge of "
                f"the elements; the nearest is {edges[nearest]:g}. Join two meshes there, as in "
                f"GradedMesh(4, {axis.left:g}, {position:g}) + GradedMesh(4, {position:g}, "
                f"{axis.right:g})."
            )
        ends.append(nearest)
    if ends[0] == ends[1]:
        raise ValueError(
            f"Block {number} covers no element along {name}. Give it a mesh of its own between "
            "two edges; one element is enough for a thin plate."
        )
    return slice(*ends)


def _check_one_piece(mesh: Rectangle) -> None:
    """Each sealed pocket would be steady with any amount of gas."""
    from scipy import ndimage

    labels, count = ndimage.label(occupants(mesh) == GAS)
    if count == 0:
        raise ValueError("The blocks fill the whole rectangle, and leave no gas.")
    if count > 1:
        corners = [np.argwhere(labels == label)[0] for label in range(1, count + 1)]
        x, y = as_drawn(mesh.x).edges, as_drawn(mesh.y).edges
        places = (f"({x[i]:g}, {y[j]:g})" for i, j in corners)
        raise ValueError(
            f"The blocks seal the gas into {count} separate pockets, which start at "
            f"{short_list(places, 4)}. Solve each as its own problem, or fill the others."
        )
