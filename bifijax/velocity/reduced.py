"""The distribution with its transverse velocities integrated out (Chu, 1965).

A relaxation model sees f only through a few moments, so this loses nothing unless the gas
moves along y or z.
"""

import functools
import math
import operator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.arrays import is_literal, matmul
from bifijax._shared.fusion import materialise, sum_nodes, weighted_sum
from bifijax.gas.moments import Conserved, Primitives, squared
from bifijax.velocity.equilibrium import with_moments
from bifijax.velocity.grad import GradSpace
from bifijax.velocity.spaces import Equilibrium, Field, TransientSpace, transverse_polynomial


class ReducedSpace(TransientSpace):
    """The mass, each transverse momentum and the transverse energy at each v_x."""

    holds_moments_in_y = True

    @property
    def components(self) -> list[str]:
        """The polynomial of `TRANSVERSE` against which each component is integrated."""
        return ["mass", *"yz"[: self.moving], "energy"]

    def across(self, name: str) -> Float[np.ndarray, " components"]:
        return np.eye(len(self.components))[self.components.index(name)]

    def hermite_across(self, local: Equilibrium, j: int, k: int) -> Float[Array, "_ 1 cells"]:
        temperature, (_, u_y, u_z) = local.gas.temperature, self.means(local.gas)

        def moments(u: Any) -> list[Any]:
            """Those of a Gaussian about u, from the 0th to the 3rd. A literal zero stays one."""
            if is_literal(u, 0):
                return [1, 0, temperature, 0]
            return [1, u, u * u + temperature, u * (u * u + 3 * temperature)]

        along_y, along_z = moments(u_y), moments(u_z)

        def component(name: str) -> Array:
            """Against Hermite function j, v^m has the moment binomial(m, j) <v^(m - j)>."""
            terms = [
                (c * math.comb(m, j) * math.comb(n, k), along_y[m - j], along_z[n - k])
                for (m, n), c in transverse_polynomial(name, self.dim).items()
                if m >= j and n >= k
            ]
            products = [
                functools.reduce(operator.mul, [x for x in term if not is_literal(x, 1)] or [1.0])
                for term in terms
                if not any(is_literal(x, 0) for x in term)
            ]
            total = functools.reduce(operator.add, products or [0.0])
            return jnp.broadcast_to(total, (1, 1, len(temperature)))

        return materialise(jnp.concatenate([component(name) for name in self.components]))

    def conserved(self, f: Field) -> Conserved:
        weights = self.invariants.reshape(3 + self.moving, -1)
        return weighted_sum(weights, f.reshape(-1, f.shape[-1]))

    def values(self, local: Equilibrium) -> Field:
        return local.gas.density * self.hermite_across(local, 0, 0) * local.factors[0]

    def over_z(self, f: Any) -> Any:
        """As far as a gas needs it that does not move along z: the mass, and any momentum."""
        return f[: 1 + self.moving]

    def store(self, f: Float[Array, "*velocity"]) -> Float[Array, "components vx"]:
        grids = np.meshgrid(*[self.speeds] * (self.dim - 1), indexing="ij")
        v_y, v_z, *_ = [*(c.ravel() for c in grids), 0.0]
        polynomials = [transverse_polynomial(name, self.dim).items() for name in self.components]
        weights = np.stack([sum(c * v_y**m * v_z**n for (m, n), c in p) for p in polynomials])
        return matmul(weights * self.axes[0].spacing ** len(grids), f.reshape(len(f), -1).T)

    def distribution(self, f: Field) -> Float[Array, "cells vx"]:
        return f[0].T

    def carrying(self, local: Equilibrium, conserved: Conserved) -> Field:
        gas = local.gas
        mass, momentum, excess = self.central(gas, conserved)
        central = (mass, momentum[0], mass * gas.temperature + excess, 0.0)
        along = with_moments(self.axes[0], local.gaussians[0], central)
        transverse = excess * (self.hermite_across(local, 2, 0) + self.hermite_across(local, 0, 2))
        for orders, drift in zip([(1, 0), (0, 1)], momentum[1:]):
            transverse += drift * self.hermite_across(local, *orders)
        return self.hermite_across(local, 0, 0) * along + transverse * local.factors[0]

    def heat_flux(self, f: Field, gas: Primitives) -> Float[Array, "axes cells"]:
        """The heat flux along x, which is all of it that this space holds.

        With c = v_x - u_x, and `drift` for the transverse velocity of the gas, it is the integral
        of

            c (energy - drift . momentum + (c^2 + drift^2) / 2 * mass),

        where mass, momentum and energy are the components of f.
        """

        def term(f: Field, node: Array, velocity: Array) -> Array:
            c, drift = node - velocity[0], velocity[1:]
            relative = f[-1] - sum(u * p for u, p in zip(drift, f[1:-1]))
            return c * (relative + (c * c + squared(drift)) / 2 * f[0])

        nodes = jnp.asarray(self.speeds[:, None])
        total = sum_nodes(term, (f, nodes), (gas.velocity,))
        return materialise(self.axes[0].spacing * total)[None]

    def observe(self, f: Field, gas: Primitives) -> tuple[Array, Array]:
        """Whole only for a gas with no transverse motion. `TrailingSpace` gives the rest."""
        c = self.speeds[:, None] - gas.velocity[0]
        carried = jnp.concatenate([c * f[:1], f[1:-1] - gas.velocity[1:, None] * f[0]])
        row = self.axes[0].spacing * jnp.sum(c * carried, axis=1).T
        across = (self.dim * gas.density * gas.temperature - row[:, 0]) / (self.dim - 1)
        pressure = across[:, None, None] * jnp.eye(self.dim)
        pressure = pressure.at[:, 0, : len(carried)].set(row).at[:, : len(carried), 0].set(row)
        return pressure, self.heat_flux(f, gas).T * jnp.eye(self.dim)[0]


class ShearedSpace(GradSpace, ReducedSpace):
    """A reduced space on any nodes that holds all of Grad's moments, in three dimensions.

    With motion along y it has two more components, which give the heat flux along the walls.
    That flux feeds back on the momentum: it moves a channel's flow rate by up to a percent.
    """

    @property
    def components(self) -> list[str]:
        return super().components + ["yy", "y energy"] * self.moving
