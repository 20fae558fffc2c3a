"""The uniform grids in space and in velocity."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._arrays import fixed_number, precision, require_memory, whole_number


class Mesh(eqx.Module):
    """`cells` equal cells between `left` and `right`."""

    cells: int = eqx.field(static=True)
    left: float = eqx.field(static=True)
    right: float = eqx.field(static=True)

    def __init__(self, cells: int, left: float = 0.0, right: float = 1.0) -> None:
        self.cells = whole_number("cells", cells)
        self.left = fixed_number("left", left, positive=False)
        self.right = fixed_number("right", right, positive=False)
        if self.right <= self.left:
            raise ValueError(f"right must exceed left, but the mesh is [{left}, {right}].")
        require_memory(400 * self.cells, f"A mesh of {cells} cells", "Use fewer cells.")

    @property
    def spacing(self) -> float:
        """The width of a cell."""
        return (self.right - self.left) / self.cells

    @property
    def centers(self) -> Float[Array, " cells"]:
        """The middle of each cell."""
        return jnp.asarray(self.left + self.spacing * (np.arange(self.cells) + 0.5), precision())


class VelocityGrid(eqx.Module):
    """`nodes` cell-centred velocities in [-half_width, half_width], the same on each axis."""

    nodes: int = eqx.field(static=True)
    half_width: float = eqx.field(static=True)

    def __init__(self, nodes: int, half_width: float) -> None:
        self.nodes = whole_number("nodes", nodes, least=4)
        self.half_width = fixed_number("half_width", half_width)
        if self.nodes % 2:
            raise ValueError(
                f"nodes must be even, so that each velocity has a mirror image. Use {nodes + 1}."
            )

    @property
    def spacing(self) -> float:
        """The distance between neighbouring nodes."""
        return 2 * self.half_width / self.nodes

    @property
    def centers(self) -> Float[np.ndarray, " nodes"]:
        """The nodes of one axis, in increasing order."""
        return self.spacing * (np.arange(self.nodes) - (self.nodes - 1) / 2)
