"""Ready-made studies: four devices in SI units, Liu and Zhu's three, and a Couette flow."""

from bifijax.cases.case import Case
from bifijax.cases.heated_wire import pirani
from bifijax.cases.lid_cavity import cavity
from bifijax.cases.peaks import double_peak, mixed_regime
from bifijax.cases.pressure_gauge import gauge
from bifijax.cases.shock_tube import sod
from bifijax.cases.sliding_plates import couette
from bifijax.cases.squeezed_beam import squeeze_film

__all__ = [
    "Case",
    "cavity",
    "couette",
    "double_peak",
    "gauge",
    "mixed_regime",
    "pirani",
    "sod",
    "squeeze_film",
]
