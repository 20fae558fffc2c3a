"""The solids of a `Rectangle`, and the checks of places that are drawn."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import numpy as np

from bifijax._shared.arrays import fixed_number, is_traced
from bifijax.gas.boundaries import Side, check_side
from bifijax.gas.shapes.moving import SAME_PLACE


class Block(eqx.Module):
    """A rectangular solid. It may touch the box, and other blocks.

    Its sides must lie on edges of the elements, which `Rectangle.around` sees to.

    Args:
        x, y: the pairs (start, end), as plain numbers in the mesh's unit.
        wall: a wall or an opening for all its faces, or a function from one point (x, y) to either.
            As on the rectangle, an upright face slides along +y and a level one along +x. For a
            `RealGas` it is in SI units.

    Raises:
        ValueError: if a pair does not increase or depends on z, or `wall` is none of those.
    """

    x: tuple[float, float] = eqx.field(static=True)
    y: tuple[float, float] = eqx.field(static=True)
    wall: Side

    def __init__(self, x: Sequence[float], y: Sequence[float], wall: Side) -> None:
        owner = "An Ellipse's" if isinstance(self, Ellipse) else "A Block's"
        self.x, self.y = fixed_span(f"{owner} x", x), fixed_span(f"{owner} y", y)
        self.wall = check_side(f"{owner} wall", wall)


class Ellipse(Block):
    """The round solid that fits in a box: a cylinder in a plane, and about an axis a spheroid.

    It stands wherever a `Block` does, and `moved` changes its box. A side of the mesh, or the
    axis, may cut it through its centre. Otherwise its box must touch no side and no other solid.

    Args:
        x, y: its whole box, as for `Block`, even if a side cuts it.
        wall: as for `Block`. A function sees points on the ellipse as it was drawn. In a plane, a
            wall's `velocity` runs anticlockwise, as on a cylinder that turns.

    Raises:
        ValueError: as for `Block`.

    Example:
        >>> ball = bj.Ellipse(x=(-1, 1), y=(-1, 1), wall=bj.Wall(293.0))
        >>> mesh = bj.Rectangle.around([ball], x=(-2, 2), y=(0, 2), axisymmetric=True)
        >>> print(f"{(16 * jnp.pi - mesh.weights.sum()) / jnp.pi:.3f} pi")
        1.333 pi
    """


def span_within(solid: Block, number: int, name: str, ends: Any) -> tuple[float, float]:
    """What a solid covers of the axis `name`, which has these `ends`. An ellipse may be cut."""
    start, end = getattr(solid, name)
    if not isinstance(solid, Ellipse):
        return start, end
    hair, centre = SAME_PLACE * np.abs([*ends, start, end]).max(), (start + end) / 2
    start = ends[0] if abs(centre - ends[0]) <= hair else start
    end = ends[1] if abs(centre - ends[1]) <= hair else end
    for place, side, sign in zip(getattr(solid, name), ends, (1, -1)):
        if sign * (place - side) <= hair and abs(centre - side) > hair:
            raise ValueError(
                f"Ellipse {number} reaches {name} = {place:g}, and the mesh ends at {side:g}. A "
                "side may cut an ellipse through its centre, and must otherwise clear it. A cut "
                "one is still given by its whole box, such as y=(-1, 1) on an axis."
            )
    return start, end


def fixed_span(name: str, given: Any) -> tuple[float, float]:
    """A pair of places that increases."""
    if not hasattr(given, "__len__") or len(given) != 2:
        raise ValueError(f"{name} must be a pair (start, end), not {given!r:.60}.")
    start, end = fixed_places(name, given)
    if end <= start:
        raise ValueError(f"{name} must increase, but is ({start:g}, {end:g}).")
    return start, end


def fixed_places(name: str, given: Any) -> list[float]:
    """Places as they are drawn, which cannot depend on z."""
    if is_traced(given):
        raise ValueError(
            f"{name} shapes the compiled program, so it cannot be traced or depend on z. Draw a "
            "typical place, and move it with mesh.moved."
        )
    return [fixed_number(name, value, positive=False) for value in np.atleast_1d(given)]


def block_list(solids: Any) -> tuple[Block, ...]:
    """One block, or a list of them."""
    blocks = tuple(solids) if isinstance(solids, tuple | list) else (solids,)
    if not all(isinstance(block, Block) for block in blocks):
        raise ValueError(f"solids must be a list of Blocks and Ellipses, not {solids!r:.60}.")
    return blocks


def check_inside(what: str, name: str, places: Sequence[float], ends: np.ndarray) -> None:
    """Refuse places along the axis `name` that are beyond its ends."""
    hair = SAME_PLACE * np.abs(ends).max()
    for place in places:
        if not ends[0] - hair <= place <= ends[1] + hair:
            raise ValueError(
                f"{what} at {name} = {place:g}, outside the box, whose {name} is ({ends[0]:g}, "
                f"{ends[1]:g}). Both are in the same unit, which for a RealGas is its gap."
            )
