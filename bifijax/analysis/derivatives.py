"""Sensitivity from derivatives: at one point, over all inputs, and along the best directions."""

import dataclasses
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray, PyTree

from bifijax._shared.arrays import real_array, require_memory, short_list, whole_number
from bifijax._shared.trees import by_name
from bifijax.analysis.jacobians import Jacobians
from bifijax.analysis.poincare import poincare_weights, unbounded_inputs
from bifijax.analysis.scales import spreads
from bifijax.analysis.statistics import PowerSums
from bifijax.analysis.study import (
    Flat,
    as_result,
    by_input,
    field_sums,
    is_constant,
    one_a_field,
    ratio,
    require_independence,
    shaped,
    unused_note,
)
from bifijax.sampling.batches import Rows
from bifijax.sampling.inputs import Inputs, check_inputs, generator
from bifijax.sampling.sweep import Options, progress_bar

_CHUNK = 256
_UNBALANCED = 100.0  # the ratio of two fields' changes above which each is put on its own scale


@dataclasses.dataclass(frozen=True, repr=False)
class Sensitivity:
    """Derivatives at one input.

    Attributes:
        names: of the inputs.
        z, value: the input, and the model's output there.
        derivative: like the output, with a leading axis for the inputs.
        scaled: the same times each input's standard deviation, so that inputs can be compared.
            It is zero for a fixed input.
        by_field: the root mean square of `scaled` over each field.
        unused: the names on which the model does not depend at all.
    """

    names: tuple[str, ...]
    z: Float[Array, " dim"]
    value: PyTree
    derivative: PyTree
    scaled: PyTree
    by_field: PyTree
    unused: tuple[str, ...]

    def __repr__(self) -> str:
        title = "Sensitivity: each field's change for one standard deviation (root mean square)"
        return by_input(title, self.names, by_name(self.by_field), unused_note(self.unused))


def sensitivity(
    model: Callable[..., PyTree], inputs: Inputs, z: ArrayLike | None = None, **options: Any
) -> Sensitivity:
    """The derivative of every output with respect to every input, by default at their medians.

    Here and in the other analyses, forward or reverse mode is chosen by shape, and a model that
    has neither gets central differences. `options` are those of `sweep`.
    """
    check_inputs(inputs)
    point = one_point("z", z, inputs)
    differentiate = Jacobians(model, inputs, Options(**options), moves_fixed=True)
    (values,), (slopes,) = differentiate(point[None])
    layout, scaled = differentiate.layout, slopes * spreads(inputs)[:, None]
    by_field = shaped(one_a_field(layout), np.sqrt(field_sums(layout, scaled**2) / layout.sizes))
    unused = _conclude(differentiate, ~slopes.any(axis=1))
    value, derivative, scaled = (shaped(layout, flat) for flat in (values, slopes, scaled))
    return Sensitivity(
        inputs.names, jnp.asarray(point), value, derivative, scaled, by_field, unused
    )


@dataclasses.dataclass(frozen=True, repr=False)
class DerivativeMeasures:
    """Derivative-based global measures (Sobol and Kucherenko, 2009).

    Attributes:
        names: of the inputs.
        mean_square: of each derivative; like the output, with a leading axis for the inputs.
            It is zero for a fixed input, which is never moved.
        total_bound: an upper bound on each total Sobol index, up to sampling error, shaped as
            `mean_square`. It is zero where the output is constant to round-off.
        by_field: that bound for each field as a whole.
        unused: the names on which the model does not depend at all.
    """

    names: tuple[str, ...]
    mean_square: PyTree
    total_bound: PyTree
    by_field: PyTree
    unused: tuple[str, ...]

    def __repr__(self) -> str:
        title = "Derivative measures: a bound on the total Sobol index of each field"
        return by_input(title, self.names, by_name(self.by_field), unused_note(self.unused))


