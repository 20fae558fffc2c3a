"""Snapshots as users hold them, turned into a matrix with one run a row."""

import warnings
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from bifijax._shared.arrays import is_traced, precision, real_array, short_list
from bifijax._shared.labels import Names, as_fields, is_shuffled, labels_of, matched, paired
from bifijax._shared.trees import Layout
from bifijax.sampling.sweep import is_from_sweep

_MOST_FIELDS = 8  # a longer tuple of like arrays is more probably one of runs


class GivenRuns(NamedTuple):
    """Runs of two models that were made elsewhere."""

    layouts: tuple[Layout, Layout]
    low: Float[Array, "rank low"]
    high: Float[Array, "rank high"]
    round_off: Float[Array, ""]
    points: Float[Array, "rank dim"] | None
    columns: tuple[Any, ...] | None  # of a data frame of cheap snapshots
    names: Names  # of the inputs


def given_runs(low: Any, high: Any, points: Any, names: Names, method: str) -> GivenRuns:
    """The arguments of `from_snapshots`, with their rows paired. The cheap model has `names`."""
    columns, others = (tuple(x.columns) if hasattr(x, "columns") else None for x in (low, high))
    if method != "projection" and is_shuffled(columns or (), others or ()):
        raise ValueError(
            f'method="{method}" adds each cheap column to an expensive one, but they are in the '
            f"orders {short_list(columns or ())}, and {short_list(others or ())}. Reorder one."
        )
    high, points = paired("high_snapshots", high, low), paired("points", points, low)
    low, high = stacked("low_snapshots", low), stacked("high_snapshots", high)
    low_layout, cheap = snapshot_matrix("low_snapshots", low)
    high_layout, expensive = snapshot_matrix("high_snapshots", high)
    if len(cheap) != len(expensive):
        raise ValueError(
            f"There are {len(cheap)} rows in low_snapshots and {len(expensive)} in "
            "high_snapshots. Give the runs of both models at the same inputs, one a row."
        )
    if points is not None:
        names = names or input_names(points)
        points = real_array("points", matched("points", points, names))
        if points.ndim != 2 or len(points) != len(cheap):
            raise ValueError(f"points must have one row a snapshot, but has shape {points.shape}.")
    layouts = low_layout, high_layout
    return GivenRuns(layouts, cheap, expensive, round_off(low), points, columns, names)


def input_names(table: Any) -> Names:
    """Those of a table's columns, which become the inputs' names if no model knows any."""
    fields = as_fields(table)
    return labels_of(fields) if isinstance(fields, dict) else None


def stacked(name: str, snapshots: Any) -> PyTree:
    """Arrays whose first axis counts the runs.

    A list is ambiguous: it may hold one run an item, or be the sweep of a model that returns a
    list, with one field an item.
    """
    snapshots = as_fields(snapshots) if hasattr(snapshots, "data_vars") else snapshots
    is_list = type(snapshots) is list
    if is_list and isinstance(next(iter(snapshots), None), list):
        return real_array(name, snapshots)
    tree = jax.tree.map(_array, snapshots)
    if not (is_list or (type(tree) is tuple and len(tree) > _MOST_FIELDS)) or len(tree) < 2:
        return tree
    if len({Layout.of(item) for item in tree}) > 1 or is_from_sweep(tree) or is_traced(tree):
        return tree
    counts = {np.shape(leaf)[:1] for leaf in jax.tree.leaves(tree)}
    could_be_fields = len(counts) == 1 and () not in counts
    are_runs = not could_be_fields or not isinstance(jax.tree.leaves(tree)[0], jax.Array)
    if could_be_fields:
        reading = "runs" if are_runs else f"fields of {counts.pop()[0]} runs"
        warnings.warn(
            f"{name} is a list of {len(tree)} like items, which are read as {reading}. Say which "
            "is meant: stack runs along a first axis, as np.stack does, or put fields in a dict.",
            stacklevel=3,
        )
    return _stack(tree) if are_runs else tree


