"""From a first guess to the steady state, in any geometry.

    f <- f + P residual(f),    with Anderson's mixing,

where P is the `Preconditioner`. P is a linearisation, so it is made again whenever the gas has
moved away from it. While the gas is far from its steady state, that is a damped Newton's method. A
very dense gas is reached by continuation: it starts at a larger Knudsen number, and takes its true
one as the steps become small. `vacuum/stepping.py` says how the steps are damped.

The steps are taken in coordinates x in which the Maxwellians form a linear space,

    f = x - tangent(w) + M(w),

where w is the mass, momentum, energy and any internal energy of both, and `tangent` is M
linearised about P's gas. Steps and mixtures are linear. Taken in f itself they would leave the
Maxwellians by their square, which a dense gas multiplies by its collision frequency. Where P's gas
is partly ballast, the last two terms count only by the share that is not.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from bifijax._shared.fusion import materialise
from bifijax.gas.moments import Primitives
from bifijax.solvers.steady.anderson import Change, Goal, Progress, anderson, norm
from bifijax.solvers.steady.equations import Equations, LocalGas
from bifijax.solvers.steady.lagging import Lagged
from bifijax.solvers.steady.preconditioner import Preconditioner
from bifijax.solvers.steady.vacuum.stepping import (
    CALM_STEP,
    PerElement,
    Steps,
    distance,
    next_inertia,
    relaxation,
)
from bifijax.velocity.model import Linearised
from bifijax.velocity.spaces import Field

# From a gas further than this from its own, as `Steps` measures, the preconditioner may diverge.
# A transport may allow more, but no more than the second in a gas that borrows or has inertia.
_NEAR, _FURTHEST_IF_WILD = 0.1, 0.3
# A gas that borrows may pause on its way. Above this change, that does not pass for round-off.
_ROUND_OFF_IF_WILD = 3e-5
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
    gas: LocalGas
    distance: Float[Array, ""]  # of that from the preconditioner's
    length: PerElement | None  # of the last step, before it was shortened; None in a closed box


class _Stage(NamedTuple):
    """Between two preconditioners."""

    f: Field
    gas: LocalGas
    progress: Progress
    knudsen_continuation: Float[Array, ""]  # multiplies the Knudsen number
    inertia: PerElement | None  # None in a closed box
    term: Lagged | None  # of a collision model that is `linearised`


def iterate(
    equations: Equations, guess: Primitives, goal: Goal, progress: Progress
) -> tuple[Field, Progress]:
    """The steady state, if `progress` says that it converged.

    Its `probed` is then P `quadrature_defect`, at the boundary's nodes: see `loads/errors.py`.
    """
    space, local = equations.space, equations.space.equilibrium(guess)
    continuation = jnp.maximum(1.0, equations.thickest(guess) / _THICKEST_START)
    f, linear = space.values(local), equations.model.linearised(guess)
    term = None if linear is None else Lagged.at_zero(space.translational(f), linear.frozen)
    progress = progress._replace(probed=jnp.zeros_like(equations.law.source))
    gas, inertia = LocalGas(space.elastic_conserved(f), local, None), None
    if not equations.is_closed:
        gas = gas._replace(borrowed=jnp.zeros_like(guess.density))
        inertia = jnp.zeros(equations.elements.count)
    first = _Stage(f, gas, progress, continuation, inertia, term)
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
    first, continuation, inertia = stage.gas, stage.knudsen_continuation, stage.inertia
    preconditioner = Preconditioner.about(equations, stage.f, first, continuation, inertia)
    steps, knudsen = Steps(equations, continuation), equations.knudsen(first, continuation)
    origin = steps.measured(first.conserved, first.equilibrium.state)
    further = equations.transport.preconditioner_range(
        lambda: equations.thickest(first.equilibrium.gas)
    )
    # At a Knudsen number that is not the true one, each step is followed by a new one.
    near = (continuation == 1) * _NEAR * further
    if inertia is not None and first.borrowed is not None:
        has_inertia, has_borrowed = inertia.max() > 0, first.borrowed.max() > 0
        near = jnp.where(has_inertia | has_borrowed, jnp.minimum(near, _FURTHEST_IF_WILD), near)
        noise = jnp.minimum(goal.round_off, _ROUND_OFF_IF_WILD)
        goal = goal._replace(round_off=jnp.where(has_borrowed, noise, goal.round_off))
        own_share = first.conserved[0] / preconditioner.origin.gas.density

    def curvature(gas: LocalGas) -> Field:
        """f - x."""
        amounts = materialise(system.equilibrium_amounts(preconditioner.origin, gas.conserved))
        difference = space.values(gas.equilibrium) - preconditioner.basis.combine(amounts)
        return difference if inertia is None else own_share * difference

    def evaluate(point: _Iterate, lagged: Lagged | None, is_probe: Array) -> Change:
        f, gas, local = point.f, point.gas, point.gas.equilibrium
        colliding = equations.colliding(f, gas)
        departure = colliding - space.values(local)
        if linear is not None and lagged is not None:
            lagged = lagged._replace(is_due=lagged.is_due & ~is_probe).moved_to(
                space.translational(departure),
                lambda frozen, change: linear.apply(frozen, change, local),
                lambda: (equations.model.elastic(colliding, local), linear.about(local.gas)),
                lambda term: norm(term / knudsen, space.translational(scales)),
            )
        residual = jax.lax.cond(
            is_probe,
            lambda: equations.quadrature_defect(f),
            lambda: equations.residual(f, gas, continuation, lagged and lagged.value),
        )
        change, size = preconditioner.change(equations, f, residual), norm(f, scales)
        uniform = f[..., f.shape[-1] // 2, None]
        signal = norm(jnp.abs(f - uniform) + jnp.abs(departure), scales)
        signal, left = jnp.minimum(signal, size), norm(residual.values, scales)
        probed = equations.elements.on_edge(change)
        return Change(change, point.x + change, size, signal, lagged, left, probed)

    def take_step(point: _Iterate, step: Field) -> tuple[_Iterate, Array]:
        length = steps.length(point.gas.conserved, space.elastic_conserved(step))
        most = 1.0 if inertia is None else relaxation(stage.progress, point.distance == 0)
        x = point.x + steps.taken(length, most) * step
        gas = equations.gas_of(x)
        away = distance(steps.measured(gas.conserved, gas.equilibrium.state), origin)
        reached, serves = _Iterate(x, x + curvature(gas), gas, away, None), away < near
        if inertia is None:
            return reached, serves
        return reached._replace(length=length), serves & ~(has_inertia & (length.max() < CALM_STEP))

    x = stage.f if inertia is None else stage.f - curvature(first)
    start = _Iterate(x, stage.f, first, jnp.zeros(()), inertia)
    end, progress, term = anderson(
        evaluate, start, scales, goal, stage.progress, stage.term, take_step=take_step
    )
    fall = jax.lax.clamp(1.0, _NEAR / end.distance, _FASTEST_CONTINUATION)
    if inertia is None:
        progress = progress.forgotten_if(continuation > 1)  # which says nothing of the true gas
    else:
        inertia, is_true = next_inertia(inertia, end.length), (continuation == 1) & ~has_inertia
        progress = progress.forgotten_if((continuation > 1) & (fall > 1))
        progress = progress._replace(is_converged=progress.is_converged & is_true)
    return _Stage(end.f, end.gas, progress, jnp.maximum(1.0, continuation / fall), inertia, term)
