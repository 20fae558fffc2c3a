"""The asymptotic-preserving scheme that the Boltzmann and Shakhov solvers share.

Filbet and Jin (2010) write the collision term as Q + beta (f - M), taken explicitly, plus
beta (M - f), taken implicitly. The new M follows from the conservation laws, so the implicit
part costs a division, and the step does not depend on the Knudsen number.
"""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from bifijax._shared.fusion import repeated
from bifijax.gas.initial import Distribution, Maxwellian
from bifijax.gas.kernel import frequency_bound
from bifijax.gas.meshes import Mesh
from bifijax.gas.moments import Conserved, moments_from, primitives
from bifijax.gas.problem import Problem, check_type
from bifijax.solvers.base import MINMOD, Scheme, Solver, optional_step
from bifijax.solvers.status import Code, first_failure, state_checks
from bifijax.solvers.transient.reconstruction import Reconstruction
from bifijax.solvers.transient.transport import transport
from bifijax.velocity.carleman import cutoff
from bifijax.velocity.grids import VelocityGrid
from bifijax.velocity.initial import per_cell
from bifijax.velocity.spaces import Equilibrium, Field, KineticSpace

Collide = Callable[[Field, Equilibrium], Field]


class _State(NamedTuple):
    conserved: Conserved
    local: Equilibrium
    f: Field


class KineticSolver(Solver):
    """A solver that evolves a distribution on a velocity grid."""

    grid: VelocityGrid
    dt: float | None = eqx.field(default=None, static=True, converter=optional_step)
    reconstruction: Reconstruction = MINMOD
    order: int = eqx.field(default=1, static=True)

    def __check_init__(self) -> None:
        check_type("grid", self.grid, VelocityGrid)

    @abc.abstractmethod
    def collisions(self, problem: Problem) -> tuple[KineticSpace, Collide]:
        """How f is held, and its collision term: zero in equilibrium, and conservative."""

    def largest_step(self, mesh: Mesh) -> float:
        speed = self.grid.half_width - self.grid.spacing / 2
        limit = self.courant_limit * mesh.spacing / speed
        if self.dt is not None and self.dt > limit:
            raise ValueError(
                f"dt = {self.dt:g} is beyond the stability limit (CFL) of {limit:.3g} for "
                f"{self.reconstruction!r} at order {self.order}, on cells of width "
                f"{mesh.spacing:.3g} with speeds up to {speed:.3g}. Use a smaller dt, or dt=None."
            )
        # From the box rather than its last node, so that models on one box share their step.
        return self.dt or self.stable_step(mesh, self.grid.half_width)

    def scheme(self, problem: Problem, start: Conserved) -> Scheme:
        dim = problem.velocity_dim
        space, collide = self.collisions(problem)
        stream = transport(space, problem.mesh, problem.boundary, self.reconstruction)
        frequency = frequency_bound(problem.kernel, dim, cutoff(self.grid))
        stiffness = 1 / problem.knudsen

        def equilibrium(conserved: Conserved) -> Equilibrium:
            return space.equilibrium(primitives(conserved, dim))

        def rates(state: _State, beta: Array) -> tuple[Conserved, Field]:
            """The rate of change of the conserved moments, and the explicit part of f's."""
            moved = stream(state.f)
            penalty = repeated(beta, state.f.shape[:2]) * (state.f - space.values(state.local))
            explicit = moved + stiffness * (collide(state.f, state.local) + penalty)
            return space.conserved(moved), explicit

        def step(state: _State, dt: Array) -> _State:
            gas = state.local.gas
            beta = frequency(gas.density, gas.temperature)
            stiff = dt * beta * stiffness
            drift, explicit = rates(state, beta)
            conserved = state.conserved + dt * drift
            local = equilibrium(conserved)
            new = space.values(local)
            if self.order == 1:
                f = new + (state.f + dt * explicit - new) * repeated(1 / (1 + stiff), new.shape[:2])
                return _State(conserved, local, f)
            # The exponential Runge-Kutta scheme of Cox and Matthews (2002), applied to f - M.
            decay, phi1, phi2 = _exponential_weights(stiff)
            old = space.values(state.local)
            departure = decay * (state.f - old) + phi1 * (dt * explicit - (new - old))
            drift_1, explicit_1 = rates(_State(conserved, local, new + departure), beta)
            conserved = conserved + dt / 2 * (drift_1 - drift)
            local = equilibrium(conserved)
            final = space.values(local)
            departure += phi2 * (dt * (explicit_1 - explicit) - 2 * (final - new))
            return _State(conserved, local, final + departure)

        def check(state: _State, dt: Array) -> Code:
            return first_failure(state_checks(state.local.gas, self.grid))

        def observe(state: _State) -> dict[str, Any]:
            gas = state.local.gas
            f, pressure, heat_flux = space.observe(state.f, gas)
            return {
                "moments": moments_from(state.conserved, dim),
                "distribution": f,
                "stress": pressure - (gas.density * gas.temperature)[:, None, None] * jnp.eye(dim),
                "heat_flux": heat_flux,
                "negative_mass": jnp.sum(jnp.maximum(-f, 0)) / jnp.sum(f),
            }

        return Scheme(_initial_state(problem, space, start), step, check, observe)


def _initial_state(problem: Problem, space: KineticSpace, start: Conserved) -> _State:
    """Put the initial distribution on the grid, with exactly the moments `start`."""
    mesh, parts = problem.mesh, problem.initial.parts()
    gases = [p.primitives(mesh.cells, space.moving) for p in parts if isinstance(p, Maxwellian)]
    # Mapped, so that this is compiled once however many Maxwellians there are.
    gases = jax.tree.map(lambda *rows: jnp.stack(rows), primitives(start, space.dim), *gases)
    matched = jax.vmap(space.equilibrium)(gases)
    local = jax.tree.map(lambda rows: rows[0], matched)
    f = jnp.sum(jax.vmap(space.values)(matched)[1:], axis=0)
    if others := [p for p in parts if isinstance(p, Distribution)]:
        f += sum(per_cell(p, space.store, mesh, space.grid, space.dim) for p in others)
        f += space.carrying(local, start - space.conserved(f))
    return _State(start, local, f)


def _exponential_weights(x: Array) -> tuple[Array, Array, Array]:
    """exp(-x) as 1 / (1 + x + x^2/2), and the matching phi_1 and phi_2, safe at any x >= 0."""
    inverse = 1 / (1 + x / 2)
    phi1 = 1 / (x + inverse)
    return phi1 * inverse, phi1, phi1 * (1 - inverse / 2)
