"""The inverses of the coarse systems' dense blocks, safe under `vmap` and in threads.

A small one comes from its LU factors. A large one comes from block Gauss-Jordan elimination: with
the diagonal block P as the pivot, B beside it and C below, each step takes

    [[P, B], [C, D]] -> [[P^-1, P^-1 B], [-C P^-1, D - C P^-1 B]].
"""

import jax
import jax.numpy as jnp
from jax.scipy.linalg import lu_factor, lu_solve
from jaxtyping import Array, Float

from bifijax._shared.arrays import matmul

# From about this many entries OpenBLAS gives a triangular solve to its own threads, which then
# spin and take half of a sweep's time. So a small matrix is inverted a few columns at a time.
_ONE_THREAD, _SMALL = 1000, 64


def inverse(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """On a CPU, `vmap` takes one matrix at a time here, and there is no derivative.

    A batched LAPACK call waits for XLA's threads from inside one of them. In JAX 0.10, as many
    such calls at once as there are cores wait for ever.
    """
    return _in_turn(matrix) if jax.default_backend() == "cpu" else jnp.linalg.inv(matrix)


def inverse_by_blocks(
    matrices: Float[Array, "*batch n n"], size: int
) -> Float[Array, "*batch n n"]:
    """Gauss-Jordan elimination, with pivots only within diagonal blocks of this `size`.

    That suits a dissipative system in which each block is a set of points. Nearly all the work is
    in matrix products, and OpenBLAS's threads stay asleep.
    """
    if jax.default_backend() != "cpu":
        return jnp.linalg.inv(matrices)
    n = matrices.shape[-1]

    def eliminate(matrices: Array, start: Array) -> tuple[Array, None]:
        unit = jnp.arange(n) == start + jnp.arange(size)[:, None]
        rows = jax.lax.dynamic_slice_in_dim(matrices, start, size, -2)
        columns = jax.lax.dynamic_slice_in_dim(matrices, start, size, -1)
        pivot = jax.lax.dynamic_slice_in_dim(rows, start, size, -1)
        is_pivot = unit.any(axis=0)
        rows = matmul(jax.vmap(_in_turn)(pivot), jnp.where(is_pivot, unit, rows))
        others = jnp.where(is_pivot[:, None], -1.0 * unit.T, columns)
        return jnp.where(is_pivot | is_pivot[:, None], 0.0, matrices) - matmul(others, rows), None

    found = jax.lax.scan(eliminate, matrices.reshape(-1, n, n), jnp.arange(0, n, size))[0]
    return found.reshape(matrices.shape)


@jax.custom_batching.sequential_vmap
def _in_turn(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    size, factors = len(matrix), lu_factor(matrix)
    columns = _ONE_THREAD // size if size <= _SMALL else size
    parts = jnp.split(
        jnp.eye(size, dtype=matrix.dtype), list(range(columns, size, columns)), axis=1
    )
    return jnp.concatenate([lu_solve(factors, part) for part in parts], axis=1)
