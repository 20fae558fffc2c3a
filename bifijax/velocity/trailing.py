"""The transverse moments that a transient run of Shakhov's model reports, but does not feed back.

With motion along y or z, the stresses across x and the heat flux along the walls depend on more
transverse moments of f than `ReducedSpace` holds. They stream and relax like the others, and trail
the run without acting on it. A model that outputs none of them never computes them.
"""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from bifijax.gas.moments import Primitives, squared
from bifijax.velocity.reduced import ReducedSpace
from bifijax.velocity.spaces import Equilibrium, Field, Orders


class TrailingSpace(ReducedSpace):
    """The components of a `ReducedSpace`, and after them those that trail."""

    @property
    def leading(self) -> int:
        """How many components come first."""
        return len(super().components)

    @property
    def components(self) -> list[str]:
        return super().components + ["yy", "y energy", "yz", "z energy"][: 2 * self.moving]

    def observe(self, f: Field, gas: Primitives) -> tuple[Array, Array]:
        pressure, heat_flux = super().observe(f[: self.leading], gas)
        across = self._pressure_across(f, gas)
        across = jnp.moveaxis(across, -1, 0)[:, : self.dim - 1, : self.dim - 1]
        pressure = pressure.at[:, 1:, 1:].set(across)
        return pressure, heat_flux.at[:, 1 : 1 + self.moving].set(self.heat_flux_along(f, gas).T)

    def heat_flux(self, f: Field, gas: Primitives) -> Float[Array, "axes cells"]:
        return super().heat_flux(f[: self.leading], gas)

    def heat_flux_along(self, f: Field, gas: Primitives) -> Float[Array, "moving cells"]:
        """q_a = (flux of energy along a) - u_a (energy) - P_ab u_b, for a = y and z."""
        u, across = gas.velocity, self._pressure_across(f, gas)
        energy = gas.density * (squared(u) + self.dim * gas.temperature) / 2
        rows = []
        for a, name in enumerate("yz"[: self.moving]):
            flux = self._moment(f, name, 2) / 2 + self._moment(f, f"{name} energy")
            shear = self._moment(f, name, 1) - gas.density * u[0] * u[1 + a]
            work = shear * u[0] + sum(across[a, b] * u[1 + b] for b in range(self.moving))
            rows.append(flux - u[1 + a] * energy - work)
        return jnp.stack(rows)

    def kept_heat_flux(self, local: Equilibrium, kept: Float[Array, "moving cells"]) -> Field:
        """What Shakhov's target adds to keep this heat flux along the walls.

        All of it goes to the transverse velocities, so that no leading component changes.
        """
        moments: dict[Orders, Any] = {}
        share = 2 / (self.dim + 1)
        for q, (cubic, mixed) in zip(kept, [((0, 3, 0), (0, 1, 2)), ((0, 0, 3), (0, 2, 1))]):
            moments |= {cubic: 3 * share * q, mixed: (self.dim - 2) * share * q}
        return self.expansion(local, moments)

    def _pressure_across(self, f: Field, gas: Primitives) -> Float[Array, "2 2 cells"]:
        _, u_y, u_z = self.means(gas)
        yy = self._moment(f, "yy")
        zz = 2 * self._moment(f, "energy") - yy - gas.density * u_z**2
        yz = self._moment(f, "yz") - gas.density * u_y * u_z if self.moving > 1 else 0 * yy
        return jnp.array([[yy - gas.density * u_y**2, yz], [yz, zz]])

    def _moment(self, f: Field, name: str, power: int = 0) -> Float[Array, " cells"]:
        weights = self.axes[0].weights * self.speeds**power
        return jnp.sum(weights[:, None] * f[self.components.index(name)], axis=0)
