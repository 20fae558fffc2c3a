"""The energy inside a molecule: how much it holds, how fast it shares it, and how it conducts.

With d internal degrees of freedom, c_v = (3 + d) k / (2 m), and the conductivity is

    viscosity * (k / m) * (3 f_tr + d f_int) / 2 = viscosity * c_v * E.

f_tr and f_int are the Eucken factors of translation and of the internal energy, and E is the gas's.
Mason and Monchick (J. Chem. Phys. 36, 1622, 1962) give both from one coupling c,

    f_tr = (5 / 2) (1 - c d / 3),    f_int = D (1 + c),

where D = rho diffusivity / viscosity. A measured conductivity sets c. Their own estimate is

    c = (2 / pi) (5/2 - D) / (Z' + (2 / pi) (5 d / 6 + D)),    with Z' = 4 Z / pi.
"""

from __future__ import annotations

import math
from typing import Any

import equinox as eqx
from jaxtyping import Array, Bool, Float

from bifijax._shared.arrays import real_array

_DIFFUSION = 1.33  # D, which is within a few percent of this for all simple gases
# With E beyond these, one of the two factors would not be positive.
EUCKEN_RANGE = _DIFFUSION, 2.5
# With fewer collisions, the share of them that is elastic would be negative.
LEAST_COLLISION_NUMBER = 1.0


class InternalEnergy(eqx.Module):
    """All that the solvers need of it. Each is an array, so that all molecules share one program.

    Attributes:
        freedom: d, which need not be whole.
        collision_number: Z. The internal temperature relaxes in the time Z viscosity / pressure.
        translational_factor, internal_factor: f_tr and f_int.
    """

    freedom: Float[Array, ""]
    collision_number: Float[Array, ""]
    translational_factor: Float[Array, ""]
    internal_factor: Float[Array, ""]

    @classmethod
    def split(cls, freedom: float, collision_number: Any, eucken: Any = None) -> InternalEnergy:
        """With the two factors that add up to the gas's `eucken`, or else with the estimate."""
        room = 2.5 - _DIFFUSION
        if eucken is None:
            coupling = room / (2 * collision_number + 5 * freedom / 6 + _DIFFUSION)
        else:
            uncoupled = 7.5 + freedom * _DIFFUSION
            coupling = (uncoupled - (3 + freedom) * eucken) / (freedom * room)
        factors = 2.5 * (1 - coupling * freedom / 3), _DIFFUSION * (1 + coupling)
        return cls(
            *(real_array("A gas's constant", x) for x in (freedom, collision_number, *factors))
        )

    @property
    def conduction(self) -> Float[Array, ""]:
        """The conductivity, in units of viscosity * k / m."""
        return (3 * self.translational_factor + self.freedom * self.internal_factor) / 2

    def is_admissible(self) -> Bool[Array, ""]:
        """`RealGas`'s checks, for values that are only known when the program runs."""
        is_positive = (self.translational_factor > 0) & (self.internal_factor > 0)
        collisions = self.collision_number
        return is_positive & (collisions >= LEAST_COLLISION_NUMBER) & (collisions < math.inf)

    def temperature(self, energy: Any) -> Array:
        """The internal temperature of molecules that have this mean internal energy."""
        return 2 / self.freedom * energy

    def overall(self, translational: Array, internal: Array) -> Array:
        """The temperature of all the energy, from those of its two parts."""
        return translational + self.freedom / (3 + self.freedom) * (internal - translational)
