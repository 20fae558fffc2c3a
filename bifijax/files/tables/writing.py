"""Writing a table with one sample a row."""

import csv
import io
import pathlib
import re
import sys
from collections.abc import Iterable, Sequence
from typing import IO, Any

import numpy as np

from bifijax.sampling.archives import Path, atomic

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def write_table(path: Path | None, names: Sequence[str] | None, rows: Iterable[Any]) -> None:
    """Write CSV, or NumPy's formats if the suffix asks. None is the standard output."""
    if path is None:
        if isinstance(sys.stdout, io.TextIOWrapper):  # on Windows, a pipe has the ANSI code page
            sys.stdout.reconfigure(encoding="utf-8")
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
    is_formula = cell.startswith(_FORMULA_STARTS) or cell.lstrip().startswith(_FORMULA_STARTS)
    return f"'{cell}" if is_formula else cell
