"""The points at which the gas of a `Rectangle` meets a side or a block."""

import numpy as np

from bifijax.gas.meshes import lobatto_rule, slack
from bifijax.gas.rectangle import GAS, Rectangle, occupants

SIDES = "left", "right", "bottom", "top"
OUTWARD = np.array([[-1, 0], [1, 0], [0, -1], [0, 1]])  # through each side of an element


class Outline:
    """The faces of gas elements that have no gas beyond them, each with its Lobatto points.

    Every array has one entry a point. A face's points are consecutive, and increase along it.

    Attributes:
        owner: 0 to 3 for the rectangle's sides, and from 4 for its blocks. It never decreases.
        side: of the gas's element.
        element: its place along x and y.
        place: of the point along its face.
        position: x and y, a hair inside the face, so that a jump at its end stays outside.
        lengths: the weights that integrate along the outline.
    """

    def __init__(self, mesh: Rectangle) -> None:
        self.points = points = mesh.x.degree + 2
        beyond = np.pad(occupants(mesh), 1)
        beyond = np.where(beyond == GAS, GAS, beyond + len(SIDES))
        beyond[0], beyond[-1], beyond[:, 0], beyond[:, -1] = range(len(SIDES))
        i, j = np.nonzero(occupants(mesh) == GAS)
        owners = np.stack([beyond[1 + i + di, 1 + j + dj] for di, dj in OUTWARD])
        sides, tiles = np.nonzero(owners != GAS)
        faces = np.stack([owners[sides, tiles], sides, i[tiles], j[tiles]], axis=1)
        faces = faces[np.argsort(faces[:, 0], kind="stable")]
        table = np.repeat(faces, points, axis=0).T
        self.owner, self.side, self.element = table[0], table[1], table[2:]
        self.place = np.arange(len(self.owner)) % points

        s, weights = lobatto_rule(points)
        self.position, self.lengths = np.empty(self.element.shape), np.empty(len(self.owner))
        for a, axis in enumerate((mesh.x, mesh.y)):
            start, width = axis.edges[self.element[a]], np.diff(axis.edges)[self.element[a]]
            hair, is_along = 2 * slack(axis), self.side // 2 != a
            along = start + hair + (width - 2 * hair) * (s[self.place] + 1) / 2
            self.position[a] = np.where(
                is_along, along, axis.edges[self.element[a] + self.side % 2]
            )
            self.lengths[is_along] = (width * weights[self.place])[is_along]


def owner_name(owner: int) -> str:
    """A side or a block, for a message."""
    return f"the {SIDES[owner]} side" if owner < len(SIDES) else f"block {owner - len(SIDES)}"
