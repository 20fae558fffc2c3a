"""The columns and rows of a table that are not data: counters, times, notes and totals.

What a name or the file's format marks is left out. What only looks the part gets a warning, which
names the flag that settles it.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from bifijax.files.tables.cells import MISSING, Matrix, Parsed
from bifijax.files.tables.names import (
    COUNTER,
    TIME,
    TOTAL,
    is_statistic,
    is_total,
    key,
    label_kind,
    without_unit,
)

Column = Float[np.ndarray, " rows"]
EMPTY = "empty"


class Finding(NamedTuple):
    """A column or a row that is not data, or may not be."""

    place: int
    what: str
    is_left_out: bool = True
    is_sure: bool = True


def summary_rows(parsed: Parsed) -> list[Finding]:
    """Rows whose label says that they sum up the others.

    Among rows that are labelled with words, "max" may well be a case, and only a sum is sure.
    """
    values, words = parsed.values, parsed.words
    cells = [
        (r, c)
        for r, c in words
        if not np.isfinite(values[r, :c]).any() and is_statistic(words[r, c])
    ]
    others = sorted(set(range(len(values))) - {row for row, _ in cells})
    found = {}
    for row, column in cells if others else ():
        is_apart = not any(words.get((other, column)) for other in others)
        data = values[[*others, row]]
        data = data[:, np.isfinite(data).all(axis=0)]
        is_sure = is_apart or is_total(words[row, column]) or is_summed_up(data)
        found[row] = Finding(row, repr(words[row, column]), is_sure, is_sure)
    return list(found.values())


def odd_columns(parsed: Parsed, rows: list[int]) -> Iterator[Finding]:
    """Look at each column in the given rows."""
    values, names = parsed.values[rows], parsed.header
    is_leading = True  # whether only labels lie to the left
    for column, cells in enumerate(values.T):
        name = None if names is None else names[column]
        found = _by_marks(parsed, rows, column, name, is_leading)
        if found is None and values.shape[1] > 1:
            found = _by_values(parsed, column, cells, name, is_leading, values[:, column + 1 :])
        is_leading &= found is not None and found.is_left_out
        if found is not None:
            yield found


def is_like_coordinates(data: Matrix) -> bool:
    """Whether the first row rises as positions do, and is unlike the other rows."""
    first, others = data[0], data[1:]
    if len(first) > 2 and np.all(np.diff(first) < 0) and _is_even(first):
        first, others = first[::-1], others[:, ::-1]
    if len(first) < 2 or len(others) < 2 or not np.all(np.diff(first) > 0):
        return False
    least, most = others.min(axis=0), others.max(axis=0)
    is_far = np.maximum(least - first, first - most) > 4 * (most - least)
    is_only_rising = not np.all(np.diff(others) > 0, axis=1).any()
    is_even = len(first) > 2 and _is_even(first)
    return bool(
        (is_even and np.mean([_is_even(row) for row in others[:50]]) < 0.5)
        or (is_only_rising and (len(first) > 4 or first[0] == 0 or _is_rounder(first, others)))
        or (len(others) > 3 and is_far.mean() > 0.5)
    )


def _by_marks(
    parsed: Parsed, rows: list[int], column: int, name: str | None, is_leading: bool
) -> Finding | None:
    if column in parsed.labels:
        return Finding(column, parsed.labels[column])
    if not np.isfinite(parsed.values[rows, column]).any():
        texts = [parsed.words.get((row, column), "nan") for row in rows]
        if not any(texts):
            return None if name else Finding(column, EMPTY)
        # A column of failures, or of numbers with their units, is data that cannot be read.
        is_date = re.match(r"\d+[-/:.]\d+[-/:.]\d+|\d+:\d+|\[\d+,\]", texts[0])
        cells = [text for text in texts if text]
        words = [text for text in cells if text[0].isalpha()]
        filled = (words if 2 * len(words) > len(cells) else cells)[0]
        if (is_date or filled[:1].isalpha()) and not MISSING.fullmatch(filled):
            return Finding(column, TIME if is_date and "[" not in filled else "words")
    if name and (kind := label_kind(name)):
        return _by_name(parsed.values[rows], column, name, kind, parsed.header or [])
    return Finding(column, "an index") if name == "" and is_leading else None


def _by_name(values: Matrix, column: int, name: str, kind: str, names: list[str]) -> Finding | None:
    """A name decides if the values suit it: NO is no number, and a step may be a height."""
    cells = values[np.isfinite(values[:, column]), column]
    if kind == COUNTER:
        is_label = key(name).startswith("unnamed") or key(name) in ("row", "index", "id", "sample")
        return Finding(column, kind) if is_label or np.all(cells % 1 == 0) else None
    if kind == TOTAL:
        plain = [c for c, own in enumerate(names) if own and not label_kind(own)]
        parts = values[:, [c for c in plain if np.isfinite(values[:, c]).all()] + [column]]
        fits = is_summed_up(parts.T)
    else:
        fits = bool(np.all(np.diff(cells) >= 0) or re.search("cpu|wall|run|elapsed", key(name)))
    return Finding(column, kind, fits, fits)


def _by_values(
    parsed: Parsed, column: int, cells: Column, name: str | None, is_leading: bool, rest: Matrix
) -> Finding | None:
    if len(cells) < 2 or not np.isfinite(cells).all():
        return None
    steps, bare = np.diff(cells), without_unit(name or "")
    is_whole = column in parsed.whole and len(parsed.whole) < parsed.values.shape[1]
    if np.all(steps == 1) and cells[0] % 1 == 0:
        # The pattern is R's, for row names.
        if bare in ("i", "n", "N", "X") or re.fullmatch(r"X\.\d+|\.\.\.\d+", bare):
            return Finding(column, COUNTER)
        if cells[0] in (0, 1) and is_whole and (is_leading or len(cells) > 3):
            return Finding(column, COUNTER, is_sure=False)
        if len(cells) > 2 and (is_leading or cells[0] in (0, 1)):
            return Finding(column, COUNTER, False, False)
    if bare == "t" and np.all(steps > 0):
        return Finding(column, TIME, is_sure=False)
    if not is_leading or len(cells) < 3:
        return None
    if (
        is_whole
        and len(set(cells)) == len(cells)
        and (name is None or np.all(steps > 0) or cells.max() < 4 * len(cells))
    ):
        return Finding(column, "an index", False, False)
    is_only_rising = len(cells) > 5 and rest.size and _is_monotonic(rest).mean() < 0.5
    if np.all(steps > 0) and (_is_even(cells) or is_only_rising):
        return Finding(column, "a time or a position", False, False)
    return None


def _is_rounder(first: Column, others: Matrix) -> bool:
    """Whether `first` has fewer decimals than every one of the other rows."""
    decimals = next((d for d in range(7) if np.all(first == first.round(d))), None)
    return decimals is not None and bool(np.all(np.any(others != others.round(decimals), axis=1)))


def _is_monotonic(columns: Matrix) -> Bool[np.ndarray, " columns"]:
    steps = np.diff(columns, axis=0)
    return np.all(steps >= 0, axis=0) | np.all(steps <= 0, axis=0)


def _is_even(values: Column) -> bool:
    steps = np.diff(values)
    return bool(np.ptp(steps) <= 0.02 * np.abs(steps).max())


def is_summed_up(data: Matrix, means: bool = True) -> bool:
    """Whether the last row is the sum or the mean of the others, to a spreadsheet's rounding."""
    if len(data) < 3 or data.shape[1] < 2:
        return False
    data = data / np.maximum(np.abs(data).max(axis=0), np.finfo(float).tiny)
    last, others = data[-1], data[:-1]
    size, spread = np.abs(others).sum(axis=0), others.std(axis=0)
    is_sum = np.all(np.abs(last - others.sum(axis=0)) <= 3e-3 * size) and size.any()
    is_mean = len(others) > 2 and np.all(np.abs(last - others.mean(axis=0)) <= 0.02 * spread)
    return bool(is_sum or (means and is_mean and np.count_nonzero(spread) > 2))
