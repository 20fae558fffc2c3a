"""A surrogate as one file. The format is set out in docs/files.md."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, PyTree

from bifijax._shared.arrays import is_traced, precision
from bifijax._shared.fields import without_later_fields
from bifijax._shared.trees import Layout
from bifijax.cases.case import Family
from bifijax.files.recipes import from_recipe, recipe
from bifijax.sampling.archives import Path, read_archive, write_archive
from bifijax.sampling.inputs import Inputs, check_inputs
from bifijax.sampling.structure import describe, rebuild
from bifijax.surrogate.surrogate import Runs, Surrogate
from bifijax.surrogate.validation import check_surrogate

VERSION = 1
_FORMAT = "bifijax surrogate"


class Saved(NamedTuple):
    """A file's surrogate, with its inputs' names and the range that it covers if they are known."""

    surrogate: Surrogate
    names: list[str] | None
    bounds: Float[np.ndarray, "2 dim"] | None


def save(path: Path, surrogate: Surrogate, inputs: Inputs | None = None) -> None:
    """Write `surrogate` to exactly `path`, as an `.npz` file that appears whole or not at all.

    With `inputs`, their names are stored, so that `bifijax evaluate` can match columns to them.
    """
    if is_traced(check_surrogate(surrogate)) or surrogate.indices.ndim != 1:
        raise ValueError("Save one surrogate at a time, outside jit and vmap.")
    if inputs is None and isinstance(family := getattr(surrogate.low, "problem_fn", None), Family):
        inputs = family.inputs()
    arrays = {name: np.asarray(a) for name, a in surrogate._runs._asdict().items() if a is not None}
    if inputs is not None:
        check_inputs(inputs)
        if "points" in arrays and arrays["points"].shape[1] != inputs.dim:
            raise ValueError(
                f"inputs has {inputs.dim} names, but z has length {arrays['points'].shape[1]}."
            )
        arrays["support"] = inputs.support
    layouts = {"low": surrogate._low_layout, "high": surrogate._high_layout}
    metadata = {
        "format": _FORMAT,
        "version": VERSION,
        "method": surrogate.method,
        "cheap_model": recipe(surrogate.low),
        "has_cheap_model": surrogate.low is not None,
        "names": None if inputs is None else inputs.names,
    }
    for name, layout in layouts.items():
        metadata[name] = {"structure": describe(layout.treedef), "shapes": layout.shapes}
    write_archive(path, metadata, arrays)


def load(path: Path, low: Callable[..., PyTree] | None = None) -> Surrogate:
    """Read a surrogate that `save` wrote.

    Args:
        low: the cheap model, unless it is that of a built-in case. It is run at up to two of
            the stored inputs, and must give the stored snapshots.
    """
    return read_surrogate(path, low).surrogate


def read_surrogate(path: Path, low: Callable[..., PyTree] | None) -> Saved:
    """`load`, with what the file says of the inputs."""
    metadata, arrays = read_archive(path, _FORMAT, VERSION)
    try:
        low_layout, high_layout = (_layout(metadata[name]) for name in ("low", "high"))
        runs = _runs(arrays, low_layout, high_layout)
        built_in, needs_low = from_recipe(metadata["cheap_model"]), metadata["has_cheap_model"]
        model = low if callable(low) else built_in
        surrogate = Surrogate(model, (low_layout, high_layout), runs, metadata["method"])
        names, support = metadata["names"], arrays.get("support")
        bounds = arrays.get("bounds", support)
        if bounds is not None and support is not None:
            bounds = np.clip(bounds, *support)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {type(error).__name__} {error}") from None
    if low is not None and not callable(low):
        raise ValueError(f"low must be the cheap model, a function of z, not {low!r:.60}.")
    if model is None and needs_low:
        raise ValueError(
            f"{path} was fitted to a cheap model of your own, and files hold no code. Pass it as "
            "load(path, low=model), or as --low on the command line."
        )
    if arrays["high"].dtype.itemsize > precision().itemsize:
        warnings.warn(
            f"{path} holds float64, and is rounded to float32. To keep its accuracy, first call "
            'jax.config.update("jax_enable_x64", True).',
            stacklevel=3,
        )
    if model is not None:
        _check_cheap_model(surrogate, path, is_given=low is not None)
    return Saved(surrogate, names, bounds)


def _layout(entry: dict[str, Any]) -> Layout:
    layout = Layout(rebuild(entry["structure"]), tuple(tuple(shape) for shape in entry["shapes"]))
    if layout.treedef.num_leaves != len(layout.shapes):
        raise ValueError("its fields and shapes disagree")
    return layout


def _runs(arrays: dict[str, np.ndarray], low: Layout, high: Layout) -> Runs:
    rank, width = len(arrays["indices"]), sum(low.sizes)
    dim = arrays["points"].shape[-1] if "points" in arrays else 0
    shapes = {
        "low": (rank, width),
        "high": (rank, sum(high.sizes)),
        "scales": (width,),
        "round_off": (),
        "indices": (rank,),
        "points": (rank, dim),
        "reach": (rank,),
        "bounds": (2, dim),
    }
    for name, array in arrays.items():
        if name in shapes and array.shape != shapes[name]:
            raise ValueError(f"{name} has shape {array.shape}, not {shapes[name]}")
    floats = {n: jnp.asarray(a, precision()) for n, a in arrays.items() if n in shapes}
    floats["round_off"] = jnp.maximum(floats["round_off"], jnp.finfo(precision()).eps)
    return Runs(**floats | {"indices": jnp.asarray(arrays["indices"])})


def _check_cheap_model(surrogate: Surrogate, path: Path, is_given: bool) -> None:
    runs, layout = surrogate._runs, surrogate._low_layout
    if runs.points is None:
        warnings.warn(f"{path} holds no inputs, so low= cannot be checked.", stacklevel=4)
        return
    for row in sorted({0, surrogate.rank - 1}):
        output = without_later_fields(surrogate._cheap(runs.points[row]), len(layout.shapes))
        found = Layout.of(output)
        if (found.names, found.shapes) != (layout.names, layout.shapes):
            raise ValueError(f"The cheap model gives {found}, but {path} was fitted to {layout}.")
        size = layout.norms(jnp.abs(runs.low).max(axis=0))
        gap = layout.norms(layout.flatten(output) - runs.low[row])
        # Round-off grows over a run, and in a field that is nearly zero it is that of the others.
        # The weights say how the fields' units compare.
        scales = layout.by_field(jnp.max, runs.scales)
        others = jnp.minimum(jnp.max(size * scales) / scales, size.max())
        allowed = runs.round_off**0.6 * size + 1e3 * runs.round_off * others
        if not jax.device_get(jnp.all(gap <= allowed)):
            text = (
                f"The cheap model is not the one that {path} was fitted to: at a stored input it "
                f"differs from the stored snapshot by {float(gap.max()):.2g}."
            )
            if is_given:
                raise ValueError(f"{text} Pass the same model, with the same settings.")
            warnings.warn(f"{text} The solver has changed since. Fit it again.", stacklevel=4)
            return
