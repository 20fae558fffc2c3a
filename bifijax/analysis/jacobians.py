"""A model's values and derivatives, by automatic differentiation or by differences."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from bifijax._shared.arrays import is_traced, precision
from bifijax._shared.trees import ByIdentity, Layout
from bifijax.analysis.study import Flat, Study
from bifijax.sampling.inputs import Inputs
from bifijax.sampling.runner import Rows, runner_for
from bifijax.sampling.sweep import Options

_REVERSE_COST = 3  # of one reverse pass, in forward-mode passes


class Jacobians:
    """zs -> the flat outputs, and their derivatives as (row, input, value)."""

    layout: Layout  # known after the first run

    def __init__(
        self,
        model: Callable[..., PyTree],
        inputs: Inputs,
        options: Options,
        advance: Callable[[int], Any] = lambda count: None,
    ) -> None:
        for name, distribution in zip(inputs.names, inputs.distributions):
            if not hasattr(distribution.dist, "pdf"):
                raise ValueError(f"Input {name!r} is discrete, so nothing has a derivative in it.")
        self.inputs, self.advance = inputs, advance
        self.plain, self.exact = Study(model, options), None
        if runner_for(model, (inputs.dim,), options.jit).is_compiled:
            self.exact = Study(_differentiated(ByIdentity(model)), options, advance)

    def __call__(self, zs: Rows) -> tuple[Flat, Float[np.ndarray, "n dim values"]]:
        if self.exact is None:
            return self._by_differences(zs)
        flat, both = self.exact(zs), self.exact.layout
        self.layout = Layout(both.treedef.children()[0], both.shapes[:-1])
        values, slopes = np.hsplit(flat, [sum(self.layout.sizes)])
        return values, slopes.reshape(len(zs), self.inputs.dim, -1)

    def _by_differences(self, zs: Rows) -> tuple[Flat, Float[np.ndarray, "n dim values"]]:
        """Central differences, made one-sided at the edge of the support."""
        values, slopes = self.plain(zs), []
        for i, step in enumerate(np.diag(self.plain.eps ** (1 / 3) * spreads(self.inputs))):
            ends = [
                np.clip(zs + s * step, *self.inputs.support).astype(precision()) for s in (1, -1)
            ]
            slopes.append((self.plain(ends[0]) - self.plain(ends[1])) / (ends[0] - ends[1])[:, [i]])
        self.layout = self.plain.layout
        self.advance(len(zs))
        return values, np.stack(slopes, axis=1)


def spreads(inputs: Inputs) -> Float[np.ndarray, " dim"]:
    """Each input's standard deviation, or that of a normal with its quartiles if it has none."""
    std = np.array([d.std() for d in inputs.distributions])
    quartiles = np.array([d.ppf([0.25, 0.75]) for d in inputs.distributions])
    return np.where(np.isfinite(std), std, np.diff(quartiles)[:, 0] / 1.349)


@dataclasses.dataclass(frozen=True, eq=False)
class _Differentiated:
    model: Callable[..., PyTree]

    def __call__(self, z: Float[Array, " dim"]) -> tuple[PyTree, Float[Array, "dim values"]]:
        def flat(z: Array) -> tuple[Array, PyTree]:
            output = self.model(z)
            return Layout.of(output).flatten(output), output

        if not is_traced(z):
            self.model(z)  # a failed row is run again on values, so that the model can say why
        values = jax.eval_shape(flat, z)[0].size
        mode = jax.jacrev if _REVERSE_COST * values < len(z) else jax.jacfwd
        slopes, output = mode(flat, has_aux=True)(z)
        return output, jnp.transpose(slopes)


@functools.lru_cache(maxsize=8)
def _differentiated(model: ByIdentity) -> _Differentiated:
    """The same object for the same model, so that it is compiled once."""
    return _Differentiated(model.value)
