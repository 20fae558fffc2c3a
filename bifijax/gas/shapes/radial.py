"""The mesh along the radius of an endless tube, or between two coaxial cylinders."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from bifijax._shared.arrays import fixed_number, is_traced
from bifijax.gas.meshes import GradedMesh, as_drawn, is_moved, with_edges, with_lines_moved
from bifijax.gas.shapes.soundness import enforce, radius_rules

_TUBE_GRADING = 2.0  # edges lie at 1 - t^2 of the radius, for evenly spaced t


class Radial(GradedMesh):
    """The gas between two endless coaxial cylinders, or in a tube, for a steady problem.

    x is the radius and y the axis. As between plates, walls slide and a force acts along y. The
    boundary is (inner, outer), and in a tube (None, outer). Totals in `sides` are for unit length.

    It is a `GradedMesh` in the logarithm of the radius, so that a thin wire needs no more elements
    than a thick one. A tube's elements shrink towards its wall alone.

    Args:
        inner, outer: the radii, as plain numbers. For a `RealGas` they are in units of `gap`. An
            `inner` of zero makes a tube.
        elements: how many.

    Raises:
        ValueError: if a radius is negative or depends on z, or `outer` does not exceed `inner`.

    Example:
        >>> print(f"{bj.Radial(0, 2).weights.sum() / jnp.pi:.1f} pi")
        4.0 pi
    """

    def __init__(self, inner: float, outer: float, elements: int = 8) -> None:
        if is_traced((inner, outer)):
            raise ValueError(
                "A Radial's radii shape the compiled program, so they cannot depend on z. Draw "
                "typical ones, and move them with mesh.moved({drawn: new})."
            )
        start, end = (fixed_number("A radius", r, positive=False) for r in (inner, outer))
        if start < 0 or end <= start:
            raise ValueError(
                f"A radius cannot be negative, and outer must exceed inner, but they are {start:g} "
                f"and {end:g}."
            )
        super().__init__(elements)
        if start > 0:
            edges = start * (end / start) ** self.edges
        else:
            edges = end * (1 - np.linspace(1, 0, self.elements + 1) ** _TUBE_GRADING)
        vars(self).update(vars(with_edges(self, [start, *edges[1:-1], end])))

    def moved(self, x: Mapping[float, ArrayLike]) -> Radial:
        """The same mesh with its cylinders moved, and the elements between them stretched.

        Args:
            x: {drawn radius: new radius}. A new radius may depend on z. The axis cannot move.

        Raises:
            ValueError: as for `GradedMesh.moved`, or if a radius is not positive.

        Example:
            >>> print(f"{bj.Radial(0.01, 1).moved({0.01: 0.012}).edges[0]:.3f}")
            0.012
        """
        mesh: Any = with_lines_moved(self, x, (), "r", is_geometric=as_drawn(self).left > 0)
        enforce(radius_rules(mesh))
        return mesh

    @property
    def weights(self) -> Float[Array, " cells"]:
        """`weights @ field` is the field's integral over the cross-section."""
        return 2 * jnp.pi * self.centers * super().weights

    def __repr__(self) -> str:
        inner, outer = as_drawn(self).edges[[0, -1]]
        moved = ".moved(...)" * is_moved(self)
        return f"Radial({inner:g}, {outer:g}, elements={self.elements}){moved}"
