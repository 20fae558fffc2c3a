"""What `bifijax run gauge` adds: the heat flux with its Sobol indices, and figures with units."""

import dataclasses
import pathlib
from typing import Any

import numpy as np
from jaxtyping import PRNGKeyArray

from bifijax.analysis.sobol import sobol_indices
from bifijax.cases.pressure_gauge import GAP
from bifijax.cli.results import Results, plots, save_figures, write_profiles

UNITS = {"density": "1/m^3", "heat_flux": "W/m^2", "temperature": "K"}
_PROFILES = {"temperature": "temperature (K)", "density": "number density (1/m³)"}


def finish_gauge(
    out: pathlib.Path, results: Results, key: PRNGKeyArray
) -> tuple[dict[str, Any], list[str]]:
    """Write the table and the figures. Return the heat flux for the summary, and as text."""
    case, moments = results.case, results.statistics
    base = 1 << (moments.n - 1).bit_length()  # a Sobol design is best at a power of two
    indices = sobol_indices(results.surrogate, case.inputs, base, key=key)
    first, total = (np.asarray(tree["heat_flux"]) for tree in (indices.first, indices.total))
    flux: dict[str, Any] = {
        "mean": float(moments.mean["heat_flux"]),
        "std": float(moments.std["heat_flux"]),
        "mean_error": float(moments.mean_error["heat_flux"]),
        "surrogate_error": float(results.validation.error["heat_flux"]),
        "sobol_first": dict(zip(indices.names, first.tolist())),
        "sobol_total": dict(zip(indices.names, total.tolist())),
    }
    lines = [
        f"Heat flux into the cold wall: {flux['mean']:.1f} W/m^2, "
        f"with a standard deviation of {flux['std']:.1f} W/m^2",
        f"  error of the mean: {flux['mean_error']:.2g} W/m^2 from {moments.n} samples, "
        f"and {flux['surrogate_error']:.2g} W/m^2 from the surrogate",
        f"{'Sobol indices of the heat flux:':<32}{'first':>7}{'total':>8}",
        *(f"  {n:<30}{a:>z7.3f}{b:>8.3f}" for n, a, b in zip(indices.names, first, total)),
    ]

    metres, plot = GAP * case.mesh.centers, plots()
    mean, std = ({name: tree[name] for name in _PROFILES} for tree in (moments.mean, moments.std))
    write_profiles(out, metres, mean, std)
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
    return flux, lines


def _labelled(output: dict[str, Any]) -> dict[str, Any]:
    return {label: output[name] for name, label in _PROFILES.items()}
