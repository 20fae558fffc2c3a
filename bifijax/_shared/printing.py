"""Results as short tables of text."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool

from bifijax._shared.trees import is_on_a_plane

_OF_MANY_VALUES = "A field of many values is given by their root mean square."
_WITHOUT_SOLIDS = "Points where it is always zero, as in a solid, are left out."
MOST_ROWS = 20  # of a table


def summaries(columns: Mapping[str, Any]) -> tuple[dict[str, list[float]], list[str]]:
    """One number for each field in each column, and notes that say how it was found.

    Each column is shaped like an output. A scalar stands for itself, and many values for their root
    mean square.
    """
    found: dict[str, list[float]] = {name: [] for name in columns}
    is_many = has_solids = False
    for leaves in zip(*map(jax.tree.leaves, columns.values())):
        field = [np.asarray(leaf, float) for leaf in leaves]
        is_gas = _occupied(field)
        is_many, has_solids = is_many or field[0].size > 1, has_solids or is_gas is not None
        for name, values in zip(columns, field):
            if is_gas is not None and values.shape == field[0].shape:
                values = values[is_gas]
            is_scalar = values.size == 1
            found[name].append(values.item() if is_scalar else float(np.sqrt(np.mean(values**2))))
    return found, [_OF_MANY_VALUES] * is_many + [_WITHOUT_SOLIDS] * has_solids


def _occupied(field: Sequence[np.ndarray]) -> Bool[np.ndarray, "nx ny"] | None:
    """For a field on a plane that is zero at some points in every column, the other points."""
    shape = field[0].shape
    if not is_on_a_plane(shape):
        return None
    alike = np.stack([values for values in field if values.shape == shape], axis=-1)
    is_gas = np.count_nonzero(alike.reshape(*shape[:2], -1), axis=-1) > 0
    return is_gas if is_gas.any() and not is_gas.all() else None


def table(
    title: str,
    rows: Sequence[str],
    columns: Mapping[str, Any],
    notes: Sequence[str] = (),
) -> str:
    """A title, a line for each of `rows`, and notes. A column holds numbers or text."""

    def cell(value: Any) -> str:
        return value if isinstance(value, str) else f"{float(value):z.5g}"

    if len(rows) > MOST_ROWS:
        notes = [f"and {len(rows) - MOST_ROWS} more", *notes]
    names = ["", *rows[:MOST_ROWS]]
    cells = [[heading, *map(cell, values[:MOST_ROWS])] for heading, values in columns.items()]
    lines = [name.ljust(max(map(len, names))) for name in names]
    for column in cells:
        width = max(8, *map(len, column))
        lines = [f"{line}  {text:>{width}}" for line, text in zip(lines, column)]
    return "\n  ".join([title, *filter(None, map(str.rstrip, lines)), *notes])


def chance(probability: float) -> str:
    """Three digits of a probability, or of what it lacks from one."""
    nines = int(-np.log10(1 - probability)) if 0.9 < probability < 1 else 0
    return f"{probability:.{3 + nines}g}"
