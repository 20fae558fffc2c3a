"""The points in space at which fields are given."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float
from numpy.polynomial import legendre

from bifijax._shared.arrays import (
    einsum,
    fixed_number,
    is_traced,
    precision,
    real_array,
    require_memory,
    whole_number,
)
from bifijax._shared.fields import later_field, unpickle
from bifijax.gas.shapes.locating import element_of, lagrange_weights, nan_outside
from bifijax.gas.shapes.moving import moved_edges

_GRADING = 2.4  # the power p in `GradedMesh`
_MOST_ELEMENTS, _HIGHEST_DEGREE = 2048, 8


class Mesh(eqx.Module):
    """Equal cells along x, for a `Problem`.

    Args:
        cells: how many. A field on this mesh has the shape (cells,).
        left, right: the ends, as plain numbers in the problem's unit of length.

    Raises:
        ValueError: if there is no cell, if `right` does not exceed `left`, or if any argument
            depends on z.
    """

    cells: int = eqx.field(static=True)
    left: float = eqx.field(static=True)
    right: float = eqx.field(static=True)

    def __init__(self, cells: int, left: float = 0.0, right: float = 1.0) -> None:
        self.cells = whole_number("cells", cells)
        self.left, self.right = _interval(left, right)
        require_memory(400 * self.cells, f"A mesh of {cells} cells", "Use fewer cells.")

    @property
    def shape(self) -> tuple[int]:
        """That of a field."""
        return (self.cells,)

    @property
    def spacing(self) -> float:
        """The width of a cell."""
        return (self.right - self.left) / self.cells

    @property
    def centers(self) -> Float[Array, " cells"]:
        """The middle of each cell, with shape (cells,)."""
        return jnp.asarray(self.left + self.spacing * (np.arange(self.cells) + 0.5), precision())


class GradedMesh(eqx.Module):
    """The mesh of a steady problem: elements that shrink towards both ends.

    A field is a polynomial in each element, given by its values at the element's Gauss points, so
    it has the shape (elements * (degree + 1),). The edges lie at t^p / (t^p + (1 - t)^p) of the
    way, for evenly spaced t and p = 2.4, so more elements refine the middle as well as the ends. `a
    + b` joins two meshes that touch.

    Args:
        elements: how many, up to 2048. The default resolves most flows.
        left, right: the ends, as plain numbers. For a `RealGas`, lengths are in units of `gap`.
        degree: of the polynomials, from 1 to 8.

    Raises:
        ValueError: if an argument is out of range or depends on z.

    Example:
        >>> mesh = bj.GradedMesh(4, 0, 1) + bj.GradedMesh(4, 1, 3)
        >>> print(mesh.shape, f"{mesh.weights @ mesh.centers**2:.3f}")
        (24,) 9.000
    """

    _edges: tuple[float, ...] = eqx.field(static=True)  # as drawn
    degree: int = eqx.field(static=True)
    _held: tuple[float, ...] = later_field((), static=True)  # edges that move only if named
    _moved: Float[Array, " elements+1"] | None = later_field(None)

    __setstate__ = unpickle

    def __init__(
        self, elements: int = 8, left: float = 0.0, right: float = 1.0, degree: int = 2
    ) -> None:
        count, (start, end) = whole_number("elements", elements), _interval(left, right)
        self.degree = whole_number("degree", degree)
        if count > _MOST_ELEMENTS or self.degree > _HIGHEST_DEGREE:
            raise ValueError(
                f"A GradedMesh has at most {_MOST_ELEMENTS} elements and a degree of at most "
                f"{_HIGHEST_DEGREE}, not {count} and {degree}. The default resolves most flows."
            )
        rising = (np.arange(1, count) / count) ** _GRADING
        inner = start + (end - start) * rising / (rising + rising[::-1])
        self._edges, self._held, self._moved = (start, *inner.tolist(), end), (), None

    def moved(self, x: Mapping[float, ArrayLike]) -> GradedMesh:
        """The same mesh with some of its edges moved, and the elements between them stretched.

        Fields keep their shapes. New places cause no new compilation, and have derivatives.

        Args:
            x: {drawn place: new place}, for ends or other edges. A new place may depend on z.
                An end that is not named stays.

        Raises:
            ValueError: if no edge is at a drawn place, or if two lines cross. If they come from z,
                the run fails instead.

        Example:
            >>> print(f"{bj.GradedMesh().moved({1: 1.25}).weights.sum():.2f}")
            1.25
        """
        return with_lines_moved(self, x, (), "x")

    @property
    def edges(self) -> Any:
        """The ends of the elements, as a NumPy array unless they depend on z."""
        if is_traced(self._moved):
            return self._moved
        return np.array(self._edges if self._moved is None else self._moved, float)

    @property
    def widths(self) -> Any:
        """Those of the elements, as the same kind of array."""
        return self.edges[..., 1:] - self.edges[..., :-1]

    @property
    def elements(self) -> int:
        """The number of elements."""
        return len(self._edges) - 1

    @property
    def cells(self) -> int:
        """The number of points at which a field is given."""
        return self.elements * (self.degree + 1)

    @property
    def shape(self) -> tuple[int]:
        """That of a field."""
        return (self.cells,)

    @property
    def left(self) -> Any:
        """The left end."""
        return self._edges[0] if self._moved is None else self.edges.T[0]

    @property
    def right(self) -> Any:
        """The right end."""
        return self._edges[-1] if self._moved is None else self.edges.T[-1]

    @property
    def centers(self) -> Float[Array, " cells"]:
        """The points at which fields are given."""
        points = legendre.leggauss(self.degree + 1)[0]
        x = self.edges[..., :-1, None] + self.widths[..., None] * ((points + 1) / 2)
        return jnp.asarray(x.reshape(*x.shape[:-2], -1), precision())

    @property
    def weights(self) -> Float[Array, " cells"]:
        """`weights @ field` is the field's integral over the mesh."""
        weights = self.widths[..., None] * (legendre.leggauss(self.degree + 1)[1] / 2)
        return jnp.asarray(weights.reshape(*weights.shape[:-2], -1), precision())

    def interpolate(self, values: ArrayLike, x: ArrayLike) -> Float[Array, "..."]:
        """A field at any positions, from its polynomials.

        Args:
            values: the field at `centers`, with shape (cells, ...).
            x: positions of any shape, in the mesh's unit.

        Returns:
            An array with the axes of `x`, and then the further axes of `values`.

        Raises:
            ValueError: if a position is outside the mesh. Under `jit` or `vmap` it gives NaN.
        """
        values, position = real_array("values", values), real_array("x", x)
        if values.shape[:1] != (self.cells,):
            raise ValueError(
                f"values has shape {values.shape}, but its first axis must hold one value for "
                f"each of the mesh's {self.cells} points. For a sweep's rows, use jax.vmap."
            )
        at = position.ravel()
        element = element_of(self, at)
        lagrange = lagrange_weights(self, element, at) * nan_outside(self, at, "x")
        by_element = values.reshape(self.elements, self.degree + 1, *values.shape[1:])
        found = einsum("np,np...->n...", lagrange, by_element[element])
        return found.reshape(position.shape + values.shape[1:])

    def __add__(self, other: GradedMesh) -> GradedMesh:
        if not isinstance(other, GradedMesh):
            return NotImplemented
        if is_moved(self) or is_moved(other):
            raise ValueError("a + b joins meshes as they are drawn. Join them first, then move.")
        touches = abs(other.left - self.right) <= 1e-12 * (other.right - self.left)
        if not touches or other.degree != self.degree or type(other) is not type(self):
            raise ValueError(
                "a + b joins meshes of one kind and one degree that touch, where b starts at the "
                f"right end of a, but these are {self!r} and {other!r}."
            )
        return with_edges(self, [*self._edges, *other._edges[1:]], self._held + other._held)

    def __repr__(self) -> str:
        left, right = self._edges[0], self._edges[-1]
        return (
            f"GradedMesh(elements={self.elements}, left={left:g}, right={right:g}, "
            f"degree={self.degree}){'.moved(...)' * is_moved(self)}"
        )


