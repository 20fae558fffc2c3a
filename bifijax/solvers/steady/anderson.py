"""Anderson's mixing, for the steady iteration and for the linear solves of its derivatives.

A plain step goes from x to its image, g = x + change(x). With the differences dg_i and dchange_i
between the last few steps, a mixed step goes to

    g - sum_i w_i dg_i,    for the w that make |change - sum_i w_i dchange_i| least.

On a linear problem that is close to GMRES (Anderson, 1965; Walker and Ni, 2011).
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from bifijax._shared.arrays import matmul
from bifijax.solvers.steady.dense import inverse
from bifijax.solvers.steady.lagging import Lagged

_DEPTH = 5  # steps that are mixed; each more holds two copies of f, and fewer stall a rarefied gas
_SINGLE = np.float32  # of the history, whose round-off is only a share of the next step
# A change within round-off is final after so many steps that do not bring it below this share of
# the best. That keeps one slow step from ending an iteration that still converges.
_PATIENCE, _PROGRESS = 3, 0.7
# Lagging takes a few more steps. So that it costs no problem its convergence, it ends after one
# such part of `max_iterations`.
_LAGGED_PART = 4
# An iteration has stalled after such a part of `max_iterations` without that progress, or so many
# steps if that is more. A shock shows none while it travels to its place, and gets twice as many.
_IDLE_PART, _LEAST_IDLE = 4, 50


class Goal(NamedTuple):
    """When to stop."""

    tolerance: Float[Array, ""]
    max_iterations: Int[Array, ""]
    round_off: Float[Array, ""]  # the most that it may leave of a change, beside the size of x
    most_lagged: Array | float = np.inf  # a further limit on the steps that may lag
    most_idle: Array | float = np.inf  # steps without progress

    def giving_up(self, may_hold_shock: Bool[Array, ""] | None) -> "Goal":
        """The same, for an iteration that is to end once it has stalled."""
        part = jax.lax.div(self.max_iterations, np.int32(_IDLE_PART))
        most = jax.lax.max(part, np.int32(_LEAST_IDLE))
        return self._replace(
            most_idle=most if may_hold_shock is None else most + most * may_hold_shock
        )

    def enough(self, signal: Float[Array, ""]) -> Float[Array, ""]:
        """The change that meets the tolerance. Both it and `signal` are beside the size of x."""
        return self.tolerance * signal + 2 * jnp.finfo(signal.dtype).eps


class Progress(NamedTuple):
    """How far an iteration has come."""

    iterations: Int[Array, ""]
    residual: Float[Array, ""]  # the last change, beside the size of x
    best: Float[Array, ""]
    idle: Int[Array, ""]  # steps since the best
    is_converged: Bool[Array, ""]
    probed: Array | None = None  # see `anderson`

    @classmethod
    def start(cls, is_valid: Array | bool = True) -> "Progress":
        """Before the first step. An iteration that is not valid takes none."""
        residual, zero = jnp.where(is_valid, jnp.ones(()), jnp.nan), jnp.zeros((), jnp.int32)
        return cls(zero, residual, jnp.full_like(residual, jnp.inf), zero, jnp.zeros((), bool))

    def is_going(self, goal: Goal) -> Bool[Array, ""]:
        """Whether another step is due."""
        has_budget = self.iterations < goal.max_iterations
        return ~self.is_converged & has_budget & self.has_hope(goal)

    def has_hope(self, goal: Goal) -> Bool[Array, ""]:
        """Whether it has neither broken down nor stalled."""
        return (self.residual < np.inf) & (self.idle < goal.most_idle)

    def after(self, residual: Array, signal: Array, goal: Goal) -> "Progress":
        """Record a step. The tolerance is a share of `signal`."""
        is_better = residual < _PROGRESS * self.best
        idle = ~is_better * (self.idle + 1)
        is_met = residual <= goal.enough(signal)
        is_final = (idle >= _PATIENCE) & (residual <= goal.round_off)
        best = jax.lax.select(is_better, residual, self.best)
        return Progress(self.iterations + 1, residual, best, idle, is_met | is_final)

    def forgotten_if(self, is_void: Bool[Array, ""]) -> "Progress":
        """If `is_void`, the steps so far count towards the budget and not towards convergence."""
        best = jax.lax.select(is_void, np.array(np.inf, self.best.dtype), self.best)
        idle = ~is_void * self.idle
        return self._replace(best=best, idle=idle, is_converged=self.is_converged & ~is_void)


class Change(NamedTuple):
    """What an iteration makes of x."""

    values: Array
    image: Array  # x + values
    size: Float[Array, ""]  # of x
    signal: Float[Array, ""]  # the size of the part of x that matters
    lagged: Lagged | None  # a part of the residual that is not evaluated at every step
    residual: Float[Array, ""]  # the size of that residual
    probed: Array | None = None


class Reached(NamedTuple):
    """Where an iteration stands."""

    point: Any
    progress: Progress
    lagged: Lagged | None


class _State(NamedTuple):
    reached: Reached
    may_go_on: Bool[Array, ""]
    has_probed: Bool[Array, ""]
    recorded: Int[Array, ""]  # differences so far
    unit: Float[Array, ""]  # of the changes and the differences: the first size of x
    change: Float[Array, " n"]
    image: Float[Array, " n"]
    changes: Float[Array, "depth n"]  # the differences from step to step
    images: Float[Array, "depth n"]
    gram: Float[Array, "depth depth"]  # of `changes`


def norm(values: Array, scales: Array) -> Float[Array, ""]:
    """The length in which changes are measured."""
    # As a matrix product, which on a CPU is several times faster than a reduction.
    squares = ((values * scales) ** 2).reshape(-1, values.shape[-1])
    return jnp.sqrt(jnp.sum(matmul(np.ones(len(squares), values.dtype), squares)))


def _whole_step(x: Array, step: Array) -> tuple[Array, Array]:
    return x + step, jnp.array(True)


def anderson(
    evaluate: Callable[[Any, Any, Array], Change],
    start: Any,
    scales: Array,
    goal: Goal,
    progress: Progress,
    lagged: Lagged | None,
    take_step: Callable[[Any, Array], tuple[Any, Array]] = _whole_step,
) -> Reached:
    """Iterate until `goal` is met or spent.

    If `progress` has a `probed`, a solution is evaluated once more, with no step, and that
    evaluation's `probed` is kept. So the caller can put another question to its preconditioner,
    which is then neither made nor compiled twice.

    Args:
        evaluate: (point, lagged, whether this is that probe) -> its change.
        start: x, or a pytree whose first leaf is x, with what `take_step` keeps beside it.
        lagged: as a `Change` has it, before the first.
        scales: of the entries of x, in `norm`.
        take_step: (point, step) -> the next point, and whether to go on from it.
    """

    def advance(state: _State) -> _State:
        point, before, lagged = state.reached
        is_probe = before.is_converged
        values, image, size, signal, lagged, residual, probed = evaluate(point, lagged, is_probe)
        has_past = before.iterations > progress.iterations
        unit = jax.lax.select(has_past, state.unit, size)
        change, image = (values * scales * (1 / unit)).astype(_SINGLE).ravel(), image.ravel()
        length = unit * jnp.sqrt(matmul(change, change))
        if lagged is not None:
            lagged, doubt = lagged.after(residual, length, goal.enough(signal / size) * size)
            is_late = _LAGGED_PART * before.iterations >= goal.max_iterations
            is_late |= before.iterations >= goal.most_lagged
            lagged = lagged._replace(is_due=lagged.is_due | is_late)
            length, has_past = jnp.maximum(length, doubt), has_past & lagged.follows_last
        slot = jax.lax.rem(state.recorded, np.int32(_DEPTH))
        record = functools.partial(jax.lax.dynamic_update_index_in_dim, index=slot, axis=0)
        changes = record(state.changes, has_past * (change - state.change))
        images = record(state.images, ((has_past / unit) * (image - state.image)).astype(_SINGLE))
        overlaps = matmul(changes, changes[slot])
        is_new = np.arange(_DEPTH) == slot
        gram = jnp.where(is_new[:, None], overlaps, state.gram)
        gram = jnp.where(is_new, overlaps[:, None], gram)
        now = before.after(length / size, signal / size, goal)
        # The last step is a plain one, which leaves the conservation laws exact.
        weights = ~now.is_converged * _least_squares(gram, matmul(changes, change))
        mixed = unit * matmul(weights, images).reshape(values.shape).astype(values.dtype)
        step = values - mixed
        if probed is not None:
            stay = jnp.zeros_like(step), before._replace(probed=None)
            step, now = jax.tree.map(functools.partial(jax.lax.select, is_probe), stay, (step, now))
            now = now._replace(probed=probed)
        point, may_go_on = take_step(point, step)
        history = state.recorded + has_past, unit, change, image, changes, images, gram
        return _State(Reached(point, now, lagged), may_go_on, is_probe, *history)

    def is_going(state: _State) -> Array:
        now = state.reached.progress
        is_probe_due = now.probed is not None and now.is_converged & ~state.has_probed
        return state.may_go_on & now.is_going(goal) | is_probe_due

    size = jax.tree.leaves(start)[0].size
    last, past = (jnp.zeros(size, _SINGLE), jnp.zeros(size)), jnp.zeros((_DEPTH, size), _SINGLE)
    reached, gram = Reached(start, progress, lagged), jnp.zeros((_DEPTH, _DEPTH), _SINGLE)
    yes, no = jnp.array(True), jnp.array(False)
    state = _State(reached, yes, no, jnp.int32(0), jnp.ones(()), *last, past, past, gram)
    return jax.lax.while_loop(is_going, advance, state).reached


def _least_squares(gram: Float[Array, "n n"], overlaps: Float[Array, " n"]) -> Float[Array, " n"]:
    """The weights w for which |change - w @ changes| is least, from gram w = overlaps.

    The equations are scaled to unit vectors, and have a ridge at the level of round-off.
    """
    unit = np.eye(len(gram), dtype=gram.dtype)
    lengths = jnp.sqrt(jnp.sum(gram * unit, axis=0))
    lengths += lengths == 0
    ridge = jnp.finfo(gram.dtype).eps ** 0.75 * unit
    return matmul(inverse(gram / lengths / lengths[:, None] + ridge), overlaps / lengths) / lengths
