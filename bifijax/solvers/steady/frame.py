"""Fitting a problem to the velocity grid.

The grid's nodes are fixed, so the problem is moved instead: into the frame that slides with the
gas, and into units in which its hottest part has a temperature near one. A VHS kernel allows
that exactly. All of it is smooth in z, and is differentiated with the rest.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from bifijax._shared.arrays import is_literal, matmul
from bifijax.gas.boundaries import Boundary, Inflow, Wall
from bifijax.gas.initial import Maxwellian
from bifijax.gas.kernel import viscosity_law
from bifijax.gas.moments import Primitives, conserved_from, primitives, squared
from bifijax.gas.problem import SteadyProblem
from bifijax.gas.scales import Units

_SHARPNESS = 6  # of the power mean that stands in for the larger of two temperatures
_HEATING = 0.25  # the rise in temperature, over speed^2, at which a sliding wall takes no energy


class Frame(NamedTuple):
    """The grid's units and its velocity along y, in the units of the problem."""

    density: Float[Array, ""]
    temperature: Float[Array, ""]
    drift: Float[Array, ""]
    typical: Float[Array, ""]  # the temperature for a first guess
    stream: Float[Array, ""]  # its velocity along x

    @property
    def units(self) -> Units:
        """The same, for converting a solution. Lengths are not changed."""
        speed, pressure = jnp.sqrt(self.temperature), self.density * self.temperature
        return Units(self.density, self.temperature, speed, pressure, jnp.ones(()))


def accommodations(problem: SteadyProblem) -> Float[Array, " 2"]:
    """The share of the entering molecules that each end emits itself."""
    return jnp.array([e.accommodation if isinstance(e, Wall) else 1.0 for e in problem.boundary])


def sources(problem: SteadyProblem) -> Primitives:
    """The gas that each end emits, as two cells. A wall's density means nothing."""
    gases: list[Any] = [end.source() for end in problem.boundary]
    left, right = (gas.primitives(1, 1) for gas in gases)
    return Primitives(*(jnp.concatenate(pair, axis=-1) for pair in zip(left, right)))


def mean_state(problem: SteadyProblem) -> Primitives:
    """The initial gas after mixing, as one cell."""
    conserved = conserved_from(problem.initial.primitives(problem.mesh.cells, 1), 3)
    weights = problem.mesh.weights
    return primitives(matmul(conserved, weights / weights.sum())[:, None], 3)


def choose_frame(problem: SteadyProblem) -> Frame:
    """The frame, from the ends that the gas feels, or between two mirrors from the gas itself."""
    mean, shares = mean_state(problem), accommodations(problem)
    felt = shares**2 / (shares**2 + 1e-6)
    weights = jnp.append(felt, jnp.all(shares == 0))
    weights /= weights.sum()
    gases = Primitives(*(jnp.concatenate(pair, axis=-1) for pair in zip(sources(problem), mean)))

    is_open = jnp.array([isinstance(end, Inflow) for end in problem.boundary] + [False])
    inflows = jnp.sum(is_open * gases.density) / jnp.maximum(is_open.sum(), 1)
    density = jnp.where(is_open.any(), inflows, mean.density[0])
    drift = matmul(weights, gases.velocity[1])
    heated = gases.temperature + _HEATING * squared(gases.velocity.at[1].add(-drift))
    typical = matmul(weights, heated)
    ratios = jnp.where(weights > 0, heated / typical, 0.0)
    temperature = typical * matmul(weights, ratios**_SHARPNESS) ** (1 / _SHARPNESS)
    stream = matmul(weights, gases.velocity[0]) * is_open[:2].all()
    speed = 0.0 if is_literal(problem.force, 0) else _channel_speed(problem, density, temperature)
    heating = _HEATING * speed**2
    typical += heating / 2 - _HEATING * stream**2
    return Frame(density, temperature + heating, drift + speed / 2, typical, stream)


def in_frame(problem: SteadyProblem, frame: Frame) -> SteadyProblem:
    """The same problem, as seen in `frame`."""
    speed, is_moving = frame.units.speed, problem.moving_axes()

    def gas(given: Maxwellian) -> Maxwellian:
        along_y = ((0.0 if given.transverse is None else given.transverse) - frame.drift) / speed
        return Maxwellian(
            given.density / frame.density,
            given.velocity / speed,
            given.temperature / frame.temperature,
            along_y if is_moving else None,
        )

    def end(given: Boundary) -> Boundary:
        source: Any = gas(given.source())  # type: ignore[arg-type]
        if not isinstance(given, Wall):
            return Inflow(source)
        return Wall(
            source.temperature, source.transverse if is_moving else 0.0, given.accommodation
        )

    # Streaming scales as the speed, and collisions as density * speed^exponent.
    # A gas without collisions gets a few, which keeps its derivatives finite.
    knudsen = jnp.minimum(problem.knudsen, 1e12) * (
        speed ** (1 - problem.kernel.exponent) / frame.density
    )
    force = 0.0 if is_literal(problem.force, 0) else problem.force / frame.temperature
    ends = end(problem.boundary[0]), end(problem.boundary[1])
    return SteadyProblem(problem.mesh, gas(problem.initial), knudsen, ends, problem.kernel, force)


def _channel_speed(problem: SteadyProblem, density: Array, temperature: Array) -> Float[Array, ""]:
    """Roughly the top speed that the force gives the gas: viscous flow, slip and free flight."""
    mesh, shares = problem.mesh, accommodations(problem)
    length, thermal = mesh.right - mesh.left, jnp.sqrt(2 * temperature)
    viscosity = viscosity_law(problem.kernel, 3)(temperature)
    free_paths = (
        jnp.sum(mesh.weights / problem.knudsen) * density * temperature / viscosity / thermal
    )
    total = shares.sum() + 1e-30
    lopsided = 1 + 3 * ((shares[0] - shares[1]) / total) ** 4  # beside a mirror, half a channel
    flow = lopsided * free_paths / 4 + 4 / total - 1 + jnp.log1p(1 / (free_paths + 1e-9)) / 2
    speed = problem.force * length / thermal * flow
    # A fast gas heats itself, and so grows more viscous.
    return speed / (1 + 0.1 * speed**2 / temperature) ** (1 / 4)
