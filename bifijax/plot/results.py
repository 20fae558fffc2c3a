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
from bifijax.analysis.multilevel import MeanEstimate
from bifijax.analysis.statistics import ControlVariateMean, Statistics
from bifijax.plot import figures
from bifijax.plot.distributions import draw_histogram
from bifijax.plot.figures import AnyAxes, literal
from bifijax.surrogate.validation import Validation


def error_by_rank(
    validation: Validation,
    *,
    low: str = "cheap model",
    relative: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Each field's mean error against the number of expensive runs, beside the cheap model's.

    `low` is the cheap model's name. `relative` divides each field's error by its size, which
    suits fields in different units.
    """
    ax, by_rank, low_error = figures.one_axes(ax), validation.by_rank, validation.low_error
    if relative:
        layout = Layout.of(validation.high_outputs, 1)
        sizes = np.asarray(layout.norms(layout.flatten(validation.high_outputs)).mean(axis=0))
        sizes = layout.tree(np.where(sizes > 0, sizes, 1.0))
        by_rank = jax.tree.map(np.divide, by_rank, sizes)
        low_error = None if low_error is None else jax.tree.map(np.divide, low_error, sizes)
    for i, (name, errors) in enumerate(zip(field_names(by_rank), jax.tree.leaves(by_rank))):
        marks = {
            "marker": figures.MARKERS[i % 5],
            "markersize": 4,
            "linestyle": figures.DASHES[i % 4],
        }
        ranks = np.arange(1, len(errors) + 1)
        ax.semilogy(ranks, errors, color=figures.BLUE, label=f"surrogate, {literal(name)}", **marks)
    if low_error is not None:
        worst = max(jax.tree.leaves(low_error))
        ax.axhline(worst, label=f"{literal(low)} alone, worst field", **figures.model_style(low))
    ax.set(xlabel="expensive runs (rank)", ylabel="mean L2 error" + ", relative" * relative)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(fontsize="small")
    return ax


def profiles(
    outputs: Mapping[str, PyTree],
    x: ArrayLike | None = None,
    *,
    field: str | None = None,
    ax: AnyAxes = None,
) -> Any:
    """Outputs by label, such as `{"Boltzmann": high(z), "surrogate": surrogate(z)}`.

    A label that names a model gives it its usual colour. A scalar gets a bar for each label.
    """
    if not isinstance(outputs, Mapping) or not outputs:
        raise ValueError('outputs must be a dict by label, such as {"Boltzmann": model(z)}.')
    panels = figures.panels(next(iter(outputs.values())), x, field, ax)
    labels = list(map(str, outputs))
    styles = [figures.model_style(label, i) for i, label in enumerate(labels)]
    for panel in panels:
        curves = [panel.take(output) for output in outputs.values()]
        if panel.is_scalar:
            colours = [to_rgba(style["color"], style.get("alpha")) for style in styles]
            figures.bars(
                panel.ax, labels, np.ravel(curves), literal(panel.name), "model", color=colours
            )
            continue
        for label, curve, style in zip(labels, curves, styles):
            panel.ax.plot(panel.x, curve, label=literal(label), **style)
    return figures.finish(panels, ax is None)


def statistics(
    result: Statistics, x: ArrayLike | None = None, *, field: str | None = None, ax: AnyAxes = None
) -> Any:
    """The mean, with one standard deviation on each side and any quantiles.

    For a scalar, these lie over its histogram.
    """
    panels = figures.panels(result.mean, x, field, ax)
    lines = [{"color": figures.BLUE, "label": "mean"}] + [
        {"color": figures.GREY, "linewidth": 1, "linestyle": figures.DASHES[1 + i % 3]}
        | {"label": f"{100 * level:g}% quantile"}
        for i, level in enumerate(result.levels)
    ]
    shade: dict[str, Any] = {"color": figures.BLUE, "label": "one standard deviation"}
    for panel in panels:
        mean, std = panel.take(result.mean), panel.take(result.std)
        curves = [mean, *(panel.take(result.quantiles) if result.levels else ())]
        if not panel.is_scalar:
            for curve, style in zip(curves, lines):
                panel.ax.plot(panel.x, curve, **style)
            figures.band(panel, mean - std, mean + std, **shade)
        elif (samples := (result.samples or {}).get(panel.name)) is None:
            _estimates(panel, {"mean and deviation": (mean, std, std)}, literal(panel.name))
        else:
            draw_histogram(panel.ax, samples, literal(panel.name))
            for curve, style in zip(curves, lines):
                panel.ax.axvline(curve[0], **style)
            panel.ax.axvspan(*(mean - std), *(mean + std), linewidth=0, alpha=0.25, **shade)
    return figures.finish(panels, ax is None)


def control_variate_mean(
    result: ControlVariateMean,
    x: ArrayLike | None = None,
    *,
    field: str | None = None,
    ax: AnyAxes = None,
) -> Any:
    """The correction to the surrogate's mean, with the confidence interval of the whole mean."""
    panels = figures.panels(result.mean, x, field, ax)
    interval = f"{100 * result.level:g}% interval"
    for panel in panels:
        correction, label = panel.take(result.correction), f"{literal(panel.name)}: correction"
        below, above = (
            abs(panel.take(limit) - panel.take(result.mean)) for limit in result.interval
        )
        if panel.is_scalar:
            mean = figures.measured(panel.take(result.mean)[0], max(below[0], above[0]))
            _estimates(panel, {interval: (correction, below, above)}, f"{label}\nmean {mean}")
            continue
        curve = "unbiased mean less the surrogate's"
        panel.ax.plot(panel.x, correction, color=figures.BLUE, label=curve)
        figures.band(
            panel, correction - below, correction + above, color=figures.BLUE, label=interval
        )
        panel.ax.set_ylabel(label)
    return figures.finish(panels, ax is None)


def estimate_mean(
    result: MeanEstimate,
    x: ArrayLike | None = None,
    *,
    field: str | None = None,
    ax: AnyAxes = None,
) -> Any:
    """The mean with two standard errors, beside those of Monte Carlo at the same cost."""
    panels = figures.panels(result.mean, x, field, ax)
    for panel in panels:
        mean = panel.take(result.mean)
        own, plain = (2 * panel.take(error) for error in (result.mean_error, result.plain_error))
        if panel.is_scalar:
            rows = {"multilevel": (mean, own, own), "by Monte Carlo": (mean, plain, plain)}
            _estimates(panel, rows, f"{literal(panel.name)}, with two standard errors")
            continue
        panel.ax.plot(panel.x, mean, color=figures.BLUE, linewidth=1, label="mean")
        figures.band(panel, mean - own, mean + own, color=figures.BLUE, label="two standard errors")
        figures.band(panel, mean - plain, mean + plain, color=figures.GREY, label="Monte Carlo's")
    return figures.finish(panels, ax is None)


def _estimates(panel: figures.Panel, rows: Mapping[str, tuple[Any, Any, Any]], label: str) -> None:
    """A bar for each estimate of a scalar, with how far it reaches below and above."""
    values, below, above = np.array(list(rows.values()))[..., 0].T
    texts = map(figures.measured, values, np.maximum(below, above))
    names = [f"{name}\n{text}" for name, text in zip(rows, texts)]
    panel.ax.barh(range(len(rows)), values, 0.5, xerr=[below, above], capsize=3, color=figures.SKY)
    figures.name_rows(panel.ax, names, label, "estimate")
