"""What the analyses share: flat outputs in bounded chunks, and inputs that have no effect."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, PyTree

from bifijax._shared.arrays import fixed_number, precision, short_list
from bifijax._shared.errors import SweepError
from bifijax._shared.trees import Layout
from bifijax.sampling.inputs import Inputs
from bifijax.sampling.runner import Rows
from bifijax.sampling.sweep import Options, evaluate

Flat = Float[np.ndarray, "n values"]

_FIRST_CHUNK, _LARGEST_CHUNK, _CHUNK_VALUES = 256, 8192, 2**20
_PROBES = 4


class Study:
    """A model whose outputs are flat rows in NumPy. Rows are numbered in the order of running."""

    layout: Layout  # known after the first run

    def __init__(
        self,
        model: Callable[..., PyTree],
        options: Options,
        advance: Callable[[int], Any] = lambda count: None,
    ) -> None:
        self.model, self.options, self.advance = model, options, advance
        self.count, self.chunk = 0, _FIRST_CHUNK
        self.eps = float(np.finfo(precision()).eps)

    def __call__(self, zs: Rows) -> Flat:
        """Run the model at each row."""
        labels = range(self.count, self.count + len(zs))
        outputs = evaluate(self.model, zs.astype(precision()), self.options, self.advance, labels)
        leaves, self.layout = jax.tree.leaves(outputs), Layout.of(outputs, 1)
        if not leaves or any(np.iscomplexobj(leaf) or not leaf.size for leaf in leaves):
            raise ValueError("The model must return real numbers, and no empty field.")
        self.count += len(zs)
        self.chunk = int(np.clip(_CHUNK_VALUES // sum(self.layout.sizes), 16, _LARGEST_CHUNK))
        return np.concatenate([leaf.reshape(len(zs), -1) for leaf in leaves], axis=1, dtype=float)

    def chunks(self, draw: Callable[[int], Rows], n: int) -> Iterator[tuple[Rows, Flat]]:
        """Draw and run `n` inputs, a few at a time."""
        while n > 0:
            zs = draw(min(n, self.chunk))
            n -= len(zs)
            yield zs, self(zs)


def shaped(layout: Layout, flat: np.ndarray) -> PyTree:
    """Flat results as an output, with any leading axes kept."""
    return jax.tree.map(jnp.asarray, layout.unflatten(flat))


def field_sums(layout: Layout, flat: np.ndarray) -> Float[np.ndarray, "*batch fields"]:
    """The sum over each field."""
    return np.stack([part.sum(axis=-1) for part in layout.split(flat)], axis=-1)


def one_a_field(layout: Layout) -> Layout:
    """The layout that has one number for each field."""
    return Layout(layout.treedef, ((),) * len(layout.shapes))


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """`top / bottom`, and zero where `bottom` is."""
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1.0), 0.0)


def check_level(level: float) -> float:
    """Convert a confidence level."""
    if fixed_number("level", level) >= 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95, not {level}.")
    return float(level)


def is_constant(
    study: Study, inputs: Inputs, std: np.ndarray, size: np.ndarray
) -> Bool[np.ndarray, " values"]:
    """Which values vary by round-off alone, given their deviation and their magnitude.

    A sum that cancels, such as a total momentum, is all round-off, and by size alone it looks
    like a quantity in small units. It differs in that a nudge to z changes it completely.
    """
    constant = std <= 64 * study.eps * size
    suspect = ~constant & (std <= 1e4 * study.eps * max(1.0, size.max()))
    if suspect.any():
        here, there = np.random.default_rng(0).random((2, 8 * _PROBES, inputs.dim))
        nudged = here + 1e-3 * (there - here)
        before, after = np.split(_quietly(study)(inputs.quantile(np.vstack([here, nudged]))), 2)
        constant |= suspect & (std <= 4 * np.sqrt(np.mean((after - before) ** 2, axis=0)))
    return constant


def unused_inputs(
    study: Study, inputs: Inputs, is_flat: np.ndarray, seen: Any = slice(None)
) -> tuple[str, ...]:
    """Of the inputs with zero derivative, those whose value changes nothing anywhere."""
    suspects = np.flatnonzero(is_flat)
    if not suspects.size:
        return ()
    here, there = np.random.default_rng(0).random((2, _PROBES, inputs.dim))
    moved = [np.where(np.arange(inputs.dim) == i, there, here) for i in suspects]
    try:
        flat = _quietly(study)(inputs.quantile(np.vstack([here, *moved])))[:, seen]
    except SweepError:  # the model fails far from the point of interest, so go by the derivative
        return tuple(inputs.names[i] for i in suspects)
    base, *others = np.split(flat, 1 + len(suspects))
    limit = 64 * study.eps * np.abs(base).max()
    return tuple(
        inputs.names[i] for i, f in zip(suspects, others) if np.abs(f - base).max() <= limit
    )


def unused_note(unused: Sequence[str]) -> list[str]:
    """The sentence that names the inputs without effect, if there are any."""
    if not unused:
        return []
    return [
        f"The model does not depend on {short_list(unused, 30)} at all. That says nothing of the "
        "physics if the model, or the cheap model inside a surrogate, cannot see them."
    ]


def warn_unused(unused: Sequence[str]) -> None:
    """Tell the caller of an analysis."""
    for note in unused_note(unused):
        warnings.warn(note, stacklevel=3)


def by_input(title: str, names: Sequence[str], fields: PyTree, notes: Sequence[str]) -> str:
    """A table with a row for each input and a column for each field, for a repr."""
    layout, columns = Layout.of(fields), np.array(jax.tree.leaves(fields))[:6]
    rows = list(range(len(names)))
    if len(names) > 20:
        rows = sorted(np.argsort(-np.abs(columns).max(axis=0))[:20].tolist())
        notes = [f"The 20 largest of {len(names)} inputs are shown.", *notes]
    width = max(len(names[row]) for row in rows)
    lines = [" " * width + "".join(f" {name:>12}" for name in layout.names[:6])]
    lines += [f"{names[i]:<{width}}" + "".join(f" {v:>12.3g}" for v in columns[:, i]) for i in rows]
    return "\n  ".join([title, *lines, *notes])


def _quietly(study: Study) -> Study:
    return Study(study.model, study.options)
