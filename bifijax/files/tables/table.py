"""Users' tables with one sample a row: which rows and columns are data, and their names."""

import dataclasses
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from bifijax._shared.arrays import short_list
from bifijax.files.tables import labels
from bifijax.files.tables.bad_cells import read_cells
from bifijax.files.tables.cells import Matrix, Parsed
from bifijax.files.tables.doubts import column_doubt, header_doubt, lines_like_totals, total_doubt
from bifijax.files.tables.formats import parse_file
from bifijax.files.tables.labels import Finding
from bifijax.files.tables.names import COUNTER, TOTAL, key, without_unit
from bifijax.sampling.archives import Path

_ASKED = "as asked"


@dataclasses.dataclass(frozen=True)
class Choices:
    """What the user says of a table, in place of what would be found.

    Attributes:
        header: the line of the header, or 0 for none.
        keep, drop: columns, by name or by number from 1. One that the table lacks is passed over.
        keep_rows, drop_rows: lines.
    """

    header: int | None = None
    keep: tuple[str, ...] = ()
    drop: tuple[str, ...] = ()
    keep_rows: tuple[int, ...] = ()
    drop_rows: tuple[int, ...] = ()


class Table:
    """The numbers in a file. A bad cell is an error once its column is asked for.

    Attributes:
        doubts: once the data have been asked for, what was guessed or looks wrong.
    """

    def __init__(self, path: Path, parsed: Parsed, choices: Choices) -> None:
        self.path, self._parsed, self._choices = path, parsed, choices
        self._header = parsed.header and [re.sub(r"^'(?=[=+\-@])", "", n) for n in parsed.header]
        self.doubts = [f"{path}: {doubt}." for doubt in parsed.doubts]
        summaries = labels.summary_rows(parsed)
        self._lost_rows = {found.place: found.what for found in summaries if found.is_left_out}
        self._suspect_rows = [found.place for found in summaries if not found.is_left_out]
        for row, line in enumerate(parsed.lines):
            if line in choices.keep_rows:
                self._lost_rows.pop(row, None)
            elif line in choices.drop_rows:
                self._lost_rows[row] = _ASKED
        self._rows = [row for row in range(len(parsed.lines)) if row not in self._lost_rows]
        self._kept, self._may_have_total = set(self.columns_called(choices.keep)), True
        found = {f.place: f for f in labels.odd_columns(parsed, self._rows)}
        found |= {c: Finding(c, _ASKED) for c in self.columns_called(choices.drop)}
        self._odd = {column: f for column, f in found.items() if column not in self._kept}
        lost = {column for column, finding in self._odd.items() if finding.is_left_out}
        self._columns = [c for c in range(parsed.values.shape[1]) if c not in lost]

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def lines(self) -> list[int]:
        """Those that hold rows of numbers, whether or not they are data."""
        return self._parsed.lines

    @property
    def names(self) -> list[str] | None:
        """Those of the data columns, from the header or from a comment just above the data."""
        return self._header and [self._header[column] for column in self._columns]

    @property
    def labels(self) -> dict[str, list[Any]]:
        """The numbers or the words that label the rows, by their column's name or else by ""."""
        found: dict[str, list[Any]] = {}
        for column, odd in self._odd.items():
            if odd.is_left_out and odd.what in (COUNTER, "an index", "row names", "words"):
                values, words = self._parsed.values[:, column], self._parsed.words
                name = key(self._header[column]) if self._header else ""
                cells = [words.get((row, column), values[row]) for row in self._rows]
                found.setdefault("" if name.startswith("unnamed") else name, cells)
        return found

    @property
    def is_row_kept(self) -> Bool[np.ndarray, " rows"]:
        """Of the rows that are data or were dropped by the user, those that are data."""
        reasons = (self._lost_rows.get(row) for row in range(len(self.lines)))
        return np.array([why is None for why in reasons if why in (None, _ASKED)], bool)

    @property
    def width(self) -> int:
        """The number of data columns."""
        return len(self._columns)

    def has(self, name: str) -> bool:
        """Whether a column has this name, with or without a unit."""
        return key(without_unit(name)) in {key(without_unit(own)) for own in self._header or ()}

    def leave_out(self, names: Sequence[str], what: str) -> None:
        """Take the columns with these names out of the data, unless the user keeps them."""
        found = {self._find(name) for name in names} - self._kept
        for column in [column for column in self._columns if column in found]:
            self._odd[column] = Finding(column, what)
            self._columns.remove(column)

    def keep_totals(self) -> None:
        """Take a column that sums up the others as data, like any other quantity."""
        totals = {column for column, found in self._odd.items() if found.what == TOTAL}
        self._columns = sorted({*self._columns, *totals})
        self._odd = {c: found for c, found in self._odd.items() if c not in totals}
        self._may_have_total = False

    def data(self, may_be_profiles: bool = True, may_fail: bool | None = None) -> Matrix:
        """Every column but those that label the rows.

        With `may_fail`, a bad cell is NaN. If it is False, the error names `--drop-failed`.
        """
        values = self._checked(self._columns, may_fail)
        self._doubt_columns(values)
        self._doubt_rows(values, may_be_profiles)
        return values

    def column(self, name: str) -> Float[np.ndarray, " rows"] | None:
        """The column called `name`, if there is one."""
        found = self._find(name)
        return None if found is None else self._checked([found])[:, 0]

    def matching(
        self, names: Sequence[str] | None, count: int, owner: str, are_inputs: bool = False
    ) -> Matrix:
        """The `count` columns that `owner` has: by name if both have names, or else in order."""
        width, wanted = self._parsed.values.shape[1], {key(name) for name in names or ()}
        if wanted and self._choices.header is None and not any(map(self.has, names or ())):
            # The names may stand in a comment further up.
            rows = [
                row
                for row in self._parsed.above
                if len(row) == width and wanted <= set(map(key, row))
            ]
            self._header = rows[-1] if rows else self._header
        is_unique = len(set(names or ())) == count
        found = (
            [self._find(name) for name in names or ()] if is_unique or names != self.names else []
        )
        known = [column for column in found if column is not None]
        if names and known and len(known) < count:
            missing = short_list(name for name, column in zip(names, found) if column is None)
            raise ValueError(f"{self.path} has no column for {missing}, which {owner} has.")
        if known and self._header and not self._header[-1] and len(self._columns) > count:
            self.doubts.append(
                f"{self.path}: the header has no name for the last column. If it has none for the "
                "first instead, add one, since every name is then on the wrong column."
            )
        if known:
            self._columns, self._kept = known, set(range(self._parsed.values.shape[1]))
        else:
            self._in_order(names, count, owner)
        values = self._checked(self._columns)
        self._doubt_columns(values, is_counted=True)
        self._doubt_rows(values, may_be_profiles=not are_inputs)
        return values

    def columns_called(self, names: Sequence[str]) -> list[int]:
        """The columns with these names or numbers. A name comes before a number."""
        numbers = {str(c + 1): c for c in range(self._parsed.values.shape[1])}
        found = [numbers.get(n) if (own := self._find(n)) is None else own for n in names]
        return [column for column in found if column is not None]

    def account(self) -> str | None:
        """What was taken as the header and what was left out, if there is any such thing."""
        parsed, used = self._parsed, set(self._columns)
        unused = [c for c in range(parsed.values.shape[1]) if c not in used]
        reasons = {c: self._odd[c].what if c in self._odd else "not needed" for c in unused}
        lost = [f"{self._called(c)} ({why})" for c, why in reasons.items() if why != labels.EMPTY]
        lost += [
            f"line {parsed.lines[row]} ({why})" for row, why in sorted(self._lost_rows.items())
        ]
        if not self._header and not lost:
            return None
        place = f" in line {parsed.header_line}" if parsed.header_line else ""
        names = short_list((repr(name) for name in self._header or ()), 4)
        header = f"The header{place} is {names}." if self._header else "There is no header."
        return (
            f"{self.path}: {len(self)} rows of {len(used)} values. {header} "
            f"Left out: {short_list(lost, 8) or 'nothing'}."
        )

    def _in_order(self, names: Sequence[str] | None, count: int, owner: str) -> None:
        mentioned = {key(cell) for row in self._parsed.above for cell in row}
        is_named = names and mentioned >= {key(name) for name in names}
        if is_named and not self._header and self._choices.header != 0:
            raise ValueError(f"{self.path}: its header does not have one name for each column.")
        # The number of columns that is wanted can settle a guess.
        guessed = {c for c, found in self._odd.items() if not found.is_sure}
        for columns in {*self._columns} - guessed, {*self._columns} | guessed:
            if len(self._columns) != count == len(columns):
                self._columns = sorted(columns)
        if len(self._columns) != count:
            raise ValueError(
                f"{self.path} has {len(self._columns)} columns, but {owner} has {count}. Give one "
                f"sample a row, or use --keep or --drop. {self.account() or ''}"
            )
        is_numbered = all(name.isdigit() for name in self.names or ())
        if names and list(names) != self.names and not is_numbered:
            self.doubts.append(
                f"No column of {self.path} has a name from {owner} ({short_list(names, 3)}), so "
                "they are taken in order."
            )

    def _doubt_columns(self, values: Matrix, is_counted: bool = False) -> None:
        suspects = {c: f.what for c, f in self._odd.items() if not f.is_sure}
        if self._may_have_total and not is_counted and labels.is_summed_up(values.T):
            suspects[self._columns[-1]] = "a total of the others"
        for column, what in suspects.items():
            is_used = column in self._columns
            is_settled = column in self._kept or (is_used and is_counted and what != COUNTER)
            if not is_settled:
                doubt = column_doubt(self._called(column), what, is_used, self._flag(column))
                self.doubts.append(f"{self.path}: {doubt}")

    def _doubt_rows(self, values: Matrix, may_be_profiles: bool) -> None:
        parsed, kept = self._parsed, self._choices.keep_rows
        labelled = [c for c, found in self._odd.items() if found.is_left_out]
        suspects = [parsed.lines[row] for row in self._suspect_rows if row in self._rows]
        suspects += lines_like_totals(parsed, self._rows, labelled, values, may_be_profiles)
        doubts: list[str | None] = [total_doubt(line) for line in sorted(set(suspects) - set(kept))]
        first = parsed.lines[self._rows[0]]
        if may_be_profiles and self._choices.header is None and first not in kept:
            doubts.append(header_doubt(parsed, first, self.names, values))
        self.doubts += [f"{self.path}: {doubt}" for doubt in doubts if doubt]

    def _called(self, column: int) -> str:
        name = self._header[column] if self._header else ""
        return f"column {name!r}" if name else f"column {column + 1}"

    def _flag(self, column: int) -> str:
        """What selects this column on the command line."""
        number = str(column + 1)
        is_clear = self.columns_called([number]) == [column]
        return number if is_clear or not self._header else repr(self._header[column])

    def _find(self, name: str) -> int | None:
        header = self._header or []
        for form in str, key, lambda name: key(without_unit(name)):
            if found := [i for i, own in enumerate(header) if form(own) == form(name)]:
                if len(found) > 1:
                    raise ValueError(f"{self.path} has {len(found)} columns called {name!r}.")
                return found[0]
        return None

    def _checked(self, columns: list[int], may_fail: bool | None = None) -> Matrix:
        values = read_cells(self._parsed, self._rows, columns, self.path, self._header, may_fail)
        if not values.size:
            raise ValueError(f"{self.path} has no data. {self.account() or ''}")
        return values


def read_table(path: Path, choices: Choices | None = None) -> Table:
    """Read a file of any of the formats."""
    choices = choices or Choices()
    return Table(path, parse_file(path, choices.header), choices)
