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
        "analysis.sensitivity",
        "analysis.derivative_measures",
        "analysis.active_subspace",
    ],
    "gas.grids": ["gas.meshes", "velocity.grids"],
    "gas.collisions": ["velocity.collisions"],
    "solvers.reconstruction": ["solvers.transient.reconstruction"],
}


def register() -> None:
    """Let each former module be imported."""
    for former, homes in _HOMES.items():
        module = types.ModuleType(f"bifijax.{former}")
        vars(module)["__getattr__"] = functools.partial(_find, homes)
        sys.modules[module.__name__] = module


def _find(homes: list[str], name: str) -> Any:
    if not name.startswith("__"):
        for home in homes:
            if hasattr(module := importlib.import_module(f"bifijax.{home}"), name):
                return getattr(module, name)
    raise AttributeError(name)
