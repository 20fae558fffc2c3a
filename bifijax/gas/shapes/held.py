"""A result's mesh, held so that results on meshes of one shape have one tree structure.

A mesh's drawn edges are static. As a plain field, it would keep `jax.tree.map` from stacking or
subtracting solutions on two meshes. Here the structure compares only the shape, and the true edges
are leaves. Those decide the geometry, so a compiled function never sees another call's mesh.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bifijax._shared.arrays import is_traced
from bifijax.gas.meshes import GradedMesh, Mesh, changed, is_moved
from bifijax.gas.rectangle import Rectangle, is_warped, mesh_axes, occupants, solids_of, warp_of
from bifijax.gas.shapes.metric import axis_side, radial_axis
from bifijax.gas.shapes.refining import drawn_mesh, with_axes
from bifijax.gas.shapes.warping import Warp


@dataclasses.dataclass(frozen=True)
class _Drawing:
    layout: tuple[Any, ...]  # the shape, and which solid fills each element
    mesh: Any = dataclasses.field(compare=False)
    was_moved: bool = dataclasses.field(compare=False)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class HeldMesh:
    """The edges along each axis, and a `mark` of one that any arithmetic on the leaves spoils."""

    edges: tuple[Any, ...]
    mark: Any
    drawing: _Drawing = dataclasses.field(metadata={"static": True})
    lattice: Any = None  # of a warp

    @classmethod
    def of(cls, mesh: Mesh | GradedMesh | Rectangle) -> HeldMesh:
        """For a mesh whose blocks have no walls."""
        if isinstance(mesh, Mesh):
            return cls(_edges(mesh), np.ones(()), _Drawing((Mesh, mesh.shape), mesh, False))
        filled, was_moved = occupants(mesh), any(map(is_moved, mesh_axes(mesh)))
        layout: tuple[Any, ...] = mesh.shape, filled.shape, filled.tobytes()
        if radial_axis(mesh) is not None or is_warped(drawn_mesh(mesh)):
            layout += radial_axis(mesh), axis_side(mesh), *map(type, solids_of(mesh))
        drawing, warp = _Drawing(layout, drawn_mesh(mesh), was_moved), warp_of(mesh)
        return cls(_edges(mesh), np.ones(()), drawing, warp and warp.lattice)

    @property
    def mesh(self) -> Any:
        """As it was given. After a sum or a derivative, as it was drawn, unless it was moved."""
        mesh = self._unwarped()
        return mesh if self.lattice is None else changed(mesh, _warp=Warp(self.lattice))

    def _unwarped(self) -> Any:
        mesh, edges = self.drawing.mesh, self.edges
        if not self.drawing.was_moved:
            drawn = _edges(mesh)
            if not all(isinstance(leaf, jax.Array | np.ndarray) for leaf in (*edges, self.mark)):
                return mesh
            if is_traced((edges, self.mark)):
                is_whole = (self.mark == 1)[..., None]
                edges = tuple(jnp.where(is_whole, *pair) for pair in zip(edges, drawn))
            elif np.any(np.asarray(self.mark) != 1) or all(map(_is_same, edges, drawn)):
                return mesh
        if isinstance(mesh, Mesh):
            return changed(
                mesh, left=edges[0][..., :1].squeeze(), right=edges[0][..., 1:].squeeze()
            )
        return with_axes(mesh, [changed(a, _moved=e) for a, e in zip(mesh_axes(mesh), edges)])

    def __repr__(self) -> str:
        return repr(self.drawing.mesh)


def _edges(mesh: Any) -> tuple[Any, ...]:
    if isinstance(mesh, Mesh):
        return (np.array([mesh.left, mesh.right]),)
    return tuple(axis.edges for axis in mesh_axes(mesh))


def _is_same(edges: Any, drawn: np.ndarray) -> bool:
    """A transformation may have rounded them, and given them the axes of a batch."""
    edges = np.asarray(edges)
    return edges.shape[-1:] != drawn.shape or bool(np.all(edges == drawn.astype(edges.dtype)))
