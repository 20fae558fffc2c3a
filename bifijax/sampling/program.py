"""A traced model: how large its batches are, and running one."""

import contextlib
import functools
import math
import re
import threading
import weakref
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import jaxpr_as_fun

from bifijax._shared.arrays import is_traced
from bifijax._shared.compiling.call import call_p, staging
from bifijax._shared.compiling.lapack import is_linear_algebra
from bifijax._shared.compiling.notices import compiling
from bifijax._shared.compiling.routine import needed
from bifijax._shared.compiling.stages import Stages
from bifijax._shared.programs import array_bytes, constants, digest, inner_programs, program_digest
from bifijax._shared.settings import default_devices, is_on_cpu
from bifijax._shared.trees import Layout
from bifijax.sampling.batches import Batch, Rows, joined

# The size that a batch's largest array aims for: a CPU core's cache, or enough to fill a GPU.
_CPU_BYTES, _ACCELERATOR_BYTES = 2**17, 2**26
_MOST_BYTES = 2**26
_LARGEST_BATCH = 4096
_TURNS = 8  # rows that take turns need not share the cache, and more of them share the overheads
_LEAST_WORK = 4e6  # values computed in a batch, below which the time goes to starting it
_LEAST_STAGED_WORK = 4e8  # the same for a program that runs in stages, around a solver
# Padding spares a compilation. It costs less than one up to so many rows, or operations.
_FREE_ROWS, _FREE_WORK = 16, 1e9
_DERIVED = ("identity", "batch_size")  # which are worked out once for a program
_LAPACK = threading.Lock()  # held by a program whose linear algebra cannot be rewritten


class _Profile(NamedTuple):
    """What one run of a program does."""

    largest: int = 0  # array
    hottest: int = 0  # the largest array inside a loop
    work: float = 0.0  # values computed, which is infinite if a loop's length is not known
    checks: bool = False  # whether it can raise, through `equinox.error_if`
    callbacks: frozenset[str | None] = frozenset()  # the `vmap_method` of each call to Python
    factorises: bool = False  # whether `vmap` would give LAPACK a stack of matrices
    hides_lapack: bool = False  # in an exported function


class Program:
    """A model as JAX traced it, compiled once for each size of batch and each device."""

    def __init__(self, traced: Any) -> None:
        self._traced, self._jaxpr = traced, traced.jaxpr
        self._profile = _profile(self._jaxpr)
        self._structure: Any = jax.tree.structure(traced.out_info)
        self._calls = [each.params["call"] for each in self._jaxpr.eqns if each.primitive is call_p]
        self._lock = threading.Lock()
        self._by_size: dict[int, Stages] = {}
        self._alone: Any = _LAPACK if self._profile.hides_lapack else contextlib.nullcontext()
        leaves, treedef = jax.tree.flatten(traced.out_info[0])
        self.layout = Layout(treedef, tuple(leaf.shape for leaf in leaves))
        self.reads_tracers = len(self._jaxpr.in_avals) > 1 or is_traced(self._jaxpr.consts)
        # A pure program decides the outputs alone, and any number of threads can share it.
        self.is_pure = not self._profile.callbacks

    @functools.cached_property
    def digest(self) -> str:
        """A hash that tells two traces of one model apart."""
        return program_digest(self._jaxpr)

    @functools.cached_property
    def identity(self) -> str:
        """A hash of the lowered program, of all its constants and of its fields' names."""
        values = [digest(array_bytes(value)) for value in constants(self._jaxpr)]
        return digest(" ".join([self._traced.lower().as_text(), *values]))

    @property
    def takes_turns(self) -> bool:
        """Whether it calls a solver that takes one row at a time, and skips a batch's padding."""
        return any(call.routine.takes_turns() for call in self._calls)

    @property
    def pays_for_padding(self) -> bool:
        """Whether a short batch takes as long as a full one."""
        return self.is_pure and not self.takes_turns

    @property
    def draws_noise(self) -> bool:
        """Whether it splits a random key."""
        return "random_split" in str(self._jaxpr)

    @functools.cached_property
    def batch_size(self) -> int:
        """The rows that suit one `vmap`."""
        if self._profile.callbacks - {"broadcast_all", "expand_dims"}:
            return 1  # Python is called for each row anyway, so let each finish or fail alone
        # What the outputs do not need is never computed.
        profile = _profile(needed(self._jaxpr))
        target = _CPU_BYTES if is_on_cpu() else _ACCELERATOR_BYTES
        # Time goes to the arrays inside loops. The others only have to fit in memory.
        largest = max(profile.largest, 1)
        itemsize = self._jaxpr.in_avals[-1].dtype.itemsize
        least = _LEAST_STAGED_WORK if self._calls else _LEAST_WORK
        fits = max(target / itemsize / (profile.hottest or largest), least / max(profile.work, 1))
        fits = min(fits * (_TURNS if self.takes_turns else 1), _MOST_BYTES / itemsize / largest)
        return min(2 ** max(0, round(math.log2(fits))), _LARGEST_BATCH)

    @functools.cached_property
    def suits_plain_vmap(self) -> bool:
        """Whether `vmap` alone can batch it safely, as it must inside a user's `jit`."""
        try:
            jax.eval_shape(jax.vmap(jaxpr_as_fun(self._jaxpr)), *_two_of(self._jaxpr.in_avals))
        except NotImplementedError:
            return False
        return not self._profile.factorises  # which the user may yet lower for a CPU

    def size_for(self, count: int, size: int) -> int:
        """The batch for a sweep of `count` rows: `size`, unless most of it is costly padding."""
        if size <= _FREE_ROWS or self._profile.work * size <= _FREE_WORK:
            return size
        return min(size, 2 ** math.ceil(math.log2(count)))

    def run(self, rows: Rows, size: int, device: Any = None) -> Batch:
        """Evaluate up to `size` rows. A batch that raises is halved until the row is found."""
        count = len(rows)
        padded = rows[np.minimum(np.arange(size), count - 1)] if self.is_pure else rows
        stages = self._batched(len(padded))
        try:
            with self._alone, jax.default_device(device or default_devices()[0]):
                leaves = [np.asarray(leaf)[:count] for leaf in stages(padded)]
        except (jax.errors.JaxRuntimeError, ValueError) as error:
            if (self.is_pure and not self._profile.checks) or "RESOURCE_EXHAUSTED" in str(error):
                raise
            if count == 1:
                return Batch.failed(1, _callback_cause(error))
            halves = np.array_split(rows, 2)
            return joined([self.run(h, size, device) for h in halves], [len(h) for h in halves])
        outputs, flags = jax.tree.unflatten(self._structure, leaves)
        return Batch(outputs, {}, {text: np.flatnonzero(f).tolist() for text, f in flags.items()})

    def _batched(self, size: int) -> Stages:
        """The program for so many rows, whose solvers are those that every other model calls."""
        with self._lock:
            if size not in self._by_size:
                with compiling(), staging():
                    self._by_size[size] = Stages(self._mapped(size))
            return self._by_size[size]

    def _mapped(self, size: int) -> Any:
        single, z = jaxpr_as_fun(self._jaxpr), self._jaxpr.in_avals[-1]
        rows = jax.ShapeDtypeStruct((size, *z.shape), z.dtype)
        if size == 1:
            return jax.make_jaxpr(lambda zs: [jnp.asarray(x)[None] for x in single(zs[0])])(rows)
        try:
            return jax.make_jaxpr(jax.vmap(single))(rows)
        except NotImplementedError:  # some operation has no rule for `vmap`
            return jax.make_jaxpr(functools.partial(jax.lax.map, single))(rows)

    def inherit(self, earlier: "Program") -> bool:
        """Take over what was compiled for an earlier trace, if it is the same program."""
        is_same = (earlier.digest, earlier._structure) == (self.digest, self._structure)
        if is_same and self.is_pure:  # a callback may be another function under the same name
            self._by_size = earlier._by_size
            vars(self).update({n: v for n, v in vars(earlier).items() if n in _DERIVED})
        return is_same


