"""Shakhov's collision model, for the transient and the steady solver."""

from typing import Any

from bifijax._shared.fusion import repeated
from bifijax.velocity.grad import heat_flux_function
from bifijax.velocity.model import CollisionModel
from bifijax.velocity.plane import PlaneSpace
from bifijax.velocity.reduced import ReducedSpace
from bifijax.velocity.round.space import RoundSpace
from bifijax.velocity.spaces import Equilibrium, Field, Orders
from bifijax.velocity.trailing import TrailingSpace


class ShakhovModel(CollisionModel):
    """(pressure / viscosity) (target - f), after Shakhov (Fluid Dynamics 3, 95, 1968).

    The target is the Maxwellian M, skewed so that it keeps 1 - prandtl of the heat flux q:

        target = M (1 + (1 - prandtl) c.q (c^2 / T - d - 2) / ((d + 2) p T)),    c = v - u.

    It is built from its moments, so the term is conservative on any grid. q has the components that
    the space holds, which in a transient run is q_x alone.
    """

    space: ReducedSpace | PlaneSpace | RoundSpace

    def term(self, f: Field, local: Equilibrium) -> Field:
        space, gas, kept = self.space, local.gas, 1 - self.prandtl
        moments: dict[Orders, Any] = {(0, 0, 0): gas.density}
        for axis, heat_flux in enumerate(kept * space.heat_flux(f, gas)):
            function = heat_flux_function(axis, space.dim)
            moments |= {orders: c * heat_flux for orders, c in function.items()}
        target = space.expansion(local, moments)
        if isinstance(space, TrailingSpace):
            target += space.kept_heat_flux(local, kept * space.heat_flux_along(f, gas))
        return repeated(self.frequency(gas), f.shape[:2]) * (target - f)
