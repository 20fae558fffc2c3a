"""Numbers from delimited text, as people and their programs save it."""

import codecs
import collections
import csv
import re
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

_DELIMITERS = (";", "\t", ",", "|", " ")  # in order of preference
_SAMPLE = 200  # lines from which the layout is read

_NUMBER = re.compile(r"([+-]?(?:\d+[.,]\d+|\d+\.?|[.,]\d+))(?:[eEdDqQ]([+-]?\d+))?", re.ASCII)
_LONG_EXPONENT = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})", re.ASCII)  # Fortran drops the letter
_FAILED = r"#(?:N/A|NV|[A-Z/0]+[!?]|#+(?=[,;\t]|$))"  # a spreadsheet's errors are not comments
_MISSING = re.compile(rf"[+-]?(?:nan|inf|infinity)|n/?a|null|none|\*+|{_FAILED}", re.IGNORECASE)
_COMMENT = re.compile(rf"\s*\"?(?:(?!{_FAILED}[,;\t ]|#[A-Z/0]+[!?]?$)#+|%+|!|//)\s*")
_TRAILING = re.compile(rf"(?<=\d) +(?!{_FAILED})[#!].*")
_PLAIN = re.compile(r"[-+.0-9eE ]+")
_UNIT = re.compile(r"[(\[].*[)\]]")


class Parsed(NamedTuple):
    """A table whose bad cells are NaN, so that a column that nobody needs may hold anything."""

    values: Float[np.ndarray, "rows columns"]
    header: list[str] | None = None
    faults: dict[int, str] | None = None  # the first bad cell of each column
    above: tuple[list[str], ...] = ()  # titles and comments, split into cells
    notes: tuple[int, ...] = ()  # named columns that hold words and no number


class _Line(NamedTuple):
    number: int
    text: str


def parse(data: bytes) -> Parsed:
    """Find the encoding, the delimiter, the header and the decimal mark, and read the numbers."""
    lines, comments, declared = _lines(_decode(data))
    sample = [line.text for line in lines[:_SAMPLE] + lines[_SAMPLE:][-_SAMPLE:]]
    delimiter = declared or max(_DELIMITERS, key=lambda d: _score(sample, d))
    if not declared and (not _score(sample, delimiter) or _is_one_column(sample, delimiter)):
        delimiter = ";"
    lines = [line for line in lines if line.text.strip(f'{delimiter} \t"')]
    start, width = _data_start([_split(line.text, delimiter) for line in lines[:_SAMPLE]])
    titles = [_split(line.text, delimiter) for line in lines[:start]]
    header = _header(titles, width)
    first = _split(lines[start].text, delimiter)
    if header is None and _is_numbering(first, lines[start + 1 :][:1]):
        if first[0]:
            raise ValueError(
                f"row {lines[start].number} counts 0, 1, 2, ..., so it may be a header or data. "
                "Remove it, or write it as 0.0, 1.0, ... if it is data."
            )
        header, start = first, start + 1
    remarks = [c.text for c in comments if c.number < lines[start].number]
    above = [_split(text, d) for text in remarks for d in (" ", delimiter)] + titles
    values, faults = _numbers(lines[start:], delimiter, width)
    cells = enumerate(_split(lines[start].text, delimiter)[: len(header or ())])
    notes = [i for i, cell in cells if _is_words(cell) and np.isnan(values[:, i]).all()]
    return Parsed(values, header, faults, tuple(above), tuple(notes))


def _is_words(cell: str) -> bool:
    return cell[:1].isalpha() and not _MISSING.fullmatch(cell)


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    else:
        encoding = "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Numbers are the same in every code page. Only a name can come out wrong.
        text = data.decode("cp1252" if encoding == "utf-8" else encoding, "replace")
    text = text.rstrip("\x1a\0").replace("\ufeff", "")
    if "\0" in text:
        raise ValueError("it is neither text nor a NumPy file.")
    return text.replace("\N{MINUS SIGN}", "-").replace("\N{NO-BREAK SPACE}", " ")


def _lines(text: str) -> tuple[list[_Line], list[_Line], str | None]:
    """The lines with content, the comments, and the delimiter that a `sep=` line declares."""
    lines, comments, declared = list[_Line](), list[_Line](), None
    for number, line in enumerate(text.replace("\r\r\n", "\n").splitlines(), start=1):
        if marker := _COMMENT.match(line):
            comments.append(_Line(number, line[marker.end() :]))
        elif not lines and (found := re.fullmatch(r'"?sep=(.)"?[,;\s]*', line)):
            declared = found[1]
        elif line.strip():
            is_remarked = "#" in line or "!" in line
            lines.append(_Line(number, _TRAILING.sub("", line) if is_remarked else line))
    return lines, comments, declared


def _split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split() if delimiter == " " else [c.strip() for c in line.split(delimiter)]
    line = line.replace("\t", " ").strip() if delimiter == " " else line
    try:
        return [
            c.strip() for c in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        ]
    except csv.Error as error:
        raise ValueError(f"its quotes cannot be read: {error}.") from None


