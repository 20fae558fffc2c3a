"""Sobol indices, by the estimators of Saltelli et al. (2010) and Jansen (1999).

A and B are two samples. A_i is A with input i taken from B, and B_i is B with input i from A. With
the changes d_i = f(A_i) - f(A) and e_i = f(B_i) - f(B), the shares of the variance V are

    first_i = E[f(B) d_i] / V,   total_i = E[d_i^2] / 2V,   second_ij = E[d_i e_j + d_j e_i] / 2V.

The last is Saltelli's (2002) pair of estimates, with the two first-order parts taken out row by
row. It is thus exactly zero for an input that has no effect.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, PRNGKeyArray, PyTree

from bifijax._shared.arrays import require_memory, short_list, whole_number
from bifijax._shared.frames import Contents, Result, along
from bifijax._shared.trees import Layout, by_name
from bifijax.analysis.power_sums import PowerSums
from bifijax.analysis.reports import by_input, unused_note, warn_unused
from bifijax.analysis.study import (
    Flat,
    Study,
    check_level,
    field_sums,
    have_no_effect,
    is_constant,
    one_a_field,
    ratio,
    require_independence,
    shaped,
)
from bifijax.sampling.batches import Rows
from bifijax.sampling.inputs import Inputs, check_inputs, generator, unit_design
from bifijax.sampling.progress import progress_bar
from bifijax.sampling.sweep import Options

_SURE = 256  # rows


@dataclasses.dataclass(frozen=True, repr=False)
class SobolIndices(Result):
    """Shares of the output's variance.

    Attributes:
        names: of the inputs, or of the groups.
        first: the share that each explains alone, like the output with a leading axis of names.
        total: the share in which each takes part, shaped as `first`.
        first_interval, total_interval: (lower, upper) confidence limits at `level`. They allow
            for a small and skewed sample. They treat its rows as independent, so they are on the
            safe side for a large Sobol design.
        variance: like the output, and zero where `constant`.
        constant: where the output varies by round-off alone. The indices there are zero.
        unused: the names on which the model does not depend at all.
        second, second_interval: the share that each pair explains beyond its two first-order
            ones, with two leading axes of names: symmetric, and zero on the diagonal. They are
            None unless `second_order` was asked for.
    """

    names: tuple[str, ...]
    first: PyTree
    total: PyTree
    level: float
    first_interval: tuple[PyTree, PyTree]
    total_interval: tuple[PyTree, PyTree]
    variance: PyTree
    constant: PyTree
    unused: tuple[str, ...]
    _by_field: SobolIndices | None = None
    second: PyTree = None
    second_interval: tuple[PyTree, PyTree] | None = None

    @property
    def by_field(self) -> SobolIndices:
        """The same indices for each field as a whole, with its values weighted by variance."""
        return self._by_field or self

    def _frame_contents(self) -> Contents:
        return Contents({"input": self.names}, self._orders("first", "total", axes=["input"]))

    def _contents(self) -> Contents:
        axes, found, _ = self._frame_contents()
        if self.second is not None:
            axes = {**axes, "other_input": self.names}
            found = {**found, **self._orders("second", axes=list(axes))}
        return Contents(axes, {**found, **along(variance=self.variance)})

    def _orders(self, *orders: str, axes: list[str]) -> dict[str, Any]:
        trees = {order: getattr(self, order) for order in orders}
        for order in orders:
            trees[f"{order}_lower"], trees[f"{order}_upper"] = getattr(self, f"{order}_interval")
        return along(*axes, **trees)

    def _table(self) -> str:
        whole = self.by_field
        first, total = by_name(whole.first), by_name(whole.total)
        constant = short_list(name for name, flag in by_name(whole.constant).items() if flag)
        notes = [f"No variance beyond round-off: {constant}."] if constant else []
        title, columns = "Sobol indices: the total index of each field", total
        if len(total) <= 3:
            title, columns = "Sobol indices: shares of the variance", {}
            for field in total:
                name = f"{field}: " if len(total) > 1 else ""
                columns |= {f"{name}first": first[field], f"{name}total": total[field]}
        for field, second in list(by_name(whole.second).items())[:3]:
            found = (
                f"{name} {second[pair]:z.3f}" for name, pair in largest_pairs(self.names, second)
            )
            notes.append(f"Largest of second order in {field}: {', '.join(found) or 'none'}.")
        return by_input(title, self.names, columns, notes + unused_note(self.unused), "z.3f")


def largest_pairs(names: Sequence[str], second: Any) -> list[tuple[str, tuple[int, int]]]:
    """The names and places of up to three pairs that interact most, if by 0.1% of the variance."""
    shares = np.asarray(second)
    pairs = sorted(itertools.combinations(range(len(names)), 2), key=lambda pair: -shares[pair])
    return [(f"{names[i]} & {names[j]}", (i, j)) for i, j in pairs[:3] if shares[i, j] >= 1e-3]


def sobol_indices(
    model: Callable[..., PyTree],
    inputs: Inputs,
    n: int,
    *,
    key: PRNGKeyArray,
    groups: Mapping[str, Sequence[str]] | None = None,
    design: str = "sobol",
    level: float = 0.95,
    second_order: bool = False,
    **options: Any,
) -> SobolIndices:
    """The share of the output's variance that each input explains, alone and in all.

    The estimators are those of Saltelli and others (2010) and of Jansen (1999). They take n *
    (inputs + 2) runs. A fixed input gets zeros.

    Args:
        model: any function from z to a pytree of arrays.
        inputs: the entries of z.
        n: the base sample; best a power of two.
        key: from `jax.random.key(seed)`.
        groups: named sets of inputs to report on in place of single ones, such as `inputs.groups`.
        design: as for `Inputs.sample`.
        level: of the confidence intervals.
        second_order: also give the index of each pair, for n * inputs more runs.
        options: those of `sweep`.

    Returns:
        `SobolIndices`, shaped like the output with a leading axis for the inputs. They have no
            unit.

    Raises:
        SweepError: naming the samples at which the model failed.
        ValueError: if correlated inputs are not in one group.

    Example:
        >>> inputs, key = bj.Inputs.uniform(["a", "b"]), jax.random.key(0)
        >>> print(bj.sobol_indices(lambda z: 2 * z[0] + z[1], inputs, 1024, key=key).total.round(2))
        [0.8 0.2]
    """
    check_inputs(inputs)
    n, level, how = whole_number("n", n, least=2), check_level(level), Options(**options)
    masks = _masks(inputs, groups, second_order)
    require_memory(64 * n * inputs.dim, f"A design of {n} rows", "Use a smaller n.")
    levels = unit_design(design, 2 * inputs.dim, generator(key))(n)
    a, b = (inputs.from_unit_cube(half) for half in np.hsplit(levels, 2))

    moved = sum(bool(mask.any()) for mask in masks.values()) * (2 if second_order else 1)
    with progress_bar(n * (moved + 2), how.progress, "Sobol indices") as advance:
        samples = _Samples(Study(model, inputs, how, advance), a, b, level)
        if second_order:
            size = 24 * len(masks) * samples.squares.size
            require_memory(size, "Second order", "Use a smaller n, groups, or fewer outputs.")
        singles, changes, unused = [], [], []
        for name, mask in masks.items():
            change = samples.change(mask, 0)
            if mask.any() and samples.is_unused(mask, change):
                unused.append(name)
            singles.append([samples.share(samples.at_b * change), samples.share(change**2 / 2)])
            if second_order:
                changes.append((change, samples.change(mask, 1)))
    warn_unused(unused)

    # Each is (value and limits, names[, names], every value and then every field).
    shares = dict(zip(("first", "total"), np.moveaxis(np.array(singles), 0, 2)))
    if second_order:
        shares["second"] = np.zeros((3, len(masks), *shares["first"].shape[1:]))
        for (i, (d_i, e_i)), (j, (d_j, e_j)) in itertools.combinations(enumerate(changes), 2):
            pair = samples.share((d_i * e_j + d_j * e_i) / 2)
            shares["second"][:, i, j] = shares["second"][:, j, i] = pair

    def result(layout: Layout, part: slice, variance: np.ndarray, whole: Any) -> SobolIndices:
        found = {"variance": shaped(layout, variance), "constant": shaped(layout, variance == 0)}
        for name, share in shares.items():
            value, lower, upper = (shaped(layout, x[..., part]) for x in share)
            found |= {name: value, f"{name}_interval": (lower, upper)}
        return SobolIndices(
            tuple(masks), level=level, unused=tuple(unused), _by_field=whole, **found
        )

    layout, variance = samples.layout, samples.squares.mean(axis=0)
    of_values, of_fields = slice(len(variance)), slice(len(variance), None)
    whole = result(
        one_a_field(layout), of_fields, field_sums(layout, variance) / layout.sizes, None
    )
    return result(layout, of_values, variance, whole)


def _masks(
    inputs: Inputs, groups: Mapping[str, Sequence[str]] | None, second_order: bool
) -> dict[str, Bool[np.ndarray, " dim"]]:
    """The uncertain inputs of each group."""
    if groups is None:
        groups = {name: [name] for name in inputs.names}
    if not isinstance(groups, Mapping) or not groups:
        raise ValueError("groups must be a dict from each group's name to the names of its inputs.")
    places = [inputs.positions(names) for names in groups.values()]
    remedy = "Put them in one group. In Python, pass groups=, as in groups=inputs.groups."
    require_independence(inputs, "A Sobol index", remedy, places)
    masks = np.array([np.isin(np.arange(inputs.dim), own) for own in places]) & ~inputs.is_fixed
    if second_order and (shared := short_list(np.array(inputs.names)[masks.sum(axis=0) > 1])):
        raise ValueError(f"second_order needs groups that do not overlap, but they share {shared}.")
    return dict(zip(groups, masks))


class _Samples:
    """The model at A and B, less its mean, and zero where it varies by round-off alone."""

    def __init__(self, study: Study, a: Rows, b: Rows, level: float) -> None:
        self._study, self._points, self._level = study, (a, b), level
        both = self._outputs = np.stack([study(a), study(b)])
        self.layout, self._size = study.layout, np.abs(both).max(axis=(0, 1))
        self._varies = ~is_constant(study, (both - both[0, 0]).std(axis=(0, 1)), self._size)
        at_a, self.at_b = (both - both.mean(axis=(0, 1))) * self._varies
        self.squares = (at_a**2 + self.at_b**2) / 2
        self._field_squares = field_sums(self.layout, self.squares)

    def change(self, mask: Bool[np.ndarray, " dim"], side: int) -> Flat:
        """d_i for the side 0, and e_i for the side 1. It is zero if it is all round-off."""
        if mask.any():
            mixed = np.where(mask, self._points[1 - side], self._points[side])
            change = (self._study(mixed) - self._outputs[side]) * self._varies
            if np.any(np.abs(change) > 4 * self._study.eps * self._size):
                return change
        return np.zeros(self.squares.shape)

    def is_unused(self, mask: Bool[np.ndarray, " dim"], change: Flat) -> bool:
        """A small sample can miss an input that acts only in a corner of its range."""
        if change.any() or not self._varies.any():
            return False
        suspects = np.flatnonzero(mask).tolist()
        return len(change) >= _SURE or all(have_no_effect(self._study, suspects, self._varies))

    def share(self, terms: Flat) -> Float[np.ndarray, "3 values+fields"]:
        """The mean of `terms` over the variance, with its limits: by value, and then by field."""
        by_field = _share(field_sums(self.layout, terms), self._field_squares, self._level)
        return np.hstack([_share(terms, self.squares, self._level), by_field])


def _share(terms: Flat, squares: Flat, level: float) -> Float[np.ndarray, "3 values"]:
    """The ratio of two means, and its lower and upper limit.

    Its scatter is that of the jackknife: each of the n rows has the influence
    (n - 1) (share - the share without that row).
    """
    top, bottom = terms.sum(axis=0), squares.sum(axis=0)
    share = ratio(top, bottom)
    influences = (len(terms) - 1) * (share - ratio(top - terms, bottom - squares))
    sums = PowerSums()
    sums.add(influences)
    below, above = sums.scatter.margins(level)
    return np.array([share, share - below, share + above])
