"""The derivatives of a model at one input."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from bifijax._shared.frames import Contents, Result, along
from bifijax._shared.trees import by_name
from bifijax.analysis.derivatives.jacobians import Jacobians
from bifijax.analysis.derivatives.steps import conclude, one_point
from bifijax.analysis.reports import by_input, unused_note
from bifijax.analysis.scales import spreads
from bifijax.analysis.study import field_sums, one_a_field, shaped
from bifijax.sampling.inputs import Inputs, check_inputs
from bifijax.sampling.sweep import Options


@dataclasses.dataclass(frozen=True, repr=False)
class Sensitivity(Result):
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

    def _frame_contents(self) -> Contents:
        slopes = along("input", derivative=self.derivative, scaled=self.scaled)
        return Contents({"input": self.names}, slopes)

    def _contents(self) -> Contents:
        axes, slopes, _ = self._frame_contents()
        return Contents(axes, {**slopes, **along(value=self.value)}, along("input", z=self.z))

    def _table(self) -> str:
        title = "Sensitivity: each field's change for one standard deviation (root mean square)"
        return by_input(title, self.names, by_name(self.by_field), unused_note(self.unused))


def sensitivity(
    model: Callable[..., PyTree], inputs: Inputs, z: ArrayLike | None = None, **options: Any
) -> Sensitivity:
    """The derivative of every output with respect to every input, at one point.

    Here and in the other analyses, forward or reverse mode is chosen by shape, and a model that has
    neither gets central differences.

    Args:
        model: any function from z to a pytree of arrays.
        inputs: the entries of z, whose standard deviations scale the derivatives.
        z: the point, with shape (dim,); by default the inputs' medians.
        options: those of `sweep`.

    Returns:
        A `Sensitivity`. A derivative is in the field's unit over the input's.

    Raises:
        SweepError: if the model fails at `z`.
        ValueError: if an input is discrete.
    """
    check_inputs(inputs)
    point = one_point("z", z, inputs)
    differentiate = Jacobians(model, inputs, Options(**options), moves_fixed=True)
    (values,), (slopes,) = differentiate(point[None])
    layout, scaled = differentiate.layout, slopes * spreads(inputs)[:, None]
    by_field = shaped(one_a_field(layout), np.sqrt(field_sums(layout, scaled**2) / layout.sizes))
    unused = conclude(differentiate, ~slopes.any(axis=1))
    value, derivative, scaled = (shaped(layout, flat) for flat in (values, slopes, scaled))
    return Sensitivity(
        inputs.names, jnp.asarray(point), value, derivative, scaled, by_field, unused
    )
