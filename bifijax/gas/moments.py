"""Density, velocity and temperature: as users see them, and as the solvers hold them."""

from __future__ import annotations

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.arrays import is_traced
from bifijax._shared.fusion import sum_of_products

# Rows: mass, momentum along x and along each transverse axis that has motion, energy.
Conserved = Float[Array, "conserved cells"]


class Moments(eqx.Module):
    """The state of the gas in each cell. After `to_si` it is in 1/m^3, m/s and K.

    On a `Rectangle`, (nx, ny) stands for cells. Sweeps, statistics and derivatives return this same
    class with other axes added.

    Attributes:
        density: shape (cells,).
        velocity: shape (cells, velocity_dim); the first component is along x.
        temperature: shape (cells,).
    """

    density: Array
    velocity: Array
    temperature: Array

    def __repr__(self) -> str:
        def show(value: Any) -> str:
            is_number = eqx.is_array(value) and np.ndim(value) == 0 and not is_traced(value)
            return f"{value:.3g}" if is_number else eqx.tree_pformat(value)

        return (
            f"Moments(density={show(self.density)}, velocity={show(self.velocity)}, "
            f"temperature={show(self.temperature)})"
        )


class Primitives(NamedTuple):
    """The solvers' layout: cells last, and no rows for velocities that are zero by symmetry."""

    density: Float[Array, " cells"]
    velocity: Float[Array, "axes cells"]
    temperature: Float[Array, " cells"]


def primitives(conserved: Conserved, dim: Any) -> Primitives:
    """velocity = momentum / density, and temperature = (2 energy / density - velocity^2) / dim."""
    density = conserved[0]
    velocity = conserved[1:-1] / density
    temperature = (2 * conserved[-1] / density - squared(velocity)) / dim
    return Primitives(density, velocity, temperature)


def conserved_from(gas: Primitives, dim: Any) -> Conserved:
    """Density, density * velocity, and energy = density (velocity^2 + dim * temperature) / 2."""
    energy = gas.density * (squared(gas.velocity) + dim * gas.temperature) / 2
    return jnp.concatenate([gas.density[None], gas.density * gas.velocity, energy[None]])


def moments_from(conserved: Conserved, dim: int) -> Moments:
    """Convert to the users' layout."""
    gas = primitives(conserved, dim)
    velocity = jnp.pad(gas.velocity, ((0, dim - len(gas.velocity)), (0, 0)))
    return Moments(gas.density, velocity.T, gas.temperature)


def squared(vector: Float[Array, "axes cells"]) -> Float[Array, " cells"]:
    """The squared length, written out so that it fuses with its neighbours."""
    return sum_of_products(vector, vector) if len(vector) else jnp.zeros(vector.shape[1:])
