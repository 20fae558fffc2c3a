"""What a transient and a steady problem have in common."""

import abc
from typing import Any

import equinox as eqx
from jaxtyping import Array, Float

from bifijax.gas.initial import InitialData, Maxwellian
from bifijax.gas.kernel import VHS, check_exponent
from bifijax.gas.meshes import GradedMesh, Mesh
from bifijax.gas.rectangle import Rectangle, solids_of


class Flow(eqx.Module):
    """A gas on a mesh, with its Knudsen number, its kernel and its boundary."""

    mesh: eqx.AbstractVar[Mesh | GradedMesh | Rectangle]
    initial: eqx.AbstractVar[InitialData]
    knudsen: eqx.AbstractVar[Float[Array, "..."]]
    kernel: eqx.AbstractVar[VHS]
    boundary: eqx.AbstractVar[tuple[Any, ...]]
    velocity_dim: eqx.AbstractVar[int]

    def __check_init__(self) -> None:
        check_exponent(self.kernel, self.velocity_dim)
        profiles = [("knudsen", self.knudsen)]
        for gas in self.initial.parts():
            profiles += gas.profiles().items() if isinstance(gas, Maxwellian) else []
        for name, values in profiles:
            if values.shape not in ((), self.mesh.shape):
                size = " x ".join(map(str, self.mesh.shape))
                raise ValueError(
                    f"{name} has shape {values.shape}, but the mesh has {size} cells. "
                    "Give a scalar or one value for each of the mesh's centers."
                )

    def conditions(self) -> tuple[Any, ...]:
        """Those of the ends or the sides, and then those of any blocks."""
        return (*self.boundary, *(block.wall for block in solids_of(self.mesh)))

    @abc.abstractmethod
    def moving_axes(self) -> int:
        """How many transverse axes may carry motion."""

    def maxwellians(self) -> list[Maxwellian]:
        """On a line, every Maxwellian that the gas starts from or that an end sends in."""
        gases = [*self.initial.parts(), *(end.source() for end in self.boundary)]
        return [gas for gas in gases if isinstance(gas, Maxwellian)]
