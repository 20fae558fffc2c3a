"""How much each value of an output counts in the distance between two snapshots."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from bifijax._shared.arrays import is_traced, matmul
from bifijax._shared.trees import Layout, safe_sqrt

Weights = Any  # an array, a pytree, "balanced" or None; see `select`
Matrix = Float[Array, "n values"]

_UNBALANCED = 100.0  # the ratio of two fields' sizes above which `fit` balances them
_SPARE_ROWS = 12  # beyond the number of terms, for a regression to tell noise from a trend


def column_scales(weights: Weights, layout: Layout, matrix: Matrix) -> Float[Array, " values"]:
    """The square roots of the weights, one for each column."""
    if weights is None:
        return jnp.ones(matrix.shape[1], matrix.dtype)
    if isinstance(weights, str):
        if weights != "balanced":
            raise ValueError(f'weights must be numbers or "balanced", not {weights!r}.')
        lengths = _lengths(layout, _finite(matrix))
        return layout.spread(1 / jnp.where(lengths > 0, lengths, 1.0))
    values = layout.vector("weights", weights, 1.0)
    if not is_traced(values) and not (np.all(np.isfinite(values) & (values >= 0)) and values.any()):
        raise ValueError("weights must be finite, non-negative and not all zero.")
    return safe_sqrt(values)


@functools.partial(jax.jit, static_argnums=0)
def default_scales(
    layout: Layout, matrix: Matrix, zs: Float[Array, "n dim"]
) -> Float[Array, " values"]:
    """Balanced if the fields' root mean squares differ more than a hundredfold, and else ones.

    A field that is zero, or round-off alone, has no size, and is never magnified.
    """
    lengths = _lengths(layout, _finite(matrix))
    sizes, counts = lengths / np.sqrt(layout.sizes), have_a_size(layout, matrix, zs)
    is_unbalanced = sizes.max() > _UNBALANCED * jnp.min(jnp.where(counts, sizes, jnp.inf))
    balanced = 1 / jnp.where(counts, lengths, lengths.max())
    return layout.spread(jnp.where(is_unbalanced, balanced, 1.0))


@functools.partial(jax.jit, static_argnums=0)
def have_a_size(
    layout: Layout, matrix: Matrix, zs: Float[Array, "n dim"]
) -> Bool[Array, " fields"]:
    """Which fields are neither zero nor round-off alone."""
    matrix, zs = _finite(matrix), _finite(zs)
    lengths = _lengths(layout, matrix)
    sizes = lengths / np.sqrt(layout.sizes)
    is_tiny = (sizes > 0) & (sizes < 1e4 * jnp.finfo(matrix.dtype).eps * sizes.max())

    def noisy() -> Bool[Array, " fields"]:
        return _is_noise(layout, matrix / layout.spread(jnp.where(sizes > 0, lengths, 1.0)), zs)

    return (sizes > 0) & ~(is_tiny & jax.lax.cond(is_tiny.any(), noisy, lambda: is_tiny))


def _finite(matrix: Array) -> Array:
    return jnp.nan_to_num(jax.lax.stop_gradient(matrix), posinf=0, neginf=0)


def _lengths(layout: Layout, matrix: Matrix) -> Float[Array, " fields"]:
    """The root mean square over the rows of each field's length, safe from overflow."""
    largest = layout.by_field(jnp.max, jnp.max(jnp.abs(matrix), axis=0))
    scaled = matrix / layout.spread(jnp.where(largest > 0, largest, 1.0))
    return largest * jnp.sqrt(layout.by_field(jnp.sum, jnp.mean(scaled**2, axis=0)))


def _is_noise(layout: Layout, unit: Matrix, zs: Float[Array, "n dim"]) -> Bool[Array, " fields"]:
    """Which fields of unit length scatter widely, in a way that z does not explain.

    Size cannot tell: in SI, a temperature is smaller than the round-off of a number density.
    """
    rows, dim = zs.shape
    scatter = unit - unit.mean(axis=0)
    variance = layout.by_field(jnp.sum, jnp.mean(scatter**2, axis=0))
    degree = min(2, (rows - _SPARE_ROWS) // (2 * dim))
    if degree < 1:
        return variance > 0.3**2
    offsets = zs - zs.mean(axis=0)
    offsets /= jnp.maximum(jnp.abs(offsets).max(axis=0), jnp.finfo(zs.dtype).tiny)
    terms = jnp.linalg.qr(jnp.hstack([offsets**k for k in range(1, degree + 1)]))[0]
    explained = layout.by_field(jnp.sum, jnp.sum(matmul(terms.T, scatter) ** 2, axis=0)) / rows
    by_chance = degree * dim / rows
    return (variance > 0.01**2) & (explained < (by_chance + 0.25 * (1 - by_chance)) * variance)
