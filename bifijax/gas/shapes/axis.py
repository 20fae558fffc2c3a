"""The boundary of a flow about an axis: the axis itself, and what keeps the symmetry."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from bifijax.gas.boundaries import Boundary
from bifijax.gas.boundary_nodes import BoundaryNodes
from bifijax.gas.boundary_table import (
    SLIDING,
    TRANSLATION_X,
    TRANSLATION_Y,
    VELOCITY_Y,
    BoundaryTable,
    given_table,
)
from bifijax.gas.shapes.metric import axis_side
from bifijax.gas.shapes.soundness import Rules


class OnAxis(Boundary):
    """What a problem holds in place of the None that its user gave for the axis."""

    is_open = False


def with_axis(mesh: Any, boundary: Any) -> Any:
    """`boundary` with `OnAxis` for the axis, if that is where it has None."""
    side, is_list = axis_side(mesh), isinstance(boundary, tuple | list)
    is_none = [s is None or isinstance(s, OnAxis) for s in (boundary if is_list else [boundary])]
    count = 2 * len(mesh.shape)
    if side is None:
        if any(is_none):
            raise ValueError(
                "None in a boundary stands for the axis of a Radial or an axisymmetric Rectangle "
                "whose radius starts at zero. This mesh has no axis: give each side a condition."
            )
        return boundary
    if is_none != [each == side for each in range(count)]:
        form = "(None, outer)" if count == 2 else "(left, right, None, top)"
        raise ValueError(
            f"The radius of this mesh starts at zero. The axis takes no wall or other condition, "
            f"and each other side needs one, so boundary must be {form}."
        )
    return *boundary[:side], OnAxis(), *boundary[side + 1 :]


def symmetry_rules(conditions: Sequence[Any], nodes: BoundaryNodes, radial: int) -> Rules:
    """What the boundary's velocities must meet, where the axis `radial` is a radius."""
    given, rules = given_table(conditions, nodes.owner), Rules()

    def is_zero(parameter: Any, where: Any = True) -> Any:
        return jnp.all(given[parameter] == 0, where=where)

    if TRANSLATION_X in given.columns:
        along = "(u, 0.0)" if radial else "(0.0, u)"
        fault = f"A translation across the axis breaks the symmetry. Only {along} keeps it."
        rules[fault] = is_zero((TRANSLATION_X, TRANSLATION_Y)[radial])
    if radial == 1:
        assert nodes.metric is not None
        fault = (
            "About an axis, a wall's velocity would run outwards on an upright face, which no "
            "solid does, and there is no swirl. For motion along the axis, use translation=(u, 0)."
        )
        rules[fault] = is_zero(SLIDING, nodes.side < 2)
        is_uniform = np.array([not isinstance(each, BoundaryTable) for each in conditions])
        meets_axis = (nodes.element[1] == 0) & nodes.metric.is_on_axis.any() & (nodes.side < 2)
        fault = (
            "An Inflow that meets the axis has a transverse velocity. That is along the radius, so "
            "it is no stream across the axis, which would break the symmetry. Leave it out."
        )
        rules[fault] = is_zero(VELOCITY_Y, is_uniform[nodes.owner] & meets_axis)
    return rules
