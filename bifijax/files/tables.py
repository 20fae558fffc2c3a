"""Tables with one sample a row: reading users' files, matching their columns, and writing."""

import csv
import dataclasses
import io
import pathlib
import re
import sys
import unicodedata
import warnings
from collections.abc import Iterable, Sequence
from typing import IO, Any

import numpy as np
from jaxtyping import Float

from bifijax._shared.arrays import require_memory, short_list
from bifijax.files.text import Parsed, parse
from bifijax.sampling.archives import Path, atomic, read_arrays

MOST_BYTES = 4 * 2**30
_LABELS = ("", "row", "index", "id", "sample")  # columns that name a row and hold no data
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")

Matrix = Float[np.ndarray, "rows columns"]


@dataclasses.dataclass(frozen=True)
class Table:
    """The numbers in a file. A bad cell is an error once its column is asked for."""

    path: Path
    parsed: Parsed

    def __len__(self) -> int:
        return len(self.parsed.values)

    @property
    def names(self) -> list[str] | None:
        """Those of the data columns, from the header or from a comment just above the data."""
        header = self._header
        return None if header is None else [header[column] for column in self._data_columns]

    def data(self) -> Matrix:
        """Every column but those that label the rows."""
        return self._checked(self._data_columns)

    def column(self, name: str) -> Float[np.ndarray, " rows"] | None:
        """The column called `name`, if there is one."""
        found = self._find(name)
        return None if found is None else self._checked([found])[:, 0]

    def matching(self, names: Sequence[str] | None, count: int, owner: str) -> Matrix:
        """The `count` columns that `owner` has: by name if both have names, or else in order."""
        found = [self._find(name) for name in names or ()]
        known = [column for column in found if column is not None]
        if names and len(known) == count:
            return self._checked(known)
        if names and known:
            missing = short_list(name for name, column in zip(names, found) if column is None)
            raise ValueError(f"{self.path} has no column for {missing}, which {owner} has.")
        mentioned = {_key(cell) for row in self.parsed.above for cell in row}
        if names and not self._header and mentioned >= {_key(name) for name in names}:
            raise ValueError(f"{self.path}: its header does not have one name for each column.")
        if len(self._data_columns) != count:
            raise ValueError(
                f"{self.path} has {len(self._data_columns)} columns, but {owner} has {count}. "
                "Give one sample a row."
            )
        if names and self.parsed.header:
            warnings.warn(
                f"No column of {self.path} has a name from {owner} ({short_list(names, 3)}), so "
                "they are taken in order.",
                stacklevel=2,
            )
        return self.data()

    @property
    def _header(self) -> list[str] | None:
        width = self.parsed.values.shape[1]
        fitting = [row for row in self.parsed.above[-2:] if len(row) == width and all(row)]
        header = self.parsed.header or (fitting[-1] if fitting else None)
        return header and [re.sub(r"^'(?=[=+\-@])", "", name) for name in header]

    @property
    def _data_columns(self) -> list[int]:
        values, header = self.parsed.values, self._header
        faults = self.parsed.faults or {}
        # A delimiter at the end of each line makes a column with nothing in it.
        empty = [
            c for c, f in faults.items() if f.endswith("empty") and np.isnan(values[:, c]).all()
        ]
        if header is None:
            return [column for column in range(values.shape[1]) if column not in empty]
        return [
            column
            for column, name in enumerate(header)
            if column not in self.parsed.notes
            if _key(name) not in _LABELS or (not name and column and column not in empty)
        ]

    def _find(self, name: str) -> int | None:
        header = self._header or []
        found = [i for i, own in enumerate(header) if own == name]
        found = found or [i for i, own in enumerate(header) if _key(own) == _key(name)]
        if len(found) > 1:
            raise ValueError(f"{self.path} has {len(found)} columns called {name!r}.")
        return found[0] if found else None

    def _checked(self, columns: list[int]) -> Matrix:
        values = self.parsed.values[:, columns]
        if len(bad := np.argwhere(~np.isfinite(values))):
            row, column = bad[0][0], columns[bad[0][1]]
            plain = f"row {row + 1}, column {column + 1}: it is not a finite number"
            name = f" That column is {self._header[column]!r}." if self._header else ""
            fault = (self.parsed.faults or {}).get(column, plain)
            raise ValueError(f"{self.path}, {fault} (counting from 1, as an editor does).{name}")
        if not columns:
            raise ValueError(f"{self.path} has no columns of data.")
        return values


