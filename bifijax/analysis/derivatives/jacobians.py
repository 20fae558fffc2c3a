"""A model's values and derivatives, by automatic differentiation or by differences."""

import dataclasses
import functools
import pathlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from bifijax._shared.arrays import is_traced
from bifijax._shared.cautions import caution, collected
from bifijax._shared.errors import SweepError
from bifijax._shared.fields import later_field, without_extras
from bifijax._shared.trees import ByIdentity, Layout
from bifijax.analysis.derivatives.differences import Differences
from bifijax.analysis.study import Flat, Study, field_maxima, have_no_effect
from bifijax.sampling.batches import Rows
from bifijax.sampling.inputs import Inputs
from bifijax.sampling.marginals import is_discrete
from bifijax.sampling.store.folder import holds_model_of_class
from bifijax.sampling.sweep import Options

Slopes = Float[np.ndarray, "n dim values"]

_REVERSE_COST = 3  # of one reverse pass, in forward-mode passes


class Jacobians:
    """zs -> the flat outputs, and their derivatives as (row, input, value).

    JAX differentiates the model if it can, in whichever mode the model has. Differences serve a
    model with neither, a row whose derivative is not finite, and an input that JAX takes to have
    no effect on a field although it has one, as behind `stop_gradient`.

    A fixed input gets zeros, unless `moves_fixed`.
    """

    def __init__(
        self,
        model: Callable[..., PyTree],
        inputs: Inputs,
        options: Options,
        advance: Callable[[int], Any] = lambda count: None,
        moves_fixed: bool = False,
    ) -> None:
        for name, distribution in zip(inputs.names, inputs.distributions):
            if is_discrete(distribution):
                raise ValueError(f"Input {name!r} is discrete, so nothing has a derivative in it.")
        self.inputs, self._advance = inputs, advance
        self._is_held = inputs.is_fixed & (not moves_fixed)
        for_values, for_derivatives = _two_stores(options)
        self.plain = Study(model, inputs, for_values)
        self._exact = _by_jax(self.plain, for_derivatives, advance)
        self.differences = Differences(self.plain)
        self._is_hidden: dict[int, np.ndarray] = {}  # by input, the values that differences move
        self._count = 0

    @property
    def layout(self) -> Layout:
        """That of the output, after the first run."""
        return self.plain.layout

    def __call__(self, zs: Rows) -> tuple[Flat, Slopes]:
        labels = self._count + np.arange(len(zs))
        self._count += len(zs)
        if self._exact is None:
            found = self._by_differences(zs, labels)
            self._advance(len(zs))
            return found
        values, slopes = self._automatic(self._exact, zs, labels)
        slopes[:, self._is_held] = 0
        for i, is_flat in enumerate(self._without_derivative(values, slopes)):
            if self._is_held[i]:
                continue
            if is_flat.any() and i not in self._is_hidden:
                is_sloped = self.differences.is_sloped(zs, values, i)
                self._is_hidden[i] = field_maxima(self.layout, is_sloped)
            if np.any(is_hidden := is_flat & self._is_hidden.get(i, False)):
                slopes[:, i, is_hidden] = self.differences(zs, values, i)[:, is_hidden]
        return values, slopes

    def unused(self, is_flat: np.ndarray, seen: Any = slice(None)) -> tuple[str, ...]:
        """Of the inputs with zero derivative, those whose value changes nothing anywhere."""
        suspects = np.flatnonzero(is_flat & ~self.inputs.is_fixed).tolist()
        verdicts = have_no_effect(self.plain, suspects, seen)
        return tuple(self.inputs.names[i] for i, is_idle in zip(suspects, verdicts) if is_idle)

    def _without_derivative(self, values: Flat, slopes: Slopes) -> Bool[np.ndarray, "dim values"]:
        """The fields in which JAX finds only zeros, unless they are zero and another moves."""
        has_slope = field_maxima(self.layout, slopes.any(axis=0))
        has_value = field_maxima(self.layout, values.any(axis=0))
        return ~has_slope & (has_value | ~has_slope.any(axis=1, keepdims=True))

    def _automatic(self, exact: Study, zs: Rows, labels: np.ndarray) -> tuple[Flat, Slopes]:
        assert self.plain.sweeper.layout is not None
        self.plain.layout = self.plain.sweeper.layout
        width = sum(self.layout.sizes)
        try:
            flat, failed = exact(zs, labels), []
        except SweepError as error:
            flat = exact.salvage(error, len(zs), width * (1 + self.inputs.dim))
            failed = np.flatnonzero(np.isnan(flat).any(axis=1)).tolist()
        values, slopes = flat[:, :width], flat[:, width:].reshape(len(zs), self.inputs.dim, width)
        if failed:
            values[failed], slopes[failed] = self._by_differences(zs[failed], labels[failed])
        return values, slopes

    def _by_differences(self, zs: Rows, labels: np.ndarray) -> tuple[Flat, Slopes]:
        values = self.plain(zs, labels)
        slopes = [
            np.zeros(values.shape) if is_held else self.differences(zs, values, i)
            for i, is_held in enumerate(self._is_held)
        ]
        return values, np.stack(slopes, axis=1)


def _two_stores(options: Options) -> tuple[Options, Options]:
    """Values and derivatives are the runs of two models, so one of them gets an inner folder."""
    if options.store is None:
        return options, options
    folder = pathlib.Path(options.store)
    if holds_model_of_class(folder, _Differentiated.__name__):  # as in a version 1 store
        return options._replace(store=folder / "values"), options
    return options, options._replace(store=folder / "derivatives")


def _by_jax(plain: Study, options: Options, advance: Callable[[int], Any]) -> Study | None:
    """A study of the derivatives in the cheaper mode that the model has, if it has any."""
    runner = plain.sweeper.runner
    if (layout := plain.sweeper.layout) is None:
        return None
    values = sum(layout.sizes)
    modes = [jax.jacrev, jax.jacfwd]
    for mode in modes if _REVERSE_COST * values < plain.inputs.dim else modes[::-1]:
        model = _differentiated(ByIdentity(runner.model), mode)
        study = Study(model, plain.inputs, options, advance)
        if study.sweeper.runner.program is not None:
            return study
    return None


@dataclasses.dataclass(frozen=True, eq=False)
class _Differentiated:
    model: Callable[..., PyTree]
    mode: Any = later_field(None, derived=True)  # it does not change the result

    def __call__(self, z: Float[Array, " dim"]) -> tuple[PyTree, Float[Array, "dim values"]]:
        def flat(z: Array) -> tuple[Array, Any]:
            with collected() as flags:
                output = without_extras(self.model(z))
            return Layout.of(output).flatten(output), (output, flags)

        if not is_traced(z):
            raise ValueError("The derivative is not finite.")  # differences take over
        slopes, (output, flags) = self.mode(flat, has_aux=True)(z)
        caution(flags)
        return output, jnp.transpose(slopes)


@functools.lru_cache(maxsize=8)
def _differentiated(model: ByIdentity, mode: Any) -> _Differentiated:
    """The same object for the same model, so that it is compiled once."""
    return _Differentiated(model.value, mode)
