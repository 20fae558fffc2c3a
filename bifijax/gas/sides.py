"""The conditions on a `Rectangle`'s sides and blocks, as a problem holds them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bifijax.gas.boundaries import Side, check_side
from bifijax.gas.boundary_nodes import SIDES, BoundaryNodes, owner_name
from bifijax.gas.boundary_table import BoundaryTable
from bifijax.gas.rectangle import Rectangle, with_walls
from bifijax.gas.shapes.axis import OnAxis
from bifijax.gas.side_functions import evaluated


def four_sides(boundary: Any) -> tuple[Side, ...]:
    """The left, right, bottom and top condition."""
    sides = tuple(boundary) if isinstance(boundary, tuple | list) else (boundary,) * len(SIDES)
    if len(sides) != len(SIDES):
        raise ValueError(
            "A Rectangle has four sides, so boundary must be (left, right, bottom, top) or one "
            f"condition for all, but it has {len(sides)}."
        )
    return tuple(
        side if isinstance(side, OnAxis) else check_side(f"The {name} side", side)
        for name, side in zip(SIDES, sides)
    )


def without_functions(mesh: Rectangle, sides: Sequence[Side]) -> tuple[Rectangle, tuple[Side, ...]]:
    """Replace each function, on a side or on a block, by its values."""
    nodes, found = BoundaryNodes(mesh), []
    for owner, side in enumerate([*sides, *(block.wall for block in mesh.solids)]):
        function = side.function if isinstance(side, BoundaryTable) else side
        if callable(function):
            side = evaluated(function, mesh, nodes, owner)
        elif isinstance(side, BoundaryTable) and len(side.is_open) != np.sum(nodes.owner == owner):
            raise ValueError(f"The values on {owner_name(owner)} are those of another mesh.")
        found.append(side)
    return with_walls(mesh, found[len(SIDES) :]), tuple(found[: len(SIDES)])
