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
        self.x, self.y = fixed_span("A Block's x", x), fixed_span("A Block's y", y)
        self.wall = check_side("A Block's wall", wall)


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
        raise ValueError(f"solids must be a list of Blocks, not {solids!r:.60}.")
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
