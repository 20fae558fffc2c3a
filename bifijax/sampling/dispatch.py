"""Spreading batches over this machine's cores and devices."""

import contextlib
import functools
import itertools
import os
import queue
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from bifijax._shared.settings import cores, default_devices
from bifijax.sampling.batches import Batch, Indices, Rows
from bifijax.sampling.runner import Runner

Record = Callable[[Indices, Batch], Any]

# Set in a process that was forked while JAX ran. A pool may fork before it is given to a sweep.
forked_from_jax = threading.Event()


def _note_fork() -> None:
    bridge = sys.modules.get("jax._src.xla_bridge")
    if getattr(bridge, "backends_are_initialized", lambda: True)():
        forked_from_jax.set()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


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
        devices = default_devices()
        run, turns = self._runner.run, itertools.cycle(devices)

        def in_this_thread(rows: Indices) -> Future:
            future = Future[Batch]()
            future.set_result(run(zs[rows], size, devices[0]))
            return future

        def finish(rows: Indices, future: Future) -> None:
            record(rows, future.result())

        if not self._runner.is_pure or len(batches) == 1:
            gather(batches, in_this_thread, finish, 1)
            return
        workers = max(len(devices), cores() if devices[0].platform == "cpu" else 1)
        with ThreadPoolExecutor(workers) as pool:

            def in_pool(rows: Indices) -> Future:
                return pool.submit(run, zs[rows], size, next(turns))

            gather(batches, in_pool, finish, 2 * workers)


def check_executor(executor: Any) -> None:
    """Refuse anything but None, an executor or a Dask client."""
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise ValueError(
            "executor must be a concurrent.futures.Executor or a Dask Client, "
            f"not {executor!r:.40}."
        )


def gather(
    batches: Iterable[Indices],
    submit: Callable[[Indices], Future],
    finish: Callable[[Indices, Future], None],
    window: int,
    idle: Callable[[], None] = lambda: None,
    before_cancelling: Callable[[], None] = lambda: None,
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
        before_cancelling()
        for future in reversed(pending):
            future.cancel()
        for future, rows in pending.items():
            future.add_done_callback(functools.partial(finish_quietly, rows))
        raise
