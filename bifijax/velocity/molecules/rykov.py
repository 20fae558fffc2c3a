"""Collisions of molecules: an elastic term Q, and a relaxation that shares out the energy.

This is Rykov's model (Fluid Dynamics 10, 959, 1975), with Q free to be Boltzmann's as in Wu, White,
Scanlon, Reese and Zhang (J. Fluid Mech. 763, 24, 2015). With nu = p / mu at the translational
temperature, e for the mean internal energy, and Z for the collision number,

    f gains    Q + nu (M(T) - M(T_tr)) / Z - nu (5 / (3 f_tr) - Pr) q_tr . F,
    h gains    e (what f gains) + nu (e f - h)
               + nu ((d / 2) T - e) M(T) / Z + nu (1 - 1 / f_int) q_int . G.

M is the Maxwellian, and T the temperature of all the energy. F and G are Grad's functions with a
unit flux of translational and of internal heat, and Pr is the Prandtl number of Q. So the stress
decays at nu, the gap between the temperatures at nu / Z, and the two heat fluxes at
nu 5 / (3 f_tr) and nu / f_int, which gives the conductivity that the Eucken factors f stand for.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.fusion import materialise, repeated, sum_of_products
from bifijax.gas.moments import Primitives
from bifijax.gas.real.internal import InternalEnergy
from bifijax.velocity.grad import MomentSystem, Rows, heat_flux_function
from bifijax.velocity.model import CollisionModel, Linearised
from bifijax.velocity.molecules.moments import MolecularSystem
from bifijax.velocity.molecules.space import INSIDE, MolecularSpace
from bifijax.velocity.spaces import Equilibrium, Field, Orders


class RykovModel(CollisionModel):
    """The model for molecules whose elastic collisions are those of `monatomic`."""

    space: MolecularSpace

    def __init__(self, monatomic: CollisionModel, internal: InternalEnergy) -> None:
        self.monatomic, self.internal = monatomic, internal
        self.space = MolecularSpace(monatomic.space, internal.freedom)
        self.system, self.viscosity = MolecularSystem(self.space), monatomic.viscosity
        self.prandtl = 5 / (3 * internal.translational_factor)

    def term(self, f: Field, local: Equilibrium) -> Field:
        return self.with_elastic(self.elastic(f, local), f, local)

    def elastic(self, f: Field, local: Equilibrium) -> Field:
        return self.monatomic.term(self.space.translational(f), local)

    def with_elastic(self, elastic: Field, f: Field, local: Equilibrium) -> Field:
        space, gas, share = self.space, local.gas, 1 / self.internal.collision_number
        fields, nu = self.system.fields(self.system.moments(f)), self.frequency(gas)
        assert local.internal is not None and fields.internal_flux is not None
        lost = (self.prandtl - self.monatomic.prandtl) * (fields.heat_flux - fields.internal_flux)
        kept = (1 - 1 / self.internal.internal_factor) * fields.internal_flux

        moments: dict[Orders, Any] = {(0, 0, 0): -share * gas.density}
        for axis, (q_lost, q_kept) in enumerate(zip(materialise(lost), materialise(kept))):
            moments |= {orders: -c * q_lost for orders, c in heat_flux_function(axis, 3).items()}
            moments[1 - axis, axis, INSIDE] = q_kept
        shared = Primitives(share * gas.density, gas.velocity, self._overall(gas, local.internal))
        inelastic = space.maxwellian(shared) + space.expansion(local, moments)
        gain = elastic + repeated(nu, elastic.shape[:2]) * space.translational(f)
        return space.with_energy(gain, local.internal) + repeated(nu, f.shape[:2]) * (inelastic - f)

    def linearised(self, gas: Primitives) -> Linearised | None:
        return self.monatomic.linearised(gas)

    def damping(self, gas: Primitives, is_uniform_in_y: bool) -> Field:
        """That of Q on f, and nu on h."""
        of_f, nu = self.monatomic.damping(gas, is_uniform_in_y), self.frequency(gas)
        if of_f.shape[:2] == (1, 1):
            return of_f
        leading, rest = self.space.leading, of_f.shape[1:]
        of_h = jnp.broadcast_to(nu, (len(self.space.across("mass")) - leading, *rest))
        return jnp.concatenate([jnp.broadcast_to(of_f, (leading, *rest)), of_h])

    def moment_system(self) -> MolecularSystem:
        return self.system

    def relaxation(self, system: MomentSystem, moments: Rows) -> Rows:
        """Beside the decay of stress and heat fluxes, the pressure rises at the rate

            rise = nu n (T - T_tr) / Z.

        That takes 3/2 rise from the internal energy, and changes what the moving gas carries.
        """
        gas, stress, heat_flux, internal, internal_flux = system.fields(moments)
        assert internal is not None and internal_flux is not None
        gap = self._overall(gas, internal) - gas.temperature
        rise, u = gas.density * gap / self.internal.collision_number, gas.velocity
        inside = -internal_flux / self.internal.internal_factor - 1.5 * rise * u
        outside = self.prandtl * (internal_flux - heat_flux) - sum_of_products(stress, u)
        second = rise * np.eye(len(u))[..., None] - stress
        others = {f"internal flux {axis}": row for axis, row in zip(system.axes, inside)}
        flux = outside + 2.5 * rise * u + inside
        rows = system.from_tensors(second, flux, others | {"internal": -1.5 * rise})
        return self.frequency(gas) * rows

    def _overall(self, gas: Primitives, internal: Array) -> Float[Array, " cells"]:
        inside = self.internal.temperature(internal)
        return materialise(self.internal.overall(gas.temperature, inside))
