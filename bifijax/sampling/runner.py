"""A user's model, wrapped once: how it runs, and what identifies it."""

import functools
import pathlib
import threading
import warnings
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import equinox as eqx
import jax
import jaxlib
import numpy as np
import scipy
from jaxtyping import Float, PyTree

from bifijax._shared.arrays import is_transforming, precision
from bifijax._shared.cautions import collected, muted
from bifijax._shared.compiling.notices import compiling
from bifijax._shared.fields import without_extras
from bifijax._shared.programs import digest
from bifijax._shared.settings import current_settings, under
from bifijax.sampling import fingerprint
from bifijax.sampling.batches import NOT_FINITE, Batch, Rows, cause_of
from bifijax.sampling.program import Program
from bifijax.sampling.tracing import NeedsValues, random_states, trace

_KEPT_PROGRAMS = 16
_NOISE_TRIALS = 4  # traces in each of which a generator must move, to be the model's noise
_Value = TypeVar("_Value")


class Runner:
    """A model made ready for inputs of one shape, under the settings of JAX now in force.

    Each public call makes its own, and so sees the model as it is at that moment.

    Attributes:
        program: the traced model, or None if it is called with one NumPy row at a time.
        trace_error: what stopped the trace, if anything was raised.
        is_cheap: whether the model is meant to be rough, so that no warning need say so.
        is_noisy: whether it was left untraced because two traces differ.
        is_copy: whether it is a worker's copy of a model that the caller has found free of noise.
        parts: its `fingerprint.parts` before it was first called, if it `is_identified`.
    """

    def __init__(
        self,
        model: Callable[..., PyTree],
        shape: tuple[int, ...],
        jit: bool,
        is_identified: bool = False,
        is_cheap: bool = False,
        is_copy: bool = False,
    ) -> None:
        if not callable(model):
            raise ValueError(f"The model must be a function of z, not {model!r:.60}.")
        self.model, self.shape, self.is_cheap, self.is_copy = model, shape, is_cheap, is_copy
        self.dtype, self.settings = precision(), current_settings()
        self.trace_error: Exception | None = None
        self.is_noisy = False
        self.parts = fingerprint.parts(model) if is_identified else None
        with compiling():
            self.program = self._trace() if jit else None

    @property
    def is_pure(self) -> bool:
        """Whether a compiled program alone decides the outputs."""
        return self.program is not None and self.program.is_pure

    @property
    def identity(self) -> str | None:
        """A hash that decides the outputs, for a pure model. It holds within one `toolchain`."""
        return self.program.identity if self.program and self.is_pure else None

    def changed_parts(self) -> list[str]:
        """The parts that the model has itself changed so far, such as counters and caches."""
        now = None if self.parts is None else fingerprint.parts(self.model)
        return fingerprint.differences(self.parts, now)

    def batch_size(self, count: int, wanted: int | None) -> int:
        """How many of `count` rows to run at once."""
        if self.program is None:
            return 1
        return self.program.size_for(count, wanted or self.program.batch_size)

    def run(self, rows: Rows, size: int, device: Any = None) -> Batch:
        """Evaluate up to `size` rows, from any thread."""
        with under(self.settings):
            return self.program.run(rows, size, device) if self.program else self._call(*rows)

    def explain(self, z: Float[np.ndarray, " dim"]) -> str:
        """Run a row that was not finite on concrete values, where a model can raise its cause."""
        try:
            with muted():
                self.model(jax.numpy.asarray(z))
        except Exception as error:
            return cause_of(error)
        return NOT_FINITE

    def _trace(self) -> Program | None:
        # Python makes a new object each time that a method is looked up.
        parts = getattr(self.model, "__func__", self.model), getattr(self.model, "__self__", None)
        key = *map(id, parts), self.shape, self.settings, self.is_cheap
        try:
            # For a model without cautions, being cheap makes no difference.
            earlier = _programs.get(key) or _programs.get((*key[:-1], not self.is_cheap))
            program = self._reliable_program(earlier[0] if earlier else None)
        except NeedsValues:
            return None
        except Exception as error:
            self.trace_error = error
            return None
        if program is not None and not program.reads_tracers:
            _programs.put(key, (program, self.model))
        return program

    def _reliable_program(self, earlier: Program | None) -> Program | None:
        """A program that has not been seen before must come out the same a second time."""
        z = jax.ShapeDtypeStruct(self.shape, self.dtype)
        program = Program(trace(self.model, z, self.is_cheap))
        if program.reads_tracers:
            return program if earlier is None or is_transforming() else _only_trace(earlier)
        if (earlier is not None and program.inherit(earlier)) or self.is_copy:
            return program
        states = random_states(self.model)
        # Other threads move the global generators too, as Dask's do, but only now and then.
        for _ in range(_NOISE_TRIALS):
            before, again = states(), Program(trace(self.model, z, self.is_cheap))
            if again.reads_tracers:
                return _only_trace(program)
            if again.digest != program.digest:
                break
            if states() == before:
                return program
        self.is_noisy = True
        return None

    def _call(self, z: Float[np.ndarray, " dim"]) -> Batch:
        try:
            with collected() as flags:
                output = without_extras(self.model(z.copy()))
            outputs = jax.tree.map(lambda leaf: _numbers(leaf, self.dtype)[None], output)
        except (Exception, SystemExit) as error:
            traced = self.trace_error
            if type(error) is type(traced) and str(error) == str(traced):
                raise  # the same without any values, so the fault is not this row's
            return Batch.failed(1, cause_of(error))
        if output is None:
            return Batch.failed(1, "The model returned None.")
        cautions = {text: [0] for text, flag in flags.items() if flag and not self.is_cheap}
        return Batch(outputs, {}, cautions)


