"""Hints for XLA's loop fusion. None changes a result."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._arrays import matmul


@jax.custom_jvp
def once(values: Array) -> Array:
    """Keep `values` in memory, where XLA would recompute them inside each loop that reads them.

    XLA does not duplicate a division, and cannot know that this one is by 1. The tool meant
    for this, `lax.optimization_barrier`, is dropped before fusion in JAX 0.10.
    """
    return values / (1 + 0 * values)


@once.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return once(primals[0]), tangents[0]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def sum_nodes(
    term: Callable[..., Array], by_node: tuple[Any, ...], by_cell: tuple[Any, ...]
) -> Array:
    """Sum `term(*by_node, *by_cell)` over the nodes, which are the last axis but one.

    Written out, a short sum is vectorised over the cells. On a CPU that is faster than a
    reduction, and than a matrix product, which transposes its operand under `vmap`.
    """
    nodes = by_node[0].shape[-2]
    if nodes > 32:
        return _reduction(term, by_node, by_cell)
    term = jax.jit(term)
    rows = [
        term(*(jax.lax.slice_in_dim(a, i, i + 1, axis=-2) for a in by_node), *by_cell)
        for i in range(nodes)
    ]
    return functools.reduce(operator.add, rows)[..., 0, :]


@sum_nodes.defjvp
def _(term: Callable[..., Array], primals: Any, tangents: Any) -> tuple[Array, Array]:
    return jax.jvp(functools.partial(_reduction, term), primals, tangents)


def _reduction(term: Callable[..., Array], by_node: Any, by_cell: Any) -> Array:
    return jnp.sum(term(*by_node, *by_cell), axis=-2)


def weighted_sum(
    weights: Float[np.ndarray, "*rows nodes"], values: Float[Array, "nodes cells"]
) -> Float[Array, "*rows cells"]:
    """`weights @ values`, written out if it is short."""
    if len(values) > 32:
        return matmul(weights, values)
    return sum_nodes(operator.mul, (jnp.asarray(weights[..., None]), values), ())
