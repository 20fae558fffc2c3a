"""What an analysis tells its caller: the printed tables, and the inputs that have no effect."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from bifijax._shared.arrays import precision, short_list
from bifijax._shared.printing import MOST_ROWS, field_labels, summaries, table
from bifijax._shared.trees import Layout
from bifijax.analysis.study import ratio

_MOST_COLUMNS = 6  # of a printed table


def unused_note(unused: Sequence[str]) -> list[str]:
    """The sentence that names the inputs without effect, if there are any."""
    if not unused:
        return []
    return [
        f"The model does not depend on {short_list(unused, 30)} at all. That says nothing of the "
        "physics if the model, or the cheap model inside a surrogate, cannot see them."
    ]


def warn_unused(unused: Sequence[str], stacklevel: int = 3) -> None:
    """Tell the caller of an analysis."""
    for note in unused_note(unused):
        warnings.warn(note, stacklevel=stacklevel)


def by_input(
    title: str,
    names: Sequence[str],
    columns: Mapping[str, Any],
    notes: Sequence[str],
    style: str = "z.3g",
) -> str:
    """A table with a row for each input, for a repr. Of many inputs it shows the largest."""
    headings, values = list(columns)[:_MOST_COLUMNS], np.array(list(columns.values()), float)
    rows = sorted(np.argsort(-np.nan_to_num(np.abs(values)).max(axis=0))[:MOST_ROWS].tolist())
    if len(rows) < len(names):
        notes = [f"The {len(rows)} largest of {len(names)} inputs are shown.", *notes]
    if len(headings) < len(columns):
        notes = [f"The first {len(headings)} of {len(columns)} fields are shown.", *notes]
    shown = {
        heading: [format(v, style) for v in row[rows]] for heading, row in zip(headings, values)
    }
    return table(title, [names[i] for i in rows], shown, notes)


def by_field(title: str, columns: Mapping[str, PyTree], notes: Sequence[str] = ()) -> str:
    """A table with a row for each field, for a repr. Each column is shaped like the output."""
    layout = Layout.of(next(iter(columns.values())))
    values, how = summaries(columns)
    # The root mean square of a quantile that has negative values would put the 5% above the 95%.
    quantiles = [name for name in columns if name.endswith("%")]
    is_signed = [
        any(np.size(leaf) > 1 and np.min(leaf) < 0 for leaf in leaves)
        for leaves in zip(*(jax.tree.leaves(columns[name]) for name in quantiles))
    ]
    # A value that hardly varies gets the digits that show its deviation.
    means, stds = (np.abs(values.get(name, [0.0] * len(layout.sizes))) for name in ("mean", "std"))
    digits = np.clip(np.log10(1 + ratio(means, stds)) + 3, 6, np.finfo(precision()).precision)

    def cell(column: str, value: float, wanted: float) -> str:
        if "error" in column:
            return f"{value:z.2g}"
        return f"{value:z.{6 if column == 'std' else int(wanted)}g}"

    shown = {name: [cell(name, *pair) for pair in zip(own, digits)] for name, own in values.items()}
    for name in quantiles:
        shown[name] = ["" if blank else text for blank, text in zip(is_signed, shown[name])]
    return table(title, field_labels(layout), shown, [*notes, *how])
