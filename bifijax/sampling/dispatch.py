"""Spreading batches over this machine's cores and devices, or over an executor."""

import concurrent.futures
import contextlib
import functools
import itertools
import os
import queue
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from bifijax._shared.errors import RunError
from bifijax.sampling.agreement import Agreement, agreement
from bifijax.sampling.batches import Batch, Indices, Rows, cause_of
from bifijax.sampling.runner import Runner
from bifijax.sampling.worker import Report, Shipment, changed_environment

Record = Callable[[Indices, Batch], Any]

_MOST_TASKS = 4096  # that an executor holds at once
_PATIENCE = 20.0  # seconds, before a cluster without workers is reported


class Local:
    """Runs on this machine.

    XLA leaves cores idle on arrays this small, so on a CPU each core gets its own batch. With
    several devices, the batches are dealt out among them. Python code may not be safe in threads,
    and runs in this one.
    """

    def __init__(self, runner: Runner) -> None:
        self._runner = runner

    def run(self, zs: Rows, batches: list[Indices], size: int, record: Record) -> None:
        """Call `record` with each batch as it finishes."""
        devices = jax.local_devices()
        if (chosen := jax.default_device.value) is not None:
            devices = jax.local_devices(backend=chosen) if isinstance(chosen, str) else [chosen]
        run, turns = self._runner.run, itertools.cycle(devices)

        def in_this_thread(rows: Indices) -> Future:
            future = Future[Batch]()
            future.set_result(run(zs[rows], size, devices[0]))
            return future

        def finish(rows: Indices, future: Future) -> None:
            record(rows, future.result())

        if not self._runner.is_pure or len(batches) == 1:
            _gather(batches, in_this_thread, finish, 1)
            return
        workers = max(len(devices), _cores() if devices[0].platform == "cpu" else 1)
        with ThreadPoolExecutor(workers) as pool:

            def in_pool(rows: Indices) -> Future:
                return pool.submit(run, zs[rows], size, next(turns))

            _gather(batches, in_pool, finish, 2 * workers)


class Remote:
    """Runs on an executor. A worker that dies fails only the row that kills it."""

    def __init__(self, runner: Runner, executor: Any) -> None:
        self._runner = runner
        self._client: Any = getattr(executor, "_client", None)
        if hasattr(executor, "get_executor"):  # a Dask client
            self._client, executor = executor, executor.get_executor(pure=False)
        self._executor = executor
        environment = changed_environment(executor if self._client is None else self._client)
        self._shipment = Shipment(runner, isinstance(executor, ThreadPoolExecutor), environment)
        self._trusted = {None, runner.program.digest if runner.program else ""}

    def run(self, zs: Rows, batches: list[Indices], size: int, record: Record) -> None:
        """Call `record` with each batch as it finishes."""
        lost: list[Indices] = []

        def finish(is_alone: bool, rows: Indices, future: Future) -> None:
            if future.cancelled():
                raise RunError("The executor was shut down, or cancelled the sweep's runs.")
            error = future.exception()
            if error is None:
                record(rows, self._batch(Report(*future.result()), zs[rows], size))
            elif isinstance(error, ImportError):
                raise RunError(
                    f"The executor's workers cannot import bifijax ({error}). Install the same "
                    "version for them."
                )
            elif isinstance(error, RunError) or not isinstance(error, Exception):
                raise error
            elif is_alone and len(rows) == 1:
                record(rows, Batch.failed(1, f"Its worker died. {cause_of(error)}"))
            else:
                lost.extend(np.array_split(rows, 2) if is_alone else [rows])

        def gather(executor: Any, work: list[Indices], window: int, is_alone: bool) -> None:
            def submit(rows: Indices) -> Future:
                return _submit(executor, self._shipment.task(zs[rows], size))

            _gather(work, submit, functools.partial(finish, is_alone), window, self._watch())

        gather(self._executor, batches, _MOST_TASKS, is_alone=False)
        # A death takes other tasks with it, so each that was lost is run again with none beside it.
        if lost:
            with _isolated(self._executor) as (executor, window):
                while work := [lost.pop(0) for _ in list(lost)]:
                    gather(executor, work, window, is_alone=True)

    def _batch(self, report: Report, rows: Rows, size: int) -> Batch:
        """Unpack a result. A worker that traced another program is checked by one run here."""
        batch = self._shipment.batch(report)
        if report.digest not in self._trusted and batch.outputs is not None:
            own = self._runner.run(rows[:1], size).outputs
            theirs = jax.tree.map(lambda leaf: leaf[:1], batch.outputs)
            if self._runner.is_pure and agreement(theirs, own) is Agreement.DIFFERENT:
                raise RunError(
                    "The executor's workers get other results from the model than this process "
                    "does. Give them the same packages, data files and environment variables."
                )
            self._trusted.add(report.digest)
        return batch

    def _watch(self) -> Callable[[], None]:
        """Return what to do while nothing finishes. Workers in a queue are worth waiting for."""
        due = time.monotonic() + _PATIENCE

        def look() -> None:
            nonlocal due
            if not hasattr(self._client, "nthreads"):
                return
            if self._client.status in ("closing", "closed"):
                raise RunError("The executor's Dask client was closed, or lost its scheduler.")
            if time.monotonic() > due:
                due = time.monotonic() + _PATIENCE if self._client.nthreads() else np.inf
                if due == np.inf:
                    warnings.warn("The executor has no workers. Waiting for one.", stacklevel=2)

        return look


