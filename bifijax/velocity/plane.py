"""The distribution over v_x and v_y, with v_z integrated out (Chu, 1965).

This is all that a relaxation model needs of a flow in a plane.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.fusion import materialise
from bifijax.velocity.equilibrium import with_hermite_moments
from bifijax.velocity.grad import GradSpace
from bifijax.velocity.grids import HalfRangeGrid
from bifijax.velocity.spaces import TRANSVERSE, Equilibrium, Field


class PlaneSpace(GradSpace):
    """The components are the integrals over v_z of f and of v_z^2 f, as [2, v_y] flattened."""

    def __init__(self, grid: HalfRangeGrid) -> None:
        super().__init__(grid, 3, 1)
        self.axes *= 2
        self.whole_axes *= 2

    def across(self, name: str) -> Float[np.ndarray, " components"]:
        axis, weights = self.axes[1], np.zeros((2, len(self.speeds)))
        for (along_y, along_z), coefficient in TRANSVERSE[name].items():
            if along_z % 2 == 0:
                weights[along_z // 2] += coefficient * axis.weights * axis.nodes**along_y
        return weights.ravel()

    def hermite_across(self, local: Equilibrium, j: int, k: int) -> Float[Array, "_ 1 cells"]:
        temperature, order = local.gas.temperature, np.eye(4)[j].tolist()
        along_y = with_hermite_moments(self.axes[1], local.gaussians[1], temperature, order)
        mass, second = (k == 0) * 1.0, (k == 0) * temperature + (k == 2)  # moments 0 and 2 of v_z
        return materialise(jnp.concatenate([mass * along_y, second * along_y]))[:, None]

    def values(self, local: Equilibrium) -> Field:
        along_x = materialise(local.gas.density * local.factors[0])
        return self.hermite_across(local, 0, 0) * along_x

    def over_z(self, f: Any) -> Any:
        return f[: len(self.speeds)]

    def distribution(self, f: Field) -> Float[Array, "cells vx vy"]:
        return self.over_z(f).T
