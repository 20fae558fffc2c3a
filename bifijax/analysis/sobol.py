"""Sobol indices, by the estimators of Saltelli et al. (2010) and Jansen (1999)."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, PRNGKeyArray, PyTree

from bifijax._shared.arrays import require_memory, short_list, whole_number
from bifijax._shared.trees import Layout, field_names
from bifijax.analysis.intervals import Scatter
from bifijax.analysis.study import (
    Flat,
    Study,
    by_input,
    check_level,
    field_sums,
    have_no_effect,
    is_constant,
    one_a_field,
    ratio,
    shaped,
    unused_note,
    warn_unused,
)
from bifijax.sampling.inputs import Inputs, check_inputs, generator, unit_design
from bifijax.sampling.sweep import Options, progress_bar

_SURE = 256  # rows


@dataclasses.dataclass(frozen=True, repr=False)
class SobolIndices:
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
        by_field: the same for each field as a whole, with its values weighted by variance.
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
    _by_field: "SobolIndices | None" = None

    @property
    def by_field(self) -> "SobolIndices":
        return self._by_field or self

    def __repr__(self) -> str:
        whole = self.by_field
        pairs = zip(field_names(whole.constant), jax.tree.leaves(whole.constant))
        constant = short_list(name for name, flag in pairs if flag)
        notes = [f"No variance beyond round-off: {constant}."] if constant else []
        title = "Sobol indices: the total index of each field"
        return by_input(title, self.names, whole.total, notes + unused_note(self.unused))


def sobol_indices(
    model: Callable[..., PyTree],
    inputs: Inputs,
    n: int,
    *,
    key: PRNGKeyArray,
    groups: Mapping[str, Sequence[str]] | None = None,
    design: str = "sobol",
    level: float = 0.95,
    **options: Any,
) -> SobolIndices:
    """First-order and total indices, from n * (inputs + 2) runs.

    Args:
        n: the base sample; best a power of two.
        groups: named sets of inputs to report on in place of single ones, such as `inputs.groups`.
        design: as for `Inputs.sample`.
        level: of the confidence intervals.
        options: those of `sweep`.
    """
    check_inputs(inputs)
    n, level, how = whole_number("n", n, least=2), check_level(level), Options(**options)
    if groups is None:
        groups = {name: [name] for name in inputs.names}
    if not isinstance(groups, Mapping) or not groups:
        raise ValueError("groups must be a dict from each group's name to the names of its inputs.")
    masks = [np.isin(np.arange(inputs.dim), inputs.positions(names)) for names in groups.values()]
    require_memory(64 * n * inputs.dim, f"A design of {n} rows", "Use a smaller n.")
    levels = unit_design(design, 2 * inputs.dim, generator(key))(n)
    a, b = (inputs.quantile(half) for half in np.hsplit(levels, 2))

    with progress_bar(n * (len(masks) + 2), how.progress, "Sobol indices") as advance:
        study = Study(model, inputs, how, advance)
        both = np.stack([study(a), study(b)])
        size, center = np.abs(both).max(axis=(0, 1)), both.mean(axis=(0, 1))
        varies = ~is_constant(study, (both - both[0, 0]).std(axis=(0, 1)), size)
        at_a, at_b = (both - center) * varies
        squares, layout = (at_a**2 + at_b**2) / 2, study.layout
        by_value, by_field, unused = [], [], []
        for name, mask in zip(groups, masks):
            change = (study(np.where(mask, b, a)) - both[0]) * varies
            if varies.any() and np.all(np.abs(change) <= 4 * study.eps * size):
                change[:] = 0
                # A small sample can miss an input that acts only in a corner of its range.
                if n >= _SURE or all(have_no_effect(study, np.flatnonzero(mask).tolist(), varies)):
                    unused.append(name)
            terms = at_b * change, change**2 / 2
            by_value.append([_share(term, squares, level) for term in terms])
            sums = field_sums(layout, np.stack([*terms, squares]))
            by_field.append([_share(term, sums[-1], level) for term in sums[:-1]])

    def result(layout: Layout, shares: list, variance: np.ndarray, whole: Any) -> SobolIndices:
        values, lower, upper = np.moveaxis(np.array(shares), (2, 1), (0, 1))
        first, total = (shaped(layout, value) for value in values)
        limits = [(shaped(layout, low), shaped(layout, high)) for low, high in zip(lower, upper)]
        rest = shaped(layout, variance), shaped(layout, variance == 0), tuple(unused), whole
        return SobolIndices(tuple(groups), first, total, level, limits[0], limits[1], *rest)

    warn_unused(unused)
    variance = squares.mean(axis=0)
    whole = result(one_a_field(layout), by_field, field_sums(layout, variance) / layout.sizes, None)
    return result(layout, by_value, variance, whole)


def _share(terms: Flat, squares: Flat, level: float) -> Float[np.ndarray, "3 values"]:
    """The ratio of two means, and its lower and upper limit.

    Its scatter is that of the jackknife, which leaves out one row at a time.
    """
    top, bottom = terms.sum(axis=0), squares.sum(axis=0)
    share = ratio(top, bottom)
    influences = (len(terms) - 1) * (share - ratio(top - terms, bottom - squares))
    below, above = Scatter.of(influences).reach(level)
    return np.array([share, share - below, share + above])
