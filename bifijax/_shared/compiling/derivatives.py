"""A routine whose derivatives are routines too, so that every model shares them.

For outputs y(x), forward mode is the linear routine dx -> (dy/dx) dx, and reverse mode is its
transpose. Each also takes x, and the residuals that were kept when y was found. Neither is traced
until it is used.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero, zero_from_primal
from jaxtyping import PyTree

from bifijax._shared.compiling.routine import Places, Routine, Shapes


class Linear(Routine):
    """A routine that is linear in all its inputs but the first `fixed`."""

    transposed: Linear

    def __init__(
        self,
        function: Callable[..., Any],
        fixed: Shapes,
        ends: tuple[Shapes, Shapes],
        is_long: bool,
    ) -> None:
        """`ends` are the shapes of the other inputs, and of the outputs."""

        def linear(*arrays: Any) -> Any:
            return function(arrays[: len(fixed)], arrays[len(fixed) :])

        super().__init__(linear, fixed + ends[0], is_long)
        self.fixed, self.outputs = len(fixed), ends[1]


class Derivative(NamedTuple):
    """Of a routine's real outputs with respect to some of its inputs."""

    forward: Routine  # gives the outputs, and then the residuals
    push: Linear  # (inputs, residuals, the change of each of `moving`) -> that of each of `moved`
    moving: Places
    moved: Places


class Differentiable(Routine):
    """A routine with a `derivative`.

    Args:
        retrace: for an iteration. `function` then returns (outputs, where it ended), and
            retrace(where it ended, *inputs) gives the same outputs, in a form with derivatives.
            Without it, `function` itself is differentiated.
        may_move: the inputs in which each derivative is taken, so that one serves any model.
        optional: result -> groups of its leaves that are costly. See `narrowed`.
    """

    def __init__(
        self,
        function: Callable[..., PyTree],
        inputs: Shapes,
        is_long: bool = False,
        retrace: Callable[..., PyTree] | None = None,
        may_move: Places = (),
        optional: Callable[[PyTree], Sequence[PyTree]] = lambda result: (),
    ) -> None:
        super().__init__(function, inputs, is_long)
        self._retrace, self._may_move, self._optional = retrace, may_move, optional
        if retrace is not None:
            self.inline = jax.custom_jvp(self.inline)
            self.inline.defjvp(self._inline_jvp, symbolic_zeros=True)

    def derivative(self, moving: Places) -> Derivative:
        """The one that serves when these inputs change."""
        moving = tuple(sorted({*moving, *self._may_move}))
        return self.derived(moving, lambda: self._derivative(moving))

    def narrowed(self, wanted: Places) -> tuple[Routine, Places]:
        """The routine less each optional group that is not wanted at all, and the new places."""
        groups = self._optional(self.structure.unflatten(range(len(self.outputs))))
        unused = [g for g in map(jax.tree.leaves, groups) if not set(g) & set(wanted)]
        kept = tuple(i for i in range(len(self.outputs)) if not any(i in g for g in unused))
        if len(kept) == len(self.outputs):
            return self, wanted
        make = functools.partial(Differentiable, _picking(self.inline, kept), self.inputs)
        return self.derived(("kept", kept), make), tuple(map(kept.index, wanted))

    @functools.cached_property
    def _results(self) -> int:
        """How many outputs there are, besides where an iteration ended."""
        return self.structure.children()[0].num_leaves if self._retrace else len(self.outputs)

    @functools.cached_property
    def _moved(self) -> Places:
        return tuple(i for i in range(self._results) if is_real(self.outputs[i]))

    def _of_moving(self, moving: Places, fixed: Sequence[Any]) -> tuple[Callable[..., list], list]:
        """The real outputs as a function of some inputs, and the values of those."""
        inputs, residuals = fixed[: len(self.inputs)], fixed[len(self.inputs) :]
        function = self.inline
        if self._retrace is not None:
            end = self.structure.children()[1].unflatten(residuals)
            function = functools.partial(self._retrace, end)
        real = _picking(lambda *arrays: jax.tree.leaves(function(*arrays)), self._moved)
        return of_some(real, inputs, moving), [inputs[i] for i in moving]

    def _push(self, moving: Places, fixed: Sequence[Any], changes: Sequence[Any]) -> list:
        function, values = self._of_moving(moving, fixed)
        return jax.jvp(function, values, list(changes))[1]

    def _derivative(self, moving: Places) -> Derivative:
        count, forward = len(self.inputs), self if self._retrace else self._keeping(moving)

        def pull(fixed: Sequence[Any], weights: Sequence[Any]) -> Any:
            if self._retrace is None:
                return forward.structure.children()[1].unflatten(fixed[count:])(list(weights))
            function, values = self._of_moving(moving, fixed)
            return jax.vjp(function, *values)[1](list(weights))

        fixed = self.inputs + forward.outputs[self._results :]
        ends = [self.inputs[i] for i in moving], [self.outputs[i] for i in self._moved]
        push = Linear(functools.partial(self._push, moving), fixed, ends, self.is_long)
        push.transposed = Linear(pull, fixed, ends[::-1], self.is_long)
        push.transposed.transposed = push
        return Derivative(forward, push, moving, self._moved)

    def _keeping(self, moving: Places) -> Routine:
        """The routine that also returns what JAX keeps for a reverse pass."""

        def forward(*inputs: Any) -> tuple[list, Any]:
            def both(*values: Any) -> tuple[list, list]:
                outputs = of_some(self.inline, inputs, moving)(*values)
                return [outputs[i] for i in self._moved], outputs

            _, pull, outputs = jax.vjp(both, *(inputs[i] for i in moving), has_aux=True)
            return outputs, pull

        routine = Routine(forward, self.inputs)
        routine.first_residual = self._results
        return routine

    def _inline_jvp(self, inputs: Sequence[Any], changes: Sequence[Any]) -> tuple[list, list]:
        outputs = self.inline(*inputs)
        moving = tuple(i for i, dx in enumerate(changes) if not isinstance(dx, SymbolicZero))
        end = jax.lax.stop_gradient(outputs[self._results :])
        found = self._push(moving, [*inputs, *end], [changes[i] for i in moving])
        moved = dict(zip(self._moved, found))
        return outputs, [moved.get(i, zero_from_primal(y, True)) for i, y in enumerate(outputs)]


def is_real(value: Any) -> bool:
    """Whether it is of a type that has derivatives."""
    return bool(jnp.issubdtype(value.dtype, np.inexact))


def of_some(function: Callable[..., Any], inputs: Sequence[Any], places: Places) -> Callable:
    """`function` of the inputs at `places` alone, with the others held."""

    def held(*values: Any) -> Any:
        given = dict(zip(places, values))
        return function(*(given.get(i, value) for i, value in enumerate(inputs)))

    return held


def _picking(function: Callable[..., list], places: Places) -> Callable[..., list]:
    def picked(*arrays: Any) -> list:
        outputs = function(*arrays)
        return [outputs[place] for place in places]

    return picked
