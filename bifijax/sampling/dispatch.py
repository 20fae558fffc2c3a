"""Spreading batches over this machine's cores and devices, or over an executor."""

import concurrent.futures
import functools
import itertools
import os
import pickle
import threading
from collections.abc import Callable, Generator, Iterator
from typing import Any

import jax
import numpy as np

from bifijax.sampling.runner import Batch, Rows, Runner, cause_of, runner_for

Indices = np.ndarray
Finished = Generator[tuple[Indices, Batch], None, None]


def locally(runner: Runner, zs: Rows, batches: list[Indices], size: int) -> Finished:
    """Yield batches as they finish.

    XLA leaves cores idle on arrays this small, so on a CPU each core gets its own batch. With
    several devices, the batches are dealt out among them. A model that is not JAX may not be
    safe in threads, and runs in this one.
    """
    if not runner.is_compiled or len(batches) == 1:
        yield from ((rows, runner.run(zs[rows], size)) for rows in batches)
        return
    devices = jax.local_devices()
    if (chosen := jax.default_device.value) is not None:
        devices = jax.local_devices(backend=chosen) if isinstance(chosen, str) else [chosen]
    workers = max(len(devices), _cores() if devices[0].platform == "cpu" else 1)
    with concurrent.futures.ThreadPoolExecutor(workers) as pool:
        tasks = (
            (rows, pool.submit(runner.run, zs[rows], size, device))
            for rows, device in zip(batches, itertools.cycle(devices))
        )
        for rows, future in _as_finished(tasks, 2 * workers):
            yield rows, future.result()


def remotely(
    executor: Any, runner: Runner, zs: Rows, batches: list[Indices], size: int
) -> Finished:
    """Yield batches as an executor finishes them. A task that dies fails only its own rows."""
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise ValueError(
            "executor must be a concurrent.futures.Executor or a Dask Client, "
            f"not {executor!r:.40}."
        )
    task: Callable[[Rows], Batch]
    if isinstance(executor, concurrent.futures.ThreadPoolExecutor):
        task = functools.partial(runner.run, size=size)
    else:
        import cloudpickle

        x64 = runner.dtype == np.float64
        task = functools.partial(
            _work, cloudpickle.dumps(runner.model), x64, runner.is_compiled, size
        )
    tasks = ((rows, executor.submit(task, zs[rows])) for rows in batches)
    for rows, future in _as_finished(tasks, 4096):
        try:
            yield rows, future.result()
        except Exception as error:
            yield rows, Batch(None, dict.fromkeys(range(len(rows)), cause_of(error)))


def _as_finished(
    tasks: Iterator[tuple[Indices, concurrent.futures.Future]], window: int
) -> Iterator[tuple[Indices, concurrent.futures.Future]]:
    """Keep at most `window` tasks submitted, and cancel the rest if the caller stops early."""
    pending: dict[concurrent.futures.Future, Indices] = {}
    try:
        while True:
            pending |= {f: rows for rows, f in itertools.islice(tasks, window - len(pending))}
            if not pending:
                return
            done, _ = concurrent.futures.wait(pending, return_when="FIRST_COMPLETED")
            for future in done:
                yield pending.pop(future), future
    finally:
        for future in pending:
            future.cancel()


def _work(pickled: bytes, x64: bool, jit: bool, size: int, rows: Rows) -> Batch:
    """One task on a worker, at the caller's precision."""
    with jax.enable_x64(x64):
        return _worker_runner(pickled, x64, jit, rows.shape[1:]).run(rows, size)


@functools.lru_cache(maxsize=4)
def _unpickled(pickled: bytes, x64: bool, jit: bool, shape: tuple[int, ...]) -> Runner:
    return runner_for(pickle.loads(pickled), shape, jit)


def _worker_runner(*key: Any) -> Runner:
    """Each worker compiles a model once, however many threads it has."""
    with _worker_lock:
        return _unpickled(*key)


_worker_lock = threading.Lock()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
