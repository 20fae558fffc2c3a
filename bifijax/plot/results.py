"""The plots of outputs: their profiles, errors, means and spreads."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike, PyTree
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.ticker import MaxNLocator

from bifijax._shared.trees import Layout, field_names
from bifijax.analysis.means.multilevel import MeanEstimate
from bifijax.analysis.statistics import ControlVariateMean, Statistics
from bifijax.plot import figures
from bifijax.plot.distributions import draw_histogram
from bifijax.plot.figures import AnyAxes, Unit, literal, unit_of, with_unit
from bifijax.surrogate.validation import Validation


def error_by_rank(
    validation: Validation,
    *,
    low: str = "cheap model",
    relative: bool = False,
    unit: Unit = None,
    ax: Axes | None = None,
) -> Axes:
    """Each field's mean error against the number of expensive runs, beside the cheap model's.

    The cheap model has a dotted line for each field, in that field's colour. Each field is divided
    by its own size, unless there is only one or `unit` gives all the same.

    Args:
        validation: from `validate`.
        low: the cheap model's name.
        relative: whether to divide by the size in any case.
        unit: as for `profiles`.
        ax: the axes to draw on; by default a new figure's.

    Returns:
        The axes.
    """
    by_rank, low_error = validation.by_rank, validation.low_error
    names = field_names(by_rank)
    units = [unit_of(name, unit) for name in names]
    layout = Layout.of(validation.high_outputs, 1)
    sizes = np.asarray(layout.norms(layout.flatten(validation.high_outputs)).mean(axis=0))
    cheap = np.array(jax.tree.leaves(low_error) if low_error is not None else [np.nan] * len(names))
    is_one_unit = len(names) == 1 or (units[0] is not None and len(set(units)) == 1)
    if relative or not is_one_unit:
        scales, label = (
            np.where(sizes > 0, sizes, 1.0),
            "mean L2 error, relative to the field's size",
        )
    else:
        scales, label = np.ones(len(names)), with_unit("mean L2 error", units[0])
    ax, colours = figures.one_axes(ax), figures.distinct_colours(len(names))
    for i, (name, errors) in enumerate(zip(names, jax.tree.leaves(by_rank))):
        style = {"color": colours[i], "marker": figures.MARKERS[i % 5], "markersize": 4}
        ranks = np.arange(1, len(errors) + 1)
        ax.semilogy(ranks, errors / scales[i], label=f"surrogate, {literal(name)}", **style)
    for i in np.flatnonzero(cheap > 0).tolist():
        alone = f"{literal(low)} alone, {literal(names[i])}"
        ax.axhline(cheap[i] / scales[i], color=colours[i], linestyle=":", label=alone)
    ax.set(xlabel="expensive runs (rank)", ylabel=label)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(fontsize="small", loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax


def profiles(
    outputs: Mapping[str, PyTree],
    x: ArrayLike | None = None,
    *,
    field: str | None = None,
    unit: Unit = None,
    x_label: str | None = None,
    ax: AnyAxes = None,
) -> Any:
    """The outputs of several models, with a panel for each field. A scalar gets bars.

    Args:
        outputs: by label, such as `{"Boltzmann": high(z), "surrogate": surrogate(z)}`. A label that
            names a model gives it its usual colour.
        x: the positions, with shape (cells,), such as `mesh.centers`.
        field: the name of the one field to draw.
        unit: for the labels: one for all fields, or a dict such as `{"temperature": "K"}`.
        x_label: the name and the unit of `x`, such as "x (mm)".
        ax: one axes or several, which get the fields in order; by default a new figure's.

    Returns:
        The axes, or an array of them.

    Raises:
        ValueError: if `field` is unknown, or `x` does not fit a field.
    """
    if not isinstance(outputs, Mapping) or not outputs:
        raise ValueError('outputs must be a dict by label, such as {"Boltzmann": model(z)}.')
    panels = figures.panels(next(iter(outputs.values())), x, field, ax, unit=unit, x_label=x_label)
    labels = list(map(str, outputs))
    styles = figures.model_styles(labels)
    for panel in panels:
        curves = [panel.take(output) for output in outputs.values()]
        if panel.is_scalar:
            colours = [to_rgba(style["color"], style.get("alpha")) for style in styles]
            figures.bars(panel.ax, labels, np.ravel(curves), panel.label(), "model", color=colours)
            continue
        for label, curve, style in zip(labels, curves, styles):
            panel.ax.plot(panel.x, curve, label=literal(label), **style)
    return figures.finish(panels)


def statistics(
    result: Statistics,
    x: ArrayLike | None = None,
    *,
    field: str | None = None,
    unit: Unit = None,
    x_label: str | None = None,
    ax: AnyAxes = None,
) -> Any:
    """The mean and any quantiles, with a band between the outermost of those.

    Without two quantiles, the band is one standard deviation on each side. For a scalar, these lie
    over its histogram.

    Args:
        result: from `bifijax.statistics`.
        x, field, unit, x_label, ax: as for `profiles`.

    Returns:
        The axes, or an array of them.

    Raises:
        ValueError: if `field` is unknown, or `x` does not fit a field.
    """
    panels = figures.panels(result.mean, x, field, ax, unit=unit, x_label=x_label)
    colours = figures.distinct_colours(len(result.levels), without=[figures.BLUE, figures.SKY])
    lines: list[dict[str, Any]] = [{"color": figures.BLUE, "label": "mean"}]
    for colour, level in zip(colours, result.levels):
        label = f"{100 * level:g}% quantile"
        lines.append({"color": colour, "linewidth": 1, "linestyle": "--", "label": label})
    shade: dict[str, Any] = {"color": figures.BLUE, "label": "one standard deviation"}
    if has_band := len(set(result.levels)) > 1:
        shade["label"] = f"{100 * min(result.levels):g}% to {100 * max(result.levels):g}%"
    for panel in panels:
        mean, std = panel.take(result.mean), panel.take(result.std)
        curves = [mean, *(panel.take(result.quantiles) if result.levels else ())]
        lower, upper = (
            np.sort(curves[1:], axis=0)[[0, -1]] if has_band else (mean - std, mean + std)
        )
        if not panel.is_scalar:
            for curve, style in zip(curves, lines):
                panel.ax.plot(panel.x, curve, **style)
            figures.band(panel, lower, upper, **shade)
        elif (samples := (result.samples or {}).get(panel.name)) is None:
            _estimates(panel, {"mean and deviation": (mean, std, std)}, panel.label())
        else:
            draw_histogram(panel.ax, samples, panel.label(), unit=panel.unit)
            for curve, style in zip(curves, lines):
                panel.ax.axvline(curve[0], **style)
            panel.ax.axvspan(*lower, *upper, linewidth=0, alpha=0.25, **shade)
    return figures.finish(panels)


def control_variate_mean(
    result: ControlVariateMean,
    x: ArrayLike | None = None,
    *,
    field: str | None = None,
    unit: Unit = None,
    x_label: str | None = None,
    ax: AnyAxes = None,
) -> Any:
    """The correction to the surrogate's mean, with the confidence interval of the whole mean.

    Args:
        result: from `bifijax.control_variate_mean`.
        x, field, unit, x_label, ax: as for `profiles`.

    Returns:
        The axes, or an array of them.

    Raises:
        ValueError: if `field` is unknown, or `x` does not fit a field.
    """
    panels = figures.panels(result.mean, x, field, ax, unit=unit, x_label=x_label)
    interval = f"{100 * result.level:g}% interval"
    for panel in panels:
        correction, label = panel.take(result.correction), panel.label("correction")
        mean = panel.take(result.mean)
        below, above = (abs(panel.take(limit) - mean) for limit in result.interval)
        if panel.is_scalar:
            text = figures.measured(mean[0], max(below[0], above[0]))
            _estimates(panel, {interval: (correction, below, above)}, f"{label}\nmean {text}")
            continue
        curve = "unbiased mean less the surrogate's"
        panel.ax.plot(panel.x, correction, color=figures.BLUE, label=curve)
        figures.band(
            panel, correction - below, correction + above, color=figures.BLUE, label=interval
        )
        panel.ax.set_ylabel(label)
    return figures.finish(panels)


def estimate_mean(
    result: MeanEstimate,
    x: ArrayLike | None = None,
    *,
    field: str | None = None,
    unit: Unit = None,
    x_label: str | None = None,
    ax: AnyAxes = None,
) -> Any:
    """The mean with two standard errors, beside those of Monte Carlo at the same cost.

    Args:
        result: from `bifijax.estimate_mean`.
        x, field, unit, x_label, ax: as for `profiles`.

    Returns:
        The axes, or an array of them.

    Raises:
        ValueError: if `field` is unknown, or `x` does not fit a field.
    """
    panels = figures.panels(result.mean, x, field, ax, unit=unit, x_label=x_label)
    for panel in panels:
        mean = panel.take(result.mean)
        own, plain = (2 * panel.take(error) for error in (result.mean_error, result.plain_error))
        if panel.is_scalar:
            rows = {"multilevel": (mean, own, own), "by Monte Carlo": (mean, plain, plain)}
            _estimates(panel, rows, f"{panel.label()}, with two standard errors")
            continue
        panel.ax.plot(panel.x, mean, color=figures.BLUE, linewidth=1, label="mean")
        figures.band(panel, mean - own, mean + own, color=figures.BLUE, label="two standard errors")
        figures.band(panel, mean - plain, mean + plain, color=figures.GREY, label="Monte Carlo's")
    return figures.finish(panels)


def _estimates(panel: figures.Panel, rows: Mapping[str, tuple[Any, Any, Any]], label: str) -> None:
    """A bar for each estimate of a scalar, with how far it reaches below and above."""
    values, below, above = np.array(list(rows.values()))[..., 0].T
    texts = map(figures.measured, values, np.maximum(below, above))
    names = [f"{name}\n{text}" for name, text in zip(rows, texts)]
    panel.ax.barh(range(len(rows)), values, 0.5, xerr=[below, above], capsize=3, color=figures.SKY)
    figures.name_rows(panel.ax, names, label, "estimate")
