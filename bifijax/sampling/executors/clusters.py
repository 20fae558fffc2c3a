"""A Dask cluster as an executor. Dask's own differs from the standard library's in three ways.

It runs equal tasks once, its scheduler keeps a copy of all that each task holds, and its futures
never say that they are running, so that any of them can be cancelled.
"""

import contextlib
import functools
import operator
import time
import uuid
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import numpy as np

from bifijax._shared.errors import RunError

_PATIENCE = 20.0  # seconds, before a cluster without workers is reported
_SMALL = 2**15  # bytes of a model that each task may hold


class Cluster:
    """A Dask client, or an executor that one has made."""

    def __init__(self, given: Any) -> None:
        is_client = hasattr(given, "get_executor")
        self.client = given if is_client else getattr(given, "_client")  # noqa: B009
        self._executor = given.get_executor() if is_client else given
        self._pending: dict[str, Future] = {}

    @staticmethod
    def suits(given: Any) -> bool:
        """Whether an executor is Dask's."""
        return hasattr(given, "get_executor") or hasattr(
            getattr(given, "_client", None), "nthreads"
        )

    def shared(self, data: bytes) -> Any:
        """What stands for `data` in a task. Unlike scattered data, it outlives a worker."""
        if len(data) <= _SMALL:
            return data
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # which is done only once
            return self.client.submit(bytes, data, pure=False)

    def submit(self, steps: list[Any]) -> Future:
        """Call the first of `steps` on the second, the result on the third, and so on."""
        key = f"bifijax-{uuid.uuid4().hex}"
        future: Future = self._executor.submit(functools.reduce, operator.call, steps, key=key)
        self._pending[key] = future
        future.add_done_callback(lambda _: self._pending.pop(key, None))
        return future

    def mark_started(self) -> None:
        """Make the futures of the tasks that have started refuse to be cancelled."""
        with contextlib.suppress(Exception):  # of a cluster that is gone
            started = {key for keys in self.client.call_stack().values() for key in keys}
            started |= {key for keys in self.client.has_what().values() for key in keys}
            for key, future in self._pending.copy().items():
                if key in started and not future.done():
                    future.set_running_or_notify_cancel()

    def watch(self) -> Callable[[], None]:
        """Return what to do while nothing finishes. Workers in a queue are worth waiting for."""
        due = time.monotonic() + _PATIENCE

        def look() -> None:
            nonlocal due
            if self.client.status in ("closing", "closed"):
                raise RunError("The executor's Dask client was closed, or lost its scheduler.")
            if time.monotonic() > due:
                due = time.monotonic() + _PATIENCE if self.client.nthreads() else np.inf
                if due == np.inf:
                    warnings.warn("The executor has no workers. Waiting for one.", stacklevel=2)

        return look
