"""The Euler and Navier-Stokes solvers, which evolve only mass, momentum and energy."""

from __future__ import annotations

import abc
from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from bifijax.gas.boundaries import Boundary, Opening, Wall
from bifijax.gas.meshes import Mesh
from bifijax.gas.moments import Conserved, Primitives, moments_from, primitives
from bifijax.gas.problem import Problem, check_type
from bifijax.solvers.base import MINMOD, Scheme, Solver, optional_step
from bifijax.solvers.status import Code, Status, first_failure, state_checks
from bifijax.solvers.transient.diffusion import diffusion
from bifijax.solvers.transient.reconstruction import Reconstruction
from bifijax.solvers.transient.stepping import MOST_SPLITS
from bifijax.solvers.transient.transport import Transport
from bifijax.velocity.fluxes import FluxSpace
from bifijax.velocity.grids import VelocityGrid

Step = Callable[[Conserved, Array], Conserved]

# The number of steps must be known when compiling, and the gas's speed is not. With dt=None
# the step suits this speed, and is cut into parts at run time if the gas comes near it.
_NOMINAL_SPEED = 8.4
_HEADROOM = 2.0  # over the first speed
_LATER_HEADROOM = 1.15  # over the speed before each block of steps


class FluidSolver(Solver):
    """Kinetic flux-vector splitting (Pullin, 1980): the kinetic schemes' limit in a dense gas.

    The flux through a face is what the Maxwellian on its left sends rightward, less what the one on
    its right sends leftward. The reconstruction acts on those two half fluxes.
    """

    @abc.abstractmethod
    def stepper(self, problem: Problem, inviscid: Step) -> Step:
        """Build one step from a forward-Euler step of the inviscid fluxes."""

    def inviscid_ends(self, problem: Problem) -> tuple[Boundary, Boundary]:
        """The conditions that the inviscid fluxes meet at the ends."""
        return problem.boundary

    def largest_step(self, mesh: Mesh) -> float:
        speed = _NOMINAL_SPEED if self.grid is None else self.grid.half_width
        return self.dt or self.stable_step(mesh, speed)

    def scheme(self, problem: Problem, start: Conserved) -> Scheme:
        dim, mesh = problem.velocity_dim, problem.mesh
        space = FluxSpace(self.grid, dim, problem.moving_axes())
        stream = Transport(space, mesh, self.inviscid_ends(problem), self.reconstruction)

        def inviscid(conserved: Conserved, dt: Array) -> Conserved:
            fluxes = space.maxwellian(primitives(conserved, dim))
            return conserved + dt * space.conserved(stream(fluxes))

        def check(conserved: Conserved, dt: Array) -> Code:
            gas = primitives(conserved, dim)
            is_stable = _signal_speed(gas) * dt <= self.courant_limit * mesh.spacing
            checks = [*state_checks(gas, self.grid), (is_stable, Status.STEP_TOO_LARGE)]
            return first_failure(checks)

        def observe(conserved: Conserved) -> dict[str, Any]:
            return {"moments": moments_from(conserved, dim)}

        splits = _splits(problem, start) if self.dt is None and self.grid is None else None
        return Scheme(start, self.stepper(problem, inviscid), check, observe, lambda w: w, splits)


class Euler(FluidSolver):
    """The transient Euler equations. They see neither the kernel nor the Knudsen number.

    Args:
        grid: the `VelocityGrid` on which the fluxes are integrated, as in Liu and Zhu's
            low-fidelity model, or None for exact fluxes in closed form.
        dt, reconstruction, order: as for `Boltzmann`.

    Raises:
        ValueError: if an argument is out of range, or at the solve if the problem is steady.
    """

    grid: VelocityGrid | None = None
    dt: float | None = eqx.field(default=None, static=True, converter=optional_step)
    reconstruction: Reconstruction = MINMOD
    order: int = eqx.field(default=1, static=True)
    is_viscous: ClassVar[bool] = False

    def __check_init__(self) -> None:
        if self.grid is not None:
            check_type("grid", self.grid, VelocityGrid)

    def stepper(self, problem: Problem, inviscid: Step) -> Step:
        if self.order == 1:
            return inviscid
        # Heun's method: the mean of the start and of two forward steps.
        return lambda conserved, dt: (conserved + inviscid(inviscid(conserved, dt), dt)) / 2


class NavierStokes(FluidSolver):
    """The transient Navier-Stokes equations, with the viscosity and conductivity of the kernel.

    Diffusion is implicit, so the step is that of `Euler()` at any Knudsen number. Walls have
    Maxwell's velocity slip and Smoluchowski's temperature jump.

    Args:
        dt, reconstruction, order: as for `Boltzmann`.

    Raises:
        ValueError: if an argument is out of range, or at the solve if the problem is steady.
    """

    grid: ClassVar[None] = None  # type: ignore[misc]
    dt: float | None = eqx.field(default=None, static=True, converter=optional_step)
    reconstruction: Reconstruction = MINMOD
    order: int = eqx.field(default=1, static=True)

    def inviscid_ends(self, problem: Problem) -> tuple[Boundary, Boundary]:
        # Drag and heat reach a wall by diffusion, so the inviscid fluxes only bounce off it.
        left, right = (
            Wall(end.temperature, accommodation=0.0) if isinstance(end, Wall) else end
            for end in problem.boundary
        )
        return left, right

    def stepper(self, problem: Problem, inviscid: Step) -> Step:
        diffuse = diffusion(problem)

        def split(conserved: Conserved, dt: Array) -> Conserved:
            return diffuse(inviscid(conserved, dt), dt)

        if self.order == 1:
            return split
        # Richardson extrapolation keeps the damping that stiff diffusion needs.
        return lambda w, dt: 2 * split(split(w, dt / 2), dt / 2) - split(w, dt)


def _splits(problem: Problem, start: Conserved) -> Callable[[Conserved], Int[Array, ""]]:
    """The gas -> the parts to cut its next steps into.

    Near a vacuum, the fastest molecules of the dense gas outnumber the thin gas, and they set its
    speed within a few steps. Those are sqrt(2 T ln(ratio of the densities)) faster than the rest.
    """
    dim, cells, moving = problem.velocity_dim, problem.mesh.cells, problem.moving_axes()
    ends = [end.source() for end in problem.boundary if isinstance(end, Opening)]
    gases = [gas.primitives(cells, moving) for gas in problem.maxwellians()]
    first = primitives(start, dim)
    densities = jnp.concatenate([first.density, *(gas.density[None] for gas in ends)])
    gases, densities = jax.lax.stop_gradient(([*gases, first], densities))
    speed = jnp.max(jnp.stack([_signal_speed(gas) for gas in gases]))
    hottest = jnp.max(jnp.stack([gas.temperature for gas in gases]))
    contrast = jnp.log(densities.max()) - jnp.log(densities.min())
    least = jnp.maximum(_HEADROOM * speed, speed + jnp.sqrt(2 * hottest * contrast))

    def splits(conserved: Conserved) -> Int[Array, ""]:
        now = _LATER_HEADROOM * jnp.max(_signal_speed(primitives(conserved, dim)))
        wanted = jnp.nan_to_num(jnp.ceil(jnp.maximum(least, now) / _NOMINAL_SPEED))
        return jnp.clip(wanted, 1, MOST_SPLITS).astype(jnp.int32)

    return splits


def _signal_speed(gas: Primitives) -> Float[Array, " cells"]:
    """|u_x| + 2 sqrt(T), a bound on the wave speeds of the split fluxes."""
    return jnp.abs(gas.velocity[0]) + 2 * jnp.sqrt(gas.temperature)
