"""Running a model at many inputs."""

from __future__ import annotations

import functools
import warnings
import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from bifijax._shared.arrays import is_compiling, is_traced, real_array, whole_number
from bifijax._shared.cautions import muted
from bifijax._shared.compiling.notices import running_clock
from bifijax._shared.labels import Names, matched, names_of
from bifijax._shared.slack import shifted_results
from bifijax._shared.trees import Layout
from bifijax.sampling.archives import Path
from bifijax.sampling.batches import NOT_FINITE, Batch, Indices, Rows
from bifijax.sampling.dispatch import Local, Record, check_executor
from bifijax.sampling.progress import progress_bar
from bifijax.sampling.results import Results, about_rows
from bifijax.sampling.runner import Runner
from bifijax.sampling.store.folder import Store
from bifijax.sampling.store.identity import Signature, signature


def sweep(
    model: Callable[..., PyTree],
    zs: ArrayLike,
    batch_size: int | None = None,
    progress: bool | None = None,
    store: Path | None = None,
    executor: Any = None,
    *,
    jit: bool = True,
    version: str | int | None = None,
) -> PyTree:
    """Evaluate a model at many inputs.

    Args:
        model: any function from z to a pytree of arrays. One written in JAX is compiled once and
            run on every core or device. Any other is called with one NumPy row at a time.
        zs: one input a row, with shape (n, dim). A labelled table goes by name, if the model knows
            its inputs' names: see `Inputs.by_name`.
        batch_size: rows in one `vmap`, which bounds the memory; by default, from the model.
        progress: whether to show a bar; by default, once the work has taken two seconds. It says
            when the model is being compiled, and leaves that time out of its forecast.
        store: a folder. Runs are written there as they finish, and later calls reuse them.
        executor: a `concurrent.futures.Executor` or a Dask `Client` that runs the batches.
        jit: False never tries to trace the model, for wrappers that start outside programs.
        version: your label for the model. A store then refuses any other label. Without one, a
            model that JAX cannot trace is checked by running up to two stored rows again.

    Returns:
        The model's output, with a new first axis of length n on each field.

    Raises:
        SweepError: once the other rows have finished, naming those that failed and why.
        ValueError: if the store belongs to another model.

    Example:
        >>> outputs = bj.sweep(lambda z: {"total": z.sum(), "squares": z**2}, jnp.ones((5, 3)))
        >>> outputs["total"].shape, outputs["squares"].shape
        ((5,), (5, 3))
    """
    zs = input_rows("zs", zs, names_of(model))
    options = Options(batch_size, progress, store, executor, jit, version)
    outputs = jax.tree.map(jnp.asarray, run_rows(model, zs, options))
    if isinstance(outputs, list | tuple) and not is_traced(outputs):
        _swept.update({id(leaf): leaf for leaf in jax.tree.leaves(outputs)})
    return outputs


_swept = weakref.WeakValueDictionary[int, Array]()


def is_from_sweep(items: PyTree) -> bool:
    """Whether a list's items are the fields that `sweep` returned, and so not single runs."""
    return all(id(leaf) in _swept for leaf in jax.tree.leaves(items))


class Options(NamedTuple):
    """The arguments of `sweep` that say how the runs are made."""

    batch_size: int | None = None
    progress: bool | None = None
    store: Path | None = None
    executor: Any = None
    jit: bool = True
    version: str | int | None = None

    def for_cheap_model(self) -> Options:
        """Cheap runs are not worth storing or sending elsewhere."""
        return Options(self.batch_size, self.progress)


