"""The distribution of a scalar."""

from __future__ import annotations

from typing import Any

import jax
import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes

from bifijax._shared.arrays import fixed_number, short_list
from bifijax._shared.printing import chance
from bifijax._shared.trees import by_name
from bifijax.analysis.exceedance import Exceedance
from bifijax.analysis.intervals import binomial_interval
from bifijax.analysis.statistics import Statistics
from bifijax.plot import figures

Samples = Float[np.ndarray, " n"]

_RARE = 0.02  # a tail with a smaller chance is seen only on a logarithmic axis
_FAR_OUT = 15.0  # times the quartiles' distance, beyond which samples would crowd out the rest


def histogram(
    result: Any,
    threshold: float | None = None,
    *,
    field: str | None = None,
    unit: figures.Unit = None,
    ax: Axes | None = None,
) -> Axes:
    """A scalar's probability density, and with a `threshold` the chance of exceeding it.

    Args:
        result: samples, the output of `sweep`, `Statistics`, or the result of `exceedance`, which
            brings its own threshold and probability.
        threshold: in the scalar's unit.
        field: the scalar's name, if there are several.
        unit: for the axes, or a dict of units by field.
        ax: the axes to draw on; by default a new figure's.

    Returns:
        The axes.

    Raises:
        ValueError: if there is no such scalar, or a sample is not finite.
    """
    name, samples = _samples(result, field)
    unit = figures.unit_of(name, unit)
    own = result if isinstance(result, Exceedance) else None
    if threshold is None and own is not None:
        threshold = own.threshold
    limit = None if threshold is None else fixed_number("threshold", threshold, positive=False)
    label = figures.with_unit(name, unit)
    if own is not None and own.runs:
        if limit != own.threshold:
            raise ValueError(
                f"The expensive runs of this result decide the threshold {own.threshold:.12g} "
                "alone. Call exceedance again for another."
            )
        label += ", by the cheap model"
    ax = figures.one_axes(ax)
    draw_histogram(ax, samples, label, limit, unit)
    if limit is None:
        return ax
    if own is not None and own.threshold == limit:
        share, (lower, upper), level = own.probability, own.interval, own.level
    else:
        share, level = float(np.mean(samples > limit)), 0.95
        lower, upper = binomial_interval(np.array(np.sum(samples > limit)), len(samples), level)
    interval = f"{100 * level:g}% interval {chance(lower)} to {chance(upper)}"
    label = f"P(> {limit:.12g}) = {chance(share)}, {interval}"
    if own is not None and own.runs:
        label += f",\nwith the close calls decided by {own.runs} expensive runs"
    ax.axvline(limit, color=figures.RED, label=label)
    if 0 < min(share, 1 - share) < _RARE:
        ax.set_yscale("log")
    ax.legend(fontsize="small", loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    return ax


def draw_histogram(
    ax: Axes, samples: Samples, label: str, threshold: float | None = None, unit: str | None = None
) -> None:
    """Bars that end at the threshold, and are red beyond it."""
    first, third = np.quantile(samples, [0.25, 0.75])
    fence = _FAR_OUT * (third - first) or np.inf
    least, most = max(samples.min(), first - fence), min(samples.max(), third + fence)
    if threshold is not None:
        least = min(least, max(threshold, samples.min()))
        most = max(most, min(threshold, samples.max()))
    if most - least <= 1e-12 * abs(most):
        label += f"\nconstant at {most:.6g}"
        least, most = most + np.array([-0.01, 0.01]) * (abs(most) or 1.0)
    count = int(np.clip(2 * len(samples) ** (1 / 3), 5, 80))
    width, origin = (most - least) / count, least
    steps = np.arange(count + 1)
    if threshold is not None and least <= threshold < most:
        origin, steps = threshold, np.arange(count + 2) - 1 - (threshold - least) // width
    edges = origin + width * steps
    edges[-1] = max(edges[-1], most)
    # Each bar holds its upper edge, since a sample that equals the threshold does not exceed it.
    counts, middles = np.histogram(-samples, -edges[::-1])[0][::-1], (edges[:-1] + edges[1:]) / 2
    is_beyond = middles > (np.inf if threshold is None else threshold)
    colours = np.where(is_beyond, figures.RED, figures.SKY).tolist()
    ax.bar(middles, counts / (len(samples) * width), width, color=colours, linewidth=0)
    ax.ticklabel_format(axis="x", scilimits=(-2, 5))  # or long labels run together
    if hidden := len(samples) - counts.sum():
        label += f"\n{hidden} of {len(samples)} samples lie farther out"
    ax.set_xlabel(label)
    ax.set_ylabel(figures.with_unit("probability density", unit and f"per {unit}"))


def _samples(result: Any, field: str | None) -> tuple[str, Samples]:
    if isinstance(result, Exceedance):
        fields = {result.field: result.samples}
    elif isinstance(result, Statistics):
        fields = dict(result.samples or {})
    elif isinstance(result, list | tuple) and all(np.ndim(item) == 0 for item in result):
        fields = {"output": np.array(result)}
    else:
        fields = by_name(jax.tree.map(np.asarray, result))
    scalars = {
        name: values.ravel().astype(float)
        for name, values in fields.items()
        if values.dtype.kind in "biuf" and values.ndim and 0 < values.size == len(values)
    }
    if not scalars:
        raise ValueError(
            "A histogram needs the samples of a scalar: one number for each run, or a result of "
            "sweep, statistics or exceedance that has a scalar field."
        )
    if field not in scalars and (field is not None or len(scalars) > 1):
        raise ValueError(f"field must be one of the scalars {short_list(scalars)}, not {field!r}.")
    name = field or next(iter(scalars))
    if bad := short_list(np.flatnonzero(~np.isfinite(scalars[name]))):
        raise ValueError(f"{name} is not finite in sample {bad}, counting from 0.")
    return name, scalars[name]
