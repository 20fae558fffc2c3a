"""A plot for each result. Every function returns the axes that it drew on.

Those that draw profiles give each field a panel, and take these arguments:

    x        the positions, such as `mesh.centers`
    field    the name of the one field to draw
    ax       one axes or several, which get the fields in order; by default a new figure
"""

from bifijax.plot.maps import field
from bifijax.plot.results import (
    active_subspace,
    calibration,
    control_variate_mean,
    derivative_measures,
    error_by_rank,
    profiles,
    sensitivity,
    sobol_indices,
    sobol_profiles,
    statistics,
)

__all__ = [
    "active_subspace",
    "calibration",
    "control_variate_mean",
    "derivative_measures",
    "error_by_rank",
    "field",
    "profiles",
    "sensitivity",
    "sobol_indices",
    "sobol_profiles",
    "statistics",
]
