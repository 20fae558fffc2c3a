"""The outputs of a sweep as they come in, and what is said of the rows that went wrong."""

from collections.abc import Callable, Sequence

import jax
import numpy as np
from jaxtyping import Bool, Float, PyTree

from bifijax._shared.arrays import require_memory, short_list
from bifijax._shared.errors import SweepError
from bifijax._shared.fields import without_later_fields
from bifijax._shared.trees import Layout
from bifijax.sampling.batches import NOT_FINITE, Batch, Indices, Rows

_EXPLAINED = 3  # failed rows that are run again to learn the cause


class Results:
    """The outputs at `zs`. Messages call each row by its entry in `labels`."""

    def __init__(self, zs: Rows, labels: Sequence[int] | Indices | None = None) -> None:
        self._zs, self._labels = zs, range(len(zs)) if labels is None else labels
        self.good = np.zeros(len(zs), bool)
        self.causes: dict[int, str] = {}
        self.cautions: dict[str, list[int]] = {}
        self.outputs: PyTree = None
        self.layout: Layout | None = None

    def put(self, rows: Indices, batch: Batch) -> Bool[np.ndarray, " n"]:
        """Record a batch, and return which of its rows succeeded."""
        self.causes |= {int(rows[i]): cause for i, cause in batch.causes.items()}
        if (outputs := batch.outputs) is None:
            return np.zeros(len(rows), bool)
        if self.layout is not None:
            outputs = without_later_fields(outputs, len(self.layout.shapes))
        layout, leaves = Layout.of(outputs, 1), jax.tree.leaves(outputs)
        known = self.layout
        is_other = known is None or (layout.names, layout.shapes) != (known.names, known.shapes)
        if is_other and not self.good.any():  # a row that failed may have given a bare NaN
            self._allocate(layout, outputs)
        elif is_other:
            cause = f"The output has the shapes {layout}, but other rows gave {self.layout}."
            return self.put(rows, Batch.failed(len(rows), cause))
        good = np.ones(len(rows), bool)
        good[list(batch.causes)] = False
        if any(np.iscomplexobj(leaf) for leaf in leaves):  # perhaps in some rows only
            wider = iter(leaves)
            self.outputs = jax.tree.map(
                lambda x: x.astype(np.result_type(x, next(wider)), copy=False), self.outputs
            )
        for whole, leaf in zip(jax.tree.leaves(self.outputs), leaves):
            whole[rows] = leaf
            good &= np.isfinite(leaf).reshape(len(rows), -1).all(axis=1)
        self.good[rows] = good
        for text, flagged in batch.cautions.items():
            if labels := [int(self._labels[rows[i]]) for i in flagged if good[i]]:
                self.cautions.setdefault(text, []).extend(labels)
        return good

    def failure(self, explain: Callable[[Float[np.ndarray, " dim"]], str] | None) -> SweepError:
        """The error that names the failed rows. `explain` finds why a row was not finite."""
        zs, labels, failed = self._zs, self._labels, np.flatnonzero(~self.good).tolist()
        unexplained = [row for row in failed if row not in self.causes][:_EXPLAINED]
        causes = self.causes | {row: explain(zs[row]) for row in unexplained if explain}
        failures = {int(labels[row]): causes.get(row, NOT_FINITE) for row in failed}
        by_cause: dict[str, list[int]] = {}
        for label, cause in failures.items():
            by_cause.setdefault(cause, []).append(label)
        details = [about_rows(rows, cause) for cause, rows in list(by_cause.items())[:5]]
        for leaf in jax.tree.leaves(self.outputs):
            leaf[failed] = np.nan if jax.dtypes.issubdtype(leaf.dtype, np.inexact) else 0
        first = short_list((f"{value:.4g}" for value in zs[failed[0]]), 20)
        message = (
            f"{len(failed)} of {len(zs)} runs failed (rows count from 0). {' '.join(details)} "
            f"Row {labels[failed[0]]} is z = [{first}]."
        )
        inputs = {int(labels[row]): zs[row] for row in failed}
        return SweepError(message, failures, inputs, self.outputs)

    def _allocate(self, layout: Layout, outputs: PyTree) -> None:
        count = len(self.good)
        size = count * sum(leaf[0].nbytes for leaf in jax.tree.leaves(outputs))
        require_memory(
            2 * size, f"The output of {count} runs", "Sweep in parts, or use statistics()."
        )
        self.layout = layout
        self.outputs = jax.tree.map(lambda x: np.empty((count, *x.shape[1:]), x.dtype), outputs)


def about_rows(rows: Sequence[int], text: str) -> str:
    """A sentence with the rows that it concerns."""
    return f"{'Rows' if len(rows) > 1 else 'Row'} {short_list(sorted(rows), 20)}: {text}"