def _only_trace(program: Program) -> Program:
    """For a model that kept a placeholder from this trace, and so cannot be called again."""
    if program.draws_noise:
        warnings.warn(
            "The model keeps a random key in itself, and was traced once, so every row gets the "
            "same draw. Make a new one, and pass jit=False.",
            stacklevel=2,
        )
    return program


@functools.cache
def toolchain() -> str:
    """A hash of all that decides how a model is lowered to a program."""
    files = sorted(pathlib.Path(__file__).parents[1].rglob("*.py"))
    source = digest(b"".join(path.read_bytes() for path in files))
    versions = [library.__version__ for library in (jax, jaxlib, eqx, np, scipy)]
    return digest(" ".join([*versions, jax.default_backend(), source]))


class Recent(Generic[_Value]):
    """The values of the last few keys that were used, for any thread."""

    def __init__(self, most: int) -> None:
        self._most, self._values, self._lock = most, dict[Any, _Value](), threading.Lock()

    def get(self, key: Any) -> _Value | None:
        with self._lock:
            if (value := self._values.pop(key, None)) is not None:
                self._values[key] = value
            return value

    def put(self, key: Any, value: _Value) -> None:
        with self._lock:
            self._values.pop(key, None)
            self._values[key] = value
            if len(self._values) > self._most:
                del self._values[next(iter(self._values))]


# The last program of each of the last few models, so that none is compiled twice. The model is
# kept beside it, so that its id is not reused.
_programs = Recent[tuple[Program, Any]](_KEPT_PROGRAMS)


def _numbers(leaf: Any, dtype: np.dtype) -> np.ndarray:
    """A copy in the working precision, with NaN where NumPy has masked a value."""
    array = np.asarray(leaf)
    if array.dtype.kind not in "biufc" and not jax.dtypes.issubdtype(array.dtype, np.floating):
        raise ValueError(f"A model must return numbers, not {leaf!r:.40}.")
    array = array.astype(array.dtype if array.dtype.kind == "c" else dtype)
    return np.where(leaf.mask, np.nan, array) if isinstance(leaf, np.ma.MaskedArray) else array
