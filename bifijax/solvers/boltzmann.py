"""The Boltzmann equation."""

import math

import jax.numpy as jnp

from bifijax.gas.collisions import check_memory, spectral_operator
from bifijax.gas.problem import Problem
from bifijax.gas.spaces import Equilibrium, Field, FullSpace, KineticSpace
from bifijax.gas.transforms import fastest_transform
from bifijax.solvers.kinetic import Collide, KineticSolver


class Boltzmann(KineticSolver):
    """The Filbet-Jin scheme with the fast spectral collision operator.

    Args:
        grid: the velocities.
        dt: an upper bound on the time step, or None for a stable one. The stability limit does
            not depend on the Knudsen number.
        reconstruction: `Minmod()`, `WENO()` or `Unlimited()`.
        order: 1 or 2, in time.
    """

    def collisions(self, problem: Problem) -> tuple[KineticSpace, Collide]:
        cells = problem.mesh.cells
        space = FullSpace(self.grid, problem.velocity_dim, problem.moving_axes())
        check_memory(self.grid, space.dim, cells * math.prod(space.shape))
        transform = fastest_transform(self.grid.nodes, space.mirrored)
        operator = spectral_operator(self.grid, problem.kernel, transform)

        def collide(f: Field, local: Equilibrium) -> Field:
            # On a coarse grid Q(M, M) is not zero, nor is Q conservative, and dt / knudsen
            # multiplies both defects. They are taken out here.
            both = jnp.concatenate([f, space.values(local)], axis=-1)
            rates = operator(both.reshape(*space.shape, -1)).reshape(both.shape)
            rate = problem.kernel.strength * (rates[..., :cells] - rates[..., cells:])
            return rate - space.carrying(local, space.conserved(rate))

        return space, collide
