"""Which line of a table names its columns."""

import re
from typing import NamedTuple

import numpy as np

from bifijax.files.cells import MISSING, NUMBER
from bifijax.files.names import label_kind

_BASE = r"(?:[yzafpnuµμmcdhkMGT]?(?:m|s|g|K|Pa|N|J|W|mol|bar|Torr|Hz|eV|rad|l|L)|atm|psi|min|h|sec)"
_FACTOR = rf"\(?(?:{_BASE}|1|%|°[CF]?|deg ?[CF]?)\)?(?:\^?-?\d|[²³]|\*\*\d)?\)?"
_UNIT = re.compile(rf"[(\[].*[)\]]|-*|units?|none|{_FACTOR}(?:[ /*.·]?{_FACTOR}){{0,4}}")

Rows = list[list[str]]


class Title(NamedTuple):
    """A line above the data, in cells."""

    line: int
    cells: list[str]


def find_header(titles: list[Title], comments: list[Title], rows: Rows, width: int) -> Title | None:
    """The last title that is not a row of units, or else a comment just above the data."""
    for candidates in titles, comments:
        lines = sorted({title.line for title in candidates})
        named = [
            t for t in candidates if not _is_bracketed(t.cells) and not _names_the_index(t, width)
        ]
        if candidates is titles:
            fitting = [fitted(title, rows, width) for title in named[-2:]]
            if not fitting or fitting[-1] is None:
                continue
        else:
            full = [
                t for t in named if t.line in lines[-2:] and len(t.cells) == width and all(t.cells)
            ]
            fitting = list({title.line: title for title in full}.values())
        found = [title for title in fitting if title is not None]
        if found:
            header = found[0] if is_unit_row(found[-1].cells) else found[-1]
            return _with_index_name(header, titles, width)
    return None


def fitted(title: Title, rows: Rows, width: int) -> Title | None:
    """`title` with one cell for each column, if it can name them."""
    cells = title.cells
    if len(cells) < width - 1 or any(cells[width:]):
        return None
    if len(cells) == width - 1:
        # R and pandas write no cell above the row names.
        has_row_names = any(row[-1] for row in rows) and not any(
            "." in row[0] and NUMBER.fullmatch(row[0]) for row in rows
        )
        cells = ["", *cells] if has_row_names else [*cells, ""]
    cells = cells[:width]
    unnamed = next((i for i, cell in enumerate(cells) if cell), width)
    is_full = sum(map(bool, cells)) > width / 2 or (unnamed < width and all(cells[unnamed:]))
    return Title(title.line, cells) if is_full else None


def numeric_header(
    first: Title, rows: Rows, has_header: bool
) -> tuple[Title, tuple[str, ...]] | None:
    """The first row of numbers if it names the columns, with a warning if that is a guess."""
    corner, *rest = first.cells
    if not rows or not all(NUMBER.fullmatch(cell) for cell in rest if cell):
        return None
    if rest and not NUMBER.fullmatch(corner) and not MISSING.fullmatch(corner):
        places = [
            float(cell.replace(",", ".")) for cell in rest if re.fullmatch(r"[-+\d.,eE]+", cell)
        ]
        is_ordered = len(places) > 1 and bool(np.all(np.diff(places) > 0))
        # Its first cell is blank or a word, above a column of labels.
        are_labels = all(
            row[0] and (row[0].isdigit() or not NUMBER.fullmatch(row[0])) for row in rows
        )
        is_alone = all(NUMBER.fullmatch(row[0]) for row in rows[:3])
        if not corner and are_labels and (is_ordered or not has_header):
            return first, ()
        if (
            corner
            and not has_header
            and (label_kind(corner) or (are_labels and is_alone and is_ordered))
        ):
            return first, ()
        return None
    counts = [[str(i + start) for i in range(len(first.cells))] for start in (0, 1)]
    has_decimals = all(any(not cell.lstrip("+-").isdigit() for cell in row) for row in rows)
    if not has_header and first.cells in counts[: 1 + (len(rest) > 1)] and has_decimals:
        doubt = (
            f"line {first.line} counts the columns, so it is taken as the header. Pass --header 0 "
            f"if it is data, or --header {first.line} if this is right"
        )
        return first, (doubt,)
    return None


def is_unit_row(cells: list[str]) -> bool:
    """Whether each cell is a unit, such as m/s or (K), or a blank or a dash."""
    return all(len(cell) < 30 and _UNIT.fullmatch(cell) for cell in cells)


def _is_bracketed(cells: list[str]) -> bool:
    return all(re.fullmatch(r"[(\[].*[)\]]|[-=: ]+", cell) for cell in cells if cell)


def _names_the_index(title: Title, width: int) -> bool:
    """Whether this is the extra line on which pandas names its index, below the header."""
    return (
        width > 2
        and title.line > 1
        and bool(title.cells)
        and not any(title.cells[1:])
        and (len(title.cells) == width or bool(label_kind(title.cells[0])))
    )


def _with_index_name(header: Title, titles: list[Title], width: int) -> Title:
    if any(t.line > header.line and _names_the_index(t, width) for t in titles):
        return Title(header.line, ["", *header.cells[1:]])
    return header
