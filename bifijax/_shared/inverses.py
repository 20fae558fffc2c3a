"""Many small inverses at once, where a batched LAPACK call is far slower."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Inexact


def gauss_jordan(matrices: Inexact[Array, "... n n a b"]) -> Inexact[Array, "... n n a b"]:
    """Invert along the two axes n. The matrices are positive definite, so need no pivots."""
    size = matrices.shape[-3]
    for k in range(size):
        is_k = (np.arange(size) == k)[:, None, None]
        row, column = matrices[..., k, None, :, :, :], matrices[..., :, k, None, :, :]
        row = jnp.where(is_k, 1.0, row) / row[..., k, None, :, :]
        matrices = jnp.where(is_k[:, None], row, jnp.where(is_k, 0.0, matrices) - column * row)
    return matrices
