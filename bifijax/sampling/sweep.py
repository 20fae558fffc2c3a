"""Running a model at many inputs."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from bifijax._shared.arrays import is_traced, real_array, require_memory, short_list, whole_number
from bifijax._shared.errors import SweepError
from bifijax._shared.fields import without_later_fields
from bifijax._shared.trees import Layout
from bifijax.sampling.archives import Path
from bifijax.sampling.dispatch import locally, remotely
from bifijax.sampling.runner import NOT_FINITE, Rows, Runner, runner_for
from bifijax.sampling.store import Store

_EXPLAINED = 3  # failed rows that are run again to learn the cause


def sweep(
    model: Callable[..., PyTree],
    zs: ArrayLike,
    batch_size: int | None = None,
    progress: bool | None = None,
    store: Path | None = None,
    executor: Any = None,
    *,
    jit: bool = True,
) -> PyTree:
    """Evaluate `model` at each row of `zs`, and stack the outputs along a new first axis.

    Args:
        model: any function from z to a pytree of arrays. One written in JAX is compiled once
            and run on every core or device. Any other is called with one NumPy row at a time.
        zs: one input a row.
        batch_size: rows in one `vmap`, which bounds the memory; by default, from the model.
        progress: whether to show a bar; by default, once the work has taken two seconds.
        store: a folder. Runs are written there as they finish, and are never made twice.
        executor: a `concurrent.futures.Executor` or a Dask `Client` that runs the batches.
        jit: False never tries to trace the model, for wrappers that start outside programs.

    Raises:
        SweepError: once the other rows have finished, naming those that failed and why.
    """
    zs = input_rows("zs", zs)
    options = Options(batch_size, progress, store, executor, jit)
    return jax.tree.map(jnp.asarray, run_rows(model, zs, options))


class Options(NamedTuple):
    """The arguments of `sweep` that say how the runs are made."""

    batch_size: int | None = None
    progress: bool | None = None
    store: Path | None = None
    executor: Any = None
    jit: bool = True

    def for_cheap_model(self) -> "Options":
        """Cheap runs are not worth storing or sending elsewhere."""
        return Options(self.batch_size, self.progress)


def run_rows(
    model: Callable[..., PyTree],
    zs: Rows | Array,
    options: Options,
    label: str | None = None,
    **naming: Any,
) -> PyTree:
    """`evaluate` with a progress bar, or a plain map inside a JAX transformation."""
    runner = runner_for(model, zs.shape[1:], options.jit)
    if is_traced((zs, jnp.zeros(1) + 0)) or runner.reads_tracers:
        if options.store is not None or options.executor is not None:
            raise ValueError("store and executor need concrete inputs: call this outside jit.")
        size = min(_batch_size(runner, options), len(zs))
        return jax.lax.map(lambda z: model(z), zs, batch_size=size if size > 1 else None)
    with progress_bar(len(zs), options.progress, label) as advance:
        return evaluate(model, np.asarray(zs), options, advance, **naming)


def evaluate(
    model: Callable[..., PyTree],
    zs: Rows,
    options: Options,
    advance: Callable[[int], Any],
    labels: Any = None,
    accept: Callable[[Layout], Any] = lambda layout: None,
) -> PyTree:
    """`sweep` on concrete rows, in NumPy.

    Failed rows are named by their `labels`. `accept` sees the first output's layout, and can
    raise before more runs are spent.
    """
    runner = runner_for(model, zs.shape[1:], options.jit)
    size, store, executor = _batch_size(runner, options), options.store, options.executor
    results = _Results(len(zs))
    saved = None if store is None else Store(store, runner)
    # Runs from an earlier release may lack fields, so they come first and set the layout.
    found = sorted(saved.lookup(zs), key=lambda run: len(jax.tree.leaves(run[1]))) if saved else []
    while found:
        rows, outputs = found.pop(0)
        results.put(rows, outputs, {})
        advance(len(rows))
    missing = np.flatnonzero(~results.good)
    batches = [missing[i : i + size] for i in range(0, len(missing), size)]
    if executor is None:
        finished = locally(runner, zs, batches, size)
    else:
        finished = remotely(executor, runner, zs, batches, size)
    with contextlib.closing(finished):
        for rows, batch in finished:
            good = results.put(rows, batch.outputs, batch.causes)
            if saved and good.any():
                saved.add(zs[rows[good]], jax.tree.map(lambda leaf: leaf[good], batch.outputs))  # noqa: B023
            if results.layout is not None:
                accept(results.layout)
            advance(len(rows))
    if saved:
        saved.note_changes()
    if not results.good.all():
        raise _failure(runner, zs, results, range(len(zs)) if labels is None else labels)
    return results.outputs


def input_rows(name: str, zs: ArrayLike) -> Float[Array, "n dim"]:
    """Convert a table of inputs."""
    rows = real_array(name, zs)
    if rows.ndim != 2 or not rows.size:
        raise ValueError(
            f"{name} must hold one input a row, with shape (n, dim), but has shape {rows.shape}. "
            "Use z[None] for one input, or values[:, None] for inputs of one number each."
        )
    return rows


@contextlib.contextmanager
def progress_bar(total: int, progress: bool | None, label: str | None = None) -> Iterator[Any]:
    """Yield a function that counts finished runs."""
    from tqdm import tqdm

    interval = 0.2 if sys.stderr.isatty() or "ipykernel" in sys.modules else 5.0
    with tqdm(
        total=total,
        desc=label,
        unit="run",
        disable=progress is False,
        delay=0 if progress else 2,
        leave=bool(progress),
        mininterval=interval,
    ) as bar:
        yield bar.update


def _batch_size(runner: Runner, options: Options) -> int:
    size = runner.batch_size if options.batch_size is None else options.batch_size
    return min(whole_number("batch_size", size), size if runner.is_compiled else 1)


class _Results:
    """The outputs of a sweep, filled in as rows finish."""

    def __init__(self, count: int) -> None:
        self.good = np.zeros(count, bool)
        self.causes: dict[int, str] = {}
        self.outputs: PyTree = None
        self.layout: Layout | None = None

    def put(self, rows: np.ndarray, outputs: PyTree, causes: dict[int, str]) -> np.ndarray:
        """Record a batch, and return which of its rows succeeded."""
        self.causes |= {int(rows[i]): cause for i, cause in causes.items()}
        if outputs is None:
            return np.zeros(len(rows), bool)
        if self.layout is not None:
            outputs = without_later_fields(outputs, len(self.layout.shapes))
        layout, leaves = Layout.of(outputs, 1), jax.tree.leaves(outputs)
        if self.layout is None:
            count = len(self.good)
            size = count * sum(leaf[0].nbytes for leaf in leaves)
            require_memory(
                2 * size, f"The output of {count} runs", "Sweep in parts, or use statistics()."
            )
            self.layout = layout
            self.outputs = jax.tree.map(lambda x: np.empty((count, *x.shape[1:]), x.dtype), outputs)
        elif (layout.names, layout.shapes) != (self.layout.names, self.layout.shapes):
            cause = f"The output has the shapes {layout}, but other rows gave {self.layout}."
            return self.put(rows, None, dict.fromkeys(range(len(rows)), cause))
        good = np.ones(len(rows), bool)
        for whole, leaf in zip(jax.tree.leaves(self.outputs), leaves):
            whole[rows] = leaf
            good &= np.isfinite(leaf).reshape(len(rows), -1).all(axis=1)
        self.good[rows] = good
        return good


def _failure(runner: Runner, zs: Rows, results: _Results, labels: Any) -> SweepError:
    failed = np.flatnonzero(~results.good).tolist()
    causes = results.causes
    if runner.is_compiled:
        unexplained = [row for row in failed if row not in causes][:_EXPLAINED]
        causes |= {row: runner.explain(zs[row]) for row in unexplained}
    failures = {int(labels[row]): causes.get(row, NOT_FINITE) for row in failed}
    by_cause: dict[str, list[int]] = {}
    for label, cause in failures.items():
        by_cause.setdefault(cause, []).append(label)
    details = [
        f"{'Rows' if len(rows) > 1 else 'Row'} {short_list(rows, 20)}: {cause}"
        for cause, rows in list(by_cause.items())[:5]
    ]
    for leaf in jax.tree.leaves(results.outputs):
        leaf[failed] = np.nan if leaf.dtype.kind in "fc" else 0
    message = f"{len(failed)} of {len(zs)} runs failed (rows count from 0). {' '.join(details)}"
    inputs = {int(labels[row]): zs[row] for row in failed}
    message += (
        f" Row {labels[failed[0]]} is z = [{short_list((f'{v:.4g}' for v in zs[failed[0]]), 20)}]."
    )
    return SweepError(message, failures, inputs, results.outputs)
