"""The cheap model of a built-in case as JSON, so that its surrogate loads by itself."""

from typing import Any

from bifijax._shared.fields import identifying_fields
from bifijax.cases.heated_wire import Pirani, PiraniOutput
from bifijax.cases.lid_cavity import Cavity, CavityOutput
from bifijax.cases.peaks import DoublePeak
from bifijax.cases.pressure_gauge import Gauge, GaugeOutput
from bifijax.cases.shock_tube import Sod
from bifijax.cases.sliding_plates import Couette
from bifijax.cases.squeezed_beam import SqueezeFilm, SqueezeFilmOutput
from bifijax.gas.meshes import Mesh
from bifijax.solvers.boltzmann import Boltzmann
from bifijax.solvers.fluid import Euler, NavierStokes
from bifijax.solvers.model import Model
from bifijax.solvers.shakhov import Shakhov
from bifijax.solvers.transient.reconstruction import WENO, Minmod, Unlimited
from bifijax.velocity.grids import HalfRangeGrid, VelocityGrid

# A file can name these classes and no others. The names are part of the format.
_CLASSES: dict[str, type] = {
    "Model": Model,
    "Mesh": Mesh,
    "VelocityGrid": VelocityGrid,
    "Boltzmann": Boltzmann,
    "Shakhov": Shakhov,
    "Euler": Euler,
    "NavierStokes": NavierStokes,
    "Minmod": Minmod,
    "WENO": WENO,
    "Unlimited": Unlimited,
    "double_peak": DoublePeak,
    "sod": Sod,
    "couette": Couette,
    "HalfRangeGrid": HalfRangeGrid,
    "gauge": Gauge,
    "gauge_output": GaugeOutput,
    "cavity": Cavity,
    "cavity_output": CavityOutput,
    "squeeze_film": SqueezeFilm,
    "squeeze_film_output": SqueezeFilmOutput,
    "pirani": Pirani,
    "pirani_output": PiraniOutput,
}
_NAMES = {kind: name for name, kind in _CLASSES.items()}


def recipe(model: Any) -> Any:
    """JSON data for `model`, or None if any part of it is the user's own."""
    try:
        return _encode(model) if isinstance(model, Model) else None
    except KeyError:
        return None


def from_recipe(data: Any) -> Any:
    """The inverse of `recipe`."""
    if isinstance(data, list):
        return tuple(data)
    if not isinstance(data, dict):
        return data
    arguments = {name: from_recipe(value) for name, value in data.items() if name != "class"}
    return _CLASSES[data["class"]](**arguments)


def _encode(value: Any) -> Any:
    if value is None or isinstance(value, int | float | tuple):
        return value
    name = _NAMES[type(value)]
    if isinstance(value, HalfRangeGrid) and value.is_default:
        return {"class": name}  # whose nodes follow the mesh
    return {"class": name} | {key: _encode(part) for key, part in identifying_fields(value).items()}
