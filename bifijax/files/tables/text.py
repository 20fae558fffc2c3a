"""Numbers from delimited text, as people and their programs save it."""

import codecs
import collections
import re
from collections.abc import Iterator

from bifijax.files.tables import cells, dialects
from bifijax.files.tables.cells import FAILED, GROUPED, NUMBER, Line, Parsed, numeric_share, split
from bifijax.files.tables.headers import Title, find_header, fitted, is_unit_row, numeric_header

_DELIMITERS = (";", "\t", ",", "|", " ")  # in order of preference
_SAMPLE = 200  # lines from which the layout is read
_MOST_IN_A_CELL = 100  # lines

_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|] *)"(?:[^"]|"")*$')
_CLOSING_QUOTE = re.compile(r'(?:[^"]|"")*" *(?:[,;\t|]|$)')
_COMMENT = re.compile(rf"\s*\"?(?:(?!{FAILED}[,;\t ]|#[A-Z/0]+[!?]?$)#+|%+|!|//)\s*")
_TRAILING = re.compile(rf"(?<=\d) +(?!{FAILED})[#!].*")


def parse(data: bytes, header_line: int | None = None) -> Parsed:
    """Find the encoding, the delimiter, the header and the decimal mark, and read the numbers.

    Args:
        header_line: the line that holds the header, 0 if none does, or None to find out.
    """
    lines, comments, declared = _lines(decode(data))
    dialects.refuse_other_formats(lines, comments)
    if dialects.is_tecplot(lines):
        parsed = dialects.read_tecplot(lines)
        return parsed._replace(header=None) if header_line == 0 else parsed
    lines = dialects.without_brackets(lines, comments)
    delimiter = declared or _delimiter(lines)
    lines = [line for line in lines if line.text.strip(f'{delimiter} \t"')]
    below = [line for line in lines if line.number > (header_line or 0)]
    rows = [split(line.text, delimiter) for line in below[:_SAMPLE]]
    start, width = _data_start(rows)
    first, body, rows = below[start].number, below[start:], rows[start:]
    titles = [Title(n, split(text, delimiter)) for n, text in lines if n < first]
    remarks = [t for line in comments if line.number < first for t in _readings(line, delimiter)]

    if delimiter == "," and titles and header_line is None and 1 < len(titles[-1].cells) < width:
        _refuse_split_numbers(rows, first)
    header: Title | None = None
    doubts: tuple[str, ...] = ()
    if header_line is None:
        header = find_header(titles, remarks, rows, width)
        if found := numeric_header(Title(first, rows[0]), rows[1:], width, header is not None):
            header, doubts, body, rows = header or found[0], found[1], body[1:], rows[1:]
        elif len(body) > 1 and body[0].text.count('"') == 2 * width and '"' not in body[1].text:
            # As R quotes it.
            header, body, rows = header or Title(first, rows[0]), body[1:], rows[1:]
    elif header_line:
        given = [title for title in titles + remarks if title.line == header_line]
        header = next(filter(None, (fitted(title, rows, width) for title in given)), None)
        if header is None:
            raise ValueError(
                f"line {header_line} does not hold a name for each of {width} columns."
            )
    # Files that were joined repeat their header and its units.
    repeated = {text for n, text in lines[:_SAMPLE] if header and header.line <= n < body[0].number}
    body = [line for line in body if line.text not in repeated]
    values, words = cells.numbers(body, delimiter, width)

    labels = dialects.marked_columns(comments, first, width)
    if width > 1 and all(
        text.lstrip().startswith('"') and text.count('"') == 2 for _, text in body
    ):
        labels[0] = "row names"
    return Parsed(
        values,
        [line.number for line in body],
        header.cells if header else None,
        header.line if header else None,
        words,
        cells.whole_columns(rows),
        labels,
        tuple(title.cells for title in remarks + titles if not is_unit_row(title.cells)),
        (*doubts, *dialects.doubts(comments, header.cells if header else None)),
    )


def decode(data: bytes) -> str:
    """Text in any of the encodings that programs write."""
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


