"""One backward-Euler step of viscosity and heat conduction, in conservation form."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from bifijax.gas.boundaries import Boundary, Opening, Periodic, Wall
from bifijax.gas.kernel import prandtl_number, viscosity_law
from bifijax.gas.moments import Conserved, Primitives, primitives, squared
from bifijax.gas.problem import Problem

Cells = Float[Array, "fields cells"]
Faces = Float[Array, "fields faces"]


def diffusion(problem: Problem) -> Callable[[Conserved, Array], Conserved]:
    """Return (conserved, dt) -> conserved. Velocity is solved for first, then temperature.

    With mu = knudsen * viscosity(T), the step is backward Euler's for

        d(density u)/dt = d/dx (ratio mu du/dx),
        d(energy)/dt = d/dx (sum of u ratio mu du/dx + conduction mu dT/dx).

    The ratio is 2 - 2 / dim along x and 1 across it, and conduction = (dim + 2) / (2 Pr). The
    coefficients are those of the gas before the step.
    """
    dim, dx, moving = problem.velocity_dim, problem.mesh.spacing, problem.moving_axes()
    periodic = isinstance(problem.boundary[0], Periodic)
    viscosity = viscosity_law(problem.kernel, dim)
    # The coefficient of each velocity component and of temperature, in viscosities.
    conduction = (dim + 2) / (2 * prandtl_number(problem.kernel, dim))
    ratios = jnp.array([2 - 2 / dim, *[1.0] * moving, conduction])[:, None]
    outside = jnp.concatenate([_outside(end, moving) for end in problem.boundary], axis=1)

    def with_ends(values: Cells, ends: Array) -> Array:
        before, after = (values[:, -1:], values[:, :1]) if periodic else (ends[:, :1], ends[:, 1:])
        return jnp.concatenate([before, values, after], axis=1)

    def conductances(gas: Primitives) -> Faces:
        """Flux over difference on each face."""
        cells = ratios * problem.knudsen * viscosity(gas.temperature)
        inner = (cells[:, :-1] + cells[:, 1:]) / (2 * dx)
        if periodic:
            ends = [(cells[:, :1] + cells[:, -1:]) / (2 * dx)] * 2
        else:
            speed = gas.density * jnp.sqrt(2 * gas.temperature / np.pi)
            ends = [
                _end_conductance(end, cells[:, i, None], speed[i], dx, dim)
                for end, i in zip(problem.boundary, (0, -1))
            ]
        return jnp.concatenate([ends[0], inner, ends[1]], axis=1)

    def implicit(mass: Array, amount: Cells, links: Faces, ends: Array) -> tuple[Array, Faces]:
        """Solve mass * u = amount + what flows in. Return u with its ends, and the flows."""
        diagonal = mass + links[:, :-1] + links[:, 1:]
        if periodic:
            values = _solve_cyclic(links, diagonal, amount)
        else:
            amount = amount.at[:, 0].add(links[:, 0] * ends[:, 0])
            amount = amount.at[:, -1].add(links[:, -1] * ends[:, 1])
            values = _solve(links, diagonal, amount[..., None])[..., 0]
        values = with_ends(values, ends)
        return values, -links * jnp.diff(values)

    def step(conserved: Conserved, dt: Array) -> Conserved:
        gas = primitives(conserved, dim)
        links = dt / dx * conductances(gas)
        velocity, drag = implicit(gas.density, conserved[1:-1], links[:-1], outside[:-1])
        on_faces = (velocity[:, :-1] + velocity[:, 1:]) / 2
        if not periodic:
            # An end does work at its own velocity, so the energy lost in slip heats the gas.
            on_faces = on_faces.at[:, 0].set(outside[:-1, 0]).at[:, -1].set(outside[:-1, 1])
        momentum = conserved[1:-1] - jnp.diff(drag)
        energy = conserved[-1] - jnp.diff(sum(on_faces * drag))
        heat = energy - squared(momentum) / (2 * gas.density)
        _, flow = implicit(dim / 2 * gas.density, heat[None], links[-1:], outside[-1:])
        return jnp.concatenate([conserved[:1], momentum, energy - jnp.diff(flow)])

    return step


def _outside(end: Boundary, moving: int) -> Float[Array, "fields 1"]:
    """The velocity and temperature that an end imposes."""
    if (source := end.source()) is None:
        return jnp.zeros((2 + moving, 1))
    gas = source.primitives(1, moving)
    return jnp.concatenate([gas.velocity, gas.temperature[None]])


def _end_conductance(
    end: Boundary, coefficients: Array, speed: Array, dx: float, dim: int
) -> Array:
    """Flux over difference at an end.

    At a wall, half a cell of gas is in series with the resistance of Maxwell's slip or of
    Smoluchowski's jump. With `share` for the accommodation,

        1 / conductance = dx / (2 coefficient) + (2 - share) / (share * free).

    `free` is the `speed`, density sqrt(2 T / pi), for momentum, and (dim + 1) / 2 times it for
    heat.
    """
    if isinstance(end, Opening):
        return coefficients / dx
    if not isinstance(end, Wall):
        return jnp.zeros_like(coefficients)
    free: ArrayLike = speed * np.array([1.0] * (len(coefficients) - 1) + [(dim + 1) / 2])[:, None]
    share = end.accommodation
    slipping = share * coefficients / (share * dx / 2 + (2 - share) * coefficients / free)
    return slipping.at[0].set(2 * coefficients[0] / dx)  # nothing slips through the wall


def _solve(links: Faces, diagonal: Cells, right: Array) -> Array:
    inner = -links[:, 1:-1]
    lower, upper = jnp.pad(inner, ((0, 0), (1, 0))), jnp.pad(inner, ((0, 0), (0, 1)))
    return jax.lax.linalg.tridiagonal_solve(lower, diagonal, upper, right)


def _solve_cyclic(links: Faces, diagonal: Cells, right: Cells) -> Cells:
    """The link across the ends is a term of rank one, added by Sherman and Morrison's formula."""
    seam, cells = links[:, :1], diagonal.shape[1]
    first, last = np.arange(cells) == 0, np.arange(cells) == cells - 1
    jump = np.broadcast_to(1.0 * first - last, right.shape)
    both = _solve(links, diagonal - seam * (1.0 * first + last), jnp.stack([right, jump], axis=-1))
    gap = seam * (both[:, 0] - both[:, -1])
    return both[..., 0] - both[..., 1] * gap[:, :1] / (1 + gap[:, 1:])
