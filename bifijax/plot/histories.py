"""A field over x and time."""

from __future__ import annotations

from typing import Any

import numpy as np
from jaxtyping import ArrayLike
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm

from bifijax._shared.arrays import short_list
from bifijax.plot import figures
from bifijax.solvers.solution import Solution

_AT_A_WALL = {"pressure": "Pa", "shear": "Pa", "heat_flux": "W/m²", "mass_flux": "kg/(m² s)"}


def history(
    result: Any,
    x: Any = None,
    field: str | None = None,
    *,
    times: ArrayLike | None = None,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One field in colour, with x across and time upwards. A scalar is a curve against time.

    Args:
        result: a `Solution` that was solved with `save_at`, or any output whose fields have a
            leading axis of times, such as the `.mean` of `statistics`.
        x: the mesh, or the positions.
        field: its name; by default the temperature, or the first. A `Solution` also has its walls'
            fluxes, as in "walls.0.heat_flux".
        times: by default those of a `Solution`.
        unit: for the field. A `Solution` in SI units has its own.
        ax: the axes to draw on; by default a new figure's.

    Returns:
        The axes.

    Raises:
        ValueError: if there is no such field, or it has one time alone.
    """
    is_si = isinstance(result, Solution) and result.units is not None and result.units.speed == 1
    if isinstance(result, Solution):
        if result.times is None or result.times.ndim != 1:
            raise ValueError("A history needs one solution at several times: solve with save_at=.")
        times, result = result.times if times is None else times, _fields(result)
    name, values = _choose(result, field)
    if is_si and unit is None:
        quantity = name.split(".")[-1].split()[0]
        unit = (figures.SI_UNITS | _AT_A_WALL)[quantity]
    t = _axis("times", times, len(values), name)
    time_label = "snapshot" if times is None else "time (s)" if is_si else "time"
    if values.shape[1] == 1:
        ax = figures.one_axes(ax)
        ax.plot(t, values[:, 0], color=figures.BLUE, marker=".")
        ax.set(xlabel=time_label, ylabel=figures.with_unit(name, unit))
        return ax

    positions = _axis("x", getattr(x, "centers", x), values.shape[1], name)
    ax, style = figures.one_axes(ax), dict[str, Any](shading="nearest", rasterized=True)
    if figures.is_signed(values):
        style |= {"cmap": figures.SIGNED, "norm": CenteredNorm()}
    image = ax.pcolormesh(positions, t, values, **style)
    ax.figure.colorbar(image, ax=ax, label=figures.with_unit(name, unit))
    x_label = "index" if x is None else "x (gaps)" if is_si and hasattr(x, "centers") else "x"
    ax.set(xlabel=x_label, ylabel=time_label, ylim=(t[0], t[-1]))
    return ax


def _fields(solution: Solution) -> dict[str, Any]:
    gas = solution.moments
    fields = {"density": gas.density, "velocity": gas.velocity, "temperature": gas.temperature}
    return fields | {"heat_flux": solution.heat_flux, "walls": solution.walls}


def _choose(output: Any, field: str | None) -> tuple[str, np.ndarray]:
    """A field's name, and its values with one time a row. A vector gives its first component."""
    curves = dict(figures.curves_of(output, lead=1))
    wanted = field or ("temperature" if "temperature" in curves else next(iter(curves), ""))
    found = [name for name in curves if wanted in (name, name.removesuffix(" x"), f"{name} x")]
    if not found:
        raise ValueError(f"field must be one of {short_list(curves, 20)}, not {field!r}.")
    values = curves[found[0]](output)
    if values.ndim != 2 or len(values) < 2:
        raise ValueError(f"A history needs {found[0]} at two or more times, along a first axis.")
    if not np.isfinite(values).all():
        raise ValueError(f"{found[0]} is not finite everywhere.")
    return found[0], values


def _axis(what: str, given: Any, count: int, name: str) -> np.ndarray:
    if given is not None and np.shape(given) != (count,):
        raise ValueError(f"{what} has shape {np.shape(given)}, but {name} has {count} along it.")
    return np.arange(count) if given is None else np.asarray(given, float)
