"""A function of arrays that is traced once, and compiled once for each device."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun
from jax.interpreters.partial_eval import dce_jaxpr
from jaxtyping import PyTree

from bifijax._shared.compiling.lapack import in_small_stacks
from bifijax._shared.compiling.notices import compiling
from bifijax._shared.settings import cores, current_settings, default_devices, is_on_cpu, under

Shapes = list[jax.ShapeDtypeStruct]
Places = tuple[int, ...]  # among a routine's inputs or outputs


def shapes_of(values: Sequence[Any]) -> Shapes:
    """Of arrays, or of anything else that has a shape and a type."""
    return [jax.ShapeDtypeStruct(value.shape, value.dtype) for value in values]


def devices_of(arrays: Sequence[Any]) -> set[Any]:
    """Those on which the user has placed any of these, and so wants the work done."""
    placed = [array for array in arrays if isinstance(array, jax.Array) and array.committed]
    return set().union(*(array.devices() for array in placed))


class Routine:
    """`function` for arguments of these shapes, under the settings of JAX now in force.

    Args:
        function: of arrays. Its outputs are the leaves of what it returns.
        is_long: whether it is a long program on small arrays, as a steady solve is. On a CPU such a
            one gains little from a batch or from optimisation. So the samples of a `vmap` take
            turns on its one executable, and that is compiled in haste.

    Attributes:
        inline: the function, for JAX to trace and transform as a part of another program.
    """

    # Outputs from this place on are for a derivative alone. None means that there are none.
    first_residual: int | None = None

    def __init__(
        self, function: Callable[..., PyTree], inputs: Shapes, is_long: bool = False
    ) -> None:
        self._structures = structures = list[Any]()

        def routine(*arrays: Any) -> list[Any]:
            leaves, structure = jax.tree.flatten(function(*arrays))
            structures[:] = [structure]
            return leaves

        self._jitted = jax.jit(routine)
        self.inline: Any = self._jitted
        self.inputs, self.is_long, self._settings = inputs, is_long, current_settings()
        self.executables: dict[Any, Any] = {}
        self._lock, self._derived = threading.RLock(), dict[Any, Any]()

    @functools.cached_property
    def traced(self) -> Any:
        """As `jax.jit(function).trace` gives it."""
        with under(self._settings), compiling():
            return self._jitted.trace(*self.inputs)

    @functools.cached_property
    def program(self) -> ClosedJaxpr:
        """The equations that the outputs need."""
        return needed(self.traced.jaxpr)

    @functools.cached_property
    def outputs(self) -> Shapes:
        """Their shapes."""
        return shapes_of(self.traced.jaxpr.out_avals)

    @property
    def structure(self) -> Any:
        """The tree in which the function returns its outputs."""
        return self.traced and self._structures[0]

    def run(self, arrays: Sequence[Any], wanted: Places | None = None) -> list[Any]:
        """The outputs, or those that are `wanted`, for arrays whose values are known."""
        if len(devices := devices_of(arrays)) > 1:
            found = self.inline(*arrays)
        else:
            with jax.transfer_guard_host_to_device("allow"):  # a model's literals are NumPy's
                found = self._executable(devices.pop() if devices else None)(*arrays)
        return found if wanted is None else [found[place] for place in wanted]

    def takes_turns(self) -> bool:
        """Whether samples run one by one, on the default device."""
        return self.is_long and is_on_cpu()

    def mapped(self, size: int, is_batched: tuple[bool, ...]) -> Mapped:
        """The routine for `size` samples, along a new first axis of some inputs."""
        return self.derived((size, is_batched), lambda: Mapped(self, size, is_batched))

    def derived(self, key: Any, make: Callable[[], Any]) -> Any:
        """What `make` gave the first time that it was asked for by this key."""
        if key not in self._derived:
            with under(self._settings):
                self._derived.setdefault(key, make())
        return self._derived[key]

    def _executable(self, device: Any) -> Any:
        device = device or default_devices()[0]
        is_optimised = not jax.config.read("jax_disable_most_optimizations")
        if (key := (device, is_optimised)) not in self.executables:
            with self._lock, under(self._settings), jax.default_device(device), compiling():
                if key not in self.executables:
                    options = _in_haste(is_optimised) if self.takes_turns() else None
                    self.executables[key] = self._safe_on(device).lower().compile(options)
        return self.executables[key]

    def _safe_on(self, device: Any) -> Any:
        program = self.traced.jaxpr
        if device.platform != "cpu" or (safe := in_small_stacks(program)) is program:
            return self.traced
        return jax.jit(jaxpr_as_fun(safe)).trace(*self.inputs)


class Mapped(Routine):
    """`jax.vmap` of a routine. Every output has the new axis, but a residual that needs none."""

    def __init__(self, base: Routine, size: int, is_batched: tuple[bool, ...]) -> None:
        self.base, self.size, self.is_batched = base, size, is_batched
        inputs = _stacked(base.inputs, size, is_batched)
        axes = [0 if flag else None for flag in is_batched]
        self.varies = [True] * len(base.outputs)
        if (first := base.first_residual) is not None:
            self.varies[first:] = _varying(base.inline, inputs, axes)[first:]
        function = jax.vmap(base.inline, axes, [0 if flag else None for flag in self.varies])
        super().__init__(function, inputs, base.is_long)
        self.first_residual, self.outputs = first, _stacked(base.outputs, size, self.varies)

    @functools.cached_property
    def program(self) -> ClosedJaxpr:
        """If the samples take turns, that of one."""
        return self.base.program if self.takes_turns() else needed(self.traced.jaxpr)

    def run(self, arrays: Sequence[Any], wanted: Places | None = None) -> list[Any]:
        if not self.takes_turns() or not self.size:
            return super().run(arrays, wanted)
        places = tuple(range(len(self.outputs))) if wanted is None else wanted
        found = [np.empty(self.outputs[place].shape, self.outputs[place].dtype) for place in places]
        arrays, last, outputs = [np.asarray(array) for array in arrays], None, []
        for i in range(self.size):
            sample = [a[i] if flag else a for a, flag in zip(arrays, self.is_batched)]
            own = [a.tobytes() for a, flag in zip(sample, self.is_batched) if flag]
            if own != last:  # a batch is padded with copies of its last sample
                last, outputs = own, self.base.run(sample, places)
            for whole, output in zip(found, outputs):
                whole[i] = output
        return found


def needed(program: Any) -> ClosedJaxpr:
    """A traced program with the same inputs, less the equations that its outputs do not need."""
    body = program.jaxpr
    body = dce_jaxpr(body, [True] * len(body.outvars), instantiate=True)[0]
    return ClosedJaxpr(body, program.consts)


def _in_haste(is_optimised: bool) -> dict[str, Any]:
    """Options of XLA that more than halve the compiling of a steady solve, and hardly slow it."""
    options: dict[str, Any] = {"xla_backend_optimization_level": int(is_optimised)}
    if jax.__version__.startswith("0.10."):  # later ones have only the new emitters, and are faster
        options |= {"xla_cpu_use_fusion_emitters": False}
    return options | {"xla_cpu_parallel_codegen_split_count": min(cores(), 32)}


def _stacked(shapes: Shapes, size: int, flags: Sequence[bool]) -> Shapes:
    return [jax.ShapeDtypeStruct((size,) * f + s.shape, s.dtype) for s, f in zip(shapes, flags)]


def _varying(function: Callable[..., list], inputs: Shapes, axes: list[int | None]) -> list[bool]:
    """Which outputs differ among the samples of a `vmap`."""
    found = list[bool]()
    probe = jax.custom_batching.custom_vmap(lambda outputs: outputs)

    @probe.def_vmap
    def _(size: int, is_batched: list[list[bool]], outputs: list) -> tuple[list, list[bool]]:
        found[:] = is_batched[0]
        return outputs, is_batched[0]

    with compiling():
        jax.eval_shape(jax.vmap(lambda *arrays: probe(function(*arrays)), axes), *inputs)
    return found
