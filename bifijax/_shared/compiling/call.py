"""Calling a routine, as one primitive operation of JAX.

On known values the primitive runs the routine's executable. `vmap` turns it into a call of the
mapped routine, and `jvp` and `grad` into calls of the routine's derivatives. So however a model is
transformed, what is costly in it stays a call of something that has been compiled before.
"""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from bifijax._shared.arrays import is_compiling
from bifijax._shared.compiling.derivatives import Differentiable, Linear, of_some
from bifijax._shared.compiling.routine import Mapped, Places, Routine
from bifijax._shared.settings import is_jit_disabled

_is_staging = contextvars.ContextVar("is_staging", default=False)


class Call(NamedTuple):
    """A routine, the inputs that are `given`, and the outputs that are `wanted`.

    The other inputs are zero, as a derivative's are for all that does not change or is not read.
    """

    routine: Routine
    given: Places
    wanted: Places

    @classmethod
    def of(cls, routine: Routine) -> "Call":
        """With every input and output."""
        return cls(routine, tuple(range(len(routine.inputs))), tuple(range(len(routine.outputs))))

    # Not `__call__`: JAX's caches hold a callable by weak reference, which a tuple does not allow.
    def apply(self, *arrays: Any) -> list[Any]:
        """On values that may be traced."""
        is_in_jit = not _is_staging.get() and is_compiling()
        if is_in_jit or is_jit_disabled():
            return self.inline(*arrays)
        return call_p.bind(*arrays, call=self)

    def inline(self, *arrays: Any) -> list[Any]:
        """As a part of the program that is being traced."""
        outputs = self.routine.inline(*self._filled(arrays, jnp.zeros))
        return [outputs[place] for place in self.wanted]

    def run(self, *arrays: Any) -> list[Any]:
        """On known values. The outputs may be NumPy's."""
        return self.routine.run(self._filled(arrays, np.zeros), self.wanted)

    def _filled(self, arrays: Sequence[Any], zeros: Callable[..., Any]) -> list[Any]:
        given, shapes = dict(zip(self.given, arrays)), enumerate(self.routine.inputs)
        return [given[i] if i in given else zeros(s.shape, s.dtype) for i, s in shapes]


@contextlib.contextmanager
def staging() -> Iterator[None]:
    """While a program is traced that will be cut at its calls, and not compiled whole."""
    token = _is_staging.set(True)
    try:
        yield
    finally:
        _is_staging.reset(token)


def _run(*arrays: Any, call: Call) -> list[Any]:
    return [x if isinstance(x, jax.Array) else jax.device_put(x) for x in call.run(*arrays)]


def _shapes(*_: Any, call: Call) -> list[Any]:
    outputs = (call.routine.outputs[place] for place in call.wanted)
    return [jax.core.ShapedArray(output.shape, output.dtype) for output in outputs]


def _batched(arrays: Sequence[Any], axes: Sequence[int | None], *, call: Call) -> tuple[list, list]:
    size = next(np.shape(array)[axis] for array, axis in zip(arrays, axes) if axis is not None)
    count = len(call.routine.inputs)
    batched = {i for i, axis in zip(call.given, axes) if axis is not None}
    # With a linear input for each sample, the transpose needs no sum.
    batched |= set(range(_fixed(call.routine), count))
    arrays = [
        batching.bdim_at_front(array, axis, size) if i in batched else array
        for i, array, axis in zip(call.given, arrays, axes)
    ]
    mapped = call.routine.mapped(size, tuple(i in batched for i in range(count)))
    outputs = call_p.bind(*arrays, call=call._replace(routine=mapped))
    return outputs, [0 if mapped.varies[place] else None for place in call.wanted]


def _jvp(arrays: Sequence[Any], changes: Sequence[Any], *, call: Call) -> tuple[list, list]:
    moving = tuple(i for i, change in enumerate(changes) if not isinstance(change, ad.Zero))
    changes = [changes[i] for i in moving]
    if isinstance(_unmapped(call.routine), Differentiable):
        outputs, found = _first_derivative(call, moving, list(arrays), changes)
    else:  # higher derivatives are left to JAX, and compiled for each model
        values = [arrays[i] for i in moving]
        outputs, higher = jax.jvp(of_some(call.inline, arrays, moving), values, changes)
        found = [None if change.dtype == jax.dtypes.float0 else change for change in higher]
    zeros = [ad.Zero(jax.typeof(output).to_tangent_aval()) for output in outputs]
    return outputs, [zero if change is None else change for change, zero in zip(found, zeros)]


def _first_derivative(call: Call, moving: Places, arrays: list, changes: list) -> tuple[list, list]:
    """The wanted outputs, and the change of each or None."""
    if isinstance(routine := call.routine, Mapped):
        each = functools.partial(_first_derivative, call._replace(routine=routine.base), moving)
        axes = _axes(routine, call.given)
        return jax.vmap(each, (axes, [axes[i] for i in moving]))(arrays, changes)
    assert isinstance(routine, Differentiable)
    forward, push, slots, moved = routine.derivative(moving)
    count = len(forward.outputs)
    residuals = tuple(range(count - (push.fixed - len(arrays)), count))
    outputs = call_p.bind(*arrays, call=Call(forward, call.given, call.wanted + residuals))
    outputs, kept = outputs[: len(call.wanted)], outputs[len(call.wanted) :]
    given = *range(push.fixed), *(push.fixed + slots.index(i) for i in moving)
    real = [place for place in call.wanted if place in moved]
    linear = Call(push, given, tuple(map(moved.index, real)))
    found = dict(zip(real, call_p.bind(*arrays, *kept, *changes, call=linear) if real else ()))
    return outputs, [found.get(place) for place in call.wanted]


def _transposed(weights: Sequence[Any], *arrays: Any, call: Call) -> list[Any]:
    count = _fixed(call.routine)
    read = {i: w for i, w in zip(call.wanted, weights) if not isinstance(w, ad.Zero)}
    if not read:
        return [None] * len(arrays)
    is_unknown = [ad.is_undefined_primal(array) for array in arrays]
    wanted = tuple(i - count for i, flag in zip(call.given, is_unknown) if flag)
    given = *range(count), *(count + i for i in read)
    found = iter(_pulled(call.routine, given, wanted, *arrays[:count], *read.values()))
    return [next(found) if flag else None for flag in is_unknown]


def _pulled(routine: Any, given: Places, wanted: Places, *arrays: Any) -> list[Any]:
    if not isinstance(routine, Mapped):
        return call_p.bind(*arrays, call=Call(routine.transposed, given, wanted))
    count = _fixed(routine)
    axes = _axes(routine, given[:count]) + [0] * (len(given) - count)
    return jax.vmap(functools.partial(_pulled, routine.base, given, wanted), axes)(*arrays)


def _unmapped(routine: Routine) -> Routine:
    return _unmapped(routine.base) if isinstance(routine, Mapped) else routine


def _fixed(routine: Routine) -> int:
    """How many inputs come before those in which it is linear."""
    return base.fixed if isinstance(base := _unmapped(routine), Linear) else len(routine.inputs)


def _axes(routine: Mapped, places: Places) -> list[int | None]:
    return [0 if routine.is_batched[place] else None for place in places]


call_p = Primitive("call_routine")
call_p.multiple_results = True
call_p.def_impl(_run)
call_p.def_abstract_eval(_shapes)
batching.primitive_batchers[call_p] = _batched
ad.primitive_jvps[call_p] = _jvp
ad.primitive_transposes[call_p] = _transposed
mlir.register_lowering(call_p, mlir.lower_fun(lambda *arrays, call: call.inline(*arrays)))
