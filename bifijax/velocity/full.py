"""The distribution at every velocity, as the Boltzmann equation needs it."""

import functools
import operator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.arrays import einsum
from bifijax._shared.fusion import materialise, repeated
from bifijax.gas.moments import Conserved, Primitives
from bifijax.velocity.equilibrium import with_hermite_moments, with_moments
from bifijax.velocity.grids import Axis, HalfRangeGrid, VelocityGrid, axes_of
from bifijax.velocity.spaces import Equilibrium, Field, TransientSpace, transverse_polynomial
from bifijax.velocity.spectral.transforms import unfold


class FullSpace(TransientSpace):
    """Every velocity, except the negative half of each axis on which the gas is even.

    The components are the transverse nodes, as [(v_z,) v_y] flattened. In a plane, v_y carries the
    gas as v_x does, and has the same nodes.
    """

    def __init__(
        self, grid: VelocityGrid | HalfRangeGrid, dim: int, moving: int, is_plane: bool = False
    ) -> None:
        super().__init__(grid, dim, moving)
        along, across = axes_of(grid)
        transverse = [along if is_plane else across, across][: dim - 1]
        self.whole_axes += transverse
        self.axes += transverse[:moving] + [axis.half() for axis in transverse[moving:]]
        self.mirrored = tuple(axis.mirrored for axis in self.axes[:0:-1])
        self.shape = tuple(len(axis.nodes) for axis in self.axes[::-1])

    @property
    def box_axes(self) -> list[Axis]:
        """The three components of the velocity, as a `Box` takes them."""
        return self.axes

    def across(self, name: str) -> Float[np.ndarray, " components"]:
        def monomial(powers: tuple[int, int]) -> np.ndarray:
            rows = [axis.weights * axis.nodes**p for axis, p in zip(self.axes[1:], powers)]
            return functools.reduce(np.kron, rows[::-1])

        terms = transverse_polynomial(name, self.dim).items()
        return np.sum([c * monomial(powers) for powers, c in terms], axis=0)

    def hermite_across(self, local: Equilibrium, j: int, k: int) -> Float[Array, "_ 1 cells"]:
        factors = [
            with_hermite_moments(axis, base, local.gas.temperature, np.eye(4)[order].tolist())
            for axis, base, order in zip(self.axes[1:], local.gaussians[1:], (j, k))
        ]
        return _transverse_product(factors)[:, None]

    def values(self, local: Equilibrium) -> Field:
        return outer([local.gas.density * local.factors[0], *local.factors[1:]])

    def over_z(self, f: Any) -> Any:
        weights = self.axes[2].weights.tolist()
        layers = f.reshape(len(weights), -1, *f.shape[1:])
        return functools.reduce(operator.add, (w * layer for w, layer in zip(weights, layers)))

    def store(self, f: Float[Array, "*velocity"]) -> Float[Array, "components vx"]:
        return f.T.reshape(-1, len(self.speeds))

    def distribution(self, f: Field) -> Float[Array, "cells *velocity"]:
        return unfold(f.reshape(*self.shape, -1), self.mirrored).T

    def carrying(self, local: Equilibrium, conserved: Conserved) -> Field:
        """A sum of one term an axis: the Maxwellian, with that axis's factor given other moments.

        Each factor takes its axis's momentum and the excess, and the first takes the mass too.
        """
        mass, momentum, excess = self.central(local.gas, conserved)
        terms = []
        drifts = self.means(local.gas._replace(velocity=momentum))
        for i, (axis, base, drift) in enumerate(zip(self.axes, local.gaussians, drifts)):
            own, factors = (0.0 if i else mass), list(local.factors)
            temperature = local.gas.temperature
            central = (own, drift, own * temperature + excess, 3 * temperature * drift)
            factors[i] = materialise(with_moments(axis, base, central))
            terms.append(outer(factors))
        return sum(terms[1:], terms[0])

    def observe(self, f: Field, gas: Primitives) -> tuple[Array, Array]:
        """P_ij = <c_i c_j> and q_i = <c_i |c|^2 / 2>, with c = v - u."""
        full = self.distribution(f)
        nodes = np.stack(np.meshgrid(*(a.nodes for a in self.whole_axes), indexing="ij"), axis=-1)
        weights = functools.reduce(np.kron, [axis.weights for axis in self.whole_axes])
        mean = jnp.pad(gas.velocity.T, ((0, 0), (0, self.dim - 1 - self.moving)))
        c = nodes.reshape(-1, self.dim) - mean[:, None]
        flux = c * full.reshape(len(full), -1, 1) * weights[:, None]
        heat = einsum("nvi,nv->ni", flux, jnp.sum(c * c, axis=-1) / 2)
        return einsum("nvi,nvj->nij", flux, c), heat


def _transverse_product(factors: list[Array]) -> Float[Array, "components cells"]:
    """The product of a factor in v_y and, if there is one, a factor in v_z."""
    if len(factors) == 1:
        return factors[0]
    return (factors[1][:, None] * factors[0]).reshape(-1, factors[0].shape[-1])


def outer(factors: list[Array]) -> Field:
    """The product of one factor for each axis, x first."""
    along, across = factors[0], _transverse_product(factors[1:])
    return repeated(across, along.shape[:1]).swapaxes(0, 1) * repeated(along, across.shape[:1])
