"""The progress bar of a sweep, whose clock stops while anything is being compiled."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

from bifijax._shared.compiling.notices import listening

_PATIENCE = 2.0  # seconds before a bar that was not asked for is shown
_BRIEF = 0.5  # seconds of compiling that are not worth a word, after the first


@contextlib.contextmanager
def progress_bar(
    total: int, progress: bool | None, label: str | None = None, unit: str = "run"
) -> Iterator[Any]:
    """Yield a function that counts finished runs."""
    from tqdm import tqdm

    interval = 0.2 if sys.stderr.isatty() or "ipykernel" in sys.modules else 5.0
    with tqdm(
        total=total,
        desc=label,
        unit=unit,
        disable=progress is False,
        delay=0 if progress else _PATIENCE,
        leave=bool(progress),
        mininterval=interval,
    ) as bar:
        if bar.disable:
            yield bar.update
        else:
            with contextlib.closing(_Pause(bar)) as pause, listening(pause.listen):
                yield bar.update


class _Pause:
    """Says that the bar waits for the compiler, and keeps that time out of its forecast."""

    def __init__(self, bar: Any) -> None:
        self._bar, self._opened, self._lock = bar, time.monotonic(), threading.RLock()
        self._since: float | None = None
        self._timer: threading.Timer | None = None
        self._least_wait = 0.0

    def listen(self, is_compiling: bool) -> None:
        if not is_compiling:
            self.close()
            return
        self._since = time.monotonic()
        if (wait := max(self._opened + self._bar.delay - self._since, self._least_wait)) <= 0:
            self._show()
        else:
            self._timer = threading.Timer(wait, self._show)
            self._timer.start()

    def close(self) -> None:
        with self._lock:
            if self._timer is not None:
                self._timer.cancel()
            if self._since is not None:
                bar, spent, self._since = self._bar, time.monotonic() - self._since, None
                bar.start_t, bar.last_print_t = bar.start_t + spent, bar.last_print_t + spent
                bar.set_postfix_str("", refresh=bool(bar.postfix))

    def _show(self) -> None:
        with self._lock:
            if self._since is not None:
                self._bar.delay, self._least_wait = 0, _BRIEF
                self._bar.set_postfix_str("compiling")
