"""The points in space at which fields are given."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.arrays import fixed_number, precision, require_memory, whole_number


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
