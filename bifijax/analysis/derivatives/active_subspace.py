"""The directions in z along which a model changes most."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from bifijax._shared.arrays import require_memory, short_list, whole_number
from bifijax._shared.frames import Contents, Result, along
from bifijax.analysis.derivatives.jacobians import Jacobians
from bifijax.analysis.derivatives.steps import conclude, sampled, varying
from bifijax.analysis.power_sums import PowerSums
from bifijax.analysis.reports import by_input, unused_note
from bifijax.analysis.scales import spreads
from bifijax.analysis.study import as_result, field_sums, ratio, shaped
from bifijax.sampling.inputs import Inputs, check_inputs
from bifijax.sampling.progress import progress_bar
from bifijax.sampling.sweep import Options

_UNBALANCED = 100.0  # the ratio of two fields' changes above which each is put on its own scale


@dataclasses.dataclass(frozen=True, repr=False)
class ActiveSubspace(Result):
    """The directions along which the output changes most (Constantine, 2015).

    Each input is measured in its standard deviations. If the fields' changes differ more than a
    hundredfold, as in SI units, each field is measured in its own, so that all count alike.

    Attributes:
        names: of the inputs.
        eigenvalues: the mean square derivative along each direction, summed over the output.
        directions: one unit vector a row, the most active first.
        profiles: the root mean square derivative along each direction; like the output, with a
            leading axis for the directions.
        dimension: how many directions hold 99% of the sum of the eigenvalues.
        unused: the names on which the model does not depend at all.
    """

    names: tuple[str, ...]
    eigenvalues: Float[Array, " dim"]
    directions: Float[Array, "dim dim"]
    profiles: PyTree
    dimension: int
    unused: tuple[str, ...]

    def _frame_contents(self) -> Contents:
        components = dict(zip(self.names, np.transpose(self.directions)))
        columns = along("direction", **{"eigenvalue": self.eigenvalues} | components)
        return Contents({"direction": range(1, len(self.eigenvalues) + 1)}, {}, columns)

    def _contents(self) -> Contents:
        axes = {**self._frame_contents().axes, "input": self.names}
        others = along("direction", eigenvalue=self.eigenvalues)
        others |= along("direction", "input", component=self.directions)
        return Contents(axes, along("direction", profile=self.profiles), others)

    def _table(self) -> str:
        title = f"Active subspace of dimension {self.dimension} in {len(self.names)} inputs"
        shown = self.directions[: min(max(self.dimension, 1), 3)]
        columns = {f"direction {i}": direction for i, direction in enumerate(shown, 1)}
        note = f"The eigenvalues are {short_list((f'{v:.2g}' for v in self.eigenvalues), 6)}."
        return by_input(title, self.names, columns, [note, *unused_note(self.unused)], "z.2f")


def active_subspace(
    model: Callable[..., PyTree],
    inputs: Inputs,
    n: int,
    *,
    key: PRNGKeyArray,
    design: str = "sobol",
    **options: Any,
) -> ActiveSubspace:
    """The directions in z along which the output changes most (Constantine, 2015).

    They are the eigenvectors of the mean of J'WJ, where J is the Jacobian with each input measured
    in its standard deviations. W is the identity or, if the fields' changes differ more than a
    hundredfold, gives each field a total of one.

    Args:
        model: any function from z to a pytree of arrays.
        inputs: the entries of z.
        n: the number of samples, each of which costs one Jacobian.
        key: from `jax.random.key(seed)`.
        design: as for `Inputs.sample`.
        options: those of `sweep`.

    Returns:
        An `ActiveSubspace`, with directions of shape (dim, dim).

    Raises:
        SweepError: naming the samples at which the model failed.
        ValueError: if an input is discrete.
    """
    check_inputs(inputs)
    n, how, products, outputs = whole_number("n", n), Options(**options), np.zeros(()), PowerSums()
    with progress_bar(n, how.progress, "derivatives") as advance:
        differentiate = Jacobians(model, inputs, how, advance)
        for _, flat, slopes in sampled(differentiate, n, key, design):
            size = 32 * inputs.dim * slopes[0].size
            require_memory(size, "The active subspace", "Let the model return fewer values.")
            outputs.add(flat)
            scaled = (slopes * spreads(inputs)[:, None]).T
            products = products + scaled @ scaled.swapaxes(1, 2) / n
    weights = _field_weights(differentiate, outputs, np.einsum("vii->v", products))
    matrix = np.einsum("v,vik->ik", weights, products)
    values, vectors = np.linalg.eigh(matrix)
    values, vectors = np.maximum(values[::-1], 0), vectors.T[::-1]
    vectors = vectors * np.sign(np.take_along_axis(vectors, np.abs(vectors).argmax(1)[:, None], 1))
    along = np.einsum("ki,vik->kv", vectors, products @ vectors.T)
    profiles = shaped(differentiate.layout, np.sqrt(np.maximum(along, 0)))
    dimension = int(np.sum(np.cumsum(values) - values < 0.99 * values.sum()))
    unused = conclude(differentiate, ~np.einsum("vii->iv", products).any(axis=1))
    return ActiveSubspace(
        inputs.names, as_result(values), jnp.asarray(vectors), profiles, dimension, unused
    )


def _field_weights(
    differentiate: Jacobians, outputs: PowerSums, energy: Float[np.ndarray, " values"]
) -> Float[np.ndarray, " values"]:
    """Ones, or what gives each field that varies a mean square derivative of one in all."""
    layout = differentiate.layout

    def is_balanced(totals: np.ndarray) -> bool:
        means = (totals / layout.sizes)[totals > 0]
        return not means.size or means.max() <= _UNBALANCED**2 * means.min()

    if outputs.count < 2 or is_balanced(field_sums(layout, energy)):
        return np.ones(len(energy))
    varies = varying(differentiate, outputs)
    totals = field_sums(layout, energy * varies)
    by_field = (totals > 0).astype(float) if is_balanced(totals) else ratio(1.0, totals)
    return varies * np.repeat(by_field, layout.sizes)
