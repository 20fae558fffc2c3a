"""What `bifijax run gauge` adds: the heat flux with its Sobol indices, and figures with units."""

import dataclasses
import pathlib
from typing import Any

import numpy as np
from jaxtyping import PRNGKeyArray

from bifijax.cases.pressure_gauge import GAP
from bifijax.cli.results import Results, plots, save_figures, write_profiles
from bifijax.cli.scalars import describe, indices_of

UNITS = {"density": "1/m^3", "heat_flux": "W/m^2", "temperature": "K"}
_PROFILES = {"temperature": "temperature (K)", "density": "number density (1/m³)"}


def finish_gauge(
    out: pathlib.Path, results: Results, key: PRNGKeyArray
) -> tuple[dict[str, Any], list[str]]:
    """Write the table and the figures. Return what the summary gains, and its text."""
    case, moments = results.case, results.statistics
    indices = indices_of(results, moments.n, key)
    title = "Heat flux into the cold wall"
    flux, lines = describe(results, indices, "heat_flux", title, UNITS["heat_flux"], ".1f")

    metres, plot = GAP * case.mesh.centers, plots()
    mean, std = ({name: tree[name] for name in _PROFILES} for tree in (moments.mean, moments.std))
    write_profiles(out, {"x": metres}, mean, std)
    spread = dataclasses.replace(moments, mean=_labelled(mean), std=_labelled(std))
    sample = {model: _labelled(output) for model, output in results.sample().items()}
    profiles = {
        "profiles": plot.profiles(sample, 1e3 * metres),
        "statistics": plot.statistics(spread, 1e3 * metres),
    }
    for ax in np.ravel(list(profiles.values())):
        ax.set_xlabel("distance from the cold wall (mm)")
    shares = plot.sobol_indices(indices, field="heat_flux")
    shares.set_xlabel("share of the heat flux's variance")
    errors = plot.error_by_rank(results.validation, low=results.low, relative=True)
    save_figures(out, profiles | {"sobol_indices": shares, "error_by_rank": errors})
    return {"heat_flux": flux}, lines


def _labelled(output: dict[str, Any]) -> dict[str, Any]:
    return {label: output[name] for name, label in _PROFILES.items()}
