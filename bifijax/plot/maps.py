"""A field on a `Rectangle` in colour, with its streamlines."""

from __future__ import annotations

import re
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from jaxtyping import ArrayLike
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, Normalize
from matplotlib.patches import Polygon
from matplotlib.patches import Rectangle as Patch

from bifijax._shared.arrays import fixed_number
from bifijax.analysis.sobol import SobolIndices
from bifijax.analysis.statistics import Statistics
from bifijax.gas.rectangle import Rectangle, is_warped
from bifijax.plot import map_contents
from bifijax.plot.figures import SI_UNITS, SIGNED, Unit
from bifijax.plot.map_contents import Fields, Map
from bifijax.plot.outlines import at_true_grid, outline, sampled, sampled_linearly, true_grid
from bifijax.solvers.plane_fields import plane_fields, true_mesh
from bifijax.solvers.solution import Solution

_PIXELS = 400  # along each axis
_STRETCHED = 0.45  # about the height of such a picture over its width
_UNIFORM = 1e-5  # a field that varies by less than this share gets one colour
_SOLID = "#BBBBBB"
_LENGTHS = {"km": 1e3, "m": 1.0, "mm": 1e-3, "µm": 1e-6, "nm": 1e-9}


def field(
    result: Any,
    mesh: Rectangle | None = None,
    field: str | None = None,
    *,
    show: str | None = None,
    input: str | None = None,
    streamlines: ArrayLike | bool = True,
    unit: Unit = None,
    gap: float | None = None,
    stretch: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """One field on a `Rectangle`, in its true shape and aspect, with the solids in grey.

    Args:
        result: a `Solution`, a model's output, one array, `Statistics` or `SobolIndices`.
        mesh: that the field lies on. A `Solution` needs none, and is drawn in its true shape.
        field: its name; by default the temperature, or the first. A vector gives its length, and
            a name such as "velocity x" or "stress xy" one component.
        show: of `Statistics`, "mean" or "std"; of `SobolIndices`, "total" or "first".
        input: whose Sobol index is drawn; by default the one that matters most to the field.
        streamlines: True for those of the result's velocity, if it has one, or another velocity.
        unit: for the colour bar, or a dict of units by field. A `Solution` in SI has its own.
        gap: the metres in one unit of the mesh, to label the axes in a unit of length.
        stretch: whether to fill the axes, which suits a very long channel.
        ax: the axes to draw on; by default a new figure's.

    Returns:
        The axes.

    Raises:
        ValueError: if no such field has the mesh's shape, or it is not finite.
    """
    mesh = true_mesh(result, mesh)
    if isinstance(result, SobolIndices):
        fields, drawn = Fields(), map_contents.of_indices(result, mesh, field, show, input)
    elif input is not None:
        raise ValueError("input chooses among Sobol indices, which this result does not have.")
    elif isinstance(result, Statistics):
        fields = plane_fields(result.mean, mesh)
        drawn = map_contents.of_statistics(
            fields, plane_fields(result.std, mesh), field, show, unit
        )
    elif show is not None:
        raise ValueError("show is for Statistics and SobolIndices, and this result is neither.")
    else:
        fields = plane_fields(result, mesh)
        name, parts = map_contents.choose(fields, field)
        in_si = isinstance(result, Solution) and result.units and result.units.speed == 1
        drawn = map_contents.of_values(name, parts, unit or (SI_UNITS if in_si else None))
    if not np.isfinite(drawn.parts).all():
        raise ValueError(f"The {drawn.label} is not finite everywhere in the gas.")
    velocity = map_contents.streamed_velocity(result, fields, mesh, streamlines)
    is_other_vector = drawn.parts.shape[-1] > 1 and not re.search("velocity|speed", drawn.label)
    if velocity is not None and streamlines is True and is_other_vector:
        drawn = drawn._replace(label=f"{drawn.label}\nThe lines follow the velocity.")

    border = outline(mesh)
    limits, (width, height) = np.c_[border.min(axis=0), border.max(axis=0)], np.ptp(border, axis=0)
    scale, length = _length_unit(max(width, height), gap)
    aspect = _STRETCHED if stretch else height / width
    ax = ax or _new_axes(aspect)
    _draw_colours(ax, mesh, drawn, scale, aspect)
    if velocity is not None:
        _draw_streamlines(ax, mesh, velocity, limits, scale, aspect, drawn.colours == SIGNED)
    for number in range(len(mesh.solids)):
        corners = scale * outline(mesh, number)
        style: dict[str, Any] = {"color": _SOLID, "lw": 0, "zorder": 3}
        patch = Patch(corners[0], *np.ptp(corners, axis=0), **style)
        ax.add_patch(Polygon(corners, **style) if is_warped(mesh) else patch)
    (xlim, ylim), across = scale * limits, "radius" if mesh.axisymmetric else "y"
    ax.set(xlim=xlim, ylim=ylim, xlabel=f"x{length}", ylabel=f"{across}{length}")
    ax.set_aspect("auto" if stretch else "equal")
    if not 0.1 <= aspect <= 10:  # where the short side has room for one tick
        (ax.yaxis if aspect < 1 else ax.xaxis).set_ticks((ylim if aspect < 1 else xlim)[1:])
    return ax


def _length_unit(extent: float, gap: float | None) -> tuple[float, str]:
    """What multiplies the mesh's positions, and the end of an axis's label."""
    if gap is None:
        return 1.0, ""
    metres = fixed_number("gap", gap)
    size = metres * extent
    name = next((name for name, worth in _LENGTHS.items() if size >= 0.5 * worth), "nm")
    return metres / _LENGTHS[name], f" ({name})"


def _new_axes(aspect: float) -> Axes:
    """For a picture that is `aspect` times as high as it is wide."""
    size = (8.0, 1.35 + 7.2 * aspect) if aspect < 0.5 else (1.9 + 3.8 / max(aspect, 0.5), 4.4)
    return plt.subplots(figsize=size, layout="constrained")[1]


def _draw_colours(ax: Axes, mesh: Rectangle, drawn: Map, scale: float, aspect: float) -> None:
    """On pixels that end at the elements' edges."""
    edges = []
    for axis in mesh.x, mesh.y:
        even = np.linspace(axis.left, axis.right, _PIXELS + 1)
        edges.append(np.union1d(even[1:-1], axis.edges))
    x, y = ((e[:-1] + e[1:]) / 2 for e in edges)
    sample = sampled if drawn.is_polynomial else sampled_linearly
    parts = [sample(mesh, part, x, y) for part in np.moveaxis(drawn.parts, -1, 0)]
    values = parts[0] if len(parts) == 1 else np.sqrt(sum(part**2 for part in parts))
    norm, (least, most) = drawn.norm, (values.min(), values.max())
    if not values.any():
        norm = Normalize(0, 1)
    elif norm is None and most - least < _UNIFORM * abs(most):
        norm = CenteredNorm(most, 0.01 * abs(most))
    style: dict[str, Any] = {"cmap": drawn.colours, "norm": norm, "rasterized": True}
    image = ax.pcolormesh(*scale * true_grid(mesh, *edges).swapaxes(1, 2), values.T, **style)
    if aspect < 0.5:
        bar = ax.figure.colorbar(image, ax=ax, location="top", shrink=0.6, aspect=30)
    else:
        width = 0.045 * aspect
        bar = ax.figure.colorbar(image, cax=ax.inset_axes((1 + width, 0, width, 1)))
    bar.set_label(drawn.label)
    bar.formatter.set_useOffset(False)  # type: ignore[attr-defined]


def _draw_streamlines(
    ax: Axes,
    mesh: Rectangle,
    velocity: np.ndarray,
    limits: np.ndarray,
    scale: float,
    aspect: float,
    is_pale: bool,
) -> None:
    # A little inside the sides, along which lines would otherwise run.
    x, y = (np.linspace(a, b, 100 if is_warped(mesh) else 200)[2:-2] for a, b in limits)
    u, v = at_true_grid(mesh, velocity / np.abs(velocity).max(), x, y).T
    aspect = np.clip(aspect, 0.02, 50)
    density = 0.8 / np.sqrt(aspect), 0.8 * np.sqrt(aspect)
    style: dict[str, Any] = {"color": "0.15" if is_pale else "white", "linewidth": 0.7}
    ax.streamplot(scale * x, scale * y, u, v, density=density, arrowsize=0.8, **style)
