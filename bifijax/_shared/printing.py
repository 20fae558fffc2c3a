"""Results as short tables of text."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

OF_MANY_VALUES = "A field of many values is given by their root mean square."
_MOST_ROWS = 20


def summary_of(field: Any) -> float:
    """A scalar itself, or the root mean square of many values."""
    values = np.ravel(np.asarray(field, float))
    return float(values[0] if values.size == 1 else np.sqrt(np.mean(values**2)))


def table(
    title: str,
    rows: Sequence[str],
    columns: Mapping[str, Any],
    notes: Sequence[str] = (),
) -> str:
    """A title, a line for each of `rows`, and notes. A column holds numbers or text."""

    def cell(value: Any) -> str:
        return value if isinstance(value, str) else f"{float(value):z.5g}"

    if len(rows) > _MOST_ROWS:
        notes = [f"and {len(rows) - _MOST_ROWS} more", *notes]
    names = ["", *rows[:_MOST_ROWS]]
    cells = [[heading, *map(cell, values[:_MOST_ROWS])] for heading, values in columns.items()]
    lines = [name.ljust(max(map(len, names))) for name in names]
    for column in cells:
        width = max(8, *map(len, column))
        lines = [f"{line}  {text:>{width}}" for line, text in zip(lines, column)]
    return "\n  ".join([title, *filter(str.strip, lines), *notes])


def chance(probability: float) -> str:
    """Three digits of a probability, or of what it lacks from one."""
    nines = int(-np.log10(1 - probability)) if 0.9 < probability < 1 else 0
    return f"{probability:.{3 + nines}g}"
