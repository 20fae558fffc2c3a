"""Which row of one table, such as the inputs, goes with which row of another."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from bifijax._shared.arrays import short_list
from bifijax.files.tables.table import Table

_ADVICE = "Give both tables a column called id that labels the runs."


class Pairing(NamedTuple):
    """For each run, its row in each table. `how` says by what they were paired."""

    z_rows: Int[np.ndarray, " runs"]
    output_rows: Int[np.ndarray, " runs"]
    how: str
    doubts: tuple[str, ...] = ()


def pair(z_table: Table, output_table: Table) -> Pairing:
    """By their labels if both tables have them, and otherwise in order."""
    z_labels, output_labels = z_table.labels, output_table.labels
    shared = [name for name in z_labels if name in output_labels]
    shared = [name for name in shared if name and len(set(z_labels[name])) > 1]
    # A name that both tables have, such as id, counts for more than an index that pandas added.
    name = min(shared, key=lambda own: not _all_differ(z_labels[own]), default=None)
    labels, own = (
        next(filter(_all_differ, _named_first(found)), None) if name is None else found[name]
        for found in (z_labels, output_labels)
    )
    # A mere count says no more than the order does, and may start from 0 or from 1.
    counts = [_is_count(given) for given in (labels, own) if given is not None]
    if labels is None or own is None:
        if all(counts) or _is_rising(labels or own or []):
            return _in_order(z_table, output_table)
        doubt = "Only one table has labels, and they are not in order."
    elif labels == own or (all(counts) and (name is None or len(labels) == len(own))):
        return _in_order(z_table, output_table)
    elif set(labels) & set(own):
        z_rows = _rows_labelled(labels, own, z_table, output_table)
        return Pairing(z_rows, np.arange(len(own)), "by their labels")
    else:
        doubt = "The two tables have no label in common."
    found = _in_order(z_table, output_table)
    return found._replace(doubts=(f"{doubt} The rows are paired in order. {_ADVICE}",))


def snapshot_rows(low: Table, high: Table) -> Int[np.ndarray, " runs"] | None:
    """The cheap rows whose labels the expensive rows carry, unless those only count themselves."""
    labels, own = (next(filter(_all_differ, t.labels.values()), None) for t in (low, high))
    if labels is None or own is None or not set(own) <= set(labels):
        return None
    if high.column("row") is not None:
        is_mere_count = low.column("row") is None  # select's, from 0
    else:
        is_mere_count = own == labels[: len(own)] or _is_count(own)
    return None if is_mere_count else _rows_labelled(labels, own, low, high)


def _rows_labelled(
    labels: list[Any], own: list[Any], z_table: Table, output_table: Table
) -> Int[np.ndarray, " runs"]:
    """The row of the inputs for each of the outputs' labels. A run may have been repeated."""
    rows = {label: row for row, label in enumerate(labels)}
    if twice := [label for row, label in enumerate(labels) if rows[label] != row]:
        raise ValueError(f"{z_table.path} has more than one row labelled {_listed(twice)}.")
    if missing := [label for label in own if label not in rows]:
        raise ValueError(
            f"{output_table.path} has rows labelled {_listed(missing)}, which {z_table.path} has "
            "not. If the labels mean nothing, take them out of one table."
        )
    return np.array([rows[label] for label in own])


def _in_order(z_table: Table, output_table: Table) -> Pairing:
    """A run that the user drops from one of two equally long tables is dropped from both."""
    z_kept, output_kept = z_table.is_row_kept, output_table.is_row_kept
    if len(z_kept) == len(output_kept):
        is_run = z_kept & output_kept
        if z_kept.sum() == output_kept.sum() > is_run.sum():
            raise ValueError(
                f"--drop-row takes different runs out of the two tables, so their order is in "
                f"doubt. {_ADVICE}"
            )
        z_rows, output_rows = (np.flatnonzero(is_run[kept]) for kept in (z_kept, output_kept))
        return Pairing(z_rows, output_rows, "in order")
    if len(z_table) != len(output_table):
        raise ValueError(
            f"{z_table.path} has {len(z_table)} rows, and {output_table.path} has "
            f"{len(output_table)}. Leave a failed run out of both, or give both a column called "
            "id that labels the runs."
        )
    return Pairing(np.arange(len(z_table)), np.arange(len(z_table)), "in order")


def _named_first(labels: dict[str, list[Any]]) -> list[list[Any]]:
    return [labels[name] for name in sorted(labels, key=lambda name: not name)]


def _all_differ(labels: list[Any]) -> bool:
    return len(set(labels)) == len(labels)


def _is_count(labels: list[Any]) -> bool:
    return any(labels == list(range(first, first + len(labels))) for first in (0, 1))


def _is_rising(labels: list[Any]) -> bool:
    """Words count by their length first, so that run9 comes before run10."""
    places = [(len(x), x) if isinstance(x, str) else (0, x) for x in labels]
    return places == sorted(places) or (
        all(isinstance(x, str) for x in labels) and labels == sorted(labels)
    )


def _listed(labels: list[Any]) -> str:
    return short_list(f"{label:.12g}" if isinstance(label, float) else label for label in labels)