def as_arrays(name: str, output: Any, layout: Layout) -> PyTree:
    """One output with this layout, or many, from data frames, nested lists or a list of runs."""
    output = output if layout.treedef.num_nodes == 1 else layout.named(output)
    if isinstance(output, list | tuple) and output and layout.treedef.num_nodes == 1:
        return real_array(name, jax.tree.map(_array, output))
    tree = jax.tree.map(_array, output)
    if type(tree) is list and tree and all(jax.tree.structure(x) == layout.treedef for x in tree):
        return _stack(tree)
    return tree


def in_order(table: Any, columns: tuple[Any, ...] | None) -> Any:
    """A data frame, or a row of one, with its columns in this order if both have names."""
    if columns is None or not hasattr(table, "to_numpy"):
        return table
    own = getattr(table, "columns", getattr(table, "index", ()))
    if tuple(own) == columns or not set(own) & set(columns):
        return table
    if missing := [name for name in columns if name not in set(own)]:
        raise ValueError(
            f"The cheap output has no column {short_list(missing)}, as the snapshots do."
        )
    return table[list(columns)]


def snapshot_matrix(name: str, snapshots: PyTree) -> tuple[Layout, Float[Array, "n values"]]:
    """Flatten stacked outputs to one row each, and refuse rows that are known to have failed."""
    counts = {np.shape(leaf)[:1] for leaf in jax.tree.leaves(snapshots)}
    layout = Layout.of(snapshots, 1)
    if len(counts) != 1 or counts & {(), (0,)} or not all(layout.sizes):
        raise ValueError(f"{name} must hold one snapshot a row, with equally many in each field.")
    _check_range(name, layout, snapshots)
    matrix = layout.flatten(snapshots)
    if not is_traced(matrix):
        bad = np.flatnonzero(~np.isfinite(np.asarray(matrix)).all(axis=1))
        if bad.size:
            raise ValueError(
                f"{name} is not finite (NaN or infinity) in row {short_list(bad)}, counting "
                "from 0. Run those samples again, or leave them out."
            )
    return layout, matrix


def round_off(snapshots: PyTree) -> Float[Array, ""]:
    """The relative precision of the coarsest field, or of the arithmetic if that is coarser."""
    dtypes = [getattr(leaf, "dtype", float) for leaf in jax.tree.leaves(snapshots)]
    floats = [dtype for dtype in dtypes if jnp.issubdtype(dtype, jnp.floating)]
    return real_array("eps", max(float(jnp.finfo(dtype).eps) for dtype in [precision(), *floats]))


def _check_range(name: str, layout: Layout, snapshots: PyTree) -> None:
    """Fields in SI units may be too large or too small for float32."""
    limits, remedy = np.finfo(precision()), 'Call jax.config.update("jax_enable_x64", True) first.'
    for field, leaf in zip(layout.names, jax.tree.leaves(snapshots)):
        if isinstance(leaf, np.ndarray) and leaf.dtype.kind == "f":
            size = float(np.abs(leaf[np.isfinite(leaf)]).max(initial=0))
            found = f"In {name}, {field} has a size of {size:.2g}, which {precision()}"
            if size > float(limits.max):
                raise ValueError(f"{found} cannot hold. {remedy}")
            if 0 < size < float(limits.tiny) and leaf.dtype != precision():
                warnings.warn(f"{found} rounds to zero. {remedy}", stacklevel=4)


def _array(leaf: Any) -> Any:
    if isinstance(leaf, np.ma.MaskedArray):
        return np.ma.filled(leaf.astype(float), np.nan)
    if isinstance(leaf, jax.Array | np.ndarray) or not hasattr(leaf, "__array__"):
        return leaf
    array = np.asarray(leaf)
    try:
        return array.astype(float) if array.dtype == object else array
    except (TypeError, ValueError) as error:
        raise ValueError(f"Snapshots must hold numbers alone: {error}.") from None


def _stack(runs: Any) -> PyTree:
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *runs)
