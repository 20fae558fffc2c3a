"""The cells of delimited text: splitting a line, and reading numbers as programs write them."""

import csv
import re
import types
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

NUMBER = re.compile(r"([+-]?(?:\d+[.,]\d+|\d+\.?|[.,]\d+))(?:[eEdDqQ]([+-]?\d+))?", re.ASCII)
FAILED = r"#(?:N/A|NV|[A-Z/0]+[!?]|#+(?=[,;\t]|$))"  # a spreadsheet's errors, which are no comments
MISSING = re.compile(rf"[+-]?(?:nan|inf|infinity)|n/?a|null|none|\*+|{FAILED}", re.IGNORECASE)
# A number with thousands separators, such as 1,234.5, 1.234,5, 1 234 or 1'234.
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,.'\u2019\s_])\d{3}(?:\1\d{3})*(?:[.,]\d*)?")
_LONG_EXPONENT = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})", re.ASCII)  # Fortran drops the letter
_PLAIN = re.compile(r"[-+.0-9eE ]+")
_NONE: Mapping[Any, str] = types.MappingProxyType({})

Matrix = Float[np.ndarray, "rows columns"]


class Line(NamedTuple):
    """A line of a file, with its number as an editor shows it."""

    number: int
    text: str


class Parsed(NamedTuple):
    """A table whose bad cells are NaN, so that a column that nobody needs may hold anything."""

    values: Matrix
    lines: list[int]  # of each row
    header: list[str] | None = None
    header_line: int | None = None
    words: Mapping[tuple[int, int], str] = _NONE  # the text of each bad cell, by row and column
    whole: frozenset[int] = frozenset()  # the columns that are written as whole numbers
    labels: Mapping[int, str] = _NONE  # the columns that the file itself marks as no data, and why
    above: tuple[list[str], ...] = ()  # titles and comments, split into cells
    doubts: tuple[str, ...] = ()


def split(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without their quotes."""
    if '"' not in line:
        return line.split() if delimiter == " " else [c.strip() for c in line.split(delimiter)]
    line = line.replace("\t", " ").strip() if delimiter == " " else line
    try:
        return [
            c.strip() for c in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        ]
    except csv.Error as error:
        raise ValueError(f"its quotes cannot be read: {error}.") from None


def numeric_share(cells: list[str]) -> float:
    """The share of the filled cells that are numbers, or marks for a missing one."""
    filled = [cell for cell in cells if cell][:50]
    patterns = NUMBER, _LONG_EXPONENT, GROUPED, MISSING
    count = sum(any(p.fullmatch(c) for p in patterns) for c in filled)
    return count / max(1, len(filled))


def numbers(
    lines: list[Line], delimiter: str, width: int
) -> tuple[Matrix, dict[tuple[int, int], str]]:
    """The values, and the text of each cell that is not a finite number."""
    values, words = np.full((len(lines), width), np.nan), dict[tuple[int, int], str]()
    commas, points = list[tuple[int, str]](), list[int]()
    for i, (row, (line, text)) in enumerate(zip(values, lines)):
        cells = split(text, delimiter)
        if any(cells[width:]) or (len(cells) < width and delimiter == " "):
            is_grouped = re.search(rf"\b[1-9]\d{{0,2}}{re.escape(delimiter)}\d{{3}}\b", text)
            hint = " If a number has a thousands separator, save it without."
            raise ValueError(
                f"row {line} has {len(cells)} cells, but other rows have {width}."
                + hint * bool(is_grouped and delimiter in ", ")
            )
        cells = (cells + [""] * width)[:width]
        joined = " ".join(cells)
        try:
            if not _PLAIN.fullmatch(joined):
                raise ValueError
            row[:] = cells
            points += [line] * ("." in joined)
        except ValueError:
            row[:] = [number(cell) for cell in cells]
            good = [cell for cell, value in zip(cells, row) if not np.isnan(value)]
            # Enough is kept to tell whether any comma is surely a decimal mark.
            commas += sorted(((line, c) for c in good if "," in c), key=_may_be_grouped)[:1]
            points += [line] * any("." in cell for cell in good)
        words |= {(i, c): cells[c] for c in np.flatnonzero(~np.isfinite(row)).tolist()}
    if commas and (points or (delimiter != ";" and all(map(_may_be_grouped, commas)))):
        line, cell = commas[0]
        other = f", since row {points[0]} has a decimal point" if points else ""
        raise ValueError(
            f"in row {line}, the comma in {cell!r} may mark decimals or thousands{other}. "
            "Use one decimal mark throughout, and no thousands separators."
        )
    return values, words


def whole_columns(rows: Iterable[list[str]]) -> frozenset[int]:
    """The columns whose numbers have neither a decimal mark nor an exponent."""
    found = [(c, cell) for row in rows for c, cell in enumerate(row) if NUMBER.fullmatch(cell)]
    return frozenset(
        {c for c, _ in found} - {c for c, cell in found if not cell.lstrip("+-").isdigit()}
    )


def _may_be_grouped(found: tuple[int, str]) -> bool:
    return bool(re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", found[1]))


def number(cell: str) -> float:
    """The value of a cell, or NaN."""
    found = NUMBER.fullmatch(cell) or _LONG_EXPONENT.fullmatch(cell)
    return float(f"{found[1].replace(',', '.')}e{found[2] or 0}") if found else np.nan
