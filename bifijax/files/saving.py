"""A surrogate or a polynomial as one file. The formats are set out in docs/files.md."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, PyTree

from bifijax._shared.arrays import is_traced, precision
from bifijax._shared.labels import check_order, names_of
from bifijax._shared.trees import Layout
from bifijax.cases.case import Family
from bifijax.files import polynomials
from bifijax.files.layouts import layout_entry, layout_from
from bifijax.files.recipes import from_recipe, recipe
from bifijax.sampling.archives import Path, parse_metadata, read_arrays, write_archive
from bifijax.sampling.inputs import Inputs, check_inputs
from bifijax.surrogate.cheap_runs import cheap_output, required
from bifijax.surrogate.informed.survey import Survey
from bifijax.surrogate.methods import Runs
from bifijax.surrogate.polynomial.chaos import Polynomial
from bifijax.surrogate.resuming import cheap_difference
from bifijax.surrogate.surrogate import Surrogate, parts_of

VERSION = 2  # only the informed method needs it, so earlier releases still read the others
_FORMAT = "bifijax surrogate"


class Saved(NamedTuple):
    """A file's model, with its inputs' names and the range that it covers if they are known."""

    model: Surrogate | Polynomial
    names: list[str] | None
    bounds: Float[np.ndarray, "2 dim"] | None
    columns: list[str] | None = None  # of the table of outputs that it was fitted to


def save(path: Path, surrogate: Surrogate | Polynomial, inputs: Inputs | None = None) -> None:
    """Write a surrogate or a polynomial as an `.npz` file that appears whole or not at all.

    Args:
        path: exactly where; no suffix is added.
        surrogate: a `Surrogate` or a `Polynomial`. The file holds its numbers, and no code.
        inputs: their names are stored, so that `bifijax evaluate` can match columns to them. A
            model that knows its inputs' names needs none.

    Raises:
        OSError: if the file cannot be written.
        ValueError: inside `jit` or `vmap`, or if `inputs` has another length than z, or for a
            polynomial other names.
    """
    if isinstance(surrogate, Polynomial):
        return polynomials.write(path, surrogate, inputs)
    if not isinstance(surrogate, Surrogate):
        raise ValueError(f"surrogate must be a Surrogate or a Polynomial, not {surrogate!r:.60}.")
    if is_traced(surrogate) or surrogate.indices.ndim != 1:
        raise ValueError("Save one surrogate at a time, outside jit and vmap.")
    if inputs is None and isinstance(family := getattr(surrogate.low, "problem_fn", None), Family):
        inputs = family.inputs()
    parts = parts_of(surrogate)
    given = parts.runs._asdict() | {"origin": parts.origin}
    given |= {} if parts.survey is None else parts.survey._asdict()
    arrays = {name: np.asarray(array) for name, array in given.items() if array is not None}
    if inputs is not None:
        check_inputs(inputs)
        check_order(names_of(surrogate), inputs.names)
        if "points" in arrays and arrays["points"].shape[1] != inputs.dim:
            raise ValueError(
                f"inputs has {inputs.dim} names, but z has length {arrays['points'].shape[1]}."
            )
        arrays["support"] = inputs.support
    metadata = {
        "format": _FORMAT,
        "version": 1 if parts.survey is None else VERSION,
        "method": surrogate.method,
        "cheap_model": recipe(surrogate.low),
        "has_cheap_model": surrogate.low is not None,
        "names": names_of(surrogate) if inputs is None else inputs.names,
        "low": layout_entry(parts.low_layout),
        "high": layout_entry(parts.high_layout),
    }
    write_archive(path, metadata, arrays)


def load(path: Path, low: Callable[..., PyTree] | None = None) -> Any:
    """Read the `Surrogate` or the `Polynomial` that `save` wrote.

    Args:
        path: the file.
        low: a surrogate's cheap model, unless it is that of a built-in case. It is run at up to two
            of the stored inputs, and must give the stored snapshots.

    Raises:
        OSError: if the file cannot be read.
        ValueError: if the file is damaged or from a later release, or if `low` is missing or
            another model.
    """
    return read_model(path, low).model


def read_model(path: Path, low: Callable[..., PyTree] | None) -> Saved:
    """`load`, with what the file says of the inputs."""
    arrays = read_arrays(path)
    text = str(arrays.pop("metadata", ""))
    if polynomials.is_one(text):
        if low is not None:
            raise ValueError(f"{path} holds a polynomial, which has no cheap model. Leave out low.")
        polynomial, columns = polynomials.read(path, text, arrays)
        saved = Saved(polynomial, list(polynomial.names), arrays["support"], columns)
    else:
        saved = _surrogate(path, parse_metadata(text, path, _FORMAT, VERSION), arrays, low)
    values = arrays["coefficients" if isinstance(saved.model, Polynomial) else "high"]
    if values.dtype.itemsize > precision().itemsize:
        warnings.warn(
            f"{path} holds float64, and is rounded to float32. To keep its accuracy, first call "
            'jax.config.update("jax_enable_x64", True).',
            stacklevel=3,
        )
    return saved


def _surrogate(
    path: Path,
    metadata: dict[str, Any],
    arrays: dict[str, np.ndarray],
    low: Callable[..., PyTree] | None,
) -> Saved:
    try:
        layouts = layout_from(metadata["low"]), layout_from(metadata["high"])
        runs = _runs(arrays, *layouts)
        built_in, needs_low = from_recipe(metadata["cheap_model"]), metadata["has_cheap_model"]
        model = low if callable(low) else built_in
        origin = None
        if "origin" in arrays:
            origin = jnp.asarray(arrays["origin"], jnp.uint32).reshape(4)
        method, names, support = metadata["method"], metadata["names"], arrays.get("support")
        survey = _survey(arrays, runs) if method == "informed" else None
        known = None if names is None else tuple(names)
        surrogate = Surrogate(model, layouts, runs, method, None, origin, known, survey)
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
    if model is not None:
        _check_cheap_model(surrogate, path, is_given=low is not None)
    return Saved(surrogate, names, bounds)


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


def _survey(arrays: dict[str, np.ndarray], runs: Runs) -> Survey:
    survey = Survey(*(jnp.asarray(arrays[name], precision()) for name in Survey._fields))
    dim, probes = arrays["points"].shape[1], len(survey.probe_points)
    if [part.shape for part in survey] != [(3, dim), (probes, dim), (probes, runs.low.shape[1])]:
        raise ValueError(f"the shapes of {', '.join(Survey._fields)} do not suit the runs")
    return survey


def _check_cheap_model(surrogate: Surrogate, path: Path, is_given: bool) -> None:
    if surrogate.points is None:
        warnings.warn(f"{path} holds no inputs, so low= cannot be checked.", stacklevel=5)
        return
    low, points = required(surrogate.low), surrogate.points
    for row in sorted({0, surrogate.rank - 1}):
        output = cheap_output(low, points, points[row])
        outputs = jax.tree.map(lambda leaf: np.asarray(leaf)[None], output)
        if difference := cheap_difference(surrogate, low, outputs, np.array([row])):
            text = f"The cheap model is not the one that {path} was fitted to: {difference}."
            if is_given:
                raise ValueError(f"{text} Pass the same model, with the same settings.")
            warnings.warn(f"{text} The solver has changed since. Fit it again.", stacklevel=5)
            return
