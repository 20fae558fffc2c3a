"""Ready-made studies: a gauge and a cavity in SI units, Liu and Zhu's three, and a Couette flow.

Each function but `gauge` and `cavity` takes these keywords besides its own:

    cells, nodes    the mesh, and the Boltzmann solver's velocity nodes an axis
    low_nodes       the cheap model's nodes; None gives Euler's closed-form fluxes
    dt              by default the paper's 0.08 dx, or half of it with a smooth reconstruction
    reconstruction, order    for both models
"""

from bifijax.cases.case import Case
from bifijax.cases.lid_cavity import cavity
from bifijax.cases.peaks import double_peak, mixed_regime
from bifijax.cases.pressure_gauge import gauge
from bifijax.cases.shock_tube import sod
from bifijax.cases.sliding_plates import couette

__all__ = ["Case", "cavity", "couette", "double_peak", "gauge", "mixed_regime", "sod"]
