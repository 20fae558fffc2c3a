"""What the true shape of a mesh must meet. A value that comes from z fails the run instead."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bifijax._shared.arrays import array_module, is_traced
from bifijax.gas.meshes import GradedMesh, as_drawn
from bifijax.gas.shapes.moving import MOST_STRETCH
from bifijax.gas.shapes.warping import Lattice, gauss_points, jacobians, lobatto_points

Rules = dict[str, Any]  # {what is wrong if it is false: whether it holds}

_ON_AXIS = 1e-5  # of the height of the element beside it


def radius_rules(axis: GradedMesh) -> Rules:
    """For a mesh along the radius, after any move."""
    if as_drawn(axis).left == 0:
        fault = "The axis cannot move. For a thin core, draw the mesh from a radius above zero."
        return {fault: axis.edges[0] == 0}
    fault = "A radius has moved to zero or below. To reach the axis, draw the mesh from zero."
    if (start := as_drawn(axis).left) < 0:
        fault = f"A radius is negative: about an axis y is the radius, but it starts at {start:g}."
    return {fault: axis.edges[0] > 0}


def warp_rules(
    axes: Sequence[GradedMesh], points: Lattice, is_gas: np.ndarray, axisymmetric: bool
) -> Rules:
    """For the true `points` of a rectangle."""
    xp = array_module(points)
    drawn = np.outer(*(as_drawn(axis).widths for axis in axes))[:, None, :, None]
    ratios = jacobians(points, np.r_[lobatto_points(axes), gauss_points(axes)]) / drawn
    least, most = ratios.min(axis=(1, 3))[is_gas], ratios.max(axis=(1, 3))[is_gas]
    rules = {"The warp is not finite everywhere in the rectangle.": xp.isfinite(points).all()}
    fault = "The warp turns an element over, or flattens it"
    if not is_traced(least) and (most < 0).all():
        fault = "The warp is a reflection, and so turns every element over"
    elif not is_traced(least):
        i, j = np.argwhere(is_gas)[least.argmin()]
        x, y = (as_drawn(axis).edges[k : k + 2].mean() for axis, k in zip(axes, (i, j)))
        fault += f", near the drawn point ({x:.4g}, {y:.4g})"
    fault += ". It must keep the order of points, and be smooth on the scale of the elements."
    rules[fault] = (least > 0).all()
    fault = "The warp changes lengths so much that it looks like the wrong units. Use the mesh's."
    rules[fault] = (most > MOST_STRETCH**-2).all() & (most < MOST_STRETCH**2).all()
    if axisymmetric:
        radii, is_low = points[1], np.zeros(points.shape[1:], bool)
        if as_drawn(axes[1]).left == 0:
            is_low[:, :, 0, 0] = True
            stays = abs(radii[:, :, 0, 0]) <= _ON_AXIS * abs(radii[:, :, 0, -1])
            fault = "The warp moves the axis. It must take each point with y = 0 to Y = 0."
            rules[fault] = stays[is_gas[:, 0]].all()
        counts = ~is_low & is_gas[:, None, :, None]
        rules["The warp gives a negative radius."] = ((radii > 0) | ~counts).all()
    return rules


def enforce(rules: Rules) -> None:
    """Raise for the first rule that is known to be broken."""
    for fault, holds in rules.items():
        if not is_traced(holds) and not holds:
            raise ValueError(fault)
