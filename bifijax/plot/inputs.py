"""The plots that have something for each input: sensitivities and calibrations."""

from __future__ import annotations

from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike, PyTree
from matplotlib.axes import Axes

from bifijax._shared.labels import matched
from bifijax._shared.trees import by_name
from bifijax.analysis.calibration.calibrate import Calibration
from bifijax.analysis.derivatives.active_subspace import ActiveSubspace
from bifijax.analysis.derivatives.measures import DerivativeMeasures
from bifijax.analysis.derivatives.sensitivity import Sensitivity
from bifijax.analysis.sobol import SobolIndices, largest_pairs
from bifijax.plot import figures
from bifijax.plot.figures import AnyAxes, Unit, literal


def sobol_indices(result: SobolIndices, *, field: str | None = None, ax: AnyAxes = None) -> Any:
    """Each field's first-order and total indices, with their confidence intervals.

    If there are indices of second order, the three largest follow.

    Args:
        result: from `bifijax.sobol_indices`.
        field, ax: as for `profiles`.

    Returns:
        The axes, or an array of them.

    Raises:
        ValueError: if `field` is unknown.
    """
    whole, rows = result.by_field, np.arange(len(result.names))
    panels = figures.panels(whole.total, None, field, ax, lead=1)
    for panel in panels:
        first = _with_limits(panel, whole.first, whole.first_interval)
        total = _with_limits(panel, whole.total, whole.total_interval)
        _index_bars(panel.ax, rows - 0.2, first, color=figures.SKY, label="first order")
        _index_bars(panel.ax, rows + 0.2, total, color=figures.BLUE, label="total")
        names = _names(result)
        if whole.second_interval is not None:
            second = _with_limits(panel, whole.second, whole.second_interval)
            if pairs := dict(largest_pairs(result.names, second[0])):
                shares = np.transpose([second[:, i, j] for i, j in pairs.values()])
                places = len(rows) + np.arange(len(pairs))
                _index_bars(panel.ax, places, shares, color=figures.ORANGE, label="second order")
                names += pairs
        _name_shares(panel, names)
        if by_name(whole.constant).get(panel.name):
            panel.ax.set(xlabel=f"{literal(panel.name)} is constant", xlim=(0, 1))
    return figures.finish(panels)


def _with_limits(panel: figures.Panel, tree: PyTree, interval: tuple[PyTree, PyTree]) -> np.ndarray:
    """The indices of a whole field, their lower limits and their upper limits."""
    return np.array([panel.take(own)[..., 0] for own in (tree, *interval)])


def _index_bars(ax: Axes, rows: np.ndarray, shares: np.ndarray, **style: Any) -> None:
    """`shares` holds the indices, their lower limits and their upper limits."""
    errors = np.abs(shares[1:] - shares[0])
    ax.barh(rows, shares[0], 0.4, xerr=errors, error_kw={"linewidth": 0.8}, **style)


def sobol_profiles(
    result: SobolIndices,
    x: ArrayLike | None = None,
    *,
    field: str | None = None,
    x_label: str | None = None,
    ax: AnyAxes = None,
) -> Any:
    """The total indices along x, of up to seven inputs that matter most.

    Args:
        result: from `bifijax.sobol_indices`.
        x, field, x_label, ax: as for `profiles`.

    Returns:
        The axes, or an array of them.

    Raises:
        ValueError: if `field` is unknown, or `x` does not fit a field.
    """
    panels = figures.panels(result.total, x, field, ax, lead=1, x_label=x_label)
    _by_input(panels, result.total, result.by_field.total, result, "total index")
    return figures.finish(panels)


def sensitivity(
    result: Sensitivity,
    x: ArrayLike | None = None,
    *,
    field: str | None = None,
    unit: Unit = None,
    x_label: str | None = None,
    ax: AnyAxes = None,
) -> Any:
    """The change along x for one standard deviation, of up to seven inputs that matter most.

    Args:
        result: from `bifijax.sensitivity`.
        x, field, unit, x_label, ax: as for `profiles`.

    Returns:
        The axes, or an array of them.

    Raises:
        ValueError: if `field` is unknown, or `x` does not fit a field.
    """
    panels = figures.panels(result.scaled, x, field, ax, lead=1, unit=unit, x_label=x_label)
    _by_input(panels, result.scaled, result.by_field, result, "change")
    return figures.finish(panels)


def derivative_measures(
    result: DerivativeMeasures, *, field: str | None = None, ax: AnyAxes = None
) -> Any:
    """The bound on each field's total indices.

    Args:
        result: from `bifijax.derivative_measures`.
        field, ax: as for `profiles`.

    Returns:
        The axes, or an array of them.

    Raises:
        ValueError: if `field` is unknown.
    """
    panels = figures.panels(result.by_field, None, field, ax, lead=1)
    for panel in panels:
        values, label = panel.take(result.by_field)[:, 0], "bound on the total index"
        panel.ax.barh(np.arange(len(values)), values, color=figures.BLUE, label=label)
        _name_shares(panel, _names(result))
    return figures.finish(panels)


