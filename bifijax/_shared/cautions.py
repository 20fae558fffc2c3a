"""Warnings about a run that is compiled, and so cannot give them itself.

A model hands `caution` a flag for each thing that may be wrong. A known flag warns at once. While
a sweep traces the model, the flags are collected and become outputs of the program, so that the
sweep can name the rows. Inside any other compiled function they are dropped.
"""

import contextlib
import contextvars
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from jax.extend.core import get_opaque_trace_state
from jaxtyping import Array, Bool

from bifijax._shared.arrays import is_compiling, is_traced, largest_in_batch

Flags = dict[str, Bool[Array, ""]]  # by the text of the warning


class _Collector(NamedTuple):
    flags: Flags
    trace: Any  # that the flags must belong to
    is_sweep: bool


_collector = contextvars.ContextVar[_Collector | None]("collector", default=None)


def caution(flags: Mapping[str, Bool[Array, ""]]) -> None:
    """Warn of each flag that is set. Call it from a public function, whose caller is blamed."""
    if (collector := _collector.get()) is not None:
        found, trace, _ = collector
        if trace == get_opaque_trace_state() or not is_traced(flags):
            found |= {text: found.get(text, False) | flag for text, flag in flags.items()}
        return
    for text, flag in flags.items():
        if is_traced(flag) and not is_compiling():
            flag = largest_in_batch(flag)
        if not is_traced(flag) and flag:
            warnings.warn(text, stacklevel=3)


@contextlib.contextmanager
def collected(is_sweep: bool = False) -> Iterator[Flags]:
    """Gather the flags in place of warning of them."""
    found: Flags = {}
    token = _collector.set(_Collector(found, get_opaque_trace_state(), is_sweep))
    try:
        yield found
    finally:
        _collector.reset(token)


def muted() -> contextlib.AbstractContextManager[Flags]:
    """Drop the flags."""
    return collected()


def is_sweeping() -> bool:
    """Whether a sweep is tracing the model."""
    return (collector := _collector.get()) is not None and collector.is_sweep
