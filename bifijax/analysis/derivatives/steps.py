"""The steps that the analyses from derivatives share."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import ArrayLike, Bool, Float, PRNGKeyArray

from bifijax._shared.arrays import real_array
from bifijax._shared.labels import matched
from bifijax.analysis.derivatives.jacobians import Jacobians
from bifijax.analysis.power_sums import PowerSums
from bifijax.analysis.reports import warn_unused
from bifijax.analysis.study import Flat, is_constant
from bifijax.sampling.batches import Rows
from bifijax.sampling.inputs import Inputs, generator

_CHUNK = 256


def one_point(name: str, z: ArrayLike | None, inputs: Inputs) -> Float[np.ndarray, " dim"]:
    """Convert one input; None is the inputs' medians."""
    if z is None:
        return inputs.quantile(np.full((1, inputs.dim), 0.5))[0]
    point = np.asarray(real_array(name, matched(name, z, inputs.names)))
    if point.shape != (inputs.dim,) or not np.isfinite(point).all():
        raise ValueError(
            f"{name} must be {inputs.dim} finite numbers, but has shape {point.shape}."
        )
    return point


def sampled(
    differentiate: Jacobians, n: int, key: PRNGKeyArray, design: str
) -> Iterator[tuple[Rows, Flat, np.ndarray]]:
    """The inputs, the outputs and their derivatives at `n` samples, a few at a time."""
    draw = differentiate.inputs.stream(design, generator(key))
    for start in range(0, n, _CHUNK):
        zs = draw(min(_CHUNK, n - start))
        yield zs, *differentiate(zs)


def conclude(differentiate: Jacobians, is_flat: np.ndarray) -> tuple[str, ...]:
    """The unused inputs. Warn of them, and of derivatives that are in doubt."""
    unused = differentiate.unused(is_flat)
    differentiate.differences.warn(unused, stacklevel=4)
    warn_unused(unused, stacklevel=4)
    return unused


def varying(differentiate: Jacobians, outputs: PowerSums) -> Bool[np.ndarray, " values"]:
    """Which values vary by more than round-off."""
    return ~is_constant(differentiate.plain, outputs.std, np.abs(outputs.mean) + outputs.std)
