"""What `bifijax run gauge` adds: the heat flux with its Sobol indices, and figures with units."""

import dataclasses
import pathlib
from typing import Any

from jaxtyping import PRNGKeyArray

from bifijax.cases.pressure_gauge import GAP
from bifijax.cli.results import Results, plots, save_figures, write_profiles
from bifijax.cli.scalars import describe, indices_of

UNITS = {"density": "1/m^3", "heat_flux": "W/m^2", "temperature": "K"}
_PROFILES = {"temperature": "K", "density": "1/m³"}


def finish_gauge(
    out: pathlib.Path, results: Results, key: PRNGKeyArray
) -> tuple[dict[str, Any], list[str]]:
    """Write the table and the figures. Return what the summary gains, and its text."""
    case, moments = results.case, results.statistics
    indices = indices_of(results, moments.n, key)
    title = "Heat flux into the cold wall"
    flux, lines = describe(results, indices, "heat_flux", title, UNITS["heat_flux"], ".1f")

    metres, plot = GAP * case.mesh.centers, plots()
    mean, std = _profiles(moments.mean), _profiles(moments.std)
    write_profiles(out, {"x": metres}, mean, std)
    spread = dataclasses.replace(moments, mean=mean, std=std)
    sample = {model: _profiles(output) for model, output in results.sample().items()}
    labels = {"unit": _PROFILES, "x_label": "distance from the cold wall (mm)"}
    profiles = {
        "profiles": plot.profiles(sample, 1e3 * metres, **labels),
        "statistics": plot.statistics(spread, 1e3 * metres, **labels),
    }
    shares = plot.sobol_indices(indices, field="heat_flux")
    shares.set_xlabel("share of the heat flux's variance")
    errors = plot.error_by_rank(results.validation, low=results.low, relative=True)
    save_figures(out, profiles | {"sobol_indices": shares, "error_by_rank": errors})
    return {"heat_flux": flux}, lines


def _profiles(output: dict[str, Any]) -> dict[str, Any]:
    return {name: output[name] for name in _PROFILES}