_profiles: weakref.WeakKeyDictionary[Any, _Profile] = weakref.WeakKeyDictionary()


def _profile(program: Any) -> _Profile:
    if program not in _profiles:
        parts = [*map(_equation_profile, getattr(program, "jaxpr", program).eqns)]
        _profiles[program] = _together(parts)
    return _profiles[program]


def _together(parts: list[_Profile]) -> _Profile:
    largest, hottest, work, checks, callbacks, *flags = zip(_Profile(), *parts)
    calls = frozenset[str | None]().union(*callbacks)
    return _Profile(max(largest), max(hottest), sum(work), any(checks), calls, *map(any, flags))


def _equation_profile(equation: Any) -> _Profile:
    name, params = equation.primitive.name, equation.params
    size = max((math.prod(getattr(v.aval, "shape", ())) for v in equation.outvars), default=1)
    if "error_if" in str(params.get("name")):
        return _Profile(size, 0, size, checks=True)
    if "callback" in name or name == "debug_print":
        return _Profile(size, 0, size, callbacks=frozenset([params.get("vmap_method")]))
    if name == "call_exported":
        return _Profile(size, 0, size, hides_lapack="lapack_" in params["exported"].mlir_module())
    inner = _together([_profile(body) for body in inner_programs(equation)])
    trips = {"scan": params.get("length"), "while": math.inf}.get(name)
    # A function with its own rule for `vmap` is trusted, and so is a solver of ours.
    is_trusted = "custom_vmap" in name or equation.primitive is call_p
    return inner._replace(
        largest=max(size, inner.largest),
        hottest=inner.hottest if trips is None else inner.largest,
        work=size + (trips or 1) * inner.work,
        factorises=is_linear_algebra(equation) or (inner.factorises and not is_trusted),
    )


def _two_of(shapes: Any) -> list[jax.ShapeDtypeStruct]:
    return [jax.ShapeDtypeStruct((2, *each.shape), each.dtype) for each in shapes]


def _callback_cause(error: Exception) -> str:
    """The exception at the end of the traceback that XLA hands over as text."""
    last = re.split(r'\n  File ".*', str(error))[-1].split("\n---")[0]
    return re.sub(r"^\w*(EquinoxRuntime|Value)Error: ", "", " ".join(last.split()))
