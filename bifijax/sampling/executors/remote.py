"""Spreading batches over a user's executor, whose workers may die."""

import concurrent.futures
import contextlib
import functools
import operator
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from bifijax._shared.errors import RunError
from bifijax.sampling.agreement import Agreement, agreement
from bifijax.sampling.batches import Batch, Indices, Rows, cause_of
from bifijax.sampling.dispatch import Local, Record, gather
from bifijax.sampling.executors.clusters import Cluster
from bifijax.sampling.executors.worker import Report, Shipment, changed_environment
from bifijax.sampling.runner import Runner

_MOST_TASKS = 4096  # that an executor holds at once


class Remote:
    """Runs on an executor. A worker that dies fails only the row that kills it."""

    def __init__(self, runner: Runner, executor: Any) -> None:
        self._runner, self._executor = runner, executor
        self._cluster = cluster = Cluster(executor) if Cluster.suits(executor) else None
        environment = changed_environment(cluster.client if cluster else executor)
        self._shipment = Shipment(runner, isinstance(executor, ThreadPoolExecutor), environment)
        self._model = cluster.shared(self._shipment.data) if cluster else self._shipment.data
        self._trusted = {None, runner.program.digest if runner.program else ""}

    def run(self, zs: Rows, batches: list[Indices], size: int, record: Record) -> None:
        """Call `record` with each batch as it finishes."""
        lost, cluster = list[Indices](), self._cluster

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

        def send(executor: Any, work: list[Indices], window: int, is_alone: bool) -> None:
            def submit(rows: Indices) -> Future:
                steps = [*self._shipment.steps(zs[rows], size), self._model]
                return cluster.submit(steps) if cluster else _submit(executor, steps)

            hooks = (cluster.watch(), cluster.mark_started) if cluster else ()
            gather(work, submit, functools.partial(finish, is_alone), window, *hooks)

        send(self._executor, batches, _MOST_TASKS, is_alone=False)
        # A death takes other tasks with it, so each that was lost is run again with none beside it.
        if lost:
            with _isolated(self._executor) as (executor, window):
                while work := [lost.pop(0) for _ in list(lost)]:
                    send(executor, work, window, is_alone=True)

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


def on_executor(runner: Runner, executor: Any) -> Local | Remote:
    """Where a model's batches run, if the user gives an executor."""
    is_forking = isinstance(executor, ProcessPoolExecutor) and (
        _pool_settings(executor)["mp_context"].get_start_method() == "fork"
    )
    # JAX hangs after a fork. A compiled model uses all of this machine's cores without the pool.
    return Local(runner) if is_forking and runner.program else Remote(runner, executor)


def _submit(executor: Any, steps: list[Any]) -> Future:
    try:
        return executor.submit(functools.partial(functools.reduce, operator.call, steps))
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
    names = "max_workers", "mp_context", "initializer", "initargs", "max_tasks_per_child"
    return {name: getattr(pool, f"_{name}") for name in names}
