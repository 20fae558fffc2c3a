"""Evaluating a model on a batch of inputs, compiled if it is written in JAX."""

import collections
import math
import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.extend.core
import numpy as np
from jaxtyping import Float, PyTree

from bifijax._shared.arrays import is_traced, precision
from bifijax.sampling import fingerprint

Rows = Float[np.ndarray, "n dim"]

# The size that a batch's largest array aims for: a CPU core's cache, or enough to fill a GPU.
_CPU_BYTES, _ACCELERATOR_BYTES = 2**17, 2**26
_MOST_BYTES = 2**26
_LARGEST_BATCH = 4096
_CACHED_RUNNERS = 16


class Batch(NamedTuple):
    """The outputs for some rows, stacked in NumPy, and the causes of failures that are known."""

    outputs: PyTree | None  # None if no row gave one
    causes: dict[int, str]


class Runner:
    """A model made ready for inputs of one shape, at the precision now in force."""

    def __init__(self, model: Callable[..., PyTree], shape: tuple[int, ...], jit: bool) -> None:
        self.model, self.dtype = model, precision()
        self.trace_error: Exception | None = None
        self.batch_size = 1
        self.reads_tracers = False
        self.treedef: Any = None
        self._traced: Any = None
        self._programs: dict[tuple[int, Any], Any] = {}
        self._lock = threading.Lock()
        self._single = jax.jit(lambda z: model(z))
        before = fingerprint.parts(model)
        if jit:
            self._trace(jax.ShapeDtypeStruct(shape, self.dtype))
        self.parts = fingerprint.parts(model)
        self.changed_by_tracing = fingerprint.differences(before, self.parts)

    def is_current(self) -> bool:
        """Whether the values that the model reads are still those that it was traced with."""
        now = fingerprint.parts(self.model)
        return not self.is_compiled or not fingerprint.differences(
            self.parts, now, self.changed_by_tracing
        )

    @property
    def is_compiled(self) -> bool:
        """Whether JAX could trace the model."""
        return self._traced is not None

    def program_digest(self) -> str | None:
        """A hash of the lowered program, if that alone decides the model's outputs."""
        text = self._traced.lower().as_text() if self.is_compiled else "callback"
        return None if "callback" in text else fingerprint.digest(text)

    def run(self, rows: Rows, size: int, device: Any = None) -> Batch:
        """Evaluate up to `size` rows. A short batch is padded, so one program serves all."""
        # JAX's precision setting can be local to a thread, and this may be another thread.
        with jax.enable_x64(self.dtype == np.float64):
            if not self.is_compiled:
                return self._in_turn(rows)
            padded = rows[np.minimum(np.arange(size), len(rows) - 1)]
            placed = jax.device_put(padded, device or jax.local_devices()[0])
            outputs = self._program(placed)(placed)
            return Batch(jax.tree.map(lambda leaf: np.asarray(leaf)[: len(rows)], outputs), {})

    def explain(self, z: Float[np.ndarray, " dim"]) -> str:
        """Run a failed row on concrete values, where a model can raise its cause."""
        try:
            self.model(jax.numpy.asarray(z))
        except Exception as error:
            return cause_of(error)
        return NOT_FINITE

    def _trace(self, z: jax.ShapeDtypeStruct) -> None:
        try:
            traced = self._single.trace(z)
        except Exception as error:
            self.trace_error = error
            return
        jaxpr = traced.jaxpr.jaxpr
        self.reads_tracers = len(jaxpr.invars) > 1 or is_traced(traced.jaxpr.consts)
        reads = [v for equation in jaxpr.eqns for v in equation.invars] + list(jaxpr.outvars)
        # A wrapper that only prints z into a file traces without error, but as a constant.
        if any(variable is jaxpr.invars[-1] for variable in reads):
            self._traced, self.treedef = traced, jax.tree.structure(traced.out_info)
            target = _CPU_BYTES if jax.default_backend() == "cpu" else _ACCELERATOR_BYTES
            sizes = list(_array_sizes(jaxpr))
            largest = max((size for size, _ in sizes), default=1)
            # Time goes to the arrays inside loops. The others only have to fit in memory.
            hot = max((size for size, in_loop in sizes if in_loop), default=largest)
            fits = min(target / hot, _MOST_BYTES / largest) / self.dtype.itemsize
            self.batch_size = min(2 ** max(0, round(math.log2(fits))), _LARGEST_BATCH)

    def _program(self, rows: jax.Array) -> Any:
        def batched(zs: jax.Array) -> PyTree:
            if len(zs) == 1:
                return jax.tree.map(lambda leaf: leaf[None], self._single(zs[0]))
            return jax.vmap(self._single)(zs)

        with self._lock:
            key = len(rows), rows.sharding
            if key not in self._programs:
                self._programs[key] = jax.jit(batched).lower(rows).compile()
            return self._programs[key]

    def _in_turn(self, rows: Rows) -> Batch:
        outputs, causes = {}, {}
        for i, z in enumerate(rows):
            try:
                outputs[i] = jax.tree.map(lambda x: _numbers(x, self.dtype), self.model(z.copy()))
            except Exception as error:
                traced = self.trace_error
                if type(error) is type(traced) and str(error) == str(traced):
                    raise  # the same without any values, so the fault is not this row's
                causes[i] = cause_of(error)
        if not outputs:
            return Batch(None, causes)
        blank = jax.tree.map(lambda leaf: np.full(leaf.shape, np.nan), next(iter(outputs.values())))
        filled = [outputs.get(i, blank) for i in range(len(rows))]
        return Batch(jax.tree.map(lambda *leaves: np.stack(leaves), *filled), causes)


NOT_FINITE = "The output is not finite (NaN or infinity)."
_runners: collections.OrderedDict[Any, Runner] = collections.OrderedDict()
_runners_lock = threading.RLock()


def runner_for(model: Callable[..., PyTree], shape: tuple[int, ...], jit: bool) -> Runner:
    """Reuse the compiled model, unless a value that it reads has changed since."""
    if not callable(model):
        raise ValueError(f"The model must be a function of z, not {model!r:.60}.")
    key = id(model), shape, jit, precision()
    with _runners_lock:
        runner = _runners.pop(key, None)
        if runner is None or not runner.is_current():
            runner = Runner(model, shape, jit)
        _runners[key] = runner
        if len(_runners) > _CACHED_RUNNERS:
            _runners.popitem(last=False)
        return runner


def cause_of(error: BaseException) -> str:
    """An exception as one line."""
    text = " ".join(str(error).split())
    return text if isinstance(error, ValueError) else f"{type(error).__name__}: {text}"


def _numbers(leaf: Any, dtype: np.dtype) -> np.ndarray:
    array = np.asarray(leaf)
    if array.dtype.kind not in "biufc":
        raise ValueError(f"A model must return numbers, not {leaf!r:.40}.")
    return array if array.dtype.kind == "c" else array.astype(dtype)


def _array_sizes(jaxpr: Any, in_loop: bool = False) -> Iterator[tuple[int, bool]]:
    for equation in jaxpr.eqns:
        yield from (
            (math.prod(getattr(v.aval, "shape", ())) or 1, in_loop) for v in equation.outvars
        )
        for inner in jax.extend.core.jaxprs_in_params(equation.params):
            yield from _array_sizes(inner, in_loop or equation.primitive.name in ("scan", "while"))
