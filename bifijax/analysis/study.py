"""What the analyses share: flat outputs in bounded chunks, and inputs that have no effect."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, PyTree

from bifijax._shared.arrays import fixed_number, precision, short_list
from bifijax._shared.errors import SweepError
from bifijax._shared.labels import check_order, names_of
from bifijax._shared.trees import Layout
from bifijax.sampling.batches import Rows
from bifijax.sampling.inputs import Inputs
from bifijax.sampling.sweep import Options, Sweeper

Flat = Float[np.ndarray, "n values"]

_FIRST_CHUNK, _LARGEST_CHUNK, _CHUNK_VALUES = 256, 8192, 2**20
_NUDGES = 32
_PROBES, _COMPILED_PROBES = 4, 32  # points at which an input is moved, to see if it is unused


class Study:
    """A model whose outputs are flat rows in NumPy. Rows are numbered in the order of running.

    `accept` sees the output's layout as early as it is known, and can raise before runs are spent.
    """

    layout: Layout  # known after the first run

    def __init__(
        self,
        model: Callable[..., PyTree],
        inputs: Inputs,
        options: Options,
        advance: Callable[[int], Any] = lambda count: None,
        is_cheap: bool = False,
        accept: Callable[[Layout], Any] = lambda layout: None,
    ) -> None:
        check_order(names_of(model), inputs.names)
        if hasattr(type(model), "__bifijax_check__"):  # a fitted model knows its inputs' range
            model.__bifijax_check__(inputs)  # type: ignore[attr-defined]
        self.sweeper = Sweeper(model, (inputs.dim,), options, is_cheap)
        self.inputs, self.advance = inputs, advance
        self.count, self.chunk = 0, _FIRST_CHUNK
        self.eps, self._accept = float(np.finfo(precision()).eps), accept
        if self.sweeper.layout is not None:
            accept(self.sweeper.layout)

    def __call__(self, zs: Rows, labels: Any = None) -> Flat:
        """Run the model at each row."""
        labels = range(self.count, self.count + len(zs)) if labels is None else labels
        self.count += len(zs)
        outputs = self.sweeper.evaluate(zs.astype(precision()), self.advance, labels, self._accept)
        self._accept(Layout.of(outputs, 1))  # a store may have had every row
        return self._flat(outputs)

    def attempt(self, zs: Rows) -> Flat:
        """Runs of the analysis's own choosing: not counted, and NaN where the model fails."""
        try:
            return self._flat(self.sweeper.evaluate(zs.astype(precision()), lambda count: None))
        except SweepError as error:
            return self.salvage(error, len(zs), sum(self.layout.sizes))

    def salvage(self, error: SweepError, count: int, width: int) -> Flat:
        """The rows of a sweep that failed in part, with NaN in those that failed."""
        flat = (
            np.full((count, width), np.nan) if error.outputs is None else self._flat(error.outputs)
        )
        flat[np.isnan(flat).any(axis=1)] = np.nan
        return flat

    def chunks(self, draw: Callable[[int], Rows], n: int) -> Iterator[tuple[Rows, Flat]]:
        """Draw and run `n` inputs, a few at a time."""
        while n > 0:
            zs = draw(min(n, self.chunk))
            n -= len(zs)
            yield zs, self(zs)

    def _flat(self, outputs: PyTree) -> Flat:
        leaves, self.layout = jax.tree.leaves(outputs), Layout.of(outputs, 1)
        if not leaves or any(np.iscomplexobj(leaf) or not leaf.size for leaf in leaves):
            raise ValueError("The model must return real numbers, and no empty field.")
        self.chunk = int(np.clip(_CHUNK_VALUES // sum(self.layout.sizes), 16, _LARGEST_CHUNK))
        return np.concatenate([leaf.reshape(len(leaf), -1) for leaf in leaves], 1, dtype=float)


def shaped(layout: Layout, flat: np.ndarray) -> PyTree:
    """Flat results as an output, with any leading axes kept."""
    return jax.tree.map(as_result, layout.unflatten(flat))


def as_result(values: np.ndarray) -> Any:
    """A JAX array, or NumPy's if float32 cannot hold it, as for a number density's variance."""
    size, limits = float(np.abs(values[np.isfinite(values)]).max(initial=0)), np.finfo(precision())
    fits = size == 0 or float(limits.tiny) <= size <= float(limits.max)
    return jnp.asarray(values) if fits else values


def field_maxima(layout: Layout, flat: Any) -> Float[np.ndarray, "*batch values"]:
    """At each value, the largest of its field."""
    maxima = np.stack([part.max(axis=-1) for part in layout.split(flat)], axis=-1)
    return np.repeat(maxima, layout.sizes, axis=-1)


def field_sums(layout: Layout, flat: np.ndarray) -> Float[np.ndarray, "*batch fields"]:
    """The sum over each field."""
    return np.stack([part.sum(axis=-1) for part in layout.split(flat)], axis=-1)


def one_a_field(layout: Layout) -> Layout:
    """The layout that has one number for each field."""
    return Layout(layout.treedef, ((),) * len(layout.shapes))


def ratio(top: np.ndarray | float, bottom: np.ndarray) -> np.ndarray:
    """`top / bottom`, and zero where `bottom` is."""
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1.0), 0.0)


