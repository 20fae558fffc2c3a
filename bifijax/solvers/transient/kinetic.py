"""The asymptotic-preserving scheme that the Boltzmann and Shakhov solvers share.

Filbet and Jin (2010) write the collision term as Q + beta (f - M), taken explicitly, plus
beta (M - f), taken implicitly. The new M follows from the conservation laws, so the implicit
part costs a division, and the step does not depend on the Knudsen number.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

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
from bifijax.velocity.grids import VelocityGrid
from bifijax.velocity.initial import per_cell
from bifijax.velocity.model import CollisionModel
from bifijax.velocity.spaces import Equilibrium, Field, TransientSpace
from bifijax.velocity.spectral.carleman import cutoff


class _State(NamedTuple):
    conserved: Conserved
    local: Equilibrium
    fs: tuple[Field, ...]  # f in each space


class _Stage(NamedTuple):
    beta: Array
    stiff: Array  # dt beta / knudsen
    drift: Conserved  # the rate of change of the conserved moments
    explicit: tuple[Field, ...]  # the explicit rate of each f
    conserved: Conserved  # after dt, as are the next two
    local: Equilibrium
    new: tuple[Field, ...]  # the Maxwellian in each space


def kinetic_scheme(
    problem: Problem,
    start: Conserved,
    solver: Solver,
    models: Sequence[CollisionModel],
) -> Scheme:
    """The scheme for any collision term on the solver's `VelocityGrid`.

    The first of `models` evolves the gas. A second holds more of f, from which only the stress and
    the heat flux are read, so the compiler drops it if neither is used.
    """
    grid, spaces = solver.grid, [cast(TransientSpace, model.space) for model in models]
    assert isinstance(grid, VelocityGrid)
    dim, main = problem.velocity_dim, spaces[0]
    streams = [Transport(s, problem.mesh, problem.boundary, solver.reconstruction) for s in spaces]
    frequency = frequency_bound(problem.kernel, dim, cutoff(grid))
    stiffness = 1 / problem.knudsen

    def equilibrium(conserved: Conserved) -> tuple[Equilibrium, tuple[Field, ...]]:
        local = main.equilibrium(primitives(conserved, dim))
        return local, maxwellians(local)

    def maxwellians(local: Equilibrium) -> tuple[Field, ...]:
        return tuple(space.values(local) for space in spaces)

    def rates(state: _State, beta: Array) -> tuple[Conserved, tuple[Field, ...]]:
        """The conserved moments' rate of change, and the explicit part of f's.

        That is -v_x df/dx + (Q + beta (f - M)) / knudsen.
        """
        moved, explicit = [stream(f) for stream, f in zip(streams, state.fs)], []
        for model, f, streamed in zip(models, state.fs, moved):
            penalty = repeated(beta, f.shape[:2]) * (f - model.space.values(state.local))
            explicit.append(streamed + stiffness * (model.term(f, state.local) + penalty))
        return main.conserved(moved[0]), tuple(explicit)

    def forward(state: _State, dt: Array) -> _Stage:
        """What both orders begin with: one explicit step of the conservation laws."""
        gas = state.local.gas
        beta = frequency(gas.density, gas.temperature)
        stiff = dt * beta * stiffness
        drift, explicit = rates(state, beta)
        conserved = state.conserved + dt * drift
        return _Stage(beta, stiff, drift, explicit, conserved, *equilibrium(conserved))

    def first_order(state: _State, dt: Array) -> _State:
        """Filbet and Jin's step, f' = new + (f + dt rate - new) / (1 + stiff)."""
        stage = forward(state, dt)

        def relaxed(f: Field, rate: Field, new: Field) -> Field:
            return new + (f + dt * rate - new) * repeated(1 / (1 + stage.stiff), new.shape[:2])

        fs = map(relaxed, state.fs, stage.explicit, stage.new)
        return _State(stage.conserved, stage.local, tuple(fs))

    def second_order(state: _State, dt: Array) -> _State:
        """The exponential Runge-Kutta step of Cox and Matthews (2002), applied to f - M.

        The Maxwellians old, new and final are those at the start, after the first stage and at the
        end. rate_1 is the explicit rate of f = new + departure.

            departure = decay (f - old) + phi1 (dt rate - (new - old))
            f' = final + departure + phi2 (dt (rate_1 - rate) - 2 (final - new))
        """
        beta, stiff, drift, explicit, conserved, local, new = forward(state, dt)
        decay, phi1, phi2 = _exponential_weights(stiff)

        def predicted(f: Field, rate: Field, old: Field, new: Field) -> Field:
            return decay * (f - old) + phi1 * (dt * rate - (new - old))

        def corrected(
            departure: Field, rate: Field, rate_1: Field, new: Field, final: Field
        ) -> Field:
            return final + (departure + phi2 * (dt * (rate_1 - rate) - 2 * (final - new)))

        departure = tuple(map(predicted, state.fs, explicit, maxwellians(state.local), new))
        middle = _State(conserved, local, tuple(map(jnp.add, new, departure)))
        drift_1, explicit_1 = rates(middle, beta)
        conserved = conserved + dt / 2 * (drift_1 - drift)  # Heun's method
        local, final = equilibrium(conserved)
        fs = map(corrected, departure, explicit, explicit_1, new, final)
        return _State(conserved, local, tuple(fs))

    def check(state: _State, dt: Array) -> Code:
        return first_failure(state_checks(state.local.gas, grid))

    def observe(state: _State) -> dict[str, Any]:
        gas, f = state.local.gas, main.distribution(state.fs[0])
        pressure, heat_flux = spaces[-1].observe(state.fs[-1], gas)
        return {
            "moments": moments_from(state.conserved, dim),
            "distribution": f,
            "stress": pressure - (gas.density * gas.temperature)[:, None, None] * jnp.eye(dim),
            "heat_flux": heat_flux,
            "negative_mass": jnp.sum(jnp.maximum(-f, 0)) / jnp.sum(f),
            "walls": streams[0].walls(state.fs[0]),
        }

    state = _initial_state(problem, spaces, grid, start)
    step = first_order if solver.order == 1 else second_order
    return Scheme(state, step, check, observe, lambda state: state.conserved)


def _initial_state(
    problem: Problem, spaces: Sequence[TransientSpace], grid: VelocityGrid, start: Conserved
) -> _State:
    """Put the initial distribution on the grid, with exactly the moments `start`."""
    mesh, parts, main = problem.mesh, problem.initial.parts(), spaces[0]
    gases = [p.primitives(mesh.cells, main.moving) for p in parts if isinstance(p, Maxwellian)]
    # Mapped, so that this is compiled once however many Maxwellians there are.
    gases = jax.tree.map(lambda *rows: jnp.stack(rows), primitives(start, main.dim), *gases)
    matched = jax.vmap(main.equilibrium)(gases)
    local = jax.tree.map(lambda rows: rows[0], matched)

    def on_grid(space: TransientSpace) -> Field:
        f = jnp.sum(jax.vmap(space.values)(matched)[1:], axis=0)
        if others := [p for p in parts if isinstance(p, Distribution)]:
            f += sum(per_cell(p, space.store, mesh, grid, space.dim) for p in others)
            f += space.carrying(local, start - space.conserved(f))
        return f

    return _State(start, local, tuple(map(on_grid, spaces)))


def _exponential_weights(x: Array) -> tuple[Array, Array, Array]:
    """decay = 1 / (1 + x + x^2 / 2), which stands for exp(-x), and the matching weights.

    They are phi1 = (1 - decay) / x and phi2 = (1 - phi1) / x, in a form that is safe at any x >= 0.
    """
    inverse = 1 / (1 + x / 2)
    phi1 = 1 / (x + inverse)
    return phi1 * inverse, phi1, phi1 * (1 - inverse / 2)
