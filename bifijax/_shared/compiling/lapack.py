"""Keeping batched linear algebra from a deadlock on a CPU.

In JAX 0.10, LAPACK's call on a stack of matrices deals them out among XLA's threads, and waits for
them from inside one of those threads. As many such calls at once as there are cores wait for ever.
That takes only one `jnp.linalg.solve` in a model whose batches run side by side. So each such
operation is rewritten as a loop over its matrices, which is what LAPACK makes of it anyway.
"""

import functools
import math
from typing import Any

import jax
from jax.extend.core import ClosedJaxpr, Jaxpr

_LINEAR_ALGEBRA = {getattr(jax.lax.linalg, n) for n in dir(jax.lax.linalg) if n.endswith("_p")}


def is_linear_algebra(equation: Any) -> bool:
    """Whether it is a factorisation or a solve."""
    return equation.primitive in _LINEAR_ALGEBRA


def one_matrix_at_a_time(value: Any) -> Any:
    """The same program, or parameter of an equation, with no operation on a stack of matrices.

    Whatever holds none is returned itself.
    """
    if isinstance(value, Jaxpr):
        equations = _all(_equation, value.eqns)
        return value if equations is value.eqns else value.replace(eqns=equations)
    if isinstance(value, ClosedJaxpr):
        body = one_matrix_at_a_time(value.jaxpr)
        return value if body is value.jaxpr else ClosedJaxpr(body, value.consts)
    if isinstance(value, tuple) and (items := _all(one_matrix_at_a_time, value)) is not value:
        return getattr(value, "_make", tuple)(items)
    return value


def _all(rewrite: Any, items: Any) -> Any:
    new = [rewrite(item) for item in items]
    return items if all(a is b for a, b in zip(items, new)) else new


def _equation(equation: Any) -> Any:
    if not is_linear_algebra(equation):
        new = _all(one_matrix_at_a_time, old := [*equation.params.values()])
        return equation if new is old else equation.replace(params=dict(zip(equation.params, new)))
    operands = [operand.aval for operand in equation.invars]
    stack = max((operand.shape for operand in operands), key=len)[:-2]
    if math.prod(stack) <= 1:
        return equation
    single = functools.partial(equation.primitive.bind, **equation.params)

    def in_turn(*arrays: Any) -> Any:
        flat = [array.reshape(math.prod(stack), *array.shape[len(stack) :]) for array in arrays]
        found = jax.lax.map(lambda each: single(*each), flat)
        return jax.tree.map(lambda x: x.reshape(*stack, *x.shape[1:]), found)

    (loop,) = jax.make_jaxpr(jax.jit(in_turn))(*operands).eqns
    return loop.replace(invars=equation.invars, outvars=equation.outvars)