def check_level(level: float) -> float:
    """Convert a confidence level."""
    if fixed_number("level", level) >= 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95, not {level}.")
    return float(level)


def is_constant(study: Study, std: np.ndarray, size: np.ndarray) -> Bool[np.ndarray, " values"]:
    """Which values vary by round-off alone, given their deviation and their magnitude.

    A sum that cancels, such as a total momentum, is all round-off, and by size alone it looks
    like a quantity in small units. It differs in that the least nudge to z changes it completely,
    while the same z gives it again. Sizes only decide where that test is worth its runs.
    """
    inputs, eps = study.inputs, study.eps
    constant = std <= 64 * eps * size
    may_cancel = (30 * std >= size) & (std <= 1e4 * eps * max(1.0, size.max()))
    suspect = ~constant & (may_cancel | (std <= 1e4 * eps * size))
    if suspect.any():
        here, there = np.random.default_rng(0).random((2, _NUDGES, inputs.dim))
        levels = np.vstack([here, here + eps**0.6 * (there - here), here[:2]])
        before, after, again = np.split(study.attempt(inputs.quantile(levels)), [_NUDGES, -2])
        jumps = np.sqrt(np.mean(np.nan_to_num(after - before) ** 2, axis=0))
        is_noisy = np.any(np.abs(again - before[:2]) > 0, axis=0)
        constant |= suspect & (std <= 4 * jumps) & ~is_noisy
    return constant


def have_no_effect(study: Study, suspects: Sequence[int], seen: Any = slice(None)) -> list[bool]:
    """Whether each of these inputs changes no value anywhere, each value on its own scale.

    Each is moved alone at a few points, to random values and to both ends of its range.
    """
    inputs, count = study.inputs, _COMPILED_PROBES if study.sweeper.runner.is_pure else _PROBES
    if not len(suspects):
        return []
    here, there = np.random.default_rng(0).random((2, count, inputs.dim))
    there[0], there[1] = 1e-3, 1 - 1e-3
    moved = [np.where(np.arange(inputs.dim) == i, there, here) for i in suspects]
    flat = study.attempt(inputs.quantile(np.vstack([here, *moved])))[:, seen]
    base, *others = np.split(flat, 1 + len(suspects))
    limit = 64 * study.eps * np.nan_to_num(np.abs(base)).max(axis=0)
    gaps = [np.abs(other - base) for other in others]
    return [bool(np.isfinite(gap).any() and not np.any(gap > limit)) for gap in gaps]


def require_independence(
    inputs: Inputs, analysis: str, remedy: str, groups: Sequence[Sequence[int]] = ()
) -> None:
    """Refuse correlated inputs, unless none of the `groups` splits a correlated set."""
    for tied in inputs.tied:
        if not groups or any(0 < len(set(tied) & set(group)) < len(tied) for group in groups):
            raise ValueError(
                f"{analysis} assumes independent inputs, but "
                f"{short_list((inputs.names[i] for i in tied), 30)} are correlated. {remedy}"
            )
