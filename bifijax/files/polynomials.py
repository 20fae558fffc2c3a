"""A polynomial as one file. The format is set out in docs/files.md."""

import json

import numpy as np

from bifijax._shared.arrays import is_traced, short_list
from bifijax.files.layouts import layout_entry, layout_from
from bifijax.sampling.archives import Path, parse_metadata, write_archive
from bifijax.sampling.inputs import Inputs, check_inputs
from bifijax.surrogate.polynomial.chaos import Expansion, Polynomial, assembled, disassembled
from bifijax.surrogate.polynomial.orthonormal import Basis

VERSION = 1
_FORMAT = "bifijax polynomial"


def write(
    path: Path, polynomial: Polynomial, inputs: Inputs | None, columns: list[str] | None = None
) -> None:
    """Write it, whole or not at all. `columns` names each value of the output."""
    if is_traced(polynomial) or polynomial.terms.ndim != 2:
        raise ValueError("Save one polynomial at a time, outside jit and vmap.")
    if inputs is not None:
        check_inputs(inputs)
        if inputs.names != polynomial.names:
            raise ValueError(
                f"The polynomial's inputs are {short_list(polynomial.names)}, not {inputs}."
            )
    layout, expansion = disassembled(polynomial)
    arrays = expansion._asdict()
    arrays |= arrays.pop("basis")._asdict()
    metadata = {
        "format": _FORMAT,
        "version": VERSION,
        "names": polynomial.names,
        "runs": polynomial.runs,
        "output": layout_entry(layout),
        "columns": columns,
    }
    write_archive(path, metadata, {name: np.asarray(array) for name, array in arrays.items()})


def is_one(metadata: str) -> bool:
    """Whether a file with this metadata says that it holds a polynomial."""
    try:
        return bool(json.loads(metadata)["format"] == _FORMAT)
    except (KeyError, TypeError, ValueError):
        return False


def read(
    path: Path, text: str, arrays: dict[str, np.ndarray]
) -> tuple[Polynomial, list[str] | None]:
    """From a file's metadata and arrays, with the name of each value if it has them."""
    metadata = parse_metadata(text, path, _FORMAT, VERSION)
    try:
        names, layout = tuple(map(str, metadata["names"])), layout_from(metadata["output"])
        dim, values = len(names), sum(layout.sizes)
        count, degree = len(arrays["terms"]), arrays["a"].shape[-1]
        shapes = dict.fromkeys(Basis._fields, (dim,)) | {
            "a": (dim, degree),
            "b": (dim, degree),
            "terms": (count, dim),
            "coefficients": (count, values),
            "mean": (values,),
            "std": (values,),
            "errors": (len(layout.sizes),),
            "support": (2, dim),
        }
        for name, shape in shapes.items():
            if arrays[name].shape != shape:
                raise ValueError(f"{name} has shape {arrays[name].shape}, not {shape}")
        terms = arrays["terms"]
        if terms.dtype.kind != "i" or not np.isin(terms, range(degree + 1)).all():
            raise ValueError(f"its terms must have degrees from 0 to {degree}")
        basis = Basis(*(arrays[name] for name in Basis._fields))
        parts = basis, *(arrays[name] for name in Expansion._fields[1:])
        columns = metadata.get("columns") and list(map(str, metadata["columns"]))
        if columns and len(columns) != values:
            raise ValueError(f"it names {len(columns)} columns for {values} values")
        return assembled(names, int(metadata["runs"]), layout, parts), columns
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {type(error).__name__} {error}") from None
