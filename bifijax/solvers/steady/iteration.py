"""From a first guess to the steady state, in any geometry.

    f <- f + P residual(f),    with Anderson's mixing,

where P is the `Preconditioner`. P is a linearisation, so it is made again whenever the gas has
moved away from it. While the gas is far from its steady state, that is a damped Newton's method. A
very dense gas is reached by continuation: it starts at a larger Knudsen number, and takes its true
one as the steps become small.

The steps are taken in coordinates x in which the Maxwellians form a linear space,

    f = x - tangent(w) + M(w),

where w is the mass, momentum, energy and any internal energy of both, and `tangent` is M
linearised about P's gas. Steps and mixtures are linear. Taken in f itself they would leave the
Maxwellians by their square, which a dense gas multiplies by its collision frequency.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from bifijax._shared.fusion import materialise
from bifijax.gas.moments import Conserved, Primitives
from bifijax.solvers.steady.anderson import Change, Goal, Progress, anderson, norm
from bifijax.solvers.steady.equations import Equations
from bifijax.solvers.steady.lagging import Lagged
from bifijax.solvers.steady.preconditioner import Preconditioner
from bifijax.velocity.model import Linearised
from bifijax.velocity.spaces import Equilibrium, Field, State

# These two are shares of the density, the thermal speed and the temperature at any point.
_LONGEST_STEP = 0.5  # a longer one might empty or freeze the gas
_NEAR = 0.1  # from a gas further than this from its own, the preconditioner may diverge
# Newton's method diverges from a poor start once an element is wider than so many mean free paths.
_THICKEST_START = 100.0
_FASTEST_CONTINUATION = 10.0  # a larger fall in the Knudsen number would be a poor start again
# In a gas that starts at so many times its Knudsen number, each jump of a lagged term undoes
# several steps. With internal energy or a wall's kernel, lagging then ends after so many, which
# keeps the whole within thirty.
_DENSE, _LAGGED_IF_DENSE = 5.0, 3


class _Iterate(NamedTuple):
    x: Field
    f: Field
    conserved: Conserved
    local: Equilibrium
    distance: Float[Array, ""]  # of its gas from the preconditioner's


class _Stage(NamedTuple):
    """Between two preconditioners."""

    f: Field
    local: Equilibrium
    progress: Progress
    knudsen_continuation: Float[Array, ""]  # multiplies the Knudsen number
    term: Lagged | None  # of a collision model that is `linearised`


def iterate(
    equations: Equations, guess: Primitives, goal: Goal, progress: Progress
) -> tuple[Field, Progress]:
    """The steady state, if `progress` says that it converged.

    Its `probed` is then P `quadrature_defect`, at the boundary's nodes: see `loads/errors.py`.
    """
    local = equations.space.equilibrium(guess)
    continuation = jnp.maximum(1.0, equations.thickest(guess) / _THICKEST_START)
    f, linear = equations.space.values(local), equations.model.linearised(guess)
    elastic = equations.space.translational(f)
    term = None if linear is None else Lagged.at_zero(elastic, linear.frozen)
    progress = progress._replace(probed=jnp.zeros_like(equations.law.source))
    first = _Stage(f, local, progress, continuation, term)
    if local.internal is not None or equations.law.kernel is not None:
        most = jnp.where(continuation > _DENSE, _LAGGED_IF_DENSE, jnp.inf)
        goal = goal._replace(most_lagged=most)
    advance = functools.partial(_while_near, equations, linear, goal)
    last = jax.lax.while_loop(lambda stage: stage.progress.is_going(goal), advance, first)
    return last.f, last.progress


def _while_near(
    equations: Equations, linear: Linearised | None, goal: Goal, stage: _Stage
) -> _Stage:
    """Make a preconditioner, and iterate for as long as it serves."""
    space, system, scales = equations.space, equations.system, equations.scales
    origin, continuation = stage.local.state, stage.knudsen_continuation
    preconditioner = Preconditioner.about(equations, stage.f, stage.local, continuation)
    further = equations.transport.preconditioner_range(lambda: equations.thickest(origin.gas))
    # At a Knudsen number that is not the true one, each step is followed by a new one.
    near = (continuation == 1) * _NEAR * further
    knudsen = continuation * equations.problem.knudsen

    def evaluate(point: _Iterate, lagged: Lagged | None, is_probe: Array) -> Change:
        f, local, departure = point.f, point.local, point.f - space.values(point.local)
        if linear is not None and lagged is not None:
            lagged = lagged._replace(is_due=lagged.is_due & ~is_probe).moved_to(
                space.translational(departure),
                lambda frozen, change: linear.apply(frozen, change, local),
                lambda: (equations.model.elastic(f, local), linear.about(local.gas)),
                lambda term: norm(term / knudsen, space.translational(scales)),
            )
        residual = jax.lax.cond(
            is_probe,
            lambda: equations.quadrature_defect(f),
            lambda: equations.residual(f, local, continuation, lagged and lagged.value),
        )
        change, size = preconditioner.change(equations, f, residual), norm(f, scales)
        uniform = f[..., f.shape[-1] // 2, None]
        signal = norm(jnp.abs(f - uniform) + jnp.abs(departure), scales)
        signal, left = jnp.minimum(signal, size), norm(residual.values, scales)
        probed = equations.elements.on_edge(change)
        return Change(change, point.x + change, size, signal, lagged, left, probed)

    def take_step(point: _Iterate, step: Field) -> tuple[_Iterate, Array]:
        state, slope = jax.jvp(system.state, (point.conserved,), (space.elastic_conserved(step),))
        x = point.x + jnp.minimum(1.0, _LONGEST_STEP / _largest_share(slope, state)) * step
        conserved = space.elastic_conserved(x)
        local = space.equilibrium(*system.state(conserved))
        amounts = materialise(system.equilibrium_amounts(origin, conserved))
        f = x - preconditioner.basis.combine(amounts) + space.values(local)
        distance = _largest_share(jax.tree.map(jnp.subtract, local.state, origin), origin)
        return _Iterate(x, f, conserved, local, distance), distance < near

    start = _Iterate(stage.f, stage.f, space.elastic_conserved(stage.f), stage.local, jnp.zeros(()))
    end, progress, term = anderson(
        evaluate, start, scales, goal, stage.progress, stage.term, take_step=take_step
    )
    fall = jnp.clip(_NEAR / end.distance, 1.0, _FASTEST_CONTINUATION)
    progress = progress.forgotten_if(continuation > 1)  # which says nothing of the true gas
    return _Stage(end.f, end.local, progress, jnp.maximum(1.0, continuation / fall), term)


def _largest_share(change: State, state: State) -> Float[Array, ""]:
    (moved, internal), gas = change, state.gas
    speeds = moved.velocity / jnp.sqrt(gas.temperature)
    shares = [moved.density / gas.density, moved.temperature / gas.temperature]
    shares += [] if internal is None or state.internal is None else [internal / state.internal]
    return jnp.max(jnp.abs(jnp.concatenate([jnp.stack(shares), speeds])))
