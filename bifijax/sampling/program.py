"""A traced model: how large its batches are, and running one."""

import functools
import math
import re
import threading
import weakref
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import jaxpr_as_fun
from jax.interpreters.partial_eval import dce_jaxpr
from jaxtyping import Array, PyTree

from bifijax._shared.arrays import is_traced
from bifijax._shared.programs import array_bytes, constants, digest, inner_programs, program_digest
from bifijax._shared.trees import Layout
from bifijax.sampling.batches import Batch, Rows, joined

# The size that a batch's largest array aims for: a CPU core's cache, or enough to fill a GPU.
_CPU_BYTES, _ACCELERATOR_BYTES = 2**17, 2**26
_MOST_BYTES = 2**26
_LARGEST_BATCH = 4096
_LEAST_WORK = 4e6  # values computed in a batch, below which the time goes to starting it
# Padding spares a compilation. It costs less than one up to so many rows, or operations.
_FREE_ROWS, _FREE_WORK = 16, 1e9
_DERIVED = ("identity", "batch_size")  # which are worked out once for a program


class _Profile(NamedTuple):
    """What one run of a program does."""

    largest: int = 0  # array
    hottest: int = 0  # the largest array inside a loop
    work: float = 0.0  # values computed, which is infinite if a loop's length is not known
    checks: bool = False  # whether it can raise, through `equinox.error_if`
    callbacks: frozenset[str | None] = frozenset()  # the `vmap_method` of each call to Python


class Program:
    """A model as JAX traced it, compiled once for each size of batch and each device."""

    def __init__(self, traced: Any) -> None:
        self._traced, self._jaxpr = traced, traced.jaxpr
        self._profile = _profile(self._jaxpr)
        self._structure: Any = jax.tree.structure(traced.out_info)
        self._lock = threading.Lock()
        self.executables: dict[tuple[int, Any], Any] = {}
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
    def draws_noise(self) -> bool:
        """Whether it splits a random key."""
        return "random_split" in str(self._jaxpr)

    @functools.cached_property
    def batch_size(self) -> int:
        """The rows that suit one `vmap`."""
        if self._profile.callbacks - {"broadcast_all", "expand_dims"}:
            return 1  # Python is called for each row anyway, so let each finish or fail alone
        # What the outputs do not need is never computed.
        body = self._jaxpr.jaxpr
        profile = _profile(dce_jaxpr(body, [True] * len(body.outvars))[0])
        target = _CPU_BYTES if jax.default_backend() == "cpu" else _ACCELERATOR_BYTES
        # Time goes to the arrays inside loops. The others only have to fit in memory.
        largest = max(profile.largest, 1)
        itemsize = self._jaxpr.in_avals[-1].dtype.itemsize
        fits = max(
            target / itemsize / (profile.hottest or largest), _LEAST_WORK / max(profile.work, 1)
        )
        fits = min(fits, _MOST_BYTES / itemsize / largest)
        return min(2 ** max(0, round(math.log2(fits))), _LARGEST_BATCH)

    def size_for(self, count: int, size: int) -> int:
        """The batch for a sweep of `count` rows: `size`, unless most of it is costly padding."""
        if size <= _FREE_ROWS or self._profile.work * size <= _FREE_WORK:
            return size
        return min(size, 2 ** math.ceil(math.log2(count)))

    def run(self, rows: Rows, size: int, device: Any = None) -> Batch:
        """Evaluate up to `size` rows. A batch that raises is halved until the row is found."""
        count = len(rows)
        padded = rows[np.minimum(np.arange(size), count - 1)] if self.is_pure else rows
        placed = jax.device_put(padded, device or jax.local_devices()[0])
        executable = self._executable(placed)
        try:
            outputs, flags = jax.tree.map(lambda x: np.asarray(x)[:count], executable(placed))
        except (jax.errors.JaxRuntimeError, ValueError) as error:
            if (self.is_pure and not self._profile.checks) or "RESOURCE_EXHAUSTED" in str(error):
                raise
            if count == 1:
                return Batch.failed(1, _callback_cause(error))
            halves = np.array_split(rows, 2)
            return joined([self.run(h, size, device) for h in halves], [len(h) for h in halves])
        return Batch(outputs, {}, {text: np.flatnonzero(f).tolist() for text, f in flags.items()})

    def _executable(self, rows: Array) -> Any:
        def single(z: Array) -> PyTree:
            return jax.tree.unflatten(self._structure, jaxpr_as_fun(self._jaxpr)(z))

        def batched(zs: Array) -> PyTree:
            if len(zs) == 1:
                return jax.tree.map(lambda leaf: jax.numpy.asarray(leaf)[None], single(zs[0]))
            return jax.vmap(single)(zs)

        with self._lock:
            key = len(rows), rows.sharding
            if key not in self.executables:
                self.executables[key] = jax.jit(batched).lower(rows).compile()
            return self.executables[key]

    def inherit(self, earlier: "Program") -> bool:
        """Take over what was compiled for an earlier trace, if it is the same program."""
        is_same = (earlier.digest, earlier._structure) == (self.digest, self._structure)
        if is_same and self.is_pure:  # a callback may be another function under the same name
            self.executables = earlier.executables
            vars(self).update({n: v for n, v in vars(earlier).items() if n in _DERIVED})
        return is_same


_profiles: weakref.WeakKeyDictionary[Any, _Profile] = weakref.WeakKeyDictionary()


def _profile(program: Any) -> _Profile:
    if program not in _profiles:
        parts = [_Profile(), *map(_equation_profile, getattr(program, "jaxpr", program).eqns)]
        largest, hottest, work, checks, callbacks = zip(*parts)
        _profiles[program] = _Profile(
            max(largest), max(hottest), sum(work), any(checks), frozenset().union(*callbacks)
        )
    return _profiles[program]


def _equation_profile(equation: Any) -> _Profile:
    name, params = equation.primitive.name, equation.params
    size = max((math.prod(getattr(v.aval, "shape", ())) for v in equation.outvars), default=1)
    if "error_if" in str(params.get("name")):
        return _Profile(size, 0, size, checks=True)
    if "callback" in name or name == "debug_print":
        return _Profile(size, 0, size, callbacks=frozenset([params.get("vmap_method")]))
    inner = [_profile(body) for body in inner_programs(equation)]
    largest = max((body.largest for body in inner), default=0)
    hottest = max((body.hottest for body in inner), default=0)
    trips = {"scan": params.get("length"), "while": math.inf}.get(name)
    return _Profile(
        max(size, largest),
        hottest if trips is None else largest,
        size + (trips or 1) * sum(body.work for body in inner) if inner else size,
        any(body.checks for body in inner),
        frozenset().union(*(body.callbacks for body in inner)),
    )


def _callback_cause(error: Exception) -> str:
    """The exception at the end of the traceback that XLA hands over as text."""
    last = re.split(r'\n  File ".*', str(error))[-1].split("\n---")[0]
    return re.sub(r"^\w*(EquinoxRuntime|Value)Error: ", "", " ".join(last.split()))
