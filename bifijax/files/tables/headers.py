"""Which line of a table names its columns."""

import itertools
import re
from typing import NamedTuple

import numpy as np

from bifijax.files.tables.cells import MISSING, NUMBER, number
from bifijax.files.tables.names import label_kind

_BASE = (
    r"(?:[yzafpnuµμmcdhkMGT]?(?:m|s|g|K|Pa|N|J|W|mol|bar|Torr|Hz|eV|rad|l|L)"
    r"|atm|psi|min|h|sec|[Ss]econds?|[Kk]elvin|[Pp]ascals?|met(?:er|re)s?)"
)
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
        is_first_unnamed = any(row[-1] for row in rows) and _has_row_names(rows)
        cells = ["", *cells] if is_first_unnamed else [*cells, ""]
    cells = cells[:width]
    unnamed = next((i for i, cell in enumerate(cells) if cell), width)
    is_full = sum(map(bool, cells)) > width / 2 or (unnamed < width and all(cells[unnamed:]))
    return Title(title.line, cells) if is_full else None


def numeric_header(
    first: Title, rows: Rows, width: int, has_header: bool
) -> tuple[Title, tuple[str, ...]] | None:
    """The first row of numbers if it names the columns, with a warning if that is a guess."""
    rows = [row for row in rows if row != first.cells]
    cells = first.cells
    if len(cells) == width - 1 and _has_row_names(rows):
        cells = ["", *cells]
    corner = list(itertools.takewhile(lambda cell: not NUMBER.fullmatch(cell), cells))
    rest = [cell for cell in cells[len(corner) :] if cell]
    if not rows or not rest or len(cells) != width or not all(map(NUMBER.fullmatch, rest)):
        return None
    if corner:
        # Blanks or names stand above the rows' labels. A first row with a bad cell is still data.
        steps = np.diff([number(cell) for cell in rest])
        is_ordered = len(rest) > 1 and (np.all(steps > 0) or np.all(steps < 0))
        below = [row[0] for row in rows]
        are_numbers = all(map(NUMBER.fullmatch, below[:3]))
        if not corner[0]:
            are_counts = all(
                cell and (cell.isdigit() or not NUMBER.fullmatch(cell)) for cell in below
            )
            is_header = are_counts or (all(below) and is_ordered)
        else:
            name, is_label = corner[0], bool(label_kind(corner[0]))
            is_name = re.fullmatch(r"[^\W\d]{2}.*|[^\W\d]", name) and not MISSING.fullmatch(name)
            is_header = bool(is_name) and (
                (is_ordered and (are_numbers or is_label))
                or (are_numbers and not has_header and is_label)
            )
        title = Title(first.line, [""] * len(corner) + cells[len(corner) :])
        return (title, ()) if is_header else None
    counts = [[str(i + start) for i in range(len(first.cells))] for start in (0, 1)]
    has_decimals = all(any(not cell.lstrip("+-").isdigit() for cell in row) for row in rows)
    if not has_header and first.cells in counts[: 1 + (len(rest) > 2)] and has_decimals:
        doubt = (
            f"line {first.line} counts the columns, so it is taken as the header. Pass --header 0 "
            f"if it is data, or --header {first.line} if this is right"
        )
        return first, (doubt,)
    return None


def is_unit_row(cells: list[str]) -> bool:
    """Whether each cell is a unit, such as m/s or (K), or a blank or a dash."""
    return all(len(cell) < 30 and _UNIT.fullmatch(cell) for cell in cells)


def _has_row_names(rows: Rows) -> bool:
    """Whether the first column holds words or whole numbers, or rises as an index does."""
    values = np.array([number(row[0]) for row in rows])
    return bool(np.all(np.isnan(values) | (values % 1 == 0)) or np.all(np.diff(values) > 0))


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
