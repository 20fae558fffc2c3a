"""A plot for each result. Every function returns the axes that it drew on.

Those that draw profiles give each field a panel, and take the arguments of `profiles`. A field that
is one number gets bars or a histogram.
"""

from bifijax.plot.distributions import histogram
from bifijax.plot.histories import history
from bifijax.plot.inputs import (
    active_subspace,
    calibration,
    derivative_measures,
    sensitivity,
    sobol_indices,
    sobol_profiles,
)
from bifijax.plot.maps import field
from bifijax.plot.results import (
    control_variate_mean,
    error_by_rank,
    estimate_mean,
    profiles,
    statistics,
)

__all__ = [
    "active_subspace",
    "calibration",
    "control_variate_mean",
    "derivative_measures",
    "error_by_rank",
    "estimate_mean",
    "field",
    "histogram",
    "history",
    "profiles",
    "sensitivity",
    "sobol_indices",
    "sobol_profiles",
    "statistics",
]
