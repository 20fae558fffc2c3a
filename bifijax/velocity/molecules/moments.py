"""Grad's moments for molecules: those of a monatomic gas, the internal energy and its flux.

These are the seventeen of Mallinger (INRIA report 3581, 1998), less those that vanish by symmetry.
The energy and its flux count the internal part too, so the first is still conserved.
"""

from collections.abc import Mapping
from typing import ClassVar

import jax.numpy as jnp
import numpy as np

from bifijax.gas.moments import Conserved, primitives
from bifijax.velocity.grad import MONATOMIC, Fields, Moment, MomentSystem, Rows
from bifijax.velocity.molecules.space import INSIDE, MolecularSpace
from bifijax.velocity.spaces import State

_CONSERVED = {name: moment for name, moment in MONATOMIC.items() if moment.is_conserved}
_INTERNAL = {"internal": Moment({(0, "internal"): 1}, {(0, 0, INSIDE): 1})}
_FLUXES = {
    "internal flux x": Moment({(1, "internal"): 1}, {(1, 0, INSIDE): 1}),
    "internal flux y": Moment(
        {(0, "y internal"): 1}, {(0, 1, INSIDE): 1}, needs_y=True, along_y={"internal": 1}
    ),
}


class MolecularSystem(MomentSystem):
    """The internal energy comes right after the conserved moments, as in `elastic_conserved`."""

    every_moment: ClassVar[Mapping[str, Moment]] = _CONSERVED | _INTERNAL | MONATOMIC | _FLUXES

    def __init__(self, space: MolecularSpace) -> None:
        super().__init__(space)
        self.is_in_state = np.arange(len(self.names)) <= len(self.conserved)

    def state(self, moments: Rows | Conserved) -> State:
        gas = primitives(self._translational(moments), 3)
        return State(gas, moments[len(self.conserved)] / gas.density)

    def conserved_of(self, state: State) -> Conserved:
        """With no `internal`, that energy is at the temperature of the gas."""
        gas, internal = state
        internal = self.space.freedom / 2 * gas.temperature if internal is None else internal
        return super().conserved_of(state) + self._energy_row * (gas.density * internal)

    def fields(self, moments: Rows) -> Fields:
        fields, named = super().fields(moments), dict(zip(self.names, jnp.unstack(moments)))
        flux = jnp.stack([named[f"internal flux {axis}"] for axis in self.axes])
        return fields._replace(internal_flux=flux - named["internal"] * fields.gas.velocity)

    def equilibrium_amounts(self, about: State, conserved: Conserved) -> Conserved:
        """The function of mass brings the internal energy of its molecules with it."""
        assert about.internal is not None
        amounts = super().equilibrium_amounts(about, self._translational(conserved))
        return jnp.concatenate([amounts, conserved[-1:] - about.internal * conserved[:1]])

    def _translational(self, moments: Rows | Conserved) -> Conserved:
        count = len(self.conserved)
        return moments[:count] - self._energy_row * moments[count]

    @property
    def _energy_row(self) -> np.ndarray:
        return np.eye(len(self.conserved))[:, -1:]
