"""Sensitivity from derivatives: at one point, over all inputs, and along the best directions."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray, PyTree

from bifijax._shared.arrays import real_array, require_memory, short_list, whole_number
from bifijax.analysis.jacobians import Jacobians, spreads
from bifijax.analysis.statistics import PowerSums
from bifijax.analysis.study import (
    Flat,
    by_input,
    field_sums,
    is_constant,
    one_a_field,
    ratio,
    shaped,
    unused_inputs,
    unused_note,
    warn_unused,
)
from bifijax.sampling.inputs import Inputs, check_inputs, generator
from bifijax.sampling.runner import Rows
from bifijax.sampling.sweep import Options, progress_bar

_CHUNK = 256


@dataclasses.dataclass(frozen=True, repr=False)
class Sensitivity:
    """Derivatives at one input.

    Attributes:
        names: of the inputs.
        z, value: the input, and the model's output there.
        derivative: like the output, with a leading axis for the inputs.
        scaled: the same times each input's standard deviation, so that inputs can be compared.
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
        return by_input(title, self.names, self.by_field, unused_note(self.unused))


def sensitivity(
    model: Callable[..., PyTree], inputs: Inputs, z: ArrayLike | None = None, **options: Any
) -> Sensitivity:
    """The derivative of every output with respect to every input, by default at their medians.

    Here and in the other analyses, forward or reverse mode is chosen by shape, and a model that
    is not JAX gets central differences. `options` are those of `sweep`.
    """
    check_inputs(inputs)
    point = one_point("z", z, inputs)
    differentiate = Jacobians(model, inputs, Options(**options))
    (values,), (slopes,) = differentiate(point[None])
    layout, scaled = differentiate.layout, slopes * spreads(inputs)[:, None]
    by_field = shaped(one_a_field(layout), np.sqrt(field_sums(layout, scaled**2) / layout.sizes))
    warn_unused(unused := unused_inputs(differentiate.plain, inputs, ~slopes.any(axis=1)))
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
        return by_input(title, self.names, self.by_field, unused_note(self.unused))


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
    n, how = whole_number("n", n, least=2), Options(**options)
    outputs, sums = PowerSums(), np.zeros(())
    with progress_bar(n, how.progress, "derivatives") as advance:
        differentiate = Jacobians(model, inputs, how, advance)
        for zs, values, slopes in _sampled(differentiate, n, key, design):
            outputs.add(values)
            weights = np.stack([np.ones(zs.shape), _poincare_weights(inputs, zs)])
            sums = sums + np.einsum("kni,niv->kiv", weights, slopes**2) / n
    layout, study, std = differentiate.layout, differentiate.plain, outputs.std
    varies = ~is_constant(study, inputs, std, np.abs(outputs.mean) + std)
    mean_square, energy, variance = sums[0], sums[1] * varies, std**2 * varies
    by_field = ratio(field_sums(layout, energy), field_sums(layout, variance))
    warn_unused(unused := unused_inputs(study, inputs, ~mean_square.any(axis=1)))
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

    Each input is measured in its standard deviations.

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
    n, how, products = whole_number("n", n), Options(**options), np.zeros(())
    with progress_bar(n, how.progress, "derivatives") as advance:
        differentiate = Jacobians(model, inputs, how, advance)
        for _, _, slopes in _sampled(differentiate, n, key, design):
            size = 32 * inputs.dim * slopes[0].size
            require_memory(size, "The active subspace", "Let the model return fewer values.")
            scaled = (slopes * spreads(inputs)[:, None]).T
            products = products + scaled @ scaled.swapaxes(1, 2) / n
    matrix = products.sum(axis=0)
    values, vectors = np.linalg.eigh(matrix)
    values, vectors = np.maximum(values[::-1], 0), vectors.T[::-1]
    vectors = vectors * np.sign(np.take_along_axis(vectors, np.abs(vectors).argmax(1)[:, None], 1))
    along = np.einsum("ki,vik->kv", vectors, products @ vectors.T)
    profiles = shaped(differentiate.layout, np.sqrt(np.maximum(along, 0)))
    dimension = int(np.sum(np.cumsum(values) - values < 0.99 * values.sum()))
    warn_unused(unused := unused_inputs(differentiate.plain, inputs, np.diag(matrix) == 0))
    return ActiveSubspace(
        inputs.names, jnp.asarray(values), jnp.asarray(vectors), profiles, dimension, unused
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


def _poincare_weights(inputs: Inputs, zs: Rows) -> Float[np.ndarray, "n dim"]:
    """Weights w for which Var f <= E[w f'^2] along each input.

    A uniform input has the sharp constant. Any other is a function of a standard normal, whose
    constant is 1, and the chain rule gives the weight.
    """
    from scipy import stats

    columns = []
    for d, z in zip(inputs.distributions, zs.T):
        if d.dist.name == "uniform":
            columns.append(np.full(len(z), 12 * d.var() / np.pi**2))
        else:
            normal = stats.norm.ppf(np.minimum(d.cdf(z), d.sf(z)))
            columns.append(ratio(stats.norm.pdf(normal), d.pdf(z)) ** 2)
    return np.stack(columns, axis=1)
