"""What a collision model gives to the solvers."""

import abc
from collections.abc import Callable
from typing import Any

import equinox as eqx
from jaxtyping import Array, Float

from bifijax._shared.fusion import materialise, sum_of_products
from bifijax.gas.kernel import VHS, viscosity_law
from bifijax.gas.moments import Primitives
from bifijax.velocity.grad import MomentSystem, Rows
from bifijax.velocity.spaces import Equilibrium, Field, KineticSpace


class Linearised(eqx.Module):
    """Roughly how a collision term changes with the departure of f from its Maxwellian."""

    frozen: Any  # the arrays that it takes from the gas
    about: Callable[[Primitives], Any]  # those for another gas
    # (those, the departure's change, the Maxwellian) -> the term's, which is conservative
    apply: Callable[[Any, Field, Equilibrium], Field]


class CollisionModel(abc.ABC):
    """A collision operator for one kernel on one space, at a Knudsen number of one.

    `term` is the physics. `damping`, `relaxation` and `linearised` only speed a steady iteration,
    and need only be roughly right. A transient step is stable only if `term` damps no faster than
    the kernel's `frequency_bound`.
    """

    def __init__(self, space: KineticSpace, kernel: VHS, prandtl: Any) -> None:
        self.space, self.prandtl = space, prandtl
        self.viscosity = viscosity_law(kernel, space.dim)

    @abc.abstractmethod
    def term(self, f: Field, local: Equilibrium) -> Field:
        """The operator on f, whose Maxwellian is `local`. It is conservative."""

    def elastic(self, f: Field, local: Equilibrium) -> Field:
        """What elastic collisions do to the space's `translational` part of f."""
        return self.term(f, local)

    def with_elastic(self, elastic: Field, f: Field, local: Equilibrium) -> Field:
        """`term`, if that part of it is at hand."""
        return elastic

    def linearised(self, gas: Primitives) -> Linearised | None:
        """For a costly `elastic`, which a steady solve then evaluates at only some iterations."""
        return None

    def frequency(self, gas: Primitives) -> Float[Array, " cells"]:
        """Pressure over viscosity: the rate at which stress decays."""
        return materialise(gas.density * gas.temperature / self.viscosity(gas.temperature))

    def damping(self, gas: Primitives, is_uniform_in_y: bool) -> Field:
        """The nu of a sweep: a rate amid those at which `term` damps a departure at each velocity.

        Axes that it does not vary on have length one. With `is_uniform_in_y`, it is the same at
        every v_y, as a sweep under a force needs.
        """
        return self.frequency(gas)[None, None]

    def moment_system(self) -> MomentSystem:
        """The moments that describe this gas near equilibrium."""
        return MomentSystem(self.space)

    def relaxation(self, system: MomentSystem, moments: Rows) -> Rows:
        """The moments of `term`: exactly for Shakhov's model, and nearly for Boltzmann's.

        The stress decays at `frequency`, and the heat flux q at `prandtl` times that. So a second
        moment changes by -frequency stress, and the energy flux by
        -frequency (prandtl q + stress . u).
        """
        gas, stress, heat_flux, *_ = system.fields(moments)
        flux = self.prandtl * heat_flux + sum_of_products(stress, gas.velocity)
        return -self.frequency(gas) * system.from_tensors(stress, flux)
