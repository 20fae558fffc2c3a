"""What `bifijax run pirani` adds: the heat loss with its Sobol indices, and the gauge's curve."""

import pathlib
from typing import Any

import numpy as np
from jaxtyping import Float, PRNGKeyArray

from bifijax.cases.heated_wire import MICROMETRE
from bifijax.cli.results import Results, plots, save_figures, write_profiles
from bifijax.cli.scalars import describe, indices_of
from bifijax.files.tables.writing import write_table
from bifijax.sampling.sweep import sweep

UNITS = {"heat": "W/m", "temperature": "K"}
_PRESSURES = np.geomspace(1, 1e5, 11)  # Pa
_LEVELS, _MOST_SAMPLES = (0.05, 0.5, 0.95), 64


def finish_pirani(
    out: pathlib.Path, results: Results, key: PRNGKeyArray
) -> tuple[dict[str, Any], list[str]]:
    """Write the tables and the figures. Return what the summary gains, and its text."""
    moments, plot = results.statistics, plots()
    indices = indices_of(results, moments.n, key)
    title = "Heat lost by each metre of the wire"
    heat, lines = describe(results, indices, "heat", title, UNITS["heat"], ".4g")
    mean, std = ({"temperature": each["temperature"]} for each in (moments.mean, moments.std))
    write_profiles(out, {"x": MICROMETRE * results.case.mesh.centers}, mean, std)

    band = _band(results, key)
    names = ["pressure", *(f"heat_{level:.0%}" for level in _LEVELS)]
    write_table(out / "heat_loss.csv", names, np.vstack([_PRESSURES, band]).T.tolist())
    drawn = {
        "heat_loss": _curve(band),
        "sobol_indices": plot.sobol_indices(indices, field="heat"),
        "error_by_rank": plot.error_by_rank(results.validation, low=results.low, relative=True),
    }
    save_figures(out, drawn)
    return {"heat": heat}, lines


def _band(results: Results, key: PRNGKeyArray) -> Float[np.ndarray, "levels pressures"]:
    """The quantiles of the heat at each known pressure, over the other inputs.

    The surrogate knows only pressures near its own. So this is the cheap model at each sample,
    scaled at each pressure to one Boltzmann run at the samples' mean.
    """
    count = int(np.clip(results.statistics.n // 32, 8, _MOST_SAMPLES))
    others = np.asarray(results.case.inputs.sample(count, key=key, design="sobol"))[:, 1:]
    others = np.vstack([others.mean(axis=0), others])
    zs = np.array([[[pressure, *rest] for rest in others] for pressure in _PRESSURES])
    cheap = np.reshape(sweep(results.case.low, zs.reshape(-1, zs.shape[-1]))["heat"], zs.shape[:2])
    scales = np.asarray(sweep(results.case.high, zs[:, 0])["heat"]) / cheap[:, 0]
    return scales * np.quantile(cheap[:, 1:], _LEVELS, axis=1)


def _curve(band: Float[np.ndarray, "levels pressures"]) -> Any:
    import matplotlib.pyplot as plt

    axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")[1]
    for ax, (low, median, high) in zip(axes, (band, 100 * (band / band[1] - 1))):
        ax.semilogx(_PRESSURES, median, "o-", label="median")
        ax.fill_between(_PRESSURES, low, high, alpha=0.3, label="90% band")
        ax.set_xlabel("pressure (Pa)")
    axes[0].set(yscale="log", ylabel="heat lost by the wire (W/m)")
    axes[1].set_ylabel("difference from the median (%)")
    axes[0].legend()
    return axes
