"""What an executor's worker does with a task. Each of its threads has its own copy of the model."""

import functools
import os
import pkgutil
import random
import re
import threading
import types
import uuid
import warnings
import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import cloudpickle
import jax
import numpy as np

from bifijax._shared.errors import RunError
from bifijax._shared.programs import digest
from bifijax._shared.settings import Settings, under
from bifijax.sampling.batches import Batch, Rows, cause_of
from bifijax.sampling.dispatch import forked_from_jax
from bifijax.sampling.executors.copies import Packed, pack, pack_output, unpack, unpack_output
from bifijax.sampling.runner import Recent, Runner

_KEPT_MODELS = 4
_AFTER_FORK = (
    "The model uses JAX in a forked worker, where it would hang. Make the executor with "
    'mp_context=multiprocessing.get_context("spawn").'
)
_NOT_TRACED = "There it needs the values of z, and here it does not. Pass jit=False."


class Report(NamedTuple):
    """A task's result. It travels as a plain tuple, which any worker can send."""

    batch: Batch | bytes | None  # bytes from a copy of the model; None if no copy could be made
    digest: str | None = None  # of the program that the worker traced
    trouble: str = ""


class _Order(NamedTuple):
    """All that a worker needs to make a runner, beside the packed model."""

    key: str
    shape: tuple[int, ...]
    is_traced: bool
    settings: Settings
    environment: dict[str, str | None]  # what the caller has changed, with the folder under ""


class Shipment:
    """The caller's side: the model packed once, for all the tasks of a call."""

    def __init__(self, runner: Runner, is_local: bool, environment: dict[str, str | None]) -> None:
        self._runner, self._name = runner, uuid.uuid4().hex
        self._packed = Packed(b"", [], []) if is_local else _packed_for_processes(runner.model)
        program = runner.program
        # A worker keeps a pure program for later calls. Any other model starts afresh.
        lasting = program.digest if program and program.is_pure else self._name
        key = (
            f"{digest(self._packed.data)} {lasting} {runner.shape} {runner.settings} {environment}"
        )
        self._order = _Order(key, runner.shape, bool(program), runner.settings, environment)
        self._crew: _Crew | None = None
        self._lock = threading.Lock()
        if is_local:
            self.crew()  # here, where a warning reaches the caller
        _at_home[self._name] = self

    @property
    def data(self) -> bytes:
        """The packed model."""
        return self._packed.data

    def steps(self, rows: Rows, size: int) -> list[Any]:
        """A chain of calls, each of the result so far on the next item, that `data` completes.

        It is made of the standard library alone. A worker without bifijax can then unpack it, and
        reports the failed import; otherwise Dask would wait for ever.
        """
        task = types.SimpleNamespace(
            name=self._name, order=tuple(self._order), rows=rows, size=size
        )
        return [pkgutil.resolve_name, f"{__name__}:work", task]

    def batch(self, report: Report) -> Batch:
        """The results in the caller's own classes."""
        if report.batch is None:
            raise RunError(f"The executor's workers cannot run the model. {report.trouble}")
        if isinstance(report.batch, bytes):
            return Batch(*unpack_output(report.batch, self._packed.classes))
        return report.batch

    def crew(self) -> "_Crew":
        """For workers that are threads of this process. The first runs the model itself."""
        with self._lock:
            if self._crew is None:
                packed = None if self._runner.is_pure else _packed_for_threads(self._runner.model)
                self._crew = _Crew(self._order, packed, self._runner)
            return self._crew


