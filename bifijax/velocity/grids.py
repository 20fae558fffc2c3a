"""The velocities at which a distribution is given."""

import equinox as eqx
import numpy as np
from jaxtyping import Float

from bifijax._shared.arrays import fixed_number, whole_number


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
