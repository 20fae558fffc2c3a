"""The inverse of a small dense matrix, safe in a sweep."""

import jax
import jax.numpy as jnp
from jax.scipy.linalg import lu_factor, lu_solve
from jaxtyping import Array, Float

# From about this many entries OpenBLAS gives a triangular solve to its own threads, which then
# spin and take half of a sweep's time. So a small matrix is inverted a few columns at a time.
_ONE_THREAD, _SMALL = 1000, 64


def inverse(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """On a CPU, `vmap` takes one matrix at a time here, and there is no derivative.

    A batched LAPACK call waits for XLA's threads from inside one of them. In JAX 0.10, as many
    such calls at once as there are cores wait for ever.
    """
    return _in_turn(matrix) if jax.default_backend() == "cpu" else jnp.linalg.inv(matrix)


@jax.custom_batching.sequential_vmap
def _in_turn(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    size, factors = len(matrix), lu_factor(matrix)
    columns = _ONE_THREAD // size if size <= _SMALL else size
    parts = jnp.split(jnp.eye(size), list(range(columns, size, columns)), axis=1)
    return jnp.concatenate([lu_solve(factors, part) for part in parts], axis=1)
