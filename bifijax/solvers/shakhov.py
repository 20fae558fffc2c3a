"""The Shakhov relaxation model, with the transverse velocities integrated out."""

import equinox as eqx
import numpy as np

from bifijax._shared.arrays import fixed_number, precision, require_memory
from bifijax._shared.fusion import once
from bifijax.gas.kernel import prandtl_number, viscosity_law
from bifijax.gas.problem import Problem
from bifijax.solvers.transient.kinetic import Collide, KineticSolver
from bifijax.velocity.equilibrium import with_moments
from bifijax.velocity.spaces import Equilibrium, Field, KineticSpace, ReducedSpace


def _optional_prandtl(prandtl: float | None) -> float | None:
    if prandtl is None:
        return None
    if (value := fixed_number("prandtl", prandtl)) > 2:
        raise ValueError(f"prandtl must be at most 2 for the step to stay stable, not {value:g}.")
    return value


class Shakhov(KineticSolver):
    """Relaxation to equilibrium with the kernel's viscosity and conductivity (Shakhov, 1968).

    As a cheap model, give it the grid, step and reconstruction of the Boltzmann solver: the
    two then share their discretisation errors.

    Args:
        grid, dt, reconstruction, order: as for `Boltzmann`.
        prandtl: the Prandtl number, or None for the kernel's. 1 gives the BGK model.
    """

    prandtl: float | None = eqx.field(default=None, static=True, converter=_optional_prandtl)

    def collisions(self, problem: Problem) -> tuple[KineticSpace, Collide]:
        dim, cells = problem.velocity_dim, problem.mesh.cells
        require_memory(
            100 * cells * self.grid.nodes * precision().itemsize,
            f"A grid of {self.grid.nodes} nodes and {cells} cells",
            "Use fewer nodes or cells.",
        )
        space = ReducedSpace(self.grid, dim, problem.moving_axes())
        viscosity = viscosity_law(problem.kernel, dim)
        prandtl = self.prandtl or prandtl_number(problem.kernel, dim)
        is_energy = np.eye(2 + space.moving)[-1][:, None, None]

        def collide(f: Field, local: Equilibrium) -> Field:
            gas = local.gas
            # The target has the moments of the Maxwellian, and keeps 1 - Pr of the heat flux.
            kept = (1 - prandtl) / (dim + 2) * space.heat_flux(f, gas)
            each, carried = space.per_mass(gas), is_energy * (dim - 1) * kept
            pressure = gas.density * gas.temperature
            skew = 6 * kept * each + 3 * gas.temperature * carried
            central = (gas.density * each, carried, pressure * each, skew)
            target = with_moments(space.axes[0], local.bells[0], central)
            return once(pressure / viscosity(gas.temperature)) * (target - f)

        return space, collide
