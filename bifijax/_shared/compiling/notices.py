"""Telling a progress bar when tracing or compiling begins and ends, in any thread."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator

Listener = Callable[[bool], None]  # of whether anything is being compiled

_lock, _listeners, _under_way = threading.RLock(), list[Listener](), set[object]()
_clock = {"paused for": 0.0, "paused at": 0.0}


def running_clock() -> float:
    """Seconds on a clock that stops while anything is being compiled."""
    with _lock:
        return (_clock["paused at"] if _under_way else time.perf_counter()) - _clock["paused for"]


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Mark work that is done once, however many runs follow."""
    with _lock:
        _under_way.add(own := object())
        if len(_under_way) == 1:
            _clock["paused at"] = time.perf_counter()
            _tell(True)
    try:
        yield
    finally:
        with _lock:
            _under_way.remove(own)
            if not _under_way:
                _clock["paused for"] += time.perf_counter() - _clock["paused at"]
                _tell(False)


@contextlib.contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Call `listener` at each change."""
    with _lock:
        _listeners.append(listener)
    try:
        yield
    finally:
        with _lock:
            _listeners.remove(listener)


def _tell(is_compiling: bool) -> None:
    for listener in _listeners:
        listener(is_compiling)
