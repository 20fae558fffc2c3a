"""The one number that a study in SI units is about, with its spread and its Sobol indices."""

from typing import Any

import numpy as np
from jaxtyping import PRNGKeyArray

from bifijax.analysis.sobol import SobolIndices, sobol_indices
from bifijax.cli.results import Results


def indices_of(results: Results, samples: int, key: PRNGKeyArray) -> SobolIndices:
    """The indices, from a base of at least so many samples."""
    base = 1 << (max(samples, 2) - 1).bit_length()  # a Sobol design is best at a power of two
    return sobol_indices(results.sampled, results.case.inputs, base, key=key)


def describe(
    results: Results, indices: SobolIndices, name: str, title: str, unit: str, style: str
) -> tuple[dict[str, Any], list[str]]:
    """The field `name` for the summary, and as text in which its values have the format `style`."""
    moments = results.statistics
    first, total = (np.asarray(tree[name]) for tree in (indices.first, indices.total))
    found: dict[str, Any] = {
        "mean": float(moments.mean[name]),
        "std": float(moments.std[name]),
        "mean_error": float(moments.mean_error[name]),
        "surrogate_error": float(results.validation.error[name]),
        "sobol_first": dict(zip(indices.names, first.tolist())),
        "sobol_total": dict(zip(indices.names, total.tolist())),
    }
    margin = np.max(np.abs(np.array([end[name] for end in indices.total_interval]) - total))
    heading = f"Sobol indices of the {name.replace('_', ' ')}:"
    lines = [
        f"{title}: {found['mean']:{style}} {unit}, "
        f"with a standard deviation of {found['std']:{style}} {unit}",
        f"  error of the mean: {found['mean_error']:.2g} {unit} from {moments.n} samples, "
        f"and {found['surrogate_error']:.2g} {unit} from the surrogate",
        f"{heading:<32}{'first':>7}{'total':>8}",
        *(f"  {n:<30}{a:>z7.3f}{b:>8.3f}" for n, a, b in zip(indices.names, first, total)),
        f"  The total indices are within {margin:.2f}, with {indices.level:.0%} confidence.",
    ]
    return found, lines
