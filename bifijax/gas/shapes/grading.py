"""The edges of a mesh that is made for its solids.

The pressure and the heat flux are singular at a solid's corner, and a force can be a small
difference of them. So elements shrink geometrically towards each line that holds a corner. Each
line has a size for the elements beside it, a share of the smallest length nearby, and at a distance
d from the line the size is

    size + (_GROWTH - 1) d.

Between two lines the smaller of the two holds. The sides of the box get larger sizes, which serve
the Knudsen layer at a wall and cost little at a mirror or an opening.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from bifijax._shared.arrays import fixed_number
from bifijax.gas.meshes import GradedMesh, with_edges
from bifijax.gas.shapes.blocks import Block, check_inside, fixed_places, fixed_span, span_within
from bifijax.gas.shapes.moving import SAME_PLACE

Boxes = Float[np.ndarray, "solids 2 2"]  # [solid, axis, start or end]

# Shares of the smallest length nearby: at a corner, at a side of the box, and at a side that a
# solid touches. In a box with no solid, its own corners are what matters.
_CORNER, _SIDE, _MOUTH, _BARE_SIDE = 0.2, 0.1, 1.0, 0.015
_GROWTH = 4.0  # from one element to the next


def axes_around(
    solids: Sequence[Block], x: Any, y: Any, edges_x: Any, edges_y: Any, fineness: float
) -> list[GradedMesh]:
    """The two meshes of `Rectangle.around`, from its arguments."""
    box = np.array([fixed_span("The box's x", x), fixed_span("The box's y", y)])
    spans = [
        [span_within(solid, number, name, ends) for name, ends in zip("xy", box)]
        for number, solid in enumerate(solids)
    ]
    boxes = np.reshape(spans, (-1, 2, 2))
    marks = [fixed_places("edges_x", edges_x), fixed_places("edges_y", edges_y)]
    for axis, name in enumerate("xy"):
        for number, span in enumerate(boxes[:, axis]):
            check_inside(f"Block {number} has a side", name, span, box[axis])
        check_inside(f"edges_{name} has an edge", name, marks[axis], box[axis])
    if not 0.25 <= (fineness := fixed_number("fineness", fineness)) <= 16:
        raise ValueError(f"fineness must be from 0.25 to 16, not {fineness:g}.")
    edges = graded_edges(box, boxes, marks, fineness)
    return [with_edges(GradedMesh(1), *each) for each in zip(edges, marks)]


def graded_edges(
    box: Float[np.ndarray, "2 2"], solids: Boxes, marks: Sequence[Sequence[float]], fineness: float
) -> list[Float[np.ndarray, " edges"]]:
    """Along x and along y. `marks` are further lines along each, at which a side changes."""
    lines = [_lines(box[axis], [*solids[:, axis].ravel(), *marks[axis]]) for axis in (0, 1)]
    found = []
    for axis in 0, 1:
        sizes = _sizes(axis, lines, solids, marks) / fineness**2
        stretches = zip(itertools.pairwise(lines[axis]), itertools.pairwise(sizes))
        growth = _GROWTH ** (1 / math.sqrt(fineness))
        inner = [start + _between(end - start, *ends, growth) for (start, end), ends in stretches]
        found.append(np.sort(np.concatenate([lines[axis], *inner])))
    return found


def _lines(ends: np.ndarray, places: Sequence[float]) -> Float[np.ndarray, " lines"]:
    """In order, and without any that differs from another by round-off."""
    lines, hair = [*ends], SAME_PLACE * np.abs(ends).max()
    for place in places:
        lines += [place] * bool(np.abs(np.subtract(lines, place)).min() > hair)
    return np.sort(lines)


def _sizes(
    axis: int, lines: Sequence[np.ndarray], solids: Boxes, marks: Sequence[Sequence[float]]
) -> Float[np.ndarray, " lines"]:
    """Of the elements beside each line along one axis."""
    own, box = lines[axis], np.array([each[[0, -1]] for each in lines])
    sizes, shortest = np.full(len(own), np.inf), np.diff(box).min()

    def limit(place: float, size: float) -> None:
        line = np.argmin(np.abs(own - place))
        sizes[line] = min(sizes[line], size)

    for end in box[axis]:
        limit(end, (_SIDE if len(solids) else _BARE_SIDE) * shortest)
    for solid in solids:
        length = _smallest_length(solid, solids, box)
        for side, end in zip(solid[axis], box[axis]):
            is_on_box = abs(side - end) <= SAME_PLACE * np.abs(box[axis]).max()
            limit(side, (_MOUTH if is_on_box else _CORNER) * length)
            limit(end, np.inf if is_on_box else _CORNER * abs(side - end))
    for along, places in enumerate(marks):  # a corner on the box, where two conditions meet
        for place in places:
            nearest = np.sort(np.abs(lines[along] - place))[1]
            for line in [place] if along == axis else box[axis]:
                limit(line, _CORNER * min(nearest, shortest))
    return sizes


def _smallest_length(solid: Float[np.ndarray, "2 2"], solids: Boxes, box: np.ndarray) -> float:
    """Among its width, its height, and its gaps to the box and to other solids."""
    apart = np.maximum(solids[..., 0] - solid[:, 1], solid[:, 0] - solids[..., 1]).max(axis=1)
    lengths = np.concatenate([np.diff(solid).ravel(), np.abs(solid - box).ravel(), apart])
    return float(lengths[lengths > SAME_PLACE * np.abs(box).max()].min())


def _between(length: float, first: float, last: float, growth: float) -> np.ndarray:
    """The inner edges of a stretch, from its start, for these sizes at its two ends."""
    slope = growth - 1
    first, last = min(first, last + slope * length), min(last, first + slope * length)
    widest = np.clip((length + (last - first) / slope) / 2, 0, length)
    rising = math.log1p(slope * widest / first) / math.log(growth)  # elements up to there
    whole = rising + math.log1p(slope * (length - widest) / last) / math.log(growth)
    steps = np.linspace(0, whole, max(1, math.ceil(whole - 0.25)) + 1)[1:-1]
    from_start = first * (growth**steps - 1) / slope
    from_end = last * (growth ** (whole - steps) - 1) / slope
    return np.where(steps <= rising, from_start, length - from_end)
