"""What running a few rows gives."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int, PyTree

Rows = Float[np.ndarray, "n dim"]
Indices = Int[np.ndarray, " n"]

NOT_FINITE = "The output is not finite (NaN or infinity)."


class Batch(NamedTuple):
    """The results of some rows, which count from 0 within the batch."""

    outputs: PyTree | None  # stacked in NumPy, with anything in a failed row; None if all failed
    causes: Mapping[int, str]  # of the failures that raised
    cautions: Mapping[str, Sequence[int]] = {}  # the rows that each warning is about

    @classmethod
    def failed(cls, count: int, cause: str) -> "Batch":
        """No row gave an output."""
        return cls(None, dict.fromkeys(range(count), cause))


def joined(batches: Sequence[Batch], counts: Sequence[int]) -> Batch:
    """One batch from several of these lengths, whose outputs have the same fields."""
    if len(batches) == 1:
        return batches[0]
    starts = np.cumsum([0, *counts]).tolist()
    causes, cautions = dict[int, str](), dict[str, list[int]]()
    for start, batch in zip(starts, batches):
        causes |= {start + row: cause for row, cause in batch.causes.items()}
        for text, rows in batch.cautions.items():
            cautions.setdefault(text, []).extend(start + row for row in rows)
    example = next((batch.outputs for batch in batches if batch.outputs is not None), None)

    def blank(count: int) -> PyTree:
        return jax.tree.map(lambda x: np.zeros((count, *x.shape[1:]), x.dtype), example)

    outputs = [blank(n) if b.outputs is None else b.outputs for b, n in zip(batches, counts)]
    return Batch(jax.tree.map(lambda *leaves: np.concatenate(leaves), *outputs), causes, cautions)


def cause_of(error: BaseException) -> str:
    """An exception as one line."""
    text = " ".join(str(error).split())
    return text if isinstance(error, ValueError) and text else f"{type(error).__name__}: {text}"