def active_subspace(result: ActiveSubspace, *, ax: Axes | None = None) -> Axes:
    """Up to three active directions, each with its share of the eigenvalues.

    Args:
        result: from `bifijax.active_subspace`.
        ax: the axes to draw on; by default a new figure's.

    Returns:
        The axes.
    """
    ax, is_own_figure = figures.one_axes(ax), ax is None
    count = int(np.clip(result.dimension, 1, 3))
    shares = np.asarray(result.eigenvalues) / (float(result.eigenvalues.sum()) or 1.0)
    for i in range(count):
        rows = np.arange(len(result.names)) + 0.8 * (i - (count - 1) / 2) / count
        label = f"direction {i + 1} ({shares[i]:.1%})"
        ax.barh(rows, result.directions[i], 0.8 / count, color=figures.PALETTE[i], label=label)
    figures.name_rows(ax, _names(result), "component of the direction")
    ax.legend(fontsize="small")
    if is_own_figure:
        _make_room(ax, len(result.names))
    return ax


def calibration(
    result: Calibration, truth: ArrayLike | None = None, *, ax: Axes | None = None
) -> Axes:
    """The most probable inputs with two standard deviations, and the true ones if known.

    Each is drawn in the standard deviations of its prior, so that inputs of any size compare. Its
    value in its own units stands at the right.

    Args:
        result: from `calibrate`.
        truth: the true z, with shape (dim,) or by name.
        ax: the axes to draw on; by default a new figure's.

    Returns:
        The axes.

    Raises:
        ValueError: if `truth` has another shape.
    """
    z, std = np.asarray(result.z, float), np.asarray(result.std, float)
    truth = matched("truth", truth, result.names)
    if truth is not None and np.shape(truth) != z.shape:
        raise ValueError(f"truth must be {len(z)} numbers, but has shape {np.shape(truth)}.")
    center = z if result.prior_median is None else result.prior_median
    spread = std if result.prior_std is None else result.prior_std
    unit, rows = np.where(spread > 0, spread, np.inf), np.arange(len(z))
    ax, is_own_figure = figures.one_axes(ax), ax is None
    ends = np.array([[-np.inf], [np.inf]]) if result.prior_support is None else result.prior_support
    left, right = (np.clip(center + np.array([[-2], [2]]) * spread, *ends) - center) / unit
    ax.barh(rows, right - left, 0.6, left=left, color="0.9", label="prior")
    label = "most probable" if result.converged else "not converged"
    style: dict[str, Any] = {"fmt": "o", "color": figures.BLUE, "capsize": 3, "label": label}
    reach = np.abs(np.clip(z + np.array([[-2], [2]]) * std, *ends) - z)
    ax.errorbar((z - center) / unit, rows, xerr=reach / unit, **style)
    if truth is not None:
        shift = np.asarray(truth, float) - center
        ax.plot(shift / unit, rows, "x", color=figures.BLACK, label="true", zorder=3)
    ax.use_sticky_edges = False
    label = "standard deviations of the prior, from its median\n"
    label += "(the bars reach two deviations, or the input's end)"
    figures.name_rows(ax, _names(result), label)
    values = [
        figures.measured(*pair) if free else f"{pair[0]:g}, fixed"
        for *pair, free in zip(z, std, spread)
    ]
    ax.secondary_yaxis("right").set_ticks(rows, values, fontsize="small")
    ax.legend(fontsize="small", loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    if is_own_figure:
        _make_room(ax, len(rows))
    return ax


def _names(result: Any) -> list[str]:
    return [name + (" (unused)" if name in result.unused else "") for name in result.names]


def _name_shares(panel: figures.Panel, names: list[str]) -> None:
    figures.name_rows(panel.ax, names, f"share of the variance of {literal(panel.name)}")
    if panel.is_own_figure:
        _make_room(panel.ax, len(names))


def _make_room(ax: Axes, rows: int) -> None:
    """Let the figure grow until the rows' names do not overlap."""
    figure: Any = ax.figure
    panels = ax.get_gridspec().nrows  # type: ignore[union-attr]
    figure.set_figheight(max(figure.get_figheight(), panels * (1.2 + 0.17 * rows)))


def _by_input(
    panels: list[figures.Panel], tree: PyTree, sizes: PyTree, result: Any, what: str
) -> None:
    """A curve for each of the inputs that matter most, or for a scalar a bar for each input."""
    table, names = np.array(jax.tree.leaves(sizes)), _names(result)
    importance = np.max(table / np.maximum(table.max(axis=1, keepdims=True), 1e-30), axis=0)
    shown = np.sort(np.argsort(-importance)[: len(figures.PALETTE)])
    for panel in panels:
        curves, label = panel.take(tree), panel.label(what)
        if panel.is_scalar:
            figures.bars(panel.ax, names, curves, label, "input", digits=3)
            if panel.is_own_figure:
                _make_room(panel.ax, len(names))
            continue
        for i, row in enumerate(shown):
            colour, dashes = figures.PALETTE[i], figures.DASHES[i % 4]
            panel.ax.plot(panel.x, curves[row], dashes, color=colour, label=literal(names[row]))
        panel.ax.set_ylabel(label)
