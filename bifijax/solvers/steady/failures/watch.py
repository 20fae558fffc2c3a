"""Raising the cause when the linear solve inside a derivative fails.

A compiled program cannot raise, so it gives NaN, and a derivative has no status to go with that.
This is the identity x -> x, whose derivative dx -> dx raises if dx is NaN where x is not. It can
only look at values that are known. Under `jit`, or a `vmap` over samples, it does nothing and
they stay NaN.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, PyTree

from bifijax._shared.arrays import is_traced
from bifijax._shared.errors import RunError
from bifijax.solvers.status import Status


def watch_derivatives(tree: PyTree) -> PyTree:
    """Apply this to a solve's inputs, for reverse mode, and to its outputs, for forward mode."""
    return jax.tree.map(
        lambda x: _watch(x) if is_traced(x) and eqx.is_inexact_array(x) else x, tree
    )


@jax.custom_jvp
def _watch(value: Array) -> Array:
    return value


@_watch.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return primals[0], _look.bind(tangents[0], primals[0])


def _raise_if_nan(derivative: Array, value: Array) -> Array:
    if jnp.isnan(derivative).any() and not jnp.isnan(value).any():
        raise RunError(Status.DERIVATIVE_NOT_CONVERGED.message)
    return derivative


def _transposed(cotangent: Any, derivative: Any, value: Array) -> list[Any]:
    return [cotangent if isinstance(cotangent, ad.Zero) else _look.bind(cotangent, value), None]


def _batched(arguments: tuple[Array, Array], axes: tuple[Any, Any]) -> tuple[Array, Any]:
    """Many directions at one point, as in `jacfwd`, are still looked at."""
    return _look.bind(*arguments) if axes[1] is None else arguments[0], axes[0]


_look = Primitive("look_at_derivative")
_look.def_impl(_raise_if_nan)
_look.def_abstract_eval(lambda derivative, value: derivative)
ad.defjvp(_look, lambda tangent, derivative, value: tangent, None)
ad.primitive_transposes[_look] = _transposed
batching.primitive_batchers[_look] = _batched
mlir.register_lowering(_look, lambda context, derivative, value: [derivative])