def _numeric_share(cells: list[str]) -> float:
    filled = [cell for cell in cells if cell][:50]
    count = sum(any(p.fullmatch(c) for p in (_NUMBER, _LONG_EXPONENT, _MISSING)) for c in filled)
    return count / max(1, len(filled))


def _score(lines: list[str], delimiter: str) -> float:
    """How well `delimiter` splits the lines into numbers. A title's words count for nothing."""
    rows = [_split(line, delimiter) for line in lines]
    shares = [_numeric_share(row) for row in rows if len(row) > 1]
    return sum(shares) if 2 * len(shares) >= sum(_numeric_share(row) > 0 for row in rows) else 0


def _is_one_column(lines: list[str], delimiter: str) -> bool:
    """Whether rows such as 1,5 are single numbers with a decimal comma."""
    words = [line for line in lines if _numeric_share(_split(line, delimiter)) < 0.5]
    rows = [line.strip() for line in lines if line not in words]
    if delimiter != "," or not all(_NUMBER.fullmatch(row) for row in rows):
        return False
    if not words:
        raise ValueError(
            f"{rows[0]!r} may be two columns, or one number with a decimal comma. Add a header, "
            "or write the numbers with decimal points."
        )
    return len(_split(words[-1], ",")) == 1


def _data_start(rows: list[list[str]]) -> tuple[int, int]:
    """The first row of data, and the number of columns."""
    shares = [_numeric_share(row) for row in rows]
    widths = collections.Counter(len(row) for row, share in zip(rows, shares) if share >= 0.5)
    if not widths:
        raise ValueError("it has no rows of numbers.")
    width = widths.most_common(1)[0][0]
    start = next(i for i, s in enumerate(shares) if s == 1 or (s >= 0.5 and len(rows[i]) == width))
    # A first row that is partly bad is still data, and must not pass for a header.
    while start and shares[start - 1] and len(rows[start - 1]) == width:
        start -= 1
    return start, width


def _header(titles: list[list[str]], width: int) -> list[str] | None:
    rows = [row for row in titles if not all(_UNIT.fullmatch(cell) for cell in row if cell)]
    if rows and len(rows[-1]) >= width - 1 and not any(rows[-1][width:]):
        row = [*rows[-1], ""][:width]
        if sum(map(bool, row)) > width / 2 or (width == 2 and not row[0]):
            return row
    return None


def _is_numbering(row: list[str], following: list[_Line]) -> bool:
    """Whether `row` is the header that pandas gives to columns without names."""
    labels = row if row[0] else row[1:]
    is_unlike = bool(following) and (not row[0] or (len(row) > 2 and "." in following[0].text))
    return is_unlike and labels == [str(i) for i in range(len(labels))]


def _numbers(lines: list[_Line], delimiter: str, width: int) -> tuple[np.ndarray, dict[int, str]]:
    values, faults = np.full((len(lines), width), np.nan), dict[int, str]()
    commas, points = list[tuple[int, str]](), list[int]()
    for row, (number, text) in zip(values, lines):
        cells = _split(text, delimiter)
        if any(cells[width:]) or (len(cells) < width and delimiter == " "):
            raise ValueError(f"row {number} has {len(cells)} cells, but other rows have {width}.")
        cells = (cells + [""] * width)[:width]
        joined = " ".join(cells)
        try:
            if not _PLAIN.fullmatch(joined):
                raise ValueError
            row[:] = cells
            points += [number] * ("." in joined)
        except ValueError:
            row[:] = [_number(cell) for cell in cells]
            good = [cell for cell, value in zip(cells, row) if not np.isnan(value)]
            # Enough is kept to tell whether any comma is surely a decimal mark.
            commas += sorted(((number, c) for c in good if "," in c), key=_may_be_grouped)[:1]
            points += [number] * any("." in cell for cell in good)
        for column in np.flatnonzero(~np.isfinite(row)).tolist():
            if column not in faults:
                what = (
                    f"{cells[column]!r:.40} is not a finite number"
                    if cells[column]
                    else "it is empty"
                )
                faults[column] = f"row {number}, column {column + 1}: {what}"
    if commas and (points or (delimiter != ";" and all(map(_may_be_grouped, commas)))):
        number, cell = commas[0]
        other = f", since row {points[0]} has a decimal point" if points else ""
        raise ValueError(
            f"in row {number}, the comma in {cell!r} may mark decimals or thousands{other}. "
            "Use one decimal mark throughout, and no thousands separators."
        )
    return values, faults


def _may_be_grouped(found: tuple[int, str]) -> bool:
    return bool(re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", found[1]))


def _number(cell: str) -> float:
    found = _NUMBER.fullmatch(cell) or _LONG_EXPONENT.fullmatch(cell)
    return float(f"{found[1].replace(',', '.')}e{found[2] or 0}") if found else np.nan