def derivative_measures(
    model: Callable[..., PyTree],
    inputs: Inputs,
    n: int,
    *,
    key: PRNGKeyArray,
    design: str = "sobol",
    **options: Any,
) -> DerivativeMeasures:
    """Average the squared derivatives over `n` inputs. The bound needs a model without jumps."""
    check_inputs(inputs)
    remedy = "Use sobol_indices with those as one group, or active_subspace."
    require_independence(inputs, "The bound of derivative_measures", remedy)
    n, how = whole_number("n", n, least=2), Options(**options)
    outputs, sums = PowerSums(), np.zeros(())
    with progress_bar(n, how.progress, "derivatives") as advance:
        differentiate = Jacobians(model, inputs, how, advance)
        for zs, values, slopes in _sampled(differentiate, n, key, design):
            outputs.add(values)
            weights = np.stack([np.ones(zs.shape), poincare_weights(inputs, zs)])
            sums = sums + np.einsum("kni,niv->kiv", weights, slopes**2) / n
    layout, varies = differentiate.layout, _varying(differentiate, outputs)
    mean_square, energy, variance = sums[0], sums[1] * varies, outputs.std**2 * varies
    unused = _conclude(differentiate, ~mean_square.any(axis=1))
    if gapped := [name for name in unbounded_inputs(inputs, n) if name not in unused]:
        energy[inputs.positions(gapped)] = variance
        warnings.warn(
            f"The distribution of {short_list(gapped)} has a gap in its support, or nearly, in "
            "which no derivative is sampled. Its bound is therefore 1. Use sobol_indices.",
            stacklevel=2,
        )
    by_field = ratio(field_sums(layout, energy), field_sums(layout, variance))
    # The total indices add up to at least one, and so must their bounds.
    is_short = by_field.sum(axis=0) < (0.5 if n >= 32 else 0.05)
    if jumpy := short_list(np.array(layout.names)[is_short & (field_sums(layout, variance) > 0)]):
        warnings.warn(
            f"The derivatives explain too little of the variance of {jumpy}, so the bounds do not "
            "hold. The model has jumps, noise or a narrow feature. Use sobol_indices.",
            stacklevel=2,
        )
    return DerivativeMeasures(
        inputs.names,
        shaped(layout, mean_square),
        shaped(layout, ratio(energy, variance)),
        shaped(one_a_field(layout), by_field),
        unused,
    )


@dataclasses.dataclass(frozen=True, repr=False)
class ActiveSubspace:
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

    def __repr__(self) -> str:
        first = np.asarray(self.directions[0])
        order = [i for i in np.argsort(-np.abs(first)) if abs(first[i]) >= 0.01]
        lines = [
            f"Active subspace of dimension {self.dimension} in {len(self.names)} inputs",
            f"eigenvalues      {short_list((f'{v:.2g}' for v in self.eigenvalues), 6)}",
            f"first direction  {short_list((f'{self.names[i]} {first[i]:.2f}' for i in order), 8)}",
        ]
        return "\n  ".join(lines + unused_note(self.unused))


def active_subspace(
    model: Callable[..., PyTree],
    inputs: Inputs,
    n: int,
    *,
    key: PRNGKeyArray,
    design: str = "sobol",
    **options: Any,
) -> ActiveSubspace:
    """The eigenvectors of the mean of J'J over `n` inputs, where J is the Jacobian."""
    check_inputs(inputs)
    n, how, products, outputs = whole_number("n", n), Options(**options), np.zeros(()), PowerSums()
    with progress_bar(n, how.progress, "derivatives") as advance:
        differentiate = Jacobians(model, inputs, how, advance)
        for _, flat, slopes in _sampled(differentiate, n, key, design):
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
    unused = _conclude(differentiate, ~np.einsum("vii->iv", products).any(axis=1))
    return ActiveSubspace(
        inputs.names, as_result(values), jnp.asarray(vectors), profiles, dimension, unused
    )


def one_point(name: str, z: ArrayLike | None, inputs: Inputs) -> Float[np.ndarray, " dim"]:
    """Convert one input; None is the inputs' medians."""
    if z is None:
        return inputs.quantile(np.full((1, inputs.dim), 0.5))[0]
    point = np.asarray(real_array(name, z))
    if point.shape != (inputs.dim,) or not np.isfinite(point).all():
        raise ValueError(
            f"{name} must be {inputs.dim} finite numbers, but has shape {point.shape}."
        )
    return point


def _sampled(
    differentiate: Jacobians, n: int, key: PRNGKeyArray, design: str
) -> Iterator[tuple[Rows, Flat, np.ndarray]]:
    draw = differentiate.inputs.stream(design, generator(key))
    for start in range(0, n, _CHUNK):
        zs = draw(min(_CHUNK, n - start))
        yield zs, *differentiate(zs)


def _conclude(differentiate: Jacobians, is_flat: np.ndarray) -> tuple[str, ...]:
    """The unused inputs. Warn of them, and of derivatives that are in doubt."""
    unused = differentiate.unused(is_flat)
    differentiate.warn_of_doubts(unused)
    for note in unused_note(unused):
        warnings.warn(note, stacklevel=3)
    return unused


def _varying(differentiate: Jacobians, outputs: PowerSums) -> Bool[np.ndarray, " values"]:
    return ~is_constant(differentiate.plain, outputs.std, np.abs(outputs.mean) + outputs.std)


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
    varies = _varying(differentiate, outputs)
    totals = field_sums(layout, energy * varies)
    return varies * np.repeat(ratio(totals if is_balanced(totals) else 1.0, totals), layout.sizes)
