"""A user's function as a pytree: its formula is the structure, and its numbers are the leaves.

A model makes its functions anew at each trace, and they may read z. As Python objects, no two would
be equal. In this form, two that differ only in their numbers share one routine.
"""

import re
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, Literal, Var, jaxpr_as_fun

from bifijax._shared.compiling.derivatives import is_real
from bifijax._shared.programs import program_digest


class _Formula:
    """A traced function of its numbers and then its arguments, equal to any that reads the same."""

    def __init__(self, program: ClosedJaxpr, structure: Any, function: Callable[..., Any]) -> None:
        self.program, self.structure = program, structure
        # Neither a callback nor a custom rule, as for a derivative, can be read. With one, only the
        # same function has the same formula.
        self._owner = function if re.search("callback|custom_", str(program)) else None
        self._key = program_digest(program), structure, id(self._owner)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Formula) and self._key == other._key


class Closure(eqx.Module):
    """`function`, for arguments of these shapes alone."""

    numbers: list[Any]
    formula: _Formula = eqx.field(static=True)

    def __init__(self, function: Callable[..., Any], *shapes: jax.ShapeDtypeStruct) -> None:
        # Through a new function, since JAX would remember the globals that this one read before.
        program, result = jax.make_jaxpr(lambda *x: function(*x), return_shape=True)(*shapes)
        body = program.jaxpr
        numbers = dict(zip(body.constvars, program.consts))

        def lifted(operand: Any) -> Any:
            if not isinstance(operand, Literal) or not is_real(operand.aval):
                return operand
            shape: Any = operand.aval
            numbers[variable := Var(shape)] = jnp.asarray(operand.val, shape.dtype)
            return variable

        equations = [each.replace(invars=[*map(lifted, each.invars)]) for each in body.eqns]
        outputs = [*map(lifted, body.outvars)]
        inputs = [*numbers, *body.invars]
        body = body.replace(constvars=[], invars=inputs, outvars=outputs, eqns=equations)
        self.numbers = [*numbers.values()]
        self.formula = _Formula(ClosedJaxpr(body, []), jax.tree.structure(result), function)

    def __call__(self, *arguments: Any) -> Any:
        outputs = jaxpr_as_fun(self.formula.program)(*self.numbers, *arguments)
        return self.formula.structure.unflatten(outputs)
