"""Bounds on the total Sobol indices, from mean square derivatives."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import PRNGKeyArray, PyTree

from bifijax._shared.arrays import short_list, whole_number
from bifijax._shared.frames import Contents, Result, along
from bifijax._shared.trees import by_name
from bifijax.analysis.derivatives.jacobians import Jacobians
from bifijax.analysis.derivatives.poincare import poincare_weights, unbounded_inputs
from bifijax.analysis.derivatives.steps import conclude, sampled, varying
from bifijax.analysis.power_sums import PowerSums
from bifijax.analysis.reports import by_input, unused_note
from bifijax.analysis.study import field_sums, one_a_field, ratio, require_independence, shaped
from bifijax.sampling.inputs import Inputs, check_inputs
from bifijax.sampling.progress import progress_bar
from bifijax.sampling.sweep import Options


@dataclasses.dataclass(frozen=True, repr=False)
class DerivativeMeasures(Result):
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

    def _contents(self) -> Contents:
        found = along("input", mean_square=self.mean_square, total_bound=self.total_bound)
        return Contents({"input": self.names}, found)

    def _table(self) -> str:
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
    """Bound the total Sobol indices by mean square derivatives (Sobol and Kucherenko, 2009).

    For a model without jumps, and the `weight` of Poincare's inequality for input i::

        total index <= mean of (weight * (d output / d z_i)^2) / variance

    Args:
        model: any function from z to a pytree of arrays.
        inputs: the entries of z.
        n: the number of samples, each of which costs one Jacobian.
        key: from `jax.random.key(seed)`.
        design: as for `Inputs.sample`.
        options: those of `sweep`.

    Returns:
        `DerivativeMeasures`, shaped like the output with a leading axis for the inputs.

    Raises:
        SweepError: naming the samples at which the model failed.
        ValueError: if inputs are correlated or discrete.
    """
    check_inputs(inputs)
    remedy = "Use sobol_indices with those as one group, or active_subspace."
    require_independence(inputs, "The bound of derivative_measures", remedy)
    n, how = whole_number("n", n, least=2), Options(**options)
    outputs, sums = PowerSums(), np.zeros(())
    with progress_bar(n, how.progress, "derivatives") as advance:
        differentiate = Jacobians(model, inputs, how, advance)
        for zs, values, slopes in sampled(differentiate, n, key, design):
            outputs.add(values)
            weights = np.stack([np.ones(zs.shape), poincare_weights(inputs, zs)])
            sums = sums + np.einsum("kni,niv->kiv", weights, slopes**2) / n
    layout, varies = differentiate.layout, varying(differentiate, outputs)
    mean_square, energy, variance = sums[0], sums[1] * varies, outputs.std**2 * varies
    unused = conclude(differentiate, ~mean_square.any(axis=1))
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
