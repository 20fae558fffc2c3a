"""The asymptotic-preserving scheme that the Boltzmann and Shakhov solvers share.

Filbet and Jin (2010) write the collision term as Q + beta (f - M), taken explicitly, plus
beta (M - f), taken implicitly. The new M follows from the conservation laws, so the implicit
part costs a division, and the step does not depend on the Knudsen number.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from bifijax._shared.fusion import repeated
from bifijax.gas.initial import Distribution, Maxwellian
from bifijax.gas.kernel import frequency_bound
from bifijax.gas.moments import Conserved, moments_from, primitives
from bifijax.gas.problem import Problem
from bifijax.solvers.base import Scheme, Solver
from bifijax.solvers.status import Code, first_failure, state_checks
from bifijax.solvers.transient.transport import Transport
from bifijax.velocity.carleman import cutoff
from bifijax.velocity.grids import VelocityGrid
from bifijax.velocity.initial import per_cell
from bifijax.velocity.spaces import Collide, Equilibrium, Field, KineticSpace


class _State(NamedTuple):
    conserved: Conserved
    local: Equilibrium
    f: Field


def kinetic_scheme(
    problem: Problem, start: Conserved, solver: Solver, space: KineticSpace, collide: Collide
) -> Scheme:
    """The scheme for any collision term on the solver's `VelocityGrid`."""
    grid = solver.grid
    assert isinstance(grid, VelocityGrid)
    dim = problem.velocity_dim
    stream = Transport(space, problem.mesh, problem.boundary, solver.reconstruction)
    frequency = frequency_bound(problem.kernel, dim, cutoff(grid))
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
        if solver.order == 1:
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
        return first_failure(state_checks(state.local.gas, grid))

    def observe(state: _State) -> dict[str, Any]:
        gas = state.local.gas
        f, (pressure, heat_flux) = space.distribution(state.f), space.observe(state.f, gas)
        return {
            "moments": moments_from(state.conserved, dim),
            "distribution": f,
            "stress": pressure - (gas.density * gas.temperature)[:, None, None] * jnp.eye(dim),
            "heat_flux": heat_flux,
            "negative_mass": jnp.sum(jnp.maximum(-f, 0)) / jnp.sum(f),
            "walls": stream.walls(state.f),
        }

    return Scheme(_initial_state(problem, space, grid, start), step, check, observe)


def _initial_state(
    problem: Problem, space: KineticSpace, grid: VelocityGrid, start: Conserved
) -> _State:
    """Put the initial distribution on the grid, with exactly the moments `start`."""
    mesh, parts = problem.mesh, problem.initial.parts()
    gases = [p.primitives(mesh.cells, space.moving) for p in parts if isinstance(p, Maxwellian)]
    # Mapped, so that this is compiled once however many Maxwellians there are.
    gases = jax.tree.map(lambda *rows: jnp.stack(rows), primitives(start, space.dim), *gases)
    matched = jax.vmap(space.equilibrium)(gases)
    local = jax.tree.map(lambda rows: rows[0], matched)
    f = jnp.sum(jax.vmap(space.values)(matched)[1:], axis=0)
    if others := [p for p in parts if isinstance(p, Distribution)]:
        f += sum(per_cell(p, space.store, mesh, grid, space.dim) for p in others)
        f += space.carrying(local, start - space.conserved(f))
    return _State(start, local, f)


def _exponential_weights(x: Array) -> tuple[Array, Array, Array]:
    """exp(-x) as 1 / (1 + x + x^2/2), and the matching phi_1 and phi_2, safe at any x >= 0."""
    inverse = 1 / (1 + x / 2)
    phi1 = 1 / (x + inverse)
    return phi1 * inverse, phi1, phi1 * (1 - inverse / 2)
