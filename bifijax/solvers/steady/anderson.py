"""Anderson's mixing, for the steady iteration and for the linear solves of its derivatives.

In place of x + change(x), a step takes the combination of the last few such images whose change
is least (Anderson, 1965; Walker and Ni, 2011).
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from bifijax._shared.arrays import matmul
from bifijax.solvers.steady.dense import inverse

_DEPTH = 5
_PATIENCE = 3  # steps without progress after which a change within round-off is final


class Goal(NamedTuple):
    """When to stop."""

    tolerance: float
    max_iterations: int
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
        is_better = residual < 0.7 * self.best
        idle = jnp.where(is_better, 0, self.idle + 1)
        is_met = residual <= goal.tolerance * signal + 2 * jnp.finfo(residual.dtype).eps
        is_final = (idle >= _PATIENCE) & (residual <= goal.round_off)
        best = jnp.where(is_better, residual, self.best)
        return Progress(self.iterations + 1, residual, best, idle, is_met | is_final)


class Change(NamedTuple):
    """What an iteration makes of x."""

    values: Array
    size: Float[Array, ""]  # of x
    signal: Float[Array, ""]  # the size of the part of x that matters


class _State(NamedTuple):
    x: Array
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
    return jnp.sqrt(jnp.sum(matmul(jnp.ones(len(squares)), squares)))


def _whole_step(x: Array, step: Array) -> tuple[Array, Array]:
    return x + step, jnp.array(True)


def anderson(
    evaluate: Callable[[Array], Change],
    start: Array,
    scales: Array,
    goal: Goal,
    progress: Progress,
    take_step: Callable[[Array, Array], tuple[Array, Array]] = _whole_step,
) -> tuple[Array, Progress]:
    """Iterate until `goal` is met or spent.

    Args:
        scales: of the entries of x, in `norm`.
        take_step: (x, step) -> the next x, and whether to go on from it.
    """

    def advance(state: _State) -> _State:
        values, size, signal = evaluate(state.x)
        change, image = (values * scales).ravel(), (state.x + values).ravel()
        count = state.progress.iterations - progress.iterations
        slot, has_past = count % _DEPTH, count > 0
        newest = has_past * (change - state.change)
        changes = jax.lax.dynamic_update_index_in_dim(state.changes, newest, slot, 0)
        images = jax.lax.dynamic_update_index_in_dim(
            state.images, has_past * (image - state.image), slot, 0
        )
        overlaps = matmul(changes, changes[slot])
        gram = state.gram.at[slot].set(overlaps).at[:, slot].set(overlaps)
        now = state.progress.after(norm(values, scales) / size, signal / size, goal)
        # The last step is a plain one, which leaves the conservation laws exact.
        weights = ~now.is_converged * _least_squares(gram, matmul(changes, change))
        x, may_go_on = take_step(state.x, values - matmul(weights, images).reshape(values.shape))
        return _State(x, now, may_go_on, change, image, changes, images, gram)

    zero, past = jnp.zeros(start.size), jnp.zeros((_DEPTH, start.size))
    state = _State(
        start, progress, jnp.array(True), zero, zero, past, past, jnp.zeros((_DEPTH,) * 2)
    )
    state = jax.lax.while_loop(lambda s: s.may_go_on & s.progress.is_going(goal), advance, state)
    return state.x, state.progress


def _least_squares(gram: Float[Array, "n n"], overlaps: Float[Array, " n"]) -> Float[Array, " n"]:
    """The weights w for which |change - w @ changes| is least, from gram w = overlaps.

    The equations are scaled to unit vectors, and have a ridge at the level of round-off.
    """
    lengths = jnp.sqrt(jnp.diag(gram))
    lengths = jnp.where(lengths > 0, lengths, 1.0)
    ridge = jnp.finfo(gram.dtype).eps ** 0.75 * jnp.eye(len(gram))
    return matmul(inverse(gram / lengths / lengths[:, None] + ridge), overlaps / lengths) / lengths
