"""The one `lax.scan` driver. It serves every solver, and their gradients too.

Steps are taken in blocks, and both the blocks and the steps are checkpointed. A reverse pass
then holds a state for each block, and the states and matrix products of one block's steps, so
its memory grows as the square root of the number of steps. A short run whose products are large
holds the state of every step instead, which takes no more and spares one forward pass.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from bifijax._shared.arrays import largest_in_batch, real_array
from bifijax.gas.moments import Conserved
from bifijax.solvers.base import Scheme
from bifijax.solvers.status import Code, Status

MOST_SPLITS = 32
_MOST_STEPS = 10**8


class Schedule(NamedTuple):
    """Equal steps between output times, in blocks that are padded with steps of zero length."""

    length: int  # steps in a block
    sizes: Float[np.ndarray, " blocks"]
    counts: Int[np.ndarray, " blocks"]  # real steps in each block
    outputs: Int[np.ndarray, " times"]  # the block that ends at each output time

    @property
    def ends(self) -> Float[np.ndarray, " blocks"]:
        """The time at which each block ends."""
        return np.cumsum(self.sizes * self.counts)


def schedule(times: tuple[float, ...], largest_step: float) -> Schedule:
    """Plan steps no longer than `largest_step` that land on each of `times`."""
    spans = np.diff([0.0, *times])
    if spans.sum() / largest_step > _MOST_STEPS:
        raise ValueError(
            f"Reaching t = {times[-1]:g} with dt = {largest_step:.3g} takes over {_MOST_STEPS:.0e} "
            "steps. Check that t_final, the mesh and the velocities are in the same units."
        )
    steps = np.ceil(spans / largest_step * (1 - 1e-9)).astype(int)

    def blocks(length: int) -> np.ndarray:
        return np.maximum(1, -(-steps // length))

    def cost(length: int) -> float:
        """Steps taken, plus a price on the states that a reverse pass holds."""
        return blocks(length).sum() * (length + 0.2) + 0.2 * length

    length = min(range(1, 2 * math.isqrt(steps.sum()) + 2), key=cost)
    per_span = blocks(length)
    counts = [np.clip(n - length * np.arange(b), 0, length) for n, b in zip(steps, per_span)]
    sizes = np.repeat(spans / np.maximum(steps, 1), per_span)
    return Schedule(length, sizes, np.concatenate(counts), np.cumsum(per_span) - 1)


def march(scheme: Scheme, plan: Schedule, status: Code) -> tuple[Any, Conserved, Code]:
    """Return the states at the output times, the gas after each block, and the first failure.

    The state is checked before and after each block, which is enough because NaN persists.
    """

    is_short = plan.length * len(plan.counts) <= scheme.kept_steps
    products = None if is_short else jax.checkpoint_policies.dots_saveable

    @functools.partial(_checkpoint, policy=products)
    def step(state: Any, dt: Array) -> tuple[Any, None]:
        return scheme.step(state, dt), None

    def sweep(state: Any, dts: Array) -> Any:
        return jax.lax.scan(step, state, dts)[0]

    def advance(state: Any, dts: Array, splits: Any) -> Any:
        if scheme.splits is None:
            return sweep(state, dts)
        most = largest_in_batch(splits)  # so that under `vmap`, `cond` still skips unused parts

        @_checkpoint
        def part(state: Any, i: Array) -> tuple[Any, None]:
            own = jnp.where(i < splits, dts, 0.0)
            return jax.lax.cond(i < most, sweep, lambda state, _: state, state, own), None

        return jax.lax.scan(part, state, jnp.arange(MOST_SPLITS))[0]

    def splits_of(state: Any) -> Any:
        return 1 if scheme.splits is None else scheme.splits(jax.lax.stop_gradient(state))

    def checked(status: Code, state: Any, dt: Array) -> Code:
        found = scheme.check(jax.lax.stop_gradient(state), dt)
        return jnp.where(status == Status.OK, found, status)

    def block(carry: tuple[Any, Code], row: tuple[Array, Array]) -> tuple[tuple[Any, Code], Any]:
        (state, status), (dt, count) = carry, row
        dt /= (splits := splits_of(state))
        state = advance(state, jnp.where(jnp.arange(plan.length) < count, dt, 0.0), splits)
        gas = jax.lax.stop_gradient(scheme.conserved(state))
        return (state, checked(status, state, dt)), (state if len(plan.outputs) > 1 else None, gas)

    sizes = real_array("dt", plan.sizes)
    start = scheme.state, checked(status, scheme.state, sizes.max() / splits_of(scheme.state))
    (state, status), (states, gases) = jax.lax.scan(
        block if is_short else _checkpoint(block), start, (sizes, jnp.asarray(plan.counts))
    )
    if states is None:
        return jax.tree.map(lambda leaf: leaf[None], state), gases, status
    return jax.tree.map(lambda leaf: leaf[plan.outputs], states), gases, status


def _checkpoint(body: Any, policy: Any = None) -> Any:
    return jax.checkpoint(body, prevent_cse=False, policy=policy)
