"""A distribution with one more layer, for the energy of rotation and vibration (Rykov, 1975).

Beside f(v) it holds h(v), the internal energy that the molecules of velocity v carry. h streams as
f does. Nothing depends on its shape in v_z, so that is integrated out, except about an axis. In
equilibrium

    h = e f,    with e = (d / 2) T_int

for the mean internal energy of a molecule that has d internal degrees of freedom.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.fusion import materialise
from bifijax.gas.moments import Conserved, Primitives
from bifijax.velocity.spaces import Equilibrium, Field, KineticSpace, Orders, integrate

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
        self.dim, self.moving, self.disc = base.dim, base.moving, base.disc
        self.holds_moments_in_y = base.holds_moments_in_y

    def across(self, name: str) -> Float[np.ndarray, " components"]:
        return self._with_internal(self.base.across, name)

    def integral(self, power: int, name: str = "mass") -> Float[np.ndarray, "components vx"]:
        return self._with_internal(functools.partial(self.base.integral, power), name)

    def _with_internal(self, weights: Callable[[str], np.ndarray], name: str) -> np.ndarray:
        """The weights of f and of h, from those that the base has for each name."""
        rows = self.base.over_z(np.eye(self.leading))  # which are orthogonal
        nothing = 0 * weights("mass")
        of_f = nothing if "internal" in name else weights(name)
        of_h = weights(_OF_INTERNAL[name]) if name in _OF_INTERNAL else nothing
        return np.concatenate([of_f, (rows / np.sum(rows**2, axis=1)[:, None]) @ of_h])

    def _on_both(self, values: np.ndarray) -> np.ndarray:
        """What repeats from layer to layer of the base's components, for h too."""
        size = len(self.across("mass"))
        return values if len(values) == 1 else np.resize(values, (size, *values.shape[1:]))

    def velocity(self, axis: int) -> Float[np.ndarray, "_ _ 1"]:
        return self._on_both(self.base.velocity(axis))

    def streaming_weights(self, dim: int) -> Float[np.ndarray, "_ vx 1"]:
        return self._on_both(self.base.streaming_weights(dim))

    def reflect(self, f: Field, axis: int = 0) -> Field:
        return self.base.reflect(f, axis)

    def parts(self, orders: Orders) -> tuple[int, tuple[int, int]]:
        return self.base.parts(orders)

    def hermite_along(self, local: Equilibrium, moments: Sequence[Any]) -> Array:
        return self.base.hermite_along(local, moments)

    def quadrature_error(self, gas: Primitives) -> Float[Array, " cells"]:
        return self.base.quadrature_error(gas)

    def nodes(self, drift: Float[Array, ""]) -> tuple[Array, ...]:
        return self.base.nodes(drift)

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
