"""A distribution with one more layer, for the energy of rotation and vibration (Rykov, 1975).

Beside f(v) it holds h(v), the internal energy that the molecules of velocity v carry. h streams as
f does. Nothing depends on its shape in v_z, so that is integrated out. In equilibrium

    h = e f,    with e = (d / 2) T_int

for the mean internal energy of a molecule that has d internal degrees of freedom.
"""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.fusion import materialise
from bifijax.gas.moments import Conserved, Primitives
from bifijax.velocity.spaces import Equilibrium, Field, KineticSpace, integrate

# In place of a function's order in c_z: it is internal energy alone, and has no molecules.
INSIDE = -1
# The polynomials in v_y against which h is integrated, under each name that it counts in.
_OF_INTERNAL = {"internal": "mass", "y internal": "y", "energy": "mass", "y energy": "y"}


class MolecularSpace(KineticSpace):
    """The components of a monatomic space, which is the `base`, and after them those of h.

    "energy" and "y energy" include the internal energy, so every flux of energy is the whole.
    "internal" and "y internal" are that part alone.
    """

    def __init__(self, base: KineticSpace, freedom: Float[Array, ""]) -> None:
        self.base, self.freedom, self.leading = base, freedom, len(base.across("mass"))
        self.axes, self.whole_axes, self.speeds = base.axes, base.whole_axes, base.speeds
        self.dim, self.moving = base.dim, base.moving

    def across(self, name: str) -> Float[np.ndarray, " components"]:
        rows = self.base.over_z(np.eye(self.leading))  # which are orthogonal
        of_f = np.zeros(self.leading) if "internal" in name else self.base.across(name)
        of_h = self.base.across(_OF_INTERNAL[name]) if name in _OF_INTERNAL else 0 * of_f
        return np.concatenate([of_f, rows @ of_h / np.sum(rows**2, axis=1)])

    def over_z(self, f: Any) -> Any:
        return self.base.over_z(self.translational(f))

    def translational(self, f: Field) -> Field:
        return f[: self.leading]

    def with_energy(self, f: Field, internal: Float[Array, " cells"]) -> Field:
        """From the components of the `base`, if each molecule carries this internal energy."""
        return jnp.concatenate([f, internal * self.base.over_z(f)])

    def equilibrium(self, gas: Primitives, internal: Array | None = None) -> Equilibrium:
        """With no `internal`, that energy is at the temperature of `gas`."""
        internal = self.freedom / 2 * gas.temperature if internal is None else internal
        return self.base.equilibrium(gas, internal)

    def hermite_across(self, local: Equilibrium, j: int, k: int) -> Float[Array, "_ 1 cells"]:
        if k == INSIDE:
            shape = self.base.hermite_across(local, j, 0)
            return jnp.concatenate([jnp.zeros_like(shape), self.base.over_z(shape)])
        assert local.internal is not None
        return materialise(self.with_energy(self.base.hermite_across(local, j, k), local.internal))

    def values(self, local: Equilibrium) -> Field:
        return self.hermite_across(local, 0, 0) * materialise(local.gas.density * local.factors[0])

    def distribution(self, f: Field) -> Float[Array, "cells *velocity"]:
        return self.base.distribution(self.translational(f))

    def elastic_conserved(self, f: Field) -> Conserved:
        return integrate(self._elastic_invariants, f)

    @functools.cached_property
    def _elastic_invariants(self) -> Float[np.ndarray, "rows components vx"]:
        return np.concatenate([self.invariants, self.integral(0, "internal")[None]])
