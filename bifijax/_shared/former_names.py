"""The modules that pickles from earlier releases name, and where their classes are now."""

import functools
import importlib
import sys
import types
from typing import Any

_HOMES = {
    "_errors": ["_shared.errors"],
    "_trees": ["_shared.trees"],
    "_families": ["cases.case", "cases.peaks", "cases.shock_tube", "cases.sliding_plates"],
    "analysis.derivatives": [
        "analysis.derivatives.sensitivity",
        "analysis.derivatives.measures",
        "analysis.derivatives.active_subspace",
    ],
    "analysis.sensitivity": ["analysis.derivatives.sensitivity"],
    "analysis.derivative_measures": ["analysis.derivatives.measures"],
    "analysis.active_subspace": ["analysis.derivatives.active_subspace"],
    "analysis.multilevel": ["analysis.means.multilevel"],
    "analysis.calibration": ["analysis.calibration.calibrate"],
    "surrogate.polynomial": ["surrogate.polynomial.chaos"],
    "surrogate.orthonormal": ["surrogate.polynomial.orthonormal"],
    "solvers.ends": ["solvers.loads"],
    "gas.grids": ["gas.meshes", "velocity.grids"],
    "gas.collisions": ["velocity.collisions"],
    "solvers.reconstruction": ["solvers.transient.reconstruction"],
}


def register() -> None:
    """Let each former module be imported. One that is now a package gains its former names."""
    for former, homes in _HOMES.items():
        module = sys.modules.setdefault(name := f"bifijax.{former}", types.ModuleType(name))
        vars(module)["__getattr__"] = functools.partial(_find, homes)


def _find(homes: list[str], name: str) -> Any:
    if not name.startswith("__"):
        for home in homes:
            if hasattr(module := importlib.import_module(f"bifijax.{home}"), name):
                return getattr(module, name)
    raise AttributeError(name)
