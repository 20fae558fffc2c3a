"""Bi-fidelity uncertainty quantification for rarefied gas flow, in JAX."""

import importlib
from types import ModuleType

from bifijax import cases
from bifijax._shared import former_names
from bifijax._shared.errors import RunError, SweepError
from bifijax.accuracy.resolve import resolve
from bifijax.analysis.calibration.calibrate import calibrate
from bifijax.analysis.derivatives.active_subspace import active_subspace
from bifijax.analysis.derivatives.measures import derivative_measures
from bifijax.analysis.derivatives.sensitivity import sensitivity
from bifijax.analysis.exceedance import exceedance
from bifijax.analysis.means.multilevel import estimate_mean
from bifijax.analysis.sobol import sobol_indices
from bifijax.analysis.statistics import control_variate_mean, statistics
from bifijax.cases import Case
from bifijax.files.paraview import save_vtk
from bifijax.files.saving import load, save
from bifijax.gas.boundaries import CercignaniLampis, Inflow, Outflow, Periodic, Reservoir, Wall
from bifijax.gas.initial import Distribution, Maxwellian
from bifijax.gas.kernel import VHS
from bifijax.gas.meshes import GradedMesh, Mesh
from bifijax.gas.moments import Moments
from bifijax.gas.problem import Problem, SteadyProblem
from bifijax.gas.rectangle import Block, Rectangle
from bifijax.gas.scales import Units as Units  # files name it, as a part of a Solution
from bifijax.gas.shapes.blocks import Ellipse
from bifijax.gas.shapes.radial import Radial
from bifijax.gas.units import RealGas
from bifijax.sampling.inputs import Inputs
from bifijax.sampling.sweep import sweep
from bifijax.solvers.boltzmann import Boltzmann
from bifijax.solvers.fluid import Euler, NavierStokes
from bifijax.solvers.loads import BlockLoads, WallFluxes
from bifijax.solvers.loads import SideLoads as SideLoads  # files name it
from bifijax.solvers.model import Model
from bifijax.solvers.resolution import check_resolution
from bifijax.solvers.shakhov import Shakhov
from bifijax.solvers.solution import Solution
from bifijax.solvers.solve import solve
from bifijax.solvers.status import Status
from bifijax.solvers.transient.reconstruction import WENO, Minmod, Unlimited
from bifijax.surrogate.fitting import fit
from bifijax.surrogate.hampton import hampton_estimate
from bifijax.surrogate.polynomial.chaos import Polynomial, polynomial
from bifijax.surrogate.selection import Selection, select
from bifijax.surrogate.surrogate import Surrogate
from bifijax.surrogate.validation import validate
from bifijax.velocity.collisions import collision_operator
from bifijax.velocity.grids import HalfRangeGrid, VelocityGrid

__version__ = "0.1.0"

__all__ = [
    "VHS",
    "WENO",
    "Block",
    "BlockLoads",
    "Boltzmann",
    "Case",
    "CercignaniLampis",
    "Distribution",
    "Ellipse",
    "Euler",
    "GradedMesh",
    "HalfRangeGrid",
    "Inflow",
    "Inputs",
    "Maxwellian",
    "Mesh",
    "Minmod",
    "Model",
    "Moments",
    "NavierStokes",
    "Outflow",
    "Periodic",
    "Polynomial",
    "Problem",
    "Radial",
    "RealGas",
    "Rectangle",
    "Reservoir",
    "RunError",
    "Selection",
    "Shakhov",
    "Solution",
    "Status",
    "SteadyProblem",
    "Surrogate",
    "SweepError",
    "Unlimited",
    "VelocityGrid",
    "Wall",
    "WallFluxes",
    "active_subspace",
    "calibrate",
    "cases",
    "check_resolution",
    "collision_operator",
    "control_variate_mean",
    "derivative_measures",
    "estimate_mean",
    "exceedance",
    "fit",
    "hampton_estimate",
    "load",
    "polynomial",
    "resolve",
    "save",
    "save_vtk",
    "select",
    "sensitivity",
    "sobol_indices",
    "solve",
    "statistics",
    "sweep",
    "validate",
]

former_names.register()


def __getattr__(name: str) -> ModuleType:
    """Import `bifijax.plot`, and with it Matplotlib, on first use."""
    if name == "plot":
        return importlib.import_module("bifijax.plot")
    raise AttributeError(f"module 'bifijax' has no attribute {name!r}")
