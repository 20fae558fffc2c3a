"""Ready-made studies: a gauge and a cavity in SI units, Liu and Zhu's three, and a Couette flow.

Each function returns a `Case`, and raises `ValueError` for an argument that is out of range. The
cases in time are in the solver's units: z is uniform on [-1, 1], and the output is `Moments`.
"""

from bifijax.cases.case import Case
from bifijax.cases.lid_cavity import cavity
from bifijax.cases.peaks import double_peak, mixed_regime
from bifijax.cases.pressure_gauge import gauge
from bifijax.cases.shock_tube import sod
from bifijax.cases.sliding_plates import couette

__all__ = ["Case", "cavity", "couette", "double_peak", "gauge", "mixed_regime", "sod"]
