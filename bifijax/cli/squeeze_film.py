"""What `bifijax run squeeze-film` adds: the damping with its Sobol indices, and the pressure."""

import pathlib
from typing import Any

import numpy as np
from jaxtyping import PRNGKeyArray

from bifijax.cases.squeezed_beam import MICROMETRE, PRESSURE
from bifijax.cli.results import Results, plots, save_figures, write_profiles
from bifijax.cli.scalars import describe, indices_of

UNITS = {"damping": "N s/m^2", "pressure": "Pa"}
_NEAR_THE_BEAM = {"xlim": (0, 16), "ylim": (0, 10)}  # micrometres


def finish_squeeze_film(
    out: pathlib.Path, results: Results, key: PRNGKeyArray
) -> tuple[dict[str, Any], list[str]]:
    """Write the table and the figures. Return what the summary gains, and its text."""
    mesh, moments, plot = results.case.mesh, results.statistics, plots()
    indices = indices_of(results, moments.n, key)
    title = "Damping for each metre of the beam"
    damping, lines = describe(results, indices, "damping", title, UNITS["damping"], ".3g")

    x, y = np.meshgrid(MICROMETRE * mesh.x.centers, MICROMETRE * mesh.y.centers, indexing="ij")
    mean, std = ({"pressure": each["pressure"]} for each in (moments.mean, moments.std))
    write_profiles(out, {"x": x, "y": y}, mean, std)

    import matplotlib.pyplot as plt

    maps = plt.subplots(1, 2, figsize=(12, 3.8), layout="constrained")[1]
    labels = {"unit": "Pa", "gap": MICROMETRE}
    plot.field({"mean excess pressure": mean["pressure"] - PRESSURE}, mesh, ax=maps[0], **labels)
    plot.field(moments, mesh, "pressure", show="std", ax=maps[1], **labels)
    for ax in maps:
        ax.set(**_NEAR_THE_BEAM)
    drawn = {
        "pressure": maps,
        "sobol_indices": plot.sobol_indices(indices, field="damping"),
        "error_by_rank": plot.error_by_rank(results.validation, low=results.low, relative=True),
    }
    save_figures(out, drawn)
    return {"damping": damping}, lines