class Sweeper:
    """One model with the options that it runs under, for all the sweeps of one public call.

    Args:
        is_identified: whether its `signature` will be asked for.

    Attributes:
        seconds_a_row: in the last sweep that ran any, without compiling. A batch's padding counts
            as rows, if it is computed.
    """

    def __init__(
        self,
        model: Callable[..., PyTree],
        shape: tuple[int, ...],
        options: Options,
        is_cheap: bool = False,
        is_identified: bool = False,
    ) -> None:
        if options.batch_size is not None:
            whole_number("batch_size", options.batch_size)
        if not isinstance(options.version, str | int | None):
            raise ValueError(
                f"version must be text or a whole number, not {options.version!r:.40}."
            )
        check_executor(options.executor)
        self.options, self._said = options, set[str]()
        is_identified |= options.store is not None
        self.runner = Runner(model, shape, options.jit, is_identified, is_cheap)
        self.seconds_a_row: float | None = None

    @property
    def layout(self) -> Layout | None:
        """That of the output, if a trace has shown it."""
        program = self.runner.program
        return None if program is None else program.layout

    @property
    def signature(self) -> Signature | None:
        """What tells this model from another, as far as its runs so far have shown."""
        return signature(self.runner, self.options.version)

    def map(self, zs: Rows | Array, label: str | None = None, **naming: Any) -> PyTree:
        """`evaluate` with a progress bar, or a plain map inside a JAX transformation."""
        program = self.runner.program
        if not (is_traced(zs) or is_compiling() or (program and program.reads_tracers)):
            with progress_bar(len(zs), self.options.progress, label) as advance:
                return self.evaluate(np.asarray(zs), advance, **naming)
        if self.options.store is not None or self.options.executor is not None:
            raise ValueError("store and executor need concrete inputs: call this outside jit.")
        if self.runner.is_noisy:
            warnings.warn(
                "The model draws noise outside JAX, and inside jit or grad it is traced once, so "
                "every row gets the same draw. Make the noise an entry of z.",
                stacklevel=4,
            )
        size = min(self.runner.batch_size(len(zs), self.options.batch_size), len(zs))
        size = size if program is None or program.suits_plain_vmap else 1
        with muted():
            model = self.runner.model
            return jax.lax.map(lambda z: model(z), zs, batch_size=size if size > 1 else None)

    def evaluate(
        self,
        zs: Rows,
        advance: Callable[[int], Any],
        labels: Any = None,
        accept: Callable[[Layout], Any] = lambda layout: None,
    ) -> PyTree:
        """`sweep` on concrete rows, in NumPy.

        Failed rows are named by their `labels`. `accept` sees the first output's layout, and can
        raise before more runs are spent.
        """
        results, store = Results(zs, labels), self._store
        for rows, outputs in store.lookup(zs) if store else ():
            results.put(rows, Batch(outputs, {}))
            advance(len(rows))

        def record(rows: Indices, batch: Batch) -> None:
            good = results.put(rows, batch)
            if store and good.any():
                store.add(zs[rows[good]], jax.tree.map(lambda leaf: leaf[good], batch.outputs))
            if results.layout is not None and good.any():
                accept(results.layout)
            advance(len(rows))

        try:
            self._run(zs, np.flatnonzero(~results.good), record)
        finally:
            if store:
                store.note_changes()
        for text, flagged in results.cautions.items():
            if text not in self._said:
                self._said.add(text)
                warnings.warn(about_rows(flagged, text), stacklevel=5)
        if not results.good.all():
            raise results.failure(self.runner.explain if self.runner.is_pure else None)
        return results.outputs

    @functools.cached_property
    def _store(self) -> Store | None:
        folder, version = self.options.store, self.options.version
        label = None if version is None else str(version)
        return None if folder is None else Store(folder, self.runner, label, self.run_one)

    @functools.cached_property
    def _dispatcher(self) -> Any:
        if self.options.executor is None:
            return Local(self.runner)
        from bifijax.sampling.executors.remote import on_executor

        return on_executor(self.runner, self.options.executor)

    def _run(self, zs: Rows, rows: Indices, record: Record) -> None:
        if len(rows):
            size = self.runner.batch_size(len(rows), self.options.batch_size)
            batches = [rows[i : i + size] for i in range(0, len(rows), size)]
            start = running_clock()
            self._dispatcher.run(zs, batches, size, record)
            program = self.runner.program
            computed = len(batches) * size if program and program.pays_for_padding else len(rows)
            self.seconds_a_row = (running_clock() - start) / computed

    def run_one(self, z: Float[np.ndarray, " dim"], is_shifted: bool = False) -> PyTree | str:
        """Past the store: the output with a leading axis of one, or why the run failed.

        With `is_shifted`, it is that under `shifted_results`.
        """
        if is_shifted:
            runner, own = self.runner, self.runner.program
            with shifted_results(True):
                options = self.options._replace(store=None, jit=own is not None)
                other = Sweeper(runner.model, runner.shape, options, runner.is_cheap)
                if own and other.runner.program:  # so a model without an iteration compiles nothing
                    other.runner.program.inherit(own)
                return other.run_one(z)
        results = Results(z[None])
        self._run(z[None], np.arange(1), results.put)
        return results.outputs if results.good[0] else results.causes.get(0, NOT_FINITE)


def run_rows(
    model: Callable[..., PyTree],
    zs: Rows | Array,
    options: Options,
    label: str | None = None,
    **naming: Any,
) -> PyTree:
    """One sweep of a model."""
    return Sweeper(model, zs.shape[1:], options).map(zs, label, **naming)


def run_cheap(model: Callable[..., PyTree], zs: Rows | Array, options: Options) -> PyTree:
    """One sweep of the cheap model of a surrogate, given the options of the expensive one."""
    sweeper = Sweeper(model, zs.shape[1:], options.for_cheap_model(), is_cheap=True)
    return sweeper.map(zs, "cheap model")


def input_rows(name: str, zs: ArrayLike, names: Names) -> Float[Array, "n dim"]:
    """Convert a table of inputs, for a model whose inputs have these `names`."""
    rows = real_array(name, matched(name, zs, names))
    if rows.ndim != 2 or not rows.size:
        raise ValueError(
            f"{name} must hold one input a row, with shape (n, dim), but has shape {rows.shape}. "
            "Use z[None] for one input, or values[:, None] for inputs of one number each."
        )
    return rows
