"""A side that is given as a function of (x, y): its values, and how well the mesh shows them."""

import contextlib
import inspect
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from bifijax._shared.arrays import einsum, real_array
from bifijax._shared.cautions import Flags
from bifijax.gas.boundaries import Opening, PointFunction, Surface
from bifijax.gas.boundary_nodes import BoundaryNodes, owner_name
from bifijax.gas.boundary_table import BoundaryTable, Columns, joined, table_of
from bifijax.gas.element_rules import interpolation
from bifijax.gas.initial import Maxwellian
from bifijax.gas.meshes import as_drawn
from bifijax.gas.rectangle import Rectangle
from bifijax.gas.shapes.warping import rounded

_PROBES = 12  # on each face
_WORST_MISFIT = 0.05


def side_flags(conditions: Sequence[Any]) -> Flags:
    """A warning for each function that its side's elements do not show."""
    return {
        f"The function of {owner_name(owner)} jumps or varies within an element, so the mesh "
        "shows it only roughly. Join two meshes at a jump, whose place cannot depend on z, or use "
        "more elements.": jnp.greater(side.misfit, _WORST_MISFIT)
        for owner, side in enumerate(conditions)
        if isinstance(side, BoundaryTable)
    }


def evaluated(
    function: PointFunction, mesh: Rectangle, nodes: BoundaryNodes, owner: int
) -> BoundaryTable:
    """A side's function at the side's points, and at more of them to see what those miss."""
    _check_signature(function, owner)
    is_own, points = nodes.owner == owner, nodes.points
    faces = nodes.position[:, is_own].reshape(2, -1, points)
    shares = (np.arange(_PROBES) + 0.5) / _PROBES
    probes = faces[..., :1] + (faces[..., -1:] - faces[..., :1]) * shares
    positions = np.concatenate([faces, probes], axis=-1)
    axes = [as_drawn(axis) for axis in (mesh.x, mesh.y)]
    x, y = rounded(axes, mesh.solids, positions, positions)
    found = _call(function, x.ravel(), y.ravel(), owner)
    columns, is_open = jax.tree.map(lambda values: values.reshape(positions.shape[1:]), found)
    if (mixed := np.flatnonzero(is_open.any(axis=1) & ~is_open.all(axis=1))).size:
        start, end = (_place(*faces[:, mixed[0], i]) for i in (0, -1))
        raise ValueError(
            f"On {owner_name(owner)}, a wall meets an inflow between {start} and {end}, which is "
            "not on an edge of the elements. Join two meshes where they meet."
        )
    lengths = nodes.drawn_areas[is_own].reshape(-1, points).sum(axis=1)
    rows = jnp.stack([*columns.values()] or [jnp.zeros(is_open.shape)], axis=-1)
    own = {parameter: values[:, :points].ravel() for parameter, values in columns.items()}
    table = BoundaryTable(own, is_open[:, :points].ravel())
    if nodes.metric is None:  # on a curved mesh, a sliding and a translation must stay apart
        table = table_of(own, table.is_open, nodes.side[is_own])
    places = nodes.reference[is_own].reshape(-1, points)
    to_probes = np.reshape(
        [interpolation(s, s[0] + (1 - s[0]) * shares) for s in places], (-1, _PROBES, points)
    )
    misfit = _misfit(rows[:, :points], rows[:, points:], to_probes, lengths)
    return BoundaryTable(table.columns, table.is_open, misfit, function)


def _call(
    function: PointFunction, x: np.ndarray, y: np.ndarray, owner: int
) -> tuple[Columns, Bool[np.ndarray, " n"]]:
    """Call a function once for all the points or, failing that, once for each.

    The second way serves Python's `if`, by which a side can be part wall and part opening, and it
    finds the point at which a value is wrong.
    """
    kinds = list[bool]()

    def row(x: Any, y: Any) -> Columns:
        condition = function(x, y)
        if not isinstance(condition, Surface | Opening):
            raise ValueError(
                "it must return a Wall or an Inflow, a Reservoir or a CercignaniLampis, not "
                f"{condition!r:.60}."
            )
        kinds.append(condition.is_open)
        return condition.columns

    def one_row(x: float, y: float) -> Columns:
        failure = f"The function of {owner_name(owner)} fails at {_place(x, y)}"
        try:
            with jax.ensure_compile_time_eval():  # so that an `if` may use `jax.numpy`
                return row(x, y)
        except jax.errors.ConcretizationTypeError as error:
            raise ValueError(
                f"{failure}: Python's `if` cannot depend on z, and nor can the place of an "
                "opening. For a value that does, use jnp.where."
            ) from error
        except (ArithmeticError, TypeError, ValueError) as error:
            raise ValueError(f"{failure}: {error}") from error

    with contextlib.suppress(TypeError, ValueError):
        columns = jax.vmap(row)(real_array("x", x), real_array("y", y))
        table = table_of(columns, [False] * len(x), np.zeros(len(x)))
        Maxwellian(**table.gas.profiles())  # checks any known values
        return columns, np.repeat(kinds, len(x))
    kinds.clear()
    rows = [one_row(*point) for point in zip(x.tolist(), y.tolist())]
    return joined(rows, [1] * len(rows)), np.array(kinds, bool)


def _misfit(
    values: Float[Array, "faces points parameters"],
    probed: Float[Array, "faces probes parameters"],
    to_probes: Float[np.ndarray, "faces probes points"],
    lengths: Float[np.ndarray, " faces"],
) -> Float[Array, ""]:
    """How far the faces' polynomials are from the function, beside how much that varies."""
    weights = lengths / (_PROBES * lengths.sum() or 1.0)
    fitted = einsum("fqp,fpk->fqk", to_probes, values)

    def mean(field: Array) -> Float[Array, " parameters"]:
        return einsum("f,fqk->k", weights, field)

    variation = mean(jnp.abs(probed - mean(probed))) + 1e-4 * mean(jnp.abs(probed)) + 1e-30
    return jax.lax.stop_gradient(jnp.max(mean(jnp.abs(probed - fitted)) / variation))


def _place(x: float, y: float) -> str:
    return f"({round(x, 4):zg}, {round(y, 4):zg})"


def _check_signature(function: PointFunction, owner: int) -> None:
    try:
        inspect.signature(function).bind(0.0, 0.0)
    except TypeError:
        raise ValueError(
            f"The function of {owner_name(owner)} must take two arguments, x and y, as in "
            "lambda x, y: Wall(300 + 10 * x)."
        ) from None
