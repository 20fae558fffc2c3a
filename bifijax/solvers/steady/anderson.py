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

_DEPTH = 5  # steps that are mixed; each more holds two copies of f, and fewer stall a rarefied gas
# A change within round-off is final after so many steps that do not bring it below this share of
# the best. That keeps one slow step from ending an iteration that still converges.
_PATIENCE, _PROGRESS = 3, 0.7


class Goal(NamedTuple):
    """When to stop."""

    tolerance: Float[Array, ""]
    max_iterations: Int[Array, ""]
    round_off: Float[Array, ""]  # the most that it may leave of a change, beside the size of x


class Progress(NamedTuple):
    """How far an iteration has come."""

    iterations: Int[Array, ""]
    residual: Float[Array, ""]  # the last change, beside the size of x
    best: Float[Array, ""]
    idle: Int[Array, ""]  # steps since the best
    is_converged: Bool[Array, ""]

    @classmethod
    def start(cls, is_valid: Array | bool = True) -> "Progress":
        """Before the first step. An iteration that is not valid takes none."""
        residual, zero = jnp.where(is_valid, jnp.ones(()), jnp.nan), jnp.zeros((), jnp.int32)
        return cls(zero, residual, jnp.full_like(residual, jnp.inf), zero, jnp.zeros((), bool))

    def is_going(self, goal: Goal) -> Bool[Array, ""]:
        """Whether another step is due."""
        has_budget = self.iterations < goal.max_iterations
        return ~self.is_converged & has_budget & jnp.isfinite(self.residual)

    def after(self, residual: Array, signal: Array, goal: Goal) -> "Progress":
        """Record a step. The tolerance is a share of `signal`."""
        is_better = residual < _PROGRESS * self.best
        idle = jnp.where(is_better, 0, self.idle + 1)
        is_met = residual <= goal.tolerance * signal + 2 * jnp.finfo(residual.dtype).eps
        is_final = (idle >= _PATIENCE) & (residual <= goal.round_off)
        best = jnp.where(is_better, residual, self.best)
        return Progress(self.iterations + 1, residual, best, idle, is_met | is_final)

    def forgotten_if(self, is_void: Bool[Array, ""]) -> "Progress":
        """If `is_void`, the steps so far count towards the budget and not towards convergence."""
        best, idle = jnp.where(is_void, jnp.inf, self.best), ~is_void * self.idle
        return self._replace(best=best, idle=idle, is_converged=self.is_converged & ~is_void)


class Change(NamedTuple):
    """What an iteration makes of x."""

    values: Array
    image: Array  # x + values
    size: Float[Array, ""]  # of x
    signal: Float[Array, ""]  # the size of the part of x that matters


class _State(NamedTuple):
    point: Any
    progress: Progress
    may_go_on: Bool[Array, ""]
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
    evaluate: Callable[[Any], Change],
    start: Any,
    scales: Array,
    goal: Goal,
    progress: Progress,
    take_step: Callable[[Any, Array], tuple[Any, Array]] = _whole_step,
) -> tuple[Any, Progress]:
    """Iterate until `goal` is met or spent.

    Args:
        start: x, or a pytree whose first leaf is x, with what `take_step` keeps beside it.
        scales: of the entries of x, in `norm`.
        take_step: (point, step) -> the next point, and whether to go on from it.
    """

    def advance(state: _State) -> _State:
        values, image, size, signal = evaluate(state.point)
        change, image = (values * scales).ravel(), image.ravel()
        count = state.progress.iterations - progress.iterations
        slot, has_past = jax.lax.rem(count, np.int32(_DEPTH)), count > 0
        record = functools.partial(jax.lax.dynamic_update_index_in_dim, index=slot, axis=0)
        changes = record(state.changes, has_past * (change - state.change))
        images = record(state.images, has_past * (image - state.image))
        overlaps = matmul(changes, changes[slot])
        is_new = np.arange(_DEPTH) == slot
        gram = jnp.where(is_new[:, None], overlaps, state.gram)
        gram = jnp.where(is_new, overlaps[:, None], gram)
        now = state.progress.after(norm(values, scales) / size, signal / size, goal)
        # The last step is a plain one, which leaves the conservation laws exact.
        weights = ~now.is_converged * _least_squares(gram, matmul(changes, change))
        step = values - matmul(weights, images).reshape(values.shape)
        point, may_go_on = take_step(state.point, step)
        return _State(point, now, may_go_on, change, image, changes, images, gram)

    size = jax.tree.leaves(start)[0].size
    zero, past = jnp.zeros(size), jnp.zeros((_DEPTH, size))
    gram = jnp.zeros((_DEPTH, _DEPTH))
    state = _State(start, progress, jnp.array(True), zero, zero, past, past, gram)
    state = jax.lax.while_loop(lambda s: s.may_go_on & s.progress.is_going(goal), advance, state)
    return state.point, state.progress


def _least_squares(gram: Float[Array, "n n"], overlaps: Float[Array, " n"]) -> Float[Array, " n"]:
    """The weights w for which |change - w @ changes| is least, from gram w = overlaps.

    The equations are scaled to unit vectors, and have a ridge at the level of round-off.
    """
    lengths = jnp.sqrt(jnp.sum(gram * np.eye(len(gram)), axis=0))
    lengths = jnp.where(lengths > 0, lengths, 1.0)
    ridge = jnp.finfo(gram.dtype).eps ** 0.75 * np.eye(len(gram), dtype=gram.dtype)
    return matmul(inverse(gram / lengths / lengths[:, None] + ridge), overlaps / lengths) / lengths
