"""The warnings for rows and columns that may not be what they were read as."""

from collections.abc import Sequence

import numpy as np

from bifijax.files.tables import labels
from bifijax.files.tables.cells import Matrix, Parsed


def lines_like_totals(
    parsed: Parsed,
    rows: Sequence[int],
    label_columns: Sequence[int],
    values: Matrix,
    may_be_profiles: bool,
) -> list[int]:
    """The last of `rows` if it alone has no label, and the first or last if it sums up the rest."""
    has_label = np.isfinite(parsed.values[np.ix_(np.array(rows), np.array(label_columns, int))])
    is_unlabelled = len(values) > 2 and np.any(has_label[:-1].all(axis=0) & ~has_label[-1])
    lines = []
    if labels.is_summed_up(values[::-1], means=False):
        lines.append(parsed.lines[rows[0]])
    if is_unlabelled or labels.is_summed_up(values, may_be_profiles):
        lines.append(parsed.lines[rows[-1]])
    return lines


def total_doubt(line: int) -> str:
    """The warning for such a line."""
    return (
        f"line {line} looks like a total or a statistic of the other rows, and is read as data. "
        f"Say which is right with --keep-row or --drop-row {line}."
    )


def header_doubt(parsed: Parsed, line: int, names: list[str] | None, values: Matrix) -> str | None:
    """The warning if the first row of data, in this `line`, looks like coordinates."""
    # Names that repeat are the upper of two headers, as pandas writes them.
    has_two = line - 1 == parsed.header_line and len(set(names or ())) < len(names or ())
    if not (has_two or labels.is_like_coordinates(values)):
        return None
    flags = f"--keep-row or --drop-row {line}" if names else f"--header 0 or --header {line}"
    return (
        f"line {line} looks like a header of coordinates, and is read as data. Say which is right "
        f"with {flags}."
    )


def column_doubt(called: str, what: str, is_used: bool, flag: str) -> str:
    """The warning for a column that looks like `what`, and that `flag` selects."""
    return (
        f"{called} looks like {what}, and is {'read as data' if is_used else 'left out'}. Say "
        f"which is right with --keep or --drop {flag}."
    )