class _Crew:
    """The runners of one model in one process. Threads share one only if that is safe."""

    def __init__(self, order: _Order, packed: Packed | None, first: Runner | None = None) -> None:
        self._order, self._packed, self._is_home = order, packed, first is not None
        self._idle: list[tuple[Runner, list[type] | None]] = [(first, None)] if first else []
        self._change = threading.Condition()

    def run(self, rows: Rows, size: int) -> Report:
        try:
            runner, classes = self._take()
        except Exception as error:
            return Report(None, trouble=cause_of(error))
        try:
            return self._report(_guarded(runner, rows, size), runner, classes)
        except Exception as error:  # of the model as a whole, since a row's are caught
            return Report(None, trouble=cause_of(error))
        finally:
            if not self._is_shared(runner):
                with self._change:
                    self._idle.append((runner, classes))
                    self._change.notify()

    def _report(self, batch: Batch, runner: Runner, classes: list[type] | None) -> Report:
        if self._is_home:
            if classes is not None and self._packed is not None:
                batch = unpack_output(pack_output(batch, classes), self._packed.classes)
            return Report(batch)
        found = runner.program.digest if runner.program else ""
        return Report(pack_output(tuple(batch), classes or []), found)

    def _take(self) -> tuple[Runner, list[type] | None]:
        with self._change:
            self._change.wait_for(lambda: self._idle or self._packed)
            if not self._idle:
                assert self._packed is not None
                with under(self._order.settings):
                    model, classes = unpack(self._packed.data, self._packed.shared)
                    runner = Runner(model, self._order.shape, self._order.is_traced, is_copy=True)
                if self._order.is_traced and runner.program is None:
                    raise runner.trace_error or ValueError(_NOT_TRACED)
                self._idle.append((runner, classes))
            return self._idle[-1] if self._is_shared(self._idle[-1][0]) else self._idle.pop()

    def _is_shared(self, runner: Runner) -> bool:
        return runner.is_pure or (self._packed is not None and self._packed.guards_itself)


_at_home = weakref.WeakValueDictionary[str, Shipment]()
_crews = Recent[_Crew](_KEPT_MODELS)
_crews_lock = threading.Lock()


def work(task: types.SimpleNamespace) -> Callable[[bytes], tuple[Any, ...]]:
    """Return what runs one batch, given the packed model."""
    return functools.partial(_work, task.name, _Order(*task.order), task.rows, task.size)


def _work(name: str, order: _Order, rows: Rows, size: int, data: bytes) -> tuple[Any, ...]:
    if not forked_from_jax.is_set() and (shipment := _at_home.get(name)) is not None:
        return tuple(shipment.crew().run(rows, size))
    with _crews_lock:
        _follow(order.environment)
        if (crew := _crews.get(order.key)) is None:
            # Workers that were forked, or that ran a script's seeding, would draw the same noise.
            np.random.seed()
            random.seed()
            _crews.put(order.key, crew := _Crew(order, Packed(data, [], [])))
    return tuple(crew.run(rows, size))


_environments = weakref.WeakKeyDictionary[Any, tuple[dict[str, str], set[str]]]()


def changed_environment(executor: Any) -> dict[str, str | None]:
    """The variables, and the working folder, that have changed since `executor` was first used.

    Its workers' own stay otherwise, since on a cluster many of them differ with good reason.
    """
    now = {**os.environ, "": os.getcwd()}
    try:
        first, changed = _environments.setdefault(executor, (now, set()))
    except TypeError:  # an executor that cannot be remembered
        return {}
    changed |= {name for name in first | now if first.get(name) != now.get(name)}
    return {name: now.get(name) for name in sorted(changed)}


def _follow(environment: dict[str, str | None]) -> None:
    for name, value in environment.items():
        if value is None:
            os.environ.pop(name, None)
        elif name:
            os.environ[name] = value
        elif os.path.isdir(value):
            os.chdir(value)


def _guarded(runner: Runner, rows: Rows, size: int) -> Batch:
    """JAX's threads do not survive a fork, so there it is stopped before it computes."""
    if not forked_from_jax.is_set():
        return runner.run(rows, size)
    if runner.program is None:
        with jax.no_tracing(True), jax.no_execution(True):
            batch = runner.run(rows, size)
        if not any(re.search("no_tracing|no_execution", cause) for cause in batch.causes.values()):
            return batch
    raise ValueError(_AFTER_FORK)


def _packed_for_processes(model: Any) -> Packed:
    try:
        return pack(model, is_local=False)
    except Exception as error:
        cause = cause_of(error)
    try:
        data = cloudpickle.dumps(model)
    except Exception:
        raise ValueError(
            f"The model cannot be sent to the executor's workers ({cause}). Let it open files, "
            "locks and connections itself when it is called."
        ) from None
    warnings.warn(
        f"The model cannot be copied whole ({cause}), so the executor's workers import its "
        "modules themselves. They will not see a setting that you changed after importing it.",
        stacklevel=2,
    )
    return Packed(data, [], [])


def _packed_for_threads(model: Any) -> Packed | None:
    try:
        return pack(model, is_local=True)
    except Exception as error:
        warnings.warn(
            f"The model cannot be copied for each of the executor's threads ({cause_of(error)}), "
            "so they take turns with it. Let a function make the solver for each run.",
            stacklevel=2,
        )
        return None
