"""Shakhov's collision model, for the transient and the steady solver."""

from typing import Any

from jaxtyping import Array, Float

from bifijax._shared.fusion import once, repeated
from bifijax.gas.kernel import VHS, viscosity_law
from bifijax.gas.moments import Primitives
from bifijax.velocity.grad import heat_flux_shape
from bifijax.velocity.plane import PlaneSpace
from bifijax.velocity.reduced import ReducedSpace
from bifijax.velocity.spaces import Collisions, Equilibrium, Field, Orders
from bifijax.velocity.trailing import TrailingSpace


def shakhov_collisions(space: ReducedSpace | PlaneSpace, kernel: VHS, prandtl: Any) -> Collisions:
    """(pressure / viscosity) (target - f), after Shakhov (1968).

    The target is the Maxwellian M, skewed so that it keeps 1 - prandtl of the heat flux q:

        target = M (1 + (1 - prandtl) c.q (c^2 / T - d - 2) / ((d + 2) p T)),    c = v - u.

    It is built from its moments, so the term is conservative on any grid. q has the components that
    the space holds, which in time is q_x alone.
    """
    viscosity = viscosity_law(kernel, space.dim)

    def rate(gas: Primitives) -> Float[Array, " cells"]:
        return once(gas.density * gas.temperature / viscosity(gas.temperature))

    def collide(f: Field, local: Equilibrium) -> Field:
        gas = local.gas
        moments: dict[Orders, Any] = {(0, 0, 0): gas.density}
        for axis, heat_flux in enumerate(space.heat_flux(f, gas)):
            kept = (1 - prandtl) * heat_flux
            moments |= {key: kept * c for key, c in heat_flux_shape(axis, space.dim).items()}
        target = space.expansion(local, moments)
        if isinstance(space, TrailingSpace):
            target += space.kept_heat_flux(local, (1 - prandtl) * space.heat_flux_along(f, gas))
        return repeated(rate(gas), f.shape[:2]) * (target - f)

    return Collisions(collide, lambda gas, _: rate(gas)[None, None])
