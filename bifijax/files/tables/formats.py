"""The numbers in a file, whether it is text or NumPy's."""

import io
import pathlib

import numpy as np

from bifijax._shared.arrays import require_memory, short_list
from bifijax._shared.frames import value_names
from bifijax.files.tables.cells import Parsed
from bifijax.files.tables.text import parse
from bifijax.sampling.archives import Path, read_arrays

MOST_BYTES = 4 * 2**30


def parse_file(path: Path, header: int | None) -> Parsed:
    """Read `.npy`, `.npz` or text, whatever the file is called. `header` is a line of text."""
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
        return parse(data, header) if arrays is None else _from_arrays(arrays)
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
    names = value_names(list(arrays), [array.shape[1:] for array in arrays.values()])
    return Parsed(values, list(range(1, len(values) + 1)), names if is_named else None)