def dispatcher(runner: Runner, executor: Any) -> Local | Remote:
    """Where a model's batches run."""
    if executor is None:
        return Local(runner)
    is_forking = isinstance(executor, ProcessPoolExecutor) and (
        _pool_settings(executor)["mp_context"].get_start_method() == "fork"
    )
    # JAX hangs after a fork. A compiled model uses all of this machine's cores without the pool.
    return Local(runner) if is_forking and runner.program else Remote(runner, executor)


def check_executor(executor: Any) -> None:
    """Refuse anything but None, an executor or a Dask client."""
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise ValueError(
            "executor must be a concurrent.futures.Executor or a Dask Client, "
            f"not {executor!r:.40}."
        )


def _gather(
    batches: Iterable[Indices],
    submit: Callable[[Indices], Future],
    finish: Callable[[Indices, Future], None],
    window: int,
    idle: Callable[[], None] = lambda: None,
) -> None:
    """Keep at most `window` batches submitted, and `finish` each.

    After Ctrl-C or an error, those that have not started are cancelled. The others are still
    finished, now or when they end, so that a store keeps them.
    """
    waiting, pending = iter(batches), dict[Future, Indices]()
    done, lock = queue.SimpleQueue[Future](), threading.Lock()

    def finish_quietly(rows: Indices, future: Future) -> None:
        with lock, contextlib.suppress(Exception):
            if not future.cancelled() and future.exception() is None:
                finish(rows, future)

    try:
        while True:
            for rows in itertools.islice(waiting, window - len(pending)):
                pending[future := submit(rows)] = rows
                future.add_done_callback(done.put)
            if not pending:
                return
            try:
                future = done.get(timeout=1.0)
            except queue.Empty:
                idle()
                continue
            try:
                finish(pending[future], future)
            except Exception:
                del pending[future]
                raise
            del pending[future]
    except BaseException:
        for future in reversed(pending):
            future.cancel()
        for future, rows in pending.items():
            future.add_done_callback(functools.partial(finish_quietly, rows))
        raise


def _submit(executor: Any, task: Callable[[], Any]) -> Future:
    try:
        return executor.submit(task)
    except concurrent.futures.BrokenExecutor as error:
        future = Future[Any]()
        future.set_exception(error)
        return future


@contextlib.contextmanager
def _isolated(executor: Any) -> Iterator[tuple[Any, int]]:
    """An executor in which no task can take another down, and how many it may hold at once."""
    if not isinstance(executor, ProcessPoolExecutor):
        yield executor, 1
        return
    spares = _Spares(_pool_settings(executor))
    try:
        yield spares, spares.count
    finally:
        spares.close()


class _Spares:
    """Stands in for a process pool, which one death breaks for good: a pool for each worker."""

    def __init__(self, settings: dict[str, Any]) -> None:
        self.count: int = settings["max_workers"]
        self._settings: dict[str, Any] = settings | {"max_workers": 1}
        self._idle: list[ProcessPoolExecutor] = []
        self._threads = ThreadPoolExecutor(self.count)

    def submit(self, task: Callable[[], Any]) -> Future:
        return self._threads.submit(self._run, task)

    def close(self) -> None:
        self._threads.shutdown()
        for pool in self._idle:
            pool.shutdown()

    def _run(self, task: Callable[[], Any]) -> Any:
        try:
            pool = self._idle.pop()
        except IndexError:
            pool = ProcessPoolExecutor(**self._settings)
            if pool.submit(int).exception() is not None:
                raise RunError(
                    "The executor's workers die as they start. In a script, put the sweep under "
                    '`if __name__ == "__main__":`, and check the initializer.'
                ) from None
        future = pool.submit(task)
        if not isinstance(future.exception(), concurrent.futures.BrokenExecutor):
            self._idle.append(pool)
        return future.result()


def _pool_settings(pool: ProcessPoolExecutor) -> dict[str, Any]:
    """The arguments that made a pool, which it keeps only under private names."""
    names = "max_workers", "mp_context", "initializer", "initargs"
    return {name: getattr(pool, f"_{name}") for name in names}


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