def is_moved(mesh: GradedMesh) -> bool:
    """Whether its edges are data, and not a part of a program's structure."""
    return mesh._moved is not None


def as_drawn(mesh: GradedMesh) -> GradedMesh:
    """The mesh before any move."""
    return changed(mesh, _moved=None)


def held_lines(mesh: GradedMesh) -> tuple[float, ...]:
    """The drawn places of the ends, and of the edges that move only if they are named."""
    return mesh._edges[0], *mesh._held, mesh._edges[-1]


def with_lines_moved(
    mesh: GradedMesh,
    lines: Mapping[float, Any],
    held: Iterable[float],
    name: str,
    is_geometric: bool = False,
) -> GradedMesh:
    """`mesh.moved(lines)` for the axis of this `name`, with some more lines that stay."""
    held = [*mesh._held, *held]
    edges = moved_edges(as_drawn(mesh).edges, mesh.edges, lines, held, name, is_geometric)
    return changed(mesh, _moved=edges)


def changed(instance: Any, **fields: Any) -> Any:
    """A copy of a mesh or a block with other fields, which are not checked."""
    new = copy.copy(instance)
    vars(new).update(fields)
    return new


def with_edges(mesh: GradedMesh, edges: Any, held: Iterable[float] = ()) -> GradedMesh:
    """A mesh of the same degree that is drawn with these `edges`, of which some are `held`."""
    return changed(mesh, _edges=tuple(np.asarray(edges).tolist()), _held=tuple(held), _moved=None)


def _interval(left: float, right: float) -> tuple[float, float]:
    start = fixed_number("left", left, positive=False)
    end = fixed_number("right", right, positive=False)
    if end <= start:
        raise ValueError(f"right must exceed left, but the mesh is [{left}, {right}].")
    return start, end
