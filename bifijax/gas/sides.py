"""The conditions on a `Rectangle`'s sides and blocks, evaluated at the points of its outline."""

import inspect
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.arrays import real_array
from bifijax.gas.boundaries import Inflow, PointFunction, Side, Varying, Wall, check_side
from bifijax.gas.initial import Maxwellian
from bifijax.gas.outline import SIDES, Outline, owner_name
from bifijax.gas.rectangle import Rectangle, with_walls

Row = Float[Array, "5"]  # density, the velocities along x and y, temperature, accommodation


def four_sides(boundary: Any) -> tuple[Side, ...]:
    """The left, right, bottom and top condition."""
    sides = tuple(boundary) if isinstance(boundary, tuple | list) else (boundary,) * len(SIDES)
    if len(sides) != len(SIDES):
        raise ValueError(
            "A Rectangle has four sides, so boundary must be (left, right, bottom, top) or one "
            f"condition for all, but it has {len(sides)}."
        )
    return tuple(check_side(f"The {name} side", side) for name, side in zip(SIDES, sides))


def without_functions(mesh: Rectangle, sides: Sequence[Side]) -> tuple[Rectangle, tuple[Side, ...]]:
    """Replace each function, on a side or on a block, by its values."""
    outline, found = Outline(mesh), []
    for owner, side in enumerate([*sides, *(block.wall for block in mesh.solids)]):
        function = side.function if isinstance(side, Varying) else side
        if callable(function):
            side = _evaluated(function, outline, owner)
        elif isinstance(side, Varying) and len(side.is_open) != np.sum(outline.owner == owner):
            raise ValueError(f"The values on {owner_name(owner)} are those of another mesh.")
        found.append(side)
    return with_walls(mesh, found[len(SIDES) :]), tuple(found[: len(SIDES)])


def at_points(conditions: Sequence[Any], outline: Outline) -> Varying:
    """All the sides and then all the blocks, as one table over the whole outline."""
    parts = []
    for owner, condition in enumerate(conditions):
        if not isinstance(condition, Varying):
            sides = outline.side[outline.owner == owner]
            rows = jnp.broadcast_to(_row(condition), (len(sides), 5))
            condition = _table(rows, (isinstance(condition, Inflow),) * len(sides), sides)
        parts.append(condition)
    arrays = [(part.gas, part.accommodation) for part in parts]
    gas, accommodation = jax.tree.map(lambda *pieces: jnp.concatenate(pieces), *arrays)
    return Varying(gas, accommodation, sum((part.is_open for part in parts), ()))


def _evaluated(function: PointFunction, outline: Outline, owner: int) -> Varying:
    """Call a side's function once for all its points or, failing that, once for each.

    The second way serves Python's `if`, by which a side can be part wall and part opening, and it
    finds the point at which a value is wrong.
    """
    _check_signature(function, owner)
    x, y = outline.position[:, outline.owner == owner]
    sides, kinds = outline.side[outline.owner == owner], list[bool]()

    def row(x: Any, y: Any) -> Row:
        condition = function(x, y)
        if not isinstance(condition, Wall | Inflow):
            raise ValueError(f"it must return a Wall or an Inflow, not {condition!r:.60}.")
        kinds.append(isinstance(condition, Inflow))
        return _row(condition)

    def one_row(x: float, y: float) -> Row:
        try:
            return row(x, y)
        except ValueError as error:
            place = f"The function of {owner_name(owner)} fails at ({x:.4g}, {y:.4g})"
            raise ValueError(f"{place}: {error}") from error

    try:
        rows = jax.vmap(row)(real_array("x", x), real_array("y", y))
        return _table(rows, tuple(kinds) * len(x), sides, function)
    except (TypeError, ValueError):
        kinds.clear()
    rows = jnp.array([one_row(*point) for point in zip(x.tolist(), y.tolist())]).reshape(-1, 5)
    return _table(rows, tuple(kinds), sides, function)


def _check_signature(function: PointFunction, owner: int) -> None:
    try:
        inspect.signature(function).bind(0.0, 0.0)
    except TypeError:
        raise ValueError(
            f"The function of {owner_name(owner)} must take two arguments, x and y, as in "
            "lambda x, y: Wall(300 + 10 * x)."
        ) from None


def _row(condition: Wall | Inflow) -> Row:
    """A wall's velocity is put along y."""
    gas = condition.source().primitives(1, 1)
    share = condition.accommodation if isinstance(condition, Wall) else 1.0
    return jnp.append(jnp.concatenate([gas.density, *gas.velocity, gas.temperature]), share)


def _table(
    rows: Float[Array, "points 5"],
    is_open: tuple[bool, ...],
    sides: np.ndarray,
    function: PointFunction | None = None,
) -> Varying:
    density, along_x, along_y, temperature, accommodation = rows.T
    slides_along_x = (sides >= 2) & ~np.array(is_open, bool)
    along_x, along_y = jnp.where(slides_along_x, along_y, along_x), along_y * ~slides_along_x
    gas = Maxwellian(density, along_x, temperature, along_y)
    return Varying(gas, accommodation, is_open, function)
