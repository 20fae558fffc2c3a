"""Moving the lines of a mesh along one axis.

Some edges are anchors: the lines that are named, and those that are held. An edge that was at x,
between two anchors that were at a and b and go to A and B, goes to

    A + (B - A) (x - a) / (b - a).

That is linear in the new places, so they may depend on z, and the elements keep their grading.
Around a wire, the same is done with the logarithms of the radii, which is a geometric move.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from bifijax._shared.arrays import array_module, checked_array, fixed_number, is_traced, real_array

# No mesh serves a length that is changed by a larger factor. Such a place is in the wrong unit.
MOST_STRETCH = 1e4
SAME_PLACE = 2e-7  # of the furthest edge: two places that may differ by round-off alone


def edge_at(edges: Float[np.ndarray, " edges"], position: float) -> tuple[int, bool]:
    """The nearest edge, and whether it is at `position` but for round-off."""
    nearest = int(np.argmin(np.abs(edges - position)))
    hair = max(1e-4 * np.diff(edges).min(), SAME_PLACE * np.abs(edges).max())
    return nearest, bool(abs(edges[nearest] - position) <= hair)


def is_in_order(drawn: Float[np.ndarray, " edges"], moved: Any) -> Bool[Array, " elements"]:
    """Whether each element keeps a positive width, within `MOST_STRETCH` of its drawn one."""
    stretch = (moved[1:] - moved[:-1]) / np.diff(drawn)
    return (stretch > 1 / MOST_STRETCH) & (stretch < MOST_STRETCH)


def moved_edges(
    drawn: Float[np.ndarray, " edges"],
    present: Any,
    lines: Mapping[float, Any],
    held: Iterable[float],
    name: str,
    is_geometric: bool = False,
) -> Float[Array, " edges"]:
    """The `present` edges after a move. `lines` and `held` name edges by their `drawn` places."""
    if not isinstance(lines, Mapping):
        raise ValueError(
            f"The lines to move along {name} must be a dict from drawn places to new ones, such as "
            f"{{{drawn[-1]:g}: new_place}}, not {lines!r:.60}."
        )
    kept = sorted({edge_at(drawn, place)[0] for place in (drawn[0], *held, drawn[-1])})
    places = {index: present[index] for index in kept}
    for line, place in lines.items():
        index = _line(drawn, kept, line, name)
        checked = checked_array(f"The new place of {name} = {drawn[index]:g}", place, max_ndim=0)
        places[index] = checked if is_traced(place) else float(place)
    anchors = np.array(sorted(places))
    before = np.clip(np.searchsorted(anchors, np.arange(len(drawn)), "right"), 1, len(anchors) - 1)
    start, end = present[anchors[before - 1]], present[anchors[before]]
    share = (present - start) / (end - start)
    if is_geometric:
        share = array_module(present).log(present / start) / array_module(present).log(end / start)
    if is_traced(places):
        new: Any = jnp.stack([real_array(name, places[index]) for index in anchors])
    else:
        new = np.array([places[index] for index in anchors])
        if is_geometric and new.min() <= 0:
            raise ValueError(f"A radius must stay positive, but one would be {new.min():g}.")
        _check_order(drawn[anchors], new, name)
    if is_geometric:
        return real_array(name, new[before - 1] ** (1 - share) * new[before] ** share)
    # Exact at both anchors, which start + share * (end - start) would not be.
    return real_array(name, (1 - share) * new[before - 1] + share * new[before])


def _line(drawn: Float[np.ndarray, " edges"], kept: list[int], line: Any, name: str) -> int:
    if is_traced(line):
        raise ValueError("moved takes {drawn place: new place}, and only the new may depend on z.")
    position = fixed_number(f"The drawn place of a line along {name}", line, positive=False)
    index, is_there = edge_at(drawn, position)
    if not is_there:
        known = ", ".join(f"{place:g}" for place in drawn[kept])
        raise ValueError(
            f"There is no line at {name} = {position:g} to move: it is not on an edge of the mesh "
            f"as that was drawn. Its ends and marked lines are at {known}, and the nearest edge of "
            f"an element is at {drawn[index]:g}."
        )
    return index


def _check_order(drawn: np.ndarray, new: np.ndarray, name: str) -> None:
    for i in np.flatnonzero(~is_in_order(drawn, new))[:1]:
        pair = (
            f"The lines drawn at {name} = {drawn[i]:g} and {drawn[i + 1]:g} would be at {new[i]:g} "
            f"and {new[i + 1]:g}"
        )
        if new[i + 1] <= new[i]:
            raise ValueError(
                f"{pair}, so they meet or cross. Ends and sides of solids that are not named stay "
                "where they are: move those too."
            )
        raise ValueError(
            f"{pair}, which looks like the wrong units. New places are in the mesh's unit, which "
            "for a RealGas is its gap."
        )
