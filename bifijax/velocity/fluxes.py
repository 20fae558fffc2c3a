"""The Euler fluxes of a Maxwellian, held as a space of two velocities."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erf
from jaxtyping import Array, Float

from bifijax._shared.fusion import weighted_sum
from bifijax.gas.moments import Conserved, Primitives, squared
from bifijax.velocity.grids import VelocityGrid
from bifijax.velocity.spaces import Field, Space


class FluxSpace(Space):
    """The fluxes of mass, momentum and energy that a Maxwellian sends left and right.

    They are integrated on `grid` with no correction, as Liu and Zhu do, or in closed form.
    """

    def __init__(self, grid: VelocityGrid | None, dim: int, moving: int) -> None:
        self.grid, self.dim, self.moving, self.speeds = grid, dim, moving, np.array([-1.0, 1.0])

    def maxwellian(self, gas: Primitives) -> Field:
        """The integrals of |v_x| (1, v, |v|^2 / 2) M over each half of v_x.

        M is a product, so each is an integral along x, of |v_x| v_x^k, times one across.
        """
        if self.grid is None:
            (first, second, third), across = _half_range(gas), _transverse_per_mass(gas, self.dim)
        else:
            (first, second, third), across = self._quadrature(self.grid, gas)
        mass, *momenta, energy = gas.density * across
        rows = [mass * first, mass * second, *(p * first for p in momenta)]
        return jnp.stack([*rows, mass * third / 2 + energy * first])

    def conserved(self, f: Field) -> Conserved:
        return f[:, 0] + f[:, 1]

    def reflect(self, f: Field, axis: int = 0) -> Field:
        return f[:, ::-1] * np.where(np.arange(len(f)) == 1, -1.0, 1.0)[:, None, None]

    def _quadrature(self, grid: VelocityGrid, gas: Primitives) -> tuple[list[Array], Array]:
        """The integrals along x and across, by the midpoint rule on a sampled Gaussian."""
        v, half = grid.centers, grid.nodes // 2
        exponent = -0.5 / gas.temperature
        height = grid.spacing * jnp.sqrt(-exponent / np.pi)

        def sums(nodes: np.ndarray, mean: Array | float, weights: np.ndarray) -> Array:
            return height * weighted_sum(weights, jnp.exp(exponent * (nodes[:, None] - mean) ** 2))

        sides = np.abs(v) * v ** np.arange(3)[:, None, None] * np.stack([v < 0, v > 0])
        along = sums(v, gas.velocity[0], sides.reshape(6, -1)).reshape(3, 2, -1)
        powers = v ** np.arange(3)[:, None]
        axes = [sums(v, mean, powers) for mean in gas.velocity[1:]]
        if self.moving < self.dim - 1:
            axes += [sums(v[half:], 0.0, 2 * powers[:, half:])] * (self.dim - 1 - self.moving)
        # axes[i] has moments 0 to 2 along one transverse axis; others[i] is the mass of the other.
        others: list[Any] = [1.0] if self.dim == 2 else [axes[1][0], axes[0][0]]
        momenta = [axis[1] * rest for axis, rest in zip(axes[: self.moving], others)]
        energy = sum(axis[2] * rest for axis, rest in zip(axes, others)) / 2
        return list(along), jnp.stack([axes[0][0] * others[0], *momenta, energy])


def _half_range(gas: Primitives) -> list[Float[Array, "2 cells"]]:
    """The integrals of |v| v^k over v < 0 and v > 0, for k = 0, 1, 2 and a Gaussian of unit mass.

    With sign = -1 and 1 for the two halves, and width = sqrt(2 T), each follows by parts:

        share = (sign + erf(u / width)) / 2,
        first = u share + width exp(-(u / width)^2) / (2 sqrt(pi)),
        second = u first + T share,    third = u second + 2 T first.
    """
    u, temperature, sign = gas.velocity[0], gas.temperature, np.array([[-1.0], [1.0]])
    width = jnp.sqrt(2 * temperature)
    share = (sign + erf(u / width)) / 2
    first = u * share + width * jnp.exp(-((u / width) ** 2)) / (2 * np.sqrt(np.pi))
    second = u * first + temperature * share
    third = u * second + 2 * temperature * first
    return [first, second, third]


def _transverse_per_mass(gas: Primitives, dim: int) -> Float[Array, "components cells"]:
    """1, each transverse velocity, and the transverse energy of a unit of mass."""
    energy = (squared(gas.velocity[1:]) + (dim - 1) * gas.temperature) / 2
    return jnp.stack([jnp.ones_like(energy), *gas.velocity[1:], energy])