def read_table(path: Path) -> Table:
    """Read `.npy`, `.npz` or text, whatever the file is called."""
    size = pathlib.Path(path).stat().st_size
    if size > MOST_BYTES:
        raise ValueError(f"{path} is over the limit of {MOST_BYTES // 2**30} GiB. Split it.")
    require_memory(5 * size, str(path), "Split it.")
    with open(path, "rb") as file:
        data = file.read(4)
        data += b"" if data == b"PK\3\4" else file.read(MOST_BYTES if size == 0 else size)
    arrays = read_arrays(path, MOST_BYTES) if data == b"PK\3\4" else None
    try:
        if data.startswith(b"\x93NUMPY"):
            arrays = {"": np.load(io.BytesIO(data), allow_pickle=False)}
        return Table(path, parse(data) if arrays is None else _from_arrays(arrays))
    except (ValueError, EOFError, MemoryError) as error:
        raise ValueError(f"{path} cannot be read: {error}") from None


def _from_arrays(arrays: dict[str, np.ndarray]) -> Parsed:
    """One array is the table. Several, or the fields of a record array, are named columns."""
    is_named = len(arrays) > 1
    if len(arrays) == 1 and (fields := (only := next(iter(arrays.values()))).dtype.names):
        arrays, is_named = {name: only[name] for name in fields}, True
    if any(a.dtype.kind not in "fiu" or not a.ndim or not a.size for a in arrays.values()):
        raise ValueError("it must hold arrays of real numbers alone. Save a spreadsheet as CSV.")
    if len({len(array) for array in arrays.values()}) != 1:
        raise ValueError(f"its arrays ({short_list(arrays)}) must have equally many rows.")
    values = np.hstack([array.reshape(len(array), -1) for array in arrays.values()], dtype=float)
    names = column_names(list(arrays), [array.shape[1:] for array in arrays.values()])
    return Parsed(values, names if is_named else None)


def column_names(fields: Sequence[str], shapes: Sequence[tuple[int, ...]]) -> list[str]:
    """A name for each value of each field, such as velocity[3][0]."""
    return [
        field + "".join(f"[{i}]" for i in index)
        for field, shape in zip(fields, shapes)
        for index in np.ndindex(*shape)
    ]


def write_table(path: Path | None, names: Sequence[str] | None, rows: Iterable[Any]) -> None:
    """Write CSV, or NumPy's formats if the suffix asks. None is the standard output."""
    if path is None:
        _write_csv(sys.stdout, names, rows)
        return
    with atomic(path) as file:
        suffix = pathlib.Path(path).suffix.lower()
        if suffix in (".npy", ".npz"):
            (np.save if suffix == ".npy" else np.savez)(file, np.array(list(rows), float))
        else:
            text = io.TextIOWrapper(file, "utf-8", newline="")
            _write_csv(text, names, rows)
            text.detach()


def _write_csv(file: IO[str], names: Sequence[str] | None, rows: Iterable[Any]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    if names is not None:
        writer.writerow(map(_inert, names))
    writer.writerows(row.tolist() if hasattr(row, "tolist") else map(_inert, row) for row in rows)


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would run gets an apostrophe, also after other delimiters."""
    if not isinstance(cell, str):
        return cell
    cell = re.sub(r"([;\t\r\n])(?=\s*[=+\-@])", r"\1'", cell)
    return (
        f"'{cell}"
        if cell.startswith(_FORMULA_STARTS) or cell.lstrip().startswith(_FORMULA_STARTS)
        else cell
    )


def _key(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().strip("'").casefold()
