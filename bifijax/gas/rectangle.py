"""A rectangle of gas with solids in it: in a plane or about an axis, straight or warped."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from bifijax._shared.arrays import real_array
from bifijax._shared.fields import later_field, unpickle
from bifijax.gas.meshes import GradedMesh, changed, with_lines_moved
from bifijax.gas.shapes.blocks import Block as Block  # pickles name it here
from bifijax.gas.shapes.blocks import Ellipse, block_list
from bifijax.gas.shapes.filling import GAS, check_filling, filling
from bifijax.gas.shapes.grading import axes_around
from bifijax.gas.shapes.locating import in_product
from bifijax.gas.shapes.radial import Radial
from bifijax.gas.shapes.soundness import Rules, enforce, radius_rules, warp_rules
from bifijax.gas.shapes.unwarping import in_warped
from bifijax.gas.shapes.warping import Lattice, Map, Warp, at_centers, lattice, true_areas, warped

HIGHEST_DEGREE = 4  # beyond it the sweep's modes lose too many digits


class Rectangle(eqx.Module):
    """The mesh of a steady problem in two dimensions: the product of two graded meshes.

    A field has the shape (nx, ny), and is given at `points`: without an ellipse or a warp, at
    `x.centers` and `y.centers`. `around` makes one for given solids. By hand, join meshes at each
    solid's sides, to put edges there.

    Args:
        x, y: a `GradedMesh` each, of one degree up to 4. For a `RealGas`, lengths are in units of
            `gap`.
        solids: a list of `Block` and `Ellipse`.
        axisymmetric: whether x is an axis of symmetry and y the radius. If y starts at zero, the
            bottom of the boundary is None. Weights and totals are then of the whole body of
            revolution. The gas has no swirl, and takes no force.

    Raises:
        ValueError: if a block's side is on no edge, if two blocks overlap, if they do not leave
            the gas in one piece, or if a radius is negative.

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
    axisymmetric: bool = later_field(False, static=True)
    _warp: Warp | None = later_field(None)

    __setstate__ = unpickle

    def __init__(
        self, x: GradedMesh, y: GradedMesh, solids: Sequence[Block] = (), axisymmetric: bool = False
    ) -> None:
        if not isinstance(axisymmetric, bool | np.bool_):
            raise ValueError(f"axisymmetric must be True or False, not {axisymmetric!r:.60}.")
        for name, axis in ("x", x), ("y", y):
            if isinstance(axis, Radial):
                raise ValueError(
                    f"A Rectangle's {name} cannot be a Radial. Use a GradedMesh for the radius, "
                    "and axisymmetric=True."
                )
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
        self.axisymmetric, self._warp = bool(axisymmetric), None
        check_filling((x, y), self.solids)
        enforce(shape_rules(self))

    @classmethod
    def around(
        cls,
        solids: Sequence[Block] = (),
        x: Sequence[float] = (0.0, 1.0),
        y: Sequence[float] = (0.0, 1.0),
        edges_x: Sequence[float] = (),
        edges_y: Sequence[float] = (),
        fineness: float = 1,
        axisymmetric: bool = False,
    ) -> Rectangle:
        """A mesh for these solids, graded strongly towards their corners and mildly to the sides.

        Args:
            solids, axisymmetric: as for `Rectangle`.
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
        along_x, along_y = axes_around(block_list(solids), x, y, edges_x, edges_y, fineness)
        return cls(along_x, along_y, solids, axisymmetric)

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
        if self._warp is not None:
            raise ValueError("A warped mesh has no straight lines to move. Move first, then warp.")
        axes = {}
        for name, lines in ("x", x), ("y", y):
            sides = [side for block in self.solids for side in getattr(block, name)]
            if lines is not None:
                axes[name] = with_lines_moved(getattr(self, name), lines, sides, name)
        enforce(shape_rules(mesh := changed(self, **axes)))
        return mesh

    def warped(self, function: Map) -> Rectangle:
        """The same mesh with every point mapped, for a nozzle, a sloping wall or a rough floor.

        Fields keep their shapes, and a side's function still sees the drawn (x, y). A wall slides
        along itself. A new map causes no new compilation, and has derivatives.

        Args:
            function: from one point (x, y), as it is after any earlier move or warp, to (X, Y). It
                is written in `jax.numpy`, and may depend on z. It must be smooth within each
                element: put a kink on an edge, with `edges_x`. About an axis, Y is 0 where y is.

        Raises:
            ValueError: if it turns an element over, or gives a negative radius. If it depends on
                z, the run fails instead.

        Example:
            >>> wedge = bj.Rectangle.around().warped(lambda x, y: (x, y * (1 + x)))
            >>> print(f"{wedge.weights.sum():.2f}")
            1.50
        """
        mesh = changed(self, _warp=warped((self.x, self.y), self.solids, self._warp, function))
        enforce(shape_rules(mesh))
        return mesh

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
    def points(self) -> tuple[Float[Array, "nx ny"], Float[Array, "nx ny"]]:
        """The true x and y at which fields are given, after any move or warp."""
        x, y = jnp.unstack(real_array("points", at_centers(true_lattice(self))), axis=-3)
        return x, y

    @property
    def weights(self) -> Float[Array, "nx ny"]:
        """`jnp.sum(weights * field)` is the field's integral over the gas."""
        if is_warped(self):
            areas = real_array("weights", true_areas(true_lattice(self)))
        else:
            areas = self.x.weights[..., :, None] * self.y.weights[..., None, :]
        return (
            areas * self.is_gas * (2 * np.pi * self.points[1])
            if self.axisymmetric
            else areas * self.is_gas
        )

    def interpolate(self, values: ArrayLike, x: ArrayLike, y: ArrayLike) -> Float[Array, "..."]:
        """A field at any points. On a block's face the value is the gas's.

        Args:
            values: the field, with shape (nx, ny, ...).
            x, y: true positions in the mesh's unit, which broadcast together.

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
        is_gas = occupants(self) == GAS
        if is_warped(self):
            located = in_warped(true_lattice(self), is_gas, x, y)
        else:
            located = in_product((self.x, self.y), is_gas, x, y)
        return located.read(values).reshape(shape + values.shape[2:])

    def __repr__(self) -> str:
        spans = ", ".join(f"{type(s).__name__}(x={s.x}, y={s.y})" for s in self.solids)
        more = f", solids=[{spans}]" * bool(spans) + ", axisymmetric=True" * self.axisymmetric
        return f"Rectangle({self.x!r}, {self.y!r}{more})" + ".warped(...)" * bool(self._warp)


def mesh_axes(mesh: Any) -> tuple[Any, ...]:
    """The one-dimensional meshes of which any mesh is the product."""
    return (mesh.x, mesh.y) if isinstance(mesh, Rectangle) else (mesh,)


def solids_of(mesh: Any) -> tuple[Block, ...]:
    """The blocks in any mesh."""
    return mesh.solids if isinstance(mesh, Rectangle) else ()


def with_walls(mesh: Any, walls: Sequence[Any]) -> Any:
    """The same mesh, with one of these walls on each block."""
    blocks = tuple(type(b)(b.x, b.y, wall) for b, wall in zip(solids_of(mesh), walls, strict=True))
    return changed(mesh, solids=blocks) if blocks else mesh


def without_walls(mesh: Any) -> Any:
    """The shape alone: its blocks have None for a wall."""
    blocks = tuple(changed(block, wall=None) for block in solids_of(mesh))
    return changed(mesh, solids=blocks) if blocks else mesh


def occupants(mesh: GradedMesh | Rectangle) -> Int[np.ndarray, " *elements"]:
    """The number of the solid that fills each element, or `GAS`."""
    return filling(mesh_axes(mesh), solids_of(mesh))


def is_warped(mesh: Any) -> bool:
    """Whether any element is other than an upright rectangle."""
    return warp_of(mesh) is not None or any(isinstance(s, Ellipse) for s in solids_of(mesh))


def warp_of(mesh: Any) -> Warp | None:
    """That of any mesh."""
    return getattr(mesh, "_warp", None)


def true_lattice(mesh: Rectangle) -> Lattice:
    """The true places of each element's Lobatto points."""
    return lattice(mesh_axes(mesh), mesh.solids, warp_of(mesh))


def shape_rules(mesh: Any) -> Rules:
    """What the radii and the warp of a `Radial` or a `Rectangle` must meet."""
    if isinstance(mesh, Radial):
        return radius_rules(mesh)
    rules = radius_rules(mesh.y) if mesh.axisymmetric else {}
    if is_warped(mesh):
        is_gas = occupants(mesh) == GAS
        rules |= warp_rules(mesh_axes(mesh), true_lattice(mesh), is_gas, mesh.axisymmetric)
    return rules
