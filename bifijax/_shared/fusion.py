"""Hints for XLA's loop fusion and for the cache. None changes a result."""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.arrays import matmul
from bifijax._shared.settings import is_on_cpu


@jax.custom_jvp
def materialise(values: Array) -> Array:
    """Keep `values` in memory, where XLA would recompute them inside each loop that reads them.

    XLA does not duplicate a division, and cannot know that this one is by 1. The tool meant
    for this, `lax.optimization_barrier`, is dropped before fusion in JAX 0.10.
    """
    return values / (1 + 0 * values)


@materialise.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return materialise(primals[0]), tangents[0]


@jax.custom_jvp
def stored(values: Array) -> Array:
    """`materialise` for values with one reader, which would compute them in its own order.

    The first value is read a second time, so if it is not finite, none is.
    """
    values = materialise(values)
    return values + 0 * values[(0,) * values.ndim]


@stored.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return stored(primals[0]), tangents[0]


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
    # Under `vmap`, JAX needs the value here to come from the very function that it differentiates.
    tangent = jax.jvp(functools.partial(_reduction, term), primals, tangents)[1]
    return sum_nodes(term, *primals), tangent


def _reduction(term: Callable[..., Array], by_node: Any, by_cell: Any) -> Array:
    return jnp.sum(term(*by_node, *by_cell), axis=-2)


def sum_of_products(first: Array | Sequence[Any], second: Array | Sequence[Any]) -> Array:
    """Multiply the rows of two short arrays or lists, and add. Written out, that is one loop."""
    rows = (jnp.unstack(a) if isinstance(a, jax.Array) else a for a in (first, second))
    return functools.reduce(operator.add, map(operator.mul, *rows))


def weighted_sum(
    weights: Float[np.ndarray, "*rows nodes"], values: Float[Array, "nodes cells"]
) -> Float[Array, "*rows cells"]:
    """`weights @ values`, written out if it is short."""
    product = functools.partial(matmul, weights)
    if len(values) > 32:
        return product(values)

    @jax.custom_jvp
    def short(values: Array) -> Array:
        return sum_nodes(operator.mul, (jnp.asarray(weights[..., None]), values), ())

    short.defjvp(lambda primals, tangents: (short(*primals), product(*tangents)))
    return short(values)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def repeated(values: Array, shape: tuple[int, ...]) -> Array:
    """Add leading axes. The reverse derivative is then a matrix product, not a slow reduction."""
    return jnp.broadcast_to(values, (*shape, *values.shape))


@repeated.defjvp
def _(shape: tuple[int, ...], primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    values = repeated(primals[0], shape)
    ones = np.ones((math.prod(shape), 1), values.dtype)
    return values, matmul(ones, tangents[0].reshape(1, -1)).reshape(values.shape)


def shortcut(quick: Callable[..., Array], plain: Callable[..., Array], *arrays: Array) -> Array:
    """`quick(*arrays)`, with the derivative of `plain`: the same function, cheaper to transpose."""
    return _first_of(([eqx.filter_closure_convert(f, *arrays) for f in (quick, plain)], arrays))


@eqx.filter_custom_jvp
def _first_of(call: tuple[list[Any], tuple[Array, ...]]) -> Array:
    (quick, _), arrays = call
    return quick(*arrays)


@_first_of.def_jvp
def _(primals: Any, tangents: Any) -> tuple[Array, Array]:
    def second_of(call: tuple[list[Any], tuple[Array, ...]]) -> Array:
        (_, plain), arrays = call
        return plain(*arrays)

    return eqx.filter_jvp(second_of, primals, tangents)


def along_x(column: Array, cells: int) -> Array:
    """Repeat a last axis of length one, as `repeated` does a leading one."""
    return jnp.moveaxis(repeated(column[..., 0], (cells,)), 0, -1)


def transposed(values: Array, order: Sequence[int]) -> Array:
    """A transpose that moves the data, where XLA would change the layout of all that follows."""
    moved = materialise(values).transpose(order)
    return materialise(moved.ravel()).reshape(moved.shape)


def in_blocks(function: Callable[..., Array], size: int, *arrays: Array) -> Array:
    """Apply a function that treats each cell alone to about `size` cells at a time, on a CPU.

    Two blocks gain little, and slow the reverse derivative. Either way suits any platform, so the
    device in use decides. To leave that to the lowering, `function` would be traced twice.
    """
    cells = arrays[0].shape[-1]
    count = -(-cells // size)
    if count <= 2 or not is_on_cpu():
        return function(*arrays)
    size = 4 * -(-cells // (4 * count))  # whole vector registers

    def block(result: Array, start: Array) -> tuple[Array, None]:
        parts = [jax.lax.dynamic_slice_in_dim(array, start, size, -1) for array in arrays]
        return jax.lax.dynamic_update_slice_in_dim(result, function(*parts), start, -1), None

    # The last block overlaps the one before it, so that all have one size.
    starts = np.minimum(size * np.arange(count), cells - size)
    return jax.lax.scan(jax.checkpoint(block, prevent_cse=False), arrays[0], starts)[0]