def _lines(text: str) -> tuple[list[Line], list[Line], str | None]:
    """The lines with content, the comments, and the delimiter that a `sep=` line declares."""
    lines, comments, declared = list[Line](), list[Line](), None
    for number, line in _records(text.replace("\r\r\n", "\n").splitlines()):
        if marker := _COMMENT.match(line):
            comments.append(Line(number, line[marker.end() :]))
        elif not lines and (found := re.fullmatch(r'"?sep=(.)"?[,;\s]*', line)):
            declared = found[1]
        elif line.strip():
            is_remarked = "#" in line or "!" in line
            lines.append(Line(number, _TRAILING.sub("", line) if is_remarked else line))
    return lines, comments, declared


def _records(lines: list[str]) -> Iterator[Line]:
    """The lines, with those joined that a quoted cell spans. A quote that never ends spans none."""
    start = 0
    while start < len(lines):
        end, text = start + 1, lines[start]
        if text.count('"') % 2 and _OPEN_QUOTE.search(text) and not _COMMENT.match(text):
            later = range(start + 1, min(start + _MOST_IN_A_CELL, len(lines)))
            last = next((i for i in later if lines[i].count('"') % 2), None)
            if last is not None and _CLOSING_QUOTE.match(lines[last]):
                end, text = last + 1, " ".join(lines[start : last + 1])
        yield Line(start + 1, text)
        start = end


def _refuse_split_numbers(rows: list[list[str]], first: int) -> None:
    """Rows that are wider than their header, each with cells such as 1 and 234.5 in one place."""
    for column in range(1, len(rows[0]) - 1):
        pairs = [",".join(row[column : column + 2]) for row in rows]
        if len(rows) > 2 and all(map(GROUPED.fullmatch, pairs)):
            raise ValueError(
                f"the rows have more cells than the header, and {pairs[0]!r} in row {first} looks "
                "like one number with a thousands separator. Save the numbers without one, or name "
                "every column."
            )


def _readings(comment: Line, delimiter: str) -> list[Title]:
    """The ways in which a comment may hold names. Those with spaces are set further apart."""
    text = comment.text.strip()
    ways = [re.findall(r"\S+(?: [(\[]\S*[)\]])?", text), re.split(r"\s{2,}|\t", text)]
    ways += [split(text, " "), split(text, delimiter)]
    return [Title(comment.number, way) for way in ways]


def _delimiter(lines: list[Line]) -> str:
    sample = [line.text for line in lines[:_SAMPLE] + lines[_SAMPLE:][-_SAMPLE:]]
    delimiter = max(_DELIMITERS, key=lambda d: _score(sample, d))
    return ";" if not _score(sample, delimiter) or _is_one_column(sample, delimiter) else delimiter


def _score(lines: list[str], delimiter: str) -> float:
    """How well `delimiter` splits the lines into numbers. A title's words count for nothing."""
    rows = [split(line, delimiter) for line in lines]
    shares = [numeric_share(row) for row in rows if len(row) > 1]
    return sum(shares) if 2 * len(shares) >= sum(numeric_share(row) > 0 for row in rows) else 0


def _is_one_column(lines: list[str], delimiter: str) -> bool:
    """Whether rows such as 1,5 are single numbers with a decimal comma."""
    words = [line for line in lines if numeric_share(split(line, delimiter)) < 0.5]
    rows = [line.strip() for line in lines if line not in words]
    if delimiter != "," or not all(NUMBER.fullmatch(row) for row in rows):
        return False
    if not words:
        raise ValueError(
            f"{rows[0]!r} may be two columns, or one number with a decimal comma. Add a header, "
            "or write the numbers with decimal points."
        )
    return len(split(words[-1], ",")) == 1


def _data_start(rows: list[list[str]]) -> tuple[int, int]:
    """The first row of data, and the number of columns."""
    # Columns of names or dates at the left say nothing about which rows are data.
    lead = 0
    while all(len(row) > lead + 1 and not numeric_share([row[lead]]) for row in rows[-3:] or [[]]):
        lead += 1
    shares = [numeric_share(row[lead:]) for row in rows]
    widths = collections.Counter(len(row) for row, share in zip(rows, shares) if share >= 0.5)
    if not widths:
        raise ValueError("it has no rows of numbers.")
    width = widths.most_common(1)[0][0]
    start = next(i for i, s in enumerate(shares) if s == 1 or (s >= 0.5 and len(rows[i]) == width))
    # A first row that is partly bad is still data, and must not pass for a header.
    while start and shares[start - 1] and len(rows[start - 1]) == width:
        start -= 1
    return start, width
