"""The plots of profiles, surrogates and analyses."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike, PyTree
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bifijax._shared.trees import Layout, field_names
from bifijax.analysis.calibration import Calibration
from bifijax.analysis.derivatives import ActiveSubspace, DerivativeMeasures, Sensitivity
from bifijax.analysis.sobol import SobolIndices
from bifijax.analysis.statistics import ControlVariateMean, Statistics
from bifijax.plot import figures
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

    A label that names a model gives it its usual colour.
    """
    if not isinstance(outputs, Mapping) or not outputs:
        raise ValueError('outputs must be a dict by label, such as {"Boltzmann": model(z)}.')
    panels = figures.panels(next(iter(outputs.values())), x, field, ax)
    for panel in panels:
        for i, (label, output) in enumerate(outputs.items()):
            style = figures.model_style(str(label), i)
            figures.line(panel, panel.take(output), label=literal(label), **style)
    return figures.finish(panels, ax is None)


def statistics(
    result: Statistics, x: ArrayLike | None = None, *, field: str | None = None, ax: AnyAxes = None
) -> Any:
    """The mean, with one standard deviation on each side and any quantiles."""
    panels = figures.panels(result.mean, x, field, ax)
    for panel in panels:
        mean, std = panel.take(result.mean), panel.take(result.std)
        figures.line(panel, mean, color=figures.BLUE, label="mean")
        figures.band(
            panel, mean - std, mean + std, color=figures.BLUE, label="one standard deviation"
        )
        for i, level in enumerate(result.levels):
            style = {"color": figures.GREY, "linewidth": 1, "linestyle": figures.DASHES[1 + i % 3]}
            figures.line(
                panel, panel.take(result.quantiles)[i], label=f"{100 * level:g}% quantile", **style
            )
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
    for panel in panels:
        correction = panel.take(result.correction)
        lower, upper = (
            panel.take(limit) - panel.take(result.mean) + correction for limit in result.interval
        )
        figures.line(
            panel, correction, color=figures.BLUE, label="unbiased mean less the surrogate's"
        )
        figures.band(
            panel, lower, upper, color=figures.BLUE, label=f"{100 * result.level:g}% interval"
        )
        panel.ax.set_ylabel(f"{literal(panel.name)}: correction")
    return figures.finish(panels, ax is None)


def sobol_indices(result: SobolIndices, *, field: str | None = None, ax: AnyAxes = None) -> Any:
    """Each field's first-order and total indices, with their confidence intervals."""
    whole = result.by_field
    panels = _bar_panels(whole.total, result, field, ax, "share of the variance")
    bars = (
        ("first order", whole.first, whole.first_interval, figures.SKY, -0.2),
        ("total", whole.total, whole.total_interval, figures.BLUE, 0.2),
    )
    for panel in panels:
        for label, tree, (_, upper), color, shift in bars:
            values, rows = panel.take(tree)[:, 0], np.arange(len(result.names)) + shift
            errors = {"xerr": panel.take(upper)[:, 0] - values, "error_kw": {"linewidth": 0.8}}
            panel.ax.barh(rows, values, 0.4, color=color, label=label, **errors)
    return figures.finish(panels, ax is None)


def sobol_profiles(
    result: SobolIndices,
    x: ArrayLike | None = None,
    *,
    field: str | None = None,
    ax: AnyAxes = None,
) -> Any:
    """The total indices along x, of up to seven inputs that matter most."""
    return _by_input(result.total, result.by_field.total, result, x, field, ax, "total index")


def sensitivity(
    result: Sensitivity, x: ArrayLike | None = None, *, field: str | None = None, ax: AnyAxes = None
) -> Any:
    """The change along x for one standard deviation, of up to seven inputs that matter most."""
    return _by_input(result.scaled, result.by_field, result, x, field, ax, "change")


def derivative_measures(
    result: DerivativeMeasures, *, field: str | None = None, ax: AnyAxes = None
) -> Any:
    """The bound on each field's total indices."""
    panels = _bar_panels(result.by_field, result, field, ax, "share of the variance")
    for panel in panels:
        values, label = panel.take(result.by_field)[:, 0], "bound on the total index"
        panel.ax.barh(np.arange(len(values)), values, color=figures.BLUE, label=label)
    return figures.finish(panels, ax is None)


def active_subspace(result: ActiveSubspace, *, ax: Axes | None = None) -> Axes:
    """Up to three active directions, each with its share of the eigenvalues."""
    ax, count = figures.one_axes(ax), int(np.clip(result.dimension, 1, 3))
    shares = np.asarray(result.eigenvalues) / (float(result.eigenvalues.sum()) or 1.0)
    for i in range(count):
        rows = np.arange(len(result.names)) + 0.8 * (i - (count - 1) / 2) / count
        label = f"direction {i + 1} ({shares[i]:.1%})"
        ax.barh(rows, result.directions[i], 0.8 / count, color=figures.PALETTE[i], label=label)
    _name_rows(ax, result, "component of the direction")
    ax.legend(fontsize="small")
    return ax


def calibration(
    result: Calibration, truth: ArrayLike | None = None, *, ax: Axes | None = None
) -> Axes:
    """The most probable inputs with two standard deviations, and the true ones if known."""
    ax, rows = figures.one_axes(ax), np.arange(len(result.names))
    label = "most probable, with two deviations" if result.converged else "not converged"
    ax.errorbar(
        result.z, rows, xerr=2 * result.std, fmt="o", color=figures.BLUE, capsize=3, label=label
    )
    if truth is not None:
        ax.plot(np.asarray(truth), rows, "x", color=figures.BLACK, label="true", zorder=3)
    _name_rows(ax, result, "value")
    ax.legend(fontsize="small", loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax


def _bar_panels(
    tree: PyTree, result: Any, field: str | None, ax: AnyAxes, label: str
) -> list[figures.Panel]:
    panels = figures.panels(tree, None, field, ax, lead=1)
    for panel in panels:
        _name_rows(panel.ax, result, f"{label} of {literal(panel.name)}")
    return panels


def _name_rows(ax: Axes, result: Any, label: str) -> None:
    names = [literal(n) + (" (unused)" if n in result.unused else "") for n in result.names]
    ax.set_yticks(range(len(names)), names, fontsize="small")
    ax.set(ylim=(len(names) - 0.4, -0.6), xlabel=label, ylabel="input")


def _by_input(
    tree: PyTree,
    sizes: PyTree,
    result: Any,
    x: ArrayLike | None,
    field: str | None,
    ax: AnyAxes,
    what: str,
) -> Any:
    table = np.array(jax.tree.leaves(sizes))
    importance = np.max(table / np.maximum(table.max(axis=1, keepdims=True), 1e-30), axis=0)
    shown = np.sort(np.argsort(-importance)[: len(figures.PALETTE)])
    panels = figures.panels(tree, x, field, ax, lead=1)
    for panel in panels:
        for i, row in enumerate(shown):
            name = result.names[row]
            label = literal(name) + (" (unused)" if name in result.unused else "")
            style = {"color": figures.PALETTE[i], "linestyle": figures.DASHES[i % 4]}
            figures.line(panel, panel.take(tree)[row], label=label, **style)
        panel.ax.set_ylabel(f"{literal(panel.name)}: {what}")
    return figures.finish(panels, ax is None)
