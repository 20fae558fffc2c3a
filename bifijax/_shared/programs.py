"""Reading the programs that JAX traces: their equations, their constants and a hash of both."""

import hashlib
import re
import weakref
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from bifijax._shared.compiling.routine import Routine

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_digests: weakref.WeakKeyDictionary[Any, str] = weakref.WeakKeyDictionary()


def digest(data: bytes | str) -> str:
    """A short hash."""
    return hashlib.sha256(data.encode() if isinstance(data, str) else data).hexdigest()[:24]


def without_addresses(value: Any) -> str:
    """`repr`, less what differs between two copies of one function."""
    return _ADDRESS.sub("", repr(value))


def array_bytes(value: Any) -> bytes:
    """The type, shape and contents of an array or a random key."""
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    array = np.asarray(value)
    return f"{array.dtype}{array.shape}".encode() + array.tobytes()


def inner_programs(equation: Any) -> Iterator[Any]:
    """The bodies of a loop, a branch or a call."""
    for value in equation.params.values():
        for item in value if isinstance(value, tuple) else (value,):
            if isinstance(item, ClosedJaxpr | Jaxpr):
                yield item
            elif isinstance(item, Routine):
                yield item.program


def constants(program: Any) -> Iterator[Any]:
    """Every array that a program holds, at any depth.

    Depending on its version, JAX keeps one beside the program or among an equation's operands.
    """
    yield from getattr(program, "consts", ())
    body = getattr(program, "jaxpr", program)
    operands = [*(v for equation in body.eqns for v in equation.invars), *body.outvars]
    yield from (operand.val for operand in operands if isinstance(operand, Literal))
    for equation in body.eqns:
        for inner in inner_programs(equation):
            yield from constants(inner)


def program_digest(program: Any) -> str:
    """A hash of the equations and the constants, which takes far less time than lowering.

    What a callback does is not in it. A function that `jax.jit` has traced before is not read
    again.
    """
    body, numbers = getattr(program, "jaxpr", program), dict[Any, str]()
    words = [digest(array_bytes(value)) for value in getattr(program, "consts", ())]

    def name(variable: Any) -> str:
        if isinstance(variable, Literal):
            return digest(array_bytes(variable.val))
        return numbers.setdefault(variable, str(len(numbers)))

    words += [name(v) + str(v.aval) for v in (*body.constvars, *body.invars)]
    for equation in body.eqns:
        words += [equation.primitive.name, *map(name, (*equation.invars, *equation.outvars))]
        words += [key + _parameter(value) for key, value in equation.params.items()]
    return digest(" ".join([*words, *map(name, body.outvars)]))


def _parameter(value: Any) -> str:
    value = value.program if isinstance(value, Routine) else value
    if isinstance(value, ClosedJaxpr | Jaxpr):
        if value not in _digests:
            _digests[value] = program_digest(value)
        return _digests[value]
    if isinstance(value, tuple):
        return f"({','.join(map(_parameter, value))})"
    if isinstance(value, np.ndarray | jax.Array):
        return digest(array_bytes(value))
    # Apart from types and callbacks, a function here is a rule for derivatives or for `vmap`.
    if hasattr(value, "call_wrapped"):
        return ""
    return without_addresses(value)
