"""A traced program, cut at its calls of routines.

What lies between two calls is compiled as a routine of its own. For a model that is the user's
`problem_fn` and `output`, which take a fraction of a second. A call inside a loop, a branch or a
`jit` is not cut out, and is compiled with the part that holds it.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Literal, jaxpr_as_fun

from bifijax._shared.arrays import is_traced, is_transforming
from bifijax._shared.compiling.call import Call, call_p
from bifijax._shared.compiling.derivatives import Differentiable
from bifijax._shared.compiling.routine import Routine, devices_of, needed, shapes_of
from bifijax._shared.settings import is_jit_disabled


class _Stage(NamedTuple):
    work: Call | Routine
    reads: Sequence[Any]  # the program's variables and literals
    writes: Sequence[Any]


class Stages:
    """A function from the program's inputs to the list of its outputs."""

    def __init__(self, program: ClosedJaxpr) -> None:
        self._body = body = needed(program).jaxpr
        self._constants = dict(zip(body.constvars, program.consts))
        stages, later, between = list[_Stage](), _variables(body.outvars), list[Any]()
        results = list(body.outvars)
        for equation in [*reversed(body.eqns), None]:
            if equation is not None and equation.primitive is not call_p:
                between.insert(0, equation)
                continue
            made = [v for each in between for v in each.outvars if v in later]
            if between or not stages:
                stages.append(self._part(between, made if stages else results))
                later, between = later | _variables(stages[-1].reads), []
            if equation is not None:
                stages.append(_call(equation, later))
                later |= _variables(equation.invars)
        self._stages = stages[::-1]

    def __call__(self, *inputs: Any) -> list[Any]:
        is_known = not is_transforming() and not is_jit_disabled()
        if is_known and len(devices := devices_of(inputs)) == 1:
            with jax.default_device(devices.pop()):
                return self._evaluate(inputs, is_known)
        return self._evaluate(inputs, is_known)

    def _evaluate(self, inputs: Sequence[Any], is_known: bool) -> list[Any]:
        values = self._constants | dict(zip(self._body.invars, inputs))
        for work, reads, writes in self._stages:
            arrays = [_value(v) if isinstance(v, Literal) else values[v] for v in reads]
            if isinstance(work, Call):
                outputs = work.run(*arrays) if is_known else work.apply(*arrays)
            else:
                outputs = work.run(arrays) if is_known else work.inline(*arrays)
            values |= {v: x for v, x in zip(writes, outputs) if not isinstance(v, Literal)}
        return outputs

    def _part(self, equations: list[Any], writes: list[Any]) -> _Stage:
        """A constant is compiled into the part, unless it belongs to an outer transformation."""
        made = {v for equation in equations for v in equation.outvars}
        operands = [*(v for equation in equations for v in equation.invars), *writes]
        free = [*dict.fromkeys(v for v in operands if not isinstance(v, Literal) and v not in made)]
        held = {v: x for v, x in self._constants.items() if v in free and not is_traced(x)}
        reads = [v for v in free if v not in held]
        body = self._body.replace(constvars=[*held], invars=reads, outvars=writes, eqns=equations)
        function = jaxpr_as_fun(ClosedJaxpr(body, [*held.values()]))
        return _Stage(Routine(function, shapes_of([v.aval for v in reads])), reads, writes)


def _call(equation: Any, later: set[Any]) -> _Stage:
    """Ask for no more than is read `later`."""
    routine, given, wanted = equation.params["call"]
    read = {v: place for v, place in zip(equation.outvars, wanted) if v in later}
    wanted = tuple(read.values())
    if isinstance(routine, Differentiable):
        routine, wanted = routine.narrowed(wanted)
    return _Stage(Call(routine, given, wanted), equation.invars, [*read])


def _variables(operands: Sequence[Any]) -> set[Any]:
    return {operand for operand in operands if not isinstance(operand, Literal)}


def _value(literal: Any) -> np.ndarray:
    return np.asarray(literal.val, literal.aval.dtype)
