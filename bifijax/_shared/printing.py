"""Results as short tables of text."""

import html
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool

from bifijax._shared.trees import Layout, by_name, is_on_a_plane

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


def field_labels(layout: Layout) -> list[str]:
    """Each field's name. One of many values says so, lest its summary pass for a scalar."""
    pairs = zip(layout.names, layout.sizes)
    return [name if size == 1 else f"{name} (rms of {size})" for name, size in pairs]


def _occupied(field: Sequence[np.ndarray]) -> Bool[np.ndarray, "nx ny"] | None:
    """For a field on a plane that is zero at some points in every column, the other points."""
    shape = field[0].shape
    if not is_on_a_plane(shape):
        return None
    alike = np.stack([values for values in field if values.shape == shape], axis=-1)
    is_gas = np.count_nonzero(alike.reshape(*shape[:2], -1), axis=-1) > 0
    return is_gas if is_gas.any() and not is_gas.all() else None


class Table(str):
    """A table as text, which also knows its HTML."""

    html: str


class ShownAsTable:
    """A result whose `_table` is its text, and in a notebook its HTML."""

    def _table(self) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self._table())

    def _repr_html_(self) -> str | None:
        return getattr(self._table(), "html", None)


def table(
    title: str,
    rows: Sequence[str],
    columns: Mapping[str, Any],
    notes: Sequence[str] = (),
) -> Table:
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
    text = Table("\n  ".join([title, *filter(None, map(str.rstrip, lines)), *notes]))
    text.html = _html(title, [names, *cells], notes)
    return text


def of_errors(title: str, columns: Mapping[str, Any]) -> Table:
    """A row for each field. Each column has one number a field, or is None and left out."""
    known = {name: by_name(tree) for name, tree in columns.items() if tree is not None}
    shown = {name: [f"{float(e):.2g}" for e in errors.values()] for name, errors in known.items()}
    return table(title, list(next(iter(known.values()))), shown)


def _html(title: str, columns: Sequence[Sequence[str]], notes: Sequence[str]) -> str:
    """The first row and column are headings. Users' text is neither markup nor mathematics."""

    def element(tag: str, text: str) -> str:
        return f"<{tag}>{html.escape(text).replace('$', '<span>$</span>')}</{tag}>"

    head, *rows = zip(*columns)
    headings = "".join(element("th", text) for text in head) * any(head)
    body = "".join(
        f"<tr>{element('th', name)}{''.join(element('td', text) for text in cells)}</tr>"
        for name, *cells in rows
    )
    return (
        f'<div class="tex2jax_ignore mathjax_ignore">{element("p", title)}'
        f"<table><thead><tr>{headings}</tr></thead><tbody>{body}</tbody></table>"
        f"{''.join(element('p', note) for note in notes)}</div>"
    )


def chance(probability: float) -> str:
    """Three digits of a probability, or of what it lacks from one."""
    nines = int(-np.log10(1 - probability)) if 0.9 < probability < 1 else 0
    return f"{probability:.{3 + nines}g}"
