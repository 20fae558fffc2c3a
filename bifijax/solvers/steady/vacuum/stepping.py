"""How far a step may go, and how the steps are slowed where they would go too far.

A step is a linearisation, which holds while the density, the velocity and the temperature change
by a small share. In a closed box that is true nearly everywhere at once, and the whole step is
shortened to suit the worst point. Between openings one corner may have to lose all its gas, and
would hold up the rest. So there:

- Each element shortens its own step.
- A change counts against the gas plus `free`, an amount of R (see `borrowing.py`) that would be too
  little to collide. With less gas than that, the equations are linear.
- An element whose step was too long gets inertia: the preconditioner solves for one implicit step
  of pseudo-time, dt = width / inertia, in place of the steady state. Inertia doubles while steps
  are long and falls quickly once they are short, which is pseudo-transient continuation. It is zero
  for the last steps, so it changes neither the answer nor the meaning of the tolerance.
- Once the iteration makes no progress, the first step with each preconditioner is halved. That one
  has no history to be mixed with, and a shock's viscosity would swing back and forth for ever.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from bifijax.gas.moments import Conserved
from bifijax.solvers.steady.anderson import Progress
from bifijax.solvers.steady.equations import Equations
from bifijax.velocity.spaces import State

PerElement = Float[Array, " elements"]

# Steps are measured as shares of the density, the thermal speed and the temperature.
_LONGEST_STEP = 0.5  # a longer one might empty or freeze the gas
_OF_FLOW = 0.6  # between openings, the velocity and the temperature may move only this part as far
_FEW_COLLISIONS = 0.5  # in crossing the mesh, of the amount `free`
_SLOW = 0.03  # the slowest molecules still collide in this part of it, as the sweep must know
_LONG_STEP, CALM_STEP = 0.45, 0.15  # inertia grows beyond the first, and below the second soon ends
_WILD_STEP = 2.5  # there is no inertia until some step is this long
_OF_LONGEST = 0.6  # each element's step counts as at least this part of the longest of all
_PATIENCE = 6  # steps without progress
_FIRST_INERTIA, _LEAST_INERTIA, _MOST_INERTIA, _FASTEST_FALL = 0.3, 0.03, 10.0, 0.4


class Steps:
    """The measure of the changes of a gas, at this multiple of its Knudsen number."""

    def __init__(self, equations: Equations, knudsen_continuation: Float[Array, ""]) -> None:
        self.system, self.elements, self.free = equations.system, equations.elements, None
        if (borrowing := equations.borrowing) is not None:
            rate = equations.frequency(borrowing.state) / knudsen_continuation
            collisions = rate * self.elements.span
            self.free = jnp.minimum(_FEW_COLLISIONS / collisions, 1e3) * borrowing.conserved

    def length(self, conserved: Conserved, change: Conserved) -> Float[Array, ""] | PerElement:
        """Of a step that makes this `change`, to first order. Between openings, in each element."""
        state, slope = jax.jvp(self._state, (conserved,), (change,))
        shares = _shares(slope, state)
        if self.free is None:
            return shares.max()
        weights = np.where(np.arange(len(shares)) == 0, 1.0, 1 / _OF_FLOW)[:, None]
        return self.elements.split(weights * shares).max(axis=(0, 2))

    def taken(self, length: Float[Array, ""] | PerElement, most: Array | float) -> Array:
        """The share of that step to take, if no more than `most` may be."""
        share = jnp.minimum(most, _LONGEST_STEP / length)
        return share if self.free is None else self.elements.at_points(share)

    def measured(self, conserved: Conserved, state: State) -> State:
        """The state by which a change is judged, for a gas that has these moments and `state`."""
        return state if self.free is None else self.system.state(conserved + _SLOW * self.free)

    def _state(self, conserved: Conserved) -> State:
        return self.system.state(conserved if self.free is None else conserved + self.free)


def distance(state: State, origin: State) -> Float[Array, ""]:
    """Between two `measured` states."""
    return _shares(jax.tree.map(jnp.subtract, state, origin), origin).max()


def _shares(change: State, state: State) -> Float[Array, "fields cells"]:
    """The density's comes first."""
    (moved, internal), gas = change, state.gas
    speeds = moved.velocity / jnp.sqrt(gas.temperature)
    shares = [moved.density / gas.density, moved.temperature / gas.temperature]
    shares += [] if internal is None or state.internal is None else [internal / state.internal]
    return jnp.abs(jnp.concatenate([jnp.stack(shares), speeds]))


def relaxation(progress: Progress, is_first: Bool[Array, ""]) -> Float[Array, ""]:
    """The most that may be taken of a step, after this `progress` with earlier preconditioners."""
    return jnp.where(is_first & (progress.idle >= _PATIENCE), 0.5, 1.0)


def next_inertia(inertia: PerElement, length: PerElement) -> PerElement:
    """After a step that would have had this `length`."""
    factor = jnp.maximum(length, _OF_LONGEST * length.max()) / _LONG_STEP
    is_needed = (inertia.max() > 0) | (length.max() > _WILD_STEP)
    inertia = jnp.where(is_needed & (factor > 1), jnp.maximum(inertia, _FIRST_INERTIA), inertia)
    inertia *= jnp.clip(factor, _FASTEST_FALL, 2.0)
    return jnp.where(inertia > _LEAST_INERTIA, jnp.minimum(inertia, _MOST_INERTIA), 0.0)
