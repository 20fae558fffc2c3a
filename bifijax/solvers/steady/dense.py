"""The inverses of the coarse systems' dense blocks, safe under `vmap` and in threads.

Each is one operation of JAX, whose code is chosen when a program is lowered for a platform. On a
CPU a small one comes from its LU factors. A large one comes from block Gauss-Jordan elimination:
with the diagonal block P as the pivot, B beside it and C below, each step takes

    [[P, B], [C, D]] -> [[P^-1, P^-1 B], [-C P^-1, D - C P^-1 B]].
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.scipy.linalg import lu_factor, lu_solve
from jaxtyping import Array, Float

from bifijax._shared.arrays import matmul

Matrix = Float[Array, "n n"]
Matrices = Float[Array, "*batch n n"]

# From about this many entries OpenBLAS gives a triangular solve to its own threads, which then
# spin and take half of a sweep's time. So a small matrix is inverted a few columns at a time.
_ONE_THREAD, _SMALL = 1000, 64


def inverse(matrix: Matrix) -> Matrix:
    """With partial pivoting."""
    return inverse_by_blocks(matrix, len(matrix))


def inverse_by_blocks(matrices: Matrices, size: int) -> Matrices:
    """On a CPU, with pivots only within diagonal blocks of this `size`.

    That suits a dissipative system in which each block is a set of points. Nearly all the work is
    in matrix products, and OpenBLAS's threads stay asleep.
    """
    return _inverse_p.bind(matrices, size=size)


def pivoted_elimination(matrix: Matrix) -> Matrix:
    """Gauss-Jordan elimination in plain arithmetic, since a TPU's LU was written for float32."""
    n = len(matrix)

    def eliminate(k: Array, both: Array) -> Array:
        pivot = jnp.argmax(jnp.where(jnp.arange(n) >= k, jnp.abs(both[:, k]), -1))
        row, both = both[pivot] / both[pivot, k], both.at[pivot].set(both[k])
        return (both - both[:, k, None] * row).at[k].set(row)

    start = jnp.hstack([matrix, jnp.eye(n, dtype=matrix.dtype)])
    return jax.lax.fori_loop(0, n, eliminate, start)[:, n:]


def _on_cpu(matrices: Matrices, size: int) -> Matrices:
    if (n := matrices.shape[-1]) == size:
        return _in_turn(matrices)

    def eliminate(matrices: Array, start: Array) -> tuple[Array, None]:
        unit = jnp.arange(n) == start + jnp.arange(size)[:, None]
        rows = jax.lax.dynamic_slice_in_dim(matrices, start, size, -2)
        columns = jax.lax.dynamic_slice_in_dim(matrices, start, size, -1)
        pivot = jax.lax.dynamic_slice_in_dim(rows, start, size, -1)
        is_pivot = unit.any(axis=0)
        rows = matmul(_in_turn(pivot), jnp.where(is_pivot, unit, rows))
        others = jnp.where(is_pivot[:, None], -1.0 * unit.T, columns).astype(matrices.dtype)
        return jnp.where(is_pivot | is_pivot[:, None], 0.0, matrices) - matmul(others, rows), None

    found = jax.lax.scan(eliminate, matrices.reshape(-1, n, n), jnp.arange(0, n, size))[0]
    return found.reshape(matrices.shape)


def _in_turn(matrices: Matrices) -> Matrices:
    """One matrix at a time.

    A batched LAPACK call waits for XLA's threads from inside one of them. In JAX 0.10, as many
    such calls at once as there are cores wait for ever.
    """
    size = matrices.shape[-1]
    if matrices.ndim > 2:
        return jax.lax.map(_in_turn, matrices.reshape(-1, size, size)).reshape(matrices.shape)
    factors, columns = lu_factor(matrices), _ONE_THREAD // size if size <= _SMALL else size
    identity = jnp.eye(size, dtype=matrices.dtype)
    parts = jnp.split(identity, list(range(columns, size, columns)), axis=1)
    return jnp.concatenate([lu_solve(factors, part) for part in parts], axis=1)


def _on_tpu(matrices: Matrices, size: int) -> Matrices:
    if matrices.dtype == jnp.float32:
        return jnp.linalg.inv(matrices)
    return jnp.vectorize(pivoted_elimination, signature="(n,n)->(n,n)")(matrices)


def _batched(arrays: tuple[Array], axes: tuple[int], size: int) -> tuple[Matrices, int]:
    return inverse_by_blocks(jnp.moveaxis(arrays[0], axes[0], 0), size), 0


def _jvp(arrays: tuple[Array], changes: tuple[Array], size: int) -> tuple[Matrices, Matrices]:
    found = inverse_by_blocks(arrays[0], size)
    return found, -matmul(found, matmul(changes[0], found))


def _lower_as(code: Callable[..., Matrices], platform: str | None) -> None:
    mlir.register_lowering(_inverse_p, mlir.lower_fun(code, multiple_results=False), platform)


def _run(matrices: Matrices, size: int) -> Matrices:
    with jax.disable_jit(False):
        return _compiled(matrices, size)


_inverse_p, _compiled = Primitive("inverse"), jax.jit(inverse_by_blocks, static_argnums=1)
_inverse_p.def_impl(_run)
_inverse_p.def_abstract_eval(lambda matrices, size: matrices)
batching.primitive_batchers[_inverse_p] = _batched
ad.primitive_jvps[_inverse_p] = _jvp
_lower_as(_on_cpu, "cpu")
_lower_as(_on_tpu, "tpu")
_lower_as(lambda matrices, size: jnp.linalg.inv(matrices), None)
