"""What `bifijax run cavity` adds: the drag with its Sobol indices, and maps of the fields."""

import pathlib
from typing import Any

import numpy as np
from jaxtyping import PRNGKeyArray

from bifijax.cases.lid_cavity import SIDE
from bifijax.cli.results import Results, plots, save_figures, write_profiles
from bifijax.cli.scalars import describe, indices_of

UNITS = {"density": "1/m^3", "drag": "N/m", "temperature": "K", "velocity": "m/s"}
_MAPS = {"velocity": "m/s", "temperature": "K", "density": "1/m³"}


def finish_cavity(
    out: pathlib.Path, results: Results, key: PRNGKeyArray
) -> tuple[dict[str, Any], list[str]]:
    """Write the table and the figures. Return what the summary gains, and its text."""
    mesh, moments, plot = results.case.mesh, results.statistics, plots()
    indices = indices_of(results, moments.n // 2, key)
    drag, lines = describe(results, indices, "drag", "Drag on the lid", UNITS["drag"], ".3g")

    x, y = np.meshgrid(SIDE * mesh.x.centers, SIDE * mesh.y.centers, indexing="ij")
    write_profiles(out, {"x": x, "y": y}, _columns(moments.mean), _columns(moments.std))

    import matplotlib.pyplot as plt

    drawn = {}
    for name, unit in _MAPS.items():
        figure, axes = plt.subplots(1, 3, figsize=(14.5, 3.7))
        figure.subplots_adjust(left=0.03, right=0.96, bottom=0.14, top=0.96, wspace=0.3)
        drawn[name] = axes
        plot.field(moments, mesh, name, unit=unit, gap=SIDE, ax=axes[0])
        plot.field(
            moments, mesh, name, show="std", streamlines=False, unit=unit, gap=SIDE, ax=axes[1]
        )
        plot.field(indices, mesh, name, gap=SIDE, ax=axes[2])
    drawn["sobol_indices"] = plot.sobol_indices(indices, field="drag")
    drawn["error_by_rank"] = plot.error_by_rank(results.validation, low=results.low, relative=True)
    save_figures(out, drawn)
    return {"drag": drag}, lines


def _columns(output: dict[str, Any]) -> dict[str, Any]:
    velocities = {f"velocity_{axis}": output["velocity"][..., a] for a, axis in enumerate("xy")}
    return {"density": output["density"], **velocities, "temperature": output["temperature"]}
