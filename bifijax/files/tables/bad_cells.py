"""The cells of a table's data that are no finite numbers: switches, failed runs and mistakes."""

import pathlib
import re

import numpy as np

from bifijax._shared.arrays import short_list
from bifijax.files.tables.cells import GROUPED, Matrix, Parsed
from bifijax.sampling.archives import Path

_TRUTH = {"true": 1.0, "false": 0.0}
_MOST_LINES = 40  # that a message lists


def read_cells(
    parsed: Parsed,
    rows: list[int],
    columns: list[int],
    path: Path,
    header: list[str] | None,
    may_fail: bool | None,
) -> Matrix:
    """The values, with a column of True and False as 1 and 0.

    Any other word is an error that names all such rows. With `may_fail`, one that does not start as
    a number does is a failed run's, and is NaN.
    """
    values = parsed.values[np.ix_(rows, columns)]
    for own, column in zip(values.T, columns):
        if not np.isfinite(own).any():
            words = (parsed.words.get((row, column), "").strip(".").lower() for row in rows)
            own[:] = [_TRUTH.get(word, np.nan) for word in words]
    places = [(rows[i], columns[j]) for i, j in np.argwhere(~np.isfinite(values))]
    # A number that cannot be read, as one with a unit, is no failure.
    mistakes = [place for place in places if re.match(r"[-+]?[.,]?\d", parsed.words.get(place, ""))]
    if may_fail and not mistakes and not np.isfinite(values).any(axis=0).all():
        lost = np.array(columns)[~np.isfinite(values).any(axis=0)][0]
        raise ValueError(f"{path}: column {lost + 1} has no number at all. Use --drop {lost + 1}.")
    if not (bad := mistakes or ([] if may_fail else places)):
        return values
    (row, column), text = bad[0], parsed.words.get(bad[0])
    cell = repr(text)[:40] if text else "it"
    what = "it is empty" if text == "" else f"{cell} is not a finite number"
    first = (
        f"{path}, row {parsed.lines[row]}, column {column + 1}: {what} (counting from 1, as an "
        "editor does)." + (f" That column is {header[column]!r}." if header else "")
    )
    if GROUPED.fullmatch(text or ""):
        raise ValueError(f"{first} It has a thousands separator. Save the numbers without one.")
    lines = list(dict.fromkeys(parsed.lines[row] for row, _ in bad))
    if len(lines) > 1:
        first += f" {len(lines)} rows have such a cell: {short_list(lines, _MOST_LINES)}."
    flags = f"--drop-row {pathlib.Path(path).name}:{lines[0]}"
    if may_fail is False and not mistakes:
        flags += ", or for all failed runs --drop-failed"
    raise ValueError(f"{first} To go on without that row, use {flags}.")
