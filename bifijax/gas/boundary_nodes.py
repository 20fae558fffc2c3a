"""The points at which the gas of a steady problem meets an end, a side or a block."""

import functools
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Int

from bifijax._shared.arrays import array_module
from bifijax.gas.element_rules import lobatto_rule
from bifijax.gas.meshes import GradedMesh, as_drawn
from bifijax.gas.rectangle import GAS, Rectangle, mesh_axes, occupants
from bifijax.gas.shapes.locating import slack

SIDES = "left", "right", "bottom", "top"


def outward_normals(dim: int) -> Int[np.ndarray, "sides dim"]:
    """Through each side of an element, in the order of `SIDES`.

    So `side // 2` is the axis of a side's normal, and `side ^ 1` is the side opposite.
    """
    return np.kron(np.eye(dim, dtype=int), [[-1], [1]])


class BoundaryNodes:
    """The faces of gas elements that have no gas beyond them, each with its Lobatto points.

    A line has two faces of one point each. Every array has one entry a point, along its last
    axis. A face's points are consecutive, and increase along it.

    Attributes:
        points: how many lie on each face.
        owner: the number of the mesh's side, and after those of a block. It never decreases.
        side: of the gas's element.
        normals: out of the gas, with a row for each axis of the mesh.
        element: its place along each axis.
        place: of the point along its face.
        position: as drawn, and a hair inside the face, so that a jump at its end stays outside.
        areas: the weights that integrate over the boundary. They alone follow a move.
        drawn_areas: the same before any move, for choices that need only be roughly right.
    """

    def __init__(self, mesh: GradedMesh | Rectangle) -> None:
        axes, blocks = mesh_axes(mesh), occupants(mesh)
        outward, (s, weights) = outward_normals(len(axes)), lobatto_rule(axes[0].degree + 2)
        self.points = len(s) ** (len(axes) - 1)
        beyond = np.pad(np.where(blocks == GAS, GAS, blocks + len(outward)), 1)
        for side in range(len(outward)):
            np.moveaxis(beyond, side // 2, 0)[-(side % 2)] = side
        places = np.argwhere(blocks == GAS).T
        owners = np.stack([beyond[*(places + 1 + step[:, None])] for step in outward])
        sides, elements = np.nonzero(owners != GAS)
        faces = np.vstack([owners[sides, elements], sides, places[:, elements]])
        table = np.repeat(faces[:, np.argsort(faces[0], kind="stable")], self.points, axis=1)
        self.owner, self.side, self.element = table[0], table[1], table[2:]
        self.normals, self.place = outward[self.side].T, np.arange(len(self.owner)) % self.points

        positions, drawn = [], [as_drawn(axis) for axis in axes]
        for axis, element, normal in zip(drawn, self.element, self.normals):
            start, width, hair = axis.edges[element], axis.widths[element], 2 * slack(axis)
            along = start + hair + (width - 2 * hair) * (s[self.place] + 1) / 2
            positions.append(np.where(normal, axis.edges[element + (normal > 0)], along))
        self.position = np.stack(positions)
        self.areas, self.drawn_areas = (self._areas(each, weights) for each in (axes, drawn))

    def _areas(self, axes: Sequence[GradedMesh], weights: np.ndarray) -> Any:
        lengths = []
        for axis, element, normal in zip(axes, self.element, self.normals):
            along = axis.widths[element] * weights[self.place]
            lengths.append(array_module(along).where(normal, 1.0, along))
        return functools.reduce(operator.mul, lengths) if len(axes) > 1 else np.ones(2)

    @property
    def shares(self) -> np.ndarray:
        """Weights that sum to one, in which each side and each block counts alike."""
        shares = self.drawn_areas / np.bincount(self.owner, self.drawn_areas)[self.owner]
        return shares / shares.sum()

    @property
    def is_channel(self) -> bool:
        """Whether nothing faces along y, so that the gas can slide that way as a whole."""
        return not self.normals[1:].any()


def owner_name(owner: int) -> str:
    """A side or a block of a `Rectangle`, for a message."""
    return f"the {SIDES[owner]} side" if owner < len(SIDES) else f"block {owner - len(SIDES)}"
