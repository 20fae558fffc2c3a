"""The Boltzmann equation."""

import math

import jax.numpy as jnp

from bifijax._shared.fusion import in_blocks, repeated
from bifijax.gas.problem import Problem
from bifijax.solvers.transient.kinetic import Collide, KineticSolver
from bifijax.velocity.collisions import check_memory, spectral_operator
from bifijax.velocity.spaces import Equilibrium, Field, FullSpace, KineticSpace
from bifijax.velocity.transforms import fastest_transform

# Cells collide in blocks whose transforms fit a CPU core's cache, but that are wide enough to
# make efficient matrix products.
_BLOCK_VALUES, _LEAST_BLOCK = 10240, 20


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

        block = max(_LEAST_BLOCK, _BLOCK_VALUES // math.prod(space.shape))

        def difference(f: Field, equilibrium: Field) -> Field:
            return operator(*(g.reshape(*space.shape, -1) for g in (f, equilibrium))).reshape(
                f.shape
            )

        def collide(f: Field, local: Equilibrium) -> Field:
            # On a coarse grid Q(M, M) is not zero, nor is Q conservative, and dt / knudsen
            # multiplies both defects. They are taken out here.
            rate = in_blocks(difference, block, f, space.values(local))
            strength = repeated(jnp.full(cells, problem.kernel.strength), f.shape[:2])
            return strength * (rate - space.carrying(local, space.conserved(rate)))

        return space, collide
