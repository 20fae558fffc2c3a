"""Shakhov's collision model, for the transient and the steady solver."""

from typing import Any

from bifijax._shared.fusion import once
from bifijax.gas.kernel import VHS, viscosity_law
from bifijax.velocity.grad import heat_flux_shape
from bifijax.velocity.reduced import ReducedSpace
from bifijax.velocity.spaces import Collide, Equilibrium, Field, Orders


def shakhov_term(space: ReducedSpace, kernel: VHS, prandtl: Any) -> Collide:
    """(pressure / viscosity) (target - f), after Shakhov (1968).

    The target is the Maxwellian M, skewed so that it keeps 1 - prandtl of the heat flux q:

        target = M (1 + (1 - prandtl) c.q (c^2 / T - d - 2) / ((d + 2) p T)),    c = v - u.

    It is built from its moments, so the term is conservative on any grid.
    """
    viscosity = viscosity_law(kernel, space.dim)

    def collide(f: Field, local: Equilibrium) -> Field:
        gas = local.gas
        moments: dict[Orders, Any] = {(0, 0, 0): gas.density}
        for axis, heat_flux in enumerate(space.heat_flux(f, gas)):
            kept = (1 - prandtl) * heat_flux
            moments |= {key: kept * c for key, c in heat_flux_shape(axis, space.dim).items()}
        rate = once(gas.density * gas.temperature / viscosity(gas.temperature))
        return rate * (space.expansion(local, moments) - f)

    return collide
