"""The greedy choice of the snapshots that span the rest."""

from __future__ import annotations

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PyTree

from bifijax._shared.arrays import matmul, whole_number
from bifijax.surrogate.snapshots import snapshot_matrix, stacked
from bifijax.surrogate.weights import Weights, column_scales


class Selection(eqx.Module):
    """The picks, in order. Distances are Euclidean, in the units of the weighted snapshots.

    Attributes:
        indices: the row of each pick, with shape (rank,).
        distances: from each pick to the span of those before it, which no other row exceeds.
        remaining: the mean and the largest distance of all rows after each pick, (rank, 2).
    """

    indices: Int[Array, "*batch rank"]
    distances: Float[Array, "*batch rank"]
    remaining: Float[Array, "*batch rank 2"]


def select(snapshots: PyTree, rank: int, weights: Weights = None) -> Selection:
    """Pick snapshots, each the farthest from the span of those picked before.

    These are the pivots of a column-pivoted QR factorisation. Time and memory grow linearly with
    the number of snapshots.

    Args:
        snapshots: one a row: a matrix of shape (n, values), or the output of `sweep`.
        rank: how many to pick.
        weights: of the squares in the distance: one for each column, or a pytree like the output or
            a dict by name with one for each field, or "balanced", which gives every field the same
            sum of squares, on average over the rows.

    Returns:
        A `Selection`.

    Raises:
        ValueError: if `rank` exceeds n, or a row is not finite. Under `jit` it is passed over.
    """
    layout, matrix = snapshot_matrix("snapshots", stacked("snapshots", snapshots))
    rank = check_rank(rank, len(matrix))
    return greedy(matrix * column_scales(weights, layout, matrix), rank)


@functools.partial(jax.jit, static_argnums=1)
def greedy(matrix: Float[Array, "n values"], rank: int, forced: int = 0) -> Selection:
    """Gram-Schmidt with pivoting, after the first `forced` rows have been taken in order.

    Distances are recomputed, since updating them loses digits.
    """
    usable = jnp.all(jnp.isfinite(matrix), axis=1)
    matrix = jnp.where(usable[:, None], jax.lax.stop_gradient(matrix), 0.0)
    size = magnitude(matrix)

    def pick(
        carry: tuple[Array, Array, Array], turn: Array
    ) -> tuple[tuple[Array, Array, Array], tuple]:
        residuals, lengths, free = carry
        index = jnp.where(turn < forced, turn, jnp.argmax(jnp.where(free, lengths, -1.0)))
        direction = residuals[index] / jnp.where(lengths[index] > 0, lengths[index], 1.0)
        residuals = residuals - matmul(residuals, direction)[:, None] * direction
        after = jnp.linalg.norm(residuals, axis=1)
        remaining = jnp.stack([jnp.sum(after) / jnp.sum(usable), jnp.max(after)])
        return (residuals, after, free.at[index].set(False)), (index, lengths[index], remaining)

    start = matrix / size, jnp.linalg.norm(matrix / size, axis=1), usable
    indices, distances, remaining = jax.lax.scan(pick, start, jnp.arange(rank))[1]
    return Selection(indices, size * distances, size * remaining)


def magnitude(matrix: Array) -> Float[Array, ""]:
    """A power of two near the largest entry. Dividing by it is exact, and tames the squares."""
    largest = jnp.max(jnp.abs(jax.lax.stop_gradient(matrix)))
    return jnp.ldexp(jnp.ones_like(largest), jnp.frexp(largest)[1] - 1)


def check_rank(rank: int, count: int) -> int:
    """Return `rank` if there are that many candidates."""
    if whole_number("rank", rank) > count:
        raise ValueError(
            f"rank is {rank}, but there are only {count} candidates. Lower the rank, or give "
            "more candidates."
        )
    return int(rank)
