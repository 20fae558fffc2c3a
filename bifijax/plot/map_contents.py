"""What a map of a `Rectangle` shows: which field of a result, with its label and its colours."""

import operator
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from matplotlib.colors import CenteredNorm, Normalize

from bifijax._shared.arrays import short_list
from bifijax.analysis.sobol import SobolIndices
from bifijax.gas.rectangle import Rectangle
from bifijax.plot.figures import SIGNED, Unit, is_signed, unit_of, with_unit
from bifijax.solvers.plane_fields import plane_fields
from bifijax.solvers.solution import Solution

_AT_REST = 1e-7  # a speed below this share of the fastest molecule's is the solver's own error
Fields = dict[str, Float[np.ndarray, "nx ny ..."]]


class Map(NamedTuple):
    """What is drawn."""

    parts: Float[np.ndarray, "nx ny parts"]  # one, or those of a vector whose length is drawn
    label: str
    colours: str = "viridis"
    norm: Normalize | None = None
    is_polynomial: bool = True  # in each element, which a spread and an index are not


def choose(fields: Fields, name: str | None) -> tuple[str, Float[np.ndarray, "nx ny parts"]]:
    """The field or the component of that name."""
    choices = {key: values.reshape(*values.shape[:2], -1) for key, values in fields.items()}
    for key, values in fields.items():
        components = values.shape[2:]
        if components and max(components) <= 3:
            for index in np.ndindex(components):
                choices[f"{key} {''.join('xyz'[i] for i in index)}"] = values[:, :, *index, None]
    name = "velocity" if name == "speed" and name not in choices else name
    name = name or ("temperature" if "temperature" in fields else next(iter(fields)))
    if not isinstance(name, str) or name not in choices:
        raise ValueError(f"field must be one of {short_list(choices, 20)}, not {name!r:.60}.")
    return name, choices[name]


def of_values(name: str, parts: np.ndarray, unit: Unit, prefix: str = "") -> Map:
    """A field itself, or the length of a vector."""
    unit = unit_of(name, unit)
    if parts.shape[-1] > 1:
        name = "speed" if prefix + name == "velocity" else f"size of the {prefix}{name}"
        return Map(parts, with_unit(name, unit))
    drawn = Map(parts, with_unit(prefix + name, unit))
    return drawn._replace(colours=SIGNED, norm=CenteredNorm()) if is_signed(parts) else drawn


def of_statistics(
    mean: Fields, std: Fields, field: str | None, show: str | None, unit: Unit
) -> Map:
    """A field's mean or its standard deviation."""
    if show in (None, "mean"):
        return of_values(*choose(mean, field), unit, "mean ")
    if show != "std":
        raise ValueError(f'show must be "mean" or "std" for Statistics, not {show!r:.60}.')
    name, parts = choose(std, field)
    label = with_unit(f"standard deviation of {name}", unit_of(name, unit))
    return Map(parts, label, "magma", Normalize(vmin=0), is_polynomial=False)


def of_indices(
    result: SobolIndices, mesh: Rectangle, field: str | None, show: str | None, input: str | None
) -> Map:
    """A vector's index is that of its components, weighted by their variances."""
    if show not in (None, "total", "first"):
        raise ValueError(f'show must be "total" or "first" for SobolIndices, not {show!r:.60}.')
    if input is not None and input not in result.names:
        raise ValueError(f"input must be one of {short_list(result.names)}, not {input!r:.60}.")
    name, variance = choose(plane_fields(result.variance, mesh), field)
    indices, explained = result.first if show == "first" else result.total, []
    for row in range(len(result.names)):
        own = plane_fields(jax.tree.map(operator.itemgetter(row), indices), mesh)
        explained.append(np.sum(choose(own, name)[1] * variance, axis=-1))
    importance = np.sum(np.array(explained) * np.asarray(mesh.weights), axis=(1, 2))
    row = int(np.argmax(importance)) if input is None else result.names.index(input)
    whole, kind = variance.sum(axis=-1), "first-order" if show == "first" else "total"
    label = with_unit(f"{name}: {kind} index of {result.names[row]}", None)
    share = explained[row] / np.where(whole > 0, whole, 1.0)
    return Map(share[..., None], label, "cividis", Normalize(0, 1), is_polynomial=False)


def streamed_velocity(
    result: Any, fields: Fields, mesh: Rectangle, given: Any
) -> np.ndarray | None:
    """The velocity whose streamlines are drawn, unless the gas is at rest."""
    if isinstance(given, bool):
        named = [
            v for name, v in fields.items() if name.split(".")[-1] == "velocity" and v.ndim == 3
        ]
        if not (given and named):
            return None
        given = named[0]
    if np.shape(given) not in ((*mesh.shape, 2), (*mesh.shape, 3)):
        raise ValueError(
            f"streamlines must be True, False or a velocity of shape {(*mesh.shape, 3)}, but has "
            f"shape {np.shape(given)}."
        )
    nodes = result.velocities if isinstance(result, Solution) else None
    noise = _AT_REST * nodes[0].max() if nodes else 0.0
    (velocity,) = plane_fields(np.asarray(given)[..., :2], mesh).values()
    return velocity if np.abs(velocity).max() > noise else None
