"""Which solid fills each element of a mesh, and the checks that they fit."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Int

from bifijax._shared.arrays import short_list
from bifijax.gas.meshes import GradedMesh, as_drawn
from bifijax.gas.shapes.blocks import Block, Ellipse, span_within
from bifijax.gas.shapes.moving import edge_at

GAS = -1  # in place of a solid's number


def filling(axes: Sequence[GradedMesh], solids: Sequence[Block]) -> Int[np.ndarray, " *elements"]:
    """The number of the solid that fills each element, or `GAS`."""
    found = np.full([axis.elements for axis in axes], GAS)
    for number, solid in enumerate(solids):
        filled = found[covered(axes, solid, number)]
        if filled.max() != GAS:
            raise ValueError(
                f"Blocks {filled.max()} and {number} overlap. They may touch: build a larger "
                "solid from blocks that meet at their sides."
            )
        filled[...] = number
    return found


def covered(axes: Sequence[GradedMesh], solid: Block, number: int) -> tuple[slice, ...]:
    """The elements along each axis that a solid covers."""
    return tuple(_covered(as_drawn(axis), solid, number, name) for axis, name in zip(axes, "xy"))


def check_filling(axes: Sequence[GradedMesh], solids: Sequence[Block]) -> None:
    """Refuse solids that touch an ellipse's box, or that do not leave the gas in one piece.

    Each sealed pocket would be steady with any amount of gas.
    """
    from scipy import ndimage

    found = filling(axes, solids)
    for number, solid in enumerate(solids):
        near = found[
            *(slice(max(s.start - 1, 0), s.stop + 1) for s in covered(axes, solid, number))
        ]
        if isinstance(solid, Ellipse) and (others := set(near.ravel()) - {GAS, number}):
            raise ValueError(
                f"The box of ellipse {number} touches solid {min(others)}. Leave gas between "
                "them, or round a block with mesh.warped."
            )
    labels, count = ndimage.label(found == GAS)
    if count == 0:
        raise ValueError("The blocks fill the whole rectangle, and leave no gas.")
    if count > 1:
        corners = [np.argwhere(labels == label)[0] for label in range(1, count + 1)]
        x, y = (as_drawn(axis).edges for axis in axes)
        places = (f"({x[i]:g}, {y[j]:g})" for i, j in corners)
        raise ValueError(
            f"The blocks seal the gas into {count} separate pockets, which start at "
            f"{short_list(places, 4)}. Solve each as its own problem, or fill the others."
        )


def _covered(axis: GradedMesh, solid: Block, number: int, name: str) -> slice:
    edges, ends = axis.edges, []
    for position in span_within(solid, number, name, edges[[0, -1]]):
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
