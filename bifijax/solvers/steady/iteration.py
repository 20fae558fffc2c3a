"""From a first guess to the steady state.

The preconditioner is a linearisation, so it is made again whenever the gas has moved away from
it. While the gas is far from its steady state, that is Newton's method with short steps. A very
dense gas starts diluted, and takes its true Knudsen number as the steps become small.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from bifijax._shared.fusion import once
from bifijax.gas.moments import Conserved, Primitives, primitives
from bifijax.solvers.steady.anderson import Change, Goal, Progress, anderson, norm
from bifijax.solvers.steady.equations import Equations, Preconditioner
from bifijax.velocity.spaces import Equilibrium, Field

# As shares of the density, the thermal speed and the temperature at any point.
_LONGEST_STEP = 0.5
_NEAR = 0.1  # how far the gas may move from the preconditioner's
# Newton's method needs a close start once an element is wider than this many mean free paths.
_THICKEST_START = 100.0
_FASTEST_THICKENING = 10.0


def iterate(
    equations: Equations, guess: Primitives, goal: Goal, progress: Progress
) -> tuple[Field, Progress]:
    """The steady state, if `progress` says that it converged."""
    scales = equations.entry_scales()

    def while_near(state: tuple[Field, Progress, Array]) -> tuple[Field, Progress, Array]:
        f, progress, dilution = state
        chart = _Chart(equations, equations.linearise(f, dilution))

        def evaluate(x: Field) -> Change:
            f, local = chart.distribution(x)
            uniform = f[..., f.shape[-1] // 2, None]
            departure = jnp.abs(f - uniform) + jnp.abs(f - equations.space.values(local))
            size = norm(f, scales)
            signal = jnp.minimum(norm(departure, scales), size)
            return Change(equations.change(chart.about, f, local), size, signal)

        x, progress = anderson(evaluate, f, scales, goal, progress, chart.take_step)
        f, local = chart.distribution(x)
        thickening = jnp.clip(_NEAR / chart.distance(local.gas), 1.0, _FASTEST_THICKENING)
        # What a diluted gas reached says nothing of the true one.
        fresh = Progress.start()._replace(
            iterations=progress.iterations, residual=progress.residual
        )
        progress = jax.tree.map(lambda a, b: jnp.where(dilution > 1, a, b), fresh, progress)
        return f, progress, jnp.maximum(1.0, dilution / thickening)

    thickest = jnp.max(equations.frequency(guess)) * equations.widest
    start = (
        equations.space.maxwellian(guess),
        progress,
        jnp.maximum(1.0, thickest / _THICKEST_START),
    )
    return jax.lax.while_loop(lambda state: state[1].is_going(goal), while_near, start)[:2]


class _Chart(NamedTuple):
    """Coordinates x for f, in which the Maxwellians about one state lie on a plane.

    Steps and mixtures are linear. Taken in f itself they would leave the Maxwellians by their
    square, which a dense gas multiplies by its collision frequency. So the tangent plane stands
    in for them: f = x - tangent(w) + M(w), where w is the mass, momentum and energy of both.
    """

    equations: Equations
    about: Preconditioner

    def distribution(self, x: Field) -> tuple[Field, Equilibrium]:
        """f, and its Maxwellian."""
        space, conserved = self.equations.space, self.equations.space.conserved(x)
        local = space.equilibrium(primitives(conserved, 3))
        amounts = self.equations.grad.equilibrium_amounts(self.about.gas, conserved)
        return once(x - self.about.shapes.combine(once(amounts)) + space.values(local)), local

    def take_step(self, x: Field, step: Field) -> tuple[Field, Array]:
        """Shorten a step that might empty or freeze the gas. Say whether the gas is still near."""
        conserved, added = map(self.equations.space.conserved, (x, step))
        gas, slope = jax.jvp(_gas, (conserved,), (added,))
        share = jnp.minimum(1.0, _LONGEST_STEP / _largest_share(slope, gas))
        near = _NEAR * self.equations.reach(self.about.gas)
        is_near = self.distance(_gas(conserved + share * added)) < near
        return x + share * step, is_near & (self.about.dilution == 1)

    def distance(self, gas: Primitives) -> Float[Array, ""]:
        """From the gas that the preconditioner is about."""
        return _largest_share(jax.tree.map(jnp.subtract, gas, self.about.gas), self.about.gas)


def _gas(conserved: Conserved) -> Primitives:
    return primitives(conserved, 3)


def _largest_share(change: Primitives, gas: Primitives) -> Float[Array, ""]:
    speeds = change.velocity / jnp.sqrt(gas.temperature)
    shares = [change.density / gas.density, *speeds, change.temperature / gas.temperature]
    return jnp.max(jnp.abs(jnp.stack(shares)))
