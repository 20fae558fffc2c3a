"""Keeping batched linear algebra from a deadlock on a CPU.

In JAX 0.10, LAPACK's call on a stack of matrices deals them out among XLA's threads, and waits for
them from inside one of those threads. As many such calls at once as there are cores wait for ever.
That takes only one `jnp.linalg.solve` in a model whose batches run side by side. So each such
operation is rewritten as a loop, over stacks that are too small to be dealt out.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import ClosedJaxpr, Jaxpr

_LINEAR_ALGEBRA = {getattr(jax.lax.linalg, n) for n in dir(jax.lax.linalg) if n.endswith("_p")}
# Operations in one call, by `_work`. The least that has been seen to hang is sixty times as many.
_MOST_WORK = 25_000


def is_linear_algebra(equation: Any) -> bool:
    """Whether it is a factorisation or a solve."""
    return equation.primitive in _LINEAR_ALGEBRA


def in_small_stacks(value: Any) -> Any:
    """The same program, or parameter of an equation, with no operation on a large stack.

    Whatever holds none is returned itself.
    """
    if isinstance(value, Jaxpr):
        equations = _all(_equation, value.eqns)
        return value if equations is value.eqns else value.replace(eqns=equations)
    if isinstance(value, ClosedJaxpr):
        body = in_small_stacks(value.jaxpr)
        return value if body is value.jaxpr else ClosedJaxpr(body, value.consts)
    if isinstance(value, tuple) and (items := _all(in_small_stacks, value)) is not value:
        return getattr(value, "_make", tuple)(items)
    return value


def _all(rewrite: Any, items: Any) -> Any:
    new = [rewrite(item) for item in items]
    return items if all(a is b for a, b in zip(items, new)) else new


def _equation(equation: Any) -> Any:
    if (call := equation.params.get("call")) is not None and hasattr(call, "routine"):
        inner = call.routine.program  # which would be compiled as a part of this program
        return equation if in_small_stacks(inner) is inner else _replaced(equation, call.inline)
    if not is_linear_algebra(equation):
        new = _all(in_small_stacks, old := [*equation.params.values()])
        return equation if new is old else equation.replace(params=dict(zip(equation.params, new)))
    shapes = [operand.aval.shape for operand in equation.invars]
    stack = max(shapes, key=len)[:-2]
    count, most = math.prod(stack), max(1, _MOST_WORK // max(1, _work(equation, shapes)))
    if count <= most:
        return equation
    size = next(size for size in range(most, 0, -1) if count % size == 0)

    def in_turn(*arrays: Any) -> Any:
        parts = [a.reshape(count // size, size, *a.shape[len(stack) :]) for a in arrays]
        found = jax.lax.map(lambda each: equation.primitive.bind(*each, **equation.params), parts)
        return jax.tree.map(lambda x: x.reshape(*stack, *x.shape[2:]), found)

    return _replaced(equation, in_turn)


def _work(equation: Any, shapes: list[tuple[int, ...]]) -> int:
    """About the most operations that one matrix takes."""
    if equation.primitive is jax.lax.linalg.tridiagonal_solve_p:
        return 8 * math.prod(shapes[-1][-2:])
    return 10 * max(max(shape[-2:], default=1) for shape in shapes) ** 3


def _replaced(equation: Any, function: Callable[..., Any]) -> Any:
    operands = [operand.aval for operand in equation.invars]
    (new,) = jax.make_jaxpr(jax.jit(lambda *arrays: function(*arrays)))(*operands).eqns
    return _equation(new).replace(invars=equation.invars, outvars=equation.outvars)
